"""Arrays of etched atoms: their speed beside upright pillars, a lens of them, their cells, and seeded scenes.

Usage: etched.py [speed] [lens] [cells] [seeded]

SEEDS gives the first and the last seed, and TOLERANCE theirs. The lens keeps its runs in RUNS, if that is set.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from scenes import CONFIGS, ROOT, chosen, forget, relative, report, side_by_side

import metadesign
from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.design.systems import Systems
from metadesign.runtime.machine import keep_freed_memory
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import PERIODIC
from metadesign.store.loading import load_setup

sys.path.append(str(ROOT / "tests"))
import random_bodies  # noqa: E402
from lattice_closure import closed_cell  # noqa: E402
from random_cells import amplitudes  # noqa: E402
from random_pillars import group, scene  # noqa: E402

ROUGH = "solver.tolerance=1e-2"  # for the design that is only compared, which would else take half an hour
TITANIA = {"n": 2.43}
SLICES = [{"material": {"n": 1.46}, "thickness": 20}, {"material": TITANIA}, {"material": {"n": 1.76}, "thickness": 30}]


def _step(changes: dict, column: str, values, light: str = "x"):
    """One cost and gradient of metalens.yaml with other atoms, with nothing reused."""
    config = yaml.safe_load((CONFIGS / "metalens.yaml").read_text()) | {"symmetry": None, "constraints": {}}
    config["incident"]["polarization"] = light
    config["meta_atoms"][0] |= {"bounds": {}, "free": [column]} | changes
    problem = build_problem(load_setup(config))
    layout = problem.layout
    variables = layout.variables.copy()
    cycles = -(np.hypot(np.abs(layout.centers), 3750) - 3750) / 532 % 1
    variables[:, layout.columns.index(column)] = values(cycles)
    free = np.tile(np.equal(layout.columns, column), (len(layout), 1))

    def step() -> None:
        forget()
        Objective(problem, Workers(), free)(variables)

    return step


def speed() -> None:
    """1,264 atoms, whose sizes or angles follow the phase of a lens. The fins have no mirror, but a half turn."""
    fin = {"kind": "rounded_rectangle", "width": 195, "height": 75}
    steps = {
        "upright": _step({}, "radius", lambda cycles: 48 + 52 * cycles),
        "sloped and sliced": _step({"sidewall": 87, "material": SLICES}, "radius", lambda cycles: 52 + 52 * cycles),
        "sharp fins": _step({"shape": fin}, "theta", lambda cycles: np.pi * cycles, "left"),
    }
    times = side_by_side(steps, int(os.environ.get("ROUNDS", 2)))
    print({name: round(seconds, 1) for name, seconds in times.items()})
    report("sloped and sliced pillars, over upright ones", times["sloped and sliced"] / times["upright"], most=3)
    report("sharp fins at free angles, over upright pillars", times["sharp fins"] / times["upright"], most=5)


def lens() -> None:
    """The efficiency of metalens-etched.yaml, of its library's design, and of one made for upright walls."""
    path = CONFIGS / "metalens-etched.yaml"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("RUNS", temporary))

        def shown(name: str, run) -> None:
            focus = run.summary["foci"][0]
            print(f"{name}: efficiency {focus['efficiency']:.3f}, cost {run.summary['cost']:.1f}, ", end="")
            print(f"{run.summary['seconds']:.0f} s, warnings {run.summary['warnings']}", flush=True)

        def config(*settings: str, design: Path | None = None):
            return metadesign.load_config(path, overrides=["output.plots=false", *settings], design=design)

        etched = metadesign.optimize(config(), out=folder / "etched")
        shown("etched", etched)
        print(f"  its library's design: {etched.summary['library_efficiency']:.3f}")
        shown("upright", metadesign.optimize(config("meta_atoms.0.sidewall=90", ROUGH), out=folder / "upright"))
        as_made = metadesign.solve(config(ROUGH, design=folder / "upright" / "design.csv"), out=folder / "as-made")
        shown("upright, made with sloped walls", as_made)


def cells() -> None:
    """The array's solver, closed by lattice sums at the default tolerance, beside a converged solve of the cell."""
    light = {"wavelength": 633, "angle": 10, "azimuth": 30}
    atoms = {
        "a sloped pillar": group(thickness=400, sidewall=85),
        "a sharp cross": group({"kind": "cross", "width": 260, "height": 220, "linewidth": 90}, thickness=400),
        "squares of 240 nm": group({"kind": "square", "width": 240}, thickness=500),
    }
    for name, atom in atoms.items():
        cell = scene(atom, period=[300, 300], light=light)
        problem = build_problem(load_setup(cell))
        converged = Objective(problem, Workers(), None, 3, Systems(Workers(), method=PERIODIC))
        truth = amplitudes(converged(problem.layout.variables, gradient=False).solutions[0])
        print(f"{name} at a pitch of 300 nm: the orders differ by {relative(amplitudes(closed_cell(cell)), truth):.1e}")


def seeded() -> None:
    """With no check. A gradient's defect is against central differences, over the scene's largest slope."""
    tolerance = float(os.environ.get("TOLERANCE", 1e-2))
    rows = []
    for seed in range(*map(int, os.environ.get("SEEDS", "0 40").split())):
        start = time.perf_counter()
        content = random_bodies.random_array(seed, tolerance)
        found = random_bodies.examined(content)
        rows.append(np.array([found.energy, found.reciprocity, max(found.gradients.values())]) / tolerance)
        kinds = " ".join(each["shape"]["kind"] for each in content["meta_atoms"])
        print(f"seed {seed}, {kinds}: {rows[-1].round(3)} in {time.perf_counter() - start:.0f} s", flush=True)
    print("in tolerances: the defects of the optical theorem, of reciprocity, and of the worst gradient")
    print("  median", np.median(rows, axis=0).round(3), "worst", np.max(rows, axis=0).round(3))


keep_freed_memory()  # as the program does
chosen({part.__name__: part for part in (speed, lens, cells, seeded)})
