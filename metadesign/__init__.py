"""Inverse design of metasurfaces. The names in `__all__` are public; everything else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metadesign.errors import ComputationError, InputError
from metadesign.version import __version__

if TYPE_CHECKING:
    from metadesign.api import Config, cost_function, differentiable, load_config, open_run, optimize, scan, solve

__all__ = [
    "ComputationError",
    "Config",
    "InputError",
    "__version__",
    "cost_function",
    "differentiable",
    "load_config",
    "open_run",
    "optimize",
    "scan",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts quickly.
    if name in __all__:
        return getattr(import_module("metadesign.api"), name)
    raise AttributeError(f"module 'metadesign' has no attribute {name!r}")
