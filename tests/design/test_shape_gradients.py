"""Shape variables and the bias against finite differences, on a substrate and in a period."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, WORKERS, on_glass, problem_of, ridge, run_of

import metadesign
from metadesign.design.gradcheck import check_gradient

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
    "box": floating(["width", "height"], kind="rounded_rectangle", width=180, height=120, radius=40),
    "ellipse": floating(["width", "height"], kind="ellipse", width=180, height=120),
    "circle": floating(["radius"], kind="circle", radius=70),
    "spline": floating(["outline"], kind="spline", points=BLOB),
}
# Each kind meets both polarisations, both hosts, and a bias and none.
PAIRS = [("TE", "substrate", 0), ("TM", "period", 0), ("TM", "substrate", 4), ("TE", "period", -4)]


@pytest.mark.parametrize(("polarization", "host", "bias"), PAIRS)
@pytest.mark.parametrize("kind", ATOMS)
def test_every_variable(kind, polarization, host, bias):
    problem = problem_of(on_glass(ATOMS[kind], polarization=polarization, angle=10, bias=bias, **HOSTS[host]))
    _, rows = check_gradient(problem, 2, 0, WORKERS, lambda *_: None)
    assert "random direction" in {row.parameter for row in rows}
    assert max(row.error for row in rows) < 1e-3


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
