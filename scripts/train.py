"""Rebuild the shipped models: `python scripts/train.py [STEP ...]`, in about 70 minutes on 2 cores.

It needs PyTorch (`pip install -e ".[train]"`) and the real scenes in `../shared/data`. Simulated surveys, and
the models of the folds that leave real sites out for scoring, are kept in `.training/`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scoring import run_parts
from training import ground, landcover, noise
from training.corpus import (
    CACHE,
    CREDIT,
    FAULTY,
    ORNATE,
    SIMULATED,
    WITHOUT,
    Copy,
    in_processes,
    model_path,
    real_copies,
    seeds_of,
    simulated_copies,
)
from training.rasters import Rasters
from urbanlas.core.models import load_model, save_model
from urbanlas.ground import model as ground_model
from urbanlas.ground.hypotheses import EVIDENCE
from urbanlas.kernels.unet import UNet
from urbanlas.landcover import model as landcover_model
from urbanlas.landcover import overview
from urbanlas.noise import density

_TOWNS = ("suburb", "hillside_town", "old_town", "city", "industry")
_LOOK_ALIKE = ("old_town", "city", "industry", "sea_cliffs", "lake", "mountain")
"""Large buildings and rock are the hardest to tell apart, so there are more of both."""
NETWORK_SEEDS = [*range(594), *seeds_of(_LOOK_ALIKE, range(1200, 1800))]
TREE_SEEDS = [
    *range(594, 860),
    *seeds_of(_TOWNS, range(860, 1100)),
    *seeds_of(_LOOK_ALIKE, range(1800, 2060)),
]
"""The trees learn how far to trust a U-Net, so their simulated surveys are ones that it has not seen."""

_GROUND_SHAPE = len(EVIDENCE) + 1, len(ground_model.OUTPUTS)
_LANDCOVER_SHAPE = len(overview.CHANNELS) + 1, len(overview.OUTPUTS)


def noise_trees() -> None:
    """Fitting filters.noise."""
    _save(
        noise.fit(simulated_copies(NETWORK_SEEDS[:330], 1, FAULTY) + real_copies()), "noise", density.SHIPPED
    )
    density.shipped.cache_clear()


def ground_network() -> None:
    """Fitting the U-Net of filters.ground to simulated surveys."""
    scenes = in_processes(ground.network_rasters, simulated_copies(NETWORK_SEEDS, 0, 1))
    network = _fit(
        _GROUND_SHAPE, ground.WIDTHS, scenes, _by_area(scenes), ground.loss, steps=6000, side=96, batch=8
    )
    save_network(network, "ground")


def ground_tuning() -> None:
    """Tuning that U-Net on real scenes as well, once for each fold."""
    copies = (
        simulated_copies(NETWORK_SEEDS, 0, 1) + real_copies() + simulated_copies(NETWORK_SEEDS[:330], FAULTY)
    )
    scenes = in_processes(ground.network_rasters, copies)
    for fold in range(len(WITHOUT)):
        weights, start = _with_real(fold, copies, _by_area(scenes), 0.35), _network("ground", _GROUND_SHAPE)
        settings = {"steps": 400, "side": 96, "batch": 8, "rate": 0.002}
        network = _fit(_GROUND_SHAPE, ground.WIDTHS, scenes, weights, ground.loss, start, **settings)
        save_network(network, f"ground-{fold}")


def ground_trees() -> None:
    """Fitting the trees of filters.ground."""
    networks = [_network(f"ground-{fold}", _GROUND_SHAPE) for fold in range(len(WITHOUT))]
    copies = _tree_copies() + simulated_copies(seeds_of(_TOWNS, TREE_SEEDS), ORNATE)
    _save(ground.fit_trees_on(networks, copies), "ground", ground_model.SHIPPED)


def landcover_network() -> None:
    """Fitting the U-Net of filters.landcover to simulated surveys."""
    scenes = in_processes(landcover.network_rasters, simulated_copies(NETWORK_SEEDS, 0, 1))
    fit = partial(_fit, _LANDCOVER_SHAPE, landcover.WIDTHS, scenes, _by_area(scenes), landcover.loss)
    save_network(fit(steps=4000, side=64, batch=14), "landcover")


def landcover_tuning() -> None:
    """Tuning that U-Net on real scenes as well, once for each fold."""
    copies = [Copy(SIMULATED, seed, seed % 2) for seed in NETWORK_SEEDS[:330]] + _reliable(real_copies())
    scenes = in_processes(landcover.network_rasters, copies)
    areas = _by_area(scenes) * [landcover.relevance(copy) for copy in copies]
    for fold in range(len(WITHOUT)):
        weights, start = _with_real(fold, copies, areas, 0.5), _network("landcover", _LANDCOVER_SHAPE)
        settings = {"steps": 300, "side": 64, "batch": 14, "rate": 0.002}
        network = _fit(_LANDCOVER_SHAPE, landcover.WIDTHS, scenes, weights, landcover.loss, start, **settings)
        save_network(network, f"landcover-{fold}")


def landcover_trees() -> None:
    """Fitting the trees of filters.landcover."""
    networks = [_network(f"landcover-{fold}", _LANDCOVER_SHAPE) for fold in range(len(WITHOUT))]
    _save(landcover.fit_trees_on(networks, _reliable(_tree_copies())), "landcover", landcover_model.SHIPPED)


def _reliable(copies: list[Copy]) -> list[Copy]:
    return [copy for copy in copies if copy.site not in landcover.UNRELIABLE]


def _with_real(fold: int, copies: list[Copy], weights: Any, share: float) -> Any:
    """Return `weights` without a fold's sites, and scaled so that real copies make up `share` of them."""
    real = np.array([copy.site != SIMULATED for copy in copies])
    weights = weights * [copy.site not in WITHOUT[fold] for copy in copies]
    return np.where(real, weights * share / weights[real].sum(), weights * (1 - share) / weights[~real].sum())


def _tree_copies() -> list[Copy]:
    return [Copy(SIMULATED, seed, (seed + seed // 33) % 3) for seed in TREE_SEEDS] + real_copies()


def save_network(network: UNet, name: str) -> None:
    """Keep a U-Net for the later steps."""
    save_model(CACHE / f"{name}.network", "network", 1, {}, network.arrays(""))


def _network(name: str, shape: tuple[int, int]) -> UNet:
    return UNet.from_arrays(load_model(CACHE / f"{name}.network", "network", 1).arrays, *shape, name, "")


def _by_area(scenes: Sequence[Rasters]) -> Any:
    return np.array([scene.inputs[..., 0].size for scene in scenes]) ** 0.4


def _fit(
    shape: tuple[int, int],
    widths: tuple[int, ...],
    scenes: Sequence[Rasters],
    weights: Any,
    loss: Callable[..., Any],
    start: UNet | None = None,
    **settings: Any,
) -> UNet:
    from training import networks  # Each worker process loads this file, and none needs PyTorch.

    return networks.fit_network(
        networks.Module(shape[0], widths, shape[1], start), scenes, weights, loss, **settings
    )


def _save(models: Sequence[Any], stage: str, shipped: Path) -> None:
    models[0].save(shipped, credit=CREDIT)
    for fold, model in enumerate(models[1:], 1):
        model.save(model_path(stage, fold))


if __name__ == "__main__":
    run_parts(
        noise_trees,
        ground_network,
        ground_tuning,
        ground_trees,
        landcover_network,
        landcover_tuning,
        landcover_trees,
    )
