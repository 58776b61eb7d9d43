"""Smooth curves from which outlines are joined. Points of the plane are complex numbers, x + jy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from metadesign.arrays import Array


class Piece(Protocol):
    """A smooth curve over the parameter t in [0, 1]."""

    def trace(self, t: Array) -> Array:
        """The position, and its first and second derivatives by t (velocity and acceleration); shape (3, len(t))."""


@dataclass(frozen=True)
class Segment:
    start: complex
    end: complex

    def trace(self, t: Array) -> Array:
        step = self.end - self.start
        return np.array([self.start + step * t, np.full(len(t), step), np.zeros(len(t))])


@dataclass(frozen=True)
class Arc:
    """Part of an ellipse whose axes lie along x and y."""

    center: complex
    radius_x: float
    radius_y: float
    start: float  # rad from the x axis
    sweep: float  # rad, counter-clockwise

    def trace(self, t: Array) -> Array:
        angle = self.start + self.sweep * t
        offset = self.radius_x * np.cos(angle) + 1j * self.radius_y * np.sin(angle)
        velocity = -self.radius_x * np.sin(angle) + 1j * self.radius_y * np.cos(angle)
        return np.array([self.center + offset, self.sweep * velocity, -(self.sweep**2) * offset])


@dataclass(frozen=True, eq=False)
class Curve:
    """Any other curve, such as a spline."""

    derivative: Callable[[Array, int], Array]  # of the parameters and the order, where order 0 gives the position
    breaks: Array  # between these parameters it is smooth
    degree: int = 5  # of a polynomial that follows it there

    def trace(self, t: Array) -> Array:
        return np.array([self.derivative(t, order) for order in range(3)])


def stretch(points: Array, scale_x: float | Array, scale_y: float | Array) -> Array:
    """Scales points or vectors by one factor along x and another along y."""
    return scale_x * points.real + 1j * scale_y * points.imag


def dot(a: Array, b: Array) -> Array:
    """The scalar product of vectors."""
    return a.real * b.real + a.imag * b.imag


def cross(a: Array, b: Array) -> Array:
    """The z part of the vector product; it is positive where `b` points to the left of `a`."""
    return a.real * b.imag - a.imag * b.real


def with_cuts(contours: list[Array]) -> Array:
    """One closed line round an outline and then its holes, which are all given counter-clockwise.

    It reaches each hole by a cut of no width between their first vertices, which in a ring lie on one radius. That is
    how a format with no holes, such as GDSII, draws them.
    """
    outer, *holes = contours
    detours = [np.concatenate([outer[:1], hole[:1], hole[::-1]]) for hole in holes]
    return np.concatenate([*detours, outer])


def to_xy(points: Array | complex | np.complexfloating) -> Array:
    """Complex points as real pairs (x, y), along a new last axis."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def from_xy(points: object) -> Array:
    """Real pairs (x, y), nested or flat, as a flat array of complex points."""
    pairs = np.asarray(points, dtype=float).reshape(-1, 2)
    return pairs[:, 0] + 1j * pairs[:, 1]
