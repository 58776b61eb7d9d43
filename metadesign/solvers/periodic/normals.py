"""The directions of a section's walls, as a smooth field of tensors N that equal n nᵀ on a wall with the normal n.

N is the blurred tensor ∇c ∇cᵀ of the pattern's contrast c, over its trace. It needs no sign for n, and no outlines, so
pixels and areas are alike. At a corner it passes from one wall's tensor to the other's within about one resolved
length. What it is away from the walls does not matter, since in a uniform medium it drops out of the equations.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.solvers.periodic.fourier_axis import FourierAxis
from metadesign.solvers.periodic.series import from_grid, on_grid

# The entries of a symmetric tensor. An upright pattern has only the first three.
ENTRIES = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))
# These three were chosen on circles, crosses and rounded squares. Less blur lets the series' ripples into the normals,
# and convergence becomes erratic. More blur mixes the directions of neighbouring walls.
_SMOOTHING = 3.0  # e-folds by which the contrast's term is damped at the highest number of the fields' terms
_BLUR = 1.0  # the kernel's width, in 1 / the highest wavenumber
_TAIL = 2  # the kernel falls as this power of the squared distance, so that it is positive everywhere
_FLAT = 1e-30  # a trace below this belongs to a uniform section


def contrast(permittivity: Array) -> Array:
    """A real number that differs between any two materials, but for a rare chance."""
    return np.log(np.abs(permittivity)) + np.abs(np.angle(permittivity))


@lru_cache(maxsize=8)
def _kernel(counts: tuple[int, int], mosts: tuple[int, int]) -> Array:
    """The blur's transform. Its distances are chords, which are periodic."""
    angles = (np.pi * np.arange(count) / count for count in counts)
    u, v = (2 * most * np.sin(own) for own, most in zip(angles, mosts, strict=True))
    squared_distances = u[:, None] ** 2 + v**2
    return fft.rfft2((squared_distances + _BLUR**2) ** -_TAIL).real


class Normals:
    """`tensor` holds N's entries on the grid."""

    def __init__(self, spectra: Array, x: FourierAxis, y: FourierAxis) -> None:
        """`spectra` are the contrast's, and where the walls lean also those of its slope along z, per nm."""
        self._axes = x, y
        m = x.harmonics[:, None]
        n = y.harmonics
        smoothing = np.exp(-_SMOOTHING * ((m / x.most) ** 2 + (n / y.most) ** 2))
        along_u = smoothing * (-2j * np.pi * m / x.plan.period)
        along_v = smoothing * (-2j * np.pi * n / y.plan.period)
        self._factors = np.array([along_u, along_v, smoothing][: len(spectra) + 1])
        self._sources = [0, 0, 1][: len(spectra) + 1]
        self._entries = ENTRIES[: 3 * len(spectra)]
        self._kernel = _kernel((len(x.nodes), len(y.nodes)), (x.most, y.most))

        # On stretched axes the direction is the true gradient's, but its size is taken in u and v. Else the few nodes
        # on a wall along an axis would outweigh all others.
        self._in_grid = on_grid(self._factors * spectra[self._sources], x, y).real
        self._stretches = np.array(np.broadcast_arrays(x.slopes[:, None], y.slopes, 1.0))[: len(self._in_grid)]
        self._gradient = self._in_grid / self._stretches
        self._square = np.sum(self._gradient**2, axis=0) + _FLAT
        self._weight = np.sum(self._in_grid**2, axis=0) / self._square
        blurred = self._blurred(self._products * self._weight)
        self._trace = sum(blurred[number] for number, (i, j) in enumerate(self._entries) if i == j) + _FLAT
        self.tensor = blurred / self._trace

    @property
    def _products(self) -> Array:
        return np.array([self._gradient[i] * self._gradient[j] for i, j in self._entries])

    def _blurred(self, values: Array) -> Array:
        return fft.irfft2(fft.rfft2(values) * self._kernel, values.shape[1:])

    def pull(self, on_tensor: Array) -> Array:
        """Turns real weights on the `tensor`'s entries into weights on the spectra; their real part counts."""
        is_diagonal = np.array([i == j for i, j in self._entries])[:, None, None]
        on_blurred = (on_tensor - is_diagonal * np.sum(on_tensor * self.tensor, axis=0)) / self._trace
        on_weighted = self._blurred(on_blurred)
        on_weight = np.sum(on_weighted * self._products, axis=0) / self._square
        on_gradient = -2 * on_weight * self._weight * self._gradient
        for weights, (i, j) in zip(on_weighted * self._weight, self._entries, strict=True):
            on_gradient[i] += weights * self._gradient[j]
            on_gradient[j] += weights * self._gradient[i]
        on_grid_gradient = on_gradient / self._stretches + 2 * on_weight * self._in_grid
        along_u, along_v, *along_z = from_grid(on_grid_gradient, *self._axes) * self._factors
        return np.array([along_u + along_v, *along_z])
