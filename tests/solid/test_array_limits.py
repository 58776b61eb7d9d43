"""The optimiser's limits and the lens library for finite arrays of etched atoms, with no solve."""

import numpy as np
import pytest
from pushing import ROOM, pushed
from random_pillars import CIRCLE, group, scene
from scenes import WORKERS

from metadesign.config.build import build_problem
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.silhouettes import Silhouettes
from metadesign.optimise.lenses import grid
from metadesign.optimise.lenses.cells import CellLight
from metadesign.optimise.lenses.zones import trimmed
from metadesign.optimise.limits.space import Space
from metadesign.solvers.choice import PILLARS, dipole_refusal
from metadesign.store.loading import load_setup

SQUARE = {"kind": "square", "width": 160}
RING = {"kind": "ring", "radius": 120, "linewidth": 70}
LEAN = 1 / np.tan(np.radians(80))
SHARP_FIN = {"kind": "rounded_rectangle", "width": 200, "height": 60}
SHELL = {"material": {"n": 1.8}, "thickness": 20}
GRID = {"pitch": 300, "size": [4, 4]}


def array(*groups, limits=None, **sections):
    focus = {"target": {"points": [[0, 0, 3000]]}, "cost": {"kind": "point_intensity"}}
    return load_setup(scene(*groups, constraints=limits or {}, **focus | sections))


def refusals(setup, layout):
    return [refusal.cause for refusal in PILLARS.refusals(layout, setup.wave(0), str)]


@pytest.mark.parametrize(
    ("groups", "pushes"),
    [
        ([group(SQUARE, free=["width"]), group(SQUARE, x=260)], {"width": 1}),
        ([group(SHARP_FIN, free=["y"]), group(SHARP_FIN, y=200)], {"y": 1}),
        ([group(SHARP_FIN, theta=10, free=["theta"]), group(SHARP_FIN, y=150)], {"theta": 1}),
        ([group(free=["radius"]), group(x=260)], {"radius": 1}),
        ([group(sidewall=100, free=["radius"]), group(x=340, sidewall=95)], {"radius": 1}),
        ([group(free=["sidewall"]), group(x=240)], {"sidewall": 1}),
        ([group(sidewall=80, free=["radius"]), group(x=260, z=100)], {"radius": 1}),
        ([group(thickness=50, free=["thickness"]), group(x=255, thickness=400, sidewall=100)], {"thickness": 1}),
        ([group(CIRCLE | {"radius": 20}, free=["radius"]), group(RING | {"radius": 160})], {"radius": 1}),
    ],
    ids=["squares", "fins", "a turn", "discs", "undercut", "a wall", "staggered", "an overhang", "in a ring"],
)
def test_only_the_real_gap_stops_an_atom(groups, pushes):
    setup = array(*groups, limits={"min_gap": 50})
    layout = pushed(setup, **pushes)
    assert 50 <= smallest_gap(layout) < 50 + ROOM and not refusals(setup, layout)


@pytest.mark.parametrize(
    ("groups", "bias"),
    [
        ([group(free=["radius"]), group(x=220)], 0),
        ([group(free=["radius"], coating=SHELL), group(x=260, coating=SHELL)], 0),
        ([group(SQUARE, free=["width"], coating=SHELL), group(SQUARE, x=240)], 0),
        ([group(SQUARE, theta=45, free=["width"]), group(SQUARE, x=240)], 8),
        ([group(SQUARE, theta=45, free=["sidewall"]), group(x=260, sidewall=80)], 0),
        ([group(free=["radius"]), group(x=220, z=250)], 0),
    ],
    ids=["discs", "shells", "a square's shell", "a biased corner", "an undercut over a taper", "the next level"],
)
def test_silhouettes_keep_the_solvers_clearance(groups, bias):
    setup = array(*groups, limits={"min_gap": 2}, bias=bias)
    layout = with_bias(pushed(setup, radius=1, width=1, sidewall=1), bias)
    wave = setup.wave(0)
    silhouettes = Silhouettes(layout, np.array([makeup.cover for makeup in wave.all_makeups]), wave.ends(layout))
    (gap,) = silhouettes.gaps(np.array([[0], [1]]))
    assert 0 <= gap - PILLARS.clearance * silhouettes.radii.sum() < ROOM


def test_a_start_with_less_clearance_keeps_its_own():
    setup = array(group(free=["radius"]), group(x=165), limits={"min_gap": 2})
    assert smallest_gap(pushed(setup, radius=1)) == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize("other", [{"z": 250}, {"z": 400}, {"z": 400, "x": 180}], ids=["stack", "doublet", "staggered"])
def test_atoms_at_other_heights_do_not_stop_a_radius(other):
    setup = array(group(free=["radius"], bounds={"radius": [50, 140]}), group(**other))
    assert pushed(setup, radius=1).radii[0] == pytest.approx(140, abs=0.01)


@pytest.mark.parametrize(
    ("groups", "position", "radius"),
    [
        ([group(free=["radius"])], [180, 0, 100], 150),
        ([group(free=["radius"])], [0, 0, -25], 125),
        ([group(SQUARE, free=["width"])], [180, 0, 100], 150),
        ([group(z=250, free=["radius"]), group()], [180, 0, 100], 150),
        ([group(free=["radius"]), group(z=500)], [0, 0, 280], 150),
    ],
    ids=["beside", "under", "a square", "beside a stack", "within a doublet"],
)
def test_an_atom_grows_until_a_dipole_needs_the_room(groups, position, radius):
    setup = array(*groups, light={"kind": "dipole", "position": position})
    layout = pushed(setup, radius=1, width=1)
    assert radius - ROOM < layout.radii[0] <= radius and dipole_refusal(layout, setup.wave(0)) is None


@pytest.fixture
def library(monkeypatch):
    """A setup's library, with the cells' first radius in place of their solved phase."""

    def amplitudes(self, cells, tolerance, workers):
        return np.exp(0.05j * np.array([cell.radii[0] for cell in cells]))

    monkeypatch.setattr(CellLight, "amplitudes", amplitudes)
    return lambda setup: grid.grid_library(build_problem(setup), setup.limits(), WORKERS)


WIDE = {"radius": [10, 300]}


@pytest.mark.parametrize(
    ("atoms", "least", "most"),
    [
        (group(SQUARE, free=["width"], bounds={"width": [10, 400]}), 40, 260),
        (group(SQUARE, theta=[0, 30] * 8, free=["width"], bounds={"width": [10, 400]}), 40, 260 / 2**0.5),
        (group(sidewall=80, free=["radius"], bounds=WIDE), 20 + 250 * LEAN, 130),
        (group(sidewall=100, free=["radius"], bounds=WIDE), 20, 130 - 250 * LEAN),
        (group(coating=SHELL, free=["radius"], bounds=WIDE), 20, 150 / 1.06 - 20),
        (group(RING | {"linewidth": 45}, free=["radius"], bounds=WIDE), 65, 130),
    ],
    ids=["square", "turned squares", "tapered", "undercut", "shell", "ring"],
)
def test_a_librarys_sizes_follow_the_real_gaps_and_features(library, atoms, least, most):
    (table,) = library(array(atoms | {"grid": GRID}, limits={"min_gap": 40, "min_feature": 40})).tables
    assert table.values[[0, -1], 0] == pytest.approx([least, most], abs=0.3)


def test_fins_shrink_until_they_can_turn(library):
    fins = group(SHARP_FIN | {"width": 255, "height": 120}, grid=GRID, free=["theta", "width", "height"])
    (table,) = library(array(fins, limits={"min_gap": 40}, light={"polarization": "left"})).tables
    assert np.hypot(*table.values[:, 1:].T) == pytest.approx(260, abs=0.3)


def test_a_stack_is_one_cell_and_grows_as_one(library):
    lower = group(grid=GRID, free=["radius"])
    upper = group(CIRCLE | {"radius": 60}, z=250, grid=GRID, free=["radius"])
    setup = array(lower, upper, limits={"min_gap": 40})
    problem = build_problem(setup)
    drawn = library(setup)
    design = trimmed(drawn.design(0.3, np.random.default_rng(0)), drawn.tables, setup.layout.centers, 0.88)
    radii = setup.layout.moved(design).radii.reshape(2, -1)
    assert grid.is_grid_lens(problem) and len(drawn.tables) == 1
    assert np.ptp(radii[0]) > 5 and radii[1] == pytest.approx(0.75 * radii[0])
    assert Space(problem, setup.limits()).repaired(design, 0.2) is not None


def test_staggered_layers_get_no_library():
    setup = array(group(grid=GRID, free=["radius"]), group(z=500, x=150, grid=GRID))
    assert not grid.is_grid_lens(build_problem(setup))
