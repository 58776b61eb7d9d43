"""`scan` and `robustness`."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scenes import ROOT, on_glass, ridge, run_of

from metadesign.solvers.layered.solver import LayeredSolver
from metadesign.sweep.grid import make_grid
from metadesign.sweep.scan_table import ScanTable, unwrapped

ORDER = {"period": 750, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}


def column(path, name):
    with open(path, newline="") as file:
        return np.array([row[name] or "nan" for row in csv.DictReader(file)], float)


def test_the_library_of_mesti(cli):
    """The values are NGSolve's."""
    widths = "meta_atoms.0.shape.linewidth=40,49.1,60.7,73.1,87.4,107.1,138.2,172.3"
    cli("scan", ROOT / "configs/atom-library.yaml", "--vary", widths, "--out", "s")
    phases = column("s/scan.csv", "transmitted_0_phase_deg") / 180
    assert phases[0] - phases == pytest.approx([0, 0.235, 0.491, 0.736, 0.984, 1.222, 1.475, 1.721], abs=0.005)
    shares = [0.973, 0.923, 0.906, 0.967, 0.912, 0.771, 0.844, 0.966]
    assert column("s/scan.csv", "transmitted") == pytest.approx(shares, abs=0.002)
    assert Path("s/scan.png").exists()


def test_a_grid_reuses_its_factorisations_and_keeps_going_past_a_failure(cli, write, monkeypatch):
    made, factorise = [], LayeredSolver.factorise
    monkeypatch.setattr(LayeredSolver, "factorise", lambda *given: made.append(1) or factorise(*given))
    scan = "scan", write(on_glass(ridge(), period=750)), "--out", "s", "--set", "output.plots=true", "--json"
    grid = "--vary", "incident.angle=0:15:5", "--vary", "meta_atoms.0.shape.linewidth=0.1um,800,150"
    summary = cli(*scan, *grid, code=1).json
    assert [row["status"] for row in summary["rows"]] == ["finished", "failed", "finished"] * 4
    assert len(made) == 4 and summary["warnings"] == []  # two widths, each with its finer check
    with h5py.File("s/scan.h5") as file:
        assert file["keys/meta_atoms.0.shape.linewidth"][()].tolist() == [100, 800, 150]
        alone = run_of(on_glass(ridge(150), angle=10, period=750)).summary["cases"][0]
        assert file["results/transmitted"][2, 2, 0] == pytest.approx(alone["transmitted"], abs=1e-9)
    assert "--force" in cli(*scan, *grid, code=2).err
    made.clear()
    assert cli(*scan, *grid, "--resume", code=1).json["rows"] == summary["rows"] and not made


def test_a_finite_scene_and_a_stop(cli, config):
    scan = "scan", config(), "--vary", "incident.wavelength=600,660,700", "--out", "s", "--json"
    assert [row["status"] for row in cli(*scan, "--max-time", "0.001", code=75).json["rows"]][:2] == [
        "finished",
        "pending",
    ]
    assert cli(*scan, "--resume").json["rows"][1]["cost"] == pytest.approx(
        cli("solve", config(), "--json").json["cost"]
    )
    assert "no point" in cli("scan", config(), "--vary", "incident.colour=1,2", code=2).err


def test_phases_unwrap_over_a_grid_with_holes():
    truth = 100.0 * np.arange(6) + 130 * np.arange(5)[:, None]
    truth[2, 0] = np.nan
    assert np.allclose(unwrapped((truth + 180) % 360 - 180), truth, equal_nan=True)


def test_robustness_against_the_gradient_and_the_bias(cli, write):
    cli("solve", write(on_glass(ridge(200, free=["linewidth"]), **ORDER)), "--out", "run")
    options = "--samples", 40, "--linewidth", 0.5, "--thickness", 0, "--bias=-150,3", "--json"
    summary = cli("robustness", "run", *options).json
    with h5py.File("run/run.h5") as file:
        assert summary["deviation"] == pytest.approx(0.5 * abs(file["shape_gradient/linewidth"][0]), rel=0.3)
    wider = run_of(on_glass(ridge(206), **ORDER)).summary["cost"]
    assert [row["cost"] for row in summary["bias"]] == [None, pytest.approx(wider, abs=1e-4)]
    halved = cli("robustness", "run", *options, "--threshold", summary["percentiles"]["50"]).json
    assert halved["samples"] == summary["samples"] and (halved["yield"], summary["yield"]) == (0.5, 1)
    assert Path("run/robustness.png").exists() and len(column("run/robustness.csv", "cost")) == 42


def test_orders_reach_the_terminal_the_picture_and_collect(cli, write):
    path = write(on_glass(ridge(), **ORDER))
    assert "phase (deg)" in cli("solve", path, "--out", "runs/a\rb", "--set", "output.plots=true").out
    assert Path("runs/a\rb/orders.png").exists()
    cli("collect", "runs", "--csv", "all.csv")
    assert column("all.csv", "transmitted_1") == pytest.approx(column("all.csv", "cost"))


def table_of_orders(amplitudes):
    """A scan of two like points, whose orders have these amplitudes."""
    table = ScanTable(make_grid(["incident.angle=0,5"]))
    orders = [
        {"side": "transmitted", "order": number, "efficiency": abs(value) ** 2, "amplitude": [value.real, value.imag]}
        for number, value in enumerate(amplitudes)
    ]
    figures = {"cost": None, "tolerance": 1e-5, "cases": [{"orders": orders}], "probes": [[]]}
    table.figures = {0: figures, 1: figures}
    return table


def test_more_columns_than_an_old_hdf5_attribute_can_list():
    table_of_orders([0.01j] * 2100).write(Path())
    with h5py.File("scan.h5") as file:
        last = file["results/transmitted_2099_phase_deg"]
        assert last[:, 0].tolist() == [90, 90] and last.dims[0]["incident.angle"][()].tolist() == [0, 5]


def test_an_order_within_the_solvers_error_has_no_phase():
    table_of_orders([1e-3j, 1e-9j]).write(Path())
    with xarray.open_dataset("scan.h5", group="results", engine="h5netcdf") as results:
        assert (results["transmitted_0_phase_deg"] == 90).all() and results["transmitted_1_phase_deg"].isnull().all()


def test_a_scan_whose_picture_cannot_be_written_fails_and_keeps_its_tables(cli, write):
    Path("s/scan.png").mkdir(parents=True)
    scan = "scan", write(on_glass(period=300)), "--vary", "incident.angle=0,5", "--set", "output.plots=true"
    summary = cli(*scan, "--out", "s", "--resume", "--json", code=1).json
    assert "scan.png" in summary["error"] and column("s/scan.csv", "transmitted")[0] == pytest.approx(0.96)
    Path("s/scan.png").rmdir()
    cli(*scan, "--out", "s", "--resume")
    assert Path("s/scan.png").is_file()


def test_points_whose_figures_had_another_meaning_are_solved_again(cli, write, monkeypatch):
    scan = "scan", write(on_glass(ridge(), period=400)), "--vary", "incident.angle=0,5", "--out", "run", "--resume"
    with monkeypatch.context() as earlier:
        earlier.setattr("metadesign.sweep.scan._FIGURES_VERSION", 1)
        cli(*scan)
    assert "point 1 of 2" in cli(*scan).err
    assert "point 1 of 2" not in cli(*scan).err


def test_a_focus_that_no_point_has_keeps_its_columns(cli, write):
    content = on_glass(target={"points": [[2000, 0]]})
    (row,) = cli("scan", write(content), "--vary", "incident.angle=0", "--json").json["rows"]
    assert row["efficiency"] is row["fwhm_nm"] is None
