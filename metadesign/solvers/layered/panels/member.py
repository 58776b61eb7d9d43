"""One body's response to its port's waves, and the derivatives of that response.

With A the matrix of Müller's equations, W the traces of the waves and R Green's formula for their amplitudes,

    S = R A⁻¹ W      and      δS = δR A⁻¹ W + R A⁻¹ (δW - δA A⁻¹ W).

Each δ is a one-sided difference, on panels that move with the outline. So the derivatives stay accurate at a sharp
corner, where the paper's integrand is infinite. Every matrix here is a list, with an entry for each of the sectors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.linalg.lu import LUFactors
from metadesign.runtime.threads import pulse
from metadesign.solvers.layered.panels.equations import Filled
from metadesign.solvers.layered.panels.frame import Frame, Nudged

Amplitudes = Sequence[Array | None]  # a column for each field; or None for each wave on its own


class Fields(NamedTuple):
    """Pairs of an adjoint and a forward field, a column for each."""

    left: list[Array]  # the adjoint's amplitudes
    right: list[Array]
    adjoints: list[Array]  # A⁻ᵀ Rᵀ left
    traces: list[Array]  # A⁻¹ W right


class Member:
    """Cubic in the nodes to make."""

    def __init__(self, frame: Frame, filled: Filled, bloch_factor: complex) -> None:
        wiring = frame.wiring
        port = frame.port
        self._frame = frame
        self._filled = filled._replace(matrices=np.zeros(0))
        self._factors_z = (1, -1) if wiring.mirrored else (bloch_factor,)
        self._spreads = [wiring.spread(z) for z in self._factors_z]
        self._proxy_traces = port.model_traces if filled.rim is frame.rim else port.proxy_traces(filled.rim)
        self._weights = len(self._factors_z) * frame.stack.weights[wiring.layers] * filled.rim.weights
        self._factors = []
        self._waves = []
        self.traces = []
        self.scattering = []
        for sector, z in enumerate(self._factors_z):
            pulse("solving an atom")
            matrix = _combined(filled.matrices, complex(z) ** frame.equations.powers)
            self._factors.append(LUFactors(matrix.T))  # of Aᵀ, in place
            waves = port.model_waves[sector] if filled.rim is frame.rim else port.waves(self._proxy_traces, sector)
            self._waves.append(waves)
            self.traces.append(self._solve(sector, waves[wiring.home_rows]))
            self.scattering.append(self._reciprocal(self._radiating(waves).T @ self.traces[-1]))

    def _solve(self, sector: int, incoming: Array) -> Array:
        """The traces on the rim."""
        return self._spreads[sector] @ self._factors[sector].solve(incoming, transposed=True)

    def _radiating(self, waves: Array) -> Array:
        """Rᵀ. Green's formula pairs u with the waves' flux, and the flux with their value."""
        values, fluxes = waves.reshape(2, len(self._weights), -1) * self._weights[:, None]
        return np.concatenate([fluxes, -values])

    def _reciprocal(self, matrix: Array) -> Array:
        """Exactly symmetric, which the sweeps rely on. A Bloch factor breaks that."""
        return matrix if self._frame.wiring.period else (matrix + matrix.T) / 2

    def adjoints(self, left: Sequence[Array]) -> list[Array]:
        """A⁻ᵀ Rᵀ left."""
        return [
            factors.solve(spread.T @ self._radiating(waves @ columns))
            for factors, spread, waves, columns in zip(self._factors, self._spreads, self._waves, left, strict=True)
        ]

    def forget_equations(self) -> None:
        """They take most of its memory, and only `slopes` and `trace_slopes` need them."""
        del self._filled, self._proxy_traces

    def _residuals(
        self, nudges: Sequence[Nudged], right: Amplitudes, traces: Sequence[Array]
    ) -> Iterator[tuple[Array, list[Array]]]:
        """For each nudge: the change of the proxies' traces, and δW right - δA traces."""
        frame = self._frame
        port = self._frame.port
        rims = [nudged.rim for nudged in nudges]
        sectors = list(zip(self._factors_z, traces, strict=True))
        all_products = frame.equations.differences(self._filled, rims, sectors) if nudges else []
        for nudged, products in zip(nudges, all_products, strict=True):
            change = (port.proxy_traces(nudged.rim) - self._proxy_traces) / nudged.step
            waves = (port.waves(change, *sector)[frame.wiring.home_rows] for sector in enumerate(right))
            yield change, [wave - product / nudged.step for wave, product in zip(waves, products, strict=True)]

    def slopes(self, nudges: Sequence[Nudged], fields: Fields) -> Array:
        """leftᵀ δS right, column by column; shape (nudges, columns). It is only quadratic in the nodes."""
        slopes = np.zeros((len(nudges), fields.left[0].shape[1]), complex)
        for slope, (change, residuals) in zip(
            slopes, self._residuals(nudges, fields.right, fields.traces), strict=True
        ):
            for sector, columns in enumerate(fields.left):
                radiating = self._radiating(self._frame.port.waves(change, sector, columns))
                slope += np.sum(radiating * fields.traces[sector], axis=0)
                slope += np.sum(fields.adjoints[sector] * residuals[sector], axis=0)
        return slopes

    def trace_slopes(self, nudges: Sequence[Nudged]) -> list[list[Array]]:
        """δ(A⁻¹ W) on the rim, for each nudge."""
        found = self._residuals(nudges, [None] * len(self.traces), self.traces)
        return [[self._solve(*sector) for sector in enumerate(residuals)] for _, residuals in found]


def _combined(matrices: Array, factors: Array) -> Array:
    return (
        matrices[0].copy()
        if len(factors) == 1
        else (factors @ matrices.reshape(len(factors), -1)).reshape(matrices[0].shape)
    )
