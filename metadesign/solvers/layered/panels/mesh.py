"""An outline as Gauss panels, each a polynomial curve: anchor + Σ coefficients[i] s^(i + 1).

The Gauss nodes are even in a parameter t from 0 to 1, and s(t) crowds them towards a corner at the anchor:

    s = t^power                   for the panel that ends in the corner, and with power 1 for a plain one
    s = exp(e_folds (t - 1))      for one that leads towards a corner whose field no power can tame

Points are kept as offsets from the anchor, so that nodes far closer to a corner than rounding stay apart.
"""

import cmath
import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined, inlined_in_order
from metadesign.runtime.memo import cached_property
from metadesign.solvers.layered.panels.gauss import NODE, WEIGHT, differentiation, gauss_table

_SAME_ANCHOR = 1e-11  # in 1/k: the copies of one vertex in two periods differ by rounding
_SAME_SHAPE = 1e-11  # relative: far below any step that is taken for a derivative


class Curves(NamedTuple):
    """The panels as compiled loops take them. Each array has an entry for each panel."""

    anchors: Array
    coefficients: Array
    powers: Array
    e_folds: Array
    starts: Array  # of each panel's nodes, and then their total


@dataclass(frozen=True, eq=False)
class Panels:
    anchors: Array
    coefficients: Array
    powers: Array
    e_folds: Array  # zero where the power counts
    senses: Array  # 1 where t runs counter-clockwise, else -1
    orders: Array

    _like = None  # panels of the same orders and senses, that these were made from

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, panels: slice | Array) -> "Panels":
        return Panels(*(getattr(self, column.name)[panels] for column in fields(self)))

    def reshaped(self, anchors: Array, coefficients: Array) -> "Panels":
        """The same panels on another outline. What depends on their orders alone is not worked out again."""
        other = Panels(anchors, coefficients, self.powers, self.e_folds, self.senses, self.orders)
        other.__dict__["_like"] = self._like or self
        other.__dict__.update({name: getattr(self, name) for name in ("starts", "owners", "parameters", "weights")})
        return other

    def shifted(self, by: complex | Array) -> "Panels":
        return self.reshaped(self.anchors + by, self.coefficients)

    def mirrored(self) -> "Panels":
        """In y = 0. The nodes keep their order."""
        return replace(self, anchors=self.anchors.conj(), coefficients=self.coefficients.conj(), senses=-self.senses)

    def followed_by(self, other: "Panels") -> "Panels":
        return Panels(
            *(np.concatenate([getattr(part, column.name) for part in (self, other)]) for column in fields(self))
        )

    def slides(self, other: "Panels") -> Array:
        """How far along y each panel lies in the other mesh; NaN if it has changed in any other way."""
        change = np.abs(other.coefficients - self.coefficients).max(axis=1)
        shifts = other.anchors - self.anchors
        rigid = (change <= _SAME_SHAPE * np.abs(self.coefficients[:, 0])) & (np.abs(shifts.real) < 1e-14)
        return np.where(rigid, shifts.imag, np.nan)

    def towards(self, other: "Panels", share: float) -> "Panels":
        """That share of the way to the same panels on a slightly different outline."""
        return self.reshaped(
            self.anchors + share * (other.anchors - self.anchors),
            self.coefficients + share * (other.coefficients - self.coefficients),
        )

    @cached_property
    def starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.orders)])

    @cached_property
    def curves(self) -> Curves:
        return Curves(self.anchors, self.coefficients, self.powers, self.e_folds, self.starts)

    @cached_property
    def owners(self) -> Array:
        """The panel of each node."""
        return np.repeat(np.arange(len(self.orders)), self.orders)

    def _rule(self, row: int) -> Array:
        return gauss_table()[self.orders[self.owners], row, np.arange(len(self)) - self.starts[self.owners]]

    @cached_property
    def parameters(self) -> Array:
        """t of each node."""
        return self._rule(NODE)

    @cached_property
    def weights(self) -> Array:
        """Of each node, for an integral over t."""
        return self._rule(WEIGHT)

    @cached_property
    def crowding(self) -> Array:
        """d ln s / dt at each node of a panel that is graded towards a corner, and zero on a plain one."""
        powers = self.powers[self.owners]
        return np.where(powers > 1, powers / self.parameters, self.e_folds[self.owners])

    def trace(self, panels: Array, t: Array) -> tuple[Array, Array]:
        """Offsets from the anchors, and outward normals as long as the speed."""
        return _trace(self.curves, self.senses, panels, t)

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        """The `trace` of the nodes."""
        return self.trace(self.owners, self.parameters)

    @cached_property
    def points(self) -> Array:
        return self.anchors[self.owners] + self.nodes[0]

    @property
    def normals(self) -> Array:
        return self.nodes[1]

    @cached_property
    def _differentiation(self) -> sparse.csr_array:
        orders = self.orders[self.owners]
        firsts = self.starts[self.owners]
        rows = np.append(0, np.cumsum(orders))
        blocks = [
            sense * differentiation(order).ravel()
            for sense, order in zip(self.senses, self.orders.tolist(), strict=True)
        ]
        return sparse.csr_array(
            (np.concatenate(blocks), np.arange(rows[-1]) - np.repeat(rows[:-1] - firsts, orders), rows)
        )

    def changes(self, values: Array) -> Array:
        """The derivative by the parameter, counter-clockwise."""
        return (self._like or self)._differentiation @ values

    def on_face(self, face: float) -> Array:
        """Which nodes lie in it."""
        return ((self.anchors.real == face) & ~self.coefficients.real.any(axis=1))[self.owners]


@inlined
def graded(power: int, e_folds: float, t: float) -> tuple[float, float]:
    """s and ds/dt."""
    if e_folds > 0:
        s = math.exp(e_folds * (t - 1))
        return s, e_folds * s
    lower_power = 1.0
    for _ in range(power - 1):
        lower_power *= t
    return lower_power * t, power * lower_power


@inlined
def ungraded(power: int, e_folds: float, s: complex) -> complex:
    """The t of an s that may lie off the panel."""
    if e_folds > 0:
        return 1 + cmath.log(s + 1e-300) / e_folds
    return s ** (1 / power) if power > 1 else s


@inlined_in_order
def separation(anchor: complex, offset: complex, other_anchor: complex, other_offset: complex) -> complex:
    apart = anchor - other_anchor
    if abs(apart.real) + abs(apart.imag) < _SAME_ANCHOR:
        return offset - other_offset
    return apart + (offset - other_offset)


@inlined
def offset_at(coefficients: Array, s: float) -> tuple[complex, complex]:
    """A panel's offset from its anchor, and the derivative of that by s."""
    value = slope = 0j
    for i in range(len(coefficients) - 1, -1, -1):
        value = value * s + coefficients[i]
        slope = slope * s + (i + 1) * coefficients[i]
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
def _trace(curves: Curves, senses: Array, panels: Array, t: Array) -> tuple[Array, Array]:
    offsets = np.empty(len(t), np.complex128)
    normals = np.empty(len(t), np.complex128)
    coefficients = curves.coefficients
    powers = curves.powers
    e_folds = curves.e_folds
    for i, panel in enumerate(panels):
        s, rate = graded(powers[panel], e_folds[panel], t[i])
        offsets[i], slope = offset_at(coefficients[panel], s)
        normals[i] = complex(slope.imag, -slope.real) * (senses[panel] * rate)
    return offsets, normals
