"""Sorts a layout's atoms into sets that can share a port: those of one kind and material, and alike in size.

All of a berth is rounded to a ladder, so that small changes to a design leave its ports and tables as they are.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.enclosures import LEAST_CLEARANCE, neighbours
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.pieces import Arc
from metadesign.geometry.shapes import Shape
from metadesign.solvers.pillars.atom.port import Berth
from metadesign.solvers.pillars.atom.tables import FEW, RUNG, Kind, rung_above, rung_below
from metadesign.solvers.pillars.column import Column

NEAR = 2.0  # beyond this distance from its cylinder, a port can tell a pillar's field; so no berth has a wider gap
_LEAST_FALLOFF = 0.05


class Lodgers(NamedTuple):
    """The atoms that share a berth."""

    atoms: Array
    kind: Kind
    sizes: Array  # a row for each
    berth: Berth


class _Room(NamedTuple):
    """Of each atom; see `Berth`."""

    radii: Array
    gaps: Array
    falloffs: Array


def lodge(layout: Layout, k: float, column: Column, lattice: Lattice | None) -> list[Lodgers]:
    kinds = _kinds(layout, k, column)
    room = _room(layout, k, lattice, [(kind, atoms) for (kind, _), (atoms, _) in kinds.items()])
    return [
        Lodgers(atoms[members], kind, sizes[members], berth)
        for (kind, permittivity), (atoms, sizes) in kinds.items()
        for members, berth in _berths(_Room(*(part[atoms] for part in room)), kind, permittivity - column.host)
    ]


def _kinds(layout: Layout, k: float, column: Column) -> dict[tuple[Kind, complex], tuple[Array, Array]]:
    """The atoms of each kind and permittivity, and a row of sizes for each."""
    found: dict[tuple[Kind, complex], tuple[list[Array], list[Array]]] = {}
    order = np.argsort(layout.groups, kind="stable")
    for atoms in np.split(order, np.flatnonzero(np.diff(layout.groups[order])) + 1) if len(layout) else ():
        kind, sizes = _kind_of(layout.shape(atoms[0]), k * layout.parameters[atoms, SCALE_X : SCALE_Y + 1])
        members, rows = found.setdefault((kind, column.slab.permittivities[layout.config_groups[atoms[0]]]), ([], []))
        members.append(atoms)
        rows.append(sizes)
    return {key: (np.concatenate(members), np.concatenate(rows)) for key, (members, rows) in found.items()}


def _kind_of(shape: Shape, scales: Array) -> tuple[Kind, Array]:
    if len(shape.pieces) == 1 and isinstance(arc := shape.pieces[0], Arc):
        axes = scales * [arc.radius_x, arc.radius_y]
        if np.allclose(axes[:, 0], axes[:, 1], rtol=1e-12, atol=0):
            return Kind(), axes[:, :1]
    if shape.box and not np.ptp(scales, axis=0).any():
        return Kind(None, shape.box[2], tuple(scales[0].tolist())), np.tile(shape.box[:2], (len(scales), 1))
    return Kind(shape), scales


def _room(layout: Layout, k: float, lattice: Lattice | None, kinds: list[tuple[Kind, Array]]) -> _Room:
    centers = k * layout.centers
    radii = k * layout.radii
    gaps, falloffs = neighbours(centers, radii, lattice)
    if (tight := gaps < LEAST_CLEARANCE * radii).any():
        raise ComputationError(f"the circle that encloses atom {np.argmax(tight)} meets another's; move them apart")
    curved = [atoms for kind, atoms in kinds if not kind.is_round]
    if not curved:
        return _Room(radii, gaps, falloffs)
    # Round a bend, a pillar's field continues inwards by half the bend's radius, as to an ellipse's focus.
    insets = k * layout.measure(Shape.curvature_radii) / 2
    # Their tables are dear. So if there is room, many such atoms all count as the largest, and share one.
    grown = radii.copy()
    for atoms in (atoms for atoms in curved if len(atoms) > FEW):
        grown[atoms] = rung_above(radii[atoms].max(), RUNG / 2)
        insets[atoms] = rung_below(insets[atoms].min(), RUNG)
    grown_gaps, grown_falloffs = neighbours(centers, grown, lattice)
    if grown_gaps.min() > min(gaps.min(), NEAR) / 3:
        radii = grown
        gaps = grown_gaps
        falloffs = grown_falloffs
    # Unlike a circle, they answer a harmonic with others, so what is cut off counts once and not twice.
    atoms = np.concatenate(curved)
    falloffs[atoms] = np.maximum(falloffs**2, neighbours(centers, radii - insets, lattice)[1])[atoms]
    return _Room(radii, gaps, falloffs)


def _berths(room: _Room, kind: Kind, contrast: complex) -> Iterator[tuple[Array, Berth]]:
    waiting = [(np.arange(len(room.radii)), RUNG)]
    while waiting:
        atoms, step = waiting.pop()
        tops = rung_above(room.radii[atoms] * (1 - 1e-12), step)
        for top in np.unique(tops).tolist():
            members = atoms[tops == top]
            # A fast mode from a neighbour would swell between a pillar and the rim of too wide a berth.
            if np.any(top - room.radii[members] > room.gaps[members] / 2):
                waiting.append((members, step / 2))
                continue
            gap = float(rung_below(min(room.gaps[members].min(), NEAR), 2 * RUNG))
            # A curved pillar's own harmonics must have faded where its port takes over.
            falloff = max(room.falloffs[members].max(), top / (top + NEAR) * (not kind.is_round), _LEAST_FALLOFF)
            yield members, Berth(top, gap, math.exp(-rung_below(-math.log(falloff), RUNG)), kind.is_round, contrast)
