"""Where the light goes. A power is the width in nm of a unit plane wave in the background that carries as much."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from metadesign.arrays import Array

GRAZING = 3e-7  # an order whose cosine is below this lies on its anomaly, and carries no power


@dataclass(frozen=True, eq=False)
class Pattern:
    """Power per radian, at equal steps of the angle from -π."""

    density: Array

    @property
    def angles(self) -> Array:
        return np.linspace(-np.pi, np.pi, len(self.density), endpoint=False)

    def between(self, low: float, high: float) -> float:
        """Integrates the Fourier series, which is exact for a smooth pattern that is sampled finely enough."""
        series = np.fft.rfft(self.density, norm="forward")
        modes = np.arange(1, len(series))
        change = np.exp(1j * modes * (high + np.pi)) - np.exp(1j * modes * (low + np.pi))
        return float(series[0].real * (high - low) + 2 * np.sum(series[1:] * change / (1j * modes)).real)


@dataclass(frozen=True, eq=False)
class Balance:
    """Of a finite scene. What cannot be told apart is NaN."""

    scattered: float  # into both half-spaces
    absorbed: float  # in the atoms
    shadow: complex  # what the atoms send along the bare field; they take minus its imaginary part from that field
    guided: float = 0.0  # along lossless layers

    def _unexplained(self) -> float:
        """By the optical theorem. Where the layers absorb, only power that comes from nowhere can be known."""
        left_over = -self.shadow.imag - self.scattered - self.absorbed
        return max(-left_over if np.isnan(self.guided) else abs(left_over - self.guided), -self.absorbed, 0.0)

    def defect(self, incident: float) -> float:
        """Relative to the whole of `shadow`, as the fields' own error is: a weak atom's is nearly real.

        `incident` is the power that meets the atoms. Those that take next to none of it are judged against that.
        """
        if np.isnan(self.shadow):
            return np.nan
        return self._unexplained() / max(abs(self.shadow), 1e-2 * incident, 1e-300)


@dataclass(frozen=True)
class Order:
    """A diffraction order of a period in two dimensions."""

    reflected: bool
    number: int
    angle: float  # of travel, from +x towards +y
    amplitude: complex  # on a plane wave of |E| = 1
    share: float  # of the incident power, for a unit amplitude

    @property
    def efficiency(self) -> float:
        return self.share * abs(self.amplitude) ** 2

    @property
    def figures(self) -> dict[str, Any]:
        """Its own entries in the summary."""
        return {
            "order": self.number,
            "angle_deg": np.degrees(self.angle),
            "from_normal_deg": np.degrees(np.arcsin(np.sin(self.angle))),
            "efficiency": self.efficiency,
            "amplitude": [self.amplitude.real, self.amplitude.imag],
        }

    @property
    def datasets(self) -> dict[str, Any]:
        """Its own entries in the run's arrays."""
        return {"angle": self.angle, "amplitude": self.amplitude}
