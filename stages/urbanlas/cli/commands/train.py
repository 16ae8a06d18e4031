"""`urbanlas train`, with its subcommands for images."""

from typing import Literal

import click

from urbanlas.cli.commands import train_classes

_HELP = """Fit a model that finds {target} in RGB images.

A MASK is a raster over its IMAGE, with 1 for {target}, 0 for anything else and 255 to ignore. Or it is a
file of polygons around {target}; those with 0 in a field "class" are counter-examples. Plain JPEG and PNG
files work. Apply the model with "urbanlas detect".
"""


def _image_command(target: Literal["vegetation", "shadow"]) -> click.Command:
    """Return the command that trains a detector of `target`."""

    @click.command(target, help=_HELP.format(target=target))
    @click.option(
        "--pair",
        "pairs",
        nargs=2,
        multiple=True,
        required=True,
        metavar="IMAGE MASK",
        help="Repeat for more.",
    )
    @click.option(
        "--method",
        type=click.Choice(["pca", "boosted"]),
        default="pca",
        show_default=True,
        help="pca needs only examples. boosted needs counter-examples too, and is more accurate.",
    )
    @click.option("-o", "--output", metavar="MODEL", required=True, help="Where the model goes.")
    @click.option("--bands", metavar="NAMES", help="The images' bands, as in red,green,blue,nir.")
    @click.option(
        "--radius",
        type=click.IntRange(1, 32),
        metavar="PIXELS",
        default=4,
        show_default=True,
        help="How far the window around a pixel reaches; about half a metre is best.",
    )
    @click.option(
        "--seed", type=click.IntRange(0, 2**32 - 1), metavar="N", default=0, help="Seeds the sampling."
    )
    def command(
        pairs: tuple[tuple[str, str], ...],
        method: Literal["pca", "boosted"],
        output: str,
        bands: str | None,
        radius: int,
        seed: int,
    ) -> None:
        from urbanlas.spectral.detection import train
        from urbanlas.spectral.detector import Design

        train(pairs, output, Design(target=target, method=method, radius=radius), bands, seed)

    return command


command = click.Group(help="Fit a model to your own labelled points or images.")
for subcommand in (train_classes.command, _image_command("vegetation"), _image_command("shadow")):
    command.add_command(subcommand)
