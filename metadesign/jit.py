"""Compilation of inner loops. They release the interpreter lock, so that threads run them side by side."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that no NaN or infinity occurs, which would hide a failure.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}


def compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """For a small helper of compiled loops."""
    return cast(Function, numba.njit(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function))
