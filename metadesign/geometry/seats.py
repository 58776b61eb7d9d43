"""Where atoms lie among the faces of a stack."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import PARAMETERS, SCALE_X, THETA, Layout, X

TOUCHING = 1e-6  # nm: a ridge this close to a face is on it
_THICKEST_ROW = 80.0  # in 1/k
_MOST_SIDE_BY_SIDE = 8
_WORTH_TURNING = 0.7  # of the box's area; short of it the frame stays put, so that small steps keep their tree


@dataclass(frozen=True, eq=False)
class Seats:
    faces: Array  # (atoms, 2): the next face at smaller and larger x, counted from 1; 0 and one too many are none
    gaps: Array  # (atoms, 2): to those
    touches: Array  # (atoms, 2): whether the atom is a ridge that ends in that face

    @property
    def pinned(self) -> Array:
        """The parameters that would lift a ridge off its face; shape (atoms, 5)."""
        pinned = np.zeros((len(self.gaps), 5), bool)
        pinned[:, THETA] = pinned[:, X] = self.touches.any(axis=1)
        pinned[:, SCALE_X] = self.touches.all(axis=1)
        return pinned


def seat(layout: Layout, faces: tuple[float, ...]) -> Seats:
    left = layout.boxes[:, 0]
    right = layout.boxes[:, 2]
    beyond = np.column_stack([np.searchsorted(faces, left + TOUCHING), 1 + np.searchsorted(faces, right - TOUCHING)])
    walls = np.array([-np.inf, *faces, np.inf])[beyond]
    gaps = np.column_stack([left - walls[:, 0], walls[:, 1] - right])
    is_ridge = np.array([shape.has_base for shape in layout.shapes], bool)[layout.groups]
    return Seats(beyond, gaps, is_ridge[:, None] & (np.abs(gaps) < TOUCHING))


def on_face(layout: Layout, face: float) -> Array:
    """The ridges that stand on it, pointing towards +x."""
    has_base = np.array([shape.has_base for shape in layout.shapes], bool)[layout.groups]
    return np.flatnonzero(has_base & (layout.turns == 1) & (np.abs(layout.centers.real - face) < TOUCHING))


def movable_variables(layout: Layout, faces: tuple[float, ...]) -> Array:
    """Those that an atom has, and that lift no ridge off a face; shape (atoms, columns)."""
    pinned = seat(layout, faces).pinned
    movable = np.zeros(layout.variables.shape, bool)
    movable[:, : len(PARAMETERS)] = ~pinned
    if isinstance(layout, Drawn):
        for group in np.unique(layout.config_groups):
            movable[np.ix_(layout.config_groups == group, layout.drawing.places(group)[1])] = True
    movable[:, layout.scene_columns] = True
    if "thickness" in layout.columns:
        movable[:, layout.columns.index("thickness")] &= ~pinned[:, SCALE_X]
    return movable


def at_face(layout: Layout) -> Array:
    """The heights of a profile that are 0, and so can only rise; shape (atoms, columns)."""
    is_profile = np.array([shape.is_profile for shape in layout.shapes], bool)[layout.groups]
    return np.outer(is_profile, [name.startswith("outline") for name in layout.columns]) & (layout.variables <= 0)


def side_by_side(layout: Layout) -> int:
    """The most atoms that one line along x passes through."""
    lows = np.sort(layout.boxes[:, 1])
    highs = np.sort(layout.boxes[:, 3])
    return int((np.arange(1, len(lows) + 1) - np.searchsorted(highs, lows)).max())


def is_row(layout: Layout, k: float) -> bool:
    """Whether the atoms lie along y, in a band that is thin enough for modes to couple them cheaply."""
    return k * np.ptp(layout.boxes[:, ::2]) <= _THICKEST_ROW and side_by_side(layout) <= _MOST_SIDE_BY_SIDE


def strip_direction(centers: Array, radii: Array) -> complex:
    """The x axis of the frame in which the scene's bounding box is small."""
    principal = complex(np.exp(0.5j * np.angle(np.sum((centers - centers.mean()) ** 2))))

    def area(axis: complex) -> float:
        turned = centers / axis
        return (np.ptp(turned.real) + 2 * radii.max()) * (np.ptp(turned.imag) + 2 * radii.max())

    return principal if area(principal) < _WORTH_TURNING * area(1) else 1 + 0j
