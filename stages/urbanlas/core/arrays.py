"""Type aliases for arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def doubles(values: Array) -> Floats:
    """Return `values` as contiguous, writable float64, copied only if need be."""
    return np.require(values, np.float64, ["C", "W"])
