"""Exported masks as KLayout measures them: their limits, and the places of their periods."""

from pathlib import Path

import klayout.db
import numpy as np
import pytest
import shapely
from scenes import on_glass, ridge

from metadesign.errors import InputError
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import to_xy
from metadesign.report import views
from metadesign.report.export import export_view
from metadesign.store.loading import load_setup

LIMITS = {"min_gap": 60, "min_feature": 100}


def pillars(shape, **group):
    atoms = {"shape": shape, "thickness": 300, "material": {"n": 2}} | group
    return {"dimensions": 3, "incident": {"wavelength": 600}, "meta_atoms": [atoms], "constraints": LIMITS}


def circles(radius, **group):
    return pillars({"kind": "circle", "radius": radius}, **group)


def chain_of_circles(radii, seed):
    """Each is exactly min_gap from the one before it, in a random direction."""
    turns = np.exp(1j * np.random.default_rng(seed).uniform(0, 1.5, len(radii) - 1))
    centres = np.cumsum([0.03 + 0.04j, *((np.add(radii[1:], radii[:-1]) + 60) * turns)])
    return circles(radii, count=len(radii), x=centres.real.tolist(), y=centres.imag.tolist())


def read(path="m.gds"):
    layout = klayout.db.Layout()
    layout.read(path)
    return layout


def failures(space_metric=klayout.db.Region.Euclidian, ignore_angle=90):
    """Of the space check and the width check. In the Euclidean metric, any circle is only 0.71 diameters wide.

    Edges that make `ignore_angle` or more are not compared; rounding takes a turned right angle a little under 90°.
    """
    layout = read()
    region = klayout.db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0)))
    spaces = region.space_check(600, False, space_metric, ignore_angle)
    widths = region.width_check(1000, False, klayout.db.Region.Projection, ignore_angle)
    return spaces.count(), widths.count()


TIGHT = {
    "hexagonal at the gap": circles(90, grid={"kind": "hexagonal", "pitch": 240, "size": [5, 5]}),
    "square at both limits": circles(50, grid={"pitch": 160, "size": [4, 4]}, x=0.03, y=0.05),
    "narrow between wide": chain_of_circles([50, 83.27] * 12, 1),
    "pairs of narrow": chain_of_circles([50, 50, 70.11] * 8, 2),
    "turned ellipses": pillars(
        {"kind": "ellipse", "width": 200, "height": 100}, count=12, pitch=400.03, theta=[0, 1, 2, *range(10, 100, 10)]
    ),
    "turned bars": pillars(
        {"kind": "rounded_rectangle", "width": 300, "height": 100, "radius": 20}, count=9, pitch=500, theta=[*range(9)]
    ),
    "hexagonal cell": circles(95.015) | {"period": {"hexagonal": 250.03}},
}


@pytest.mark.parametrize("name", TIGHT)
def test_atoms_that_just_keep_the_limits_pass_klayouts_checks(name):
    setup = load_setup(TIGHT[name])
    view = views.section(setup.layout, setup.config)
    export_view(view.repeated(setup.config.repeat, 6) if setup.config.repeat else view, Path("m.gds"))
    assert failures() == (0, 0)
    for atom, (_, vertices) in enumerate(view.polygons):
        truth = shapely.LinearRing(to_xy(setup.layout.outline(atom, 1e-3)))
        assert truth.hausdorff_distance(shapely.LinearRing(vertices)) < (1.0 if name == "pairs of narrow" else 0.6)
    again = load_setup(TIGHT[name], design=Path("m.gds")).layout
    assert again.variables == pytest.approx(setup.layout.variables)


@pytest.mark.parametrize(("arm", "radius"), [(100, 0), (100, 15), (150, 15)])
def test_an_atoms_own_slot_keeps_the_gap_at_any_turn(arm, radius):
    right = arm + 60
    corners = [
        (0, 0),
        (right + arm, 0),
        (right + arm, 400),
        (right, 400),
        (right, 200),
        (arm, 200),
        (arm, 400),
        (0, 400),
    ]
    atoms = {"shape": {"kind": "polygon", "vertices": corners, "radius": radius}, "material": {"n": 2}}
    atoms |= {"count": 12, "pitch": 800.03, "theta": np.linspace(0, 83, 12).tolist()}
    setup = load_setup(on_glass(atoms, substrate=None, constraints=LIMITS))
    export_view(views.section(setup.layout, setup.config), Path("m.gds"))
    assert failures(klayout.db.Region.Projection, ignore_angle=60) == (0, 0)


def test_narrow_ridges_keep_their_gap_across_a_period_that_is_off_the_grid():
    groups = ridge(100, count=3, y=[-200.02, 0.01, 240.01])
    setup = load_setup(on_glass(groups, period=600.03, constraints=LIMITS))
    export_view(views.mask(setup.layout, setup.config, 5000).repeated(600.03, 40), Path("m.gds"))
    assert failures() == (0, 0)


def test_limits_that_no_polygons_can_keep_are_refused():
    setup = load_setup(circles(50, grid={"kind": "hexagonal", "pitch": 160, "size": [12, 12]}))
    with pytest.raises(InputError, match="nothing to spare"):
        views.section(setup.layout, setup.config)


def places_of_copies():
    layout = read()
    shapes = layout.top_cell().begin_shapes_rec(layout.layer(1, 0))
    return np.array([(own.trans().disp.x, own.trans().disp.y) for own in shapes.each()]) / 10


def one_square():
    return views.View([(views.FileLayer("A", 1), np.array([[0.0, 0], [50, 0], [50, 50], [0, 50]]))])


@pytest.mark.parametrize("period", [632.84, 400 * np.sqrt(2), 500.00001])
def test_an_array_does_not_gather_the_rounding_of_its_step(period):
    export_view(one_square().repeated(period, 20001), Path("m.gds"))
    errors = np.sort(places_of_copies()[:, 1]) - period * np.arange(-10000, 10001)
    assert np.abs(errors).max() < 0.056


def test_nor_does_a_hexagonal_array():
    lattice = Lattice.hexagonal(333.33)
    export_view(one_square().repeated(lattice, 60), Path("m.gds"))
    places = places_of_copies() @ [1, 1j]
    errors = places - lattice.nearest(places)
    assert len(np.unique(places)) == 2 * 60**2 and np.abs(to_xy(errors)).max() < 0.056
