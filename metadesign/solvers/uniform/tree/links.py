"""The direct solver of a chain: a reflection matrix is carried from each end to the middle.

A link's old skeleton has strengths x and reads y from all that lies ahead; the new one has x' and y'. With the passage
in its scattering matrix, y = a x + u y' + f and x' = t x + d y' + f', where u = tᵀ and the source alone excites f.
The atoms behind give x = R y + h. So x = h + K (a h + f + u y') with K = R (1 - a R)⁻¹, and R' = d + t K u.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.blocks import (
    MINUS,
    ONE,
    ZERO,
    Block,
    Library,
    address,
    copy,
    decompose,
    flipped,
    library,
    multiply,
    pointer,
    set_identity,
    solve_rows,
    vector,
    whole,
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

# The atom before, and the address of the passage. K follows the scattering matrix.
_LAST, _PASSAGE, _COLUMNS = range(LEAF_COLUMNS, LEAF_COLUMNS + 3)
_PART = 32  # links in one compiled call
_STRETCH = 16  # parts between heartbeats


@dataclass(frozen=True, eq=False)
class _Part:
    atoms: Array
    transfers: list[Array]
    serial: int  # of its last link, which depends on all before it
    ends: Array  # of each link's matrices


class ChainSchedule:
    """A chain as the compiled loops see it."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.table = chain, np.zeros((len(chain.links), _COLUMNS), np.int64)
        table, order = self.table, np.concatenate(chain.halves)
        table[:, [RANK, OLD, TRANSFER, _PASSAGE]] = [
            (len(link.transfer), link.passage.shape[1], address(link.transfer), address(link.passage))
            for link in chain.links
        ]
        table[order, SLOT], table[order, _LAST] = np.cumsum(table[order, RANK]) - table[order, RANK], np.roll(order, 1)
        self.parts = [[self._part(half[own]) for own in slices(len(half), _PART)] for half in chain.halves]
        self.widest = int(table[:, RANK].max())

    def _part(self, atoms: Array) -> _Part:
        links, sizes = (
            [self.chain.links[atom] for atom in atoms.tolist()],
            self.table[atoms[:, None], [RANK, OLD]] ** 2,
        )
        return _Part(atoms, [link.transfer for link in links], links[-1].serial, np.cumsum(np.append(0, sizes.sum(1))))


class ChainFactorisation:
    """Linear in the atoms. The parts before the first change come from `memo`."""

    def __init__(self, schedule: ChainSchedule, leaves: Leaves, memo: Memo[Factors], workers: Workers) -> None:
        self.chain, self._schedule, self._leaves, self._workers = schedule.chain, schedule, leaves, workers
        self._table, self._library = leaves.entered(schedule.table), library(WIDE)
        self._factors: tuple[list[Factors], list[Factors]] = [], []

        def job(half: int, step: int) -> None:
            part, done = schedule.parts[half][step], self._factors[half]
            inputs = part.serial, leaves.angles[part.atoms].tobytes(), done[-1].serial if done else None
            done.append(memo.get(-1 - 2 * step - half, inputs, lambda: self._make(part)))
            self._locate(part, done[-1].values)

        self._each_part(job, "factorising")
        self._reflections, coupling = [self._reflection(half) for half in (0, 1)], self.chain.coupling
        loop = self._reflections[0] @ coupling @ self._reflections[1] @ coupling.T
        self._loop = np.eye(len(loop)) - loop

    def _each_part(self, job: Callable[[int, int], None], activity: str) -> None:
        in_both_halves(self._workers, job, list(map(len, self._schedule.parts)), _STRETCH, activity)

    def _locate(self, part: _Part, values: Array) -> None:
        self._table[part.atoms, SCATTERING] = address(values) + values.itemsize * part.ends[:-1]

    def _make(self, part: _Part) -> Factors:
        values, room = np.empty(part.ends[-1], WIDE), np.empty((self._schedule.widest + 1) ** 2, WIDE)
        self._locate(part, values)
        self._leaves.scatter(self._table, part.atoms, part.transfers, values)
        _carry(self._library, self._table, part.atoms, address(room))
        return Factors(values)

    def _reflection(self, half: int) -> Array:
        part = self._schedule.parts[half][-1]
        (rank, old), start = self._table[part.atoms[-1], [RANK, OLD]], part.ends[-2]
        return self._factors[half][-1].values[start : start + rank**2].reshape(rank, rank)[old:, old:]

    def exchange(self, outgoing: Array) -> Array:
        amplitudes, table, parts = self._leaves.turned(outgoing, 1), self._table, self._schedule.parts
        alone, incoming = np.zeros((2, table[:, RANK].sum()), WIDE)
        places = address(amplitudes), address(alone), address(incoming)
        self._each_part(lambda half, step: _inwards(self._library, table, parts[half][step].atoms, *places), "solving")
        lasts = (table[half[-1]] for half in self.chain.halves)
        first, second = (slice(row[SLOT] + row[OLD], row[SLOT] + row[RANK]) for row in lasts)
        coupling, (near, far) = self.chain.coupling, self._reflections
        incoming[second] = np.linalg.solve(self._loop, alone[first] + near @ (coupling @ alone[second])) @ coupling
        incoming[first] = coupling @ (alone[second] + far @ incoming[second])
        self._each_part(
            lambda half, step: _outwards(self._library, table, parts[half][~step].atoms, *places), "solving"
        )
        return self._leaves.turned(amplitudes, -1)


@called
def _blocks(table: Array, atom: int) -> tuple[Block, Block, Block, Block, Block]:
    """a, u, t, d and K."""
    place, rank, old = table[atom, SCATTERING], table[atom, RANK], table[atom, OLD]
    new, lower = rank - old, place + 16 * old * rank
    return (
        (place, old, old, rank, ZERO),
        (lower, old, new, rank, ONE),
        (lower, new, old, rank, ZERO),
        (lower + 16 * old, new, new, rank, ZERO),
        whole(place + 16 * rank * rank, old, old),
    )


@called
def _sides(table: Array, atom: int, values: int) -> tuple[Block, Block, Block]:
    """The link's entries: all, those of the old skeleton and those of the new."""
    place, rank, old = values + 16 * table[atom, SLOT], table[atom, RANK], table[atom, OLD]
    return vector(place, rank), vector(place, old), vector(place + 16 * old, rank - old)


@compiled
def _carry(lib: Library, table: Array, atoms: Array, room: int) -> None:
    """Each R' takes the place of d."""
    for atom in atoms:
        rank, old = table[atom, RANK], table[atom, OLD]
        if old == 0:
            continue
        matrix = numba.carray(pointer(table[atom, SCATTERING]), (rank, rank), np.complex128)
        passage = numba.carray(pointer(table[atom, _PASSAGE]), (rank - old, old), np.complex128)
        for i in range(rank - old):
            for j in range(old):
                matrix[old + i, j] += passage[i, j]
        (a, u, t, d, k), behind, loop = (
            _blocks(table, atom),
            _blocks(table, table[atom, _LAST])[3],
            whole(room, old, old),
        )
        set_identity(lib, loop)
        multiply(lib, loop, ONE, MINUS, flipped(behind), flipped(a))
        decompose(lib, loop)
        copy(lib, k, behind)
        solve_rows(lib, loop, k[0], old)
        multiply(lib, whole(room, old, rank - old), ZERO, ONE, k, u)
        multiply(lib, d, ONE, ONE, t, whole(room, old, rank - old))


@compiled
def _inwards(lib: Library, table: Array, atoms: Array, amplitudes: int, alone: int, incoming: int) -> None:
    """Leaves f and h' in `alone`, and in `incoming` the x that y' = 0 would give."""
    for atom in atoms:
        (own, f, h), (_, x, _), count = _sides(table, atom, alone), _sides(table, atom, incoming), table[atom, COUNT]
        emitted = vector(amplitudes + 16 * table[atom, START], count)
        multiply(lib, own, ZERO, ONE, whole(table[atom, TRANSFER], own[1], count), emitted)
        if f[1]:
            (a, _, t, _, k), spare = _blocks(table, atom), _sides(table, table[atom, _LAST], alone)[2]
            copy(lib, x, spare)
            copy(lib, spare, f)
            multiply(lib, spare, ONE, ONE, a, x)
            multiply(lib, x, ONE, ONE, k, spare)
            multiply(lib, h, ONE, ONE, t, x)


@compiled
def _outwards(lib: Library, table: Array, atoms: Array, amplitudes: int, alone: int, incoming: int) -> None:
    """Leaves x and y' in `incoming`, and in `amplitudes` what they bring to the atoms."""
    for place in range(len(atoms) - 1, -1, -1):
        atom = atoms[place]
        (own, x, ahead), count = _sides(table, atom, incoming), table[atom, COUNT]
        if x[1]:
            (a, u, _, _, k), y = _blocks(table, atom), _sides(table, table[atom, _LAST], incoming)[2]
            f = _sides(table, atom, alone)[1]
            multiply(lib, y, ZERO, ONE, u, ahead)
            multiply(lib, x, ONE, ONE, k, y)
            copy(lib, y, f)
            multiply(lib, y, ONE, ONE, u, ahead)
            multiply(lib, y, ONE, ONE, a, x)
        received = vector(amplitudes + 16 * table[atom, START], count)
        multiply(lib, received, ZERO, ONE, flipped(whole(table[atom, TRANSFER], own[1], count)), own)
