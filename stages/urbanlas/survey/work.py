"""The descriptions that workers receive: the run, an input file, a tile's work, and a piece of it."""

from dataclasses import dataclass, field
from pathlib import Path

from urbanlas.core.crs import TRUE_SCALE, Crs, Scale, Units
from urbanlas.core.grid import Bounds
from urbanlas.formats.las.header import LasHeader
from urbanlas.survey.chain import Chain
from urbanlas.survey.partition import Extents
from urbanlas.survey.record import Fingerprint, Record


@dataclass(frozen=True)
class Run:
    """The settings common to all tiles."""

    chain: Chain
    record: Record
    crs: Crs | None
    latitude: float = 0.0
    scale: Scale = TRUE_SCALE
    survey: Bounds = field(default_factory=lambda: Bounds(0.0, 0.0, 0.0, 0.0))
    views: int = 0
    """How many tiles share the report's page; 0 if there is no report."""

    @property
    def units(self) -> Units:
        """Ground metres in a stored unit."""
        return (self.crs or Crs()).units(self.latitude, self.scale)


@dataclass(frozen=True)
class Input:
    """One file of the survey."""

    name: str
    path: str
    given: str
    """The path as the user wrote it."""
    entry: str
    """Its name in the record."""
    outputs: dict[int, str]
    """Where its points are written, by the number of the writer."""
    found: Fingerprint
    """The file as this run found it."""
    original: Fingerprint
    """The file as it was before this pipeline rewrote it in place; otherwise the same."""
    read: Fingerprint
    """The file as `copy` has it."""
    copy: Path
    """Where its unpacked records are kept."""
    count: int
    record_size: int

    def is_copy_of(self, header: LasHeader) -> bool:
        """Return whether `copy` has the records of the file as `header` found it."""
        return list(header.stamp) == self.read


@dataclass(frozen=True)
class Piece:
    """The points that are in memory at one time: a tile, or part of a large one."""

    name: str
    extents: Extents
    neighbours: tuple[Path, ...]
    """The unpacked neighbours that reach into its buffer."""
    products: dict[int, str]
    """Its files of rasters and vectors, by the number of the writer."""
    earlier: frozenset[Path] = frozenset()
    """The neighbours that come before it in the survey, and so answer for the points that both hold."""


@dataclass(frozen=True)
class TileWork:
    """All that is to be done for one file."""

    input: Input
    pieces: tuple[Piece, ...]
    signature: str
    """A digest of everything that decides its outputs."""
