"""The adjoint gradient against finite differences."""

from pathlib import Path

import numpy as np
import pytest
from scenes import BEAN_POINTS, CROSS_VERTICES, POLARIZATIONS, WORKERS, problem_of, small

from metadesign.design.costs import COSTS
from metadesign.design.gradcheck import check_gradient
from metadesign.design.objective import Objective
from metadesign.geometry.layout import PARAMETERS
from metadesign.geometry.pieces import to_xy
from metadesign.solvers.uniform.solver import UniformSolver

PAIR = {"count": 2, "theta": [25, 110], "scale_x": [0.9, 1.1], "x": [0, 40], "material": {"n": 2.4, "k": 0.03}}
CASES = [
    {"incident": {"wavelength": 600}, "weight": 2},
    {"incident": {"angle": 9}},
    {"incident": {"polarization": "TM"}, "target": {"kind": "plane_wave", "angle": 20}},
]


def largest_error(group=None, **sections):
    _, rows = check_gradient(problem_of(small(PAIR | (group or {}), **sections)), 5, 0, WORKERS, lambda *_: None)
    assert {row.parameter for row in rows} == {*PARAMETERS, "random direction"}
    return max(row.error for row in rows)


@pytest.mark.parametrize("field", ["total", "scattered"])
@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("kind", [name for name, cost in COSTS.items() if cost.evaluate])
def test_every_cost_parameter_and_polarization(kind, polarization, field):
    incident = {"wavelength": 660, "polarization": polarization, "angle": 7}
    assert largest_error(incident=incident, cost={"kind": kind, "field": field}, background={"n": 1.2}) < 1e-4


@pytest.mark.parametrize(
    "group",
    [
        {
            "shape": {"kind": "rounded_rectangle", "width": 660, "height": 200, "radius": 82.5},
            "theta": [0, 3],
            "pitch": 270,
        },
        {"shape": {"kind": "polygon", "vertices": to_xy(CROSS_VERTICES).tolist(), "radius": 40}},
        {"shape": {"kind": "spline", "points": BEAN_POINTS}},
        {"shape": {"kind": "circle", "radius": 60}, "material": {"n": 0.05, "k": 4.4}, "pitch": 150},
    ],
    ids=["close bars", "polygon", "spline", "metal"],
)
def test_every_shape(group):
    assert largest_error(group) < 3e-4


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize(
    "source",
    [{"kind": "gaussian", "waist": 700, "angle": 10}, {"kind": "dipole", "position": [-320, 60], "direction": 60}],
    ids=["gaussian", "dipole"],
)
def test_every_source(source, polarization):
    assert largest_error(incident={"wavelength": 660, "polarization": polarization} | source) < 1e-4


@pytest.mark.parametrize(
    "sections",
    [
        {"target": {"kind": "foci", "points": [[4000, 900], [3000, -500]], "weights": [1, 0.4], "amplitude": 2}},
        {"target": {"kind": "plane_wave", "angle": 40}},
        {"target": {"kind": "file", "path": "profile.csv"}, "cost": {"kind": "intensity_difference"}},
        {"exit_plane": {"x": 300, "y": [-1600, 1600]}},
        {"target": {"points": [[200, -100]]}, "cost": {"kind": "point_intensity"}, "exit_plane": None},
        {"cases": CASES, "combine": "mean"},
        {"cases": CASES, "combine": "worst"},
    ],
    ids=["weighted foci", "steering", "file", "plane beside the atoms", "focus beside the atoms", "mean", "worst"],
)
def test_every_target_and_combination(sections):
    Path("profile.csv").write_text("y_nm,intensity\n-1600,0\n100,3\n700,0.5\n1600,1\n")
    assert largest_error(**sections) < 1e-4


def test_cases_combine_by_their_weights_and_share_factorisations(monkeypatch):
    waves, factorise = [], UniformSolver.factorise
    monkeypatch.setattr(
        UniformSolver, "factorise", lambda self, *given: waves.append(self.wave) or factorise(self, *given)
    )

    def evaluate(combine, kind):
        problem = problem_of(small(PAIR, cases=[*CASES, {}], combine=combine, cost={"kind": kind}))
        evaluation = Objective(problem, WORKERS)(problem.layout.parameters)
        return evaluation.cost, np.array([case.cost for case in evaluation.cases])

    weights = np.array([2, 1, 1, 1]) / 1.25
    cost, each = evaluate("mean", "overlap")
    assert len(waves) == 3
    assert cost == pytest.approx(np.average(each, weights=weights))
    assert evaluate("worst", "overlap")[0] == pytest.approx(np.min(each / weights))
    cost, each = evaluate("worst", "field_difference")
    assert cost == pytest.approx(np.max(each * weights))
