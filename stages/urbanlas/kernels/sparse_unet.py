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
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.lattice import NEIGHBOURS, Lattice
from urbanlas.kernels.sparse_convolution import (
    CHANNELS,
    TILE,
    Links,
    aligned,
    aligned_copy,
    convolve,
    transform,
)
from urbanlas.kernels.unet import UNIT, ZERO

CHILDREN = 16
"""The taps that link a voxel of level 1 to its children. At the levels above there are eight."""

Relation = Literal["same", "neighbours", "children", "parent"]
_BATCH = 2048
_STRIP = 10_000
_STEPS, _LARGEST = ".steps", 1000


@dataclass(frozen=True)
class Level:
    """The voxels of one size, in rows from north to south.

    Levels 0 and 1 have the same rows. Above them, a row spans two of the level below.
    """

    features: Ints
    """Bytes, a row a voxel. A byte `b` stands for `(b - ZERO) / UNIT`."""
    row_starts: Ints
    lattice: Lattice | None = None
    children: Links | None = None
    """The links to the level below. Level 0 has none, and no lattice."""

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
        return own.children._replace(starts=own.children.starts[start : stop + 1])
    each = np.arange(stop - start + 1, dtype=np.int32)
    if relation == "parent":
        return Links(each, *(values[part] for values in levels[level + 1].parents))
    return Links(each, each[:-1] + start, np.zeros(stop - start, np.uint8))


def as_inputs(features: Ints) -> Floats:
    """Return bytes as the numbers that they stand for."""
    inputs = np.empty(features.shape, np.float32)
    in_parallel(_decode, features.size, features.reshape(-1), inputs.reshape(-1), least=200_000)
    return inputs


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
            or not all((np.abs(values) < _LARGEST).all() for values in (*stored.values(), *steps.values()))
        ):
            raise UrbanlasError(f"{origin}: the model's network is damaged. Train it again.")
        return cls(
            depths, {name: aligned_copy(values * steps.get(name, 1)) for name, values in stored.items()}
        )

    def apply(
        self,
        layer: NetworkLayer,
        levels: Sequence[Level],
        known: Mapping[str, tuple[int, Floats]],
        start: int,
        out: Floats,
    ) -> None:
        """Fill `out` with a layer's outputs from the voxel `start`.

        `known` has each layer that it reads as the first voxel, and a row for each voxel from there.
        """

        step = min(max(len(out) // 8, TILE), _BATCH)
        # Repeated, since NumPy is slow to broadcast so short a row.
        biases = np.tile(self.weights[f"{layer.name}.bias"], (step, 1))

        def batch(begin: int) -> None:
            def rows(name: str) -> Floats:
                first, values = known[name]
                return values[start + begin - first :][: len(sums)]

            sums = out[begin : begin + step]
            np.add(biases[: len(sums)], rows(layer.kept) if layer.kept else 0, out=sums)
            for source, relation in layer.terms:
                weights, (first, inputs) = self.weights[f"{layer.name}.{relation}"], known[source]
                if relation == "same":
                    transform(weights[0], rows(source), sums)
                else:
                    part = slice(start + begin, start + begin + len(sums))
                    convolve(links_of(levels, layer.level, relation, part), weights, inputs, first, sums)
            if layer.name != "head":
                _rectify(sums.reshape(-1))

        thread_map(batch, range(0, len(out), step))

    def logits(self, levels: Sequence[Level]) -> Iterator[tuple[int, Floats]]:
        """Yield the outputs for level 0 by strip: its first voxel, and a row for each voxel from there."""
        level_of = {f"features{k}": k for k in range(len(levels))} | {v.name: v.level for v in self.layers}
        terms = {layer.name: layer for layer in self.layers}
        known = {name: (0, np.empty((0, 0), np.float32)) for name in level_of}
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
                    known[name] = keep, as_inputs(levels[level_of[name]].features[keep:stop])
                    continue
                values = aligned((stop - keep, len(self.weights[f"{name}.bias"])))
                if keep < start:
                    values[: start - keep] = old[keep - first :]
                known[name] = keep, values
                del old
                self.apply(terms[name], levels, known, start, values[start - keep :])
            yield known["head"]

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


@kernel
def _decode(start: int, stop: int, features: Ints, inputs: Floats) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        inputs[i] = (np.float32(features[i]) - np.float32(ZERO)) * np.float32(1 / UNIT)


@kernel
def _rectify(sums: Floats) -> None:
    for i in range(len(sums)):
        sums[i] = max(sums[i], np.float32(0))


@kernel
def _reverse(children: Links, parents: Ints, taps: Ints) -> None:
    starts, sources, own = children
    for parent in range(len(starts) - 1):
        for link in range(np.uint32(starts[parent]), np.uint32(starts[parent + 1])):
            parents[np.uint32(sources[link])], taps[np.uint32(sources[link])] = parent, own[link]
