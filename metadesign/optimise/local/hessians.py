"""Quasi-Newton models B of the Hessian. An update returns a new model, so a stored one never changes.

Each is kept as a `scale` σ and the matrix B/σ, which does not depend on the size of the cost. An update takes a step s
and the change y of the gradient along it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from propcache.api import cached_property
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from metadesign.arrays import Array

_MEMORY = 30  # pairs (s, y). Beside a solve they cost nothing, so it is above the usual 3 to 20.
_FLOOR = 0.02  # of the mean square, added to each unknown's: one that has hardly moved tells nothing of its stiffness
_LEAST_CURVATURE = 0.2  # of the model's own along a step, in Powell's damping; his value
Solve = Callable[[Array], Array]
Matrix = Any  # dense or sparse


@dataclass(frozen=True, eq=False)
class LimitedHessian:
    """L-BFGS in compact form (Byrd, Nocedal and Schnabel 1994): B/σ = D - W M⁻¹ Wᵀ. Linear in the unknowns."""

    scale: float
    data: Array  # (pairs, 2, unknowns): each s and y, over |s|

    @classmethod
    def fresh(cls, scale: float, size: int) -> "LimitedHessian":
        return cls(scale, np.zeros((0, 2, size)))

    @property
    def is_fresh(self) -> bool:
        return len(self.data) == 0

    @cached_property
    def _diagonal(self) -> Array:
        """D: each unknown's stiffness, as the root of Σy² / Σs² over the pairs.

        The few atoms near a resonance are far stiffer than the rest, and with D = 1 they would hold all back.
        """
        pairs, _, size = self.data.shape
        if pairs < 2 or size <= 2 * _MEMORY:  # the pairs alone can span so few unknowns
            return np.ones(size)
        squares = np.sum(self.data**2, axis=0)
        step_squares, change_squares = squares + _FLOOR * squares.mean(axis=1, keepdims=True)
        stiffness = np.sqrt(change_squares / step_squares)
        # Scaled so that yᵀD⁻¹y = yᵀy for the last pair, which keeps the usual meaning of σ.
        change = self.data[-1, 1]
        return stiffness * (change @ (change / stiffness)) / (change @ change)

    @cached_property
    def _compact(self) -> tuple[Array, Array]:
        """W = [DS, Y] and M = [[SᵀDS, L], [Lᵀ, -diag(SᵀY)]], where L is the part of SᵀY below its diagonal."""
        steps = self.data[:, 0]
        changes = self.data[:, 1] / self.scale
        products = steps @ changes.T
        stiffened = steps * self._diagonal
        lower = np.tril(products, -1)
        basis = np.vstack([stiffened, changes]).T
        middle = np.block([[stiffened @ steps.T, lower], [lower.T, -np.diag(np.diag(products))]])
        return basis, middle

    def apply(self, vector: Array) -> Array:
        """B/σ times the vector."""
        basis, middle = self._compact
        return self._diagonal * vector - basis @ np.linalg.solve(middle, vector @ basis)

    def densified(self) -> "DenseHessian":
        basis, middle = self._compact
        return DenseHessian(self.scale, np.diag(self._diagonal) - basis @ np.linalg.solve(middle, basis.T))

    def solver(self, extra: Matrix) -> Solve:
        """The function that solves with B/σ + `extra`: a sparse factorisation, and Woodbury's identity for W."""
        basis, middle = self._compact
        sparse_part = sparse.csc_array(extra + sparse.diags_array(self._diagonal))
        # It is symmetric and positive definite, so it needs no pivoting.
        factors = splu(sparse_part, diag_pivot_thresh=0, permc_spec="MMD_AT_PLUS_A")
        if self.is_fresh:
            return factors.solve
        solved_basis = factors.solve(basis)
        capacitance = linalg.lu_factor(middle - basis.T @ solved_basis, check_finite=False)

        def solve(right: Array) -> Array:
            correction = linalg.lu_solve(capacitance, solved_basis.T @ right, check_finite=False)
            return factors.solve(right) + solved_basis @ correction

        return solve

    def updated(self, step: Array, change: Array) -> "LimitedHessian":
        """With one more pair, in place of the oldest if the memory is full, and σ = yᵀy / sᵀy."""
        pair = np.array([[step, change]]) / np.linalg.norm(step)
        scale = change @ change / (step @ change)
        return LimitedHessian(float(scale), np.concatenate([self.data[1 - _MEMORY :], pair]))


@dataclass(frozen=True, eq=False)
class DenseHessian:
    """Plain BFGS. It is quadratic in the unknowns to store, and cubic to solve with."""

    scale: float
    data: Array  # B/σ; empty until the first update

    @classmethod
    def fresh(cls, scale: float, size: int) -> "DenseHessian":
        return cls(scale, np.zeros((0, size)))

    @property
    def is_fresh(self) -> bool:
        return len(self.data) == 0

    @property
    def _matrix(self) -> Array:
        return np.eye(self.data.shape[1]) if self.is_fresh else self.data

    def apply(self, vector: Array) -> Array:
        """B/σ times the vector."""
        return self._matrix @ vector

    def densified(self) -> "DenseHessian":
        return self

    def solver(self, extra: Matrix) -> Solve:
        """The function that solves with B/σ + `extra`."""
        factors, pivots, _ = linalg.lapack.dgetrf(self._matrix + extra, overwrite_a=True)
        return lambda right: linalg.lapack.dgetrs(factors, pivots, right)[0]

    def updated(self, step: Array, change: Array) -> "DenseHessian":
        """B + y yᵀ / sᵀy - Bs sᵀB / sᵀBs. The first update also sets σ = |y| / |s|."""
        scale = float(np.linalg.norm(change) / np.linalg.norm(step)) if self.is_fresh else self.scale
        expected = self.apply(step)
        change = change / scale
        found_part = np.outer(change, change) / (step @ change)
        expected_part = np.outer(expected, expected) / (step @ expected)
        return DenseHessian(scale, self._matrix + (found_part - expected_part))


Hessian = LimitedHessian | DenseHessian


def damped_update(hessian: Hessian, step: Array, change: Array) -> Hessian:
    """Powell's damping keeps B positive where the cost curves the wrong way, by mixing Bs into y."""
    expected = hessian.scale * hessian.apply(step)
    found_curvature = step @ change
    model_curvature = step @ expected
    if not model_curvature > 0:
        return hessian.fresh(hessian.scale, len(step))
    share = 1.0
    if not found_curvature >= _LEAST_CURVATURE * model_curvature:
        share = (1 - _LEAST_CURVATURE) * model_curvature / (model_curvature - found_curvature)
    return hessian.updated(step, share * change + (1 - share) * expected)
