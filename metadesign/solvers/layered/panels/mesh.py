"""An outline as Gauss panels, each a polynomial curve: anchor + Σ coefficients[i] s^(i + 1). Points are x + jy.

The Gauss nodes lie in a parameter t from 0 to 1, and the grading s(t) crowds them towards a corner at the anchor:

    s = t^power                   for the panel that ends in the corner, and with power 1 for a plain one
    s = exp(e_folds (t - 1))      for one that leads towards a corner whose field is too singular for any power

Points are kept as offsets from the anchor, so that nodes far closer to a corner than rounding stay apart. A normal is
always as long as the *speed* |d point / dt|, so that an integral over the outline needs only the weights in t.
"""

import cmath
import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property
from scipy import sparse

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined, inlined_in_order
from metadesign.solvers.layered.panels.gauss import NODE, WEIGHT, differentiation, gauss_table

SAME_SLIDE = 1e-14  # in 1/k: two shifts that differ by less are one, but for rounding
_SAME_ANCHOR = 1e-11  # in 1/k: the copies of one vertex in two periods differ by rounding
_SAME_SHAPE = 1e-11  # relative: far below any step that is taken for a derivative
TINY = 1e-300  # keeps a logarithm or a quotient finite


class PanelCurves(NamedTuple):
    """The fields of `Panels` that compiled loops need."""

    anchors: Array
    coefficients: Array
    powers: Array
    e_folds: Array
    starts: Array


@dataclass(frozen=True, eq=False)
class Panels:
    """A mesh. Each field has an entry for each panel, but its length is the number of its nodes."""

    anchors: Array
    coefficients: Array  # (panels, degree)
    powers: Array
    e_folds: Array  # zero where the power counts
    senses: Array  # 1 where t runs counter-clockwise, else -1
    orders: Array  # the numbers of Gauss nodes

    _original = None  # the panels that these were reshaped from, whose differentiation matrix serves both

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, panels: slice | Array) -> "Panels":
        return Panels(*(getattr(self, column.name)[panels] for column in fields(self)))

    def reshaped(self, anchors: Array, coefficients: Array) -> "Panels":
        """The same panels on another outline. What depends on their orders alone is not worked out again."""
        other = Panels(anchors, coefficients, self.powers, self.e_folds, self.senses, self.orders)
        other.__dict__["_original"] = self._original or self
        for name in ("starts", "owners", "parameters", "weights"):
            other.__dict__[name] = getattr(self, name)
        return other

    def shifted(self, by: complex | Array) -> "Panels":
        return self.reshaped(self.anchors + by, self.coefficients)

    def mirrored(self) -> "Panels":
        """The mirror image in the line y = 0. The nodes keep their order."""
        return replace(self, anchors=self.anchors.conj(), coefficients=self.coefficients.conj(), senses=-self.senses)

    def followed_by(self, other: "Panels") -> "Panels":
        names = [column.name for column in fields(self)]
        return Panels(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    def slides(self, other: "Panels") -> Array:
        """How far along y each panel has slid in the other mesh; NaN if it has changed in any other way."""
        deformations = np.abs(other.coefficients - self.coefficients).max(axis=1)
        keeps_shape = deformations <= _SAME_SHAPE * np.abs(self.coefficients[:, 0])
        shifts = other.anchors - self.anchors
        keeps_x = np.abs(shifts.real) < SAME_SLIDE
        return np.where(keeps_shape & keeps_x, shifts.imag, np.nan)

    def towards(self, other: "Panels", fraction: float) -> "Panels":
        """The mesh that lies a fraction of the way to the same panels on a slightly different outline."""
        return self.reshaped(
            self.anchors + fraction * (other.anchors - self.anchors),
            self.coefficients + fraction * (other.coefficients - self.coefficients),
        )

    @cached_property
    def starts(self) -> Array:
        """The first node of each panel, and then the number of all nodes."""
        return np.concatenate([[0], np.cumsum(self.orders)])

    @cached_property
    def curves(self) -> PanelCurves:
        return PanelCurves(self.anchors, self.coefficients, self.powers, self.e_folds, self.starts)

    @cached_property
    def owners(self) -> Array:
        """The panel of each node."""
        return np.repeat(np.arange(len(self.orders)), self.orders)

    def _from_rules(self, row: int) -> Array:
        """For each node, its entry in that row of its panel's Gauss rule."""
        within_panel = np.arange(len(self)) - self.starts[self.owners]
        return gauss_table()[self.orders[self.owners], row, within_panel]

    @cached_property
    def parameters(self) -> Array:
        """The parameter t of each node."""
        return self._from_rules(NODE)

    @cached_property
    def weights(self) -> Array:
        """The weight of each node in an integral over t."""
        return self._from_rules(WEIGHT)

    @cached_property
    def crowding(self) -> Array:
        """d ln s / dt at each node of a panel that is graded towards a corner, and zero on a plain one."""
        powers = self.powers[self.owners]
        return np.where(powers > 1, powers / self.parameters, self.e_folds[self.owners])

    def trace(self, panels: Array, t: Array) -> tuple[Array, Array]:
        """The offsets from the anchors and the outward normals, at points that are given by a panel and a t each."""
        return _trace(self.curves, self.senses, panels, t)

    @cached_property
    def _at_nodes(self) -> tuple[Array, Array]:
        return self.trace(self.owners, self.parameters)

    @property
    def offsets(self) -> Array:
        """The place of each node relative to its panel's anchor."""
        return self._at_nodes[0]

    @property
    def normals(self) -> Array:
        """The outward normal at each node, as long as the speed there."""
        return self._at_nodes[1]

    @cached_property
    def points(self) -> Array:
        """The place of each node."""
        return self.anchors[self.owners] + self.offsets

    @cached_property
    def _differentiation(self) -> sparse.csr_array:
        """The matrix of `changes`. It has a dense block on its diagonal for each panel."""
        signed_orders = zip(self.senses, self.orders.tolist(), strict=True)
        entries = np.concatenate([sense * differentiation(order).ravel() for sense, order in signed_orders])
        row_lengths = self.orders[self.owners]
        row_starts = np.append(0, np.cumsum(row_lengths))
        first_columns = self.starts[self.owners]
        columns = np.arange(len(entries)) - np.repeat(row_starts[:-1] - first_columns, row_lengths)
        return sparse.csr_array((entries, columns, row_starts))

    def changes(self, values: Array) -> Array:
        """The counter-clockwise derivative along the outline, times the speed, of a function given at the nodes."""
        return (self._original or self)._differentiation @ values

    def on_face(self, face: float) -> Array:
        """Which nodes lie on panels that run within the line x = `face`."""
        runs_along_y = ~self.coefficients.real.any(axis=1)
        return ((self.anchors.real == face) & runs_along_y)[self.owners]


@inlined
def graded(power: int, e_folds: float, t: float) -> tuple[float, float]:
    """The grading s(t), and ds/dt."""
    if e_folds > 0:
        s = math.exp(e_folds * (t - 1))
        return s, e_folds * s
    lower_power = 1.0
    for _ in range(power - 1):
        lower_power *= t
    return lower_power * t, power * lower_power


@inlined
def ungraded(power: int, e_folds: float, s: complex) -> complex:
    """The inverse of `graded`, continued to a complex s that lies off the panel."""
    if e_folds > 0:
        return 1 + cmath.log(s + TINY) / e_folds
    return s ** (1 / power) if power > 1 else s


@inlined_in_order
def separation(anchor: complex, offset: complex, other_anchor: complex, other_offset: complex) -> complex:
    """The vector from the other point to the first. It keeps its digits if both are anchored in the same corner."""
    apart = anchor - other_anchor
    if abs(apart.real) + abs(apart.imag) < _SAME_ANCHOR:
        return offset - other_offset
    return apart + (offset - other_offset)


@inlined
def offset_at(coefficients: Array, s: float) -> tuple[complex, complex]:
    """A panel's offset from its anchor, and the derivative of that by s, by Horner's scheme."""
    value = slope = 0j
    for i in range(len(coefficients) - 1, -1, -1):
        value = value * s + coefficients[i]
        slope = slope * s + (i + 1) * coefficients[i]
    return value * s, slope


@inlined
def chord(coefficients: Array, s: float, other: float) -> complex:
    """The vector from a panel's point at `other` to that at `s`.

    The polynomial is divided by s - other term by term, so the direction keeps all digits however close the points are.
    """
    value = quotient = 0j
    for i in range(len(coefficients) - 1, -1, -1):
        value = value * s + coefficients[i]
        quotient = quotient * other + value
    return quotient * (s - other)


@compiled
def _trace(curves: PanelCurves, senses: Array, panels: Array, t: Array) -> tuple[Array, Array]:
    """The loop of `Panels.trace`. A normal is the velocity turned clockwise by a right angle."""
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
