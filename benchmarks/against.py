"""This checkout beside another, such as the last release: python benchmarks/against.py FOLDER [NAME ...]

The two take turns on one thread. The time is the processor's, so other work on the machine matters little.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROUNDS = 7
# Each makes a job, and says how often a turn repeats it. The first call, which makes any tables, is timed apart.
JOBS = {
    "theta": ("design_step(lens(), 1)", 10),
    "five": ("design_step(lens(), 1, all_five)", 5),
    "pillars": ("design_step(pillars(), 1, random_pillars, [1, 2, 3, 4])", 1),
    "ridges": ("design_step(ridges(), 1, random_ridges, [2, 4])", 1),
    "deflector": ("design_step(deflector(), 1, random_deflector, [2, 4])", 2),
    "long": ("design_step(lens(2560, 'solver.tolerance=1e-4'), 1)", 1),
}
WORKER = """
import sys, time
from scenes import *
for line in sys.stdin:
    start = time.process_time()
    exec(line)
    print(time.process_time() - start, flush=True)
"""


def worker(root: Path) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": f"{root}{os.pathsep}{root / 'benchmarks'}"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=root, env=environment, **pipes)


def seconds(process: subprocess.Popen, code: str) -> float:
    print(code, file=process.stdin, flush=True)
    return float(process.stdout.readline())


with worker(Path(__file__).resolve().parent.parent) as ours, worker(Path(sys.argv[1]).resolve()) as theirs:
    for name in sys.argv[2:] or JOBS:
        make, times = JOBS[name]
        first = [seconds(process, f"job = {make}; job()") for process in (ours, theirs)]
        turns = np.array([[seconds(own, f"repeated(job, {times})()") for own in (ours, theirs)] for _ in range(ROUNDS)])
        ratio, step = np.median(turns[:, 0] / turns[:, 1]), np.median(turns[:, 0]) / times
        print(f"{name}: {step:.3f} s, {ratio:.2f} of the other's; the first {first[0] / first[1]:.2f}", flush=True)
