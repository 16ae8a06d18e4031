"""The pipeline that `urbanlas classify` runs."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from urbanlas.core.classes import WIRES
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.wkt import is_in_feet
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT
from urbanlas.formats.las.header import read_header
from urbanlas.formats.specification import DeliverySettings, load_specification
from urbanlas.io.readers_las import LasReader
from urbanlas.pipeline.parse import infer_type

_CELL = 0.5
"""The products' cell size. An image is read at it too, so that it does not change their grid."""
_GAP = 60.0
"""The widest void that a delivered terrain spans."""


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
    deliver: str | None = None,
    breaklines: str | None = None,
    zones: str | None = None,
) -> list[dict[str, Any]]:
    """Return the stages that classify `source` into `target`."""
    reader = "readers.text" if infer_type(source) == "readers.text" else "readers.las"
    rules = load_specification(deliver).delivery if deliver else None
    flattens = bool(breaklines or (rules and rules.hydro_flattened))
    if flattens and basic_classes and not breaklines:
        raise UsageError(
            f"{deliver} asks for flat water, which --basic-classes does not find. Give --breaklines."
        )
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
    cell = _terrain_cell(rules, stages[0]) if rules else None
    if image:
        stages += [
            _stage("readers.image", filename=image, bands=bands, cell=cell or _CELL),
            _stage("filters.refine", keep=list(keep)),
        ]
    if trees:
        stages.append(_stage("filters.trees"))
    extras = ["TreeID=uint32"] * trees + ["Confidence=uint8"] * confidence
    writer = _stage("writers.las", filename=target, extra_dims=",".join(extras))
    if rules:
        stages.append(_conforming(rules))
        writer |= _stage("writers.las", minor_version=rules.minor_version)
        writer["min_dataformat_id"] = rules.least_point_format or 0
    if flattens:
        stages.append(_stage("filters.breaklines", keep=list(keep), breaklines=breaklines))
    # Repeated points are withheld only after the products, which may need this tile's copy of them.
    last = [_stage("filters.repeats"), writer] if rules and rules.withhold_repeats else []
    stages += [] if last else [writer]
    if products:
        folder = Path(products)
        water = {
            "flatten": "all" if flattens else "none" if basic_classes else "voids",
            "breaklines": breaklines,
        }

        def saving(layer: str) -> dict[str, Any]:
            return _stage("writers.geotiff", layer=layer, style=True, filename=str(folder / f"{layer}.tif"))

        terrain = saving("dtm") | (_stage("writers.terrain", **water) if water["flatten"] != "none" else {})
        terrain |= {"outlines": str(folder / "breaklines.gpkg")} if flattens else {}
        terrain |= {"nodata": rules.nodata} if rules and rules.nodata is not None else {}
        stages += [
            _stage("raster.dsm", cell=cell, ignore=[] if basic_classes else list(WIRES)),
            saving("dsm"),
            _stage(
                "raster.dtm",
                breaklines=breaklines,
                spike=rules and rules.spike,
                max_gap=_GAP if rules and rules.fill_gaps else 0,
            ),
            terrain,
            _stage("raster.ndsm"),
            saving("ndsm"),
            *([] if basic_classes else [_stage("raster.water")]),
            _stage("raster.landcover", water=None if basic_classes else "water"),
            saving("landcover"),
            _stage("raster.chm"),
            saving("chm"),
        ]
        if rules:
            stages.append(_stage("writers.contours", filename=str(folder / "contours.gpkg"), **water))
        stages.append(_stage("writers.footprints", filename=str(folder / "buildings.gpkg")))
        if not basic_classes:
            stages.append(_stage("writers.water", filename=str(folder / "water.gpkg")))
            stages.append(_stage("writers.spans", filename=str(folder / "wires.gpkg")))
        if trees:
            stages.append(_stage("writers.inventory", filename=str(folder / "trees.gpkg")))
        if zones:
            stages.append(_stage("writers.zones", polygons=zones, filename=str(folder / "zones.gpkg")))
        stages.append(_stage("writers.review", filename=str(folder / "review.gpkg")))
    return stages + last


def _conforming(rules: DeliverySettings) -> dict[str, Any]:
    is_extended = (rules.least_point_format or 0) >= FIRST_EXTENDED_FORMAT
    flags = {
        "withhold": rules.withhold_noise,
        "overlap": "unmarked" if rules.clear_overlap_flag else "flag" if rules.overlap_as_flag else "keep",
        "high_noise": is_extended,
    }
    return {"type": "filters.conform", **flags}


def _terrain_cell(rules: DeliverySettings, reading: dict[str, Any]) -> float | None:
    """Return the cell in metres that the rules ask for, which depends on whether the points are in feet."""
    options = {key: value for key, value in reading.items() if key != "type"}
    reader, crs = LasReader(**options), None
    with suppress(UrbanlasError):  # The run itself will say what is wrong with the file.
        stored = reader.stored_crs(read_header(reader.filename)) if reading["type"] == reader.name else None
        crs = reader.chosen_crs(stored)
    return (
        rules.cell_in_feet * crs.horizontal if crs and is_in_feet(crs) and rules.cell_in_feet else rules.cell
    )


def _stage(name: str, **options: Any) -> dict[str, Any]:
    return {"type": name, **{key: value for key, value in options.items() if value}}
