"""`urbanlas train classes`."""

import click


@click.command("classes")
@click.argument("labelled", metavar="LABELLED...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="MODEL", required=True, help="Where the model goes.")
@click.option("--units", metavar="UNIT", help="The unit of points that have no CRS: m, ft or us-ft.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Seeds the sampling of points.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def command(labelled: tuple[str, ...], output: str, units: str | None, seed: int, as_json: bool) -> None:
    """Fit the classifier to your own classified tiles, for "classify --model".

    LABELLED is a LAS or LAZ file, a folder or a pattern. Any class can be learnt, such as wires, bridges or
    water. Every fifth tile (of a lone tile, the eastern quarter) is first left out and scored; the model that
    is written has then learnt from all.
    """
    import json

    from urbanlas.assess.points import describe
    from urbanlas.cli.class_training import train_classes

    scores = train_classes(labelled, output, units, seed)
    if as_json:
        click.echo(json.dumps(scores, indent=2))
    elif scores:
        click.echo(f"Left out: {', '.join(scores['left_out'])}\n{describe(scores)}")
