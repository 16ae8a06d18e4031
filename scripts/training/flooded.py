"""Varied copies of the real scenes, for the models of water and bridges: cut, thinned, flattened and flooded.

Real land has textures that the simulator lacks, but the scenes hold little water. So some is put into them.
"""

from functools import lru_cache

import numpy as np
import shapely
from numpy.random import Generator
from scipy.ndimage import gaussian_filter, map_coordinates

import real_data
from scoring import run
from training.corpus import Copy
from training.watersides import DRY, FLOODED, UNSURVEYED, Waterside
from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import BRIDGE_DECK, GROUND, WATER
from urbanlas.core.scene import Scene
from urbanlas.kernels.tin import Tin

COPIES = {
    "fr_montpellier": 10,
    "fr_overhang": 3,
    "fr_rural_rgbnir": 20,
    "fr_corse_coast": 5,
    "fr_sparse_0292": 25,
    "fr_sparse_0299_bridge": 25,
    "nl_delft": 20,
    "nl_ahn3_water_bridge": 10,
    "nl_ahn4_corridor_12AN2": 30,
    "es_sevilla_catedral": 10,
    "nz_coromandel": 5,
}
"""None is in `real_data.HELD_OUT`."""
_WITH_WET_VOIDS = ("fr_corse_coast", "fr_sparse", "nl_")
_HALF = 150


@lru_cache(2)
def _filtered(site: str) -> tuple[Scene, Array]:
    scene, reference = real_data.load(site)
    run(scene, "filters.noise")
    run(scene, "filters.ground")
    return scene, np.where(reference == 26, np.uint8(BRIDGE_DECK), reference)


def real_waterside(copy: Copy, flood: bool) -> Waterside:
    """Return a square of a real scene, turned at random. If `flood`, its hollows may be under water."""
    (whole, classes), random = _filtered(copy.site), copy.random()
    x, y, _ = whole.xyz()
    middle, turn = random.integers(len(x)), np.exp(2j * np.pi * random.random())
    places = (x - x[middle] + 1j * (y - y[middle])) * turn
    density = len(x) / len(np.unique(x // 5 + 1j * (y // 5))) / 25
    kept = (np.maximum(np.abs(places.real), np.abs(places.imag)) < _HALF) & (
        random.random(len(x)) < max(min(1, 4 * 40 ** -random.random()), 1 / density)
    )
    scene, classes = Scene({name: whole[name][kept] for name in whole.names}), classes[kept]
    scene["X"], scene["Y"] = places.real[kept], places.imag[kept]
    unknown = copy.site.startswith(_WITH_WET_VOIDS)
    made = Waterside(scene, classes, np.full((2 * _HALF + 1,) * 2, DRY, np.uint8))
    if unknown:  # A void may be water, unless it lies outside a survey of land.
        hull = shapely.convex_hull(shapely.multipoints(np.column_stack(scene.xyz()[:2])[::20])).buffer(2)
        inside = shapely.contains_xy(hull, *np.mgrid[-_HALF : _HALF + 1, -_HALF : _HALF + 1])
        made.cover[inside | (np.mean(classes == WATER) > 0.01)] = UNSURVEYED
    if flood and random.random() < 0.6 and np.mean(classes == WATER) < 0.01:
        made = _flooded(made, random)
    if random.random() < 0.4:
        made.scene["Intensity"] = np.zeros(len(made.scene))
    return made


def _flooded(made: Waterside, random: Generator) -> Waterside:
    """Return a scene with less relief but the same texture, and perhaps with water in some of it."""
    scene, classes, cover = made
    x, y, z = scene.xyz()
    east, north = np.mgrid[-_HALF : _HALF + 1, -_HALF : _HALF + 1].astype(float)
    land = Tin(*scene.xyz(classes == GROUND)).at(east.ravel(), north.ravel()).reshape(east.shape)
    relief = gaussian_filter(land, random.uniform(4, 20)) * (1 - 0.01 * 30 ** random.random())
    inland = _field(random.uniform(5, 25), random) + random.uniform(0.3, 3)
    hollow = (inland - 0.5).clip(-1, 0) * 0.15 * 12 ** random.random()
    level = np.quantile(land - relief, 0.05) + hollow[inland > 0].min()
    cells = tuple(np.rint(values).astype(int) + _HALF for values in (x, y))
    z = z + _bilinear(hollow - relief, x, y)
    wet, earth = _bilinear(inland, x, y) < 0, np.isin(classes, (GROUND, WATER))
    noise = 0.006 * 5 ** random.random() * random.standard_normal(len(z))
    lost = (_field(random.uniform(3, 20), random)[cells] + random.uniform(-1.5, 2.5)) / random.uniform(0.2, 2)
    kept = ~wet | (earth & (random.random(len(z)) > lost))
    scene["Z"], scene["Classification"] = (
        np.where(wet, level + noise, z),
        np.where(wet, GROUND, scene["Classification"]),
    )
    dim = random.uniform(0.08, 0.7) * np.exp(random.uniform(0.3, 1) * random.standard_normal(len(z)))
    scene["Intensity"] = np.where(wet, np.median(scene["Intensity"]) * dim, scene["Intensity"]).clip(0, 65535)
    seen = np.zeros(cover.shape)
    seen[cells] = 1
    cover = np.where(inland < 0, np.where(gaussian_filter(seen, 1.5) > 0.05, FLOODED, UNSURVEYED), cover)
    return Waterside(scene.select(kept), np.where(wet, WATER, classes)[kept], cover)


def _field(scale: float, random: Generator) -> Floats:
    field = gaussian_filter(random.standard_normal((2 * _HALF + 1,) * 2), scale)
    return np.asarray((field - field.mean()) / field.std())


def _bilinear(raster: Floats, x: Floats, y: Floats) -> Floats:
    return np.asarray(map_coordinates(raster, (x + _HALF, y + _HALF), order=1, mode="nearest"))
