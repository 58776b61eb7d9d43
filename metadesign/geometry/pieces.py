"""Smooth curves from which outlines are joined. Points of the plane are complex numbers, x + jy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from metadesign.arrays import Array


class Piece(Protocol):
    def trace(self, t: Array) -> Array:
        """Position, velocity and acceleration at parameters in [0, 1]; shape (3, len(t))."""


@dataclass(frozen=True)
class Segment:
    start: complex
    end: complex

    def trace(self, t: Array) -> Array:
        step = self.end - self.start
        return np.array([self.start + step * t, np.full(len(t), step), np.zeros(len(t))])


@dataclass(frozen=True)
class Arc:
    """Part of an ellipse whose axes lie along x and y. A positive sweep is counter-clockwise."""

    center: complex
    radius_x: float
    radius_y: float
    start: float
    sweep: float

    def trace(self, t: Array) -> Array:
        angle = self.start + self.sweep * t
        offset = self.radius_x * np.cos(angle) + 1j * self.radius_y * np.sin(angle)
        velocity = -self.radius_x * np.sin(angle) + 1j * self.radius_y * np.cos(angle)
        return np.array([self.center + offset, self.sweep * velocity, -(self.sweep**2) * offset])


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve given as a function of the parameter and the order of the derivative."""

    derivative: Callable[[Array, int], Array]
    breaks: Array  # between these parameters it is smooth
    degree: int = 5  # of a polynomial that follows it there

    def trace(self, t: Array) -> Array:
        return np.array([self.derivative(t, order) for order in range(3)])


def stretch(points: Array, scale_x: float | Array, scale_y: float | Array) -> Array:
    return scale_x * points.real + 1j * scale_y * points.imag


def dot(a: Array, b: Array) -> Array:
    return a.real * b.real + a.imag * b.imag


def cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


def to_xy(points: Array | complex | np.complexfloating) -> Array:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def from_xy(points: object) -> Array:
    pairs = np.asarray(points, dtype=float).reshape(-1, 2)
    return pairs[:, 0] + 1j * pairs[:, 1]
