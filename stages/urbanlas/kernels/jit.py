"""The one way in which this package compiles a function.

Kernels release the GIL and are threaded by `urbanlas.core.threads`, not by Numba's `parallel=True`: that
compiles several times more slowly, and its thread pools are unsafe under PDAL, Dask and `fork`.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the machine code on disk."""
    return _compiled(function)


def fast_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def fused_kernel(function: Function) -> Function:
    """As `kernel`, with fused multiply-adds. Sums keep their order, so a loop's length changes no result."""
    return _compiled(function, fastmath={"contract"}, forceinline=True)


def _compiled(function: Function, **flags: Any) -> Function:
    flags |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **flags)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(Function, numba.njit(**flags)(function))


class _Notice(event.Listener):
    """Explains the wait, the first time that anything of ours is compiled."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("urbanlas."):
            self.said = True
            logging.getLogger("urbanlas").info("Compiling for this machine. Later runs skip this.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
