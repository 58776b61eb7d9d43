"""A binary tree over the atoms, and the skeleton of each node (recursive skeletonisation).

A leaf's skeleton is chosen from its port's poles, and any other node's from the skeletons of its two children. All of
this depends on where the poles are, and not on how the atoms scatter. `body.proxies` explains boxes and zones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.physics.green import interactions
from metadesign.runtime.jit import brief
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.body.proxies import box_sides, proxy_density, scene_box, surroundings, widened
from metadesign.solvers.uniform.body.skeleton import Skeleton, compress, compress_in_parts
from metadesign.solvers.uniform.tree.leaves import Leaf

Branch = tuple[int, int, int]  # a node and its two children; nodes below the number of atoms are the atoms
LARGEST_MARGIN = 3.0  # of a zone, in 1/k: half a wavelength out, the evanescent waves have died
COMPRESSION_SHARE = 0.25  # of the tolerance: the error of each skeleton, in a single row of atoms
_GROWTH = 0.7  # the power of a scene's thickness by which the nodes' errors add up, as measured on grids
_SINGLE_FROM = 1e-4  # from this tolerance on, single precision serves: it adds an error of about 3e-6
# A subtree is one job, and is made anew as a whole if one of its atoms changes. So it has at most 64 atoms, and there
# are about eight subtrees or more for the threads to share.
_SUBTREE_HEIGHT = 6
_LEVELS_ABOVE_SUBTREES = 3


@dataclass(frozen=True, eq=False)
class Tree:
    """The branches and their matrices. The dictionaries are by node."""

    levels: list[list[Branch]]  # from the leaves up
    skeletons: dict[int, Skeleton]  # a leaf's interpolation matrix acts on its port's amplitudes
    couplings: dict[int, Array]  # the Green's function between the skeletons of a node's first and second child
    precision: np.dtype  # of all matrices but the leaves' interpolation matrices

    @property
    def tiers(self) -> list[list[list[Branch]]]:
        """From the leaves up, the subtrees that threads may take side by side, each with children before parents.

        The first tier has whole subtrees down to the leaves. In the others, each branch is a subtree of its own.
        """
        height = max(min(len(self.levels) - _LEVELS_ABOVE_SUBTREES, _SUBTREE_HEIGHT), 1)
        by_root: dict[int, list[Branch]] = {}
        for level in self.levels[:height]:
            for branch in level:
                node, first, second = branch
                by_root[node] = [*by_root.pop(first, []), *by_root.pop(second, []), branch]
        upper_tiers = [[[branch] for branch in level] for level in self.levels[height:]]
        return [list(by_root.values()), *upper_tiers]


def bisect_atoms(centers: Array) -> list[list[Branch]]:
    """Halves the atoms across their longer extent, again and again. Returns the branches by height, lowest first."""
    levels: list[list[Branch]] = []
    numbers = iter(range(len(centers), 2 * len(centers)))

    def make_node(atoms: Array) -> tuple[int, int]:
        """Returns the node of these atoms, and its height."""
        if len(atoms) == 1:
            return int(atoms[0]), 0
        x = centers.real[atoms]
        y = centers.imag[atoms]
        is_wide = x.max() - x.min() > y.max() - y.min()
        ordered = atoms[np.argsort(x if is_wide else y, kind="stable")]
        first, first_height = make_node(ordered[: len(atoms) // 2])
        second, second_height = make_node(ordered[len(atoms) // 2 :])
        level = max(first_height, second_height)
        if level == len(levels):
            levels.append([])
        node = next(numbers)
        levels[level].append((node, first, second))
        return node, level + 1

    make_node(np.arange(len(centers)))
    return levels


def _zones(boxes: Array) -> Array:
    """Widens each box by half its size, within limits. Inside that zone a node sees its neighbours themselves."""
    margins = np.clip(0.5 * box_sides(boxes).max(axis=1), 1e-6, LARGEST_MARGIN)
    return widened(boxes, margins)


def _neighbours(zones: Array, boxes: Array) -> list[list[int]]:
    """Returns for each zone the boxes that reach into it, in rising order."""
    index = shapely.STRtree(shapely.box(*boxes.T))
    overlaps = index.query(shapely.box(*zones.T))
    found: list[list[int]] = [[] for _ in zones]
    for zone, box in sorted(overlaps.T.tolist()):
        found[zone].append(box)
    return found


@brief
def _inside(poles: Array, zone: Array) -> Array:
    """Returns those of the poles that lie within the zone."""
    kept = np.empty_like(poles)
    count = 0
    for i, point in enumerate(poles[0]):
        if zone[0] <= point.real <= zone[2] and zone[1] <= point.imag <= zone[3]:
            kept[0, count] = point
            kept[1, count] = poles[1, i]
            kept[2, count] = poles[2, i]
            count += 1
    return kept[:, :count]


class TreeBuilder:
    """Builds trees, and compresses only the nodes whose poles or neighbours changed since the last one.

    Along a strip, the cost is linear in the number of atoms.
    """

    def __init__(self, tolerance: float, workers: Workers) -> None:
        self._tolerance = tolerance
        self._workers = workers
        self._density = proxy_density(tolerance)
        self._precision = np.dtype(np.complex64 if tolerance >= _SINGLE_FROM else np.complex128)
        self._skeletons: Memo[Skeleton] = Memo()
        self._couplings: Memo[Array] = Memo()

    def build(self, leaves: Sequence[Leaf], boxes: Array) -> Tree:
        """Compresses the leaves, whose `boxes` have shape (atoms, 4), and then each level up to the root."""
        levels = bisect_atoms(np.array([leaf.center for leaf in leaves]))
        scene = scene_box(boxes)
        error = self._compression_error(scene, boxes)
        unmerged = self._compress_leaves(leaves, boxes, scene, error)  # the nodes that have no parent yet
        tree = Tree(levels, dict(unmerged), {}, self._precision)
        for level in levels:
            made = self._compress_level(level, unmerged, scene, error)
            for (node, first, second), (skeleton, coupling) in zip(level, made, strict=True):
                del unmerged[first], unmerged[second]
                unmerged[node] = skeleton
                tree.skeletons[node] = skeleton
                tree.couplings[node] = coupling
        return tree

    def _compression_error(self, scene: Array, boxes: Array) -> float:
        """Light crosses more nodes in a thick scene, and their errors add up. Whole halvings keep skeletons in use."""
        row_thickness = max(box_sides(boxes).max(), 2 * np.pi)
        rows = box_sides(scene).min() / row_thickness
        halvings = max(np.round(_GROWTH * np.log2(rows)), 0)
        return COMPRESSION_SHARE * self._tolerance / 2**halvings

    def _compress_leaves(self, leaves: Sequence[Leaf], boxes: Array, scene: Array, error: float) -> dict[int, Skeleton]:
        """Returns each atom's skeleton, as proxies on its neighbours' contours and around the scene see it."""
        zones = _zones(boxes)
        neighbours = _neighbours(zones, boxes)

        def make(atom: int) -> Skeleton:
            leaf = leaves[atom]
            contours = [leaves[other].contour for other in neighbours[atom] if other != atom]
            observers = surroundings(contours, leaf.contour[0], boxes[atom], zones[atom], scene, self._density)
            skeleton = compress_in_parts(leaf.poles, observers, error)
            return Skeleton(skeleton.poles, leaf.port.from_poles(skeleton.interpolation), skeleton.box)

        def job(atom: int) -> Skeleton:
            inputs = (scene.tobytes(), error, *(leaves[other].key for other in neighbours[atom]))
            return self._skeletons.get(atom, inputs, lambda: make(atom))

        return dict(enumerate(self._workers.map(job, range(len(leaves)), "compressing the atoms")))

    def _compress_level(
        self, level: list[Branch], unmerged: dict[int, Skeleton], scene: Array, error: float
    ) -> list[tuple[Skeleton, Array]]:
        """Returns each branch's skeleton and coupling. Its observers are the other skeletons' poles, and proxies."""
        others = list(unmerged.values())
        child_boxes = np.array([[unmerged[first].box, unmerged[second].box] for _, first, second in level])
        boxes = np.hstack([child_boxes[:, :, :2].min(axis=1), child_boxes[:, :, 2:].max(axis=1)])
        zones = _zones(boxes)
        neighbours = _neighbours(zones, np.array([other.box for other in others]))
        is_root = len(unmerged) == 2

        def make(index: int, children: tuple[Skeleton, Skeleton], near: list[Skeleton]) -> Skeleton:
            poles = np.concatenate([child.poles for child in children], axis=1)
            if is_root:  # nothing lies outside it, so it needs no poles
                return Skeleton(poles[:, :0], np.zeros((0, poles.shape[1]), self._precision), boxes[index])
            observers = [_inside(other.poles, zones[index]) for other in near]
            observers.append(surroundings([], poles[0], boxes[index], zones[index], scene, self._density))
            made = compress(poles, np.concatenate(observers, axis=1), error)
            return Skeleton(made.poles, made.interpolation.astype(self._precision, copy=False), made.box)

        def couple(first: Skeleton, second: Skeleton) -> Array:
            return interactions(first.poles, second.poles).astype(self._precision, copy=False)

        def job(index: int) -> tuple[Skeleton, Array]:
            node, first, second = level[index]
            children = unmerged[first], unmerged[second]
            near = [others[other] for other in neighbours[index] if others[other] not in children]
            serials = children[0].serial, children[1].serial
            inputs = (scene.tobytes(), error, serials, *(other.serial for other in near))
            skeleton = self._skeletons.get(node, inputs, lambda: make(index, children, near))
            return skeleton, self._couplings.get(node, serials, lambda: couple(*children))

        return self._workers.map(job, range(len(level)), f"compressing {len(level)} branches")
