"""Each approximation's share of the tolerance. The shares were found by tightening one at a time on the test cases.

A *precision* is the negative natural logarithm of an error.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    tolerance: float
    extra_rungs: int = 0  # each adds nodes, for fields beside an outline, which converge half as fast

    @property
    def _precision(self) -> float:
        return math.log(1 / min(self.tolerance, 1e-3))

    @property
    def mesh(self) -> float:
        return (self._precision - 0.5) * (1 + 0.1 * self.extra_rungs)

    @property
    def port(self) -> float:
        """Proxies are point sources, far rougher than the fields that really arrive, so they need less."""
        return 0.75 * self._precision + 1

    @property
    def quadrature(self) -> float:
        return self._precision + 1

    @property
    def kernel(self) -> float:
        return math.exp(-self._precision) / 10

    @property
    def interpolation(self) -> float:
        """The size of the last Chebyshev term that is kept; the gradient by the width is what asks for so little."""
        return math.exp(-self._precision) / 30

    @property
    def least_terms(self) -> int:
        """Of a table in the width. Each gains about 1.4 digits."""
        return math.ceil(0.3 * self._precision + 1)

    @property
    def difference(self) -> float:
        """The step of T's differences, in 1/k."""
        return min(max(self.tolerance / 10, 3e-8), 1e-6)

    @property
    def modes(self) -> float:
        """Light that a dense row guides passes many atoms, and gathers this error from each."""
        return math.exp(-self._precision) / 100

    @property
    def cutoff(self) -> float:
        """Of the fast modes between neighbours. An atom's field has far less of them than a single pole's."""
        return math.exp(-self._precision)

    @property
    def sums(self) -> float:
        """Of fields at points."""
        return max(math.exp(-self._precision) / 20, 1e-12)
