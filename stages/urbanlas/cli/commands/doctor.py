"""`urbanlas doctor`."""

import click


@click.command()
def command() -> None:
    """Check the installation, and say how to fix it.

    The exit status is 1 if something is broken. PDAL and its Python plugin are optional, so their absence
    is only noted.
    """
    from urbanlas.cli.checks import diagnoses

    broken = False
    for diagnosis in diagnoses():
        click.echo(f"{diagnosis.state:<8}{diagnosis.subject:<16}{diagnosis.detail}")
        if diagnosis.fix:
            click.echo(f"{'':<24}Fix: {diagnosis.fix}")
        broken |= diagnosis.state == "FAILED"
    if broken:
        raise click.exceptions.Exit(1)
