"""Compilation of inner loops, cached on disk."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that no NaN or infinity occurs, which would hide a failure.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}
# A function that is not inlined exists in several copies that round differently, and which one runs depends on what
# came from the cache. A resumed run would then drift from an unbroken one.
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}


def _use_temporary_cache() -> None:
    """For a read-only install with no writable home. The cache holds code, so it must be this user's alone."""
    folder = Path(tempfile.gettempdir()) / f"metadesign-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
        vars(numba.config)["CACHE_DIR"] = os.environ["NUMBA_CACHE_DIR"] = str(folder)


def _compile(function: Function, nogil: bool) -> Function:
    with suppress(RuntimeError):  # numba found no folder for its cache
        return cast(Function, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    with suppress(RuntimeError, OSError, AttributeError):
        _use_temporary_cache()
        return cast(Function, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    return cast(Function, numba.njit(nogil=nogil, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """It releases the interpreter lock, so that threads run side by side."""
    return _compile(function, nogil=True)


def brief(function: Function) -> Function:
    """For a loop of a few microseconds, which is over sooner than another thread could take the lock."""
    return _compile(function, nogil=False)


def inlined(function: Function) -> Function:
    """For a small helper of compiled loops."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined_in_order(function: Function) -> Function:
    """Likewise, where the order of a sum decides its accuracy."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))
