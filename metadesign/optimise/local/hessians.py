"""Quasi-Newton models B of the Hessian. An update returns a new model, so a stored one never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from metadesign.arrays import Array

_MEMORY = 30
_FLOOR = 0.02  # of the mean square, for unknowns that have hardly moved
Solve = Callable[[Array], Array]
Matrix = Any  # dense or sparse


@dataclass(frozen=True, eq=False)
class LimitedHessian:
    """L-BFGS in compact form (Byrd, Nocedal and Schnabel 1994): B/σ = D - W M⁻¹ Wᵀ. Linear in the variables."""

    scale: float
    data: Array  # (pairs, 2, variables): steps, and changes of the gradient

    @classmethod
    def fresh(cls, scale: float, size: int) -> "LimitedHessian":
        return cls(scale, np.zeros((0, 2, size)))

    @property
    def is_fresh(self) -> bool:
        return len(self.data) == 0

    @cached_property
    def _diagonal(self) -> Array:
        """D. The few atoms near a resonance are far stiffer than the rest, and would hold them all back."""
        if len(self.data) < 2 or self.data.shape[2] <= 2 * _MEMORY:  # the pairs alone suffice
            return np.ones(self.data.shape[2])
        squares = np.sum(self.data**2, axis=0)
        moved, changed = squares + _FLOOR * squares.mean(axis=1, keepdims=True)
        diagonal = np.sqrt(changed / moved)
        change = self.data[-1, 1]
        return diagonal * (change @ (change / diagonal)) / (change @ change)

    @cached_property
    def _compact(self) -> tuple[Array, Array]:
        steps = self.data[:, 0]
        changes = self.data[:, 1] / self.scale
        products = steps @ changes.T
        stiffened = steps * self._diagonal
        lower = np.tril(products, -1)
        return np.vstack([stiffened, changes]).T, np.block(
            [[stiffened @ steps.T, lower], [lower.T, -np.diag(np.diag(products))]]
        )

    def apply(self, vector: Array) -> Array:
        """B/σ times it."""
        basis, middle = self._compact
        return self._diagonal * vector - basis @ np.linalg.solve(middle, vector @ basis)

    def densified(self) -> "DenseHessian":
        basis, middle = self._compact
        return DenseHessian(self.scale, np.diag(self._diagonal) - basis @ np.linalg.solve(middle, basis.T))

    def solver(self, extra: Matrix) -> Solve:
        """For B/σ + `extra`, by Woodbury's identity."""
        basis, middle = self._compact
        base = splu(
            sparse.csc_array(extra + sparse.diags_array(self._diagonal)),
            diag_pivot_thresh=0,
            permc_spec="MMD_AT_PLUS_A",
        )
        if self.is_fresh:
            return base.solve
        solved = base.solve(basis)
        capacitance = linalg.lu_factor(middle - basis.T @ solved, check_finite=False)
        return lambda right: (
            base.solve(right) + solved @ linalg.lu_solve(capacitance, solved.T @ right, check_finite=False)
        )

    def updated(self, step: Array, change: Array) -> "LimitedHessian":
        pair = np.array([[step, change]]) / np.linalg.norm(step)
        scale = change @ change / (step @ change)
        return LimitedHessian(float(scale), np.concatenate([self.data[1 - _MEMORY :], pair]))


@dataclass(frozen=True, eq=False)
class DenseHessian:
    """The BFGS of the paper. Quadratic in the variables to store, and cubic to solve with."""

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
        return self._matrix @ vector

    def densified(self) -> "DenseHessian":
        return self

    def solver(self, extra: Matrix) -> Solve:
        factors, pivots, _ = linalg.lapack.dgetrf(self._matrix + extra, overwrite_a=True)
        return lambda right: linalg.lapack.dgetrs(factors, pivots, right)[0]

    def updated(self, step: Array, change: Array) -> "DenseHessian":
        scale = float(np.linalg.norm(change) / np.linalg.norm(step)) if self.is_fresh else self.scale
        expected = self.apply(step)
        change = change / scale
        correction = np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
        return DenseHessian(scale, self._matrix + correction)


Hessian = LimitedHessian | DenseHessian


def damped_update(hessian: Hessian, step: Array, change: Array) -> Hessian:
    """Powell's damping keeps B positive where the cost curves the wrong way."""
    expected = hessian.scale * hessian.apply(step)
    found = step @ change
    modelled = step @ expected
    if not modelled > 0:
        return hessian.fresh(hessian.scale, len(step))
    share = 1.0 if found >= 0.2 * modelled else 0.8 * modelled / (modelled - found)
    return hessian.updated(step, share * change + (1 - share) * expected)
