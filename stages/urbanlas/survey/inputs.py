"""Finding a survey's files, and checking from their headers that they belong together."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import same_crs
from urbanlas.core.wkt import crs_name
from urbanlas.pipeline.parse import is_pattern


def find_inputs(names: Iterable[str]) -> list[str]:
    """Return the files that are named, lie directly in a named folder, or match a pattern, each once."""
    found: dict[str, str] = {}
    for name in names:
        if os.path.isdir(name):
            files = _point_files(os.path.join(name, entry) for entry in os.listdir(name))
            if not files:
                raise UrbanlasError(
                    f"{name} holds no .las or .laz file. To look in its subfolders, "
                    f'give "{Path(name, "**", "*.laz")}".'
                )
        elif is_pattern(name):
            files = _point_files(glob.glob(name, recursive=True))
            if not files:
                raise UrbanlasError(f"{name} matches no .las or .laz file.")
        elif os.path.lexists(name):
            files = [name]
        else:
            raise UrbanlasError(f"{name}: no such file.")
        for file in files:
            found.setdefault(os.path.normcase(os.path.realpath(file)), file)
    return sorted(found.values())


def _point_files(names: Iterable[str]) -> list[str]:
    return sorted(
        name
        for name in names
        if name.lower().endswith((".las", ".laz"))
        and not os.path.basename(name).startswith(".")  # macOS leaves "._tile.laz" beside each file.
        and not os.path.isdir(name)
    )


def tile_names(paths: Sequence[str]) -> list[str]:
    """Return a name for each file's products: its stem, numbered if another file has the same."""
    stems = [re.sub(r"(?i)(\.copc)?\.la[sz]$", "", os.path.basename(path)) for path in paths]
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
