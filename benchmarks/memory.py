"""The estimate of `validate` against the measured peak, with all helper processes.

Usage: memory.py [SCENE ...]

The scenes are those with layers in two dimensions, and cells and arrays of pillars in three. THREADS is 2 by default.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from scenes import CONFIGS, ROOT, chosen

from metadesign.jobs.sizing import estimate_size
from metadesign.store.loading import load_setup

sys.path.append(str(ROOT / "tests"))
from random_pillars import ELLIPSE, FIN, SPLINE, group, random_scene, scene  # noqa: E402

THREADS = int(os.environ.get("THREADS", 2))


def ridges(linewidth, thickness, n, **keys):
    return [{"shape": {"kind": "ridge", "linewidth": linewidth, "thickness": thickness}, "material": {"n": n}, **keys}]


def discs(count, shake=0.0, **keys):
    """Round pillars with random radii, each up to `shake` nm from its place."""
    random = np.random.default_rng(0)
    x, y = random.uniform(-shake, shake, (2, count)).tolist()
    return group({"kind": "circle", "radius": random.uniform(45, 100, count).tolist()}, x=x, y=y, **keys)


PLAIN = {"incident": {"wavelength": 670}, "substrate": {"material": {"n": 1.45}}, "output": {"plots": False}}
COLOURS = PLAIN | {
    "cases": [{"incident": {"wavelength": wavelength, "polarization": "s"}} for wavelength in (470, 550, 630)],
    "combine": "worst",
    "meta_atoms": ridges(130, 800, 2.4, count=70, pitch=285, free=["linewidth", "y"]),
    "constraints": {"min_gap": 50, "min_feature": 50},
    "exit_plane": {"x": 1200, "y": [-10000, 10000]},
    "target": {"points": [[30000, 0]]},
    "cost": {"kind": "overlap"},
    "optimizer": {"method": "global", "starts": 2, "max_iterations": 6},
    "solver": {"tolerance": 1e-3},
}
LAYERS = {
    "narrow-gap": PLAIN | {"meta_atoms": ridges(238, 286, 2, count=2, pitch=239.8)},
    "long-period": PLAIN | {"period": 67000, "meta_atoms": ridges(33500, 670, 1.5)},
    "thick-film": PLAIN
    | {"substrate": {"material": {"n": 3}, "films": [{"material": {"n": 1.5}, "thickness": 30000}]}}
    | {"period": 900, "meta_atoms": ridges(400, 300, 2)},
    "long-row": PLAIN | {"meta_atoms": ridges(150, 600, 2.4, count=3000, pitch=300)},
    "merged-coats": PLAIN
    | {"period": 760, "coating": {"material": {"n": 2.4}, "thickness": 50}}
    | {"meta_atoms": ridges(300, 250, 2, count=2, pitch=380)},
    "three-colours": COLOURS,
    "lens-on-glass": yaml.safe_load((CONFIGS / "lens-on-glass.yaml").read_text()),
}

GOLD = {"thickness": 60, "material": "Au"}
RED = {"wavelength": 800}
TWO_DISCS = [group({"kind": "circle", "radius": radius}, x=x, **GOLD) for radius, x in ((60, -110), (90, 110))]
PILLARS = {
    "two-discs": scene(*TWO_DISCS, period=[500, 400], light=RED, tolerance=1e-4),
    "gold-fin": scene(group(FIN, **GOLD), period=[400, 400], light=RED),
    "fine-fin": scene(group(FIN), period=[300, 300], tolerance=1e-4),
    "finest-ellipse": scene(group(ELLIPSE), period=[300, 300], tolerance=1e-5),
    "spline": scene(group(SPLINE), period=[300, 300]),
    "full-cell": scene(discs(36, grid={"pitch": 250, "size": [6, 6]}), period=[1500, 1500], tolerance=1e-2),
    "mapped-fins": scene(group(FIN, grid={"pitch": 300, "size": [5, 5]}), output={"plots": True}),
    "lens": scene(discs(576, grid={"pitch": 250, "size": [24, 24]})),
    "shaken-array": scene(discs(256, shake=15, grid={"pitch": 280, "size": [16, 16]})),
    **{f"cell-{seed}": random_scene(seed, 10.0 ** -(2 + seed % 2), is_cell=True) for seed in range(6)},
    **{f"array-{seed}": random_scene(seed, 10.0 ** -(2 + seed % 2), is_cell=False) for seed in range(6)},
}
SCENES = LAYERS | PILLARS


def resident(process: int) -> int:
    """The bytes of a process and its children, now; or the process's own peak so far, if that is more."""
    with suppress(OSError, KeyError):
        status = dict(line.split(":", 1) for line in Path(f"/proc/{process}/status").read_text().splitlines())
        now, own_peak = (1024 * int(status[name].split()[0]) for name in ("VmRSS", "VmHWM"))
        children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children"))
        return max(own_peak, now + sum(resident(int(child)) for child in children.split()))
    return 0


def measure(name: str) -> None:
    """Runs a scene as a command of its own, and prints its estimated and its measured peak."""
    config = SCENES[name]
    job = "optimize" if "cost" in config else "solve"
    start = time.perf_counter()
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "config.yaml")
        path.write_text(yaml.safe_dump(config))
        command = [sys.executable, "-m", "metadesign", job, str(path), f"--out={folder}/run", f"--threads={THREADS}"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, resident(process.pid))
                time.sleep(0.05)
    seconds = time.perf_counter() - start
    estimate = estimate_size(load_setup(config), job == "optimize", THREADS).memory_bytes
    print(f"{name}: {estimate / 1e9:.2f} GB estimated, {peak / 1e9:.2f} measured; {seconds:.0f} s", flush=True)
    assert process.returncode == 0


if __name__ == "__main__":
    chosen({name: partial(measure, name) for name in SCENES})
