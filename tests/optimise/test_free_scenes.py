"""Formulas and free numbers, through the commands that take a cost."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray
from scenes import on_glass, ridge, run_of

import metadesign

SPACER = "substrate.films.0.thickness"
FILM = {"material": {"n": 1.5}, "films": [{"material": {"n": 2}, "thickness": 90}]}
BOTH = [{"name": "p"}, {"name": "s", "incident": {"polarization": "s"}}]


def spaced(**sections):
    usual = {"period": 700, "substrate": FILM, "free": {"period": [620, 800], SPACER: [40, 200]}}
    usual |= {"cost": {"maximize": "T(1)"}, "optimizer": {"max_iterations": 4}, "solver": {"tolerance": 1e-3}}
    return on_glass(ridge(200, 250, x=90, free=["linewidth"]), **(usual | sections))


def test_a_scene_travels_with_its_design(cli, write):
    path = write(spaced())
    best = cli("optimize", path, "--out", "a", "--json").json
    assert best["cost"] > best["initial_cost"] and best["scene"][SPACER] != 90
    (row,) = csv.DictReader(Path("a/design.csv").read_text().splitlines())
    assert float(row["x_nm"]) == pytest.approx(best["scene"][SPACER])
    for config, design in ((path, "a"), (write(spaced(free=None), "fixed.yaml"), "a/design.csv")):
        assert cli("solve", config, "--design", design, "--json").json["cost"] == pytest.approx(best["cost"], rel=1e-6)
    Path("loud.csv").write_text(Path("a/design.csv").read_text().upper())
    assert metadesign.load_config(path, design="loud.csv").unknowns[1:].tolist() == list(best["scene"].values())
    other = cli("solve", path, "--design", "a", "--set", f"{SPACER}=60", "--out", "b", "--json").json
    assert other["scene"] == best["scene"] | {SPACER: 60} and metadesign.open_run("b")["design/parameters"][0, 3] == 60
    assert cli("solve", "b/config.yaml", "--json").json["cost"] == pytest.approx(other["cost"], rel=1e-9)
    assert cli("robustness", "a", "--samples", 1, "--bias", 0, "--json").json["nominal"] == pytest.approx(
        best["cost"], 1e-3
    )
    rows = cli("scan", path, "--design", "a", "--vary", "period=650,700", "--json").json["rows"]
    assert rows[0]["cost"] != rows[1]["cost"]
    cli("export", "a", "--to", "a.gds")


def test_a_resumed_search_goes_the_same_way(cli, write):
    path = write(spaced(cases=BOTH, cost={"minimize": "log10(s.T(1) / p.T(1))"}))
    whole = cli("optimize", path, "--json").json
    cli("optimize", path, "--out", "b", "--set", "optimizer.max_iterations=2")
    resumed = cli("optimize", path, "--out", "b", "--resume", "--json").json
    assert (resumed["cost"], resumed["scene"]) == (whole["cost"], whole["scene"])


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "global"])
def test_an_outer_min_is_balanced(method):
    config = spaced(cost={"maximize": "min(T(0), 2 * T(1))"}, free=None)
    config["optimizer"] = {"method": method, "max_iterations": 12}
    orders = metadesign.optimize(metadesign.load_config(config), threads=1).summary["cases"][0]["orders"]
    shares = {order["order"]: order["efficiency"] for order in orders if order["side"] == "transmitted"}
    assert shares[0] == pytest.approx(2 * shares[1], abs=1e-4)


@pytest.mark.parametrize(("combine", "join"), [("mean", np.mean), ("worst", min)])
def test_a_formula_is_taken_in_each_case(combine, join):
    summary = run_of(
        spaced(cases=BOTH, combine=combine, free=None, cost={"maximize": "min(transmitted, 9 * reflected)"})
    ).summary
    each = [min(case["transmitted"], 9 * case["reflected"]) for case in summary["cases"]]
    assert [case["cost"] for case in summary["cases"]] == pytest.approx(each)
    assert summary["cost"] == pytest.approx(join(each))


def test_the_limits_hold_as_the_scene_moves():
    """Absorption grows as the period shrinks and the groove's floor, a lossy film, thickens or comes nearer."""
    lossy, limits = {"n": 1.5, "k": 0.05}, {"min_gap": 50}
    dense = on_glass(ridge(200, 200, material=lossy), period=330, free={"period": [100, 400]}, constraints=limits)
    summary = metadesign.optimize(metadesign.load_config(dense | {"cost": {"maximize": "absorbed"}})).summary
    assert 50 <= summary["min_gap_nm"] < 50.5
    film = {"material": {"n": 1.5}, "films": [{"material": lossy, "thickness": 200}]}
    groove = ridge(100, 100, material={"n": 1}, theta=180)
    thin = on_glass(groove, period=330, substrate=film, free={SPACER: [20, 300]}, constraints=limits)
    summary = metadesign.optimize(metadesign.load_config(thin | {"cost": {"minimize": "absorbed"}})).summary
    assert 150 <= summary["scene"][SPACER] < 150.5


def test_real_sizes_are_shown_whatever_the_scales():
    run = run_of(on_glass(ridge(100, 100, 45 + 45, scale_y=1.5), ridge(400, 100, 45, scale_x=3**0.5, y=500)))
    rows = list(csv.DictReader((run.path / "design.csv").read_text().splitlines()))
    assert run.summary["sizes"]["linewidth_nm"] == [float(row["real_linewidth_nm"]) for row in rows] == [150, 400]
    assert run.summary["sizes"]["sidewall_deg"] == pytest.approx([90, 60])
    again = metadesign.load_config(run.path / "config.yaml", design=run.path / "design.csv")
    assert np.array_equal(again.parameters, run["design/parameters"])


def test_unknowns_count_ties_once():
    atoms = ridge(count=4, pitch=300, free=["linewidth", "y", "thickness", "slant"], shared=["thickness"])
    config = metadesign.load_config(on_glass(atoms, symmetry="mirror", free={"incident.angle": [-5, 5]}))
    assert config.unknown_names[:4] == ["y[0]", "linewidth[0]", "thickness[0]", "slant[0]"]
    assert config.unknowns == pytest.approx([-450, 120, 300, 0, -150, 120, 0, 0])
    moved = config.with_unknowns(vector := np.array([-460, 110, 280, 0.1, -140, 130, 0, 0.05]))
    assert moved.unknowns == pytest.approx(vector) and moved.parameters[:, 4].tolist() == [-460, -140, 140, 460]
    assert moved.shape_variables["slant"].tolist() == [0.1, 0, 0, -0.1]
    with pytest.raises(metadesign.InputError, match="overlap"):
        config.with_unknowns(vector * [0.4, 1, 1, 1, 1, 1, 1, 1])


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_other_libraries_differentiate_it(library):
    module = pytest.importorskip(library)
    config, formulas = metadesign.load_config(spaced(cases=BOTH, free=None)), ["p.t(0)", "s.t(0)", "T(1)"]
    values, pullback = metadesign.differentiable(config, formulas)(config.unknowns)
    function, gap = metadesign.differentiable(config, formulas, library=library), values[0] - 1j * values[1]
    expected = pullback([2 * gap.conjugate(), -2j * gap.conjugate(), 3])

    def loss(vector):
        own = function(vector)
        return abs(own[0] - 1j * own[1]) ** 2 + 3 * own[2].real

    if library == "jax":
        module.config.update("jax_enable_x64", True)
        slopes = [module.grad(loss)(config.unknowns), module.jit(module.grad(loss))(config.unknowns)]
    else:
        vector = module.tensor(config.unknowns, requires_grad=True)
        slopes = module.autograd.grad(loss(vector), vector)
    assert all(np.asarray(own) == pytest.approx(expected, rel=1e-4) for own in slopes)


def test_xarray_opens_runs_and_scans(cli, write):
    output = {"probes": [[500, 0]], "map": {"points": [8, 6], "show": ["H", "absorption"]}}
    path = write(spaced(cases=BOTH, output=output, optimizer={"max_iterations": 1}))
    cli("optimize", path, "--out", "a")
    with xarray.open_datatree("a/run.h5", engine="h5netcdf", phony_dims="access") as run:
        assert run["gradient"].sel(parameter="y").dims == ("atom",)
        assert run["fields/map/H"].sel(case="s", component="z").dims == ("y", "x")
    assert {"field_H.png", "absorption.png"} < {picture.name for picture in Path("a").iterdir()}
    assert "atom" not in metadesign.open_run("a")
    grid = "--vary", "incident.wavelength=600,610", "--vary", "meta_atoms.0.material.n=2,2.4"
    rows = cli("scan", path, *grid, "--out", "s", "--json").json["rows"]
    with xarray.open_dataset("s/scan.h5", group="results", engine="h5netcdf") as scan:
        chosen = scan["cost"].sel({"incident.wavelength": 610, "meta_atoms.0.material.n": 2.4, "case": "s"})
        assert float(chosen) == rows[-1]["cost"]


def test_a_tiny_atom_that_was_meant_is_not_taken_for_a_slip_later():
    speck = ridge("1 nm", "1 nm")
    run = run_of(on_glass(speck, period=500, free={"period": [400, 600]}, cost={"maximize": "T(0)"}))
    assert metadesign.load_config(run.path / "config.yaml").unknowns.tolist() == [500]
