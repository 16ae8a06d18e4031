"""Fitting a detector to labelled pixels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels.boosted_trees import BoostedTrees
from urbanlas.spectral.detector import IGNORE, Design, Detector, padded
from urbanlas.spectral.one_class import OneClass

COMPONENTS = {"vegetation": 5, "shadow": 7}
LIMIT = 2.5
SHARE = 0.9
LEAST_SAMPLES = 50
POOR_QUALITY = 50
"""Under this quality on its own examples, a detector comes with a warning."""

_CHIP = 256
_MAX_CHIPS = 200  # 13 million pixels: memory does not follow the size of the training images.
_SCORED_CHIPS = 16
_MAX_SAMPLES = 200_000


@dataclass
class TrainingSet:
    """A seeded random sample of labelled chips, from any number of images."""

    design: Design
    seed: int = 0
    _chips: list[tuple[float, Floats, Array]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.seed)

    def add(self, rgb: Floats, labels: Array) -> None:
        """Take from an image (3 × rows × columns) whose `labels` are 1 yes, 0 no and 255 neither."""
        halo = self.design.halo
        labels = np.where(np.isnan(rgb).any(axis=0), np.uint8(IGNORE), labels)
        whole = padded(rgb, halo)
        for top in range(0, labels.shape[0], _CHIP):
            for left in range(0, labels.shape[1], _CHIP):
                part = labels[top : top + _CHIP, left : left + _CHIP]
                if (part != IGNORE).any():
                    chip = whole[:, top : top + _CHIP + 2 * halo, left : left + _CHIP + 2 * halo]
                    # A rare class must survive the choice, so chips that hold it are preferred.
                    rank = self._random.random() * (1 if (part == 1).any() else 4)
                    self._chips.append((rank, chip.copy(), part.copy()))
            self._chips = sorted(self._chips, key=lambda chip: chip[0])[:_MAX_CHIPS]

    def count(self, mark: int) -> int:
        """Return how many pixels have this label."""
        return sum(int(np.count_nonzero(labels == mark)) for _, _, labels in self._chips)

    def shortage(self) -> str:
        """Return what is lacking for a fit, or ""."""
        if self.count(1) < LEAST_SAMPLES:
            return (
                f"{self.count(1)} pixels are marked as {self.design.target}, and {LEAST_SAMPLES} are needed"
            )
        if self.design.method == "boosted" and self.count(0) < LEAST_SAMPLES:
            return f"boosted trees need {LEAST_SAMPLES} pixels marked as not {self.design.target}, pca none"
        return ""

    def fit(
        self, components: int | None = None, limit: float = LIMIT, share: float | None = None
    ) -> Detector:
        """Return the fitted detector.

        The PCA model accepts `share` of its examples. If that is not given, it takes the threshold with the
        best quality on the labels, or with no counter-examples, 0.9.
        """
        if shortage := self.shortage():
            raise UrbanlasError(
                f"cannot train: {shortage}. A mask has 1 for yes, 0 for no and 255 for ignore."
            )
        design = self.design
        if design.method == "boosted":
            features, labels = self._samples((0, 1))
            trees = BoostedTrees.fit(
                features, labels, trees=250, rate=0.09, least=300, feature_share=0.07, seed=self.seed
            )
            return Detector(design, trees, 0.0)
        components = COMPONENTS[design.target] if components is None else components
        bright = design.balanced and design.target == "shadow"
        model = OneClass.fit(self._samples((1,))[0], components, limit, design.balanced, bright)
        detector = Detector(design, model, 0.0)
        scored = [(detector.inner_scores(chip), labels) for _, chip, labels in self._chips]
        yes, no = (
            np.sort(np.concatenate([scores[labels == k] for scores, labels in scored])) for k in (1, 0)
        )
        if share is None and len(no) >= LEAST_SAMPLES:
            shares = np.linspace(0.5, 0.999, 200)
            false_alarms = np.searchsorted(no, yes[(shares * (len(yes) - 1)).astype(int)], "right")
            share = float(shares[np.argmax(shares * len(yes) / (len(yes) + false_alarms))])
        return replace(detector, threshold=float(yes[int((share or SHARE) * (len(yes) - 1))]))

    def quality(self, detector: Detector) -> float:
        """Return a detector's TP / (TP + FP + FN), in percent, on the labels of the first few chips."""
        hits = union = 0
        for _, chip, labels in self._chips[:_SCORED_CHIPS]:
            found = detector.inner_scores(chip) <= detector.threshold
            hits += int(np.count_nonzero(found & (labels == 1)))
            union += int(np.count_nonzero(found & (labels == 0) | (labels == 1)))
        return round(100 * hits / max(union, 1), 1)

    def _samples(self, wanted: tuple[int, ...]) -> tuple[Array, Array]:
        features, labels = zip(*self._draw(wanted), strict=True)
        return np.concatenate(features), np.concatenate(labels)

    def _draw(self, wanted: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
        counts = {mark: self.count(mark) for mark in wanted}
        probabilities = np.zeros(256)
        for mark, count in counts.items():  # In proportion, but never so few that a class is lost.
            probabilities[mark] = max(_MAX_SAMPLES / sum(counts.values()), 0.05 * _MAX_SAMPLES / count)
        random, spare = np.random.default_rng(self.seed), self.design.smoothing
        for _, chip, labels in self._chips:
            row, column = np.nonzero(random.random(labels.shape) < probabilities[labels])
            if len(row):
                chip = chip[:, spare : chip.shape[1] - spare, spare : chip.shape[2] - spare]
                versions = [chip, _recoloured(chip, random)] if self.design.method == "boosted" else [chip]
                for turn, version in enumerate(versions):
                    chosen = row[turn :: len(versions)], column[turn :: len(versions)]
                    yield self.design.features(version)[:, *chosen].T, labels[chosen]


def _recoloured(rgb: Floats, random: np.random.Generator) -> Floats:
    """Colour augmentation: vary saturation, brightness and balance, so that texture counts too."""
    grey = rgb.mean(axis=0)
    faded = grey + (rgb - grey) * random.uniform(0.3, 1.2)
    lit = faded * random.uniform(0.85, 1.15) * random.normal(1, 0.02, (3, 1, 1))
    return np.asarray(np.clip(lit, 0, 1), np.float32)
