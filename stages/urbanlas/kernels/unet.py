"""A small U-Net (Ronneberger and others, 2015) on rasters, applied without a deep-learning library.

Activations are zero wherever a block of `COVER` cells a side holds no data, so the edge of an array and a gap
within one look alike. The sums are exact. So a cell's result does not depend on how far the raster reaches
beyond its receptive field, nor on the number of threads.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Self

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel
from urbanlas.kernels import fixed_point
from urbanlas.kernels.fixed_point import MOST, ROWS, accumulate, finish, from_byte, start_sums
from urbanlas.kernels.fixed_point import UNIT as UNIT
from urbanlas.kernels.fixed_point import ZERO as ZERO
from urbanlas.kernels.jit import kernel

COVER = 8
ALIGNMENT = 16
"""Rasters start and end on multiples of this many cells, so that all tiles pool the same cells."""

_RUN = 64
_GROUP = 4
_SIDE, _HALO = 1024, 96


def aligned_grid(bounds: Bounds) -> Grid:
    """Return a grid of 1 m cells over `bounds` that a U-Net can take."""
    blocks = Grid.covering(bounds, 1.0)
    north, west = blocks.first_row % ALIGNMENT, blocks.first_column % ALIGNMENT
    # One more row and column, since a point on the south or east edge belongs to the next cell.
    rows, columns = (
        -(-size // ALIGNMENT) * ALIGNMENT for size in (blocks.rows + north + 1, blocks.columns + west + 1)
    )
    return Grid(1.0, blocks.first_row - north, blocks.first_column - west, rows, columns)


def covered(occupied: Bools) -> Bools:
    """Return the cells whose block of `COVER` cells a side has an occupied one."""
    rows, columns = occupied.shape
    blocks = occupied.reshape(rows // COVER, COVER, columns).any(axis=1).reshape(rows // COVER, -1, COVER)
    return blocks.any(axis=2).repeat(COVER, 0).repeat(COVER, 1)


def layer_shapes(inputs: int, widths: tuple[int, ...], outputs: int) -> dict[str, tuple[int, int, int]]:
    """Return each layer's output channels, input channels and kernel size. Level `k` has cells of `2**k`."""
    shapes = {}
    for level, width in enumerate(widths):
        shapes[f"enter{level}"] = (width, widths[level - 1], 3) if level else (width, inputs, 1)
        shapes[f"down{level}"] = width, width, 3
        if level:
            shapes[f"narrow{level}"] = widths[level - 1], width, 1
            shapes[f"up{level - 1}"] = widths[level - 1], widths[level - 1], 3
    return shapes | {"head": (outputs, widths[0], 1)}


@dataclass(frozen=True)
class UNet:
    """Fitted weights and biases, under the names of `layer_shapes`. Channels come in multiples of four."""

    weights: Mapping[str, Floats]
    biases: Mapping[str, Floats]
    gain: int = 1
    """Activations are held so many times as large, up to 16: they are finer, and saturate sooner."""

    def arrays(self, prefix: str) -> dict[str, Array]:
        """Return the arrays for `core.models.save_model`, in half precision."""
        return {
            f"{prefix}{name}.{part}": values.astype(np.float16)
            for part, layers in (("weights", self.weights), ("biases", self.biases))
            for name, values in layers.items()
        }

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Array], inputs: int, outputs: int, origin: str, prefix: str
    ) -> Self:
        """Return the network in `arrays`, if it is sound for these channels. `origin` names the file."""
        entries = [arrays.get(f"{prefix}enter{level}.biases") for level in range(ALIGNMENT.bit_length())]
        widths = tuple(entry.size for entry in entries if entry is not None) or (0,)
        weights, biases = {}, {}
        for name, (made, taken, size) in layer_shapes(inputs, widths, outputs).items():
            weight, bias = (
                arrays.get(f"{prefix}{name}.{part}", np.zeros(())) for part in ("weights", "biases")
            )
            fits = (weight.shape, bias.shape) == ((made, taken, size, size), (made,)) and 0 < made <= 512
            if not (fits and made % _GROUP == 0 and fixed_point.holds(weight) and fixed_point.holds(bias)):
                raise UrbanlasError(f"{origin}: the model's network is damaged. Train it again.")
            weights[name], biases[name] = weight.astype(np.float32), bias.astype(np.float32)
        return cls(weights, biases)

    def logits(self, channels: Ints, occupied: Bools) -> Floats:
        """Return the outputs at the `occupied` cells, in reading order, a row an output.

        `channels` is bytes of the shape (inputs, rows, columns), on an `aligned_grid`.
        """
        numbers = (np.cumsum(occupied, dtype=np.int32) - 1).reshape(occupied.shape)
        found = np.empty((len(self.biases["head"]), numbers[-1, -1] + 1), np.float32)
        mask = covered(occupied)
        for (top, bottom), (left, right) in product(*map(_stretches, occupied.shape)):
            own = np.s_[top:bottom, left:right]
            if occupied[own].any():
                north, west = max(top - _HALO, 0), max(left - _HALO, 0)
                seen = np.s_[north : bottom + _HALO, west : right + _HALO]
                wanted = np.zeros_like(mask[seen])
                wanted[top - north : bottom - north, left - west : right - west] = occupied[own]
                outputs = self._forward(channels[:, seen[0], seen[1]], mask[seen], np.pad(wanted, 1))
                found[:, numbers[own][occupied[own]]] = outputs.T
        found *= np.float32(1 / (fixed_point.ONE * self.gain))
        return found

    @cached_property
    def _fixed(self) -> dict[str, tuple[Ints, Ints]]:
        """Each layer's weights and biases. A row of its kernel is one tap, since those cells are adjacent."""
        fixed = {}
        for name, weights in self.weights.items():
            made, taken, size, _ = weights.shape
            taps = np.zeros((size, size, taken + taken % 2, made), np.float32)
            taps[:, :, :taken] = weights.transpose(2, 3, 1, 0)
            fixed[name] = (
                fixed_point.of_weights(taps.reshape(size, -1, made)),
                fixed_point.of_weights(self.biases[name] * self.gain),
            )
        return fixed

    def _forward(self, channels: Ints, mask: Bools, wanted: Bools) -> Ints:
        """Return the outputs at the `wanted` cells. Rasters here have channels last and a frame of zeros."""
        masks = [np.pad(mask, 1)]
        skips: list[Ints] = []
        planes: Ints = np.zeros((*masks[0].shape, len(channels) + len(channels) % 2), np.int16)
        channels = channels.astype(np.uint8, copy=False)
        in_parallel(_load, len(mask), channels, self.gain, masks[0], planes, least=64)
        levels = sum(name.startswith("enter") for name in self.weights)
        for level in range(levels):
            if level:
                rows, columns = (size // 2 - 1 for size in masks[-1].shape)
                masks.append(np.pad(masks[-1][1:-1, 1:-1].reshape(rows, 2, columns, 2).any(axis=(1, 3)), 1))
                planes = np.zeros((*masks[-1].shape, planes.shape[2]), np.int16)
                in_parallel(_pool, rows, skips[-1], planes, least=64)
            planes = self._layer(f"enter{level}", planes, masks[level])
            planes = self._layer(f"down{level}", planes, masks[level])
            skips.append(planes)
        skips.pop()
        for level in range(levels - 1, 0, -1):
            coarse, planes = self._layer(f"narrow{level}", planes, masks[level]), skips.pop()
            in_parallel(_add_enlarged, len(planes), coarse, masks[level - 1], planes, least=64)
            planes = self._layer(f"up{level - 1}", planes, masks[level - 1] if level > 1 else wanted)
        planes = self._layer("head", planes, wanted, fixed_point.LEAST)
        return planes.reshape(wanted.size, -1).compress(wanted.reshape(-1), axis=0)

    def _layer(self, name: str, planes: Ints, mask: Bools, floor: int = 0) -> Ints:
        result = np.zeros((*mask.shape, len(self.biases[name])), np.int16)
        flat = planes.reshape(mask.size, -1), mask.reshape(-1), result.reshape(mask.size, -1)
        in_parallel(_convolve, mask.size, *self._fixed[name], floor, mask.shape[1], *flat, least=2048)
        return result


def softmax(logits: Floats) -> Floats:
    """Return probabilities from logits that have a row a class."""
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)


def _stretches(size: int) -> list[tuple[int, int]]:
    """Cut a raster's side into nearly equal parts of at most `_SIDE` cells."""
    parts, blocks = -(-size // _SIDE), size // ALIGNMENT
    return list(pairwise([*(blocks * part // parts * ALIGNMENT for part in range(parts)), size]))


@kernel
def _load(start: int, stop: int, channels: Ints, gain: int, mask: Bools, planes: Ints) -> None:
    for row in range(start, stop):
        for column in range(channels.shape[2]):
            if mask[row + 1, column + 1]:
                for channel in range(len(channels)):
                    planes[row + 1, column + 1, channel] = from_byte(channels[channel, row, column], gain)


@kernel
def _pool(start: int, stop: int, fine: Ints, coarse: Ints) -> None:
    for row in range(start + 1, stop + 1):
        for column in range(1, coarse.shape[1] - 1):
            r, c = 2 * row, 2 * column
            for k in range(coarse.shape[2]):
                north = max(fine[r - 1, c - 1, k], fine[r - 1, c, k])
                coarse[row, column, k] = max(north, fine[r, c - 1, k], fine[r, c, k])


@kernel
def _add_enlarged(start: int, stop: int, coarse: Ints, mask: Bools, planes: Ints) -> None:
    for row in range(start, stop):
        for column in range(planes.shape[1]):
            if mask[row, column]:
                for k in range(planes.shape[2]):
                    total = planes[row, column, k] + coarse[(row + 1) >> 1, (column + 1) >> 1, k]
                    planes[row, column, k] = min(total, MOST)


@kernel
def _convolve(
    start: int,
    stop: int,
    weights: Ints,
    biases: Ints,
    floor: int,
    width: int,
    planes: Ints,
    mask: Bools,
    result: Ints,
) -> None:
    """Convolve the cells in `mask`, a run at a time, so that the weights stay in the cache."""
    cells, pairs = np.empty(_RUN, np.int64), np.empty((1, _RUN + ROWS, 2), np.int64)
    sums, reach, count = np.empty((_RUN, len(biases)), np.int32), len(weights) // 2, 0
    for cell in range(start, stop):
        cells[count] = cell
        count += mask[cell]
        if count == _RUN or cell == stop - 1:
            start_sums(biases, planes[:0], 0, count, sums)
            for row in range(len(weights)):
                for k in range(count):
                    corner = cells[k] + (row - reach) * width - reach
                    pairs[0, k, 0], pairs[0, k, 1] = k * len(biases), corner * planes.shape[1]
                accumulate(weights, row, planes, pairs, 0, count, sums)
            for k in range(count):
                finish(sums, k, floor, result, cells[k])
            count = 0
