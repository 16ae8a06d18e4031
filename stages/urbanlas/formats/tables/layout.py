"""Finding a table's headings, its separator and its first row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from urbanlas.formats.tables.headings import unit_in, unit_of
from urbanlas.formats.tables.lines import SEPARATORS, is_blank, is_comment, read_blocks, split_cells, trimmed
from urbanlas.formats.tables.numbers import count_numbers, is_number

CellTest = Callable[[list[str]], bool]
SAMPLE_LINES = 500

_SEP_LINE = re.compile(r'"?sep=([^"\w])"?[\s,;]*', re.IGNORECASE)
_AFTER_FIRST_NAME = re.compile(r'\s*"?[A-Za-z]\w*"?\s*([!$%&*/:=@\\^~])')
_COUNT = re.compile(r"\s*(\d{1,15})[\s,;|]*")


@dataclass(frozen=True)
class TableLayout:
    """Where the rows of a text table are."""

    path: str
    start: int
    """How many lines stand before the first row, or before the line that counts the rows."""
    separator: str
    headings: list[str]
    """Empty if there are none."""
    units: list[str]
    """The unit that goes with each heading, or ""."""
    titles: list[tuple[int, str]]
    """The lines before `start` that mean nothing to us, with their numbers."""
    above: str
    """The last line before `start` that is not blank."""
    sample: list[list[str]]
    """The cells of the first rows."""
    is_header: CellTest
    has_comments: bool = True
    """False if every row starts with `#`, as numbered names may."""


class _Place(NamedTuple):
    line: int
    separator: str
    cells: list[str]


def find_layout(
    path: str, is_header: CellTest, is_row: CellTest, skip: int = 0, separators: Sequence[str] = SEPARATORS
) -> TableLayout | None:
    """Return the layout that the first lines after `skip` show; None if they hold no headings and no row.

    `is_header` knows the headings by their cells, and `is_row` knows a row that has none above it.
    """
    lines = first_lines(path, skip)
    if lines and (declared := _SEP_LINE.fullmatch(lines[0])):
        lines[0] = ""
        if len(separators) > 1:  # A spreadsheet that saves the file again keeps the line but not its word.
            separators = (declared[1], *separators)
    header = _find_header(lines, separators, is_header, is_row)
    after = header.line + 1 if header else 0
    row = _first_row(lines, after, separators, is_row, header)
    if header and row and _is_prose(header, row, lines, is_header):
        header = None
    if not (anchor := row or header):
        return None
    start = _back_over_numbers(lines, after, row) if row else after
    headings = header.cells if header else []
    units = [unit_of(heading) for heading in headings]
    titles = []
    for number, line in enumerate(lines[:start]):
        if is_blank(line) or (header and number == header.line):
            continue
        cells = split_cells(line, anchor.separator)
        if header and number == after and len(cells) == len(headings) and any(map(unit_in, cells)):
            units = [unit or unit_in(cell) for unit, cell in zip(units, cells, strict=True)]
        elif not is_comment(line) or (number >= after > 0 and count_numbers(cells) > 1):
            titles.append((skip + number + 1, line))
    above = next((line for line in reversed(lines[:start]) if not is_blank(line)), "")
    has_comments = not (row and is_comment(lines[row.line]))
    body = (line for line in lines[start:] if not (is_blank(line) or (has_comments and is_comment(line))))
    rows = (split_cells(line, anchor.separator) for line in body)
    sample = [cells for cells in rows if len(trimmed(cells)) > 1 and any(map(is_number, cells))]
    return TableLayout(
        path, skip + start, anchor.separator, headings, units, titles, above, sample, is_header, has_comments
    )


def first_lines(path: str, skip: int = 0) -> list[str]:
    """Return the lines from which a layout is worked out."""
    return list(islice(chain.from_iterable(lines for _, lines in read_blocks(path, skip)), SAMPLE_LINES))


def stated_count(line: str) -> int | None:
    """Return the number of rows that a line announces, as in PTS and CloudCompare's files."""
    return int(found[1]) if (found := _COUNT.fullmatch(line)) else None


def odd_separator(header: str) -> tuple[str, ...]:
    """Return the unusual sign, if any, after a header's first name. PDAL takes it for the separator."""
    return (found[1],) if (found := _AFTER_FIRST_NAME.match(header)) else ()


def heading_cells(line: str, separator: str) -> list[str]:
    """Return a line's cells as headings: without a comment sign, and with "X (m)" as one."""
    headings: list[str] = []
    for cell in split_cells(line.lstrip(" ").lstrip("#/"), separator):
        if separator == " " and headings and cell.startswith(("(", "[")):
            headings[-1] += " " + cell
        else:
            headings.append(cell)
    return headings


def _find_header(
    lines: list[str], separators: Sequence[str], is_header: CellTest, is_row: CellTest
) -> _Place | None:
    """Return the last line of headings before the rows: a title may name the columns too."""
    header = None
    for number, line in enumerate(lines):
        tried = dict.fromkeys([*separators, *SEPARATORS, *odd_separator(line)])
        splits = {each: heading_cells(line, each) for each in tried}
        if separator := next((each for each, cells in splits.items() if is_header(cells)), None):
            if not (header and is_comment(line) and separator == " " != header.separator):
                header = _Place(number, separator, splits[separator])
        elif not is_comment(line):
            is_plain = any(is_row(row) and all(map(is_number, row)) for row in map(trimmed, splits.values()))
            if is_plain or (header and count_numbers(splits.get(header.separator, []))):
                break
    return header


def _first_row(
    lines: list[str], after: int, separators: Sequence[str], is_row: CellTest, header: _Place | None
) -> _Place | None:
    own = header.separator if header and len(separators) > 1 else separators[0]
    commented = None
    for number, line in enumerate(lines[after:], after):
        cells = split_cells(line, own)
        if is_comment(line):
            if header and len(cells) == len(header.cells) and count_numbers(cells) > 1:
                commented = commented or _Place(number, own, cells)
        elif stated_count(line) is None:
            # Under a header, a line with a number is a row, so that a faulty one is reported, not skipped.
            if header and count_numbers(cells):
                return _Place(number, own, cells)
            for separator in separators:
                if is_row(cells := trimmed(split_cells(line, separator))):
                    return _Place(number, separator, cells)
    return commented if commented and re.match(r"#\w", lines[commented.line]) else None


def _is_prose(header: _Place, row: _Place, lines: list[str], is_header: CellTest) -> bool:
    """Return whether headings that are not separated as the rows are may be a title: "Survey in x y z"."""
    is_as_wide = len(trimmed(row.cells)) == len(trimmed(header.cells))
    if row.separator == header.separator:
        return not is_as_wide and "\t" in lines[row.line] and "\t" not in lines[header.line]
    return not is_as_wide or (header.separator == " " and not is_header(header.cells[:4]))


def _back_over_numbers(lines: list[str], after: int, row: _Place) -> int:
    """Return where the body starts. Before the first row, one number is a count, and two are a faulty row."""
    above = next((each for each in reversed(range(after, row.line)) if not is_blank(lines[each])), None)
    if above is None:
        return row.line
    cells = trimmed(split_cells(lines[above], row.separator))
    is_faulty = len(cells) == count_numbers(cells) == 2 and above == row.line - 1
    return above if is_faulty or stated_count(lines[above]) is not None else row.line
