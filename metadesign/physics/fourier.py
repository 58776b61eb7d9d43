"""Sums of exp(-jβy) at uneven and complex β, through an even grid in y and an FFT (Dutt and Rokhlin 1993)."""

import math

import numpy as np
from scipy import fft, sparse

from metadesign.arrays import Array
from metadesign.physics.exponentials import decays

_SHORT_GRID = 48  # up to this many nodes, the whole matrix costs less than the FFT's plan


class Grid:
    """A sum of the waves, anywhere from `low` to `high`, is a sum of Gaussians about the grid's nodes."""

    def __init__(self, beta: Array, low: float, high: float, error: float) -> None:
        precision = math.log(1 / error) + 2
        self.variance = precision / np.pi**2
        self.half_width = math.ceil(0.48 * precision)
        self.step = np.pi / (2 * max(np.abs(beta.real).max(), 4 * np.abs(beta.imag).max(), 0.1))
        half = math.ceil((high - low) / (2 * self.step)) + self.half_width + 1
        self.size, self.start = 2 * half + 1, (low + high) / 2 - half * self.step
        self._numbers, rates = np.arange(-half, half + 1), beta * self.step
        self._factors = np.exp(self.variance / 2 * rates**2 - 0.5j * beta * (low + high))[:, None]
        self._length = fft.next_fast_len(2 * self.size)
        if self.size <= _SHORT_GRID:
            self._matrix = decays(self._numbers, 1j * rates).T
        else:
            self._matrix = self._gaussians(rates * self._length / (2 * np.pi), self._length)
            self._sharpen = np.exp(self.variance / 2 * (2 * np.pi * self._numbers / self._length) ** 2)[:, None]

    def _gaussians(self, places: Array, length: int, offsets: Array | int = 0, width: int = 0) -> sparse.csr_array:
        nodes = np.floor(places.real).astype(int)[:, None] + np.arange(1 - self.half_width, 1 + self.half_width)
        values = np.exp((places[:, None] - nodes) ** 2 / (-2 * self.variance)) / np.sqrt(2 * np.pi * self.variance)
        firsts = np.arange(len(places) + 1) * nodes.shape[1]
        return sparse.csr_array(
            (values.ravel(), (nodes % length + offsets).ravel(), firsts), (len(places), width or length)
        )

    def values(self, amplitudes: Array) -> Array:
        """From (waves, sums) to (nodes, sums)."""
        spread = self._matrix.T @ (amplitudes * self._factors)
        return spread if self.size <= _SHORT_GRID else fft.fft(spread, axis=0)[self._numbers] * self._sharpen

    def amplitudes(self, weights: Array) -> Array:
        """The transpose of `values`."""
        if self.size > _SHORT_GRID:
            padded = np.zeros((self._length, weights.shape[1]), complex)
            padded[self._numbers] = weights * self._sharpen
            weights = fft.fft(padded, axis=0)
        return (self._matrix @ weights) * self._factors

    def interpolation(self, y: Array, sums: Array, count: int) -> sparse.csr_array:
        """Each point reads one of `count` sums, whose nodes stand one sum after another."""
        return self._gaussians((y - self.start) / self.step, self.size, self.size * sums[:, None], self.size * count)
