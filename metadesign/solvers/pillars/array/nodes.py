"""The rectangular grid of nodes on which far couplings are a convolution. It is the atoms' own, if they have one."""

import math
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy

ALL_PAIRS = 1500  # up to this many pairs of atoms, all couple directly, since a grid would not pay
_ON_GRID = 1e-7  # in 1/k
_MOST_VACANCIES = 12  # nodes for each atom, up to which its own grid is the quicker
_WIDEST_STEP = 4.0  # of a grid of our own, unless atoms are sparse; a step adds harmonics in proportion to its phase
_NEAR_PITCHES = 1.6  # holds the eight atoms round one on a square grid, or the six on a hexagonal one
_NEAR_RADII = 3.0  # so that on their own grid, atoms that couple by FFT are at least a radius apart
_NEAR_REACHES = 2.7  # times the atoms' reach from their nodes: there expansions converge by about 2.5 for each order


@dataclass(frozen=True, eq=False)
class NodeGrid:
    """A node for each atom. Several atoms may share one, and many nodes may have none."""

    steps: complex  # along x, and along y as the imaginary part
    columns: Array  # of each atom's node
    rows: Array
    shifts: Array  # from each atom's node to the atom
    near: float  # atoms whose nodes are closer than this couple directly

    def offsets(self, columns: Array, rows: Array) -> Array:
        """The vectors that span so many columns and rows."""
        return self.steps.real * columns + 1j * self.steps.imag * rows

    @property
    def nodes(self) -> Array:
        """The place of each atom's node, from the grid's corner."""
        return self.offsets(self.columns, self.rows)


def spacing(centers: Array) -> float:
    """The median distance from an atom to the nearest other that does not lie right over or under it."""
    from scipy.spatial import cKDTree  # late, since checking any config imports this file

    places = to_xy(np.unique(centers))
    distances, _ = cKDTree(places).query(places, 2)
    return float(np.median(distances[:, 1])) if len(places) > 1 else 1.0


def node_grid(centers: Array, largest_radius: float) -> NodeGrid:
    """The grid on which all atoms lie, if there is one and it is not too empty; else a square one near them."""
    places = centers - complex(centers.real.min(), centers.imag.min())
    width = np.ptp(places.real)
    height = np.ptp(places.imag)
    pitch = spacing(centers)
    most_nodes = _MOST_VACANCIES * len(centers)

    steps = complex(_common_step(places.real, pitch), _common_step(places.imag, pitch))
    if (width / steps.real + 1) * (height / steps.imag + 1) <= most_nodes:
        near = max(_NEAR_PITCHES * pitch, _NEAR_RADII * largest_radius)
        own = NodeGrid(steps, *_nearest_nodes(places, steps), np.zeros(len(centers), complex), near)
        if np.abs(own.nodes - places).max() < _ON_GRID:
            return own

    sparse_step = math.sqrt(width * height / (4 * most_nodes))
    step = min(max(pitch, largest_radius), max(_WIDEST_STEP, sparse_step))
    columns, rows = _nearest_nodes(places, complex(step, step))
    shifts = places - step * (columns + 1j * rows)
    near = _NEAR_REACHES * (np.abs(shifts).max() + largest_radius)
    return NodeGrid(complex(step, step), columns, rows, shifts, near)


def _nearest_nodes(places: Array, steps: complex) -> tuple[Array, Array]:
    return np.rint(places.real / steps.real).astype(int), np.rint(places.imag / steps.imag).astype(int)


def _common_step(values: Array, otherwise: float) -> float:
    """The least step between the values, refined by their whole span; or `otherwise`, if all are equal."""
    steps = np.diff(np.sort(values))
    steps = steps[steps > _ON_GRID]
    if not steps.size:
        return otherwise
    span = np.ptp(values)
    return float(span / np.rint(span / steps.min()))
