"""Squares, crosses and rings: their variables, their bias, and the limits that see a ring's hole."""

from pathlib import Path

import klayout.db
import numpy as np
import pytest
import shapely
from scenes import on_glass, run_of

from metadesign.config.designs import build_layout
from metadesign.config.document import Document
from metadesign.config.parsing import parse_config
from metadesign.errors import InputError
from metadesign.geometry import gaps
from metadesign.geometry.contacts import find_contacts
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.makeup import Makeup
from metadesign.geometry.matching import matched
from metadesign.geometry.outlines import Contact, Outlines
from metadesign.geometry.pieces import stretch, to_xy
from metadesign.geometry.sizes import real_sizes
from metadesign.geometry.widths import narrowest_slots, narrowest_widths
from metadesign.report import views
from metadesign.report.export import export_view
from metadesign.store.loading import load_setup

SQUARE = {"kind": "square", "width": 200}
CROSS = {"kind": "cross", "width": 300, "height": 240, "linewidth": 80}
RING = {"kind": "ring", "radius": 150, "linewidth": 50}
DISC = {"kind": "circle", "radius": 40}
SHAPES = {
    "square": SQUARE,
    "rounded square": SQUARE | {"radius": 30},
    "cross": CROSS,
    "rounded cross": CROSS | {"radius": 20},
    "ring": RING,
}
POSE = {"theta": 25, "scale_x": 1.1, "scale_y": 0.9, "x": 30}


def pillar(shape, **keys):
    sizes = [name for name in shape if name != "kind" and (name != "radius" or shape["kind"] in ("ring", "circle"))]
    return {"shape": shape, "thickness": 200, "material": {"n": 2}, "free": sizes} | keys


def scene(*groups, **sections):
    return {"dimensions": 3, "incident": {"wavelength": 600}, "meta_atoms": list(groups)} | sections


def drawn(*groups, **sections):
    """The layout and the config, whether or not a solver takes them."""
    document = Document.of(scene(*groups, **sections))
    config = parse_config(document)
    return build_layout(document, config), config


def walls(layout):
    """Points on all walls of the first atom, and the normals there that point out of its material."""
    t = np.array([0.01, 0.3, 0.6, 0.99])
    traced = [
        piece.trace(t)[:2] * [[1], [-1 if number else 1]]
        for number, contour in enumerate(layout.shape(0).contours)
        for piece in contour.pieces
    ]
    points, tangents = layout.turns[0] * stretch(np.hstack(traced), *layout.parameters[0, 1:3])
    return layout.centers[0] + points, -1j * tangents / np.abs(tangents)


@pytest.mark.parametrize("bias", [0, 6, -6])
@pytest.mark.parametrize("name", SHAPES)
def test_velocities_are_the_differences_of_the_outline(name, bias):
    layout = with_bias(drawn(pillar(SHAPES[name], **POSE))[0], bias)
    points, normals = walls(layout)
    velocities = layout.velocities(np.zeros(len(points), int), points - layout.centers[0], normals)
    # The gap to an atom that lies inside this one is measured along the opposite normals.
    inwards = layout.velocities(np.zeros(len(points), int), points - layout.centers[0], -normals)
    assert bias or inwards == pytest.approx(-velocities)
    for column, nudge in enumerate(1e-3 * np.eye(len(layout.columns)) / layout.motions):
        ahead, behind = (walls(layout.moved(layout.variables + side * nudge))[0] for side in (1, -1))
        moves = ((ahead - behind) / normals).real / 2
        # The sides that a bias lengthens at a sharp corner are judged too.
        assert velocities @ nudge == pytest.approx(moves, abs=1e-9), layout.columns[column]


@pytest.mark.parametrize(
    ("shape", "area"),
    [(SQUARE, 210**2), (CROSS, 90 * (310 + 250 - 90)), (RING, np.pi * (155**2 - 95**2))],
)
def test_a_bias_moves_every_wall(shape, area):
    layout = with_bias(drawn(pillar(shape, count=3, pitch=400))[0], 5)
    assert [gaps.fine_polygon(layout, atom, 1e-4).area for atom in range(3)] == pytest.approx([area] * 3, rel=1e-5)


@pytest.mark.parametrize(("bias", "cause"), [(100, "closes a ring's hole"), (-25, "etches through")])
def test_a_bias_cannot_undo_a_ring(bias, cause):
    with pytest.raises(ValueError, match=cause):
        with_bias(drawn(pillar(RING))[0], bias)


def test_widths_and_sizes_of_listed_atoms():
    rings = pillar(RING | {"linewidth": [50, 120]}, count=2, pitch=400, scale_x=[1, 0.5])
    layout, _ = drawn(rings, pillar(CROSS | {"linewidth": [80, 60]}, count=2, pitch=400, x=400))
    assert narrowest_widths(layout) == pytest.approx([50, 60, 80, 60], rel=1e-9)
    assert narrowest_slots(layout) == pytest.approx([200, 30, np.inf, np.inf], rel=1e-9)
    assert real_sizes(layout)["linewidth_nm"].tolist() == [50, 60, 80, 60]
    assert real_sizes(layout)["height_nm"].tolist() == [300, 300, 240, 240]


@pytest.mark.parametrize(
    ("shape", "margins"),
    [
        (RING, [50 - 30, 50 - 30, 200 - 70, 200 - 70]),
        (CROSS, [80 - 30, 80 - 30, 110, 80, 80]),
        (SQUARE, [170, 170, 200]),
    ],
)
def test_margins(shape, margins):
    layout, _ = drawn(pillar(shape))
    assert layout.own_margins(layout.variables[0], 0, 30, 70).tolist() == margins


@pytest.mark.parametrize(
    ("radius", "x", "contact", "gap"),
    [(40, 0, None, 60), (40, 35, None, 25), (40, 70, Contact.CLASHING, 0), (20, 125, Contact.NESTED, 0)],
)
def test_an_atom_may_stand_in_a_hole(radius, x, contact, gap):
    layout, _ = drawn(pillar(RING), pillar(DISC | {"radius": radius}, x=x))
    contacts = [how for _, _, how in Outlines(layout, [Makeup(4)] * 2).contacts()]
    assert contacts == ([contact] if contact else [])
    assert gaps.smallest_gap(layout) == pytest.approx(gap, abs=1e-5)
    assert gaps.atoms_holding(layout, np.array([-80, -120])).tolist() == [[1], [0]]
    assert gaps.distance_to_outlines(layout, -90) == pytest.approx(10, abs=1e-3)


def test_the_gap_to_a_holes_wall_has_its_gradient():
    layout, _ = drawn(pillar(RING), pillar(DISC, x=35))
    contacts = find_contacts(layout, np.zeros((0, 2), complex), np.array([[0], [1]]), 50)
    closest = np.argmin(contacts.distances)
    bodies = contacts.bodies[:, closest]
    slopes = -layout.velocities(bodies, contacts.offsets[:, closest], contacts.normals[:, closest])[np.argsort(bodies)]
    assert contacts.distances[closest] == pytest.approx(25, abs=0.01)
    assert layout.columns[3:] == ("x", "y", "radius", "linewidth")
    assert slopes[:, 3:] == pytest.approx(np.array([[1, 0, 1, -1], [-1, 0, -1, 0]]), abs=0.02)


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [
        (SQUARE, {"width": 260}),
        (CROSS, {"width": 250, "height": 330, "linewidth": 55}),
        (RING, {"radius": 120, "linewidth": 75}),
    ],
)
def test_the_variables_are_fitted_to_an_outline(shape, sizes):
    start, _ = drawn(pillar(shape))
    target = gaps.fine_polygon(drawn(pillar(shape | sizes))[0], 0, 1e-3)
    free = np.isin(start.columns, list(sizes))[None]
    fitted, _ = matched(start, np.array([target]), free, free, 0.15)
    assert fitted.variables[free] == pytest.approx(list(sizes.values()), abs=0.01)


@pytest.mark.parametrize(
    "groups",
    [
        [pillar(RING | {"linewidth": 100, "radius": 200.03}, count=3, pitch=460.06)],
        [pillar(RING | {"linewidth": 100, "radius": 130}, x=0.03)],
        [pillar(RING | {"linewidth": 140, "radius": 170}, theta=10)],
        [pillar(RING | {"linewidth": 100, "radius": 240}), pillar(DISC | {"radius": 80})],
        [pillar(CROSS | {"linewidth": 100}, count=4, pitch=500.03, theta=[0, 10, 30, 45])],
    ],
    ids=["tight rings", "tight wall and hole", "tight hole", "tight in a hole", "crosses"],
)
def test_the_mask_keeps_the_limits_and_the_holes(groups):
    layout, config = drawn(*groups, constraints={"min_gap": 60, "min_feature": 100})
    export_view(views.section(layout, config), Path("m.gds"))
    mask = klayout.db.Layout()
    mask.read("m.gds")
    region = klayout.db.Region()
    for layer in mask.layer_indexes():
        region.insert(mask.top_cell().begin_shapes_rec(layer))
    assert region.space_check(600, False, klayout.db.Region.Projection, 60).count() == 0
    assert region.width_check(1000, False, klayout.db.Region.Projection, 60).count() == 0
    truth = gaps.polygons(layout, np.arange(len(layout)))
    mean_offset = abs(region.area() / 100 - shapely.area(truth).sum()) / shapely.length(truth).sum()
    assert mean_offset < 1  # nm, as the manual says
    assert region.holes().count() == shapely.get_num_interior_rings(truth).sum()


def test_a_cross_and_a_square_are_their_polygons_in_two_dimensions():
    def field(*shapes):
        groups = [{"shape": shape, "material": {"n": 2}, "y": 400 * number} for number, shape in enumerate(shapes)]
        return run_of(on_glass(*groups, substrate=None, probes=[(700, 90)]))["fields/probes/E"]

    vertices = [to_xy(drawn(pillar(shape))[0].polygon(0)).tolist() for shape in (CROSS, SQUARE)]
    as_polygons = field(*({"kind": "polygon", "vertices": own, "radius": 20} for own in vertices))
    assert field(CROSS | {"radius": 20}, SQUARE | {"radius": 20}) == pytest.approx(as_polygons, abs=2e-4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (scene(pillar(RING | {"linewidth": 150})), "below its outer radius"),
        (scene(pillar(RING | {"linewidth": [50, 160]}, count=2, pitch=400)), "here 160 nm"),
        (scene(pillar(CROSS | {"linewidth": 240})), "no arms"),
        (scene(pillar(CROSS | {"radius": 41})), "at most 40"),
        (scene(pillar(SQUARE, free=["height"])), "a square has no variable height"),
        (on_glass({"shape": RING, "material": {"n": 2}}, substrate=None), "one circle inside another"),
    ],
)
def test_refusals(content, cause):
    with pytest.raises(InputError, match=cause):
        load_setup(content)
