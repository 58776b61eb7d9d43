"""Growth with the number of atoms, along a strip and over a square grid, and how well memory is predicted."""

import json
import sys

import numpy as np
from scenes import (
    CONFIGS,
    PITCH,
    chosen,
    command,
    design_step,
    lens,
    lens_settings,
    pillars,
    random_design,
    random_pillars,
    relative,
    repeated,
    report,
    ridge_settings,
    run_command,
    seconds,
)

from metadesign.design.objective import Objective
from metadesign.jobs.sizing import estimate_size
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.uniform.solver import UniformSolver
from metadesign.store.loading import load_setup


def time_steps(atoms: int) -> None:
    """Beside 512 atoms: the seconds of the first step of each, and the mean of the later ones."""
    small, large = (design_step(lens(count, "solver.tolerance=1e-4"), 2) for count in (512, atoms))
    design_step(lens(64, "solver.tolerance=1e-4"), 2)()  # loads the compiled loops
    first, turns = [seconds(small), seconds(large)], [seconds(repeated(small, 50)) / 50]
    for _ in range(2):
        turns += [seconds(large), seconds(repeated(small, 50)) / 50]
    print(json.dumps([first, [np.mean(turns[::2]), np.mean(turns[1::2])]]))


def whole_solve(label: str, *settings: str, config: str = "focus1.yaml") -> tuple[float, float]:
    taken, peak, summary = run_command("solve", config, *settings)
    predicted = estimate_size(load_setup(CONFIGS / config, settings), optimising=False).memory_bytes
    errors, imbalance = summary["estimated_errors"], summary["cases"][0]["energy_imbalance"]
    print(
        f"solve, {label}: {taken:.1f} s, {peak / 1e9:.2f} GB, field error {errors['field']:.1e}, "
        f"energy imbalance {imbalance:.1e}"
    )
    report("  predicted over measured memory", predicted / peak, least=round(1 / 1.5, 3), most=1.5)
    return taken, peak


def square(side: int) -> list[str]:
    rows, columns = np.divmod(np.arange(side**2), side)
    angles = np.random.default_rng(0).uniform(0, 180, side**2)
    lists = {"x": -PITCH * rows, "y": PITCH * (columns - (side - 1) / 2), "theta": angles}
    group = [f"meta_atoms.0.{name}={values.tolist()}" for name, values in lists.items()]
    return [*lens_settings(side), f"meta_atoms.0.count={side**2}", "meta_atoms.0.pitch=0", *group, "output.plots=false"]


def long_chain_errors() -> None:
    problem = lens(5120)
    case, points = problem.cases[0], 1320 + 1j * np.linspace(problem.plane.low, problem.plane.high, 20001)
    for label, parameters in (
        ("θ = 0", problem.layout.parameters),
        ("random θ", random_design(problem, np.random.default_rng(0))),
    ):
        with serial_blas():
            usual, tight = (
                UniformSolver(case.wave, tolerance, Workers(2))
                .factorise(problem.layout.moved(parameters))
                .solve(case.source)
                for tolerance in (1e-5, 1e-8)
            )
            report(
                f"5,120 atoms, {label}: error against a solve at 1e-8",
                relative(usual.electric(points), tight.electric(points)),
                most=1e-5,
            )
            report(
                f"5,120 atoms, {label}: energy imbalance",
                usual.balance().imbalance(0),
                most=1e-5,
            )


def growth(label: str, small: tuple[float, float], large: tuple[float, float]) -> None:
    report(f"{label}: time", large[0] / small[0], most=13)
    report(f"{label}: memory", large[1] / small[1], most=13)


def chains() -> None:
    growth("512 to 5,120 atoms", *(whole_solve(f"{atoms:,} atoms", *lens_settings(atoms)) for atoms in (512, 5120)))
    long_chain_errors()


def ridges() -> None:
    def solve(count: int) -> tuple[float, float]:
        widths = f"meta_atoms.0.scale_y={np.random.default_rng(0).uniform(0.45, 1.7, count).round(5).tolist()}"
        return whole_solve(f"{count:,} ridges", *ridge_settings(count), widths, config="lens-on-glass.yaml")

    small, large = solve(418), solve(4177)
    growth("418 to 4,177 ridges", small, large)
    report("4,177 ridges: GB", large[1] / 1e9, most=7)


def widest() -> None:
    _, peak, output = command(__file__, 91000)
    firsts, laters = json.loads(output)
    for atoms, first, later in zip((512, 91000), firsts, laters, strict=True):
        print(f"cost and gradient, {atoms:,} atoms: {first:.2f} s at first, then {later:.2f} s")
    report("91,000 atoms: GB", peak / 1e9, most=16)
    report("91,000 atoms: time per atom over that at 512", laters[1] / 91000 / (laters[0] / 512), most=1.5)


def grids() -> None:
    for side in (8, 16, 32):
        whole_solve(f"{side} × {side} grid", *square(side))


def crowded() -> None:
    """A step is not checked against a finer solve, and dense pillars trap light."""

    def field(seed: int, tolerance: float) -> np.ndarray:
        problem = pillars(f"solver.tolerance={tolerance}")
        result = Objective(problem, Workers(2))(random_pillars(problem, np.random.default_rng(seed)), gradient=False)
        return result.cases[0].forward.electric(
            problem.plane.x + 1j * np.linspace(problem.plane.low, problem.plane.high, 3000)
        )

    for seed in range(10):
        truth = field(seed, 1e-6)
        errors = [relative(field(seed, tolerance), truth) / tolerance for tolerance in (1e-3, 3e-4, 1e-4)]
        report(f"pillars, design {seed}: a step's error over its tolerance, {np.round(errors, 2)}", max(errors), most=1)


if sys.argv[-1].isdecimal():
    time_steps(int(sys.argv[1]))
else:
    chosen({part.__name__: part for part in (chains, ridges, widest, grids, crowded)})
