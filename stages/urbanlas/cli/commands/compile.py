"""`urbanlas compile`."""

import os
import time

import click

_FOLDER = "NUMBA_CACHE_DIR"


@click.command()
def command() -> None:
    """Compile now what later runs would wait for.

    Run it while building a container image, or once before starting a cluster's workers. NUMBA_CACHE_DIR
    says where the code is kept.
    """
    if os.environ.get(_FOLDER):  # Numba reads it on import, and the work is done in another folder.
        os.environ[_FOLDER] = os.path.abspath(os.environ[_FOLDER])

    from urbanlas.cli.tour import compile_all
    from urbanlas.core.errors import UrbanlasError
    from urbanlas.kernels.jit import can_cache

    if not can_cache():
        raise UrbanlasError(f"no folder for compiled code can be written. Set {_FOLDER} to one.")
    began = time.perf_counter()
    compile_all()
    click.echo(f"Ready after {time.perf_counter() - began:.0f} s.", err=True)
