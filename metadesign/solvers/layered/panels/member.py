"""One body's response to its port's waves, and the derivatives of that response.

Let A be the matrix of Müller's equations (see `equations`), W the traces of the port's waves, and R Green's formula,
which turns traces into the amplitudes with which the body sends those waves back. The scattering matrix is then

    S = R A⁻¹ W,      and      δS = δR A⁻¹ W + R A⁻¹ (δW - δA A⁻¹ W).

Each δ is a one-sided difference, on panels that move with the outline. So the derivatives stay accurate at a sharp
corner, where the integrand of the usual shape derivative is infinite.

Every matrix here is a list with an entry for each *sector*: the even and the odd fields if the body has a mirror, and
else all fields at once.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.linalg.lu import LUFactors
from metadesign.runtime.threads import pulse
from metadesign.solvers.layered.panels.equations import Assembled
from metadesign.solvers.layered.panels.frame import FamilyFrame, NudgedRim
from metadesign.solvers.layered.panels.variations import changed_products


class FieldPairs(NamedTuple):
    """Adjoint and forward fields, between which δS is wanted. Each array has a column for each pair."""

    left: list[Array]  # the adjoint fields' amplitudes
    right: list[Array]  # the forward fields' amplitudes
    adjoints: list[Array]  # A⁻ᵀ Rᵀ left
    traces: list[Array]  # A⁻¹ W right, on the rim


class SolvedMember:
    """One member of a family with its equations factorised, which takes a time that is cubic in its nodes.

    `traces` is A⁻¹ W on the rim, of shape (2 × rim nodes, waves), and `scattering` is S, of shape (waves, waves).
    """

    def __init__(self, frame: FamilyFrame, assembled: Assembled, bloch_factor: complex) -> None:
        """Only an endless body reads the `bloch_factor`."""
        wiring = frame.wiring
        port = frame.port
        rim = assembled.rim
        is_model = rim is frame.rim
        self._frame = frame
        self._assembled = assembled._replace(matrices=np.zeros(0))  # the factors take their place
        self._z_values = (1, -1) if wiring.mirrored else (bloch_factor,)
        self._to_traces = [wiring.to_traces(z) for z in self._z_values]
        self._proxy_traces = port.model_traces if is_model else port.proxy_traces(rim)
        # With a mirror, the lower half adds as much to Green's formula as the upper one.
        self._weights = len(self._z_values) * frame.stack.weights[wiring.layers] * rim.weights
        self._factors = list[LUFactors]()
        self._waves = list[Array]()
        self.traces = list[Array]()
        self.scattering = list[Array]()
        for sector, z in enumerate(self._z_values):
            pulse("solving an atom")
            matrix = _combined(assembled.matrices, complex(z) ** frame.equations.powers)
            self._factors.append(LUFactors(matrix.T))  # Aᵀ lies in Fortran's order, so it is factorised in place
            waves = port.model_waves[sector] if is_model else port.waves(self._proxy_traces, sector)
            traces = self._solve(sector, waves[wiring.home_rows])
            scattering = self._greens_weights(waves).T @ traces
            if not wiring.period:  # the sweeps rely on exact reciprocity, which only a Bloch factor breaks
                scattering = (scattering + scattering.T) / 2
            self._waves.append(waves)
            self.traces.append(traces)
            self.scattering.append(scattering)

    def _solve(self, sector: int, incoming: Array) -> Array:
        """A⁻¹ incoming, as traces on the rim; from shape (2N, fields) to (2 × rim nodes, fields)."""
        return self._to_traces[sector] @ self._factors[sector].solve(incoming, transposed=True)

    def _greens_weights(self, waves: Array) -> Array:
        """Rᵀ for waves with these traces w. Green's formula is ∮ p (u ∂w/∂n - w ∂u/∂n) dl."""
        values, fluxes = waves.reshape(2, len(self._weights), -1) * self._weights[:, None]
        return np.concatenate([fluxes, -values])

    def adjoints(self, left: Sequence[Array]) -> list[Array]:
        """A⁻ᵀ Rᵀ left; from shape (waves, fields) to (2N, fields)."""
        adjoints = []
        for sector, amplitudes in enumerate(left):
            on_rim = self._greens_weights(self._waves[sector] @ amplitudes)
            adjoints.append(self._factors[sector].solve(self._to_traces[sector].T @ on_rim))
        return adjoints

    def forget_equations(self) -> None:
        """Frees the kernels that were kept. They take most of the memory, and only the slopes need them."""
        del self._assembled, self._proxy_traces

    def _residuals(
        self, nudges: Sequence[NudgedRim], right: Sequence[Array | None], traces: Sequence[Array]
    ) -> Iterator[tuple[Array, list[Array]]]:
        """For each nudge: the derivative of the proxies' traces, and δW right - δA traces for each sector.

        A sector's `right` may be None, which stands for each wave on its own.
        """
        if not nudges:
            return
        frame = self._frame
        port = frame.port
        solutions = list(zip(self._z_values, traces, strict=True))
        rims = [nudged.rim for nudged in nudges]
        products_by_nudge = changed_products(frame.equations, self._assembled, rims, solutions)
        for nudged, products in zip(nudges, products_by_nudge, strict=True):
            proxy_slopes = (port.proxy_traces(nudged.rim) - self._proxy_traces) / nudged.step
            residuals = []
            for sector, (amplitudes, product) in enumerate(zip(right, products, strict=True)):
                wave_slopes = port.waves(proxy_slopes, sector, amplitudes)[frame.wiring.home_rows]
                residuals.append(wave_slopes - product / nudged.step)
            yield proxy_slopes, residuals

    def slopes(self, nudges: Sequence[NudgedRim], fields: FieldPairs) -> Array:
        """leftᵀ δS right for each nudge and pair of fields; shape (nudges, pairs). It is quadratic in the nodes."""
        slopes = np.zeros((len(nudges), fields.left[0].shape[1]), complex)
        by_nudge = self._residuals(nudges, fields.right, fields.traces)
        for slope, (proxy_slopes, residuals) in zip(slopes, by_nudge, strict=True):
            for sector, left in enumerate(fields.left):
                weight_slopes = self._greens_weights(self._frame.port.waves(proxy_slopes, sector, left))  # δRᵀ left
                slope += np.sum(weight_slopes * fields.traces[sector], axis=0)
                slope += np.sum(fields.adjoints[sector] * residuals[sector], axis=0)
        return slopes

    def trace_slopes(self, nudges: Sequence[NudgedRim]) -> list[list[Array]]:
        """δ(A⁻¹ W) on the rim, for each nudge and each sector."""
        each_wave = [None] * len(self.traces)
        return [
            [self._solve(sector, residual) for sector, residual in enumerate(residuals)]
            for _, residuals in self._residuals(nudges, each_wave, self.traces)
        ]


def _combined(matrices: Array, factors: Array) -> Array:
    """Σ factors[i] matrices[i], as a new array. A single matrix has the factor 1."""
    if len(factors) == 1:
        return matrices[0].copy()
    return (factors @ matrices.reshape(len(factors), -1)).reshape(matrices[0].shape)
