"""Quadrature in κ. Weights include the κ / 2π of Sommerfeld's integral."""

import math
from functools import partial

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.contours import path_height
from metadesign.physics.quadrature import adaptive_panels, gauss_panels, longest_phase
from metadesign.physics.stack import DOWN, UP, decay_rates
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.waves import arriving

_SAMPLES = 4000


def raised_path(ensemble: Ensemble, side: int, across: float, heights: Array) -> tuple[Array, Array]:
    """For points at those `heights` beyond the column's end, and up to that far `across` from any pillar.

    It passes above the branch points and the poles of guided waves, but so low that J(κρ) grows little.
    """
    column = ensemble.column
    stack = column.slab.stack
    accuracy = column.accuracy
    permittivity = column.half_space(side)
    nearest = heights.min() + column.clearance(side)
    depth = 2 * (column.high - column.low)
    height = path_height(stack, across + 1)
    last = math.hypot(abs(math.sqrt(max(permittivity.real, 0))), (accuracy.precision + 3) / nearest) + 3 * height
    beta = ensemble.outside.waves.kappa
    singular = np.concatenate(
        [stack.k[[0, -1]], beta[(np.abs(beta.imag) < 0.5) & (beta.real > 0)] if len(stack.faces) else []]
    )
    t = np.union1d(
        np.linspace(0, last, _SAMPLES), np.clip(np.add.outer(singular.real, height * np.linspace(-9, 9, 37)), 0, last)
    )
    path = t + 1j * np.minimum(t, height)
    steps = np.abs(np.diff(path))
    rates = decay_rates(path, permittivity)
    # The highest point that still feels each wave sets how fast its phase turns.
    felt = np.minimum(heights.max(), (accuracy.precision + 3) / np.maximum(rates.real[1:], 1e-12)) + depth
    for_phase = (steps * across + np.abs(np.diff(rates)) * felt) / longest_phase(accuracy.tolerance / 100)
    # Sixteen nodes integrate to 1e-7 across four times their distance from a singularity.
    for_poles = steps / (
        4 * np.abs(np.subtract.outer(path[1:], singular.real - 1j * np.abs(singular.imag))).min(axis=1)
    )
    panels = np.append(0, np.cumsum(np.maximum(for_phase, for_poles)))
    edges = np.union1d(np.interp(np.linspace(0, panels[-1], math.ceil(panels[-1]) + 1), panels, t), [height])
    kappa, weights = gauss_panels(edges + 1j * np.minimum(edges, height))
    return kappa, weights * kappa / (2 * np.pi)


def real_path(ensemble: Ensemble, ends: tuple[float, float], span: float, way: int) -> tuple[Array, Array]:
    """For waves between two κ that travel that `way`, and whose phases differ across `span`.

    Between branch points κ goes as a cosine, which takes away their square roots. Panels shrink where the films
    resonate.
    """
    column = ensemble.column
    stack = column.slab.stack
    branches = [stack.k[stack.half_space(side)].real for side in (DOWN, UP) if stack.transparent(side)]
    breaks = np.unique([*ends, *(point for point in branches if ends[0] < point < ends[1])])
    nodes = []
    weights = []
    for start, end in zip(breaks, breaks[1:], strict=False):
        phase = 1.6 * (end - start) * span + 2 * (column.high - column.low) * stack.densest
        count = 1 + math.ceil(phase / longest_phase(column.accuracy.tolerance / 100))
        sample = partial(_bare_fields, column, way, start, end) if len(stack.faces) > 1 else None
        angles, shares = adaptive_panels(sample, np.linspace(0, np.pi, count + 1), column.accuracy.tolerance / 100)
        nodes.append(_between(start, end, angles))
        weights.append(shares * (end - start) * np.sin(angles) / 2)
    kappa = np.concatenate(nodes)
    return kappa.astype(complex), np.concatenate(weights) * kappa / (2 * np.pi)


def _between(start: float, end: float, angles: Array) -> Array:
    return start + (end - start) * np.sin(angles / 2) ** 2


def _bare_fields(column: Column, way: int, start: float, end: float, angles: Array) -> Array:
    """|u|² at the pillars' base and top, which stands for all that a real path must integrate."""
    kappa = _between(start, end, angles).astype(complex)
    heights = np.array([column.slab.base, column.slab.top])
    return np.abs(arriving(column.slab.stack, kappa, way, column.end(-way), heights).values) ** 2
