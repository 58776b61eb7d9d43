"""Every figure of seeded 3D summaries, against a solve ten times tighter and the same scene shifted and turned.

Usage: figures.py [FIRST LAST]

Each scene is first solved as a command of its own, whose peak memory is set beside the estimate of `validate`.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml

import metadesign
from metadesign.jobs.sizing import estimate_size
from metadesign.store.loading import load_setup

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests"))
import random_figures as seeded  # noqa: E402

PROCESSES = 2
# In promised errors. Each of the two solves that are compared may use all of its own.
ALLOWED = {"tighter": 1.1, "moved": 2.0}


def as_command(content: dict, folder: Path) -> tuple[dict | str, float]:
    """The summary, or the last line of the error; and the estimated peak of memory over the measured one."""
    path = folder / "scene.yaml"
    path.write_text(yaml.safe_dump(content))
    command = [sys.executable, "-m", "metadesign", "solve", path, f"--out={folder}/run", "--threads=1", "--json"]
    done = subprocess.run([sys.executable, HERE / "measure.py", *command], capture_output=True, text=True)
    *lines, measured = done.stderr.splitlines()
    if done.returncode:
        return f"exit {done.returncode}: {json.loads(done.stdout)['error'] if done.stdout else lines[-1]}", np.nan
    _, peak = json.loads(measured)
    return json.loads(done.stdout), estimate_size(load_setup(content), False, 1).memory_bytes / peak


def judge(seed: int) -> tuple[str, dict[str, float], float]:
    """The scene's verdict, its largest difference in each comparison, and its ratio of memory."""
    content = seeded.scene(seed)
    elsewhere, take = seeded.moved(content, seed)
    worst = {}
    with tempfile.TemporaryDirectory() as folder:
        summary, memory = as_command(content, Path(folder))
        if isinstance(summary, str):
            print(f"seed {seed}: {summary}", flush=True)
            return "refused" if summary.startswith("exit 2") else "failed", worst, memory
        wrong = seeded.broken_laws(summary, content)
        for name, other, mapping in (("tighter", seeded.tighter(content), None), ("moved", elsewhere, take)):
            try:
                run = metadesign.solve(metadesign.load_config(other), out=Path(folder, name), threads=1)
            except (metadesign.InputError, metadesign.ComputationError) as error:
                print(f"seed {seed}, {name}: {error}", flush=True)
                continue
            found = seeded.differences(summary, run.summary, mapping)
            wrong += [f"{name}: {figure} {size:.3g}" for figure, size in found.items() if size > ALLOWED[name]]
            worst[name] = max(found.values())
    is_warned = any("is not met" in warning for warning in summary["warnings"])
    verdict = "warned" if is_warned else "wrong" if wrong else "right" if len(worst) == 2 else "not compared"
    if verdict != "right" or not 0.5 <= memory <= 2:
        print(f"seed {seed}: {verdict}; memory {memory:.2f}; {'; '.join(wrong + summary['warnings'])}", flush=True)
    return verdict, worst, memory


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3] or (0, 300))
    with ProcessPoolExecutor(PROCESSES) as pool:
        verdicts, worst, memory = zip(*pool.map(judge, range(first, last)), strict=True)
    print(dict(Counter(verdicts)))
    for name in ALLOWED:
        sizes = [each[name] for each in worst if name in each]
        print(f"{name}: a scene's worst figure is {np.median(sizes):.3f} of its promise; at most {max(sizes):.2f}")
    print(f"estimated memory over the peak: {np.nanmin(memory):.2f} to {np.nanmax(memory):.2f}")
    sys.exit("wrong" in verdicts)
