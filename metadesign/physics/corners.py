"""How singular the TE field is where media meet in a corner: u grows from it as r^λ (Meixner 1972)."""

from functools import lru_cache

import numpy as np

from metadesign.arrays import Array

Sectors = tuple[tuple[float, complex], ...]  # the angle and the permittivity of each wedge, all the way round
NO_SOLUTION = 1e-4  # below this exponent the field has no finite energy


def corner_sectors(angle: float, inside: complex, outside: complex, beyond_face: complex | None) -> Sectors:
    if beyond_face is None:
        return (angle, inside), (2 * np.pi - angle, outside)
    return (angle, inside), (np.pi - angle, outside), (np.pi, beyond_face)


@lru_cache(maxsize=4096)
def corner_exponent(sectors: Sectors) -> float:
    """The least real part of λ, and at most 1. The field must come back to itself after a turn round the corner."""

    def mismatch(exponents: Array) -> Array:
        a, b, c, d = (np.full(len(exponents), value, complex) for value in (1, 0, 0, 1))
        for angle, permittivity in sectors:
            cos, sin = np.cos(exponents * angle), np.sin(exponents * angle)
            a, c = cos * a + sin * permittivity * c, cos * c - sin * a / permittivity
            b, d = cos * b + sin * permittivity * d, cos * d - sin * b / permittivity
        return (a + d - 2) / np.sin(exponents * np.pi / 2) ** 2  # the constant field is a double root at zero

    roots = (np.linspace(0.05, 0.95, 7)[:, None] + 1j * np.array([0.01, 0.5, -0.5, 1.5, -1.5])).ravel()
    step = roots
    with np.errstate(all="ignore"):
        for _ in range(25):
            here, ahead = mismatch(np.concatenate([roots, roots + 1e-7])).reshape(2, -1)
            step = 1e-7 * here / (ahead - here)
            roots = roots - step / np.maximum(1, 3 * np.abs(step))
    return float(np.abs(roots.real[np.abs(step) < 1e-6]).min(initial=1.0))
