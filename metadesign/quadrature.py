"""Composite Gauss-Legendre rules."""

import numpy as np

from metadesign.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights for the panels between consecutive edges."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()
