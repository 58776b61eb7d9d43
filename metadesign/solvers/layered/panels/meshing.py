"""Chooses an outline's panels and their orders from what its traces must resolve. Nothing is solved to do so.

Collocation at Gauss nodes converges as the quadrature does: with p nodes, a singularity of the traces leaves an error
of exp(-2 p `_distance`). So each singularity nearby asks for an order, and the panel takes the highest, or is split.
A *precision* is the negative natural logarithm of an error. The constants are the least that kept the tolerance on
the cases in tests/data/reference, from 1e-2 to 1e-8.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment
from metadesign.geometry.shapes import Shape
from metadesign.solvers.choice import LAYERED
from metadesign.solvers.layered.panels.gauss import MOST_NODES
from metadesign.solvers.layered.panels.mesh import ON_FACE, Panels, Pose

_GROWTH = 4.0  # from one panel to the next, away from a corner
_HIGHEST_ORDER = 26  # of a plain panel
_HIGHEST_CORNER_ORDER = MOST_NODES - 2  # one long graded panel needs fewer nodes than two
_HIGHEST_POWER = 9
_LARGEST_TURN = 0.3 * np.pi  # of one panel; its chord then tells how far a point is
_PLAIN_DEPTH = 2.8  # the first e-folds towards a corner take two plain panels, since the field is no pure power yet
_DESCENT = 4.0  # e-folds in each further one: on gold on silicon, 2 and 8 both need more nodes for the same error
_CURVE_DEGREE = 11
_FIT_NODES = (1 - np.cos(np.pi * (np.arange(24) + 0.5) / 24)) / 2
_SAMPLES = np.linspace(0, 1, 5)


@dataclass(frozen=True, eq=False)
class Needs:
    precision: float
    k: float  # the largest wavenumber along the outline
    proxies: Array  # the places of sources whose fields the nodes must integrate
    proxy_precision: float
    faces: tuple[float, ...]  # of the atom's layer
    detail: float  # the thinnest film or skin at those faces
    exponent: Callable[[float, float | None], complex]  # of a corner, from its angle and the face that it lies on
    joint_exponent: float | None  # where only the curvature jumps; None where that needs no grading


@dataclass(frozen=True)
class _Joint:
    """Where one piece of the outline ends and the next starts."""

    piece: int  # the one that starts
    point: complex
    size: float  # of the panels that end in it
    exponent: complex | None  # above 1, or None, where only the curvature jumps
    depth: float = 0.0  # the e-folds by which those panels must still descend into it


@dataclass(frozen=True)
class _Span:
    """Part of a piece, from the parameter of its anchor to that of its other end."""

    piece: int
    start: float
    end: float
    corner: _Joint | None = None  # at its start, if it is graded towards one
    shrunk: float = 1.0  # a panel on the way into a corner ends at this share of the span
    power: int = 1
    e_folds: float = 0.0
    order: int = 0


@dataclass(frozen=True)
class PanelPlan:
    """How an outline is cut. It also fits a slightly different shape with the same pieces."""

    spans: tuple[_Span, ...]

    def panels(self, shape: Shape) -> Panels:
        """In the shape's own frame."""
        anchors, polynomials = zip(*(_polynomial(shape, span) for span in self.spans), strict=True)
        width = max(map(len, polynomials))
        return Panels(
            anchors=np.array(anchors),
            coefficients=np.array([np.pad(terms, (0, width - len(terms))) for terms in polynomials], complex),
            powers=np.array([span.power for span in self.spans]),
            e_folds=np.array([span.e_folds for span in self.spans]),
            senses=np.array([1 if span.end > span.start else -1 for span in self.spans]),
            orders=np.array([span.order for span in self.spans]),
        )


def plan_panels(shape: Shape, pose: Pose, needs: Needs) -> PanelPlan:
    joints = _joints(shape, pose, needs)
    waiting = [span for index in range(len(shape.pieces)) for span in _first_spans(shape, index, pose, joints)]
    done: list[_Span] = []
    while waiting:
        span = waiting.pop()
        power, order = _power_and_order(shape.pieces[span.piece], span, pose, joints, needs)
        if order > (_HIGHEST_CORNER_ORDER if span.corner else _HIGHEST_ORDER) and abs(span.end - span.start) > 1e-9:
            middle = span.start + (span.end - span.start) / (_GROWTH if span.corner else 2)
            waiting += [replace(span, end=middle), replace(span, start=middle, corner=None)]
        else:
            done += _descent(replace(span, power=power, order=min(order, _HIGHEST_CORNER_ORDER)), needs.precision)
    return PanelPlan(tuple(done[::-1]))


def _joints(shape: Shape, pose: Pose, needs: Needs) -> list[_Joint]:
    """One at the start of each piece."""
    if len(shape.pieces) == 1:
        return []
    ends = np.array([piece.trace(np.array([0.0, 1.0])) for piece in shape.pieces])
    points = pose.points(ends[:, 0, 0])
    turns = np.angle(pose.vectors(ends[:, 1, 0]) / pose.vectors(np.roll(ends[:, 1, 1], 1)))
    lengths = [float(np.abs(pose.vectors(piece.trace(_FIT_NODES)[1])).mean()) for piece in shape.pieces]
    joints = []
    for index, (point, turn) in enumerate(zip(points, turns, strict=True)):
        gaps = np.abs(point.real - np.array(needs.faces))
        to_joints = np.abs(np.delete(points, index) - point)
        to_images = 4 * np.append(gaps[gaps >= ON_FACE], needs.detail + gaps.min(initial=np.inf))
        clear = min(*to_joints, *to_images, lengths[index], lengths[index - 1])  # to the next feature of any kind
        if abs(turn) < 1e-6:
            joints.append(_Joint(index, point, 1.5 * clear, needs.joint_exponent))
            continue
        face = needs.faces[int(np.argmin(gaps))] if gaps.min(initial=1) < ON_FACE else None
        exponent = needs.exponent(np.pi - turn, face)
        size = min(clear / 3, 1.2 / needs.k, np.abs(needs.proxies - point).min())
        # What lies within r of the corner counts as r^(2 Re λ). The graded panel itself covers 1.1 precision e-folds.
        depth = np.clip(needs.precision * (0.5 / max(exponent.real, 1e-9) - 1.1), 0, LAYERED.deepest_corner)
        plain = min(depth, _PLAIN_DEPTH)
        joints.append(_Joint(index, point, size * math.exp(-plain), exponent, depth - plain))
    return joints


def _breaks_from(joint: _Joint, piece: Piece, side: int, pose: Pose) -> list[float]:
    """The shares of a piece, counted from one of its ends, at which panels end as they grow away from the joint."""
    share = joint.size / abs(pose.vectors(piece.trace(np.array([float(side)]))[1])[0])
    if joint.exponent is not None:
        turn = abs(piece.sweep) if isinstance(piece, Arc) else 0.0
        share = min(share, 1 / 3, _LARGEST_TURN / max(turn, 1))
    breaks = [0.0]
    while share < 0.34:  # the middle third is left to `_first_spans`
        breaks.append(share)
        share *= _GROWTH
    return breaks


def _first_spans(shape: Shape, index: int, pose: Pose, joints: list[_Joint]) -> Iterator[_Span]:
    """Of one piece. Panels grow from both its ends, and the rest is cut where the piece asks for it."""
    piece = shape.pieces[index]
    rising, falling = [0.0], [1.0]
    first = last = None
    if joints:
        before, after = joints[index], joints[(index + 1) % len(joints)]
        rising = _breaks_from(before, piece, 0, pose)
        falling = [1 - share for share in _breaks_from(after, piece, 1, pose)]
        first, last = (joint if joint.exponent is not None else None for joint in (before, after))
    low, high = rising[-1], falling[-1]
    if isinstance(piece, Curve):
        middle = [low, *piece.breaks[(piece.breaks > low + 1e-6) & (piece.breaks < high - 1e-6)], high]
    else:
        parts = math.ceil(abs(piece.sweep) / _LARGEST_TURN - 1e-9) if isinstance(piece, Arc) else 1
        middle = list(np.linspace(low, high, parts + 1))
    for number in range(len(rising) - 1):
        yield _Span(index, rising[number], rising[number + 1], None if number else first)
    for number in range(len(middle) - 1):
        yield _Span(index, middle[number], middle[number + 1])
    for number in reversed(range(len(falling) - 1)):
        yield _Span(index, falling[number], falling[number + 1], None if number else last)


def _descent(span: _Span, precision: float) -> list[_Span]:
    """The span itself; or, into a deep corner, panels that are even in log r, in which r^λ is a wave."""
    corner, spans = span.corner, []
    if corner is None or corner.exponent is None:
        return [span]
    depth = 0.0
    while depth < corner.depth:
        left = max(precision - 2 * corner.exponent.real * depth, 2.5)  # less, as the energy within r falls
        order = _with_waves(0.8 * left, corner.exponent.imag * _DESCENT / 2, left)
        spans.append(replace(span, shrunk=math.exp(-depth), power=1, e_folds=_DESCENT, order=math.ceil(order)))
        depth += _DESCENT
    return [*spans, replace(span, shrunk=math.exp(-depth))]


def _distance(places: Array, power: int = 1) -> float:
    """To the nearest of these singularities, as `gauss.bernstein` measures it. The panel runs from 0 to 1."""
    roots = places ** (1 / power)
    return float(np.arccosh(max((np.abs(roots) + np.abs(roots - 1)).min(initial=1e6), 1 + 1e-9)))


def _in_panel_frame(samples: Array, places: Array) -> Array:
    """By the map that straightens the circle through a panel's ends and middle, less what its samples stray from it."""
    shares = (np.append(samples, places) - samples[0]) / (samples[-1] - samples[0])
    middle = shares[len(samples) // 2]
    straight = shares / (shares + middle / (1 - middle) * (1 - shares) + 1e-300)
    strayed, places = np.abs(straight[: len(samples)].imag).max(), straight[len(samples) :]
    return places.real + 1j * np.maximum(np.abs(places.imag) - strayed, 0)


def _grading(corner: _Joint | None, precision: float) -> tuple[int, float]:
    """The power of a panel that starts at this joint, and the order that the joint asks of it."""
    if corner is None or corner.exponent is None:
        return 1, 0.3 * precision
    exponent = corner.exponent.real
    if exponent > 1:  # only the curvature jumps
        return 2 + (precision > 15), 0.45 * precision
    if exponent > 0.97:  # as in TM, where the gradient is finite
        return 2, 0.55 * precision
    # r^λ becomes t^(power λ), which must be smooth enough for Gauss's algebraic rate to reach the precision.
    power = min(math.ceil((1.35 + 0.1 * precision) / max(exponent, 0.1)), _HIGHEST_POWER)
    return power, precision * (0.6 + 0.06 * power)


def _with_waves(order: float, phase: float, precision: float) -> float:
    """The order for traces that also oscillate, by `phase` over half the panel."""
    return max(math.hypot(order, phase), phase + 0.55 * precision ** (2 / 3) * phase ** (1 / 3))


def _power_and_order(piece: Piece, span: _Span, pose: Pose, joints: list[_Joint], needs: Needs) -> tuple[int, int]:
    position, velocity, acceleration = piece.trace(np.linspace(span.start, span.end, len(_SAMPLES)))
    points, velocity, acceleration = pose.points(position), pose.vectors(velocity), pose.vectors(acceleration)
    length, precision = abs(points[-1] - points[0]), needs.precision
    if np.abs(np.angle(velocity[1:] / velocity[:-1])).sum() > 1.2 * _LARGEST_TURN:
        return 1, 1000  # it must be split
    power, order = _grading(span.corner, precision)
    for joint in joints:
        place = _in_panel_frame(points, np.array([joint.point]))
        if min(abs(place[0]), abs(place[0] - 1)) < 1e-6:
            order = max(order, 0.5 * precision)
        else:
            strength = 1.0 if (joint.exponent or 2).real <= 1 else 0.6  # a jump of curvature is a weak singularity
            order = max(order, strength * precision / (2 * _distance(place, power)))
    bends = np.abs((acceleration / velocity).imag)
    if bends.any():
        # The speed vanishes at complex parameters, and a narrow gap to a face has images that gather beside it.
        singular = [_SAMPLES - velocity / (acceleration + 1e-300) / (span.end - span.start)]
        radii = np.abs(velocity) / (bends + 1e-300)
        for face in needs.faces:
            gaps = np.abs(points.real - face)
            singular.append((_SAMPLES + 1j * np.sqrt(gaps * (gaps + 2 * radii)) / length)[gaps > ON_FACE])
        order = max(order, precision / (1.5 * _distance(np.concatenate(singular))))
    order = _with_waves(order, needs.k * length / 2 * math.sqrt(power), precision)
    sampling = needs.proxy_precision / (2 * _distance(_in_panel_frame(points, needs.proxies), power))
    return power, math.ceil(max(order, sampling))


def _polynomial(shape: Shape, span: _Span) -> tuple[complex, Array]:
    """The anchor and the coefficients. They come from the velocity, which loses no digits on a short panel."""
    piece, step = shape.pieces[span.piece], span.end - span.start
    anchor, velocity, _ = piece.trace(np.array([span.start]))[:, 0]
    if span.corner:  # both sides must use the very same number
        anchor = shape.pieces[span.corner.piece].trace(np.zeros(1))[0, 0]
    if isinstance(piece, Segment):
        return anchor, np.array([velocity * step * span.shrunk])
    degree = piece.degree - 1 if isinstance(piece, Curve) else _CURVE_DEGREE
    velocities = piece.trace(span.start + step * _FIT_NODES)[1] * step
    fit = np.linalg.lstsq(np.vander(_FIT_NODES, degree + 1, increasing=True), velocities, rcond=1e-15)[0]
    exponents = np.arange(1, degree + 2)
    return anchor, fit / exponents * span.shrunk**exponents
