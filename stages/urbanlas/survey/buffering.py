"""A tile's scene: its own points, and those that it borrows from around it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.crs import Crs, Units
from urbanlas.core.dimensions import BORROWED
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile
from urbanlas.core.source import JoinedSource
from urbanlas.core.stage import Stage, Summary
from urbanlas.formats.las.fields import Layout
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.source import LasSource
from urbanlas.io.readers_las import stored_scene
from urbanlas.kernels.patches import EVERYWHERE
from urbanlas.pipeline.parse import Step
from urbanlas.pipeline.plan import Node, Plan
from urbanlas.survey.chain import margins
from urbanlas.survey.unpacked import Unpacked
from urbanlas.survey.work import Input, Piece, Run

NUMBER = "_Number"
"""In a piece of a large file, each point's place in that file."""

_RINGS = 250
_WORTH_SHEDDING = 0.05


class Shed(Stage):
    """Drops the borrowed points that lie further out than the rest of the pipeline looks."""

    name = "survey.shed"

    ring: int

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        masks = (scene.get(BORROWED) <= self.ring for scene in scenes)
        return [
            scene.select(near) if np.count_nonzero(near) < (1 - _WORTH_SHEDDING) * len(scene) else scene
            for scene, near in zip(scenes, masks, strict=True)
        ], []


def shedding(plan: Plan) -> Plan:
    """Return the plan with a `Shed` wherever the margin narrows: most of it serves the first stages only."""
    needed = margins(plan)
    result: Plan = []
    moved: dict[int, int] = {}
    for position, node in enumerate(plan):
        inputs = tuple(moved[source] for source in node.inputs)
        narrower = any(needed[position] < needed[source] for source in node.inputs)
        if narrower and not node.step.type.startswith("writers."):
            shed = Shed(ring=int(_rings(np.array(needed[position]), needed[0])))
            result.append(Node(Step(Shed.name, {}, node.step.origin, node.step.number), shed, inputs))
            inputs = (len(result) - 1,)
        moved[position] = len(result)
        result.append(replace(node, inputs=inputs))
    return result


def load_piece(run: Run, file: Input, piece: Piece, header: LasHeader) -> Scene:
    """Return a piece's scene, its own points first and in the file's order."""
    own, share, margin = Unpacked(file.copy), piece.share, run.chain.buffer
    if share.within == EVERYWHERE:
        records, numbers = own.whole(), None
    else:
        records, numbers = _own_points(own, share.within, run.units)
    sources, rings = [LasSource(header, own.layout, records)], [np.zeros(len(records), np.uint8)]
    scene = stored_scene(sources[0])
    scene.crs = run.crs or Crs()
    scene.latitude = run.latitude
    scene.tile = Tile(piece.name, share.ground or share.region or Bounds(0.0, 0.0, 0.0, 0.0), run.survey)

    for path in piece.lenders:
        assert share.region is not None
        lender = Unpacked(path)
        taken = share.within if path == file.copy else None
        if found := list(_borrowed_points(lender, share.region, margin, taken, run.units)):
            sources.append(LasSource(header, lender.layout, np.concatenate([part for part, _ in found])))
            rings += [ring for _, ring in found]
    if len(sources) > 1:
        scene.source = JoinedSource(sources)
        scene[BORROWED] = np.concatenate(rings)
    if numbers is not None:
        scene[NUMBER] = np.pad(numbers, (0, len(scene) - len(numbers)))
    return scene


def _own_points(file: Unpacked, within: Bounds, units: Units) -> tuple[Array, Array]:
    parts: list[Array] = [np.empty((0, file.layout.size), np.uint8)]
    numbers: list[Array] = [np.empty(0, np.int64)]
    for records, places in file.near(within, units):
        chosen = np.flatnonzero(_inside(*_places(records, file.layout, units), within))
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        parts.append(np.take(records, chosen, axis=0))
        numbers.append(places[chosen])
    return np.concatenate(parts), np.concatenate(numbers).astype(np.min_scalar_type(file.count))


def _borrowed_points(
    file: Unpacked, region: Bounds, margin: float, taken: Bounds | None, units: Units
) -> Iterator[tuple[Array, Array]]:
    """Yield the records within `margin` of `region` but not in `taken`, and the ring that each lies in."""
    for records, _ in file.near(region.grown(margin), units):
        x, y = _places(records, file.layout, units)
        distance = np.maximum(
            np.maximum(region.west - x, x - region.east), np.maximum(region.south - y, y - region.north)
        )
        wanted = distance <= margin
        if taken:
            wanted &= ~_inside(x, y, taken)
        yield np.compress(wanted, records, axis=0), _rings(distance[wanted], margin)


def _rings(distance: Floats, margin: float) -> Array:
    """Return `BORROWED`, which grows from 1 with the distance, so that a `Shed` needs no X or Y."""
    return np.asarray(1 + np.ceil(np.maximum(distance, 0) * (_RINGS / (margin or 1))), np.uint8)


def _places(records: Array, layout: Layout, units: Units) -> tuple[Floats, Floats]:
    return layout.fields["X"].decode(records) * units.x, layout.fields["Y"].decode(records) * units.y


def _inside(x: Floats, y: Floats, box: Bounds) -> Bools:
    return (x >= box.west) & (x < box.east) & (y >= box.south) & (y < box.north)
