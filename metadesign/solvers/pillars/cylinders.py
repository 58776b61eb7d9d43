"""Sorts a layout's atoms into families: those of one kind of outline and one material that are alike in size.

A family's pillars all fit in one enclosing cylinder, so they share the basis of the fields that arrive in it. The
cylinder's numbers are rounded to a ladder, so that small changes to a design leave its bases and tables as they are.
This file holds no compiled loop, so that the estimate of memory can use it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.enclosures import LEAST_CLEARANCE, neighbours
from metadesign.geometry.layout import SCALES, UPRIGHT, Layout
from metadesign.geometry.pieces import Arc
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.shapes import Shape
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.body.kinds import Bodies, BodyKind
from metadesign.solvers.pillars.dipole_room import DipoleRoom
from metadesign.solvers.pillars.grading import Slab
from metadesign.solvers.pillars.ladder import FEW, RUNG, rung_above, rung_below
from metadesign.solvers.pillars.neighbours import NearPairs, find_neighbours

_MOST_SIZES = 4  # of a table; with more it would have thousands of nodes
NEAR = 2.0  # beyond this distance from its cylinder, a pillar's moments tell its field; so no gap counts as wider
HIGHEST_ORDER = 60  # of a basis; the narrowest gap that is allowed needs about half of it
_CORNER_INSET = 0.15  # of a meshed body's radius: it holds so little beyond that its harmonics err by a sixth of 1e-3
_LEAST_FALLOFF = 0.05  # all pillars with more distant neighbours share one basis
_ROUND_RESPONSE = 0.01  # the least that a round pillar is taken to scatter of a harmonic; chosen by trial
# A point sends more of the steep waves than a pillar does. With this refinement, fields beside one meet the tolerance.
_BY_DIPOLE = 4.0


@dataclass(frozen=True)
class EnclosingCylinder:
    """The cylinder that holds each pillar of a family, with all else that the family's basis depends on."""

    radius: float
    gap: float  # to the nearest other pillar's cylinder
    falloff: float  # the factor by which the neighbours' fields weaken, from one azimuthal harmonic to the next
    is_round: bool  # whether its pillars are
    contrast: complex  # their permittivity less the host's; of several, the one that differs most
    low: float  # the heights between which they lie
    high: float
    spacer: float  # along z, to the nearest body that they are stacked with, or to a dipole
    refinement: float = 1.0  # the factor by which its basis is finer than the tolerance asks

    def harmonic_weights(self, wavenumbers: Array, falloffs: Array, host: complex) -> Array:
        """How much each azimuthal harmonic of each arriving wave matters; shape (waves, orders up to the highest).

        It is the share of the wave that the harmonic holds, times what a pillar makes of it. The waves have those real
        `wavenumbers` in the wafer, and `falloffs` that are zero unless they come from a neighbour.
        """
        orders = np.arange(HIGHEST_ORDER + 1)
        # E holds the harmonics m ± 1 of g, and those of a plane wave are below (x/2)ᵐ/m! with x = κ radius.
        ratios = np.minimum(np.outer(wavenumbers * self.radius, 0.5 / np.maximum(orders - 1, 1e-9)), 1)
        shares = np.cumprod(np.maximum(ratios, falloffs[:, None]), axis=1)
        # A round pillar answers a harmonic only as strongly as it is driven in it, unless it resonates there.
        may_resonate = orders <= 1 + self.radius * np.sqrt(host + self.contrast).real
        least_response = np.where(may_resonate | (not self.is_round), 1.0, _ROUND_RESPONSE)
        return shares * np.maximum(shares, least_response)


@dataclass(frozen=True, eq=False)
class FamilyPlan:
    """The bodies of one family, before anything is solved. Those of an `OutlineKind` are solved by their walls."""

    numbers: Array  # among the layout's bodies
    atoms: Array  # (bodies, the atoms of each)
    kind: OutlineKind | BodyKind
    sizes: Array  # (bodies, the few sizes that their kind takes)
    cylinder: EnclosingCylinder
    port_gap: float  # between their silhouettes and those of their close neighbours; infinite if they have none

    @cached_property
    def distinct(self) -> int:
        """How many different rows of sizes its bodies have."""
        return len(np.unique(self.sizes, axis=0))

    @cached_property
    def table_range(self) -> tuple[Array, Array] | None:
        """For each size, the least value of a table that holds all bodies, and the logarithm of the largest over it.

        It is None if no table would pay, or if a corner of it is no body at all.
        """
        kind = self.kind
        if self.distinct <= FEW or self.sizes.shape[1] > _MOST_SIZES:
            return None
        least = self.sizes.min(axis=0)
        most = self.sizes.max(axis=0) * (1 + 1e-12)
        if isinstance(kind, OutlineKind):
            ranges = [(np.maximum(rung_below(least, RUNG), 2 * (kind.corner or 0)), rung_above(most, RUNG))]
        else:  # its radius is not one of its sizes, so a whole rung might take it well beyond its cylinder
            ranges = [(rung_below(least, RUNG / 4), rung_above(most, RUNG / 4)), (least, most)]
            ranges = [ends for ends in ranges if all(kind.body(each).is_sound for each in _corners(*ends))]
        return (ranges[0][0], np.log(ranges[0][1] / ranges[0][0])) if ranges else None

    @property
    def extremes(self) -> Array:
        """A few rows of sizes that stand for all. If it may have a table, they are that table's corners."""
        if self.table_range:
            lows, spans = self.table_range
            return _corners(lows, lows * np.exp(spans))
        distinct = np.unique(self.sizes, axis=0)
        return (
            distinct[np.unique([distinct.argmin(axis=0), distinct.argmax(axis=0)])] if len(distinct) > FEW else distinct
        )

    def table_pays(self, counts: Array) -> bool:
        """Whether a table with so many nodes along each size is worth making.

        It may take twice as many solves as the bodies themselves, since the next steps of a design use it again.
        """
        return bool(counts.prod() < 2 * self.distinct)


def _corners(lows: Array, highs: Array) -> Array:
    return np.array(list(itertools.product(*zip(lows, highs, strict=True))))


class ScenePlan(NamedTuple):
    bodies: Bodies
    neighbours: NearPairs
    families: list[FamilyPlan]


class _Kin(NamedTuple):
    """All bodies of one kind and material."""

    kind: OutlineKind | BodyKind
    contrast: complex
    numbers: Array
    atoms: Array
    sizes: Array

    def parted(self, marks: Array) -> Iterator["_Kin"]:
        """Those without a mark, and those with one. `marks` has an entry for each of the layout's bodies."""
        for mark in np.unique(marks[self.numbers]):
            own = marks[self.numbers] == mark
            yield self._replace(numbers=self.numbers[own], atoms=self.atoms[own], sizes=self.sizes[own])


class _Room(NamedTuple):
    """Each body's own numbers, before they are rounded into an `EnclosingCylinder`."""

    radii: Array
    gaps: Array
    falloffs: Array


def plan_scene(layout: Layout, wave: SolidWave, slab: Slab) -> ScenePlan:
    """Every atom is in one family."""
    k = wave.k
    bodies = Bodies(layout, wave)
    if not len(layout):
        return ScenePlan(bodies, NearPairs.none(np.zeros(0)), [])
    is_plain = are_plain(layout, wave)[bodies.firsts] & (np.bincount(bodies.labels) == 1)
    neighbours = NearPairs.none(k * bodies.radii) if wave.lattice else find_neighbours(bodies, is_plain)
    is_plain &= np.isinf(neighbours.gaps)
    all_kin = _plain_kin(bodies, np.flatnonzero(is_plain), slab)
    for each in bodies.sets:
        if (others := ~is_plain[each.numbers]).any():
            contrasts = [value - slab.host for makeup in each.kind.recipe.makeups for value in makeup.permittivities]
            parts = (part[others] for part in (each.numbers, each.atoms, each.sizes))
            all_kin.append(_Kin(each.kind, max(contrasts, key=abs), *parts))

    room = _room(bodies, neighbours, [kin for kin in all_kin if not kin.kind.is_round], is_plain)
    spacers = neighbours.spacers
    is_by_dipole = np.zeros(len(spacers), bool)
    if wave.dipole:
        room, spacers, is_by_dipole = _with_dipole(DipoleRoom.of(bodies), room, spacers)
    families = []
    for whole_kin in all_kin:
        lows, highs = (k * end[whole_kin.numbers] for end in bodies.ends)
        port_gap = _rounded(neighbours.gaps[whole_kin.numbers].min())
        for kin in whole_kin.parted(is_by_dipole):
            spacer = _rounded(spacers[kin.numbers].min())
            refinement = _BY_DIPOLE if is_by_dipole[kin.numbers[0]] else 1.0
            rest = kin.kind.is_round, kin.contrast, float(lows.min()), float(highs.max()), spacer, refinement
            for members, radius, gap, falloff in _cylinders(
                _Room(*(part[kin.numbers] for part in room)), kin.kind.is_round
            ):
                own = kin.numbers[members], kin.atoms[members], kin.kind, kin.sizes[members]
                families.append(FamilyPlan(*own, EnclosingCylinder(radius, gap, falloff, *rest), port_gap))
    return ScenePlan(bodies, neighbours, families)


def _with_dipole(dipole: DipoleRoom, room: _Room, spacers: Array) -> tuple[_Room, Array, Array]:
    """The room and the spacers with a dipole as one more neighbour, and which bodies are near it.

    Those few need large bases, so they form families of their own, whose radii have not grown.
    """
    is_near = np.maximum(dipole.gaps + dipole.radii - room.radii, dipole.spacers) < NEAR
    radii = np.where(is_near, dipole.radii, room.radii)
    is_beside = dipole.gaps > dipole.spacers
    gaps = np.where(is_beside, dipole.gaps + dipole.radii - radii, np.inf)
    gaps = np.where((gaps > 0) & ~dipole.are_ported, gaps, np.inf)
    with_gaps = _Room(radii, np.minimum(room.gaps, gaps), np.maximum(room.falloffs, radii / (radii + gaps)))
    is_across = np.isinf(gaps) & ~dipole.are_ported
    return with_gaps, np.minimum(spacers, np.where(is_across, dipole.spacers, np.inf)), is_near


def _rounded(distance: float) -> float:
    return float(rung_below(distance, RUNG)) if distance < np.inf else np.inf


def are_plain(layout: Layout, wave: SolidWave) -> Array:
    """Which atoms are smooth, upright and of one material, and reach through all of the slab, which no face cuts."""
    base, top = wave.slab(layout)
    if any(base < level < top for level in wave.levels) or set(UPRIGHT).intersection(layout.columns):
        return np.zeros(len(layout), bool)
    is_smooth = np.array([not (shape.has_corners or shape.holes) for shape in layout.shapes])[layout.groups]
    has_one_material = np.array([makeup.is_plain for makeup in wave.all_makeups])[layout.config_groups]
    fills_slab = (np.abs(np.transpose(layout.heights) - [base, top]) < TOUCHING).all(axis=1)
    return is_smooth & has_one_material & fills_slab & (layout.sidewalls == np.pi / 2)


def unrounding(layout: Layout, wave: Wave) -> Array:
    """Marks the variables that stretch a round etched body, or take one of its atoms off its axis."""
    assert isinstance(wave, SolidWave)
    bodies = Bodies(layout, wave)
    is_stacked = np.bincount(bodies.labels)[bodies.labels] > 1
    is_round = bodies.are_round[bodies.labels] & (is_stacked | ~are_plain(layout, wave))
    stretches = np.isin(layout.columns, ["scale_x", "scale_y"])
    return is_round[:, None] & (stretches | is_stacked[:, None] & np.isin(layout.columns, ["x", "y"]))


def _plain_kin(bodies: Bodies, numbers: Array, slab: Slab) -> list[_Kin]:
    """Of those bodies, which are one plain atom each. Groups with one kind of outline and one material are merged."""
    layout = bodies.layout
    wave = bodies.wave
    found: dict[tuple[OutlineKind, complex], tuple[list[Array], list[Array]]] = {}
    order = numbers[np.argsort(layout.groups[bodies.firsts[numbers]], kind="stable")]
    group_starts = np.flatnonzero(np.diff(layout.groups[bodies.firsts[order]])) + 1
    for own in np.split(order, group_starts) if len(order) else ():
        atoms = bodies.firsts[own]
        kind, sizes = _kind_of(layout.shape(atoms[0]), wave.k * layout.parameters[atoms, SCALES])
        contrast = complex(wave.permittivities[layout.config_groups[atoms[0]]]) / wave.host_index**2 - slab.host
        members, rows = found.setdefault((kind, contrast), ([], []))
        members.append(own)
        rows.append(sizes)
    merged = ((key, np.concatenate(members), np.concatenate(rows)) for key, (members, rows) in found.items())
    return [_Kin(*key, own, bodies.firsts[own, None], sizes) for key, own, sizes in merged]


def _kind_of(shape: Shape, scales: Array) -> tuple[OutlineKind, Array]:
    """The kind of atoms that share a shape and have those rows of scales, and their rows of sizes."""
    if len(shape.pieces) == 1 and isinstance(arc := shape.pieces[0], Arc):
        axes = scales * [arc.radius_x, arc.radius_y]
        if np.allclose(axes[:, 0], axes[:, 1], rtol=1e-12, atol=0):
            return OutlineKind(), axes[:, :1]
    if shape.box and not np.ptp(scales, axis=0).any():
        width, height, corner = shape.box
        kind = OutlineKind(corner=corner, scales=tuple(scales[0].tolist()))
        return kind, np.tile([width, height], (len(scales), 1))
    return OutlineKind(shape), scales


def _room(bodies: Bodies, special: NearPairs, not_round: list[_Kin], is_plain: Array) -> _Room:
    """Each body's radius, and its gap and falloff towards those that it couples with by Graf's series."""
    k = bodies.wave.k
    lattice = bodies.wave.lattice.scaled(k) if bodies.wave.lattice else None
    around = partial(
        neighbours, k * bodies.centers, lattice=lattice, ignored=np.hstack([special.close, special.stacked])
    )
    radii = special.radii
    gaps, falloffs = around(radii)
    if (tight := gaps < LEAST_CLEARANCE * radii / 2).any():
        raise ComputationError(
            f"atom {bodies.firsts[np.argmax(tight)]} meets another, seen from above; move them apart"
        )
    if not not_round:
        return _Room(radii, gaps, falloffs)

    # Round a bend, a pillar's field continues inwards by half the bend's radius, as to an ellipse's focus.
    insets = _CORNER_INSET * radii
    insets[is_plain] = k * bodies.layout.subset(bodies.firsts[is_plain]).measure(Shape.curvature_radii) / 2
    # Their tables are dear. So many such bodies all count as the largest and share one table, unless that would take
    # more than two thirds of the narrowest gap.
    grown = radii.copy()
    for own in (kin.numbers for kin in not_round if len(kin.numbers) > FEW):
        if np.isinf(special.gaps[own[0]]):  # those with ports have grown already
            grown[own] = rung_above(radii[own].max(), RUNG / 2)
        insets[own] = rung_below(insets[own].min(), RUNG)
    grown_gaps, grown_falloffs = around(grown)
    if grown_gaps.min() > min(gaps.min(), NEAR) / 3:
        radii = grown
        gaps = grown_gaps
        falloffs = grown_falloffs

    # Unlike a circle, they answer a harmonic with others, so what is cut off counts once and not twice.
    _, inset_falloffs = around(radii - insets)
    own = np.concatenate([kin.numbers for kin in not_round])
    falloffs[own] = np.maximum(falloffs**2, inset_falloffs)[own]
    return _Room(radii, gaps, falloffs)


def _cylinders(room: _Room, is_round: bool) -> Iterator[tuple[Array, float, float, float]]:
    """Sets of bodies whose radii round up to one rung, each with the radius, the gap and the falloff of its cylinder.

    A tight gap asks for a finer ladder.
    """
    waiting = [(np.arange(len(room.radii)), RUNG)]
    while waiting:
        atoms, step = waiting.pop()
        rungs = rung_above(room.radii[atoms] * (1 - 1e-12), step)
        for radius in np.unique(rungs).tolist():
            members = atoms[rungs == radius]
            # A fast mode from a neighbour would swell between a pillar and the rim of too wide a cylinder.
            if np.any(radius - room.radii[members] > room.gaps[members] / 2):
                waiting.append((members, step / 2))
                continue
            gap = float(rung_below(min(room.gaps[members].min(), NEAR), 2 * RUNG))
            falloff = max(room.falloffs[members].max(), _LEAST_FALLOFF)
            if not is_round:  # its own harmonics must have faded at the distance where its moments take over
                falloff = max(falloff, radius / (radius + NEAR))
            yield members, radius, gap, math.exp(-rung_below(-math.log(falloff), RUNG))
