"""`buffer` and its older name `margin`, as plugins override and call them."""

import warnings

import pytest
from pydantic import ValidationError

from urbanlas import Stage
from urbanlas.core.stage import tile_buffer


class Old(Stage):
    def margin(self):
        return super().margin() + 3


class New(Old):
    def buffer(self):
        return super().buffer() + 4


class OldAgain(New):
    def margin(self):
        return super().margin() + 5


class Mixin:
    def margin(self):
        return 9


class Mixed(Mixin, Stage):
    pass


class Plain(Stage):
    pass


class Diamond(Plain, New):
    pass


@pytest.mark.parametrize(
    ("kind", "metres"), [(Plain, 0), (Old, 3), (New, 7), (OldAgain, 12), (Mixed, 9), (Diamond, 7)]
)
def test_either_name_may_be_overridden_and_either_called(kind, metres):
    assert kind().buffer() == kind().margin() == tile_buffer(kind()) == metres


def test_a_plugin_may_have_an_option_called_buffer():
    with warnings.catch_warnings():
        warnings.simplefilter("error")

        class Grow(Stage):
            buffer: float

            def margin(self):
                return 2 * self.buffer

    assert tile_buffer(Grow(buffer=4)) == 8
    with pytest.raises(ValidationError):
        Grow()


def test_a_plugins_own_method_called_buffer_is_not_taken_for_the_tile_buffer():
    class Grow(Stage):
        def buffer(self, polygon):
            return polygon

    assert tile_buffer(Grow()) == 0
