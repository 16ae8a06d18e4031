"""COPC's info and hierarchy records: making them, and updating them after recompression."""

import re
import struct
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.laz import Chunk
from urbanlas.formats.las.source import list_chunks
from urbanlas.formats.las.vlrs import COPC_HIERARCHY, COPC_INFO, EVLR_HEAD_SIZE, VLR_HEAD_SIZE, Vlr, find

COPC_SUFFIX = ".copc.laz"
COPC_FORMATS = (6, 7, 8)
CELLS = 128
"""A node is sampled on a grid of this many cells a side."""

NodeKey = tuple[int, int, int, int]
"""The level, and the node's place along X, Y and Z among those of that level."""

_ENTRY = np.dtype([("key", "<i4", 4), ("start", "<i8"), ("size", "<i4"), ("count", "<i4")])
_INFO = struct.Struct("<5d2Q2d88x")
INFO_SIZE = VLR_HEAD_SIZE + _INFO.size
_ROOT_PLACE = 40
_ONE_PAGE = 4096
"""With more nodes than this the hierarchy is cut into pages, so that a viewer need not fetch it all."""
_PAGE_LEVELS = 4


class Cube(NamedTuple):
    """The root node, in the file's coordinates."""

    corner: tuple[float, ...]
    side: float

    @classmethod
    def around(cls, extent: Sequence[float], scales: Sequence[float]) -> "Cube":
        """Return the cube over a header's extent. Half a step to spare keeps rounding from losing a point."""
        axes = list(zip(extent[::2], extent[1::2], map(abs, scales), strict=True))
        corner = tuple(low - step / 2 for _, low, step in axes)
        return cls(corner, max(high - low + step for high, low, step in axes))


def copc_name(name: str) -> str:
    """Return the name of a LAS or LAZ file with COPC's ending."""
    return re.sub(r"(?i)(\.copc)?\.la[sz]$", "", name) + COPC_SUFFIX


def new_info(cube: Cube, root_page: tuple[int, int], times: tuple[float, float]) -> Vlr:
    """Return the info record, given the root page's offset and size, and the least and greatest GPS time."""
    half = cube.side / 2
    data = _INFO.pack(*(low + half for low in cube.corner), half, cube.side / CELLS, *root_page, *times)
    return Vlr.new(COPC_INFO, "COPC info", data)


def new_hierarchy(
    counts: Mapping[NodeKey, int], start: int, sizes: Sequence[int], place: int
) -> tuple[Vlr, tuple[int, int]]:
    """Return the hierarchy record that is to lie at `place`, and its root page's offset and size.

    The nodes' chunks have `sizes`, and follow each other from `start` on.
    """
    root = (0, 0, 0, 0)
    step = _PAGE_LEVELS if len(counts) > _ONE_PAGE else max(counts, default=root)[0] + 1

    def page_of(key: NodeKey, level: int) -> NodeKey:
        up = key[0] - level // step * step
        return key[0] - up, key[1] >> up, key[2] >> up, key[3] >> up

    pages: dict[NodeKey, list[tuple[NodeKey, int, int, int]]] = defaultdict(list)
    for (key, count), size in zip(counts.items(), sizes, strict=False):
        pages[page_of(key, key[0])].append((key, start, size, count))
        start += size
    pages.setdefault(root, [(root, 0, 0, 0)])
    for key in [key for key in pages if key != root]:
        pages[page_of(key, key[0] - 1)].append((key, 0, 0, -1))
    spans, place = {}, place + EVLR_HEAD_SIZE
    for key in sorted(pages):
        spans[key] = place, len(pages[key]) * _ENTRY.itemsize
        place += spans[key][1]
    entries = [
        (key, *(spans[key] if count < 0 else (at, size)), count)
        for page in spans
        for key, at, size, count in sorted(pages[page])
    ]
    data = np.array(entries, _ENTRY).tobytes()
    return Vlr.new_extended(COPC_HIERARCHY, "COPC hierarchy", data), spans[root]


def indexed_chunks(header: LasHeader) -> list[Chunk] | None:
    """Return the chunks of a COPC file whose index matches them; of any other file, None."""
    info, hierarchy = find(header.vlrs, COPC_INFO), find(header.tail, COPC_HIERARCHY)
    if not (header.compressed and info and hierarchy):
        return None
    if len(info.data) < _ROOT_PLACE + 8 or len(hierarchy.data) % _ENTRY.itemsize:
        return None
    entries = np.frombuffer(hierarchy.data, _ENTRY)
    pages = [struct.unpack_from("<Q", info.data, _ROOT_PLACE)[0], *entries["start"][entries["count"] < 0]]
    chunks = list_chunks(header)
    nodes = entries[entries["count"] > 0][["start", "count"]].tolist()
    matches = sorted(nodes) == [(chunk.start, chunk.count) for chunk in chunks]
    inside = all(hierarchy.start < page <= hierarchy.start + hierarchy.size for page in pages)
    return chunks if matches and inside else None


def moved_hierarchy(
    hierarchy: Vlr, shift: int, old: Sequence[Chunk], start: int, sizes: Sequence[int]
) -> Vlr:
    """Return the hierarchy, itself moved by `shift`, for chunks that now have `sizes` from `start` on."""
    entries = np.frombuffer(hierarchy.data, _ENTRY).copy()
    nodes = entries["count"] > 0
    which = np.searchsorted([chunk.start for chunk in old], entries["start"][nodes])
    entries["start"][nodes] = np.cumsum([start, *sizes])[which]
    entries["size"][nodes] = np.array(sizes, np.int64)[which]
    entries["start"][entries["count"] < 0] += shift
    return replace(hierarchy, data=entries.tobytes())


def moved_info(info: Vlr, shift: int) -> Vlr:
    """Return the info record for a hierarchy that moved by `shift`."""
    data = bytearray(info.data)
    struct.pack_into("<Q", data, _ROOT_PLACE, struct.unpack_from("<Q", data, _ROOT_PLACE)[0] + shift)
    return replace(info, data=bytes(data))
