"""An outline as Gauss panels. At a sharp corner a panel's length grows as a power of its parameter.

Each panel keeps its points as offsets from an anchor, so that nodes far closer to a corner than rounding stay apart.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import stretch
from metadesign.runtime.jit import compiled, inlined, inlined_in_order
from metadesign.solvers.layered.panels.gauss import NODE, WEIGHT, differentiation, gauss_table

_ON_FACE = 1e-7


@dataclass(frozen=True)
class Pose:
    """An atom's five parameters, with the scales from the shape's nm to 1/k."""

    turn: complex
    scale_x: float
    scale_y: float
    center: complex

    def vectors(self, points: Array) -> Array:
        return self.turn * stretch(points, self.scale_x, self.scale_y)

    def points(self, points: Array) -> Array:
        return self.center + self.vectors(points)


@dataclass(frozen=True, eq=False)
class Panels:
    """A panel is anchor + Σ coefficients[i] s^(i + 1), where s = t^power and t runs from 0 to 1."""

    anchors: Array
    coefficients: Array
    powers: Array
    senses: Array  # 1 where t runs counter-clockwise, else -1
    orders: Array

    def __len__(self) -> int:
        return int(self.starts[-1])

    def placed(self, pose: Pose, faces: tuple[float, ...]) -> "Panels":
        """What lies on one of `faces` up to rounding is put exactly there, so that it coincides with its image."""
        anchors = pose.points(self.anchors)
        for face in faces:
            anchors = np.where(np.abs(anchors.real - face) < _ON_FACE, face + 1j * anchors.imag, anchors)
        return replace(self, anchors=anchors, coefficients=pose.vectors(self.coefficients))

    @cached_property
    def starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.orders)])

    @cached_property
    def owners(self) -> Array:
        """The panel of each node."""
        return np.repeat(np.arange(len(self.orders)), self.orders)

    def _rule(self, row: int) -> Array:
        return gauss_table()[self.orders[self.owners], row, np.arange(len(self)) - self.starts[self.owners]]

    @cached_property
    def parameters(self) -> Array:
        return self._rule(NODE)

    @cached_property
    def weights(self) -> Array:
        return self._rule(WEIGHT)

    def trace(self, panels: Array, t: Array) -> tuple[Array, Array]:
        """Offsets from the anchors, and outward normals as long as the speed."""
        return _trace(self.coefficients, self.powers, self.senses, panels, t)

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        return self.trace(self.owners, self.parameters)

    @cached_property
    def points(self) -> Array:
        return self.anchors[self.owners] + self.nodes[0]

    @property
    def normals(self) -> Array:
        return self.nodes[1]

    def changes(self, values: Array) -> Array:
        """The derivative by the parameter, counter-clockwise, along the last axis."""
        parts = zip(np.split(values, self.starts[1:-1], axis=-1), self.senses, self.orders.tolist(), strict=True)
        return np.concatenate([sense * part @ differentiation(order).T for part, sense, order in parts], axis=-1)

    def on_face(self, face: float) -> Array:
        """Which nodes lie in it."""
        return ((self.anchors.real == face) & ~self.coefficients.real.any(axis=1))[self.owners]


@inlined_in_order
def separation(anchor: complex, offset: complex, other_anchor: complex, other_offset: complex) -> complex:
    return (anchor - other_anchor) + (offset - other_offset)


@inlined
def offset_at(coefficients: Array, s: float) -> tuple[complex, complex]:
    """And its derivative."""
    value = slope = 0j
    for i in range(len(coefficients) - 1, -1, -1):
        value, slope = value * s + coefficients[i], slope * s + (i + 1) * coefficients[i]
    return value * s, slope


@inlined
def chord(coefficients: Array, s: float, other: float) -> complex:
    """Between two points of one panel. Its direction keeps all digits however close they are."""
    value = quotient = 0j
    for i in range(len(coefficients) - 1, -1, -1):
        value = value * s + coefficients[i]
        quotient = quotient * other + value
    return quotient * (s - other)


@compiled
def _trace(coefficients: Array, powers: Array, senses: Array, panels: Array, t: Array) -> tuple[Array, Array]:
    offsets, normals = np.empty(len(t), np.complex128), np.empty(len(t), np.complex128)
    for i, panel in enumerate(panels):
        rate = 1.0
        for _ in range(powers[panel] - 1):
            rate *= t[i]
        offsets[i], slope = offset_at(coefficients[panel], rate * t[i])
        normals[i] = complex(slope.imag, -slope.real) * (senses[panel] * powers[panel] * rate)
    return offsets, normals
