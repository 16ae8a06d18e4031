"""A similarity transform (rotation, shift and scale), fitted to ground control points.

Positions are complex numbers, x + iy, in which that transform is `factor * place + shift`.
"""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.formats.tables.headings import X_SPELLINGS, Y_SPELLINGS
from urbanlas.formats.tables.table import read_table

_SPELLINGS = {
    "name": "id point label point_id point_name",
    "x": f"mapx {X_SPELLINGS}",
    "y": f"mapy {Y_SPELLINGS}",
    "image_x": "sourcex pixelx",
    "image_y": "sourcey pixely",
    "column": "col",
    "row": "",
    "role": "type use enable",
}
_LAYOUTS = (("image_x", "image_y", "x", "y"), ("column", "row", "x", "y"))
_IS_CONTROL = {"control": True, "gcp": True, "1": True, "check": False, "0": False}


@dataclass(frozen=True)
class ControlPoints:
    """Control and check points: their positions in the image and on the ground, in metres."""

    names: list[str]
    shown: Array
    true: Array
    is_control: Bools
    """The rest are check points, which take no part in the fit."""
    in_pixels: bool
    """`shown` is column - i·row."""

    def fit(self) -> tuple[complex, complex]:
        """Return the factor and the shift with the least squared error at the control points."""
        shown, true = self.shown[self.is_control], self.true[self.is_control]
        centred = shown - shown.mean()
        factor = np.vdot(centred, true - true.mean()) / np.vdot(centred, centred)
        return complex(factor), complex(true.mean() - factor * shown.mean())

    def report(self) -> dict[str, Any]:
        """Return the fit, each point's error, and the RMSE of control and of check points, in metres."""
        factor, shift = self.fit()
        errors = np.abs(factor * self.shown + shift - self.true)
        report: dict[str, Any] = {"scale": abs(factor), "rotation": float(np.angle(factor, deg=True))}
        for role, chosen in (("control", self.is_control), ("check", ~self.is_control)):
            report[f"{role}_points"] = int(chosen.sum())
            report[f"{role}_rmse"] = float(np.sqrt(np.mean(errors[chosen] ** 2))) if chosen.any() else None
        pairs = zip(self.names, errors.round(4).tolist(), strict=True)
        return report | {"errors": [{"point": name, "error": error} for name, error in pairs]}


def read_control(path: str, scene: Scene) -> ControlPoints:
    """Read a table of control points in the scene's coordinates. The scene gets the warnings."""
    table = read_table(path, _SPELLINGS, _LAYOUTS, words=("name", "role"))
    in_pixels = not table.has(*_LAYOUTS[0])
    names = _LAYOUTS[in_pixels]
    values = table.numbers(*names)
    if not scene.crs.geographic:
        first = 2 if in_pixels else 0
        values[:, first:] = table.lengths(*names[first:], metres=scene.crs.horizontal)
    metres = np.array([scene.units.x, 1j * scene.units.y])
    roles = table.words("role") if table.has("role") else ["control"] * len(table)
    roles = [unicodedata.normalize("NFKC", role).lower().removesuffix(".0").rstrip(".") for role in roles]
    for line, role in zip(table.lines, roles, strict=True):
        if role not in _IS_CONTROL:
            raise UrbanlasError(f'{path}, line {line}: the role is "{role[:40]}". Write control or check.')
    labels = table.words("name") if table.has("name") else [f"line {line}" for line in table.lines]
    points = ControlPoints(
        [unicodedata.normalize("NFC", label) for label in labels],
        values[:, :2] @ (np.array([1, -1j]) if in_pixels else metres),
        values[:, 2:] @ metres,
        np.array([_IS_CONTROL[role] for role in roles], bool),
        in_pixels,
    )
    for note in table.notes():
        scene.warn(note)
    apart = all(len(set(places[points.is_control].round(3))) >= 2 for places in (points.shown, points.true))
    if not apart or abs(points.fit()[0]) < 1e-9:
        raise UrbanlasError(f"{path}: the fit needs at least two control points, at different places.")
    return points
