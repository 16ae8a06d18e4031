"""Lossless exchange of points with PDAL, through temporary files.

They go as binary PLY, which takes any dimension. They return as LAS with extra bytes, since of PDAL's writers
only that one keeps every type, the case of names, and each view apart.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.dimensions import pdal_name
from urbanlas.formats.las.header import read_header
from urbanlas.formats.las.source import read_records
from urbanlas.standard.values import NAME

_EXACT = "UrbanlasExact"
_BLOCK = 1 << 20


def as_sent(values: Array) -> Array:
    """Return a dimension in a type that PLY has."""
    if values.dtype.kind in "iu" and values.itemsize <= 4:
        return values
    return values if values.dtype == np.float32 else values.astype(np.float64, copy=False)


def sent_names(names: Collection[str]) -> dict[str, str]:
    """Return our name for each dimension that PDAL gets, by the name that it gives it.

    Left out are the names that it forbids, and a `Class` or the like, which would overwrite `Classification`.
    """
    sent: dict[str, str] = {}
    for name in names:
        if re.fullmatch(NAME, name) and (pdal_name(name) == name or pdal_name(name) not in names):
            sent.setdefault(pdal_name(name), name)
    return sent


def send(points: Mapping[str, Array], crs: str, path: Path) -> dict[str, Any]:
    """Write the dimensions whose names PDAL allows, and return the stage that reads them."""
    columns = {name: as_sent(points[name]) for name in sent_names(points).values()}
    count = len(next(iter(columns.values()), ()))
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {count}"]
    lines += [f"property {values.dtype.name} {name}" for name, values in columns.items()]
    record = np.dtype([(name, values.dtype.newbyteorder("<")) for name, values in columns.items()])
    with path.open("wb") as file:
        file.write("\n".join([*lines, "end_header", ""]).encode())
        for start in range(0, count, _BLOCK):
            block = np.empty(min(_BLOCK, count - start), record)
            for name, values in columns.items():
                block[name] = values[start : start + _BLOCK]
            file.write(block.data)
    return {"type": "readers.ply", "filename": str(path), **({"override_srs": crs} if crs else {})}


def returning(folder: Path, has_angle: bool) -> list[dict[str, Any]]:
    """Return the stages that end a pipeline whose points `receive` is to read."""
    rounded_by_las = ["X", "Y", "Z", *(["ScanAngleRank"] if has_angle else [])]
    return [
        {"type": "filters.info"},
        {"type": "filters.ferry", "dimensions": [f"{name}=>{_EXACT}{name}" for name in rounded_by_las]},
        {
            "type": "writers.las",
            "filename": str(folder / "view#.las"),
            "minor_version": 4,
            "dataformat_id": 6,
            "extra_dims": "all",
            **{f"scale_{axis}": 1e6 for axis in "xyz"},  # so that no coordinate overflows
        },
    ]


def receive(folder: Path, names: Collection[str]) -> list[dict[str, Array]]:
    """Return the dimensions of each view. `names` are those that PDAL had; LAS adds others."""
    wanted = [name for name in names if not name.startswith(_EXACT)]
    views = []
    for path in sorted(folder.glob("view*.las"), key=lambda path: int(path.stem.removeprefix("view"))):
        header = read_header(str(path))
        records, fields = read_records(header), header.layout.fields
        view = {}
        for name in wanted:
            # To an older PDAL a flag is an extra attribute, which our reader then calls "ExtraWithheld".
            spellings = [each for each in (_EXACT + name, "Extra" + name) if each not in wanted] + [name]
            if stored := next((each for each in spellings if each in fields), None):
                view[name] = fields[stored].decode(records)
        if "ClassFlags" in wanted and "ClassFlags" not in view:
            view["ClassFlags"] = records[:, 15] & 0b1111
        views.append(view)
    return views
