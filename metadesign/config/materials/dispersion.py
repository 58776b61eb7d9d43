"""The nine dispersion formulas of refractiveindex.info, as its "Dispersion formulas" sheet numbers them."""

import math
from collections.abc import Callable, Sequence

Coefficients = Sequence[float]


def _terms(c: Coefficients, first: int) -> list[tuple[float, float]]:
    return [(c[i], c[i + 1]) for i in range(first, len(c) - 1, 2) if c[i]]


def _powers(c: Coefficients, first: int, w: float) -> float:
    return sum(a * w**b for a, b in _terms(c, first))


def _general(c: Coefficients, w: float) -> float:
    poles = sum(c[i] * w ** c[i + 1] / (w**2 - math.pow(c[i + 2], c[i + 3])) for i in (1, 5) if c[i])
    return math.sqrt(c[0] + poles + _powers(c, 9, w))


def _herzberger(c: Coefficients, w: float) -> float:
    pole = 1 / (w**2 - 0.028)
    return c[0] + c[1] * pole + c[2] * pole**2 + c[3] * w**2 + c[4] * w**4 + c[5] * w**6


def _retro(c: Coefficients, w: float) -> float:
    ratio = c[0] + c[1] * w**2 / (w**2 - c[2]) + c[3] * w**2
    return math.sqrt((1 + 2 * ratio) / (1 - ratio))


FORMULAS: dict[str, Callable[[Coefficients, float], float]] = {
    "formula 1": lambda c, w: math.sqrt(1 + c[0] + sum(a * w**2 / (w**2 - b**2) for a, b in _terms(c, 1))),
    "formula 2": lambda c, w: math.sqrt(1 + c[0] + sum(a * w**2 / (w**2 - b) for a, b in _terms(c, 1))),
    "formula 3": lambda c, w: math.sqrt(c[0] + _powers(c, 1, w)),
    "formula 4": _general,
    "formula 5": lambda c, w: c[0] + _powers(c, 1, w),
    "formula 6": lambda c, w: 1 + c[0] + sum(a / (b - w**-2) for a, b in _terms(c, 1)),
    "formula 7": _herzberger,
    "formula 8": _retro,
    "formula 9": lambda c, w: math.sqrt(
        c[0] + c[1] / (w**2 - c[2]) + c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5] or 1)
    ),
}


def formula_index(name: str, coefficients: Coefficients, micrometres: float) -> float:
    """Coefficients that a page leaves out are zero."""
    return FORMULAS[name]([*coefficients, *[0.0] * 17], micrometres)
