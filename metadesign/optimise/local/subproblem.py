"""The quadratic programme behind each step, by Mehrotra's interior-point method:

    minimise  max_i (f_i + g_i·d) + d·Bd/2   subject to  A d + slack ≥ 0

A is sparse and B a low-rank change of the identity, so a step's cost is linear in the number of atoms. A small
A may be dense, which is quicker.
"""

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.optimise.local.hessians import Hessian, Matrix

_MOST_ITERATIONS = 40


def solve_subproblem(
    hessian: Hessian, values: Array, gradients: Array, rows: Matrix, slack: Array
) -> tuple[Array, Array]:
    """The step d, and the share of each f_i in it."""
    size = gradients.shape[1]
    cases = len(values)
    values = (values - values.max()) / hessian.scale
    gradients = gradients / hessian.scale
    dense = not sparse.issparse(rows)
    hessian = hessian.densified() if dense else hessian
    if cases == 1:
        free = hessian.solver(0.0 if dense else sparse.csc_array((size, size)))(-gradients[0])
        if np.all(rows @ free + slack >= 0):
            return free, np.ones(1)
    # In units of the expected step, so that the stopping test is relative.
    unit = max(np.abs(gradients).max(), -slack.min(initial=0), 1e-150)
    values = values / unit**2
    gradients = gradients / unit
    slack = slack / unit
    columns = rows.T if dense else sparse.csr_array(rows.T)
    step = np.zeros(size)
    level = 1.0
    gaps = np.concatenate([level - values, np.maximum(slack, 1)])
    duals = np.concatenate([np.full(cases, 1 / cases), 1 / gaps[cases:]])
    for _ in range(_MOST_ITERATIONS):
        stationarity = hessian.apply(step) + duals[:cases] @ gradients - columns @ duals[cases:]
        mismatch = np.concatenate([level - values - gradients @ step, rows @ step + slack]) - gaps
        mean = gaps @ duals / len(gaps)
        if max(mean * 1e3, np.abs(stationarity).max(), np.abs(mismatch).max()) < 1e-5 or mean < 1e-12 or mean > 1e20:
            break
        newton = _Newton(hessian, gradients, rows, columns, gaps, duals, stationarity, mismatch)
        _, _, gap_move, dual_move = newton.direction(-gaps * duals)
        length = _longest(gaps, gap_move, duals, dual_move)
        centring = ((gaps + length * gap_move) @ (duals + length * dual_move) / len(gaps) / mean) ** 3
        move, level_move, gap_move, dual_move = newton.direction(centring * mean - gaps * duals - gap_move * dual_move)
        length = 0.995 * _longest(gaps, gap_move, duals, dual_move)
        if not np.isfinite(move).all():
            break
        step = step + length * move
        level = level + length * level_move
        gaps = gaps + length * gap_move
        duals = duals + length * dual_move
    return unit * step, duals[:cases] / duals[:cases].sum()


def _longest(gaps: Array, gap_move: Array, duals: Array, dual_move: Array) -> float:
    return 1 / max(1.0, np.max(-gap_move / gaps), np.max(-dual_move / duals))


class _Newton:
    """The linearised optimality conditions, with the limits eliminated and a small system left for the cases."""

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
        cases = len(gradients)
        self._gradients = gradients
        self._rows = rows
        self._columns = columns
        self._duals = duals
        self._stationarity = stationarity
        self._mismatch = mismatch
        self._stiffness = np.minimum(duals[cases:] / gaps[cases:], 1e12)
        self._solve = hessian.solver((columns * self._stiffness) @ rows)
        self._responses = self._solve(gradients.T)
        self._small = np.ones((cases + 1, cases + 1))
        self._small[:cases, :cases] = gradients @ self._responses + np.diag(gaps[:cases] / duals[:cases])
        self._small[cases, cases] = 0

    def direction(self, complementarity: Array) -> tuple[Array, float, Array, Array]:
        cases = len(self._gradients)
        pull = complementarity / self._duals - self._mismatch
        base = self._solve(self._columns @ (self._stiffness * pull[cases:]) - self._stationarity)
        small = np.linalg.solve(self._small, np.append(pull[:cases] + self._gradients @ base, 0))
        move = base - self._responses @ small[:cases]
        along = self._rows @ move
        gap_move = np.concatenate([small[cases] - self._gradients @ move, along]) + self._mismatch
        return move, small[cases], gap_move, np.concatenate([small[:cases], self._stiffness * (pull[cases:] - along)])
