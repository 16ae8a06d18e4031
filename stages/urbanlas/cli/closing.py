"""The end of a run: its printed summary, the metadata file and the report."""

import json
import logging
from collections.abc import Iterable

import click

from urbanlas.assess.facts import Facts
from urbanlas.assess.listed_areas import STAGE, without_outlines
from urbanlas.cli.flags import RunFlags
from urbanlas.core.classes import BRIDGE_DECK, HIGH_NOISE, IGNORED_GROUND, PYLON, WATER, WIRE, class_name
from urbanlas.core.errors import UsageError
from urbanlas.core.files import check_writable, same_file, staged
from urbanlas.pipeline.parse import infer_type
from urbanlas.pipeline.run import by_stage

_GIVEN = {*range(8), WATER, WIRE, PYLON, BRIDGE_DECK, HIGH_NOISE, IGNORED_GROUND}
_VECTORS = (".gpkg", ".shp", ".geojson")


def check_records(flags: RunFlags, files: Iterable[str]) -> None:
    """Refuse a report or a metadata file that would land on one of the run's `files`."""
    taken = list(files)
    for flag, name, ending in (("--report", flags.report, ".html"), ("--metadata", flags.metadata, ".json")):
        if name:
            if any(same_file(name, other) for other in taken):
                raise UsageError(f"{flag} {name} would overwrite an input or an output. Give another name.")
            # As in "--report *.laz", where the report's own name was left out.
            if (infer_type(name) and not name.lower().endswith(".txt")) or name.lower().endswith(_VECTORS):
                raise UsageError(f"{flag} {name} would overwrite or pass for data. End it with {ending}.")
            check_writable(name)
            taken.append(name)


def write_records(facts: Facts, flags: RunFlags) -> None:
    """Write the metadata and the report, if they were asked for."""
    if flags.metadata:
        tiles = [_without_pictures(tile) for tile in facts["tiles"]]
        areas = facts.get("review_areas")
        plain = facts | {"tiles": tiles, "review_areas": areas and without_outlines(areas)}
        # For one file, "stages" is where PDAL's --metadata has it.
        stages = {"stages": by_stage(tiles[0].get("stages", []))} if len(tiles) == 1 else {}
        with staged(flags.metadata) as draft:
            draft.write_text(json.dumps(plain | stages, indent=2) + "\n", "utf-8")
    if flags.report:
        from urbanlas.assess.report import write_report

        write_report(facts, flags.report)


def _without_pictures(tile: Facts) -> Facts:
    """Return a tile's facts without its views, and without the list that the run's `review_areas` repeats."""
    plain = {key: value for key, value in tile.items() if key != "views"}
    if "stages" in plain:
        plain["stages"] = [
            stage | {"summary": {key: value for key, value in stage["summary"].items() if key != "first"}}
            if stage["type"] == STAGE
            else stage
            for stage in plain["stages"]
        ]
    return plain


def print_summary(facts: Facts) -> None:
    """Print the warnings, the classes, the number of review areas and the time."""
    for message in facts["warnings"][:20]:
        logging.getLogger("urbanlas").warning(message + _whose(message, facts["tiles"]))
    if len(facts["warnings"]) > 20:
        click.echo(f"… and {len(facts['warnings']) - 20} more warnings; --report lists them all.", err=True)
    for code, count in facts["classes"].items():
        share = count / facts["points"]
        click.echo(f"{code:>4}  {class_name(int(code)):<18}{count:>15,}{share:>8.1%}", err=True)
    if kept := _kept(facts):
        click.echo(kept, err=True)
    if repeated := sum(tile.get("repeated", 0) for tile in facts["tiles"]):
        click.echo(
            f"Repeated: {repeated:,} points are copies of another tile's, and count once in the products.",
            err=True,
        )
    if areas := facts.get("review_areas"):
        extent = f", {areas['area']:,.0f} m² in all" if areas["areas"] else ""
        click.echo(f"Areas to review: {areas['areas']:,}{extent}", err=True)
    done = f"{facts['points']:,} points" if facts["points"] else "Done"
    if any(tile["state"] != "failed" for tile in facts["tiles"]):
        click.echo(f"{done} in {facts['seconds']:.1f} s", err=True)


def _kept(facts: Facts) -> str:
    """Return a count of the points whose classes no stage gives, if the run classified the others."""
    counts = {int(code): count for code, count in facts["classes"].items() if int(code) not in _GIVEN}
    if not counts or not any(stage["type"] == "filters.landcover" for stage in facts["pipeline"]):
        return ""
    codes = ", ".join(map(str, counts))
    return (
        f"Kept as delivered: {sum(counts.values()):,} points of class {codes}. --reset classifies them too."
    )


def print_failures(failed: list[Facts]) -> None:
    """Print each cause once, with the tiles that it stopped."""
    causes: dict[str, list[Facts]] = {}
    for tile in failed:
        causes.setdefault(tile["error"], []).append(tile)
    for cause, tiles in causes.items():
        is_named = len(tiles) == 1 and tiles[0]["name"] in cause
        whose = "" if is_named else f"{_some([tile['input'] for tile in tiles])}: "
        click.echo(f"failed: {whose}{cause}", err=True)


def _whose(message: str, tiles: list[Facts]) -> str:
    """Name the tiles that a warning is about, unless that is all of them."""
    names = [tile["name"] for tile in tiles if message in tile.get("warnings", ())]
    return f" ({_some(names)})" if 0 < len(names) < len(tiles) else ""


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
