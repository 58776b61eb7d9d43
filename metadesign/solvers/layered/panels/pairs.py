"""Quadrature for targets on or near an outline: a panel's own nodes, or rules that close in on the target.

A Gauss rule of n nodes errs by exp(-2 n `bernstein`(singularity)). Where that asks for too many nodes, the panel is
split beside the target, again and again. The part that ends in the target itself takes t = τ⁴, which smooths log r.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.blocks import ZERO
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.layered.panels.gauss import MOST_NODES, NODE, WEIGHT, bernstein, gauss_table
from metadesign.solvers.layered.panels.mesh import Curves, Panels, graded, offset_at, separation, ungraded

_LONGEST_RULE = 22  # a part that needs more nodes than this for its singularity is split
_MOST_SPLITS = 80  # of one panel for one target
_LOG_POWER = 4
_LOG_NODES = 0.85  # per unit of precision, on the part that ends in the target


class Pairs(NamedTuple):
    """Of a target and a source, sorted by target."""

    targets: Array
    panels: Array
    nodes: Array  # -1 where the source is no node, so that the trace must be interpolated
    parameters: Array
    weights: Array

    def only(self, chosen: Array) -> "Pairs":
        return Pairs(*(column[chosen] for column in self))


class Targets(NamedTuple):
    anchors: Array
    offsets: Array
    spans: Array  # the span that each lies on, or -1
    parameters: Array  # its t there
    reaches: Array  # in t, of the two parts that end in it


def targets_on(rim: Panels, nodes: Array, spans: Array, smooth: Array) -> Targets:
    """Some nodes, and their spans. Within `smooth` of each, the kernel has no singularity but that at the node."""
    owners = rim.owners[nodes]
    offsets, normals = (values[nodes] for values in rim.nodes)
    # Within the reach the kernel must be smooth, the trace a low polynomial, and the grading nearly even.
    reaches = np.minimum(smooth / np.abs(normals), np.minimum(3 / rim.orders[owners], 0.4))
    reaches = np.minimum(reaches, 1.2 / np.maximum(rim.crowding[nodes], 1))
    return Targets(rim.anchors[owners], offsets, spans, rim.parameters[nodes], reaches)


def point_pairs(mesh: Panels, points: Array, precision: float) -> Pairs:
    zeros = np.zeros(len(points))
    targets = Targets(np.ascontiguousarray(points), zeros + 0j, np.full(len(points), -1), zeros, zeros)
    return find_pairs(targets, mesh, np.arange(len(mesh.orders)), np.full(len(mesh.orders), -2), precision)


def find_pairs(targets: Targets, mesh: Panels, panels: Array, spans: Array, precision: float) -> Pairs:
    """With sources on those `panels`. A target lies on each panel whose entry in `spans` is its own span."""
    room = len(targets.spans) * (int(mesh.orders[panels].sum()) + 25 * int(precision))  # enough for most
    while True:
        pairs = Pairs(*np.empty((3, room), np.int32), *np.empty((2, room)))
        count = _fill(pairs, gauss_table(), mesh.curves, panels, spans, targets, precision)
        if count <= room:
            return Pairs(*(column[:count] for column in pairs))
        room = count


@inlined
def _place_on_part(curves: Curves, panel: int, start: float, end: float, anchor: complex, offset: complex) -> complex:
    """The complex t at which a panel would pass through a point, as seen from its part between two values of t."""
    coefficients = curves.coefficients[panel]
    power = curves.powers[panel]
    e_folds = curves.e_folds[panel]
    low = graded(power, e_folds, start)[0]
    high = graded(power, e_folds, end)[0]
    first = offset_at(coefficients, low)[0]
    last = offset_at(coefficients, high)[0]
    place = separation(anchor, offset, curves.anchors[panel], first) / (last - first)
    if len(coefficients) > 1:  # straightens the circle through the ends and the middle
        bulge = (offset_at(coefficients, (low + high) / 2)[0] - first) / (last - first)
        place /= place + bulge / (1 - bulge) * (1 - place) + 1e-300
    return ungraded(power, e_folds, low + (high - low) * place)


@inlined
def _push(stack: Array, top: int, start: float, end: float, from_target: bool) -> int:
    stack[top, 0] = start
    stack[top, 1] = end
    stack[top, 2] = from_target
    return top + 1


@compiled
def _fill(
    pairs: Pairs, rules: Array, curves: Curves, panels: Array, spans: Array, targets: Targets, precision: float
) -> int:
    """Returns the number of pairs, which may be more than there was room for."""
    count = 0
    stack = np.empty((_MOST_SPLITS + 4, 3))  # the parts of a panel that are still to do
    for target in range(len(targets.spans)):
        target_t = targets.parameters[target]
        reach = targets.reaches[target]
        anchor = targets.anchors[target]
        offset = targets.offsets[target]
        for panel in panels:
            first_node = curves.starts[panel]
            order = curves.starts[panel + 1] - first_node
            is_own = spans[panel] == targets.spans[target]
            top = splits = ZERO
            if is_own:
                for end in (0.0, 1.0):
                    edge = min(max(end, target_t - reach), target_t + reach)
                    top = _push(stack, top, target_t, edge, True)
                    if edge != end:
                        top = _push(stack, top, edge, end, False)
            else:
                top = _push(stack, top, 0.0, 1.0, False)
            while top:
                top -= 1
                start = stack[top, 0]
                end = stack[top, 1]
                from_target = stack[top, 2] > 0
                length = end - start
                needed = _LOG_NODES * precision
                if not from_target:
                    place = complex(target_t)
                    if not is_own:
                        place = _place_on_part(curves, panel, start, end, anchor, offset)
                    place = (place - start) / length
                    needed = precision / (2 * bernstein(place) + 1e-9)
                    if needed > _LONGEST_RULE and splits < _MOST_SPLITS and abs(length) > 1e-13:
                        middle = start + length * min(max(place.real, 0.15), 0.85)
                        top = _push(stack, _push(stack, top, start, middle, False), middle, end, False)
                        splits += 1
                        continue
                on_nodes = length == 1 and needed <= 0.8 * order
                # Beyond what the kernel needs, the rule must integrate the part's share of the trace's degree.
                size = order if on_nodes else int(min(needed + 0.45 * order * np.sqrt(abs(length)) + 1, MOST_NODES))
                for i in range(size if count + size <= len(pairs.weights) else 0):
                    t = rules[size, NODE, i]
                    weight = rules[size, WEIGHT, i]
                    if from_target:
                        t, weight = t**_LOG_POWER, _LOG_POWER * t ** (_LOG_POWER - 1) * weight
                    pairs.targets[count + i] = target
                    pairs.panels[count + i] = panel
                    pairs.nodes[count + i] = first_node + i if on_nodes else -1
                    pairs.parameters[count + i] = start + length * t
                    pairs.weights[count + i] = abs(length) * weight
                count += size
    return count
