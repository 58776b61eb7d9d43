"""The interpolative decomposition against pivoted QR."""

import numpy as np
import pytest
from scipy.linalg import qr

from metadesign.physics.green import interactions, make_poles
from metadesign.solvers.uniform.body.skeleton import select


@pytest.mark.parametrize("error", [1e-2, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-12])
def test_a_skeleton_is_within_its_error_and_as_small_as_that_of_pivoted_qr(error):
    random = np.random.default_rng(0)
    circle = np.exp(2j * np.pi * np.arange(150) / 150)
    poles = make_poles(random.uniform(-3, 3, 200) + 1j * random.uniform(-1, 1, 200), 1, np.exp(1j * np.arange(200)))
    observers = make_poles(5 * circle, 1j, circle)
    kept, interpolation = select(poles, observers, np.ones(150), error)
    matrix = interactions(observers, poles)
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    missed = (matrix - interactions(observers, kept) @ interpolation) / norms
    assert np.linalg.norm(missed, axis=0).max() < 1.05 * error
    assert len(interpolation) <= np.sum(np.abs(np.diag(qr(matrix / norms, pivoting=True)[1])) > error) + 1
