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
from metadesign.store.loading import load_setup
from metadesign.threads import Workers

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
PITCH = 726.0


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


def design_step(problem: Problem, threads: int, five: bool = False) -> Callable[[], object]:
    """One cost and gradient of a design that is new at every call, as in an optimisation."""
    objective, random = Objective(problem, Workers(threads)), np.random.default_rng(0)
    return lambda: objective(random_design(problem, random, five)).gradient


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def side_by_side(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median times after a warm-up. The jobs take turns, so that a busy machine slows all alike."""
    times = [[seconds(job) for job in jobs.values()] for _ in range(rounds + 1)][1:]
    return {name: statistics.median(own) for name, own in zip(jobs, zip(*times, strict=True), strict=True)}


def command(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak bytes and standard output of a Python command."""
    launcher = Path(__file__).with_name("measure.py")
    done = subprocess.run(
        [sys.executable, launcher, sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return (*json.loads(done.stderr.splitlines()[-1]), done.stdout)


def run_command(name: str, config: str, *settings: str, options: tuple[object, ...] = ()) -> tuple[float, float, dict]:
    """Seconds, peak bytes and summary of a whole metadesign command."""
    with tempfile.TemporaryDirectory() as folder:
        sets = [word for setting in settings for word in ("--set", setting)]
        taken, peak, output = command(
            "-m", "metadesign", name, CONFIGS / config, *sets, *options, "--json", "--out", os.path.join(folder, "run")
        )
    return taken, peak, json.loads(output)


def relative(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def report(what: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
    target = " and ".join(
        f"{word} {limit:g}" for word, limit in (("at least", least), ("at most", most)) if np.isfinite(limit)
    )
    print(f"{what}: {value:.3g} ({target}: {'met' if least <= value <= most else 'MISSED'})", flush=True)
