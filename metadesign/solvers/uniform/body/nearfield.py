"""One atom's field inside and beside it: Green's formula (`physics.muller`) on panels that halve towards each point.

The outline and its traces are first sampled finely, by trigonometric interpolation. A *sample* holds the place, the
normal, u, σ and ∂u/∂s × speed, and a Gauss panel reads its own from the nearest few.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.muller import Media, greens_formula
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.uniform.body.mesh import Mesh, differentiate, make_mesh, refine
from metadesign.solvers.uniform.body.plan import MULTIPOLE_REACH, AtomSpec

_REFINEMENT = 8
_STENCIL = 8
_NODES_PER_PANEL = 3
_DEEPEST = 26
_CLEARANCE = 1.3  # panel lengths between a point and the middle of a panel that needs no halving
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


def near_jets(spec: AtomSpec, sizes: Array, traces: Array, points: Array) -> tuple[Array, Array]:
    """In the atom's frame: jets of the scattered field outside and the total field inside, and which are inside.

    A point on the outline counts as outside.
    """
    scale_x, scale_y, radius = sizes.tolist()
    fine = make_mesh(spec.shape, scale_x, scale_y, spec.resolution.grading, _REFINEMENT)
    values = refine(np.array([traces[0], traces[1], differentiate(traces[0])]), _REFINEMENT)
    samples = np.ascontiguousarray(np.vstack([fine.points, fine.normals * _REFINEMENT, values]).T)
    media = Media.of(1, spec.medium.k, spec.medium.flux_ratio, (MULTIPOLE_REACH + 1) * radius)
    return _evaluate(samples, _off_joints(spec, radius, fine, points), media)


def _off_joints(spec: AtomSpec, size: float, fine: Mesh, points: Array) -> Array:
    """Nodes crowd into a joint, where the interpolation's error acts as a point charge. Keep a node's step from it."""
    counts = spec.resolution.grading.counts
    if len(counts) == 1:
        return points
    points = points.copy()
    for first in _REFINEMENT * (np.cumsum(counts) - counts):
        joint = (fine.points[first - 1] + fine.points[first]) / 2
        radius = abs(fine.points[first + _REFINEMENT] - joint)
        close = np.abs(points - joint) < radius
        away = points[close] - joint + 1e-13 * size * fine.normals[first] / fine.speeds[first]
        points[close] = joint + radius * away / np.abs(away)
    return points


@inlined
def _fill_panel(samples: Array, start: float, length: float, panel: Array) -> tuple[complex, float]:
    """Interpolates the samples onto a panel's Gauss points, weights included. Returns its middle and its length."""
    extent = 0.0
    for g in range(len(_GAUSS)):
        position = start + length * (_GAUSS[g] + 1) / 2
        first = int(position) - _STENCIL // 2 + 1
        for column in range(5):
            panel[g, column] = 0
        for i in range(_STENCIL):
            numerator = denominator = 1.0
            for j in range(_STENCIL):
                if j != i:
                    numerator = numerator * (position - first - j)
                    denominator = denominator * (i - j)
            for column in range(5):
                panel[g, column] += numerator / denominator * samples[(first + i) % len(samples), column]
        for column in (1, 3, 4):  # u always stands beside the normal, which carries its weight
            panel[g, column] *= _GAUSS_WEIGHTS[g] * length / (2 * _REFINEMENT)
        extent += abs(panel[g, 1])
    return (panel[3, 0] + panel[4, 0]) / 2, extent


@inlined
def _subdivide(
    samples: Array, point: complex, middles: Array, extents: Array, panels: Array, used: Array
) -> tuple[int, complex]:
    """Lists in `used` the panels that serve this point. Also gives the normal, if the point lies on the outline."""
    base = len(middles)
    starts = np.empty(2 * _DEEPEST + 2)
    depths = np.empty(2 * _DEEPEST + 2, np.int64)
    count = 0
    free = base
    normal = 0j
    full = len(samples) / base
    for root in range(base):
        if abs(point - middles[root]) > _CLEARANCE * extents[root]:
            used[count] = root
            count += 1
            continue
        starts[0] = root * full
        starts[1] = (root + 0.5) * full
        depths[0] = 1
        depths[1] = 1
        top = 2
        while top:
            top -= 1
            start = starts[top]
            depth = depths[top]
            length = full / (1 << depth)
            middle, extent = _fill_panel(samples, start, length, panels[free])
            close = abs(point - middle) <= _CLEARANCE * extent
            if close and (depth == _DEEPEST or extent < 1e-10 * extents[root]):
                return 0, panels[free, 3, 1] * (1 / abs(panels[free, 3, 1]))
            if close:
                starts[top + 1] = start + length / 2
                depths[top] = depth + 1
                depths[top + 1] = depth + 1
                top += 2
            elif free + 1 < len(panels):
                used[count] = free
                count = count + 1
                free = free + 1
            else:
                raise RuntimeError("a point lies too close to too much of an outline")
    return count, normal


@compiled
def _evaluate(samples: Array, points: Array, media: Media) -> tuple[Array, Array]:
    base = -(-len(samples) // (_REFINEMENT * _NODES_PER_PANEL))
    panels = np.empty((base + 64 * _DEEPEST, len(_GAUSS), 5), np.complex128)
    used = np.empty(len(panels), np.int64)
    middles = np.empty(base, np.complex128)
    extents = np.empty(base)
    longest = 0.0
    length = len(samples) / base
    for root in range(base):
        middles[root], extents[root] = _fill_panel(samples, root * length, length, panels[root])
        longest = max(longest, extents[root])
    jets = np.empty((len(points), 3), np.complex128)
    inside = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        point = points[i]
        count = 0
        while count == 0:
            count, normal = _subdivide(samples, point, middles, extents, panels, used)
            point += 1e-7 * longest * normal
        winding = 0.0
        for panel in used[:count]:
            for g in range(len(_GAUSS)):
                d = panels[panel, g, 0] - point
                n = panels[panel, g, 1]
                winding += (d.real * n.real + d.imag * n.imag) / (d.real**2 + d.imag**2)
        inside[i] = winding > np.pi
        medium, ratio, sign = (media.inner, media.nu, -1.0) if inside[i] else (media.outer, 1 + 0j, 1.0)
        jets[i] = 0
        for panel in used[:count]:
            for g in range(len(_GAUSS)):
                node = panels[panel, g]
                terms = greens_formula(medium, point - node[0], node[1], node[2], ratio * node[3], node[4])
                for column in range(3):
                    jets[i, column] += sign * terms[column]
    return jets, inside
