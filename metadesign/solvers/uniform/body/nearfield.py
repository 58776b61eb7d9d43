"""One atom's field inside and beside it: Green's formula (`physics.muller`) on panels that halve towards each point.

The outline and its traces are first sampled finely, by trigonometric interpolation. Each Gauss node of a panel then
takes its values from the nearest few samples. Places along the outline are counted in samples, and lengths are in 1/k.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.muller import Media, greens_formula
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.uniform.body.mesh import Mesh, differentiate, make_mesh, refine
from metadesign.solvers.uniform.body.plan import MULTIPOLE_REACH, AtomSpec

# The columns of a sample and of a Gauss node. The normal and both derivatives of u are times the outline's speed.
_PLACE, _NORMAL, _VALUE, _FLUX, _TANGENTIAL, _COLUMNS = range(6)
# With 8 samples to a node and a stencil of 8, even the mesh's shortest wave is interpolated to 1e-6.
_REFINEMENT = 8
_STENCIL = 8
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_MIDDLE = len(_GAUSS) // 2  # this Gauss node and the one before it flank the middle of a panel
_NODES_PER_PANEL = 3  # of the atom's mesh, on a panel that has not been halved
_CLEARANCE = 1.3  # panel lengths from its middle; for a point that far away, the Gauss rule is good to 1e-11
_DEEPEST = 26  # halvings; a point that is still too close then lies on the outline, to 1e-8 of a panel
_OFF_OUTLINE = 1e-7  # of the longest panel: how far such a point is moved outwards, so that fewer halvings reach it
_PANELS_PER_DEPTH = 64  # room for the halved panels; each stretch of outline beside the point takes a few


def near_jets(spec: AtomSpec, sizes: Array, traces: Array, points: Array) -> tuple[Array, Array]:
    """Returns jets at points in the atom's frame, of shape (points, 3), and which of the points are inside it.

    The field is the atom's scattered one outside, and the total one inside. A point on the outline counts as outside.
    `sizes` is the atom's row of `AtomOperator.sizes`, and `traces` has shape (2, nodes).
    """
    scale_x, scale_y, radius = sizes.tolist()
    fine = make_mesh(spec.shape, scale_x, scale_y, spec.resolution.grading, _REFINEMENT)
    u, flux = traces
    values = refine(np.array([u, flux, differentiate(u)]), _REFINEMENT)
    samples = np.ascontiguousarray(np.vstack([fine.points, fine.normals * _REFINEMENT, values]).T)
    media = Media.of(1, spec.medium.k, spec.medium.flux_ratio, reach=(MULTIPOLE_REACH + 1) * radius)
    return _evaluate(samples, _off_joints(spec, radius, fine, points), media)


def _off_joints(spec: AtomSpec, size: float, fine: Mesh, points: Array) -> Array:
    """Moves points that lie within one node's step of a joint out to that distance.

    Nodes crowd into a joint, and there the error of the interpolation acts as a point charge.
    """
    counts = spec.resolution.grading.counts
    if len(counts) == 1:
        return points
    points = points.copy()
    for first in _REFINEMENT * (np.cumsum(counts) - counts):
        joint = (fine.points[first - 1] + fine.points[first]) / 2
        radius = abs(fine.points[first + _REFINEMENT] - joint)
        close = np.abs(points - joint) < radius
        nudge = 1e-13 * size * fine.normals[first] / fine.speeds[first]  # a point on the joint itself goes outwards
        away = points[close] - joint + nudge
        points[close] = joint + radius * away / np.abs(away)
    return points


@inlined
def _fill_panel(samples: Array, start: float, length: float, panel: Array) -> tuple[complex, float]:
    """Interpolates the samples onto a panel's Gauss nodes by Lagrange's formula, and includes the rule's weights.

    It returns the panel's middle and its arc length.
    """
    arc = 0.0
    for g in range(len(_GAUSS)):
        position = start + length * (_GAUSS[g] + 1) / 2
        first = int(position) - _STENCIL // 2 + 1
        for column in range(_COLUMNS):
            panel[g, column] = 0
        for i in range(_STENCIL):
            numerator = denominator = 1.0
            for j in range(_STENCIL):
                if j != i:
                    numerator = numerator * (position - first - j)
                    denominator = denominator * (i - j)
            for column in range(_COLUMNS):
                panel[g, column] += numerator / denominator * samples[(first + i) % len(samples), column]
        for column in (_NORMAL, _FLUX, _TANGENTIAL):  # u always stands beside the normal, which carries its weight
            panel[g, column] *= _GAUSS_WEIGHTS[g] * length / (2 * _REFINEMENT)
        arc += abs(panel[g, _NORMAL])
    return (panel[_MIDDLE - 1, _PLACE] + panel[_MIDDLE, _PLACE]) / 2, arc


@inlined
def _subdivide(
    samples: Array, point: complex, middles: Array, arcs: Array, panels: Array, used: Array
) -> tuple[int, complex]:
    """Lists in `used` the panels that serve this point, and returns their number and zero.

    The first of `panels` are the whole ones, with those `middles` and `arcs`; halved ones are written after them. If
    the point lies on the outline, it returns zero and the unit normal there instead.
    """
    whole_panels = len(middles)
    whole_length = len(samples) / whole_panels
    # A stack of the halves that are still to be looked at.
    starts = np.empty(2 * _DEEPEST + 2)
    depths = np.empty(2 * _DEEPEST + 2, np.int64)
    count = 0
    free = whole_panels
    for root in range(whole_panels):
        if abs(point - middles[root]) > _CLEARANCE * arcs[root]:
            used[count] = root
            count += 1
            continue
        starts[0] = root * whole_length
        starts[1] = (root + 0.5) * whole_length
        depths[0] = 1
        depths[1] = 1
        top = 2
        while top:
            top -= 1
            start = starts[top]
            depth = depths[top]
            length = whole_length / (1 << depth)
            middle, arc = _fill_panel(samples, start, length, panels[free])
            close = abs(point - middle) <= _CLEARANCE * arc
            if close and (depth == _DEEPEST or arc < 1e-10 * arcs[root]):  # at a joint, arcs shrink much faster
                normal = panels[free, _MIDDLE - 1, _NORMAL]
                return 0, normal * (1 / abs(normal))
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
    return count, 0j


@compiled
def _evaluate(samples: Array, points: Array, media: Media) -> tuple[Array, Array]:
    """Returns the jets at the points, and which are inside. Gauss's integral of the double layer tells the side."""
    samples_per_panel = _REFINEMENT * _NODES_PER_PANEL
    whole_panels = (len(samples) + samples_per_panel - 1) // samples_per_panel
    panels = np.empty((whole_panels + _PANELS_PER_DEPTH * _DEEPEST, len(_GAUSS), _COLUMNS), np.complex128)
    used = np.empty(len(panels), np.int64)
    middles = np.empty(whole_panels, np.complex128)
    arcs = np.empty(whole_panels)
    longest = 0.0
    length = len(samples) / whole_panels
    for root in range(whole_panels):
        middles[root], arcs[root] = _fill_panel(samples, root * length, length, panels[root])
        longest = max(longest, arcs[root])
    jets = np.empty((len(points), 3), np.complex128)
    inside = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        point = points[i]
        count = 0
        while count == 0:
            count, outwards = _subdivide(samples, point, middles, arcs, panels, used)
            point += _OFF_OUTLINE * longest * outwards
        angle = 0.0  # that the outline fills as seen from the point: 2π inside, and 0 outside
        for panel in used[:count]:
            for g in range(len(_GAUSS)):
                d = panels[panel, g, _PLACE] - point
                normal = panels[panel, g, _NORMAL]
                along_normal = d.real * normal.real + d.imag * normal.imag
                angle += along_normal / (d.real**2 + d.imag**2)
        inside[i] = angle > np.pi
        medium, flux_ratio, sign = (media.inner, media.nu, -1.0) if inside[i] else (media.outer, 1 + 0j, 1.0)
        jets[i] = 0
        for panel in used[:count]:
            for g in range(len(_GAUSS)):
                node = panels[panel, g]
                flux = flux_ratio * node[_FLUX]
                d = point - node[_PLACE]
                terms = greens_formula(medium, d, node[_NORMAL], node[_VALUE], flux, node[_TANGENTIAL])
                for column in range(3):
                    jets[i, column] += sign * terms[column]
    return jets, inside
