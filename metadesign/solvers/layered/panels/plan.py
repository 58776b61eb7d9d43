"""Sorts a layout's atoms into bodies, and the bodies into families."""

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

LARGE_CLEARANCE = 6.0  # in 1/k of the densest medium: the most for an atom so large that all its gaps count as narrow
# Of the clearance: how far the walls of a family's members differ. Beyond 0.4 a neighbour's poles may lie a little
# inside the proxies. On a lens with many gaps at the limit, 0.6 still leaves its field 80 times within the tolerance,
# and needs fewer tables. A few atoms have a table each, so wider ones would only cost them more terms.
_FAMILY_SHIFT = 0.4
_LENS_SHIFT = 0.6
_FAMILY_RATIO = 0.5  # and the logarithm of how much their widths do
_WORTH_A_TABLE = 40  # different widths: about as many as the tables of a lens solve
# A lens's atoms share their tables, at the least of their clearances. But the few that have far less get their own.
_CRAMPED = 0.05
_NEARLY_AS_WIDE = 1.4


@dataclass(frozen=True)
class Placing:
    """A family, turned and then shifted along x."""

    spec: FamilySpec
    turn: complex = 1 + 0j
    shift: float = 0.0


class Planner:
    def __init__(self, layout: Layout, wave: Wave, obstacles: Obstacles, free: Array | None, smooth_too: bool) -> None:
        """`free` marks the variables that will change. `smooth_too` asks for differences by all shape variables."""
        self._layout = layout
        self._wave = wave
        self._k = wave.k
        self._outlines = wave.outlines(layout)
        makeups = {makeup: number for number, makeup in enumerate(dict.fromkeys(self._outlines.makeups))}
        self._makeups = np.array([makeups[makeup] for makeup in self._outlines.makeups])
        self._wavenumbers = _densest_wavenumbers(self._outlines, self._makeups, wave)
        self._sizes = (layout.boxes[:, 2:] - layout.boxes[:, :2]).max(axis=1) + self._outlines.covers
        widest = _widest_clearance(self._wavenumbers, self._sizes, layout.perimeters, wave.k)
        self._around = Neighbours(self._outlines, wave.period, obstacles, widest)
        self._narrow = self._around.clearances < NARROW * layout.perimeters
        self._alone = np.ones(len(layout), bool)
        for cluster in self._around.clusters:
            self._alone[cluster.atoms] = False

        possible = movable_variables(layout, wave.bare_faces)
        compound = ~self._alone | np.array([not makeup.is_plain for makeup in makeups])[self._makeups]
        self._reshapings = reshapings(layout, possible if free is None else possible & free, compound | smooth_too)
        self._moving = np.zeros(layout.parameters.shape, bool) if free is None else layout.moving(free)
        self._differenced = ~seat(layout, wave.bare_faces).pinned & (self._moving | (free is None))
        if not wave.faces:  # the family's frame is turned, so a shift along either axis needs both
            self._differenced[:, X:] = self._differenced[:, X:].any(axis=1, keepdims=True)

    def ring(self) -> tuple[FamilySpec, Array] | None:
        """If the atoms meet their own copies, they are all one body."""
        rings = (cluster for cluster in self._around.clusters if cluster.is_ring)
        return next(((self._of_cluster(ring).spec, ring.atoms) for ring in rings), None)

    def plan(self, exact: Array) -> dict[Placing, Array]:
        """The atoms of each member of each family; shape (members, atoms). The `exact` are never interpolated."""
        plan: dict[Placing, list[Array]] = {}
        for cluster in self._around.clusters:
            plan.setdefault(self._of_cluster(cluster), []).append(cluster.atoms[None])
        for placing, atoms in self._of_lone_atoms(exact):
            plan.setdefault(placing, []).append(atoms[:, None])
        return {placing: np.concatenate(parts) for placing, parts in plan.items()}

    def _atom(self, number: int, turn: complex, scale_y: float, center: complex) -> Atom:
        """In 1/k."""
        makeup = self._outlines.makeups[number].scaled(self._k, self._wave.host_index**2)
        pose = Pose(turn, self._k * float(self._layout.parameters[number, SCALE_X]), float(scale_y), complex(center))
        return Atom(self._layout.shape(number), pose, makeup)

    def _changes(self, place: int, atoms: Array) -> list[Change]:
        """For atoms that take the same place in their bodies."""
        parameters = np.flatnonzero(self._differenced[atoms].any(axis=0)).tolist()
        return [Change(place, variable) for variable in (*parameters, *self._reshapings[atoms[0]])]

    def _room(self, cluster: Cluster, origin: complex, turn: complex) -> tuple[float, tuple[Intruder, ...]]:
        """The clearance and the intruders, in a frame with that origin and turn."""
        atoms = cluster.atoms
        period = self._wave.period
        perimeters = self._layout.perimeters[cluster.atoms]
        # A small atom beside a large one must not draw the proxies in all round it.
        widest = _widest_clearance(self._wavenumbers[atoms].max(), self._sizes[atoms].max(), perimeters.max(), self._k)
        widest = min(widest, 0.7 * period if period and cluster.is_ring else np.inf)
        clearances = self._around.clearances[atoms]
        usual = clearances[clearances >= NARROW * perimeters.sum()].min(initial=widest)
        clearance = float(round_down(np.array(self._k * usual), 8))

        def into_frame(points: Array) -> Array:  # rounded, so that like bodies share a family
            return to_xy(self._k * (from_xy(points) - origin) / turn).round(9) + 0.0

        found = self._around.intruders(cluster, clearance / self._k)
        return clearance, tuple(Intruder(shapely.transform(shape, into_frame), share) for shape, share in found)

    def _of_cluster(self, cluster: Cluster) -> Placing:
        layout = self._layout
        k = self._k
        y = self._around.places(cluster)
        atoms = []
        changes = []
        for place, number in enumerate(cluster.atoms.tolist()):
            center = complex(k * layout.centers[number].real, round(k * (y[place] - y[0]), 12))
            atoms.append(
                self._atom(number, complex(layout.turns[number]), k * layout.parameters[number, SCALE_Y], center)
            )
            changes += self._changes(place, np.array([number]))
        period = k * self._wave.period if self._wave.period and cluster.is_ring else None
        return Placing(FamilySpec(Body(tuple(atoms), period), 0.0, *self._room(cluster, 1j * y[0], 1), tuple(changes)))

    def _of_lone_atoms(self, exact: Array) -> list[tuple[Placing, Array]]:
        layout = self._layout
        k = self._k
        parameters = self._layout.parameters
        kinds: dict[tuple, int] = {}
        keys = zip((layout.shapes[group] for group in layout.groups.tolist()), self._reshapings, strict=True)
        kind = [kinds.setdefault(key, len(kinds)) for key in keys]
        alike = _numbered(kind, self._makeups, *parameters[:, [THETA, SCALE_X, X]].T)  # but for their width and y
        widths = np.bincount(alike[np.unique(_numbered(alike, parameters[:, SCALE_Y]), return_index=True)[1]])
        # A table outlasts the steps of a design only if nothing but the width changes the atom's matrix.
        others = [THETA, SCALE_X, X] if self._wave.faces else [SCALE_X]
        lasting = self._moving[:, SCALE_Y] & ~self._moving[:, others].any(axis=1)
        tabulated = (lasting | (widths[alike] >= _WORTH_A_TABLE)) & ~self._narrow & ~exact & self._alone

        clearances = k * self._around.clearances
        for number in np.flatnonzero(np.bincount(alike, tabulated) >= _WORTH_A_TABLE):
            lens = tabulated & (alike == number)
            usual = lens & (clearances > np.quantile(clearances[lens], _CRAMPED) / _NEARLY_AS_WIDE)
            clearances[usual] = clearances[usual].min()
        # In coarser steps where a design will use the tables again.
        clearances = np.where(lasting, round_down(clearances, 3), round_down(clearances, 8))
        half_widths = np.array([np.abs(shape.polygon.imag).max() for shape in layout.shapes])[layout.groups]
        shifts = (_LENS_SHIFT if len(layout) >= _WORTH_A_TABLE else _FAMILY_SHIFT) * clearances
        middles, spreads = _width_classes(k * parameters[:, SCALE_Y], half_widths / shifts)
        scales = np.where(tabulated, middles, k * parameters[:, SCALE_Y])
        spreads = spreads * tabulated

        family = _numbered(alike, scales, spreads, clearances, self._narrow * (1 + np.arange(len(layout))))
        order = np.flatnonzero(self._alone)[np.argsort(family[self._alone], kind="stable")]
        batches = np.split(order, np.flatnonzero(np.diff(family[order])) + 1) if order.size else []
        return [
            (self._placing(atoms, scales[atoms[0]], spreads[atoms[0]], clearances[atoms[0]]), atoms)
            for atoms in batches
        ]

    def _placing(self, atoms: Array, scale_y: float, spread: float, clearance: float) -> Placing:
        """Among layers the pose is part of the family. In a uniform host all poses share one, which is then mounted."""
        first = int(atoms[0])
        layout = self._layout
        posed = (complex(layout.turns[first]), self._k * float(layout.centers[first].real))
        upright = (1 + 0j, 0.0)
        (turn, x), (mounted_turn, shift) = (posed, upright) if self._wave.faces else (upright, posed)
        body = Body((self._atom(first, turn, scale_y, x),))
        spec = FamilySpec(body, float(spread), float(clearance), (), tuple(self._changes(0, atoms)))
        if self._narrow[first]:
            alone = Cluster(atoms[:1], np.zeros(1, int))
            clearance, intruders = self._room(
                alone, complex(shift / self._k, self._around.places(alone)[0]), mounted_turn
            )
            spec = replace(spec, clearance=clearance, intruders=intruders)
        return Placing(spec, mounted_turn, shift)


def _numbered(*columns: Array | list[int]) -> Array:
    """Equal rows get equal numbers, from zero up."""
    rows = np.array(columns)
    order = np.lexsort(rows[::-1])
    numbers = np.empty(rows.shape[1], int)
    numbers[order] = np.cumsum(np.append(False, np.diff(rows[:, order]).any(axis=0)))
    return numbers


def _densest_wavenumbers(outlines: Outlines, makeups: Array, wave: Wave) -> Array:
    """Along each atom's outline, in 1/nm."""
    boxes = outlines.layout.boxes
    stack = wave.stack
    layers = stack.layer_of(wave.k * (boxes[:, 0] + boxes[:, 2]) / 2)
    _, firsts, index = np.unique(_numbered(makeups, layers), return_index=True, return_inverse=True)
    media = ([value / wave.host_index**2 for value in outlines.makeups[atom].permittivities] for atom in firsts)
    densest = [
        largest_wavenumber(stack, [*own, stack.permittivities[layer]])
        for own, layer in zip(media, layers[firsts], strict=True)
    ]
    return wave.k * np.array(densest)[index]


def _widest_clearance(densest: Array, size: Array, perimeter: Array, k: float) -> Any:
    """In nm, where no neighbour is near. A large atom pays for more precision, since it then needs far fewer poles."""
    usual = np.minimum(np.minimum(FREE_CLEARANCE / densest, 1 / k), size)
    return np.maximum(usual, np.minimum(NARROW * perimeter, LARGE_CLEARANCE / densest))


def _width_classes(scales: Array, classes_per_scale: Array) -> tuple[Array, Array]:
    """The middle and half the range of the class that holds each scale. They do not depend on which scale it holds.

    The classes are even steps of s + ln s, for s in units that make both limits on a family's spread hold.
    """
    from scipy.special import wrightomega  # the inverse of s + ln s

    rate = classes_per_scale * _FAMILY_RATIO
    number = np.floor((rate * scales + np.log(rate * scales)) / _FAMILY_RATIO)
    low, high = (wrightomega(_FAMILY_RATIO * (number + step)) / rate for step in (0, 1))
    return (low + high) / 2, (high - low) / 2
