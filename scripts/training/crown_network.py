"""Fitting the crown network with PyTorch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.crown_examples import NO_TREE, TREE, UNLABELLED, Example
from training.networks import Module, Optimiser
from urbanlas.kernels.unet import UNIT, ZERO, UNet
from urbanlas.trees.centres import INPUT_CHANNELS, OUTPUT_CHANNELS, OUTPUTS, STEP

WIDTHS = (24, 40, 56)
_BATCH = 8


def fit_crowns(
    groups: Sequence[Sequence[Example]], shares: Sequence[float], steps: int, rate: float, start: UNet | None
) -> UNet:
    """Fit to examples drawn from the groups by their `shares`."""
    random, module = np.random.default_rng(0), Module(INPUT_CHANNELS, WIDTHS, OUTPUT_CHANNELS, start)
    torch.set_flush_denormal(True)
    torch.set_num_threads(1)
    module.to(memory_format=torch.channels_last)
    if start is None:
        module.layers["head"].bias.data[:4] = -2  # Few cells are near a centre.
    optimiser = Optimiser(module)
    for step in range(steps):
        drawn = random.choice(len(groups), _BATCH, p=np.divide(shares, sum(shares)))
        inputs, judged, targets = _batch([groups[k][random.integers(len(groups[k]))] for k in drawn], random)
        with torch.autocast("cpu", torch.bfloat16):
            outputs = module(inputs, judged)
        # A few trees in the open must not count for much less than a closed stand.
        counts = judged.sum((1, 2))
        each = torch.repeat_interleave((counts + 300.0) ** -0.7, counts)
        loss = _loss(outputs.float().view(-1, len(OUTPUTS), 4), targets).sum(1) @ each / 200
        optimiser.step(loss, rate * min((step + 1) / 30, 1 - step / steps))
    return module.exported()


def _batch(examples: list[Example], random: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
    """Return the inputs, the judged cells, and the targets of those cells' quarters, mirrored at random."""
    rasters = [torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True)]
    for axis, way in ((-2, 1), (-1, 2)):
        if random.random() < 0.5:
            rasters = [raster.flip(axis) for raster in rasters]
            rasters[-1][:, way] *= -1
    if random.random() < 0.5:
        rasters = [raster.transpose(-1, -2) for raster in rasters]
        rasters[-1] = rasters[-1][:, [0, 2, 1, 3, 4]]
    fine, coarse, judged, targets = rasters
    inputs = torch.cat([functional.pixel_unshuffle(fine, 2), coarse], 1).float().sub_(ZERO).div_(UNIT)
    quarters = functional.pixel_unshuffle(targets, 2).permute(0, 2, 3, 1)[judged].float()
    return inputs.contiguous(memory_format=torch.channels_last), judged, quarters.view(-1, len(OUTPUTS), 4)


def _loss(outputs: Tensor, targets: Tensor) -> Tensor:
    def entropy(logits: Tensor, truth: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(logits, truth, reduction="none")

    heat, south, east, radius, shows = targets.unbind(1)
    is_tree = (shows == TREE).float()
    miss = ((STEP * outputs[:, 1] - south) ** 2 + (STEP * outputs[:, 2] - east) ** 2 + 0.02).sqrt()
    shape = miss / (radius + 0.5) + 0.7 * (outputs[:, 3] - (radius / STEP).log()).abs()
    centre = entropy(outputs[:, 0], heat) * torch.where(shows == UNLABELLED, 2.0, 4.0)
    tree = 0.5 * entropy(outputs[:, 4], is_tree) * ((shows == TREE) | (shows == NO_TREE))
    return (centre + shape * is_tree) * (2 / radius.clamp(min=1.5)) ** 0.7 + tree
