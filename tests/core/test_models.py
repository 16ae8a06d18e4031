import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model


@pytest.fixture
def model(tmp_path):
    save_model(tmp_path / "model", "toy", 2, {"bands": 3}, {"weights": np.arange(6.0).reshape(2, 3).T})
    return tmp_path / "model"


def test_a_model_comes_back_as_saved(model):
    version, facts, arrays = load_model(model, "toy", 2)
    assert (version, facts, arrays["weights"].tolist()) == (2, {"bands": 3}, [[0, 3], [1, 4], [2, 5]])


@pytest.mark.parametrize(("kind", "newest", "advice"), [("other", 2, '"toy"'), ("toy", 1, "Upgrade")])
def test_another_kind_or_a_newer_version_is_refused(model, kind, newest, advice):
    with pytest.raises(UrbanlasError, match=advice):
        load_model(model, kind, newest)


@given(place=st.integers(0, 300), value=st.integers(0, 255))
def test_a_damaged_model_is_refused_or_gives_the_right_numbers(model, place, value):
    data = bytearray(model.read_bytes())
    data[place % len(data)] = value
    damaged = model.with_name("damaged")
    damaged.write_bytes(data)
    with contextlib.suppress(UrbanlasError):
        assert all(values.sum() == 15 for values in load_model(damaged, "toy", 2).arrays.values())
