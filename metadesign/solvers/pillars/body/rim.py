"""The wall of the cylinder round a body. Beyond it, the field is a sum of the bare stack's modes that leave."""

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import SymmetryBlock, fourier, round_fluxes
from metadesign.solvers.pillars.bessel import scaled_hankel
from metadesign.solvers.pillars.body.plan import BodyPlan, PlanBlock
from metadesign.solvers.pillars.modes import ColumnModes


class Rim:
    def __init__(self, plan: BodyPlan, modes: ColumnModes) -> None:
        self._plan = plan
        self._modes = modes
        self._highest = max(trace.harmonic.orders[0] for block in plan.blocks for trace in block.rim)
        self._te_fluxes = round_fluxes(modes.te_beta * plan.radius, self._highest, inside=False)
        self._tm_fluxes = round_fluxes(modes.tm_beta * plan.radius, self._highest, inside=False)

    def _side(self, harmonic: SymmetryBlock) -> Side:
        """A harmonic of order 0 lacks one of the two kinds of mode."""
        order = harmonic.orders[0]
        te_maps = np.eye(len(harmonic.across)) / self._te_fluxes[:, order, None, None]
        tm_maps = np.eye(len(harmonic.along)) * self._tm_fluxes[:, order, None, None]
        return Side(self._modes, harmonic, te_maps, tm_maps)

    def matrix(self, block: PlanBlock) -> Array:
        """-Y on the rim's unknowns: each edge function times those across z, then each nodal one times those along."""
        across = len(self._modes.phi)
        along = len(self._modes.psi)
        admittances = np.zeros((len(block.rim), across + along, across + along), complex)
        for admittance, trace in zip(admittances, block.rim, strict=True):
            held = np.repeat([len(trace.harmonic.across), len(trace.harmonic.along)], [across, along]) > 0
            admittance[np.ix_(held, held)] = self._side(trace.harmonic).matrix()
        _, of_edge, of_nodal = zip(*block.rim, strict=True)
        kinds = (np.array(of_edge), slice(across)), (np.array(of_nodal), slice(across, None))

        def quarter(left: Array, rows: slice, right: Array, columns: slice) -> Array:
            products = np.tensordot(left[:, :, None] * right[:, None], admittances[:, rows, columns], (0, 0))
            return products.swapaxes(1, 2).reshape(products.shape[0] * products.shape[2], -1)

        return -self._plan.rim_copies * np.block([[quarter(*row, *column) for column in kinds] for row in kinds])

    def amplitudes(self, block: PlanBlock, on_edge: Array, on_nodal: Array) -> Array:
        """The Fourier series on the rim of each mode's g; shape (modes, orders from -highest to highest).

        The field is given by its factors on the rim's functions, with shape (those functions, the functions of z).
        """
        modes = self._modes
        te_count = len(modes.te_beta)
        series = np.zeros((len(modes.waves), 2 * self._highest + 1), complex)
        for harmonic, of_edge, of_nodal in block.rim:
            across = np.outer(of_edge @ on_edge, np.ones(len(harmonic.across)))
            along = np.outer(of_nodal @ on_nodal, np.ones(len(harmonic.along)))
            found = self._side(harmonic).potentials(Trace(across[..., None], along[..., None]))
            series[:te_count, harmonic.across + self._highest] += found.te_values[..., 0]
            series[te_count:, harmonic.along + self._highest] += found.tm_values[..., 0]
        return self._plan.rim_copies * series * modes.waves.kappa[:, None]  # `Side` divides each g by its β

    def electric(self, series: Array, places: Array, heights: Array) -> Array:
        """The field of those `amplitudes` at places beyond the rim; shape (places, heights, 3)."""
        waves = self._modes.waves
        radius = self._plan.radius
        orders = np.arange(-self._highest, self._highest + 1)
        distances = np.abs(places)
        on_rim = scaled_hankel(waves.kappa, np.array([radius]), self._highest)[..., np.abs(orders)]
        factors = series / on_rim * np.exp(-1j * np.outer(distances - radius, waves.kappa))[..., None]
        hankels = scaled_hankel(waves.kappa, distances, self._highest + 1)
        level = factors * hankels[..., np.abs(orders)]
        above = factors * hankels[..., np.abs(orders) + 1]
        angular = fourier(orders, np.angle(places))
        turned = -orders * angular[:, ::-1]  # the derivative by φ; the reversal exchanges cosines and sines

        def summed(radial: Array, functions: Array) -> Array:
            return np.einsum("pkm,pm->pk", radial, functions)

        # Hₘ′(x) = m Hₘ / x - Hₘ₊₁.
        outwards = summed(level, angular * np.abs(orders)) / distances[:, None] - waves.kappa * summed(above, angular)
        around = summed(level, turned) / distances[:, None]
        cosine, sine = (part[:, None] / distances[:, None] for part in (places.real, places.imag))
        slopes = np.array([cosine * outwards - sine * around, sine * outwards + cosine * around])
        return waves.mapped(*self._modes.column.functions(heights)).electric(summed(level, angular), slopes)
