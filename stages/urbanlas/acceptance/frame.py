"""The coordinate system and the cell size in which a delivery is measured."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.crs import Crs, Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.map_scale import map_scale
from urbanlas.core.proj import same_crs
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.source import list_chunks, read_records

USUAL_SPACING = 0.71
"""In metres, as in the USGS's QL2. Without a specification no finer one is assumed."""
_PLOT = 10.0


@dataclass(frozen=True)
class MapFrame:
    """How a delivery's coordinates become metres and cells."""

    crs: Crs
    units: Units
    spacing: float
    """The nominal pulse spacing, in metres."""

    @property
    def cell(self) -> float:
        """The side of the cells in which pulses are counted."""
        return 2 * self.spacing

    def place(self, x: float, y: float) -> dict[str, float]:
        """Return a place, given in metres, in the delivery's own coordinates."""
        digits = 7 if self.crs.geographic else 2
        return {"x": round(float(x) / self.units.x, digits), "y": round(float(y) / self.units.y, digits)}

    def admits(self, crs: Crs | None) -> bool:
        """Return whether a file in `crs` lies on this map. One that states none is taken to."""
        return crs is None or not (crs.definition and self.crs.definition) or same_crs(crs, self.crs)


def usual_crs(systems: Sequence[Crs | None]) -> Crs:
    """Return the system that most files are in, however they spell it."""
    counts = Counter(crs for crs in systems if crs)
    if len(counts) < 2:
        return next(iter(counts), Crs())
    support = {crs: sum(n for other, n in counts.items() if same_crs(crs, other)) for crs in counts}
    return max(counts, key=lambda crs: (bool(crs.definition), support[crs], counts[crs]))


def frame_of(
    headers: Sequence[LasHeader], systems: Mapping[str, Crs | None], spacing: float | None
) -> MapFrame:
    """Return the frame of these files. With no `spacing`, it is estimated from them."""
    crs = usual_crs(list(systems.values()))
    plain = MapFrame(crs, crs.units(), spacing or USUAL_SPACING)
    filled = [header for header in headers if header.count and plain.admits(systems[header.path])]
    for header in filled[len(filled) // 2 :] + filled[: len(filled) // 2]:
        with suppress(UrbanlasError):  # A damaged file is reported when its turn comes.
            x, y, first_share = _sample(header)
            # The header's bounds would not do: one stray point moves their centre.
            east, north = float(np.median(x)), float(np.median(y))
            units = crs.units(north, map_scale(crs.definition, east, north))
            density = (first_share or 1) * _density(header, x * units.x, y * units.y, units)
            estimate = float(np.clip(round(max(density, 1e-6) ** -0.5, 2), USUAL_SPACING, 50))
            return MapFrame(crs, units, spacing or estimate)
    return plain


def _sample(header: LasHeader) -> tuple[Floats, Floats, float]:
    chunks = list_chunks(header)
    chunk = chunks[(len(chunks) - 1) // 2]
    records, fields = read_records(header, chunk.first, chunk.count), header.layout.fields
    first_share = float(np.mean(fields["ReturnNumber"].decode(records) <= 1))
    return fields["X"].decode(records), fields["Y"].decode(records), first_share


def _density(header: LasHeader, x: Floats, y: Floats, units: Units) -> float:
    """Return the greater of two estimates that both err low: by the bounds, and by a sample's plots."""
    by_sample = len(x) / (len(np.unique(x // _PLOT + 1j * (y // _PLOT))) * _PLOT**2)
    west, south, east, north = header.bounds.scaled(units.x, units.y)
    area = (east - west) * (north - south)
    return max(by_sample, header.count / area if area > 0 else 0.0)
