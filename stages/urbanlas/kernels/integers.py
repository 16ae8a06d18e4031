"""Integer types inside kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

wide = cast(Callable[[Any], int], np.int64)
"""Widen to 64 bits. Numba would compile a kernel anew for each integer type or literal passed to it."""
unsigned = cast(Callable[[Any], int], np.uint32)
"""Mark an index as not negative, which spares each use of it the test for counting from the end."""
