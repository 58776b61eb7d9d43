"""Each variable's gradient in three dimensions, against central differences."""

import numpy as np
import pytest
from random_pillars import CIRCLE, ELLIPSE, FIN, GLASS, SPLINE, group, pillars_objective, scene

LIGHT = {"angle": 15, "azimuth": 30, "polarization": [0.6, "0.8j"]}
CELL = {
    "period": [640, 330],
    "cost": {"maximize": "T(-1, 0) + real(t(0, 0, left)) + intensity(50, 20, 700) - absorbed"},
}
ARRAY = {"target": {"points": [[100, 0, 900], [0, -200, -600]]}, "cost": {"kind": "point_intensity"}}
LOSSY = {"n": 2.4, "k": 0.1}


@pytest.mark.parametrize(
    ("shape", "free", "sections"),
    [
        (CIRCLE, ["radius"], CELL),
        (ELLIPSE, ["width", "height"], CELL),
        (CIRCLE, ["radius"], CELL | {"bias": 4}),
        (FIN, ["width", "height"], ARRAY),
        (SPLINE, ["outline"], ARRAY),
    ],
    ids=["circle", "ellipse", "bias", "fin", "spline"],
)
def test_each_variable(shape, free, sections):
    atoms = (
        group(shape, theta=25, free=free, material=LOSSY, thickness=120),
        group(x=300, y=30, material=LOSSY, thickness=120),
    )
    evaluate = pillars_objective(scene(*atoms, light=LIGHT, **sections))
    layout = evaluate.problem.layout
    slopes = evaluate(layout.variables).gradient[0] / layout.motions[0]
    # A spline's other points take the same path as these, and the five parameters that of the fin's.
    for column in range(5, 8) if free == ["outline"] else range(len(slopes)):
        step = np.zeros(layout.variables.shape)
        step[0, column] = 0.5 / layout.motions[0, column]  # so long, that the solver's own steps do not show
        ahead, behind = (evaluate(layout.variables + side * step, gradient=False).cost for side in (1, -1))
        assert slopes[column] == pytest.approx(ahead - behind, abs=0.02 * np.abs(slopes).max()), layout.columns[column]


def test_a_tabulated_array_under_a_beam():
    random = np.random.default_rng(0)
    atoms = group(
        {"kind": "circle", "radius": random.uniform(60, 66, 12).tolist()},
        grid={"pitch": 260, "size": [4, 3]},
        free=["radius"],
    )
    evaluate = pillars_objective(scene(atoms, light={"kind": "gaussian", "waist": 800, "angle": 10}, **ARRAY))
    layout = evaluate.problem.layout
    step = np.zeros(layout.variables.shape)
    step[:, 3:] = random.uniform(-0.3, 0.3, (12, 3))
    ahead, behind = (evaluate(layout.variables + side * step, gradient=False).cost for side in (1, -1))
    assert np.sum(evaluate(layout.variables).gradient * step) == pytest.approx((ahead - behind) / 2, rel=0.02)


APERTURE = {"aperture": 1100, "angle": 10, "polarization": "left"}
GUIDE = GLASS | {"films": [{"material": {"n": 2.2}, "thickness": 180}]}
FROM_ABOVE = {"from": "background", "angle": 20}


@pytest.mark.parametrize(
    ("formula", "light", "substrate"),
    [
        ("transmitted", APERTURE, GLASS),
        ("transmitted", LIGHT, GLASS),
        ("reflected", {"kind": "gaussian", "waist": 600}, GLASS),
        ("absorbed", APERTURE, GLASS),
        ("absorbed", FROM_ABOVE, {"material": {"n": 3.9, "k": 0.1}}),
        ("guided", FROM_ABOVE, GUIDE),
        ("focus_efficiency(0)", APERTURE, GLASS),
    ],
)
def test_the_shares_and_a_focus_of_an_array(formula, light, substrate):
    atoms = group(material=LOSSY, count=3, x=[-250, 0, 260], y=[30, -100, 60], free=["radius"])
    sections = {"substrate": substrate, "target": {"points": [[50, 0, 1200]]}, "cost": {"maximize": formula}}
    evaluate = pillars_objective(scene(atoms, light=light, **sections))
    variables = evaluate.problem.layout.variables
    step = np.zeros(variables.shape)
    step[:, 3:] = np.random.default_rng(0).uniform([-2, -2, 0.2], [2, 2, 0.5], (3, 3))
    ahead, behind = (evaluate(variables + side * step, gradient=False).cost for side in (1, -1))
    assert np.sum(evaluate(variables).gradient * step) == pytest.approx((ahead - behind) / 2, rel=0.02)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-5])
def test_rounding_at_a_metals_edge_does_not_grow_with_a_tighter_tolerance(tolerance):
    disc = group({"kind": "circle", "radius": 110}, thickness=47, material={"n": 0.15, "k": 4.5}, free=["radius"])
    sections = {"substrate": {"material": {"n": 1.75}}, "cost": {"maximize": "intensity(0, 0, 1500)"}}
    evaluate = pillars_objective(scene(disc, light={"wavelength": 680}, tolerance=tolerance, **sections))
    variables = evaluate.problem.layout.variables
    step = 0.3 * np.eye(6)[5]
    ahead, behind = (evaluate(variables + side * step, gradient=False).cost for side in (1, -1))
    assert evaluate(variables).gradient[0, 5] == pytest.approx((ahead - behind) / 0.6, rel=2e-3)
