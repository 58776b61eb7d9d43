"""Quadrature nodes on an outline: equal steps of a parameter that slows down where the outline's pieces join.

Values at the nodes are periodic in that parameter, so they are interpolated and differentiated by Fourier series.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property
from scipy import fft

from metadesign.arrays import Array
from metadesign.geometry.pieces import stretch
from metadesign.geometry.shapes import Shape
from metadesign.runtime.jit import compiled

# A node counts as crowded into a joint if a neighbour's weight is this many times its own; chosen by trial.
_CROWDED = 3.5


@dataclass(frozen=True)
class Grading:
    """How the nodes are spread over an outline's pieces."""

    counts: tuple[int, ...]  # the nodes of each piece
    ramp: float  # over about this many nodes, the speed rises from a joint
    power: int  # the speed vanishes at a joint to twice this order


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes in the atom's own frame, as complex numbers in 1/k, with two derivatives by the parameter.

    The parameter advances by one from each node to the next. Each array has shape (nodes,) or (variants, nodes).
    """

    points: Array
    velocities: Array
    accelerations: Array

    def __len__(self) -> int:
        return self.points.shape[-1]

    @cached_property
    def speeds(self) -> Array:
        """The length of outline that each node stands for, which is its weight in the midpoint rule."""
        return np.abs(self.velocities)

    @cached_property
    def normals(self) -> Array:
        """The outward normals, which are as long as `speeds`."""
        return -1j * self.velocities

    def slopes(self, values: Array) -> Array:
        """Returns the derivative by arc length of `values`, which have shape (variants, count, nodes).

        Beside a joint a node's speed is too small to divide by, so there a parabola through its neighbours serves.
        """
        return _slopes(self.points, self.speeds, np.ascontiguousarray(values), _derivative_weights(len(self)))


@compiled
def _slopes(points: Array, speeds: Array, values: Array, weights: Array) -> Array:
    """Differentiates by a circular convolution. For an atom's few nodes that is quicker than two FFTs."""
    count = len(weights)
    slopes = np.empty(values.shape, np.complex128)
    two_periods = np.empty((2, 2 * count))  # of the real and the imaginary part, so that no index wraps round
    for line in range(values.shape[0] * values.shape[1]):
        variant, row = divmod(line, values.shape[1])
        for i in range(count):
            two_periods[0, i] = two_periods[0, count + i] = values[variant, row, i].real
            two_periods[1, i] = two_periods[1, count + i] = values[variant, row, i].imag
        for i in range(count):
            after = i + 1 if i + 1 < count else 0
            if _CROWDED * speeds[variant, i] < max(speeds[variant, i - 1], speeds[variant, after]):
                ahead = abs(points[variant, after] - points[variant, i])
                behind = abs(points[variant, i] - points[variant, i - 1])
                rise_ahead = values[variant, row, after] - values[variant, row, i]
                rise_behind = values[variant, row, i] - values[variant, row, i - 1]
                rise = rise_ahead * (behind / ahead) + rise_behind * (ahead / behind)
                slopes[variant, row, i] = rise * (1 / (ahead + behind))
                continue
            real = imag = 0.0
            for j in range(count):
                real += weights[j] * two_periods[0, np.uint64(i + j)]
                imag += weights[j] * two_periods[1, np.uint64(i + j)]
            slopes[variant, row, i] = complex(real / speeds[variant, i], imag / speeds[variant, i])
    return slopes


def make_mesh(shape: Shape, scale_x: float, scale_y: float, grading: Grading, refinement: int = 1) -> Mesh:
    """Meshes one scaled shape, with `refinement` times the grading's nodes along the same parameter."""
    return Mesh(*stretch(_unscaled(shape, grading, refinement), scale_x, scale_y))


def make_meshes(shape: Shape, scales: Array, grading: Grading, refinement: int = 1) -> Mesh:
    """Meshes a variant for each row of `scales`, whose first two columns are the scales along x and y."""
    return Mesh(*stretch(_unscaled(shape, grading, refinement)[:, None], scales[:, :1], scales[:, 1:2]))


@lru_cache(maxsize=256)
def _unscaled(shape: Shape, grading: Grading, refinement: int) -> Array:
    """Returns the points, velocities and accelerations of the shape itself, in nm; shape (3, nodes)."""
    pieces = []
    for piece, count in zip(shape.pieces, grading.counts, strict=True):
        nodes = count * refinement
        if len(shape.pieces) == 1:
            t = (np.arange(nodes) + 0.5) / nodes
            rate = np.full(nodes, 1 / nodes)
        else:
            t, rate = _graded(nodes, np.pi * grading.ramp / count, grading.power)
        position, velocity, acceleration = piece.trace(t)
        # The part of the acceleration along the curve is left out: only the curvature needs it.
        pieces.append(np.array([position, velocity * rate, acceleration * rate**2]))
    return np.concatenate(pieces, axis=1)


def _graded(nodes: int, width: float, power: int) -> tuple[Array, Array]:
    """Returns a piece's own parameter at the nodes, between 0 and 1, and its change per node.

    The speed is even about both ends and vanishes there, which removes the low orders of the midpoint rule's error.
    """

    def speed(t: Array) -> Array:
        return np.expm1(-((np.sin(np.pi * t) / width) ** 2)) ** power

    # The speed is integrated over half steps, since the nodes lie in the middle of the whole ones.
    gauss, weights = np.polynomial.legendre.leggauss(10)
    samples = (np.arange(2 * nodes)[:, None] + (gauss + 1) / 2) / (2 * nodes)
    travelled = np.cumsum(speed(samples) @ weights / 4)
    total = travelled[-1]
    middles = (np.arange(nodes) + 0.5) / nodes
    return travelled[::2] / total, speed(middles) / total


def refine(values: Array, refinement: int) -> Array:
    """Interpolates along the last axis, onto the nodes of a mesh that is `refinement` times finer."""
    if refinement == 1:
        return values
    count = values.shape[-1]
    frequencies, shifts = _shifts_to_fine(count, refinement)
    spectrum = np.zeros((*values.shape[:-1], count * refinement), complex)
    spectrum[..., frequencies] = fft.fft(values, norm="forward") * shifts
    return fft.ifft(spectrum, norm="forward")


def coarsen(values: Array, refinement: int) -> Array:
    """Applies the transpose of `refine`."""
    if refinement == 1:
        return values
    frequencies, shifts = _shifts_to_fine(values.shape[-1] // refinement, refinement)
    return fft.fft(fft.ifft(values, norm="forward")[..., frequencies] * shifts, norm="forward")


def differentiate(values: Array) -> Array:
    """Returns the derivative by the parameter, along the last axis."""
    return fft.ifft(fft.fft(values) * _derivative_spectrum(values.shape[-1]))


def _frequencies(count: int) -> Array:
    return fft.fftfreq(count, 1 / count).astype(int)


@lru_cache(maxsize=256)
def _shifts_to_fine(count: int, refinement: int) -> tuple[Array, Array]:
    """Returns the frequencies of `count` nodes, and for each the phase shift that the finer nodes' offset needs.

    Nyquist's frequency has no definite sign, and is dropped.
    """
    frequencies = _frequencies(count)
    shifts = np.exp(1j * np.pi * frequencies * (1 / refinement - 1) / count)
    return frequencies, np.where(2 * frequencies == -count, 0, shifts)


@lru_cache(maxsize=256)
def _derivative_spectrum(count: int) -> Array:
    frequencies = _frequencies(count)
    return np.where(2 * frequencies == -count, 0, 2j * np.pi * frequencies / count)


@lru_cache(maxsize=256)
def _derivative_weights(count: int) -> Array:
    """Returns the weights, in the derivative at a node, of the nodes that lie 0, 1, 2... steps ahead of it."""
    return fft.fft(_derivative_spectrum(count)).real / count
