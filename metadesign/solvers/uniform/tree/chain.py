"""A single row of atoms as two chains that grow from its ends, an atom at a time, and meet in the middle.

After each atom, a skeleton stands for the whole chain so far. It is seen from one side only, so it has half the rank of
a tree's node, and takes an eighth of the arithmetic. This file finds those skeletons, and `links` solves with them.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.green import interactions
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.uniform.body.proxies import box_sides, proxy_density, scene_box, surroundings, widened
from metadesign.solvers.uniform.body.skeleton import select
from metadesign.solvers.uniform.tree.leaves import Leaf
from metadesign.solvers.uniform.tree.tree import COMPRESSION_SHARE, LARGEST_MARGIN

_LONGEST = 2000  # atoms. Every link's rank grows with the row's length, and in a tree only that of the few top nodes.
_THICKEST = 2.0  # of a row, in its largest atoms or in wavelengths
_MOST_ABREAST = 1.5  # atoms that a line across the row meets, on average
_LINKS_PER_HEARTBEAT = 512
# Each link adds to the error of all that it passes on, which far observers meet again and again. So they count for
# more, by the root of their distance. These constants give the tree's errors on rows of 100 to 2,000 atoms.
_NEAR_EMPHASIS = 0.2
_EMPHASIS_LENGTH = 12.0
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Link:
    """One atom of a chain, between the *old* skeleton of the atoms before it and the *new* one that includes it."""

    poles: Array  # of the new skeleton
    # From the atom's amplitudes to what the old skeleton reads of them, and below that to the new skeleton's strengths.
    interpolation: Array  # shape (old rank + new rank, amplitudes)
    passage: Array  # from the old skeleton's strengths to the new one's; shape (new rank, old rank)
    serial: int = field(default_factory=lambda: next(_serials))  # stands for it in the keys of caches


_EMPTY = Link(np.zeros((3, 0), complex), np.zeros((0, 0), complex), np.zeros((0, 0), complex))  # before the first atom


@dataclass(frozen=True, eq=False)
class Chain:
    """The two halves of a row."""

    halves: tuple[Array, Array]  # their atoms, from the ends inwards
    links: list[Link]  # by atom
    coupling: Array  # the Green's function between the halves' last skeletons


class _Growth(NamedTuple):
    """The geometry of a chain at each step, if it grew from one end through the whole row."""

    atoms: list[int]  # in the order in which they join
    boxes: Array  # around the chain so far; shape (steps, 4)
    zones: Array
    clear_from: list[int]  # the step from which on no atom reaches into this step's zone


def suits_chain(leaves: Sequence[Leaf], boxes: Array) -> bool:
    """Tells whether the atoms are a single row of rings. The many poles of an outline need the tree's scaling."""
    if len(leaves) > _LONGEST or any(leaf.port.turns_with_atom for leaf in leaves):
        return False
    extents = boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0)
    sides = box_sides(boxes)
    is_thin = extents.min() <= _THICKEST * max(sides.max(), 2 * np.pi)
    is_single_file = sides[:, extents.argmax()].sum() <= _MOST_ABREAST * extents.max()
    return bool(is_thin and is_single_file)


def in_both_halves(
    workers: Workers, job: Callable[[int, int], None], counts: Sequence[int], per_heartbeat: int, activity: str
) -> None:
    """Calls `job(half, step)` for each of a half's `counts` of steps in turn, with the two halves side by side."""
    for stretch in slices(max(counts), per_heartbeat):

        def run(half: int, stretch: slice = stretch) -> None:
            for step in range(counts[half])[stretch]:
                job(half, step)

        workers.map(run, (0, 1), activity)


def _growth(boxes: Array, scene: Array, order: Array, axis: int, way: int) -> _Growth:
    """Follows a chain that takes the atoms in that `order`, which runs along the `axis` in the direction `way`."""
    margin = min(0.5 * box_sides(scene).min(), LARGEST_MARGIN)
    front, back = (axis + 2, axis) if way == 1 else (axis, axis + 2)  # the sides of a box that face ahead and behind
    # Times `way`, both of these rise: how far the chain reaches, and where the atoms from each step on begin.
    reached = np.maximum.accumulate(way * boxes[order, front])
    rest_begins = np.minimum.accumulate(way * boxes[order[::-1], back])[::-1]
    chain_boxes = np.tile(scene, (len(order), 1))
    chain_boxes[:, front] = way * reached
    clear_from = np.searchsorted(rest_begins, reached + margin, side="right")
    return _Growth(order.tolist(), chain_boxes, widened(chain_boxes, margin), clear_from.tolist())


class ChainBuilder:
    """Builds chains, and compresses each half again only from the first atom that changed or sees one that did."""

    def __init__(self, tolerance: float, workers: Workers) -> None:
        self._error = COMPRESSION_SHARE * tolerance
        self._workers = workers
        self._density = proxy_density(tolerance)
        self._links: Memo[Link] = Memo()

    def build(self, leaves: Sequence[Leaf], boxes: Array) -> Chain:
        """Sorts the leaves along the row by their `boxes`, of shape (atoms, 4), and links them from both ends."""
        scene = scene_box(boxes)
        axis = int(np.argmax(box_sides(scene)))
        order = np.argsort(boxes[:, axis] + boxes[:, axis + 2], kind="stable")
        growths = _growth(boxes, scene, order, axis, 1), _growth(boxes, scene, order[::-1], axis, -1)
        links = [_EMPTY] * len(leaves)

        def job(half: int, step: int) -> None:
            atoms, chain_boxes, zones, clear_from = growths[half]
            atom = atoms[step]
            last = links[atoms[step - 1]] if step else _EMPTY
            nearby = [leaves[other] for other in atoms[step : clear_from[step]]]
            inputs = last.serial, zones[step].tobytes(), scene.tobytes(), *(leaf.key for leaf in nearby)
            links[atom] = self._links.get(
                atom, inputs, lambda: self._link(last, nearby, chain_boxes[step], zones[step], scene)
            )

        middle = len(leaves) // 2
        halves = order[:middle].copy(), order[middle:][::-1].copy()
        in_both_halves(self._workers, job, [len(half) for half in halves], _LINKS_PER_HEARTBEAT, "compressing the row")
        first_end, second_end = (links[half[-1]] for half in halves)
        return Chain(halves, links, interactions(first_end.poles, second_end.poles))

    def _link(self, last: Link, nearby: list[Leaf], box: Array, zone: Array, scene: Array) -> Link:
        """Joins the first of `nearby` to the chain. The others are the atoms ahead that may reach into the zone."""
        leaf, *ahead = nearby
        old_rank = last.poles.shape[1]
        poles = np.concatenate([last.poles, leaf.poles], axis=1)
        observers = surroundings([other.contour for other in ahead], poles[0], box, zone, scene, self._density)
        emphasis = np.sqrt(_NEAR_EMPHASIS + np.abs(observers[0] - leaf.center) / _EMPHASIS_LENGTH)
        kept, interpolation = select(poles, observers, emphasis, self._error)
        from_leaf = np.concatenate([interactions(last.poles, leaf.poles), interpolation[:, old_rank:]])
        return Link(kept, leaf.port.from_poles(from_leaf), passage=interpolation[:, :old_rank].copy())
