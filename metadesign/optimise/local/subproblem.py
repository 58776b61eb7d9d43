"""The quadratic programme behind each step, by Mehrotra's predictor-corrector interior-point method:

    minimise  max_i (f_i + g_i·d) + d·Bd/2   subject to  A d + slack ≥ 0.

The maximum is replaced by a *level* t with t - f_i - g_i·d ≥ 0. Each inequality, those of the costs first, then has a
*gap* by which it holds and a *dual*, its Lagrange multiplier. Both are kept positive while their product goes to zero.

A is sparse and B a low-rank change of a diagonal, so a step's cost is linear in the number of atoms. A small A may be
dense, which is quicker.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.optimise.local.hessians import Hessian, Matrix

LEAST_SLACK = 1e-9  # with which d = 0 stays a solution, even where a design lies within a limit's margin
_MOST_ITERATIONS = 40  # a step that is not quite the best still serves the line search
_RESIDUAL = 1e-5  # of the optimality conditions, relative to the step; the line search absorbs the rest
_MEAN_PRODUCT = 1e-8  # of gaps and duals, at the same time
_MEAN_PRODUCT_RANGE = 1e-12, 1e20  # below it rounding rules, and above it the limits have no solution
_TO_BOUNDARY = 0.995  # the usual share of the way to the first zero among the gaps and duals
_MOST_STIFFNESS = 1e12  # of an active limit, beside B/σ ≈ 1, which would otherwise be lost in rounding


class _Move(NamedTuple):
    """A Newton direction in each of the method's unknowns."""

    step: Array
    level: float
    gaps: Array
    duals: Array


def solve_subproblem(
    hessian: Hessian, values: Array, gradients: Array, rows: Matrix, slack: Array
) -> tuple[Array, Array]:
    """The step d, and the multiplier of each f_i. The multipliers add up to 1.

    `values` holds the f_i, `gradients` the g_i with shape (costs, unknowns), and `rows` is A.
    """
    costs, size = gradients.shape
    values = (values - values.max()) / hessian.scale
    gradients = gradients / hessian.scale
    is_dense = not sparse.issparse(rows)
    hessian = hessian.densified() if is_dense else hessian
    if costs == 1:
        nothing = 0.0 if is_dense else sparse.csc_array((size, size))
        unconstrained = hessian.solver(nothing)(-gradients[0])
        if np.all(rows @ unconstrained + slack >= 0):
            return unconstrained, np.ones(1)
    # In units of the expected step, so that the stopping test is relative. The floor keeps its square above zero.
    unit = max(np.abs(gradients).max(), -slack.min(initial=0), 1e-150)
    step, multipliers = _interior_point(hessian, values / unit**2, gradients / unit, rows, slack / unit)
    return unit * step, multipliers / multipliers.sum()


def _interior_point(
    hessian: Hessian, values: Array, gradients: Array, rows: Matrix, slack: Array
) -> tuple[Array, Array]:
    """The step and the costs' duals, for a programme whose step is of about unit size."""
    costs, size = gradients.shape
    columns = sparse.csr_array(rows.T) if sparse.issparse(rows) else rows.T
    step = np.zeros(size)
    level = 1.0
    gaps = np.concatenate([level - values, np.maximum(slack, 1)])
    duals = np.concatenate([np.full(costs, 1 / costs), 1 / gaps[costs:]])
    for _ in range(_MOST_ITERATIONS):
        stationarity = hessian.apply(step) + duals[:costs] @ gradients - columns @ duals[costs:]
        mismatch = np.concatenate([level - values - gradients @ step, rows @ step + slack]) - gaps
        mean_product = gaps @ duals / len(gaps)
        residual = max(np.abs(stationarity).max(), np.abs(mismatch).max())
        is_solved = mean_product < _MEAN_PRODUCT and residual < _RESIDUAL
        if is_solved or mean_product < _MEAN_PRODUCT_RANGE[0] or mean_product > _MEAN_PRODUCT_RANGE[1]:
            break
        newton = _Newton(hessian, gradients, rows, columns, gaps, duals, stationarity, mismatch)
        # The predictor aims at products of zero. How near it gets sets the corrector's aim, by Mehrotra's cube.
        predictor = newton.direction(-gaps * duals)
        length = _longest_step(gaps, duals, predictor)
        predicted_product = (gaps + length * predictor.gaps) @ (duals + length * predictor.duals) / len(gaps)
        centring = (predicted_product / mean_product) ** 3
        move = newton.direction(centring * mean_product - gaps * duals - predictor.gaps * predictor.duals)
        length = _TO_BOUNDARY * _longest_step(gaps, duals, move)
        if not np.isfinite(move.step).all():
            break
        step = step + length * move.step
        level = level + length * move.level
        gaps = gaps + length * move.gaps
        duals = duals + length * move.duals
    return step, duals[:costs]


def _longest_step(gaps: Array, duals: Array, move: _Move) -> float:
    """The share of the move, 1 at most, at which the first gap or dual reaches zero."""
    return 1 / max(1.0, np.max(-move.gaps / gaps), np.max(-move.duals / duals))


class _Newton:
    """The linearised optimality conditions, factorised once for the predictor and the corrector.

    The limits' gaps and duals are eliminated, which turns B into K = B + Aᵀ diag(dual / gap) A. Eliminating the step
    too leaves a small system for the costs' duals and the level.
    """

    def __init__(
        self,
        hessian: Hessian,
        gradients: Array,
        rows: Matrix,
        columns: Matrix,
        gaps: Array,
        duals: Array,
        stationarity: Array,
        mismatch: Array,
    ) -> None:
        """`columns` is Aᵀ. `stationarity` is the Lagrangian's gradient, and `mismatch` the error of each gap."""
        costs = len(gradients)
        self._gradients = gradients
        self._rows = rows
        self._columns = columns
        self._duals = duals
        self._stationarity = stationarity
        self._mismatch = mismatch
        self._stiffness = np.minimum(duals[costs:] / gaps[costs:], _MOST_STIFFNESS)
        self._solve = hessian.solver((columns * self._stiffness) @ rows)
        self._responses = self._solve(gradients.T)  # K⁻¹ g_i
        # The last row keeps the sum of the costs' duals at 1, and the last column is the level's.
        self._schur = np.ones((costs + 1, costs + 1))
        self._schur[:costs, :costs] = gradients @ self._responses + np.diag(gaps[:costs] / duals[:costs])
        self._schur[costs, costs] = 0

    def direction(self, product_changes: Array) -> _Move:
        """The move that meets the other conditions, and changes each gap × dual by that much, to first order."""
        costs = len(self._gradients)
        wanted = product_changes / self._duals - self._mismatch
        base_step = self._solve(self._columns @ (self._stiffness * wanted[costs:]) - self._stationarity)
        solved = np.linalg.solve(self._schur, np.append(wanted[:costs] + self._gradients @ base_step, 0))
        cost_duals = solved[:costs]
        level = solved[costs]
        step = base_step - self._responses @ cost_duals
        along_limits = self._rows @ step
        gaps = np.concatenate([level - self._gradients @ step, along_limits]) + self._mismatch
        limit_duals = self._stiffness * (wanted[costs:] - along_limits)
        return _Move(step, level, gaps, np.concatenate([cost_duals, limit_duals]))
