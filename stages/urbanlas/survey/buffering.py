"""Loading a tile: its own points, and the buffer points from its neighbours."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.crs import Crs, Units
from urbanlas.core.dimensions import BUFFER_RING, REPEATED
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile
from urbanlas.core.source import JoinedSource
from urbanlas.core.stage import Stage, Summary
from urbanlas.core.threads import thread_stream
from urbanlas.formats.las.fields import RecordLayout
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.source import LasSource, Records, held
from urbanlas.io.readers_las import stored_scene
from urbanlas.kernels.patches import EVERYWHERE
from urbanlas.pipeline.parse import Step
from urbanlas.pipeline.plan import Node, Plan
from urbanlas.survey.chain import buffers
from urbanlas.survey.repeats import repeated_points
from urbanlas.survey.unpacked import Unpacked
from urbanlas.survey.work import Input, Piece, Run

NUMBER = "_Number"
"""In a piece of a large file, each point's place in that file."""

_RINGS = 250
_WORTH_TRIMMING = 0.05


class TrimBuffer(Stage):
    """Drops the buffer points that lie further out than the remaining stages need."""

    name = "survey.trim"

    ring: int

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        masks = (scene.get(BUFFER_RING) <= self.ring for scene in scenes)
        return [
            scene.select(near) if np.count_nonzero(near) < (1 - _WORTH_TRIMMING) * len(scene) else scene
            for scene, near in zip(scenes, masks, strict=True)
        ], []


def with_trimming(plan: Plan) -> Plan:
    """Return the plan with a `TrimBuffer` wherever the required buffer narrows."""
    needed = buffers(plan)
    result: Plan = []
    moved: dict[int, int] = {}
    for position, node in enumerate(plan):
        inputs = tuple(moved[source] for source in node.inputs)
        narrower = any(needed[position] < needed[source] for source in node.inputs)
        if narrower and not node.step.type.startswith("writers."):
            trim = TrimBuffer(ring=int(_rings(np.array(needed[position]), needed[0])))
            result.append(Node(Step(TrimBuffer.name, {}, node.step.origin, node.step.number), trim, inputs))
            inputs = (len(result) - 1,)
        moved[position] = len(result)
        result.append(replace(node, inputs=inputs))
    return result


def load_piece(run: Run, file: Input, piece: Piece, header: LasHeader) -> Scene:
    """Return a piece's scene, its own points first and in the file's order. A buffer repeats no point."""
    own, extents, buffer = Unpacked(file.copy), piece.extents, run.chain.buffer
    if extents.within == EVERYWHERE:
        records, numbers = held(own.layout, (batch for _, batch in own.batches()), own.count), None
    else:
        records, numbers = _gathered(own, _own_points(own, extents.within, run.units))
    sources = [LasSource(header, own.layout, records, numbers is None and file.is_copy_of(header))]
    rings = [np.zeros(len(records), np.uint8)]
    scene = stored_scene(sources[0])
    scene.crs = run.crs or Crs()
    scene.latitude, scene.scale = run.latitude, run.scale
    scene.tile = Tile(piece.name, extents.core or extents.region or Bounds(0.0, 0.0, 0.0, 0.0), run.survey)

    paths = [file.copy]
    for path in piece.neighbours:
        assert extents.region is not None
        neighbour = Unpacked(path)
        taken = extents.within if path == file.copy else None
        found, ring = _gathered(
            neighbour, _buffer_points(neighbour, extents.region, buffer, taken, run.units)
        )
        if len(found):
            sources.append(LasSource(header, neighbour.layout, found))
            rings.append(ring)
            paths.append(path)
    if len(sources) > 1:
        kept, repeated = [np.ones(len(source), bool) for source in sources], np.zeros(len(records), bool)
        pairs = repeated_points(sources, run.units) if len(set(paths)) > 1 else {}
        for (one, other), rows in pairs.items():
            if other < one and paths[one] != paths[other]:
                kept[one][rows] = False
            if one == 0 and paths[other] in piece.earlier:
                repeated[rows] = True
        scene.source = JoinedSource(
            [part if mask.all() else part.select(mask) for part, mask in zip(sources, kept, strict=True)]
        )
        scene[BUFFER_RING] = np.concatenate(rings)[np.concatenate(kept)]
        if repeated.any():
            scene[REPEATED] = np.pad(repeated, (0, len(scene) - len(repeated)))
    if numbers is not None:
        scene[NUMBER] = np.pad(numbers, (0, len(scene) - len(numbers)))
    return scene


def _gathered(file: Unpacked, batches: Iterator[tuple[Array, Array]]) -> tuple[Records, Array]:
    """Return batches of a file's records end to end, and so too the value that each record comes with."""
    values: list[Array] = [np.empty(0, np.uint8)]

    def records() -> Iterator[Array]:
        for batch, own in batches:
            values.append(own)
            yield batch

    return held(file.layout, records(), file.count), np.concatenate(values)


def _own_points(file: Unpacked, within: Bounds, units: Units) -> Iterator[tuple[Array, Array]]:
    """Yield the records in a rectangle, in the file's order, and their numbers in it."""

    def own(batch: tuple[Array, Array]) -> tuple[Array, Array]:
        records, places = batch
        chosen = np.flatnonzero(_inside(*_places(records, file.layout, units), within))
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        return np.take(records, chosen, axis=0), places[chosen].astype(np.min_scalar_type(file.count))

    return thread_stream(own, file.near(within, units))


def _buffer_points(
    file: Unpacked, region: Bounds, buffer: float, taken: Bounds | None, units: Units
) -> Iterator[tuple[Array, Array]]:
    """Yield the records within `buffer` of `region` but not in `taken`, and the ring that each lies in."""

    def around(records: Array) -> tuple[Array, Array]:
        x, y = _places(records, file.layout, units)
        distance = np.maximum(
            np.maximum(region.west - x, x - region.east), np.maximum(region.south - y, y - region.north)
        )
        wanted = distance <= buffer
        if taken:
            wanted &= ~_inside(x, y, taken)
        return np.compress(wanted, records, axis=0), _rings(distance[wanted], buffer)

    return thread_stream(around, (records for records, _ in file.near(region.grown(buffer), units, taken)))


def _rings(distance: Floats, buffer: float) -> Array:
    """Return `BUFFER_RING`, which grows from 1 with the distance, so that trimming needs no X or Y."""
    return np.asarray(1 + np.ceil(np.maximum(distance, 0) * (_RINGS / (buffer or 1))), np.uint8)


def _places(records: Array, layout: RecordLayout, units: Units) -> tuple[Floats, Floats]:
    return layout.fields["X"].decode(records) * units.x, layout.fields["Y"].decode(records) * units.y


def _inside(x: Floats, y: Floats, box: Bounds) -> Bools:
    return (x >= box.west) & (x < box.east) & (y >= box.south) & (y < box.north)
