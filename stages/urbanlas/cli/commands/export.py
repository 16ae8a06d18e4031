"""`urbanlas export`."""

import click


@click.command()
@click.argument("file", metavar="FILE.json")
@click.option("-o", "--output", metavar="PDAL.json", help="Write here, not to standard output.")
def command(file: str, output: str | None) -> None:
    """Turn a pipeline into plain PDAL JSON.

    The result runs with "pdal pipeline" or python-pdal, wherever PDAL's filters.python can import urbanlas.
    """
    import json

    from urbanlas.core.errors import UsageError
    from urbanlas.core.files import same_file, staged
    from urbanlas.pdal.engine import plan_for
    from urbanlas.pdal.export import export
    from urbanlas.pipeline.parse import read_steps

    plan = plan_for(read_steps(file), engine="export")
    text = json.dumps({"pipeline": export(plan)}, indent=2) + "\n"
    if output is None:
        click.echo(text, nl=False)
        return
    named = [file, *(name for node in plan for name in (*node.files("input"), *node.files("output")))]
    if any(same_file(output, name) for name in named):
        raise UsageError(f"-o {output}: that is the pipeline or one of its files. Give another name.")
    with staged(output) as draft:
        draft.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {output}", err=True)
