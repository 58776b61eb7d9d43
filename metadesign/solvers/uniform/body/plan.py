"""What each atom of a layout needs: its mesh, and how it couples to its neighbours.

An atom's *radius* is that of its enclosing circle. Layouts are in nm, and the plan is in 1/k.
"""

import math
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
_GROUP_ENTRIES = 800_000  # of a group's matrices: each group costs the interpreter's time, and is solved on one thread
_LEAST_EXPONENT = -250  # of ten, in the highest harmonic on a ring; doubles end at -308


@dataclass(frozen=True)
class AtomSpec:
    """Everything that an atom's operator depends on, but for its scales."""

    shape: Shape
    medium: Medium
    resolution: Resolution
    order: int  # of its harmonics
    on_ring: bool  # whether they couple it to its neighbours, or the outline itself does


@dataclass(frozen=True, eq=False)
class VariantGroup:
    """Atoms that share one `AtomOperator`: they have one spec, and their *variants* differ only in their scales."""

    spec: AtomSpec
    sizes: Array  # shape (variants, 3): the two scales that turn the shape's nm into 1/k, and the radius
    atoms: Array  # their numbers in the layout; shape (variants, atoms of each)


def field_orders(radii: Array, reaches: Array | float, tolerance: float) -> Array:
    """Returns the highest harmonic that is needed for an atom's field at `reaches` times its radius."""
    error = tolerance / 10
    for_near_field = np.log(error) / np.log(reaches)  # there the terms fall as the powers of 1/reach
    return np.ceil(np.hypot(far_order(radii, error), for_near_field)).astype(int)


def plan_atoms(
    layout: Layout, wave: Wave, tolerance: float, obstacles: Obstacles = (), rings: bool = True, extra_rungs: int = 0
) -> list[VariantGroup]:
    """Chooses each atom's mesh and port, and groups the atoms that can share an operator.

    `obstacles` are the places of forward and adjoint sources, beside which a mesh must be finer. Without `rings`, every
    atom couples through its outline.
    """
    pairs = touching_discs(layout.centers, MULTIPOLE_REACH * layout.radii)
    orders, on_ring = _choose_ports(wave.k * layout.radii, _harmonic_decay(layout, pairs), tolerance, rings)
    source_distances = _source_distances(layout, obstacles)
    gaps, variations = _closeness(layout, pairs, on_ring)
    variations = np.minimum(variations, _SOURCE_SHARE * source_distances)
    # Lengths are rounded down and scales up, so that similar atoms share a mesh that is fine enough for each.
    rounded_lengths = 1 / round_up(1 / (wave.k * np.array([gaps, variations])), steps=4)
    scales = layout.parameters[:, 1:3]
    rounded_scales = wave.k * round_up(scales)
    specs: dict[AtomSpec, int] = {}

    @cache
    def spec_number(group: float, x: float, y: float, gap: float, variation: float, order: float, ring: float) -> int:
        shape = layout.shapes[int(group)]
        medium = wave.medium(layout.origin(int(group)))
        rungs = extra_rungs + (not ring)  # light that is trapped between close atoms meets each one's error often
        resolution = choose_resolution(shape, medium, (x, y), gap, variation, tolerance, rungs)
        return specs.setdefault(AtomSpec(shape, medium, resolution, int(order), bool(ring)), len(specs))

    needs = np.column_stack([layout.groups, rounded_scales, *rounded_lengths, orders, on_ring])
    numbers = np.array(list(starmap(spec_number, needs.tolist())))
    return _group_variants(list(specs), numbers, wave.k * np.column_stack([scales, layout.radii]))


def _choose_ports(radii: Array, decay: Array, tolerance: float, rings: bool) -> tuple[Array, Array]:
    """Returns each atom's highest harmonic, rounded up to an even one, and whether it couples through a ring."""
    for_fields = field_orders(radii, MULTIPOLE_REACH, tolerance)
    for_coupling = np.log(tolerance) / np.log(np.minimum(decay, _SLOWEST_DECAY))
    ring_orders = 2 * np.ceil(np.maximum(for_coupling, for_fields) / 2)
    representable = ring_orders * np.log10(radii / ring_orders) > _LEAST_EXPONENT  # J_n(r) is about (r/n)ⁿ
    on_ring = (decay <= _SLOWEST_DECAY) & representable & rings
    return np.where(on_ring, ring_orders, for_fields + for_fields % 2), on_ring


def _source_distances(layout: Layout, obstacles: Obstacles) -> Array:
    """Returns each atom's distance in nm from the nearest obstacle, which is exact only for those close to one."""
    distances = np.full(len(layout), np.inf)
    for start, end in obstacles:
        distances = np.minimum(distances, clearances(layout, start, end, 2 * layout.radii.max()))
    if distances.min() <= 0:
        raise ComputationError(f"atom {np.argmin(distances)} touches a source, a focus or the exit plane")
    return distances


def _group_variants(specs: list[AtomSpec], numbers: Array, sizes: Array) -> list[VariantGroup]:
    """Groups the variants that have one spec and equally many atoms. `numbers` gives each atom's spec."""
    order = np.lexsort((*sizes.T, numbers))
    sorted_rows = np.column_stack([numbers, sizes])[order]
    firsts = np.flatnonzero(np.diff(sorted_rows, axis=0, prepend=-1).any(axis=1))  # where each variant starts
    counts = np.diff(firsts, append=len(order))
    alike = defaultdict(list)
    for first, number, count in zip(firsts.tolist(), numbers[order[firsts]].tolist(), counts.tolist(), strict=True):
        alike[number, count].append(first)
    groups = []
    for (number, count), starts in alike.items():
        nodes = sum(specs[number].resolution.grading.counts)
        entries_per_variant = nodes * max(nodes, count)
        most_variants = max(_GROUP_ENTRIES // entries_per_variant, 1)
        pieces = math.ceil(len(starts) / most_variants)
        for piece in range(pieces):
            atoms = order[np.add.outer(starts[piece::pieces], np.arange(count))]
            groups.append(VariantGroup(specs[number], sizes[atoms[:, 0]], atoms))
    return groups


def _harmonic_decay(layout: Layout, pairs: Array) -> Array:
    """Returns for each atom the factor by which each further harmonic matters less to its closest neighbour."""
    atom, other = np.concatenate([pairs, pairs[::-1]], axis=1)
    radius = layout.radii[atom]
    other_radius = layout.radii[other]
    distance = np.maximum(np.abs(layout.centers[atom] - layout.centers[other]), radius + other_radius)
    # Repeated images between two discs gather at a limit point inside each. Both lengths are in the atom's radii.
    twice_product = 2 * distance * radius
    radical_axis = (distance**2 + radius**2 - other_radius**2) / twice_product
    limit_point = radical_axis - np.sqrt(np.maximum(radical_axis**2 - 1, 0))
    at_nearest_point = (radius / (distance - other_radius)) ** _REACH_POWER
    decay = np.full(len(layout), 1 / MULTIPOLE_REACH)
    np.maximum.at(decay, atom, np.maximum(limit_point, at_nearest_point))
    return decay


def _closeness(layout: Layout, pairs: Array, on_ring: Array) -> tuple[Array, Array]:
    """Returns each atom's distance to the next, and the shortest length over which neighbours make its traces vary.

    Both are in nm, and at most its diameter. Where a ring is involved, the gap between the enclosing circles stands in
    for the distance, since no turn changes that.
    """
    first, second = pairs
    gaps = disc_gaps(layout, pairs)
    is_close = gaps < 0.5 * np.maximum(layout.radii[first], layout.radii[second])
    measured = ~on_ring[first] & ~on_ring[second] & is_close
    gaps[measured] = pair_gaps(layout, pairs[:, measured])
    if np.any(gaps <= 0):
        raise ComputationError("atoms {} and {} overlap".format(*pairs[:, np.argmin(gaps)]))
    curvature_radii = layout.measure(Shape.curvature_radii)
    # The images that smooth outlines make of each other gather about this far from the narrowest place.
    variations = np.sqrt(gaps**2 + 2 * gaps * np.minimum(curvature_radii[first], curvature_radii[second]))

    def least_of_each_atom(of_pairs: Array) -> Array:
        least = 2 * layout.radii
        np.minimum.at(least, pairs.ravel(), np.tile(of_pairs, 2))
        return least

    return least_of_each_atom(gaps), least_of_each_atom(variations)
