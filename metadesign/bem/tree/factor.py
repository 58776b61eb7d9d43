"""The direct solver: scattering matrices merged pairwise up the tree, then applied in one sweep up and one down."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.atom import Port, RingPort, turn_factors
from metadesign.bem.tree import nodes as n
from metadesign.bem.tree.tree import Branch, Tree
from metadesign.blocks import address, library
from metadesign.memo import Memo
from metadesign.threads import Workers

_WIDE = np.dtype(complex)
_WORTH_A_THREAD = 100_000  # entries of a part's matrices, in a sweep
_serials = itertools.count()


class _Part:
    """Branches that one thread takes in one go, with the leaves among their children."""

    def __init__(self, branches: list[Branch], table: Array, tree: Tree) -> None:
        self.branches, children = np.array(branches)[:, 0].copy(), np.array(branches)[:, 1:].ravel()
        self.leaves = children[table[children, n.FIRST] < 0]
        self.nodes = np.concatenate([self.leaves, self.branches])
        self.below = np.setdiff1d(children, self.nodes).tolist()
        self.serials = tuple(tree.skeletons[node].serial for node in self.nodes.tolist())
        firsts = table[table[self.branches, n.FIRST], n.RANK]
        self.ends = np.cumsum(np.concatenate([[0], table[self.nodes, n.RANK] ** 2, firsts * (firsts + 1)]))
        widest = int(table[np.append(children, self.branches), n.RANK].max())
        self.room = 2 * widest * int(table[self.leaves, n.COUNT].max(initial=0)) + 5 * widest**2


class Schedule:
    """A tree as the compiled loops see it."""

    def __init__(self, tree: Tree) -> None:
        skeletons, branches = [tree.skeletons[node] for node in range(len(tree.skeletons))], np.concatenate(tree.levels)
        self.tree, self.table = tree, np.zeros((len(skeletons), n.FACTORS + 1), np.int64)
        table, atoms, children = self.table, len(branches) + 1, branches[:, 1:].ravel()
        table[:atoms, : n.RANK], table[branches[:, 0], : n.RANK] = -1, branches[:, 1:]
        table[:, [n.RANK, n.COUNT, n.TRANSFER]] = [(*own.transfer.shape, address(own.transfer)) for own in skeletons]
        table[atoms:, n.COUNT] = 0
        table[atoms:, n.COUPLING] = [address(tree.couplings[node]) for node in range(atoms, len(table))]
        table[children, n.SLOT] = np.cumsum(table[children, n.RANK]) - table[children, n.RANK]
        table[:, n.START] = np.cumsum(table[:, n.COUNT]) - table[:, n.COUNT]
        self.starts = table[: atoms + 1, n.START].tolist()
        self.tiers = [[_Part(own, table, tree) for own in tier] for tier in tree.tiers]

    @cached_property
    def harmonics(self) -> tuple[Array, Array]:
        """Of each amplitude: its atom, and its order if it is a harmonic."""
        counts = np.diff(self.starts)
        atoms = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        return atoms, (np.arange(len(atoms)) - (self.starts[:-1] + counts // 2)[atoms]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Factors:
    """Of one part: its nodes' scattering matrices, and then the LU factors that sum the reflections."""

    values: Array
    serial: int = field(default_factory=lambda: next(_serials))


class Factorisation:
    """Cubic in the ranks, so linear in the number of atoms along a strip. Unchanged parts come from `memo`."""

    def __init__(
        self, schedule: Schedule, ports: Sequence[Port], turns: Array, memo: Memo[Factors], workers: Workers
    ) -> None:
        """`turns` are those of the atoms that turn within their rings, and 1 for the others."""
        self.tree, self._schedule, self._workers, self._table = schedule.tree, schedule, workers, schedule.table.copy()
        self._libraries = library(self.tree.precision), library(_WIDE)
        atoms, orders = schedule.harmonics
        most = max((len(port.reflection) // 2 for port in set(ports) if isinstance(port, RingPort)), default=0)
        self._phases = turn_factors(turns, most)[atoms, np.clip(orders + most, 0, 2 * most)]
        reflections = {port: address(port.reflection) if isinstance(port, RingPort) else 0 for port in set(ports)}
        self._table[: len(ports), n.COUPLING] = [reflections[port] for port in ports]
        self._factors: dict[int, Factors] = {}  # by the last node of each part

        def job(part: _Part) -> None:
            inputs = part.serials, turns[part.leaves].tobytes(), *(self._factors[node].serial for node in part.below)
            last = int(part.nodes[-1])
            self._factors[last] = memo.get(last, inputs, lambda: self._make(part, ports))
            self._locate(part, self._factors[last].values)

        for tier in schedule.tiers:
            workers.map(job, tier, "factorising")

    def _locate(self, part: _Part, values: Array) -> None:
        places = address(values) + values.itemsize * part.ends[:-1]
        self._table[part.nodes, n.SCATTERING], self._table[part.branches, n.FACTORS] = np.split(
            places, [len(part.nodes)]
        )

    def _make(self, part: _Part, ports: Sequence[Port]) -> Factors:
        values = np.empty(part.ends[-1], self.tree.precision)
        self._locate(part, values)
        for place in np.flatnonzero(self._table[part.leaves, n.COUPLING] == 0):
            port, transfer = ports[part.leaves[place]], self.tree.skeletons[part.leaves[place]].transfer
            values[part.ends[place] : part.ends[place + 1]] = (transfer @ port.emit(port.receive(transfer)).T).ravel()
        room = np.empty(part.room, _WIDE)
        n.scatter_leaves(*self._libraries, self._table, part.leaves, self._phases, address(room))
        n.merge(self._libraries[0], self._table, part.branches, address(room))
        return Factors(values)

    def _sweep(self, way: int, step: Callable[..., None], *vectors: Array) -> None:
        def job(part: _Part) -> None:
            room = np.empty(
                4 * self._table[part.nodes, n.RANK].max() + 4 * self._table[part.below, n.RANK].sum(), _WIDE
            )
            step(*self._libraries, self._table, part.nodes, *map(address, (*vectors, room)))

        for tier in self._schedule.tiers[::way]:
            if tier[0].ends[-1] >= _WORTH_A_THREAD or len(tier[0].nodes) > 3:
                self._workers.map(job, tier, "solving")
            else:
                list(map(job, tier))

    def exchange(self, outgoing: Sequence[Array]) -> list[Array]:
        """From the amplitudes that each atom would emit alone, those that reach it from all the others."""
        amplitudes = np.concatenate(outgoing) * self._phases
        alone, incoming = np.zeros((2, self._table[:, n.RANK].sum()), self.tree.precision)
        self._sweep(1, n.pass_up, amplitudes, alone)
        self._sweep(-1, n.pass_down, amplitudes, alone, incoming)
        amplitudes *= self._phases
        return [amplitudes[start:stop] for start, stop in itertools.pairwise(self._schedule.starts)]
