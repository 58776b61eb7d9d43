"""The direct solver: scattering matrices merged pairwise up the tree, then applied in one sweep up and one down.

A node with scattering matrix S radiates s = f + S v, where v comes in from outside it and f is what the source alone
excites. For children a and b with coupling G, s_a = (1 - S_a G S_b Gᵀ)⁻¹ (f_a + S_a G f_b) and s_b = f_b + S_b Gᵀ s_a.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.memo import Memo
from metadesign.bem.tree import Branch, Tree
from metadesign.jit import compiled
from metadesign.threads import Workers

_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Factor:
    scattering: Array
    helper: Array  # at a leaf, its transfer from the port; above, the inverse that sums the reflections
    serial: int = field(default_factory=lambda: next(_serials))


@compiled
def _merge(first: Array, second: Array, coupling: Array, transfer: Array) -> tuple[Array, Array]:
    size = len(first)
    forth, back = np.dot(first, coupling), np.dot(second, coupling.T)
    loop = np.dot(forth, back)
    for i in range(size):
        for j in range(size):
            loop[i, j] = (i == j) - loop[i, j]
    inverse = np.linalg.inv(loop)
    to_first, to_second = transfer[:, :size].copy(), transfer[:, size:].copy()
    direct = np.dot(second, to_second.T)
    from_first = np.dot(inverse, np.dot(first, to_first.T) + np.dot(forth, direct))
    scattering = np.dot(to_first, from_first) + np.dot(to_second, direct + np.dot(back, from_first))
    return scattering, inverse.copy()


@dataclass(frozen=True, eq=False)
class Factorisation:
    tree: Tree
    factors: dict[int, Factor]

    def _settle(self, branch: Branch, first: Array, second: Array) -> tuple[Array, Array]:
        node, a, b = branch
        coupling = self.tree.couplings[node]
        first = self.factors[node].helper @ (first + self.factors[a].scattering @ (coupling @ second))
        return first, second + self.factors[b].scattering @ (first @ coupling)

    def exchange(self, outgoing: Sequence[Array]) -> list[Array]:
        """From the amplitudes that each atom would emit alone, those that reach it from all the others."""
        branches = [branch for level in self.tree.levels for branch in level]
        excited = {atom: self.factors[atom].helper @ amplitudes for atom, amplitudes in enumerate(outgoing)}
        for branch in branches:
            node, a, b = branch
            excited[node] = self.tree.skeletons[node].transfer @ np.concatenate(
                self._settle(branch, excited[a], excited[b])
            )
        incoming = {branches[-1][0]: np.zeros(0, complex)}
        for branch in reversed(branches):
            node, a, b = branch
            outside, size = incoming.pop(node) @ self.tree.skeletons[node].transfer, len(excited[a])
            first, second = self._settle(
                branch,
                excited[a] + self.factors[a].scattering @ outside[:size],
                excited[b] + self.factors[b].scattering @ outside[size:],
            )
            coupling = self.tree.couplings[node]
            incoming[a], incoming[b] = outside[:size] + coupling @ second, outside[size:] + first @ coupling
        return [incoming[atom] @ self.factors[atom].helper for atom in range(len(outgoing))]


def factorise(tree: Tree, leaves: Sequence[Factor], memo: Memo[Factor], workers: Workers) -> Factorisation:
    """Cubic in the ranks, so linear in the number of atoms along a strip. Unchanged subtrees come from `memo`."""
    factors = dict(enumerate(leaves))

    def job(branch: Branch) -> None:
        node, a, b = branch
        first, second, skeleton = factors[a], factors[b], tree.skeletons[node]
        factors[node] = memo.get(
            node,
            (first.serial, second.serial, skeleton.serial),
            lambda: Factor(*_merge(first.scattering, second.scattering, tree.couplings[node], skeleton.transfer)),
        )

    for level in tree.levels:
        workers.map(job, level, f"factorising {len(level)} branches")
    return Factorisation(tree, factors)
