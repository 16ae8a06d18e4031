"""`urbanlas classify`."""

from typing import Any

import click

from urbanlas.cli.flags import ListingCommand, RunFlags, class_list, run_flags, unit_flags


@click.command(cls=ListingCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE_OR_FOLDER", help="Where the classified points go.")
@click.option("--in-place", is_flag=True, help="Write the classes into the input, changing nothing else.")
@click.option(
    "--copc", is_flag=True, help="Write each output as a Cloud Optimized Point Cloud, NAME.copc.laz."
)
@click.option("--keep", metavar="CLASSES", multiple=True, callback=class_list, help="Trust these, as in 2,6.")
@click.option("--reset", is_flag=True, help="Recompute the classes above 6 too, which otherwise stay.")
@click.option("--basic-classes", is_flag=True, help="Do not look for water, bridges, wires and pylons.")
@click.option("--trees", is_flag=True, help="Find single trees, and write TreeID on their points.")
@click.option(
    "--confidence", is_flag=True, help="Write Confidence: the percent chance that a class is right."
)
@click.option("--image", metavar="FILE", help="Use this orthophoto too.")
@click.option("--bands", metavar="NAMES", help="The image's bands, as in nir,red,green.")
@click.option("--model", metavar="MODEL", help='Use a model from "urbanlas train classes".')
@click.option(
    "--crs",
    metavar="CRS",
    help='The points\' coordinate system, as in "EPSG:26918+6360", whatever they state.',
)
@unit_flags
@click.option(
    "--products",
    metavar="FOLDER",
    help="Write terrain, land cover, buildings, water, wires, trees and areas to review here.",
)
@click.option(
    "--deliver",
    metavar="SPEC",
    help="Write what this specification asks for: usgs-ql1, usgs-ql2 or a JSON file.",
)
@click.option("--breaklines", metavar="FILE", help="Flatten the terrain to these outlines of water.")
@click.option("--zones", metavar="FILE", help="Sum canopy cover and trees over these polygons, as a product.")
@run_flags
def command(
    inputs: tuple[str, ...],
    output: str | None,
    in_place: bool,
    report: str | None,
    metadata: str | None,
    jobs: int | None,
    scheduler: str | None,
    memory: float | None,
    only: tuple[str, ...],
    **recipe: Any,
) -> None:
    """Classify ground, vegetation, buildings, water, bridges, wires and noise.

    INPUT is a LAS, LAZ or XYZ text file, a folder, a pattern or a .vpc. Several files are the tiles of one
    survey, and join without seams.
    """
    if bool(output) == in_place:
        raise click.UsageError("Give either -o FILE_OR_FOLDER or --in-place.")
    if recipe["bands"] and not recipe["image"]:
        raise click.UsageError("--bands names the bands of an image. Give --image too.")
    if recipe["zones"] and not recipe["products"]:
        raise click.UsageError("--zones writes zones.gpkg among the products. Give --products too.")

    from urbanlas.cli.running import classify

    classify(inputs, output, recipe, RunFlags(report, metadata, jobs, scheduler, memory, only))
