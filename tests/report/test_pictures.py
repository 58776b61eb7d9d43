"""Pictures ignore the user's settings, and never fail a run."""

import os
from pathlib import Path

import numpy as np
from scenes import run_process

from metadesign.report.grids import sweep_figure
from metadesign.report.maps import foci_figure
from metadesign.store.run import RunView


def test_a_notebooks_backend_and_a_matplotlibrc_change_nothing(cli, config):
    cli("solve", config(output=None), "--out", "plain")
    Path("matplotlibrc").write_text("text.usetex: True\nfont.size: 40\nsavefig.bbox: tight\n")
    for backend in ("module://matplotlib_inline.backend_inline", "inline"):
        done = run_process("plot", "plain", "--out", "odd", env=os.environ | {"MPLBACKEND": backend})
        assert done.returncode == 0, done.stderr
        assert Path("odd/field.png").read_bytes() == Path("plain/field.png").read_bytes()


def test_a_picture_that_fails_is_a_warning(cli, config, monkeypatch):
    monkeypatch.setattr("metadesign.report.maps.field_figure", lambda run: 1 / 0)
    summary = cli("solve", config(output=None), "--out", "run", "--json").json
    assert summary["status"] == "finished" and "cannot draw field.png: division by zero" in summary["warnings"]
    assert Path("run/far_field.png").exists()


def test_the_close_view_of_a_focus_agrees_with_its_cuts(cli, config):
    cli("optimize", config(output=None), "--out", "run", "--set", "optimizer.max_iterations=2")
    close, across, along = foci_figure(RunView(Path("run"))).axes[:3]
    image, corners = close.collections[0].get_array(), close.collections[0].get_coordinates()
    middle = len(image) // 2
    for cut, places, values in (
        (along, corners[middle, :, 0], image[middle]),
        (across, corners[:, middle, 1], image[:, middle]),
    ):
        assert np.allclose(values[::3], np.interp(places[::3], *cut.lines[0].get_data()))  # the points in common


def test_long_values_stay_apart():
    first, second = ("x" * 70 + letter + "x" * 70 for letter in "ab")
    rows = [{"a": a, "b": b, "cost": 1} for a in (first, second) for b in (first, second)]
    assert [list(line.get_xdata()) for line in sweep_figure(rows, ["a", "b"]).axes[0].lines] == [[0, 1], [0, 1]]
