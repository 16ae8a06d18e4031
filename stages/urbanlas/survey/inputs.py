"""Finding a survey's files, and checking from their headers that they belong together."""

import glob
import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError, UsageError, suggest
from urbanlas.core.files import same_file
from urbanlas.core.proj import same_crs
from urbanlas.core.wkt import crs_name
from urbanlas.formats.vpc import is_vpc, read_vpc
from urbanlas.pipeline.parse import is_pattern

_SUFFIX = r"(?i)(\.copc)?\.la[sz]$"


def find_inputs(names: Iterable[str], output: str | None = None) -> list[str]:
    """Return the files that are named, lie in a named folder or `.vpc`, or match a pattern, each once.

    A folder with no points of its own is searched throughout, but for the folder `output`.
    """
    found: dict[str, str] = {}
    for name in names:
        if os.path.isdir(name):
            files, deeper = _in_folder(name), _in_subfolders(name, output)
            if not files and not (files := sorted(deeper)):
                raise UrbanlasError(f"{name} holds no .las or .laz file.")
            if other := next(deeper, None):
                logging.getLogger("urbanlas").info(
                    f"{name} has points in subfolders too, such as {other}. They are left out: to take them, "
                    f'give "{Path(name, "**", "*.la[sz]")}".'
                )
        elif is_pattern(name):
            files = _point_files(glob.glob(name, recursive=True))
            if not files:
                raise UrbanlasError(f"{name} matches no .las or .laz file.")
        elif os.path.lexists(name):
            files = read_vpc(name) if is_vpc(name) else [name]
        else:
            raise UrbanlasError(f"{name}: no such file.")
        for file in files:
            found.setdefault(os.path.normcase(os.path.realpath(file)), file)
    return sorted(found.values())


def _in_folder(folder: str) -> list[str]:
    return _point_files(os.path.join(folder, entry) for entry in os.listdir(folder))


def _in_subfolders(top: str, output: str | None) -> Iterator[str]:
    for folder, inner, entries in os.walk(top):
        inner[:] = sorted(
            name
            for name in inner
            if not name.startswith(".") and not (output and same_file(os.path.join(folder, name), output))
        )
        if folder != top:
            yield from _point_files(os.path.join(folder, entry) for entry in entries)


def mirrored_folder(names: Sequence[str], paths: Sequence[str]) -> str | None:
    """Return the folder whose subfolders the output repeats, or None if the outputs lie side by side.

    They are repeated where two of the `paths` have one name, or were found by searching a folder in `names`.
    """
    searched = [name for name in names if os.path.isdir(name) and not _in_folder(name)]
    if not searched and len({os.path.basename(path).casefold() for path in paths}) == len(paths):
        return None
    try:
        return os.path.commonpath(
            [os.path.abspath(each) for each in (*searched, *map(os.path.dirname, paths))]
        )
    except ValueError:  # They are on several Windows drives.
        return None


def chosen_tiles(wanted: Iterable[str], paths: Sequence[str]) -> set[str]:
    """Return the `paths` that are `wanted`, each by its path, the end of that, or a pattern for either."""
    ends = {path: _ends(path) for path in paths}
    chosen: set[str] = set()
    for name in wanted:
        spelt = Path(name).as_posix()
        found = [path for path in paths if same_file(name, path)] if os.path.isfile(name) else []
        found = found or [path for path in paths if spelt in ends[path]]
        if len(found) > 1:
            raise UsageError(f"--only {name} could be {found[0]} or {found[1]}. Give its folder too.")
        found = found or [path for path in paths if any(fnmatchcase(end, spelt) for end in ends[path])]
        if not found:
            near = suggest(os.path.basename(name), map(os.path.basename, paths))
            raise UsageError(f"--only {name} is none of the survey's {len(paths):,} tiles.{near}")
        chosen.update(found)
    return chosen


def _ends(path: str) -> set[str]:
    parts = Path(path).parts
    ends = {Path(*parts[start:]).as_posix() for start in range(len(parts))}
    return ends | {re.sub(_SUFFIX, "", end) for end in ends}


def _point_files(names: Iterable[str]) -> list[str]:
    return sorted(
        name
        for name in names
        if name.lower().endswith((".las", ".laz"))
        and not os.path.basename(name).startswith(".")  # macOS leaves "._tile.laz" beside each file.
        and not os.path.isdir(name)
    )


def output_name(path: str, mirrored: str | None) -> str:
    """Return a file's name within the output folder."""
    return os.path.relpath(path, mirrored) if mirrored else os.path.basename(path)


def tile_names(paths: Sequence[str]) -> list[str]:
    """Return a name for each file's products: its stem, numbered if another file has the same."""
    stems = [re.sub(_SUFFIX, "", os.path.basename(path)) for path in paths]
    counts = Counter(stem.casefold() for stem in stems)
    names, taken = [], set(counts)
    for stem in stems:
        name, number = stem, 0
        while counts[stem.casefold()] > 1 and name.casefold() in taken:
            number += 1
            name = f"{stem}~{number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def common_crs(systems: dict[str, Crs | None]) -> Crs | None:
    """Return the coordinate system of the files that state one, or refuse them if they differ."""
    spellings = {crs: path for path, crs in reversed(systems.items()) if crs}
    if not spellings:
        return None
    chosen = max(spellings, key=lambda crs: len(crs.definition))
    for crs, path in spellings.items():
        like = chosen if crs.definition else Crs("", chosen.horizontal, chosen.vertical, chosen.geographic)
        if not same_crs(crs, like):
            names = [crs_name(chosen), crs_name(crs)]
            if names[0] == names[1]:
                names[1] += ", but with other units or parameters"
            raise UrbanlasError(
                f"the tiles are in different coordinate systems: {spellings[chosen]} is in {names[0]}, and "
                f"{path} in {names[1]}. Reproject them to one, or run each group alone. Nothing was written."
            )
    return chosen
