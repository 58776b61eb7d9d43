"""Cuts a section's edges into panels. Nothing is solved to do so.

Panels start small at each joint (see `joints`) and grow geometrically away from it. `resolution` then tells how many
nodes each needs, and one that needs too many is split. The tuned numbers of these three modules are the least that kept
the tolerance on the cases in tests/data/reference, from 1e-2 to 1e-8.
"""

import math
from itertools import pairwise

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.pieces import Arc, Curve
from metadesign.geometry.sections import Section
from metadesign.solvers.layered.panels.gauss import MOST_NODES
from metadesign.solvers.layered.panels.joints import EdgeDistances, Joints, MeshDemands, find_joints
from metadesign.solvers.layered.panels.resolution import LARGEST_TURN, PanelResolution, descent_order
from metadesign.solvers.layered.panels.spans import NO_CORNER, SPAN, PanelPlan, Span
from metadesign.solvers.sizing import MOST_NODES_IN_BODY

_GROWTH = 4.0  # from one panel's end to the next, away from a joint
_HIGHEST_ORDER = 26  # of a plain panel
_HIGHEST_CORNER_ORDER = MOST_NODES - 2  # one long graded panel needs fewer nodes than two
_DESCENT = 4.0  # e-folds in each panel into a deep corner: on gold on silicon, 2 and 8 both need more nodes
_SLACK = 1.02  # a break may overshoot its room by this factor, so that rounding never drops one that just fits
_SAME_SHARE = 1e-6  # a knot this close to a break, or to the end of its edge, makes no panel of its own
_SHORTEST_SPAN = 1e-9  # as a share of its edge: it is not split again


def plan_panels(section: Section, edges: Array, demands: MeshDemands) -> PanelPlan:
    """The panels of those of the section's edges, sorted by edge and then along it."""
    distances = EdgeDistances(section, demands)
    joints = find_joints(section, demands, distances)
    rigid = np.zeros((len(section.edges), 2))
    first_spans = []
    for edge in edges.tolist():
        from_start = _growing_breaks(section, joints, edge, side=0)
        from_end = _growing_breaks(section, joints, edge, side=1)
        rigid[edge] = from_start[-1], from_end[-1]
        first_spans += _first_spans(section, joints, edge, from_start, [1 - share for share in from_end])
    spans = _refined(np.array(first_spans, SPAN), PanelResolution(section, demands, joints, distances))
    spans = _with_descents(spans, joints, demands.precision)
    along_edges = np.lexsort((spans["start"] + spans["end"], spans["edge"]))
    return PanelPlan(spans[along_edges], rigid, section)


def _turn(section: Section, edge: int) -> float:
    """The angle in rad through which an edge turns if it is an arc, and else zero."""
    _, start, end = section.edges[edge].stretches[0]
    piece = section.shape_of(section.edges[edge]).piece
    return abs(piece.sweep * (end - start)) if isinstance(piece, Arc) else 0.0


def _knots(section: Section, edge: int) -> Array:
    """The shares within an edge at which its spline passes from one polynomial to the next. No panel may cross one."""
    _, start, end = section.edges[edge].stretches[0]
    piece = section.shape_of(section.edges[edge]).piece
    if not isinstance(piece, Curve):
        return np.zeros(0)
    knots = np.sort((piece.breaks - start) / (end - start))
    return knots[np.abs(knots - 0.5) < 0.5 - _SAME_SHARE]


def _growing_breaks(section: Section, joints: Joints, edge: int, side: int) -> list[float]:
    """The ends of the panels that grow from an edge's start (side 0) or end (side 1), as shares counted from there."""
    vertex, other = section.ends[edge, [side, 1 - side]]
    # A third of the edge is left for its middle, and a third for the panels from the other end if there are any.
    room = 1 / 3 if np.isfinite(joints.sizes[other]) else 2 / 3
    to_knots = np.abs(side - _knots(section, edge))
    room = min([room, *to_knots / _SLACK])
    speed = np.abs(section.trace(np.array([edge]), np.array([[float(side)]]))[1, 0, 0])
    share = joints.sizes[vertex] / speed
    if joints.is_graded(vertex):  # it must have a panel of its own, however short the edge is
        share = min(share, room, LARGEST_TURN / max(_turn(section, edge), 1))
    if not share > 0:
        raise ComputationError("a corner lies on another outline without joining it; move one of them a little")
    breaks = [0.0]
    while share < _SLACK * room:
        breaks.append(share)
        share *= _GROWTH
    return breaks


def _first_spans(section: Section, joints: Joints, edge: int, rising: list[float], falling: list[float]) -> list[Span]:
    """An edge's spans before any is split.

    `rising` are the breaks from share 0 up, and `falling` those from 1 down. What lies between them is cut at a
    spline's knots, or into equal pieces of an arc.
    """
    low = rising[-1]
    high = falling[-1]
    knots = _knots(section, edge)
    if len(knots):
        is_between = (knots > low + _SAME_SHARE) & (knots < high - _SAME_SHARE)
        middle = [low, *knots[is_between], high]
    else:
        pieces = math.ceil(_turn(section, edge) / LARGEST_TURN - 1e-9)
        middle = list(np.linspace(low, high, max(pieces, 1) + 1))

    def between(breaks: list[float], vertex: int | None = None) -> list[Span]:
        spans = [Span(edge, start, end) for start, end in pairwise(breaks)]
        if spans and vertex is not None and joints.is_graded(vertex):
            spans[0] = spans[0]._replace(corner=vertex)
        return spans

    first_vertex, last_vertex = section.ends[edge]
    return between(rising, first_vertex) + between(middle) + between(falling, last_vertex)


def _refined(waiting: Array, resolution: PanelResolution) -> Array:
    """Gives each span its grading and its order, and splits those that need too many nodes until none does."""
    done = list[Array]()
    while len(waiting):
        waiting["power"], orders = resolution.powers_and_orders(waiting)
        waiting["order"] = np.ceil(np.minimum(orders, _HIGHEST_CORNER_ORDER))
        is_graded = waiting["corner"] != NO_CORNER
        lengths = waiting["end"] - waiting["start"]
        is_split = orders > np.where(is_graded, _HIGHEST_CORNER_ORDER, _HIGHEST_ORDER)
        is_split &= np.abs(lengths) > _SHORTEST_SPAN
        is_split &= len(waiting) + sum(map(len, done)) < MOST_NODES_IN_BODY  # it is then refused for its size
        done.append(waiting[~is_split])

        cuts = waiting["start"] + lengths / np.where(is_graded, _GROWTH, 2)
        near = waiting[is_split]
        near["end"] = cuts[is_split]
        far = waiting[is_split]
        far["start"] = cuts[is_split]
        far["corner"] = NO_CORNER
        waiting = np.concatenate([near, far])
    return np.concatenate(done)


def _with_descents(spans: Array, joints: Joints, precision: float) -> Array:
    """Shrinks each panel that ends in a deep corner, and fills the room with panels that are even in ln r."""
    descents = []
    is_deep = (spans["corner"] != NO_CORNER) & (joints.depths[spans["corner"]] > 0)
    for number in np.flatnonzero(is_deep):
        span = Span(*spans[number].tolist())
        depth = 0.0
        while depth < joints.depths[span.corner]:
            order = descent_order(joints.exponents[span.corner], depth, _DESCENT, precision)
            descents.append(span._replace(shrunk=math.exp(-depth), power=1, e_folds=_DESCENT, order=order))
            depth += _DESCENT
        spans["shrunk"][number] = math.exp(-depth)
    return np.concatenate([spans, np.array(descents, SPAN)])
