"""`import --dimensions 3`, on files that KLayout writes and on the product's own masks."""

from pathlib import Path

import klayout.db as kdb
import numpy as np
import pytest
import shapely
import yaml

from metadesign.config.designs import build_layout
from metadesign.config.document import Document
from metadesign.config.parsing import parse_config
from metadesign.geometry.gaps import polygons
from metadesign.report import views
from metadesign.report.export import export_view
from metadesign.store.loading import load_setup

MADE = "--thickness", "300nm", "--material", "TiO2"
LIGHT = {"dimensions": 3, "incident": {"wavelength": 600}}


def box(width, height, x=0, y=0):
    """All lengths are nm, which is the files' grid."""
    return kdb.Region(kdb.Box(x - width // 2, y - height // 2, x + width // 2, y + height // 2))


def oval(width, height=None, x=0, y=0, points=64):
    return kdb.Region(kdb.Polygon.ellipse(box(width, height or width, x, y).bbox(), points))


def turned(region, theta, x=0, y=0):
    return region.transformed(kdb.ICplxTrans(1, -theta, False, x, y))


def rounded(region, radius):
    return region.merged().rounded_corners(radius, radius, 64)


def save(*layers, copies=None, path="a.gds"):
    """Puts the regions on layers 1, 2 and so on. `copies` is (step, step, count, count) of an array of references."""
    layout = kdb.Layout()
    cell = layout.create_cell("UNIT")
    for number, region in enumerate(layers, start=1):
        cell.shapes(layout.layer(number, 0)).insert(region)
    if copies:
        steps = (kdb.Vector(*step) for step in copies[:2])
        layout.create_cell("TOP").insert(kdb.CellInstArray(cell.cell_index(), kdb.Trans(), *steps, *copies[2:]))
    layout.write(path)


@pytest.fixture
def imported(cli):
    def run(*options, path="a.gds"):
        cli("import", path, "--to", "a.yaml", "--force", *options)
        return yaml.safe_load(Path("a.yaml").read_text())

    return run


def outlines(content):
    """Each group's shape and pose."""
    return [
        {key: value for key, value in (group | group["shape"]).items() if key not in ("shape", "thickness", "material")}
        for group in content["meta_atoms"]
    ]


def layout_of(content):
    """The layout and the config, whether or not a solver takes them."""
    document = Document.of(LIGHT | content)
    config = parse_config(document)
    return build_layout(document, config), config


CROSS = box(300, 80) + box(80, 240)
CROSS_SIZES = {"kind": "cross", "width": 300, "height": 240, "linewidth": 80}
KINDS = {
    "circle": (oval(240), {"kind": "circle", "radius": 120}),
    "coarse circle": (oval(380, points=32), {"kind": "circle", "radius": 190}),
    "ellipse": (oval(120, 300), {"kind": "ellipse", "width": 120, "height": 300}),
    "turned ellipse": (turned(oval(300, 120), 20), {"kind": "ellipse", "width": 300, "height": 120, "theta": 20}),
    "square": (box(200, 200), {"kind": "square", "width": 200}),
    "rounded square": (rounded(box(200, 200), 30), {"kind": "square", "width": 200, "radius": 30}),
    "nearly a square": (box(200, 202), {"kind": "rounded_rectangle", "width": 200, "height": 202}),
    "turned bar": (turned(box(300, 90), 70), {"kind": "rounded_rectangle", "width": 300, "height": 90, "theta": 70}),
    "cross": (CROSS, CROSS_SIZES),
    "turned cross": (turned(CROSS, -30), CROSS_SIZES | {"theta": -30}),
    "rounded cross": (rounded(CROSS, 20), CROSS_SIZES | {"radius": 20}),
    "ring": (oval(300) - oval(180), {"kind": "ring", "radius": 150, "linewidth": 60}),
}


@pytest.mark.parametrize(("name", "path"), [*((name, "a.gds") for name in KINDS), ("ring", "a.dxf")])
def test_a_shape_comes_in_as_it_was_typed(imported, name, path):
    region, expected = KINDS[name]
    save(region.moved(30, -20), path=path)
    content = imported("--dimensions", 3, "--period", "500,0.6um", *MADE, path=path)
    (found,) = outlines(content)
    assert found == pytest.approx(expected | {"x": 30, "y": -20}, abs=1 if "theta" in expected else 0)  # a grid's step
    assert found.get("theta") == pytest.approx(expected.get("theta"), abs=0.2)  # half a step, at the atom's end
    assert content["period"] == [500, 600] and len(layout_of(content)[0]) == 1


CELL = box(400, 400, 200, 200)
CORNER_DISCS = sum((oval(160, x=x, y=y) for x in (0, 400) for y in (0, 400)), kdb.Region())


@pytest.mark.parametrize("copies", [None, ((400, 0), (0, 400), 2, 1), ((400, 0), (0, 400), 12, 9)])
def test_shapes_that_are_cut_at_the_cells_edge_come_in_whole(imported, copies):
    save((CORNER_DISCS & CELL) + box(100, 60, 200, 200), copies=copies)
    bar, disc = sorted(outlines(imported("--dimensions", 3, "--period", 400, *MADE)), key=len, reverse=True)
    assert bar == {"kind": "rounded_rectangle", "width": 100, "height": 60, "x": 200, "y": 200}
    assert (disc["kind"], disc["radius"], disc["x"] % 400, disc["y"] % 400) == ("circle", 80, 0, 0)


@pytest.mark.parametrize("copies", [None, ((400, 0), (0, 400), 7, 7)])
def test_a_net_is_a_slab_with_a_hole_and_a_stripe_is_one_period_long(imported, copies):
    save(CELL - CORNER_DISCS, box(400, 50, 200, 100), copies=copies)
    content = imported("--dimensions", 3, "--period", 400, *MADE, "--z", "2=300")
    slab, stripe, hole = outlines(content)
    place = {"x": hole["x"], "y": hole["y"]}
    assert (slab, hole) == ({"kind": "square", "width": 400} | place, {"kind": "circle", "radius": 80} | place)
    assert stripe == {"kind": "rounded_rectangle", "width": 400, "height": 50, "x": 200, "y": 100, "z": 300}
    assert content["meta_atoms"][2]["material"] == {"n": 1}


def test_a_hexagonal_array_whose_step_is_off_the_grid_is_one_cell(imported):
    save(oval(200), copies=((400, 0), (200, 346), 20, 20))
    (disc,) = outlines(imported("--dimensions", 3, "--period", "hexagonal:400", *MADE))
    assert (disc["kind"], disc["radius"]) == ("circle", 100)


def test_layers_are_groups_and_a_boundary_gives_the_cell(imported):
    save(oval(200, x=1250, y=200), box(100, 100, 1250, 200), box(500, 400, 1250, 200))
    options = "--boundary", 3, *MADE, "--material", "2={n: 1.5}", "--thickness", "2/0=50", "--z", "2=0.3um"
    content = imported("--dimensions", 3, *options)
    assert content["period"] == [500, 400]
    assert content["meta_atoms"] == [
        {"shape": {"kind": "circle", "radius": 100}, "thickness": 300, "material": "TiO2", "x": 0, "y": 0},
        {"shape": {"kind": "square", "width": 100}, "thickness": 50, "z": 300, "material": {"n": 1.5}, "x": 0, "y": 0},
    ]


def test_an_array_of_references_is_a_grid_that_can_be_solved(imported, write):
    save(oval(160), copies=((300, 0), (0, 300), 4, 3))
    atoms = {"shape": {"kind": "circle", "radius": 50}, "thickness": 250, "material": "SiO2"}
    content = imported("--like", write(LIGHT | {"meta_atoms": [atoms]}), "--center")
    assert outlines(content) == [{"kind": "circle", "radius": 80, "grid": {"pitch": 300, "size": [4, 3]}}]
    assert np.all(load_setup("a.yaml").layout.heights[1] == [250] * 12)


def test_each_layer_takes_the_makeup_of_its_own_group(imported, write):
    save(oval(100, x=200), oval(140, x=-200))
    atoms = [
        pillar(kind="circle", radius=50, keys={"x": x, "material": name}) for x, name in ((-200, "Au"), (200, "Ag"))
    ]
    content = imported("--like", write(LIGHT | {"meta_atoms": atoms, "period": [800, 400]}))
    assert {group["material"]["name"]: group["x"] for group in content["meta_atoms"]} == {"Au": 200, "Ag": -200}
    assert load_setup("a.yaml").config.period == (800, 400)
    assert "period" not in imported("--like", "lens.yaml", "--period", "none")


def test_turned_fins_are_one_group(imported):
    angles = np.arange(-80, 90, 14.3)
    fins = (turned(rounded(box(250, 90), 25), theta, 320 * number) for number, theta in enumerate(angles))
    save(sum(fins, kdb.Region()))
    (group,) = outlines(imported("--dimensions", 3, *MADE))
    assert group["theta"] == pytest.approx(angles, abs=0.4)  # half a step of the grid, at a fin's end
    assert (group["width"], group["height"], group["grid"]["size"]) == (250, 90, [12, 1])
    assert group["radius"] == pytest.approx(25, abs=0.5)


def test_a_hole_has_the_material_of_the_film_that_its_atom_lies_in(imported, write):
    save(box(200, 200) - box(60, 80, 20))
    substrate = {"material": "SiO2", "films": [{"material": {"n": 1.7}, "thickness": 400}]}
    content = imported("--like", write(LIGHT | {"substrate": substrate, "period": [400, 400]}), *MADE, "--z", 50)
    assert [(group["material"], group["z"]) for group in content["meta_atoms"]] == [("TiO2", 50), ({"n": 1.7}, 50)]


def pillar(thickness=300, keys=None, **shape):
    return {"shape": shape, "thickness": thickness, "material": {"n": 2.4}} | (keys or {})


L_SHAPE = [[0, 0], [150, 0], [150, 50], [50, 50], [50, 120], [0, 120]]
LENS = {"grid": {"kind": "hexagonal", "pitch": 333.33, "diameter": 1000}, "x": 20}
EXPORTS = {
    "cell": {
        "period": [900, 700.03],
        "meta_atoms": [
            pillar(kind="ring", radius=150.3, linewidth=50),
            pillar(kind="circle", radius=40, keys={"material": "Au"}),
            pillar(80, {"z": 300, "theta": 17.5, "x": 30}, **CROSS_SIZES, radius=12),
            pillar(kind="polygon", vertices=L_SHAPE, keys={"x": 460, "y": -380}),
        ],
    },
    "hexagonal": {"period": {"hexagonal": 520}, "meta_atoms": [pillar(kind="square", width=201.7, keys={"theta": 45})]},
    "lens": {"meta_atoms": [pillar(kind="circle", radius=[60.04, 70, 80, 125.55, 80, 70, 60], keys=LENS)]},
}


@pytest.mark.parametrize("path", ["m.gds", "m.dxf"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_comes_back_with_no_options(imported, name, path):
    layout, config = layout_of(EXPORTS[name])
    view = views.section(layout, config)
    export_view(view.repeated(config.repeat, 3) if config.repeat else view, Path(path))
    again, other = layout_of(imported(path=path))
    assert other.period == config.period and np.array_equal(again.heights, layout.heights)
    kept = {"material": True, "grid": True, "shape": {"kind"}}
    for group, original in zip(other.meta_atoms, config.meta_atoms, strict=True):
        assert group.model_dump(include=kept) == original.model_dump(include=kept)
    walls = (shapely.boundary(polygons(own, np.arange(len(layout)))) for own in (layout, again))
    assert shapely.hausdorff_distance(*walls).max() < 0.15


@pytest.mark.parametrize(
    ("layers", "options", "cause"),
    [
        ([box(100, 100) + box(140, 140, 400)], ["--period", 400], "does not repeat with this period"),
        ([oval(200) + oval(200, x=400)], ["--period", 350], "does not repeat with this period"),
        ([oval(200), box(400, 400)], [], "layers 1/0 and 2/0 overlap"),
        ([oval(200), oval(400)], ["--boundary", 2], "needs a rectangle"),
        ([box(400, 400)], ["--boundary", 1], "no outlines of atoms"),
        ([oval(200)], ["--period", "1,2,3"], "hexagonal:400nm"),
        ([oval(200)], ["--period", 0.4], "a bare number is nm"),
        ([oval(200)], ["--z", "4=100"], "nothing on layer 4"),
        ([oval(200)], ["--thickness", 100], "given twice"),
    ],
)
def test_what_is_unclear_is_refused(cli, layers, options, cause):
    save(*layers)
    assert cause in cli("import", "a.gds", "--to", "a.yaml", "--dimensions", 3, *MADE, *options, code=2).err


def test_the_options_of_a_top_view_need_three_dimensions(cli, write):
    save(oval(200))
    options = "import", "a.gds", "--to", "a.yaml"
    assert "add --dimensions 3" in cli(*options, "--period", 400, code=2).err
    assert "make them agree" in cli(*options, "--like", write(LIGHT), "--dimensions", 2, code=2).err
