"""What a user waits for on layers, from a new process with a warm compile cache. Names pick some parts.

`release` needs a checkout of the last release, in the folder that the variable RELEASE names.
"""

import compileall
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import scenes
from scenes import CONFIGS, REFERENCES, command, relative, report, run_command, seconds

import metadesign
from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.runtime.threads import Workers
from metadesign.store.loading import load_setup

HERE = Path(__file__).resolve().parent
LENS, GAP = HERE / "data" / "finished-lens.yaml", HERE / "data" / "narrow-gap.yaml"
ROUNDS = 3
# Each script prints its own seconds. It first loads all that it needs on another scene, where `start-up` is left out.
OUR_SOLVE = """
import sys, tempfile, time, metadesign
from metadesign.runtime.machine import keep_freed_memory
keep_freed_memory()
other = metadesign.load_config(sys.argv[1], overrides=["incident.wavelength=900", "meta_atoms.0.pitch=400"])
with tempfile.TemporaryDirectory() as folder:
    metadesign.solve(other, out=folder + "/other")
    start = time.perf_counter()
    metadesign.solve(metadesign.load_config(sys.argv[1]), out=folder + "/run")
    print(time.perf_counter() - start)
"""
OUR_STEPS = """
import time, scenes
from metadesign.runtime.machine import keep_freed_memory
keep_freed_memory()
step = scenes.design_step(scenes.deflector("solver.tolerance=1e-3"), 2, scenes.random_deflector, [2, 4])
print(scenes.seconds(scenes.repeated(step, 30)))
"""


def _script(code: str, *arguments: object) -> tuple[float, float]:
    """The seconds of the whole process, and those that it prints."""
    whole, _, printed = command("-c", code, *arguments, environment={"PYTHONPATH": str(HERE)})
    return whole, float(printed)


def _truth(path: Path, points: np.ndarray) -> np.ndarray:
    problem = build_problem(load_setup(path, ["solver.tolerance=1e-6"]))
    return Objective(problem, Workers(2))(problem.layout.variables, False).cases[0].forward.electric(points)[:, :2]


def _beside_ngsolve(path: Path, points: np.ndarray, ours, **settings: float) -> tuple[float, float]:
    from peers import ngsolve_ridges

    problem, fields = build_problem(load_setup(path)), []
    ngsolve_ridges(build_problem(load_setup(GAP)), np.array([500j + 500]), 2)  # loads it

    def peer() -> None:
        fields.append(ngsolve_ridges(problem, points, **settings))

    our_time, their_time = np.median([(ours(), seconds(peer)) for _ in range(ROUNDS)], axis=0)
    error = relative(fields[0], _truth(path, points))
    print(f"{path.stem}: {our_time:.2f} s; NGSolve {their_time:.2f} s, with an error of {error:.1e}")
    return our_time, their_time


def lens() -> None:
    points = 900 + 1j * np.linspace(-47880, 47880, 1001)
    ours, theirs = _beside_ngsolve(LENS, points, lambda: run_command("solve", LENS)[0], order=5, size=0.3, levels=3)
    report("the whole solve with its check, times faster than NGSolve", theirs / ours, least=2)


def gap() -> None:
    points = np.array(load_setup(GAP).config.output.probes) @ [1, 1j]
    ours, theirs = _beside_ngsolve(GAP, points, lambda: _script(OUR_SOLVE, GAP)[1], order=7, size=0.5, levels=6)
    report("less start-up, in NGSolve's times", ours / theirs, most=3)


def steps() -> None:
    import gratings
    import jax

    name, random = "grating-deflector", np.random.default_rng(0)
    theirs, pixels = jax.jit(jax.value_and_grad(gratings.meent_efficiency(name, 301))), gratings.GRATINGS[name][1]
    problem = scenes.deflector("solver.tolerance=1e-3")
    costs = float(theirs(pixels)[0]), Objective(problem, Workers(2))(problem.layout.variables, False).cost
    print("errors: meent {:.1e}, ours {:.1e}".format(*np.abs(np.array(costs) - gratings.truth(name))))
    peer = scenes.repeated(lambda: jax.block_until_ready(theirs(pixels + 1e-3 * random.random(64))), 10)
    whole, ours, peer_time = np.median([(*_script(OUR_STEPS), 3 * seconds(peer)) for _ in range(ROUNDS)], axis=0)
    print(
        f"30 steps: {ours:.2f} s, and {whole:.2f} s with Python's start and imports; meent {peer_time:.1f} s, compiled"
    )
    report("the first 30 steps on the deflector, times faster than meent", peer_time / ours, least=5)


def pictures() -> None:
    for name in ("grating-slanted", "grating-deflector"):
        path = REFERENCES / f"{name}.yaml"
        turns = [[run_command("solve", path, f"output.plots={on}")[0] for on in (True, False)] for _ in range(ROUNDS)]
        drawn, plain = np.median(turns, axis=0)
        report(f"{name} with pictures ({drawn:.1f} s), against none", drawn / plain, most=3)


def release() -> None:
    if "RELEASE" not in os.environ:
        print("release: skipped, since RELEASE names no checkout")
        return
    places = {"PYTHONPATH": os.environ["RELEASE"], "PYTHONSAFEPATH": "1"}
    compileall.compile_dir(Path(os.environ["RELEASE"], "metadesign"), quiet=1)
    run_command("solve", REFERENCES / "grating-slanted.yaml", "output.plots=true", **places)  # compiles it
    for name in ("lens-on-glass", "grating-robust"):
        (ours, _, summary), (theirs, _, before) = (
            run_command("optimize", CONFIGS / f"{name}.yaml", **own) for own in ({}, places)
        )
        print(f"{name}: {ours:.0f} s to {summary['cost']:.5g}; the release {theirs:.0f} s to {before['cost']:.5g}")
        report("times faster than the release", theirs / ours, least=3)


def seeded_grating(seed: int) -> dict:
    """One to four ridges, a third of them metal, with widths, gaps and a film drawn evenly in their logarithms."""
    random = np.random.default_rng(seed)
    wavelength, count = float(random.uniform(500, 1600)), int(random.integers(1, 5))

    def between(low: float, high: float, size: int | None = None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    widths, gaps = between(30, 10 * wavelength, count), between(1, wavelength, count)
    y = np.cumsum(widths + gaps) - gaps - widths / 2
    material = ["Au", "Al"][seed % 2] if random.random() < 1 / 3 else {"n": float(random.uniform(1.4, 3.5))}
    thickness = float(between(30, wavelength / 2))
    groups = [
        {"shape": {"kind": "ridge", "linewidth": width, "thickness": thickness}, "y": place}
        for width, place in zip(widths.tolist(), y.tolist(), strict=True)
    ]
    light = {
        "wavelength": wavelength,
        "polarization": "sp"[int(random.integers(2))],
        "angle": float(random.uniform(-40, 40)),
    }
    film = {"material": {"n": float(random.uniform(1.4, 2.4))}, "thickness": float(between(1, 20_000))}
    return {
        "incident": light,
        "substrate": {"material": {"n": 1.45}, "films": [film]},
        "period": float(np.sum(widths + gaps)),
        "meta_atoms": [group | {"material": material} for group in groups],
        "output": {"plots": False},
    }


def spread() -> None:
    """In one process, so that start-up hides nothing. SEEDS sets their number."""
    times = {}
    for seed in range(-1, int(os.environ.get("SEEDS", 300))):
        config, start = metadesign.load_config(seeded_grating(abs(seed))), time.perf_counter()
        try:
            with tempfile.TemporaryDirectory() as folder:
                trouble = metadesign.solve(config, out=folder).summary["warnings"]
        except metadesign.ComputationError as error:
            trouble = [f"FAILED: {error}"]
        times[seed] = time.perf_counter() - start
        print(f"seed {seed}: {times[seed]:.2f} s", *trouble, flush=True)
    del times[-1]  # it loaded the compiled code
    median, slowest = np.median(list(times.values())), sorted(times, key=times.get, reverse=True)
    start_up = np.median([run_command("solve", REFERENCES / "grating-slanted.yaml")[0] for _ in range(ROUNDS)])
    print(f"median {median:.2f} s; {sum(each > 10 * median for each in times.values())} take ten times that or more")
    print("slowest:", ", ".join(f"seed {seed} {times[seed]:.1f} s" for seed in slowest[:8]))
    print(json.dumps(seeded_grating(slowest[0])))
    report("the slowest over the median", times[slowest[0]] / median, most=10)
    report(
        f"the same with a command's start-up of {start_up:.1f} s",
        (times[slowest[0]] + start_up) / (median + start_up),
        most=10,
    )


if __name__ == "__main__":
    compileall.compile_dir(Path(metadesign.__file__).parent, quiet=1)  # as pip does when it installs
    scenes.chosen({part.__name__: part for part in (lens, gap, steps, pictures, release, spread)})
