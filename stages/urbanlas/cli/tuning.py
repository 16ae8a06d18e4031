"""Settings for a process that is ours alone. As a library, urbanlas leaves its host's process as it is."""

import atexit
import gc
import os
import sys
from contextlib import suppress
from importlib import import_module

# Each setting of glibc's allocator: its number for mallopt, and its value.
_ALLOCATOR = {
    "MALLOC_ARENA_MAX": (-8, 1),  # Else what a thread frees stays in a pool of its own.
    "MALLOC_MMAP_THRESHOLD_": (-3, 16 << 20),  # Else each temporary array gets fresh pages from the system.
    "MALLOC_TRIM_THRESHOLD_": (-1, 128 << 20),
}


def tune_process() -> None:
    """Spend less time on collecting garbage, and reuse freed memory."""
    # Loading Numba makes many lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(50_000, 5, 5)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        import ctypes

        for variable, (number, value) in _ALLOCATOR.items():
            if variable not in os.environ:
                os.environ[variable] = str(value)  # for worker processes
                with suppress(OSError, AttributeError):
                    ctypes.CDLL(None).mallopt(number, value)


def load_numba() -> None:
    """Load Numba without its search for BLAS, which imports much of SciPy and which no kernel needs."""
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]
