"""The commands in three dimensions, as a user runs them."""

import csv
import json
from functools import partial
from pathlib import Path

import klayout.db
import numpy as np
import pytest
import xarray
from random_pillars import CIRCLE, ELLIPSE, FIN, group, scene
from scenes import DATA, relative

import metadesign
from metadesign.design import verify
from metadesign.errors import Stopped
from metadesign.linalg import gmres
from metadesign.solvers.pillars.array import system

CELL = {"period": [300, 300]}
FOCUS = {"target": {"points": [[0, 0, 1300]]}, "cost": {"kind": "point_intensity"}}


def lens(**sections):
    atoms = group(thickness=500, grid={"pitch": 250, "diameter": 1300}, free=["radius"])
    return scene(
        atoms, tolerance=1e-2, symmetry="quadrants", constraints={"min_gap": 60, "min_feature": 60}, **FOCUS | sections
    )


@pytest.mark.parametrize("path", sorted((DATA / "solid").glob("*.yaml")), ids=lambda path: path.stem)
def test_reference(path):
    """Each answer names the independent solver that gave it, and that solver's own error."""
    truth, run = json.loads(path.with_suffix(".json").read_text()), metadesign.solve(metadesign.load_config(path))
    limit = 1e-3 + truth["source_error"]
    assert run.summary["warnings"] == []
    if "orders" in truth:
        ours = {(order["side"], *order["order"]): order["E"] for order in run.summary["cases"][0]["orders"]}
        pairs = [(ours[order["side"], *order["order"]], order["E"]) for order in truth["orders"]]
        assert relative(*np.swapaxes(pairs, 0, 1)) < limit
    else:
        assert relative(run["fields/probes/E"][0], np.array(truth["E_real"]) + 1j * np.array(truth["E_imag"])) < limit
    for name, slopes in truth.get("shape_gradient", {}).items():
        known = np.not_equal(slopes, None)
        assert relative(run[f"shape_gradient/{name}"][known], np.array(slopes, float)[known]) < 5e-3


def test_a_lens_goes_from_its_config_to_a_mask(cli, write):
    path = write(
        lens(optimizer={"method": "global", "starts": 2, "max_iterations": 4}, output={"map": {"points": [24, 24]}})
    )
    summary = cli("optimize", path, "--out", "run", "--json").json
    (case,), (focus,) = summary["cases"], summary["foci"]
    assert summary["cost"] > summary["library_cost"] > summary["initial_cost"] and summary["warnings"] == []
    assert sum(case[name] for name in ("transmitted", "past_the_disc", "reflected")) == pytest.approx(1, abs=0.02)
    assert 250 < focus["fwhm_nm"] < 600 and focus["intensity"] >= 0.99 * summary["cost"]
    assert {"field", "foci", "power", "parameters", "convergence"} <= {
        picture.stem for picture in Path("run").glob("*.png")
    }
    with xarray.open_dataset("run/run.h5", group="fields/cuts/xz", engine="h5netcdf") as cut:
        assert cut["E"].dims == ("case", "z", "x", "component")
    run = metadesign.open_run("run")
    radii, places = run["design/shape/radius"], run["design/parameters"][:, 3:] @ [1, 1j]
    assert radii[np.abs(places[:, None] + places.conj()).argmin(axis=1)] == pytest.approx(radii)

    cli("export", "run", "--to", "mask.gds")
    mask = klayout.db.Layout()
    mask.read("mask.gds")
    region = klayout.db.Region(mask.top_cell().begin_shapes_rec(mask.layer(1, 0)))
    assert region.count() == len(radii) and region.space_check(600).is_empty()
    assert region.area() / 100 == pytest.approx(np.pi * np.sum(radii**2), rel=2e-3)
    again = metadesign.load_config(path, design="mask.gds")
    assert again.shape_variables["radius"] == pytest.approx(radii, abs=0.1)
    study = cli("robustness", "run", "--samples", 2, "--bias=0:4:4", "--json").json
    assert study["bias"][0]["cost"] == pytest.approx(summary["cost"], rel=0.02) and study["broken"] == 0


def test_a_search_that_is_stopped_and_resumed_ends_the_same(cli, write):
    atoms = group(free=["radius"], thickness=120)
    search = {"method": "global", "starts": 2, "max_iterations": 3}
    path = write(
        scene(
            atoms, tolerance=1e-2, cost={"maximize": "reflected"}, optimizer=search, constraints={"min_gap": 80}, **CELL
        )
    )
    whole = cli("optimize", path, "--out", "whole", "--threads", 1, "--json").json
    cli("optimize", path, "--out", "parts", "--threads", 1, "--max-time", "0.001s", code=75)
    assert cli("optimize", path, "--out", "parts", "--threads", 1, "--resume", "--json").json["cost"] == whole["cost"]
    assert whole["cost"] > whole["initial_cost"] and whole["min_gap_nm"] >= 80


def test_a_solve_that_is_stopped_keeps_the_solutions_that_it_has(cli, write, monkeypatch):
    monkeypatch.setattr(system, "_WORTH_KEEPING", 0)
    cycles, cycle, most = [], gmres._cycle, [np.inf]

    def counted(*arguments):
        if len(cycles) >= most[0]:
            raise Stopped("received SIGTERM")
        cycles.append(1)
        return cycle(*arguments)

    monkeypatch.setattr(gmres, "_cycle", counted)
    path = write(lens())
    whole, needed = cli("solve", path, "--out", "whole", "--json").json, len(cycles)
    most[0] = needed + 3
    cli("solve", path, "--out", "parts", code=75)
    assert len(list(Path("parts").glob("checkpoint-*"))) == 3
    most[0] = np.inf
    assert cli("solve", path, "--out", "parts", "--resume", "--json").json["cost"] == whole["cost"]
    assert np.array_equal(metadesign.open_run("parts")["gradient"], metadesign.open_run("whole")["gradient"])
    assert len(cycles) == 2 * needed and not list(Path("parts").glob("checkpoint-*"))


def test_an_array_that_does_not_converge_fails_the_run(cli, write, monkeypatch):
    monkeypatch.setattr(system, "gmres", partial(gmres.gmres, restart=(1, 1)))
    monkeypatch.setattr(gmres, "_MOST_ITERATIONS", 1)
    assert "did not converge" in cli("solve", write(lens()), "--out", "run", code=1).err


def test_a_check_that_cannot_tighten_for_want_of_memory_warns(cli, write, monkeypatch):
    monkeypatch.setattr("metadesign.design.verify.available_memory", lambda ranks: 0)
    monkeypatch.setitem(verify.PROMISES, "gradient", 1)
    done = cli("solve", write(lens()), "--json", "--out", "run")
    assert "error of the gradient" in done.json["warnings"][0]
    assert "would not fit in the memory" in Path("run/run.log").read_text()


def test_a_cell_for_the_pillars_solver_keeps_the_enclosing_circles_apart(monkeypatch):
    monkeypatch.setattr("metadesign.solvers.choice._suits_pillars", lambda layout, wave: True)
    atoms = group({"kind": "ellipse", "width": 240, "height": 60}, theta=45, thickness=100, free=["width"])
    content = scene(
        atoms, tolerance=1e-2, cost={"maximize": "-imag(t(0, 0, p))"}, optimizer={"max_iterations": 4}, **CELL
    )
    width = metadesign.optimize(metadesign.load_config(content))["design/shape/width"][0]
    assert 280 < width < 300 / 1.02


def test_a_scan_gives_the_geometric_phase_and_the_jones_matrix(cli, write):
    path = write(
        scene(group(ELLIPSE), light={"polarization": "left"}, tolerance=1e-2, period={"hexagonal": 320}, output={})
    )
    cli("scan", path, "--vary", "meta_atoms.0.theta=0:60:30", "--out", "scan")
    with open("scan/scan.csv") as file:
        rows = list(csv.DictReader(file))
    phases = [float(row["transmitted_0_0_right_phase_deg"]) for row in rows]
    assert np.diff(phases) == pytest.approx([-60, -60], abs=1)
    assert float(rows[0]["t_ps"]) < 1e-9 < float(rows[1]["t_ps"]) and Path("scan/scan.png").exists()


def test_a_cell_is_drawn_checked_and_exported(cli, write):
    content = scene(
        group(free=["radius"], thickness=100), cost={"maximize": "T(0, 0)"}, period={"hexagonal": 300}, output={}
    )
    cli("validate", write(content), "--plot", "scene.png")
    assert cli("gradcheck", write(content), "--samples", 1, "--json").json["passed"]
    cli("solve", write(content), "--set", "solver.tolerance=1e-2", "--out", "run")
    assert all(Path(name).exists() for name in ("scene.png", "run/field.png", "run/orders.png"))
    assert "18 atoms" in cli("export", "run", "--to", "mask.gds", "--periods", 3).out


def test_a_list_of_sizes_means_the_same_in_two_dimensions():
    def cost(*groups):
        content = {"incident": {"wavelength": 600}, "meta_atoms": list(groups), "target": {"points": [[900, 0]]}}
        config = metadesign.load_config(content | {"cost": {"kind": "point_intensity"}})
        return metadesign.cost_function(config)(config.parameters)[0]

    atom = {"material": {"n": 2}}
    listed = atom | {"shape": {"kind": "circle", "radius": [60, 90]}, "count": 2, "pitch": 300}
    apart = (atom | {"shape": {"kind": "circle", "radius": radius}, "y": y} for radius, y in ((60, -150), (90, 150)))
    assert cost(listed) == pytest.approx(cost(*apart), rel=1e-5)


RIDGE = {"kind": "ridge", "linewidth": 100, "thickness": 100}
FLAT = {"incident": {"wavelength": 532}, "meta_atoms": [{"shape": CIRCLE, "material": {"n": 2}}]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (scene(group(), dimensions=4), "a config has 2 or 3"),
        (scene(group(), substrate={"material": "SiO2", "x": 0}), "the optical axis is z"),
        (scene(group(), exit_plane={"x": 900, "y": [0, 1]}), "it is a disc"),
        (scene(group(), light={"polarization": "TE"}), "a word of two dimensions"),
        (scene(group(), light={"polarization": "x", "angle": 5}), "needs light along the axis"),
        (scene(group(), light={"polarization": [0, 0]}), "Jones vector is zero"),
        (scene(group(), light={"kind": "mode"}), "only in two dimensions"),
        (scene(group(), light={"angle": 90}), "runs along the wafer"),
        (scene(group(), target={"points": [[0, 900]]}), "three values, [x, y, z]"),
        (scene(group(), target={"points": [[0, 0, 4.35]]}), "beside the atoms"),
        (scene(group(sidewall=60)), "the walls meet"),
        (scene(group(RIDGE)), "a ridge is a section in two dimensions"),
        (scene(group(coating={"material": "SiO2", "thickness": 5}), group(x=165)), "with their coatings"),
        (scene(group(FIN), group(FIN, y=102)), "overlap in part, or nearly do"),
        (scene(*(group(z=30 * level, thickness=30) for level in range(25))), "one of 25 that stand on each other"),
        (scene(group(), period=[159, 300]), "its own copy in the next cell overlap"),
        (scene(group(), period=300), "two values, [Px, Py]"),
        (scene(group(), period=[9000, 300]), "must be from 0.05 to 8"),
        (scene(group(grid={"pitch": 200, "size": [21, 21]}), period=[4200, 4200]), "the limit is 400"),
        (scene(group(grid={"pitch": 250, "diameter": "1 mm"})), "a diameter of 126.1 um"),
        (scene(group(grid={"pitch": 250, "diameter": 10})), "holds no atom"),
        (
            scene(group(CIRCLE | {"radius": [50, 60]}, grid={"pitch": 250, "size": [2, 2]})),
            "has 2 values but count is 4",
        ),
        (scene(group(), **CELL, target={"kind": "order", "order": [1, 0]}), "does not propagate"),
        (scene(group(), **CELL, cost={"maximize": "abs(t(0, 0))"}), "write t(m, n, polarization)"),
        (scene(group(), **FOCUS | {"cost": {"kind": "overlap"}}), "overlap exists only in two"),
        (FLAT | {"incident": {"wavelength": 532, "azimuth": 3}}, "it needs `dimensions: 3`"),
        (FLAT | {"meta_atoms": [group(grid={"pitch": 250, "size": [2, 2]})]}, "needs `dimensions: 3`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(cli, write, content, cause):
    assert cause in cli("solve", write(content), code=2).err


def test_a_lens_too_large_for_the_memory_is_refused_with_the_size_that_fits(cli, write, monkeypatch):
    monkeypatch.setattr("metadesign.jobs.sizing.available_memory", lambda ranks: 1e9)
    error = cli("solve", write(scene(group(grid={"pitch": 250, "diameter": "40 um"}))), code=2).err
    assert "atoms would fit" in error and "um across" in error
