"""A pillar's port: a few fields that span all that can arrive in its enclosing cylinder.

Two kinds of wave arrive: the bare stack's modes, from other pillars, and its plane waves, from afar. Within the
cylinder they are far from independent, so for each harmonic a pivoted Cholesky factorisation of their Gram matrix,
weighted by how much each matters, picks a *skeleton*. The port's functions B are its orthonormal combinations.

An arriving field is Σ x B. A pillar answers with the moments y = ∫ Δε E·B dV, which by reciprocity are all that the
rest of the scene sees of it. The functions have cos mφ and sin mφ for their harmonics, so y = T x with T symmetric.
Those that are *even* in a mirror in the x axis have a cosine for TM and a sine for TE; the *odd* ones are these
turned by a quarter of a cycle.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.solid import BUFFER
from metadesign.physics.stack import DOWN, UP, decay_rates
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.bessel import bessel
from metadesign.solvers.pillars.modes import Modes
from metadesign.solvers.pillars.waves import Waves, leaving

_HIGHEST_ORDER = 60
_STEEPEST = 300.0  # e-folds over the radius; their squares must not overflow
_EVANESCENT = 0.1  # the weight of a plane wave that fades: near fields may err by ten tolerances
_GRAM_ROUNDING = 3e-7  # a Gram matrix tells nothing of a part much smaller than this
_OFF_AXIS = 1 + 0.04j  # plane waves are sampled here, clear of the pillar's own guided modes


@dataclass(frozen=True)
class Berth:
    """The room that a port is made for."""

    radius: float  # of the enclosing cylinder
    gap: float  # to the nearest other cylinder
    falloff: float  # the factor by which the neighbours' fields weaken, from one harmonic to the next
    is_round: bool  # whether its pillars are
    contrast: complex  # their permittivity less the host's


class Slot(NamedTuple):
    """The port's functions of one harmonic and parity."""

    order: int
    parity: int
    rows: slice  # among all the port's functions
    skeleton: Array  # of its waves
    factor: Array  # upper triangular: the skeleton's waves are the functions times this
    strengths: Array  # how much each function matters


class Port:
    def __init__(self, modes: Modes, berth: Berth) -> None:
        self.column = modes.column
        self.berth = berth
        self._threshold = modes.column.accuracy.port
        # Its modes are those that cross the gap, the farthest first.
        decays = np.maximum(-modes.waves.kappa.imag, 0)
        weights = self._mode_weights(modes.waves)
        reaches = np.log(weights / self._threshold + 1e-300) / (decays + 1e-12)
        kept = np.flatnonzero((reaches > berth.gap) & (decays * berth.radius < _STEEPEST))
        self.mode_numbers = kept = kept[np.argsort(-reaches[kept], kind="stable")]
        self.modes = modes.waves[kept]
        self.reaches = reaches[kept]

        plane_waves, plane_weights = self._plane_waves()
        self.waves = self.modes + plane_waves
        weights = np.append((weights * np.exp(-decays * berth.gap))[kept], plane_weights)
        importance, from_afar = (weights[:, None] * self._harmonic_weights(falloff) for falloff in (berth.falloff, 0))
        self.highest, self.highest_from_afar = self._last_order(importance), self._last_order(from_afar)

        # Gauss's rule over the disc must resolve the layer at the rim in which the fastest mode lies.
        rim_layers = np.abs(self.waves.kappa).max() * berth.radius
        phase = self._slowest * berth.radius
        t, shares = legendre.leggauss(8 + math.ceil(math.sqrt(rim_layers) + phase / 2))
        self._radii = berth.radius * (t + 1) / 2
        self._rings = np.sqrt(shares * (t + 1) / 2)
        self._radials = self._radial(self.waves)
        self.slots = self._choose(importance)
        self.size = self.slots[-1].rows.stop

    @property
    def _slowest(self) -> float:
        return self.column.slowest

    def _last_order(self, importance: Array) -> int:
        return int(np.flatnonzero(importance.max(axis=0) > self._threshold).max(initial=1))

    def _mode_weights(self, modes: Waves) -> Array:
        """How much each would matter with no gap."""
        decays = np.maximum(-modes.kappa.imag, 0)
        height = self.column.slab.path_height
        weights = self._depths(modes, modes).sum(axis=0).diagonal().real  # its share within the pillar's height
        # A pillar's polarisation is smooth but for its ends, so it sends and reads little of a fast mode. Of the
        # powers 2, 3 and 4, this one gave the smallest ports for the same error.
        weights = weights / (1 + decays) ** 3
        # A mode that hardly fades gathers the light of many pillars.
        weights /= np.clip(4 * decays, height, 1)
        # Near a Wood anomaly the lattice sums grow as 1 / √height, and magnify what the port leaves out.
        magnified = np.clip(1e-2 / math.sqrt(height), 1, max(self._threshold / _GRAM_ROUNDING, 1))
        return np.minimum(math.sqrt(magnified) * weights, magnified) * max(1, abs(self.berth.contrast) / 4)

    def _plane_waves(self) -> tuple[Waves, Array]:
        """Samples of those that can cross the buffer, both ways through the pillars' layer, and their weights."""
        column = self.column
        slab = self.column.slab
        steepest = math.log(_EVANESCENT / self._threshold + 1) / BUFFER
        span = slab.top - slab.base + self.berth.radius
        count = 6 + math.ceil(0.5 * self._slowest * span)
        travelling = self._slowest * np.sin(np.pi / 2 * (np.arange(count) + 0.3) / count)
        fading = np.hypot(self._slowest, steepest * np.linspace(0.05, 1, 6 + math.ceil(0.15 * steepest * span)))
        kappa = np.append(travelling, fading) * _OFF_AXIS
        z = column.pillar_rule[0]
        rising = leaving(kappa, column.host, UP, z - slab.base)
        falling = leaving(kappa, column.host, DOWN, slab.top - z)
        waves = rising.waves() + falling.waves()
        fades = np.exp(-BUFFER * decay_rates(waves.kappa / _OFF_AXIS, self._slowest**2).real)
        return waves.mapped(*column.projectors), np.where(fades < 1, _EVANESCENT * fades, 1.0)

    def _harmonic_weights(self, falloff: float) -> Array:
        """The share of each wave that a harmonic holds, times what a pillar makes of it; shape (waves, orders)."""
        berth = self.berth
        orders = np.arange(_HIGHEST_ORDER + 1)
        is_mode = np.arange(len(self.waves)) < len(self.modes)
        phases = np.where(is_mode, np.minimum(np.abs(self.waves.kappa.real), self._slowest), self.waves.kappa.real)
        # E holds the harmonics m ± 1 of g, and a plane wave's are below (x/2)ᵐ/m!.
        steps = np.minimum(np.outer(phases * berth.radius, 0.5 / np.maximum(orders - 1, 1e-9)), 1)
        steps[is_mode] = np.maximum(steps[is_mode], falloff)
        sizes = np.cumprod(steps, axis=1)
        # A round pillar answers a harmonic only as strongly as it is driven in it, unless it resonates there.
        may_resonate = orders <= 1 + berth.radius * np.sqrt(self.column.host + berth.contrast).real
        least = np.where(may_resonate | (not berth.is_round), 1.0, 0.01)
        return sizes * np.maximum(sizes, least)

    def _radial(self, waves: Waves) -> Array:
        """J at the radii, weighted for a mean over the disc; shape (radii, waves, orders up to highest + 1)."""
        return bessel(np.outer(self._radii, waves.kappa), self.highest + 1) * self._rings[:, None, None]

    def _depths(self, first: Waves, second: Waves) -> Array:
        """The products ∫ conj(first) second dz over the pillar, across and along; shape (2, first, second)."""
        column = self.column
        across = first.across.conj().T @ (column.pillar_mass @ second.across)
        return np.array([across, (first.along.conj().T * column.pillar_lengths) @ second.along])

    def _gram(self, order: int, depths: Array, radials: tuple[Array, Array], are_te: tuple[Array, Array]) -> Array:
        """Of two sets of waves in one harmonic. Eρ ± Eφ hold Jₘ±₁, and the second changes sign from TE to TM."""
        above, below, level = (
            radials[0][..., n].conj().T @ radials[1][..., n] for n in (order + 1, abs(order - 1), order)
        )
        return depths[0] * (above + np.where(are_te[0][:, None] == are_te[1], below, -below)) / 2 + depths[1] * level

    def _choose(self, importance: Array) -> list[Slot]:
        depths = self._depths(self.waves, self.waves)
        is_te = self.waves.is_te
        slots: list[Slot] = []
        # The even harmonics come first, so that each of a symmetric pillar's blocks lies in one piece.
        for order in sorted(range(self.highest + 1), key=lambda order: order % 2):
            gram = self._gram(order, depths, (self._radials, self._radials), (is_te, is_te))
            for parity in (0, 1):
                if order == 0 or parity == 0:  # without a harmonic, TM is even and TE is odd
                    skeleton = _skeleton(gram, importance[:, order] * (order > 0 or is_te == parity), self._threshold)
                start = slots[-1].rows.stop if slots else 0
                slots.append(Slot(order, parity, slice(start, start + len(skeleton[0])), *skeleton))
        return slots

    def incoming(self, waves: Waves) -> Array:
        """x for each of the waves with g = Jₘ exp(jmφ); shape (functions, m from -highest to highest, waves)."""
        depths = self._depths(self.waves, waves)
        radials = self._radial(waves)
        matrix = np.zeros((self.size, 2 * self.highest + 1, len(waves)), complex)
        for slot in (slot for slot in self.slots if len(slot.skeleton)):
            chosen = slot.skeleton
            gram = self._gram(
                slot.order,
                depths[:, chosen],
                (self._radials[:, chosen], radials),
                (self.waves.is_te[chosen], waves.is_te),
            )
            shares = linalg.solve_triangular(slot.factor, gram, trans="C", check_finite=False)
            for sign in (1, -1)[: 1 + bool(slot.order)]:
                # TM: exp(±jmφ) = even ± j odd. TE: ±j times that. And J₋ₘ = (-1)ᵐ Jₘ.
                factors = sign**slot.order * (sign * 1j) ** (slot.parity + waves.is_te)
                is_held = slot.order > 0 or waves.is_te == slot.parity
                matrix[slot.rows, self.highest + sign * slot.order] = shares * factors * is_held
        return matrix

    @cached_property
    def from_modes(self) -> Array:
        """`incoming` for its own modes."""
        return self.incoming(self.modes)

    @cached_property
    def orders(self) -> Array:
        """The harmonic of each function."""
        return np.concatenate([np.full(len(slot.skeleton), slot.order) for slot in self.slots])

    @cached_property
    def parities(self) -> Array:
        return np.concatenate([np.full(len(slot.skeleton), slot.parity) for slot in self.slots])

    @cached_property
    def strengths(self) -> Array:
        return np.concatenate([slot.strengths for slot in self.slots])

    @cached_property
    def _partners(self) -> Array:
        """For each function, its twin of the other parity; without a harmonic, itself."""
        counts = np.concatenate([np.full(len(slot.skeleton), len(slot.skeleton)) for slot in self.slots])
        return np.arange(self.size) + counts * (1 - 2 * self.parities) * (self.orders > 0)

    def turned(self, vectors: Array, angles: Array) -> Array:
        """Rows of x or y, for their fields turned counter-clockwise by the angles."""
        if not np.any(angles):
            return vectors
        phases = np.multiply.outer(angles, self.orders).astype(vectors.real.dtype)
        return (
            np.cos(phases) * vectors
            + np.sin(phases) * (2 * self.parities - 1).astype(phases.dtype) * vectors[..., self._partners]
        )


def reading(incoming: Array) -> Array:
    """From `Port.incoming`, the rows that turn y into ∫ Δε E·wave dV for g = Jₘ exp(-jmφ)."""
    signs = (-1) ** np.arange(-(incoming.shape[1] // 2), incoming.shape[1] // 2 + 1, dtype=float)
    return incoming[:, ::-1] * signs[:, None]


def _skeleton(gram: Array, weights: Array, threshold: float) -> tuple[Array, Array, Array]:
    """The waves that span the others to within threshold / weight, their Cholesky factor, and the pivots."""
    norms = np.sqrt(gram.diagonal().real)
    scales = np.where(weights > threshold, weights / (norms + 1e-300), 0)
    if not scales.any():
        return np.zeros(0, int), np.zeros((0, 0), complex), np.zeros(0)
    factor, pivots, rank, _ = linalg.lapack.zpstrf(scales[:, None] * gram * scales, tol=threshold**2)
    chosen = pivots[:rank] - 1
    return chosen, np.triu(factor[:rank, :rank]) / scales[chosen], factor.diagonal()[:rank].real
