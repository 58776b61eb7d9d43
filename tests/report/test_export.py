"""Each format is read back and measured."""

from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import gdstk
import numpy as np
import pytest
import shapely
from scenes import BAR, CROSS, OVAL, chain

from metadesign.config.datafiles import read_design
from metadesign.geometry import shapes
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.report.export import export_design

LAYOUT = Layout(
    (BAR, OVAL, CROSS),
    np.arange(3),
    np.array([[0.4, 1, 1.2, 50, 6e6], [1, 0.8, 1, 0, 6e6 + 520], [2, 1, 1, -70, 6e6 + 1200]]),
)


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
    export_design(LAYOUT, Path(name))
    outlines = [shapely.LinearRing(points) for points in read(name)]
    assert len(outlines) == 3
    for atom, outline in enumerate(outlines):
        assert outline.hausdorff_distance(shapely.LinearRing(to_xy(LAYOUT.outline(atom, 1e-3)))) < 0.15
    assert min(outlines[1].distance(outlines[other]) for other in (0, 2)) == pytest.approx(
        smallest_gap(LAYOUT), abs=0.25
    )


def test_a_huge_outline_keeps_within_the_vertex_limit():
    export_design(chain(1, shapes.ellipse(4e6, 4e6)), Path("a.gds"))
    parts = read_gds("a.gds")
    assert max(map(len, parts)) <= 8190 < sum(map(len, parts))
    assert sum(shapely.Polygon(part).area for part in parts) == pytest.approx(np.pi * 4e12, rel=1e-6)


def test_csv():
    export_design(LAYOUT, Path("a.csv"))
    assert np.allclose(read_design(Path("a.csv").read_text(), "a.csv"), LAYOUT.parameters, rtol=1e-15, atol=0)


def test_export_refuses_other_endings_and_existing_files(cli, config):
    cli("solve", config(), "--out", "run")
    assert ".gds, .dxf" in cli("export", "run", "--to", "a.stl", code=2).err
    assert "--force" in cli("export", "run", "--to", "run/design.csv", code=2).err
