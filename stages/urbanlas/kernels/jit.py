"""The one way in which this package compiles a function.

Kernels release the GIL and are threaded by `urbanlas.core.threads`, not by Numba's `parallel=True`: that
compiles several times more slowly, and its thread pools are unsafe under PDAL, Dask and `fork`.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the machine code on disk."""
    return _compiled(function)


def fast_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def inline_kernel(function: Function) -> Function:
    """As `kernel`, and always inlined in the kernels that call it."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **flags: Any) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    flags.setdefault("forceinline", False)  # Numba would take it from the caller.
    flags |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, _Kernel(function, targetoptions=flags))


def can_cache() -> bool:
    """Return whether there is a folder in which machine code can be kept."""
    return _cache_of(can_cache) is not None


def _cache_of(function: Callable[..., Any]) -> "_Cache | None":
    with suppress(RuntimeError):  # Neither the install nor the user's cache folder can be written.
        return _Cache(function)
    return None


class _Cache(FunctionCache):
    """Loads machine code without first importing Numba's whole compiler, and SciPy's BLAS with it."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return super().load_overload(sig, _LoadingContext(target_context))

    def save_overload(self, sig: Any, data: Any) -> None:
        # Numba also stores the code in LLVM's form, for callers to inline, and parses that at each load.
        # Callers have their `_Callee`, so the entry point's name is enough.
        name = data.fndesc.llvm_cpython_wrapper_name
        data.library._shared_module = llvm.parse_assembly(f'define void @"{name}"() {{ ret void }}')
        super().save_overload(sig, data._replace(type_annotation=None))


class _LoadingContext:
    """Numba's target context, of which cached code needs only the memory allocator set up."""

    def __init__(self, context: Any) -> None:
        self.context = context

    def refresh(self) -> None:
        rtsys.initialize(self.context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels call its `_Callee`."""

    _cache: Any

    def compile(self, sig: Any) -> Any:
        if not isinstance(self._cache, _Cache):  # Looking for its folder takes a while, so not at import.
            self._cache = _cache_of(self.py_func) or self._cache
        return super().compile(sig)

    @cached_property
    def _callee(self) -> "_Callee":
        return _Callee(self.py_func, targetoptions=self.targetoptions | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)


class _Callee(CPUDispatcher):
    """A kernel within another's code, where it needs neither a wrapper for Python nor a cache of its own."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile it anew for each constant that it is called with.
        plain = numba.types.unliteral
        return super().get_call_template(tuple(map(plain, args)), {name: plain(kws[name]) for name in kws})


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
