"""What each atom of a layout needs: its mesh, and how it couples to its neighbours."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.resolution import Resolution, choose_resolution, round_up
from metadesign.bem.media.green import far_order
from metadesign.bem.media.wave import Medium, Wave
from metadesign.errors import ComputationError
from metadesign.geometry.gaps import clearances, disc_gaps, pair_gaps, touching_discs
from metadesign.geometry.layout import Layout
from metadesign.geometry.shapes import Shape

MULTIPOLE_REACH = 2.0  # in radii: beyond it, an atom's field is summed from its harmonics
_SLOWEST_DECAY = 0.72  # of the harmonics that couple two atoms; where they decay slower, the outlines couple directly
_REACH_POWER = 2.5  # fitted: how harmonics fade towards the nearest point of a much larger neighbour
_SOURCE_SHARE = 0.6  # of its distance: the length over which a source makes an atom's traces vary

Obstacles = tuple[tuple[complex, complex], ...]  # segments and points that carry sources, by their ends in nm


@dataclass(frozen=True)
class AtomSpec:
    """Everything that an atom's operator depends on. Atoms with equal specs share one."""

    shape: Shape
    medium: Medium
    scales: tuple[float, float]
    radius: float
    resolution: Resolution
    field_order: int
    ring_order: int  # zero where the outline itself couples to the neighbours


def field_orders(radii: Array, reaches: Array | float, tolerance: float) -> Array:
    """The harmonics that give an atom's field at `reaches` times its radius."""
    error = tolerance / 10
    return np.ceil(np.hypot(far_order(radii, error), np.log(error) / np.log(reaches))).astype(int)


def plan_atoms(
    layout: Layout, wave: Wave, tolerance: float, obstacles: Obstacles = (), rings: bool = True, extra_rungs: int = 0
) -> dict[AtomSpec, Array]:
    """The atoms that share each spec."""
    radii = layout.radii
    pairs = touching_discs(layout.centers, MULTIPOLE_REACH * radii)
    decay = _harmonic_decay(layout, pairs)
    orders = field_orders(wave.k * radii, MULTIPOLE_REACH, tolerance)
    coupling = np.log(tolerance) / np.log(np.minimum(decay, _SLOWEST_DECAY))
    ring_orders = 2 * np.ceil(np.maximum(coupling, orders) / 2)
    representable = ring_orders * np.log10(wave.k * radii / ring_orders) > -250  # a tiny atom's harmonics underflow
    on_ring = (decay <= _SLOWEST_DECAY) & representable & rings
    ring_orders *= on_ring
    source_distances = np.full(len(layout), np.inf)
    for start, end in obstacles:
        source_distances = np.minimum(source_distances, clearances(layout, start, end, 2 * radii.max()))
    if source_distances.min() <= 0:
        raise ComputationError(f"atom {np.argmin(source_distances)} touches a source, a focus or the exit plane")
    gaps, variations = _closeness(layout, pairs, on_ring)
    lengths = 1 / round_up(
        1 / (wave.k * np.array([gaps, np.minimum(variations, _SOURCE_SHARE * source_distances)])), steps=4
    )
    rows = np.column_stack([layout.groups, layout.parameters[:, 1:3], radii, orders, ring_orders, *lengths])
    distinct, index, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(index.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    rounded = (wave.k * round_up(distinct[:, 1:3])).tolist()
    plan: dict[AtomSpec, list[Array]] = {}
    for row, bucket, atoms in zip(distinct.tolist(), rounded, members, strict=True):
        group, scale_x, scale_y, radius, order, ring_order, gap, variation = row
        shape, medium = layout.shapes[int(group)], wave.medium(layout.origin(int(group)))
        resolution = choose_resolution(shape, medium, tuple(bucket), gap, variation, tolerance, extra_rungs)
        scales = (wave.k * scale_x, wave.k * scale_y)
        spec = AtomSpec(shape, medium, scales, wave.k * radius, resolution, int(order), int(ring_order))
        plan.setdefault(spec, []).append(atoms)
    return {spec: np.concatenate(parts) for spec, parts in plan.items()}


def _harmonic_decay(layout: Layout, pairs: Array) -> Array:
    """For each atom, the factor by which each further harmonic matters less to its closest neighbour."""
    own, other = np.concatenate([pairs, pairs[::-1]], axis=1)
    radius, other_radius = layout.radii[own], layout.radii[other]
    distance = np.maximum(np.abs(layout.centers[own] - layout.centers[other]), radius + other_radius)
    # Repeated images between two discs gather at a limit point inside each.
    midline = (distance**2 + radius**2 - other_radius**2) / (2 * distance * radius)
    limit_point = midline - np.sqrt(np.maximum(midline**2 - 1, 0))
    decay = np.full(len(layout), 1 / MULTIPOLE_REACH)
    np.maximum.at(decay, own, np.maximum(limit_point, (radius / (distance - other_radius)) ** _REACH_POWER))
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
