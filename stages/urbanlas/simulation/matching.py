"""Point clouds from dense image matching: the visible surface alone, blurred."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import distance_transform_edt, gaussian_filter, grey_closing, map_coordinates

from urbanlas.core.classes import GROUND, HIGH_VEGETATION, WATER, WIRE
from urbanlas.simulation import solids
from urbanlas.simulation.rays import Strip
from urbanlas.simulation.returns import Returns, trace


def match_images(world: solids.World, density: float, random: Generator) -> Returns:
    """Return `density` points/m² on a smoothed surface model, with correlated noise and holes."""
    terrain, (bodies, cuts) = world.terrain, world.pack()
    thin = np.minimum(bodies[:, solids.HALF_LENGTH], bodies[:, solids.HALF_WIDTH]) < 0.1
    bodies = bodies[~thin & (bodies[:, solids.CODE] != WIRE)]
    bodies[:, solids.DEPTH] *= 0.2
    bodies[:, solids.SEEN] = 1
    cell, half = float(np.clip(density**-0.5, 0.3, 0.8)), world.size / 2
    axis = np.arange(-half, half + cell, cell)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    nadir = Strip.parallel(0, 0)
    seen = trace(terrain, (bodies, cuts), nadir, (x.ravel(), y.ravel()), 0, 1e4, int(random.integers(2**31)))
    z, code, brightness = (column.reshape(x.shape) for column in (seen.z, seen.code, seen.brightness))

    bare, blur = (code == GROUND) | (code == WATER), random.uniform(0.15, 0.7) / cell
    if not bare.all():
        nearest = code[tuple(distance_transform_edt(bare, return_distances=False, return_indices=True))]
        earth = np.where(bare, z, terrain(x, y))
        closed = earth + grey_closing(z - earth, int(random.uniform(1, 3) / cell) + 1)
        z = np.where(nearest == HIGH_VEGETATION, closed, z)
        # What the blur lifts off the ground belongs to the object that lifted it.
        lifted = gaussian_filter(z - earth, blur) > 0.3
        code = np.where(bare & lifted, nearest, code)
    z = gaussian_filter(z, blur)
    ripple = gaussian_filter(random.standard_normal(z.shape), random.uniform(0.4, 2) / cell)
    z += ripple / ripple.std() * random.uniform(0.02, 0.1) * np.where(code == WATER, 3, 1)

    step = density**-0.5
    places = np.stack(np.meshgrid(*[np.arange(step / 2, world.size, step)] * 2)).reshape(2, -1)
    places += random.choice([0, 0.5, 1.5]) * step * random.uniform(-0.5, 0.5, places.shape)
    z, code, brightness = (
        map_coordinates(raster, places / cell, order=order, mode="nearest")
        for raster, order in ((z, 1), (code, 0), (brightness, 0))
    )
    x, y = places - half
    z += random.normal(0, random.uniform(0.005, 0.04), len(z))
    texture = terrain.sample(terrain.field(random, random.uniform(3, 12)), x, y)
    matched = texture < np.where(code == WATER, random.uniform(-2, 1), random.uniform(1.7, 3.5))
    strip, owner = np.ones(len(z), np.uint16), np.zeros(len(z), np.uint32)
    return Returns(x, y, z, code, brightness, np.arange(len(z)), strip, owner).select(matched)
