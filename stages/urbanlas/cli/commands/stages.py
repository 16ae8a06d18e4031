"""`urbanlas stages`."""

import click


@click.command()
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the stages, or describe one with its options."""
    from urbanlas.core.errors import UsageError
    from urbanlas.pipeline.pdal_names import PDAL_STAGES
    from urbanlas.pipeline.reference import reference_page, summary_of
    from urbanlas.pipeline.registry import is_stage, stage_class, stage_names

    if name in PDAL_STAGES and not is_stage(name):
        raise UsageError(f"{name} is handed to PDAL, which describes it: pdal --options {name}")
    if name:
        click.echo(reference_page(stage_class(name), as_table=False), nl=False)
        return
    for known in stage_names():
        try:
            summary = summary_of(stage_class(known))
        except UsageError as error:  # Another package's broken stage must not hide the rest.
            summary = str(error)
        click.echo(f"{known:<23}{summary}")
