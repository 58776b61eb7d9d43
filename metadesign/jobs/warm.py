"""`warm`: small solves that compile the loops which larger ones need."""

import os
import tempfile
from pathlib import Path
from typing import Any

from metadesign.config.setup import Setup
from metadesign.errors import StorageError
from metadesign.jit_cache import folders
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.start import start_optimize
from metadesign.store.directory import Destination
from metadesign.store.loading import load_setup

_RIDGE = {"kind": "ridge", "linewidth": 120, "thickness": 300}
_BAR = {"kind": "rounded_rectangle", "width": 660, "height": 200, "radius": 80}
_LENS = {"exit_plane": {"x": 900, "y": [-9000, 9000]}, "target": {"points": [[9000, 0]]}, "cost": {"kind": "overlap"}}
_GLASS = {"substrate": {"material": {"n": 1.5}}}
_ORDER = {"period": 900, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}


def _scene(shape: dict[str, Any], count: int, pitch: float, sections: dict[str, Any]) -> dict[str, Any]:
    group = {"shape": shape, "material": {"n": 2.2}, "count": count, "pitch": pitch, "free": ["y"]}
    small = {"optimizer": {"max_iterations": 1}, "solver": {"tolerance": 1e-3}, "output": {"map": {"points": [99, 99]}}}
    return {"incident": {"wavelength": 660}, "meta_atoms": [group], **small, **sections}


def warm_cache(like: Setup | None, monitor: Monitor) -> Path:
    """The folder that holds the result."""
    scenes = {
        "a uniform host": _scene(_BAR, 64, 270, _LENS),
        "layers": _scene(_RIDGE, 64, 270, _LENS | _GLASS),
        "a period": _scene(_RIDGE, 2, 300, _ORDER | _GLASS),
    }
    if like:
        from metadesign.bem.hosts.interface import suits_tree
        from metadesign.config.build import build_problem

        in_tree = suits_tree(like.layout, build_problem(like).cases[0].wave)
        name = "a period" if like.config.period else "a uniform host" if in_tree else "layers"
        scenes = {name: scenes[name]}
    for name, scene in scenes.items():
        monitor.say(f"solving a small scene with {name}")
        with tempfile.TemporaryDirectory() as folder:
            start_optimize(load_setup(scene), Destination(Path(folder)), None, Monitor())
        monitor.heartbeat("")
    for cache in folders():
        if os.path.isdir(cache) and any(cache.glob("*.jit")):
            return cache
    raise StorageError("no folder could take the compiled loops; set NUMBA_CACHE_DIR to one that you may write to")
