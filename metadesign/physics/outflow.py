"""Where the light goes. A power is the width in nm of a unit plane wave in the background that carries as much."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from metadesign.arrays import Array

GRAZING = 3e-7  # an order whose cosine is below this lies on its anomaly, and carries no power
_FAINT_SHADOW = 1e-2  # of the power that meets the atoms; a smaller share would raise alarms over invisible ones


@dataclass(frozen=True, eq=False)
class Pattern:
    """A far field in two dimensions: the power per radian, at equal steps of the angle from -π."""

    density: Array

    @property
    def angles(self) -> Array:
        return np.linspace(-np.pi, np.pi, len(self.density), endpoint=False)

    def between(self, low: float, high: float) -> float:
        """The power between two angles, by integrating the Fourier series.

        That is exact for a smooth pattern that is sampled finely enough.
        """
        series = np.fft.rfft(self.density, norm="forward")
        harmonics = np.arange(1, len(series))
        at_high, at_low = (np.exp(1j * harmonics * (angle + np.pi)) for angle in (high, low))
        integrals = series[1:] * (at_high - at_low) / (1j * harmonics)
        of_mean = series[0].real * (high - low)
        return float(of_mean + 2 * np.sum(integrals).real)  # the negative harmonics add the conjugates


@dataclass(frozen=True, eq=False)
class SolidPattern:
    """A far field in three dimensions: the power per steradian, in nm²; shape (angles, azimuths)."""

    density: Array

    @property
    def angles(self) -> Array:
        """From +z: the middles of equal steps from 0 to π."""
        return (np.arange(len(self.density)) + 0.5) * np.pi / len(self.density)

    @property
    def azimuths(self) -> Array:
        return np.linspace(0, 2 * np.pi, self.density.shape[1], endpoint=False)

    @property
    def solid_angles(self) -> Array:
        """The weight of a sample at each angle in the integral over the sphere, by Fejér's first rule in cos θ."""
        orders = np.arange(2, len(self.density), 2)
        cosines = np.cos(np.outer(self.angles, orders))
        weights = 1 - 2 * cosines @ (1 / (orders**2 - 1))
        return weights * 4 * np.pi / self.density.size


@dataclass(frozen=True, eq=False)
class Balance:
    """The terms of the optical theorem for a finite scene: extinction = scattered + absorbed + guided.

    What cannot be told apart is NaN.
    """

    scattered: float  # into both half-spaces
    absorbed: float  # in the atoms
    shadow: complex  # the forward amplitude, which the atoms send along the bare field; the extinction is -Im of it
    guided: float = 0.0  # along lossless layers

    def _unexplained(self) -> float:
        """The power by which the theorem fails. Where the layers absorb, only a gain can be known to be wrong."""
        left_over = -self.shadow.imag - self.scattered - self.absorbed
        mismatch = -left_over if np.isnan(self.guided) else abs(left_over - self.guided)
        return max(mismatch, -self.absorbed, 0.0)

    def defect(self, incident: float) -> float:
        """The unexplained power over |`shadow`|, which sets the fields' own error. A weak atom's is nearly real.

        `incident` is the power that meets the atoms. Those that take next to none of it are judged against that.
        """
        if np.isnan(self.shadow):
            return np.nan
        return self._unexplained() / max(abs(self.shadow), _FAINT_SHADOW * incident, 1e-300)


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
