"""Composite Gauss-Legendre rules."""

import numpy as np

from metadesign.arrays import Array

PANEL_POINTS = 16


def gauss_panels(edges: Array, points: int = PANEL_POINTS) -> tuple[Array, Array]:
    """Nodes and weights for the panels between consecutive edges."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
