import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Floats
from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.core.text import encoding_of
from urbanlas.formats.text_layout import TextLayout, find_layout, is_comment, split_fields
from urbanlas.io.crs_options import PointReader

MAX_LINE = 20_000
_SAMPLE = 500
_BATCH = 50_000


class TextReader(PointReader):
    """Read points from XYZ or CSV text.

    The separator (tab, semicolon, bar, comma or blanks), the decimal mark, the header and any title above it
    are worked out from the first 500 lines. Where those leave a doubt, the error names the option that
    settles it. Empty lines and lines that start with `#` or `//` are passed over; any other line that is not
    a point is an error.

    Columns are named as PDAL's dimensions, in any case, or `easting`, `northing`, `elevation` and the like.
    With no header the first three are X, Y and Z. The text is UTF-8, UTF-16 or a Windows code page, in lines
    of at most 20,000 characters.
    """

    name = "readers.text"
    writes = ("X", "Y", "Z")
    example = ({"type": "readers.text", "filename": "input.xyz", "override_srs": "EPSG:32631"}, "output.laz")

    header: str | None = option(None, "the columns' names, in place of the file's own: \"X,Y,Z,Intensity\"")
    separator: Annotated[str, Field(pattern=r'^[^"\r\n0-9.+\-\x00]$')] | None = option(
        None, "the one character between columns; a space means any blanks"
    )
    decimal: Literal[".", ","] | None = option(None, "the decimal mark; the other one then groups thousands")
    skip: Annotated[int, Field(ge=0, lt=2**62)] = option(0, "how many lines to pass over first")

    def offers(self) -> tuple[str, ...]:
        return tuple(self._layout().columns)

    def read(self) -> tuple[Scene, Summary]:
        layout = self._layout()
        batches: list[Floats] = [np.empty((0, len(layout.columns)))]
        with self._lines(layout.first_line) as lines:
            number = layout.first_line + 1
            while batch := list(islice(lines, _BATCH)):
                quick = _parse_plain(batch, layout)
                batches.append(self._parse(batch, number, layout) if quick is None else quick)
                number += len(batch)
        scene = Scene()
        for position, name in enumerate(layout.columns):
            values = np.concatenate([batch[:, position] for batch in batches])
            self._check_fit(name, values)
            scene[name] = values
        for message in layout.warnings:
            scene.warn(message)
        self.set_crs(scene, None)
        return scene, {"filename": self.filename, "points": len(scene), "dimensions": list(layout.columns)}

    def _layout(self) -> TextLayout:
        with self._lines(self.skip) as lines:
            sample = list(islice(lines, _SAMPLE))
        return find_layout(sample, self.filename, self.skip, self.header, self.separator, self.decimal)

    @contextmanager
    def _lines(self, skip: int) -> Iterator[Iterator[str]]:
        def limited(line: str) -> str:
            if len(line) > MAX_LINE:
                raise UrbanlasError(
                    f"{self.filename}: a line is over {MAX_LINE:,} characters long. Is it text?"
                )
            return line

        try:
            with open(self.filename, "rb") as raw:
                encoding = encoding_of(raw.read(4))
            # Digits are the same in every code page, so a title in an unknown one does no harm.
            with open(self.filename, encoding=encoding, errors="replace") as file:
                yield islice(map(limited, iter(lambda: file.readline(MAX_LINE + 1), "")), skip, None)
        except OSError as error:
            raise UrbanlasError(f"{self.filename}: cannot read: {error.strerror}.") from None

    def _parse(self, lines: list[str], first: int, layout: TextLayout) -> Floats:
        """Read line by line, which takes every form and can say where a fault is."""
        rows = []
        for number, line in enumerate(lines, first):
            fields = split_fields(line, layout.separator)
            if not fields or is_comment(line) or fields == ["\x1a"]:
                continue
            place = f"{self.filename}, line {number}"
            if not max(layout.columns.values()) < len(fields) <= layout.width:
                raise UrbanlasError(f"{place}: {len(fields)} columns where {layout.width} are expected.")
            row = [_number(fields[position], layout.decimal) for position in layout.columns.values()]
            for (name, position), value in zip(layout.columns.items(), row, strict=True):
                if not math.isfinite(value):
                    raise UrbanlasError(
                        f'{place}: {name} is "{fields[position][:40]}", which is not a number.'
                    )
            rows.append(row)
        return np.array(rows, float).reshape(-1, len(layout.columns))

    def _check_fit(self, name: str, values: Floats) -> None:
        dtype = np.dtype(TYPES.get(name, "float64"))
        if dtype.kind == "u":
            wrong = values[(values < 0) | (values > np.iinfo(dtype.name).max) | (values != np.round(values))]
            if len(wrong):
                raise UrbanlasError(
                    f"{self.filename}: {name} takes whole numbers from 0 to {np.iinfo(dtype.name).max}, not "
                    f'{wrong[0]:g}. Give that column another name with the option "header".'
                )


def _parse_plain(lines: list[str], layout: TextLayout) -> Floats | None:
    """Read lines of nothing but plain numbers at NumPy's speed; None if they hold anything else."""
    if layout.decimal == ",":
        if layout.separator == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        table = np.loadtxt(lines, delimiter=layout.separator.strip(" ") or None, comments=None, ndmin=2)
        if table.shape[1] == layout.width and np.isfinite(table).all():
            return table[:, list(layout.columns.values())]
    return None


def _number(field: str, decimal: str) -> float:
    grouping = "," if decimal == "." else "."
    whole, mark, fraction = field.replace("−", "-").partition(decimal)
    if re.fullmatch(rf"[-+]?[0-9]{{1,3}}([{grouping} '\u00a0\u202f][0-9]{{3}})+", whole):
        whole = re.sub(r"[^-+0-9]", "", whole)
    try:
        return math.nan if grouping in whole or "_" in field else float(whole + "." * len(mark) + fraction)
    except ValueError:
        return math.nan
