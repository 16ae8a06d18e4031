"""`urbanlas demo`."""

from pathlib import Path

import click

_MARK = "urbanlas demo"
_FLOWN = 4e8
_FILES = ("raw.laz", "truth.laz", "classified.laz", "picture.png", "report.html")


@click.command()
@click.argument("folder", default="urbanlas-demo", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Generate a town, classify it and score the result.

    FOLDER (by default urbanlas-demo) gets the raw, true and classified points, a picture and a report.
    """
    from urbanlas.cli.compiling import compiling_ahead
    from urbanlas.cli.rehearsal import STAGES

    with compiling_ahead(STAGES):
        _show(folder)


def _show(folder: Path) -> None:
    import numpy as np

    from urbanlas.assess.evaluate import score_points
    from urbanlas.assess.points import describe
    from urbanlas.cli.flags import RunFlags
    from urbanlas.cli.running import classify
    from urbanlas.formats.las.header import STANDARD_TIME_BIT
    from urbanlas.io.readers_las import LasReader
    from urbanlas.io.writers_las import LasWriter
    from urbanlas.simulation.picture import write_picture
    from urbanlas.simulation.town import CRS, make_town

    raw, truth, classified, picture, report = paths = [folder / name for name in _FILES]
    _check_ours(paths)
    click.echo("Generating a town of 200 × 200 m.", err=True)
    town = make_town(works=True)
    for scene, path in ((town.raw(), raw), (town.scene, truth)):
        # As a survey that can be delivered: with a strip's id, adjusted GPS time and a vertical system.
        scene["PointSourceId"], scene["GpsTime"] = np.ones(len(scene)), scene["GpsTime"] + _FLOWN
        LasWriter(
            filename=str(path),
            system_id=_MARK,
            extra_dims="all",
            global_encoding=STANDARD_TIME_BIT,
            a_srs=f"{CRS.definition}+5773",
        ).run(scene)
    click.echo(f"Running: urbanlas classify {raw} -o {classified} --trees --report {report}", err=True)
    classify([str(raw)], str(classified), {"trees": True}, RunFlags(report=str(report)))
    write_picture(LasReader(filename=str(classified)).read()[0], picture)
    click.echo(f"Wrote {picture}\n\nRunning: urbanlas evaluate {classified} {truth}", err=True)
    click.echo(describe(score_points(classified, truth)))


def _check_ours(paths: list[Path]) -> None:
    """Refuse to replace files, unless an earlier demo left them."""
    from urbanlas.core.errors import UrbanlasError
    from urbanlas.formats.las.header import read_header

    def is_ours(path: Path) -> bool:
        try:
            return bool(read_header(str(path)).block.text("system_id") == _MARK)
        except UrbanlasError:
            return False

    for path in paths:
        if path.exists() and not is_ours(path if path.suffix == ".laz" else paths[0]):
            raise UrbanlasError(
                f"{path} is not from an earlier demo, and would be lost. Name another folder."
            )
