"""Each format is read back and measured."""

from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import gdstk
import klayout.db
import numpy as np
import pytest
import shapely
from scenes import BAR, CROSS, OVAL, chain, on_glass, ridge

from metadesign.config.datafiles import read_design
from metadesign.geometry import shapes
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.report.export import export_table, export_view
from metadesign.report.views import section
from metadesign.store.loading import load_setup

LAYOUT = Layout(
    (BAR, OVAL, CROSS),
    np.arange(3),
    np.array([[0.4, 1, 1.2, 50, 6e6], [1, 0.8, 1, 0, 6e6 + 520], [2, 1, 1, -70, 6e6 + 1200]]),
)
THREE_GROUPS = load_setup(
    on_glass(*(ridge(y=y) for y in (0, 300, 600)), substrate=None)
).config  # they only name the layers


def read_gds(path):
    return [polygon.points for polygon in gdstk.read_gds(path, unit=1e-9).top_level()[0].polygons]


def read_dxf(path):
    drawing = ezdxf.readfile(path)
    assert drawing.units == ezdxf.enums.InsertUnits.Microns and all(line.closed for line in drawing.modelspace())
    return [1000 * np.array(line.get_points("xy")) for line in drawing.modelspace()]


def read_svg(path):
    polygons = ElementTree.parse(path).findall("{http://www.w3.org/2000/svg}polygon")
    return [
        np.array([pair.split(",") for pair in polygon.get("points").split()], float) * [1, -1] for polygon in polygons
    ]


@pytest.mark.parametrize(("name", "read"), [("a.gds", read_gds), ("a.DXF", read_dxf), ("a.svg", read_svg)])
def test_outlines_are_true(name, read):
    export_view(section(LAYOUT, THREE_GROUPS), Path(name))
    outlines = [shapely.LinearRing(points) for points in read(name)]
    assert len(outlines) == 3
    for atom, outline in enumerate(outlines):
        assert outline.hausdorff_distance(shapely.LinearRing(to_xy(LAYOUT.outline(atom, 1e-3)))) < 0.15
    assert min(outlines[1].distance(outlines[other]) for other in (0, 2)) == pytest.approx(
        smallest_gap(LAYOUT), abs=0.25
    )


def test_a_huge_outline_keeps_within_the_vertex_limit():
    export_view(section(chain(1, shapes.ellipse(4e6, 4e6)), THREE_GROUPS), Path("a.gds"))
    parts = read_gds("a.gds")
    assert max(map(len, parts)) <= 4094 < sum(map(len, parts))
    assert sum(shapely.Polygon(part).area for part in parts) == pytest.approx(np.pi * 4e12, rel=1e-6)


def test_csv():
    export_table(LAYOUT, Path("a.csv"))
    assert np.allclose(
        read_design(Path("a.csv").read_text(), "a.csv").parameters, LAYOUT.parameters, rtol=1e-15, atol=0
    )


def test_export_refuses_other_endings_and_existing_files(cli, config):
    cli("solve", config(), "--out", "run")
    assert ".gds, .dxf" in cli("export", "run", "--to", "a.stl", code=2).err
    assert "--force" in cli("export", "run", "--to", "run/design.csv", code=2).err


def read_mask(path):
    """By layer, in nm: the merged shapes as klayout sees them."""
    layout = klayout.db.Layout()
    layout.read(path)
    regions = {
        layout.get_info(layer).layer: klayout.db.Region(layout.top_cell().begin_shapes_rec(layer)).merged()
        for layer in layout.layer_indexes()
    }
    boxes = {layer: [shape.bbox() for shape in own.each()] for layer, own in regions.items()}
    return {
        layer: 1000 * layout.dbu * np.array(sorted([box.bottom, box.top, box.width()] for box in own))
        for layer, own in boxes.items()
    }


def test_a_mask_has_a_layer_for_each_etch(cli, write):
    groups = [
        ridge(100, 300, count=2, pitch=250, scale_y=[1, 1.5]),
        ridge(80, 300, y=600, sidewall=85),
        ridge(60, 200, y=-600),
        ridge(90, 100, y=900, theta=180, material={"n": 1}),
    ]
    cli("solve", write(on_glass(*groups)), "--out", "run")
    output = cli("export", "run", "--view", "mask", "--length", "5um", "--to", "m.gds").out
    assert "layer 2: n = 2.4, 200 nm thick, standing" in output and "layer 3: n = 1, 100 nm thick, hanging" in output
    mask = read_mask("m.gds")
    assert mask[1] == pytest.approx(np.array([[-175, -75, 5000], [50, 200, 5000], [560, 640, 5000]]))
    assert mask[2] == pytest.approx(np.array([[-630, -570, 5000]])) and len(mask) == 3
    cli("export", "run", "--to", "s.svg")
    cli("export", "run", "--to", "s.dxf")
    assert Path("s.svg").read_text().count('class="face"') == len(ezdxf.readfile("s.dxf").query("LINE")) == 1


def test_periods_are_an_array(cli, write):
    cli("solve", write(on_glass(ridge(100, 300, y=240), period=500)), "--out", "run")
    cli("export", "run", "--view", "mask", "--length", "1um", "--periods", 1001, "--to", "m.gds")
    assert read_mask("m.gds")[1][:, 0] == pytest.approx(190 + 500 * np.arange(-500, 501))
    assert Path("m.gds").stat().st_size < 1000


def test_what_no_mask_can_make_is_refused(cli, config, write):
    cli("solve", config(), "--out", "free")
    cli(
        "solve",
        write(on_glass({"shape": {"kind": "circle", "radius": 50}, "material": "Si", "x": 200})),
        "--out",
        "rod",
    )
    for run, cause in (("free", "float"), ("rod", "circle")):
        assert cause in cli("export", run, "--view", "mask", "--length", "1um", "--to", "m.gds", code=2).err
    assert "--length" in cli("export", "rod", "--view", "mask", "--to", "m.gds", code=2).err
    assert "no `period`" in cli("export", "rod", "--periods", 3, "--to", "m.gds", code=2).err
