"""Updating a COPC file's hierarchy after its chunks have been recompressed."""

import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.laz import Chunk
from urbanlas.formats.las.source import list_chunks
from urbanlas.formats.las.vlrs import COPC_HIERARCHY, COPC_INFO, Vlr, find

_ENTRY = np.dtype([("key", "<i4", 4), ("start", "<i8"), ("size", "<i4"), ("count", "<i4")])
_ROOT_PLACE = 40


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
