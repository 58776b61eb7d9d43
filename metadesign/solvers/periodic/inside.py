"""The electric field among a cell's films and atoms, for maps and probes. Heights are in 1/k, and places in nm."""

import math

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot
from metadesign.runtime.threads import slices
from metadesign.solvers.periodic.cell import CellEquations, ClassPart, whole
from metadesign.solvers.periodic.normals import ENTRIES
from metadesign.solvers.periodic.pattern import SlabPattern
from metadesign.solvers.periodic.sections import section_of
from metadesign.solvers.periodic.terms import Terms
from metadesign.solvers.periodic.waves import in_film

_ENTRIES_AT_ONCE = 2_000_000  # of a table of heights by terms
_FILTER = 6.0, 6  # e-folds at the highest term, and the power. It keeps a wall's ripples from filling the cell.


def _bloch_phases(terms: Terms, places: Array) -> Array:
    return np.exp(-1j * terms.k * dot(places, np.array(terms.bloch)))[:, None]


def at_places(terms: Terms, chosen: Array, places: Array) -> Array:
    """The chosen terms' functions with the Bloch phase; shape (places, terms)."""
    m, n = (numbers[chosen] + axis.most for numbers, axis in zip(terms.numbers, terms.axes, strict=True))
    along_x = terms.x.functions(places.real) * _bloch_phases(terms, places)
    return along_x[:, m] * terms.y.functions(places.imag)[:, n]


class InnerField:
    def __init__(self, cell: CellEquations, parts: list[ClassPart], on_faces: Array) -> None:
        self._cell = cell
        self._on_faces = on_faces
        pairs = [system.medium(solved.unknown) for system, solved, _ in parts]
        self._electric, self._polarization = (whole(parts, list(fields)) for fields in zip(*pairs, strict=True))

    def electric(self, places: Array, heights: Array) -> Array:
        """Shape (places, heights, 3)."""
        cell = self._cell
        layers = cell.layers
        field = np.empty((len(places), len(heights), 3), complex)
        holders = np.searchsorted(layers.faces, heights, side="right") - 1
        slabs = {face: (pattern, rows) for (face, _, rows), pattern in zip(layers.slabs, cell.patterns, strict=True)}
        for layer in np.unique(holders).tolist():
            own = np.flatnonzero(holders == layer)
            content = layers.contents[layer]
            for batch in slices(len(own), max(1, _ENTRIES_AT_ONCE // (8 * len(cell.terms)))):
                levels = own[batch]
                if layer in slabs:
                    field[:, levels] = self._in_slab(*slabs[layer], places, heights[levels])
                    continue
                assert isinstance(content, complex)
                low, high = layers.faces[layer : layer + 2]
                profiles = in_film(
                    cell.terms, content, high - low, self._on_faces[layer : layer + 2], heights[levels] - low
                )
                field[:, levels] = self._summed(profiles, places)
        return field

    def _summed(self, profiles: Array, places: Array) -> Array:
        """From the shape (components, heights, terms) to (places, heights, components)."""
        terms = self._cell.terms
        box = np.zeros((*profiles.shape[:2], math.prod(terms.box_shape)), complex)
        box[..., terms.kept] = profiles
        box = box.reshape(*profiles.shape[:2], *terms.box_shape)
        along_x = terms.x.functions(places.real) * _bloch_phases(terms, places)
        rows, row_of = np.unique(places.imag, return_inverse=True)
        field = np.empty((len(places), *profiles.shape[:2]), complex)
        for row, along_y in enumerate(terms.y.functions(rows)):  # the places of a map share few values of y
            field[row_of == row] = np.tensordot(along_x[row_of == row], box @ along_y, (1, 2))
        return field.swapaxes(1, 2)

    def _in_slab(self, pattern: SlabPattern, rows: slice, places: Array, heights: Array) -> Array:
        """A Fourier series rings at a jump. So E along the walls is summed as it is, and E across them comes from D."""
        cell = self._cell
        slab = pattern.slab
        interpolation = slab.interpolation(heights)
        electric = interpolation @ self._electric[:, rows]
        if not pattern.has_normals:
            return self._summed(electric, places)
        displacement = interpolation @ self._polarization[:, rows] + slab.reference * electric
        m, n = (numbers / axis.most for numbers, axis in zip(cell.terms.numbers, cell.terms.axes, strict=True))
        damping = np.exp(-_FILTER[0] * (m ** _FILTER[1] + n ** _FILTER[1]))
        field, displaced = np.split(self._summed(damping * np.concatenate([electric, displacement]), places), 2, axis=2)

        nearest_x, nearest_y = (
            (axis.coordinate(own) % 1 * len(axis.nodes)).astype(int) % len(axis.nodes)
            for axis, own in zip(pattern.sections[0].fourier_axes, (places.real, places.imag), strict=True)
        )
        planes = np.abs(np.subtract.outer(heights, slab.planes)).argmin(axis=1)
        for plane in np.unique(planes).tolist():
            entries = pattern.normals(plane).tensor[:, nearest_x, nearest_y]
            tensor = np.zeros((len(places), 3, 3))
            for values, (i, j) in zip(entries, ENTRIES, strict=False):
                tensor[:, i, j] = tensor[:, j, i] = values
            upright = pattern.sections[0].permittivities(places) if slab.is_upright else None
            for level in np.flatnonzero(planes == plane):
                permittivities = upright
                if permittivities is None:
                    permittivities = section_of(cell.plan, pattern.axes, heights[level] / cell.terms.k).permittivities(
                        places
                    )
                change = displaced[:, level] / permittivities[:, None] - field[:, level]
                field[:, level] += np.einsum("pij,pj->pi", tensor, change)
        return field
