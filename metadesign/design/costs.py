"""The kinds of cost. Each gives its value I and its adjoint current J, with δI = 2 Re Σ J·δE, and knows no geometry.

The `field` E and the `target` F have shape (points, 3), and so has J. The `weights` have shape (points, 1) and sum to
one. In the equations below, ⟨·⟩ is the mean with those weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.formulas.formula import Formula


@dataclass(frozen=True)
class Cost:
    """One of the kinds below, or a user's formula, which may name them."""

    name: str
    evaluate: Callable[[Array, Array, Array], tuple[float, Array]] | None  # None if it is not taken from the field
    maximise: bool
    on_plane: bool = True  # whether it needs the exit plane
    degree: int = 2  # of the integrand in the fields, which sets how fast it oscillates
    normalised: bool = False  # it lies between 0 and 1, whatever the fields' sizes
    compares_intensities: bool = False  # it sees only |E|² and |F|²
    needs_phase: bool = False  # it changes with the phase of the whole field
    target_degree: int = 0  # in the target's amplitude
    targets: tuple[str, ...] = ("foci", "plane_wave", "file")  # the kinds of target that it takes
    written: Formula | None = None  # the user's formula; None for a kind

    @classmethod
    def of(cls, text: str, formula: Formula, maximise: bool) -> "Cost":
        """The cost of a user's formula. It needs whatever the kinds that it names need."""
        kinds = [COSTS[quantity.name] for quantity in formula if quantity.name in COSTS]
        degree = max((kind.degree for kind in kinds), default=2)
        on_plane = any(kind.on_plane for kind in kinds)
        return cls(text, None, maximise, on_plane, degree, targets=(), written=formula)

    @property
    def formula(self) -> Formula:
        return self.written or Formula.of_kind(self.name)

    @property
    def sign(self) -> float:
        """The factor that turns the cost into what is minimised."""
        return -1.0 if self.maximise else 1.0


def _intensity(field: Array) -> Array:
    return np.sum(np.abs(field) ** 2, axis=1, keepdims=True)


def _mean_square(values: Array, weights: Array) -> float:
    return float(np.sum(weights * np.abs(values) ** 2))


def _overlap(field: Array, target: Array, weights: Array) -> tuple[float, Array]:
    """|⟨F̄·E⟩|²."""
    product = np.sum(weights * target.conj() * field)
    return abs(product) ** 2, weights * (product * target).conj()


def _field_difference(field: Array, target: Array, weights: Array) -> tuple[float, Array]:
    """⟨|E - F|²⟩."""
    return _mean_square(field - target, weights), weights * (field - target).conj()


def _field_angle(field: Array, target: Array, weights: Array) -> tuple[float, Array]:
    """|⟨F̄·E⟩|² / (⟨|E|²⟩ ⟨|F|²⟩), the squared cosine of the angle between the two fields."""
    overlap, overlap_current = _overlap(field, target, weights)
    field_square = _mean_square(field, weights)
    if field_square == 0:
        return 0.0, overlap_current
    norm = field_square * _mean_square(target, weights)
    current = overlap_current - overlap / field_square * weights * field.conj()  # the quotient rule
    return overlap / norm, current / norm


def _intensity_difference(field: Array, target: Array, weights: Array) -> tuple[float, Array]:
    """⟨(|E|² - |F|²)²⟩."""
    excess = _intensity(field) - _intensity(target)
    return _mean_square(excess, weights), 2 * weights * excess * field.conj()


def _intensity_angle(field: Array, target: Array, weights: Array) -> tuple[float, Array]:
    """The squared cosine of the angle between the intensities |E|² and |F|²."""
    value, by_intensity = _field_angle(_intensity(field), _intensity(target), weights)
    return value, 2 * by_intensity * field.conj()


def _point_intensity(field: Array, target: Array, weights: Array) -> tuple[float, Array]:
    """⟨|E|²⟩, where the points are the foci."""
    return _mean_square(field, weights), weights * field.conj()


COSTS = {
    cost.name: cost
    for cost in (
        Cost("overlap", _overlap, maximise=True, target_degree=2),
        Cost("field_difference", _field_difference, maximise=False, needs_phase=True),
        Cost("field_angle", _field_angle, maximise=True, normalised=True),
        Cost("intensity_difference", _intensity_difference, maximise=False, degree=4, compares_intensities=True),
        Cost("intensity_angle", _intensity_angle, maximise=True, degree=4, normalised=True, compares_intensities=True),
        Cost("point_intensity", _point_intensity, maximise=True, on_plane=False, targets=("foci",)),
        Cost("order_efficiency", None, maximise=True, on_plane=False, normalised=True, targets=("order",)),
        Cost("mode_efficiency", None, maximise=True, on_plane=False, normalised=True, targets=("mode",)),
    )
}
