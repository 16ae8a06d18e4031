"""Score the fused SVMs and the footprints on the real scenes: python scripts/score_fusion.py [PART…]

The parts are levels, search, scenes and footprints; by default all.
"""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio.merge
import shapely

from benchmarks.measure import scratch, table
from real_data import DATA, iou, load
from scoring import CHAIN, PIPELINES, run_parts
from urbanlas.assess.rasters import score_masks
from urbanlas.core.arrays import Array
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.pipeline.parse import override, parse_steps, read_steps
from urbanlas.pipeline.plan import make_plan
from urbanlas.pipeline.run import run_plan
from urbanlas.spectral.cover import top_classes

URBAN = DATA / "urban"
PHOTOGRAPHED = ("fr_montpellier", 770550, 6277550, 770600, 6277600)
"""The scene and the bounds of the tile that has images."""
BANDS = {"irc": "nir,red,green", "rgb": "red,green,blue"}
KEEP_LEVELS = (
    "--raster.clean.output=cleaned",
    "--raster.correct.output=corrected",
    "--raster.fuse.pixels=cleaned",
    "--raster.fuse.objects=corrected",
)
LEVELS = {
    "pixel SVM, raw": "pixel_classes",
    "object SVM, raw": "object_classes",
    "pixel level, cleaned": "cleaned",
    "object level, corrected": "corrected",
    "fused": "landcover",
    "top points' classes": None,
}


def run_steps(scene: Scene, steps: list[Any]) -> Scene:
    return run_plan(make_plan(steps, scene.names), [scene.copy()]).scenes[0]


def fuse(scene: Scene, *settings: str, pipeline: str = "fusion-svm") -> Scene:
    steps = read_steps(str(PIPELINES / f"{pipeline}.json"))[1:]
    steps = [step for step in steps if not step.type.startswith(("writers.", "raster.split"))]
    return run_steps(scene, override(steps, [*KEEP_LEVELS, *settings]))


def image(path: Path, kind: str) -> tuple[str, str]:
    return f"--raster.image.filename={path}", f"--raster.image.bands={BANDS[kind]}"


def cropped(name: str, west: float, south: float, east: float, north: float) -> tuple[Scene, Array]:
    scene, reference = load(name)
    x, y, _ = scene.xyz()
    inside = (x >= west) & (x < east) & (y >= south) & (y < north)
    return scene.select(inside), reference[inside]


def qualities(result: Scene, reference: Array, layer: str | None) -> list[str]:
    """Return the quality for buildings and for trees, over the cells that hold a point."""
    grid = result.layers["landcover"].grid
    truth = top_classes(result, grid, reference)
    found = result.layers[layer].values if layer else top_classes(result, grid, result["Classification"])
    return [
        f"{score_masks(found == code, truth == code, None, truth > 0)['cells']['quality']:.1f}"
        if (truth == code).any()
        else "–"
        for code in (BUILDING, HIGH_VEGETATION)
    ]


def levels() -> None:
    """Quality per cell of 0.25 m, building / tree, against the class of the cell's top point."""
    columns = {}
    scene, reference = cropped(*PHOTOGRAPHED)
    pictures = {kind: image(URBAN / "fr_montpellier" / f"test_data_{kind}.tif", kind) for kind in BANDS}
    columns["Montpellier, infrared"] = fuse(scene, *pictures["irc"]), reference
    columns["RGB"] = fuse(scene, *pictures["rgb"]), reference
    columns["no colour"] = fuse(scene), reference
    scene, reference = cropped("fr_town_cir", 792000, -np.inf, 792050, np.inf)
    for kind, title in (("irc", "fr_town_cir, infrared"), ("rgb", "fr_town_cir, RGB")):
        rasterio.merge.merge(
            sorted((URBAN / "fr_town_cir" / kind).iterdir()), dst_path=scratch() / f"{kind}.tif"
        )
        columns[title] = fuse(scene, *image(scratch() / f"{kind}.tif", kind)), reference
    rows = [
        [title, *(" / ".join(qualities(*column, layer)) for column in columns.values())]
        for title, layer in LEVELS.items()
    ]
    table(["level", *columns], rows)


def search() -> None:
    """Quality of the fused level on Montpellier with infrared, with the genetic search and without it."""
    scene, reference = cropped(*PHOTOGRAPHED)
    picture, seeds = image(URBAN / "fr_montpellier" / "test_data_irc.tif", "irc"), range(3)
    rows = []
    for title, settings in (("with the search", []), ("without", ["--stage.pixel.candidates="])):
        results = (fuse(scene, *picture, *settings, f"--raster.svm.seed={seed}") for seed in seeds)
        rows.append([title, *(" / ".join(qualities(result, reference, "landcover")) for result in results)])
    table(["building / tree", *(f"seed {seed}" for seed in seeds)], rows)


def scenes() -> None:
    """Whole scenes with no colour: quality per cell of the fused level, and IoU per point."""
    rows = []
    for name in ("fr_montpellier", "fr_overhang", "au_fusa", "au_house", "nl_delft", "es_sevilla_catedral"):
        scene, reference = load(name)
        result = fuse(scene)
        scores = iou(result["Classification"], reference)
        points = [f"{scores[kind]:.1f}" if kind in scores else "–" for kind in ("building", "vegetation")]
        rows.append([name, *qualities(result, reference, "landcover"), *points])
    table(["scene", "building cells", "tree cells", "building points", "vegetation points"], rows)


def footprints() -> None:
    """Footprints on nl_delft against bgt_pand, within the outline of all the map's layers."""
    layers = {path.stem: read_features(path)[0].geometries for path in (URBAN / "nl_delft").glob("*.sqlite")}
    mapped = shapely.union_all(shapely.make_valid(np.concatenate(list(layers.values())))).buffer(0.5)
    mapped = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(mapped))))
    mapped, true = mapped.buffer(-0.5), layers["bgt_pand"]

    def covered(some: Array, others: Array) -> str:
        large = some[shapely.area(some) > 50]
        hits = shapely.area(shapely.intersection(large, shapely.union_all(others))) >= shapely.area(large) / 2
        return f"{100 * hits.mean():.1f} ({hits.sum()} of {len(large)})"

    raw, reference = load("nl_delft")
    given = raw.copy()
    given["Classification"] = reference
    default = [{"type": name} for name in CHAIN]
    path, rows = scratch() / "buildings.gpkg", []
    for title, scene, stages in (
        ("the default classifier", raw, default),
        ("the fused SVMs", fuse(raw), []),
        ("the producer's", given, [{"type": "filters.height"}]),
    ):
        run_steps(
            scene, parse_steps([*stages, {"type": "writers.footprints", "filename": str(path)}], title, True)
        )
        found = read_features(path)[0].geometries
        ours, theirs = shapely.union_all(found) & mapped, shapely.union_all(true)
        found = found[shapely.area(shapely.intersection(found, mapped)) > shapely.area(found) / 2]
        overlap = 100 * (ours & theirs).area / (ours | theirs).area
        rows.append([title, covered(true, found), covered(found, true), f"{overlap:.1f}"])
    table(["classes", "completeness over 50 m²", "correctness over 50 m²", "IoU by area"], rows)


if __name__ == "__main__":
    run_parts(levels, search, scenes, footprints)
