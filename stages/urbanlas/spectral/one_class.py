"""The one-class PCA model of Mazruei and Saadatmand-Tarzjan (2017)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels.jit import kernel
from urbanlas.spectral.moments import PER_CHANNEL, hsv, window_features

FEATURES = 2 * PER_CHANNEL + 2
"""The paper's 18, then the pixel's brightness and its window's."""

_COLOUR = [0, 1, PER_CHANNEL, PER_CHANNEL + 1]
_BRIGHTNESS = [FEATURES - 2, FEATURES - 1]
_MAGENTA = -1 / 6  # Hue must wrap somewhere, and few things are magenta.
_INVARIANT_WEIGHT = 0.1  # The invariants have long tails, which would take over the axes.
_LEAST_SPREAD = 0.01
_EXPLAINED = 0.005


def features_of(rgb: Floats, radius: int, balanced: bool) -> Floats:
    """Return the features (20 × rows × columns) of all pixels but a rim of `radius`."""
    channels = hsv(rgb, _MAGENTA if balanced else 0.0)
    rows, columns = (side - 2 * radius for side in rgb.shape[1:])
    features = np.empty((FEATURES, rows, columns), np.float32)
    for channel, first in zip(channels, range(0, FEATURES, PER_CHANNEL), strict=True):
        window_features(channel, radius, features[first : first + PER_CHANNEL])
    return features


@dataclass(frozen=True)
class OneClass:
    """The mean and the leading principal components of one class's weighted features."""

    weights: Floats
    mean: Floats
    axes: Floats
    limits: Floats
    """The limit of the reconstruction along each component: q·√λ."""

    @classmethod
    def fit(cls, samples: Floats, components: int, limit: float, balanced: bool, bright: bool) -> Self:
        """Fit to examples of the class, a row each.

        With `components` 0, take the fewest that leave a mean error under 0.5 %. Unless `balanced`, features
        keep their own scales, as in the paper. Only with `bright` does brightness count.
        """
        samples = samples.astype(np.float64)
        weights = np.ones(FEATURES)
        if balanced:
            weights = _INVARIANT_WEIGHT / np.maximum(samples.std(axis=0), _LEAST_SPREAD)
            weights[_COLOUR + _BRIGHTNESS] /= _INVARIANT_WEIGHT
        weights[_BRIGHTNESS] *= bright
        mean = samples.mean(axis=0) * weights
        centred = samples * weights - mean
        variances, axes = np.linalg.eigh(centred.T @ centred / len(samples))
        if components == 0:
            # Rising variances: the running sum is what the stronger axes leave unexplained.
            left = np.sqrt(np.cumsum((centred @ axes) ** 2, axis=1)).mean(axis=0)
            components = max(int(np.count_nonzero(left > _EXPLAINED * np.linalg.norm(mean))), 1)
        limits = limit * np.sqrt(np.maximum(variances[::-1][:components], 1e-12))
        return cls(
            *(array.astype(np.float32) for array in (weights, mean, axes.T[::-1][:components], limits))
        )

    def errors(self, features: Floats) -> Floats:
        """Return each pixel's reconstruction error, for `features` (20 × …), relative to the mean's norm."""
        columns = np.ascontiguousarray(features, np.float32).reshape(FEATURES, -1)
        along = np.zeros((len(self.axes), columns.shape[1]), np.float32)
        across = np.zeros(columns.shape[1], np.float32)
        _decompose(columns, self.weights, self.mean, np.ascontiguousarray(self.axes), along, across)
        for coordinates, limit in zip(along, self.limits * np.float32(2 / math.pi), strict=True):
            # The paper's β is chosen so that the limiter changes nothing near the mean.
            across += (coordinates - limit * np.arctan(coordinates / limit)) ** 2
        return (np.sqrt(across) / max(float(np.linalg.norm(self.mean)), 1e-6)).reshape(features.shape[1:])

    def arrays(self) -> dict[str, Array]:
        """Return the arrays for a model file."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], origin: str) -> Self:
        """Return the model in `arrays`, if it is sound. `origin` names the file."""
        found = [arrays.get(field.name, np.zeros(0, bool)) for field in fields(cls)]
        count = found[-1].size
        if not (
            [array.shape for array in found] == [(FEATURES,), (FEATURES,), (count, FEATURES), (count,)]
            and all(array.dtype == np.float32 and (np.abs(array) < 1e15).all() for array in found)
            and 1 <= count <= FEATURES
            and (found[-1] > 1e-15).all()
        ):
            raise UrbanlasError(f"{origin}: the model's axes are damaged. Train it again.")
        return cls(*found)


@kernel
def _decompose(
    features: Floats, weights: Floats, mean: Floats, axes: Floats, along: Floats, across: Floats
) -> None:
    """Find each pixel's coordinates `along` the axes, and its squared distance `across` from their span."""
    batch = 1024
    for first in range(0, len(across), batch):
        for feature in range(FEATURES):
            values, weight, centre = features[feature, first : first + batch], weights[feature], mean[feature]
            for axis in range(len(axes)):
                coordinates, share = along[axis, first : first + batch], axes[axis, feature]
                for i in range(len(values)):
                    coordinates[i] += (values[i] * weight - centre) * share
            squares = across[first : first + batch]
            for i in range(len(values)):
                squares[i] += (values[i] * weight - centre) * (values[i] * weight - centre)
    for axis in range(len(axes)):
        for i in range(len(across)):
            across[i] = max(across[i] - along[axis, i] * along[axis, i], np.float32(0))
