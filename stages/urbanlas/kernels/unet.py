"""A small U-Net (Ronneberger and others, 2015) on rasters, applied without a deep-learning library.

Activations are zero wherever a block of `COVER` cells a side holds no data, so the edge of an array and a gap
within one look alike. Each cell is summed in one fixed order. So a cell's result does not depend on how far
the raster reaches beyond its receptive field, nor on the number of threads.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import fused_kernel, kernel

COVER = 8
ALIGNMENT = 16
"""Rasters start and end on multiples of this many cells, so that all tiles pool the same cells."""
ZERO, UNIT = 128, 48
"""An input byte `b` stands for `(b - ZERO) / UNIT`."""

_RUN, _VECTOR, _GAP = 512, 8, 32
_GROUP = 4
_SIDE, _HALO = 768, 96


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
            if not (fits and made % _GROUP == 0 and np.isfinite(weight).all() and np.isfinite(bias).all()):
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
        for top in range(0, occupied.shape[0], _SIDE):
            for left in range(0, occupied.shape[1], _SIDE):
                own = np.s_[top : top + _SIDE, left : left + _SIDE]
                rows, columns = np.nonzero(occupied[own])
                if len(rows):
                    north, west = max(top - _HALO, 0), max(left - _HALO, 0)
                    seen = np.s_[north : top + _SIDE + _HALO, west : left + _SIDE + _HALO]
                    planes = self._forward(channels[:, seen[0], seen[1]], mask[seen])
                    places = (rows + top - north + 1) * planes.shape[2] + columns + left - west + 1
                    found[:, numbers[own][rows, columns]] = planes.reshape(len(planes), -1).take(
                        places, axis=1
                    )
        return found

    def _forward(self, channels: Ints, mask: Bools) -> Floats:
        """Every raster here has a frame of one cell of zeros."""
        masks, skips = [np.pad(mask, 1).astype(np.float32)], []
        planes = np.zeros((len(channels), *masks[0].shape), np.float32)
        in_parallel(_load, len(mask), channels.astype(np.uint8, copy=False), masks[0], planes, least=64)
        levels = sum(name.startswith("enter") for name in self.weights)
        for level in range(levels):
            if level:
                planes = _pooled(planes)
                masks.append(_pooled(masks[-1][None])[0])
            planes = self._layer(f"enter{level}", planes, masks[level])
            planes = self._layer(f"down{level}", planes, masks[level])
            skips.append(planes)
        skips.pop()
        for level in range(levels - 1, 0, -1):
            coarse, planes = self._layer(f"narrow{level}", planes, masks[level]), skips.pop()
            in_parallel(_add_enlarged, len(planes), coarse, masks[level - 1], planes)
            planes = self._layer(f"up{level - 1}", planes, masks[level - 1])
        return self._layer("head", planes, masks[0], -np.inf)

    def _layer(self, name: str, planes: Floats, mask: Floats, floor: float = 0.0) -> Floats:
        weights, width = self.weights[name], mask.shape[1]
        result = np.zeros((len(weights), *mask.shape), np.float32)
        runs = -(-(mask.size - 2 * width - 2) // _RUN)
        flat = planes.reshape(len(planes), -1), mask.reshape(-1), result.reshape(len(weights), -1)
        taps = weights.reshape(*weights.shape[:2], -1)
        in_parallel(_convolve, runs, taps, self.biases[name], np.float32(floor), width, *flat, least=4)
        return result


def softmax(logits: Floats) -> Floats:
    """Return probabilities from logits that have a row a class."""
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)


def _pooled(planes: Floats) -> Floats:
    rows = np.maximum(planes[:, 1:-1:2], planes[:, 2:-1:2])
    pooled = np.zeros((len(planes), rows.shape[1] + 2, planes.shape[2] // 2 + 1), np.float32)
    np.maximum(rows[..., 1:-1:2], rows[..., 2:-1:2], out=pooled[:, 1:-1, 1:-1])
    return pooled


@kernel
def _load(start: int, stop: int, channels: Ints, mask: Floats, planes: Floats) -> None:
    for row in range(start, stop):
        first, end = 0, 0
        for column in range(mask.shape[1]):  # With `np.flatnonzero`, loading the kernel would import BLAS.
            if mask[row + 1, column]:
                first, end = first if end else column, column + 1
        for channel in range(len(channels)):
            for column in range(first, end):
                value = np.float32(channels[channel, row, column - 1]) - np.float32(ZERO)
                planes[channel, row + 1, column] = value * np.float32(1 / UNIT)


@kernel
def _add_enlarged(start: int, stop: int, coarse: Floats, mask: Floats, planes: Floats) -> None:
    for channel in range(start, stop):
        for row in range(1, planes.shape[1] - 1):
            for column in range(1, planes.shape[2] - 1):
                planes[channel, row, column] += (
                    coarse[channel, (row + 1) >> 1, (column + 1) >> 1] * mask[row, column]
                )


@fused_kernel
def _convolve(
    start: int,
    stop: int,
    taps: Floats,
    biases: Floats,
    floor: float,
    width: int,
    planes: Floats,
    mask: Floats,
    result: Floats,
) -> None:
    """Convolve runs of cells, four output channels at a time, so that each input is read once for four."""
    sums = np.empty(_GROUP * _RUN, np.float32)
    first, end, count = width + 1 + start * _RUN, min(width + 1 + stop * _RUN, len(mask) - width - 1), 0
    while True:
        first, count = _next_run(mask, first + count, end)
        if not count:
            break
        inside = mask[first : first + count]
        for made in range(0, len(taps), _GROUP):
            for k in range(_GROUP):
                sums[k * _RUN : (k + 1) * _RUN] = biases[made + k]
            for taken in range(len(planes)):
                if taps.shape[2] == 1:
                    line = planes[taken, first : first + count]
                    for k in range(_GROUP):
                        weight, part = taps[made + k, taken, 0], sums[k * _RUN : (k + 1) * _RUN]
                        for i in range(count):
                            part[i] += weight * line[i]
                    continue
                north, level, south = (
                    planes[taken, first - width - 1 :],
                    planes[taken, first - 1 :],
                    planes[taken, first + width - 1 :],
                )
                a, b = _nine(taps, made, taken), _nine(taps, made + 1, taken)
                c, d = _nine(taps, made + 2, taken), _nine(taps, made + 3, taken)
                for i in range(count):
                    cells = (
                        north[i], north[i + 1], north[i + 2],
                        level[i], level[i + 1], level[i + 2],
                        south[i], south[i + 1], south[i + 2],
                    )  # fmt: skip
                    sums[i] = _dot(sums[i], a, cells)
                    sums[i + _RUN] = _dot(sums[i + _RUN], b, cells)
                    sums[i + 2 * _RUN] = _dot(sums[i + 2 * _RUN], c, cells)
                    sums[i + 3 * _RUN] = _dot(sums[i + 3 * _RUN], d, cells)
            for k in range(_GROUP):
                line, part = result[made + k, first : first + count], sums[k * _RUN : (k + 1) * _RUN]
                for i in range(count):
                    line[i] = max(part[i], floor) * inside[i]


@fused_kernel
def _next_run(mask: Floats, first: int, end: int) -> tuple[int, int]:
    """Return the start and length of the next cells to convolve. Those outside the mask stay 0."""
    while first < end and not mask[first]:
        first += 1
    last = first
    for cell in range(first, min(first + _RUN, end)):
        if mask[cell]:
            last = cell
        elif cell - last > _GAP:
            break
    return first, min(((last - first) // _VECTOR + 1) * _VECTOR, end - first)


@fused_kernel
def _nine(taps: Floats, made: int, taken: int) -> tuple[float, ...]:
    row = taps[made, taken]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8]


@fused_kernel
def _dot(total: float, w: tuple[float, ...], v: tuple[float, ...]) -> float:
    total = total + w[0] * v[0] + w[1] * v[1] + w[2] * v[2] + w[3] * v[3] + w[4] * v[4]
    return total + w[5] * v[5] + w[6] * v[6] + w[7] * v[7] + w[8] * v[8]
