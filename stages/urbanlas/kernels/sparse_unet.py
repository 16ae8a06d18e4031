"""A U-Net on a pyramid of sparse voxels (Graham and others, 2018), applied without a deep-learning library.

It moves over the voxels from north to south, and keeps of each layer only the rows that another still needs.
So its memory follows the width of a scene, and nothing is computed twice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.threads import in_parallel, thread_count, thread_map
from urbanlas.kernels import fixed_point
from urbanlas.kernels.fixed_point import from_byte
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.lattice import NEIGHBOURS, Lattice
from urbanlas.kernels.sparse_convolution import TILE, Links, convolve

CHANNELS = 32
"""A layer's channels come in multiples of this."""
CHILDREN = 16
"""The taps that link a voxel of level 1 to its children. At the levels above there are eight."""

Relation = Literal["same", "neighbours", "children", "parent"]
_BATCH = 8192
_STRIP = 30_000
_STEPS = ".steps"
_NOTHING = np.empty((0, 0), np.int16)
_NO_WEIGHTS = np.empty((0, 0, 0, 0), np.int16)
_NO_LINKS = Links(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.uint8))


@dataclass(frozen=True)
class Level:
    """The voxels of one size, in rows from north to south.

    Levels 0 and 1 have the same rows. Above them, a row spans two of the level below.
    """

    features: Ints
    """Bytes, a row a voxel, as `fixed_point.from_byte` takes them."""
    row_starts: Ints
    lattice: Lattice | None = None
    children: Links | None = None
    """The links to the level below. Level 0 has none, and no lattice. The children of level 1 are in the
    order of their parents, so its `sources` are left empty."""

    @cached_property
    def parents(self) -> tuple[Ints, Ints]:
        """The parent of each of the `children`, and the tap between them."""
        assert self.children
        parents, taps = np.empty_like(self.children.sources), np.empty_like(self.children.taps)
        _reverse(self.children, parents, taps)
        return parents, taps


class NetworkLayer(NamedTuple):
    """A bias, plus a convolution of each of `terms`, plus the layer `kept` as it is, through a ReLU."""

    name: str
    level: int
    terms: tuple[tuple[str, Relation], ...]
    kept: str | None = None


def layers_of(depths: Sequence[int]) -> list[NetworkLayer]:
    """Return the layers, in order, with this many convolutions on the way down at each level from 1.

    The input of level `k` is named `features{k}`, and the last layer, which has no ReLU, `head`.
    """
    layers, skips = [], ["features0"]
    for level, depth in enumerate(depths, 1):
        layers.append(
            NetworkLayer(f"enter{level}", level, ((f"features{level}", "same"), (skips[-1], "children")))
        )
        for step in range(depth):
            before = layers[-1].name
            layers.append(NetworkLayer(f"down{level}.{step}", level, ((before, "neighbours"),), before))
        skips.append(layers[-1].name)
    for level in range(len(depths) - 1, 0, -1):
        layers.append(NetworkLayer(f"join{level}", level, ((layers[-1].name, "parent"),), skips[level]))
        layers.append(NetworkLayer(f"up{level}", level, ((f"join{level}", "neighbours"),), f"join{level}"))
    layers.append(NetworkLayer("join0", 0, (("features0", "same"), (layers[-1].name, "parent"))))
    return [*layers, NetworkLayer("head", 0, (("join0", "same"),))]


def weight_shapes(
    layers: Sequence[NetworkLayer], inputs: Sequence[int], widths: Sequence[int]
) -> dict[str, tuple[int, ...]]:
    """Return the shape of each bias, and the taps, input and output channels of each term's weights."""
    channels = {f"features{level}": count for level, count in enumerate(inputs)}
    shapes: dict[str, tuple[int, ...]] = {}
    for name, level, terms, _ in layers:
        channels[name] = widths[level]
        shapes[f"{name}.bias"] = (widths[level],)
        for source, relation in terms:
            finer = level - (relation == "children")
            taps = {"same": 1, "neighbours": NEIGHBOURS}.get(relation, CHILDREN if finer == 0 else 8)
            shapes[f"{name}.{relation}"] = taps, channels[source], widths[level]
    return shapes


def links_of(levels: Sequence[Level], level: int, relation: Relation, part: slice = slice(None)) -> Links:
    """Return the links from a `part` of the voxels of a level to their inputs."""
    own = levels[level]
    start, stop, _ = part.indices(len(own.features))
    if relation == "neighbours" and own.lattice:
        return own.lattice.neighbours(start, stop)
    if relation == "children" and own.children:
        starts, sources, taps = own.children
        if level > 1:
            return Links(starts[start : stop + 1], sources, taps)
        first, end = starts[start], starts[stop]
        return Links(starts[start : stop + 1] - first, np.arange(first, end, dtype=np.int32), taps[first:end])
    each = np.arange(stop - start + 1, dtype=np.int32)
    if relation == "parent" and level == 0 and (children := levels[1].children):
        low, high = children.starts.searchsorted(np.array([start, stop], np.int32), "right")
        counts = np.diff(children.starts[low:high], prepend=start, append=stop)
        return Links(each, np.arange(low - 1, high, dtype=np.int32).repeat(counts), children.taps[part])
    if relation == "parent":
        return Links(each, *(values[part] for values in levels[level + 1].parents))
    return Links(each, each[:-1] + start, np.zeros(stop - start, np.uint8))


@dataclass(frozen=True)
class SparseUNet:
    """Fitted `weights`, under the names of `weight_shapes`."""

    depths: tuple[int, ...]
    weights: Mapping[str, Floats]

    @cached_property
    def layers(self) -> list[NetworkLayer]:
        """The layers, each after those that it reads."""
        return layers_of(self.depths)

    def arrays(self, prefix: str) -> dict[str, Array]:
        """Return the arrays for `core.models.save_model`: weights as bytes, and a step for each channel."""
        arrays: dict[str, Array] = {}
        for name, values in self.weights.items():
            if values.ndim > 1:
                steps = arrays[f"{prefix}{name}{_STEPS}"] = np.abs(values).max(axis=(0, 1)) / 127 + 1e-20
                values = np.rint(values / steps).astype(np.int8)
            arrays[prefix + name] = values
        return arrays

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Array], inputs: Sequence[int], origin: str, prefix: str
    ) -> Self:
        """Return the network in `arrays`, if it is sound for so many `inputs` at each level."""
        stored = {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}
        steps = {
            name.removesuffix(_STEPS): stored.pop(name) for name in list(stored) if name.endswith(_STEPS)
        }
        levels = range(1, len(inputs))
        depths = tuple(sum(f"down{level}.{step}.bias" in stored for step in range(8)) for level in levels)
        widths = [
            np.size(stored.get(f"{name}.bias", ())) for name in ("head", *(f"enter{k}" for k in levels))
        ]
        shapes = weight_shapes(layers_of(depths), inputs, widths)
        if (
            shapes != {name: values.shape for name, values in stored.items()}
            or not all(0 < width <= 512 and width % CHANNELS == 0 for width in widths)
            or {name: v.shape for name, v in steps.items()} != {n: s[2:] for n, s in shapes.items() if s[2:]}
            or not all(fixed_point.holds(values * steps.get(name, 1.0)) for name, values in stored.items())
        ):
            raise UrbanlasError(f"{origin}: the model's network is damaged. Train it again.")
        return cls(depths, {name: values * steps.get(name, 1) for name, values in stored.items()})

    def logits(self, levels: Sequence[Level], count: int) -> Iterator[tuple[int, Floats]]:
        """Yield the first `count` outputs for level 0 by strip: its first voxel, and a row for each."""
        level_of = {f"features{k}": k for k in range(len(levels))} | {v.name: v.level for v in self.layers}
        terms = {layer.name: layer for layer in self.layers}
        used = {name: v[..., :count] if name.startswith("head") else v for name, v in self.weights.items()}
        fixed = {name: fixed_point.of_weights(values) for name, values in used.items()}
        known: dict[str, tuple[int, Ints]] = dict.fromkeys(level_of, (0, _NOTHING))
        done = dict.fromkeys(level_of, 0)
        rows = levels[1].row_starts

        def voxel(name: str, row: int) -> int:
            starts = levels[level_of[name]].row_starts
            return int(starts[min(max(row // _height(level_of[name]), 0), len(starts) - 1)])

        while done["head"] < len(rows) - 1:
            target = int(np.searchsorted(rows, rows[done["head"]] + _STRIP))
            for name, (north, south) in self._spans(level_of, done, min(target, len(rows) - 1)).items():
                (first, old), start, stop = known[name], voxel(name, done[name]), voxel(name, south)
                keep, done[name] = min(voxel(name, north), start), south
                if name not in terms:
                    known[name] = keep, _as_inputs(levels[level_of[name]].features[keep:stop])
                    continue
                values = fixed_point.aligned((stop - keep, len(used[f"{name}.bias"])), np.int16)
                if keep < start:
                    values[: start - keep] = old[keep - first :]
                known[name] = keep, values
                del old
                _apply(terms[name], fixed, levels, known, start, values[start - keep :])
            yield known["head"][0], fixed_point.to_floats(known["head"][1])

    def _spans(
        self, level_of: Mapping[str, int], done: Mapping[str, int], target: int
    ) -> dict[str, tuple[int, int]]:
        """Return the rows of level 1 that each layer must hold, for the head to go on to the row `target`."""
        spans = dict.fromkeys(level_of, (1 << 40, 0)) | {"head": (done["head"], target)}
        for name, level, terms, kept in reversed(self.layers):
            for source, relation in (*terms, (kept, "same")) if kept else terms:
                reach, height = _height(level) * (relation == "neighbours"), _height(level_of[source])
                north, south = done[name] - reach, -(-(spans[name][1] + reach) // height) * height
                spans[source] = min(spans[source][0], north), max(spans[source][1], south)
        return spans


def _height(level: int) -> int:
    """Return how many rows of level 1 a row of this level spans."""
    return 1 << max(level - 1, 0)


def _as_inputs(features: Ints) -> Ints:
    inputs = np.empty(features.shape, np.int16)
    in_parallel(_decode, features.size, features.reshape(-1), inputs.reshape(-1), least=200_000)
    return inputs


def _apply(
    layer: NetworkLayer,
    fixed: Mapping[str, Ints],
    levels: Sequence[Level],
    known: Mapping[str, tuple[int, Ints]],
    start: int,
    out: Ints,
) -> None:
    """Fill `out` with a layer's outputs from the voxel `start`.

    `known` has each layer that it reads as the first voxel, and a row for each voxel from there.
    """
    step = min(max(-(-len(out) // (2 * thread_count())), TILE), _BATCH)
    floor = fixed_point.LEAST if layer.name == "head" else 0

    def batch(begin: int) -> None:
        def rows(name: str) -> Ints:
            first, values = known[name]
            return values[start + begin - first :]

        part = out[begin : begin + step]
        own: tuple[Ints, Ints] = _NO_WEIGHTS, _NOTHING
        linked: tuple[Links, Ints, Ints, int] = _NO_LINKS, _NO_WEIGHTS, _NOTHING, 0
        for source, relation in layer.terms:
            weights, (first, inputs) = fixed[f"{layer.name}.{relation}"], known[source]
            if relation == "same":
                own = weights, rows(source)
            else:
                voxels = slice(start + begin, start + begin + len(part))
                linked = links_of(levels, layer.level, relation, voxels), weights, inputs, first
        kept = rows(layer.kept) if layer.kept else _NOTHING
        convolve(fixed[f"{layer.name}.bias"], kept, own[0], own[1], *linked, floor, part)

    thread_map(batch, range(0, len(out), step))


@kernel
def _decode(start: int, stop: int, features: Ints, inputs: Ints) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        inputs[i] = from_byte(features[i], 1)


@kernel
def _reverse(children: Links, parents: Ints, taps: Ints) -> None:
    starts, sources, own = children
    for parent in range(len(starts) - 1):
        for link in range(np.uint32(starts[parent]), np.uint32(starts[parent + 1])):
            parents[np.uint32(sources[link])], taps[np.uint32(sources[link])] = parent, own[link]
