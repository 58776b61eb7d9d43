"""Where atoms lie among the faces of a stack, which are lines of constant x. Lengths are nm."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.forms import are_outline
from metadesign.geometry.layout import PARAMETERS, SCALE_X, THETA, Layout, X

TOUCHING = 1e-6  # nm: a ridge this close to a face is on it
# The modes that couple a row grow in number with its thickness, and atoms side by side are solved as one dense body.
# Beyond these two sizes, which were chosen by trial, a layout no longer counts as a row.
_THICKEST_ROW = 80.0  # in 1/k
_MOST_SIDE_BY_SIDE = 8
_WORTH_TURNING = 0.7  # of the box's area; short of it the frame stays put, so that small steps keep their tree


@dataclass(frozen=True, eq=False)
class Seats:
    """Each atom's place between two faces. Every array has the shape (atoms, 2): towards smaller x, then larger."""

    faces: Array  # the next face, counted from 1; the numbers 0 and len(faces) + 1 stand for none
    gaps: Array  # the distance to that face
    touches: Array  # whether the atom is a ridge that ends in that face

    @property
    def pinned(self) -> Array:
        """The parameters that would lift a ridge off its face; shape (atoms, 5)."""
        pinned = np.zeros((len(self.gaps), len(PARAMETERS)), bool)
        pinned[:, [THETA, X]] = self.touches.any(axis=1, keepdims=True)
        pinned[:, SCALE_X] = self.touches.all(axis=1)
        return pinned


def _have_bases(layout: Layout) -> Array:
    return np.array([shape.has_base for shape in layout.shapes], bool)[layout.groups]


def seat(layout: Layout, faces: tuple[float, ...]) -> Seats:
    """Finds the atoms' places among faces at these x, which rise."""
    lowest = layout.boxes[:, 0]
    highest = layout.boxes[:, 2]
    below = np.searchsorted(faces, lowest + TOUCHING)
    above = 1 + np.searchsorted(faces, highest - TOUCHING)
    heights = np.array([-np.inf, *faces, np.inf])
    gaps = np.column_stack([lowest - heights[below], heights[above] - highest])
    touches = _have_bases(layout)[:, None] & (np.abs(gaps) < TOUCHING)
    return Seats(np.column_stack([below, above]), gaps, touches)


def on_face(layout: Layout, face: float) -> Array:
    """The ridges that stand on a face, pointing towards +x."""
    is_level = np.abs(layout.centers.real - face) < TOUCHING
    return np.flatnonzero(_have_bases(layout) & (layout.turns == 1) & is_level)


def movable_variables(layout: Layout, faces: tuple[float, ...]) -> Array:
    """The variables that an atom has, and that lift no ridge off a face; shape (atoms, columns)."""
    pinned = seat(layout, faces).pinned
    movable = np.zeros(layout.variables.shape, bool)
    movable[:, : len(PARAMETERS)] = ~pinned
    if isinstance(layout, Drawn):
        for group in np.unique(layout.config_groups):
            _, columns = layout.drawing.places(group)
            movable[np.ix_(layout.config_groups == group, columns)] = True
    movable[:, layout.scene_columns] = True
    if "thickness" in layout.columns:
        movable[:, layout.columns.index("thickness")] &= ~pinned[:, SCALE_X]
    return movable


def at_face(layout: Layout) -> Array:
    """The heights of a profile that are 0, and so can only rise; shape (atoms, columns)."""
    is_profile = np.array([shape.is_profile for shape in layout.shapes], bool)[layout.groups]
    return np.outer(is_profile, are_outline(layout.columns)) & (layout.variables <= 0)


def side_by_side(layout: Layout) -> int:
    """The most atoms that one line along x passes through."""
    lows = np.sort(layout.boxes[:, 1])
    highs = np.sort(layout.boxes[:, 3])
    begun = np.arange(1, len(lows) + 1)
    ended = np.searchsorted(highs, lows)
    return int((begun - ended).max())


def is_row(layout: Layout, k: float) -> bool:
    """Whether the atoms lie along y, in a band that is thin enough for modes to couple them cheaply."""
    return k * np.ptp(layout.boxes[:, ::2]) <= _THICKEST_ROW and side_by_side(layout) <= _MOST_SIDE_BY_SIDE


def strip_direction(centers: Array, radii: Array) -> complex:
    """The x axis of a frame in which the atoms' bounding box is small: their principal axis, or the scene's own."""
    second_moment = np.sum((centers - centers.mean()) ** 2)  # its angle is twice that of the principal axis
    principal = complex(np.exp(0.5j * np.angle(second_moment)))
    diameter = 2 * radii.max()

    def box_area(axis: complex) -> float:
        turned = centers / axis
        return (np.ptp(turned.real) + diameter) * (np.ptp(turned.imag) + diameter)

    return principal if box_area(principal) < _WORTH_TURNING * box_area(1) else 1 + 0j
