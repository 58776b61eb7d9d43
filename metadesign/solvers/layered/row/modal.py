"""A run of members that have only modes between them, swept in compiled loops. See `steps` for the fronts.

Let B and F be a member's own reflections of the modes from behind and from ahead, and t its transmission. With R the
reflection of all that lies behind it, Redheffer's star product gives the reflection ahead of it:

    R′ = F + t Q tᵀ,    where Q = (1 - R B)⁻¹ R sums the round trips between the member and all behind it.

That is cubic in the number of modes, however many poles the member has.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.exponentials import decays
from metadesign.runtime import blocks
from metadesign.runtime.blocks import MINUS, ONE, ZERO, Block, Library, multiply
from metadesign.runtime.jit import called, compiled
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.steps import Saved, SweepArrays

_STEPS_AT_ONCE = 256  # between two pulses


class _Steps(NamedTuple):
    """Each array has an entry for each member of the run. A *handle* is the address of a matrix; see `blocks`."""

    members: Array
    behind: Array  # the number of modes in the front behind it
    ahead: Array  # and in that ahead
    onward: Array  # the modes' decay from the member to the front ahead; (members, modes)
    series: Array  # the handle of its `MountedFamily.modal_series`
    term_counts: Array  # the length of that series
    terms: Array  # its own weights on the series' terms
    factors: Array  # the handle of its B, t and Q, which follow each other


class ModalRun:
    """It does for a whole run what a `steps.PoleStep` does for one member."""

    def __init__(self, scene: RowScene, members: Array, way: int, sizes: Array, gaps: Array, reflection: Array) -> None:
        """Factorises a run that leads that `way` along y, from the `reflection` behind its first member.

        `sizes` are the numbers of modes in all its fronts, and `gaps` lie between each member and the front ahead.
        """
        modes = scene.modes
        self._way = way
        self._lib = blocks.library(np.dtype(complex))
        kinds = scene.cloud.kinds[members]
        series_by_kind = {kind: scene.batches[kind].mount.modal_series(modes) for kind in np.unique(kinds).tolist()}
        handles, term_counts = np.zeros((2, len(scene.batches)), int)
        for kind, series in series_by_kind.items():
            handles[kind] = blocks.handle(series)
            term_counts[kind] = series.shape[1]

        behind = sizes[:-1]
        ahead = sizes[1:]
        entries = behind * (2 * behind + ahead)  # of B, Q and t
        self._store = np.empty(entries.sum() + 1, complex)  # it keeps alive what the handles point to
        self._steps = _Steps(
            members=members,
            behind=behind,
            ahead=ahead,
            onward=decays(gaps, modes.rates),
            series=handles[kinds],
            term_counts=term_counts[kinds],
            terms=scene.padded_terms[members],
            factors=blocks.handles(self._store, np.cumsum(entries) - entries),
        )
        for part in slices(len(members), _STEPS_AT_ONCE):
            pulse("factorising")
            reflection = _factorise(self._lib, _Steps(*(column[part] for column in self._steps)), way, reflection)
        self.reflection = reflection

    def forward(self, front: Array, arrays: SweepArrays) -> tuple[Array, Saved]:
        return _forward(self._lib, self._steps, self._way, front, arrays.sent, arrays.received), ()

    def backward(self, front: Array, saved: Saved, arrays: SweepArrays) -> Array:
        return _backward(self._lib, self._steps, self._way, front, arrays.sent, arrays.received)


# In the loops below, n and m are the numbers of modes behind and ahead of a member, and
# `multiply(lib, C, β, α, A, B)` sets C = β C + α A B.


@called
def _factors(lib: Library, steps: _Steps, step: int, way: int) -> tuple[Block, Block, Block]:
    """A member's B (n × n), t (m × n) and Q (n × n). Towards -y, t is the transpose of what is stored."""
    n = steps.behind[step]
    m = steps.ahead[step]
    back = blocks.matrix(lib, steps.factors[step], n, n)
    stored = blocks.following(back, m, n) if way > 0 else blocks.following(back, n, m)
    through = stored if way > 0 else blocks.transposed(stored)
    return back, through, blocks.following(stored, n, n)


@compiled
def _sum_series(lib: Library, target: Block, steps: _Steps, step: int, part: int) -> None:
    """Fills the target with the first rows and columns of one of the three parts of the member's modal series."""
    count = steps.term_counts[step]
    modes = steps.onward.shape[1]
    series = blocks.array_of(blocks.matrix(lib, steps.series[step], 3 * count * modes, modes)).view(np.float64)
    sums = blocks.array_of(blocks.transposed(target) if target.flipped else target).view(np.float64)
    weights = steps.terms[step]
    for i in range(sums.shape[0]):
        row = sums[i]
        first = part * count * modes + i
        # Two terms in each pass over the row. If their count is odd, the first goes alone.
        weight = weights[0] * (count % 2)
        entries = series[first]
        for j in range(len(row)):
            row[j] = weight * entries[j]
        for term in range(count % 2, count, 2):
            weight = weights[term]
            next_weight = weights[term + 1]
            entries = series[first + term * modes]
            next_entries = series[first + (term + 1) * modes]
            for j in range(len(row)):
                row[j] += weight * entries[j] + next_weight * next_entries[j]


@compiled
def _factorise(lib: Library, steps: _Steps, way: int, reflection: Array) -> Array:
    """Stores each member's B, t and Q, and returns the reflection at the front ahead of the last."""
    modes = steps.onward.shape[1]
    scratch = np.empty((modes + 1, modes), np.complex128)  # the extra row is for the pivots
    for step in range(len(steps.members)):
        n = steps.behind[step]
        m = steps.ahead[step]
        back, through, round_trips = _factors(lib, steps, step, way)
        following = np.empty((m, m), np.complex128)  # F, and then R′
        _sum_series(lib, back, steps, step, ONE - way)
        _sum_series(lib, through, steps, step, ONE)
        _sum_series(lib, blocks.block_of(following), steps, step, ONE + way)
        if n:
            # Q = (1 - R B)⁻¹ R
            loop = blocks.matrix(lib, blocks.block_of(scratch).address, n, n)
            blocks.set_identity(lib, loop)
            multiply(lib, loop, ONE, MINUS, blocks.block_of(reflection), back)
            blocks.decompose(lib, loop)
            blocks.copy(lib, round_trips, blocks.block_of(reflection))
            blocks.solve_rows(lib, loop, round_trips, n)
            # R′ = F + t Q tᵀ
            passed = blocks.matrix(lib, loop.address, m, n)
            multiply(lib, passed, ZERO, ONE, through, round_trips)
            multiply(lib, blocks.block_of(following), ONE, ONE, passed, blocks.transposed(through))
        for i in range(m):  # on to the next front, and back
            for j in range(m):
                following[i, j] *= steps.onward[step, i] * steps.onward[step, j]
        reflection = following
    return reflection


@compiled
def _decay(front: Array, decays: Array) -> None:
    """Multiplies each mode's row by its decay, in place."""
    for i in range(front.shape[0]):
        for j in range(front.shape[1]):
            front[i, j] *= decays[i]


@called
def _first_modes(amplitudes: Array, member: int, end: int, modes: int) -> Block:
    """A view of the first modes at one end of a member, in an array of shape (members, 2, modes, fields)."""
    whole = blocks.block_of(amplitudes[member, end])
    return blocks.part(whole, ZERO, modes, ZERO, whole.columns)


@compiled
def _forward(lib: Library, steps: _Steps, way: int, front: Array, sent: Array, received: Array) -> Array:
    """Carries the emission f through the run. What arrives from behind is left in `received`, for `_backward`."""
    rear = (ONE - way) // 2  # the member's ends, of which 0 is the low one
    fore = (ONE + way) // 2
    for step, member in enumerate(steps.members):
        n = steps.behind[step]
        m = steps.ahead[step]
        back, through, round_trips = _factors(lib, steps, step, way)
        following = sent[member, fore, :m].copy()
        if n:
            # arriving = f + Q (B f + what the member sends back on its own)
            arriving = _first_modes(received, member, rear, n)
            returned = sent[member, rear, :n].copy()
            multiply(lib, blocks.block_of(returned), ONE, ONE, back, blocks.block_of(front))
            blocks.copy(lib, arriving, blocks.block_of(front))
            multiply(lib, arriving, ONE, ONE, round_trips, blocks.block_of(returned))
            if m:
                multiply(lib, blocks.block_of(following), ONE, ONE, through, arriving)
        _decay(following, steps.onward[step])
        front = following
    return front


@compiled
def _backward(lib: Library, steps: _Steps, way: int, front: Array, sent: Array, received: Array) -> Array:
    """Carries what comes in from ahead, x, back through the run, and completes `received`."""
    rear = (ONE - way) // 2
    fore = (ONE + way) // 2
    for step in range(len(steps.members) - 1, -1, -1):
        n = steps.behind[step]
        m = steps.ahead[step]
        member = steps.members[step]
        back, through, round_trips = _factors(lib, steps, step, way)
        from_ahead = _first_modes(received, member, fore, m)
        arriving = _first_modes(received, member, rear, n)
        blocks.copy(lib, from_ahead, blocks.block_of(front))
        _decay(received[member, fore, :m], steps.onward[step])
        # arriving += Q tᵀ x, and then what goes on is tᵀ x + B arriving + what the member sends back on its own.
        front = np.zeros((n, front.shape[1]), np.complex128)
        if n and m:
            multiply(lib, blocks.block_of(front), ZERO, ONE, blocks.transposed(through), from_ahead)
            multiply(lib, arriving, ONE, ONE, round_trips, blocks.block_of(front))
        if n:
            multiply(lib, blocks.block_of(front), ONE, ONE, back, arriving)
        for i in range(n):
            for j in range(front.shape[1]):
                front[i, j] += sent[member, rear, i, j]
    return front
