"""Two gratings beside meent (RCWA on JAX): error against time. The truth is NGSolve's."""

import json

import jax
import meent
import numpy as np
import scenes
from matplotlib.figure import Figure
from scenes import IMAGES, REFERENCES, side_by_side

from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.physics.kernel import kernel_of
from metadesign.physics.modes import modes_of
from metadesign.runtime.threads import Workers
from metadesign.store.loading import load_setup

jax.config.update("jax_enable_x64", True)
GOLD = 0.22 - 6.71j


def deflector_pixels() -> np.ndarray:
    problem = scenes.deflector()
    y, boxes = ((np.arange(64) + 0.5) / 64 - 0.5) * problem.period, problem.layout.boxes
    return np.where(((y[:, None] > boxes[:, 1]) & (y[:, None] < boxes[:, 3])).any(axis=1), 3.5859457, 1.0)


# meent's settings and pixels, and the order that counts
GRATINGS = {
    "grating-deflector": (
        {"n_top": 1.45, "n_bot": 1.0, "theta": 0.0, "period": [1154.701], "thickness": [325.0]},
        deflector_pixels(),
        ("transmitted", 1),
    ),
    "grating-metal-te": (
        # meent errs by 4% with gold as its half-space, so it gets an opaque film of it.
        {"n_top": 1.0, "n_bot": 1.0, "theta": np.pi / 6, "period": [1000.0], "thickness": [1000.0, 400.0]},
        np.repeat([[GOLD, 1.0], [GOLD, GOLD]], 32, axis=1),
        ("reflected", 0),
    ),
}


def meent_efficiency(name: str, orders: int):
    """Compiled by JAX, but on NumPy for two layers, where JAX can hang."""
    settings, _, (side, number) = GRATINGS[name]
    backend = int(len(settings["thickness"]) == 1)
    solver = meent.call_mee(backend=backend, pol=1, wavelength=1000.0, fto=[orders // 2], fourier_type=0, **settings)

    def efficiency(pixels):
        solver.ucell = pixels.reshape(-1, 1, 64)
        result = solver.conv_solve()
        return (result.de_ti if side == "transmitted" else result.de_ri).ravel()[orders // 2 + number]

    return jax.jit(efficiency) if backend else efficiency


def truth(name: str) -> float:
    orders = json.loads((REFERENCES / f"{name}.json").read_text())["orders"]
    return next(own["efficiency"] for own in orders if (own["side"], own["order"]) == GRATINGS[name][2])


def _ours(name: str, tolerance: float) -> float:
    kernel_of.cache_clear()
    modes_of.cache_clear()
    problem = build_problem(load_setup(REFERENCES / f"{name}.yaml", [f"solver.tolerance={tolerance}"]))
    orders = Objective(problem, Workers(2))(problem.layout.variables, False).cases[0].forward.orders
    side, number = GRATINGS[name][2]
    return next(own.efficiency for own in orders if (own.reflected, own.number) == (side == "reflected", number))


def errors() -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for axes, (name, (_, pixels, _)) in zip(figure.subplots(1, 2), GRATINGS.items(), strict=True):
        compiled = {orders: meent_efficiency(name, orders) for orders in (21, 41, 81, 161, 301, 601)}
        runs = {
            "metadesign (tolerance)": {
                f"{t:.0e}": lambda t=t, name=name: _ours(name, t) for t in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
            },
            "meent (orders)": {
                orders: lambda own=own, pixels=pixels: float(own(pixels)) for orders, own in compiled.items()
            },
        }
        curves = {}
        for solver, solves in runs.items():
            times = side_by_side(solves, rounds=3)
            curves[solver] = {label: (times[label], abs(solve() - truth(name))) for label, solve in solves.items()}
        scenes.draw_curves(axes, name, "seconds for one forward solve, with nothing reused", curves)
    figure.savefig(IMAGES / "gratings-error-time.png", dpi=100)


if __name__ == "__main__":
    scenes.chosen({"errors": errors})
