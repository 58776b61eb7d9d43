"""The preconditioner: the lowest terms and degrees, in which waves travel and resonate, are solved directly.

What is left for the iterations is nearly electrostatic. Their count then depends on the materials' contrast, and hardly
on the cell's size or its resolution.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from metadesign.arrays import Array
from metadesign.linalg.lu import LUFactors
from metadesign.solvers.periodic.green import SINGLE, Green
from metadesign.solvers.periodic.normals import ENTRIES
from metadesign.solvers.periodic.pattern import GridFactors
from metadesign.solvers.periodic.slabs import CellLayers, PatternedSlab
from metadesign.solvers.periodic.terms import Terms
from metadesign.solvers.periodic.transforms import Transform

_REACH = 1.5  # terms up to this times the densest slab's wavenumber are taken
_DEGREES = 0.45, 2.0  # the polynomials in a slab: so many for each radian of its depth, and this many more
# The factors cost (8/3) n³. With n at most this times the cube root of all unknowns, that is some twenty iterations.
_AFFORDABLE = 40
_LEAST_REACH = 0.6  # if only terms below this share of that wavenumber are affordable, they would gain nothing


class Coarse:
    """It multiplies by 1 + Z ((Zᵀ L Z)⁻¹ - 1) Zᵀ, where L is the whole operator and Z holds the low functions."""

    def __init__(
        self, layers: CellLayers, terms: Terms, transform: Transform, slabs: Sequence[GridFactors], chosen: Array
    ) -> None:
        """Assembles and factorises Zᵀ L Z, for the `chosen` terms."""
        self._chosen = chosen
        polynomials = [slab.panel.polynomials[:, : _degrees(slab)] for _, slab, _ in layers.slabs]
        self._polynomials = block_diag(*polynomials).astype(np.float32)
        degrees = self._polynomials.shape[1]
        count = len(chosen)
        products = _Products(transform, *np.unravel_index(terms.kept[chosen], terms.box_shape))

        # The maps from F to E - F and to P. Each side's index is (term, component, degree).
        maps = np.zeros((2, count, 3, degrees, count, 3, degrees), SINGLE)
        start = 0
        for own, factors in zip(polynomials, slabs, strict=True):
            block = slice(start, start + own.shape[1])
            _fill(maps[:, :, :, block, :, :, block], own, factors, products)
            start = block.stop
        size = 3 * degrees * count
        to_electric, to_polarization = maps.reshape(2, count, 3 * degrees, size)
        to_electric -= self._green(layers, terms) @ to_polarization
        matrix = to_electric.reshape(size, size)
        matrix[np.diag_indices(size)] += 1
        self._transposed_factors = LUFactors(matrix.T)

    def _green(self, layers: CellLayers, terms: Terms) -> Array:
        """Each term's matrix. All its columns come from one call, on as many copies of the terms."""
        nodes, degrees = self._polynomials.shape
        columns = 3 * degrees
        copies = np.repeat(self._chosen, columns)
        units = self._polynomials @ np.eye(columns, dtype=SINGLE).reshape(3, degrees, columns)
        field, _ = Green(layers, terms.kappa[copies], terms.directions[copies])(np.tile(units, len(self._chosen)))
        return np.ascontiguousarray((self._polynomials.T @ field).reshape(columns, -1, columns).swapaxes(0, 1))

    def __call__(self, field: Array, transposed: bool = False) -> Array:
        low = (self._polynomials.T @ field[..., self._chosen]).transpose(2, 0, 1)
        change = self._transposed_factors.solve_small(low.ravel(), not transposed).reshape(low.shape) - low
        result = field.copy()
        result[..., self._chosen] += self._polynomials @ change.transpose(1, 2, 0)
        return result


def _degrees(slab: PatternedSlab) -> int:
    return min(slab.count, math.floor(_DEGREES[0] * slab.densest * slab.thickness + _DEGREES[1]))


def low_terms(layers: CellLayers, terms: Terms) -> Array:
    """The places of the terms that are worth solving directly. There may be none."""
    slabs = [slab for _, slab, _ in layers.slabs]
    densest = max(slab.densest for slab in slabs)
    unknowns = 3 * layers.nodes * len(terms)
    for_each_term = 3 * sum(map(_degrees, slabs))
    affordable = _AFFORDABLE * unknowns ** (1 / 3) / for_each_term
    rising = np.argsort(terms.kappa, kind="stable")
    if affordable < np.sum(terms.kappa < _LEAST_REACH * densest):
        return rising[:0]
    return rising[: int(min(affordable, np.sum(terms.kappa < _REACH * densest)))]


class _Products:
    """The matrices of multiplying by a function on the grid, between the low terms of two components."""

    def __init__(self, transform: Transform, rows: Array, columns: Array) -> None:
        own_rows, self._rows = np.unique(rows, return_inverse=True)
        own_columns, self._columns = np.unique(columns, return_inverse=True)
        self._along_x = transform.along_x[:, :, own_rows]
        self._along_y = transform.along_y[:, :, own_columns]

    def __call__(self, values: Array, to: int, of: int) -> Array:
        """`values` has the shape (planes, x, y), and the result (planes, terms, terms)."""
        pairs_x, pairs_y = (own[to, :, :, None].conj() * own[of, :, None] for own in (self._along_x, self._along_y))
        sums = pairs_x.reshape(len(pairs_x), -1).T @ (values @ pairs_y.reshape(len(pairs_y), -1))
        sums = sums.reshape(len(values), *pairs_x.shape[1:], *pairs_y.shape[1:])
        return sums[:, self._rows[:, None], self._rows, self._columns[:, None], self._columns]


def _fill(maps: Array, polynomials: Array, factors: GridFactors, products: _Products) -> None:
    """One slab's blocks of both maps."""
    degrees = polynomials.shape[1]
    is_upright = len(factors.scalars) == 1
    overlaps = (polynomials[:, :, None] * polynomials[:, None]).astype(SINGLE)

    def add(which: int, to: int, of: int, values: Array) -> None:
        matrices = products(values, to, of)
        if is_upright:
            for degree in range(degrees):
                maps[which, :, to, degree, :, of, degree] += matrices[0]
        else:
            maps[which, :, to, :, :, of] += np.tensordot(matrices, overlaps, (0, 0)).transpose(0, 2, 1, 3)

    for component in range(3):
        add(1, component, component, factors.scalars[:, 0])
    for number, entry in enumerate(ENTRIES[: factors.tensor.shape[1]]):
        for to, of in {entry, entry[::-1]}:
            add(0, to, of, factors.scalars[:, 1] * factors.tensor[:, number])
            add(1, to, of, factors.scalars[:, 2] * factors.tensor[:, number])
