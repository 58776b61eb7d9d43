"""Each approximation's share of the tolerance. The shares were found by tightening one at a time on the test cases.

A *precision* is the negative natural logarithm of an error. Sizes of meshes and of series grow in proportion to it.
"""

import math
from dataclasses import dataclass

_LOOSEST = 1e-3  # a looser tolerance is treated as this one


@dataclass(frozen=True)
class Accuracy:
    """What each part of the layered solver must reach, for the whole to keep the tolerance."""

    tolerance: float
    extra_rungs: int = 0  # each adds a tenth more nodes, for fields beside an outline, which converge half as fast

    @property
    def _precision(self) -> float:
        return math.log(1 / min(self.tolerance, _LOOSEST))

    @property
    def _error(self) -> float:
        return math.exp(-self._precision)

    @property
    def mesh(self) -> float:
        """The precision to which the panels resolve the traces."""
        return (self._precision - 0.5) * (1 + 0.1 * self.extra_rungs)

    @property
    def port(self) -> float:
        """The precision of a body's poles. It is judged on point sources, which are far rougher than real fields."""
        return 0.75 * self._precision + 1

    @property
    def quadrature(self) -> float:
        """The precision of the integrals over panels."""
        return self._precision + 1

    @property
    def kernel(self) -> float:
        """The error of the stack's Green's function between nearby points."""
        return self._error / 10

    @property
    def interpolation(self) -> float:
        """The relative size of the last term of a series in the width. The gradient by the width asks for so little."""
        return self._error / 30

    @property
    def least_terms(self) -> int:
        """The fewest terms of a series in the width. Each gains about 1.4 digits, or a precision of 1/0.3."""
        return math.ceil(0.3 * self._precision + 1)

    @property
    def difference(self) -> float:
        """The step of the T-matrix's one-sided differences, in 1/k.

        Their error is about as large as the step, until rounding takes over near the root of the machine's epsilon.
        """
        return min(max(self.tolerance / 10, 3e-8), 1e-6)

    @property
    def modes(self) -> float:
        """The error of the modes. Light that a dense row guides passes many atoms, and gathers it from each."""
        return self._error / 100

    @property
    def cutoff(self) -> float:
        """The decay between neighbours at which a mode is dropped. An atom sends far less into those than one pole."""
        return self._error

    @property
    def sums(self) -> float:
        """The error of the sums that give fields at points."""
        return max(self._error / 20, 1e-12)
