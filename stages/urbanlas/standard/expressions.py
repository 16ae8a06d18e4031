"""PDAL's expressions, such as `Z > 10 && Classification != 7`, parsed and evaluated on arrays."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import suggest
from urbanlas.core.scene import Scene
from urbanlas.standard.values import NAME, NUMBER, column, dimension, quoted, rounded

MAX_LENGTH = 100_000
MAX_NESTING = 100

_BLOCK = 1 << 16
_LARGEST = sys.float_info.max
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|[<>=!]=|&&|\|\||\S")


class _Operation(NamedTuple):
    function: Callable[..., Any]
    operands: int
    takes_truth: bool = False
    gives_truth: bool = False
    precedence: int = 0


def _divide(left: Array, right: Array) -> Array:
    return np.where(right == 0, np.nan, left / right)


_BINARY = {
    "||": _Operation(np.logical_or, 2, True, True, 1),
    "&&": _Operation(np.logical_and, 2, True, True, 2),
    "==": _Operation(np.equal, 2, False, True, 3),
    "!=": _Operation(np.not_equal, 2, False, True, 3),
    "<": _Operation(np.less, 2, False, True, 3),
    "<=": _Operation(np.less_equal, 2, False, True, 3),
    ">": _Operation(np.greater, 2, False, True, 3),
    ">=": _Operation(np.greater_equal, 2, False, True, 3),
    "+": _Operation(np.add, 2, precedence=4),
    "-": _Operation(np.subtract, 2, precedence=4),
    "*": _Operation(np.multiply, 2, precedence=5),
    "/": _Operation(_divide, 2, precedence=5),
}
_UNARY = {"-": _Operation(np.negative, 1), "!": _Operation(np.logical_not, 1, True, True)}
_CONSTANTS = {"nan": np.nan, "lowest": -_LARGEST, "highest": _LARGEST}
_AS_IN_NUMPY = ("floor", "ceil", "abs", "fabs", "sqrt", "log", "log2", "log10", "exp", "exp2")
_FUNCTIONS = {
    **{name: _Operation(getattr(np, name), 1) for name in _AS_IN_NUMPY},
    **{name: _Operation(getattr(np, name), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{
        f"a{name}": _Operation(getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan", "sinh", "cosh")
    },
    "round": _Operation(rounded, 1),
    "isnan": _Operation(np.isnan, 1, gives_truth=True),
    "ismax": _Operation(lambda values: values == _LARGEST, 1, gives_truth=True),
    "ismin": _Operation(lambda values: values == -_LARGEST, 1, gives_truth=True),
}
_ADVICE = {"=": "==", "&": "&&", "|": "||", "and": "&&", "or": "||"}


@dataclass(frozen=True)
class Expression:
    """A parsed condition or numeric expression, evaluated in double precision."""

    steps: tuple[str | float | _Operation, ...]
    """Dimensions, numbers and operations, in postfix order."""
    is_condition: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The dimensions that it reads."""
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def evaluate(self, scene: Scene) -> Array:
        """Return its value at every point."""
        columns = {name: column(scene, name) for name in self.names}
        result = np.empty(len(scene), bool if self.is_condition else np.float64)
        with np.errstate(all="ignore"):
            for start in range(0, len(result), _BLOCK):
                block = slice(start, start + _BLOCK)
                stack: list[Any] = []
                for step in self.steps:
                    if isinstance(step, _Operation):
                        stack[-step.operands :] = [step.function(*stack[-step.operands :])]
                    else:
                        stack.append(
                            np.asarray(columns[step][block] if isinstance(step, str) else step, float)
                        )
                result[block] = stack[0]
        return result


@lru_cache(64)
def parse_expression(text: str, condition: bool = True) -> Expression:
    """Parse a condition, or with `condition` false a numeric expression. Raise `ValueError` if invalid."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _Parser(text)
    is_condition = parser.operations(0)
    if parser.word:
        advice = _ADVICE.get(parser.word.lower())
        parser.fail(f"unexpected {quoted(parser.word)}" + (f'. Write "{advice}"' if advice else ""))
    if is_condition != condition:
        wanted = "a condition, such as Z > 0" if condition else "a value, such as Z + 1"
        raise ValueError(f"{quoted(text)} is not {wanted}")
    return Expression(tuple(parser.steps), is_condition)


class _Parser:
    """A precedence-climbing parser. `operations` and `operand` return whether they read a condition."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.finditer(text)
        self.steps: list[str | float | _Operation] = []
        self.word = ""
        self.column = 0
        self.nesting = 0
        self.take()

    def take(self) -> str:
        taken, match = self.word, next(self.tokens, None)
        self.word, self.column = (match[0], match.start()) if match else ("", len(self.text))
        return taken

    def fail(self, problem: str, column: int | None = None) -> NoReturn:
        column = self.column if column is None else column
        raise ValueError(f"{quoted(self.text)}, character {column + 1}: {problem}")

    def expect(self, word: str) -> None:
        if self.word != word:
            self.fail(f'expected "{word}"')
        self.take()

    def emit(self, operation: _Operation, word: str, column: int, *are_conditions: bool) -> bool:
        if any(is_condition != operation.takes_truth for is_condition in are_conditions):
            kinds = "conditions, not numbers" if operation.takes_truth else "numbers, not conditions"
            self.fail(f'"{word}" works on {kinds}', column)
        self.steps.append(operation)
        return operation.gives_truth

    def operations(self, above: int) -> bool:
        left = self.operand()
        while self.word in _BINARY and _BINARY[self.word].precedence > above:
            column, word = self.column, self.take()
            left = self.emit(_BINARY[word], word, column, left, self.operations(_BINARY[word].precedence))
        return left

    def operand(self) -> bool:
        if self.nesting > MAX_NESTING:
            self.fail(f"nested more deeply than the limit of {MAX_NESTING}")
        self.nesting += 1
        column, word = self.column, self.take()
        is_condition = False
        if word in _UNARY:
            # As in PDAL, and unlike C, "!Z < 1" negates the comparison.
            inner = self.operations(_BINARY["&&"].precedence) if word == "!" else self.operand()
            is_condition = self.emit(_UNARY[word], word, column, inner)
        elif word == "(":
            is_condition = self.operations(0)
            self.expect(")")
        elif re.fullmatch(NUMBER, word):
            self.steps.append(float(word))
        elif not re.fullmatch(NAME, word):
            self.fail('expected a dimension, a number or "("', column)
        elif self.word != "(":
            self.steps.append(dimension(word))
        elif word in _CONSTANTS:
            self.take()
            self.expect(")")
            self.steps.append(_CONSTANTS[word])
        elif word in _FUNCTIONS:
            self.take()
            is_condition = self.emit(_FUNCTIONS[word], word, column, self.operations(0))
            self.expect(")")
        else:
            self.fail(f"unknown function {quoted(word)}.{suggest(word, [*_FUNCTIONS, *_CONSTANTS])}", column)
        self.nesting -= 1
        return is_condition
