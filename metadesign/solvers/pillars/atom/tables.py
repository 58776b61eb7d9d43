"""The pillars of a family differ only in a size or two, so their T-matrices are interpolated in the sizes' logarithms.

A *table* is a grid of solved pillars, with Leja's points along each size. It grows until the last terms of its
Chebyshev series are small enough. Where that would take too many solves, each distinct pillar is solved as it is.
"""

import itertools
import math
import threading
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.linalg.leja import leja_points
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.atom.pillar import DrivingWaves, Pillar, SolvedBlock, wall_harmonics
from metadesign.solvers.pillars.cylinders import FamilyPlan

_MORE_NODES = 2  # at a time; the first few terms fall slowly, and would ask for too many
# With so few modes a circle is many tiny products. Two threads at them pass the interpreter's lock to and fro, and take
# longer than one; so they take turns.
_FEW_MODES = 100
_light_solves = threading.Lock()


@dataclass(frozen=True, eq=False)
class SizeSamples:
    """Solved pillars, and the weights with which each member of a family is interpolated from them."""

    solved: list[list[SolvedBlock]]  # for each pillar, its blocks
    harmonics: int  # the highest on their walls
    weights: Array  # (members, pillars)


def sample(drive: DrivingWaves, plan: FamilyPlan, workers: Workers) -> SizeSamples:
    """Solves the pillars that a family needs: a table's nodes, or else its own distinct sizes."""
    distinct, index = np.unique(plan.sizes, axis=0, return_inverse=True)
    lows, spans = plan.table_range()
    accuracy = drive.basis.column.accuracy
    counts = np.array([accuracy.table_nodes(span) for span in spans])
    while plan.table_pays(counts):
        axes = zip(lows, spans, counts, strict=True)
        nodes = [low * np.exp(span * (leja_points(count) + 1) / 2) for low, span, count in axes]
        solved, harmonics = _solve_all(drive, plan.kind, np.array(list(itertools.product(*nodes))), workers)
        last = _last_terms(solved, counts, drive.basis.strengths)
        if (last <= accuracy.table).all():
            places = 2 * np.log(plan.sizes / lows) / spans - 1
            return SizeSamples(solved, harmonics, _weights(places, counts))
        # The terms fall geometrically, which tells how many are needed. So a table that cannot pay is not begun.
        growth = math.log(accuracy.table) / np.log(np.clip(last, 1e-99, 0.5))
        needed = 1 + (counts - 1) * np.maximum(growth, 1)
        if not plan.table_pays(needed):
            break
        counts = np.minimum(np.ceil(needed).astype(int), counts + _MORE_NODES)
    solved, harmonics = _solve_all(drive, plan.kind, distinct, workers)
    return SizeSamples(solved, harmonics, np.eye(len(distinct))[index.ravel()])


def _solve_all(
    drive: DrivingWaves, kind: OutlineKind, rows: Array, workers: Workers
) -> tuple[list[list[SolvedBlock]], int]:
    """A solved pillar for each row of sizes; and the highest harmonic of their walls, which they must share."""
    all_sizes = list(map(tuple, rows.tolist()))
    harmonics = max(_harmonics(drive, kind, sizes) for sizes in all_sizes)
    solve = partial(_solve, drive, kind, harmonics=harmonics)
    return workers.map(solve, all_sizes, "solving the pillars"), harmonics


@lru_cache(maxsize=256)
def _solve(drive: DrivingWaves, kind: OutlineKind, sizes: tuple[float, ...], harmonics: int) -> list[SolvedBlock]:
    is_light = kind.is_round and len(drive.outside.waves) <= _FEW_MODES
    with _light_solves if is_light else nullcontext():
        return Pillar(kind.outline(sizes), drive, harmonics).solve()


@lru_cache(maxsize=256)
def _harmonics(drive: DrivingWaves, kind: OutlineKind, sizes: tuple[float, ...]) -> int:
    return wall_harmonics(kind.outline(sizes), drive.basis)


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


def _last_terms(solved: list[list[SolvedBlock]], counts: Array, strengths: Array) -> Array:
    """For each size, the norm of the last term of T's series along it, relative to T.

    Each entry of T is weighted by the `strengths` of its two basis functions, which tell how much they matter.
    """

    def weighted(block: SolvedBlock) -> Array:
        own = strengths[block.rows]
        return (block.t_matrix * np.sqrt(np.outer(own, own))).ravel()

    entries = np.array([np.concatenate(list(map(weighted, blocks))) for blocks in solved]).reshape(*counts, -1)
    last_terms = (np.tensordot(_to_series(count)[-1], entries, (0, axis)) for axis, count in enumerate(counts))
    norms = np.array([np.linalg.norm(terms, axis=-1).max() for terms in last_terms])
    return norms / (np.linalg.norm(entries, axis=-1).max() + 1e-300)
