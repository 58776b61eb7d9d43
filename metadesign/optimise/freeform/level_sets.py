"""From the free numbers of a pattern to its densities, by a filter and a projection. Lengths are in pixels.

The *field* φ is the filtered numbers, and the solid lies where it is above ½. The filter makes small features costly,
and the conditions of Zhou et al. (CMAME 293, 266) forbid them. Arrays have the shape (patterns, along x, along y).
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from metadesign.arrays import Array

_WALL = 0.5  # pixels: a sharp wall's density goes as tanh(distance / this), so that it moves smoothly over the grid
_FLATNESS = 8.0  # over the filter's radius: a field is flat where its slope is below the inverse of this
_TINY = 1e-12


@lru_cache(maxsize=8)
def _cone(shape: tuple[int, int], radius: float) -> Array:
    """The transform of a periodic cone whose weights add up to 1."""
    x, y = (np.minimum(np.arange(count), count - np.arange(count)) for count in shape)
    weights = np.maximum(radius - np.hypot(x[:, None], y), 0)
    return fft.rfft2(weights / weights.sum()).real


def filtered(values: Array, radius: float) -> Array:
    """The mean under a cone. It is its own transpose."""
    shape = values.shape[-2], values.shape[-1]
    return fft.irfft2(fft.rfft2(values) * _cone(shape, radius), shape)


def _slope(values: Array, axis: int) -> Array:
    """By central differences, whose transpose is their negative."""
    return (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / 2


class LevelSet:
    def __init__(self, values: Array) -> None:
        self.values = values
        self._slopes = _slope(values, -2), _slope(values, -1)
        self._steepness = np.sqrt(self._slopes[0] ** 2 + self._slopes[1] ** 2 + _TINY)

    def _through_steepness(self, weights: Array) -> Array:
        """Turns weights on |∇φ| into weights on φ."""
        weights = weights / self._steepness
        return -_slope(weights * self._slopes[0], -2) - _slope(weights * self._slopes[1], -1)

    def heights(self, shift: float) -> Array:
        """Positive in the solid, after its walls have moved outwards by `shift`."""
        return self.values - 0.5 + shift * self._steepness

    def _argument(self, softness: float, shift: float) -> tuple[Array, Array]:
        width = np.hypot(softness, _WALL * self._steepness)
        return self.heights(shift) / width, width

    def densities(self, softness: float, shift: float = 0.0) -> Array:
        """ρ = ½ + ½ tanh((φ - ½ + shift |∇φ|) / width), with width² = softness² + (wall |∇φ|)².

        With no softness only the pixels on a wall are grey. The `shift` moves all walls outwards.
        """
        return (1 + np.tanh(self._argument(softness, shift)[0])) / 2

    def pull(self, weights: Array, softness: float, shift: float = 0.0) -> Array:
        """Turns weights on those densities into weights on φ."""
        argument, width = self._argument(softness, shift)
        on_numerator = weights * (1 - np.tanh(argument) ** 2) / (2 * width)
        on_steepness = on_numerator * (shift - argument * _WALL**2 * self._steepness / width)
        return on_numerator + self._through_steepness(on_steepness)

    def narrowness(self, radius: float, least: tuple[float, float]) -> tuple[float, Array]:
        """How far the pattern is from its least gap and feature, and the gradient of that by φ.

        The field is flat in the middle of a feature, and there it must reach the height that the filter gives to a
        bar of the least width. Likewise in a gap.
        """
        flatness = np.exp(-((_FLATNESS * radius * self._steepness) ** 2) / 4)
        heights = self.values - 0.5
        ratios = np.minimum(np.array(least) / radius, 2)
        needed = np.where(ratios <= 1, ratios**2 / 4, ratios - ratios**2 / 4 - 0.5)  # Qian and Sigmund, JCP 231, 5
        lacks = np.maximum(needed[(heights > 0).astype(int)] - np.abs(heights), 0)
        terms = flatness * lacks**2
        on_steepness = -terms * (_FLATNESS * radius) ** 2 * self._steepness / 2
        gradient = -2 * flatness * lacks * np.sign(heights) + self._through_steepness(on_steepness)
        return float(terms.mean()), gradient / terms.size
