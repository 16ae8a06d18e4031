"""`urbanlas detect`."""

import click


@click.command()
@click.argument("image")
@click.option("--model", metavar="MODEL", required=True, help='From "urbanlas train vegetation" or "shadow".')
@click.option("-o", "--output", metavar="MASK.tif", required=True, help="Where the mask goes.")
@click.option("--bands", metavar="NAMES", help="The image's bands, as in red,green,blue,nir.")
@click.option(
    "--exclude", metavar="MASK", help="Search only where this mask is not 1, as for shadow after vegetation."
)
def command(image: str, model: str, output: str, bands: str | None, exclude: str | None) -> None:
    """Find vegetation or shadow in an RGB image.

    IMAGE is anything that GDAL reads, from a plain JPEG to a city's VRT. The mask has 1 for yes, 0 for no
    and 255 where the image has no data.
    """
    from urbanlas.spectral.detection import detect

    detect(image, model, output, bands, exclude)
