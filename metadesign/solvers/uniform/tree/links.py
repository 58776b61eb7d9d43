"""The direct solver of a chain: a reflection matrix is carried from each end to the middle, as in a stack of layers.

At each link (see `chain.Link`), the old skeleton has the strengths x, and reads y from the atom and all that lies ahead
of it. The new skeleton has the strengths x', and reads y' from what lies ahead of the atom. The link's symmetric
scattering matrix [[a, tᵀ], [t, d]] is the atom's P T Pᵀ, with the passage added to t. With f and f' what the source
alone makes the atom send,

    y = a x + tᵀ y' + f,      x' = t x + d y' + f'.

The atoms behind the link answer with x = R y + h, where R is their reflection matrix and h is what they send on their
own. So with K = R (1 - a R)⁻¹, which sums all echoes between them and the atom,

    x = h + K (a h + f + tᵀ y'),      R' = d + t K tᵀ,      h' = f' + t (h + K (a h + f)).

Factorising finds each K and R'. A solve carries h inwards, joins the two halves, and carries y outwards.

`multiply(lib, C, kept, factor, A, B)` sets C = kept C + factor A B, and `table` is explained in `leaves`.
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
    DOUBLE,
    INTERPOLATION,
    LEAF_COLUMNS,
    OFFSET,
    OLD,
    RANK,
    SCATTERING,
    START,
    Leaves,
)

# The further columns of a chain's table. There, RANK is the sum of the old and the new skeleton's ranks.
_BEHIND = LEAF_COLUMNS  # the atom before this one
_PASSAGE = LEAF_COLUMNS + 1  # the handle of the link's passage
_COLUMNS = LEAF_COLUMNS + 2
_LINKS_PER_RUN = 32  # longer runs take less of the interpreter's time, but more is made anew when one atom changes
_RUNS_PER_HEARTBEAT = 16


@dataclass(frozen=True, eq=False)
class _Run:
    """Consecutive links, which are taken in one compiled call and share one flat array of matrices."""

    atoms: Array
    interpolations: list[Array]
    serial: int  # of its last link, which depends on all before it
    starts: Array  # in the flat array, of each link's scattering matrix, which its K follows; and then their total


class _ChainVectors(NamedTuple):
    """The handles of a sweep's flat arrays."""

    amplitudes: int  # of the atoms' ports: outgoing at first, and incoming at the end
    alone: int  # [f, h'] of each link
    incoming: int  # [x, y'] of each link


class ChainSchedule:
    """A chain as the compiled loops see it: its table, and the runs of each half from its end inwards."""

    def __init__(self, chain: Chain) -> None:
        """Fills the columns that depend on the skeletons alone, so a schedule serves however the atoms scatter."""
        self.chain = chain
        self.table = table = np.zeros((len(chain.links), _COLUMNS), np.int64)
        table[:, [RANK, OLD, INTERPOLATION, _PASSAGE]] = [
            (len(link.interpolation), link.passage.shape[1], handle(link.interpolation), handle(link.passage))
            for link in chain.links
        ]
        order = np.concatenate(chain.halves)
        table[order, OFFSET] = np.cumsum(table[order, RANK]) - table[order, RANK]
        table[order, _BEHIND] = np.roll(order, 1)  # a half's first link has OLD = 0, and never looks behind
        self.runs = [[self._run(half[run]) for run in slices(len(half), _LINKS_PER_RUN)] for half in chain.halves]
        self.highest_rank = int(table[:, RANK].max())

    def _run(self, atoms: Array) -> _Run:
        links = [self.chain.links[atom] for atom in atoms.tolist()]
        sizes = self.table[atoms, RANK] ** 2 + self.table[atoms, OLD] ** 2
        starts = np.cumsum(np.append(0, sizes))
        return _Run(atoms, [link.interpolation for link in links], links[-1].serial, starts)


class ChainFactorisation:
    """Solves the multiple scattering along a row, for any number of sources. The cost is linear in the atoms."""

    def __init__(self, schedule: ChainSchedule, leaves: Leaves, memo: Memo[Factors], workers: Workers) -> None:
        """Factorises each half from its first changed run on, and takes the runs before that from `memo`."""
        self.chain = schedule.chain
        self._schedule = schedule
        self._leaves = leaves
        self._workers = workers
        self._table = leaves.complete(schedule.table)
        self._library = library(DOUBLE)
        self._factors: tuple[list[Factors], list[Factors]] = [], []  # by half; this keeps the table's handles valid

        def job(half: int, step: int) -> None:
            run = schedule.runs[half][step]
            done = self._factors[half]
            inputs = run.serial, leaves.angles[run.atoms].tobytes(), done[-1].serial if done else None
            slot = -1 - 2 * step - half  # the tree shares the memo, and has the slots from zero up
            done.append(memo.get(slot, inputs, lambda: self._factorise(run)))
            self._point_table_at(run, done[-1].values)

        self._each_run(job, "factorising")
        first, second = self._reflections = [self._last_reflection(half) for half in (0, 1)]
        coupling = self.chain.coupling
        self._middle_matrix = np.eye(len(first)) - first @ coupling @ second @ coupling.T

    def exchange(self, outgoing: Array) -> Array:
        """Turns the amplitudes that each atom would emit alone into those that reach it from all the others."""
        amplitudes = self._leaves.to_rings(outgoing)
        lib = self._library
        table = self._table
        runs = self._schedule.runs
        alone, incoming = np.zeros((2, table[:, RANK].sum()), DOUBLE)
        vectors = _ChainVectors(handle(amplitudes), handle(alone), handle(incoming))
        self._each_run(lambda half, step: _inwards(lib, table, runs[half][step].atoms, vectors), "solving")
        self._join_halves(alone, incoming)
        self._each_run(lambda half, step: _outwards(lib, table, runs[half][-1 - step].atoms, vectors), "solving")
        return self._leaves.to_atoms(amplitudes)

    def _join_halves(self, alone: Array, incoming: Array) -> None:
        """Writes y' of each half's last link. With G their coupling, y₁ = G (h₂ + R₂ y₂) and y₂ = Gᵀ (h₁ + R₁ y₁)."""
        last_rows = (self._table[half[-1]] for half in self.chain.halves)
        first, second = (slice(row[OFFSET] + row[OLD], row[OFFSET] + row[RANK]) for row in last_rows)
        first_reflection, second_reflection = self._reflections
        coupling = self.chain.coupling
        first_strengths = alone[first] + first_reflection @ (coupling @ alone[second])
        first_strengths = np.linalg.solve(self._middle_matrix, first_strengths)  # now with all echoes
        incoming[second] = first_strengths @ coupling
        incoming[first] = coupling @ (alone[second] + second_reflection @ incoming[second])

    def _each_run(self, job: Callable[[int, int], None], activity: str) -> None:
        counts = [len(runs) for runs in self._schedule.runs]
        in_both_halves(self._workers, job, counts, _RUNS_PER_HEARTBEAT, activity)

    def _point_table_at(self, run: _Run, values: Array) -> None:
        self._table[run.atoms, SCATTERING] = handles(values, run.starts[:-1])

    def _factorise(self, run: _Run) -> Factors:
        values = np.empty(run.starts[-1], DOUBLE)
        room = np.empty((self._schedule.highest_rank + 1) ** 2, DOUBLE)
        self._point_table_at(run, values)
        self._leaves.fill_scattering(self._table, run.atoms, run.interpolations, values, run.starts)
        _carry(self._library, self._table, run.atoms, handle(room))
        return Factors(values)

    def _last_reflection(self, half: int) -> Array:
        """Returns R' of a half's last link, which is the reflection matrix of the whole half."""
        run = self._schedule.runs[half][-1]
        rank, old = self._table[run.atoms[-1], [RANK, OLD]]
        start = run.starts[-2]
        scattering = self._factors[half][-1].values[start : start + rank**2].reshape(rank, rank)
        return scattering[old:, old:]


class _LinkMatrices(NamedTuple):
    """The blocks of a link's scattering matrix, and its K."""

    a: Block
    t: Block
    d: Block  # R' takes its place
    k: Block


class _LinkEntries(NamedTuple):
    """A link's entries in one of the sweep's arrays: all of them, the old skeleton's and the new skeleton's."""

    both: Block
    old: Block
    new: Block


@called
def _matrices(lib: Library, table: Array, atom: int) -> _LinkMatrices:
    rank = table[atom, RANK]
    old = table[atom, OLD]
    scattering = matrix(lib, table[atom, SCATTERING], rank, rank)
    return _LinkMatrices(
        part(scattering, ZERO, old, ZERO, old),
        part(scattering, old, rank - old, ZERO, old),
        part(scattering, old, rank - old, old, rank - old),
        following(scattering, old, old),
    )


@called
def _entries_of(lib: Library, table: Array, atom: int, vector: int) -> _LinkEntries:
    offset = table[atom, OFFSET]
    rank = table[atom, RANK]
    old = table[atom, OLD]
    return _LinkEntries(
        entries(lib, vector, offset, rank),
        entries(lib, vector, offset, old),
        entries(lib, vector, offset + old, rank - old),
    )


@compiled
def _carry(lib: Library, table: Array, atoms: Array, room: int) -> None:
    """Writes each link's K and R'. Its scattering matrix must hold the atom's P T Pᵀ."""
    for atom in atoms:
        rank = table[atom, RANK]
        old = table[atom, OLD]
        if old == 0:  # the chain's first link, where R' = d
            continue
        scattering = array_of(matrix(lib, table[atom, SCATTERING], rank, rank))
        passage = array_of(matrix(lib, table[atom, _PASSAGE], rank - old, old))
        for i in range(rank - old):
            for j in range(old):
                scattering[old + i, j] += passage[i, j]
        a, t, d, k = _matrices(lib, table, atom)
        reflection = _matrices(lib, table, table[atom, _BEHIND]).d
        echoes = matrix(lib, room, old, old)  # (1 - a R)ᵀ
        set_identity(lib, echoes)
        multiply(lib, echoes, ONE, MINUS, transposed(reflection), transposed(a))
        decompose(lib, echoes)
        copy(lib, k, reflection)
        solve_rows(lib, echoes, k, old)
        returned = matrix(lib, room, old, rank - old)  # K tᵀ
        multiply(lib, returned, ZERO, ONE, k, transposed(t))
        multiply(lib, d, ONE, ONE, t, returned)


@compiled
def _inwards(lib: Library, table: Array, atoms: Array, vectors: _ChainVectors) -> None:
    """Leaves [f, h'] of each link in `alone`, and in `incoming` the x that y' = 0 would give."""
    for atom in atoms:
        alone = _entries_of(lib, table, atom, vectors.alone)
        emitted = entries(lib, vectors.amplitudes, table[atom, START], table[atom, COUNT])
        interpolation = matrix(lib, table[atom, INTERPOLATION], table[atom, RANK], table[atom, COUNT])
        multiply(lib, alone.both, ZERO, ONE, interpolation, emitted)  # [f, f']
        if table[atom, OLD]:
            a, t, _, k = _matrices(lib, table, atom)
            x = _entries_of(lib, table, atom, vectors.incoming).old
            h = _entries_of(lib, table, table[atom, _BEHIND], vectors.alone).new
            copy(lib, x, h)
            drive = h  # h is used up, and its place takes f + a h
            copy(lib, drive, alone.old)
            multiply(lib, drive, ONE, ONE, a, x)
            multiply(lib, x, ONE, ONE, k, drive)
            multiply(lib, alone.new, ONE, ONE, t, x)  # h' = f' + t x


@compiled
def _outwards(lib: Library, table: Array, atoms: Array, vectors: _ChainVectors) -> None:
    """Leaves [x, y'] of each link in `incoming`, and in `amplitudes` what they bring to its atom."""
    for place in range(len(atoms) - 1, -1, -1):
        atom = atoms[place]
        both, x, y_new = _entries_of(lib, table, atom, vectors.incoming)
        if table[atom, OLD]:
            a, t, _, k = _matrices(lib, table, atom)
            y = _entries_of(lib, table, table[atom, _BEHIND], vectors.incoming).new
            f = _entries_of(lib, table, atom, vectors.alone).old
            # x gains K tᵀ y', with the place of y as scratch. Then y = f + tᵀ y' + a x.
            multiply(lib, y, ZERO, ONE, transposed(t), y_new)
            multiply(lib, x, ONE, ONE, k, y)
            copy(lib, y, f)
            multiply(lib, y, ONE, ONE, transposed(t), y_new)
            multiply(lib, y, ONE, ONE, a, x)
        received = entries(lib, vectors.amplitudes, table[atom, START], table[atom, COUNT])
        interpolation = matrix(lib, table[atom, INTERPOLATION], table[atom, RANK], table[atom, COUNT])
        multiply(lib, received, ZERO, ONE, transposed(interpolation), both)
