"""Group delay and its dispersion, from the complex amplitudes of outgoing waves at several frequencies.

The time factor is exp(+jωt), so the group delay is τ = -dφ/dω, and its dispersion is dτ/dω. Each is the derivative of
the polynomial through neighbouring samples of log a = ln|a| + jφ. Its error has two parts: the *truncation*, which is
how much it changes when samples are left out, and the *noise*, which is the solver's error as the differences magnify
it. Taking ln|a| along keeps the truncation from vanishing by chance, as it does in φ alone at a resonance's centre.

Times are in fs, and angular frequencies in rad/fs.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array

# For the first and the second derivative. A value stands if its estimated error is below this share of it,
_RELATIVE_ERROR = {1: 0.02, 2: 0.05}
# or, since it may pass through zero, below this over ω or ω². At 600 nm these are 0.02 fs and 0.1 fs².
_ABSOLUTE_ERROR = {1: 0.06, 2: 1.0}
_MOST_SAMPLES = 7  # in one polynomial; more would magnify the noise at the ends of a spectrum
# From five samples of a pillar's spectrum, the second derivative erred by three times its estimate.
_FEWEST_SAMPLES = {1: 3, 2: _MOST_SAMPLES}
_LARGEST_STEP = np.pi / 2  # of the phase between neighbours: half of what could still be unwrapped


class Lack(IntEnum):
    """Why a derivative has no value. Of two causes, the greater is told."""

    NONE = 0
    NOISE = 1
    NO_PHASE_NEARBY = 2
    COARSE_STEP = 3
    WOOD_ANOMALY = 4
    FEW_SAMPLES = 5
    OTHER_SCENE = 6


class SampledWaves(NamedTuple):
    """Some waves, at rising frequencies."""

    frequencies: tuple[float, ...]
    logarithms: Array  # ln|a| + jφ, with φ on any branch, or NaN; shape (waves, frequencies)
    errors: Array  # the solver's, in those logarithms
    breaks: Array  # for each step between frequencies, any `Lack` that is known beforehand


def phase_derivative(spectrum: SampledWaves, order: int) -> tuple[Array, Array]:
    """The group delay for order 1, or its dispersion for 2; and the `Lack` of each that is NaN. Both as `logarithms`.

    Where only the noise is too large, every second sample is taken, then every fourth, and so on.
    """
    count = len(spectrum.frequencies)
    values = np.full(spectrum.logarithms.shape, np.nan)
    if count < _FEWEST_SAMPLES[order]:
        return values, np.full(values.shape, max(Lack.FEW_SAMPLES, spectrum.breaks.max()))
    logarithms, breaks = _unwrapped(spectrum)
    least_error = _ABSOLUTE_ERROR[order] / np.array(spectrum.frequencies) ** order
    lacks = np.full(values.shape, Lack.NOISE)
    stride = 1
    is_open = np.ones(values.shape, bool)
    while is_open.any() and (stride == 1 or count // stride >= _MOST_SAMPLES):
        samples, weights = _stencils(spectrum.frequencies, order, stride)
        changes = logarithms[:, samples] - logarithms[..., None]
        slopes = np.einsum("dfs,wfs->dwf", weights, changes)
        truncation = np.abs(slopes[1:] - slopes[0]).sum(axis=0)
        errors = spectrum.errors[:, samples]
        noise = np.linalg.norm(weights[0] * errors, axis=-1)
        crossed = _worst_between(breaks, samples.min(axis=1), samples.max(axis=1))
        found = -slopes[0].imag
        is_open &= crossed == Lack.NONE
        is_known = is_open & (truncation + noise <= np.maximum(_RELATIVE_ERROR[order] * np.abs(found), least_error))
        values[is_known] = found[is_known]
        # More truncation than the errors could make is a feature of the spectrum, which a wider stride would miss.
        is_smooth = truncation <= np.einsum("dfs,wfs->wf", np.abs(weights[1:] - weights[0]), errors)
        if stride == 1:
            lacks = np.where(is_open, np.where(is_smooth, Lack.NOISE, Lack.COARSE_STEP), crossed)
        is_open &= is_smooth & ~is_known
        stride *= 2
    return values, np.where(np.isnan(values), lacks, Lack.NONE)


def _unwrapped(spectrum: SampledWaves) -> tuple[Array, Array]:
    """The logarithms with a continuous phase, and the `Lack` of each step across which that cannot be trusted."""
    steps = np.diff(spectrum.logarithms)
    turns = (steps.imag + np.pi) % (2 * np.pi) - np.pi
    breaks = np.select([np.isnan(steps), np.abs(turns) > _LARGEST_STEP], [Lack.NO_PHASE_NEARBY, Lack.COARSE_STEP])
    logarithms = np.cumsum(np.nan_to_num(steps.real + 1j * turns), axis=1)
    return np.pad(logarithms, ((0, 0), (1, 0))), np.maximum(breaks, spectrum.breaks)


def _worst_between(breaks: Array, first: Array, last: Array) -> Array:
    """For each wave, the greatest `Lack` of the steps between each first and last sample."""
    worst = np.zeros((len(breaks), len(first)), int)
    for lack in np.unique(breaks):
        counts = np.pad(np.cumsum(breaks == lack, axis=1), ((0, 0), (1, 0)))
        worst[counts[:, last] > counts[:, first]] = lack
    return worst


@lru_cache(maxsize=32)  # every line of a grid has the same frequencies
def _stencils(frequencies: tuple[float, ...], order: int, stride: int) -> tuple[Array, Array]:
    """The samples that serve each frequency, nearest first, and the weights on them that give the derivative.

    The shapes are (frequencies, samples) and (polynomials, frequencies, samples). The first polynomial takes all the
    samples. The second lacks the two farthest, and the third a neighbour: where the nearer samples lie evenly to both
    sides, the farthest change nothing, however poor the polynomial is.
    """
    omega = np.array(frequencies)
    own = np.arange(len(omega))
    size = min(_MOST_SAMPLES, len(omega) // stride)
    below = own // stride
    above = (len(omega) - 1 - own) // stride
    taken_below = np.clip(size // 2, size - 1 - above, below)
    samples = own[:, None] + stride * (np.arange(size) - taken_below[:, None])
    nearest_first = np.argsort(np.abs(omega[samples] - omega[:, None]), axis=1)
    samples = np.take_along_axis(samples, nearest_first, axis=1)
    offsets = omega[samples] - omega[:, None]
    every = np.arange(size)
    choices = every, every[: max(size - 2, order + 1)], np.delete(every, 1)
    weights = np.zeros((len(choices), *samples.shape))
    for polynomial, chosen in zip(weights, choices, strict=True):
        polynomial[:, chosen] = _lagrange_weights(offsets[:, chosen], order)
    return samples, weights


def _lagrange_weights(offsets: Array, order: int) -> Array:
    """That derivative, at the offset 0, of the Lagrange polynomial of each sample; shape (frequencies, samples)."""
    weights = np.empty(offsets.shape)
    for number, own in enumerate(offsets.T):
        series = np.zeros((order + 1, len(offsets)))  # the lowest coefficients of Π (x - other) / (own - other)
        series[0] = 1
        for other in np.delete(offsets.T, number, axis=0):
            times_x = np.pad(series[:-1], ((1, 0), (0, 0)))
            series = (times_x - other * series) / (own - other)
        weights[:, number] = math.factorial(order) * series[order]
    return weights
