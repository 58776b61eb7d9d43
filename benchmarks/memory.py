"""The estimate of `validate` against the measured peak, with all helper processes, on scenes with layers."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import yaml
from scenes import CONFIGS, chosen

from metadesign.jobs.sizing import estimate_size
from metadesign.store.loading import load_setup


def ridges(linewidth, thickness, n, **group):
    return [{"shape": {"kind": "ridge", "linewidth": linewidth, "thickness": thickness}, "material": {"n": n}, **group}]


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
SCENES = {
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


def resident(process: int) -> int:
    """Bytes, with those of its children."""
    with suppress(OSError):
        children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children"))
        return 4096 * int(Path(f"/proc/{process}/statm").read_text().split()[1]) + sum(
            map(resident, map(int, children.split()))
        )
    return 0


def measure(name: str) -> None:
    config = SCENES[name]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
        job, start, peak = "optimize" if "cost" in config else "solve", time.perf_counter(), 0
        command = [
            sys.executable,
            "-m",
            "metadesign",
            job,
            f"{folder}/config.yaml",
            "--out",
            f"{folder}/run",
            "--threads=2",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, resident(process.pid))
                time.sleep(0.05)
    estimate = estimate_size(load_setup(config), job == "optimize", 2).memory_bytes
    seconds = time.perf_counter() - start
    print(f"{name}: {estimate / 1e9:.2f} GB estimated, {peak / 1e9:.2f} measured; {seconds:.0f} s", flush=True)
    assert process.returncode == 0


chosen({name: lambda name=name: measure(name) for name in SCENES})
