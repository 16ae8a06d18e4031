"""Encoding a scene as LAS point records, block by block. Unchanged dimensions keep their stored bytes."""

from collections.abc import Iterator

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.core.source import JoinedSource
from urbanlas.formats.las.fields import (
    CLASS_BYTE,
    FIRST_EXTENDED_FORMAT,
    FLAGS_BYTE,
    WAVE_FORMATS,
    WAVE_PACKET_SIZE,
    RecordLayout,
)
from urbanlas.formats.las.source import LasSource


def las_parts(scene: Scene) -> list[LasSource]:
    """Return the LAS records behind a scene, end to end; none unless all its points have them."""
    parts = scene.source.parts if isinstance(scene.source, JoinedSource) else [scene.source]
    stored = [part for part in parts if isinstance(part, LasSource)]
    return stored if len(stored) == len(parts) else []


def encode(scene: Scene, layout: RecordLayout, start: int, stop: int) -> Array:
    """Return the records of the scene's points from `start` to `stop`."""
    records = np.zeros((stop - start, layout.size), np.uint8)
    parts = las_parts(scene)
    fresh = [name for name in layout.fields if name in scene and (name in scene.changed or not parts)]
    for part, rows, place in _overlaps(parts, start, stop):
        _carry_over(part.records[rows], part.layout, records[place], layout, fresh)
    for name in fresh:
        _store(records, layout, name, scene[name][start:stop])
    return records


def changed_bytes(scene: Scene, layout: RecordLayout) -> frozenset[int] | None:
    """Return the bytes in which `encode` may depart from the records of the scene's one whole file.

    Return None unless they are only the class, the flags and extra bytes of an extended format.
    """
    parts = las_parts(scene)
    if len(parts) != 1 or not parts[0].is_whole or layout.point_format < FIRST_EXTENDED_FORMAT:
        return None
    was = parts[0].layout
    if _shared_bytes(was, layout) != [(0, 0, was.size)] or "ScanChannel" in scene.changed:
        return None
    changed = set(range(was.size, layout.size))
    for name, field in layout.fields.items():
        if name in scene.changed or field != was.fields.get(name):
            changed.update(range(field.place, field.place + np.dtype(field.dtype).itemsize))
    is_layered = all(byte in (FLAGS_BYTE, CLASS_BYTE) or byte >= layout.places[0] for byte in changed)
    return frozenset(changed) if is_layered else None


def _overlaps(parts: list[LasSource], start: int, stop: int) -> Iterator[tuple[LasSource, slice, slice]]:
    first = 0
    for part in parts:
        low, high = max(start, first), min(stop, first + len(part))
        if low < high:
            yield part, slice(low - first, high - first), slice(low - start, high - start)
        first += len(part)


def _carry_over(old: Array, was: RecordLayout, new: Array, layout: RecordLayout, fresh: list[str]) -> None:
    """Copy stored points into records of another layout, or the same."""
    copied = np.zeros(layout.size, bool)
    for source, target, size in _shared_bytes(was, layout):
        new[:, target : target + size] = old[:, source : source + size]
        copied[target : target + size] = True
    for name, field in layout.fields.items():
        before = was.fields.get(name)
        if name in fresh or before is None:
            continue
        if not copied[field.place] or (before.scale, before.offset) != (field.scale, field.offset):
            _store(new, layout, name, before.decode(old))


def _shared_bytes(was: RecordLayout, layout: RecordLayout) -> list[tuple[int, int, int]]:
    """Return the runs of bytes that mean the same in both: place in the old, place in the new, size."""
    runs = [(0, 0, layout.places[0] if was.point_format == layout.point_format else 12)]
    if was.point_format != layout.point_format and {was.point_format, layout.point_format} <= {*WAVE_FORMATS}:
        runs.append((was.places[0] - WAVE_PACKET_SIZE, layout.places[0] - WAVE_PACKET_SIZE, WAVE_PACKET_SIZE))
    unused = [(extra.without_range(), place) for extra, place in zip(was.extras, was.places, strict=False)]
    for extra, target in zip(layout.extras, layout.places, strict=False):
        match = next((entry for entry in unused if entry[0] == extra.without_range()), None)
        if match is None:
            continue
        unused.remove(match)
        source, start, size = runs[-1]
        if (source + size, start + size) == (match[1], target):
            runs[-1] = (source, start, size + extra.size)
        else:
            runs.append((match[1], target, extra.size))
    return runs


def _store(records: Array, layout: RecordLayout, name: str, values: Array) -> None:
    field = layout.fields[name]
    if (misfit := field.misfit(values)) is not None:
        if name in ("X", "Y", "Z"):
            place = f"the scale {field.scale:g} and the offset {field.offset:g}"
            cure = f'Set "offset_{name.lower()}" to "auto", or raise "scale_{name.lower()}".'
        elif field.place >= layout.places[0]:
            place, cure = field.dtype, f'Give it a wider type, as in "extra_dims": "{name}=float64".'
        else:
            place = f"point format {layout.point_format}"
            cure = 'Set "dataformat_id" to 6 or above.' if layout.point_format < 6 else "Change the value."
        raise DoesNotFitError(f"{name} {misfit:.15g} does not fit {place}. {cure}")
    field.encode(records, values)


class DoesNotFitError(UrbanlasError):
    """The points cannot be stored as asked. The writer adds the file's name."""
