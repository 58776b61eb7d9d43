"""Shape variables and the bias against finite differences, on a substrate and in a period."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import POLARIZATIONS, WORKERS, on_glass, problem_of, ridge, run_of

import metadesign
from metadesign.design.objective import Objective
from metadesign.geometry.seats import movable_variables

HOSTS = {
    "substrate": {"target": {"points": [[1500, 200]]}, "cost": {"kind": "point_intensity"}},
    "period": {"period": 700, "target": {"kind": "order", "order": -1}, "cost": {"kind": "order_efficiency"}},
}
BLOB = [[90, 0], [30, 70], [-70, 50], [-70, -55], [25, -75]]


def floating(free, **shape):
    return {"shape": shape, "material": {"n": 2.2}, "x": 230, "theta": 20, "free": free}


ATOMS = {
    "upright ridge": ridge(thickness=200, free=["linewidth", "thickness"]),
    "sloped ridge": ridge(200, 150, [80, 70], 30, free=["linewidth", "thickness"]),
    "sloped gold": ridge(160, 50, 75, free=["linewidth", "thickness"], material={"n": 0.15, "k": 3.7}),
    "rounded gold": ridge(160, 50, radius=12, free=["linewidth", "thickness"], material={"n": 0.15, "k": 3.7}),
    "sloped silicon": ridge(160, 120, 70, free=["linewidth", "thickness"], material={"n": 3.9}),
    "box": floating(["width", "height"], kind="rounded_rectangle", width=180, height=120, radius=40),
    "ellipse": floating(["width", "height"], kind="ellipse", width=180, height=120),
    "circle": floating(["radius"], kind="circle", radius=70),
    "spline": floating(["outline"], kind="spline", points=BLOB),
}
# Each kind meets both polarisations, both hosts, and a bias and none.
PAIRS = [("TE", "substrate", 0), ("TM", "period", 0), ("TM", "substrate", 4), ("TE", "period", -4)]


@pytest.mark.parametrize(
    ("kind", "polarization", "host", "bias"),
    [(kind, *pair) for kind in ATOMS for pair in PAIRS if pair[0] == "TE" or not kind.endswith(("gold", "silicon"))],
)
def test_every_variable(kind, polarization, host, bias):
    problem = problem_of(on_glass(ATOMS[kind], polarization=polarization, angle=10, bias=bias, **HOSTS[host]))
    objective, variables = Objective(replace(problem, tolerance=1e-6), WORKERS), problem.layout.variables
    gradient = objective(variables).gradient[0]
    own = np.flatnonzero(movable_variables(problem.layout, problem.faces)[0])
    for column in [1, 2, *own[own >= 5][:3]]:  # each on its own: the scales, and the shape's variables
        step = np.eye(len(gradient))[column] * (0.1 if column >= 5 else 1e-3)
        ahead, behind = (objective(variables + side * step, False).cost for side in (1, -1))
        floor = 1e-3 * step[column] * np.abs(gradient[5:] if column >= 5 else gradient[1:3]).max()
        assert gradient @ step == pytest.approx((ahead - behind) / 2, rel=3e-4, abs=0.3 * floor), column


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_a_bias_moves_every_wall(polarization):
    def cost(linewidth, radius, bias):
        atoms = ridge(linewidth, sidewall=80, y=-200), floating([], kind="circle", radius=radius) | {"y": 150}
        return run_of(on_glass(*atoms, polarization=polarization, bias=bias, **HOSTS["period"])).summary["cost"]

    assert cost(150, 70, 6) == pytest.approx(cost(162, 76, 0), abs=2e-4) != pytest.approx(cost(150, 70, 0), abs=2e-3)


def test_shape_variables_from_python():
    config = metadesign.load_config(on_glass(ATOMS["upright ridge"], **HOSTS["period"]))
    function = metadesign.cost_function(config)
    _, gradient, slopes = function(config.parameters, config.shape_variables)
    wider, narrower = (function(config.parameters, {"linewidth": [120 + step]})[0] for step in (0.5, -0.5))
    assert slopes["linewidth"] == pytest.approx(np.array([wider - narrower]), rel=5e-3)
    assert gradient.shape == (1, 5) and not gradient[:, [0, 3]].any()
