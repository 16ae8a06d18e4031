"""`filters.assign`."""

import re
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from urbanlas.core.dimensions import held_as
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.standard.expressions import Expression, parse_expression
from urbanlas.standard.ranges import Range, parse_range
from urbanlas.standard.values import NAME, NUMBER, dimension, listed, quoted, store


class _Statement(NamedTuple):
    target: str
    value: Expression
    condition: Expression | Range | None


def _from_assignment(text: str) -> _Statement:
    limits, _, number = text.partition("=")
    if not re.fullmatch(rf"[-+]?{NUMBER}", number.strip()):
        raise ValueError(f"{quoted(text)} is not an assignment. Write one as Classification[:]=0")
    condition = parse_range(limits)
    return _Statement(condition.name, Expression((float(number),), False), condition)


def _from_value(text: str) -> _Statement:
    match = re.fullmatch(rf"\s*({NAME})\s*=(?!=)(.*)", text, re.DOTALL)
    if not match:
        raise ValueError(f'{quoted(text)} is not a statement. Write one as "Classification = 1 WHERE Z > 0"')
    value, *rest = re.split(r"(?i)\bwhere\b", match[2], maxsplit=1)
    condition = parse_expression(rest[0].strip()) if rest else None
    return _Statement(dimension(match[1]), parse_expression(value.strip(), condition=False), condition)


class Assign(Stage):
    """Set a dimension to a value or an expression, as PDAL does.

    A `value` is `Dimension = expression`, with `WHERE condition` after it if need be; `filters.expression`
    describes the syntax. A new dimension is a double, unless its name is a standard one. An `assignment` is a
    range and a number, as in `Classification[3:5]=5`. Assignments run first, then values, and each sees the
    results of those before it.

    A whole-number dimension rounds halves away from zero. Where it cannot hold the value, the point keeps
    its old one, with a warning.
    """

    name = "filters.assign"
    example = (
        "input.laz",
        {"type": "filters.assign", "value": "Classification = 5 WHERE ReturnNumber < NumberOfReturns"},
        "out.laz",
    )

    value: str | tuple[str, ...] = option((), "a statement, or a list of them")
    assignment: tuple[str, ...] = option((), "ranges, each with the number that its points get")
    condition: str = option("", "a range that a point must pass, at the start, to be changed at all")

    @model_validator(mode="after")
    def _parsed(self) -> Self:
        self.needs()
        return self

    def _statements(self) -> list[_Statement]:
        values = [self.value] if isinstance(self.value, str) else self.value
        return [*map(_from_assignment, listed(self.assignment)), *map(_from_value, values)]

    def needs(self) -> tuple[str, ...]:
        needed = [parse_range(self.condition).name] if self.condition else []
        made: set[str] = set()
        for target, value, condition in self._statements():
            tested = (
                (condition.name,) if isinstance(condition, Range) else condition.names if condition else ()
            )
            needed += [name for name in (*value.names, *tested) if held_as(name, made) not in made]
            made.add(target)
        return tuple(needed)

    def gives(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(statement.target for statement in self._statements()))

    def run(self, scene: Scene) -> Summary:
        allowed = parse_range(self.condition).holds(scene) if self.condition else np.ones(len(scene), bool)
        for target, value, condition in self._statements():
            chosen = allowed
            if condition is not None:
                chosen = allowed & (condition.holds if isinstance(condition, Range) else condition.evaluate)(
                    scene
                )
            if isinstance(condition, Range):  # It changes the dimension that it tests, however spelt.
                target = held_as(target, scene.names)
            store(scene, target, value.evaluate(scene), chosen)
        return {}
