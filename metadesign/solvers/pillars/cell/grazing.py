"""Diffraction orders at or near grazing: Wood anomalies, and the critical angle for order [0, 0].

As an order's κ nears a half-space's wavenumber, its decay rate γ = √(κ² - ε) tends to zero. Matched layers that absorb
such a wave would have to be 1/γ long, and their modes would be lost in rounding. So the layers are made only for
orders that keep some distance, and for the few that come nearer, their error is corrected exactly.

For one order and polarisation, the matched layers act on the column as a half-space with another rate γ̃. Let u(z) be
the bare stack's solution that meets the condition at the *other* end, and W(γ) = p (∂u/∂n + γ u) at this end, where p
is 1 for TE and 1/ε for TM. By Sherman and Morrison's formula, changing γ̃ to γ adds to the order's Green's function

    Δg(z, z′) = -p (γ - γ̃) u(z) u(z′) / (W(γ̃) W(γ)).

This is done for the top and then for the bottom, so each order adds a matrix of rank 4 to the coupling G.

Between two electric walls, a uniform host has a TEM mode that lies on the light line itself, where W(γ̃) would vanish.
So a column with grazing orders has a magnetic wall at its top.
"""

import math
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, decay_rates, travels
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.planes import excite, plane_field
from metadesign.solvers.pillars.waves import LEAST_KAPPA, Scalars, WaveProfiles, polarised

# The matched layers hold for each κ that is farther from the light lines than Sommerfeld's path is high. The heights
# form a ladder, so that like cells share a column. A higher path than the first would save no layer. At the last, the
# modes' rounding (some 1e-10 in β²) is still far below the finest tolerance of the distance.
_PATH_HEIGHTS = (0.05, 0.05 / 8, 0.05 / 64)
_ROUNDING = 1e-15  # relative: a κ this near to a light line cannot be told from it


class Anomalies(NamedTuple):
    """How near a cell's orders come to grazing."""

    path_height: float  # with which the matched layers hold for all orders but the grazing ones
    grazing: Array  # the wave vectors in the wafer of those that need the correction


def find_anomalies(lattice: Lattice, bloch: complex, stack: Stack) -> Anomalies:
    """Looks at both half-spaces. One that absorbs a little has its branch point just off the real axis."""
    branch_points = stack.k[[0, -1]]
    steepest = branch_points.real[travels(branch_points)].max() + 1
    vectors = bloch + lattice.reciprocal.within(steepest + abs(bloch))
    distances = np.abs(np.subtract.outer(np.abs(vectors), branch_points)).min(axis=1)
    height = next((height for height in _PATH_HEIGHTS if height <= distances.min()), _PATH_HEIGHTS[-1])
    return Anomalies(height, vectors[distances < height])


def order_wavenumbers(vectors: Array, stack: Stack) -> Array:
    """The κ of orders with these wave vectors in the wafer.

    An order that lies on a light line to within rounding is put a rounding beyond it. The field is continuous there,
    but its formulas divide by γ.
    """
    kappa = np.maximum(np.abs(vectors), LEAST_KAPPA)
    for light_line in stack.k[[0, -1]]:
        is_on_it = np.abs(kappa - light_line) < _ROUNDING * abs(light_line)
        kappa[is_on_it] = light_line.real * (1 + _ROUNDING)
    return kappa


class GrazingOrders:
    """The correction to the coupling, ΔG = `fields`ᵀ `readers`. Both have shape (waves, the ensemble's size).

    The waves are counted by the end that is corrected, then by polarisation, and then by order. `readers` turns the
    moments y into each wave's amplitude, and `fields` has each wave's x.
    """

    def __init__(self, ensemble: Ensemble, lattice: Lattice, vectors: Array) -> None:
        """`vectors` are the orders' wave vectors in the wafer."""
        column = ensemble.column
        kappa = order_wavenumbers(vectors, column.slab.stack).astype(complex)
        self._ends = [_CorrectedEnd(column, kappa, side) for side in (UP, DOWN)]
        self._directions = np.tile(np.exp(1j * np.angle(vectors)), 4)
        waves = self._profiles(column.pillars.rule[0]).mapped(*column.pillars.projectors)
        strengths = np.concatenate([end.strengths for end in self._ends]) / lattice.area
        self.fields = excite(ensemble, waves, self._directions)
        # By reciprocity, the pillars drive a wave by their overlap with the one that runs the opposite way.
        self.readers = strengths[:, None] * excite(ensemble, waves, -self._directions)

    def _profiles(self, z: Array) -> WaveProfiles:
        top, bottom = self._ends
        return top.profiles(z) + bottom.profiles(z)

    def electric(self, moments: Array, places: Array, z: Array) -> Array:
        """What the correction adds to the modes' sum of E at heights within the column; shape (places, heights, 3)."""
        return plane_field(self._profiles(z), self._directions, self.readers @ moments, places)


class _CorrectedEnd:
    """The change of one end from its matched layers to the true half-space, Δg = `strengths` u(z) u(z′).

    The top is changed first. So its u meets the matched layers below, and the bottom's u meets the half-space above.
    """

    def __init__(self, column: Column, kappa: Array, side: int) -> None:
        """For the orders with those κ, at the end on that side."""
        self._kappa = kappa
        self._stack = column.slab.stack
        self._height = column.end(side)
        self._solutions = []
        true_rate = decay_rates(kappa, column.half_space(side))
        rates = zip(column.truncated_rates(side, kappa), column.truncated_rates(DOWN, kappa), strict=True)
        strengths = []
        for stack, (truncated_rate, rate_below) in zip(polarised(self._stack), rates, strict=True):
            solution = Outgoing(stack, kappa, -side, (column.low, rate_below) if side == UP else None)
            value, flux, _ = solution.state(self._height)
            weight = stack.weights[stack.half_space(side)]
            wronskians = [side * flux + weight * rate * value for rate in (truncated_rate, true_rate)]
            strengths.append(-weight * (true_rate - truncated_rate) / math.prod(wronskians))
            self._solutions.append(solution)
        self.strengths = np.concatenate(strengths)  # TE, and then TM

    def profiles(self, z: Array) -> WaveProfiles:
        """The fields of u at those heights: the TE waves, and then the TM waves."""
        values, slopes = np.swapaxes([solution.profile(z, self._height) for solution in self._solutions], 0, 1)
        permittivities = np.array(self._stack.permittivities)[self._stack.layer_of(z), None]
        return Scalars(self._kappa, values, slopes, permittivities).waves()
