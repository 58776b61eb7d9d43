"""From a tolerance to the size of each approximation.

The factors were fitted on cells of titania, silicon and gold, each against a far finer solve, so that each source of
error takes about a third of the tolerance. `benchmarks/pillars.py accuracy` measures their sum.
"""

import math
from dataclasses import dataclass

_DIELECTRIC_EXPONENT = 2 / 3  # no dielectric's edge has a lower one
_LEAST_EDGE_ELEMENT = 1e-5  # below it the fastest modes drown the slow ones in rounding


@dataclass(frozen=True)
class Accuracy:
    tolerance: float

    @property
    def precision(self) -> float:
        """In e-folds."""
        return math.log(1 / self.tolerance)

    def edge_element(self, exponent: float) -> float:
        """The size of the element at an edge, as a share of the scene's least length.

        The error is the field's energy within it, which goes as its size to twice the edge's exponent. At a metal's
        edge the field is some three times as strong.
        """
        energy = self.tolerance * (100 if exponent > _DIELECTRIC_EXPONENT else 10)
        return min(max(0.7 * energy ** (1 / (2 * exponent)), _LEAST_EDGE_ELEMENT), 0.5)

    def edge_degree(self, rank: float, exponent: float) -> float:
        """Of the element that is `rank` steps of the grading from the edge. Each step holds more of the energy."""
        return 2 + 1.4 * exponent * rank

    def degree(self, for_edge: float, phase: float, decay: float, guiding: float) -> int:
        """Of an element over half of which a wave gains that `phase`, and over which it falls by `decay` e-folds.

        Legendre's series of exp(jwt) ends at w + c (precision² w)^⅓, and that of exp(-at) at √(2 precision a). Far
        fields err by the square of what is cut off, which halves the precision.
        """
        precision = self.precision + math.log(guiding)
        for_waves = phase + 0.45 * (precision**2 * phase) ** (1 / 3) + 1
        for_decay = math.sqrt(0.5 * precision * decay)
        return max(2, round(max(for_edge + 0.8 * phase, for_waves, for_decay)))

    @property
    def probing_degrees(self) -> int:
        """To add where points among the elements are asked for, whose error is not squared."""
        return round(0.45 * self.precision)

    @property
    def reflection(self) -> float:
        """The most that the matched layers may give. Three times as much cost 2 tolerances beside an anomaly."""
        return self.tolerance

    @property
    def port(self) -> float:
        """What a port may leave out of a wave that matters in full."""
        return 0.6 * self.tolerance

    def wall_harmonics(self, highest: int, roughness: float) -> int:
        """For a wall that is not round. Where its curvature jumps, the error falls as their fourth power."""
        return max(highest + 2, math.ceil(2.8 * math.sqrt(roughness) * (1e-3 / self.tolerance) ** 0.25))

    @property
    def table(self) -> float:
        """The most that the last term of a series in a size may be; the error is about as large, at worst."""
        return 0.7 * self.tolerance

    def table_nodes(self, span: float) -> int:
        """To start with, for sizes whose logarithms differ by up to `span`."""
        return math.ceil(1 + self.precision * (0.3 + 0.9 * span))

    @property
    def residual(self) -> float:
        """Of an array's iterations, relative to the incident field."""
        return 0.2 * self.tolerance

    @property
    def allows_single(self) -> bool:
        """Whether single precision, whose sums over the modes err by some 1e-6, can reach that residual."""
        return self.tolerance >= 0.99e-4

    @property
    def anomaly(self) -> float:
        """How near an order's κ may come to grazing. Amplitudes change by the square root of that distance."""
        return max(0.01 * self.tolerance**2, 1e-12)
