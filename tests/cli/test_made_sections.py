"""Sections through the commands: nothing there, bad input, limits, and files."""

import csv
from pathlib import Path

import ezdxf
import gdstk
import klayout.db
import numpy as np
import pytest
import yaml
from scenes import on_glass, ridge

import metadesign

GOLD = {"n": 0.25, "k": 3.0}
GRATING = {"period": 700, "cost": {"maximize": "T(1)"}}


def film(n, thickness=None):
    return {"material": {"n": n}} | ({} if thickness is None else {"thickness": thickness})


def profile(points, **more):
    return {"shape": {"kind": "profile", "points": points} | more, "material": {"n": 1.5}}


def floating(shape, **more):
    return {"shape": shape, "material": {"n": 2}, "x": 500} | more


@pytest.mark.parametrize("period", [None, 400])
def test_the_bare_stack_with_its_pictures(cli, write, period):
    """A quarter wave of the geometric mean reflects nothing."""
    substrate = {"material": {"n": 2.25}, "films": [film(3, 0), film(1.5, 100)]}
    config = on_glass(substrate=substrate, period=period, angle=180, output={"probes": [[300, 0]]}, meta_atoms=None)
    summary = cli("solve", write(config), "--out", "run", "--json").json
    assert (summary["atoms"], summary["warnings"]) == (0, [])
    assert (summary["cases"][0]["reflected"], summary["cases"][0]["transmitted"]) == pytest.approx((0, 1), abs=1e-12)
    assert np.linalg.norm(metadesign.open_run("run")["fields/probes/E"]) == pytest.approx(1)
    assert Path("run/field.png").exists()
    assert "0, over" in cli("validate", "lens.yaml", "--plot", "scene.png").out
    assert "no atoms" in cli("export", "run", "--to", "a.gds", code=2).err


def test_a_scan_of_the_fill_factor_runs_from_nothing_to_a_film(cli, write):
    path = write(on_glass(ridge(thickness=125, free=["linewidth"]), period=300, cost={"maximize": "transmitted"}))
    cli("scan", path, "--vary", "meta_atoms.0.shape.linewidth=0:300:150", "--out", "scan")
    with open("scan/scan.csv", encoding="utf-8") as table:
        costs = [float(row["cost"]) for row in csv.DictReader(table)]
    assert len(costs) == 3 and costs[::2] == pytest.approx([0.96, 0.96], abs=1e-4)  # the film is half a wave thick


@pytest.mark.parametrize(
    ("groups", "sections", "cause"),
    [
        ([ridge(), ridge(y=100)], {}, "overlap in part"),
        ([ridge(count=2, pitch=150, coating=film(2, 20))], {}, "with their coatings"),
        ([ridge(material=[film(2, 200), film(3), film(2, 150)])], {}, "the slices are 350 nm thick"),
        ([ridge(material=[film(2, 200), film(3, 100)])], {}, "exactly one slice"),
        ([ridge(material=[film(2), {"material": "Aux", "thickness": 3}])], {}, "meta_atoms.0.material.1.material"),
        ([floating({"kind": "circle", "radius": 50}, material=[film(2)])], {}, "only a ridge has slices"),
        ([profile([[0, 0], [100, 50], [80, 90], [200, 0]])], {}, "point 2: the profile turns back"),
        ([profile([[0, 0], [100, -5], [200, 0]])], {}, "dips 5 nm below its face"),
        ([profile([[0, 0], [50, 0], [60, 90], [200, 0]], smooth=True)], {}, "the smooth curve dips"),
        ([profile([[0, 0], [400, 50], [800, 0]])], {"period": 700}, "raise the period"),
        ([{"shape": {"kind": "sinusoid", "thickness": 50}, "material": {"n": 2}}], {}, "fills a `period`"),
        ([ridge(material=[film(2.4, 100), {"material": {"permittivity": -6.5}}, film(2.4, 50)])], {}, "junction"),
        ([ridge()], {"substrate": None, "coating": film(2, 20)}, "needs a `substrate`"),
        ([ridge(theta=180, material={"n": 1})], {"coating": film(2, 20)}, "would bridge the groove"),
        ([ridge(coating=film(2, 50))], {"exit_plane": {"x": 330, "y": [-900, 900]}}, "the exit plane cuts atom 0"),
    ],
)
def test_bad_sections_are_refused_with_their_cause(cli, write, groups, sections, cause):
    assert cause in cli("validate", write(on_glass(*groups, **sections)), code=2).err


def optimised(*groups, **sections):
    config = on_glass(*groups, optimizer={"max_iterations": 12}, solver={"tolerance": 1e-3}, **GRATING | sections)
    run = metadesign.optimize(metadesign.load_config(config), out="run", threads=1)
    assert run.summary["cost"] != pytest.approx(run.summary["initial_cost"], abs=1e-3)
    return run


def test_the_steps_of_a_staircase_rise_but_their_walls_stay(cli, write):
    steps = [ridge(230, 200, y=y, free=["thickness"]) for y in (0, 230)]
    assert np.ptp(optimised(*steps)["design/shape/thickness"]) > 5
    path = write(on_glass(steps[0] | {"free": ["linewidth"]}, steps[1], **GRATING))
    assert "share a wall" in cli("optimize", path, code=2).err


def test_a_void_keeps_the_gap_from_the_wall_of_its_ridge():
    void = floating({"kind": "circle", "radius": 50}, material={"n": 1}, x=150, y=5, free=["radius"])
    run = optimised(
        ridge(200), void, cost={"minimize": "mean_intensity(1) / 1000 + abs(t(0) - 0.9)"}, constraints={"min_gap": 30}
    )
    assert 50 < run["design/shape/radius"][1] <= 65


def test_a_ridge_stays_thicker_than_its_slices():
    run = optimised(
        ridge(300, 70, material=[{"material": GOLD}, film(1.5, 60)], free=["thickness"]), cost={"maximize": "T(0)"}
    )
    assert 60 < run["design/shape/thickness"][0] < 62


@pytest.mark.parametrize(
    "shape", [{"kind": "sinusoid", "thickness": 200}, profile([[-350, 0], [200, 250], [350, 0]])["shape"]]
)
def test_a_bias_moves_a_profiles_whole_surface(shape):
    """A coat of its own material does the same."""
    config = on_glass({"shape": shape, "material": {"n": 1.5}}, period=700)
    coated, *biased = (
        metadesign.solve(metadesign.load_config(config | more), out=f"run{number}").summary["cases"][0]["transmitted"]
        for number, more in enumerate([{"coating": film(1.5, 8)}, {"bias": 8}, {"bias": -8}])
    )
    assert biased[0] == pytest.approx(coated, abs=2e-5) and abs(biased[1] - coated) > 4e-5


EXPORTS = {
    "ridges": [
        ridge(count=3, pitch=200, scale_y=[1, 0.7, 1.2], free=["scale_y"]),
        ridge(60, 80, theta=180, material={"n": 1.1}),
    ],
    "stacked": [ridge(200, sidewall=80, material=[film(1.9, 20), film(2.4), film(1.45, 60)], coating=film(1.3, 15))],
    "rounded": [ridge(200, radius=40), floating({"kind": "ellipse", "width": 200, "height": 120}, theta=25, y=150)],
    "void": [
        ridge(300),
        floating({"kind": "rounded_rectangle", "width": 120, "height": 80, "radius": 20}, x=150, material={"n": 1}),
    ],
    "coated": [ridge(200, 150)],
    "sawtooth": [profile([[-350, 0], [200, 250], [350, 0]])],
    "sinusoid": [{"shape": {"kind": "sinusoid", "thickness": 200}, "material": {"n": 1.5}}],
}


@pytest.mark.parametrize(
    ("name", "ending"), [*((name, "gds") for name in EXPORTS), ("stacked", "dxf"), ("rounded", "dxf")]
)
def test_what_is_exported_and_imported_again_gives_the_same_cost(cli, write, name, ending):
    config = on_glass(*EXPORTS[name], coating=film(1.7, 20) if name == "coated" else None, **GRATING)
    cost = cli("solve", write(config), "--out", "run", "--json").json["cost"]
    cli("export", "run", "--to", f"a.{ending}")
    cli("import", f"a.{ending}", "--to", "atoms.yaml")
    again = {key: value for key, value in config.items() if key != "coating"} | yaml.safe_load(
        Path("atoms.yaml").read_text()
    )
    assert cli("solve", write(again, "again.yaml"), "--json").json["cost"] == pytest.approx(cost, abs=3e-4)


@pytest.mark.parametrize(
    "options", [["a.gds", "--periods", 3], ["a.dxf"], ["a.gds", "--view", "mask", "--length", "5um"]]
)
def test_a_design_from_an_exported_file(cli, write, options):
    start = ridge(count=3, pitch=200, sidewall=88, free=["linewidth", "y"])
    moved = ridge(101.4, 300, count=3, y=[-240.3, 10, 190], sidewall=88)
    cost = cli("solve", write(on_glass(moved, **GRATING), "moved.yaml"), "--out", "run", "--json").json["cost"]
    cli("export", "run", "--to", *options)
    summary = cli("solve", write(on_glass(start, **GRATING)), "--design", options[0], "--out", "again", "--json").json
    assert summary["cost"] == pytest.approx(cost, abs=5e-4)
    assert metadesign.open_run("again")["design/shape/linewidth"] == pytest.approx([101.4] * 3, abs=0.1)


def test_a_design_of_turned_atoms_from_an_exported_file(cli, config):
    turned = {"theta": [170, 60, -50, 95, 10], "scale_x": [0.5, 1, 0.8, 1.1, 0.9], "x": 30}
    cost = cli("solve", config(turned, "turned.yaml"), "--out", "run", "--json").json["cost"]
    cli("export", "run", "--to", "a.gds")
    path = config({"free": ["theta", "scale_x", "x"]})
    assert cli("solve", path, "--design", "a.gds", "--json").json["cost"] == pytest.approx(cost, rel=2e-3)
    other = config({"shape": {"kind": "rounded_rectangle", "width": 500, "height": 240, "radius": 20}}, "other.yaml")
    assert "no rounded_rectangle of meta_atoms.0" in cli("solve", other, "--design", "a.gds", code=2).err


def nested_lines(path, dbu=0.0005):
    """As KLayout writes them: an array of cells, each of two turned copies of a line that is cut in two."""
    layout = klayout.db.Layout()
    layout.dbu = dbu
    top, pair, line = (layout.create_cell(name) for name in ("TOP", "PAIR", "LINE"))
    for low in (0, 2):
        line.shapes(layout.layer(3, 0)).insert(klayout.db.DBox(-0.05, low, 0.05, low + 2))
    for y in (0, 0.25):
        pair.insert(klayout.db.DCellInstArray(line.cell_index(), klayout.db.DTrans(klayout.db.DTrans.R90, 0, y)))
    steps = klayout.db.DVector(0, 0.6), klayout.db.DVector(0, 0)
    top.insert(klayout.db.DCellInstArray(pair.cell_index(), klayout.db.DTrans(), *steps, 3, 1))
    layout.write(path)
    return layout


@pytest.mark.parametrize("path", ["a.gds", "a.dxf"])
def test_hierarchy_arrays_and_units_give_what_a_flat_file_does(cli, path):
    nested_lines(path)
    cli("import", path, "--to", "a.yaml", "--view", "mask", "--thickness", "0.3um", "--material", "TiO2")
    shape = {"kind": "ridge", "linewidth": 100, "thickness": 300}
    wanted = {"shape": shape, "material": "TiO2", "count": 6, "y": [0, 250, 600, 850, 1200, 1450]}
    assert yaml.safe_load(Path("a.yaml").read_text()) == {"meta_atoms": [wanted]}


def test_a_dxf_file_with_other_line_ends(cli):
    nested_lines("a.dxf")
    Path("b.dxf").write_bytes(b" \r".join(Path("a.dxf").read_bytes().splitlines()))
    for name in "ab":
        cli("import", f"{name}.dxf", "--to", f"{name}.yaml", "--view", "mask")
    assert yaml.safe_load(Path("a.yaml").read_text()) == yaml.safe_load(Path("b.yaml").read_text())


def test_a_file_with_a_hole_and_a_scene_to_put_it_in(cli, write):
    library = gdstk.Library(unit=1e-9, precision=1e-10)
    library.new_cell("A").add(
        *gdstk.boolean(gdstk.rectangle((0, -150), (300, 150)), gdstk.ellipse((150, 0), 60, tolerance=0.02), "not", 0.1)
    )
    library.write_gds("a.gds")
    config = on_glass(ridge(300), floating({"kind": "circle", "radius": 60}, x=150, material={"n": 1}), **GRATING)
    assert "holes" in cli("import", "a.gds", "--to", "a.yaml", "--like", write(config)).err
    imported, direct = (cli("solve", name, "--json").json["cost"] for name in ("a.yaml", "lens.yaml"))
    assert imported == pytest.approx(direct, abs=2e-4)


def test_files_that_cannot_be_read_say_why(cli):
    def cause(*arguments):
        return cli("import", *arguments, "--to", "a.yaml", code=2).err

    layout = nested_lines("a.gds")
    assert "its layers are 3/0" in cause("a.gds", "--layer", 4)
    assert "LINE, PAIR, TOP" in cause("a.gds", "--cell", "PAIRS")
    Path("cut.gds").write_bytes(Path("a.gds").read_bytes()[:200])
    assert "cut short" in cause("cut.gds")
    huge = layout.create_cell("HUGE")
    huge.insert(
        klayout.db.CellInstArray(
            layout.cell("LINE").cell_index(),
            klayout.db.Trans(),
            klayout.db.Vector(0, 9000),
            klayout.db.Vector(300, 0),
            30000,
            30000,
        )
    )
    layout.write("two.gds")
    assert "2 top cells" in cause("two.gds") and "the limit is 200,000" in cause("two.gds", "--cell", "HUGE")
    ezdxf.new().saveas("empty.dxf")
    assert "no closed outlines" in cause("empty.dxf")
    assert not Path("a.yaml").exists()
