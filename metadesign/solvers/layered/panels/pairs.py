"""Quadrature over panels for *targets* on or near an outline. The quadrature points are called *sources*.

A Gauss rule of n nodes errs by exp(-2 n ln ρ), where ρ is Bernstein's ellipse through the target. A panel that is far
enough serves with its own nodes. Any other takes a longer rule, or is split into *parts* beside the target, again and
again. A part that ends in the target itself takes t = τ⁴, which smooths the kernel's ln r to τ³ ln τ.

A *precision* is the negative natural logarithm of the error. The numbers below trade pairs against that error, and
were chosen by trial.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.blocks import ZERO
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.layered.panels.gauss import MOST_NODES, NODE, WEIGHT, bernstein, gauss_table
from metadesign.solvers.layered.panels.mesh import TINY, PanelCurves, Panels, graded, offset_at, separation, ungraded

# These two stand in for the number of a span. They differ, so that such a target lies on no such panel.
ON_NO_SPAN = -1
HOLDS_NO_TARGET = -2
NO_NODE = -1

_LONGEST_RULE = 22  # a part that needs more nodes than this for its singularity is split
_MOST_SPLITS = 80  # of one panel for one target
_SHORTEST_PART = 1e-13  # in t, which is close to its rounding
_LEAST_CUT = 0.15  # a part is cut beside the target, but at least this fraction of its length from either end
_OWN_NODES_SHARE = 0.8  # the kernel may take this much of a panel's own rule; the rest is left for the trace
_TRACE_NODES = 0.45  # per node of the panel: a Gauss rule needs about half as many as the degree that it integrates
_LOG_POWER = 4
_LOG_NODES = 0.85  # per unit of precision, on a part that ends in the target
# Such a part reaches over at most three of the panel's mean spacings of nodes, and at most 0.4 of the panel. On a
# graded panel it covers at most 1.2 e-folds of the distance to the corner.
_REACH_IN_NODES = 3
_LONGEST_REACH = 0.4
_REACH_IN_E_FOLDS = 1.2
_EXTRA_PAIRS = 25  # per target and unit of precision: a first guess at the room that the split panels take


class QuadraturePairs(NamedTuple):
    """Pairs of a target and a source, sorted by target. Each array has an entry for each pair."""

    targets: Array
    panels: Array  # that the source lies on
    nodes: Array  # that the source lies on; NO_NODE where the trace must be interpolated
    parameters: Array  # the source's t
    weights: Array  # for an integral over t

    def only(self, chosen: Array) -> "QuadraturePairs":
        return QuadraturePairs(*(column[chosen] for column in self))


class QuadratureTargets(NamedTuple):
    """Each array has an entry for each target, whose place is its anchor plus its offset."""

    anchors: Array
    offsets: Array
    spans: Array  # the span that it lies on, or ON_NO_SPAN
    parameters: Array  # its t there
    reaches: Array  # the length in t of the two parts that end in it


def targets_on(rim: Panels, nodes: Array, spans: Array, smooth_radii: Array) -> QuadratureTargets:
    """Some of a rim's nodes as targets. Within its smooth radius, each node is the kernel's only singularity."""
    owners = rim.owners[nodes]
    # Within the reach the kernel must be smooth, the trace a low polynomial, and the grading nearly even.
    for_kernel = smooth_radii / np.abs(rim.normals[nodes])
    for_trace = np.minimum(_REACH_IN_NODES / rim.orders[owners], _LONGEST_REACH)
    for_grading = _REACH_IN_E_FOLDS / np.maximum(rim.crowding[nodes], 1)
    reaches = np.minimum(np.minimum(for_kernel, for_trace), for_grading)
    return QuadratureTargets(rim.anchors[owners], rim.offsets[nodes], spans, rim.parameters[nodes], reaches)


def point_pairs(mesh: Panels, points: Array, precision: float) -> QuadraturePairs:
    """The quadrature over a whole mesh, for points that are not among its nodes."""
    zeros = np.zeros(len(points))
    targets = QuadratureTargets(
        anchors=np.ascontiguousarray(points),
        offsets=zeros + 0j,
        spans=np.full(len(points), ON_NO_SPAN),
        parameters=zeros,
        reaches=zeros,
    )
    panels = len(mesh.orders)
    return find_pairs(targets, mesh, np.arange(panels), np.full(panels, HOLDS_NO_TARGET), precision)


def find_pairs(
    targets: QuadratureTargets, mesh: Panels, panels: Array, spans: Array, precision: float
) -> QuadraturePairs:
    """The quadrature over some `panels` of a mesh. A target lies on each panel whose entry in `spans` is its own."""
    pairs_per_target = int(mesh.orders[panels].sum()) + _EXTRA_PAIRS * int(precision)
    room = len(targets.spans) * pairs_per_target
    while True:
        pairs = QuadraturePairs(*np.empty((3, room), np.int32), *np.empty((2, room)))
        count = _fill_pairs(pairs, gauss_table(), mesh.curves, panels, spans, targets, precision)
        if count <= room:
            return QuadraturePairs(*(column[:count] for column in pairs))
        room = count


@inlined
def _parameter_of(
    curves: PanelCurves, panel: int, start: float, end: float, anchor: complex, offset: complex
) -> complex:
    """The complex t at which a panel would pass through a point, as estimated from its part from `start` to `end`."""
    coefficients = curves.coefficients[panel]
    power = curves.powers[panel]
    e_folds = curves.e_folds[panel]
    low = graded(power, e_folds, start)[0]
    high = graded(power, e_folds, end)[0]
    first = offset_at(coefficients, low)[0]
    last = offset_at(coefficients, high)[0]
    place = separation(anchor, offset, curves.anchors[panel], first) / (last - first)
    if len(coefficients) > 1:  # a Möbius map straightens the circle through the ends and the middle
        middle = (offset_at(coefficients, (low + high) / 2)[0] - first) / (last - first)
        place /= place + middle / (1 - middle) * (1 - place) + TINY
    return ungraded(power, e_folds, low + (high - low) * place)


@inlined
def _push(waiting: Array, top: int, start: float, end: float, starts_in_target: bool) -> int:
    """Puts a part on the stack of those that are waiting, and returns the stack's new height."""
    waiting[top, 0] = start
    waiting[top, 1] = end
    waiting[top, 2] = starts_in_target
    return top + 1


@inlined
def _push_own_panel(waiting: Array, t: float, reach: float) -> int:
    """Starts the stack with the panel that a target lies on: on each side a part from the target, and what is left."""
    top = ZERO
    for end in (0.0, 1.0):
        cut = min(max(end, t - reach), t + reach)
        top = _push(waiting, top, t, cut, True)
        if cut != end:
            top = _push(waiting, top, cut, end, False)
    return top


@compiled
def _fill_pairs(
    pairs: QuadraturePairs,
    rules: Array,
    curves: PanelCurves,
    panels: Array,
    spans: Array,
    targets: QuadratureTargets,
    precision: float,
) -> int:
    """The loop of `find_pairs`. It returns the number of pairs, which may be more than there was room to write."""
    count = 0
    waiting = np.empty((_MOST_SPLITS + 4, 3))  # a target's own panel starts as up to four parts
    for target in range(len(targets.spans)):
        target_t = targets.parameters[target]
        reach = targets.reaches[target]
        anchor = targets.anchors[target]
        offset = targets.offsets[target]
        for panel in panels:
            first_node = curves.starts[panel]
            order = curves.starts[panel + 1] - first_node
            is_own = spans[panel] == targets.spans[target]
            top = _push_own_panel(waiting, target_t, reach) if is_own else _push(waiting, ZERO, 0.0, 1.0, False)
            splits = ZERO
            while top:
                top -= 1
                start = waiting[top, 0]
                end = waiting[top, 1]
                starts_in_target = waiting[top, 2] > 0
                length = end - start

                for_kernel = _LOG_NODES * precision
                if not starts_in_target:
                    singular_t = complex(target_t)
                    if not is_own:
                        singular_t = _parameter_of(curves, panel, start, end, anchor, offset)
                    place = (singular_t - start) / length
                    for_kernel = precision / (2 * bernstein(place) + 1e-9)
                    if for_kernel > _LONGEST_RULE and splits < _MOST_SPLITS and abs(length) > _SHORTEST_PART:
                        cut = start + length * min(max(place.real, _LEAST_CUT), 1 - _LEAST_CUT)
                        top = _push(waiting, top, start, cut, False)
                        top = _push(waiting, top, cut, end, False)
                        splits += 1
                        continue

                uses_own_nodes = length == 1 and for_kernel <= _OWN_NODES_SHARE * order
                size = order
                if not uses_own_nodes:
                    # A part at a panel's end holds the most of its nodes, in proportion to the root of its length.
                    for_trace = _TRACE_NODES * order * np.sqrt(abs(length))
                    size = int(min(for_kernel + for_trace + 1, MOST_NODES))
                has_room = count + size <= len(pairs.weights)
                for i in range(size if has_room else 0):
                    t = rules[size, NODE, i]
                    weight = rules[size, WEIGHT, i]
                    if starts_in_target:
                        weight = _LOG_POWER * t ** (_LOG_POWER - 1) * weight
                        t = t**_LOG_POWER
                    pairs.targets[count + i] = target
                    pairs.panels[count + i] = panel
                    pairs.nodes[count + i] = first_node + i if uses_own_nodes else NO_NODE
                    pairs.parameters[count + i] = start + length * t
                    pairs.weights[count + i] = abs(length) * weight
                count += size
    return count
