"""The rectangular mesh on which far couplings are a convolution. It is the atoms' own grid, if they have one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy

_ON_GRID = 1e-7  # in 1/k
_MOST_VACANCIES = 12  # nodes for each atom, up to which its own grid is the quicker
_WIDEST_STEP = 4.0  # of a mesh of our own; each step adds harmonics in proportion to its phase


@dataclass(frozen=True, eq=False)
class Mesh:
    steps: complex  # along x, and along y as the imaginary part
    columns: Array  # of each atom's node
    rows: Array
    shifts: Array  # from each atom's node to the atom
    near: float  # atoms whose nodes are closer than this couple directly

    def offsets(self, columns: Array, rows: Array) -> Array:
        return self.steps.real * columns + 1j * self.steps.imag * rows

    @property
    def nodes(self) -> Array:
        return self.offsets(self.columns, self.rows)


def spacing(centers: Array) -> float:
    """The usual distance from an atom to the nearest other."""
    return float(np.median(cKDTree(to_xy(centers)).query(to_xy(centers), 2)[0][:, 1]))


def mesh_for(centers: Array, largest: float) -> Mesh:
    """`largest` is the largest radius of an atom."""
    places = centers - complex(centers.real.min(), centers.imag.min())
    pitch = spacing(centers)
    steps = complex(_common_step(places.real, pitch), _common_step(places.imag, pitch))
    count = (np.ptp(places.real) / steps.real + 1) * (np.ptp(places.imag) / steps.imag + 1)
    if count <= _MOST_VACANCIES * len(centers):
        columns = np.rint(places.real / steps.real).astype(int)
        rows = np.rint(places.imag / steps.imag).astype(int)
        # The eight round an atom on a square grid, or the six on a hexagonal one.
        mesh = Mesh(steps, columns, rows, np.zeros(len(centers), complex), max(1.6 * pitch, 3 * largest))
        if np.abs(mesh.nodes - places).max() < _ON_GRID:
            return mesh
    step = min(
        pitch,
        max(_WIDEST_STEP, math.sqrt(np.ptp(places.real) * np.ptp(places.imag) / (4 * _MOST_VACANCIES * len(centers)))),
    )
    columns = np.rint(places.real / step).astype(int)
    rows = np.rint(places.imag / step).astype(int)
    shifts = places - step * (columns + 1j * rows)
    # Expansions about two nodes converge by a factor of about 2.5 for each order, if they are this far apart.
    return Mesh(complex(step, step), columns, rows, shifts, 2.7 * (np.abs(shifts).max() + largest))


def _common_step(values: Array, otherwise: float) -> float:
    """The least step between the values, refined by their whole span."""
    steps = np.diff(np.sort(values))
    steps = steps[steps > _ON_GRID]
    return float(np.ptp(values) / np.rint(np.ptp(values) / steps.min())) if steps.size else otherwise
