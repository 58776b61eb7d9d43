"""Pictures and the terminal's summary: they show what is so, ignore the user's settings, and never fail a run."""

import os
from pathlib import Path

import numpy as np
import pytest
from scenes import on_glass, ridge, run_process

from metadesign.errors import ComputationError
from metadesign.report import scenes, solid_scenes
from metadesign.report.bars import power_figure
from metadesign.report.curves import far_field_figure
from metadesign.report.drawing import draw
from metadesign.report.foci import foci_figure
from metadesign.report.grids import scan_figure, sweep_figure
from metadesign.store.loading import load_setup
from metadesign.store.run import RunView


def pillar(place=None, **sections):
    """One pillar in three dimensions, by default in free space."""
    atom = {"shape": {"kind": "circle", "radius": 80}, "thickness": 300, "material": {"n": 2.4}}
    config = {
        "dimensions": 3,
        "incident": {"wavelength": 600},
        "meta_atoms": [atom | (place or {})],
        "solver": {"tolerance": 1e-2},
        "output": {"plots": False},
    }
    return config | sections


def line_named(axes, label):
    """The points of the one line that has this label."""
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata()


def texts_of(axes):
    return [text.get_text() for text in axes.texts]


def holds(limits, *values):
    return limits[0] < min(values) and max(values) < limits[1]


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
    run = RunView(Path("run"))
    (focus,) = run.summary["foci"]
    close, across, along = foci_figure(run).axes[:3]
    image = close.collections[0].get_array()
    corners = close.collections[0].get_coordinates()
    x = corners[0, :, 0]
    y = corners[:, 0, 1]
    row = image[len(y) // 2]
    column = [np.interp(focus["x_nm"] / 1000, x, line) for line in image]  # the view ends short of the atoms
    for cut, places, values in ((along, x, row), (across, y - focus["target_y_nm"] / 1000, column)):
        on_cut = np.interp(places, *cut.lines[0].get_data())
        assert np.allclose(values, on_cut, atol=0.01 * image.max())  # the two are sampled at different points


def test_long_values_stay_apart():
    first, second = ("x" * 70 + letter + "x" * 70 for letter in "ab")
    rows = [{"a": a, "b": b, "cost": 1} for a in (first, second) for b in (first, second)]
    assert [list(line.get_xdata()) for line in sweep_figure(rows, ["a", "b"]).axes[0].lines] == [[0, 1], [0, 1]]


def test_a_failure_with_no_message_is_named_by_its_kind(monkeypatch):
    def run_out_of_memory():
        raise MemoryError

    monkeypatch.setattr("metadesign.report.maps.field_figure", run_out_of_memory)
    with pytest.raises(ComputationError, match="cannot draw field.png: MemoryError"):
        draw("maps.field_figure", Path("field.png"))


def test_a_slit_is_drawn_at_the_atoms_base_and_the_light_aims_at_it(write):
    incident = {"wavelength": 600, "aperture": 4000}
    target = {"kind": "foci", "points": [[3000, -5000]]}
    setup = load_setup(write(on_glass(ridge(y=3000), incident=incident, target=target)), [], None)
    overview = scenes.scene_figure(setup).axes[0]
    blades = line_named(overview, "aperture, 4 µm")
    assert blades[[1, 3]] == pytest.approx(np.array([[0, 1], [0, 5]]), abs=1e-6)
    assert holds(overview.get_ylim(), 1, 5)
    (arrow,) = overview.texts
    assert arrow.xy[1] == pytest.approx(3)


def test_the_views_of_a_far_pillar_hold_it_with_its_aperture_and_exit_plane(write):
    content = pillar({"x": 100_000, "y": -2000}, incident={"wavelength": 600, "aperture": 2000})
    above, side = solid_scenes.scene_figure(load_setup(write(content), [], None)).axes
    assert above.get_xlim() == pytest.approx((99, 101), abs=0.1)
    assert above.get_ylim() == pytest.approx((-3, -1), abs=0.1)
    assert line_named(side, "aperture, 2 µm")[[1, 3]] == pytest.approx(np.array([[99, 0], [101, 0]]))
    assert line_named(side, "exit plane")[:, 0].mean() == pytest.approx(100)


def test_the_side_view_holds_the_target_and_the_beam(write):
    beam = {"kind": "gaussian", "wavelength": 600, "waist": 1000, "center": [-1500, 0, 0]}
    content = pillar(incident=beam, target={"kind": "foci", "points": [[2000, 0, 3000]]})
    _, side = solid_scenes.scene_figure(load_setup(write(content), [], None)).axes
    (arrow,) = side.texts
    assert arrow.xy[0] == pytest.approx(-1.5)
    assert holds(side.get_xlim(), -1.5, 2)


def test_a_target_with_no_focus_has_no_mtf(cli, config):
    faint = {"shape": {"kind": "circle", "radius": 10}, "material": {"n": 1.2}, "free": None}
    cli("solve", config(faint, cost=None, optimizer=None, output=None), "--out", "run")
    run = RunView(Path("run"))
    _, across, _, mtf = foci_figure(run).axes[:4]
    assert across.get_title().startswith("no focus")
    assert not mtf.lines
    assert "past the exit plane" in far_field_figure(run).axes[0].get_title()


def test_a_focus_with_no_efficiency_or_strehl_is_still_a_focus(cli, write):
    outcome = cli("solve", write(pillar(target={"kind": "foci", "points": [[0, 0, 1000]]})), "--out", "run")
    assert "The atoms draw in light" in outcome.out
    run = RunView(Path("run"))
    run.summary["foci"][0] |= {"x_nm": 0.0, "efficiency": None, "strehl": None}
    assert foci_figure(run).axes[1].get_title() == ""


def test_shares_that_are_not_defined_are_said_to_be_so(cli, write):
    at_critical_angle = pillar(incident={"wavelength": 600, "angle": 30}, substrate={"material": {"n": 2}})
    printed = cli("solve", write(at_critical_angle), "--out", "run").out
    for words in ("transmitted", "reflected", "not defined", "scattering area (nm²)"):
        assert words in printed
    (axes,) = power_figure(RunView(Path("run"))).axes
    assert texts_of(axes).count("not defined") >= 2


def test_a_scan_keeps_points_with_no_figure_on_its_axis():
    results = {"transmitted": np.array([[0.9], [0.8], [np.nan]]), "past_the_disc": np.array([[0.1], [0.2], [np.nan]])}
    (axes,) = scan_figure({"angle": [0, 10, 30]}, results, ["TE"]).axes
    assert [line.get_label() for line in axes.lines] == ["transmitted", "past_the_disc"]
    assert holds(axes.get_xlim(), 0, 30)


def test_a_scan_with_no_figure_says_so():
    (axes,) = scan_figure({"angle": [0, 10]}, {"transmitted": np.full((2, 1), np.nan)}, ["TE"]).axes
    assert texts_of(axes)[0].startswith("nothing to draw")


def test_no_two_curves_of_a_scan_look_alike():
    results = {name: np.ones((2, 6)) for name in ("transmitted", "reflected")}
    (axes,) = scan_figure({"angle": [0, 10]}, results, list("abcdef")).axes
    assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 12
