"""Numbers with either decimal mark, and with marks for thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

_OTHER = {".": ",", ",": "."}
_PLAIN_SIGNS = str.maketrans("−–－＋．，’\xa0\u202f\u2009", "---+.,'   ")
_LAKHS = r"[1-9]\d?(,\d\d)+,\d{3}"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?P<by>[{other} '])\d{{3}}((?P=by)\d{{3}})*"
        + (f"|{_LAKHS}" if mark == "." else "")
        + rf")([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '") for mark, other in _OTHER.items()}
_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "none", "null"}
_LONGEST = 400


def readings(cell: str) -> dict[str, float]:
    """Return a cell's value by each decimal mark with which it is a number: "1,500" is 1500 or 1.5."""
    if len(cell) > _LONGEST:
        return {}
    if not cell.isascii():
        cell = cell.translate(_PLAIN_SIGNS)
    if cell.endswith("-"):
        cell = "-" + cell[:-1]
    return {
        mark: float(cell.translate(_TO_PYTHON[mark])) for mark, form in _FORMS.items() if form.fullmatch(cell)
    }


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, by either decimal mark."""
    return bool(readings(cell))


def count_numbers(cells: Iterable[str]) -> int:
    """Return how many cells are numbers."""
    return sum(map(is_number, cells))


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


class NoNumberError(ValueError):
    """A cell gives no one number. The message goes on from 'x is "…", '."""


@dataclass(frozen=True)
class NumberStyle:
    """The marks that a table is known to use."""

    decimals: frozenset[str]
    thousands: frozenset[str]
    way_out: str
    """What to tell the user about a number that has two readings."""

    @classmethod
    def of(cls, cells: Iterable[str], way_out: str) -> "NumberStyle":
        """Return the style that is shown by those cells that can be read in only one way."""
        decimals, thousands = set(), set()
        for cell in cells:
            if len(found := readings(cell)) == 1:
                (mark,) = found
                decimals.add(mark)
                if _OTHER[mark] in cell:
                    thousands.add(_OTHER[mark])
        return cls(frozenset(decimals), frozenset(thousands), way_out)

    @classmethod
    def stated(cls, mark: str, way_out: str) -> "NumberStyle":
        """Return the style with a decimal mark; the other one sets off thousands."""
        return cls(frozenset(mark), frozenset(_OTHER[mark]), way_out)

    @cached_property
    def sure_decimals(self) -> frozenset[str]:
        """The marks that are decimal wherever they stand. Where nothing tells, the point is."""
        return (self.decimals or frozenset(".")) - self.thousands

    def value(self, cell: str, whole: bool = False) -> float:
        """Return a cell's number. `whole` says that its column holds no fractions."""
        if ("." in self.sure_decimals or "." not in cell) and "_" not in cell:
            try:
                if math.isfinite(plain := float(cell)):
                    return plain
            except ValueError:
                pass
        found = readings(cell)
        if not found and is_number(cell[1:-1]) and cell[0] + cell[-1] == "()":
            raise NoNumberError("where the brackets may mean a minus or a guess. Write it without them.")
        if not found or not all(map(math.isfinite, found.values())):
            raise NoNumberError("which is not a number. Correct it, or remove the row.")
        known = self.decimals or frozenset(".")
        if len(found) == 1:
            ((mark, number),) = found.items()
            if mark not in known:
                raise NoNumberError(f"with another decimal mark than the rest. {self.way_out}")
            return number
        if found["."] == found[","]:
            return found["."]
        mark = "," if "," in cell or "，" in cell else "."
        if mark in self.sure_decimals:
            return found[mark]
        if mark not in known and (mark in self.thousands or (whole and self.decimals)):
            return found[_OTHER[mark]]
        name = "comma" if mark == "," else "point"
        raise NoNumberError(f"where the {name} may mark decimals or thousands. {self.way_out}")
