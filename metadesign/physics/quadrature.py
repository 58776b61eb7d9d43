"""Composite Gauss-Legendre rules, with 16 nodes on each panel."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from metadesign.arrays import Array

_NODES, _WEIGHTS = legendre.leggauss(16)
# From the values at the nodes to the last two coefficients of their Legendre series; shape (nodes, 2).
_LAST_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))[-2:].T
_MOST_HALVINGS = 36  # a panel is then 1e-11 of its first length, and its nodes begin to run together
# A Gauss rule integrates twice the degree that it interpolates, so its error is about the square of the series' tail.
# The tail may therefore be the error to the power of a half; a little more leaves a margin.
_TAIL_POWER = 0.6
_NEGLIGIBLE_SHARE = 0.01  # of the error: a panel whose whole tail adds less to the integral needs no halving


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """Returns nodes and weights for the panels between consecutive edges."""
    return _on_panels(edges[:-1], edges[1:])


def _on_panels(starts: Array, ends: Array) -> tuple[Array, Array]:
    half_lengths = (ends - starts)[:, None] / 2
    nodes = starts[:, None] + half_lengths * (_NODES + 1)
    return nodes.ravel(), (half_lengths * _WEIGHTS).ravel()


def longest_phase(error: float) -> float:
    """Returns the most that the phase of an integrand may advance over one panel.

    With n nodes, a wave of phase Φ is integrated to about (eΦ / 8n)^(2n). This allows a little less than that formula
    does for n = 14, which leaves room for a smooth factor.
    """
    return 36 * error ** (1 / 28)


def adaptive_panels(sample: Callable[[Array], Array] | None, edges: Array, error: float) -> tuple[Array, Array]:
    """Returns nodes and weights that integrate several functions to a relative `error`, by halving panels.

    `sample` takes nodes and returns the functions' values, of shape (functions, nodes). Without it, no panel is halved.
    The edges may be complex, and the panels are sorted by the real parts of their starts.
    """
    starts = edges[:-1]
    ends = edges[1:]
    if sample is not None:
        starts, ends = _halved(sample, starts, ends, error)
    order = np.argsort(starts.real, kind="stable")
    return _on_panels(starts[order], ends[order])


def _halved(sample: Callable[[Array], Array], starts: Array, ends: Array, error: float) -> tuple[Array, Array]:
    """Halves each panel until the tail of every function's Legendre series on it is small."""
    done_starts = []
    done_ends = []
    totals = None  # ∫ |f| of each function, as the first panels give it
    for _ in range(_MOST_HALVINGS):
        nodes, _ = _on_panels(starts, ends)
        values = sample(nodes).reshape(-1, len(starts), len(_NODES))
        lengths = np.abs(ends - starts)
        sizes = np.abs(values).mean(axis=-1)
        if totals is None:
            totals = (sizes * lengths).sum(axis=1, keepdims=True)
        tails = np.abs(values @ _LAST_COEFFICIENTS).sum(axis=-1)
        unresolved = tails > error**_TAIL_POWER * sizes
        matters = tails * lengths > _NEGLIGIBLE_SHARE * error * totals
        rough = np.any(unresolved & matters, axis=0)
        done_starts.append(starts[~rough])
        done_ends.append(ends[~rough])
        middles = (starts[rough] + ends[rough]) / 2
        starts = np.concatenate([starts[rough], middles])
        ends = np.concatenate([middles, ends[rough]])
        if not rough.any():
            break
    return np.concatenate([*done_starts, starts]), np.concatenate([*done_ends, ends])
