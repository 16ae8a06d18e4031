"""The virtual point cloud over the tiles that a survey has written."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import same_file
from urbanlas.formats.las.header import read_header
from urbanlas.formats.vpc import has_extent, is_as_written, write_vpc
from urbanlas.survey.index import TileIndex
from urbanlas.survey.work import Input, Run

NAME = "survey.vpc"


def list_tiles(run: Run, index: TileIndex, done: Collection[str], named: Sequence[str]) -> list[Path]:
    """List each writer's finished tiles in their folder, and return the lists. Trouble is only a warning.

    `named` are the survey's inputs as the user gave them.
    """
    homes: dict[str, int] = {}
    for number in run.chain.point_writers if done and not run.chain.single else ():
        if folder := _folder(run, index.files, number, named):
            homes.setdefault(os.path.join(folder, NAME), number)
    made = []
    for path, number in homes.items():
        if any(same_file(path, name) for name in named):
            continue
        if os.path.lexists(path) and not is_as_written(path):
            index.warnings.append(f"{path} is your own, so it is kept. Remove it to have the tiles listed.")
            continue
        try:
            headers = [read_header(file.outputs[number]) for file in index.files if file.given in done]
            if tiles := list(filter(has_extent, headers)):
                write_vpc(path, tiles, run.crs)
                made.append(Path(path))
        except UrbanlasError as error:
            index.warnings.append(f"the tiles are not listed in {NAME}: {error}")
    return made


def _folder(run: Run, files: Sequence[Input], number: int, named: Sequence[str]) -> str | None:
    """Return the folder of a writer's tiles, or None if they are rewritten in place in unrelated folders."""
    folders = {os.path.dirname(file.outputs[number]) for file in files}
    try:
        common = os.path.commonpath(list(folders))
    except ValueError:  # They are on several Windows drives.
        return None
    if all(file.outputs[number] == file.path for file in files):
        if len(named) == 1 and os.path.isdir(named[0]):
            return os.path.abspath(named[0])
        return common if common in folders else None
    top = run.record.folder.parent
    is_first = number == next(iter(run.chain.point_writers))
    return str(top) if is_first and Path(common).is_relative_to(top) else common
