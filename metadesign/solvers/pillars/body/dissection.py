"""The order in which a body's prisms are joined: each box of them is cut where that leaves the fewest unknowns."""

from functools import cache

import numpy as np

from metadesign.arrays import Array
from metadesign.linalg.frontal import Tree
from metadesign.solvers.pillars.body.prisms import PrismMesh

_SMALL_FRONT = 60  # unknowns; fewer are quicker to eliminate at once than in steps
_BALANCE = 1 / 3  # each side of a cut in the plan has at least this share of the patches
Patches = tuple[int, ...]


def dissected(mesh: PrismMesh) -> Tree:
    """A prism's number is its tier's times the count of patches, plus its patch's."""
    plan = mesh.plan
    count = len(plan.patches)
    has_edge = np.zeros((count, plan.edge_count), bool)
    has_nodal = np.zeros((count, plan.nodal_count), bool)
    for number, patch in enumerate(plan.patches):
        has_edge[number, patch.edge] = True
        has_nodal[number, patch.nodal] = True
    has = np.hstack([has_edge, has_nodal])
    places = mesh.layers[0].shape.places[0]
    middles = np.array([places[points].mean() for points in mesh.points])
    starts = mesh.tiers.column.starts

    @cache
    def sizes(patches: Patches) -> tuple[int, int]:
        """Their edge functions, and all their functions."""
        is_held = np.logical_or.reduce(has[list(patches)])
        return int(is_held[: plan.edge_count].sum()), int(is_held.sum())

    @cache
    def halves(patches: Patches) -> tuple[int, Patches, Patches]:
        """The functions that the best two halves share, and those halves."""
        own = middles[list(patches)]
        slants = [(own * np.exp(0.25j * np.pi * eighth)).real for eighth in range(4)]
        return min(_best_cut(np.array(patches)[np.argsort(key)], has) for key in (*slants, np.abs(own), np.angle(own)))

    def tree(patches: Patches, low: int, high: int) -> Tree:
        depth = starts[high] - starts[low]
        edges, functions = sizes(patches)
        if functions * depth <= _SMALL_FRONT or len(patches) * (high - low) == 1:
            return [tier * count + patch for tier in range(low, high) for patch in patches]
        if high - low > 1 and (len(patches) == 1 or edges < halves(patches)[0] * depth):
            off_middle = np.abs(starts[low + 1 : high] - starts[low] - depth / 2)
            middle = low + 1 + int(off_middle.argmin())
            return [tree(patches, low, middle), tree(patches, middle, high)]
        return [tree(half, low, high) for half in halves(patches)[1:]]

    return tree(tuple(range(count)), 0, len(mesh.layers))


def _best_cut(ordered: Array, has: Array) -> tuple[int, Patches, Patches]:
    """Of the patches in that order, with the count of functions that both sides have."""
    before = np.logical_or.accumulate(has[ordered])[:-1]
    after = np.logical_or.accumulate(has[ordered[::-1]])[-2::-1]
    lengths = np.arange(1, len(ordered))
    smaller = np.minimum(lengths, len(ordered) - lengths)
    shared = (before & after).sum(axis=1)
    best = int(np.lexsort([-smaller, shared, smaller < int(_BALANCE * len(ordered))])[0])
    first, second = (tuple(sorted(half.tolist())) for half in np.split(ordered, [best + 1]))
    return int(shared[best]), first, second
