"""Vegetation and shadow in a 1000 × 1000 image, beside the time that it takes to decode it."""

from collections.abc import Callable

import numpy as np
from PIL import Image

from benchmarks.measure import URBANLAS, scratch, seconds, table, timed
from urbanlas.simulation.sunlit import render
from urbanlas.spectral.detector import Design, Detector, Method, Target
from urbanlas.spectral.training import TrainingSet


def trained(target: Target, method: Method) -> Detector:
    sunlit, examples = render(1, 150, 45, size=50), TrainingSet(Design(target=target, method=method))
    examples.add(sunlit.rgb, getattr(sunlit, target).astype(np.uint8))
    return examples.fit()


def best_time(work: Callable[[], object]) -> float:
    return min(seconds(work) for _ in range(4))


def main() -> None:
    """Time the detectors on a rendered JPEG. The work for each pixel does not depend on what it shows."""
    path, model = scratch() / "image.jpg", scratch() / "vegetation.model"
    rgb = render(0, 150, 45, size=125, cell=0.125).rgb
    Image.fromarray((np.moveaxis(rgb, 0, 2) * 255).astype(np.uint8)).save(path, quality=92)
    vegetation, shadow = trained("vegetation", "pca"), trained("shadow", "pca")
    boosted = trained("vegetation", "boosted")
    vegetation.save(model)
    detect = [*URBANLAS, "detect", path, "--model", model, "-o", scratch() / "mask.tif"]
    times = {
        "decode the JPEG (Pillow)": best_time(lambda: Image.open(path).load()),
        "pca: vegetation and shadow": best_time(lambda: (vegetation.mask(rgb), shadow.mask(rgb))),
        "boosted: vegetation": best_time(lambda: boosted.mask(rgb)),
        "urbanlas detect with pca, the whole process": min(timed(detect).seconds for _ in range(2)),
    }
    decoding = next(iter(times.values()))
    rows = [(name, f"{time:.3f}", f"{time / decoding:.0f}") for name, time in times.items()]
    table(["1000 × 1000 pixels", "seconds", "times the decoding"], rows)
