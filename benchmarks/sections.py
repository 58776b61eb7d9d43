"""Exact outlines beside meent's staircases: error against time for a first solve, with nothing reused.

The error is the largest of any order's efficiency, against the answers in tests/data/reference.
"""

import json
from itertools import pairwise

import meent
import numpy as np
import shapely
from matplotlib.figure import Figure
from scenes import IMAGES, REFERENCES, command, draw_curves, report, seconds

GOAL, PATIENCE = 1e-4, 60.0  # the error to reach, and the seconds that meent gets for it
PIXELS = 8192  # across the period; meent integrates each exactly
LADDER = ((15, 8), (31, 18), (65, 38), (135, 80), (191, 112), (271, 160), (383, 224))
# In a new process, after another scene has loaded the compiled code. It prints its seconds and its orders.
OUR_SOLVE = """
import json, sys, tempfile, time, metadesign
with tempfile.TemporaryDirectory() as folder:
    metadesign.solve(metadesign.load_config(sys.argv[1]), out=folder + "/other")
    start = time.perf_counter()
    run = metadesign.solve(metadesign.load_config(sys.argv[2], overrides=sys.argv[3:]), out=folder + "/run")
    print(json.dumps([time.perf_counter() - start, run.summary["cases"][0]["orders"]]))
"""


def sinusoid(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.where(x < 150 * (1 + np.cos(2 * np.pi * y / 1000)), 1.5, 1.0)


def conformal(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    lean = 200 * np.tan(np.radians(25))
    ridge = shapely.Polygon([(0, -75), (200, lean - 75), (200, lean + 75), (0, 75)])
    in_coat = shapely.contains_xy(ridge.buffer(30, join_style="mitre"), x, y) | (x < 30)
    return np.where(shapely.contains_xy(ridge, x, y), 1.8, np.where(in_coat, 2.4, 1.0))


# The index at each place, the heights at which a step must end, and meent's settings
SCENES = {
    "section-sinusoid": (sinusoid, [0, 300], {"wavelength": 588, "period": [1000], "n_bot": 1.5, "theta": np.pi / 6}),
    "section-conformal": (
        conformal,
        [0, 30, 200, 230],
        {"wavelength": 520, "period": [380], "n_bot": 1.8, "theta": np.radians(5)},
    ),
}


def error_of(name: str, efficiency) -> float:
    orders = json.loads((REFERENCES / f"{name}.json").read_text())["orders"]
    return max(abs(efficiency(own["side"], own["order"]) - own["efficiency"]) for own in orders)


def ours(name: str, tolerance: float) -> tuple[float, float]:
    paths = REFERENCES / "section-sawtooth.yaml", REFERENCES / f"{name}.yaml"
    taken, orders = json.loads(command("-c", OUR_SOLVE, *paths, f"solver.tolerance={tolerance}")[2])
    found = {(own["side"], own["order"]): own["efficiency"] for own in orders}
    return taken, error_of(name, lambda *key: found[key])


def staircase(name: str, orders: int, steps: int) -> tuple[float, float]:
    index, levels, settings = SCENES[name]
    counts = np.maximum(np.round(steps * np.diff(levels) / levels[-1]), 1).astype(int)
    tops = [np.linspace(*ends, count + 1)[1:] for ends, count in zip(pairwise(levels), counts, strict=True)]
    x = np.concatenate([[0], *tops])[::-1]  # meent lists its layers from the light's side
    y = ((np.arange(PIXELS) + 0.5) / PIXELS - 0.4) * settings["period"][0]
    solver = meent.call_mee(
        backend=0, pol=1, n_top=1, fto=[orders // 2], fourier_type=1, thickness=-np.diff(x), **settings
    )
    solver.ucell, results = index(*np.meshgrid((x[1:] + x[:-1]) / 2, y, indexing="ij"))[:, None], []
    taken = seconds(lambda: results.append(solver.conv_solve()))
    found = {"reflected": results[0].de_ri.ravel(), "transmitted": results[0].de_ti.ravel()}
    return taken, error_of(name, lambda side, order: found[side][orders // 2 + order])


def curves(name: str) -> tuple[dict, dict]:
    """Ours and meent's. Its ladder ends where the next rung, some three times as dear, would pass a minute."""
    exact, stairs = {f"{tolerance:.0e}": ours(name, tolerance) for tolerance in (1e-3, 1e-5, 1e-7)}, {}
    for orders, steps in LADDER:
        stairs[f"{orders} × {steps}"] = taken, error = staircase(name, orders, steps)
        if 3 * taken > PATIENCE or error < GOAL:
            break
    return exact, stairs


def main() -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), SCENES, strict=True):
        both = dict(zip(("metadesign (tolerance)", "meent (orders × steps)"), curves(name), strict=True))
        draw_curves(axes, name, "seconds for a first solve; ours with its check", both)
        first, second = (
            min([PATIENCE, *(taken for taken, error in curve.values() if error <= GOAL)]) for curve in both.values()
        )
        report(f"{name}: times sooner at an error of {GOAL:g}", second / first, least=10)
    figure.savefig(IMAGES / "sections-error-time.png", dpi=100)


if __name__ == "__main__":
    main()
