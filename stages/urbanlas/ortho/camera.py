"""The frame camera: the collinearity equations with Brown's lens distortion."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Array, Floats


@dataclass(frozen=True)
class Camera:
    """Interior orientation. Lengths are in units of the image's longer side, so they hold at any scale."""

    width: float
    height: float
    focal: tuple[float, float]
    principal: tuple[float, float] = (0.0, 0.0)
    """The principal point, right of and below the image's centre."""
    radial: tuple[float, float, float] = (0.0, 0.0, 0.0)
    tangential: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def field(self) -> float:
        """The tangent of the widest angle seen. Beyond it the distortion may fold back into the image."""
        corner = math.hypot(
            (self.width / 2 + abs(self.principal[0])) / self.focal[0],
            (self.height / 2 + abs(self.principal[1])) / self.focal[1],
        )
        radius = np.linspace(0, 4 * corner, 1000)
        distorted = radius * self._magnification(radius**2)
        beyond = (np.diff(distorted, append=0) <= 0) | (distorted > 1.05 * corner)
        return float(radius[np.argmax(beyond)])

    def _magnification(self, squared: Floats) -> Floats:
        k1, k2, k3 = self.radial
        return 1 + squared * (k1 + squared * (k2 + squared * k3))

    def project(self, right: Floats, down: Floats) -> tuple[Floats, Floats]:
        """Return where rays land, from the image's top left corner; NaN for those that miss it.

        A ray is given by its tangents to the right and downwards.
        """
        squared = right**2 + down**2
        magnification = self._magnification(squared)
        p1, p2 = self.tangential
        u = right * magnification + 2 * p1 * right * down + p2 * (squared + 2 * right**2)
        v = down * magnification + 2 * p2 * right * down + p1 * (squared + 2 * down**2)
        x = self.width / 2 + self.principal[0] + self.focal[0] * u
        y = self.height / 2 + self.principal[1] + self.focal[1] * v
        lands = (squared <= self.field**2) & (x >= 0) & (x <= self.width) & (y >= 0) & (y <= self.height)
        return np.where(lands, x, np.nan), np.where(lands, y, np.nan)


@dataclass(frozen=True)
class Frame:
    """One exposure, with its exterior orientation."""

    name: str
    camera: Camera
    position: Floats
    """The centre of projection, in the scene's metres."""
    rotation: Floats
    """From the camera's axes (right, up, backwards) to east, north and up."""

    def project(self, x: Array, y: Array, z: Array) -> tuple[Floats, Floats, Floats]:
        """Return where places appear, as `Camera.project` does, and their depth in front of the camera."""
        offsets = x - self.position[0], y - self.position[1], z - self.position[2]
        right, up, back = (sum(map(np.multiply, axis, offsets)) for axis in self.rotation.T)
        depth = np.where(back < -1e-6, -back, np.nan)
        return *self.camera.project(right / depth, -up / depth), depth

    def may_see(self, centre: Floats, radius: float) -> bool:
        """Return whether a sphere reaches into the cone of view."""
        distance = float(np.linalg.norm(centre - self.position))
        if distance <= radius:
            return True
        off_axis = math.acos(np.clip((self.position - centre) @ self.rotation[:, 2] / distance, -1, 1))
        return off_axis <= math.atan(self.camera.field) + math.asin(radius / distance)
