"""The margins of the gaps between atoms, and from atoms to obstacles, faces and the region's sides. Lengths are nm."""

from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.contacts import Contacts, find_contacts
from metadesign.geometry.gaps import exact_gap, polygons, segment_distances, touching_discs, touching_distance
from metadesign.geometry.lattice import Repeat, period_along_y
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import dot
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.storeys import Storey
from metadesign.optimise.limits.bounds import ROUNDING
from metadesign.optimise.limits.margins import Margins, Threshold, step_room

_BOX_NORMALS = np.array([-1, -1j, 1, 1j])  # outwards, in the order of `Layout.boxes`
_BOX_SIGNS = np.array([-1, -1, 1, 1])  # the same along each side's own axis
_TILTS = np.exp(np.array([-0.2j, 0, 0.2j]))  # turns of about the size of one step

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Spacing:
    """The gaps that atoms keep from each other, and from the segments and points that carry sources."""

    gap: Threshold
    obstacles: Array  # (obstacles, 2): the ends of each
    clearances: Array  # (obstacles,): the gap to keep from each
    # The pairs of atoms that touch or hold each other from the start. Those that touch keep no gap, and an atom that
    # lies in another keeps it from that one's outline.
    bonds: set[frozenset[int]]

    def margins(self, storey: Storey, period: Repeat | None, growths: Array, reach: float) -> Margins:
        """The margins in one storey that are below `reach`, while each enclosing circle may grow by its `growths`."""
        layout = storey.plan
        wanted = self.gap.wanted
        scene = layout.repeated(period, wanted + reach) if period else layout
        radii = scene.radii + np.resize(growths[storey.atoms], len(scene))
        atom_pairs, nested = self._unbonded(storey, scene, self._near_pairs(scene, len(layout), radii, reach))
        pairs = np.hstack([atom_pairs, *self._obstacle_pairs(scene, radii)])
        contacts = find_contacts(scene, self.obstacles, pairs, max([wanted, *self.clearances]) + reach, nested)

        needed = np.append(np.full(len(scene), wanted), self.clearances)[contacts.bodies.max(axis=0)]
        # Vertices slide along a curve as it moves, so steps keep a few times the polygons' error in hand.
        slack = contacts.distances - needed - np.maximum(3 * contacts.errors, step_room(wanted))

        atoms = storey.atoms[contacts.bodies % len(layout)]
        is_atom = contacts.bodies < len(scene)
        is_broken = self._are_broken(scene, contacts, nested)
        return Margins(atoms, _gradients(storey, scene, period, contacts, nested), slack, atoms[is_atom & is_broken])

    def _near_pairs(self, scene: Layout, count: int, radii: Array, reach: float) -> Array:
        """The pairs whose enclosing circles and boxes are both close. The first of each is no copy."""
        pairs = touching_discs(scene.centers, radii + self.gap.wanted / 2)
        if not pairs.size:  # the boxes cost a pass over every polygon
            return pairs
        first, second = scene.boxes[pairs]
        apart = np.maximum(first[:, :2] - second[:, 2:], second[:, :2] - first[:, 2:]).max(axis=1)
        is_near = apart < self.gap.wanted + reach + 4 * scene.polygon_errors.max()
        return pairs[:, is_near & (pairs[0] < count)]

    def _unbonded(self, storey: Storey, scene: Layout, pairs: Array) -> tuple[Array, set[Pair]]:
        """The pairs without those that share a wall; and each atom that lies in another, with that other."""
        count = len(storey.atoms)
        keeps_gap = np.ones(pairs.shape[1], bool)
        nested = set()
        for number, (one, other) in enumerate(pairs.T.tolist() if self.bonds else ()):
            if set(storey.atoms[[one % count, other % count]].tolist()) not in self.bonds:
                continue
            first, second = polygons(scene, np.array([one, other]))
            keeps_gap[number] = shapely.distance(first.boundary, second.boundary) > touching_distance(scene, one, other)
            if shapely.within(first, second):
                nested.add((one, other))
            elif shapely.within(second, first):
                nested.add((other, one))
            else:  # leaning walls that touch at one end leave a wedge, which is no gap
                keeps_gap[number] &= storey.is_closest(one % count, other % count)
        return pairs[:, keeps_gap], nested

    def _obstacle_pairs(self, scene: Layout, radii: Array) -> list[Array]:
        """For each obstacle, the atoms near it, paired with its number as a body of `find_contacts`."""
        pairs = []
        for number, (ends, clearance) in enumerate(zip(self.obstacles, self.clearances, strict=True)):
            close = np.flatnonzero(segment_distances(scene.centers, *ends) < radii + clearance)
            pairs.append(np.array([close, np.full(len(close), len(scene) + number)]))
        return pairs

    def _are_broken(self, scene: Layout, contacts: Contacts, nested: set[Pair]) -> Array:
        """Which contacts are closer than their limit."""
        least = self.gap.least * (1 - ROUNDING)
        pairs = np.sort(contacts.bodies, axis=0)
        needed = np.append(np.full(len(scene), least), self.clearances)[pairs[1]]
        is_broken = contacts.distances < needed
        if is_broken.any():
            return is_broken
        # Polygons that keep the gap by less than their error leave it open whether the true outlines do.
        errors = contacts.errors
        is_doubtful = (contacts.distances < needed + errors) & (errors > 0) & (pairs[1] < len(scene))
        for one, other in np.unique(pairs[:, is_doubtful], axis=1).T.tolist():
            if not nested & {(one, other), (other, one)} and exact_gap(scene, one, other) < least:
                is_broken |= (pairs[0] == one) & (pairs[1] == other)
        return is_broken


def _gradients(storey: Storey, scene: Layout, period: Repeat | None, contacts: Contacts, nested: set[Pair]) -> Array:
    """The derivatives of each contact's distance by the variables of its two bodies; shape (2, contacts, columns)."""
    layout = storey.whole
    is_atom = contacts.bodies < len(scene)
    bodies = contacts.bodies[is_atom]
    atoms = bodies % len(storey.atoms)
    normals = contacts.normals[is_atom]
    gradients = np.zeros((*is_atom.shape, len(layout.columns)))
    gradients[is_atom] = -storey.velocities(atoms, contacts.offsets[is_atom], normals)
    holds_other = np.zeros(is_atom.shape, bool)
    for inner, outer in nested:
        holds_other |= (contacts.bodies == outer) & (contacts.bodies[::-1] == inner)
    gradients += storey.gap_slopes(contacts.bodies % len(storey.atoms), holds_other)
    along_y = period_along_y(period)
    if along_y and "period" in layout.scene_values:
        # A copy that is n cells away moves n times as far as the period grows.
        cells = (scene.centers[bodies] - layout.centers[atoms]).imag / along_y
        gradients[is_atom, layout.columns.index(SCENE + "period")] -= cells * normals.imag
    return gradients


def box_margins(layout: Layout, boxes: Array, reach: float, slopes: Array | None = None) -> Margins:
    """The margins by which each atom stays in its row of `boxes`, whose sides are in the order of `Layout.boxes`.

    `slopes` holds the derivatives of those sides by the variables; shape (atoms, 4, columns).
    """
    room = (boxes - layout.boxes) * _BOX_SIGNS
    rows = []
    for atom, side in np.argwhere(room < reach):
        polygon = layout.polygon(atom)
        normal = _BOX_NORMALS[side]
        # Beside the outermost vertex, those count that a small turn would put in its place.
        outermost = np.argmax(dot(normal * _TILTS[:, None], polygon), axis=1)
        for vertex in np.unique(polygon[outermost]):
            behind_outermost = dot(normal, polygon).max() - dot(normal, vertex)
            rows.append((atom, side, vertex - layout.centers[atom], room[atom, side] + behind_outermost))
    table = np.array(rows, complex).reshape(-1, 4)
    atoms, sides = table[:, :2].real.astype(int).T
    offsets = table[:, 2]
    slack = table[:, 3].real - layout.polygon_errors[atoms]
    gradients = -layout.velocities(atoms, offsets, _BOX_NORMALS[sides])
    if slopes is not None:
        gradients += slopes[atoms, sides] * _BOX_SIGNS[sides, None]
    offenders = np.flatnonzero((room < -ROUNDING * layout.radii[:, None]).any(axis=1))
    return Margins(atoms[None], gradients[None], slack, offenders)
