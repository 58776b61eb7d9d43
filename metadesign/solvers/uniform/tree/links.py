"""The direct solver of a chain: a reflection matrix is carried from each end to the middle.

A link's old skeleton has strengths x and reads y from all that lies ahead; the new one has x' and y'. With the passage
added into the link's scattering matrix, and f what the source alone excites,

    y = a x + tᵀ y' + f,      x' = t x + d y' + f'.

The atoms behind give x = R y + h. So with K = R (1 - a R)⁻¹,

    x = h + K (a h + f + tᵀ y'),      R' = d + t K tᵀ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.blocks import (
    MINUS,
    ONE,
    ZERO,
    Block,
    Library,
    array_of,
    copy,
    decompose,
    entries,
    following,
    handle,
    handles,
    library,
    matrix,
    multiply,
    part,
    set_identity,
    solve_rows,
    transposed,
)
from metadesign.runtime.jit import called, compiled
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.uniform.tree.chain import Chain, in_both_halves
from metadesign.solvers.uniform.tree.factor import Factors
from metadesign.solvers.uniform.tree.leaves import (
    COUNT,
    LEAF_COLUMNS,
    OLD,
    RANK,
    SCATTERING,
    SLOT,
    START,
    TRANSFER,
    WIDE,
    Leaves,
)

_BEHIND, _PASSAGE, _COLUMNS = range(LEAF_COLUMNS, LEAF_COLUMNS + 3)  # the atom before, and the passage's handle
_RUN = 32  # links in one compiled call
_STRETCH = 16  # runs between heartbeats


@dataclass(frozen=True, eq=False)
class _Run:
    """Links that follow each other."""

    atoms: Array
    transfers: list[Array]
    serial: int  # of its last link, which depends on all before it
    starts: Array  # of each link's scattering matrix, which its K follows; and then their total


class _Vectors(NamedTuple):
    """The handles of a sweep's flat arrays."""

    amplitudes: int  # of the atoms' ports
    alone: int
    incoming: int


class ChainSchedule:
    """A chain as the compiled loops see it."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.table = table = np.zeros((len(chain.links), _COLUMNS), np.int64)
        table[:, [RANK, OLD, TRANSFER, _PASSAGE]] = [
            (len(link.transfer), link.passage.shape[1], handle(link.transfer), handle(link.passage))
            for link in chain.links
        ]
        order = np.concatenate(chain.halves)
        table[order, SLOT] = np.cumsum(table[order, RANK]) - table[order, RANK]
        table[order, _BEHIND] = np.roll(order, 1)
        self.runs = [[self._run(half[run]) for run in slices(len(half), _RUN)] for half in chain.halves]
        self.widest = int(table[:, RANK].max())

    def _run(self, atoms: Array) -> _Run:
        links = [self.chain.links[atom] for atom in atoms.tolist()]
        sizes = self.table[atoms, RANK] ** 2 + self.table[atoms, OLD] ** 2
        return _Run(atoms, [link.transfer for link in links], links[-1].serial, np.cumsum(np.append(0, sizes)))


class ChainFactorisation:
    """Linear in the atoms. The runs before the first change come from `memo`."""

    def __init__(self, schedule: ChainSchedule, leaves: Leaves, memo: Memo[Factors], workers: Workers) -> None:
        self.chain = schedule.chain
        self._schedule = schedule
        self._leaves = leaves
        self._workers = workers
        self._table = leaves.entered(schedule.table)
        self._library = library(WIDE)
        self._factors: tuple[list[Factors], list[Factors]] = [], []

        def job(half: int, step: int) -> None:
            run = schedule.runs[half][step]
            done = self._factors[half]
            inputs = run.serial, leaves.angles[run.atoms].tobytes(), done[-1].serial if done else None
            slot = -1 - 2 * step - half  # the tree shares the memo, and has the slots from zero up
            done.append(memo.get(slot, inputs, lambda: self._make(run)))
            self._locate(run, done[-1].values)

        self._each_run(job, "factorising")
        self._reflections = near, far = self._reflection(0), self._reflection(1)
        self._loop = np.eye(len(near)) - near @ self.chain.coupling @ far @ self.chain.coupling.T

    def _each_run(self, job: Callable[[int, int], None], activity: str) -> None:
        in_both_halves(self._workers, job, list(map(len, self._schedule.runs)), _STRETCH, activity)

    def _locate(self, run: _Run, values: Array) -> None:
        self._table[run.atoms, SCATTERING] = handles(values, run.starts[:-1])

    def _make(self, run: _Run) -> Factors:
        values = np.empty(run.starts[-1], WIDE)
        room = np.empty((self._schedule.widest + 1) ** 2, WIDE)
        self._locate(run, values)
        self._leaves.scatter(self._table, run.atoms, run.transfers, values, run.starts)
        _carry(self._library, self._table, run.atoms, handle(room))
        return Factors(values)

    def _reflection(self, half: int) -> Array:
        """R' of its last link."""
        run = self._schedule.runs[half][-1]
        rank, old = self._table[run.atoms[-1], [RANK, OLD]]
        start = run.starts[-2]
        return self._factors[half][-1].values[start : start + rank**2].reshape(rank, rank)[old:, old:]

    def exchange(self, outgoing: Array) -> Array:
        """From the amplitudes that each atom would emit alone, those that reach it from all the others."""
        amplitudes = self._leaves.turned(outgoing, 1)
        lib = self._library
        table = self._table
        runs = self._schedule.runs
        alone, incoming = np.zeros((2, table[:, RANK].sum()), WIDE)
        vectors = _Vectors(handle(amplitudes), handle(alone), handle(incoming))
        self._each_run(lambda half, step: _inwards(lib, table, runs[half][step].atoms, vectors), "solving")

        # In the middle, each half's last skeleton reads the other's.
        ends = (table[half[-1]] for half in self.chain.halves)
        first, second = (slice(row[SLOT] + row[OLD], row[SLOT] + row[RANK]) for row in ends)
        near, far = self._reflections
        coupling = self.chain.coupling
        incoming[second] = np.linalg.solve(self._loop, alone[first] + near @ (coupling @ alone[second])) @ coupling
        incoming[first] = coupling @ (alone[second] + far @ incoming[second])

        self._each_run(lambda half, step: _outwards(lib, table, runs[half][-1 - step].atoms, vectors), "solving")
        return self._leaves.turned(amplitudes, -1)


class _Matrices(NamedTuple):
    a: Block
    t: Block
    d: Block  # R' takes its place
    k: Block


class _Sides(NamedTuple):
    """A link's entries in one of the sweep's arrays."""

    both: Block
    old: Block
    new: Block


@called
def _matrices(lib: Library, table: Array, atom: int) -> _Matrices:
    rank = table[atom, RANK]
    old = table[atom, OLD]
    scattering = matrix(lib, table[atom, SCATTERING], rank, rank)
    return _Matrices(
        part(scattering, ZERO, old, ZERO, old),
        part(scattering, old, rank - old, ZERO, old),
        part(scattering, old, rank - old, old, rank - old),
        following(scattering, old, old),
    )


@called
def _sides(lib: Library, table: Array, atom: int, values: int) -> _Sides:
    slot = table[atom, SLOT]
    rank = table[atom, RANK]
    old = table[atom, OLD]
    return _Sides(
        entries(lib, values, slot, rank), entries(lib, values, slot, old), entries(lib, values, slot + old, rank - old)
    )


@compiled
def _carry(lib: Library, table: Array, atoms: Array, room: int) -> None:
    """Writes each link's K and R'."""
    for atom in atoms:
        rank = table[atom, RANK]
        old = table[atom, OLD]
        if old == 0:  # the chain's first, where R' = d
            continue
        scattering = array_of(matrix(lib, table[atom, SCATTERING], rank, rank))
        passage = array_of(matrix(lib, table[atom, _PASSAGE], rank - old, old))
        for i in range(rank - old):
            for j in range(old):
                scattering[old + i, j] += passage[i, j]
        a, t, d, k = _matrices(lib, table, atom)
        reflection = _matrices(lib, table, table[atom, _BEHIND]).d
        loop = matrix(lib, room, old, old)  # (1 - a R)ᵀ
        set_identity(lib, loop)
        multiply(lib, loop, ONE, MINUS, transposed(reflection), transposed(a))
        decompose(lib, loop)
        copy(lib, k, reflection)
        solve_rows(lib, loop, k, old)
        returned = matrix(lib, room, old, rank - old)  # K tᵀ
        multiply(lib, returned, ZERO, ONE, k, transposed(t))
        multiply(lib, d, ONE, ONE, t, returned)


@compiled
def _inwards(lib: Library, table: Array, atoms: Array, vectors: _Vectors) -> None:
    """Leaves [f, h'] in `alone`, and in `incoming` the x that y' = 0 would give."""
    for atom in atoms:
        alone = _sides(lib, table, atom, vectors.alone)
        emitted = entries(lib, vectors.amplitudes, table[atom, START], table[atom, COUNT])
        transfer = matrix(lib, table[atom, TRANSFER], table[atom, RANK], table[atom, COUNT])
        multiply(lib, alone.both, ZERO, ONE, transfer, emitted)
        if table[atom, OLD]:
            a, t, _, k = _matrices(lib, table, atom)
            x = _sides(lib, table, atom, vectors.incoming).old
            h = _sides(lib, table, table[atom, _BEHIND], vectors.alone).new
            copy(lib, x, h)
            copy(lib, h, alone.old)  # h is used up, and its place takes f + a h
            multiply(lib, h, ONE, ONE, a, x)
            multiply(lib, x, ONE, ONE, k, h)
            multiply(lib, alone.new, ONE, ONE, t, x)


@compiled
def _outwards(lib: Library, table: Array, atoms: Array, vectors: _Vectors) -> None:
    """Leaves [x, y'] in `incoming`, and in `amplitudes` what they bring to the atoms."""
    for place in range(len(atoms) - 1, -1, -1):
        atom = atoms[place]
        both, x, ahead = _sides(lib, table, atom, vectors.incoming)
        if table[atom, OLD]:
            a, t, _, k = _matrices(lib, table, atom)
            y = _sides(lib, table, table[atom, _BEHIND], vectors.incoming).new
            multiply(lib, y, ZERO, ONE, transposed(t), ahead)
            multiply(lib, x, ONE, ONE, k, y)
            copy(lib, y, _sides(lib, table, atom, vectors.alone).old)
            multiply(lib, y, ONE, ONE, transposed(t), ahead)
            multiply(lib, y, ONE, ONE, a, x)
        received = entries(lib, vectors.amplitudes, table[atom, START], table[atom, COUNT])
        transfer = matrix(lib, table[atom, TRANSFER], table[atom, RANK], table[atom, COUNT])
        multiply(lib, received, ZERO, ONE, transposed(transfer), both)
