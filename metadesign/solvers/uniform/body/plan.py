"""What each atom of a layout needs: its mesh, and how it couples to its neighbours."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import starmap

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.gaps import Obstacles, clearances, disc_gaps, pair_gaps, touching_discs
from metadesign.geometry.layout import Layout
from metadesign.geometry.shapes import Shape
from metadesign.physics.green import far_order
from metadesign.physics.wave import Medium, Wave
from metadesign.solvers.uniform.body.resolution import Resolution, choose_resolution, round_up

MULTIPOLE_REACH = 2.0  # in radii: beyond it, an atom's field is summed from its harmonics
_SLOWEST_DECAY = 0.72  # of the harmonics that couple two atoms; where they decay slower, the outlines couple directly
_REACH_POWER = 2.5  # fitted: how harmonics fade towards the nearest point of a much larger neighbour
_SOURCE_SHARE = 0.6  # of its distance: the length over which a source makes an atom's traces vary
_LOT_ENTRIES = 800_000  # of a lot's matrices: each lot costs the interpreter's time, and is solved on one thread


@dataclass(frozen=True)
class AtomSpec:
    """Everything that an atom's operator depends on, but for its scales."""

    shape: Shape
    medium: Medium
    resolution: Resolution
    order: int  # of its harmonics
    on_ring: bool  # whether they couple it to its neighbours, or the outline itself does


@dataclass(frozen=True, eq=False)
class Lot:
    """The variants that share an operator."""

    spec: AtomSpec
    sizes: Array  # see `AtomOperator`
    atoms: Array  # a row for each variant


def field_orders(radii: Array, reaches: Array | float, tolerance: float) -> Array:
    """The harmonics that give an atom's field at `reaches` times its radius."""
    error = tolerance / 10
    return np.ceil(np.hypot(far_order(radii, error), np.log(error) / np.log(reaches))).astype(int)


def plan_atoms(
    layout: Layout, wave: Wave, tolerance: float, obstacles: Obstacles = (), rings: bool = True, extra_rungs: int = 0
) -> list[Lot]:
    radii = layout.radii
    pairs = touching_discs(layout.centers, MULTIPOLE_REACH * radii)
    decay = _harmonic_decay(layout, pairs)
    orders = field_orders(wave.k * radii, MULTIPOLE_REACH, tolerance)
    coupling = np.log(tolerance) / np.log(np.minimum(decay, _SLOWEST_DECAY))
    ring_orders = 2 * np.ceil(np.maximum(coupling, orders) / 2)
    representable = ring_orders * np.log10(wave.k * radii / ring_orders) > -250  # a tiny atom's harmonics underflow
    on_ring = (decay <= _SLOWEST_DECAY) & representable & rings
    orders = np.where(on_ring, ring_orders, orders + orders % 2)
    source_distances = np.full(len(layout), np.inf)
    for start, end in obstacles:
        source_distances = np.minimum(source_distances, clearances(layout, start, end, 2 * radii.max()))
    if source_distances.min() <= 0:
        raise ComputationError(f"atom {np.argmin(source_distances)} touches a source, a focus or the exit plane")
    gaps, variations = _closeness(layout, pairs, on_ring)
    lengths = 1 / round_up(
        1 / (wave.k * np.array([gaps, np.minimum(variations, _SOURCE_SHARE * source_distances)])), steps=4
    )
    buckets = wave.k * round_up(layout.parameters[:, 1:3])

    @cache
    def spec_of(group: float, x: float, y: float, gap: float, variation: float, order: float, ring: float) -> int:
        shape = layout.shapes[int(group)]
        medium = wave.medium(layout.origin(int(group)))
        rungs = extra_rungs + (not ring)  # light that is trapped between close atoms meets each one's error often
        resolution = choose_resolution(shape, medium, (x, y), gap, variation, tolerance, rungs)
        return specs.setdefault(AtomSpec(shape, medium, resolution, int(order), bool(ring)), len(specs))

    specs: dict[AtomSpec, int] = {}
    numbers = list(starmap(spec_of, np.column_stack([layout.groups, buckets, *lengths, orders, on_ring]).tolist()))
    return _lots(list(specs), np.array(numbers), wave.k * np.column_stack([layout.parameters[:, 1:3], radii]))


def _lots(specs: list[AtomSpec], numbers: Array, sizes: Array) -> list[Lot]:
    """`numbers` gives each atom's spec. The variants of a lot have equally many atoms."""
    order = np.lexsort((*sizes.T, numbers))
    rows = np.column_stack([numbers, sizes])
    firsts = np.flatnonzero(np.diff(rows[order], axis=0, prepend=-1).any(axis=1))
    counts = np.diff(firsts, append=len(order))
    alike = defaultdict(list)
    for first, number, count in zip(firsts.tolist(), numbers[order[firsts]].tolist(), counts.tolist(), strict=True):
        alike[number, count].append(first)
    lots = []
    for (number, count), starts in alike.items():
        nodes = sum(specs[number].resolution.grading.counts)
        pieces = -(-len(starts) // max(_LOT_ENTRIES // (nodes * max(nodes, count)), 1))
        for piece in range(pieces):
            atoms = order[np.add.outer(starts[piece::pieces], np.arange(count))]
            lots.append(Lot(specs[number], sizes[atoms[:, 0]], atoms))
    return lots


def _harmonic_decay(layout: Layout, pairs: Array) -> Array:
    """For each atom, the factor by which each further harmonic matters less to its closest neighbour."""
    atom, other = np.concatenate([pairs, pairs[::-1]], axis=1)
    radius = layout.radii[atom]
    other_radius = layout.radii[other]
    distance = np.maximum(np.abs(layout.centers[atom] - layout.centers[other]), radius + other_radius)
    # Repeated images between two discs gather at a limit point inside each.
    midline = (distance**2 + radius**2 - other_radius**2) / (2 * distance * radius)
    limit_point = midline - np.sqrt(np.maximum(midline**2 - 1, 0))
    decay = np.full(len(layout), 1 / MULTIPOLE_REACH)
    np.maximum.at(decay, atom, np.maximum(limit_point, (radius / (distance - other_radius)) ** _REACH_POWER))
    return decay


def _closeness(layout: Layout, pairs: Array, on_ring: Array) -> tuple[Array, Array]:
    """Each atom's distance to the next, and the shortest length over which its neighbours make its traces vary.

    Where a ring is involved the gap between the discs stands in, which no turn changes.
    """
    first, second = pairs
    gaps = disc_gaps(layout, pairs)
    measured = ~on_ring[first] & ~on_ring[second] & (gaps < 0.5 * np.maximum(layout.radii[first], layout.radii[second]))
    gaps[measured] = pair_gaps(layout, pairs[:, measured])
    if np.any(gaps <= 0):
        raise ComputationError("atoms {} and {} overlap".format(*pairs[:, np.argmin(gaps)]))
    bends = layout.measure(Shape.curvature_radii)
    # The images that smooth outlines make of each other gather about this far from the narrowest place.
    variations = np.sqrt(gaps**2 + 2 * gaps * np.minimum(bends[first], bends[second]))
    nearest = np.array([2 * layout.radii, 2 * layout.radii])
    for least, values in zip(nearest, (gaps, variations), strict=True):
        np.minimum.at(least, pairs.ravel(), np.tile(values, 2))
    return nearest[0], nearest[1]
