"""Cells with leaning walls, slices, coats and several layers, through the commands and the pictures."""

import csv
from pathlib import Path

import klayout.db
import numpy as np
import pytest
import shapely
from random_pillars import GLASS, group, scene

import metadesign
from metadesign.config.build import build_problem
from metadesign.design import gradcheck
from metadesign.errors import InputError
from metadesign.report import solid_scenes
from metadesign.report.solid_cuts import level_cut, upright_cut
from metadesign.store.loading import load_setup

CELL = {"period": [300, 300], "tolerance": 1e-2, "light": {"wavelength": 700}}
SQUARE = {"kind": "square", "width": 120}
COAT = {"material": {"n": 1.8}, "thickness": 20}
LEAN = 1 / np.tan(np.radians(80))


def bilayer(**sections):
    lower = group(SQUARE, z=-90, thickness=60, material={"n": 2})
    upper = group(thickness=100, sidewall=85, free=["radius", "thickness", "sidewall"])
    return scene(lower, upper, cost={"maximize": "reflected"}, constraints={"min_gap": 80}, **CELL | sections)


def test_a_thickness_and_a_sidewall_go_from_a_search_to_a_mask_and_back(cli, write):
    path = write(bilayer(optimizer={"max_iterations": 2}, output={"map": {"points": [24, 24]}}))
    summary = cli("optimize", path, "--out", "run", "--threads", 1, "--json").json
    _, row = csv.DictReader(Path("run/design.csv").read_text().splitlines())
    radius, thickness, sidewall = (float(row[name]) for name in ("radius_nm", "thickness_nm", "sidewall_deg"))
    assert summary["cost"] > summary["initial_cost"] and thickness != 100 and sidewall != 85
    top = radius - thickness / np.tan(np.radians(sidewall))
    assert summary["min_gap_nm"] == pytest.approx(min(300 - 2 * max(radius, top), 180), abs=1e-3)
    assert 0 < metadesign.open_run("run")["fields/cuts/xy/z"] < thickness and Path("run/field.png").exists()

    cli("export", "run", "--to", "mask.gds")
    mask = klayout.db.Layout()
    mask.read("mask.gds")
    areas = [klayout.db.Region(mask.top_cell().begin_shapes_rec(mask.layer(n, 0))).area() / 100 for n in (1, 2)]
    assert areas == pytest.approx([120**2, np.pi * radius**2], rel=2e-3)
    for design in "run", "run/design.csv", "mask.gds":
        extents = load_setup(path, [], Path(design)).layout.extents
        assert extents[1] == pytest.approx([0, thickness, np.radians(sidewall)], abs=1e-5)
    assert load_setup(path, ["meta_atoms.1.thickness=77"], Path("run")).layout.extents[1, 1] == 77

    cli("optimize", path, "--out", "parts", "--threads", 1, "--max-time", "0.001s", code=75)
    assert cli("optimize", path, "--out", "parts", "--threads", 1, "--resume", "--json").json["cost"] == summary["cost"]


def test_gradcheck_steps_a_groups_walls_as_one_and_leaves_a_held_thickness():
    posts = group(count=2, pitch=200, thickness=60, sidewall=80, free=["sidewall"])
    cap = group(SQUARE, z=60, thickness=30, y=100, free=["thickness"])
    setup = load_setup(scene(posts, cap, period=[200, 400]))
    checkable = gradcheck._checkable(build_problem(setup))[:, -2:]
    assert setup.layout.columns[-2:] == ("thickness", "sidewall")
    assert checkable.tolist() == [[False, True], [False, False], [True, True]]


def test_a_differentiable_cell_refuses_walls_that_meet():
    config = metadesign.load_config(bilayer())
    reflected = metadesign.differentiable(config, "reflected")
    with pytest.raises(InputError, match="the walls meet"):
        reflected(np.array([80, 100, np.radians(40)]))


def test_a_design_gives_a_group_one_thickness(write):
    content = scene(group(count=2, pitch=200, free=["thickness"]), period=[300, 400])
    Path("design.csv").write_text("theta_deg,scale_x,scale_y,x_nm,y_nm,thickness_nm\n0,1,1,0,-100,90\n0,1,1,0,100,95\n")
    with pytest.raises(InputError, match="differ in their thickness"):
        load_setup(write(content), [], Path("design.csv"))


def test_a_coat_is_a_film_and_a_shell():
    def transmitted(content):
        orders = metadesign.solve(metadesign.load_config(content)).summary["cases"][0]["orders"]
        return orders[0]["E"]

    coated = scene(group(thickness=80), coating=COAT, **CELL)
    in_parts = scene(group(thickness=80, z=0, coating=COAT), substrate=GLASS | {"films": [COAT]}, **CELL)
    assert transmitted(coated) == pytest.approx(np.array(transmitted(in_parts)), abs=1e-3)


def test_a_coat_cannot_line_a_hole():
    with pytest.raises(InputError, match="bridge the groove"):
        load_setup(scene(group(z=-250, material={"n": 1}), coating=COAT, **CELL))


def test_cuts_show_the_slices_and_the_shell_of_a_leaning_wall():
    slices = [{"material": {"n": 2}, "thickness": 50}, {"material": {"n": 3}}]
    setup = load_setup(scene(group(SQUARE, thickness=200, sidewall=80, material=slices, coating=COAT), **CELL))
    parts = upright_cut(setup.config, setup.layout, 0, 0, np.array([-150, 450]))
    areas = {part.key[2:4]: part.area.area / 2 for part in parts}
    assert areas["material", 0] == pytest.approx(50 * (120 - 50 * LEAN), rel=1e-3)
    assert areas["material", 1] == pytest.approx(150 * (120 - 250 * LEAN), rel=1e-3)
    core = shapely.Polygon([(-60, 0), (60, 0), (60 - 200 * LEAN, 200), (200 * LEAN - 60, 200)])
    shell = core.buffer(20).intersection(shapely.box(-150, 0, 150, 300)).area - core.area
    assert areas["coating", "material"] == pytest.approx(shell, rel=2e-3)
    *_, middle = level_cut(setup.config, setup.layout, 100, shapely.box(-150, -150, 150, 150))
    assert middle.area.area == pytest.approx((120 - 200 * LEAN) ** 2, rel=1e-3)


def test_each_layer_has_its_own_view_from_above():
    *from_above, _ = solid_scenes.scene_figure(load_setup(bilayer())).axes
    assert [axes.get_title() for axes in from_above] == [f"from above, bases at z = {z} nm" for z in (-90, 0)]
