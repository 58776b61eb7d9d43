"""Fourier series of areas and pixels, in the axes' coordinates u and v. Lengths are nm.

The coefficients of an outline are exact, and go up to twice the terms' own numbers. So the products that the solver
takes on the grid are those of Galerkin's method, and do not depend on where the outline lies among the nodes.
"""

import math
from functools import lru_cache

import numpy as np
import shapely
from scipy import fft

from metadesign.arrays import Array
from metadesign.geometry.etching import rings_of
from metadesign.solvers.periodic.fourier_axis import FourierAxis

_PHASE_PER_PART = 16.0  # rad of the fastest term along one part of an edge
_NODES_PER_RADIAN = 0.45  # of Gauss's rule on it, which then errs by about 1e-6 on that term, and less on the others
_CHORDS_PER_PERIOD = 2000  # a slanting edge is curved in stretched coordinates, and is cut into chords this short


def on_grid(spectrum: Array, x: FourierAxis, y: FourierAxis) -> Array:
    """Σ c(m, n) exp(-2πj (m u + n v)) at the nodes, for spectra on the last two axes."""
    for dimension, axis in ((-2, x), (-1, y)):
        count = len(axis.nodes)
        numbers = axis.harmonics
        spectrum = np.moveaxis(spectrum, dimension, -1)
        padded = np.zeros((*spectrum.shape[:-1], count), spectrum.dtype)
        padded[..., numbers] = spectrum * np.exp(-1j * np.pi * numbers / count)  # the nodes lie half a step from 0
        spectrum = np.moveaxis(fft.fft(padded, overwrite_x=True), -1, dimension)
    return spectrum


def from_grid(weights: Array, x: FourierAxis, y: FourierAxis) -> Array:
    """The transpose of `on_grid`."""
    for dimension, axis in ((-2, x), (-1, y)):
        numbers = axis.harmonics
        whole = fft.fft(np.moveaxis(weights, dimension, -1))
        weights = np.moveaxis(whole[..., numbers] * np.exp(-1j * np.pi * numbers / len(axis.nodes)), -1, dimension)
    return weights


def waves(axis: FourierAxis, u: Array) -> Array:
    """exp(2πj m u) for the pattern's terms; shape (harmonics, points). Powers are far quicker than exponentials."""
    rising = np.cumprod(np.broadcast_to(np.exp(2j * np.pi * u), (2 * axis.most, len(u))), axis=0)
    return np.vstack([rising[::-1].conj(), np.ones(len(u)), rising])


def _antiderivatives(axis: FourierAxis, u: Array) -> Array:
    """Of `waves`, by u."""
    numbers = axis.harmonics
    values = waves(axis, u) / (2j * np.pi * np.where(numbers, numbers, 1))[:, None]
    values[2 * axis.most] = u
    return values


@lru_cache(maxsize=16)
def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _cut(sizes: Array) -> tuple[Array, Array, Array]:
    """Cuts each edge into parts of a size up to 1. For each part: its edge, its number there, and their count."""
    counts = np.maximum(np.ceil(sizes), 1).astype(int)
    edges = np.repeat(np.arange(len(sizes)), counts)
    return edges, np.arange(len(edges)) - (np.cumsum(counts) - counts)[edges], counts[edges]


def edge_rule(steps: Array, x: FourierAxis, y: FourierAxis) -> tuple[Array, Array, Array]:
    """A quadrature rule on edges that go so far in u + jv: each node's edge, its share of the way, and its weight."""
    phases = 4 * np.pi * (x.most * np.abs(steps.real) + y.most * np.abs(steps.imag))
    edges, number, parts = _cut(phases / _PHASE_PER_PART)
    longest = (phases[edges] / parts).max(initial=0)
    nodes, weights = _gauss(2 + math.ceil(_NODES_PER_RADIAN * longest))
    shares = (number[:, None] + nodes) / parts[:, None]
    return np.repeat(edges, len(nodes)), shares.ravel(), (weights / parts[:, None]).ravel()


def edges_of(area: shapely.Geometry, x: FourierAxis, y: FourierAxis) -> tuple[Array, Array]:
    """The starts and ends x + jy of an area's edges, which have the area on their left, and are straight in u and v."""
    rings = rings_of(area)
    starts = np.concatenate([np.zeros(0, complex), *rings])
    steps = np.concatenate([np.zeros(0, complex), *(np.roll(ring, -1) for ring in rings)]) - starts
    if not (x.plan.walls or y.plan.walls):
        return starts, starts + steps
    slant = np.minimum(np.abs(steps.real) / x.plan.period, np.abs(steps.imag) / y.plan.period)
    edges, number, chords = _cut(slant * _CHORDS_PER_PERIOD)
    steps = steps[edges] / chords
    return starts[edges] + number * steps, starts[edges] + (number + 1) * steps


def coordinates(places: Array, x: FourierAxis, y: FourierAxis) -> Array:
    """u + jv of places x + jy."""
    return x.coordinate(places.real) + 1j * y.coordinate(places.imag)


def area_spectrum(area: shapely.Geometry, x: FourierAxis, y: FourierAxis) -> Array:
    """∫∫ exp(2πj (m u + n v)) du dv over an area, as an integral round it by Green's theorem."""
    starts, ends = np.split(coordinates(np.concatenate(edges_of(area, x, y)), x, y), 2)
    rises = np.abs((ends - starts).imag) > 0
    starts, ends = starts[rises], ends[rises]
    edges, shares, weights = edge_rule(ends - starts, x, y)
    steps = (ends - starts)[edges]
    nodes = starts[edges] + shares * steps
    half = (_antiderivatives(x, nodes.real)[2 * x.most :] * (weights * steps.imag)) @ waves(y, nodes.imag).T
    return np.vstack([half[:0:-1, ::-1].conj(), half])  # the area is real


def pixel_factors(axis: FourierAxis, edges: Array) -> Array:
    """∫ exp(2πj m u) du over each pixel between those edges; shape (harmonics, pixels)."""
    return np.diff(_antiderivatives(axis, axis.coordinate(edges)), axis=1)
