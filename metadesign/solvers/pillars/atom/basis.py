"""The basis of the fields that arrive at a pillar: a few functions B that span all that can enter its cylinder.

Two kinds of wave arrive: the bare stack's modes, from other pillars, and its plane waves, from afar. Each is a profile
in z times Jₘ(κρ) with cos mφ or sin mφ. Within the cylinder they are far from independent. So for each harmonic m, a
pivoted Cholesky factorisation of their Gram matrix, weighted by how much each wave matters, picks a few of them: the
*skeleton*. The functions B are the skeleton's orthonormal combinations.

An arriving field is Σ x B. A pillar answers with the moments y = ∫ Δε E·B dV, which by reciprocity are all that the
rest of the scene sees of it. The harmonics are real, so y = T x with a symmetric T. Functions that are *even* in a
mirror in the x axis have a cosine for TM and a sine for TE. The *odd* ones are these, turned by a quarter of a cycle.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from propcache.api import cached_property
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.solid import BUFFER
from metadesign.physics.stack import DOWN, UP, decay_rates, travels, wavenumber
from metadesign.solvers.pillars.atom.port import PortBasis
from metadesign.solvers.pillars.bessel import bessel
from metadesign.solvers.pillars.cylinders import EnclosingCylinder
from metadesign.solvers.pillars.modes import ColumnModes
from metadesign.solvers.pillars.waves import LEAST_KAPPA, WaveProfiles, arriving, passing

_STEEPEST = 300.0  # e-folds of a mode over the radius; their squares must not overflow
_EVANESCENT = 0.1  # the weight of a plane wave that fades: near fields may err by ten tolerances
_OFF_AXIS = 1 + 0.04j  # plane waves are sampled on this ray of κ, clear of the pillar's own guided modes
_PLAIN_CONTRAST = 4.0  # a pillar with a higher Δε scatters more of each mode, in proportion; chosen by trial
# A mode that fades at the rate γ brings the light of all pillars within 1/γ, so it counts 1 / (this × γ) times if that
# is more than once. The factor was chosen by trial.
_GATHERING = 4.0
# A good conductor scatters no more than a perfect one, however large its Δε. So no weight passes that of gold in the
# near infrared.
_HEAVIEST = 30.0
_GRAM_ROUNDING = 1e-7  # a Gram matrix holds squares, so it tells nothing of a part of a wave much smaller than this


def steepest_held_rate(threshold: float) -> float:
    """The fastest decay along z of a plane wave that a basis holds. Any steeper one dies within the buffer."""
    return math.log(_EVANESCENT / threshold + 1) / BUFFER


class HarmonicSubspace(NamedTuple):
    """The basis functions that have one azimuthal order and one parity."""

    order: int  # m
    parity: int  # 0 if they are even in the mirror in the x axis, and 1 if they are odd
    rows: slice  # their places in the basis
    skeleton: Array  # the numbers of the waves that span them
    factor: Array  # upper triangular: the skeleton's waves are the functions times this
    strengths: Array  # how much each function matters: its pivot in the factorisation


class IncidentBasis:
    """The basis for one enclosing cylinder. It has `size` functions, with azimuthal orders up to `highest`.

    `waves` holds all candidates: first the `modes` that reach it, and then samples of the plane waves. The functions of
    a `port` come after the `cylindrical` ones. No cylindrical wave holds any of them, and they turn with their body.
    """

    def __init__(self, modes: ColumnModes, cylinder: EnclosingCylinder, port: PortBasis | None = None) -> None:
        """`modes` are those of the bare stack."""
        self.column = modes.column
        self.span = modes.column.span(cylinder.low, cylinder.high)
        self.port = port
        self._port_classes = port.classes if port else []
        self.cylinder = cylinder
        self._threshold = modes.column.accuracy.basis_threshold / cylinder.refinement

        # A mode's reach is the gap across which it falls to the threshold. Those that reach farthest come first.
        decays = np.maximum(-modes.waves.kappa.imag, 0)
        weights = self._mode_weights(modes.waves)
        across_gap = weights * np.exp(-decays * cylinder.gap)
        reaches = np.log(weights / self._threshold + 1e-300) / (decays + 1e-12)
        strongest = np.argmax(across_gap)  # is always kept, so that even the faintest pillars have a coupling
        reaches[strongest] = max(reaches[strongest], 2 * cylinder.gap)
        kept = np.flatnonzero((reaches > cylinder.gap) & (decays * cylinder.radius < _STEEPEST))
        kept = kept[np.argsort(-reaches[kept], kind="stable")]
        self.mode_numbers = kept
        self.modes = modes.waves[kept]
        self.reaches = reaches[kept]

        plane_waves, plane_weights = self._plane_waves()
        self.waves = self.modes + plane_waves
        weights = np.append(across_gap[kept], plane_weights)
        importance = weights[:, None] * self._harmonic_weights(cylinder.falloff)
        self.highest = self._last_order(importance)
        # Distant pillars send no more harmonics than a plane wave has.
        self.highest_from_afar = self._last_order(weights[:, None] * self._harmonic_weights(0))

        # Gauss's rule along the radius must resolve the layer at the rim in which the fastest mode lies.
        rim_layers = np.abs(self.waves.kappa).max() * cylinder.radius
        phase = self.column.slowest * cylinder.radius
        t, shares = legendre.leggauss(8 + math.ceil(math.sqrt(rim_layers) + phase / 2))
        self._radii = cylinder.radius * (t + 1) / 2
        self._root_areas = np.sqrt(shares * (t + 1) / 2)
        self._radials = self._radial(self.waves)
        self.subspaces = self._choose(importance)
        self.cylindrical = self.subspaces[-1].rows.stop
        self.size = self.cylindrical + sum(len(each.strengths) for each in self._port_classes)

    def _last_order(self, importance: Array) -> int:
        """The highest order at which any wave still matters; `importance` has shape (waves, orders)."""
        return int(np.flatnonzero(importance.max(axis=0) > self._threshold).max(initial=1))

    def _mode_weights(self, modes: WaveProfiles) -> Array:
        """How much each mode would matter if there were no gap between the pillars. At 1 it matters in full."""
        decays = np.maximum(-modes.kappa.imag, 0)
        within_pillar = self._depth_products(modes, modes).sum(axis=0).diagonal().real
        # A pillar's polarisation is smooth but for its ends, so it sends and reads little of a fast mode. Of the
        # powers 2, 3 and 4, this one gave the smallest bases for the same error.
        weights = within_pillar / self._shielding() / (1 + decays) ** 3
        weights /= np.clip(_GATHERING * decays, self.column.slab.path_height, 1)
        weights = np.minimum(weights, 1) * max(1, abs(self.cylinder.contrast) / _PLAIN_CONTRAST)
        return np.minimum(weights, min(_HEAVIEST, self._threshold / _GRAM_ROUNDING))

    def _shielding(self) -> float:
        """The mean intensity that a unit plane wave has in a metal round the pillars; 1 if the host is no metal.

        Every mode is that much weaker in the metal, but a hole lets it in at its full strength.
        """
        column = self.column
        stack = column.slab.stack
        heights, shares = self.span.rule
        if travels(wavenumber(column.slab.host_at(heights))).any():
            return 1.0
        along_axis = np.array([LEAST_KAPPA], complex)
        ways = [way for way in (DOWN, UP) if stack.transparent(-way)]
        fields = [arriving(stack, along_axis, way, 0.0, heights).values[0, :, 0] for way in ways]
        return min(max(np.average(np.abs(field) ** 2, weights=shares) for field in fields) + 1e-300, 1.0)

    def _plane_waves(self) -> tuple[WaveProfiles, Array]:
        """Samples of the plane waves that cross the buffer, both ways through the pillars' layer; and their weights.

        The counts grow with the phase and with the decay over the pillar. Their factors were chosen by trial.
        """
        column = self.column
        span = self.span
        size = span.high - span.low + self.cylinder.radius
        count = 6 + math.ceil(0.5 * column.slowest * size)
        travelling = column.slowest * np.sin(np.pi / 2 * (np.arange(count) + 0.3) / count)
        spacer = self.cylinder.spacer
        steepest = max(steepest_held_rate(self._threshold), column.accuracy.steepest_across(spacer))
        rates = steepest * np.linspace(0.05, 1, 6 + math.ceil(0.15 * steepest * size))
        kappa = np.append(travelling, np.hypot(column.slowest, rates)) * _OFF_AXIS

        layers = column.slab.stack.between(*column.slab.layers(span.low, span.high))
        rising = passing(layers, kappa, UP, span.low, span.rule[0])
        falling = passing(layers, kappa, DOWN, span.high, span.rule[0])
        waves = rising.waves() + falling.waves()
        rates = decay_rates(waves.kappa / _OFF_AXIS, column.slowest**2).real
        from_stacked = np.exp(-spacer * np.maximum(rates, 1e-9)) / (1 + rates)  # a body sends little of a steep wave
        weights = np.where(rates > 0, np.maximum(_EVANESCENT * np.exp(-BUFFER * rates), from_stacked), 1.0)
        return waves.mapped(*span.projectors), weights

    def _harmonic_weights(self, falloff: float) -> Array:
        """`EnclosingCylinder.harmonic_weights` of all waves, where the modes come from neighbours with that falloff."""
        is_mode = np.arange(len(self.waves)) < len(self.modes)
        real_parts = self.waves.kappa.real
        wavenumbers = np.where(is_mode, np.minimum(np.abs(real_parts), self.column.slowest), real_parts)
        return self.cylinder.harmonic_weights(wavenumbers, falloff * is_mode, self.column.host)

    def _radial(self, waves: WaveProfiles) -> Array:
        """Jₘ(κρ) at the radii, weighted for a mean over the disc; shape (radii, waves, orders up to highest + 1)."""
        return bessel(np.outer(self._radii, waves.kappa), self.highest + 1) * self._root_areas[:, None, None]

    def _depth_products(self, first: WaveProfiles, second: WaveProfiles) -> Array:
        """∫ conj(first) second dz over the pillar, of the profiles across and along; shape (2, first, second)."""
        return self.span.products(first.across, first.along, second.across, second.along)

    def _gram(self, order: int, depths: Array, radials: tuple[Array, Array], are_te: tuple[Array, Array]) -> Array:
        """∫ conj(E)·E′ over the cylinder, between two sets of waves in one harmonic; shape (first, second).

        The arguments hold the sets' `_depth_products`, `_radial` and `is_te`. Ez goes as Jₘ, and Eρ ± jEφ as Jₘ±₁, of
        which the second changes sign from TE to TM.
        """
        first, second = radials
        above, below, level = (first[..., n].conj().T @ second[..., n] for n in (order + 1, abs(order - 1), order))
        are_alike = are_te[0][:, None] == are_te[1]
        return depths[0] * (above + np.where(are_alike, below, -below)) / 2 + depths[1] * level

    def _choose(self, importance: Array) -> list[HarmonicSubspace]:
        """The skeleton of each order and parity. `importance` has shape (waves, orders)."""
        depths = self._depth_products(self.waves, self.waves)
        is_te = self.waves.is_te
        subspaces: list[HarmonicSubspace] = []
        start = 0
        # The even orders come first, so that each of a symmetric pillar's blocks lies in one piece.
        for order in sorted(range(self.highest + 1), key=lambda order: order % 2):
            gram = self._gram(order, depths, (self._radials, self._radials), (is_te, is_te))
            weights = importance[:, order]
            if order == 0:  # here the TM waves are even and the TE waves are odd
                skeletons = [_skeleton(gram, weights * (is_te == parity), self._threshold) for parity in (0, 1)]
            else:
                skeletons = [_skeleton(gram, weights, self._threshold)] * 2
            for parity, (chosen, factor, strengths) in enumerate(skeletons):
                rows = slice(start, start + len(chosen))
                subspaces.append(HarmonicSubspace(order, parity, rows, chosen, factor, strengths))
                start = rows.stop
        return subspaces

    def incoming(self, waves: WaveProfiles) -> Array:
        """The x of each wave with g = Jₘ exp(jmφ); shape (functions, m from -highest to highest, waves)."""
        depths = self._depth_products(self.waves, waves)
        radials = self._radial(waves)
        matrix = np.zeros((self.size, 2 * self.highest + 1, len(waves)), complex)
        for order, parity, rows, chosen, factor, _ in self.subspaces:
            if not len(chosen):
                continue
            are_te = self.waves.is_te[chosen], waves.is_te
            gram = self._gram(order, depths[:, chosen], (self._radials[:, chosen], radials), are_te)
            shares = linalg.solve_triangular(factor, gram, trans="C", check_finite=False)
            is_held = order > 0 or waves.is_te == parity
            for sign in (1, -1) if order else (1,):
                # For TM, exp(±jmφ) = even ± j odd. For TE it is ±j times that. And J₋ₘ = (-1)ᵐ Jₘ.
                factors = sign**order * (sign * 1j) ** (parity + waves.is_te)
                matrix[rows, self.highest + sign * order] = shares * factors * is_held
        return matrix

    @cached_property
    def from_modes(self) -> Array:
        """`incoming` of its own modes."""
        return self.incoming(self.modes)

    @cached_property
    def orders(self) -> Array:
        """The azimuthal order m of each cylindrical function."""
        return np.concatenate([np.full(len(each.skeleton), each.order) for each in self.subspaces])

    @cached_property
    def parities(self) -> Array:
        """For each of those, 0 if it is even in the mirror in the x axis, and 1 if it is odd."""
        return np.concatenate([np.full(len(each.skeleton), each.parity) for each in self.subspaces])

    @cached_property
    def strengths(self) -> Array:
        """How much each function matters."""
        of_port = [each.strengths for each in self._port_classes]
        return np.concatenate([each.strengths for each in self.subspaces] + of_port)

    @cached_property
    def symmetries(self) -> Array:
        """For each function, its parity, plus 2 if it changes its sign in a half turn."""
        of_port = (np.full(len(each.strengths), each.symmetry) for each in self._port_classes)
        return np.concatenate([self.parities + 2 * (self.orders % 2), *of_port])

    @cached_property
    def _partners(self) -> Array:
        """For each function, the number of its twin of the other parity. One of order 0 is its own partner."""
        counts = np.concatenate([np.full(len(each.skeleton), len(each.skeleton)) for each in self.subspaces])
        return np.arange(self.cylindrical) + counts * (1 - 2 * self.parities) * (self.orders > 0)

    def turned(self, vectors: Array, angles: Array) -> Array:
        """The x or y of fields that are turned counter-clockwise by the angles. The last axis counts the functions."""
        if not np.any(angles):
            return vectors
        phases = np.multiply.outer(angles, self.orders).astype(vectors.real.dtype)
        signs = (2 * self.parities - 1).astype(phases.dtype)
        turned = (
            np.cos(phases) * vectors[..., : self.cylindrical] + np.sin(phases) * signs * vectors[..., self._partners]
        )
        return np.concatenate([turned, vectors[..., self.cylindrical :]], axis=-1) if self.port else turned


def reading(incoming: Array) -> Array:
    """From `IncidentBasis.incoming`, the factors that turn y into ∫ Δε E·wave dV for g = Jₘ exp(-jmφ)."""
    highest = incoming.shape[1] // 2
    signs = (-1) ** np.arange(-highest, highest + 1, dtype=float)
    return incoming[:, ::-1] * signs[:, None]


def _skeleton(gram: Array, weights: Array, threshold: float) -> tuple[Array, Array, Array]:
    """The waves that span each other wave to within threshold / its weight; their Cholesky factor; and the pivots."""
    norms = np.sqrt(gram.diagonal().real)
    scales = np.where(weights > threshold, weights / (norms + 1e-300), 0)
    if not scales.any():
        return np.zeros(0, int), np.zeros((0, 0), complex), np.zeros(0)
    factor, pivots, rank, _ = linalg.lapack.zpstrf(scales[:, None] * gram * scales, tol=threshold**2)
    chosen = pivots[:rank] - 1
    return chosen, np.triu(factor[:rank, :rank]) / scales[chosen], factor.diagonal()[:rank].real
