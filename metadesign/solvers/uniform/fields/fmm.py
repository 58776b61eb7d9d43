"""A high-frequency fast multipole method in diagonal form (Rokhlin 1990), between two sets of centres.

A box's *signature* is its far-field pattern at equally spaced directions. Boxes more than `BUFFER` apart interact by
multiplying signatures, and the caller sums the closer ones directly.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_orders, hankel_table
from metadesign.physics.green import far_order
from metadesign.physics.planewaves import harmonic_patterns, phase_matrix
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import Workers, slices

BUFFER = 2
SMALLEST_WIDTH = 24.0  # below it the translation's series loses digits
_ROW = 2**31  # a box's key is column × _ROW + row
_FEW_OFFSETS = 160
_BLOCK = 2**15  # complex numbers that one job handles at a time


@dataclass(frozen=True, eq=False)
class Boxes:
    """The occupied squares of a grid over the first quadrant, and the items in each."""

    keys: Array
    index: Array  # the box of each item
    width: float
    items: Array

    @classmethod
    def around(cls, points: Array, width: float) -> "Boxes":
        keys = (points.real // width).astype(np.int64) * _ROW + (points.imag // width).astype(np.int64)
        return cls(*np.unique(keys, return_inverse=True), width, points)

    @cached_property
    def parents(self) -> "Boxes":
        return Boxes.around(self.centers, 2 * self.width)

    @cached_property
    def centers(self) -> Array:
        return self.width * (self.keys // _ROW + 0.5 + 1j * (self.keys % _ROW + 0.5))

    @cached_property
    def quadrants(self) -> Array:
        return 2 * (self.keys // _ROW % 2) + self.keys % 2

    @cached_property
    def offsets(self) -> Array:
        return self.items - self.centers[self.index]

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """The items, box by box, and where each box's items start and the last ones end."""
        return np.argsort(self.index, kind="stable"), np.cumsum(np.bincount(self.index + 1))

    def pairs(self, others: "Boxes", reach: int) -> tuple[Array, Array]:
        """Own boxes, in order, and other boxes at most `reach` away."""
        steps = np.arange(-reach, reach + 1)
        wanted = self.keys[:, None] + np.add.outer(steps * _ROW, steps).ravel()
        found = np.minimum(np.searchsorted(others.keys, wanted), len(others.keys) - 1)
        box, step = np.nonzero(others.keys[found] == wanted)
        return box, found[box, step]

    def are_few(self, others: "Boxes") -> bool:
        """Whether it is quicker to take all pairs than to go up a level."""
        columns, rows = (
            1 + np.ptp(a) + np.ptp(b) for a, b in zip(divmod(self.keys, _ROW), divmod(others.keys, _ROW), strict=True)
        )
        return int(columns) * int(rows) <= _FEW_OFFSETS


@lru_cache(maxsize=24)
def _interactions(sources: Boxes, targets: Boxes) -> tuple[bool, list[complex], Array]:
    """Whether this is the top level; its offsets; and the target, source and offset of each pair that it serves."""
    if top := sources.are_few(targets):
        target, source = np.indices((len(targets.keys), len(sources.keys))).reshape(2, -1)
    else:
        target, source = targets.pairs(sources, 2 * BUFFER + 1)
    at_target = np.array(divmod(targets.keys[target], _ROW))
    other = np.array(divmod(sources.keys[source], _ROW))
    due = (np.abs(at_target - other).max(axis=0) > BUFFER) & (
        top | (np.abs(at_target // 2 - other // 2).max(axis=0) <= BUFFER)
    )
    steps, index = np.unique([1, 1j] @ (at_target - other)[:, due], return_inverse=True)
    return top, (steps * sources.width).tolist(), np.column_stack([target[due], source[due], index])


@lru_cache(maxsize=256)
def bandwidth(width: float, radius: float, error: float) -> int:
    return int(far_order(np.sqrt(2) * width + radius, error)) + 3


@lru_cache(maxsize=16)
def _directions(order: int) -> Array:
    count = 2 * fft.next_fast_len(order + 1)
    return np.exp(2j * np.pi * np.arange(count) / count)


@lru_cache(maxsize=8)
def _patterns(count: int, order: int, way: int) -> Array:
    return harmonic_patterns(way * np.exp(2j * np.pi * np.arange(count) / count), order)


def _resample(signatures: Array, count: int) -> Array:
    """Trigonometric interpolation, or its transpose up to the ratio of the counts."""
    spectrum = fft.fft(signatures, norm="forward")
    half = min(count, signatures.shape[1]) // 2
    resized = np.zeros((len(signatures), count), complex)
    resized[:, :half] = spectrum[:, :half]
    resized[:, 1 - half :] = spectrum[:, 1 - half :]
    return fft.ifft(resized, norm="forward", overwrite_x=True)


def _translation(offset: complex, order: int, count: int) -> Array:
    """-(j/4) Σ (-j)^m H_m(|D|) exp(jm(φ_D - α))."""
    m = np.arange(order + 1)
    terms = hankel_orders(hankel_table(), abs(offset), order) * np.array([1, -1j, -1, 1j])[m % 4]
    phases = np.exp(1j * m * np.angle(offset))
    series = np.zeros(count, complex)
    series[m] = terms * phases
    series[-m] = terms * phases.conj()
    return -0.25j * fft.fft(series)


_kept_translation = lru_cache(maxsize=512)(_translation)


@compiled
def _add_products(sums: Array, first: Array, second: Array, rows: Array) -> None:
    """Each of `rows` names a row of the three arrays."""
    for row in range(len(rows)):
        total = np.uint64(rows[row, 0])
        a = np.uint64(rows[row, 1])
        b = np.uint64(rows[row, 2])
        for i in range(sums.shape[1]):
            sums[total, i] += first[a, i] * second[b, i]


@dataclass(frozen=True)
class FastSum:
    radius: float  # of the largest atom
    error: float
    workers: Workers

    def apply(self, sources: Boxes, moments: Array, targets: Boxes, order: int) -> Array:
        """Local coefficients at the targets' items, from all the sources' items beyond the buffer."""
        directions = _directions(bandwidth(targets.width, self.radius, self.error))
        incoming = self._far(sources, self._leaf_signatures(sources, moments), targets)
        analysis = _patterns(len(directions), order, -1).T / len(directions)
        inward = -targets.offsets

        def scatter(part: slice) -> Array:
            waves = phase_matrix(inward[part], directions)
            waves *= incoming[targets.index[part]]
            return waves @ analysis

        return np.concatenate(
            self.workers.map(scatter, slices(len(inward), max(1, _BLOCK // len(directions))), "spreading fields")
        )

    def signature(self, senders: Array, moments: Array, least_count: int) -> Array:
        """The far-field pattern of all senders, about the origin, at equal steps of angle from zero."""
        corner = complex(senders.real.min(), senders.imag.min())
        boxes = Boxes.around(senders - corner, SMALLEST_WIDTH)
        signatures = self._leaf_signatures(boxes, moments)
        while len(boxes.keys) > 1:
            boxes, signatures = boxes.parents, self._ascend(boxes, signatures)
        count = max(signatures.shape[1], least_count)
        directions = np.exp(2j * np.pi * np.arange(count) / count)
        return _resample(signatures, count)[0] * phase_matrix(corner + boxes.centers, directions)[0]

    def _leaf_signatures(self, sources: Boxes, moments: Array) -> Array:
        directions = _directions(bandwidth(sources.width, self.radius, self.error))
        patterns = _patterns(len(directions), moments.shape[1] // 2, 1)
        rows = max(1, _BLOCK // len(directions))
        offsets = sources.offsets
        order = sources.members[0]

        def gather(part: slice) -> tuple[int, Array]:
            items = order[part]
            boxes = sources.index[order[part]]
            sums = np.zeros((boxes[-1] - boxes[0] + 1, len(directions)), complex)
            entries = np.arange(len(items))
            waves = phase_matrix(offsets[items], directions)
            _add_products(sums, waves, moments[items] @ patterns, np.column_stack([boxes - boxes[0], entries, entries]))
            return boxes[0], sums

        signatures = np.zeros((len(sources.keys), len(directions)), complex)
        parts = slices(len(order), rows)
        for batch in slices(len(parts), 256):
            for first, sums in self.workers.map(gather, parts[batch], "gathering fields"):
                signatures[first : first + len(sums)] += sums
        return signatures

    def _shifts(self, width: float) -> Array:
        """For each quadrant, the phases that move a child's signature to its parent's centre."""
        directions = _directions(bandwidth(2 * width, self.radius, self.error))
        return phase_matrix(width / 2 * np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]), directions)

    def _ascend(self, boxes: Boxes, signatures: Array) -> Array:
        parents = boxes.parents
        shifts = self._shifts(boxes.width)
        gathered = np.zeros((len(parents.keys), shifts.shape[1]), complex)
        for quadrant, shift in enumerate(shifts):
            chosen = boxes.quadrants == quadrant
            gathered[parents.index[chosen]] += _resample(signatures[chosen], len(shift)) * shift
        return gathered

    def _far(self, sources: Boxes, signatures: Array, targets: Boxes) -> Array:
        """Incoming signatures of the target boxes, from every source box beyond the buffer."""
        count = signatures.shape[1]
        order = bandwidth(sources.width, self.radius, self.error)
        top, offsets, pairs = _interactions(sources, targets)
        if top:
            incoming = np.zeros((len(targets.keys), count), complex)
        else:
            incoming = self._through_parents(sources, signatures, targets)
        if offsets:
            translate = _kept_translation if count < 4000 else _translation
            _add_products(
                incoming, signatures, np.array([translate(offset, order, count) for offset in offsets]), pairs
            )
        return incoming

    def _through_parents(self, sources: Boxes, signatures: Array, targets: Boxes) -> Array:
        above_targets = targets.parents
        shifts = self._shifts(sources.width)
        quadrants = targets.quadrants
        above = self._far(sources.parents, self._ascend(sources, signatures), above_targets)

        def descend(part: slice) -> Array:
            return _resample(above[above_targets.index[part]] * shifts[quadrants[part]].conj(), signatures.shape[1])

        return np.concatenate(self.workers.map(descend, slices(len(targets.keys), max(1, _BLOCK // shifts.shape[1]))))
