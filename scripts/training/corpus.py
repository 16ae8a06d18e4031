"""The labelled surveys that the models learn from: simulated ones, and real ones under open licences."""

import os
import zlib
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

import real_data
from training.faults import with_faults
from training.labelled import NOT_BUILDING, UNKNOWN, Labelled
from training.variation import varied
from urbanlas.core import classes
from urbanlas.core.threads import thread_count
from urbanlas.kernels.tin import Tin
from urbanlas.simulation.landscapes import BACK_STREETS, KINDS, LOWLANDS, simulate

CACHE = Path(__file__).resolve().parents[2] / ".training"
FITTED = Path(__file__).with_name("fitted")
"""The models of the folds, and the U-Nets before tuning. With them, scoring needs no training."""
CREDIT = (
    "Fitted to simulated surveys and to open data with their producers' classes: LiDAR HD (IGN France), "
    "AHN3 and AHN4 (Actueel Hoogtebestand Nederland), LiDAR-PNOA (IGN Spain, scne.es), the Coromandel "
    "survey (Regional Software Holdings Limited and Toitū Te Whenua LINZ) and NEON."
)

SIMULATED = "simulated"
FAULTY, ORNATE = 2, 3
"""Variant 0 of a simulated survey is whole and 1 is thinned or cut. These have faults, and rough roofs."""
MIX = (
    *(kind for kind in KINDS if kind not in LOWLANDS),
    *(
        "suburb",
        "suburb",
        "city",
        "city",
        "hillside_town",
        "old_town",
        "industry",
        "steep_forest",
        "embankments",
    ),
)
"""The kinds of landscape, with the towns that most surveys are of drawn more often."""
CROWDED = 100_000
"""From this seed on, the landscape is `BACK_STREETS`, and the survey is not sparse."""
REAL = {
    "fr_montpellier": 12,
    "fr_overhang": 6,
    "fr_rural_rgbnir": 2,
    "fr_corse_coast": 8,
    "fr_sparse_0292": 12,
    "fr_sparse_0299_bridge": 8,
    "nl_delft": 10,
    "nl_ahn3_water_bridge": 3,
    "nl_ahn4_corridor_12AN2": 3,
    "amsterdam_ahn3_2386_9702": 3,
    "amsterdam_ahn4_2496_9727": 4,
    "es_sevilla_catedral": 6,
    "nz_coromandel": 10,
    **{f"neon_teak_0{plot}": 2 for plot in (52, 57, 59, 61, 62)},
    **{f"idtrees_mlbs_{plot}": 1 for plot in (1, 11, 14, 16, 19, 23, 28, 34, 40, 46)},
    **{f"idtrees_osbs_{plot}": 1 for plot in (1, 12, 23, 36, 39)},
}
"""How many varied copies of each real scene are learnt from. None is in `real_data.HELD_OUT`."""
WITHOUT = (
    (),
    ("fr_montpellier", "fr_corse_coast", "nl_ahn3_water_bridge", "es_sevilla_catedral"),
    ("fr_overhang", "fr_sparse_0292", "fr_sparse_0299_bridge", "nl_ahn4_corridor_12AN2"),
    ("nl_delft", "amsterdam_ahn3_2386_9702", "amsterdam_ahn4_2496_9727", "nz_coromandel"),
)
"""The sites that each fold's models leave out. Fold 0 is shipped; the others are for scoring."""

Item = TypeVar("Item")
Result = TypeVar("Result")


class Copy(NamedTuple):
    """Names one varied copy of a survey: of a real scene, or of the simulated one with this `seed`."""

    site: str
    seed: int
    variant: int

    def random(self) -> Generator:
        """Return this copy's own random numbers."""
        return np.random.default_rng([zlib.crc32(self.site.encode()), self.seed, self.variant])

    def points(self) -> Labelled:
        """Return its points."""
        if self.site == SIMULATED and self.variant == FAULTY:
            return with_faults(varied(simulated(self.seed), self.random(), thinned=False), self.random())
        if self.site == SIMULATED:
            return varied(
                simulated(self.seed), self.random(), thinned=self.variant > 0, ornate=self.variant == ORNATE
            )
        return varied(
            real(self.site), self.random(), thinned=self.variant % 3 > 0, relief=self.variant % 2 > 0
        )


def fold_of(site: str) -> int:
    """Return the fold whose models may score a site."""
    return next((fold for fold, sites in enumerate(WITHOUT) if site in sites), 0)


def model_path(stage: str, fold: int) -> Path:
    """Return where a stage's model of a fold that is not shipped is kept."""
    return FITTED / f"{stage}-{fold}.model"


def kind_of(seed: int) -> str:
    """Return the kind of landscape of a simulated survey."""
    return BACK_STREETS if seed >= CROWDED else MIX[seed % len(MIX)]


def seeds_of(kinds: Collection[str], seeds: Iterable[int]) -> list[int]:
    """Return those of the `seeds` that give these kinds of landscape."""
    return [seed for seed in seeds if kind_of(seed) in kinds]


def simulated_copies(seeds: Iterable[int], *variants: int) -> list[Copy]:
    """Return copies of the simulated surveys with these seeds."""
    return [Copy(SIMULATED, seed, variant) for seed in seeds for variant in variants]


def real_copies() -> list[Copy]:
    """Return the copies of all real scenes."""
    return [Copy(site, 0, variant) for site, count in REAL.items() for variant in range(count)]


def in_processes(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `work(item)` for each item, worked out on all cores."""
    with ProcessPoolExecutor(thread_count(), get_context("spawn"), _use_one_thread) as pool:
        return list(pool.map(work, items, chunksize=6))


def _use_one_thread() -> None:
    os.environ["URBANLAS_THREADS"] = "1"


def density_of(seed: int) -> float:
    """Return the pulses/m² of a simulated survey."""
    least = 2 if seed >= CROWDED else 0.15
    return float(np.exp(np.random.default_rng(seed).uniform(np.log(least), np.log(40))))


@lru_cache(2)
def simulated(seed: int) -> Labelled:
    """Return a simulated survey of any kind and density. It is kept on disk."""
    path = CACHE / "simulated" / f"{seed}.npz"
    if not path.exists():
        density = density_of(seed)
        size = float(np.clip(np.sqrt(200_000 / density), 100, 260)) * (0.8 if seed >= CROWDED else 1)
        survey = simulate(kind_of(seed), seed, density, size)
        x, y, z = survey.scene.xyz()
        returns = (survey.scene.get(name) for name in ("ReturnNumber", "NumberOfReturns"))
        columns = x - np.median(x), y - np.median(y), z, *returns, survey.classes, z - survey.terrain(x, y)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(
            path.with_suffix(".part.npz"),
            *(v.astype(np.float32) if v.dtype.kind == "f" else v for v in columns),
        )
        path.with_suffix(".part.npz").replace(path)
    with np.load(path) as stored:
        return Labelled(*(v.astype(float) if v.dtype.kind == "f" else v for v in stored.values()))


@lru_cache(2)
def real(site: str) -> Labelled:
    """Return a real scene, with its producer's classes brought to ours."""
    scene, reference = real_data.load(site)
    x, y, z = scene.xyz()
    on_earth = np.isin(reference, (classes.GROUND, classes.WATER))
    heights = z - Tin(x[on_earth], y[on_earth], z[on_earth]).at(x, y)
    labels = reference.copy()
    labels[reference == 26] = classes.BRIDGE_DECK
    labels[reference == 64] = classes.UNCLASSIFIED  # Masts, pylons and wires.
    labels[np.isin(reference, (65, 66, 67))] = UNKNOWN
    if site.startswith(("nl_", "amsterdam")):  # Trees are in class 1.
        labels[reference == classes.UNCLASSIFIED] = NOT_BUILDING
    if site.startswith(("neon", "idtrees", "es_")):  # Class 1 is whatever the software left over.
        labels[reference == classes.UNCLASSIFIED] = UNKNOWN
    # Producers differ on where the ground ends, and some label only its lowest points.
    labels[
        np.isin(reference, (1, 3))
        & (heights < (0.4 if site.startswith(("es_", "nz_", "neon", "idtrees")) else 0.05))
    ] = UNKNOWN
    return Labelled(
        x - np.median(x),
        y - np.median(y),
        z,
        scene["ReturnNumber"],
        scene["NumberOfReturns"],
        labels,
        heights,
    )
