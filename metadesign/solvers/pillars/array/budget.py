"""Where the power of a finite array goes, by integrals over the spectrum of its scattered field."""

import numpy as np
from propcache.api import cached_property

from metadesign.physics.stack import travels
from metadesign.physics.traced import Traced
from metadesign.solvers.budget import UNDEFINED, Flow
from metadesign.solvers.pillars.array.spectrum import ArraySpectrum
from metadesign.solvers.pillars.fields.beams import IncidentBeam
from metadesign.solvers.pillars.fields.budget import SIDES, PillarBudget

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
        return (
            self._spectrum.carried(side, face, self.wave.index(side)) if face <= self._column.slab.base else UNDEFINED
        )

    @property
    def scattering(self) -> Traced:
        """Guided light spreads in all directions here, and so counts as scattered."""
        return super().scattering + self._in_guides

    @property
    def guided(self) -> Traced:
        """Lossy layers absorb what they guide, so they have none."""
        return self._in_guides

    @property
    def guided_by_atoms(self) -> Traced:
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
        return dict(zip(SIDES, self._into_half_spaces(self._spectrum), strict=True))

    def _into_half_spaces(self, spectrum: ArraySpectrum) -> list[Traced]:
        """The power that travels off on each of the `SIDES`."""

        def towards(side: int) -> Traced:
            if not self._stack.transparent(side):
                return Traced(0.0)
            return spectrum.carried(side, self._column.end(side), self.wave.index(side))

        return self._solved.workers.map(towards, SIDES, "summing the scattered power")

    @cached_property
    def _spectrum(self) -> ArraySpectrum:
        return ArraySpectrum(self._solved)

    def _scattered_loss(self, side: int, steepest: float) -> float:
        crossing, weights = self._spectrum.path(side, steepest)
        return float(self._spectrum.summed(crossing.reverse_waves(), weights * self._loss_per_overlap(crossing, side)))

    @cached_property
    def _trapped(self) -> Traced:
        return self._spectrum.trapped()
