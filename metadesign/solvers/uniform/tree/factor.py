"""The direct solver: scattering matrices merged pairwise up the tree, then applied in one sweep up and one down."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.blocks import handle, handles, library
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.tree import nodes as n
from metadesign.solvers.uniform.tree.leaves import RANK, SCATTERING, SLOT, TRANSFER, WIDE, Leaves
from metadesign.solvers.uniform.tree.tree import Branch, Tree

_WORTH_A_THREAD = 100_000  # entries of a part's matrices, in a sweep
_serials = itertools.count()


class _Part:
    """Branches that one thread takes in one go, with the leaves among their children."""

    def __init__(self, branches: list[Branch], table: Array, tree: Tree) -> None:
        self.branches = np.array(branches)[:, 0].copy()
        children = np.array(branches)[:, 1:].ravel()
        self.leaves = children[table[children, n.FIRST] < 0]
        self.nodes = np.concatenate([self.leaves, self.branches])
        self.below = np.setdiff1d(children, self.nodes).tolist()
        self.serials = tuple(tree.skeletons[node].serial for node in self.nodes.tolist())
        firsts = table[table[self.branches, n.FIRST], RANK]
        self.ends = np.cumsum(np.concatenate([[0], table[self.nodes, RANK] ** 2, firsts * (firsts + 1)]))
        widest = int(table[np.append(children, self.branches), RANK].max())
        self.room = 5 * widest**2


class Schedule:
    """A tree as the compiled loops see it."""

    def __init__(self, tree: Tree) -> None:
        skeletons = [tree.skeletons[node] for node in range(len(tree.skeletons))]
        branches = np.concatenate(tree.levels)
        self.tree = tree
        self.table = np.zeros((len(skeletons), n.COLUMNS), np.int64)
        table = self.table
        atoms = len(branches) + 1
        children = branches[:, 1:].ravel()
        table[:atoms, n.FIRST] = -1
        table[branches[:, :1], [n.FIRST, n.SECOND]] = branches[:, 1:]
        table[:, [RANK, TRANSFER]] = [(len(skeleton.transfer), handle(skeleton.transfer)) for skeleton in skeletons]
        table[atoms:, n.COUPLING] = [handle(tree.couplings[node]) for node in range(atoms, len(table))]
        table[children, SLOT] = np.cumsum(table[children, RANK]) - table[children, RANK]
        self.tiers = [[_Part(branches, table, tree) for branches in tier] for tier in tree.tiers]


@dataclass(frozen=True, eq=False)
class Factors:
    """Of one part: its nodes' scattering matrices, and then the LU factors that sum the reflections."""

    values: Array
    serial: int = field(default_factory=lambda: next(_serials))


class Factorisation:
    """Cubic in the ranks, so linear in the number of atoms along a strip. Unchanged parts come from `memo`."""

    def __init__(self, schedule: Schedule, leaves: Leaves, memo: Memo[Factors], workers: Workers) -> None:
        self.tree = schedule.tree
        self._schedule = schedule
        self._leaves = leaves
        self._workers = workers
        self._table, self._libraries = leaves.entered(schedule.table), (library(self.tree.precision), library(WIDE))
        self._factors: dict[int, Factors] = {}  # by the last node of each part

        def job(part: _Part) -> None:
            inputs = (
                part.serials,
                leaves.angles[part.leaves].tobytes(),
                *(self._factors[node].serial for node in part.below),
            )
            last = int(part.nodes[-1])
            self._factors[last] = memo.get(last, inputs, lambda: self._make(part))
            self._locate(part, self._factors[last].values)

        for tier in schedule.tiers:
            workers.map(job, tier, "factorising")

    def _locate(self, part: _Part, values: Array) -> None:
        places = handles(values, part.ends[:-1])
        self._table[part.nodes, SCATTERING], self._table[part.branches, n.FACTORS] = np.split(places, [len(part.nodes)])

    def _make(self, part: _Part) -> Factors:
        values = np.empty(part.ends[-1], self.tree.precision)
        self._locate(part, values)
        transfers = [self.tree.skeletons[leaf].transfer for leaf in part.leaves.tolist()]
        self._leaves.scatter(self._table, part.leaves, transfers, values, part.ends)
        room = np.empty(part.room, WIDE)
        n.merge(self._libraries[0], self._table, part.branches, handle(room))
        return Factors(values)

    def _sweep(self, way: int, step: Callable[..., None], *vectors: Array) -> None:
        """Up the tiers if `way` is 1, and down if it is -1."""

        def job(part: _Part) -> None:
            room = np.empty(4 * self._table[part.nodes, RANK].max() + 4 * self._table[part.below, RANK].sum(), WIDE)
            step(*self._libraries, self._table, part.nodes, n.Vectors(*map(handle, (*vectors, room))))

        for tier in self._schedule.tiers[::way]:
            if tier[0].ends[-1] >= _WORTH_A_THREAD or len(tier[0].nodes) > 3:
                self._workers.map(job, tier, "solving")
            else:
                list(map(job, tier))

    def exchange(self, outgoing: Array) -> Array:
        amplitudes = self._leaves.turned(outgoing, 1)
        alone, incoming = np.zeros((2, self._table[:, RANK].sum()), self.tree.precision)
        self._sweep(1, n.pass_up, amplitudes, alone, incoming)
        self._sweep(-1, n.pass_down, amplitudes, alone, incoming)
        return self._leaves.turned(amplitudes, -1)
