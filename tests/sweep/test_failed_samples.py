"""`robustness` counts every sample that has no cost as a failure."""

from types import SimpleNamespace

import pytest
from scenes import on_glass, ridge

from metadesign.design.objective import Objective
from metadesign.errors import ComputationError

OPTIONS = ["--bias", 0, "--samples", 12, "--thickness", 0, "--place", 0, "--threshold", 0, "--json"]


@pytest.fixture
def widths(cli, write, monkeypatch):
    """The scale of each design that is solved, with a cost that stands in for the solver's: that scale itself."""
    config = on_glass(ridge(380), period=400, cost={"maximize": "T(0)"}, solver={"tolerance": 1e-2})
    cli("solve", write(config), "--out", "run")
    seen = []

    def scale_as_cost(_, variables, gradient):
        seen.append(variables[0, 2])
        return SimpleNamespace(cost=seen[-1], sufficient=True)

    monkeypatch.setattr(Objective, "__call__", scale_as_cost)
    return seen


@pytest.mark.parametrize("failure", ["error", "too few nodes"])
def test_an_unsolved_sample_lowers_the_yield_and_fails_the_study(cli, widths, monkeypatch, failure):
    solve = Objective.__call__

    def failing_when_wider(objective, variables, gradient):
        evaluation = solve(objective, variables, gradient)
        if variables[0, 2] > 1 and failure == "error":
            raise ComputationError("no convergence")
        evaluation.sufficient = variables[0, 2] <= 1
        return evaluation

    monkeypatch.setattr(Objective, "__call__", failing_when_wider)
    summary = cli("robustness", "run", *OPTIONS, code=1).json
    wider = sum(width > 1 for width in widths)
    assert 0 < wider == summary["unsolved"] < 12 and summary["yield"] == pytest.approx(1 - wider / 12)
    assert summary["mean"] is summary["worst"] is summary["percentiles"]["50"] is None


def test_a_broken_sample_ranks_below_all_others(cli, widths):
    summary = cli("robustness", "run", *OPTIONS, "--linewidth", 30).json
    intact = widths[2:]
    assert 0 < summary["broken"] == 12 - len(intact) and summary["yield"] == pytest.approx(len(intact) / 12)
    assert summary["worst"] is summary["percentiles"]["5"] is None
    assert sorted(intact)[-2] < summary["percentiles"]["95"] < max(intact)
