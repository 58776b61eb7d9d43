"""The map from a solution g of ∇²g + β²g = 0 on an outline to its flux ∂g/∂n |x′(s)|, for many β at once.

Both are Fourier series in s. A circle's map is a ratio of Bessel functions. Any other comes from Green's identity,
S flux = (K ± ½) g with + inside, where S and K are the single and double layers, by Galerkin's method.

Every mode has its own β, and the fast ones decay within a thousandth of the outline. So the kernels are interpolated
in the distance r: the geometry is integrated once against each interpolating function, and a mode costs one product.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import sparse, special

from metadesign.arrays import Array
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.atom.outline import Outline, angles
from metadesign.solvers.pillars.bessel import hankel

_SPARE = 1.4  # the maps are made with this many times the harmonics, and then cut, so that they are true projections
_TARGETS = 8  # for each harmonic; with 4, a jump in the curvature cost three times the error
_TERMS = 10  # of the kernels' interpolant on each panel, which spans a factor of e^1.5 or three radians; errs by 1e-6
_PANEL = 1.5
_NEAREST = 1e-6  # in s: nearer than this, one short rule takes the logarithm
_AROUND = 0.03 * np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))  # the mean over these steps of βR errs by 1e-7


class Block(NamedTuple):
    """Harmonics that the outline's symmetry couples with no others. An order below 0 is a sine."""

    along: Array  # those of E along z, and of the TM modes
    across: Array  # those of E round the wall, and of the TE modes
    orders: range  # of the waves that drive it
    parities: tuple[int, ...]  # theirs in a mirror in the x axis; 0 is even


def fourier(orders: Array, s: Array) -> Array:
    """The orthonormal cosines and sines; the last axis counts them."""
    powers = np.ones((*s.shape, np.abs(orders).max() + 1), complex)
    powers[..., 1:] = np.exp(1j * s)[..., None]
    parts = np.cumprod(powers, axis=-1).view(float)  # far quicker than a cosine for each
    return parts[..., 2 * np.abs(orders) + (orders < 0)] / np.sqrt(np.pi * (1 + (orders == 0)))


def derivative(rows: Array, columns: Array) -> Array:
    """d/ds, from one set of harmonics to another."""
    return np.where(rows[:, None] == -columns, rows[:, None], 0.0)


def graded_rule(nearest: float, harmonics: int) -> tuple[Array, Array]:
    """Nodes and weights from -π to π, for a kernel that changes on every scale from `nearest` about 0."""
    longest = min(8 / harmonics, 0.5)  # eight nodes integrate that phase to 1e-8
    closing = longest / 4.0 ** np.arange(max(math.ceil(math.log(longest / nearest, 4)), 0), 0, -1)
    edges = np.concatenate([[0], closing, np.linspace(longest, np.pi, math.ceil(np.pi / longest))])
    t, weights = legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + halves * (t + 1)).ravel()
    weights = (halves * weights).ravel()
    return np.concatenate([-nodes, nodes]), np.tile(weights, 2)


@lru_cache(maxsize=64)
def _blocks(highest: int, is_round: bool, is_half_turned: bool, is_mirrored: bool) -> list[Block]:
    orders = np.arange(-highest, highest + 1)
    step = 2 if is_half_turned else 1
    if is_round:
        families = [range(order, order + 1) for order in range(highest + 1)]
    else:
        families = [range(first, highest + 1, step) for first in range(step)]
    blocks = []
    for family in families:
        held = orders[np.isin(np.abs(orders), family)]
        cosines = held[held >= 0]
        sines = held[held < 0]
        if is_mirrored:
            blocks += [Block(cosines, sines, family, (0,)), Block(sines, cosines, family, (1,))]
        else:
            blocks.append(Block(held, held, family, (0, 1)))
    return blocks


class Wall:
    def __init__(self, outline: Outline, harmonics: int, fastest_wave: float) -> None:
        """No β has a larger real part than `fastest_wave`, unless it decays within its own wavelength."""
        self.outline = outline
        self.harmonics = harmonics
        self._fastest_wave = fastest_wave
        self.orders = np.arange(-harmonics, harmonics + 1)

    def blocks(self, harmonics: int | None = None) -> list[Block]:
        outline = self.outline
        return _blocks(harmonics or self.harmonics, outline.is_round, outline.is_half_turned, outline.is_mirrored)

    def fluxes(self, beta: Array, inside: bool, inverted: bool) -> list[Array]:
        """For each block, the map on its harmonics along z; or its inverse, on those across. Shape (β, n, n)."""
        wanted = [block.across if inverted else block.along for block in self.blocks()]
        if self.outline.is_round:
            ratios = _round_fluxes(beta * self.outline.radius, self.harmonics, inside) ** (-1 if inverted else 1)
            return [ratios[:, np.abs(orders), None] * np.eye(len(orders)) for orders in wanted]
        # Outside, S and K - ½ are both singular where the inside would resonate, so go round a real β.
        phases = beta * self.outline.radius
        is_risky = (np.abs(phases.imag) < 0.01) & (phases.real > 2) & (not inside)
        around = np.add.outer(beta[is_risky], _AROUND / self.outline.radius).ravel()
        single_kernel, double_kernel = _kernels(np.append(beta, around).tobytes(), self._distances)
        maps = []
        for orders, (held, single, double) in zip(wanted, self._layers(inverted), strict=True):
            shape = (-1, len(held), len(held))
            kept = np.searchsorted(held, orders)
            layers = [_times(single_kernel, single).reshape(shape), _times(double_kernel, double).reshape(shape)]
            layers[1] += np.eye(len(held)) * (0.5 if inside else -0.5)
            left, right = layers[::-1] if inverted else layers
            cut = np.linalg.solve(left, right[..., kept])[:, kept]
            cut[: len(beta)][is_risky] = cut[len(beta) :].reshape(-1, len(_AROUND), *cut.shape[1:]).mean(axis=1)
            maps.append((cut + cut.swapaxes(1, 2))[: len(beta)] / 2)  # the true map is symmetric
        return maps

    @cached_property
    def _distances(self) -> "_Distances":
        reach = 2.0 ** (math.ceil(2 * math.log2(2 * self.outline.radius)) / 2)  # rounded, so that sizes share kernels
        return _Distances(reach, self._fastest_wave)

    def _layers(self, across: bool) -> list[tuple[Array, Array, Array]]:
        """For each block: its harmonics, and S and K against each interpolating function; shape (distances, n²)."""
        highest, single, double = self._moments
        parts = []
        for block in self.blocks(highest):
            held = block.across if across else block.along
            entries = np.ix_(np.arange(len(single)), held + highest, held + highest)
            parts.append((held, single[entries].reshape(len(single), -1), double[entries].reshape(len(double), -1)))
        return parts

    @cached_property
    def _moments(self) -> tuple[int, Array, Array]:
        highest = math.ceil(_SPARE * self.harmonics)
        orders = np.arange(-highest, highest + 1)
        count = _TARGETS * max(highest, 16)
        s, shares = self._targets(count)
        steps, weights = graded_rule(_NEAREST, highest)
        targets = self.outline.trace(s)[0]
        sources, velocities = self.outline.trace(s[:, None] + steps)
        chords = sources - targets[:, None]
        towards = (-1j * velocities / chords).real  # n·(x′ - x) / r², with the source's speed
        harmonics = (fourier(orders, s[:, None] + steps) * weights[:, None]).reshape(-1, len(orders))
        spreading = self._distances.spreading(np.abs(chords))
        tests = fourier(orders, s).T * shares
        moments = []
        for densities in (harmonics, harmonics * towards.reshape(-1, 1)):
            by_target = (spreading @ densities).reshape(len(s), -1)
            moments.append((tests @ by_target).reshape(len(orders), -1, len(orders)).swapaxes(0, 1))
        return highest, *moments  # type: ignore[return-value]

    def _targets(self, count: int) -> tuple[Array, Array]:
        """The trapezoidal rule on as much of the outline as its symmetry leaves; good within a block."""
        copies = (1 + self.outline.is_mirrored) * (1 + self.outline.is_half_turned)
        s = (angles(count) + np.pi / count)[: count // copies]
        return s, np.full(len(s), 2 * np.pi / len(s))


class _Distances(NamedTuple):
    """Panels of Chebyshev nodes that are even in t = log r + κr/2."""

    reach: float
    wavenumber: float

    def _parameter(self, r: Array) -> Array:
        """In panels, from the reach inwards."""
        return (np.log(self.reach / r) + self.wavenumber * (self.reach - r) / 2) / _PANEL

    @property
    def panels(self) -> int:
        return math.ceil(self._parameter(np.array(1e-3 * _NEAREST * self.reach)))

    def nodes(self) -> Array:
        t = np.add.outer(np.arange(self.panels), (chebyshev.chebpts1(_TERMS) + 1) / 2).ravel()
        phase = self.wavenumber * self.reach / 2
        return 2 / self.wavenumber * special.wrightomega(np.log(phase) + phase - _PANEL * t).real

    def spreading(self, r: Array) -> sparse.csr_array:
        """For r of shape (targets, sources): the interpolation weights, from each source to its target's nodes."""
        t = np.clip(self._parameter(r), 0, self.panels * (1 - 1e-12))
        inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_TERMS), _TERMS - 1))
        weights = chebyshev.chebvander(2 * (t % 1).ravel() - 1, _TERMS - 1) @ inverse
        firsts = _TERMS * (t.astype(int) + self.panels * np.arange(len(r))[:, None])
        columns = np.add.outer(firsts.ravel(), np.arange(_TERMS)).ravel()
        shape = r.size, len(r) * self.panels * _TERMS
        return sparse.csr_array((weights.ravel(), columns, _TERMS * np.arange(r.size + 1)), shape=shape).T


@lru_cache(maxsize=32)
def _kernels(packed_beta: bytes, distances: _Distances) -> tuple[Array, Array]:
    """G and r dG/dr, for G = -(j/4) H₀(βr); shape (β, distances)."""
    beta = np.frombuffer(packed_beta, complex)
    r = distances.nodes()
    zeroth, first = np.moveaxis(hankel(beta, r, 1), (2, 1), (0, 1))
    return -0.25j * zeroth, 0.25j * np.outer(beta, r) * first


def _times(kernel: Array, moments: Array) -> Array:
    return kernel.real @ moments + 1j * (kernel.imag @ moments)


def _round_fluxes(phases: Array, highest: int, inside: bool) -> Array:
    """x Z′ₘ(x) / Zₘ(x), with Z = J inside and H outside; shape (phases, orders). Ratios cannot overflow."""
    ratios = np.empty((len(phases), highest + 1), complex)  # Zₘ₊₁ / Zₘ
    if inside:
        ratios[:, -1] = special.jve(highest + 1, phases) / special.jve(highest, phases)
        for order in range(highest, 0, -1):
            ratios[:, order - 1] = 1 / (2 * order / phases - ratios[:, order])
    else:
        ratios[:, 0] = special.hankel2e(1, phases) / special.hankel2e(0, phases)
        for order in range(1, highest + 1):
            ratios[:, order] = 2 * order / phases - 1 / ratios[:, order - 1]
    return np.arange(highest + 1) - phases[:, None] * ratios
