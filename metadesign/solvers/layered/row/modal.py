"""A run of atoms that have only modes between them, swept in compiled loops. See `steps` for the fronts.

With B and F an atom's own reflections behind and ahead, and t its transmission:  R' = F + t (1 - R B)⁻¹ R tᵀ.
That is cubic in the number of modes, whatever the atom's poles.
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
from metadesign.solvers.layered.row.steps import Notes, Traffic

_STEPS_AT_ONCE = 256  # between two pulses


class _Steps(NamedTuple):
    """An entry for each atom of the run."""

    members: Array
    behind: Array  # the modes of the front behind it
    ahead: Array
    onward: Array  # their decay from the atom to the front ahead; (atoms, modes)
    tables: Array  # the handle of its `Mount.modal`
    term_counts: Array
    terms: Array
    factors: Array  # the handle of its B, t and (1 - R B)⁻¹ R, which follow each other


class ModalRun:
    def __init__(self, scene: RowScene, members: Array, way: int, sizes: Array, gaps: Array, reflection: Array) -> None:
        """`sizes` are those of all its fronts, and `gaps` lie between each atom and the next front."""
        modes = scene.modes
        self._way = way
        self._lib = blocks.library(np.dtype(complex))
        kinds = scene.cloud.kinds[members]
        behind = sizes[:-1]
        ahead = sizes[1:]
        tables = {kind: scene.batches[kind].mount.modal(modes) for kind in np.unique(kinds).tolist()}
        handles, counts = np.zeros((2, len(scene.batches)), int)
        for kind, table in tables.items():
            handles[kind] = blocks.handle(table)
            counts[kind] = table.shape[1]
        lengths = behind * (2 * behind + ahead)
        self._store = np.empty(lengths.sum() + 1, complex)
        factors = blocks.handles(self._store, np.cumsum(lengths) - lengths)
        onward = decays(gaps, modes.rates)
        self._steps = _Steps(
            members, behind, ahead, onward, handles[kinds], counts[kinds], scene.padded_terms[members], factors
        )
        for part in slices(len(members), _STEPS_AT_ONCE):
            pulse("factorising")
            reflection = _factorise(self._lib, _Steps(*(column[part] for column in self._steps)), way, reflection)
        self.reflection = reflection

    def forward(self, front: Array, traffic: Traffic) -> tuple[Array, Notes]:
        return _forward(self._lib, self._steps, self._way, front, traffic.sent, traffic.received), ()

    def backward(self, front: Array, notes: Notes, traffic: Traffic) -> Array:
        return _backward(self._lib, self._steps, self._way, front, traffic.sent, traffic.received)


@called
def _factors(lib: Library, steps: _Steps, step: int, way: int) -> tuple[Block, Block, Block]:
    """B, t and the echoes (1 - R B)⁻¹ R. Towards -y, t is the transpose of what is stored."""
    n = steps.behind[step]
    m = steps.ahead[step]
    back = blocks.matrix(lib, steps.factors[step], n, n)
    through = blocks.following(back, m, n) if way > 0 else blocks.following(back, n, m)
    return back, through if way > 0 else blocks.transposed(through), blocks.following(through, n, n)


@compiled
def _blend(lib: Library, target: Block, steps: _Steps, step: int, part: int) -> None:
    """The first rows and columns of one part of the atom's Chebyshev series, as they are stored."""
    count = steps.term_counts[step]
    modes = steps.onward.shape[1]
    table = blocks.array_of(blocks.matrix(lib, steps.tables[step], 3 * count * modes, modes)).view(np.float64)
    blended = blocks.array_of(blocks.transposed(target) if target.flipped else target).view(np.float64)
    weights = steps.terms[step]
    for i in range(blended.shape[0]):
        row = blended[i]
        first = part * count * modes + i
        # Two terms in each pass over the row. If their count is odd, the first goes alone.
        weight = weights[0] * (count % 2)
        entries = table[first]
        for j in range(len(row)):
            row[j] = weight * entries[j]
        for term in range(count % 2, count, 2):
            weight = weights[term]
            next_weight = weights[term + 1]
            entries = table[first + term * modes]
            next_entries = table[first + (term + 1) * modes]
            for j in range(len(row)):
                row[j] += weight * entries[j] + next_weight * next_entries[j]


@compiled
def _factorise(lib: Library, steps: _Steps, way: int, reflection: Array) -> Array:
    modes = steps.onward.shape[1]
    scratch = np.empty((modes + 1, modes), np.complex128)
    for step in range(len(steps.members)):
        n = steps.behind[step]
        m = steps.ahead[step]
        back, through, echoes = _factors(lib, steps, step, way)
        following = np.empty((m, m), np.complex128)
        _blend(lib, back, steps, step, ONE - way)
        _blend(lib, through, steps, step, ONE)
        _blend(lib, blocks.block_of(following), steps, step, ONE + way)
        if n:
            loop = blocks.matrix(lib, blocks.block_of(scratch).address, n, n)
            blocks.set_identity(lib, loop)
            multiply(lib, loop, ONE, MINUS, blocks.block_of(reflection), back)
            blocks.decompose(lib, loop)
            blocks.copy(lib, echoes, blocks.block_of(reflection))
            blocks.solve_rows(lib, loop, echoes, n)
            passed = blocks.matrix(lib, loop.address, m, n)
            multiply(lib, passed, ZERO, ONE, through, echoes)
            multiply(lib, blocks.block_of(following), ONE, ONE, passed, blocks.transposed(through))
        for i in range(m):
            for j in range(m):
                following[i, j] *= steps.onward[step, i] * steps.onward[step, j]
        reflection = following
    return reflection


@compiled
def _decayed(front: Array, decays: Array) -> None:
    for i in range(front.shape[0]):
        for j in range(front.shape[1]):
            front[i, j] *= decays[i]


@called
def _amplitudes(traffic: Array, member: int, end: int, modes: int) -> Block:
    whole = blocks.block_of(traffic[member, end])
    return blocks.part(whole, ZERO, modes, ZERO, whole.columns)


@compiled
def _forward(lib: Library, steps: _Steps, way: int, front: Array, sent: Array, received: Array) -> Array:
    """What arrives from behind is left in `received`, for `_backward` to complete."""
    # the ends behind and ahead
    low = (ONE - way) // 2
    high = (ONE + way) // 2
    for step, member in enumerate(steps.members):
        n = steps.behind[step]
        m = steps.ahead[step]
        back, through, echoes = _factors(lib, steps, step, way)
        following = sent[member, high, :m].copy()
        if n:
            # arriving = f + echoes (B f + what the atom sends back)
            arriving = _amplitudes(received, member, low, n)
            returned = sent[member, low, :n].copy()
            multiply(lib, blocks.block_of(returned), ONE, ONE, back, blocks.block_of(front))
            blocks.copy(lib, arriving, blocks.block_of(front))
            multiply(lib, arriving, ONE, ONE, echoes, blocks.block_of(returned))
            if m:
                multiply(lib, blocks.block_of(following), ONE, ONE, through, arriving)
        _decayed(following, steps.onward[step])
        front = following
    return front


@compiled
def _backward(lib: Library, steps: _Steps, way: int, front: Array, sent: Array, received: Array) -> Array:
    low = (ONE - way) // 2
    high = (ONE + way) // 2
    for step in range(len(steps.members) - 1, -1, -1):
        n = steps.behind[step]
        m = steps.ahead[step]
        member = steps.members[step]
        back, through, echoes = _factors(lib, steps, step, way)
        from_ahead = _amplitudes(received, member, high, m)
        arriving = _amplitudes(received, member, low, n)
        blocks.copy(lib, from_ahead, blocks.block_of(front))
        _decayed(received[member, high, :m], steps.onward[step])
        front = np.zeros((n, front.shape[1]), np.complex128)
        if n and m:
            multiply(lib, blocks.block_of(front), ZERO, ONE, blocks.transposed(through), from_ahead)
            multiply(lib, arriving, ONE, ONE, echoes, blocks.block_of(front))
        if n:
            multiply(lib, blocks.block_of(front), ONE, ONE, back, arriving)
        for i in range(n):
            for j in range(front.shape[1]):
                front[i, j] += sent[member, low, i, j]
    return front
