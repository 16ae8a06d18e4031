"""Selecting first and last returns."""

import numpy as np

from urbanlas.core.arrays import Bools
from urbanlas.core.scene import Scene


def is_return(scene: Scene, which: str) -> Bools:
    """Return which points are "first" returns, "last" returns or "all". An unnumbered point is each."""
    number = scene.get("ReturnNumber")
    if which == "first":
        return number <= 1
    if which == "last":
        last = number >= scene.get("NumberOfReturns")
        return last if number.all() else last | (number == 0)
    return np.ones(len(scene), bool)
