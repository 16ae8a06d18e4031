"""A fitted detector of vegetation or shadow in RGB images, and its file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model
from urbanlas.core.threads import thread_map
from urbanlas.kernels.boosted_trees import BoostedTrees
from urbanlas.kernels.filling import nearest_cell
from urbanlas.spectral import local_colour, one_class
from urbanlas.spectral.one_class import OneClass

FORMAT, VERSION = "urbanlas image detector", 1
MAX_RADIUS = 32
IGNORE = 255

Target = Literal["vegetation", "shadow"]
Method = Literal["pca", "boosted"]


class Design(BaseModel):
    """A detector's target, method and feature settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    target: Target
    method: Method = "pca"
    radius: Annotated[int, Field(ge=1, le=MAX_RADIUS)] = 4
    balanced: bool = True
    """Weigh the PCA's features alike and smooth its errors. The paper does neither."""
    cell: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The size of the training pixels in metres, if it is known."""

    @property
    def smoothing(self) -> int:
        """The radius, in pixels, over which scores are averaged."""
        if self.method == "boosted":
            return local_colour.smoothing_reach(self.radius)
        return self.radius if self.balanced else 0

    @property
    def rim(self) -> int:
        """The radius, in pixels, of the features' support."""
        return self.radius if self.method == "pca" else local_colour.reach(self.radius)

    @property
    def halo(self) -> int:
        """How many pixels away a pixel can lie and still change a decision."""
        return self.rim + self.smoothing

    def features(self, rgb: Floats) -> Array:
        """Return the features (features × rows × columns) of all pixels but the `rim`."""
        if self.method == "pca":
            return one_class.features_of(rgb, self.radius, self.balanced)
        return local_colour.features_of(rgb, self.radius)


def padded(rgb: Floats, pixels: int) -> Floats:
    """Return an image with `pixels` more on every side. They and unknown pixels take the nearest colour."""
    known = ~np.isnan(rgb.sum(axis=0))
    if not known.all():
        rgb = np.nan_to_num(rgb.reshape(3, -1).take(nearest_cell(known)[0], axis=1))
    return np.pad(rgb, ((0, 0), (pixels, pixels), (pixels, pixels)), "edge")


@dataclass(frozen=True)
class Detector:
    """A fitted model, and the threshold: the highest score at which a pixel belongs to the class."""

    design: Design
    model: OneClass | BoostedTrees
    threshold: float

    def scores(self, rgb: Floats) -> Floats:
        """Return each pixel's score, low for the class: log PCA error, or the trees' vote; NaN if unknown.

        `rgb` has the shape (3, rows, columns), and runs from 0 to 1.
        """
        halo, (rows, columns) = self.design.halo, rgb.shape[1:]
        whole, side = padded(rgb, halo), 256 if self.design.method == "pca" else 1024
        scores = np.empty((rows, columns), np.float32)

        def work(corner: tuple[int, int]) -> None:
            top, left = corner
            block = whole[:, top : top + side + 2 * halo, left : left + side + 2 * halo]
            scores[top : top + side, left : left + side] = self.inner_scores(block)

        thread_map(work, [(top, left) for top in range(0, rows, side) for left in range(0, columns, side)])
        scores[np.isnan(rgb).any(axis=0)] = np.nan
        return scores

    def inner_scores(self, rgb: Floats) -> Floats:
        """Return the scores of an image with no unknown pixel, less its halo."""
        features = self.design.features(rgb)
        if isinstance(self.model, OneClass):
            errors = self.model.errors(features)
            return _inner_means(np.log(errors + np.float32(1e-9)), 2 * self.design.smoothing + 1)
        odds = self.model.scores(features.reshape(len(features), -1).T).reshape(features.shape[1:])
        rim = self.design.rim
        # Bounded, so that a few very sure pixels do not outvote their neighbours.
        return local_colour.smoothed(-np.tanh(odds / 4), rgb[:, rim:-rim, rim:-rim], self.design.radius)

    def mask(self, rgb: Floats, deviations: float | None = None) -> Array:
        """Return 1 for the class, 0 for the rest and 255 for unknown pixels.

        With `deviations`, the limit is the paper's instead: this image's mean error plus that many σ.
        """
        scores, limit = self.scores(rgb), self.threshold
        unknown = np.isnan(scores)
        if deviations is not None and not unknown.all():
            scores = np.exp(scores, dtype=np.float64)
            limit = float(np.nanmean(scores) + deviations * np.nanstd(scores))
        return np.where(unknown, np.uint8(IGNORE), scores <= limit)

    def check_cell(self, cell: float | None, warn: Callable[[str], None]) -> None:
        """Warn if pixels of `cell` metres are far from the size that it was trained on."""
        trained = self.design.cell
        if cell and trained and not 0.45 < cell / trained < 2.2:
            warn(f"the model was trained on pixels of {trained:.3g} m, and these are of {cell:.3g} m.")

    def save(self, path: str | Path) -> None:
        """Write the model file."""
        facts = {"design": self.design.model_dump(), "threshold": self.threshold}
        save_model(path, FORMAT, VERSION, facts, self.model.arrays())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a model file."""
        _, facts, arrays = load_model(path, FORMAT, VERSION)
        damaged = UrbanlasError(f"{path}: the model's settings are damaged. Train it again.")
        try:
            design = Design.model_validate(facts.get("design"), strict=True)
        except ValidationError:
            raise damaged from None
        threshold = facts.get("threshold")
        if not isinstance(threshold, int | float) or not abs(threshold) < 1e6:
            raise damaged
        if design.method == "pca":
            return cls(design, OneClass.from_arrays(arrays, str(path)), threshold)
        trees = BoostedTrees.from_arrays(arrays, local_colour.FEATURES, str(path))
        if len(trees.classes) != 2:
            raise damaged
        return cls(design, trees, threshold)


def _inner_means(values: Floats, side: int) -> Floats:
    """Return the mean of each whole square. Plain sums, unlike running ones, are the same in every tile."""
    rows, columns = (length - side + 1 for length in values.shape)
    down = np.add.reduce([values[k : k + rows] for k in range(side)])
    return np.asarray(np.add.reduce([down[:, k : k + columns] for k in range(side)]) / side**2)
