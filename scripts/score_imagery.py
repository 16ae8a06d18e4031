"""Print the accuracy of the imagery stages as Markdown tables.

Name some of the parts rgb, shadow, trees, refine and frames to run only those.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import table
from real_data import DATA, iou, load
from scoring import classified, ready_stages, run, run_parts
from urbanlas.assess.rasters import score_counts, score_masks
from urbanlas.core.arrays import Array, Floats
from urbanlas.core.grid import Bounds
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.formats.bands import RGB
from urbanlas.formats.image_file import open_image
from urbanlas.formats.raster_file import open_raster
from urbanlas.pipeline.registry import stage_class
from urbanlas.simulation.sunlit import render
from urbanlas.spectral.cover import top_classes
from urbanlas.spectral.detector import IGNORE, Design, Detector
from urbanlas.spectral.training import TrainingSet

TRAINING = ("PROS36_0", "PROS36_4", "PROS36_7", "PROS362_0", "PROS362_2")
MONTPELLIER = DATA / "urban" / "fr_montpellier"
PHOTOGRAPHED = Bounds(770550, 6277550, 770600, 6277600)
IMAGES = {"infrared": ("test_data_irc.tif", "nir,red,green"), "RGB": ("test_data_rgb.tif", "red,green,blue")}
FRAMES = {
    "za_ngi": ("dem.tif", "ngi_int_param.yaml", "ngi_xyz_opk.csv", 12),
    "tw_drone": ("dsm.tif", "reconstruction.json", "odm_xyz_opk.csv", 0.4),
}
MEASURES = ("completeness", "correctness", "quality")


def figures(scores: dict[str, Any], measures: tuple[str, ...] = MEASURES) -> list[str]:
    return [f"{scores[measure] or 0:.1f}" for measure in measures]


def marked(image: Path) -> tuple[Floats, Array]:
    with open_image(image, "rgb") as opened, open_raster(image.with_suffix(".vegetation.png")) as mask:
        return opened.read(), mask.read(1)


def pooled(pairs: Iterator[tuple[Array, Array]]) -> list[str]:
    counts = [
        score_masks(found == 1, true == 1, None, true != IGNORE)["cells"]["counts"] for found, true in pairs
    ]
    return figures(score_counts(*np.sum(counts, axis=0).tolist()), (*MEASURES, "shape_accuracy"))


def trained(design: Design, pairs: list[tuple[Floats, Array]], counter_examples: bool = True) -> Detector:
    examples = TrainingSet(design)
    for rgb, marks in pairs:
        examples.add(rgb, marks if counter_examples else np.where(marks == 1, marks, IGNORE).astype(np.uint8))
    return examples.fit()


def detectors(target: str, pairs: list[tuple[Floats, Array]]) -> Iterator[tuple[str, Detector, float | None]]:
    yield "pca as printed", trained(Design(target=target, balanced=False), pairs, False), 1
    yield "pca, examples only", trained(Design(target=target), pairs, False), None
    yield "pca, with counter-examples", trained(Design(target=target), pairs), None
    yield "boosted", trained(Design(target=target, method="boosted"), pairs), None


def marked_images() -> list[list[tuple[Floats, Array]]]:
    """Return the images of cz_pros36 with their masks: those to train on, and those to score."""
    images = sorted((DATA / "rgb" / "cz_pros36").glob("*.jpg"))
    return [[marked(path) for path in images if (path.stem in TRAINING) == seen] for seen in (True, False)]


def rgb() -> None:
    """Vegetation on cz_pros36: trained on five images, scored over the pixels of the other ten."""
    training, tests = marked_images()
    rows = [
        [name, *pooled((detector.mask(image, deviations), marks) for image, marks in tests)]
        for name, detector, deviations in detectors("vegetation", training)
    ]
    table(["method", *MEASURES, "shape accuracy"], rows)


def shadow() -> None:
    """Shadow on rendered scenes: trained on two, scored on four others under other suns."""
    pairs = [(each.rgb, each.shadow.astype(np.uint8)) for each in (render(10, 150, 45), render(11, 200, 35))]
    suns = ((135, 55), (180, 30), (250, 42), (20, 62))
    tests = [render(seed, *sun) for seed, sun in enumerate(suns)]
    rows = [
        [name, *pooled((detector.mask(each.rgb, deviations), each.shadow) for each in tests)]
        for name, detector, deviations in detectors("shadow", pairs)
    ]
    for method in ("pca", "boosted"):
        found = [run(each.scene, "raster.pca", target="shadow", method=method) for each in tests]
        masks = ((each.scene.layers["shadow"].values, each.shadow) for each in tests)
        rows.append([f"{method}, examples from the DSM and the estimated sun", *pooled(masks)])
    table(["method", *MEASURES, "shape accuracy"], rows)
    estimates = [(each["sun_azimuth"], each["sun_elevation"]) for each in found]
    print(
        f"The sun's estimated position is off by at most {np.abs(np.subtract(estimates, suns)).max():g}°.\n"
    )


def photographed(scene: Scene) -> Array:
    x, y, _ = scene.xyz()
    return (x >= PHOTOGRAPHED.west) & (x < PHOTOGRAPHED.east) & (y >= PHOTOGRAPHED.south)


def with_vegetation(pipeline: str) -> tuple[Scene, Array]:
    """Return the Montpellier tile after a ready pipeline, and the true class of each cell's top point."""
    whole, reference = load("fr_montpellier")
    scene, reference = whole.select(photographed(whole)), reference[photographed(whole)]
    unlabelled = scene.copy()
    for stage in ready_stages(pipeline):
        if stage["type"] == "readers.image":
            stage |= {"filename": str(MONTPELLIER / IMAGES["infrared"][0]), "bands": IMAGES["infrared"][1]}
        if not stage["type"].startswith(("readers.las", "writers.")):
            run(scene, **stage)
    return scene, top_classes(unlabelled, scene.layers["trees"].grid, reference)


def vegetation_scores(scene: Scene, top: Array) -> dict[str, Any]:
    """Return the scores of the trees against class 5, and of the low vegetation against classes 3 and 4."""
    cell = scene.layers["trees"].grid.cell
    return {
        name: score_masks(scene.layers[name].values == 1, np.isin(top, codes), cell, top != 0)
        for name, codes in (("trees", (5,)), ("low_vegetation", (3, 4)))
    }


def trees() -> None:
    """pipelines/dsla-vegetation.json on the Montpellier tile, against the class of each cell's top point."""
    scene, top = with_vegetation("dsla-vegetation")
    run(scene, "raster.index", method="sr")
    run(scene, "readers.image", filename=str(MONTPELLIER / IMAGES["RGB"][0]))
    run(scene, "raster.index", method="excess_green")
    classified(scene)
    run(scene, "raster.pca", output="from_pca")
    rows = []
    for name, options in {
        "enriched ratio": {},
        "plain ratio": {"layer": "sr"},
        "enriched ratio, stretched and cut at 70": {"stretch": True, "threshold": 70},
        "RGB: excess green": {"layer": "excess_green"},
        "RGB: raster.pca, examples from the LiDAR": {"layer": "from_pca"},
    }.items():
        run(scene, "raster.vegetation", **options)
        scores, low = vegetation_scores(scene, top).values()
        objects = (figures(scores[level], ("quality",))[0] for level in ("objects", "large_objects"))
        rows.append([name, *figures(scores["cells"]), *objects, " / ".join(figures(low["cells"]))])
    table(["vegetation from", *MEASURES, "quality per object", "over 50 m²", "low vegetation"], rows)


def refine() -> None:
    """IoU on the Montpellier tile without and with an image; shifted is the worst of 1 m in four ways."""
    whole, reference = load("fr_montpellier")
    rows = []
    for thinning in (1, 10, 30):
        chosen = photographed(whole) & (np.random.default_rng(0).random(len(whole)) < 1 / thinning)
        scene = whole.select(chosen)
        classified(scene)
        results = [[iou(scene["Classification"], reference[chosen])]]
        for filename, bands in IMAGES.values():
            seen = scene.copy()
            run(seen, "readers.image", filename=str(MONTPELLIER / filename), bands=bands, cell=0.5)
            for shifts in ([(0, 0)], [(1, 0), (-1, 0), (0, 1), (0, -1)]):
                results.append([iou(refined(seen, *shift), reference[chosen]) for shift in shifts])
        cells = [
            " / ".join(f"{min(s[key] for s in each):.2f}" for key in ("building", "vegetation"))
            for each in results
        ]
        rows.append([f"{chosen.sum() / 2500:.2g}", *cells])
    table(["points/m²", "no image: building / vegetation", "infrared", "shifted", "RGB", "shifted"], rows)


def refined(scene: Scene, east: float, north: float) -> Array:
    scene = scene.copy()
    for name, layer in scene.layers.items():
        x, y = layer.grid.centres()
        scene.layers[name] = Layer(layer.at(x[None, :] - east, y[:, None] - north), layer.grid)
    run(scene, "filters.refine")
    return scene["Classification"]


def frames() -> None:
    """Correlation of brightness between orthorectified frames where they overlap."""
    rows = []
    for name, (elevation, camera, positions, cell) in FRAMES.items():
        folder = DATA / "frames" / name
        scene, _ = stage_class("readers.image")(filename=str(folder / elevation), bands="dsm").read()
        files = {"camera": str(folder / camera), "positions": str(folder / positions)}
        greys = []
        for frame in sorted(folder.glob("[0-9]*.tif")):
            run(scene, "raster.orthorectify", frames=str(frame), cell=cell, **files)
            greys.append(sum(scene.layers[band].values for band in RGB))
        overlaps = [np.stack(pair)[:, np.isfinite(sum(pair))] for pair in itertools.combinations(greys, 2)]
        found = [np.corrcoef(overlap)[0, 1] for overlap in overlaps if overlap.shape[1] > 1000]
        rows.append([name, f"{cell} m", len(found), f"{min(found):.2f}", f"{max(found):.2f}"])
    table(["set", "cell", "overlapping pairs", "least", "greatest"], rows)


if __name__ == "__main__":
    run_parts(rgb, shadow, trees, refine, frames)
