"""The variables at which a layout's atoms have given outlines, by Gauss and Newton's method. Lengths are nm."""

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.gaps import polygons
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X, Y
from metadesign.geometry.pieces import cross, from_xy, to_xy

_STEPS = 25
_SAMPLES = 64  # on each outline, at least
_RELUCTANCE = 1e-3  # of a variable that is not free: it moves only for what the free ones cannot do
_UNSEEN = 0.08  # nm: such a variable stays as it was, if it would move an outline by less


def misfits(layout: Layout, targets: Array) -> Array:
    """The farthest that each atom's outline is from its polygon."""
    return shapely.hausdorff_distance(
        shapely.boundary(polygons(layout, np.arange(len(layout)))), shapely.boundary(targets)
    )


def matched(start: Layout, targets: Array, free: Array, movable: Array, slack: float) -> Layout:
    """`targets` has a polygon for each atom. What does not fit within `slack` is tried again from other turns."""
    best = _descended(_boxed(start, targets, free, free), targets, free, free)
    if misfits(best, targets).max() <= slack:
        return best
    best = _descended(_boxed(start, targets, free, movable), targets, free, movable)
    for quarter in range(4) if movable[:, THETA].any() else ():
        if misfits(best, targets).max() > slack:
            other = _descended(_turned(start, targets, quarter, free, movable), targets, free, movable)
            better = misfits(other, targets) < misfits(best, targets) - slack / 2
            best = start.moved(np.where(better[:, None], other.variables, best.variables))
    unseen = ~free & (np.abs(best.variables - start.variables) * start.motions < _UNSEEN)
    return start.moved(np.where(unseen, start.variables, best.variables))


def _stretched(layout: Layout, factors: Array, free: Array, movable: Array) -> Array:
    """For atoms that are so much larger along their own x and y. A free size takes that, or else the scale."""
    variables = layout.variables.copy()
    for scale, sizes in ((SCALE_X, ("thickness", "width")), (SCALE_Y, ("linewidth", "height"))):
        columns = np.full(len(layout), scale)
        for column in np.flatnonzero(np.isin(layout.columns, sizes)):
            columns[free[:, column]] = column
        rows = np.flatnonzero(movable[np.arange(len(layout)), columns])
        variables[rows, columns[rows]] *= factors[rows, scale - SCALE_X]
    return variables


def _centred(layout: Layout, targets: Array, movable: Array) -> Layout:
    variables = layout.variables.copy()
    shifts = shapely.get_coordinates(shapely.centroid(targets)) - shapely.get_coordinates(
        shapely.centroid(polygons(layout, np.arange(len(layout))))
    )
    variables[:, X : Y + 1] += shifts * movable[:, X : Y + 1]
    return layout.moved(variables)


def _boxed(layout: Layout, targets: Array, free: Array, movable: Array) -> Layout:
    """A first guess for atoms that have not turned: of the same height and area."""
    boxes = shapely.bounds(targets)
    own = polygons(layout, np.arange(len(layout)))
    taller = (boxes[:, 2] - boxes[:, 0]) / (layout.boxes[:, 2] - layout.boxes[:, 0])
    factors = np.column_stack([taller, shapely.area(targets) / shapely.area(own) / taller])
    is_upright = (
        ~free[:, THETA]
        & (np.abs(layout.turns.imag) < 1e-9)
        & ~np.any(free & ["outline" in name for name in layout.columns], axis=1)
    )
    try:
        return _centred(
            layout.moved(_stretched(layout, np.where(is_upright[:, None], factors, 1), free, movable)), targets, movable
        )
    except ValueError:
        return _centred(layout, targets, movable)


def _moments(shapes: Array) -> tuple[Array, Array]:
    """The direction in which each polygon is longest, and its spreads along and across that."""
    angles = np.empty(len(shapes))
    spreads = np.empty((len(shapes), 2))
    for number, shape in enumerate(shapes):
        a = from_xy(shapely.get_coordinates(shape.exterior)) - complex(*shape.centroid.coords[0])
        a, b = a[:-1], a[1:]
        areas = cross(a, b) / cross(a, b).sum()
        skew = areas @ (a**2 + a * b + b**2)
        whole = areas @ (np.abs(a) ** 2 + (a * b.conj()).real + np.abs(b) ** 2)
        angles[number] = np.angle(skew) / 2
        spreads[number] = np.sqrt([whole + abs(skew), whole - abs(skew)])
    return angles, spreads


def _turned(layout: Layout, targets: Array, quarter: int, free: Array, movable: Array) -> Layout:
    """A first guess that lays the atoms' longest direction on the polygons', or some quarter turns on from there."""
    (own, sizes) = _moments(polygons(layout, np.arange(len(layout))))
    (wanted, spreads) = _moments(targets)
    is_across = np.abs(np.sin(own + layout.parameters[:, THETA])) > 0.7  # whether it is longest along its own y
    factors = spreads[:, :: 1 - 2 * (quarter % 2)] / sizes
    variables = _stretched(layout, np.where(is_across[:, None], factors[:, ::-1], factors), free, movable)
    variables[:, THETA] -= (wanted - own + quarter * np.pi / 2) * movable[:, THETA]
    try:
        return _centred(layout.moved(variables), targets, movable)
    except ValueError:
        return layout


def _samples(layout: Layout, atom: int) -> tuple[Array, Array]:
    """Points of an atom's outline, and the outward normals there."""
    shape = layout.shape(atom)
    count = max(-(-max(_SAMPLES, 4 * shape.detail) // len(shape.pieces)), 4)
    points, along = np.hstack([piece.trace((np.arange(count) + 0.5) / count)[:2] for piece in shape.pieces])
    along = layout.place(atom, along) - layout.centers[atom]
    return layout.place(atom, points), -1j * along / np.abs(along)


def _descended(layout: Layout, targets: Array, free: Array, movable: Array) -> Layout:
    edges = shapely.boundary(targets)
    for _ in range(_STEPS):
        units = movable * np.where(free, 1, _RELUCTANCE) / layout.motions
        steps = np.zeros(units.shape)
        samples = [_samples(layout, atom) for atom in range(len(layout))]
        atoms = np.repeat(np.arange(len(layout)), [len(points) for points, _ in samples])
        points, normals = map(np.concatenate, zip(*samples, strict=True))
        places = shapely.points(to_xy(points))
        shortfalls = shapely.distance(places, edges[atoms]) * np.where(shapely.contains(targets[atoms], places), 1, -1)
        velocities = layout.velocities(atoms, points - layout.centers[atoms], normals) * units[atoms]
        firsts = np.searchsorted(atoms, np.arange(1, len(layout)))
        for atom, (rows, wanted) in enumerate(
            zip(np.split(velocities, firsts), np.split(shortfalls, firsts), strict=True)
        ):
            steps[atom] = units[atom] * np.linalg.lstsq(rows, wanted, rcond=1e-2 * _RELUCTANCE)[0]
        layout = _stepped(layout, steps)
        if np.abs(steps * layout.motions).max() < 1e-7:
            break
    return layout


def _stepped(layout: Layout, steps: Array) -> Layout:
    """As far as the shapes can be built. No height of a profile falls below its face."""
    is_profile = np.array([shape.is_profile for shape in layout.shapes])[layout.groups]
    heights = np.outer(is_profile, ["outline" in name for name in layout.columns])
    for share in 0.5 ** np.arange(8):
        variables = layout.variables + share * steps
        variables[heights & (variables < _UNSEEN)] = 0
        try:
            if variables[:, SCALE_X : SCALE_Y + 1].min() > 0:
                return layout.moved(variables)
        except ValueError:
            continue
    return layout
