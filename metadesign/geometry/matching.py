"""The variables at which a layout's atoms have given outlines. Lengths are nm.

Each atom is fitted to its own target polygon by the Gauss-Newton method. The residuals are the signed distances from
points of its outline to the target, and their derivatives are the outline's normal velocities. Throughout, `free`
marks the variables that the config frees and `movable` those that may change at all; both have shape (atoms, columns).
"""

from collections.abc import Iterator

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.gaps import polygons
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X, Y
from metadesign.geometry.pieces import cross, from_xy, stretch, to_xy
from metadesign.geometry.shapes import Shape

# A fit from a fair first guess takes a few steps. This many only ends one that leads nowhere.
_MOST_STEPS = 25
# A fit ends with a step that moves the outline by less than this: a tenth of an export's grid.
_LAST_STEP = 0.01
# At least this many points on each outline, so that a vertex's rounding averages out to about 0.005 nm.
_SAMPLES = 64
# The weight of a variable that is not free. Each step is the shortest that fits, so such a variable takes a millionth
# of what a free one can do, and all of what none can.
_RELUCTANCE = 1e-3
# About the most that an export's grid moves a vertex (0.07 nm). A profile's height below this lies in its face.
_GRID_NOISE = 0.08
_SCALES = slice(SCALE_X, SCALE_Y + 1)
_PLACE = slice(X, Y + 1)
# The dimensions that do what scale_x does, and those that do what scale_y does.
_SIZES = (("thickness", "width", "radius"), ("linewidth", "height", "radius"))


def matched(start: Layout, targets: Array, free: Array, movable: Array, slack: float) -> tuple[Layout, Array]:
    """The layout that fits a target polygon for each atom, and the farthest that each outline is from its target.

    The free variables are tried alone first. An atom that then misses by more than `slack` is tried with all its
    movable variables, from its own turn and from four others, and takes a result only if that is clearly better.
    """
    everyone = np.arange(len(start))
    best = _fitted(_sized(start, targets, free, free), targets, everyone, free, free)
    misfits = _misfits(best, targets, everyone)
    for guess in _further_guesses(start, targets, free, movable):
        atoms = np.flatnonzero(misfits > slack)
        if not len(atoms):
            break
        other = _fitted(guess, targets, atoms, free, movable)
        other_misfits = _misfits(other, targets, atoms)
        is_better = other_misfits < misfits[atoms] - slack / 2
        improved = atoms[is_better]
        variables = best.variables.copy()
        variables[improved] = other.variables[improved]
        best = start.moved(variables)
        misfits[improved] = other_misfits[is_better]
    return with_noise_removed(start, best.variables, free, slack), misfits


def with_noise_removed(start: Layout, variables: Array, free: Array, slack: float) -> Layout:
    """The layout with these variables, but one that is not free stays put if it would move by under half `slack`."""
    shifts = np.abs(variables - start.variables) * start.motions
    return start.moved(np.where(~free & (shifts < slack / 2), start.variables, variables))


def stretching_columns(layout: Layout, free: Array, movable: Array) -> Array:
    """The variable that should stretch each atom along its own x, and along its y; column numbers of shape (atoms, 2).

    A free size comes first, then a free scale, then a size that is not free, and last the scale.
    """
    columns = np.tile([SCALE_X, SCALE_Y], (len(layout), 1))
    for axis, names in enumerate(_SIZES):
        for size in np.flatnonzero(np.isin(layout.columns, names)):
            is_preferred = free[:, size] | (movable[:, size] & ~free[:, SCALE_X + axis])
            columns[is_preferred, axis] = size
    return columns


def _misfits(layout: Layout, targets: Array, atoms: Array) -> Array:
    """The Hausdorff distance from each of these atoms' outlines to its target's, less the error of measuring it."""
    outlines = shapely.boundary(polygons(layout, atoms))
    return shapely.hausdorff_distance(outlines, shapely.boundary(targets[atoms])) - layout.polygon_errors[atoms]


def _further_guesses(start: Layout, targets: Array, free: Array, movable: Array) -> Iterator[Layout]:
    yield _sized(start, targets, free, movable)
    if movable[:, THETA].any():
        for quarters in range(4):
            yield _turned(start, targets, quarters, free, movable)


def _stretched(layout: Layout, factors: Array, free: Array, movable: Array) -> Array:
    """The variables of atoms that are larger along their own x and y by `factors`, of shape (atoms, 2)."""
    columns = stretching_columns(layout, free, movable)
    has_one_size = columns[:, :1] == columns[:, 1:]  # a radius, which takes the geometric mean of the two
    factors = np.where(has_one_size, np.sqrt(factors), factors)
    variables = layout.variables.copy()
    atoms = np.arange(len(layout))
    for column, factor in zip(columns.T, factors.T, strict=True):
        variables[atoms, column] *= np.where(movable[atoms, column], factor, 1)
    return variables


def _own_polygons(layout: Layout) -> Array:
    return polygons(layout, np.arange(len(layout)))


def _centroids(shapes: Array) -> Array:
    return shapely.get_coordinates(shapely.centroid(shapes))


def _centred(layout: Layout, targets: Array, movable: Array) -> Layout:
    """The layout with each atom's centroid moved onto its target's."""
    if not movable[:, _PLACE].any():
        return layout
    shifts = _centroids(targets) - _centroids(_own_polygons(layout))
    variables = layout.variables.copy()
    variables[:, _PLACE] += shifts * movable[:, _PLACE]
    return layout.moved(variables)


def _outline_columns(layout: Layout) -> Array:
    return np.array([name.startswith("outline") for name in layout.columns])


def _sized(layout: Layout, targets: Array, free: Array, movable: Array) -> Layout:
    """A first guess that gives the atoms their targets' centroids, and upright ones their areas and extents along x."""
    target_boxes = shapely.bounds(targets)
    along_x = (target_boxes[:, 2] - target_boxes[:, 0]) / (layout.boxes[:, 2] - layout.boxes[:, 0])
    along_y = shapely.area(targets) / shapely.area(_own_polygons(layout)) / along_x
    may_turn = free[:, THETA] | (np.abs(layout.turns.imag) > 1e-9)
    may_deform = np.any(free & _outline_columns(layout), axis=1)
    factors = np.where((may_turn | may_deform)[:, None], 1, np.column_stack([along_x, along_y]))
    try:
        return _centred(layout.moved(_stretched(layout, factors, free, movable)), targets, movable)
    except ValueError:  # no shape of that size can be built
        return _centred(layout, targets, movable)


def _principal_axes(shapes: Array) -> tuple[Array, Array]:
    """The angle at which each polygon is longest; and its spreads along and across that, of shape (polygons, 2).

    They come from the means of z² and |z|² over its area, with z measured from the centroid. Over a triangle (0, a, b)
    those are (a² + ab + b²) / 6 and (|a|² + Re ab* + |b|²) / 6. Only ratios of spreads are used, so the 6 is left out.
    """
    angles = np.empty(len(shapes))
    spreads = np.empty((len(shapes), 2))
    for number, shape in enumerate(shapes):
        corners = from_xy(shapely.get_coordinates(shape.exterior)) - complex(*shape.centroid.coords[0])
        a = corners[:-1]
        b = corners[1:]
        weights = cross(a, b) / cross(a, b).sum()
        mean_square = weights @ (a**2 + a * b + b**2)
        products = (a * b.conj()).real
        mean_modulus = weights @ (np.abs(a) ** 2 + products + np.abs(b) ** 2)
        angles[number] = np.angle(mean_square) / 2
        spreads[number] = np.sqrt([mean_modulus + abs(mean_square), mean_modulus - abs(mean_square)])
    return angles, spreads


def _turned(layout: Layout, targets: Array, quarters: int, free: Array, movable: Array) -> Layout:
    """A first guess that lays the atoms' longest axes on their targets', and turns them on by some quarter turns."""
    own_angles, own_spreads = _principal_axes(_own_polygons(layout))
    angles, spreads = _principal_axes(targets)
    if quarters % 2:
        spreads = spreads[:, ::-1]
    factors = spreads / own_spreads
    is_longest_along_y = np.abs(np.sin(own_angles + layout.parameters[:, THETA])) > np.sqrt(0.5)
    factors[is_longest_along_y] = factors[is_longest_along_y, ::-1]
    variables = _stretched(layout, factors, free, movable)
    turns = angles - own_angles + quarters * np.pi / 2
    variables[:, THETA] -= turns * movable[:, THETA]  # theta is clockwise
    try:
        return _centred(layout.moved(variables), targets, movable)
    except ValueError:
        return layout


def _fitted(layout: Layout, targets: Array, atoms: Array, free: Array, movable: Array) -> Layout:
    """The layout after Gauss-Newton steps of these atoms. Each atom stops once its own step is small."""
    atoms = atoms[movable[atoms].any(axis=1)]
    for _ in range(_MOST_STEPS):
        if not len(atoms):
            break
        motions = layout.motions
        units = movable * np.where(free, 1, _RELUCTANCE) / motions  # of each variable, to move an outline by 1 nm
        steps = np.zeros(units.shape)
        for alike, _ in layout.by_shape(atoms):
            jacobians, residuals = _linearised(layout, targets, alike)
            # The cut-off keeps what reluctant variables alone can do, and drops what none can, such as turn a circle.
            inverses = np.linalg.pinv(jacobians * units[alike, None], rcond=_RELUCTANCE / 100)
            steps[alike] = units[alike] * np.einsum("avp,ap->av", inverses, residuals)
        layout = _stepped(layout, steps)
        atoms = atoms[np.abs(steps * motions)[atoms].max(axis=1) > _LAST_STEP]
    return layout


def _samples(shape: Shape) -> tuple[Array, Array]:
    """Points of a shape's outline, the same number on each piece and none at a corner, and the tangents there.

    Those of its holes follow. Their tangents run clockwise, so that the material lies to the left of all.
    """
    wanted = max(_SAMPLES, 4 * shape.detail)
    count = max(int(np.ceil(wanted / len(shape.pieces))), 4)
    middles = (np.arange(count) + 0.5) / count
    points, tangents, _ = np.hstack([piece.trace(middles) for piece in shape.pieces])
    for hole_points, hole_tangents in map(_samples, shape.holes):
        points = np.append(points, hole_points)
        tangents = np.append(tangents, -hole_tangents)
    return points, tangents


def _linearised(layout: Layout, targets: Array, atoms: Array) -> tuple[Array, Array]:
    """For atoms of one shape: how far each variable moves their samples outwards, and how far those have to move.

    The shapes are (atoms, samples, columns) and (atoms, samples).
    """
    scales = layout.parameters[atoms, _SCALES].T[:, :, None]
    offsets, tangents = (layout.turns[atoms, None] * stretch(own, *scales) for own in _samples(layout.shape(atoms[0])))
    normals = -1j * tangents / np.abs(tangents)
    points = layout.centers[atoms, None] + offsets
    distances = shapely.distance(shapely.points(to_xy(points)), shapely.boundary(targets[atoms])[:, None])
    is_inside = shapely.contains_xy(targets[atoms, None], points.real, points.imag)
    velocities = layout.velocities(np.repeat(atoms, points.shape[1]), offsets.ravel(), normals.ravel())
    return velocities.reshape(*points.shape, -1), np.where(is_inside, distances, -distances)


def _stepped(layout: Layout, steps: Array) -> Layout:
    """The layout after the steps, which are halved until its shapes can be built. A profile stays above its face."""
    is_profile = np.array([shape.is_profile for shape in layout.shapes])[layout.groups]
    is_height = np.outer(is_profile, _outline_columns(layout))
    for share in 0.5 ** np.arange(8):
        variables = layout.variables + share * steps
        variables[is_height & (variables < _GRID_NOISE)] = 0
        try:
            if variables[:, _SCALES].min() > 0:
                return layout.moved(variables)
        except ValueError:
            continue
    return layout
