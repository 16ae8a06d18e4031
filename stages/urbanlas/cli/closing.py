"""What a run leaves for people: the closing summary, the metadata file and the report."""

import json
import logging
from collections.abc import Iterable

import click

from urbanlas.assess.facts import Facts
from urbanlas.cli.flags import RunFlags
from urbanlas.core.classes import class_name
from urbanlas.core.errors import UsageError
from urbanlas.core.files import check_writable, same_file, staged
from urbanlas.pipeline.run import by_stage


def check_records(flags: RunFlags, files: Iterable[str]) -> None:
    """Refuse a report or a metadata file that would land on one of the run's `files`."""
    taken = list(files)
    for flag, name in (("--report", flags.report), ("--metadata", flags.metadata)):
        if name:
            if name.lower().endswith((".las", ".laz")) or any(same_file(name, other) for other in taken):
                raise UsageError(f"{flag} {name} would overwrite an input or an output. Give another name.")
            check_writable(name)
            taken.append(name)


def write_records(facts: Facts, flags: RunFlags) -> None:
    """Write the metadata and the report, if they were asked for."""
    if flags.metadata:
        tiles = [{key: value for key, value in tile.items() if key != "views"} for tile in facts["tiles"]]
        # For one file, "stages" is where PDAL's --metadata has it.
        stages = {"stages": by_stage(tiles[0].get("stages", []))} if len(tiles) == 1 else {}
        with staged(flags.metadata) as draft:
            draft.write_text(json.dumps({**facts, **stages, "tiles": tiles}, indent=2) + "\n", "utf-8")
    if flags.report:
        from urbanlas.assess.report import write_report

        write_report(facts, flags.report)


def print_summary(facts: Facts) -> None:
    """Print the warnings, the classes and the time."""
    for message in facts["warnings"][:20]:
        logging.getLogger("urbanlas").warning(message)
    if len(facts["warnings"]) > 20:
        click.echo(f"… and {len(facts['warnings']) - 20} more warnings; --report lists them all.", err=True)
    for code, count in facts["classes"].items():
        share = count / facts["points"]
        click.echo(f"{code:>4}  {class_name(int(code)):<18}{count:>15,}{share:>8.1%}", err=True)
    done = f"{facts['points']:,} points" if facts["points"] else "Done"
    click.echo(f"{done} in {facts['seconds']:.1f} s", err=True)
