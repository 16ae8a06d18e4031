"""The pipeline that `urbanlas classify` runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from urbanlas.core.classes import WIRES
from urbanlas.pipeline.parse import infer_type

_CELL = 0.5
"""The products' cell size. An image is read at it too, so that it does not change their grid."""


def classify_pipeline(
    source: str,
    target: str,
    *,
    keep: Sequence[int] = (),
    reset: bool = False,
    trees: bool = False,
    units: str | None = None,
    model: str | None = None,
    image: str | None = None,
    bands: str | None = None,
    products: str | None = None,
    confidence: bool = False,
    basic_classes: bool = False,
    crs: str | None = None,
    vertical_units: str | None = None,
) -> list[dict[str, Any]]:
    """Return the stages that classify `source` into `target`."""
    reader = "readers.text" if infer_type(source) == "readers.text" else "readers.las"
    labelling = {"keep": list(keep), "confidence": confidence}

    def further(*names: str) -> list[dict[str, Any]]:
        return [] if basic_classes else [_stage(f"filters.{name}", **labelling) for name in names]

    stages = [
        _stage(reader, filename=source, override_srs=crs, units=units, vertical_units=vertical_units),
        # Without "confidence", which would have it start from any Confidence that the file has.
        _stage("filters.noise", keep=list(keep), reset=reset),
        _stage("filters.ground", **labelling),
        *further("water", "bridges"),
        _stage("filters.height"),
        _stage("filters.landcover", keep=list(keep), model=model, confidence=confidence),
        *further("wires"),
    ]
    if image:
        stages += [
            _stage("readers.image", filename=image, bands=bands, cell=_CELL),
            _stage("filters.refine", keep=list(keep)),
        ]
    if trees:
        stages.append(_stage("filters.trees"))
    extras = ["TreeID=uint32"] * trees + ["Confidence=uint8"] * confidence
    stages.append(_stage("writers.las", filename=target, extra_dims=",".join(extras)))
    if products:
        folder = Path(products)
        options: dict[str, dict[str, Any]] = {}
        if not basic_classes:
            options = {"dsm": {"ignore": list(WIRES)}, "landcover": {"water": "water"}}
        for layer in ("dsm", "dtm", "ndsm", "landcover"):
            if "water" in options.get(layer, ()):
                stages.append(_stage("raster.water"))
            stages.append(_stage(f"raster.{layer}", **options.get(layer, {})))
            stages.append(
                _stage("writers.geotiff", layer=layer, style=True, filename=str(folder / f"{layer}.tif"))
            )
        stages.append(_stage("writers.footprints", filename=str(folder / "buildings.gpkg")))
        if not basic_classes:
            stages.append(_stage("writers.water", filename=str(folder / "water.gpkg")))
            stages.append(_stage("writers.spans", filename=str(folder / "wires.gpkg")))
        if trees:
            stages.append(_stage("writers.inventory", filename=str(folder / "trees.gpkg")))
        stages.append(_stage("writers.review", filename=str(folder / "review.gpkg")))
    return stages


def _stage(name: str, **options: Any) -> dict[str, Any]:
    return {"type": name, **{key: value for key, value in options.items() if value}}
