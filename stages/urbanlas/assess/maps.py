"""Maps for a page that needs no other file: pictures, with rings and outlines drawn over them."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from urbanlas.assess.pictures import class_colour, hillshade
from urbanlas.assess.views import picture_address
from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import class_name
from urbanlas.core.files import staged
from urbanlas.core.grid import Bounds
from urbanlas.core.version import __version__

RED, YELLOW, GREEN, BLUE, GREY = "#c62828", "#f2b705", "#55a05a", "#4b9ad6", "#d5dae0"
PAGES = Path(__file__).with_name("page")
_WIDTH = 1000
"""The longer side of a map, in the SVG's own units."""


class MapCanvas:
    """Square pixels over `bounds`: a whole number of `cell`s each, and at most `pixels` along a side."""

    def __init__(self, bounds: Bounds, cell: float, pixels: int = 700) -> None:
        width, height = bounds.east - bounds.west, bounds.north - bounds.south
        self.cell = cell * max(math.ceil(max(width, height) / pixels / cell), 1)
        self.shape = max(math.ceil(height / self.cell - 1e-6), 1), max(math.ceil(width / self.cell - 1e-6), 1)
        self.size = self.shape[0] * self.shape[1]
        south, east = bounds.north - self.shape[0] * self.cell, bounds.west + self.shape[1] * self.cell
        self.bounds = Bounds(bounds.west, south, east, bounds.north)

    def index(self, x: Floats, y: Floats) -> Ints:
        """Return the pixel nearest to each place, counted row by row."""
        rows = np.clip((self.bounds.north - y) / self.cell, 0, self.shape[0] - 1).astype(np.int64)
        return rows * self.shape[1] + np.clip(
            (x - self.bounds.west) / self.cell, 0, self.shape[1] - 1
        ).astype(np.int64)

    def centres(self) -> tuple[Floats, Floats]:
        """Return the X and Y of every pixel."""
        rows, columns = np.divmod(np.arange(self.size), self.shape[1])
        return self.bounds.west + (columns + 0.5) * self.cell, self.bounds.north - (rows + 0.5) * self.cell


@dataclass
class PageMap:
    """One map. Places are given in metres."""

    title: str
    caption: str
    bounds: Bounds
    key: dict[str, str]
    """The colour of each label."""
    pictures: list[dict[str, Any]] = field(default_factory=list)
    marks: list[dict[str, Any]] = field(default_factory=list)
    outlines: list[dict[str, Any]] = field(default_factory=list)
    unit: str = "m"

    @property
    def box(self) -> dict[str, float]:
        """The whole map, in the SVG's units."""
        return self._box(self.bounds)

    @property
    def bar(self) -> tuple[float, str]:
        """The length and the label of a scale bar."""
        length = 10 ** math.floor(math.log10(_WIDTH / 3 / self._scale))
        label = f"{length / 1000:g} km" if length >= 1000 and self.unit == "m" else f"{length:g} {self.unit}"
        return round(length * self._scale, 1), label

    def paint(self, canvas: MapCanvas, levels: Ints, colours: list[str] | None = None) -> None:
        """Add a picture of each pixel's place among `colours`, or else in the key. It is clear at -1."""
        palette = [[*bytes.fromhex(colour[1:]), 255] for colour in colours or self.key.values()]
        self._add(
            canvas, np.array([*palette, [0] * 4], np.uint8)[levels.reshape(canvas.shape)], lossless=True
        )

    def shade(self, canvas: MapCanvas, heights: Floats) -> None:
        """Add a picture of shaded relief, clear where a height is NaN."""
        heights = heights.reshape(canvas.shape)
        light = 0.2 + 0.9 * np.nan_to_num(hillshade(heights, canvas.cell / 2), nan=0.7)
        colours = np.clip(light[..., None] * (240, 228, 205), 0, 255)
        self._add(canvas, np.dstack([colours, 255 * ~np.isnan(heights)]).astype(np.uint8), lossless=False)

    def mark(self, x: float, y: float, colour: str, label: str) -> None:
        """Add a ring, which shows its label when it is pointed at."""
        self.marks.append(self._box(Bounds(x, y, x, y)) | {"colour": colour, "label": label})

    def outline(self, box: Bounds, label: str) -> None:
        """Add a rectangle, likewise."""
        self.outlines.append(self._box(box) | {"label": label})

    @property
    def _scale(self) -> float:
        return _WIDTH / max(self.bounds.east - self.bounds.west, self.bounds.north - self.bounds.south, 1e-3)

    def _box(self, box: Bounds) -> dict[str, float]:
        sides = (
            box.west - self.bounds.west,
            self.bounds.north - box.north,
            box.east - box.west,
            box.north - box.south,
        )
        names = "x", "y", "width", "height"
        return {name: round(float(side * self._scale), 2) for name, side in zip(names, sides, strict=True)}

    def _add(self, canvas: MapCanvas, picture: Array, lossless: bool) -> None:
        self.pictures.append(self._box(canvas.bounds) | {"address": picture_address(picture, lossless)})


def write_page(template: Path, path: str | Path, **values: Any) -> None:
    """Fill a template that extends "with_maps.html". Every value is escaped."""
    loader = jinja2.FileSystemLoader([template.parent, PAGES])
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["count"] = "{:,.0f}".format
    page = pages.get_template(template.name).render(
        version=__version__,
        class_name=lambda code: class_name(int(code)),
        class_colour=lambda code: class_colour(int(code)),
        **values,
    )
    with staged(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")
