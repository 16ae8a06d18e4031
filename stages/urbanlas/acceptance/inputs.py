"""Finding a delivery's points, terrain model and breaklines among the files and folders that are named."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from urbanlas.core.errors import UrbanlasError
from urbanlas.pipeline.parse import is_pattern
from urbanlas.survey.inputs import find_inputs

_POINTS = (".las", ".laz")
_RASTERS = (".tif", ".tiff", ".vrt", ".img", ".asc")
_VECTORS = (".gpkg", ".shp", ".geojson", ".fgb")
_TERRAIN = re.compile(r"(?<![a-z])(dtm|dem|dgm|mnt|mdt|be|bare.?earth|terrain)s?(?![a-z])")
_NOT_TERRAIN = re.compile(
    r"(?<![a-z])(n?dsm|dom|mn[sh]|mds|chm|hs|ssi|mshr)(?![a-z])|shade|slope|intensity|landcover|density|ortho"
)
_BREAKLINES = re.compile(r"break.?line|hydro")


class DeliveredFiles(NamedTuple):
    """The files that are judged."""

    points: list[str]
    terrain: list[str]
    breaklines: list[str]
    other_rasters: list[str]
    """Those that were not taken for the terrain."""


def find_delivery(names: Sequence[str], terrain: Sequence[str], breaklines: Sequence[str]) -> DeliveredFiles:
    """Sort out what `names` hold. `terrain` and `breaklines`, if given, replace what would be found."""
    point_names, rasters, vectors = [], [], []
    others: list[str] = []
    for name in names:
        if os.path.isfile(name):
            if name.lower().endswith(_RASTERS):
                rasters.append(name)
            elif name.lower().endswith(_VECTORS):
                vectors.append(name)
            else:
                point_names.append(name)
            continue
        files = list(_files_in(name))
        for path in files:
            # The named folder's own name counts, but not those of the folders above it.
            top = os.path.dirname(os.path.abspath(name)) if os.path.isdir(name) else Path(path).parent.parent
            label = os.path.relpath(os.path.abspath(path), top).lower()
            if label.endswith(_RASTERS):
                (rasters if _is_terrain(label) else others).append(path)
            elif label.endswith(_VECTORS) and _BREAKLINES.search(" ".join(Path(label).parts[-2:])):
                vectors.append(path)
        has_products = any(path.lower().endswith(_RASTERS + _VECTORS) for path in files)
        if not has_products or any(path.lower().endswith(_POINTS) for path in files):
            point_names.append(name)
    found = DeliveredFiles(
        find_inputs(point_names),
        _named(terrain, _RASTERS) if terrain else _once(rasters),
        _named(breaklines, _VECTORS) if breaklines else _once(vectors),
        [] if terrain else others,
    )
    if not found.points and not found.terrain:
        raise UrbanlasError(
            f"{', '.join(names)}: no LAS or LAZ file, and no raster named like a terrain model. "
            "Name the points, or give --terrain."
        )
    return found


def _is_terrain(label: str) -> bool:
    """The file's name decides, or else that of the nearest folder that tells."""
    for part in reversed(Path(label).parts):
        if _NOT_TERRAIN.search(part):
            return False
        if _TERRAIN.search(part):
            # A survey's rasters are named after its tiles, whose names may hold anything.
            return not _NOT_TERRAIN.fullmatch(Path(label).parent.name)
    return False


def _files_in(name: str) -> Iterator[str]:
    if not os.path.isdir(name):
        yield from sorted(glob.glob(name, recursive=True)) if is_pattern(name) else ()
        return
    for folder, inner, entries in os.walk(name):
        inner[:] = sorted(each for each in inner if not each.startswith("."))
        yield from (os.path.join(folder, entry) for entry in sorted(entries) if not entry.startswith("."))


def _named(names: Sequence[str], endings: tuple[str, ...]) -> list[str]:
    paths = []
    for name in names:
        is_file = os.path.isfile(name)
        found = [name] if is_file else [path for path in _files_in(name) if path.lower().endswith(endings)]
        if not found:
            cause = f"it holds no {', '.join(endings)} file" if os.path.isdir(name) else "no such file"
            raise UrbanlasError(f"{name}: {cause}.")
        paths += found
    return _once(paths)


def _once(paths: list[str]) -> list[str]:
    return sorted({os.path.realpath(path): path for path in reversed(paths)}.values())
