"""The variables that would move a wall which two atoms share, and so part them or make them overlap."""

from collections.abc import Iterable

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.forms import dimension_of
from metadesign.geometry.gaps import polygons, touching_distance
from metadesign.geometry.layout import THETA, Layout
from metadesign.geometry.outlines import Contact
from metadesign.geometry.pieces import from_xy
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.shapes import Shape
from metadesign.geometry.storeys import Storey, leans, storeys

_SHORTEST_WALL = 100 * TOUCHING  # a shorter piece of outline beside another atom is the end of a wall that runs into it
_NEAR_ENDS = np.array([[0.01], [0.99]])  # of a shared wall, where a turn moves it most
_STILL = 1e-6  # of the most that a variable moves any wall


def parting_variables(layout: Layout, scene: Layout, contacts: Iterable[tuple[int, int, Contact]]) -> Array:
    """Marks them; shape (atoms, columns). The contacts are those of the `scene`, which holds the atoms' copies too."""
    parting = np.zeros(layout.variables.shape, bool)
    for first, second, contact in contacts:
        if contact != Contact.TOUCHING:
            continue
        pair = [first % len(layout), second % len(layout)]
        if layout.shape(pair[0]).pixels:  # its outline is the cell's edge, which is no wall
            continue
        if layout.extents is None:
            parting[pair] |= _of_ridges(layout, pair)
            continue
        for storey in storeys(scene.subset(np.array([first, second]))):
            parting[pair] |= _of_outlines(layout, pair, storey)
        parting[pair] |= _of_heights(layout, pair)
    parting[:, layout.scene_columns] = False
    return parting


def _has_upright_walls(shape: Shape) -> bool:
    return shape.has_base and not (shape.ridge and shape.ridge.insets.any())


def _of_ridges(layout: Layout, pair: list[int]) -> Array:
    """In two dimensions; shape (columns,)."""
    harmless = []
    if all(_has_upright_walls(layout.shape(atom)) for atom in pair):  # such a wall may grow where it stands
        harmless += ["scale_x", "thickness", "outline"]
    if pair[0] == pair[1]:  # an atom's copies move with it
        harmless += ["y"]
    return ~np.isin(list(map(dimension_of, layout.columns)), harmless)


def _of_outlines(layout: Layout, pair: list[int], storey: Storey) -> Array | bool:
    """Those that move the wall across itself, in a storey of the two atoms alone; shape (2, columns).

    So a line that is joined to its own copies may still widen.
    """
    plan = storey.plan
    if len(plan) < 2:
        return False
    first, second = polygons(plan, np.arange(2))
    beside_second = shapely.buffer(second, 2 * touching_distance(plan, 0, 1))
    shared = shapely.get_parts(shapely.intersection(first.boundary, beside_second))
    lines = [from_xy(shapely.get_coordinates(line)) for line in shared[shapely.length(shared) > 0]]
    if not lines:
        return False
    starts = np.concatenate([line[:-1] for line in lines])
    steps = np.concatenate([np.diff(line) for line in lines])
    is_wall = np.abs(steps) >= min(_SHORTEST_WALL, np.abs(steps).max() / 2)
    points = (starts[is_wall] + _NEAR_ENDS * steps[is_wall]).ravel()
    normals = np.tile(1j * steps[is_wall] / np.abs(steps[is_wall]), len(_NEAR_ENDS))
    velocities = np.array(
        [
            layout.velocities(np.full(len(points), atom), points - center, normals)
            for atom, center in zip(pair, plan.centers, strict=True)
        ]
    )
    if pair[0] == pair[1]:  # an atom's copies move with it
        velocities[:] = velocities[0] - velocities[1]
    moves_wall = np.abs(velocities).max(axis=1) > _STILL * layout.motions[pair]
    moves_wall[:, THETA] = True  # at first a turn only slides an atom along its copy
    return moves_wall


def _of_heights(layout: Layout, pair: list[int]) -> Array:
    """An upright wall may grow where it stands, and atoms that touch only at their bases may lean too."""
    own_leans = leans(layout)[pair]
    bases, _ = layout.heights
    if own_leans.sum() > 0 and np.ptp(bases[pair]) < TOUCHING:
        return np.zeros(len(layout.columns), bool)
    return np.isin(layout.columns, ["sidewall", "thickness"] if own_leans.any() else ["sidewall"])
