"""Compilation of inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from metadesign.runtime.jit_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that no NaN or infinity occurs, which would hide a failure.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}
# A function that is not inlined exists in several copies that round differently, and which one runs depends on what
# came from the cache. A resumed run would then drift from an unbroken one.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
_HELPER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _cached(function: Function, nogil: bool) -> Function:
    dispatcher: Any = numba.njit(nogil=nogil, fastmath=_FAST_MATH, **_OPTIONS)(function)
    keep_on_disk(dispatcher, function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """It releases the interpreter lock, so that threads run side by side."""
    return _cached(function, nogil=True)


def brief(function: Function) -> Function:
    """For a loop of a few microseconds, which is over sooner than another thread could take the lock."""
    return _cached(function, nogil=False)


def inlined(function: Function) -> Function:
    """For a small helper of compiled loops. Python cannot call it."""
    return cast(Function, numba.njit(fastmath=_FAST_MATH, **_HELPER | _OPTIONS)(function))


def inlined_in_order(function: Function) -> Function:
    """For a small helper whose accuracy depends on the order of its sums, which the compiler must then keep."""
    return cast(Function, numba.njit(fastmath=False, **_HELPER | _OPTIONS)(function))


def called(function: Function) -> Function:
    """For a helper that does no rounding of its own. It is compiled once, however many places call it."""
    return cast(Function, numba.njit(**_HELPER)(function))
