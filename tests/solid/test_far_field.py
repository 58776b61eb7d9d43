"""The far field of a finite array, and the light that a numerical aperture collects."""

import numpy as np
import pytest
from random_pillars import ELLIPSE, GLASS, group, objective, scene, solved

import metadesign
from metadesign.errors import InputError
from metadesign.physics.solid import frame
from metadesign.physics.stack import DOWN, UP
from metadesign.solvers.interface import LightPart

ATOMS = group(thickness=150, count=2, x=[-150, 120], y=[60, 310])
BEAM = {"kind": "gaussian", "waist": 600, "angle": 15, "azimuth": 60, "center": [100, 0, 300], "polarization": "left"}


def by_side(pattern):
    up, down = np.split(pattern.solid_angles * pattern.density.sum(axis=1), 2)
    return {UP: up.sum(), DOWN: down.sum()}


@pytest.mark.parametrize("light", [BEAM, {"aperture": 600, "from": "background"}], ids=["beam", "aperture"])
def test_it_integrates_to_the_radiated_power(light):
    field = solved(scene(ATOMS, light=light))
    budget = field.budget()
    patterns = field.far_fields()
    for side in (UP, DOWN):
        share = float(budget.leaving(side).over(budget.whole))
        assert by_side(patterns["scattered"])[side] == pytest.approx(float(budget.scattered(side)), rel=2e-3)
        assert by_side(patterns["total"])[side] / float(budget.whole) == pytest.approx(share, abs=2e-3)
        assert float(field.collected(side, 2.0) / budget.whole) == pytest.approx(share, abs=1e-4)


def test_it_is_the_field_far_away():
    field = solved(scene(ATOMS, light={"angle": 20, "azimuth": 40}))
    (pattern,) = field.far_fields().values()
    rows, columns = [10, 25, 160], [7, 50, 93]
    distance = 2.5e4
    places, heights = field.wave.wafer.split(distance * frame(pattern.angles[rows], pattern.azimuths[columns])[2])
    electric = [field.on_grid(places[[row]], heights[[row]], LightPart.SCATTERED)[0, 0] for row in range(3)]
    expected = np.array([1, 1, 1.46]) * distance**2 * np.sum(np.abs(electric) ** 2, axis=1)
    assert pattern.density[rows, columns] == pytest.approx(expected, abs=0.015 * expected.max())  # it errs as 1/kr


def test_the_gradient_of_the_collected_light():
    cost = {"maximize": "collected(0.5) - 2 * collected_below(0.9)"}
    evaluate = objective(scene(ATOMS, light=BEAM, cost=cost))
    start = evaluate.problem.layout.variables
    step = np.array([[0, 2e-3, 2e-3, 0.5, -0.3], [0, -1e-3, -1e-3, 0.2, 0.4]])
    ahead, behind = (evaluate(start + sign * step, gradient=False).cost for sign in (1, -1))
    assert np.sum(evaluate(start).gradient * step) == pytest.approx((ahead - behind) / 2, rel=0.01)


def test_a_run_has_it_for_unpolarized_light():
    light = BEAM | {"polarization": "unpolarized"}
    content = scene(ATOMS, light=light, tolerance=1e-2)
    run = metadesign.solve(metadesign.load_config(content), store=False)
    assert run["far_field/0/total/power"].shape == tuple(
        len(run[f"far_field/0/total/{axis}"]) for axis in ("angle", "azimuth")
    )


@pytest.mark.parametrize(
    ("formula", "sections", "message"),
    [
        ("collected(1.2)", {}, "background's index of 1"),
        ("collected_below(0)", {"substrate": GLASS}, "substrate's index of 1.46"),
        ("collected(0.5)", {"period": [400, 400]}, "no far field"),
    ],
)
def test_what_cannot_be_collected_is_refused(formula, sections, message):
    with pytest.raises(InputError, match=message):
        objective(scene(group(ELLIPSE), cost={"maximize": formula}, **sections))
