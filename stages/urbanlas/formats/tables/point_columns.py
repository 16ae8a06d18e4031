"""Which dimension each column of a text file of points holds."""

import re
from collections.abc import Sequence

from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables.headings import X_SPELLINGS, Y_SPELLINGS, Z_SPELLINGS, ColumnNames, bare
from urbanlas.formats.tables.layout import TableLayout
from urbanlas.formats.tables.lines import trimmed
from urbanlas.formats.tables.numbers import is_number

AXES = ("X", "Y", "Z")

_EXACT = {name.lower(): name for name in TYPES}
_ALIASES = _EXACT | {
    alias: name
    for name, aliases in {
        "X": "easting east lon long longitude",
        "Y": "northing north lat latitude",
        "Z": "elevation elev height altitude",
        "Classification": "class",
        "Red": "r",
        "Green": "g",
        "Blue": "b",
        "Infrared": "nir",
    }.items()
    for alias in aliases.split()
}
# Headings such as "N" or "height_m" name a dimension of their own, unless nothing else gives that axis.
_LOOSE = ColumnNames(
    {"X": f"{X_SPELLINGS} lon long longitude", "Y": f"{Y_SPELLINGS} lat latitude", "Z": Z_SPELLINGS}
)
_COLOURS = ("Red", "Green", "Blue")
_PTS = {3: AXES, 4: (*AXES, "Intensity"), 6: (*AXES, *_COLOURS), 7: (*AXES, "Intensity", *_COLOURS)}


def names_axes(headings: list[str]) -> bool:
    """Return whether headings give X, Y and Z."""
    return len(_LOOSE.among(headings)) == len(AXES)


def dimensions_of(headings: Sequence[str], origin: str) -> list[str]:
    """Return the dimension that each heading means: "easting (m)" is X."""
    meant = [_ALIASES.get(bare(heading)) or _as_name(heading) for heading in headings]
    exact = [_EXACT.get(heading.lower()) for heading in headings]
    for axis in AXES:
        if axis not in meant:
            loose = [heading if axis in _LOOSE.among([heading]) else "" for heading in headings]
            for place in _LOOSE.places(loose, origin).values():
                meant[place] = axis
    if not set(AXES) <= set(meant):
        raise UrbanlasError(
            f"{origin}: cannot tell X, Y and Z among {', '.join(headings)[:200]}. Name them in order "
            'with the option "header", as in "X,Y,Z,Intensity".'
        )
    named_exactly = set(exact)
    dimensions: dict[str, None] = {}
    for place, heading in enumerate(headings):
        dimension = meant[place] or f"Column{place + 1}"
        if exact[place] and dimension in dimensions:
            raise UrbanlasError(f'{origin}: two columns are called {dimension}. Name them with "header".')
        if dimension in dimensions or (not exact[place] and dimension in named_exactly):
            dimension = re.sub(r"\W", "", heading) + f"_{place + 1}"
        while dimension in dimensions:
            dimension += "_"
        dimensions[dimension] = None
    return list(dimensions)


def pts_dimensions(layout: TableLayout) -> list[str]:
    """Return the columns of a Leica PTS file, which follow from their number; none for any other file."""
    is_pts = layout.path.lower().endswith(".pts") and layout.sample
    return list(_PTS.get(len(trimmed(layout.sample[0])), ())) if is_pts else []


def unnamed_dimensions(layout: TableLayout) -> list[str]:
    """Return X, Y, Z and numbered columns for a file with no header, unless its rows cast doubt on that."""
    rows = layout.sample
    width = len(trimmed(rows[0]))
    whole = [all(len(row) > i and row[i].lstrip("-").isdecimal() for row in rows) for i in range(width)]
    if layout.separator == "," and width >= 6 and all(whole):
        raise UrbanlasError(
            f"{layout.path}: the commas may separate {width} whole numbers or be decimal commas. Name the "
            'columns with the option "header", or save the file with semicolons between them.'
        )
    if width > 3 and ((whole[0] and not whole[1]) or not any(is_number(row[0]) for row in rows)):
        raise UrbanlasError(
            f"{layout.path}: there is no header, and the first column looks like an id, not X. Name the "
            'columns with the option "header", as in "Id,X,Y,Z".'
        )
    return [*AXES, *(f"Column{number}" for number in range(4, width + 1))]


def _as_name(heading: str) -> str:
    return re.sub(r"\W+", "_", heading, flags=re.ASCII).strip("_")
