"""Sorts a layout's atoms into bodies, and the bodies into families. The layout is in nm, and the families in 1/k.

Atoms that touch or nearly do are one body (see `clusters`), and equal bodies share a family. Lone atoms that differ in
their width share one too, as a *table*, if there are many of them or if a design will change their widths. The widths
are then cut into fixed *classes*, so that the same tables come up again in later steps of the design.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.drawing import reshapings
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X
from metadesign.geometry.makeup import Atom
from metadesign.geometry.outlines import Outlines
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.seats import movable_variables, seat
from metadesign.geometry.strokes import Pose
from metadesign.physics.wave import Wave
from metadesign.solvers.layered.panels.body import Body, Change
from metadesign.solvers.layered.panels.clusters import NARROW, Cluster, Neighbours
from metadesign.solvers.layered.panels.frame import FREE_CLEARANCE, FamilySpec, largest_wavenumber
from metadesign.solvers.layered.panels.proxies import Intruder, round_down

_LARGE_CLEARANCE = 6.0  # in 1/k of the densest medium: the most for an atom so large that all its gaps count as narrow
_ENDLESS_CLEARANCE = 0.7  # of the period, which is the gap to the first copies that an endless body's equations lack
# Of the clearance: how far the walls of a family's members differ. Beyond 0.4 a neighbour's poles may lie a little
# inside the proxies. On a lens with many gaps at the limit, 0.6 still leaves its field 80 times within the tolerance,
# and needs fewer tables. A few atoms have a table each, so wider ones would only cost them more terms.
_FAMILY_SHIFT = 0.4
_LENS_SHIFT = 0.6
_FAMILY_LOG_RATIO = 0.5  # the logarithm of the ratio by which their widths may differ
_WORTH_A_TABLE = 40  # different widths: about as many as the tables of a lens solve
# A lens's atoms share their tables, at the least of their clearances. But those with far less than the most cramped
# twentieth get their own, so that they do not raise the poles of all.
_CRAMPED_QUANTILE = 0.05
_FAR_LESS = 1.4
# Clearances are rounded down to so many values in an octave. Coarser steps cost poles, but give the same family again
# after the next step of a design.
_CLEARANCE_STEPS = 8
_LASTING_CLEARANCE_STEPS = 3


@dataclass(frozen=True)
class Placing:
    """A family, turned and then shifted along x."""

    spec: FamilySpec
    turn: complex = 1 + 0j  # a factor on places
    shift: float = 0.0


class FamilyPlanner:
    """Plans the families of one layout."""

    def __init__(self, layout: Layout, wave: Wave, obstacles: Obstacles, free: Array | None, smooth_too: bool) -> None:
        """`free` marks the variables that will change; if it is None, all derivatives are wanted.

        A shape's own variables get differences if it has corners or several regions, and with `smooth_too` always.
        """
        self._layout = layout
        self._wave = wave
        self._k = wave.k
        self._outlines = wave.outlines(layout)
        makeup_numbers = {makeup: number for number, makeup in enumerate(dict.fromkeys(self._outlines.makeups))}

        # All these arrays have an entry for each atom.
        self._makeups = np.array([makeup_numbers[makeup] for makeup in self._outlines.makeups])
        self._wavenumbers = _largest_wavenumbers(self._outlines, self._makeups, wave)
        self._sizes = (layout.boxes[:, 2:] - layout.boxes[:, :2]).max(axis=1) + self._outlines.covers
        widest = _widest_clearance(self._wavenumbers, self._sizes, layout.perimeters, wave.k)
        self._neighbours = Neighbours(self._outlines, wave.period, obstacles, widest)
        self._is_narrow = self._neighbours.clearances < NARROW * layout.perimeters
        self._is_alone = np.ones(len(layout), bool)
        for cluster in self._neighbours.clusters:
            self._is_alone[cluster.atoms] = False

        movable = movable_variables(layout, wave.bare_faces)
        has_regions = np.array([not makeup.is_plain for makeup in makeup_numbers])[self._makeups]
        is_compound = has_regions | ~self._is_alone
        self._reshapings = reshapings(layout, movable if free is None else movable & free, is_compound | smooth_too)

        # And these have shape (atoms, parameters).
        self._will_move = np.zeros(layout.parameters.shape, bool) if free is None else layout.moving(free)
        self._needs_slope = ~seat(layout, wave.bare_faces).pinned & (self._will_move | (free is None))
        if not wave.faces:  # the family's frame is turned, so a shift along either axis needs both
            self._needs_slope[:, X:] = self._needs_slope[:, X:].any(axis=1, keepdims=True)

    def endless_body(self) -> tuple[FamilySpec, Array] | None:
        """If the atoms meet their own copies: the family of the one body that they form, and their order in it."""
        for cluster in self._neighbours.clusters:
            if cluster.is_endless:
                return self._cluster_placing(cluster).spec, cluster.atoms
        return None

    def plan(self, is_exact: Array) -> dict[Placing, Array]:
        """For each family, the atoms of its members; shape (members, atoms). Those marked exact get no table."""
        plan: dict[Placing, list[Array]] = {}
        for cluster in self._neighbours.clusters:
            plan.setdefault(self._cluster_placing(cluster), []).append(cluster.atoms[None])
        for placing, atoms in self._lone_families(is_exact):
            plan.setdefault(placing, []).append(atoms[:, None])
        return {placing: np.concatenate(parts) for placing, parts in plan.items()}

    def _atom(self, number: int, turn: complex, scale_y: float, center: complex) -> Atom:
        """One of the layout's atoms in another pose, which like the result is in 1/k."""
        makeup = self._outlines.makeups[number].scaled(self._k, self._wave.host_index**2)
        scale_x = self._k * float(self._layout.parameters[number, SCALE_X])
        return Atom(self._layout.shape(number), Pose(turn, scale_x, float(scale_y), complex(center)), makeup)

    def _changes(self, place: int, atoms: Array) -> list[Change]:
        """The changes that any of these atoms needs. They all stand at the same `place` in their bodies."""
        parameters = np.flatnonzero(self._needs_slope[atoms].any(axis=0)).tolist()
        return [Change(place, variable) for variable in (*parameters, *self._reshapings[atoms[0]])]

    def _room(self, cluster: Cluster, origin: complex, turn: complex) -> tuple[float, tuple[Intruder, ...]]:
        """A cluster's clearance in 1/k, and the neighbours that intrude on it, in a frame with that origin and turn."""
        atoms = cluster.atoms
        perimeters = self._layout.perimeters[atoms]
        # A small atom beside a large one must not draw the proxies in all round it.
        widest = _widest_clearance(self._wavenumbers[atoms].max(), self._sizes[atoms].max(), perimeters.max(), self._k)
        if self._wave.period and cluster.is_endless:
            widest = min(widest, _ENDLESS_CLEARANCE * self._wave.period)
        clearances = self._neighbours.clearances[atoms]
        affordable = clearances[clearances >= NARROW * perimeters.sum()].min(initial=widest)
        clearance = float(round_down(np.array(self._k * affordable), _CLEARANCE_STEPS))

        def into_frame(points: Array) -> Array:
            in_frame = to_xy(self._k * (from_xy(points) - origin) / turn)
            return in_frame.round(9) + 0.0  # rounded and with no negative zero, so that like bodies share a family

        found = self._neighbours.intruders(cluster, clearance / self._k)
        return clearance, tuple(Intruder(shapely.transform(shape, into_frame), share) for shape, share in found)

    def _cluster_placing(self, cluster: Cluster) -> Placing:
        """The family of a body of several atoms, or of an endless one. Its first atom is put at y = 0."""
        layout = self._layout
        k = self._k
        y = self._neighbours.places(cluster)
        atoms = []
        changes = []
        for place, number in enumerate(cluster.atoms.tolist()):
            center_y = round(k * (y[place] - y[0]), 12)  # rounded, so that like bodies share a family
            center = complex(k * layout.centers[number].real, center_y)
            scale_y = k * layout.parameters[number, SCALE_Y]
            atoms.append(self._atom(number, complex(layout.turns[number]), scale_y, center))
            changes += self._changes(place, np.array([number]))
        period = k * self._wave.period if self._wave.period and cluster.is_endless else None
        clearance, intruders = self._room(cluster, origin=1j * y[0], turn=1)
        body = Body(tuple(atoms), period)
        return Placing(FamilySpec(body, spread=0.0, clearance=clearance, intruders=intruders, changes=tuple(changes)))

    def _lone_families(self, is_exact: Array) -> list[tuple[Placing, Array]]:
        """The families of all lone atoms, each with its atoms."""
        layout = self._layout
        kinds = self._kinds()
        # A table outlasts the steps of a design only if nothing but the width changes the atom's matrix.
        other_parameters = [THETA, SCALE_X, X] if self._wave.faces else [SCALE_X]
        is_lasting = self._will_move[:, SCALE_Y] & ~self._will_move[:, other_parameters].any(axis=1)
        _, distinct_atoms = np.unique(_numbered(kinds, layout.parameters[:, SCALE_Y]), return_index=True)
        has_many_widths = np.bincount(kinds[distinct_atoms])[kinds] >= _WORTH_A_TABLE
        is_tabulated = (is_lasting | has_many_widths) & self._is_alone & ~self._is_narrow & ~is_exact

        clearances = self._shared_clearances(kinds, is_tabulated)
        clearances = np.where(
            is_lasting, round_down(clearances, _LASTING_CLEARANCE_STEPS), round_down(clearances, _CLEARANCE_STEPS)
        )
        own_scales = self._k * layout.parameters[:, SCALE_Y]
        half_widths = np.array([np.abs(shape.polygon.imag).max() for shape in layout.shapes])[layout.groups]
        wall_shifts = (_LENS_SHIFT if len(layout) >= _WORTH_A_TABLE else _FAMILY_SHIFT) * clearances
        middles, spreads = _width_classes(own_scales, half_widths / wall_shifts)
        scales = np.where(is_tabulated, middles, own_scales)
        spreads = spreads * is_tabulated

        on_its_own = self._is_narrow * (1 + np.arange(len(layout)))  # since its intruders are its own
        families = _numbered(kinds, scales, spreads, clearances, on_its_own)
        return [
            (self._lone_placing(atoms, scales[atoms[0]], spreads[atoms[0]], clearances[atoms[0]]), atoms)
            for atoms in _grouped(np.flatnonzero(self._is_alone), families)
        ]

    def _kinds(self) -> Array:
        """A number for each atom, which is the same for those that differ only in their width and their y."""
        layout = self._layout
        numbers: dict[tuple, int] = {}
        shapes = [layout.shapes[group] for group in layout.groups.tolist()]
        shape_numbers = [numbers.setdefault(key, len(numbers)) for key in zip(shapes, self._reshapings, strict=True)]
        return _numbered(shape_numbers, self._makeups, *layout.parameters[:, [THETA, SCALE_X, X]].T)

    def _shared_clearances(self, kinds: Array, is_tabulated: Array) -> Array:
        """The atoms' clearances in 1/k, with one value for nearly all atoms of each lens."""
        clearances = self._k * self._neighbours.clearances
        for kind in np.flatnonzero(np.bincount(kinds, is_tabulated) >= _WORTH_A_TABLE):
            is_in_lens = is_tabulated & (kinds == kind)
            least_shared = np.quantile(clearances[is_in_lens], _CRAMPED_QUANTILE) / _FAR_LESS
            is_sharing = is_in_lens & (clearances > least_shared)
            clearances[is_sharing] = clearances[is_sharing].min()
        return clearances

    def _lone_placing(self, atoms: Array, scale_y: float, spread: float, clearance: float) -> Placing:
        """The family of some lone atoms.

        Among layers, an atom's turn and its x are part of the family. In a uniform host the family is upright and at
        the origin, and serves every pose.
        """
        first = int(atoms[0])
        turn = complex(self._layout.turns[first])
        x = self._k * float(self._layout.centers[first].real)
        if self._wave.faces:
            atom = self._atom(first, turn, scale_y, x)
            turn = 1 + 0j  # nothing of the pose is left for the placing
            x = 0.0
        else:
            atom = self._atom(first, 1 + 0j, scale_y, 0.0)
        spec = FamilySpec(Body((atom,)), float(spread), float(clearance), (), tuple(self._changes(0, atoms)))
        if self._is_narrow[first]:
            alone = Cluster(atoms[:1], cells=np.zeros(1, int))
            origin = complex(x / self._k, self._neighbours.places(alone)[0])
            clearance, intruders = self._room(alone, origin, turn)
            spec = replace(spec, clearance=clearance, intruders=intruders)
        return Placing(spec, turn, x)


def _numbered(*columns: Array | list[int]) -> Array:
    """A number for each row of a table with these columns. Equal rows get equal numbers, from zero up."""
    table = np.array(columns)
    order = np.lexsort(table[::-1])
    is_new = np.diff(table[:, order]).any(axis=0)
    numbers = np.empty(table.shape[1], int)
    numbers[order] = np.cumsum(np.append(False, is_new))
    return numbers


def _grouped(atoms: Array, numbers: Array) -> list[Array]:
    """Splits the atoms into groups whose entries in `numbers` are equal."""
    if not atoms.size:
        return []
    atoms = atoms[np.argsort(numbers[atoms], kind="stable")]
    return np.split(atoms, np.flatnonzero(np.diff(numbers[atoms])) + 1)


def _largest_wavenumbers(outlines: Outlines, makeups: Array, wave: Wave) -> Array:
    """The largest wavenumber along each atom's outline, in 1/nm. `makeups` numbers the atoms by their materials."""
    boxes = outlines.layout.boxes
    stack = wave.stack
    layers = stack.layer_of(wave.k * (boxes[:, 0] + boxes[:, 2]) / 2)
    _, distinct_atoms, index = np.unique(_numbered(makeups, layers), return_index=True, return_inverse=True)
    wavenumbers = []
    for atom in distinct_atoms:
        own_media = [value / wave.host_index**2 for value in outlines.makeups[atom].permittivities]
        wavenumbers.append(largest_wavenumber(stack, [*own_media, stack.permittivities[layers[atom]]]))
    return wave.k * np.array(wavenumbers)[index]


def _widest_clearance(largest_k: Array, size: Array, perimeter: Array, k: float) -> Any:
    """The clearance in nm of atoms that have no neighbour near them.

    A large atom goes beyond the free clearance, and pays for that with more precision, since it then needs far fewer
    poles.
    """
    usual = np.minimum(np.minimum(FREE_CLEARANCE / largest_k, 1 / k), size)
    for_large_atom = np.minimum(NARROW * perimeter, _LARGE_CLEARANCE / largest_k)
    return np.maximum(usual, for_large_atom)


def _width_classes(scales: Array, shifts_per_scale: Array) -> tuple[Array, Array]:
    """The middle and half the range of the class that holds each scale. They do not depend on which scale it holds.

    Within a class a wall may move by one allowed shift, and the width by `_FAMILY_LOG_RATIO` in its logarithm. With s
    the scale in such units that both limits are that same number, the classes are even steps of s + ln s.
    """
    from scipy.special import wrightomega  # the inverse of s + ln s

    unit = shifts_per_scale * _FAMILY_LOG_RATIO
    s = unit * scales
    classes = np.floor((s + np.log(s)) / _FAMILY_LOG_RATIO)
    low = wrightomega(_FAMILY_LOG_RATIO * classes) / unit
    high = wrightomega(_FAMILY_LOG_RATIO * (classes + 1)) / unit
    return (low + high) / 2, (high - low) / 2
