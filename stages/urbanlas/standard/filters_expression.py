"""`filters.expression`."""

from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from urbanlas.core.arrays import Bools
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.standard.expressions import Expression, parse_expression
from urbanlas.standard.selection import Selection


class ExpressionFilter(Selection):
    """Keep the points for which a condition holds, as PDAL does.

    A condition is made of dimensions, numbers, `+ - * /`, `== != < <= > >=`, `! && ||` and brackets, with
    C's precedence, except that `!Z < 1` means `!(Z < 1)`. The functions are `abs`, `fabs`, `floor`, `ceil`,
    `round`, `sqrt`, `exp`, `exp2`, `log`, `log2`, `log10`, `sin`, `cos`, `tan`, `asin`, `acos`, `atan`,
    `sinh`, `cosh`, `tanh`, `asinh` and `acosh`; the tests `isnan`, `ismax` and `ismin`; and the constants
    `nan()`, `lowest()` and `highest()`. Values are doubles in the file's own units, and division by zero
    gives NaN. The option `where`, which any filter takes, is written in the same way.

    A list of conditions gives one scene for each. A condition has at most 100,000 characters and 100 levels
    of nesting.
    """

    name = "filters.expression"
    example = (
        "input.laz",
        {"type": "filters.expression", "expression": "ReturnNumber == NumberOfReturns && Intensity > 0"},
        "out.laz",
    )

    expression: str | tuple[str, ...] = option((), "the condition, or a list of them")
    limits: str | tuple[str, ...] = option((), 'another name for "expression"')

    @model_validator(mode="after")
    def _parsed(self) -> Self:
        if bool(self.expression) == bool(self.limits):
            raise ValueError('give a condition as "expression", such as "Classification != 7"')
        self._conditions()
        return self

    def _conditions(self) -> list[Expression]:
        texts = self.expression or self.limits
        return [parse_expression(text) for text in ([texts] if isinstance(texts, str) else texts)]

    def needs(self) -> tuple[str, ...]:
        return tuple(name for condition in self._conditions() for name in condition.names)

    def masks(self, scene: Scene) -> Iterator[Bools]:
        return (condition.evaluate(scene) for condition in self._conditions())
