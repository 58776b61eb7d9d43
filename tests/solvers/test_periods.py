"""Gratings against conservation laws, symmetries and an independent modal method."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, WORKERS, on_glass, problem_of, relative, ridge, run_of

from metadesign.design.objective import Objective
from metadesign.solvers.lamellar.solver import LamellarSolver

pytestmark = pytest.mark.parametrize("polarization", POLARIZATIONS)


def cell(shift=0.0, **group):
    return ridge(150, 250, [75, 95], y=shift - 200, **group), ridge(90, 180, y=shift + 130, **group)


def orders_of(atoms, polarization, angle=7, period=800):
    (case,) = run_of(on_glass(*atoms, polarization=polarization, angle=angle, period=period)).summary["cases"]
    assert case["energy_imbalance"] < 1e-4
    return {(own["side"], own["order"]): own | {"amplitude": complex(*own["amplitude"])} for own in case["orders"]}


@pytest.mark.parametrize(("period", "angle"), [(600, 0), (400, 0), (800, 91), (9000, 5)])
def test_orders_and_absorption_add_up(polarization, period, angle):
    """On an anomaly in the air, on one in the glass, at grazing incidence, and with many orders."""
    orders = orders_of([ridge(150, 250, material={"n": 2.4, "k": 0.1})], polarization, angle, period)
    assert 0.3 < sum(own["efficiency"] for own in orders.values()) < 0.999


def test_reciprocity(polarization):
    forward = orders_of(cell(), polarization)["transmitted", 1]
    backward = orders_of(cell(), polarization, forward["angle_deg"] + 180)["transmitted", 1]
    assert backward["angle_deg"] == pytest.approx(-173)
    assert backward["efficiency"] == pytest.approx(forward["efficiency"], abs=2e-4) and forward["efficiency"] > 0.01


def test_a_doubled_cell_is_the_same_grating(polarization):
    single = orders_of(cell(), polarization)
    double = orders_of([*cell(), *cell(800)], polarization, period=1600)
    for (side, number), order in double.items():
        expected = 0 if number % 2 else single[side, number // 2]["amplitude"]
        assert order["amplitude"] == pytest.approx(expected, abs=2e-4)


def test_a_grating_moved_across_the_edge_only_turns_its_phases(polarization):
    here = orders_of(cell(), polarization)
    there = orders_of(cell(1090), polarization)
    for (side, number), order in here.items():
        turned = order["amplitude"] * np.exp(2j * np.pi * number * 1090 / 800)
        assert there[side, number]["amplitude"] == pytest.approx(turned, abs=2e-4)


def test_the_modal_draft_agrees(polarization):
    target = {"target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}, "period": 800}
    atoms = ridge(count=2, pitch=300, scale_y=[0.7, 1.4])
    problem = problem_of(on_glass(atoms, polarization=polarization, angle=8, **target))
    exact = Objective(problem, WORKERS)(problem.layout.variables)
    (case,) = problem.cases
    cost, gradient = LamellarSolver(problem.layout, case.wave, case.source, 1, False)(problem.layout)
    assert cost == pytest.approx(exact.cost, abs=2e-3)
    assert all(relative(gradient[:, column], exact.gradient[:, column]) < 0.03 for column in (2, 4))
