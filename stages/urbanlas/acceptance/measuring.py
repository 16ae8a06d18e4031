"""Reading a delivery once, for all the rules."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from urbanlas.acceptance.blocks import Block, BlockStore, ScratchError, block_store
from urbanlas.acceptance.breaklines import WaterOutline, read_breaklines
from urbanlas.acceptance.control import Checkpoints, read_checkpoints
from urbanlas.acceptance.coverage import CoverageGauge, PulseCoverage
from urbanlas.acceptance.frame import USUAL_SPACING, MapFrame, frame_of, usual_crs
from urbanlas.acceptance.inputs import DeliveredFiles
from urbanlas.acceptance.scan import HARD, FileScanner, FileTally
from urbanlas.acceptance.terrain_files import TerrainFile, TerrainMosaic, list_tiles
from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import WATER
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.map_scale import map_scale
from urbanlas.core.proj import same_crs
from urbanlas.core.threads import thread_count, thread_map
from urbanlas.formats.las.header import LasHeader, read_header
from urbanlas.formats.specification import RuleSet
from urbanlas.kernels.strips import DIFFERENCES, StripOffset, height_differences, strip_offsets

_SAMPLE, _LARGEST_SAMPLE = 700_000, 20_000_000
"""The points by which strips are compared: one cell in 16 of a large survey, and fewer of a vast one."""


@dataclass
class MeasuredDelivery:
    """What the rules are judged on. The costlier parts are worked out when a rule asks."""

    files: DeliveredFiles
    rules: RuleSet
    frame: MapFrame
    store: BlockStore
    errors: dict[str, str]
    """Why a file cannot be read."""
    tiles: list[TerrainFile]
    breaklines: list[WaterOutline] = field(default_factory=list)
    checkpoints: Checkpoints | None = None
    numbered: list[str] = field(default_factory=list)
    """The point files, by their numbers in the store."""
    tallies: list[FileTally] = field(default_factory=list)
    one_in: int = 1
    """Strips are compared in one cell of so many."""

    @cached_property
    def coverage(self) -> PulseCoverage:
        """The first returns' density, distribution and voids."""
        voids, water = self.rules.voids, self.rules.flat_water
        sizes = voids.excused_area if voids else 100.0, water.least_width if water else 30.0
        polygons = np.array([body.polygon for body in self.breaklines], object)
        return CoverageGauge(self.store, self.frame.cell, polygons, *sizes).measure()

    @cached_property
    def strips(self) -> list[StripOffset]:
        """The pairs of strips that overlap."""

        def differences(block: Block) -> Array:
            hard = self.store.read("hard", block, HARD)
            return height_differences(*(np.ascontiguousarray(hard[name]) for name in HARD.names or ()))

        found = thread_map(differences, self.store.blocks("hard"))
        return strip_offsets(np.concatenate([np.zeros(0, DIFFERENCES), *found]))

    @cached_property
    def terrain(self) -> TerrainMosaic | None:
        """The terrain tiles that lie on the points' map."""
        placed = [tile for tile in self.tiles if self.is_placed(tile)]
        return TerrainMosaic(placed, self.frame.units, self.errors) if placed else None

    def is_placed(self, tile: TerrainFile) -> bool:
        """Return whether a terrain tile has the points' X and Y, whatever its heights are in."""
        ours, theirs = self.frame.crs, tile.crs
        if not (ours.definition and theirs.definition):
            return True
        return same_crs(ours, Crs(theirs.definition, theirs.horizontal, ours.vertical, theirs.geographic))

    @cached_property
    def point_errors(self) -> Floats:
        """The metres by which the ground points' TIN lies above each checkpoint; NaN if it has no height."""
        assert self.checkpoints
        ground = [rows for tally in self.tallies if tally.is_mapped for rows in tally.ground]
        heights = self.checkpoints.tin_heights(np.concatenate([np.zeros((0, 3)), *ground]))
        return heights - self.checkpoints.places[:, 2]

    @cached_property
    def terrain_errors(self) -> Floats:
        """The same for the terrain model."""
        assert self.checkpoints
        x, y, z = self.checkpoints.places.T
        return (self.terrain.heights_at(x, y, bilinear=True) if self.terrain else np.nan) - z

    @cached_property
    def water_levels(self) -> tuple[list[Any], list[Any], int]:
        """The levels of the bodies with breaklines and of those without; the number that have no heights."""
        import shapely

        from urbanlas.acceptance.water_levels import unoutlined_water, water_level

        assert self.terrain
        rule, bodies = self.rules.flat_water, list(self.breaklines)
        if rule and any(tally.classes[0, WATER] for tally in self.tallies):
            sizes = self.frame.cell, rule.least_area, rule.least_width
            bodies += [WaterOutline(each, "") for each in unoutlined_water(self.store, self.coverage, *sizes)]
        tree, tolerance = shapely.STRtree([body.polygon for body in bodies]), rule.tolerance if rule else 0.01
        levels = [water_level(body, self.terrain, tree, tolerance) for body in bodies]
        outlined, others = levels[: len(self.breaklines)], levels[len(self.breaklines) :]
        return list(filter(None, outlined)), list(filter(None, others)), levels.count(None)


@contextmanager
def measured(
    files: DeliveredFiles,
    rules: RuleSet,
    spacing: float | None,
    control: str | None,
    chosen_crs: Callable[[Crs | None], Crs | None],
    jobs: int | None,
) -> Iterator[MeasuredDelivery]:
    """Read the files. `chosen_crs` gives the system in which to take a file that states some other."""
    tiles, errors = list_tiles(files.terrain)
    headers = []
    for path in files.points:
        try:
            headers.append(read_header(path))
        except UrbanlasError as error:
            errors[path] = str(error)
    overruled = {crs: chosen_crs(crs) for crs in {header.crs for header in headers}}
    systems = {header.path: overruled[header.crs] for header in headers}
    frame = frame_of(headers, systems, spacing) if headers or not tiles else _terrain_frame(tiles, chosen_crs)
    with block_store() as store:
        found = MeasuredDelivery(files, rules, frame, store, errors, tiles, numbered=list(systems))
        found.checkpoints = read_checkpoints(control, frame) if control else None
        found.breaklines = read_breaklines(files.breaklines, frame)
        _scan(found, headers, systems, jobs or thread_count())
        yield found


def _terrain_frame(tiles: list[TerrainFile], chosen_crs: Callable[[Crs | None], Crs | None]) -> MapFrame:
    crs, middle = chosen_crs(usual_crs([tile.crs for tile in tiles])) or Crs(), tiles[len(tiles) // 2]
    units = crs.units(middle.north, map_scale(crs.definition, middle.west, middle.north))
    return MapFrame(crs, units, USUAL_SPACING)


def _scan(
    found: MeasuredDelivery, headers: list[LasHeader], systems: dict[str, Crs | None], jobs: int
) -> None:
    from tqdm import tqdm

    total, units = sum(header.count for header in headers), found.frame.units
    one_in = max(min(1 << (total // _SAMPLE).bit_length(), 16), 1 << (total // _LARGEST_SAMPLE).bit_length())
    found.one_in = one_in
    bounds = np.array([header.bounds.scaled(units.x, units.y) for header in headers])
    scanner = FileScanner(found.frame, found.store, bounds, one_in, found.checkpoints)

    def scan(number: int) -> FileTally | None:
        header = headers[number]
        try:
            return scanner.scan(number, header, systems[header.path])
        except ScratchError:
            raise
        except UrbanlasError as error:
            found.errors[header.path] = str(error)
            return None

    pool = ThreadPoolExecutor(jobs)
    try:
        # On this thread, an interrupt need not wait for the end of a huge file.
        tallies = (pool.map if min(jobs, len(headers)) > 1 else map)(scan, range(len(headers)))
        if sys.stderr.isatty() and len(headers) > 1:
            tallies = iter(tqdm(tallies, total=len(headers), unit="file", leave=False))
        found.tallies = [tally for tally in tallies if tally]
    finally:
        pool.shutdown(cancel_futures=True)
