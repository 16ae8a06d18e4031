"""`urbanlas compile`."""

import click


@click.command()
def command() -> None:
    """Compile now what later runs would wait for.

    Run it while building a container image, or once before starting a cluster's workers. NUMBA_CACHE_DIR
    says where the code is kept.
    """
    import time

    from urbanlas.cli.tour import compile_all
    from urbanlas.core.errors import UrbanlasError
    from urbanlas.kernels.jit import can_cache

    if not can_cache():
        raise UrbanlasError("no folder for compiled code can be written. Set NUMBA_CACHE_DIR to one.")
    began = time.perf_counter()
    compile_all()
    click.echo(f"Ready after {time.perf_counter() - began:.0f} s.", err=True)
