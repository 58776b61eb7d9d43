"""Where the power of a dipole goes, in a finite array. Powers are in nm².

The dipole gives -Im P·E. By reciprocity, the part of P·E that the atoms send back is x₀·y: the *reaction*. Beside an
atom that is nearly real, so its error may be far larger than that of the light which leaves. Where the layers are
lossless, the dipole's power is therefore the sum of all that leaves, is guided and is absorbed, and the reaction is
the check of it.
"""

import numpy as np
from propcache.api import cached_property

from metadesign.physics.traced import Traced, total
from metadesign.solvers.budget import Flow
from metadesign.solvers.pillars.array.budget import ArrayBudget
from metadesign.solvers.pillars.array.spectrum import ArraySpectrum
from metadesign.solvers.pillars.fields.budget import SIDES
from metadesign.solvers.pillars.fields.dipoles import IncidentDipole
from metadesign.solvers.pillars.fields.state import SolvedPillars, linear_in_moments


class DipoleBudget(ArrayBudget):
    def __init__(self, solved: SolvedPillars, dipole: IncidentDipole) -> None:
        super().__init__(solved)
        self._dipole = dipole
        self._all_light = ArraySpectrum(solved, dipole)

    @cached_property
    def whole(self) -> Traced:
        if not self._stack.lossless:
            return self._given
        if not self._atoms_absorb:
            return self._escaping
        return self._given.through(float(self._escaping + self.in_atoms), 1.0)  # `in_atoms` has no derivative

    @cached_property
    def guided(self) -> Traced:
        return self._all_light.trapped() if self._stack.lossless else Traced(0.0)

    @cached_property
    def absorbed(self) -> Flow:
        """What lossy layers take is all that is left over."""
        absorbs = self._atoms_absorb or not self._stack.lossless
        return Flow(0.0, self.whole - self._escaping if absorbs else Traced(0.0))

    @property
    def imbalance(self) -> float:
        """Where the layers absorb, only power that comes from nowhere can be told."""
        unexplained = float(self._given - self._escaping - self.in_atoms)
        defect = abs(unexplained) if self._stack.lossless else max(-unexplained, 0.0)
        return defect / max(float(self.whole), abs(complex(self._reaction.value)))

    @property
    def _atoms_absorb(self) -> bool:
        return bool(np.imag(self._column.slab.permittivities).any())

    @cached_property
    def _reaction(self) -> Traced:
        rows = self._square_nm * self._dipole.arriving
        return linear_in_moments(rows @ self._solved.moments, rows)

    @cached_property
    def _given(self) -> Traced:
        return self._dipole.bare_power - self._reaction.imag

    @cached_property
    def _escaping(self) -> Traced:
        return total(flow.added for flow in self._flows.values()) + self.guided

    @cached_property
    def _flows(self) -> dict[int, Flow]:
        return {
            side: Flow(0.0, power) for side, power in zip(SIDES, self._into_half_spaces(self._all_light), strict=True)
        }
