"""A rule's measured value, limit and verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

PASS, FAIL, WARNING, REPORTED, NOT_MEASURED = "pass", "fail", "warning", "reported", "not measured"
LISTED = 200
"""The most details that a rule gives, worst first."""

Detail = dict[str, Any]
"""A `text`, and perhaps the `file`, the `x` and `y`, and the figures that it speaks of."""

_DECIMALS = {"m": 3, "%": 1, "pulses/m²": 2}


@dataclass
class RuleFinding:
    """The outcome of one rule."""

    verdict: str
    value: float | str | None = None
    unit: str = ""
    limit: float | str | None = None
    comparison: str = ""
    """One of "<=", ">=" and "=", between the value and the limit."""
    note: str = ""
    details: list[Detail] = field(default_factory=list)

    def shown(self, amount: float | str | None) -> str:
        """Return the value or the limit with its unit."""
        if amount is None or isinstance(amount, str):
            return amount or ""
        if self.unit in _DECIMALS:
            return f"{amount:.{_DECIMALS[self.unit]}f} {self.unit}"
        return f"{amount:,.0f} {self.unit.removesuffix('s') if amount == 1 else self.unit}"


class UnmeasurableError(Exception):
    """A rule cannot be measured. The message says why."""


def at_most(
    value: float, limit: float | None, unit: str, note: str = "", details: Iterable[Detail] = ()
) -> RuleFinding:
    """Judge a value by an upper limit; with none, report it."""
    value = round(value, 4)
    verdict = REPORTED if limit is None else PASS if value <= limit else FAIL
    return RuleFinding(verdict, value, unit, limit, "<=" * (limit is not None), note, list(details)[:LISTED])


def at_least(value: float, limit: float | None, unit: str, note: str = "") -> RuleFinding:
    """Judge a value by a lower limit; with none, report it."""
    value = round(value, 4)
    verdict = REPORTED if limit is None else PASS if value >= limit else FAIL
    return RuleFinding(verdict, value, unit, limit, ">=" * (limit is not None), note)


def faulty_files(faults: Mapping[str, Iterable[str]], note: str = "") -> RuleFinding:
    """Judge a rule that no file may break, from what is wrong with each."""
    texts = {path: "; ".join(found) for path, found in faults.items()}
    details = [{"file": path, "text": text} for path, text in texts.items() if text]
    return at_most(len(details), 0, "files", note, details)


def counted_points(counts: Mapping[str, int], limit: int, note: str = "") -> RuleFinding:
    """Judge a fault of points, from their number in each file."""
    worst = sorted((path for path in counts if counts[path]), key=lambda path: -counts[path])
    details = [
        {"file": path, "text": several(counts[path], "point"), "points": counts[path]} for path in worst
    ]
    return at_most(sum(counts.values()), limit, "points", note, details)


def several(count: int, noun: str) -> str:
    """Return "1 file" or "2 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
