"""Error against time for one forward solve of the 128-atom lens, beside NGSolve and ceviche."""

import time

import numpy as np
from peers import ceviche_field, ngsolve_field
from scenes import IMAGES, lens, random_design, relative

from metadesign.report.figures import panels
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.uniform.solver import UniformSolver

problem = lens()
layout = problem.layout.moved(random_design(problem, np.random.default_rng(0)))
case, points = problem.cases[0], 1320 + 1j * np.linspace(-46464, 46464, 1001)


def ours(tolerance: float) -> np.ndarray:
    with serial_blas():
        return (
            UniformSolver(case.wave, tolerance, Workers(2)).factorise(layout).solve(case.source).electric(points)[:, :2]
        )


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
    axes.margins(x=0.09)  # room for the last label
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(IMAGES / "error-time.png", dpi=110)


error_against_time()
