"""Settings for a process that is ours alone. As a library, urbanlas leaves its host's process as it is."""

import atexit
import gc
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8


def tune_process() -> None:
    """Spend less time on collecting garbage, and give freed memory back."""
    # Loading Numba makes many lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(50_000, 5, 5)
    atexit.register(gc.freeze)
    # glibc keeps what each thread frees in a pool of its own. Worker processes read the variable.
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        import ctypes

        os.environ["MALLOC_ARENA_MAX"] = "1"
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
