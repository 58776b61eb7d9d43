"""Arrays in three dimensions: speed beside Meep, growth with the lens, memory, and seeded scenes.

Usage: pillars.py [meep] [scale] [memory] [accuracy] [mask]

MEEP names a Python that has that package; that row skips where there is none. SEEDS, TOLERANCE and DIAMETERS
(in µm) change the parts that have them.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scenes import ANSWERS, CONFIGS, ROOT, chosen, cold, command, forget, peer, relative, report

from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.jobs.sizing import estimate_size
from metadesign.runtime.machine import keep_freed_memory
from metadesign.runtime.threads import Workers
from metadesign.store.loading import load_setup


def meep() -> None:
    answer, setup = json.loads((ANSWERS / "pillars-52.json").read_text()), load_setup(ANSWERS / "pillars-52.yaml")
    truth, probes = (np.array(answer["E_real"]) + 1j * np.array(answer["E_imag"]))[:5], setup.config.probes[:5]
    seconds, evaluation = cold(ANSWERS / "pillars-52.yaml", 3)
    field = evaluation.solutions[0]
    print(
        f"pillars-52: our cost and gradient {seconds:.2f} s, error {relative(field.electric(probes), truth):.1e}",
        flush=True,
    )
    atoms = np.column_stack([setup.layout.parameters[:, 3:], setup.layout.variables[:, -1]])
    if theirs := peer(
        "MEEP",
        "peer_meep.py",
        json.dumps({"atoms": atoms.tolist(), "probes": probes.tolist()}),
        os.environ.get("PIXELS", 50),
    ):
        print(f"  Meep: {theirs['seconds']:.0f} s, error {relative(np.array(theirs['E']) @ [1, 1j], truth):.2f}")
        report("times as fast as one solve of Meep", theirs["seconds"] / seconds, 300)


def lens(diameter: float, shake: float = 0.0):
    """metalens.yaml grown at the same numerical aperture, with radii that follow the phase of a lens."""
    focus, settings = 375 * diameter, [f"meta_atoms.0.grid.diameter={diameter}um"]
    setup = load_setup(CONFIGS / "metalens.yaml", [*settings, f"target.points=[[0, 0, {600 + focus}]]"])
    variables = setup.layout.variables.copy()
    variables[:, -1] = 48 + 52 * (-(np.hypot(np.abs(setup.layout.centers), focus) - focus) / 532 % 1)
    variables[:, 3:5] += np.random.default_rng(0).uniform(-shake, shake, (len(variables), 2))
    setup.layout = setup.layout.moved(variables)
    return setup


def one() -> None:
    """In a process of its own: one cost and gradient with nothing reused."""
    small, problem = (
        build_problem(lens(size, float(os.environ["SHAKE"]))) for size in (2, float(os.environ["DIAMETER"]))
    )
    Objective(small, Workers())(small.layout.variables)  # loads the compiled loops
    forget()
    start = time.perf_counter()
    cost = Objective(problem, Workers())(problem.layout.variables).cost
    print(json.dumps({"seconds": time.perf_counter() - start, "atoms": len(problem.layout), "cost": cost}))


def scale() -> None:
    rows = []
    for diameter in os.environ.get("DIAMETERS", "10 31.7").split():
        _, peak, output = command(
            __file__, "one", environment={"DIAMETER": diameter, "SHAKE": os.environ.get("SHAKE", "0")}
        )
        rows.append(json.loads(output) | {"peak": peak})
        print(
            f"{diameter} µm, {rows[-1]['atoms']:,} pillars: {rows[-1]['seconds']:.1f} s, {peak / 1e9:.2f} GB",
            flush=True,
        )
    if rows[1:] and 9.5 < rows[1]["atoms"] / rows[0]["atoms"] < 10.5:
        report("ten times the pillars, time", rows[1]["seconds"] / rows[0]["seconds"], most=25)
        report("ten times the pillars, memory", rows[1]["peak"] / rows[0]["peak"], most=13)


def memory() -> None:
    """The estimate beside the peak of a whole `solve`, with its check."""
    for path in (
        ANSWERS / "cell-fin.yaml",
        ANSWERS / "pillars-52.yaml",
        CONFIGS / "metagrating.yaml",
        CONFIGS / "metalens.yaml",
    ):
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak, _ = command("-m", "metadesign", "solve", path, "--out", Path(folder) / "run")
        estimate = estimate_size(load_setup(path), optimising=False).memory_bytes
        print(f"{path.stem}: {seconds:.0f} s, {peak / 1e9:.2f} GB, estimated {estimate / 1e9:.2f}", flush=True)


def accuracy() -> None:
    """Seeded cells and arrays with no check: their defects, and their distance from a solve ten times finer."""
    sys.path.append(str(ROOT / "tests"))
    import random_pillars as seeded

    tolerance, (first, last) = (
        float(os.environ.get("TOLERANCE", 1e-3)),
        map(int, os.environ.get("SEEDS", "0 60").split()),
    )
    for is_cell in (True, False):
        rows = []
        for seed in range(first, last):
            start, content = time.perf_counter(), seeded.random_scene(seed, tolerance, is_cell)
            coarse, fine = (seeded.solved(content | {"solver": {"tolerance": tolerance / step}}) for step in (1, 10))
            points = np.array(
                [
                    [x, x / 2, z]
                    for x in (-300, 0, 400)
                    for z in np.add(coarse.wave.near_zone(coarse.layout), [-300, 300])
                ]
            )
            defects = seeded.cell_defects(content) if is_cell else (coarse.imbalance, 0)
            rows.append(np.array([*defects, relative(coarse.electric(points), fine.electric(points))]) / tolerance)
            if not rows[-1].max() < 3:
                print(f"  seed {seed}: {rows[-1].round(1)}, {time.perf_counter() - start:.0f} s", flush=True)
        print(
            f"{len(rows)} {'cells' if is_cell else 'arrays'}; energy, reciprocity and error of the field, in tolerances"
        )
        print("  median", np.median(rows, axis=0).round(2), "worst", np.max(rows, axis=0).round(2), flush=True)


def mask() -> None:
    from metadesign.report import export, views

    setup, start = lens(89.3), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        export.export_view(views.section(setup.layout, setup.config), Path(folder) / "mask.gds")
        size = (Path(folder) / "mask.gds").stat().st_size
    print(f"a mask of {len(setup.layout):,} pillars: {time.perf_counter() - start:.1f} s, {size / 1e6:.0f} MB")


keep_freed_memory()  # as the program does
if sys.argv[1:] == ["one"]:
    one()
else:
    chosen({part.__name__: part for part in (meep, scale, memory, accuracy, mask)})
