"""Rebuild the shipped models: `python scripts/train.py [STEP ...]`, in about 2½ hours on 2 cores.

It needs the real scenes in `../shared/data`, and for the ground PyTorch (`pip install -e ".[train]"`). Most
time goes to the two steps `..._network`. Their results are in `training/fitted/`, so the others run alone.
Simulated surveys are kept in `.training/`: delete it when the simulator changes. Scores vary between runs.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scoring import run_parts
from training import ground, landcover, noise, water
from training.clouds import stored_cloud
from training.corpus import (
    CACHE,
    CREDIT,
    CROWDED,
    FAULTY,
    FITTED,
    ORNATE,
    SIMULATED,
    WITHOUT,
    Copy,
    density_of,
    in_processes,
    model_path,
    real_copies,
    seeds_of,
    simulated_copies,
)
from training.rasters import Rasters
from training.rounds import fit_rounds
from training.sparse_networks import fit_sparse, untrained
from urbanlas.core.models import load_model, save_model
from urbanlas.ground import model as ground_model
from urbanlas.ground.hypotheses import EVIDENCE
from urbanlas.kernels.unet import UNet
from urbanlas.landcover import model as landcover_model
from urbanlas.landcover import pyramid
from urbanlas.noise import density
from urbanlas.simulation.landscapes import is_even
from urbanlas.structures import decks
from urbanlas.water import detection

_TOWNS = ("suburb", "hillside_town", "old_town", "city", "industry")
_LOOK_ALIKE = ("old_town", "city", "industry", "sea_cliffs", "lake", "mountain")
"""Large buildings and rock are the hardest to tell apart, so there are more of both."""
_EVEN = [
    seed
    for seed in seeds_of(
        (*_TOWNS, "harbour", "cliffs", "mesas", "terraces", "embankments"), range(3000, 7000)
    )
    if is_even(seed)
]
"""Without enough land that is as even as a roof, the models take any true plane for one."""
NETWORK_SEEDS = [*range(594), *seeds_of(_LOOK_ALIKE, range(1200, 1800)), *_EVEN[:150]]
TREE_SEEDS = [
    *range(594, 860),
    *seeds_of(_TOWNS, range(860, 1100)),
    *seeds_of(_LOOK_ALIKE, range(1800, 2060)),
    *_EVEN[150:210],
]
"""The trees learn how far to trust a U-Net, so their simulated surveys are ones that it has not seen."""

_GROUND_SHAPE = len(EVIDENCE) + 1, len(ground_model.OUTPUTS)


def noise_trees() -> None:
    """Fitting filters.noise."""
    copies = simulated_copies(range(330), 1, FAULTY) + real_copies()
    _save(noise.fit(copies), "noise", density.SHIPPED)
    density.shipped.cache_clear()


def ground_network() -> None:
    """Fitting the U-Net of filters.ground to simulated surveys."""
    scenes = in_processes(ground.network_rasters, _ground_copies())
    fit = partial(_fit, _GROUND_SHAPE, ground.WIDTHS, scenes, _by_area(scenes), ground.loss)
    _save_network(fit(steps=10_000, side=96, batch=8), FITTED / "ground.network")


def ground_tuning() -> None:
    """Tuning that U-Net on real scenes as well, once for each fold."""
    copies, start = _ground_copies() + real_copies(), _network(FITTED / "ground.network", _GROUND_SHAPE)
    scenes = in_processes(ground.network_rasters, copies)
    for fold in range(len(WITHOUT)):
        weights = _with_real(WITHOUT[fold], copies, _by_area(scenes), 0.3)
        settings = {"steps": 250, "side": 96, "batch": 8, "rate": 0.001}
        tuned = _fit(_GROUND_SHAPE, ground.WIDTHS, scenes, weights, ground.loss, start, **settings)
        _save_network(_blended(start, tuned, 0.35), CACHE / f"ground-{fold}.network")


def ground_trees() -> None:
    """Fitting the trees of filters.ground."""
    networks = [_network(CACHE / f"ground-{fold}.network", _GROUND_SHAPE) for fold in range(len(WITHOUT))]
    _save(ground.fit_trees_on(networks, _tree_copies()), "ground", ground_model.SHIPPED)


def landcover_network() -> None:
    """Fitting the sparse U-Net of filters.landcover, without the sites that any fold leaves out."""
    network = untrained([len(level) for level in pyramid.FEATURES], landcover.WIDTHS, landcover.DEPTHS)
    batches = _landcover_batches({site for sites in WITHOUT for site in sites}, 0.04)
    network = fit_sparse(network, batches, steps=13_500, parts=2, rate=0.007)
    landcover_model.Model([], [], network).save(FITTED / "landcover.network")


def landcover_tuning() -> None:
    """Tuning that network on the other real scenes as well, once for each fold."""
    start, models = landcover_model.Model.load(FITTED / "landcover.network"), []
    for sites in WITHOUT:
        tuned = fit_sparse(start.network, _landcover_batches(sites, 0.6), steps=1250, parts=2, rate=0.002)
        models.append(start._replace(network=tuned))
    _save(models, "landcover", landcover_model.SHIPPED)


def water_trees() -> None:
    """Fitting filters.water."""
    _save(
        fit_rounds(detection.KIND, water.water_example, water.copies(), WITHOUT), "water", detection.SHIPPED
    )


def bridge_trees() -> None:
    """Fitting filters.bridges."""
    _save(
        fit_rounds(decks.KIND, water.bridge_example, water.copies(small=1600), WITHOUT),
        "bridges",
        decks.SHIPPED,
    )


def _ground_copies() -> list[Copy]:
    ornate = simulated_copies(seeds_of(_TOWNS, NETWORK_SEEDS)[::2], ORNATE)
    return simulated_copies(NETWORK_SEEDS, 0, 1) + simulated_copies(range(330), FAULTY) + ornate


def _blended(start: UNet, tuned: UNet, share: float) -> UNet:
    """Go only a `share` of the way to the tuned weights. All the way, a few real scenes set the habits."""
    weights, biases = (
        {name: (1 - share) * old[name] + share * new[name] for name in old}
        for old, new in ((start.weights, tuned.weights), (start.biases, tuned.biases))
    )
    return UNet(weights, biases)


def _landcover_batches(without: Collection[str], share: float) -> Any:
    """Return batches in which real scenes, but for the sites `without`, make up this `share`."""
    seeds = [*range(860), *_EVEN[:70]]
    dense = [seed for seed in seeds_of(_TOWNS, range(7000, 9000)) if density_of(seed) > 7]
    copies = [Copy(SIMULATED, seed, (1, 1, FAULTY, 1, ORNATE)[seed % 5]) for seed in seeds]
    copies += simulated_copies([*seeds, *dense, *range(CROWDED, CROWDED + 220)], 0) + real_copies()
    weights = np.array([landcover.relevance(copy) for copy in copies])
    weights = _with_real({*without, *landcover.UNRELIABLE}, copies, weights, share)
    return landcover.batches(in_processes(stored_cloud, copies), weights)


def _with_real(without: Collection[str], copies: list[Copy], weights: Any, share: float) -> Any:
    """Return `weights` without some sites, and scaled so that real copies make up `share` of them."""
    real = np.array([copy.site != SIMULATED for copy in copies])
    weights = weights * [copy.site not in without for copy in copies]
    return np.where(real, weights * share / weights[real].sum(), weights * (1 - share) / weights[~real].sum())


def _tree_copies() -> list[Copy]:
    return [Copy(SIMULATED, seed, (seed + seed // 33) % 4) for seed in TREE_SEEDS] + real_copies()


def _save_network(network: UNet, path: Path) -> None:
    save_model(path, "network", 1, {}, network.arrays(""))


def _network(path: Path, shape: tuple[int, int]) -> UNet:
    return UNet.from_arrays(load_model(path, "network", 1).arrays, *shape, str(path), "")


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
        model.save(model_path(stage, fold), credit=CREDIT)


if __name__ == "__main__":
    run_parts(
        noise_trees,
        ground_network,
        ground_tuning,
        ground_trees,
        landcover_network,
        landcover_tuning,
        water_trees,
        bridge_trees,
    )
