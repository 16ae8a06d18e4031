"""Print the accuracy of the default chain on the real scenes: `python scripts/score_classes.py`.

A scene that the shipped model learns from is scored with a model fitted again without it, which takes some
minutes. The others are scored with the shipped model.
"""

import numpy as np

import real_data
import train_landcover
from urbanlas.core.arrays import Array
from urbanlas.core.classes import UNCLASSIFIED
from urbanlas.core.scene import Scene
from urbanlas.landcover.cloud import Cloud
from urbanlas.landcover.labelling import classify
from urbanlas.landcover.model import SHIPPED, Model

FURTHER = ("amsterdam_ahn3_2386_9702", "amsterdam_ahn4_2496_9727", "us_feet")
DENSITIES = (None, 8, 2, 0.5)


def score(scene: Scene, reference: Array, model: Model) -> dict[str, float]:
    """Classify a raw scene and return its IoU."""
    classes = classify(Cloud.of(train_landcover.with_heights(scene.copy()), model.uses_intensity()), model)
    return real_data.iou(np.maximum(classes, UNCLASSIFIED), reference)


def density_of(scene: Scene) -> float:
    """Return the points per m², over the 5 m squares that hold any."""
    x, y, _ = scene.xyz()
    return len(scene) / (25 * len(np.unique(x // 5 + 1j * (y // 5))))


def cells(scores: dict[str, float]) -> str:
    """Return the three scores as cells of a table."""
    return " | ".join(f"{scores[name]:.1f}" if name in scores else "" for name in real_data.SCORED)


def print_scenes(models: dict[str, Model]) -> None:
    """Print each scene's scores, and the means of the dense and the sparse ones."""
    print("| group | scene | ground | building | vegetation |\n|---|---|---|---|---|")
    for group, names in (("dense", real_data.DENSE), ("sparse", real_data.SPARSE), ("further", FURTHER)):
        scores = [score(*real_data.load(name), models[name]) for name in names]
        for name, found in zip(names, scores, strict=True):
            print(f"| {group} | {name} | {cells(found)} |")
        if names is not FURTHER:
            print(f"| **{group}** | **mean** | {cells(real_data.mean_iou(scores))} |", flush=True)


def print_thinned(models: dict[str, Model]) -> None:
    """Print the means of the dense scenes, thinned at random. A scene that is sparser already stays whole."""
    print("\n| points/m² | return numbers and intensity | ground | building | vegetation |")
    print("|---|---|---|---|---|")
    scenes = {name: real_data.load(name) for name in real_data.DENSE}
    for density in DENSITIES:
        for echoes, word in ((1, "kept"), (0, "stripped")):
            scores = []
            for name, (scene, reference) in scenes.items():
                share = density / density_of(scene) if density else 1
                scores.append(score(*train_landcover.degraded(scene, reference, share, echoes), models[name]))
            print(f"| {density or 'all'} | {word} | {cells(real_data.mean_iou(scores))} |", flush=True)


def main() -> None:
    """Fit the models and print both tables."""
    taught, shipped = train_landcover.lessons(), Model.load(SHIPPED)
    models = {
        name: train_landcover.fit(taught, without=[name]) if name in train_landcover.REAL else shipped
        for name in (*real_data.DENSE, *real_data.SPARSE, *FURTHER)
    }
    print_scenes(models)
    print_thinned(models)


if __name__ == "__main__":
    main()
