"""Searches over ridges: ties, limits across a cell's edge, changing counts, and a start from a library."""

import numpy as np
import pytest
from scenes import WORKERS, on_glass, problem_of, ridge, small

import metadesign
from metadesign.design.objective import Objective
from metadesign.geometry.gaps import smallest_gap
from metadesign.optimise.trials.guided import slab_changes
from metadesign.optimise.trials.proposals import GuidedEdits, Splice
from metadesign.optimise.trials.tools import Trial, TrialTools
from metadesign.store.loading import load_setup
from metadesign.store.run import RunView

ORDER = {"period": 750, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}
QUICK = {"constraints": {"min_gap": 60, "min_feature": 60}, "solver": {"tolerance": 1e-3}}


def optimised(content, threads=1, **options):
    return metadesign.optimize(metadesign.load_config(content), threads=threads, **options)


def grating(iterations, **group):
    atoms = ridge(100, 400, free=["linewidth", "y"], **group)
    return on_glass(atoms, optimizer={"method": "global", "starts": 4, "max_iterations": iterations}, **ORDER, **QUICK)


def test_the_search_changes_the_count_only_if_asked_and_keeps_the_limits():
    fixed, free = optimised(grating(14)), optimised(grating(14, count_range=[1, 3]))
    assert fixed.summary["atoms"] == 1 < free.summary["atoms"]
    assert free.summary["cost"] > fixed.summary["cost"] > fixed.summary["initial_cost"]
    stored = RunView(free.path).layout
    for parameters, widths in zip(free["history/parameters"], free["history/shape/linewidth"], strict=True):
        layout = stored.moved(np.column_stack([parameters, widths, 0 * widths])[np.isfinite(widths)])
        assert min(smallest_gap(layout.repeated(750, 0)), *np.diff(layout.boxes[:, 1::2])[:, 0]) >= 60
    again = metadesign.load_config(grating(14, count_range=[1, 3]), design=free.path / "design.csv")
    assert metadesign.solve(again).summary["cost"] == pytest.approx(free.summary["cost"], abs=1e-3)


def test_the_search_repeats_with_any_threads_and_resumes(cli, write):
    path = write(grating(14, count_range=[1, 3]))
    cli("optimize", path, "--out", "whole", "--threads", 2)
    for _ in range(3):
        cli("optimize", path, "--out", "parts", "--threads", 1, "--resume", "--max-time", "0.001", code=75)
    cli("optimize", path, "--out", "parts", "--threads", 1, "--resume")
    whole, parts = (metadesign.open_run(name)["history/parameters"] for name in ("whole", "parts"))
    assert np.array_equal(whole, parts, equal_nan=True)


def test_shared_sizes_and_mirror_images_move_as_one():
    atoms = ridge(count=4, pitch=300, free=["linewidth", "thickness", "y"], shared=["thickness"])
    focus = {"target": {"points": [[1200, 150]]}, "cost": {"kind": "point_intensity"}}
    run = optimised(on_glass(atoms, symmetry="mirror", optimizer={"max_iterations": 4}, **focus, **QUICK))
    widths, thicknesses, y = (
        run["design/shape/linewidth"],
        run["design/shape/thickness"],
        run["design/parameters"][:, 4],
    )
    assert run.summary["cost"] > run.summary["initial_cost"]
    assert np.ptp(thicknesses) == 0 and thicknesses[0] != 300 and np.ptp(widths) > 1
    assert widths == pytest.approx(widths[::-1]) and y == pytest.approx(-y[::-1])


def test_a_free_outline_keeps_its_width():
    points = [[60 * np.cos(turn), 60 * np.sin(turn)] for turn in np.arange(6) * np.pi / 3]
    blob = {
        "shape": {"kind": "spline", "points": np.round(points, 9).tolist()},
        "material": {"n": 3},
        "free": ["outline"],
    }
    focus = {"target": {"points": [[400, 0]]}, "cost": {"kind": "point_intensity"}}
    run = optimised(on_glass(blob, substrate=None, optimizer={"max_iterations": 8}, **focus, **QUICK))
    assert run.summary["cost"] > 1.05 * run.summary["initial_cost"] and run.summary["min_feature_nm"] >= 60


def test_from_init_to_a_mask_by_way_of_a_library(cli):
    cli("init", "--example", "glass")
    cli("validate", "metadesign.yaml", "--plot", "scene.png")
    summary = cli("optimize", "metadesign.yaml", "--out", "run", "--json", "--set", "optimizer.max_iterations=3").json
    assert summary["foci"][0]["efficiency"] > summary["library_efficiency"] > 0.7 and summary["warnings"] == []
    assert "layer 1: TiO2" in cli("export", "run", "--view", "mask", "--length", "50um", "--to", "mask.gds").out


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("substrate", [None, {"material": {"n": 2}}])
def test_the_fields_tell_what_a_thin_slab_would_change(polarization, substrate):
    def solved(*atoms):
        focus = {"target": {"points": [[1500, 200]]}, "cost": {"kind": "point_intensity"}}
        rod = {"shape": {"kind": "circle", "radius": 90}, "material": {"n": 2.4}, "x": 200}
        problem = problem_of(on_glass(rod, *atoms, polarization=polarization, substrate=substrate, **focus))
        return Objective(problem, WORKERS)(problem.layout.variables)

    slab = {"shape": {"kind": "rounded_rectangle", "width": 100, "height": 1, "radius": 0}, "material": {"n": 2.4}}
    before, after = solved(), solved(slab | {"x": 150, "y": 300})
    change = slab_changes(before, np.array([[100, 299.5, 200, 300.5]]), np.array([0]), np.array([True]))
    assert change[0, 0] == pytest.approx(after.cost - before.cost, rel=0.1)


def lens(iterations, starts, **group):
    atoms = ridge(130, 500, material={"n": 2}, count=10, pitch=330, free=["linewidth", "y"], **group)
    focus = {"target": {"points": [[2200, 0]]}, "cost": {"kind": "point_intensity"}, "solver": {"tolerance": 1e-3}}
    search = {"method": "global", "starts": starts, "max_iterations": iterations}
    limits = {"min_gap": 90, "min_feature": 90, "region": {"y": [-1650, 1650]}}
    return on_glass(atoms, polarization="TM", optimizer=search, constraints=limits, **focus)


def bench_of(config):
    setup = load_setup(config)
    return TrialTools(problem_of(config), setup.limits(), WORKERS)


def test_a_splice_takes_the_better_half_of_each_design():
    bench = bench_of(lens(1, 2))
    good, plain = bench.library.variables, bench.space.layout.variables
    upper = good[:, 4:5] > 0
    first, second = (bench.evaluate(np.where(half, good, plain)) for half in (upper, ~upper))
    trial = Trial(2, first, second)
    spliced = Splice().propose(bench, trial, np.random.default_rng(0))
    assert all(row in good.tolist() + plain.tolist() for row in spliced.tolist())
    assert bench.evaluate(spliced).value < 1.2 * min(first.value, second.value) < 0


def test_guided_edits_change_the_count_and_gain():
    bench = bench_of(lens(1, 2, count_range=[4, 20]) | {"constraints": {"min_gap": 30, "min_feature": 30}})
    parent = bench.evaluate(bench.space.layout.variables)
    edited = GuidedEdits().propose(bench, Trial(2, parent), np.random.default_rng(0))
    bench.evaluate.free = bench.space.around(edited).limits.free
    assert len(edited) != 10 and bench.evaluate(edited).value < parent.value


def test_writing_out_the_default_starts_changes_nothing():
    plain, written = (
        optimised(small(optimizer={"method": "global", "max_iterations": 3, **starts}, solver={"tolerance": 1e-3}))
        for starts in ({}, {"starts": 8})
    )
    assert np.array_equal(plain["history/parameters"], written["history/parameters"])
