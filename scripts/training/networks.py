"""Fitting a U-Net with PyTorch, which only training needs."""

import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.rasters import Rasters
from urbanlas.core.arrays import Array, Floats
from urbanlas.kernels.unet import COVER, UNIT, ZERO, UNet, layer_shapes

Loss = Callable[[Tensor, Tensor], Tensor]
"""From the logits and the targets of some cells, a row a cell, to each cell's loss."""


class Module(nn.Module):
    """The twin of `urbanlas.kernels.unet.UNet`, with random weights or those of `start`."""

    def __init__(self, inputs: int, widths: tuple[int, ...], outputs: int, start: UNet | None = None) -> None:
        super().__init__()
        torch.manual_seed(0)
        self.levels = len(widths)
        shapes = layer_shapes(inputs, widths, outputs)
        self.layers = nn.ModuleDict(
            {
                name: nn.Conv2d(taken, made, size, padding=size // 2)
                for name, (made, taken, size) in shapes.items()
            }
        )
        for name, layer in self.layers.items():
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
            nn.init.zeros_(layer.bias)
            layer.weight.data *= 0.2 if name == "head" else 0.6 if name.startswith("narrow") else 1
            if start is not None:
                layer.weight.data.copy_(torch.from_numpy(start.weights[name]))
                layer.bias.data.copy_(torch.from_numpy(start.biases[name]))

    def forward(self, planes: Tensor, occupied: Tensor) -> Tensor:
        """Return the logits of the occupied cells, a row each."""
        masks = [
            functional.interpolate(
                functional.max_pool2d(occupied[:, None].float(), COVER), scale_factor=COVER
            )
        ]
        skips = []

        def layer(name: str, planes: Tensor, level: int) -> Tensor:
            return self.layers[name](planes).mul_(masks[level]).relu_()

        for level in range(self.levels):
            if level:
                planes = functional.max_pool2d(planes, 2)
                masks.append(functional.max_pool2d(masks[-1], 2))
            planes = layer(f"down{level}", layer(f"enter{level}", planes, level), level)
            skips.append(planes)
        for level in range(self.levels - 1, 0, -1):
            coarse = functional.interpolate(layer(f"narrow{level}", planes, level), scale_factor=2)
            planes = layer(
                f"up{level - 1}", torch.addcmul(skips[level - 1], coarse, masks[level - 1]), level - 1
            )
        head = self.layers["head"]
        cells = planes.permute(0, 2, 3, 1).flatten(0, 2).index_select(0, occupied.flatten().nonzero()[:, 0])
        return functional.linear(cells, head.weight.flatten(1), head.bias)

    def exported(self) -> UNet:
        """Return the network as urbanlas runs it, rounded as it is stored."""

        def rounded(values: Tensor) -> Floats:
            return np.ascontiguousarray(values.detach().half().float().numpy())

        return UNet(
            {name: rounded(layer.weight) for name, layer in self.layers.items()},
            {name: rounded(layer.bias) for name, layer in self.layers.items()},
        )


class Optimiser:
    """Orthogonalised momentum steps (Muon; Jordan and others, 2024) for convolutions, Adam's for the rest.

    They need several times fewer passes than Adam's alone.
    """

    def __init__(self, module: Module) -> None:
        self._module = module
        self._matrices = [layer.weight for name, layer in module.layers.items() if name != "head"]
        self._momenta = [torch.zeros_like(matrix) for matrix in self._matrices]
        others = [p for p in module.parameters() if all(p is not matrix for matrix in self._matrices)]
        self._adam = torch.optim.Adam(others)

    def step(self, loss: Tensor, rate: float) -> None:
        """Take one step down the gradient of `loss`."""
        self._module.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self._module.parameters(), 2.0)
        self._adam.param_groups[0]["lr"] = rate / 3
        self._adam.step()
        with torch.no_grad():
            for matrix, momentum in zip(self._matrices, self._momenta, strict=True):
                momentum.lerp_(matrix.grad, 0.07)
                update = _orthogonal(matrix.grad.lerp(momentum, 0.93).flatten(1)).view(matrix.shape)
                matrix.mul_(1 - 0.03 * rate).sub_(update, alpha=rate)


def fit_network(
    module: Module,
    scenes: Sequence[Rasters],
    weights: Floats,
    loss: Loss,
    *,
    steps: int,
    side: int,
    batch: int,
    rate: float = 0.007,
) -> UNet:
    """Fit to random crops of `side` cells, turned and mirrored, from scenes drawn by their `weights`.

    The rate falls linearly to nothing.
    """
    random, started, recent = np.random.default_rng(0), time.monotonic(), []
    torch.set_flush_denormal(True)
    module.to(memory_format=torch.channels_last)
    optimiser = Optimiser(module)
    for step in range(steps):
        crops = [
            _crop(scenes[k], side, random)
            for k in random.choice(len(scenes), batch, p=weights / weights.sum())
        ]
        inputs, targets = (torch.from_numpy(np.stack(part)) for part in zip(*crops, strict=True))
        occupied = inputs[..., 0] > ZERO
        logits = module(inputs.float().sub_(ZERO).div_(UNIT).permute(0, 3, 1, 2), occupied)
        # A sparse scene has few occupied cells, and must not count for that much less.
        counts = occupied.sum((1, 2))
        each = torch.repeat_interleave((counts + 200.0) ** -0.7, counts)
        mean = (loss(logits, targets[occupied].long()) * each).sum() / each.sum()
        optimiser.step(mean, rate * min((step + 1) / 50, 1 - step / steps))
        recent.append(mean.item())
        if len(recent) == 250:
            print(
                f"step {step + 1} of {steps}: loss {np.mean(recent):.4f}, {time.monotonic() - started:.0f} s",
                flush=True,
            )
            recent = []
    return module.exported()


def _orthogonal(matrix: Tensor) -> Tensor:
    """Bring a matrix's singular values near 1 by Newton-Schulz iterations."""
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def _crop(scene: Rasters, side: int, random: np.random.Generator) -> tuple[Array, Array]:
    corner = [
        int(random.integers(min(size - side, 0), max(size - side, 0) + 1)) for size in scene.inputs.shape[:2]
    ]
    source = tuple(slice(max(start, 0), start + side) for start in corner)
    flips, swap = tuple(slice(None, None, random.choice([-1, 1])) for _ in corner), random.random() < 0.5
    crops = []
    for raster, empty in zip(scene, (ZERO, 0), strict=True):
        crop, part = np.full((side, side, raster.shape[2]), empty, np.uint8), raster[source]
        top, left = (max(-start, 0) for start in corner)
        crop[top : top + part.shape[0], left : left + part.shape[1]] = part
        crops.append(crop[flips].swapaxes(0, 1) if swap else crop[flips])
    return crops[0], crops[1]
