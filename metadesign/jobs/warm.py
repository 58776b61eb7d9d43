"""`warm`: small solves that compile the loops which larger ones need."""

import os
import tempfile
from pathlib import Path
from typing import Any

from metadesign.config.setup import Setup
from metadesign.errors import StorageError
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.start import start_optimize
from metadesign.runtime.jit_cache import folders
from metadesign.solvers.choice import choose
from metadesign.store.directory import Destination
from metadesign.store.loading import load_setup

_RIDGE = {"kind": "ridge", "linewidth": 120, "thickness": 300}
_BAR = {"kind": "rounded_rectangle", "width": 660, "height": 200, "radius": 80}
_CLOSE_SQUARES = {
    "shape": {"kind": "square", "width": 60},
    "thickness": 30,
    "material": {"n": 1.5},
    "count": 2,
    "pitch": 88,
    "free": ["y"],
}
_PILLARS = {
    "shape": {"kind": "circle", "radius": 60},
    "material": {"n": 2.2},
    "thickness": 100,
    "grid": {"pitch": 300, "size": [10, 10]},
    "free": ["radius"],
}
_PATTERN = {"shape": {"kind": "freeform", "pixels": [6, 6]}, "material": {"n": 2}, "thickness": 80, "free": ["outline"]}
_LENS = {"exit_plane": {"x": 900, "y": [-9000, 9000]}, "target": {"points": [[9000, 0]]}, "cost": {"kind": "overlap"}}
_WIDE_LENS = _LENS | {"solver": {}, "exit_plane": {"x": 900, "y": [-35000, 35000]}}
_GLASS = {"substrate": {"material": {"n": 1.5}}}
_ORDER = {"period": 900, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}


def _scene(shape: dict[str, Any], count: int, pitch: float, free: str, sections: dict[str, Any]) -> dict[str, Any]:
    """The config of a row of like atoms in two dimensions, with one iteration of its optimisation."""
    group = {"shape": shape, "material": {"n": 2.2}, "count": count, "pitch": pitch, "free": [free]}
    small = {
        "optimizer": {"max_iterations": 1},
        "solver": {"tolerance": 1e-3},
        "output": {"map": {"points": [200, 200]}},
    }
    return {"incident": {"wavelength": 660}, "meta_atoms": [group], **small, **sections}


# Between them these scenes reach every compiled loop, in each precision that it is called with.
_SCENES = {
    "a uniform host": _scene(_BAR, 96, 726, "theta", _WIDE_LENS),
    "a uniform host, roughly": _scene(_BAR, 24, 270, "y", _LENS),
    "layers": _scene(_RIDGE, 64, 270, "y", _LENS | _GLASS),
    "a period": _scene(_RIDGE, 2, 300, "y", _ORDER | _GLASS),
    "pillars": {
        "dimensions": 3,
        "incident": {"wavelength": 660},
        "meta_atoms": [_PILLARS],
        "target": {"points": [[100, 0, 2000]]},
        "cost": {"kind": "point_intensity"},
        "optimizer": {"max_iterations": 1},
        "solver": {"tolerance": 5e-4},  # so that its check takes the loops of double precision
        "output": {"plots": False},
    },
    "etched pillars": {
        "dimensions": 3,
        "incident": {"wavelength": 660},
        "meta_atoms": [_CLOSE_SQUARES],
        "target": {"points": [[100, 0, 2000]]},
        "cost": {"kind": "point_intensity"},
        "optimizer": {"max_iterations": 0},
        "solver": {"tolerance": 1e-2},
        "output": {"plots": False},
    },
    "a cell": {
        "dimensions": 3,
        "incident": {"wavelength": 660},
        "period": [300, 300],
        "meta_atoms": [_PATTERN],
        "cost": {"maximize": "R(0, 0)"},
        "optimizer": {"max_iterations": 3},
        "solver": {"tolerance": 1e-2},
        "output": {"plots": False},
    },
}


def _solve_scene(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        setup = load_setup(_SCENES[name])
        start_optimize(setup, Destination(Path(folder)), None, Monitor())  # a monitor of its own, which shows nothing


def _solver(setup: Setup) -> str:
    return choose(setup.layout, setup.wave(0)).solver_class


def warm_cache(like: Setup | None, monitor: Monitor) -> Path:
    """Compiles the loops of every solver, or of the one that takes `like`. Returns the folder that holds them."""
    names = list(_SCENES)
    if like:
        names = [name for name in names if _solver(load_setup(_SCENES[name])) == _solver(like)]
    for name in names:
        monitor.say(f"solving a small scene with {name}")
        _solve_scene(name)
        monitor.heartbeat("")
    for cache in folders():
        if os.path.isdir(cache) and any(cache.glob("*.jit")):
            return cache
    raise StorageError("no folder could take the compiled loops; set NUMBA_CACHE_DIR to one that you may write to")
