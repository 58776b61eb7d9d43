"""The pillars of a family differ only in a size or two, so their T-matrices are interpolated in the sizes' logarithms.

A *table* is a grid of solved pillars, with Leja's points along each size. It grows until the last terms of its
Chebyshev series are small enough. Where that would take too many solves, each distinct pillar is solved as it is.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.linalg.leja import leja_points
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.body.guides import Unmeshable
from metadesign.solvers.pillars.cylinders import FamilyPlan

_MORE_NODES = 2  # at a time; the first few terms fall slowly, and would ask for too many


class DiagonalBlock(Protocol):
    """One diagonal block of a T-matrix, in its pillar's own frame."""

    @property
    def rows(self) -> Array: ...

    @property
    def t_matrix(self) -> Array: ...

    @property
    def losses(self) -> Array | None: ...


class SolvedSample(Protocol):
    @property
    def blocks(self) -> Sequence[DiagonalBlock]: ...


Pillar = TypeVar("Pillar", bound=SolvedSample, covariant=True)


@dataclass(frozen=True, eq=False)
class SizeSamples(Generic[Pillar]):
    """Solved pillars, and the weights with which each member of a family is interpolated from them."""

    solved: Sequence[Pillar]
    weights: Array  # (members, pillars)


def sample(plan: FamilyPlan, basis: IncidentBasis, solve_all: Callable[[Array], list[Pillar]]) -> SizeSamples[Pillar]:
    """Solves the pillars that a family needs: a table's nodes, or else its own distinct sizes.

    `solve_all` gives a solved pillar for each row of sizes.
    """
    with suppress(Unmeshable):  # a table's corner may be so, though no member is
        if plan.table_range and (table := _table(plan, basis, solve_all)):
            return table
    distinct, index = np.unique(plan.sizes, axis=0, return_inverse=True)
    return SizeSamples(solve_all(distinct), np.eye(len(distinct))[index.ravel()])


def _table(
    plan: FamilyPlan, basis: IncidentBasis, solve_all: Callable[[Array], list[Pillar]]
) -> SizeSamples[Pillar] | None:
    """It grows until its series has converged. It is None if that would take too many solves."""
    assert plan.table_range is not None
    lows, spans = plan.table_range
    accuracy = basis.column.accuracy
    counts = np.array([accuracy.table_nodes(span) for span in spans])
    while plan.table_pays(counts):
        axes = zip(lows, spans, counts, strict=True)
        nodes = [low * np.exp(span * (leja_points(count) + 1) / 2) for low, span, count in axes]
        solved = solve_all(np.array(list(itertools.product(*nodes))))
        last = _last_terms(solved, counts, basis.strengths)
        if (last <= accuracy.table).all():
            return SizeSamples(solved, _weights(2 * np.log(plan.sizes / lows) / spans - 1, counts))
        # The terms fall geometrically, which tells how many are needed. So a table that cannot pay is not begun.
        growth = math.log(accuracy.table) / np.log(np.clip(last, 1e-99, 0.5))
        needed = 1 + (counts - 1) * np.maximum(growth, 1)
        if not plan.table_pays(needed):
            break
        counts = np.minimum(np.ceil(needed).astype(int), counts + _MORE_NODES)
    return None


def _to_series(count: int) -> Array:
    """The matrix from values at that many of Leja's points to the coefficients of their Chebyshev series."""
    return np.linalg.inv(chebyshev.chebvander(leja_points(count), count - 1))


def _weights(places: Array, counts: Array) -> Array:
    """The interpolation weights, (members, nodes), for places in [-1, 1] of shape (members, sizes)."""
    weights = np.ones((len(places), 1))
    for t, count in zip(places.T, counts, strict=True):
        along_size = chebyshev.chebvander(t, count - 1) @ _to_series(count)
        weights = (weights[:, :, None] * along_size[:, None]).reshape(len(places), -1)
    return weights


def _last_terms(solved: Sequence[SolvedSample], counts: Array, strengths: Array) -> Array:
    """For each size, the norm of the last term of T's series along it, relative to T.

    Each entry of T is weighted by the `strengths` of its two basis functions, which tell how much they matter.
    """

    def weighted(block: DiagonalBlock) -> Array:
        own = strengths[block.rows]
        return (block.t_matrix * np.sqrt(np.outer(own, own))).ravel()

    entries = np.array([np.concatenate(list(map(weighted, each.blocks))) for each in solved]).reshape(*counts, -1)
    last_terms = (np.tensordot(_to_series(count)[-1], entries, (0, axis)) for axis, count in enumerate(counts))
    norms = np.array([np.linalg.norm(terms, axis=-1).max() for terms in last_terms])
    return norms / (np.linalg.norm(entries, axis=-1).max() + 1e-300)
