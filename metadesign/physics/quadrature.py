"""Composite Gauss-Legendre rules."""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_LAST_COEFFICIENTS = np.linalg.inv(np.polynomial.legendre.legvander(_NODES, 15))[-2:].T
_MOST_HALVINGS = 36


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights for the panels between consecutive edges."""
    return _on_panels(edges[:-1], edges[1:])


def _on_panels(starts: Array, ends: Array) -> tuple[Array, Array]:
    halves = (ends - starts)[:, None] / 2
    return (starts[:, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()


def longest_phase(error: float) -> float:
    """The most that the phase of an integrand may advance over one panel, with room left for a smooth factor."""
    return 36 * error ** (1 / 28)


def adaptive_panels(sample: Callable[[Array], Array] | None, edges: Array, error: float) -> tuple[Array, Array]:
    """Halves each panel until it resolves the rows that `sample` gives. The edges may be complex."""
    starts = edges[:-1]
    ends = edges[1:]
    done = []
    totals = None
    for _ in range(_MOST_HALVINGS if sample else 0):
        assert sample is not None
        values = sample(_on_panels(starts, ends)[0]).reshape(-1, len(starts), len(_NODES))
        lengths = np.abs(ends - starts)
        sizes = np.abs(values).mean(axis=-1)
        totals = (sizes * lengths).sum(axis=1, keepdims=True) if totals is None else totals
        tails = np.abs(values @ _LAST_COEFFICIENTS).sum(axis=-1)
        # A Gauss rule integrates twice the degree that it interpolates, so the tail may exceed the error.
        rough = np.any((tails > error**0.6 * sizes) & (tails * lengths > 0.01 * error * totals), axis=0)
        done.append((starts[~rough], ends[~rough]))
        middles = (starts[rough] + ends[rough]) / 2
        starts = np.concatenate([starts[rough], middles])
        ends = np.concatenate([middles, ends[rough]])
        if not rough.any():
            break
    starts, ends = map(np.concatenate, zip(*done, (starts, ends), strict=True))
    order = np.argsort(starts.real, kind="stable")
    return _on_panels(starts[order], ends[order])
