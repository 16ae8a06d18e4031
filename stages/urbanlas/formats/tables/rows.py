"""Telling a table's rows from its other lines, and naming those that are skipped."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables.layout import TableLayout, heading_cells, stated_count
from urbanlas.formats.tables.lines import SEPARATORS, is_blank, is_comment, split_cells, trimmed
from urbanlas.formats.tables.numbers import count_numbers, is_missing, is_number

_TOTAL = r"(.{1,40} )?(sub-?)?totals?|total .{1,40}|sum|summe|gesamt|somme|suma|totale|totaal"
_STATISTIC = r"mean|average|avg|median|min|max|minimum|maximum|count|std ?dev|rmse|mittelwert|moyenne"
_SUMMARY = re.compile(rf"(?:(?P<total>{_TOTAL})|{_STATISTIC}) ?[:.]?", re.IGNORECASE)
_NAMED = 5


class RowReader:
    """Reads a table's lines in order, and keeps account of those that are no rows.

    A row has from `least` to `width` cells, and numbers in those at `keys`.
    """

    def __init__(self, layout: TableLayout, keys: Sequence[int], least: int, width: int) -> None:
        self.layout, self.keys, self.least, self.width = layout, keys, least, width
        self.count = 0
        """The rows so far. A caller that reads plain lines by itself adds them."""
        self._previous: list[str] = []
        self._announced: tuple[int, int, int] | None = None
        self._miscounts: list[str] = []
        self._skipped: dict[str, tuple[int, list[str]]] = {}
        for number, line in layout.titles:
            self.skip("above the first row", number, line)

    def rows(self, lines: Sequence[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each row among lines that are numbered from `first`."""
        for number, line in enumerate(lines, first):
            cells = split_cells(line, self.layout.separator)
            is_usual = (
                len(cells) == self.width
                and cells[self.keys[0]][-1:].isdigit()
                and (
                    (cells[0][:1] + cells[0][-1:]).isdigit()
                    or not (is_comment(line) or self._is_summary(cells))
                )
            )
            if is_usual or self._is_row(number, line, cells):
                self.count += 1
                self._previous = cells
                yield number, cells if is_usual else (cells + [""] * self.width)[: self.width]

    def skip(self, reason: str, number: int, line: str) -> None:
        """Note a line that is left out."""
        count, named = self._skipped.get(reason, (0, []))
        if count < _NAMED:
            named.append(f'line {number} ("{shown(line.strip().rstrip(",;|"))}")')
        self._skipped[reason] = count + 1, named

    def notes(self, is_whole: bool = True) -> list[str]:
        """Return the warnings. `is_whole` says that the file was read to its end."""
        if is_whole:
            self._close_count()
        notes = []
        for reason, (count, named) in self._skipped.items():
            more = f" and {count - len(named):,} more" if count > len(named) else ""
            notes.append(f"{self.layout.path}: skipped {reason}: {', '.join(named)}{more}.")
        return notes + self._miscounts[:_NAMED]

    def _is_row(self, number: int, line: str, cells: list[str]) -> bool:
        if is_blank(line):
            return False
        place, numbers = f"{self.layout.path}, line {number}", count_numbers(cells)
        if (count := stated_count(line)) is not None and (self._announced or not self.count):
            self._close_count()
            self._announced = number, count, self.count
        elif not numbers and self.layout.is_header(headings := heading_cells(line, self.layout.separator)):
            if _folded(headings) == _folded(self.layout.headings):
                self.skip("as repeated headings", number, line)
            elif not is_comment(line):
                raise UrbanlasError(f"{place}: other headings start here. Give each table a file of its own.")
        elif self.layout.has_comments and is_comment(line):
            if numbers > 1 and len(cells) >= self.width:
                self.skip("as a comment", number, line)
        elif self._is_summary(cells):
            self.skip("as a total or a statistic", number, line)
        elif not numbers and _is_remark(line, cells):
            self.skip("for want of numbers", number, line)
        elif len(cells) < self.least or len(trimmed(cells)) > self.width:
            raise UrbanlasError(
                f"{place}: {len(trimmed(cells))} columns where {self.width} are expected. Give one value for "
                "each, with quotes around any that holds a separator."
            )
        else:
            return True
        return False

    def _is_summary(self, cells: list[str]) -> bool:
        place = next((place for place, cell in enumerate(cells) if cell), 0)
        if not (label := _SUMMARY.fullmatch(cells[place])):
            return False
        # In a column of words, "Max" may be a mark's name and "average" a tree's health.
        among_ids = re.search(r"\d", "".join(self._previous[place : place + 1]))
        is_complete = all(key < len(cells) and is_number(cells[key]) for key in self.keys)
        return bool(label["total"] or among_ids or not is_complete)

    def _close_count(self) -> None:
        if self._announced:
            number, count, before = self._announced
            if count != self.count - before:
                self._miscounts.append(
                    f"{self.layout.path}, line {number} announces {count:,} rows, but "
                    f"{self.count - before:,} follow. Is the file complete?"
                )
        self._announced = None


def ends_in_sums(columns: Sequence[Floats], is_nameless: bool = False) -> bool:
    """Return whether the last row of coordinates is a total that has no label.

    It is the sum of the rest, and lies far from them or, unlike them, `is_nameless`.
    """
    if len(columns[0]) < 3 or max(abs(column[-1]) for column in columns) > 1e100:
        return False
    with np.errstate(all="ignore"):
        if not all(np.isclose(column[-1], column[:-1].sum(), rtol=1e-6, atol=0.011) for column in columns):
            return False
        extent = max(np.ptp(column[:-1]) for column in columns)
        return is_nameless or any(abs(column[-1] - column[0]) > 10 * extent > 0 for column in columns)


def shown(text: str) -> str:
    """Return text from a file, short and printable enough for a message."""
    return "".join(sign if sign.isprintable() else " " for sign in text[:40]) + "…" * (len(text) > 40)


def _folded(headings: list[str]) -> list[str]:
    return [heading.lower() for heading in trimmed(headings)]


def _is_remark(line: str, cells: list[str]) -> bool:
    """Return whether a line with no number is words or gaps, and not a row with another separator."""
    if all(map(is_missing, cells)) or not re.search(r"\d", line):
        return True
    has_words = re.search(r"[^\W\d_]{2}", line)
    return bool(has_words) and all(count_numbers(split_cells(line, other)) < 3 for other in SEPARATORS)
