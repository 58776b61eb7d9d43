"""Where the power of a finite array goes, by integrals over the spectrum of its scattered field."""

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.stack import DOWN, UP, travels
from metadesign.physics.traced import Traced
from metadesign.solvers.budget import UNDEFINED, Flow
from metadesign.solvers.pillars.fields.beams import IncidentBeam
from metadesign.solvers.pillars.fields.budget import SIDES, PillarBudget
from metadesign.solvers.pillars.fields.crossing import Crossing
from metadesign.solvers.pillars.fields.expansions import orders_within, reversed_orders
from metadesign.solvers.pillars.fields.paths import ModePole, poles_of, real_path
from metadesign.solvers.pillars.fields.state import of_moments
from metadesign.solvers.pillars.fields.transfer import excite_pillars, read_moments
from metadesign.solvers.pillars.waves import Scalars, WaveProfiles

_LEAST_EXTINCTION = 1e-9  # of the atoms' own area: what atoms of the host's material seem to take, by rounding


class ArrayBudget(PillarBudget):
    @property
    def whole(self) -> Traced:
        incident = self._solved.incident
        return Traced(self._square_nm * incident.power) if isinstance(incident, IncidentBeam) else UNDEFINED

    def leaving(self, side: int) -> Flow:
        return self._flows[side]

    def scattered(self, side: int) -> Traced:
        """Into a half-space that absorbs, it is what crosses its face in waves that travel."""
        stack = self._stack
        layer = stack.half_space(side)
        k = stack.k[1:-1]
        if np.any(travels(k) & (k.imag != 0)):  # a lossy film absorbs what it guides, and that cannot be told apart
            return UNDEFINED
        if stack.transparent(side) or not travels(stack.k[layer]):
            return self._radiated[side]
        face = stack.faces[0]
        return self._carried(side, face) if face <= self._column.slab.base else UNDEFINED

    @property
    def scattering(self) -> Traced:
        """Guided light spreads in all directions here, and so counts as scattered."""
        return super().scattering + self.guided

    @property
    def guided(self) -> Traced:
        """Lossy layers absorb what they guide, so they have none."""
        return self._in_guides

    @cached_property
    def _in_guides(self) -> Traced:
        return self._trapped if self._stack.lossless else Traced(0.0)

    @cached_property
    def _measured(self) -> float:
        is_absorbed = not self._stack.lossless and not self._stand_in_loss
        return super()._measured + (float(self._trapped) if is_absorbed else 0.0)

    @cached_property
    def _scale(self) -> float:
        """The whole of the forward amplitudes, as the fields' error goes with it: a weak atom's is nearly real."""
        ensemble = self._solved.ensemble
        floor = _LEAST_EXTINCTION * self._square_nm * max(np.pi * np.sum(ensemble.radii**2), 1)
        amplitudes = sum(abs(self._interference(side).value) for side in SIDES)
        return float(np.fmin(max(amplitudes, floor), float(self.whole)))

    @cached_property
    def _flows(self) -> dict[int, Flow]:
        added = {side: self._radiated[side] + self._far_interference(side).imag for side in SIDES}
        return {side: Flow(self._bare_share(side), added[side]) for side in SIDES}

    @cached_property
    def _radiated(self) -> dict[int, Traced]:
        def towards(side: int) -> Traced:
            return self._carried(side, self._column.end(side)) if self._stack.transparent(side) else Traced(0.0)

        down, up = self._solved.workers.map(towards, SIDES, "summing the scattered power")
        return {DOWN: down, UP: up}

    @cached_property
    def _center(self) -> complex:
        centers = self._solved.ensemble.centers
        return complex(centers.mean()) if len(centers) else 0j

    @cached_property
    def _radius(self) -> float:
        ensemble = self._solved.ensemble
        return float((np.abs(ensemble.centers - self._center) + ensemble.radii).max(initial=0))

    def _carried(self, side: int, height: float) -> Traced:
        """Through that plane, by the scattered waves that travel in the half-space on that side."""
        kappa, weights = real_path(self._column, (0.0, self.wave.index(side)), 2 * self._radius, 0.0, -side)
        crossing = Crossing(self._column, kappa, side)
        return self._summed(crossing.reverse_waves(), np.tile(weights, 2) * crossing.flux(height))

    def _scattered_loss(self, side: int, steepest: float) -> float:
        kappa, weights = real_path(self._column, (0.0, steepest), 2 * self._radius, 0.0, -side)
        crossing = Crossing(self._column, kappa, side)
        losses = np.tile(weights, 2) * self._loss_per_overlap(crossing, side)
        return float(self._summed(crossing.reverse_waves(), losses))

    @cached_property
    def _trapped(self) -> Traced:
        """In the modes that a real path steps over.

        With ∫ p u² dz = 1, each carries a quarter of its squared overlaps.
        """
        poles = [pole for pole in poles_of(self._stack, 2 * self._radius) if pole.window]
        if not poles:
            return Traced(0.0)
        first, *others = map(self._mode_on_pillars, poles)
        return self._summed(sum(others, first), np.array([pole.held / 4 for pole in poles]))

    def _mode_on_pillars(self, pole: ModePole) -> WaveProfiles:
        column = self._column
        heights = column.pillars.rule[0]
        beta = np.array([pole.mode.beta.real + 0j])
        values, slopes = np.sqrt(2j * beta) * np.array(pole.mode.profile(heights, self._stack.layer_of(heights)))
        permittivities = column.slab.host_at(heights)[:, None]
        as_both_kinds = Scalars(beta, np.array([values] * 2), np.array([slopes] * 2), permittivities).waves()
        return as_both_kinds[as_both_kinds.is_te == pole.is_te].mapped(*column.pillars.projectors)

    def _summed(self, waves: WaveProfiles, weights: Array) -> Traced:
        """Σ over the waves and all orders l of weight × |∫ Δε E·W dV|², in nm²."""
        solved = self._solved
        center = self._center
        highest = orders_within(np.abs(waves.kappa).max() * self._radius)
        weights = self._square_nm * weights

        def overlaps() -> Array:  # they are large, so the gradient finds them again
            return read_moments(solved.ensemble, waves, center, highest, solved.moments)

        def pullback(weight: Array) -> Array:
            on_overlaps = 2 * weight.real * weights[:, None] * overlaps().conj()
            return excite_pillars(solved.ensemble, waves, center, reversed_orders(on_overlaps))

        return of_moments(weights @ np.sum(np.abs(overlaps()) ** 2, axis=1), pullback)
