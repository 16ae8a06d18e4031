"""Reassembling a large file from its pieces, a batch at a time and in its original point order.

A piece leaves only the dimensions that changed, each point under its number in the file.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Crs
from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.las.encoding import encode
from urbanlas.formats.las.fields import RecordLayout, parse_extra_dims, standard_fields
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.output import Fetch
from urbanlas.formats.las.source import LasSource
from urbanlas.io.writers_las import LasWriter
from urbanlas.survey.buffering import NUMBER
from urbanlas.survey.unpacked import Unpacked
from urbanlas.survey.work import Input


def save_changes(scene: Scene, writer: LasWriter, stored: RecordLayout, path: Path) -> Summary:
    """Keep what `writer` would store of a piece's changes. Return what `assemble` must know of them."""
    if NUMBER not in scene:
        raise UrbanlasError(
            'a stage lost the points\' order, so the file cannot be run in pieces. Raise "--memory".'
        )
    asked = parse_extra_dims(writer.extra_dims, scene.names)
    written = {*stored.fields, *standard_fields(10), *asked}
    names = [name for name in scene.names if name in scene.changed and ("all" in asked or name in written)]
    rows = np.flatnonzero(scene.own())
    rows = rows[np.argsort(scene[NUMBER][rows], kind="stable")]
    table = np.empty(len(rows), [(name, scene[name].dtype) for name in (NUMBER, *names)])
    for name in (NUMBER, *names):
        table[name] = scene[name][rows]
    with staged(path) as draft:
        np.save(draft, table)
    ends = {}
    for name in dict.fromkeys([*"XYZ", *names]) if len(rows) else ():
        values = scene[name][rows]
        ends[name] = [values.min().item(), values.max().item()]
    return {"count": len(rows), "ends": ends, "crs": vars(scene.crs)}


def assemble(
    writer: LasWriter,
    header: LasHeader,
    given: Input,
    pieces: Sequence[tuple[Path, Summary]],
    crs: Crs,
    drafted: Callable[[Path], None] | None,
) -> Summary:
    """Write the whole file from its records and its pieces' changes."""
    file = Unpacked(given.copy)
    paths = [path for path, saved in pieces if saved["count"]] or [pieces[0][0]]
    types = [np.load(path, mmap_mode="r").dtype for path in paths]
    names = list(dict.fromkeys(name for dtype in types for name in dtype.names if name != NUMBER))

    records = np.zeros((2, file.layout.size), np.uint8)
    sample = Scene(crs=crs, source=LasSource(header, file.layout, records, given.is_copy_of(header)))
    for name in dict.fromkeys([*"XYZ", *names]):
        values = np.array([end for _, saved in pieces for end in saved["ends"].get(name, ())] or [0])
        ends = np.array([values.min(), values.max()])
        if name in names:
            sample[name] = ends.astype(next(dtype[name] for dtype in types if name in dtype.names))
        elif file.layout.fields[name].misfit(ends) is None:
            file.layout.fields[name].encode(records, ends)
    output = writer.plan(sample, total=sum(saved["count"] for _, saved in pieces))

    def blocks() -> Iterator[Array]:
        for first, batch in file.batches():
            changes = [_rows_between(path, first, first + len(batch)) for path in paths]
            numbers = np.concatenate([rows[NUMBER] for rows in changes]).astype(np.int64) - first
            order = np.argsort(numbers, kind="stable")
            scene = Scene(source=LasSource(header, file.layout, np.take(batch, numbers[order], axis=0)))
            for name in names:
                stored = file.layout.fields[name].decode(batch) if name in file.layout.fields else None
                scene[name] = np.concatenate([_column(rows, name, stored, first) for rows in changes])[order]
            yield encode(scene, output.layout, 0, len(scene))

    return writer.write(output, _fetching(blocks()), drafted)


def _rows_between(path: Path, start: int, stop: int) -> Array:
    table = np.load(path, mmap_mode="r")  # Mapped anew each time, so that read pages leave memory.
    return np.array(table[bisect_left(table[NUMBER], start) : bisect_left(table[NUMBER], stop)])


def _column(rows: Array, name: str, stored: Array | None, first: int) -> Array:
    """Return a dimension of one piece's rows. A piece in which no stage changed it has what is stored."""
    if name in (rows.dtype.names or ()):
        return rows[name]
    if stored is None:
        return np.zeros(len(rows), TYPES.get(name, "uint8"))
    return np.asarray(stored[rows[NUMBER].astype(np.int64) - first])


def _fetching(blocks: Iterator[Array]) -> Fetch:
    """Return a function that hands out the blocks' records in the lengths that the writer asks for."""
    held: list[Array] = []

    def fetch(start: int, stop: int) -> Array:
        while sum(map(len, held)) < stop - start:
            held.append(next(blocks))
        records = np.concatenate(held) if len(held) > 1 else held[0]
        held[:] = [records[stop - start :]] if len(records) > stop - start else []
        return records[: stop - start]

    return fetch
