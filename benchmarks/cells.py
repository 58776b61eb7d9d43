"""Cells in three dimensions: speed and answers beside fmmax, a library of crosses, and seeded scenes.

Usage: cells.py [pillars] [metagrating] [published] [patch] [crosses] [seeded]

FMMAX names a Python that has that package, and PUBLISHED a folder with the tables metagrating-58nm.csv, -174nm.csv and
-device1.csv of the invrs-gym leaderboard and NanoComp's photonics-opt-testbed. A part skips what it lacks. SEEDS gives
the first and the last seed.
"""

import json
import os
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
import yaml
from scenes import ANSWERS, CONFIGS, ROOT, chosen, cold, command, peer, relative, report

import metadesign
from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.geometry.solids import footprint
from metadesign.runtime.machine import keep_freed_memory
from metadesign.runtime.threads import Workers
from metadesign.store.loading import load_setup

sys.path.append(str(ROOT / "tests"))
import random_cells  # noqa: E402

SCORES = {"metagrating-58nm": 0.9960, "metagrating-174nm": 0.9385, "metagrating-device1": 0.956}
PIXELS = 1000  # along each side of a table that stands for an outline
QUICK = 3e-3  # the tolerance at which the metagrating's cost is within 2e-3 of its converged value
METAL_TOLERANCE = 1e-2  # for seeded metals with slanted walls, which would take ten minutes each to miss the default


def by_fmmax(config: dict, terms: int) -> dict | None:
    """Of a cell with one atom on the outermost face, which is lit along the axis."""
    problem = build_problem(load_setup(config))
    layout = problem.layout
    wave = problem.cases[0].wave
    source = problem.cases[0].source
    period = np.array(config["period"])
    if layout.patterns:
        solid = layout.patterns[0].densities
    else:
        x, y = np.outer(period, (np.arange(PIXELS) + 0.5) / PIXELS - 0.5)
        solid = shapely.contains_xy(footprint(layout, 0), x[:, None], y)
    layers = [
        *(np.full((1, 1), each) for each in wave.strata),
        1 + solid * (wave.permittivities[0] - 1),
        np.ones((1, 1)),
    ]
    thicknesses = [0, *np.diff([*wave.levels, layout.heights[1][0]]), 0]
    in_order = slice(None, None, source.heading)
    tables = {f"layer_{number}": np.conj(table) for number, table in enumerate(layers[in_order])}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.npz")
        scene = {"wavelength": wave.wavelength, "period": period, "light": source.electric[:2]}
        np.savez(path, thicknesses=thicknesses[in_order], **scene, **tables)
        return peer("FMMAX", "peer_fmmax.py", path, terms)


def pillars() -> None:
    """fmmax takes the first count of terms whose transmitted wave errs by no more than 1e-3."""
    for name, terms, least in (("cell-round", (200, 300, 400, 600), 30), ("cell-fin", (300, 400, 600, 800), 5)):
        config = yaml.safe_load((ANSWERS / f"{name}.yaml").read_text())
        truth = np.array(json.loads((ANSWERS / f"{name}.json").read_text())["orders"][0]["E"])[:2] @ [1, 1j]
        seconds, evaluation = cold(config, 5)
        error = relative(evaluation.solutions[0].orders[0].electric[:2], truth)
        print(f"{name}: ours {seconds:.3f} s, error {error:.1e}", flush=True)
        to_origin = np.exp(2j * np.pi * config["meta_atoms"][0]["thickness"] / config["incident"]["wavelength"])
        for count in terms:
            if not (theirs := by_fmmax(config, count)):
                return
            error = relative(np.array(theirs["transmitted"]) @ [1, 1j] * to_origin, truth)
            print(f"  fmmax with {count} terms: {theirs['seconds']:.2f} s, error {error:.1e}", flush=True)
            if error <= 1e-3:
                break
        report(f"{name}, times as fast as fmmax", theirs["seconds"] / seconds, least)


def published_config(name: str) -> dict | None:
    path = Path(os.environ.get("PUBLISHED", "."), f"{name}.csv").resolve()
    if not path.exists():
        print(f"{name}: skipped, since there is no {path}; set PUBLISHED")
        return None
    config = yaml.safe_load((CONFIGS / "metagrating-freeform.yaml").read_text())
    config["meta_atoms"][0]["shape"] |= {"file": str(path), "pixels": list(np.loadtxt(path, delimiter=",").shape)}
    return config | {"period": [1370.68, 525], "symmetry": None, "constraints": {}, "output": {"plots": False}}


def metagrating() -> None:
    """The cost and the gradient by all pixels, beside one forward solve of fmmax."""
    if not (config := published_config("metagrating-58nm")):
        return
    problem = build_problem(load_setup(config))
    converged = Objective(problem, Workers(), extra_rungs=3)(problem.layout.variables, gradient=False).cost
    seconds, evaluation = cold(config | {"solver": {"tolerance": QUICK}}, 9)
    print(f"ours: {seconds:.3f} s for {evaluation.cost:.4f}, where {converged:.4f} is converged", flush=True)
    report("its error", abs(evaluation.cost - converged), most=2e-3)
    if theirs := by_fmmax(config, 400):
        print(f"fmmax with {theirs['terms']} terms: {theirs['seconds']:.1f} s for {theirs['efficiency']:.4f}")
        report("times as fast as fmmax", theirs["seconds"] / seconds, 30)


def published() -> None:
    for name, score in SCORES.items():
        if config := published_config(name):
            summary = metadesign.solve(
                metadesign.load_config(config | {"solver": {"tolerance": QUICK}}), store=False
            ).summary
            print(f"{name}: {summary['cost']:.4f}, checked in {summary['seconds']:.1f} s; published {score}")
            report("  their difference", abs(summary["cost"] - score), most=0.005)


def patch() -> None:
    """The reflected E of the gallery's gold patches, beside their resonance and on it, as both solvers are refined."""
    config = yaml.safe_load((CONFIGS / "patch-absorber.yaml").read_text()) | {"period": [300, 300]}
    for wavelength in (1100, 830):
        config["incident"]["wavelength"] = wavelength
        problem = build_problem(load_setup(config))
        to_top = np.exp(-4j * np.pi * problem.layout.heights[1][0] / wavelength)
        for rung in range(4):
            start = time.perf_counter()
            solution = Objective(problem, Workers(), extra_rungs=rung)(problem.layout.variables).solutions[0]
            field = solution.orders[0].electric[0] * to_top
            print(
                f"{wavelength} nm, ours on rung {rung}: {field:.4f} in {time.perf_counter() - start:.2f} s", flush=True
            )
        for count in map(int, os.environ.get("TERMS", "200 400 800").split()):
            if theirs := by_fmmax(config, count):
                value = complex(*theirs["reflected"][0])
                print(f"  fmmax with {theirs['terms']} terms: {value:.4f} in {theirs['seconds']:.0f} s", flush=True)


def crosses() -> None:
    """The whole command, with every point's check."""
    options = [f"--vary=meta_atoms.0.shape.{side}=120:345:25" for side in ("width", "height")]
    with tempfile.TemporaryDirectory() as folder:
        arguments = "scan", CONFIGS / "cross-library.yaml", *options, "--out", Path(folder, "run"), "--json"
        seconds, peak, output = command("-m", "metadesign", *arguments)
    summary = json.loads(output)
    print(f"{summary['points']} crosses, {peak / 1e9:.2f} GB, warnings: {summary['warnings']}")
    report("a library of crosses, in seconds", seconds, most=120)


def seeded() -> None:
    """Each is checked as `solve` checks it, and then set beside a solve two rungs finer."""
    verdicts = []
    rows = []
    cells = {
        seed: random_cells.random_cell(seed) for seed in range(*map(int, os.environ.get("SEEDS", "0 100").split()))
    }
    metals = {seed for seed, (config, _) in cells.items() if config["meta_atoms"][0]["material"]["k"] > 1}
    for seed in sorted(cells, key=metals.__contains__):  # the slow ones last
        _, problem = cells[seed]
        has_metal = seed in metals
        if has_metal and problem.solver_method.is_uneven:
            problem = replace(problem, tolerance=METAL_TOLERANCE)
        start = time.perf_counter()
        found = random_cells.examined(problem, finer_by=2, even_if_warned=not has_metal)
        sizes = np.array([found.stated, found.true, found.energy, found.reciprocity]) / problem.tolerance
        is_wrong = sizes[1] > max(sizes[0], 1) or sizes[2:].max() > 1
        unwarned = "WRONG" if is_wrong else "no finer solve" if np.isnan(sizes).any() else "right"
        verdict = "failed" if found.failure else "warned" if found.warnings else unwarned
        verdicts.append(f"{'metal' if has_metal else 'dielectric'}, {verdict}")
        rows += [sizes] * (verdict == "right")
        print(f"seed {seed}: {verdicts[-1]}; {sizes.round(2)} in {time.perf_counter() - start:.0f} s", flush=True)
    print(dict(Counter(verdicts)))
    print("in tolerances: the stated error, the true one, and the defects of energy and of reciprocity")
    print("  median", np.median(rows, axis=0).round(2), "worst", np.max(rows, axis=0).round(2))
    print(f"  the true error exceeds the stated one in {sum(row[1] > row[0] for row in rows)}")


keep_freed_memory()  # as the program does
chosen({part.__name__: part for part in (pillars, metagrating, published, patch, crosses, seeded)})
