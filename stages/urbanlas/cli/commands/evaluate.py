"""`urbanlas evaluate`."""

import json
from importlib import import_module
from pathlib import Path

import click

from urbanlas.cli.flags import class_list

_RASTERS = (".tif", ".tiff", ".vrt", ".png", ".jpg", ".jpeg")
_VECTORS = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".sqlite")


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.argument("reference", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
@click.option(
    "--ignore",
    metavar="CLASSES",
    multiple=True,
    callback=class_list,
    help="Leave out these reference classes.",
)
@click.option("--trees", is_flag=True, help="Score single trees, where both files are point clouds.")
@click.option("--boundary", type=click.Path(path_type=Path), help="Trees: where the reference is complete.")
@click.option("--report", metavar="FILE.html", help="Write a page with maps of where the two differ.")
def command(
    result: Path,
    reference: Path,
    as_json: bool,
    ignore: list[int],
    trees: bool,
    boundary: Path | None,
    report: str | None,
) -> None:
    """Score classes, trees or a raster against a reference.

    Two LAS files, or two folders of them, are scored by class. A list of trees, or points labelled only
    with ReferenceTree, is scored by tree. Two rasters are scored by cell and by object.
    """
    from urbanlas.core.errors import UrbanlasError

    for path in (result, reference):
        if not path.exists():
            raise UrbanlasError(f"{path}: no such file.")
    kind = "trees" if trees or boundary else _kind(result, reference)
    if ignore and kind != "points":
        raise click.UsageError(f"--ignore is for the classes of points, not for {kind}.")
    module = import_module(f"urbanlas.assess.{kind}")
    if report:
        from urbanlas.assess.difference_page import write_difference_page
        from urbanlas.assess.page_target import check_page_target

        check_page_target(report, (result, reference, boundary))
        scores = write_difference_page(kind, result, reference, ignore, boundary, report)
    elif kind == "trees":
        scores = module.score_trees(result, reference, boundary)
    elif kind == "rasters":
        scores = module.score_rasters(result, reference)
    else:
        from urbanlas.assess.evaluate import score_points

        scores = score_points(result, reference, ignore)
    click.echo(json.dumps(scores, indent=2) if as_json else module.describe(scores))


def _kind(result: Path, reference: Path) -> str:
    from urbanlas.formats.las.header import read_header
    from urbanlas.formats.tables.table import TABLE_ENDINGS
    from urbanlas.io.readers_las import LasReader

    suffixes = [path.suffix.lower() for path in (result, reference)]
    if any(suffix in _RASTERS for suffix in suffixes):
        return "rasters"
    if any(suffix in TABLE_ENDINGS + _VECTORS for suffix in suffixes):
        return "trees"
    if result.is_dir() or reference.is_dir():
        return "points"
    found, true = (read_header(str(path)).dimensions for path in (result, reference))
    if "TreeID" not in found or "ReferenceTree" not in true:
        return "points"
    has_classes = LasReader(filename=str(reference)).read()[0]["Classification"].max(initial=0) > 1
    return "points" if has_classes else "trees"
