"""A single row of atoms as two chains that grow from its ends, an atom at a time, and meet in the middle.

A chain is seen from one side only, so its skeleton has half the rank of a tree's node, and an eighth of its arithmetic.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.green import interactions
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.uniform.body.proxies import proxy_density, scene_box, surroundings
from metadesign.solvers.uniform.body.skeleton import select
from metadesign.solvers.uniform.tree.leaves import Leaf

_LONGEST = 2000  # atoms. Every link's rank grows with the row's length, and in a tree only that of the few top nodes.
_THICKEST = 2.0  # of a row, in its largest atoms or in wavelengths
_MOST_ABREAST = 1.5  # atoms that a line across the row meets, on average
_LARGEST_MARGIN = 3.0  # in 1/k, as in the tree
_COMPRESSION = 0.25  # of the tolerance
_STRETCH = 512  # links between heartbeats
# Each link adds to the error of all that it passes on, which far observers meet again and again. So they count for
# more, by the root of their distance. These constants give the tree's errors on rows of 100 to 2,000 atoms.
_NEAR_EMPHASIS = 0.2
_EMPHASIS_LENGTH = 12.0
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Link:
    """An atom, between the skeleton of those before it and the skeleton that takes it in too."""

    poles: Array  # of the new skeleton
    transfer: Array  # the atom's amplitudes, to what the old skeleton reads and then to the new one's strengths
    passage: Array  # the old skeleton's strengths, to the new one's
    serial: int = field(default_factory=lambda: next(_serials))


_START = Link(np.zeros((3, 0), complex), np.zeros((0, 0), complex), np.zeros((0, 0), complex))


@dataclass(frozen=True, eq=False)
class Chain:
    halves: tuple[Array, Array]  # their atoms, from the ends inwards
    links: list[Link]  # by atom
    coupling: Array  # between the halves' last skeletons


def suits_chain(leaves: Sequence[Leaf], boxes: Array) -> bool:
    """A single row of rings. The many poles of an outline need the tree's scaled skeletons."""
    if len(leaves) > _LONGEST or any(leaf.port.turns_with_atom for leaf in leaves):
        return False
    scene = boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0)
    sides = boxes[:, 2:] - boxes[:, :2]
    thin = scene.min() <= _THICKEST * max(sides.max(), 2 * np.pi)
    return bool(thin and sides[:, scene.argmax()].sum() <= _MOST_ABREAST * scene.max())


def in_both_halves(
    workers: Workers, job: Callable[[int, int], None], counts: Sequence[int], stretch: int, activity: str
) -> None:
    """`job` is told the half, and each step of it in turn. After each `stretch` of steps the heartbeat is heard."""
    for part in slices(max(counts), stretch):

        def run(half: int, part: slice = part) -> None:
            for step in range(counts[half])[part]:
                job(half, step)

        workers.map(run, (0, 1), activity)


class ChainBuilder:
    """Compresses each half again from the first atom that changed, or sees one that did."""

    def __init__(self, tolerance: float, workers: Workers) -> None:
        self._error = _COMPRESSION * tolerance
        self._workers = workers
        self._density = proxy_density(tolerance)
        self._links: Memo[Link] = Memo()

    def build(self, leaves: Sequence[Leaf], boxes: Array) -> Chain:
        scene = scene_box(boxes)
        links = [_START] * len(leaves)
        middle = len(leaves) // 2
        along = int(np.argmax(scene[2:] - scene[:2]))
        margin = min(0.5 * (scene[2:] - scene[:2]).min(), _LARGEST_MARGIN)
        order = np.argsort(boxes[:, along] + boxes[:, along + 2], kind="stable")
        orders = (order.tolist(), order[::-1].tolist())
        views = []
        for way, front, back in ((1, along + 2, along), (-1, along, along + 2)):
            fronts = np.maximum.accumulate(way * boxes[order[::way], front])
            taken = np.tile(scene, (len(order), 1))
            backs = np.minimum.accumulate(way * boxes[order[::-way], back])[::-1]
            taken[:, front] = way * fronts
            zones = taken + margin * np.array([-1, -1, 1, 1])
            views.append((taken, zones, np.searchsorted(backs, fronts + margin, side="right").tolist()))

        def job(half: int, step: int) -> None:
            atoms = orders[half]
            (taken, zones, ends) = views[half]
            last = links[atoms[step - 1]] if step else _START
            joining = [leaves[i] for i in atoms[step : ends[step]]]
            inputs = last.serial, zones[step].tobytes(), scene.tobytes(), *(leaf.key for leaf in joining)
            links[atoms[step]] = self._links.get(
                atoms[step], inputs, lambda: self._link(last, joining, taken[step], zones[step], scene)
            )

        in_both_halves(self._workers, job, (middle, len(order) - middle), _STRETCH, "compressing the row")
        coupling = interactions(links[order[middle - 1]].poles, links[order[middle]].poles)
        return Chain((order[:middle].copy(), order[: middle - 1 : -1].copy()), links, coupling)

    def _link(self, last: Link, leaves: list[Leaf], box: Array, zone: Array, scene: Array) -> Link:
        """`leaves` are its own, and then those that may reach into the zone."""
        leaf = leaves[0]
        rank = last.poles.shape[1]
        poles = np.concatenate([last.poles, leaf.poles], axis=1)
        observers = surroundings([other.rim for other in leaves[1:]], poles[0], box, zone, scene, self._density)
        emphasis = np.sqrt(_NEAR_EMPHASIS + np.abs(observers[0] - leaf.center) / _EMPHASIS_LENGTH)
        kept, transfer = select(poles, observers, emphasis, self._error)
        rows = np.concatenate([interactions(last.poles, leaf.poles), transfer[:, rank:]])
        return Link(kept, leaf.port.from_poles(rows), transfer[:, :rank].copy())
