"""Design steps beside NGSolve, two threads and two ranks beside one, and the first run. Names pick some parts."""

import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import scenes
from peers import ngsolve_field, ngsolve_ridges
from scenes import CONFIGS, all_five, command, design_step, relative, repeated, report, run_command, side_by_side

from metadesign.design.objective import Objective
from metadesign.runtime.machine import keep_freed_memory
from metadesign.runtime.threads import Workers, serial_blas

STEPS = 10  # of ours in each turn, so that every turn lasts long enough to time
ON_PLANE = 1320 + 1j * np.linspace(-46464, 46464, 1001)


def against_ngsolve(problem, design, peer, points, steps: dict[str, tuple[object, float]]) -> float:
    parameters = design(problem, np.random.default_rng(1))
    layout, fields = problem.layout.moved(parameters), []
    jobs = {label: repeated(step, STEPS) for label, (step, _) in steps.items()}
    times = side_by_side(jobs | {"peer": lambda: fields.append(peer(layout, points))}, rounds=3)
    ours = Objective(problem, Workers(2))(parameters, gradient=False).cases[0].forward.electric(points)[:, :2]
    print(f"NGSolve, order 4, one forward solve: {times['peer']:.2f} s, error {relative(fields[0], ours):.1e}")
    for label, (_, least) in steps.items():
        report(f"{label} ({times[label] / STEPS:.3f} s): times faster", STEPS * times["peer"] / times[label], least)
    return times["peer"]


def lens() -> None:
    problem = scenes.lens()
    steps = {
        "128 atoms, θ free": (design_step(problem, 2), 150),
        "five parameters": (design_step(problem, 2, all_five), 45),
    }
    peer = against_ngsolve(problem, scenes.random_design, ngsolve_field, ON_PLANE, steps)
    forward = Objective(problem, Workers(2))(problem.layout.parameters).cases[0].forward
    grid = (np.linspace(-2000, 30000, 1000) + 1j * np.linspace(-48000, 48000, 1000)[:, None]).ravel()
    with serial_blas():
        taken = side_by_side({"map": lambda: forward.electric(grid)}, rounds=1)["map"]
    report(f"a million-point map ({taken:.2f} s), in NGSolve solves", taken / peer, most=2)


def pillars() -> None:
    problem = scenes.pillars()
    step = design_step(problem, 2, scenes.random_pillars, [1, 2, 3, 4])
    against_ngsolve(problem, scenes.random_pillars, ngsolve_field, ON_PLANE, {"310 pillars": (step, 60)})


def ridges() -> None:
    problem, points = scenes.ridges(), 900 + 1j * np.linspace(-47880, 47880, 1001)
    step = design_step(problem, 2, scenes.random_ridges, [2, 4])

    def peer(layout, points):
        return ngsolve_ridges(replace(problem, layout=layout), points)

    repeated(step, 8)()  # by then the tables cover all widths
    against_ngsolve(problem, scenes.random_ridges, peer, points, {"400 ridges": (step, 40)})
    jobs = {count: repeated(design_step(problem, count, scenes.random_ridges, [2, 4]), STEPS) for count in (1, 2)}
    times = side_by_side(jobs, rounds=5)
    report("that step on two threads against one", times[1] / times[2], least=1.5)


def threads() -> None:
    def products(count: int):
        matrix, workers = np.ones((200, 200), complex), Workers(count)
        return lambda: workers.map(lambda _: (matrix @ matrix)[0, 0], range(600))

    jobs = {count: repeated(design_step(scenes.lens(), count, all_five), STEPS) for count in (1, 2)}
    times = side_by_side(jobs | {-count: products(count) for count in (1, 2)}, rounds=5)
    report("two threads against one, five parameters", times[1] / times[2], least=1.6)
    print(f"  plain matrix products gain {times[-1] / times[-2]:.2f} on this machine")


def ranks() -> None:
    """From the log's clock, between the first iteration and the last."""
    cases = json.dumps([{"incident": {"wavelength": wavelength}} for wavelength in range(625, 700, 10)])
    settings = [f"cases={cases}", "optimizer.max_iterations=25", "output.plots=false"]

    def stepping(count: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            launch = [Path(sys.executable).with_name("mpiexec"), "-n", str(count), sys.executable, "-m", "metadesign"]
            options = ["--threads", "1", "--out", folder, *(f"--set={setting}" for setting in settings)]
            log = subprocess.run(
                [*launch, "optimize", CONFIGS / "focus1.yaml", *options], capture_output=True, text=True, check=True
            )
        clock = [float(line[1:8]) for line in log.stderr.splitlines() if "] iteration " in line]
        return clock[-1] - clock[0]

    def two_apart() -> float:
        with ThreadPoolExecutor(2) as pool:
            return np.mean(list(pool.map(stepping, (1, 1))))

    one, two, apart = np.median([[stepping(1), stepping(2), two_apart()] for _ in range(3)], axis=0)
    report(f"eight wavelengths, two ranks ({two:.1f} s) against one", one / two, least=1.7)
    print(f"  two separate runs at once gain {2 * one / apart:.2f} on this machine")


def start() -> None:
    for arguments in (["--help"], ["validate", CONFIGS / "focus3.yaml"]):
        report(
            f"{arguments[0]}: seconds",
            np.median([command("-m", "metadesign", *arguments)[0] for _ in range(5)]),
            most=1,
        )

    def round_of_three() -> tuple[float, ...]:
        with tempfile.TemporaryDirectory() as folder:
            # A copy of the package has no cache beside it.
            shutil.copytree(
                scenes.ROOT / "metadesign", Path(folder, "metadesign"), ignore=shutil.ignore_patterns("*.jit")
            )
            places = {"PYTHONPATH": folder, "PYTHONSAFEPATH": "1", "XDG_CACHE_HOME": folder, "TMPDIR": folder}
            cold, warm = (run_command("optimize", "focus3.yaml", NUMBA_CACHE_DIR=folder, **places) for _ in range(2))
        return *cold[:2], *warm[:2], scenes.seconds(lambda: ngsolve_field(layout, ON_PLANE))

    layout = scenes.lens().layout
    ngsolve_field(layout, ON_PLANE)
    cold, cold_peak, warm, warm_peak, peer = np.median([round_of_three() for _ in range(3)], axis=0)
    print(f"focus3: {warm:.1f} s, {warm_peak / 1e9:.2f} GB; cold {cold:.1f} s, {cold_peak / 1e9:.2f} GB")
    report(f"what an empty cache adds, in NGSolve solves ({peer:.1f} s)", (cold - warm) / peer, most=2)


keep_freed_memory()  # as the program does
scenes.chosen({part.__name__: part for part in (lens, pillars, ridges, threads, ranks, start)})
