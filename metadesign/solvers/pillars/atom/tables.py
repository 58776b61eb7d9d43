"""Many pillars of one kind differ only in a size or two, so their answers are interpolated in the sizes' logarithms."""

import itertools
import math
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial, reduce

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.geometry import shapes
from metadesign.linalg.leja import leja_points
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.outline import Curved, Outline
from metadesign.solvers.pillars.atom.pillar import Answer, Drive, Pillar, wall_harmonics

RUNG = math.log(2) / 4  # tables and ports end on a ladder of sizes with this step, so that designs share them
_ANCHOR = 0.0371  # so that no round number of nm is likely to lie on a rung
_MORE_NODES = 2  # at a time; the first few terms fall slowly, and would ask for too many
FEW = 4  # up to this many sizes are solved as they are
# With so few modes a circle is many tiny products. Two threads at them pass the interpreter's lock to and fro, and take
# longer than one; so they take turns.
_FEW_MODES = 100
_light_solves = threading.Lock()


def rung_below(sizes: Array | float, step: float) -> Array:
    return np.exp(_ANCHOR + step * np.floor((np.log(sizes) - _ANCHOR) / step))


def rung_above(sizes: Array | float, step: float) -> Array:
    return np.exp(_ANCHOR + step * np.ceil((np.log(sizes) - _ANCHOR) / step))


@dataclass(frozen=True)
class Kind:
    """A set of outlines. A circle's size is its radius, a rounded rectangle's its sides, any other's its scales."""

    shape: shapes.Shape | None = None
    corner: float | None = None  # the radius of a rounded rectangle's
    scales: tuple[float, float] = (1.0, 1.0)  # and the scales on that

    @property
    def is_round(self) -> bool:
        return self.shape is None and self.corner is None

    def outline(self, sizes: Sequence[float]) -> Outline:
        if self.corner is not None:
            return Curved(shapes.rounded_rectangle(sizes[0], sizes[1], self.corner), *self.scales)
        return Outline(sizes[0]) if self.shape is None else Curved(self.shape, *sizes)


@dataclass(frozen=True, eq=False)
class Samples:
    """Solved pillars, and how each of a family's atoms is made of them."""

    answers: list[list[Answer]]  # of each pillar, by block
    harmonics: int  # of their walls
    weights: Array  # (atoms, pillars)


@lru_cache(maxsize=256)
def _answers(drive: Drive, kind: Kind, sizes: tuple[float, ...], harmonics: int) -> list[Answer]:
    is_light = kind.is_round and len(drive.outside.waves) <= _FEW_MODES
    with _light_solves if is_light else nullcontext():
        return Pillar(kind.outline(sizes), drive, harmonics).answers()


@lru_cache(maxsize=256)
def _harmonics(drive: Drive, kind: Kind, sizes: tuple[float, ...]) -> int:
    return wall_harmonics(kind.outline(sizes), drive.port)


def _solved(drive: Drive, kind: Kind, rows: Array, workers: Workers) -> tuple[list[list[Answer]], int]:
    all_sizes = list(map(tuple, rows.tolist()))
    harmonics = max(_harmonics(drive, kind, sizes) for sizes in all_sizes)
    return workers.map(partial(_answers, drive, kind, harmonics=harmonics), all_sizes, "solving the pillars"), harmonics


def sample(drive: Drive, kind: Kind, sizes: Array, workers: Workers) -> Samples:
    """`sizes` has a row for each atom. A table serves unless the distinct rows are fewer than half of its nodes."""
    distinct, index = np.unique(sizes, axis=0, return_inverse=True)
    lows = np.maximum(rung_below(sizes.min(axis=0), RUNG), 2 * (kind.corner or 0))
    highs = rung_above(sizes.max(axis=0) * (1 + 1e-12), RUNG)
    spans = np.log(highs / lows)
    accuracy = drive.port.column.accuracy
    counts = np.array([accuracy.table_nodes(span) for span in spans])
    while counts.prod() < 2 * len(distinct) and len(distinct) > FEW:
        axes = [
            low * np.exp(span * (leja_points(count) + 1) / 2) for low, span, count in zip(lows, spans, counts, strict=True)
        ]
        answers, harmonics = _solved(drive, kind, np.array(list(itertools.product(*axes))), workers)
        last = _last_terms(answers, counts, drive.port.strengths)
        if (last <= accuracy.table).all():
            return Samples(answers, harmonics, _weights(2 * np.log(sizes / lows) / spans - 1, counts))
        # The terms fall geometrically, which tells how many are needed. So a table that cannot pay is not begun.
        needed = 1 + (counts - 1) * np.maximum(math.log(accuracy.table) / np.log(np.clip(last, 1e-99, 0.5)), 1)
        if needed.prod() >= 2 * len(distinct):
            break
        counts = np.minimum(np.ceil(needed).astype(int), counts + _MORE_NODES)
    return Samples(*_solved(drive, kind, distinct, workers), np.eye(len(distinct))[index.ravel()])


def _to_series(count: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(leja_points(count), count - 1))


def _weights(places: Array, counts: Array) -> Array:
    factors = [
        chebyshev.chebvander(t, count - 1) @ _to_series(count) for t, count in zip(places.T, counts, strict=True)
    ]
    return reduce(lambda first, second: (first[:, :, None] * second[:, None]).reshape(len(first), -1), factors)


def _last_terms(answers: list[list[Answer]], counts: Array, strengths: Array) -> Array:
    """Of the series of T along each size, relative to T, and weighted by how much each of its entries matters."""
    entries = np.array(
        [
            np.concatenate([(part.moments * np.sqrt(np.outer(*[strengths[part.rows]] * 2))).ravel() for part in blocks])
            for blocks in answers
        ]
    ).reshape(*counts, -1)
    last = (np.tensordot(_to_series(count)[-1], entries, (0, axis)) for axis, count in enumerate(counts))
    return np.array([np.linalg.norm(terms, axis=-1).max() for terms in last]) / (
        np.linalg.norm(entries, axis=-1).max() + 1e-300
    )
