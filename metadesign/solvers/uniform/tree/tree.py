"""A binary tree over the atoms, and the skeleton of each node. It depends on where poles are, not on what atoms do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.physics.green import interactions
from metadesign.runtime.jit import brief
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.body.proxies import proxy_density, scene_box, surroundings
from metadesign.solvers.uniform.body.skeleton import Skeleton, compress, compress_in_parts
from metadesign.solvers.uniform.tree.leaves import Leaf

Branch = tuple[int, int, int]  # a node and its two children; nodes below the number of atoms are the atoms
_LARGEST_MARGIN = 3.0  # of a zone, in 1/k: half a wavelength out, the evanescent waves have died
_SUBTREE_HEIGHT = 6
_SINGLE_FROM = 1e-4  # this tolerance on, single precision serves: it adds an error of about 3e-6
_GROWTH = 0.7  # the power of a scene's thickness by which the nodes' errors add up, as measured on grids
_COMPRESSION = 0.25  # of the tolerance, for a single row of atoms


@brief
def _inside(poles: Array, zone: Array) -> Array:
    kept = np.empty_like(poles)
    count = 0
    for i, point in enumerate(poles[0]):
        if zone[0] <= point.real <= zone[2] and zone[1] <= point.imag <= zone[3]:
            kept[0, count] = point
            kept[1, count] = poles[1, i]
            kept[2, count] = poles[2, i]
            count += 1
    return kept[:, :count]


@dataclass(frozen=True, eq=False)
class Tree:
    levels: list[list[Branch]]  # from the leaves up
    skeletons: dict[int, Skeleton]  # a leaf's transfer acts on its port's amplitudes
    couplings: dict[int, Array]  # between the skeletons of a node's children
    precision: np.dtype  # of all matrices but the leaves' transfers

    @property
    def tiers(self) -> list[list[list[Branch]]]:
        """From the leaves up, parts that threads may take side by side: whole subtrees, and then single branches."""
        height = max(min(len(self.levels) - 3, _SUBTREE_HEIGHT), 1)
        parts: dict[int, list[Branch]] = {}
        for level in self.levels[:height]:
            for branch in level:
                parts[branch[0]] = [*parts.pop(branch[1], []), *parts.pop(branch[2], []), branch]
        return [list(parts.values()), *([[branch] for branch in level] for level in self.levels[height:])]


def split(centers: Array) -> list[list[Branch]]:
    levels: list[list[Branch]] = []
    numbers = iter(range(len(centers), 2 * len(centers)))

    def node(atoms: Array) -> tuple[int, int]:
        if len(atoms) == 1:
            return int(atoms[0]), 0
        x = centers.real[atoms]
        y = centers.imag[atoms]
        ordered = atoms[np.argsort(x if x.max() - x.min() > y.max() - y.min() else y, kind="stable")]
        (first, height) = node(ordered[: len(atoms) // 2])
        (second, other) = node(ordered[len(atoms) // 2 :])
        height = max(height, other)
        if height == len(levels):
            levels.append([])
        levels[height].append((next(numbers), first, second))
        return levels[height][-1][0], height + 1

    node(np.arange(len(centers)))
    return levels


def _zones(boxes: Array) -> Array:
    """Inside its zone a node sees its neighbours themselves; outside, proxies."""
    margins = np.minimum(0.5 * (boxes[:, 2:] - boxes[:, :2]).max(axis=1), _LARGEST_MARGIN)
    return boxes + np.maximum(margins, 1e-6)[:, None] * [-1, -1, 1, 1]


def _neighbours(zones: Array, boxes: Array) -> list[list[int]]:
    found: list[list[int]] = [[] for _ in zones]
    for zone, box in sorted(shapely.STRtree(shapely.box(*boxes.T)).query(shapely.box(*zones.T)).T.tolist()):
        found[zone].append(box)
    return found


class TreeBuilder:
    """Compresses only the nodes whose poles or neighbours changed since the last call. Linear along a strip."""

    def __init__(self, tolerance: float, workers: Workers) -> None:
        self._tolerance = tolerance
        self._workers = workers
        self._error = _COMPRESSION * tolerance
        self._density = proxy_density(tolerance)
        self._precision = np.dtype(np.complex64 if tolerance >= _SINGLE_FROM else np.complex128)
        self._skeletons: Memo[Skeleton] = Memo()
        self._couplings: Memo[Array] = Memo()

    def build(self, leaves: Sequence[Leaf], boxes: Array) -> Tree:
        tree = Tree(split(np.array([leaf.center for leaf in leaves])), {}, {}, self._precision)
        scene = scene_box(boxes)
        # Light crosses more nodes in a thick scene, and their errors add up.
        rows = (scene[2:] - scene[:2]).min() / max((boxes[:, 2:] - boxes[:, :2]).max(), 2 * np.pi)
        self._error = _COMPRESSION * self._tolerance / 2 ** max(np.round(_GROWTH * np.log2(rows)), 0)
        front = self._compress_leaves(leaves, boxes, scene)
        tree.skeletons.update(front)
        for level in tree.levels:
            made = self._compress_level(level, front, scene)
            for (node, first, second), (skeleton, coupling) in zip(level, made, strict=True):
                del front[first], front[second]
                front[node] = tree.skeletons[node] = skeleton
                tree.couplings[node] = coupling
        return tree

    def _compress_leaves(self, leaves: Sequence[Leaf], boxes: Array, scene: Array) -> dict[int, Skeleton]:
        zones = _zones(boxes)
        neighbours = _neighbours(zones, boxes)

        def make(atom: int) -> Skeleton:
            leaf = leaves[atom]
            zone = zones[atom]
            rim_points = leaves[atom].rim[0]
            rims = [leaves[other].rim for other in neighbours[atom] if other != atom]
            observers = surroundings(rims, rim_points, boxes[atom], zone, scene, self._density)
            skeleton = compress_in_parts(leaf.poles, observers, self._error)
            return Skeleton(skeleton.poles, leaf.port.from_poles(skeleton.transfer), skeleton.box)

        def job(atom: int) -> Skeleton:
            inputs = (scene.tobytes(), self._error, *(leaves[other].key for other in neighbours[atom]))
            return self._skeletons.get(atom, inputs, lambda: make(atom))

        return dict(enumerate(self._workers.map(job, range(len(leaves)), "compressing the atoms")))

    def _compress_level(
        self, level: list[Branch], front: dict[int, Skeleton], scene: Array
    ) -> list[tuple[Skeleton, Array]]:
        others = list(front.values())
        children = np.array([[front[first].box, front[second].box] for _, first, second in level])
        boxes = np.hstack([children[:, :, :2].min(axis=1), children[:, :, 2:].max(axis=1)])
        zones = _zones(boxes)
        neighbours = _neighbours(zones, np.array([other.box for other in others]))

        def make(index: int, pair: tuple[Skeleton, Skeleton], near: list[Skeleton]) -> Skeleton:
            poles = np.concatenate([child.poles for child in pair], axis=1)
            zone = zones[index]
            if len(front) == 2:  # the root: nothing lies outside it
                return Skeleton(poles[:, :0], np.zeros((0, poles.shape[1]), self._precision), boxes[index])
            observers = [_inside(other.poles, zone) for other in near]
            observers.append(surroundings([], poles[0], boxes[index], zone, scene, self._density))
            made = compress(poles, np.concatenate(observers, axis=1), self._error)
            return Skeleton(made.poles, made.transfer.astype(self._precision, copy=False), made.box)

        def job(index: int) -> tuple[Skeleton, Array]:
            node, first, second = level[index]
            pair = front[first], front[second]
            near = [others[other] for other in neighbours[index] if others[other] not in pair]
            serials = pair[0].serial, pair[1].serial
            inputs = (scene.tobytes(), self._error, serials, *(other.serial for other in near))
            return (
                self._skeletons.get(node, inputs, lambda: make(index, pair, near)),
                self._couplings.get(
                    node,
                    serials,
                    lambda: interactions(pair[0].poles, pair[1].poles).astype(self._precision, copy=False),
                ),
            )

        return self._workers.map(job, range(len(level)), f"compressing {len(level)} branches")
