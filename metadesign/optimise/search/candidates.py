"""Poses that a global search tries for the atoms of one group."""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA
from metadesign.geometry.widths import narrowest_widths
from metadesign.optimise.limits.bounds import Limits
from metadesign.solvers.interface import Solution
from metadesign.solvers.uniform.fields.field import Field

_SCALE_RANGE = 4.0  # candidates lie within this factor of the start


def sample_poses(problem: Problem, limits: Limits, atom: int, count: int, random: np.random.Generator) -> Array:
    """Rows of parameters like this atom's, with its free angle and scales spread evenly within their limits."""
    layout = problem.layout
    start = problem.layout.parameters[atom]
    low = limits.lower[atom].copy()
    high = limits.upper[atom].copy()
    period = np.pi if layout.shape(atom).half_turn_symmetric else 2 * np.pi
    if high[THETA] - low[THETA] > period:
        low[THETA] = np.clip(start[THETA] - period / 2, low[THETA], high[THETA] - period)
        high[THETA] = low[THETA] + period
    poses = np.tile(start, (count, 1))
    for column in (THETA, SCALE_X, SCALE_Y):
        if column != THETA:
            low[column] = max(low[column], start[column] / _SCALE_RANGE)
            high[column] = min(high[column], start[column] * _SCALE_RANGE)
        if limits.free[atom, column]:
            shares = (random.permutation(count) + random.random(count)) / count
            poses[:, column] = low[column] + shares * (high[column] - low[column])
    return poses[narrowest_widths(layout.subset(np.full(count, atom)).moved(poses)) >= limits.min_feature]


def alike(problem: Problem, limits: Limits) -> list[Array]:
    """Sets of atoms that share a group and can change angle or scale, so that one sample of poses serves each set."""
    movable = limits.free[:, : SCALE_Y + 1].any(axis=1)
    return [
        np.flatnonzero(movable & (problem.layout.groups == group))
        for group in np.unique(problem.layout.groups[movable])
    ]


def as_uniform(solution: Solution) -> Field:
    """Poses are scored by harmonics, which only the uniform host has."""
    assert isinstance(solution, Field)
    return solution
