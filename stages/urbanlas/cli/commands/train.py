"""`urbanlas train`."""

import click

from urbanlas.cli.group import Commands


@click.group(cls=Commands, modules={name: f"train_{name}" for name in ("classes", "vegetation", "shadow")})
def command() -> None:
    """Fit a model to your own labelled points or images."""
