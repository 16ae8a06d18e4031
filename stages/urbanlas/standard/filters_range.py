"""`filters.range`."""

from collections.abc import Iterator

from pydantic import field_validator

from urbanlas.core.arrays import Bools
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.standard.ranges import parse_range, within
from urbanlas.standard.selection import Selection
from urbanlas.standard.values import listed


class RangeFilter(Selection):
    """Keep the points whose dimensions lie in given ranges, as PDAL does.

    `Z[0:100)` includes 0 and excludes 100. A bound may be left out, as in `Z(:50]`, and `!` negates, as in
    `Classification![7:7]`. A point must pass one range of every dimension that is named. Values are in the
    file's own units.
    """

    name = "filters.range"
    example = (
        "input.laz",
        {"type": "filters.range", "limits": "ReturnNumber[1:1], Intensity(0:]"},
        "out.laz",
    )

    limits: tuple[str, ...] = option(..., "the ranges, as a list or with commas between them")

    @field_validator("limits")
    @classmethod
    def _parsed(cls, limits: tuple[str, ...]) -> tuple[str, ...]:
        for text in listed(limits) or [""]:
            parse_range(text)
        return tuple(listed(limits))

    def needs(self) -> tuple[str, ...]:
        return tuple(parse_range(text).name for text in self.limits)

    def masks(self, scene: Scene) -> Iterator[Bools]:
        yield within(map(parse_range, self.limits), scene)
