"""Planning each file's work from its coverage: its core, its pieces and their neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.grid import Bounds
from urbanlas.core.map_scale import map_scale
from urbanlas.survey.coverage import CELLS, extent, in_metres, overlap, touching, union, without_strays
from urbanlas.survey.memory import point_limit
from urbanlas.survey.partition import Extents, cut_into_pieces, partition_survey
from urbanlas.survey.record import digest
from urbanlas.survey.work import Input, Piece, Run, TileWork


def plan_tiles(
    run: Run, files: Sequence[Input], stored: Sequence[Array], memory: float
) -> tuple[Run, list[TileWork]]:
    """Return the run with its extent set, and each file's work, in rows from south to north."""
    every = np.concatenate([np.empty(0, CELLS), *stored])
    if run.crs and run.crs.geographic:
        run = replace(run, latitude=_median(every, "north"))
    elif run.crs and run.crs.definition and len(every):
        run = replace(
            run, scale=map_scale(run.crs.definition, _median(every, "east"), _median(every, "north"))
        )
    coverages = _Coverages([in_metres(cells, run.units) for cells in stored])
    boxes = {i: box for i, cells in enumerate(coverages.cells) if (box := extent(without_strays(cells)))}
    run = replace(run, survey=union(boxes.values()) or run.survey)
    buffer = run.chain.buffer

    areas: dict[int, Bounds | None] = {}
    if run.chain.product_writers:
        leaves = partition_survey(list(boxes.values()), run.survey)
        for (i, box), area in zip(boxes.items(), leaves, strict=True):
            # Beside a bay, a tile is left miles of empty area, and would need a buffer all along its shore.
            inner = Bounds(area.west + 0.01, area.south + 0.01, area.east - 0.01, area.north - 0.01)
            occupied = [
                overlap(boxes[j], area) for j in coverages.reaching(inner) if overlap(boxes[j], inner)
            ]
            areas[i] = overlap(area, (union([box, *occupied]) or box).grown(buffer))

    works = []
    for i in _in_rows(boxes, len(files), run.survey):
        file, core = files[i], areas.get(i)
        region = union([boxes.get(i), core])
        near = coverages.reaching(region.grown(buffer)) if region and (buffer or core) else [i]
        nearby = np.concatenate([coverages.cells[j] for j in {i, *near}])
        limit = point_limit(memory, file.record_size)
        parts = cut_into_pieces(coverages.cells[i], nearby, core, buffer, limit)
        pieces = []
        for number, extents in enumerate(parts, 1):
            name = file.name if len(parts) == 1 else f"{file.name}~part{number}"
            neighbours = [
                j for j in near if (j != i or len(parts) > 1) and coverages.in_buffer(j, extents, buffer)
            ]
            products = run.chain.product_outputs(name, run.record, has_core=extents.core is not None)
            copies = tuple(files[j].copy for j in neighbours)
            earlier = frozenset(files[j].copy for j in neighbours if j < i)
            pieces.append(Piece(name, extents, copies, products, earlier))
        signature = digest(
            run.chain.signature,
            sorted((files[j].entry, files[j].original) for j in {i, *near}),
            file.entry,
            [run.record.name_of(path) for path in file.outputs.values()],
            [run.record.name_of(path) for path in run.chain.product_outputs(file.name, run.record).values()],
            (core, overlap(run.survey, core.grown(buffer + 1))) if core else None,
            run.units,
        )
        works.append(TileWork(file, tuple(pieces), signature))
    return run, works


class _Coverages:
    """Finds the files that have points in a rectangle."""

    def __init__(self, cells: list[Array]) -> None:
        self.cells = cells
        nowhere = Bounds(np.inf, np.inf, -np.inf, -np.inf)
        self._boxes = np.array([(0, 0, *(extent(own) or nowhere)) for own in cells], CELLS)

    def reaching(self, box: Bounds) -> list[int]:
        candidates = np.flatnonzero(touching(self._boxes, box)).tolist()
        return [i for i in candidates if touching(self.cells[i], box).any()]

    def in_buffer(self, i: int, extents: Extents, buffer: float) -> bool:
        return extents.region is not None and bool(
            touching(self.cells[i], extents.region.grown(buffer)).any()
        )


def _in_rows(boxes: dict[int, Bounds], count: int, survey: Bounds) -> list[int]:
    """Order the tiles in rows across the survey's shorter side: a few rows are unpacked at a time."""
    along = int(survey.north - survey.south >= survey.east - survey.west)
    centres = {i: ((box.west + box.east) / 2, (box.south + box.north) / 2) for i, box in boxes.items()}
    step = max(float(np.median([box[along + 2] - box[along] for box in boxes.values()] or [1])), 1.0)
    rows = {i: ((centre[along] - survey[along]) // step, centre[1 - along]) for i, centre in centres.items()}
    return sorted(range(count), key=lambda i: rows.get(i, (-1.0, 0.0)))


def _median(cells: Array, side: str) -> float:
    order = np.argsort(cells[side])
    totals = np.cumsum(cells["count"][order])
    return float(cells[side][order[np.searchsorted(totals, totals[-1] / 2)]]) if len(cells) else 0.0
