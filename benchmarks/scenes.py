"""The scenes that the benchmarks time, and how they are timed."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.design.problem import Problem
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.store.loading import load_setup

ROOT = Path(__file__).resolve().parent.parent
CONFIGS, IMAGES, REFERENCES = ROOT / "configs", ROOT / "docs" / "images", ROOT / "tests" / "data" / "reference"
ANSWERS = ROOT / "tests" / "data" / "solid"
PITCH, RIDGE_PITCH = 726.0, 239.4


def lens_settings(atoms: int) -> list[str]:
    """The single-focus lens grown to this many atoms, at the same numerical aperture."""
    half = atoms * PITCH / 2
    return [
        f"meta_atoms.0.count={atoms}",
        f"exit_plane.y=[{-half}, {half}]",
        f"target.points=[[{37 * atoms / 128} lambda, 0]]",
    ]


def lens(atoms: int = 128, *settings: str) -> Problem:
    return build_problem(load_setup(CONFIGS / "focus1.yaml", [*lens_settings(atoms), *settings]))


def random_design(problem: Problem, random: np.random.Generator, five: bool = False) -> np.ndarray:
    """New angles for every atom; with `five`, new scales and places too."""
    parameters, atoms = problem.layout.parameters.copy(), len(problem.layout)
    parameters[:, 0] = random.uniform(0, np.pi, atoms)
    if five:
        parameters[:, 1:3] = random.uniform([0.6, 0.6], [1.0, 1.2], (atoms, 2))
        parameters[:, 3:] += random.uniform(-15, 15, (atoms, 2))
    return parameters


def pillars(*settings: str) -> Problem:
    return build_problem(load_setup(CONFIGS / "high-na.yaml", settings))


def random_pillars(problem: Problem, random: np.random.Generator) -> np.ndarray:
    """All different, with gaps of at least 40 nm."""
    changes = random.uniform([0, -0.4, -0.6, -100, -15], [0, 0.4, 0.9, 100, 15], (len(problem.layout), 5))
    return problem.layout.parameters + changes


def ridge_settings(ridges: int) -> list[str]:
    """lens-on-glass.yaml grown to this many ridges, at the same numerical aperture."""
    half = ridges * RIDGE_PITCH / 2
    sizes = [f"meta_atoms.0.count={ridges}", f"exit_plane.y=[{-half}, {half}]", "constraints.region=null"]
    return [*sizes, f"target.points=[[{600 + 0.6 * half}, 0]]", "symmetry=null", "solver.tolerance=1e-4"]


def ridges(count: int = 400) -> Problem:
    return build_problem(load_setup(CONFIGS / "lens-on-glass.yaml", ridge_settings(count)))


def random_ridges(problem: Problem, random: np.random.Generator) -> np.ndarray:
    """Linewidths of 45 to 170 nm, each up to 10 nm from its place."""
    return problem.layout.parameters + random.uniform(
        [0, 0, -0.55, 0, -10], [0, 0, 0.7, 0, 10], (len(problem.layout), 5)
    )


def deflector(*settings: str) -> Problem:
    return build_problem(load_setup(REFERENCES / "grating-deflector.yaml", settings))


def random_deflector(problem: Problem, random: np.random.Generator) -> np.ndarray:
    """Every linewidth and place up to 2 nm from the published one."""
    parameters, (widths, places) = problem.layout.parameters.copy(), random.uniform(-2, 2, (2, len(problem.layout)))
    parameters[:, 2] += widths / np.ptp(problem.layout.boxes[:, 1::2], axis=1)
    parameters[:, 4] += places
    return parameters


def design_step(
    problem: Problem, threads: int, design: Callable[..., np.ndarray] = random_design, free: list[int] | None = None
) -> Callable[[], object]:
    """One cost and gradient of a design that is new at every call, as in an optimisation that frees these columns."""
    moving = np.tile(np.isin(np.arange(5), free), (len(problem.layout), 1)) if free else None
    objective, random = Objective(problem, Workers(threads), moving), np.random.default_rng(0)
    return lambda: objective(design(problem, random)).gradient


def all_five(problem: Problem, random: np.random.Generator) -> np.ndarray:
    return random_design(problem, random, five=True)


def repeated(job: Callable[[], object], times: int) -> Callable[[], object]:
    return lambda: [job() for _ in range(times)]


def chosen(parts: dict[str, Callable[[], None]]) -> None:
    """Runs the parts that the command line names, or all."""
    for name in sys.argv[1:] or parts:
        parts[name]()


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def side_by_side(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median times after a warm-up. The jobs take turns, so that a busy machine slows all alike."""
    times = [[seconds(job) for job in jobs.values()] for _ in range(rounds + 1)][1:]
    return {name: statistics.median(own) for name, own in zip(jobs, zip(*times, strict=True), strict=True)}


def command(*arguments: object, environment: dict[str, str] | None = None) -> tuple[float, float, str]:
    """Seconds, peak bytes and standard output of a Python command."""
    launcher = Path(__file__).with_name("measure.py")
    done = subprocess.run(
        [sys.executable, launcher, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | (environment or {}),
    )
    return (*json.loads(done.stderr.splitlines()[-1]), done.stdout)


def run_command(
    name: str, config: str, *settings: str, options: tuple[object, ...] = (), **variables: str
) -> tuple[float, float, dict]:
    """Seconds, peak bytes and summary of a whole metadesign command."""
    with tempfile.TemporaryDirectory() as folder:
        sets = [word for setting in settings for word in ("--set", setting)]
        taken, peak, output = command(
            "-m",
            "metadesign",
            name,
            CONFIGS / config,
            *sets,
            *options,
            "--json",
            "--out",
            os.path.join(folder, "run"),
            environment=variables,
        )
    return taken, peak, json.loads(output)


def relative(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def draw_curves(axes, name: str, xlabel: str, curves: dict[str, dict]) -> None:
    """Prints and plots each solver's (seconds, error) under their labels."""
    for solver, curve in curves.items():
        for label, point in curve.items():
            axes.annotate(str(label), point, xytext=(5, 3), textcoords="offset points", fontsize=8)
            print(f"{name}, {solver} {label}: {point[0]:.3f} s, error {point[1]:.1e}", flush=True)
        axes.loglog(*zip(*curve.values(), strict=True), "o-", label=solver)
    axes.set(title=name, xlabel=xlabel, ylabel="error of the efficiency")
    axes.margins(x=0.12)
    axes.grid(alpha=0.3)
    axes.legend()


def forget() -> None:
    """Empties the caches of the solvers for three dimensions, so that the next solve reuses nothing."""
    for name, module in list(sys.modules.items()):
        for cached in (
            vars(module).values()
            if name.startswith(("metadesign.solvers.pillars", "metadesign.solvers.periodic"))
            else ()
        ):
            getattr(cached, "cache_clear", lambda: None)()


def cold(config: Path | dict, rounds: int):
    """The median seconds of the solve, or of the cost and gradient, without its check; and its evaluation."""
    times = []
    for _ in range(rounds + 1):
        forget()
        problem, start = build_problem(load_setup(config)), time.perf_counter()
        with serial_blas():
            evaluation = Objective(problem, Workers())(problem.layout.variables)
            evaluation.solutions[0].orders  # noqa: B018  reading them is part of the work
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:]), evaluation


def peer(variable: str, script: str, *arguments: object) -> dict | None:
    python = os.environ.get(variable, sys.executable)
    done = subprocess.run(
        [python, Path(__file__).with_name(script), *map(str, arguments)], capture_output=True, text=True
    )
    if "ModuleNotFoundError" in done.stderr:
        print(f"{script}: skipped, since {python} lacks it; set {variable}")
        return None
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))


def report(what: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
    target = " and ".join(
        f"{word} {limit:g}" for word, limit in (("at least", least), ("at most", most)) if np.isfinite(limit)
    )
    print(f"{what}: {value:.3g} ({target}: {'met' if least <= value <= most else 'MISSED'})", flush=True)
