"""What DXF and GDSII files are read as. The truth is a formula, or what KLayout reads."""

import struct
from pathlib import Path

import ezdxf
import gdstk
import klayout.db
import numpy as np
import pytest
import shapely
import yaml
from ezdxf.math import rational_bspline_from_arc
from scipy.interpolate import BSpline

from metadesign.config.layouts.files import read_artwork
from metadesign.errors import InputError

BAR = [(0, 0), (0.3, 0), (0.3, 0.1), (0, 0.1)]  # µm
BAR_AREA = shapely.box(0, 0, 300, 100)


def disc(radius, x=0, y=0):
    return shapely.Point(x, y).buffer(radius, 512)


def area_in(path, **options):
    polygons = read_artwork(Path(path), **options).polygons
    return shapely.union_all([polygon for own in polygons.values() for polygon in own])


def drawn(draw, unit=13, **options):
    """The area that is read from a DXF file with what `draw` puts into its model space."""
    document = ezdxf.new(units=unit)
    draw(document.modelspace())
    document.saveas("a.dxf")
    return area_in("a.dxf", **options)


def assert_same(area, truth, slack=0.05):
    assert shapely.hausdorff_distance(area.boundary, truth.boundary) < slack
    assert area.symmetric_difference(truth).area < slack * truth.length


def bar(space, **attributes):
    return space.add_lwpolyline(BAR, close=True, dxfattribs=attributes)


def hatched_ring(space):
    hatch = space.add_hatch()
    for radius in (0.3, 0.15):
        hatch.paths.add_edge_path().add_arc((0, 0), radius)
        space.add_circle((0, 0), radius)


def hatched_islands(style):
    def draw(space):
        hatch = space.add_hatch(dxfattribs={"hatch_style": style})
        for radius in (0.3, 0.2, 0.1):
            hatch.paths.add_polyline_path([(-radius, 0, 1), (radius, 0, 1)])

    return draw


def hatch_of_edges(space):
    edges = space.add_hatch().paths.add_edge_path()
    edges.add_line((0.2, 0), (-0.2, 0))
    edges.add_ellipse((0, 0), (0.2, 0), 0.5, 0, 180, ccw=False)


def lines_and_arcs(space):
    """Out of order, one reversed, one twice, and one 0.05 nm short."""
    space.add_line((0, -0.1), (0.4, -0.1))
    space.add_line((0, 0.1), (0.39995, 0.1))
    space.add_arc((0, 0), 0.1, 90, 270)
    space.add_line((0.4, -0.1), (0, -0.1))
    space.add_lwpolyline([(0.4, -0.1, 1), (0.4, 0.1, 0)], format="xyb")


def two_cells_of_lines(space):
    space.add_lwpolyline([(0.1, 0), *BAR[1:], (0, 0), (0.05, 0)])
    space.add_line((0.05, 0), (0.1, 0))
    space.add_line((0.2, 0), (0.2, 0.1))


def nurbs_circle(space):
    space.add_spline().apply_construction_tool(rational_bspline_from_arc(radius=0.5))


def mpolygon(space):
    space.add_mpolygon().paths.add_polyline_path(BAR)


def stretched_block(space):
    space.doc.blocks.new("DOT", base_point=(1, 0)).add_lwpolyline([(0, 0, 1), (2, 0, 1)], format="xyb", close=True)
    space.doc.blocks.new("TURNED").add_blockref("DOT", (0, 0), dxfattribs={"rotation": 30})
    space.add_blockref("TURNED", (0.5, 0), dxfattribs={"xscale": -0.2, "yscale": 0.1})


def array_of_blocks(space):
    bar(space.doc.blocks.new("BAR"))
    space.add_blockref("BAR", (0, 0)).grid((2, 1), (0.5, 0))


def annotated(space):
    bar(space)
    space.add_linear_dim((0, 0.5), (0, 0), (0.3, 0)).render()
    space.add_leader([(0, 0), (1, 1)])
    space.add_mtext("ridge")
    space.add_point((2, 2))


def partly_hidden(space):
    bar(space)
    space.doc.layers.add("Frozen").freeze()
    space.doc.layers.add("OFF").off()
    space.doc.blocks.new("DOT").add_circle((1, 1), 0.1, dxfattribs={"layer": "SI"})
    space.add_blockref("DOT", (0, 0), dxfattribs={"layer": "FROZEN"})
    space.add_circle((2, 2), 0.1, dxfattribs={"layer": "OFF"})
    space.add_circle((3, 3), 0.1, dxfattribs={"invisible": 1})


def wide(points, width, close=False):
    return lambda space: space.add_lwpolyline(points, format="xyb", close=close, dxfattribs={"const_width": width})


RING = disc(300).difference(disc(150))
DRAWINGS = {
    "hatched ring": (hatched_ring, RING),
    "ring of two circles": (lambda space: [space.add_circle((0, 0), radius) for radius in (0.15, 0.3, 0.3)], RING),
    "islands": (hatched_islands(0), disc(300).difference(disc(200)).union(disc(100))),
    "outer islands": (hatched_islands(1), disc(300).difference(disc(200))),
    "ignored islands": (hatched_islands(2), disc(300)),
    "hatch of edges": (hatch_of_edges, shapely.affinity.scale(disc(200), 1, 0.5) & shapely.box(-300, 0, 300, 300)),
    "lines and arcs": (lines_and_arcs, shapely.LineString([(0, 0), (400, 0)]).buffer(100, 512)),
    "two cells of lines": (two_cells_of_lines, BAR_AREA),
    "rational spline": (nurbs_circle, disc(500)),
    "large bulges": (wide([(-5, 0, -1), (5, 0, -1)], 0, close=True), disc(5000)),
    "mpolygon": (mpolygon, BAR_AREA),
    "trace": (lambda space: space.add_trace([BAR[0], BAR[1], BAR[3], BAR[2]]), BAR_AREA),
    "face": (lambda space: space.add_3dface(BAR), BAR_AREA),
    "polyline in space": (lambda space: space.add_polyline3d(BAR, close=True), BAR_AREA),
    "seen from behind": (lambda space: space.add_circle((1, 0), 0.1, {"extrusion": (0, 0, -1)}), disc(100, -1000)),
    "donut": (wide([(-0.05, 0, 1), (0.05, 0, 1)], 0.1, close=True), disc(100)),
    "wide circle": (wide([(-0.225, 0, 1), (0.225, 0, 1)], 0.15, close=True), RING),
    "wide arc": (wide([(0.225, 0, 1), (-0.225, 0, 0)], 0.15), RING & shapely.box(-400, 0, 400, 400)),
    "wide frame": (wide(BAR, 0.02, close=True), shapely.box(-10, -10, 310, 110) - shapely.box(10, 10, 290, 90)),
    "taper": (
        lambda space: space.add_lwpolyline([(0, 0, 0.2, 0), (0.3, 0)]),
        shapely.Polygon([(0, -100), (300, 0), (0, 100)]),
    ),
    "stretched block": (stretched_block, shapely.affinity.scale(disc(100, 500), 2, 1)),
    "array of blocks": (array_of_blocks, BAR_AREA | shapely.box(0, 500, 300, 600)),
    "annotated": (annotated, BAR_AREA),
    "partly hidden": (partly_hidden, BAR_AREA),
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_what_a_dxf_file_shows(name):
    draw, truth = DRAWINGS[name]
    assert_same(drawn(draw), truth, slack=0.08)


def test_a_periodic_spline():
    corners = np.array([(0, 0), (0.4, 0), (0.5, 0.3), (0, 0.2)])
    controls = np.vstack([corners, corners[:3]])
    knots = np.arange(11.0)

    def draw(space):
        spline = space.add_spline()
        spline.control_points = np.pad(controls, ((0, 0), (0, 1)))
        spline.knots = knots

    assert_same(drawn(draw), shapely.Polygon(1000 * BSpline(knots, controls, 3)(np.linspace(3, 7, 2000))))


def test_a_blocks_layer_0_takes_the_layer_of_its_insert():
    def draw(space):
        bar(space.doc.blocks.new("BAR"))
        space.doc.blocks.new("OUTER").add_blockref("BAR", (0, 0))
        space.add_blockref("OUTER", (0, 0), dxfattribs={"layer": "SI"})
        space.add_blockref("BAR", (0, 1), dxfattribs={"layer": "AU"})
        space.add_line((0, 0), (5, 5), dxfattribs={"layer": "AXES"})

    assert_same(drawn(draw, layers=["si"]), BAR_AREA)


def clipped(space):
    bar(space.doc.blocks.new("BAR"))
    space.add_blockref("BAR", (0, 0)).new_extension_dict().add_dictionary("ACAD_FILTER")


def external(space):
    space.doc.add_xref_def("other.dxf", "OTHER")
    space.add_blockref("OTHER", (0, 0))


def grid_of_lines(space):
    for place in range(4):
        space.add_line((1 + place, 0), (1 + place, 3))
        space.add_line((1, place), (4, place))


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda space: space.add_line((1, 1), (2, 1)), r"line at \(1000, 1000\) nm is part of no closed outline"),
        (lambda space: space.add_blockref("GONE", (0, 0)), "block GONE"),
        (lambda space: space.add_polyface({"layer": "TOP"}).append_face(BAR), "layer TOP holds a polyface mesh"),
        (lambda space: space.add_helix(1, 1, 2), "HELIX"),
        (lambda space: space.add_mline([(0, 0), (1, 0)]), "MLINE"),
        (lambda space: space.add_circle((0, 0), 1, {"extrusion": (0, 1, 1)}), "tilted"),
        (lambda space: space.add_lwpolyline([(-1, -1), (1, -1), (0, 2)], close=True), "may be a hole or not"),
        (grid_of_lines, "whether that area is filled"),
        (clipped, "clipped"),
        (external, "another file"),
    ],
)
def test_what_cannot_be_read_is_named(draw, cause):
    with pytest.raises(InputError, match=cause):
        drawn(lambda space: (bar(space), draw(space)))


def test_an_unknown_entity_a_bad_number_and_a_cut_file_are_refused():
    drawn(lambda space: (space.add_circle((0, 0), 0.125), bar(space)))
    text = Path("a.dxf").read_text()
    for damaged, cause in (
        (text.replace("\nCIRCLE\n", "\nBLOB\n"), "BLOB"),
        (text.replace("\n0.125\n", "\n0.1x25\n"), "damaged"),
        (text[: text.index("\nLWPOLYLINE\n") - 3], "damaged"),
    ):
        Path("b.dxf").write_text(damaged)
        with pytest.raises(InputError, match=cause):
            area_in("b.dxf")


def test_binary_dxf():
    document = ezdxf.new(units=13)
    hatched_ring(document.modelspace())
    document.saveas("a.dxf", fmt="bin")
    assert_same(area_in("a.dxf"), RING)


@pytest.mark.parametrize(("code", "microns"), [(14, 1e5), (6, 1e6), (2, 304800), (12, 1e-3), (0, 1)])
def test_units(code, microns):
    assert_same(drawn(lambda space: space.add_lwpolyline(np.divide(BAR, microns), close=True), code), BAR_AREA)


@pytest.mark.parametrize(("code", "scale", "unit", "cause"), [(6, 1, "um", "metres"), (0, 1000, "nm", "no unit")])
def test_a_unit_that_the_sizes_speak_against_must_be_given(cli, code, scale, unit, cause):
    with pytest.raises(InputError, match=cause):
        drawn(lambda space: space.add_lwpolyline(np.multiply(BAR, scale), close=True), code)
    cli("import", "a.dxf", "--to", "a.yaml", "--unit", unit)
    [group] = yaml.safe_load(Path("a.yaml").read_text())["meta_atoms"]
    assert group["shape"] == {"kind": "ridge", "linewidth": 100, "thickness": 300}


def klayout_scene():
    """A frame, a bent path and a path that crosses itself, twice; and the area that KLayout takes them to fill."""
    db = klayout.db
    layout = db.Layout()
    top, cell = layout.create_cell("TOP"), layout.create_cell("CELL")
    shapes = cell.shapes(layout.layer(1, 0))
    shapes.insert(db.Region(db.Box(0, 0, 300, 300)) - db.Region(db.Box(100, 100, 200, 200)))
    for corners in ([(500, 0), (900, 0), (900, 400)], [(0, 600), (400, 600), (400, 900), (200, 900), (200, 450)]):
        shapes.insert(db.Path([db.Point(*corner) for corner in corners], 60))
    top.insert(db.CellInstArray(cell.cell_index(), db.Trans(db.Trans.M45), db.Vector(2000, 0), db.Vector(), 2, 1))
    polygons = [
        shapely.Polygon(
            [(point.x, point.y) for point in polygon.each_point_hull()],
            [[(point.x, point.y) for point in polygon.each_point_hole(hole)] for hole in range(polygon.holes())],
        )
        for polygon in db.Region(top.begin_shapes_rec(layout.layer(1, 0))).merged().each()
    ]
    return layout, shapely.union_all(polygons)


@pytest.mark.parametrize(("path", "mode"), [("a.gds", 0), *(("a.dxf", mode) for mode in range(5))])
def test_every_way_in_which_klayout_writes(path, mode):
    """Its polygons are POLYLINEs, LWPOLYLINEs, SOLIDs, HATCHes or LINEs."""
    layout, truth = klayout_scene()
    options = klayout.db.SaveLayoutOptions()
    options.set_format_from_filename(path)
    options.dxf_polygon_mode = mode
    layout.write(path, options)
    assert_same(area_in(path), truth)


def record(kind, data_type, data=b""):
    return struct.pack(">HBB", 4 + len(data), kind, data_type) + data


def gds_bytes(*shapes):
    """A file whose shapes lie two references deep."""
    library = gdstk.Library()
    inner = library.new_cell("INNER_um").add(gdstk.Polygon(BAR).set_gds_property(77, "1 um"), *shapes)
    middle = library.new_cell("MIDDLE").add(gdstk.Reference(inner, magnification=2))
    library.new_cell("TOP").add(gdstk.Reference(middle, magnification=0.5))
    library.write_gds("a.gds")
    return Path("a.gds").read_bytes()


def area_in_bytes(content):
    Path("b.gds").write_bytes(content)
    return area_in("b.gds")


def test_names_beyond_ascii_and_records_of_no_bearing():
    boundary = record(0x08, 0)
    content = gds_bytes().replace(b"um", b"\xb5m").replace(boundary, boundary + record(0x26, 1, b"\0\0"))
    assert_same(area_in_bytes(content), BAR_AREA)


def test_a_path_with_round_ends():
    path = gdstk.FlexPath([(0, 1), (0.4, 1)], 0.2, ends="round", simple_path=True)
    truth = shapely.LineString([(0, 1000), (400, 1000)]).buffer(100, 512)
    assert_same(area_in_bytes(gds_bytes(path)), BAR_AREA | truth, slack=0.1)


def test_gds_that_would_be_misread_is_refused():
    plain = gds_bytes()
    for content, cause in (
        (plain.replace(record(0x08, 0), record(0x56, 0)), "0x56 .a Raith circle"),
        (plain.replace(record(0x1A, 1, b"\0\0"), record(0x1A, 1, b"\0\4")), "absolute magnification"),
        (plain.replace(b"MIDDLE", b"TOP\0\0\0"), "two cells named TOP"),
        (gds_bytes(gdstk.FlexPath([(0, 1), (1, 1)], 0, simple_path=True, layer=5)), "layer 5/0 .* has no width"),
    ):
        with pytest.raises(InputError, match=cause):
            area_in_bytes(content)
