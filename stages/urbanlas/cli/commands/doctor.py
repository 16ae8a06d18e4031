"""`urbanlas doctor`."""

import click


@click.command()
def command() -> None:
    """Check the installation, and say how to mend it.

    The exit status is 1 if something is broken. PDAL and its Python plugin are optional, so their absence
    is only noted.
    """
    from urbanlas.cli.checks import findings

    broken = False
    for finding in findings():
        click.echo(f"{finding.state:<8}{finding.subject:<16}{finding.detail}")
        if finding.fix:
            click.echo(f"{'':<24}Fix: {finding.fix}")
        broken |= finding.state == "FAILED"
    if broken:
        raise click.exceptions.Exit(1)
