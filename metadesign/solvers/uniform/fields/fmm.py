"""A high-frequency fast multipole method in diagonal form (Rokhlin 1990), between two sets of centres.

The sources have moments and the targets get local coefficients; `body.harmonics` defines both. Lengths are in 1/k.

A box's *signature* is a function of direction, sampled at equal steps of angle: its sources' far-field pattern, or the
plane waves that arrive in it. Moving a signature to another centre only multiplies it by phases, and so does
translating it to a far box. Boxes more than `BUFFER` apart interact in that way, each pair on the coarsest level on
which it can. The caller sums the closer ones directly.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property
from scipy import fft

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_orders, hankel_table
from metadesign.physics.green import far_order
from metadesign.physics.planewaves import harmonic_patterns, phase_matrix
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import Workers, slices

BUFFER = 2  # boxes along x or y; with two, the translation's series is cut off before its Hankel functions grow
SMALLEST_WIDTH = 24.0  # of a box; below it the translation's series loses digits
_ROW = 2**31  # a box's key is column × _ROW + row
_FEW_OFFSETS = 160  # a level below the top may need up to 11² translations anyway, so a further one would gain little
_BLOCK = 2**15  # complex numbers that one job handles at a time: 512 kB, which stays in the cache
_JOBS_AT_ONCE = 256  # whose sums wait to be added
_LONGEST_KEPT = 4000  # directions of a translation that is cached; the cache then takes at most 33 MB
_QUADRANT_CENTERS = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])  # from their parent's, in half the children's width


@dataclass(frozen=True, eq=False)
class Boxes:
    """The occupied squares of a grid over the first quadrant, and the *items*, which are points, in each."""

    keys: Array  # of each box, rising
    index: Array  # the box of each item
    width: float
    items: Array

    @classmethod
    def around(cls, points: Array, width: float) -> "Boxes":
        columns = (points.real // width).astype(np.int64)
        rows = (points.imag // width).astype(np.int64)
        keys, index = np.unique(columns * _ROW + rows, return_inverse=True)
        return cls(keys, index, width, points)

    @cached_property
    def parents(self) -> "Boxes":
        """The next coarser level, whose items are these boxes."""
        return Boxes.around(self.centers, 2 * self.width)

    @cached_property
    def cells(self) -> Array:
        """The column and the row of each box; shape (2, boxes)."""
        return np.array(divmod(self.keys, _ROW))

    @cached_property
    def centers(self) -> Array:
        columns, rows = self.cells
        return self.width * (columns + 0.5 + 1j * (rows + 0.5))

    @cached_property
    def quadrants(self) -> Array:
        """Which quarter of its parent each box is, as an index into `_QUADRANT_CENTERS`."""
        columns, rows = self.cells
        return 2 * (columns % 2) + rows % 2

    @cached_property
    def offsets(self) -> Array:
        """Each item's place from the centre of its box."""
        return self.items - self.centers[self.index]

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """The items' numbers, box by box; and where each box's items start among those, and the last box's end."""
        return np.argsort(self.index, kind="stable"), np.cumsum(np.bincount(self.index + 1))

    def pairs(self, others: "Boxes", reach: int) -> tuple[Array, Array]:
        """Returns the own box and the other box of each pair at most `reach` columns and rows apart, by own box."""
        steps = np.arange(-reach, reach + 1)
        wanted = self.keys[:, None] + np.add.outer(steps * _ROW, steps).ravel()
        found = np.minimum(np.searchsorted(others.keys, wanted), len(others.keys) - 1)
        box, step = np.nonzero(others.keys[found] == wanted)
        return box, found[box, step]

    def are_few(self, others: "Boxes") -> bool:
        """Tells whether the two sets have so few different offsets that all pairs are best taken on this level."""
        columns, rows = 1 + np.ptp(self.cells, axis=1) + np.ptp(others.cells, axis=1)
        return int(columns) * int(rows) <= _FEW_OFFSETS


class _InteractionList(NamedTuple):
    """The pairs of boxes that one level serves."""

    is_top: bool  # whether it serves all far pairs, and leaves none to a coarser level
    offsets: list[complex]  # the different ones, from a source's centre to a target's
    pairs: Array  # a row for each: the target, the source, and the number of their offset


@lru_cache(maxsize=24)
def _interaction_list(sources: Boxes, targets: Boxes) -> _InteractionList:
    """Lists the pairs that are beyond the buffer on this level, but whose parents are not."""
    is_top = sources.are_few(targets)
    if is_top:
        target, source = np.indices((len(targets.keys), len(sources.keys))).reshape(2, -1)
    else:
        target, source = targets.pairs(sources, 2 * BUFFER + 1)
    target_cells = targets.cells[:, target]
    source_cells = sources.cells[:, source]
    steps = target_cells - source_cells
    are_far = np.abs(steps).max(axis=0) > BUFFER
    parents_are_near = np.abs(target_cells // 2 - source_cells // 2).max(axis=0) <= BUFFER
    due = are_far & (is_top | parents_are_near)
    distinct, numbers = np.unique([1, 1j] @ steps[:, due], return_inverse=True)
    pairs = np.column_stack([target[due], source[due], numbers])
    return _InteractionList(is_top, (distinct * sources.width).tolist(), pairs)


@lru_cache(maxsize=256)
def bandwidth(width: float, radius: float, error: float) -> int:
    """Returns the order at which the translation between boxes of that width is cut off, for atoms of that radius.

    A source's and a target's offsets from their centres add up to at most a box's diagonal. Three orders are a margin.
    """
    return int(far_order(np.sqrt(2) * width + radius, error)) + 3


def _unit_circle(count: int) -> Array:
    return np.exp(2j * np.pi * np.arange(count) / count)


@lru_cache(maxsize=16)
def _directions(order: int) -> Array:
    """Returns enough directions for a signature of that bandwidth, in a number that suits the FFT."""
    return _unit_circle(2 * fft.next_fast_len(order + 1))


@lru_cache(maxsize=8)
def _patterns(count: int, order: int, way: int) -> Array:
    """Returns the harmonics' far-field patterns in `count` directions, or in their opposites if `way` is -1."""
    return harmonic_patterns(way * _unit_circle(count), order)


def _resample(signatures: Array, count: int) -> Array:
    """Interpolates each row to `count` directions. Going down, that is the transpose but for the counts' ratio."""
    spectrum = fft.fft(signatures, norm="forward")
    half = min(count, signatures.shape[1]) // 2
    resized = np.zeros((len(signatures), count), complex)
    resized[:, :half] = spectrum[:, :half]
    resized[:, 1 - half :] = spectrum[:, 1 - half :]
    return fft.ifft(resized, norm="forward", overwrite_x=True)


def _translation(offset: complex, order: int, count: int) -> Array:
    """Returns -(j/4) Σ (-j)^m H_m(|D|) exp(jm(φ_D - α)) over |m| ≤ order, for the offset D and `count` angles α."""
    m = np.arange(order + 1)
    terms = hankel_orders(hankel_table(), abs(offset), order) * np.array([1, -1j, -1, 1j])[m % 4]
    phases = np.exp(1j * m * np.angle(offset))
    series = np.zeros(count, complex)
    series[m] = terms * phases
    series[-m] = terms * phases.conj()
    return -0.25j * fft.fft(series)


_kept_translation = lru_cache(maxsize=512)(_translation)


@compiled
def _add_products(sums: Array, first: Array, second: Array, triples: Array) -> None:
    """Does sums[i] += first[j] * second[k] for each row (i, j, k) of `triples`."""
    for row in range(len(triples)):
        i = np.uint64(triples[row, 0])
        j = np.uint64(triples[row, 1])
        k = np.uint64(triples[row, 2])
        for direction in range(sums.shape[1]):
            sums[i, direction] += first[j, direction] * second[k, direction]


def _blocks(rows: int, directions: int) -> list[slice]:
    """Cuts rows of signatures into jobs."""
    return slices(rows, max(1, _BLOCK // directions))


@dataclass(frozen=True)
class FastSum:
    """The method for one size of atoms and one error. Arrays of signatures have shape (boxes, directions)."""

    radius: float  # of the largest atom
    error: float
    workers: Workers

    def apply(self, sources: Boxes, moments: Array, targets: Boxes, order: int) -> Array:
        """Returns the local coefficients at the targets' items, from the `moments` of all sources beyond the buffer.

        `moments` has a row for each of the sources' items. The result has shape (the targets' items, 2 order + 1).
        """
        directions = self._directions(targets.width)
        incoming = self._incoming(sources, self._leaf_signatures(sources, moments), targets)
        to_local = _patterns(len(directions), order, -1).T / len(directions)
        to_centers = -targets.offsets

        def at_items(items: slice) -> Array:
            waves = phase_matrix(to_centers[items], directions)
            waves *= incoming[targets.index[items]]
            return waves @ to_local

        jobs = _blocks(len(to_centers), len(directions))
        return np.concatenate(self.workers.map(at_items, jobs, "spreading fields"))

    def signature(self, senders: Array, moments: Array, least_count: int) -> Array:
        """Returns the far-field pattern of all senders about the origin, at equal steps of angle from zero."""
        corner = complex(senders.real.min(), senders.imag.min())
        boxes = Boxes.around(senders - corner, SMALLEST_WIDTH)
        signatures = self._leaf_signatures(boxes, moments)
        while len(boxes.keys) > 1:
            signatures = self._parent_signatures(boxes, signatures)
            boxes = boxes.parents
        count = max(signatures.shape[1], least_count)
        to_origin = phase_matrix(corner + boxes.centers, _unit_circle(count))
        return _resample(signatures, count)[0] * to_origin[0]

    def _directions(self, width: float) -> Array:
        return _directions(bandwidth(width, self.radius, self.error))

    def _leaf_signatures(self, sources: Boxes, moments: Array) -> Array:
        """Returns the outgoing signatures of the smallest boxes, from their items' moments."""
        directions = self._directions(sources.width)
        patterns = _patterns(len(directions), moments.shape[1] // 2, 1)
        offsets = sources.offsets
        by_box, _ = sources.members

        def gather(block: slice) -> tuple[int, Array]:
            """Returns the first box that these items lie in, and their sums in the boxes from that one on."""
            items = by_box[block]
            boxes = sources.index[items]
            sums = np.zeros((boxes[-1] - boxes[0] + 1, len(directions)), complex)
            rows = np.arange(len(items))
            phases = phase_matrix(offsets[items], directions)
            _add_products(sums, phases, moments[items] @ patterns, np.column_stack([boxes - boxes[0], rows, rows]))
            return boxes[0], sums

        signatures = np.zeros((len(sources.keys), len(directions)), complex)
        jobs = _blocks(len(by_box), len(directions))
        for batch in slices(len(jobs), _JOBS_AT_ONCE):
            for first, sums in self.workers.map(gather, jobs[batch], "gathering fields"):
                signatures[first : first + len(sums)] += sums
        return signatures

    def _shifts(self, width: float) -> Array:
        """Returns the phases that move a child's signature to its parent's centre; shape (4, parent's directions)."""
        return phase_matrix(width / 2 * _QUADRANT_CENTERS, self._directions(2 * width))

    def _parent_signatures(self, boxes: Boxes, signatures: Array) -> Array:
        """The upward pass: interpolates the boxes' outgoing signatures, shifts them, and adds them in their parents."""
        parents = boxes.parents
        shifts = self._shifts(boxes.width)
        gathered = np.zeros((len(parents.keys), shifts.shape[1]), complex)
        for quadrant, shift in enumerate(shifts):  # no two boxes in the same quadrant have one parent
            chosen = boxes.quadrants == quadrant
            gathered[parents.index[chosen]] += _resample(signatures[chosen], len(shift)) * shift
        return gathered

    def _incoming(self, sources: Boxes, signatures: Array, targets: Boxes) -> Array:
        """Returns the incoming signatures of the target boxes, from every source box beyond the buffer."""
        count = signatures.shape[1]
        order = bandwidth(sources.width, self.radius, self.error)
        is_top, offsets, pairs = _interaction_list(sources, targets)
        if is_top:
            incoming = np.zeros((len(targets.keys), count), complex)
        else:
            incoming = self._through_parents(sources, signatures, targets)
        if offsets:
            translate = _kept_translation if count < _LONGEST_KEPT else _translation
            translations = np.array([translate(offset, order, count) for offset in offsets])
            _add_products(incoming, signatures, translations, pairs)
        return incoming

    def _through_parents(self, sources: Boxes, signatures: Array, targets: Boxes) -> Array:
        """The downward pass: returns what the target boxes get from all that their parents see beyond the buffer."""
        parents = targets.parents
        shifts = self._shifts(sources.width)
        quadrants = targets.quadrants
        at_parents = self._incoming(sources.parents, self._parent_signatures(sources, signatures), parents)

        def descend(boxes: slice) -> Array:
            shifted = at_parents[parents.index[boxes]] * shifts[quadrants[boxes]].conj()
            return _resample(shifted, signatures.shape[1])

        return np.concatenate(self.workers.map(descend, _blocks(len(targets.keys), shifts.shape[1])))
