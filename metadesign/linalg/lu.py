"""LU factors that several threads may solve with at once."""

import numpy as np
from propcache.api import cached_property
from scipy import linalg

from metadesign.arrays import Array


class LUFactors:
    """The factors of a square matrix A, by Gaussian elimination with row pivoting.

    Use it wherever factors outlive the function that made them. SciPy's `lu_solve` and `getrs` add one to the pivots in
    place, call LAPACK without the interpreter's lock, and then subtract it again. Two threads that share the pivots
    therefore swap the wrong rows, or rows beyond the end of the array. Here each solve gets its own copy of them.
    """

    def __init__(self, matrix: Array) -> None:
        """A matrix in Fortran's order is overwritten by its factors. One in C's order is copied."""
        self._triangles, self._pivots = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """A⁻¹ right, or A⁻ᵀ right with no complex conjugate. `right` has shape (rows,) or (rows, columns)."""
        factors = self._triangles, self._pivots.copy()
        return linalg.lu_solve(factors, right, trans=int(transposed), check_finite=False)

    def solve_small(self, right: Array, transposed: bool = False) -> Array:
        """As `solve`, for one vector of the matrix's own type. It is a few times quicker, but holds the interpreter."""
        substitute = linalg.get_blas_funcs("trsv", (self._triangles,))
        if not transposed:
            return substitute(self._triangles, substitute(self._triangles, right[self._rows], lower=1, diag=1))
        permuted = substitute(self._triangles, substitute(self._triangles, right, trans=1), lower=1, diag=1, trans=1)
        return permuted[self._places]

    @cached_property
    def _rows(self) -> Array:
        """The row of A that each row of the factors stands for."""
        rows = np.arange(len(self._pivots))
        for row, pivot in enumerate(self._pivots.tolist()):
            rows[[row, pivot]] = rows[[pivot, row]]
        return rows

    @cached_property
    def _places(self) -> Array:
        return np.argsort(self._rows)
