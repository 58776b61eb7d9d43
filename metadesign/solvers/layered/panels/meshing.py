"""Chooses an outline's panels and their orders from what its traces must resolve. Nothing is solved to do so."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment
from metadesign.geometry.shapes import Shape
from metadesign.solvers.layered.panels.gauss import MOST_NODES
from metadesign.solvers.layered.panels.mesh import Panels, Pose

_GROWTH = 4.0  # from one panel to the next, away from a corner
_HIGHEST_ORDER = 26
_LARGEST_TURN = 0.3 * np.pi  # of one panel; its chord then tells how far a point is
_CURVE_DEGREE = 11
_FIT_NODES = (1 - np.cos(np.pi * (np.arange(24) + 0.5) / 24)) / 2


@dataclass(frozen=True, eq=False)
class Needs:
    """Errors are given as their negative logarithms. A rule of order p gains 2 p times `bernstein` of a singularity."""

    precision: float
    k: float  # the largest wavenumber along the outline
    proxies: Array  # sources whose fields the nodes must integrate
    proxy_precision: float
    faces: tuple[float, ...]  # of the atom's layer
    film: float  # the thinnest layer at or beside those faces
    exponent: Callable[[float, float | None], float]  # of a corner, from its angle and the face that it lies on
    joint_exponent: float | None  # where only the curvature jumps; None where that needs no grading


@dataclass(frozen=True)
class _Joint:
    anchor: complex  # in the shape's frame; both sides must use the very same number
    point: complex
    size: float  # of the panels that end in it
    exponent: float | None  # above 1, or None, where only the curvature jumps


@dataclass(frozen=True)
class _Span:
    """Part of a piece, from its anchor's parameter to its other end's."""

    piece: Piece
    start: float
    end: float
    corner: _Joint | None = None


def make_panels(shape: Shape, pose: Pose, needs: Needs) -> Panels:
    """In the shape's own frame."""
    joints = _joints(shape, pose, needs)
    spans = [span for index, piece in enumerate(shape.pieces) for span in _first_spans(piece, pose, joints, index)]
    rows = []
    while spans:
        span = spans.pop()
        power, order = _power_and_order(span, pose, joints, needs)
        if order > _HIGHEST_ORDER + 20 * (span.corner is not None) and abs(span.end - span.start) > 1e-9:
            middle = span.start + (span.end - span.start) / (_GROWTH if span.corner else 2)
            spans += [_Span(span.piece, span.start, middle, span.corner), _Span(span.piece, middle, span.end)]
        else:
            rows.append((*_polynomial(span), power, 1 if span.end > span.start else -1, min(order, MOST_NODES - 2)))
    anchors, polynomials, powers, senses, orders = zip(*rows[::-1], strict=True)
    width = max(map(len, polynomials))
    coefficients = np.array([np.pad(own, (0, width - len(own))) for own in polynomials], complex)
    return Panels(np.array(anchors), coefficients, np.array(powers), np.array(senses), np.array(orders))


def _length(piece: Piece, pose: Pose) -> float:
    return float(np.abs(pose.vectors(piece.trace(_FIT_NODES)[1])).mean())


def _joints(shape: Shape, pose: Pose, needs: Needs) -> list[_Joint]:
    """One at the start of each piece."""
    if len(shape.pieces) == 1:
        return []
    ends = np.array([piece.trace(np.array([0.0, 1.0]))[:2] for piece in shape.pieces])
    points, lengths = pose.points(ends[:, 0, 0]), np.array([_length(piece, pose) for piece in shape.pieces])
    turns = np.angle(pose.vectors(ends[:, 1, 0]) / pose.vectors(np.roll(ends[:, 1, 1], 1)))
    joints = []
    for index, (point, turn) in enumerate(zip(points, turns, strict=True)):
        gaps = np.abs(point.real - np.array(needs.faces))
        face = needs.faces[int(np.argmin(gaps))] if gaps.min(initial=1) < 1e-7 else None
        lengths_nearby = [*np.abs(np.delete(points, index) - point), lengths[index], lengths[index - 1]]
        size = min(*lengths_nearby, *(4 * gaps[gaps >= 1e-7]), 4 * (needs.film + gaps.min(initial=np.inf)))
        if abs(turn) < 1e-6:
            joints.append(_Joint(ends[index, 0, 0], point, 1.5 * size, needs.joint_exponent))
            continue
        exponent = needs.exponent(round(np.pi - turn, 2), face)
        size = min(size / 3, 1.2 / needs.k, np.abs(needs.proxies - point).min())
        # Where no power could tame the singularity, the panel shrinks until what it misses no longer matters.
        size *= math.exp(-min(needs.precision * max(0.5 / max(exponent, 0.02) - 1.1, 0), 25))
        joints.append(_Joint(ends[index, 0, 0], point, size, exponent))
    return joints


def _first_spans(piece: Piece, pose: Pose, joints: list[_Joint], index: int) -> Iterator[_Span]:
    """Panels grow from both ends, and the rest is cut where the piece asks for it."""
    halves: list[list[float]] = [[0.0], [0.0]]
    ends = [joints[index], joints[(index + 1) % len(joints)]] if joints else []
    for side, joint in enumerate(ends):
        share = joint.size / abs(pose.vectors(piece.trace(np.array([float(side)]))[1])[0])
        if joint.exponent is not None:
            turn = abs(piece.sweep) if isinstance(piece, Arc) else 0.0
            share = min(share, 1 / 3, _LARGEST_TURN / max(turn, 1))
        while share < 0.34:
            halves[side].append(share)
            share *= _GROWTH
    low, high = halves[0][-1], 1 - halves[1][-1]
    breaks = np.linspace(
        low, high, 1 + math.ceil(abs(piece.sweep) / _LARGEST_TURN - 1e-9) if isinstance(piece, Arc) else 2
    )
    if isinstance(piece, Curve):
        breaks = np.array([low, *piece.breaks[(piece.breaks > low + 1e-6) & (piece.breaks < high - 1e-6)], high])
    corners = [joint if joint.exponent is not None else None for joint in ends] or [None, None]
    for number, (start, end) in enumerate(zip(halves[0], halves[0][1:], strict=False)):
        yield _Span(piece, start, end, None if number else corners[0])
    for start, end in zip(breaks, breaks[1:], strict=False):
        yield _Span(piece, start, end)
    for number, (start, end) in reversed(list(enumerate(zip(halves[1], halves[1][1:], strict=False)))):
        yield _Span(piece, 1 - start, 1 - end, None if number else corners[1])


def _straightened(places: Array, middle: complex) -> Array:
    return places / (places + middle / (1 - middle) * (1 - places) + 1e-300)


def _nearest_singularity(places: Array, power: int = 1) -> float:
    """`places` are in the frame where the panel runs from 0 to 1."""
    roots = places ** (1 / power)
    return float(np.arccosh(max((np.abs(roots) + np.abs(roots - 1)).min(initial=1e6), 1 + 1e-9)))


def _power_and_order(span: _Span, pose: Pose, joints: list[_Joint], needs: Needs) -> tuple[int, int]:
    position, velocity, acceleration = span.piece.trace(np.linspace(span.start, span.end, 5))
    points, velocity, acceleration = pose.points(position), pose.vectors(velocity), pose.vectors(acceleration)
    chord, precision = points[-1] - points[0], needs.precision
    if np.abs(np.angle(velocity[1:] / velocity[:-1])).sum() > 1.2 * _LARGEST_TURN:
        return 1, 1000

    def local(places: Array) -> Array:
        """By the map that straightens the circle through three of the points, less what the others stray from it."""
        straight = _straightened(
            np.append(points - points[0], places - points[0]) / chord, (points[2] - points[0]) / chord
        )
        return straight[5:].real + 1j * np.maximum(np.abs(straight[5:].imag) - np.abs(straight[:5].imag).max(), 0)

    power, orders = 1, [0.3 * precision]
    if span.corner and span.corner.exponent is not None:
        exponent = span.corner.exponent
        power = 2 if exponent > 0.97 else min(math.ceil((1.35 + 0.1 * precision) / max(exponent, 0.1)), 9)
        orders = [precision * (0.55 if exponent > 0.97 else 0.6 + 0.06 * power)]
        if exponent > 1:
            power, orders = 2 + (precision > 15), [0.45 * precision]
    for joint in joints:
        place = local(np.array([joint.point]))
        if min(abs(place[0]), abs(place[0] - 1)) < 1e-6:
            orders.append(0.5 * precision)
        else:
            orders.append(
                (1 if (joint.exponent or 2) <= 1 else 0.6) * precision / (2 * _nearest_singularity(place, power))
            )
    bends = np.abs((acceleration / velocity).imag)
    if bends.any():
        # The speed vanishes at complex parameters, and a narrow gap to a face has images that gather beside it.
        stills = np.linspace(0, 1, 5) - velocity / (acceleration + 1e-300) / (span.end - span.start)
        orders.append(precision / (1.5 * _nearest_singularity(stills)))
        for face in needs.faces:
            gaps, radii = np.abs(points.real - face), np.abs(velocity) / (bends + 1e-300)
            limits = np.linspace(0, 1, 5) + 1j * np.sqrt(gaps * (gaps + 2 * radii)) / abs(chord)
            orders.append(precision / (1.5 * _nearest_singularity(limits[gaps > 1e-7])))
    waves = needs.k * abs(chord) / 2 * math.sqrt(power)
    sampling = needs.proxy_precision / (2 * _nearest_singularity(local(needs.proxies), power))
    order = max(math.hypot(max(orders), waves), waves + 0.55 * precision ** (2 / 3) * waves ** (1 / 3), sampling)
    return power, math.ceil(order)


def _polynomial(span: _Span) -> tuple[complex, Array]:
    """The anchor and the coefficients. They come from the velocity, which loses no digits on a short panel."""
    step = span.end - span.start
    anchor, velocity, _ = span.piece.trace(np.array([span.start]))[:, 0]
    anchor = span.corner.anchor if span.corner else anchor
    if isinstance(span.piece, Segment):
        return anchor, np.array([velocity * step])
    degree = span.piece.degree - 1 if isinstance(span.piece, Curve) else _CURVE_DEGREE
    velocities = span.piece.trace(span.start + step * _FIT_NODES)[1] * step
    fit = np.linalg.lstsq(np.vander(_FIT_NODES, degree + 1, increasing=True), velocities, rcond=1e-15)[0]
    return anchor, fit / np.arange(1, degree + 2)
