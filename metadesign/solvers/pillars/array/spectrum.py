"""The plane waves that leave a finite array: their power, and its far field. Lengths are in 1/k.

A wave that leaves with κ and the azimuth α has the amplitude

    A(α) = ∫ Δε E·W[exp(jκ k̂·(ρ - c))] dV = Σₗ jˡ exp(jlα) Oₗ,

where W is the reverse wave of `Crossing`, c is the array's middle, and Oₗ are the overlaps of `read_moments`. It
carries flux × |A|² d²κ / 4π². A source of finite power adds the amplitude that it sends through the bare stack.
"""

import math
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.outflow import SolidPattern
from metadesign.physics.stack import DOWN, UP, Stack
from metadesign.physics.traced import Traced
from metadesign.solvers.pillars.fields.beams import IncidentBeam
from metadesign.solvers.pillars.fields.crossing import Crossing
from metadesign.solvers.pillars.fields.dipoles import IncidentDipole
from metadesign.solvers.pillars.fields.expansions import orders_within, reversed_orders
from metadesign.solvers.pillars.fields.paths import ModePole, poles_of, real_path
from metadesign.solvers.pillars.fields.state import SolvedPillars, of_moments
from metadesign.solvers.pillars.fields.transfer import excite_pillars, read_moments
from metadesign.solvers.pillars.waves import Scalars, WaveProfiles

# A pattern's steps in a right angle. The least draws a smooth picture, and the most keeps one pattern within 8 MB.
_POLAR_STEPS = (90, 500)
_AZIMUTH_STEPS = (30, 500)
_STEPS_PER_RADIAN = 1.5  # of the phase κ × radius; the power's finest fringe then has three samples


@dataclass(frozen=True, eq=False)
class ArraySpectrum:
    """That of the scattered field; or, with the `source` that lit the array, that of all light."""

    solved: SolvedPillars
    source: IncidentBeam | IncidentDipole | None = None

    @cached_property
    def _center(self) -> complex:
        centers = self.solved.ensemble.centers
        if len(centers):
            return complex(centers.mean())
        return self.source.place if self.source else 0j

    @cached_property
    def _radius(self) -> float:
        """Of the circle about the middle that holds the atoms and the source's centre."""
        ensemble = self.solved.ensemble
        to_source = abs(self.source.place - self._center) if self.source else 0.0
        return float((np.abs(ensemble.centers - self._center) + ensemble.radii).max(initial=to_source))

    @property
    def across(self) -> float:
        """The longest distance in the wafer between two places that send light."""
        to_source = abs(self.source.place - self._center) + self.source.half_width if self.source else 0.0
        return 2 * max(self._radius, to_source)

    @property
    def _along(self) -> float:
        """The most by which the source's path along z, beyond the column, may differ from another's."""
        column = self.solved.column
        return 2 * max(column.low - self.source.origin, self.source.origin - column.high, 0.0) if self.source else 0.0

    def path(self, side: int, steepest: float) -> tuple[Crossing, Array]:
        """The waves up to that κ that leave on that side, and their weights in the integral over κ."""
        column = self.solved.column
        kappa, weights = real_path(column, (0.0, steepest), self.across, self._along, -side)
        return Crossing(column, kappa, side), np.tile(weights, 2)

    def carried(self, side: int, height: float, steepest: float) -> Traced:
        """The power through that plane, in nm², of the waves up to that κ."""
        crossing, weights = self.path(side, steepest)
        sent = self.source.sent(crossing, self._directions(crossing.kappa)) if self.source else None
        return self.summed(crossing.reverse_waves(), weights * crossing.flux(height), sent)

    def trapped(self) -> Traced:
        """The power in the modes that a real path steps over.

        With ∫ p u² dz = 1, each carries a quarter of its squared overlaps.
        """
        column = self.solved.column
        poles = [pole for pole in poles_of(column.slab.stack, self.across) if pole.window]
        if not poles:
            return Traced(0.0)
        modes = _modes_at(column.slab.stack, poles, column.pillars.rule[0]).mapped(*column.pillars.projectors)
        sent = None
        if isinstance(self.source, IncidentDipole):  # light from afar reaches no such mode by itself
            at_dipole = _modes_at(column.slab.stack, poles, np.array([self.source.origin]))
            sent = self.source.amplitudes(at_dipole, self._directions(modes.kappa))
        return self.summed(modes, np.array([pole.held / 4 for pole in poles]), sent)

    def _directions(self, kappa: Array) -> Array:
        """Equal steps round the axis that resolve the amplitudes of those waves."""
        count = 2 * self._highest(kappa) + 1
        return np.exp(2j * np.pi * np.arange(count) / count)

    def _highest(self, kappa: Array) -> int:
        return max(orders_within(np.abs(kappa).max() * self._radius), 1) + (self.source.highest if self.source else 0)

    def summed(self, waves: WaveProfiles, weights: Array, sent: Array | None = None) -> Traced:
        """Σ over the waves of weight × the mean of |A|² round the axis, in nm².

        `sent` holds the source's own amplitudes in the `_directions`, about its own centre.
        """
        solved = self.solved
        center = self._center
        highest = self._highest(waves.kappa)
        weights = weights / solved.wave.k**2
        of_source: Array | float = 0.0
        if sent is not None:
            shifted = self._about_middle(sent, waves.kappa, self._directions(waves.kappa))
            series = np.fft.fftshift(np.fft.fft(shifted, norm="forward"), axes=-1)
            of_source = series * (-1j) ** np.arange(-highest, highest + 1)

        def overlaps() -> Array:  # they are large, so the gradient finds them again
            return read_moments(solved.ensemble, waves, center, highest, solved.moments) + of_source

        def pullback(weight: Array) -> Array:
            on_overlaps = 2 * weight.real * weights[:, None] * overlaps().conj()
            return excite_pillars(solved.ensemble, waves, center, reversed_orders(on_overlaps))

        return of_moments(weights @ np.sum(np.abs(overlaps()) ** 2, axis=1), pullback)

    def _about_middle(self, sent: Array, kappa: Array, directions: Array) -> Array:
        assert self.source is not None
        ahead = (directions.conj() * (self.source.place - self._center)).real
        return sent * np.exp(1j * np.outer(kappa, ahead))

    def patterns(self) -> dict[str, SolidPattern]:
        """The far field of the `scattered` light; and with a source, that of the `total` too."""
        wave = self.solved.wave
        sides = [side for side in (UP, DOWN) if wave.stack.transparent(side)]
        densest = max(map(wave.index, sides))
        polar_steps = int(np.clip(_STEPS_PER_RADIAN * densest * (self.across + self._along) / 2, *_POLAR_STEPS))
        azimuths = 4 * int(np.clip(_STEPS_PER_RADIAN * densest * self.across / 2, *_AZIMUTH_STEPS))
        from_axis = (np.arange(polar_steps) + 0.5) * math.pi / 2 / polar_steps
        names = ["scattered", *["total"] * bool(self.source)]
        densities = np.zeros((len(names), 2 * polar_steps, azimuths), np.float32)
        for side in sides:
            densities[:, ::side][:, :polar_steps] = self._densities(side, from_axis, azimuths)
        return dict(zip(names, map(SolidPattern, densities), strict=True))

    def _densities(self, side: int, from_axis: Array, azimuths: int) -> Array:
        """The power per steradian, where d²κ = n² cos θ dΩ; shape (patterns, angles from the axis, azimuths)."""
        solved = self.solved
        index = solved.wave.index(side)
        crossing = Crossing(solved.column, index * np.sin(from_axis) + 0j, side)
        waves = crossing.reverse_waves()
        highest = self._highest(crossing.kappa)
        orders = np.arange(-highest, highest + 1)
        terms = read_moments(solved.ensemble, waves, self._center, highest, solved.moments) * 1j**orders
        series = np.zeros((len(waves), azimuths), complex)
        np.add.at(series.T, orders % azimuths, terms.T)  # orders that differ by their count agree at all azimuths
        amplitudes = [np.fft.ifft(series, norm="forward")]
        if self.source:
            directions = np.exp(2j * np.pi * np.arange(azimuths) / azimuths)
            sent = self.source.sent(crossing, directions)
            amplitudes.append(amplitudes[0] + self._about_middle(sent, waves.kappa, directions))
        powers = crossing.flux(solved.column.end(side))[:, None] * np.abs(amplitudes) ** 2
        of_both_polarisations = powers.reshape(len(amplitudes), 2, len(from_axis), azimuths).sum(axis=1)
        return of_both_polarisations * np.cos(from_axis)[:, None] * (index / (2 * np.pi * solved.wave.k)) ** 2


def _modes_at(stack: Stack, poles: list[ModePole], heights: Array) -> WaveProfiles:
    layers = stack.layer_of(heights)
    permittivities = np.array(stack.permittivities, complex)[layers, None]
    modes = []
    for pole in poles:
        beta = np.array([pole.mode.beta.real + 0j])
        values, slopes = np.sqrt(2j * beta) * np.array(pole.mode.profile(heights, layers))
        as_both_kinds = Scalars(beta, np.array([values] * 2), np.array([slopes] * 2), permittivities).waves()
        modes.append(as_both_kinds[as_both_kinds.is_te == pole.is_te])
    return sum(modes[1:], modes[0])
