"""Quadrature for targets on or near an outline: a panel's own nodes, or rules that close in on the target."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled
from metadesign.solvers.layered.panels.gauss import MOST_NODES, NODE, WEIGHT, bernstein, gauss_table
from metadesign.solvers.layered.panels.mesh import Panels, offset_at, separation

_LONGEST_RULE = 22  # a part that needs more nodes than this for its singularity is split
_MOST_SPLITS = 80  # of one panel for one target
_LOG_POWER = 4  # of the substitution beside a node, which smooths the logarithm


@dataclass(frozen=True, eq=False)
class Pairs:
    """Sorted by target. `nodes` is -1 where the source is no node, so that the trace must be interpolated."""

    targets: Array
    panels: Array
    nodes: Array
    parameters: Array
    weights: Array


def outline_pairs(mesh: Panels, rows: slice, smooth: Array, precision: float) -> Pairs:
    """For some of the mesh's own nodes. Within `smooth` of each, the kernel has no singularity but that at the node."""
    owners, t, (offsets, normals) = mesh.owners[rows], mesh.parameters[rows], mesh.nodes
    reach = np.minimum(smooth[rows] / np.abs(normals[rows]), np.minimum(3 / mesh.orders[owners], 0.4))
    reach = np.where(mesh.powers[owners] > 1, np.minimum(reach, t * 1.2 / mesh.powers[owners]), reach)
    return _pairs(mesh, mesh.anchors[owners], offsets[rows], owners, t, reach, precision)


def point_pairs(mesh: Panels, points: Array, precision: float) -> Pairs:
    nothing = np.zeros(len(points))
    return _pairs(mesh, points, nothing + 0j, np.full(len(points), -1), nothing, nothing, precision)


def _pairs(
    mesh: Panels, anchors: Array, offsets: Array, owners: Array, t: Array, reach: Array, precision: float
) -> Pairs:
    room = len(anchors) * (len(mesh) + 25 * int(precision))
    while True:
        numbers, values = np.empty((3, room), np.int64), np.empty((2, room))
        count = _fill(
            numbers, values, gauss_table(), mesh.anchors, mesh.coefficients, mesh.powers, mesh.starts,
            np.ascontiguousarray(anchors), offsets, owners, t, reach, precision,
        )  # fmt: skip
        if count <= room:
            return Pairs(*numbers[:, :count], *values[:, :count])
        room = count


@compiled
def _fill(
    numbers: Array,
    values: Array,
    rules: Array,
    anchors: Array,
    coefficients: Array,
    powers: Array,
    starts: Array,
    target_anchors: Array,
    target_offsets: Array,
    owners: Array,
    own_parameters: Array,
    reaches: Array,
    precision: float,
) -> int:
    """Returns the number of pairs, which may be more than there was room for."""
    count, parts = 0, np.empty((_MOST_SPLITS + 4, 3))
    for target in range(len(owners)):
        for panel in range(len(anchors)):
            point = separation(target_anchors[target], target_offsets[target], anchors[panel], 0j)
            order, power, own = starts[panel + 1] - starts[panel], powers[panel], own_parameters[target]
            # Each part is its two ends and its kind: 1 where it starts at the target itself.
            parts[0, 0], parts[0, 1], parts[0, 2], top, splits = 0.0, 1.0, 0.0, 1, 0
            if panel == owners[target]:
                top = 0
                for end in (0.0, 1.0):
                    edge = min(max(end, own - reaches[target]), own + reaches[target])
                    parts[top, 0], parts[top, 1], parts[top, 2] = own, edge, 1.0
                    parts[top + 1, 0], parts[top + 1, 1], parts[top + 1, 2] = edge, end, 0.0
                    top += 1 + (edge != end)
            while top:
                top -= 1
                a, b, beside = parts[top, 0], parts[top, 1], parts[top, 2] > 0
                place, needed = complex((own - a) / (b - a)), 0.85 * precision
                if panel != owners[target]:
                    low, high = a**power, b**power
                    first, last = offset_at(coefficients[panel], low)[0], offset_at(coefficients[panel], high)[0]
                    place = (point - first) / (last - first)
                    if coefficients.shape[1] > 1:  # straightens the circle through the ends and the middle
                        bulge = (offset_at(coefficients[panel], (low + high) / 2)[0] - first) / (last - first)
                        place /= place + bulge / (1 - bulge) * (1 - place) + 1e-300
                    place = low + (high - low) * place
                    place = ((place ** (1 / power) if power > 1 else place) - a) / (b - a)
                if not beside:
                    needed = precision / (2 * bernstein(place) + 1e-9)
                    if needed > _LONGEST_RULE and splits < _MOST_SPLITS and abs(b - a) > 1e-13:
                        middle = a + (b - a) * min(max(place.real, 0.15), 0.85)
                        parts[top, 1], parts[top + 1, 0], parts[top + 1, 1], parts[top + 1, 2] = middle, middle, b, 0.0
                        top, splits = top + 2, splits + 1
                        continue
                plain = b - a == 1 and needed <= 0.8 * order
                size = order if plain else int(min(needed + 0.45 * order * np.sqrt(abs(b - a)) + 1, MOST_NODES))
                for i in range(size if count + size <= values.shape[1] else 0):
                    t, weight = rules[size, NODE, i], rules[size, WEIGHT, i]
                    if beside:
                        t, weight = t**_LOG_POWER, _LOG_POWER * t ** (_LOG_POWER - 1) * weight
                    numbers[0, count + i], numbers[1, count + i] = target, panel
                    numbers[2, count + i] = starts[panel] + i if plain else -1
                    values[0, count + i], values[1, count + i] = a + (b - a) * t, abs(b - a) * weight
                count += size
    return count
