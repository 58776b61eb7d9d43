"""Dirichlet-to-Neumann maps: from a solution g of ∇²g + β²g = 0 on an outline to its flux ∂g/∂n |x′(s)|, for many β.

Both are Fourier series in s. A circle's map is a ratio of Bessel functions. Any other comes from Green's identity,
S flux = (K ± ½) g with + inside, where S and K are the single and double layer potentials, by Galerkin's method.

Every mode has its own β, and the fast ones decay within a thousandth of the outline. So the kernels are interpolated
in the distance r: the geometry is integrated once against each interpolating function, and a mode costs one product.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from propcache.api import cached_property
from scipy import sparse, special

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.outline import PillarOutline, angles
from metadesign.solvers.pillars.bessel import hankel

_SPARE = 1.4  # the maps are made with this many times the harmonics, and then cut, so that they are true projections
_TARGETS = 8  # for each harmonic; with 4, a jump in the curvature cost three times the error
_LEAST_HARMONICS = 16  # for which targets are laid, since the outline itself must be resolved
_TERMS = 10  # of the kernels' interpolant on each panel, which spans a factor of e^1.5 or three radians; errs by 1e-6
_PANEL = 1.5
_NEAREST = 1e-6  # in s: nearer than this, one short rule takes the logarithm
# Outside, S and K - ½ are both singular at a β where the inside would resonate, though the map is not. Such a β is
# real, and βR is at least the first zero of J₀, 2.4. There the map is the mean of its values on a small circle.
_LOWEST_RESONANCE = 2.0  # of βR
_NEARLY_REAL = 0.01  # of βR
_AROUND = 0.03 * np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))  # the mean over these steps of βR errs by 1e-7


class SymmetryBlock(NamedTuple):
    """Harmonics of s that the outline's symmetry couples with no others. A number below 0 stands for a sine."""

    along: Array  # those of E along z, and of the TM modes
    across: Array  # those of E round the wall, and of the TE modes
    orders: range  # the azimuthal orders of the waves that drive it
    parities: tuple[int, ...]  # theirs in a mirror in the x axis; 0 is even

    @property
    def symmetry(self) -> int:
        """Of one of a circle's blocks, as `IncidentBasis.symmetries`."""
        return self.parities[0] + 2 * (self.orders[0] % 2)


def fourier(orders: Array, s: Array) -> Array:
    """The orthonormal functions of s: cos ms for an order m ≥ 0, and sin |m|s below. A new last axis counts them."""
    powers = np.ones((*s.shape, np.abs(orders).max() + 1), complex)
    powers[..., 1:] = np.exp(1j * s)[..., None]
    parts = np.cumprod(powers, axis=-1).view(float)  # far quicker than a cosine for each
    return parts[..., 2 * np.abs(orders) + (orders < 0)] / np.sqrt(np.pi * (1 + (orders == 0)))


def derivative(rows: Array, columns: Array) -> Array:
    """The matrix of d/ds, from the harmonics `columns` to the harmonics `rows`."""
    return np.where(rows[:, None] == -columns, rows[:, None], 0.0)


def graded_rule(nearest: float, harmonics: int) -> tuple[Array, Array]:
    """Nodes and weights from -π to π, for harmonics times a kernel that changes on every scale from `nearest` about 0.

    Gauss's panels shrink fourfold at each step towards 0.
    """
    longest = min(8 / harmonics, 0.5)  # eight nodes integrate that phase to 1e-8
    steps = max(math.ceil(math.log(longest / nearest, 4)), 0)
    closing = longest / 4.0 ** np.arange(steps, 0, -1)
    edges = np.concatenate([[0], closing, np.linspace(longest, np.pi, math.ceil(np.pi / longest))])
    t, weights = legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + halves * (t + 1)).ravel()
    weights = (halves * weights).ravel()
    return np.concatenate([-nodes, nodes]), np.tile(weights, 2)


@lru_cache(maxsize=64)
def _blocks(highest: int, is_round: bool, is_half_turned: bool, is_mirrored: bool) -> list[SymmetryBlock]:
    """A circle keeps all orders apart, a half turn the even ones from the odd, and a mirror cosines from sines."""
    harmonics = np.arange(-highest, highest + 1)
    step = 2 if is_half_turned else 1
    if is_round:
        coupled_orders = [range(order, order + 1) for order in range(highest + 1)]
    else:
        coupled_orders = [range(first, highest + 1, step) for first in range(step)]
    blocks = []
    for orders in coupled_orders:
        held = harmonics[np.isin(np.abs(harmonics), orders)]
        cosines = held[held >= 0]
        sines = held[held < 0]
        if is_mirrored:
            blocks += [SymmetryBlock(cosines, sines, orders, (0,)), SymmetryBlock(sines, cosines, orders, (1,))]
        else:
            blocks.append(SymmetryBlock(held, held, orders, (0, 1)))
    return blocks


def round_harmonics(order: int) -> list[SymmetryBlock]:
    """A circle's even block of that order, and its odd one."""
    return _blocks(order, True, True, True)[-2:]


class WallMaps:
    """The Dirichlet-to-Neumann maps of one outline, on the `orders` of `fourier` up to `harmonics`."""

    def __init__(self, outline: PillarOutline, harmonics: int, largest_wavenumber: float) -> None:
        """No β has a larger real part than `largest_wavenumber`, unless it decays within its own wavelength."""
        self.outline = outline
        self.harmonics = harmonics
        self.orders = np.arange(-harmonics, harmonics + 1)
        self._largest_wavenumber = largest_wavenumber

    def blocks(self, harmonics: int | None = None) -> list[SymmetryBlock]:
        """The outline's symmetry blocks, of its own harmonics or up to another highest one."""
        outline = self.outline
        return _blocks(harmonics or self.harmonics, outline.is_round, outline.is_half_turned, outline.is_mirrored)

    def fluxes(self, beta: Array, inside: bool, inverted: bool) -> list[Array]:
        """For each block, the map on its harmonics along z; or its inverse, on those across. Shape (β, n, n)."""
        wanted = [block.across if inverted else block.along for block in self.blocks()]
        phases = beta * self.outline.radius
        if self.outline.is_round:
            ratios = round_fluxes(phases, self.harmonics, inside) ** (-1 if inverted else 1)
            return [ratios[:, np.abs(orders), None] * np.eye(len(orders)) for orders in wanted]

        is_risky = (np.abs(phases.imag) < _NEARLY_REAL) & (phases.real > _LOWEST_RESONANCE) & (not inside)
        around = np.add.outer(beta[is_risky], _AROUND / self.outline.radius).ravel()
        single_kernel, double_kernel = _kernels(np.append(beta, around).tobytes(), self._distances)
        maps = []
        for orders, (held, single_moments, double_moments) in zip(wanted, self._layers(inverted), strict=True):
            shape = (-1, len(held), len(held))
            single = _times(single_kernel, single_moments).reshape(shape)
            double = _times(double_kernel, double_moments).reshape(shape)
            double += np.eye(len(held)) * (0.5 if inside else -0.5)
            left = double if inverted else single
            right = single if inverted else double
            kept = np.searchsorted(held, orders)
            solved = np.linalg.solve(left, right[..., kept])[:, kept]
            own, on_circles = np.split(solved, [len(beta)])
            own[is_risky] = on_circles.reshape(-1, len(_AROUND), *own.shape[1:]).mean(axis=1)
            maps.append((own + own.swapaxes(1, 2)) / 2)  # the true map is symmetric
        return maps

    @cached_property
    def _distances(self) -> "_Distances":
        # The diameter is rounded up to a power of √2, so that like sizes share their kernels.
        reach = 2.0 ** (math.ceil(2 * math.log2(2 * self.outline.radius)) / 2)
        return _Distances(reach, self._largest_wavenumber)

    def _layers(self, across: bool) -> list[tuple[Array, Array, Array]]:
        """For each block: its n harmonics with the spare ones, and their `_moments`, of shape (distances, n²)."""
        highest, single, double = self._moments
        parts = []
        for block in self.blocks(highest):
            held = block.across if across else block.along
            entries = np.ix_(np.arange(len(single)), held + highest, held + highest)
            parts.append((held, single[entries].reshape(len(single), -1), double[entries].reshape(len(double), -1)))
        return parts

    @cached_property
    def _moments(self) -> tuple[int, Array, Array]:
        """The highest harmonic, and Galerkin's matrices of S and K with each interpolating function for a kernel.

        Both have shape (distances, harmonics, harmonics). Only their entries within a symmetry block are right.
        """
        highest = math.ceil(_SPARE * self.harmonics)
        orders = np.arange(-highest, highest + 1)
        s, shares = self._targets(_TARGETS * max(highest, _LEAST_HARMONICS))
        steps, weights = graded_rule(_NEAREST, highest)
        targets = self.outline.trace(s)[0]
        sources, velocities = self.outline.trace(s[:, None] + steps)  # (targets, sources about each)
        chords = sources - targets[:, None]
        towards = (-1j * velocities / chords).real  # n·(x′ - x) / r², with the source's speed
        harmonics = (fourier(orders, s[:, None] + steps) * weights[:, None]).reshape(-1, len(orders))
        spreading = self._distances.spreading(np.abs(chords))
        tests = fourier(orders, s).T * shares

        def tested(densities: Array) -> Array:
            by_target = (spreading @ densities).reshape(len(s), -1)
            return (tests @ by_target).reshape(len(orders), -1, len(orders)).swapaxes(0, 1)

        return highest, tested(harmonics), tested(harmonics * towards.reshape(-1, 1))

    def _targets(self, count: int) -> tuple[Array, Array]:
        """The trapezoidal rule with `count` nodes, on as much of the outline as its symmetry leaves."""
        copies = (1 + self.outline.is_mirrored) * (1 + self.outline.is_half_turned)
        s = (angles(count) + np.pi / count)[: count // copies]
        return s, np.full(len(s), 2 * np.pi / len(s))


class _Distances(NamedTuple):
    """The distances r at which kernels are sampled: panels of Chebyshev nodes that are even in t = log r + κr/2.

    The logarithm follows a kernel's singularity and its decay, and the second term its oscillation.
    """

    reach: float  # the largest r
    wavenumber: float  # κ

    def _parameter(self, r: Array) -> Array:
        """t, counted in panels from the reach inwards."""
        return (np.log(self.reach / r) + self.wavenumber * (self.reach - r) / 2) / _PANEL

    @property
    def panels(self) -> int:
        """Enough to reach the first node of the shortest rule, which lies well within `_NEAREST`."""
        return math.ceil(self._parameter(np.array(1e-3 * _NEAREST * self.reach)))

    def nodes(self) -> Array:
        """All r, panel by panel. Wright's ω is the inverse of x + log x."""
        t = np.add.outer(np.arange(self.panels), (chebyshev.chebpts1(_TERMS) + 1) / 2).ravel()
        phase = self.wavenumber * self.reach / 2
        return 2 / self.wavenumber * special.wrightomega(np.log(phase) + phase - _PANEL * t).real

    def spreading(self, r: Array) -> sparse.csr_array:
        """The interpolation weights for r of shape (targets, sources), as a matrix (targets × nodes, r.size)."""
        t = np.clip(self._parameter(r), 0, self.panels * (1 - 1e-12))
        inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_TERMS), _TERMS - 1))
        weights = chebyshev.chebvander(2 * (t % 1).ravel() - 1, _TERMS - 1) @ inverse
        firsts = _TERMS * (t.astype(int) + self.panels * np.arange(len(r))[:, None])
        columns = np.add.outer(firsts.ravel(), np.arange(_TERMS)).ravel()
        shape = r.size, len(r) * self.panels * _TERMS
        return sparse.csr_array((weights.ravel(), columns, _TERMS * np.arange(r.size + 1)), shape=shape).T


@lru_cache(maxsize=32)
def _kernels(packed_beta: bytes, distances: _Distances) -> tuple[Array, Array]:
    """G and r dG/dr, for G = -(j/4) H₀(βr); shape (β, distances). The β come as bytes, to key the cache."""
    beta = np.frombuffer(packed_beta, complex)
    r = distances.nodes()
    zeroth, first = np.moveaxis(hankel(beta, r, 1), (2, 1), (0, 1))
    return -0.25j * zeroth, 0.25j * np.outer(beta, r) * first


def _times(kernel: Array, moments: Array) -> Array:
    """A complex matrix times a real one, at half the cost of a complex product."""
    return kernel.real @ moments + 1j * (kernel.imag @ moments)


def round_fluxes(phases: Array, highest: int, inside: bool) -> Array:
    """x Z′ₘ(x) / Zₘ(x) at x = βR, with Z = J inside and H outside; shape (phases, orders).

    The recurrence runs on ratios, which cannot overflow, and the way in which it is stable: down for J, and up for H.
    """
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
