"""The nine dispersion formulas of refractiveindex.info, as its "Dispersion formulas" sheet numbers them.

Each gives n from the coefficients c and the wavelength w in µm. The sheet counts its coefficients from 1, and c from 0.
"""

import math
from collections.abc import Callable, Sequence

Coefficients = Sequence[float]
_MOST_COEFFICIENTS = 17


def _pairs(c: Coefficients, first: int) -> list[tuple[float, float]]:
    """The coefficients from `first` on as pairs (a, b), without those whose a is zero."""
    return [(c[i], c[i + 1]) for i in range(first, len(c) - 1, 2) if c[i]]


def _powers(c: Coefficients, first: int, w: float) -> float:
    """Σ a wᵇ over the pairs from `first` on."""
    return sum(a * w**b for a, b in _pairs(c, first))


def _sellmeier(c: Coefficients, w: float) -> float:
    """n² = 1 + c₀ + Σ a w² / (w² − b²)"""
    square = w**2
    poles = sum(a * square / (square - b**2) for a, b in _pairs(c, 1))
    return math.sqrt(1 + c[0] + poles)


def _sellmeier_with_squares(c: Coefficients, w: float) -> float:
    """n² = 1 + c₀ + Σ a w² / (w² − b)"""
    square = w**2
    poles = sum(a * square / (square - b) for a, b in _pairs(c, 1))
    return math.sqrt(1 + c[0] + poles)


def _polynomial(c: Coefficients, w: float) -> float:
    """n² = c₀ + Σ a wᵇ"""
    return math.sqrt(c[0] + _powers(c, 1, w))


def _poles_and_powers(c: Coefficients, w: float) -> float:
    """n² = c₀ + two terms a wᵖ / (w² − b^q) + Σ a wᵇ"""
    poles = 0.0
    for a, p, b, q in (c[1:5], c[5:9]):
        if a:
            poles += a * w**p / (w**2 - math.pow(b, q))
    return math.sqrt(c[0] + poles + _powers(c, 9, w))


def _cauchy(c: Coefficients, w: float) -> float:
    """n = c₀ + Σ a wᵇ"""
    return c[0] + _powers(c, 1, w)


def _gas(c: Coefficients, w: float) -> float:
    """n = 1 + c₀ + Σ a / (b − w⁻²)"""
    poles = sum(a / (b - w**-2) for a, b in _pairs(c, 1))
    return 1 + c[0] + poles


def _herzberger(c: Coefficients, w: float) -> float:
    """n = c₀ + c₁ L + c₂ L² + c₃ w² + c₄ w⁴ + c₅ w⁶, with L = 1 / (w² − 0.028)"""
    pole = 1 / (w**2 - 0.028)
    n = c[0] + c[1] * pole + c[2] * pole**2
    for coefficient, power in zip(c[3:6], (2, 4, 6), strict=True):
        n += coefficient * w**power
    return n


def _retro(c: Coefficients, w: float) -> float:
    """(n² − 1) / (n² + 2) = c₀ + c₁ w² / (w² − c₂) + c₃ w²"""
    pole = c[1] * w**2 / (w**2 - c[2])
    ratio = c[0] + pole + c[3] * w**2
    return math.sqrt((1 + 2 * ratio) / (1 - ratio))


def _exotic(c: Coefficients, w: float) -> float:
    """n² = c₀ + c₁ / (w² − c₂) + c₃ (w − c₄) / ((w − c₄)² + c₅)"""
    pole = c[1] / (w**2 - c[2])
    detuning = w - c[4]
    resonance = c[3] * detuning / (detuning**2 + c[5]) if detuning else 0.0
    return math.sqrt(c[0] + pole + resonance)


FORMULAS: dict[str, Callable[[Coefficients, float], float]] = {
    "formula 1": _sellmeier,
    "formula 2": _sellmeier_with_squares,
    "formula 3": _polynomial,
    "formula 4": _poles_and_powers,
    "formula 5": _cauchy,
    "formula 6": _gas,
    "formula 7": _herzberger,
    "formula 8": _retro,
    "formula 9": _exotic,
}


def formula_index(name: str, coefficients: Coefficients, micrometres: float) -> float:
    """n by the formula of that name. Coefficients that a page leaves out are zero."""
    padded = [*coefficients, *[0.0] * _MOST_COEFFICIENTS]
    return FORMULAS[name](padded, micrometres)
