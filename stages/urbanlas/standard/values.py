"""PDAL's rules for naming a dimension and for storing a number in one."""

from collections.abc import Collection, Iterable

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import OVERLAP
from urbanlas.core.dimensions import TYPES, held_as, written_as
from urbanlas.core.scene import Scene

NAME = r"[A-Za-z][A-Za-z0-9_]*"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


_STANDARD = {name.lower(): name for name in TYPES}


def dimension(name: str) -> str:
    """Return a dimension's canonical name. Standard dimensions may be written in any case."""
    return _STANDARD.get(name.lower(), name)


def column(scene: Scene, name: str) -> Array:
    """Return the dimension that a user names. Points without the flag `Overlap` have it if of class 12."""
    name = held_as(name, scene.names)
    if name == "Overlap" and name not in scene and "Classification" in scene:
        return (scene["Classification"] == OVERLAP).astype(np.uint8)
    return scene[name]


def is_readable(name: str, held: Collection[str]) -> bool:
    """Return whether `column` finds `name` in points with these dimensions."""
    return held_as(name, held) in held or (name == "Overlap" and "Classification" in held)


def listed(texts: str | Iterable[str]) -> list[str]:
    """Return the items of an option that is a list, one text with commas, or both."""
    joined = texts if isinstance(texts, str) else ",".join(texts)
    return [item.strip() for item in joined.split(",") if item.strip()]


def quoted(text: str) -> str:
    """Return a user's text for a message: in quotes, and cut if it is long."""
    return f'"{text}"' if len(text) <= 60 else f'"{text[:60]}…"'


def rounded(values: Floats) -> Floats:
    """Round to whole numbers, halves away from zero."""
    whole = np.trunc(values)
    return whole + np.trunc(2 * np.nan_to_num(values - whole))


def store(scene: Scene, name: str, values: Array, chosen: Bools | None = None) -> None:
    """Write `values` into a dimension, at the `chosen` points or at all, converted to the dimension's type.

    A new dimension is 0 at the other points. A value that the type cannot hold is left out, with a warning.
    """
    name = written_as(name, scene.names)
    stored = scene[name].copy() if name in scene else np.zeros(len(scene), TYPES.get(name, values.dtype))
    chosen = np.ones(len(scene), bool) if chosen is None else chosen
    fits = np.ones(len(scene), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        if stored.dtype.kind in "iu":
            limits = np.iinfo(stored.dtype)
            values = rounded(values) if values.dtype.kind == "f" else values
            fits = (values >= limits.min) & (values < limits.max + 1)
        elif name in ("X", "Y", "Z"):
            fits = np.isfinite(values)
        np.copyto(stored, values, "unsafe", where=chosen & fits)
    if (misfits := values[chosen & ~fits]).size:
        scene.warn(
            f"{name} ({stored.dtype}) cannot hold values such as {misfits[0]:g}; those points keep theirs."
        )
    scene[name] = stored
