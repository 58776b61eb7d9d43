"""How far a layout is from each limit on its geometry, and how that changes with the variables. Lengths are nm."""

from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.contacts import find_contacts
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.gaps import exact_gap, polygons, segment_distances, touching_discs
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import Layout, X
from metadesign.geometry.outlines import Outlines
from metadesign.geometry.pieces import dot
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.widths import neck_widths
from metadesign.optimise.limits.bounds import ROUNDING

_GRID = 0.11  # nm: steps stay this far inside a limit, so that it holds on the grid of an exported file too
_OUTWARDS = np.array([-1, -1j, 1, 1j])  # in the order of a box's sides
_TILTS = np.exp(np.array([-0.2j, 0, 0.2j]))


@dataclass(frozen=True, eq=False)
class Margins:
    atoms: Array  # (bodies, rows)
    gradients: Array  # (bodies, rows, variables)
    slack: Array  # counted from just inside the true limit
    offenders: Array  # atoms that break the limit


def inside_limit(limit: float) -> float:
    return min(_GRID, 0.01 * limit)


def gap_margins(
    layout: Layout,
    period: Repeat | None,
    min_gap: float,
    obstacles: Array,
    clearances: Array,
    reaches: Array,
    reach: float,
    bonds: set[frozenset[int]],
) -> Margins:
    """Between atoms, and from them to obstacles. Each atom's disc may grow by `reaches`, and a gap close by `reach`.

    Of the `bonds`, an atom that lies in another keeps the gap from its outline, and those that touch keep none.
    """
    count = len(layout)
    scene = layout.repeated(period, min_gap + reach) if period else layout
    radii = scene.radii + np.resize(reaches, len(scene))
    first, second = touching_discs(scene.centers, radii + min_gap / 2)
    boxes = scene.boxes if first.size else np.zeros((0, 4))  # they cost a pass over every polygon
    apart = np.maximum(boxes[first, :2] - boxes[second, 2:], boxes[second, :2] - boxes[first, 2:]).max(axis=1)
    near = (apart < min_gap + reach + 4 * scene.polygon_errors.max()) & (first < count)
    inner = set()  # pairs of an atom and the one that holds it
    for pair in np.flatnonzero(near).tolist() if bonds else ():
        one = int(first[pair])
        other = int(second[pair])
        if {one % count, other % count} in bonds:
            shapes = polygons(scene, np.array([one, other]))
            near[pair] = shapely.distance(*shapely.boundary(shapes)) > TOUCHING
            inner |= {
                order for order, held in (((one, other), shapes), ((other, one), shapes[::-1])) if shapely.within(*held)
            }
    pairs = [np.array([first, second])[:, near]]
    for number, (ends, clearance) in enumerate(zip(obstacles, clearances, strict=True)):
        close = np.flatnonzero(segment_distances(scene.centers, *ends) < radii + clearance)
        pairs.append(np.array([close, np.full(len(close), len(scene) + number)]))
    contacts = find_contacts(scene, obstacles, np.hstack(pairs), max([min_gap, *clearances]) + reach, inner)
    (low, high) = np.sort(contacts.bodies, axis=0)
    is_atom = contacts.bodies < len(scene)
    needed = np.append(np.full(len(scene), min_gap), clearances)[high]
    curved = np.array([not shape.is_polygon for shape in scene.shapes])[scene.groups]
    errors = np.append(scene.polygon_errors * curved, np.zeros(len(obstacles)))[contacts.bodies].sum(axis=0)
    excess = contacts.distances - needed
    broken = excess < np.where(high < len(scene), -ROUNDING * needed, 0)
    if not broken.any():  # between the polygons' distance and the outlines' lies a band that needs a closer look
        for pair in np.unique(
            np.array([low, high])[:, (excess < errors) & (errors > 0) & (high < len(scene))], axis=1
        ).T:
            if not inner & {tuple(pair), tuple(pair[::-1])} and exact_gap(scene, *pair) < min_gap * (1 - ROUNDING):
                broken |= (low == pair[0]) & (high == pair[1])
    atoms = contacts.bodies % count
    gradients = np.zeros((*is_atom.shape, len(layout.columns)))
    gradients[is_atom] = -layout.velocities(atoms[is_atom], contacts.offsets[is_atom], contacts.normals[is_atom])
    if (
        isinstance(period, float) and "period" in layout.scene_values
    ):  # a copy n cells away moves n times as far as the period grows
        cells = (scene.centers[contacts.bodies[is_atom]] - layout.centers[atoms[is_atom]]).imag / period
        gradients[is_atom, layout.columns.index(SCENE + "period")] -= cells * contacts.normals[is_atom].imag
    return Margins(atoms, gradients, excess - np.maximum(3 * errors, inside_limit(min_gap)), atoms[is_atom & broken])


def wall_margins(layout: Layout, walls: Array, reach: float, slopes: Array | None = None) -> Margins:
    """`walls` holds the box that each atom must stay in, and `slopes` their derivatives by the variables."""
    outwards = np.array([-1, -1, 1, 1])
    room = (walls - layout.boxes) * outwards
    rows = []
    for atom, side in np.argwhere(room < reach):
        polygon = layout.polygon(atom)
        normal = _OUTWARDS[side]
        # Beside the outermost vertex, those that a small turn would put in its place.
        for vertex in np.unique(polygon[np.argmax(dot(normal * _TILTS[:, None], polygon), axis=1)]):
            behind_outermost = dot(normal, polygon).max() - dot(normal, vertex)
            rows.append((atom, side, vertex - layout.centers[atom], room[atom, side] + behind_outermost))
    atoms, sides, offsets, slack = np.array(rows, complex).reshape(-1, 4).T
    atoms = atoms.real.astype(int)
    sides = sides.real.astype(int)
    gradients = -layout.velocities(atoms, offsets, _OUTWARDS[sides])
    if slopes is not None:
        gradients += slopes[atoms, sides] * outwards[sides, None]
    offenders = np.flatnonzero((room < -ROUNDING * layout.radii[:, None]).any(axis=1))
    return Margins(atoms[None], gradients[None], slack.real - layout.polygon_errors[atoms], offenders)


def width_margins(layout: Layout, atoms: Array, least: float, reach: float) -> Margins:
    """Of atoms that only scales change."""
    owners, widths, slopes = neck_widths(layout.subset(atoms))
    owners = atoms[owners]
    close = widths < least + reach
    gradients = layout.by_variables(owners[close], np.pad(slopes[close], ((0, 0), (1, 2))))
    slack = widths[close] - least - inside_limit(least)
    return Margins(owners[None, close], gradients[None], slack, owners[widths < least * (1 - ROUNDING)])


def form_margins(layout: Drawn, atom: int, free: Array, feature: float, gap: float, reach: float) -> Margins:
    """Of an atom with a shape of its own, by differences."""
    variables = layout.actual[atom]
    group = layout.config_groups[atom]
    margins = layout.own_margins(variables, group, feature, gap)
    close = margins < reach
    gradients = np.zeros((1, close.sum(), len(variables)))
    for column in np.flatnonzero(free & close.any()):
        step = 1e-6 * (np.arange(len(variables)) == column)
        gradients[0, :, column] = (layout.own_margins(variables + step, group, feature, gap) - margins)[close] / 1e-6
    offenders = np.full(int(margins.min(initial=0) < -ROUNDING * feature), atom)
    return Margins(np.full((1, close.sum()), atom), gradients, margins[close] - 3 * inside_limit(feature), offenders)


def slice_margins(outlines: Outlines, reach: float) -> Margins:
    """What is left of a ridge for the slice that takes the rest. The other slices count as they were at the start."""
    layout = outlines.layout
    given = np.array([makeup.given_thickness for makeup in outlines.makeups])
    atoms = np.flatnonzero((given > 0) & (np.ptp(layout.boxes[:, ::2], axis=1) < given + reach))
    heights = np.ptp(layout.boxes[atoms, ::2], axis=1)
    gradients = layout.velocities(atoms, heights * layout.turns[atoms], layout.turns[atoms])
    gradients[:, [X, *layout.scene_columns]] = 0
    return Margins(atoms[None], gradients[None], heights - given[atoms] - _GRID, atoms[:0])
