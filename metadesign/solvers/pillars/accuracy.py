"""From a tolerance to the size of each approximation.

The factors were fitted on cells of titania, silicon and gold, each against a far finer solve, so that each source of
error takes about a third of the tolerance. `benchmarks/pillars.py accuracy` measures their sum.
"""

import math
from dataclasses import dataclass

FINEST_TOLERANCE = 1e-6  # beyond it, the fastest modes along z drown the slow ones in rounding
PATCH_RESPONSES = 20  # of each pillar in a preconditioner's patch; 30 save only a quarter of the iterations
_DIELECTRIC_EXPONENT = 2 / 3  # no dielectric's edge has a lower one
_LEAST_EDGE_ELEMENT = 1.5e-4  # at a fifth of it, rounding at a metal's edge is as large as the whole gradient
_LEAST_RESIDUAL = 1e-6  # the preconditioner works in single precision, and its rounding can leave 6e-7
_LARGEST_EDGE_ELEMENT = 0.5  # so that even the loosest tolerance grades towards the edge


def pillars_per_patch(are_round: bool) -> int:
    """Of an array's preconditioner. Fins couple more strongly, and each of their iterations costs more.

    A lens of 1,264 fins took 67 iterations with patches of 64, and 40 with patches of 160.
    """
    return 64 if are_round else 160


@dataclass(frozen=True)
class PillarAccuracy:
    """The error budget of one solve: how fine each discretisation must be for fields to meet the `tolerance`."""

    tolerance: float

    @property
    def precision(self) -> float:
        """The tolerance in e-folds, ln(1 / tolerance)."""
        return math.log(1 / self.tolerance)

    def edge_element(self, exponent: float) -> float:
        """The size of the element at a pillar's edge, as a share of the scene's least length.

        The error is the field's energy within that element, which goes as its size to twice the edge's exponent. At a
        metal's edge the field is some three times as strong, so a tenth of the energy is allowed there.
        """
        energy = self.tolerance * (100 if exponent > _DIELECTRIC_EXPONENT else 10)
        size = 0.7 * energy ** (1 / (2 * exponent))
        return min(max(size, _LEAST_EDGE_ELEMENT), _LARGEST_EDGE_ELEMENT)

    def edge_degree(self, rank: float, exponent: float) -> float:
        """The degree that an edge asks of the element `rank` steps of the grading away from it.

        Each step holds more of the singular field's energy, so the degree rises linearly, as in hp-refinement.
        """
        return 2 + 1.4 * exponent * rank

    def degree(self, for_edge: float, phase: float, decay: float, guiding: float) -> int:
        """The polynomial degree of an element: enough for the edge, for waves that travel, and for waves that decay.

        A wave gains that `phase` over half of the element, and falls by `decay` e-folds over all of it. A guided mode
        magnifies the error by the factor `guiding`. Legendre's series of exp(jwt) ends at w + c (precision² w)^⅓, and
        that of exp(-at) at √(2 precision a). Far fields err by the square of what is cut off, which halves the
        precision.
        """
        precision = self.precision + math.log(guiding)
        for_waves = phase + 0.45 * (precision**2 * phase) ** (1 / 3) + 1
        for_decay = math.sqrt(0.5 * precision * decay)
        return max(2, round(max(for_edge + 0.8 * phase, for_waves, for_decay)))

    @property
    def bend_degree(self) -> int:
        """The least degree of an element that follows a shell round an edge. It must hold the bend of its own map."""
        return round(2 + 0.35 * self.precision)

    @property
    def probing_degrees(self) -> int:
        """The degrees to add where the field is asked for among the elements, since its error there is not squared."""
        return round(0.45 * self.precision)

    @property
    def reflection(self) -> float:
        """The most that the matched layers may reflect. Three times as much cost 2 tolerances beside an anomaly."""
        return self.tolerance

    @property
    def basis_threshold(self) -> float:
        """The share of an arriving wave that a pillar's basis may leave out, if that wave matters in full."""
        return 0.6 * self.tolerance

    def wall_harmonics(self, highest: int, roughness: float) -> int:
        """The highest Fourier harmonic on a wall that is not round, given the `highest` one of the waves that arrive.

        Where the curvature jumps, the error falls as the fourth power of the harmonics. `roughness` is the outline's.
        """
        for_outline = 2.8 * math.sqrt(roughness) * (1e-3 / self.tolerance) ** 0.25
        return max(highest + 2, math.ceil(for_outline))

    def steepest_across(self, spacer: float) -> float:
        """The fastest decay along z of a wave that couples two bodies across a spacer."""
        return self.precision / spacer

    @property
    def wall_error(self) -> float:
        """How far a mesh may stray from a wall, over the body's radius. It strays both ways, so that counts little."""
        return 0.5 * self.tolerance**0.75

    @property
    def port_e_folds(self) -> float:
        """A port leaves out the modes that fade by more than this across its gap. A body sends little of them."""
        return 0.5 * self.precision

    def port_nodes(self, perimeter: float, gap: float, wavenumber: float) -> float:
        """For a field that changes along a silhouette over the gap, and with that wavenumber."""
        return perimeter * (0.11 * self.precision / gap + 0.5 * wavenumber)

    @property
    def port_threshold(self) -> float:
        """The share of the strongest field from a neighbour that a port may leave out."""
        return 0.03 * self.tolerance

    @property
    def table(self) -> float:
        """The most that the last term of T's series in a size may be, relative to T. The error is at worst as large."""
        return 0.7 * self.tolerance

    def table_nodes(self, span: float) -> int:
        """How many nodes a table starts with, for sizes whose logarithms differ by up to `span`."""
        return math.ceil(1 + self.precision * (0.3 + 0.9 * span))

    @property
    def residual(self) -> float:
        """The residual at which an array's iterations stop, relative to the incident field."""
        return max(0.2 * self.tolerance, _LEAST_RESIDUAL)

    @property
    def allows_single(self) -> bool:
        """Whether single precision, whose sums over the modes err by some 1e-6, can reach that residual."""
        return self.tolerance >= 0.99e-4
