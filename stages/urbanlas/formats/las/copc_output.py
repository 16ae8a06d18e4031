"""Writing a COPC file with a new octree (COPC 1.0, copc.io)."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Crs
from urbanlas.formats.las import copc, laz
from urbanlas.formats.las.crs import CRS_RECORDS, WKT, crs_records
from urbanlas.formats.las.header import HEADER_SIZES, WKT_BIT, HeaderBlock
from urbanlas.formats.las.output import Fetch, Output, Tally, finish_file, with_laszip
from urbanlas.formats.las.vlrs import LASZIP, WAVEFORMS, Vlr, find

_LASTOOLS_INDEX = ("LAStools", 30)
_WAVEFORM_BITS = 0b110


def as_new_copc(output: Output, crs: Crs) -> Output:
    """Return a LAS 1.4 output with the header and records that COPC allows, and no index of another order."""
    void = {_LASTOOLS_INDEX, WAVEFORMS}
    stated: list[Vlr] = []
    if crs.definition and not find([*output.vlrs, *output.tail], WKT):
        void, stated = void | CRS_RECORDS, crs_records(crs, as_wkt=True)
    vlrs, tail = (
        [vlr for vlr in part if vlr.head and vlr.key[0] != "copc" and vlr.key not in void]
        for part in (output.vlrs, output.tail)
    )
    # The info record must begin at byte 375, so what a producer added to the header goes after the records.
    size, raw = HEADER_SIZES[4], output.block.raw
    flags = output.block["global_encoding"] & ~_WAVEFORM_BITS | WKT_BIT
    return replace(
        output,
        block=HeaderBlock(raw[:size]).having(header_size=size, global_encoding=flags),
        vlrs=[*vlrs, *stated],
        padding=raw[size:] + output.padding,
        tail=tail,
        same_points=False,
        new_octree=True,
        in_degrees=crs.geographic,
    )


def write_copc(path: Path, output: Output, fetch: Fetch) -> None:
    """Write a file. The points of a large one wait uncompressed in a folder beside it."""
    from urbanlas.formats.las.octree import Pile, octree_nodes

    layout, tally = output.layout, Tally(output.layout)
    vlrs = with_laszip(output)
    laszip = find(vlrs, LASZIP)
    assert laszip is not None
    points_start = (
        len(output.block.raw) + copc.INFO_SIZE + sum(vlr.size for vlr in vlrs) + len(output.padding)
    )
    with tempfile.TemporaryDirectory(dir=path.parent) as folder, path.open("w+b") as file:
        pile, times = Pile.for_up_to(output.count, layout.size, Path(folder, "root")), []
        for start in range(0, output.count, laz.batch_points()):
            records = fetch(start, min(start + laz.batch_points(), output.count))
            tally.add(records)
            pile.add(records)
            time = layout.fields["GpsTime"].decode(records)
            if len(time := time[np.isfinite(time)]):
                times += [time.min(), time.max()]
        cube = copc.Cube.around(tally.entered(output.block, output.count)["extent"], layout.scales)
        counts: dict[copc.NodeKey, int] = {}

        def batches() -> Iterator[list[Array]]:
            batch, held = [], 0
            for key, records in octree_nodes(pile, layout, cube, output.in_degrees, Path(folder)):
                counts[key] = len(records)
                batch.append(records)
                held += len(records)
                if held >= laz.batch_points():
                    yield batch
                    batch, held = [], 0
            if batch:
                yield batch

        file.seek(points_start)
        sizes = laz.compress(file, layout, laszip.data, batches(), output.count)
        hierarchy, root = copc.new_hierarchy(counts, points_start + 8, sizes, file.tell())
        info = copc.new_info(cube, root, (min(times, default=0.0), max(times, default=0.0)))
        finish_file(file, replace(output, tail=[hierarchy, *output.tail]), [info, *vlrs], tally)
