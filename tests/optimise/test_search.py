"""Descent, the search over poses, and how a search ends."""

import gc
import itertools
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import DATA, small
from scipy import optimize, sparse

import metadesign
from metadesign.geometry.gaps import clearances, smallest_gap
from metadesign.geometry.widths import narrowest_widths
from metadesign.jobs import optimize as job
from metadesign.optimise.local.evaluator import Evaluator, Unsolvable
from metadesign.optimise.local.hessians import DenseHessian, LimitedHessian
from metadesign.optimise.local.subproblem import solve_subproblem
from metadesign.solvers.uniform.solver import UniformSolver
from metadesign.solvers.uniform.tree.factor import Factors
from metadesign.store.loading import load_setup

ALL = ["theta", "scale_x", "scale_y", "x", "y"]


def run(group=None, method="lbfgs", iterations=30, seed=0, **sections):
    optimizer = {"method": method, "max_iterations": iterations, "seed": seed}
    return metadesign.optimize(metadesign.load_config(small(group, optimizer=optimizer, **sections)), threads=1)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("model", [DenseHessian, LimitedHessian])
def test_the_subproblem_agrees_with_scipy(model, storage):
    random = np.random.default_rng(0)
    root, hessian = random.normal(size=(8, 8)), model.fresh(1.0, 8)
    for step in random.normal(size=(5, 8)):
        hessian = hessian.updated(step, root @ root.T @ step)
    matrix = hessian.scale * np.array([hessian.apply(row) for row in np.eye(8)])
    values, gradients, rows, slack = (
        random.normal(size=3) / 10,
        random.normal(size=(3, 8)),
        random.normal(size=(12, 8)),
        random.random(12) / 20,
    )
    step, shares = solve_subproblem(hessian, values, gradients, storage(rows), slack)
    limits = {
        "type": "ineq",
        "fun": lambda z: np.concatenate([z[8] - values - gradients @ z[:8], rows @ z[:8] + slack]),
    }
    truth = optimize.minimize(
        lambda z: z[8] + z[:8] @ matrix @ z[:8] / 2, np.zeros(9), constraints=limits, method="SLSQP", tol=1e-14
    )
    assert np.allclose(step, truth.x[:8], atol=1e-4)
    assert shares.sum() == pytest.approx(1)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs"])
def test_descent_ends_at_a_stationary_point_and_stores_its_cost(method):
    result = run(method=method, iterations=60)
    costs, norms = result["history/cost"], result["history/gradient_norm"]
    assert np.all(np.diff(costs) > 0) and norms[-1] < 1e-3 * norms[0]
    assert np.array_equal(result["design/parameters"], result["history/parameters"][-1])
    again = metadesign.solve(metadesign.load_config(small(), design=result.path))
    assert again.summary["cost"] == result.summary["cost"] == costs[-1]


def test_the_size_of_the_cost_does_not_matter():
    usual, tiny = (
        run({"free": ALL}, iterations=8, target={"points": [[4000, 300]], "amplitude": a}) for a in (1, 1e-6)
    )
    assert tiny.summary["cost"] < 1e-11
    assert tiny.summary["cost"] == pytest.approx(1e-12 * usual.summary["cost"], rel=1e-4, abs=0)


@pytest.mark.parametrize("method", ["lbfgs", "global"])
def test_every_design_that_is_solved_keeps_every_limit(method, monkeypatch):
    gaps, factorise = [], UniformSolver.factorise
    monkeypatch.setattr(
        UniformSolver,
        "factorise",
        lambda self, layout, *_: gaps.append(smallest_gap(layout)) or factorise(self, layout),
    )
    group = {"free": ALL, "pitch": 620, "bounds": {"scale_x": [0.5, 1.1], "shift_x": [-50, 300], "theta": [-20, 120]}}
    sections = {
        "constraints": {"min_gap": 130, "min_feature": 220},
        "exit_plane": {"x": 420, "y": [-1600, 1600]},
        "solver": {"tolerance": 1e-4},
    }
    result, setup = run(group, method, 25, **sections), load_setup(small(group, **sections))
    limits = setup.limits()
    assert min(gaps) >= 130 * (1 - 1e-7)
    for parameters in result["history/parameters"]:
        layout = setup.layout.moved(parameters)
        assert np.all((limits.lower <= parameters) & (parameters <= limits.upper))
        assert narrowest_widths(layout).min() >= 220 * (1 - 1e-7)
        assert clearances(layout, 420 - 1600j, 420 + 1600j, 500).min() > 129.9
    assert result.summary["cost"] > 3 * result.summary["initial_cost"]


def test_descent_slides_along_a_limit_that_is_active_from_the_start():
    bars = {
        "shape": {"kind": "rounded_rectangle", "width": 600, "height": 200, "radius": 60},
        "theta": 0,
        "pitch": 260,
        "free": ALL,
    }
    result = run(bars, iterations=15, constraints={"min_gap": 60}, solver={"tolerance": 1e-3})
    assert result.summary["iterations"] == 15
    assert result.summary["cost"] > 1.5 * result.summary["initial_cost"]
    assert 60 * (1 - 1e-7) <= result.summary["min_gap_nm"] < 61


def test_worst_ends_where_the_cases_meet_and_no_direction_helps_both():
    cases = [{"target": {"points": [[4000, y]]}} for y in (1200, -900)]
    result = run(iterations=80, cases=cases, combine="worst")
    first, second = (case["cost"] for case in result.summary["cases"])
    assert first == pytest.approx(second, rel=1e-3)
    a, b = (
        metadesign.cost_function(metadesign.load_config(small(**case)))(result["design/parameters"])[1][:, 0]
        for case in cases
    )
    assert a @ b / np.linalg.norm(a) / np.linalg.norm(b) < -0.99


@pytest.mark.parametrize("iterations", [1, 4, 40])
def test_global_is_never_worse_than_lbfgs(iterations):
    found = run(method="global", iterations=iterations)
    assert found.summary["iterations"] <= iterations
    assert found.summary["cost"] >= run(iterations=iterations).summary["cost"]


def test_global_escapes_a_poor_optimum_and_repeats_with_its_seed():
    lens = {
        "shape": {"kind": "rounded_rectangle", "width": 660, "height": 200, "radius": 82.5},
        "count": 24,
        "pitch": 726,
        "theta": 0,
    }
    sections = {
        "exit_plane": {"x": 1320, "y": [-8712, 8712]},
        "target": {"points": [[6000, 4000]]},
        "solver": {"tolerance": 1e-3},
    }
    local, first, again, other = (
        run(lens, method, 40, seed, **sections)
        for method, seed in (("lbfgs", 0), ("global", 1), ("global", 1), ("global", 2))
    )
    assert first.summary["cost"] > 1.1 * local.summary["cost"]
    assert np.array_equal(first["history/parameters"], again["history/parameters"])
    assert not np.array_equal(first["design/parameters"], other["design/parameters"])


def test_a_start_that_is_stationary_is_reported_with_its_figures(cli, config):
    path = config({"shape": {"kind": "circle", "radius": 150}})
    summary = cli("optimize", path, "--json").json
    assert "did not move" in summary["warnings"][0] and "stationary point" in summary["warnings"][0]
    assert summary["cost"] == pytest.approx(summary["initial_cost"]) and summary["cases"][0]["transmitted"] > 0
    assert "did not move" not in cli("optimize", path, "--set", "optimizer.max_iterations=0").out


def fail_after(designs, monkeypatch):
    """The search's later designs cannot be solved."""
    calls, solve = itertools.count(), Evaluator.__call__

    def failing(*arguments):
        if next(calls) >= designs:
            raise Unsolvable("it did not converge")
        return solve(*arguments)

    monkeypatch.setattr(Evaluator, "__call__", failing)


def test_a_search_that_can_solve_no_other_design_fails_with_the_cause(cli, config, monkeypatch):
    fail_after(1, monkeypatch)
    message = " ".join(cli("optimize", config(), code=1).err.split())
    assert "did not move" in message and "it did not converge" in message


def test_a_search_that_the_solver_cuts_short_gives_its_best_design_and_the_cause(cli, config, monkeypatch):
    fail_after(4, monkeypatch)
    summary = cli("optimize", config(), "--out", "run", "--json").json
    assert "it did not converge" in summary["stop_reason"] and summary["cost"] > summary["initial_cost"]
    assert cli("solve", config(), "--design", "run", "--json").json["cost"] == summary["cost"]


@pytest.mark.parametrize(("efficiencies", "mean"), [([0.25, 0.75], 0.5), ([0.25, None], None), ([np.nan], None)])
def test_the_library_has_no_efficiency_where_it_has_no_focus(cli, monkeypatch, efficiencies, mean):
    figures = {"cost": 1.0, "cases": [{}], "foci": [{"efficiency": each} for each in efficiencies]}
    monkeypatch.setattr(job, "figures_of", lambda *_: SimpleNamespace(summary=figures))
    shutil.copytree(DATA / "stopped-runs" / "row-lens-polish", "run")
    shorter = "--set", "optimizer.max_iterations=2"  # so that the search is over
    summary = cli("optimize", "run/config.yaml", "--out", "run", "--resume", *shorter, "--json").json
    assert summary["library_efficiency"] == mean


def test_the_factors_of_the_search_are_freed_before_the_analysis(cli, config, monkeypatch):
    def alive():
        return sum(type(own) is Factors for own in gc.get_objects())

    gc.collect()
    before, counts, analyse = alive(), [], job.analyse_design
    monkeypatch.setattr(job, "analyse_design", lambda *arguments: counts.append(alive()) or analyse(*arguments))
    cli("optimize", config())
    assert counts == [before]
