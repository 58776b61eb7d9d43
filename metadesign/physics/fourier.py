"""Sums of waves exp(-jβy) at uneven y and uneven, complex β: a non-uniform FFT (Dutt and Rokhlin 1993).

It is written out here because the libraries for it take only real frequencies, and Sommerfeld's path is complex.
"""

import math

import numpy as np
from scipy import fft, sparse

from metadesign.arrays import Array
from metadesign.physics.exponentials import decays

_SHORT_GRID = 48  # up to this many nodes, the whole matrix costs less than the FFT's plan


class Grid:
    """An even grid in y, on which any sum of the waves from y = `low` to `high` is a sum of Gaussians about the nodes.

    `values` gives the Gaussians' coefficients from the waves' amplitudes, and `interpolation` sums them at points.
    The grid has `size` nodes, `step` apart from `start` on.
    """

    def __init__(self, beta: Array, low: float, high: float, error: float) -> None:
        """Lays out a grid that samples twice as finely as the waves need.

        A Gaussian of variance σ², in steps, then aliases by exp(-π²σ²). For the same error it may be cut off after
        1.5π σ² steps, which is 0.48 times the error's negative logarithm.
        """
        precision = math.log(1 / error) + 2
        self.variance = precision / np.pi**2
        self.half_width = math.ceil(0.48 * precision)
        highest = max(np.abs(beta.real).max(), 4 * np.abs(beta.imag).max(), 0.1)
        self.step = np.pi / (2 * highest)
        half = math.ceil((high - low) / (2 * self.step)) + self.half_width + 1
        self.size = 2 * half + 1
        self.start = (low + high) / 2 - half * self.step
        self._numbers = np.arange(-half, half + 1)  # of the nodes, from the middle one
        phase_steps = beta * self.step
        # Each wave is divided by the Gaussian's spectrum, and its phase is taken at the middle of the grid.
        to_middle = 0.5j * beta * (low + high)
        self._factors = np.exp(self.variance / 2 * phase_steps**2 - to_middle)[:, None]
        self._fft_length = fft.next_fast_len(2 * self.size)
        if self.size <= _SHORT_GRID:
            self._matrix = decays(self._numbers, 1j * phase_steps).T
        else:
            # The same device again, in β: each wave is spread over nearby frequencies of the FFT.
            self._matrix = self._gaussians(phase_steps * self._fft_length / (2 * np.pi), self._fft_length)
            phases = 2 * np.pi * self._numbers / self._fft_length
            self._deconvolution = np.exp(self.variance / 2 * phases**2)[:, None]

    def values(self, amplitudes: Array) -> Array:
        """Turns amplitudes of shape (waves, sums) into the Gaussians' coefficients, of shape (nodes, sums)."""
        spread = self._matrix.T @ (amplitudes * self._factors)
        if self.size <= _SHORT_GRID:
            return spread
        return fft.fft(spread, axis=0)[self._numbers] * self._deconvolution

    def amplitudes(self, weights: Array) -> Array:
        """Applies the transpose of `values`, from shape (nodes, sums) to (waves, sums)."""
        if self.size > _SHORT_GRID:
            padded = np.zeros((self._fft_length, weights.shape[1]), complex)
            padded[self._numbers] = weights * self._deconvolution
            weights = fft.fft(padded, axis=0)
        return (self._matrix @ weights) * self._factors

    def interpolation(self, y: Array, sums: Array, count: int) -> sparse.csr_array:
        """Returns the matrix from the coefficients of `count` sums, one sum after another, to the values at points.

        Each point reads the sum that `sums` names for it. The shape is (y, count × nodes).
        """
        return self._gaussians((y - self.start) / self.step, self.size, self.size * sums[:, None], self.size * count)

    def _gaussians(self, places: Array, period: int, offsets: Array | int = 0, width: int = 0) -> sparse.csr_array:
        """Returns a row for each place, in steps, with the Gaussian's values at the nodes near it.

        Nodes are counted modulo `period`, and then moved by each row's offset within a matrix of that `width`.
        """
        nodes = np.floor(places.real).astype(int)[:, None] + np.arange(1 - self.half_width, 1 + self.half_width)
        exponents = (places[:, None] - nodes) ** 2 / (-2 * self.variance)
        values = np.exp(exponents) / np.sqrt(2 * np.pi * self.variance)
        columns = nodes % period + offsets
        row_starts = np.arange(len(places) + 1) * nodes.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(places), width or period))
