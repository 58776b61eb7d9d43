"""Error against time for one forward solve of the 128-atom lens, beside NGSolve and ceviche; and where time goes."""

import cProfile
import pstats
import time
from pathlib import Path

import numpy as np
from peers import ceviche_field, ngsolve_field
from scenes import IMAGES, all_five, design_step, lens, random_design, relative, seconds

from metadesign.bem.hosts.uniform import Solver
from metadesign.report.figures import panels
from metadesign.threads import Workers, serial_blas

STAGES = {
    "atoms' operators": ("atom.py", "__init__"),
    "compression": ("tree.py", "_build"),
    "merges": ("factor.py", "_merge"),
    "sweeps of the tree": ("factor.py", "exchange"),
    "field on S": ("field.py", "jets"),
    "adjoint source": ("summation.py", "local_coefficients"),
}

problem = lens()
layout = problem.layout.moved(random_design(problem, np.random.default_rng(0)))
case, points = problem.cases[0], 1320 + 1j * np.linspace(-46464, 46464, 1001)


def ours(tolerance: float) -> np.ndarray:
    with serial_blas():
        return Solver(case.wave, tolerance, Workers(2)).factorise(layout).solve(case.source).electric(points)[:, :2]


def error_against_time() -> None:
    truth = ours(1e-10)
    runs = {
        "metadesign (tolerance)": {f"{t:.0e}": lambda t=t: ours(t) for t in (1e-2, 1e-3, 1e-5, 1e-8)},
        "NGSolve (order)": {order: lambda order=order: ngsolve_field(layout, points, order) for order in (3, 4, 5, 6)},
        "ceviche (grid)": {
            f"{step} nm": lambda step=step: ceviche_field(layout, points, step) for step in (40, 30, 20)
        },
    }
    figure, (axes,) = panels(1, (6.5, 4.2))
    for name, solves in runs.items():
        curve = []
        for label, solve in solves.items():
            start = time.perf_counter()
            field = solve()
            curve.append((time.perf_counter() - start, relative(field, truth)))
            axes.annotate(str(label), curve[-1], xytext=(5, 3), textcoords="offset points", fontsize=8)
            print(f"{name} {label}: {curve[-1][0]:.2f} s, error {curve[-1][1]:.1e}", flush=True)
        axes.loglog(*zip(*curve, strict=True), "o-", label=name)
    axes.set(xlabel="seconds for one forward solve, with nothing reused", ylabel="relative error on the exit plane")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(IMAGES / "error-time.png", dpi=110)


def merge_flops() -> float:
    """Of the products and the inverse in `factor._merge`."""
    tree = Solver(case.wave, problem.tolerance, Workers(1)).factorise(layout).exchange.__self__.tree
    ranks = [[len(tree.skeletons[node].transfer) for node in branch] for level in tree.levels for branch in level]
    return 8.0 * sum(
        a * b * b + a * a * b + 2 * a**3 + p * (b * b + 2 * a * b + 2 * a * a + p * a + p * b) for p, a, b in ranks
    )


def where_time_goes() -> None:
    matrix = np.ones((1000, 1000), complex)
    with serial_blas():
        peak = 8e9 / min(seconds(lambda: matrix @ matrix) for _ in range(3))
    print(f"one core's large complex product: {peak / 1e9:.0f} GFlop/s")
    for five in (False, True):
        step, profile = design_step(problem, 1, all_five if five else random_design), cProfile.Profile()
        step()
        for _ in range(10):
            profile.runcall(step)
        stats = pstats.Stats(profile)
        spent = {
            label: sum(row[3] for (file, _, name), row in stats.stats.items() if (Path(file).name, name) == where)
            for label, where in STAGES.items()
        }
        print(
            f"{'five parameters' if five else 'θ'}, one thread:",
            ", ".join(f"{label} {value / stats.total_tt:.0%}" for label, value in spent.items()),
        )
        if not five:
            flops = 10 * merge_flops()
            print(
                f"  merges run at {flops / spent['merges'] / peak:.0%} of that rate; "
                f"at it they would take {flops / peak / stats.total_tt:.0%} of the step"
            )


error_against_time()
where_time_goes()
