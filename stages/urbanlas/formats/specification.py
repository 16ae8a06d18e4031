"""A delivery specification: a JSON file of rules, each with its limits and the section that it comes from."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from urbanlas.core.errors import UrbanlasError, UsageError, suggest
from urbanlas.core.options import Cell, Classes, Positive, PositiveMetres, Share, SquareMetres, option
from urbanlas.core.text import read_text

FORMAT = "urbanlas-specification"
VERSION = 1
_SHIPPED = Path(__file__).with_name("specifications")
_MAX_BYTES = 1 << 20

Spacing = Annotated[float, Field(ge=0.1, le=50, json_schema_extra={"unit": "m"})]
Allowance = Annotated[int, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class CitedRule(_Strict):
    """A rule with no limit to set."""

    source: str = option("", "the section of the document that the rule comes from")


class VersionRule(CitedRule):
    """The version of every LAS file."""

    equals: Literal["1.0", "1.1", "1.2", "1.3", "1.4"] = option(..., "the version")


class PointFormatRule(CitedRule):
    """The point data record format of every LAS file."""

    least: Annotated[int, Field(ge=0, le=10)] = option(..., "the lowest format that is allowed")


class CrsRule(CitedRule):
    """Every file has a CRS that PROJ reads, and its points lie where that CRS is used."""

    wkt: bool = option(False, "it must be stored as WKT 1, with the header's WKT bit set")
    vertical: bool = option(False, "it must have a vertical part")


class ClassRule(CitedRule):
    """The classes of the points that are not withheld."""

    required: Classes = option((), "classes that the delivery must have")
    forbidden: Classes = option((), "classes that no point may have")
    allowed: Classes | None = option(None, "if given, the only classes that points may have")


class CountRule(CitedRule):
    """A fault that is counted."""

    most: Allowance = option(0, "how many are allowed")


class DensityRule(CitedRule):
    """The aggregate density of first returns, on land."""

    least: Positive | None = option(None, "pulses per square metre; if left out, it is only reported")


class DistributionRule(CitedRule):
    """The share of cells, two pulse spacings wide, that hold a first return."""

    spacing: Spacing = option(..., "the nominal pulse spacing")
    least_share: Share | None = option(None, "of the cells on land; if left out, it is only reported")


class VoidRule(CountRule):
    """Squares four pulse spacings wide with no first return, other than on water or in a shadow."""

    spacing: Spacing = option(..., "the nominal pulse spacing")
    excused_area: SquareMetres = option(
        0.0, "a void up to this size is put down to a dark surface, and passes"
    )


class RmseRule(CitedRule):
    """A root mean square of height differences."""

    rmse: PositiveMetres | None = option(None, "the most allowed; if left out, it is only reported")


class PercentileRule(CitedRule):
    """The 95th percentile of the absolute height errors under vegetation."""

    percentile_95: PositiveMetres | None = option(None, "the most allowed; if left out, it is only reported")


class TerrainCellRule(CitedRule):
    """The cell size of the terrain model."""

    metres: Cell = option(..., "the largest cell")
    feet: Positive | None = option(None, "the largest cell, in feet, where the CRS is in feet")


class TerrainFormatRule(CitedRule):
    """The terrain model is a 32-bit floating-point GeoTIFF in the points' CRS."""

    nodata: float | None = option(None, "the value that must mark cells with no height")


class SpikeRule(CountRule):
    """Cells of the terrain model that stand above, or lie below, all those around them."""

    height: PositiveMetres = option(2.0, "by how much")


class FlatWaterRule(CitedRule):
    """Lakes are level; rivers are smooth, and level from bank to bank."""

    least_area: SquareMetres = option(..., "the smallest body that must be flattened if it has no breakline")
    least_width: PositiveMetres = option(..., "the narrowest such body")
    tolerance: PositiveMetres = option(0.01, "how far from level the water may be")


class ShoreRule(CitedRule):
    """Water within breaklines is no higher than the terrain around it."""

    tolerance: PositiveMetres = option(0.05, "how far above its shore the water may be")


class RuleSet(_Strict):
    """The rules. One that is left out is not judged."""

    header: CitedRule | None = option(None, "each header's counts and bounds are those of its points")
    las_version: VersionRule | None = None
    point_format: PointFormatRule | None = None
    gps_time: CitedRule | None = option(None, "times are adjusted standard GPS time")
    crs: CrsRule | None = None
    agreement: CitedRule | None = option(None, "all files have one CRS, version, point format and time type")
    return_numbers: CountRule | None = option(None, "points whose return number is 0 or above their count")
    source_ids: CountRule | None = option(None, "points whose point source ID is 0")
    classes: ClassRule | None = None
    withheld_noise: CountRule | None = option(None, "points of class 7 or 18 without the withheld flag")
    overlap_flag: CountRule | None = option(None, "points with the overlap flag")
    duplicates: CountRule | None = option(None, "points that repeat another's X, Y, Z and time in a file")
    tile_overlap: CountRule | None = option(None, "points that another file holds too, as in a buffer")
    density: DensityRule | None = None
    distribution: DistributionRule | None = None
    voids: VoidRule | None = None
    strips: RmseRule | None = option(None, "between overlapping strips, on smooth and gentle surfaces")
    nonvegetated_accuracy: RmseRule | None = option(None, "of the ground points, at open control points")
    vegetated_accuracy: PercentileRule | None = option(None, "of the ground points")
    terrain_nonvegetated_accuracy: RmseRule | None = option(None, "of the terrain model")
    terrain_vegetated_accuracy: PercentileRule | None = option(None, "of the terrain model")
    terrain_cell: TerrainCellRule | None = None
    terrain_format: TerrainFormatRule | None = None
    terrain_gaps: CountRule | None = option(None, "square metres amid the points with no height")
    spikes: SpikeRule | None = None
    flat_water: FlatWaterRule | None = None
    shores: ShoreRule | None = None

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        if self.distribution and self.voids and self.distribution.spacing != self.voids.spacing:
            raise ValueError("distribution and voids must have the same spacing")
        return self


@dataclass(frozen=True)
class DeliverySettings:
    """What processing must do for a delivery to keep the rules. None leaves a setting as it is."""

    minor_version: int | None
    least_point_format: int | None
    withhold_noise: bool
    overlap_as_flag: bool
    """Class 12 is not allowed."""
    cell: float | None
    """The terrain's cell in metres."""
    cell_in_feet: float | None
    """The terrain's cell in feet, where the CRS is in feet."""
    nodata: float | None
    hydro_flattened: bool
    clear_overlap_flag: bool = False
    """The overlap flag is not allowed either."""
    withhold_repeats: bool = False
    """No point may repeat another."""
    spike: float | None = None
    """The height of a spike that the terrain may not have."""
    fill_gaps: bool = False
    """The terrain must have heights amid the points."""


class Specification(_Strict):
    """The rules that a LiDAR delivery must keep."""

    schema_file: str = Field("", alias="$schema")
    format: Literal["urbanlas-specification"]
    version: Literal[1] = option(..., "the version of this format")
    name: str = option(..., "the title that reports give it")
    description: str = option("", "the documents that the sources refer to, and any other note")
    rules: RuleSet

    @property
    def delivery(self) -> DeliverySettings:
        """The settings that the rules imply."""
        rules, classes = self.rules, self.rules.classes
        return DeliverySettings(
            minor_version=int(rules.las_version.equals[-1]) if rules.las_version else None,
            least_point_format=rules.point_format.least if rules.point_format else None,
            withhold_noise=rules.withheld_noise is not None,
            overlap_as_flag=classes is not None
            and (12 in classes.forbidden or (classes.allowed is not None and 12 not in classes.allowed)),
            cell=rules.terrain_cell.metres if rules.terrain_cell else None,
            cell_in_feet=rules.terrain_cell.feet if rules.terrain_cell else None,
            nodata=rules.terrain_format.nodata if rules.terrain_format else None,
            hydro_flattened=rules.flat_water is not None,
            spike=rules.spikes.height if rules.spikes else None,
            fill_gaps=rules.terrain_gaps is not None,
            withhold_repeats=bool(rules.duplicates or rules.tile_overlap),
            clear_overlap_flag=rules.overlap_flag is not None,
        )


def shipped_specifications() -> list[str]:
    """Return the names of the specifications that come with the package."""
    return sorted(path.stem for path in _SHIPPED.glob("*.json"))


def specification_schema() -> dict[str, Any]:
    """Return the JSON Schema of a specification file."""
    dialect = {"$schema": "http://json-schema.org/draft-07/schema#"}
    schema = Specification.model_json_schema(ref_template="#/definitions/{model}")
    definitions = schema.pop("$defs")
    return dialect | schema | {"title": "urbanlas specification", "definitions": definitions}


def load_specification(name_or_path: str) -> Specification:
    """Return a shipped specification by its name, or the one in a JSON file."""
    names, path = shipped_specifications(), Path(name_or_path)
    if name_or_path.lower() in names:
        path = _SHIPPED / f"{name_or_path.lower()}.json"
    elif not path.suffix and not path.is_file():
        raise UsageError(
            f'"{name_or_path}" is no specification.{suggest(name_or_path, names)} '
            f"Name {', '.join(names)} or a JSON file."
        )
    try:
        text = read_text(path, _MAX_BYTES)
        content = json.loads(text)
    except UrbanlasError as error:
        raise UsageError(str(error)) from None
    except json.JSONDecodeError as error:
        raise UsageError(
            f"{path}, line {error.lineno}, column {error.colno}: not JSON: {error.msg}."
        ) from None
    except (RecursionError, ValueError):
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise UsageError(f'{path}: not a specification, which is a JSON object with "format": "{FORMAT}".')
    if isinstance(content.get("version"), int) and content["version"] > VERSION:
        raise UsageError(
            f"{path}: it has version {content['version']} of the format, and this release reads {VERSION}. "
            "Upgrade urbanlas."
        )
    try:
        return Specification.model_validate_json(text)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise UsageError(f"{path}: {_complaint(first)}") from None


def _complaint(fault: Any) -> str:
    place = [str(step) for step in fault["loc"]]
    if fault["type"] == "extra_forbidden":
        within = f" in {'.'.join(place[:-1])}" * (len(place) > 1)
        return f'unknown key "{place[-1]}"{within}.{suggest(place[-1], _keys_at(place[:-1]))}'
    if fault["type"] == "missing":
        return f"{'.'.join(place)} is missing."
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{'.'.join(place)}: {cause}."


def _keys_at(place: list[str]) -> list[str]:
    model: Any = Specification
    for key in place:
        kind = model.model_fields[key].annotation
        model = getattr(kind, "__args__", [kind])[0]
    return list(model.model_fields)
