"""Sorts a layout's atoms into families: those of one kind of outline and one material that are alike in size.

A family's pillars all fit in one enclosing cylinder, so they share the basis of the fields that arrive in it. The
cylinder's numbers are rounded to a ladder, so that small changes to a design leave its bases and tables as they are.
This file holds no compiled loop, so that the estimate of memory can use it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.enclosures import LEAST_CLEARANCE, neighbours
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.pieces import Arc
from metadesign.geometry.shapes import Shape
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.grading import Slab

NEAR = 2.0  # beyond this distance from its cylinder, a pillar's moments tell its field; so no gap counts as wider
FEW = 4  # up to this many sizes of one kind are solved as they are, with no table
RUNG = math.log(2) / 4  # the step of the ladder, in the logarithm of a size
HIGHEST_ORDER = 60  # of a basis; the narrowest gap that is allowed needs about half of it
_ANCHOR = 0.0371  # shifts the ladder, so that no round number of nm is likely to lie on a rung
_LEAST_FALLOFF = 0.05  # all pillars with more distant neighbours share one basis
_ROUND_RESPONSE = 0.01  # the least that a round pillar is taken to scatter of a harmonic; chosen by trial


def rung_below(sizes: Array | float, step: float) -> Array:
    """Each size, rounded down to the ladder whose rungs differ by the factor exp(step)."""
    return np.exp(_ANCHOR + step * np.floor((np.log(sizes) - _ANCHOR) / step))


def rung_above(sizes: Array | float, step: float) -> Array:
    """Each size, rounded up to the ladder whose rungs differ by the factor exp(step)."""
    return np.exp(_ANCHOR + step * np.ceil((np.log(sizes) - _ANCHOR) / step))


@dataclass(frozen=True)
class EnclosingCylinder:
    """The cylinder that holds each pillar of a family, with all else that the family's basis depends on."""

    radius: float
    gap: float  # to the nearest other pillar's cylinder
    falloff: float  # the factor by which the neighbours' fields weaken, from one azimuthal harmonic to the next
    is_round: bool  # whether its pillars are
    contrast: complex  # their permittivity less the host's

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
    """The atoms of one family, before anything is solved."""

    atoms: Array  # their numbers in the layout
    kind: OutlineKind
    sizes: Array  # (atoms, the one or two sizes that `OutlineKind.outline` takes)
    cylinder: EnclosingCylinder

    @cached_property
    def distinct(self) -> int:
        """How many different rows of sizes its atoms have."""
        return len(np.unique(self.sizes, axis=0))

    def table_range(self) -> tuple[Array, Array]:
        """For each size, the least value of a table that holds all atoms, and the logarithm of the largest over it."""
        least_side = 2 * (self.kind.corner or 0)
        lows = np.maximum(rung_below(self.sizes.min(axis=0), RUNG), least_side)
        highs = rung_above(self.sizes.max(axis=0) * (1 + 1e-12), RUNG)
        return lows, np.log(highs / lows)

    def table_pays(self, counts: Array) -> bool:
        """Whether a table with so many nodes along each size is worth making.

        It may take twice as many solves as the atoms themselves, since the next steps of a design use it again.
        """
        return self.distinct > FEW and counts.prod() < 2 * self.distinct


class _Room(NamedTuple):
    """Each atom's own numbers, before they are rounded into an `EnclosingCylinder`."""

    radii: Array
    gaps: Array
    falloffs: Array


def plan_families(layout: Layout, k: float, slab: Slab, lattice: Lattice | None) -> list[FamilyPlan]:
    """Every atom is in one family. `k` turns the layout's nm into the solver's lengths, which the lattice has."""
    kinds = _kinds(layout, k, slab)
    curved = [atoms for (kind, _), (atoms, _) in kinds.items() if not kind.is_round]
    room = _room(layout, k, lattice, curved)
    plans = []
    for (kind, permittivity), (atoms, sizes) in kinds.items():
        own_room = _Room(*(part[atoms] for part in room))
        for members, cylinder in _cylinders(own_room, kind, permittivity - slab.host):
            plans.append(FamilyPlan(atoms[members], kind, sizes[members], cylinder))
    return plans


def _kinds(layout: Layout, k: float, slab: Slab) -> dict[tuple[OutlineKind, complex], tuple[Array, Array]]:
    """For each kind of outline and permittivity: the atoms that have them, and a row of sizes for each atom."""
    found: dict[tuple[OutlineKind, complex], tuple[list[Array], list[Array]]] = {}
    order = np.argsort(layout.groups, kind="stable")
    group_starts = np.flatnonzero(np.diff(layout.groups[order])) + 1
    for atoms in np.split(order, group_starts) if len(layout) else ():
        kind, sizes = _kind_of(layout.shape(atoms[0]), k * layout.parameters[atoms, SCALE_X : SCALE_Y + 1])
        permittivity = slab.permittivities[layout.config_groups[atoms[0]]]
        members, rows = found.setdefault((kind, permittivity), ([], []))
        members.append(atoms)
        rows.append(sizes)
    return {key: (np.concatenate(members), np.concatenate(rows)) for key, (members, rows) in found.items()}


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


def _room(layout: Layout, k: float, lattice: Lattice | None, curved: list[Array]) -> _Room:
    """Each atom's radius, gap and falloff. `curved` has the atoms of each kind that is not round."""
    centers = k * layout.centers
    radii = k * layout.radii
    gaps, falloffs = neighbours(centers, radii, lattice)
    if (tight := gaps < LEAST_CLEARANCE * radii).any():
        raise ComputationError(f"the circle that encloses atom {np.argmax(tight)} meets another's; move them apart")
    if not curved:
        return _Room(radii, gaps, falloffs)

    # Round a bend, a pillar's field continues inwards by half the bend's radius, as to an ellipse's focus.
    insets = k * layout.measure(Shape.curvature_radii) / 2
    # Their tables are dear. So many such atoms all count as the largest and share one table, unless that would take
    # more than two thirds of the narrowest gap.
    grown = radii.copy()
    for atoms in curved:
        if len(atoms) > FEW:
            grown[atoms] = rung_above(radii[atoms].max(), RUNG / 2)
            insets[atoms] = rung_below(insets[atoms].min(), RUNG)
    grown_gaps, grown_falloffs = neighbours(centers, grown, lattice)
    if grown_gaps.min() > min(gaps.min(), NEAR) / 3:
        radii = grown
        gaps = grown_gaps
        falloffs = grown_falloffs

    # Unlike a circle, they answer a harmonic with others, so what is cut off counts once and not twice.
    _, inset_falloffs = neighbours(centers, radii - insets, lattice)
    atoms = np.concatenate(curved)
    falloffs[atoms] = np.maximum(falloffs**2, inset_falloffs)[atoms]
    return _Room(radii, gaps, falloffs)


def _cylinders(room: _Room, kind: OutlineKind, contrast: complex) -> Iterator[tuple[Array, EnclosingCylinder]]:
    """Sets of atoms whose radii round up to one rung, each with its cylinder. A tight gap asks for a finer ladder."""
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
            if not kind.is_round:  # its own harmonics must have faded at the distance where its moments take over
                falloff = max(falloff, radius / (radius + NEAR))
            falloff = math.exp(-rung_below(-math.log(falloff), RUNG))
            yield members, EnclosingCylinder(radius, gap, falloff, kind.is_round, contrast)
