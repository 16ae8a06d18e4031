"""From the files' footprints to the work for each: its ground, its pieces and whom they borrow from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.grid import Bounds
from urbanlas.survey.footprint import CELLS, extent, in_metres, overlap, touching, union, without_strays
from urbanlas.survey.memory import point_limit
from urbanlas.survey.partition import Share, cut_into_pieces, share_ground
from urbanlas.survey.record import digest
from urbanlas.survey.work import Input, Piece, Run, TileWork


def plan_tiles(
    run: Run, files: Sequence[Input], stored: Sequence[Array], memory: float
) -> tuple[Run, list[TileWork]]:
    """Return the run with its extent set, and each file's work, in rows from south to north."""
    if run.crs and run.crs.geographic:
        run = replace(run, latitude=_median_north(np.concatenate([np.empty(0, CELLS), *stored])))
    footprints = _Footprints([in_metres(cells, run.units) for cells in stored])
    cores = {i: box for i, cells in enumerate(footprints.cells) if (box := extent(without_strays(cells)))}
    run = replace(run, survey=union(cores.values()) or run.survey)
    margin = run.chain.buffer

    grounds: dict[int, Bounds | None] = {}
    if run.chain.product_writers:
        for (i, core), area in zip(
            cores.items(), share_ground(list(cores.values()), run.survey), strict=True
        ):
            # Beside a bay, a tile is left miles of empty ground, and would borrow from all along its shore.
            inner = Bounds(area.west + 0.01, area.south + 0.01, area.east - 0.01, area.north - 0.01)
            occupied = [
                overlap(cores[j], area) for j in footprints.reaching(inner) if overlap(cores[j], inner)
            ]
            grounds[i] = overlap(area, (union([core, *occupied]) or core).grown(margin))

    works = []
    for i in _in_rows(cores, len(files), run.survey):
        file, ground = files[i], grounds.get(i)
        region = union([cores.get(i), ground])
        near = footprints.reaching(region.grown(margin)) if region and (margin or ground) else [i]
        nearby = np.concatenate([footprints.cells[j] for j in {i, *near}])
        limit = point_limit(memory, file.record_size)
        shares = cut_into_pieces(footprints.cells[i], nearby, ground, margin, limit)
        pieces = []
        for number, share in enumerate(shares, 1):
            name = file.name if len(shares) == 1 else f"{file.name}~part{number}"
            lenders = [j for j in near if (j != i or len(shares) > 1) and footprints.lends(j, share, margin)]
            products = run.chain.product_outputs(name, run.record, has_ground=share.ground is not None)
            pieces.append(Piece(name, share, tuple(files[j].copy for j in lenders), products))
        signature = digest(
            run.chain.signature,
            sorted((files[j].entry, files[j].original) for j in {i, *near}),
            file.entry,
            [run.record.name_of(path) for path in file.outputs.values()],
            [run.record.name_of(path) for path in run.chain.product_outputs(file.name, run.record).values()],
            (ground, overlap(run.survey, ground.grown(margin + 1))) if ground else None,
            run.units,
        )
        works.append(TileWork(file, tuple(pieces), signature))
    return run, works


class _Footprints:
    """Finds the files that have points in a rectangle."""

    def __init__(self, cells: list[Array]) -> None:
        self.cells = cells
        nowhere = Bounds(np.inf, np.inf, -np.inf, -np.inf)
        self._boxes = np.array([(0, 0, *(extent(own) or nowhere)) for own in cells], CELLS)

    def reaching(self, box: Bounds) -> list[int]:
        candidates = np.flatnonzero(touching(self._boxes, box)).tolist()
        return [i for i in candidates if touching(self.cells[i], box).any()]

    def lends(self, i: int, share: Share, margin: float) -> bool:
        return share.region is not None and bool(touching(self.cells[i], share.region.grown(margin)).any())


def _in_rows(cores: dict[int, Bounds], count: int, survey: Bounds) -> list[int]:
    """Order the tiles in rows across the survey's shorter side: a few rows are unpacked at a time."""
    along = int(survey.north - survey.south >= survey.east - survey.west)
    centres = {i: ((box.west + box.east) / 2, (box.south + box.north) / 2) for i, box in cores.items()}
    step = max(float(np.median([box[along + 2] - box[along] for box in cores.values()] or [1])), 1.0)
    rows = {i: ((centre[along] - survey[along]) // step, centre[1 - along]) for i, centre in centres.items()}
    return sorted(range(count), key=lambda i: rows.get(i, (-1.0, 0.0)))


def _median_north(cells: Array) -> float:
    order = np.argsort(cells["north"])
    totals = np.cumsum(cells["count"][order])
    return float(cells["north"][order[np.searchsorted(totals, totals[-1] / 2)]]) if len(cells) else 0.0
