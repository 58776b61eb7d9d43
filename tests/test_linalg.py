"""The numerical tools that the solvers share."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import interpolate, linalg

from metadesign.linalg.leja import leja_points
from metadesign.linalg.lu import LUFactors


def test_leja_points_are_nested_and_start_as_the_algebra_says():
    """|x (x² - 1)| is largest at 1/√3."""
    assert leja_points(4) == pytest.approx([0, 1, -1, 3**-0.5], abs=2e-3)
    assert leja_points(30)[:12].tolist() == leja_points(12).tolist()


@pytest.mark.parametrize("count", [5, 9, 17, 30])
def test_leja_points_interpolate_stably(count):
    """Lebesgue's constant bounds the growth of errors. For 30 even steps it is over a million."""
    cardinal = interpolate.BarycentricInterpolator(leja_points(count), np.eye(count))
    assert np.abs(cardinal(np.linspace(-1, 1, 2001))).sum(axis=1).max() < count


def system(size, columns):
    random = np.random.default_rng(0)
    matrix, right = (random.normal(size=(size, 2 * width)).view(complex) for width in (size, columns))
    return matrix, right


@pytest.mark.parametrize("transposed", [False, True])
def test_threads_that_share_lu_factors_all_get_the_solution(transposed):
    matrix, right = system(150, 40)
    factors = LUFactors(matrix.copy())
    with ThreadPoolExecutor(4) as pool:
        solutions = np.array(list(pool.map(lambda _: factors.solve(right, transposed), range(60))))
    assert np.abs((matrix.T if transposed else matrix) @ solutions - right).max() < 1e-10


def test_a_solve_cannot_write_to_the_pivots_of_another(monkeypatch):
    """The race itself strikes too seldom for a test to wait for it."""
    matrix, right = system(6, 1)
    factors = LUFactors(matrix)
    pivots = []
    monkeypatch.setattr(linalg, "lu_solve", lambda given, *_, **__: pivots.append(given[1]))
    factors.solve(right)
    factors.solve(right, transposed=True)
    assert len(pivots) == 2 and not np.shares_memory(*pivots)
