"""The optimiser's limits on cells whose atoms have their own heights and leaning walls."""

import numpy as np
import pytest
from pushing import ROOM, pushed
from random_pillars import CIRCLE, GLASS, group, scene

from metadesign.config.checks.start import check_optimisable
from metadesign.config.thickening import thickened
from metadesign.errors import InputError
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.widths import narrowest_widths
from metadesign.store.loading import load_setup

SQUARE = {"kind": "square", "width": 160}
CROSS = {"kind": "cross", "width": 240, "height": 240, "linewidth": 120}
RING = {"kind": "ring", "radius": 120, "linewidth": 70}
FISHNET = CROSS | {"width": 400, "height": 400}
PENTAGON = {"kind": "polygon", "vertices": to_xy(100 * 1j ** (0.8 * np.arange(5))).tolist()}
FILM = GLASS | {"films": [{"material": {"n": 2}, "thickness": 300}]}
SLICED = [{"material": {"n": 2}, "thickness": 90}, {"material": {"n": 3}}]
LEAN = 1 / np.tan(np.radians(80))


def cell(*groups, limits=None, **sections):
    sections = {"period": [400, 400], "cost": {"maximize": "T(0, 0)"}, "constraints": limits or {}} | sections
    return load_setup(scene(*groups, **sections))


@pytest.mark.parametrize(
    ("groups", "gap", "feature"),
    [
        ([group(sidewall=80)], 240, 160 - 500 * LEAN),
        ([group(sidewall=100)], 240 - 500 * LEAN, 160),
        ([group(SQUARE), group(SQUARE, z=250, x=100)], 240, 160),
        ([group(SQUARE, sidewall=80), group(SQUARE, z=100, x=190)], 30 + 100 * LEAN, 160 - 500 * LEAN),
        ([group(RING, sidewall=100, thickness=100)], 100 - 200 * LEAN, 70),
        ([group(CROSS, sidewall=80)], 160, 120 - 500 * LEAN),
    ],
    ids=["tapered", "undercut", "stacked", "staggered", "ring", "cross"],
)
def test_gaps_and_widths_are_those_at_the_height_where_they_are_least(groups, gap, feature):
    setup = cell(*groups)
    assert smallest_gap(setup.layout, setup.config.repeat) == pytest.approx(gap, abs=1e-3)
    assert narrowest_widths(setup.layout).min() == pytest.approx(feature, abs=1e-3)


def test_the_top_of_a_regular_polygon_is_its_base_at_a_smaller_scale():
    upright, tapered = (narrowest_widths(cell(group(PENTAGON, sidewall=angle)).layout) for angle in (90, 80))
    assert tapered / upright == pytest.approx(1 - 250 * LEAN / (100 * np.cos(np.pi / 5)))


@pytest.mark.parametrize(
    ("atoms", "pushes"),
    [
        (group(free=["sidewall"]), {"sidewall": -1}),
        (group(sidewall=85, free=["radius"]), {"radius": -1}),
        (group(SQUARE, sidewall=82, free=["thickness"]), {"thickness": 1}),
        (group(CROSS, free=["linewidth", "sidewall"]), {"linewidth": -1, "sidewall": -100}),
        (group(PENTAGON, free=["sidewall"]), {"sidewall": -1}),
    ],
    ids=["sidewall", "radius", "thickness", "cross", "pentagon"],
)
def test_a_top_narrows_to_the_least_feature(atoms, pushes):
    layout = pushed(cell(atoms, limits={"min_feature": 60}), **pushes)
    assert 60 <= narrowest_widths(layout).min() < 60 + ROOM


@pytest.mark.parametrize("shape", [CIRCLE, CROSS])
def test_with_no_limit_the_walls_still_do_not_meet(shape):
    layout = pushed(cell(group(shape, sidewall=80, free=["thickness"])), thickness=1)
    assert 0 < narrowest_widths(layout).min() < 3


@pytest.mark.parametrize(
    ("groups", "pushes"),
    [
        ([group(SQUARE | {"width": 280}, free=["sidewall"])], {"sidewall": 1}),
        ([group(RING | {"linewidth": 60}, free=["sidewall"])], {"sidewall": 1}),
        ([group(thickness=50, free=["thickness"]), group(x=260, thickness=400, sidewall=100)], {"thickness": 1}),
        ([group(free=["radius"]), group(SQUARE, z=250)], {"radius": 1}),
    ],
    ids=["undercut", "hole of a ring", "under an overhang", "under another layer"],
)
def test_a_gap_narrows_to_its_limit(groups, pushes):
    setup = cell(*groups, limits={"min_gap": 60}, period=[400 + 200 * (len(groups) - 1), 400])
    assert 60 <= smallest_gap(pushed(setup, **pushes), setup.config.repeat) < 60 + ROOM


def test_an_atom_in_another_keeps_the_gap_from_its_leaning_wall():
    void = group(CIRCLE | {"radius": 30}, material={"n": 1})
    setup = cell(group(CIRCLE | {"radius": 120}, free=["sidewall"]), void, limits={"min_gap": 40})
    wall = 120 - 30 - 250 / np.tan(pushed(setup, sidewall=-1).sidewalls[0])
    assert 40 <= wall < 40 + ROOM


@pytest.mark.parametrize(
    ("groups", "sections", "push", "limit"),
    [
        ([group(z=0, thickness=100, free=["thickness"])], {"substrate": FILM}, 1, 300),
        ([group(z=200, thickness=100, free=["thickness"])], {"substrate": FILM}, 1, 300),
        ([group(z=0, thickness=100)], {"substrate": FILM, "free": {"meta_atoms.0.thickness": [50, 500]}}, 1, 300),
        ([group(thickness=100, free=["thickness"]), group(z=200)], {}, 1, 200),
        ([group(material=SLICED, free=["thickness"])], {}, -1, 90),
    ],
    ids=["a face above", "a face below", "at the top level", "an atom above", "slices"],
)
def test_a_thickness_stops_short(groups, sections, push, limit):
    bases, tops = pushed(cell(*groups, **sections), thickness=push).heights
    assert 0 < push * (limit - (tops - bases)[0]) < 3


def test_a_sidewall_with_no_bounds_stays_near_its_start():
    layout = pushed(cell(group(thickness=50, free=["sidewall"])), sidewall=-1)
    assert np.degrees(layout.sidewalls) == pytest.approx(70)


def test_a_fishnet_widens_and_grows_while_it_stays_joined():
    setup = cell(group(FISHNET, free=["linewidth", "thickness"], bounds={"linewidth": [50, 200]}))
    layout = pushed(setup, linewidth=1, thickness=1)
    assert narrowest_widths(layout) == pytest.approx(200) and layout.heights[1] > 300


def test_pyramids_that_touch_at_their_bases_may_lean():
    setup = cell(group(SQUARE | {"width": 400}, sidewall=85, free=["sidewall"]), limits={"min_gap": 60})
    assert np.degrees(pushed(setup, sidewall=-1).sidewalls) == pytest.approx(65)


def test_a_disc_that_touches_its_copies_may_grow_taller():
    assert pushed(cell(group(CIRCLE | {"radius": 200}, free=["thickness"])), thickness=1).heights[1] > 300


@pytest.mark.parametrize(
    ("groups", "sections", "cause"),
    [
        ([group(free=["thickness"]), group(z=250)], {}, "grow into the group that stands on it"),
        ([group(z=0, thickness=300, free=["thickness"])], {"substrate": FILM}, "through a face"),
        ([group(free=["thickness"])], {"free": {"meta_atoms.0.thickness": [50, 500]}}, "remove one of the two"),
        ([group(free=["sidewall"], bounds={"sidewall": [0, 90]})], {}, "within 2° to 178°"),
        ([group(FISHNET, free=["width"])], {}, "share a wall, which a free width would move"),
        ([group(FISHNET, free=["theta"])], {}, "share a wall, which a free theta would move"),
        ([group(FISHNET, free=["sidewall"])], {}, "share a wall, which a free sidewall would move"),
        ([group(CIRCLE | {"radius": 200}, free=["radius"])], {}, "share a wall, which a free radius would move"),
        ([group(sidewall=80, free=["radius"])], {"limits": {"min_feature": 100}}, "71.8365 nm at the top"),
        ([group(sidewall=100, free=["radius"])], {"limits": {"min_gap": 200}}, "151.837 nm apart at z = 250 nm"),
        ([group(x=-100, free=["radius"]), group(x=100, thickness=90)], {"symmetry": "quadrants"}, "no mirror image"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_start_is_refused_with_its_cause(groups, sections, cause):
    with pytest.raises(InputError, match=cause):
        check_optimisable(cell(*groups, **sections))


def test_an_error_of_thickness_lifts_what_stands_on_an_atom():
    hole = group(z=200, thickness=100, x=200)
    through = group(z=0, thickness=300, y=200)
    setup = cell(group(), group(z=550, thickness=50), hole, through, substrate=FILM)
    assert thickened(setup, 10).extents[:, :2].tolist() == [[300, 560], [560, 620], [190, 300], [0, 300]]
