"""A similarity transform (rotation, shift and scale), fitted to ground control points.

Positions are complex numbers, x + iy, in which that transform is `factor * place + shift`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables import read_table

_SPELLINGS = {
    "name": "id point label",
    "x": "mapx easting",
    "y": "mapy northing",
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


def read_control(path: str, units: Units) -> ControlPoints:
    """Read a table of control points whose coordinates are in the scene's stored `units`."""
    table = read_table(path, _SPELLINGS, _LAYOUTS)
    in_pixels = not set(_LAYOUTS[0]) <= set(table.columns)
    values = table.numbers(*_LAYOUTS[in_pixels])
    metres = np.array([units.x, 1j * units.y])
    roles = [role.lower() for role in table.columns.get("role", ["control"] * len(values))]
    for line, role in zip(table.lines, roles, strict=True):
        if role not in _IS_CONTROL:
            raise UrbanlasError(f'{path}, line {line}: the role is "{role[:40]}". Write control or check.')
    points = ControlPoints(
        table.columns.get("name", [f"line {line}" for line in table.lines]),
        values[:, :2] @ (np.array([1, -1j]) if in_pixels else metres),
        values[:, 2:] @ metres,
        np.array([_IS_CONTROL[role] for role in roles]),
        in_pixels,
    )
    apart = all(len(set(places[points.is_control].round(3))) >= 2 for places in (points.shown, points.true))
    if not apart or abs(points.fit()[0]) < 1e-9:
        raise UrbanlasError(f"{path}: the fit needs at least two control points, at different places.")
    return points
