"""The direct solver: scattering matrices merged pairwise up the tree, then applied in one sweep up and one down.

A node with scattering matrix S radiates s = f + S v, where v comes in from outside it and f is what the source alone
excites. For children a and b with coupling G, s_a = (1 - S_a G S_b Gᵀ)⁻¹ (f_a + S_a G f_b) and s_b = f_b + S_b Gᵀ s_a.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.tree.inverse import invert
from metadesign.bem.tree.tree import Branch, Tree
from metadesign.jit import compiled
from metadesign.memo import Memo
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
    back = np.dot(second, coupling.T)
    loop = np.dot(first, np.dot(coupling, back))
    for i in range(size):
        for j in range(size):
            loop[i, j] = (i == j) - loop[i, j]
    inverse = invert(loop)
    to_first, to_second = transfer[:, :size].copy(), transfer[:, size:].copy()
    direct = np.dot(second, to_second.T)
    inward, outward = _add(np.dot(coupling, direct), to_first.T.copy()), _add(np.dot(to_second, back), to_first)
    return _add(np.dot(outward, np.dot(inverse, np.dot(first, inward))), np.dot(to_second, direct)), inverse


@compiled
def _add(total: Array, part: Array) -> Array:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]
    return total


@compiled
def _settle(first: Array, second: Array, coupling: Array, inverse: Array, excited: Array) -> Array:
    """The strengths of two children, from what each would radiate alone."""
    size = len(first)
    settled = excited.copy()
    _add_product(settled[:size], first, np.dot(coupling, excited[size:]))
    alone = np.dot(inverse, settled[:size])
    for i in range(size):
        settled[i] = alone[i]
    _add_product(settled[size:], second, np.dot(alone, coupling))
    return settled


@compiled
def _add_product(total: Array, matrix: Array, vector: Array) -> None:
    for i, value in enumerate(np.dot(matrix, vector)):
        total[i] += value


@compiled
def _pass_up(transfer: Array, first: Array, second: Array, coupling: Array, inverse: Array, excited: Array) -> Array:
    return np.dot(transfer, _settle(first, second, coupling, inverse, excited))


@compiled
def _pass_down(
    outside: Array, transfer: Array, first: Array, second: Array, coupling: Array, inverse: Array, excited: Array
) -> Array:
    """What reaches each child: from outside both, and from the other."""
    size, incoming = len(first), np.dot(outside, transfer)
    _add_product(excited[:size], first, incoming[:size])
    _add_product(excited[size:], second, incoming[size:])
    settled = _settle(first, second, coupling, inverse, excited)
    _add_product(incoming[:size], coupling, settled[size:])
    for i, value in enumerate(np.dot(settled[:size], coupling)):
        incoming[size + i] += value
    return incoming


@dataclass(frozen=True, eq=False)
class Factorisation:
    tree: Tree
    factors: dict[int, Factor]
    workers: Workers

    def exchange(self, outgoing: Sequence[Array]) -> list[Array]:
        """From the amplitudes that each atom would emit alone, those that reach it from all the others."""
        factors, tree, atoms = self.factors, self.tree, len(outgoing)
        alone: dict[int, Array] = {}
        incoming = {tree.levels[-1][0][0]: np.zeros(0, complex)}
        arguments: dict[int, tuple[Array, ...]] = {}

        def up(branches: list[Branch]) -> None:
            for node, a, b in branches:
                excited = np.concatenate(
                    [factors[c].helper.dot(outgoing[c]) if c < atoms else alone.pop(c) for c in (a, b)]
                )
                arguments[node] = (
                    factors[a].scattering,
                    factors[b].scattering,
                    tree.couplings[node],
                    factors[node].helper,
                    excited,
                )
                alone[node] = _pass_up(tree.skeletons[node].transfer, *arguments[node])

        def down(branches: list[Branch]) -> None:
            for node, a, b in reversed(branches):
                both, size = (
                    _pass_down(incoming.pop(node), tree.skeletons[node].transfer, *arguments[node]),
                    len(factors[a].scattering),
                )
                for child, own in ((a, both[:size]), (b, both[size:])):
                    incoming[child] = own.dot(factors[child].helper) if child < atoms else own

        *subtrees, crown = tree.subtrees
        self.workers.map(up, subtrees, "solving")
        up(crown)
        down(crown)
        self.workers.map(down, subtrees, "solving")
        return [incoming[atom] for atom in range(atoms)]


def factorise(tree: Tree, leaves: Sequence[Factor], memo: Memo[Factor], workers: Workers) -> Factorisation:
    """Cubic in the ranks, so linear in the number of atoms along a strip. Unchanged subtrees come from `memo`."""
    factors = dict(enumerate(leaves))

    def merge(branch: Branch) -> Factor:
        node, a, b = branch
        first, second, skeleton = factors[a], factors[b], tree.skeletons[node]
        factors[node] = memo.get(
            node,
            (first.serial, second.serial, skeleton.serial),
            lambda: Factor(*_merge(first.scattering, second.scattering, tree.couplings[node], skeleton.transfer)),
        )
        return factors[node]

    *subtrees, crown = tree.subtrees
    in_crown = set(crown)
    workers.map(lambda branches: list(map(merge, branches)), subtrees, "factorising")
    for level in tree.levels:
        workers.map(merge, [branch for branch in level if branch in in_crown], "factorising the top of the tree")
    return Factorisation(tree, factors, workers)
