"""The decorators that compile inner loops with numba, so that all of them share one set of options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from metadesign.runtime.jit_cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

# LLVM may reorder and fuse arithmetic. It may not assume that no NaN or infinity occurs, which would hide a failure.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}
# A function that is not inlined exists in several copies that round differently, and which one runs depends on what
# came from the cache. A resumed run would then drift from an unbroken one.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
# A helper is only called from compiled code, so the wrappers for Python and C need not be compiled.
_HELPER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _cached(function: Function, nogil: bool) -> Function:
    dispatcher: Any = numba.njit(nogil=nogil, fastmath=_FAST_MATH, **_OPTIONS)(function)
    dispatcher._cache = DiskCache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compiles a loop that Python calls. It releases the interpreter lock, so that threads run side by side."""
    return _cached(function, nogil=True)


def brief(function: Function) -> Function:
    """Compiles a loop of a few microseconds. It keeps the interpreter lock, which takes longer to hand over."""
    return _cached(function, nogil=False)


def inlined(function: Function) -> Function:
    """Compiles a small helper into each loop that calls it. Python cannot call it."""
    return cast(Function, numba.njit(fastmath=_FAST_MATH, **_HELPER | _OPTIONS)(function))


def inlined_in_order(function: Function) -> Function:
    """As `inlined`, for a helper whose accuracy depends on the order of its sums, which the compiler then keeps."""
    return cast(Function, numba.njit(fastmath=False, **_HELPER | _OPTIONS)(function))


def called(function: Function) -> Function:
    """Compiles a helper once, however many loops call it. It must do no rounding of its own: see `_OPTIONS`."""
    return cast(Function, numba.njit(**_HELPER)(function))
