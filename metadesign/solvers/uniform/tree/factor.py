"""The direct solver of a tree: scattering matrices merged pairwise, and then applied in one sweep up and one down.

This file lays out the memory and hands subtrees to threads. The equations and their arithmetic are in `nodes`.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.blocks import handle, handles, library
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.tree import nodes
from metadesign.solvers.uniform.tree.leaves import DOUBLE, INTERPOLATION, OFFSET, RANK, SCATTERING, Leaves
from metadesign.solvers.uniform.tree.nodes import COLUMNS, COUPLING, FACTORS, FIRST, SECOND, SweepVectors
from metadesign.solvers.uniform.tree.tree import Branch, Tree

_WORTH_A_THREAD = 100_000  # entries of a single branch's matrices; a sweep through fewer is over before a thread starts
_serials = itertools.count()


class _Subtree:
    """Branches that one thread takes in one go, with the leaves among their children.

    Their matrices share one flat array: S of each of the `nodes`, and then the LU factors of each of the `branches`.
    `starts` says where each begins, and ends with their total size.
    """

    def __init__(self, branches: list[Branch], table: Array, tree: Tree) -> None:
        """`branches` lists children before their parents."""
        self.branches = np.array(branches)[:, 0].copy()
        children = np.array(branches)[:, 1:].ravel()
        self.leaves = children[table[children, FIRST] < 0]
        self.nodes = np.concatenate([self.leaves, self.branches])
        self.below = np.setdiff1d(children, self.nodes).tolist()  # the roots of the subtrees that it rests on
        self.serials = tuple(tree.skeletons[node].serial for node in self.nodes.tolist())
        first_ranks = table[table[self.branches, FIRST], RANK]
        factor_sizes = first_ranks * (first_ranks + 1)  # with a row for the pivots
        self.starts = np.cumsum(np.concatenate([[0], table[self.nodes, RANK] ** 2, factor_sizes]))
        highest_rank = int(table[np.append(children, self.branches), RANK].max())
        self.room = 5 * highest_rank**2  # `merge` holds up to four matrices at a time


class TreeSchedule:
    """A tree as the compiled loops see it: its table (see `leaves`), and its subtrees in tiers from the leaves up."""

    def __init__(self, tree: Tree) -> None:
        """Fills the columns that depend on the skeletons alone, so a schedule serves however the atoms scatter."""
        skeletons = [tree.skeletons[node] for node in range(len(tree.skeletons))]
        branches = np.concatenate(tree.levels)
        atoms = len(branches) + 1
        children = branches[:, 1:].ravel()
        table = np.zeros((len(skeletons), COLUMNS), np.int64)
        table[:atoms, FIRST] = -1
        table[branches[:, :1], [FIRST, SECOND]] = branches[:, 1:]
        table[:, [RANK, INTERPOLATION]] = [(skeleton.rank, handle(skeleton.interpolation)) for skeleton in skeletons]
        table[atoms:, COUPLING] = [handle(tree.couplings[node]) for node in range(atoms, len(table))]
        table[children, OFFSET] = np.cumsum(table[children, RANK]) - table[children, RANK]  # siblings side by side
        self.tree = tree
        self.table = table
        self.tiers = [[_Subtree(branches, table, tree) for branches in tier] for tier in tree.tiers]


@dataclass(frozen=True, eq=False)
class Factors:
    """The matrices of one subtree, or of one run of a chain's links, in a flat array."""

    values: Array
    serial: int = field(default_factory=lambda: next(_serials))  # stands for them in the keys of caches


class TreeFactorisation:
    """Solves the multiple scattering between all atoms, for any number of sources.

    Factorising is cubic in the ranks, and so linear in the number of atoms along a strip.
    """

    def __init__(self, schedule: TreeSchedule, leaves: Leaves, memo: Memo[Factors], workers: Workers) -> None:
        """Factorises the subtrees that changed, and takes the others from `memo`."""
        self.tree = schedule.tree
        self._schedule = schedule
        self._leaves = leaves
        self._workers = workers
        self._table = leaves.complete(schedule.table)
        self._library = library(self.tree.precision)
        self._factors: dict[int, Factors] = {}  # by each subtree's root; this keeps the table's handles valid

        def job(subtree: _Subtree) -> None:
            rests_on = [self._factors[node].serial for node in subtree.below]
            inputs = (subtree.serials, leaves.angles[subtree.leaves].tobytes(), *rests_on)
            root = int(subtree.nodes[-1])
            self._factors[root] = memo.get(root, inputs, lambda: self._factorise(subtree))
            self._point_table_at(subtree, self._factors[root].values)

        for tier in schedule.tiers:
            workers.map(job, tier, "factorising")

    def exchange(self, outgoing: Array) -> Array:
        """Turns the amplitudes that each atom would emit alone into those that reach it from all the others."""
        amplitudes = self._leaves.to_rings(outgoing)
        alone, incoming = np.zeros((2, self._table[:, RANK].sum()), self.tree.precision)
        self._sweep(self._schedule.tiers, nodes.pass_up, amplitudes, alone, incoming)
        self._sweep(self._schedule.tiers[::-1], nodes.pass_down, amplitudes, alone, incoming)
        return self._leaves.to_atoms(amplitudes)

    def _point_table_at(self, subtree: _Subtree, values: Array) -> None:
        places = handles(values, subtree.starts[:-1])
        self._table[subtree.nodes, SCATTERING] = places[: len(subtree.nodes)]
        self._table[subtree.branches, FACTORS] = places[len(subtree.nodes) :]

    def _factorise(self, subtree: _Subtree) -> Factors:
        values = np.empty(subtree.starts[-1], self.tree.precision)
        self._point_table_at(subtree, values)
        interpolations = [self.tree.skeletons[leaf].interpolation for leaf in subtree.leaves.tolist()]
        self._leaves.fill_scattering(self._table, subtree.leaves, interpolations, values, subtree.starts)
        room = np.empty(subtree.room, DOUBLE)
        nodes.merge(self._library, self._table, subtree.branches, handle(room))
        return Factors(values)

    def _sweep(self, tiers: Sequence[list[_Subtree]], step: Callable[..., None], *vectors: Array) -> None:
        """Applies `step` to one tier after another. `vectors` are the first three arrays of `SweepVectors`."""
        double = library(DOUBLE)

        def job(subtree: _Subtree) -> None:
            rank_bound = self._table[subtree.nodes, RANK].max() + self._table[subtree.below, RANK].sum()
            room = np.empty(4 * rank_bound, DOUBLE)  # two vectors for each of two children
            step(self._library, double, self._table, subtree.nodes, SweepVectors(*map(handle, (*vectors, room))))

        for tier in tiers:
            is_single_branch = len(tier[0].nodes) <= 3
            if is_single_branch and tier[0].starts[-1] < _WORTH_A_THREAD:
                for subtree in tier:
                    job(subtree)
            else:
                self._workers.map(job, tier, "solving")
