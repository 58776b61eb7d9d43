"""Freeform patterns in runs: solving, storing, masks and the other commands."""

from pathlib import Path

import klayout.db
import numpy as np
import pytest
import xarray
import yaml
from random_pillars import group, scene, solved

import metadesign
from metadesign.errors import InputError
from metadesign.report.export import export_view
from metadesign.report.views import section
from metadesign.store.history import RowShape, read_rows, write_rows

COST = {"maximize": "T(0, 0)"}
# A ring with an island in it, and a bar that crosses the cell's edge.
RINGED = np.zeros((14, 10))
RINGED[1:11, :9] = 1
RINGED[3:9, 2:7] = 0
RINGED[5:7, 3:6] = 1
RINGED[[0, 12, 13], 4:7] = 1


def cell(table=RINGED, period=(301.37, 215), keys=(), **sections):
    np.savetxt("pixels.csv", table, delimiter=",")
    shape = {"kind": "freeform", "pixels": list(table.shape), "file": "pixels.csv"}
    atoms = group(shape, **{"thickness": 80, "material": {"n": 1.8}} | dict(keys))
    return scene(atoms, tolerance=1e-2, period=list(period), cost=COST, **sections)


def pixels_of(content, design):
    return metadesign.load_config(content, design=design).shape_variables["pixels"][0]


def test_a_run_keeps_its_pixels_as_whole_tables(cli, write):
    content = cell(output={"map": {"points": [12, 12]}})
    summary = cli("solve", write(content), "--out", "run", "--json", "--threads", 1).json
    assert (summary["min_gap_nm"], summary["min_feature_nm"]) == (21.5, 43.0)
    assert "width_nm" not in summary["sizes"]
    assert {"field", "pattern"} <= {picture.stem for picture in Path("run").glob("*.png")}
    with xarray.open_dataset("run/run.h5", group="design", engine="h5netcdf") as design:
        assert np.array_equal(design["pixels"].isel(pattern=0).transpose("pixel_x", "pixel_y"), RINGED)

    cli("export", "run", "--to", "copy.csv")
    assert "smallest gap is 21.5 nm" in cli("export", "run", "--to", "mask.gds").out
    cli("export", "run", "--to", "mask.dxf", "--periods", 2)
    other = cell(1 - RINGED)
    for design in ("run", "run/design.csv", "copy.csv", "mask.gds", "mask.dxf"):
        assert np.array_equal(pixels_of(other, design), RINGED)
    assert np.array_equal(pixels_of("run/config.yaml", None), RINGED)

    cli("import", "mask.gds", "--to", "new/cell.yaml", "--like", "run/config.yaml")
    assert np.array_equal(pixels_of("new/cell.yaml", None), RINGED)
    assert yaml.safe_load(Path("new/cell.yaml").read_text())["meta_atoms"][0]["thickness"] == 80

    Path("copy-pixels.csv").unlink()
    with pytest.raises(InputError, match="copy-pixels.csv, which is missing"):
        pixels_of(other, "copy.csv")
    with pytest.raises(InputError, match=r"of \[14, 10\] pixels but the config has .* \[7, 10\]"):
        pixels_of(cell(RINGED[:7]), "run")
    with pytest.raises(InputError, match="does not follow the edges"):
        pixels_of(cell(RINGED[:9]), "mask.gds")


def test_a_run_from_a_design_needs_nothing_outside_itself():
    config = metadesign.load_config(cell(1 - RINGED))
    config = config.with_parameters(config.parameters, {"pixels": RINGED[None]})
    metadesign.solve(config, out="run", threads=1)
    Path("pixels.csv").unlink()
    assert np.array_equal(pixels_of("run/config.yaml", None), RINGED)


def test_the_mask_is_the_pixels_and_periods_join():
    setup = metadesign.load_config(cell())._setup
    export_view(section(setup.layout, setup.config).repeated(setup.config.repeat, 5), Path("mask.gds"))
    layout = klayout.db.Layout()
    layout.read("mask.gds")
    region = klayout.db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in setup.layout.patterns[0].edges)
    covered = [
        [any(polygon.inside(klayout.db.Point(round(10 * a), round(10 * b))) for polygon in region.each()) for b in y]
        for a in x
    ]
    assert np.array_equal(covered, RINGED)
    assert region.space_check(210).is_empty() and region.width_check(210).is_empty()  # in steps of 0.1 nm


def test_grey_pixels_give_no_result(cli, write):
    grey = write(cell(RINGED / 2))
    assert "pixels are grey" in cli("solve", grey, code=2).err
    assert "pixels are grey" in cli("scan", grey, "--vary", "incident.wavelength=500,600", code=2).err
    assert "has no `file`" in cli("solve", grey, "--set", "meta_atoms.0.shape.file=null", code=2).err


def test_a_stopped_search_shows_its_pattern_but_is_no_result(cli, write):
    grey = np.random.default_rng(0).uniform(0.3, 0.7, (8, 6))
    path = write(cell(grey, keys={"free": ["outline"]}))
    options = "optimize", path, "--out", "run", "--json", "--threads", 1, "--max-time", "0.001s"
    cli(*options, code=75)
    summary = cli(*options, "--resume", code=75).json
    assert summary["min_gap_nm"] is None and "still has grey pixels" in summary["warnings"][-1]
    run = metadesign.open_run("run")
    datasets = run.keys()
    assert {name for name in datasets if "pixel" in name} == {
        "design/pixels",
        "history/pixels",
        "shape_gradient/pixels",
    }
    assert run["history/pixels"].shape == (summary["iterations"] + 1, 1, 8, 6)
    assert np.array_equal(pixels_of(path, "run/design.csv"), run["design/pixels"][0])
    assert "evolution.png" in cli("plot", "run").out
    assert "no mask can make" in cli("export", "run", "--to", "mask.gds", code=2).err
    assert "pixels are grey" in cli("robustness", "run", code=2).err


@pytest.mark.parametrize("bias", [-8, 6])
def test_a_biased_pattern_is_the_same_wherever_the_cells_edge_cuts_it(bias):
    table = np.zeros((6, 6))
    table[2:5, 1:3] = 1
    rectangle = group({"kind": "rounded_rectangle", "width": 150, "height": 100}, thickness=200, material={"n": 2.43})
    keys = {key: rectangle[key] for key in ("thickness", "material")}
    sections = {"period": (300, 300), "keys": keys, "bias": bias}
    truth = solved(cell(table, **sections) | {"meta_atoms": [rectangle]}).orders[0].amplitude
    for shift in (1, 3, 4):
        amplitude = solved(cell(np.roll(table, shift, (0, 1)), **sections)).orders[0].amplitude
        assert amplitude == pytest.approx(truth, abs=5e-3)


def test_the_gradient_by_grey_pixels_is_checked(cli, write):
    grey = np.random.default_rng(0).uniform(0.2, 0.8, (6, 5))
    path = write(cell(grey, keys={"free": ["outline"]}))
    summary = cli("gradcheck", path, "--samples", 3, "--json", "--threads", 1).json
    names = [check["parameter"].split()[0] for check in summary["checks"]]
    assert summary["passed"] and names == ["patch"] * 3 + ["random"]
    assert "no derivative" in cli("gradcheck", path, "--set", "bias=3", code=2).err


def test_robustness_moves_the_walls_and_the_top(cli, write):
    cli("solve", write(cell()), "--out", "run", "--threads", 1)
    Path("pixels.csv").unlink()
    options = "robustness", "run", "--samples", 2, "--bias", "0,4", "--json", "--threads", 1
    still = cli(*options, "--linewidth", 0, "--thickness", 0).json
    assert still["samples"] == [still["nominal"]] * 2 == [still["bias"][0]["cost"]] * 2
    assert still["bias"][1]["cost"] != still["nominal"]
    for silenced in ("--linewidth", "--thickness"):
        assert len({still["nominal"], *cli(*options, silenced, 0).json["samples"]}) == 3


def test_the_journal_holds_two_bytes_for_each_pixel(tmp_path):
    layout = metadesign.load_config(cell(RINGED / 3))._setup.layout
    shape = RowShape.of(layout, 1)
    write_rows(tmp_path, 0, np.array([shape.row(cost, 1.0, layout) for cost in (0.1, 0.2)]))
    rows = read_rows(tmp_path, 2, RowShape.from_state(shape.as_state(), 1))
    datasets = shape.datasets(rows)
    assert rows.itemsize == 7 * 8 + 2 * RINGED.size
    assert datasets["history/pixels"][1, 0] == pytest.approx(RINGED / 3, abs=1e-3)
    assert shape.rows(datasets.__getitem__).tobytes() == rows.tobytes()
