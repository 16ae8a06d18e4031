"""`urbanlas check`."""

import json

import click

from urbanlas.cli.flags import unit_flags


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--spec", metavar="NAME", help="Judge by usgs-ql1, usgs-ql2 or your own FILE.json.")
@click.option("--control", metavar="POINTS.csv", help="Checkpoints: id, x, y, z and perhaps the land cover.")
@click.option(
    "--terrain", metavar="RASTER", multiple=True, help="The terrain model: a file, folder or pattern."
)
@click.option("--breaklines", metavar="FILE", multiple=True, help="The outlines of the flattened water.")
@click.option("--report", metavar="FILE.html", help="Write a report with maps that opens in any browser.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Read N files at once.")
@click.option(
    "--crs", metavar="CRS", help='Measure in this system, as in "EPSG:26918+6360", whatever they state.'
)
@unit_flags
def command(
    inputs: tuple[str, ...],
    spec: str | None,
    control: str | None,
    terrain: tuple[str, ...],
    breaklines: tuple[str, ...],
    report: str | None,
    as_json: bool,
    jobs: int | None,
    crs: str | None,
    **units: str | None,
) -> None:
    """Check a delivery against a specification, or describe its faults.

    INPUT is a LAS or LAZ file, a terrain model, a folder or a pattern. Nothing in it is changed. The exit
    status is 1 if a rule fails.
    """
    from urbanlas.acceptance.inputs import find_delivery
    from urbanlas.acceptance.judging import USUAL_RULES, judge
    from urbanlas.acceptance.measuring import measured
    from urbanlas.acceptance.wording import describe_check
    from urbanlas.assess.page_target import check_page_target
    from urbanlas.formats.specification import load_specification
    from urbanlas.io.readers_las import LasReader

    specification = None if spec is None else load_specification(spec)
    files = find_delivery(inputs, terrain, breaklines)
    if report:
        check_page_target(report, [*inputs, *files.points, *files.terrain, *files.breaklines, control, spec])
    rules = specification.rules if specification else USUAL_RULES
    spaced = specification and (rules.distribution or rules.voids)
    reader = LasReader.model_validate({"filename": inputs[0], "override_srs": crs or "", **units})
    with measured(
        files, rules, spaced.spacing if spaced else None, control, reader.chosen_crs, jobs
    ) as found:
        result = judge(found, specification)
        if report:
            from urbanlas.acceptance.acceptance_page import write_check_page

            write_check_page(found, result, report)
    click.echo(json.dumps(result, indent=2) if as_json else describe_check(result))
    if result["verdict"] == "fail":
        raise SystemExit(1)
