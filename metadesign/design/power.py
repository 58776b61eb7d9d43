"""Where the light goes. A power is the width in nm of a unit plane wave that carries as much."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.fields.field import Field
from metadesign.bem.fields.fmm import FastSum
from metadesign.bem.media.planewaves import harmonic_patterns
from metadesign.bem.media.sources import PlaneWave
from metadesign.design.plane import ExitPlane, Rule


@dataclass(frozen=True, eq=False)
class Pattern:
    """Power per radian, at equal steps of the angle from -π."""

    density: Array

    @property
    def angles(self) -> Array:
        return np.linspace(-np.pi, np.pi, len(self.density), endpoint=False)

    def between(self, low: float, high: float) -> float:
        """Integrates the Fourier series, which is exact for a pattern that is sampled finely enough."""
        series = np.fft.rfft(self.density, norm="forward")
        modes = np.arange(1, len(series))
        change = np.exp(1j * modes * (high + np.pi)) - np.exp(1j * modes * (low + np.pi))
        return float(series[0].real * (high - low) + 2 * np.sum(series[1:] * change / (1j * modes)).real)


def _signature(field: Field, centers: Array, moments: Array, radius: float) -> Array:
    scene = field.scene
    extent = np.hypot(np.ptp(centers.real), np.ptp(centers.imag)) + 2 * radius
    signature = FastSum(radius, scene.tolerance / 100, scene.workers).signature(centers, moments, 4 * int(extent + 180))
    return np.roll(signature, len(signature) // 2)


def scattered_pattern(field: Field) -> Pattern:
    """Of the scattered field alone. Its forward peak is the shadow."""
    scene = field.scene
    return Pattern(
        np.abs(_signature(field, scene.centers, field.moments, scene.radii.max())) ** 2 / (8 * np.pi * scene.wave.k)
    )


def transmitted_pattern(field: Field, plane: ExitPlane, rule: Rule, values: Array) -> Pattern:
    """Of the total field u on the exit plane, as if it came through a slit: its angular spectrum."""
    k = field.scene.wave.k
    spectrum = _signature(field, k * rule.points, (values * rule.weights * k * plane.length)[:, None], 0.0)
    forward = np.maximum(np.cos(Pattern(spectrum).angles), 0)
    return Pattern(np.abs(spectrum * forward) ** 2 / (2 * np.pi * k))


def energy_imbalance(field: Field, source: PlaneWave, scattered: Pattern) -> float:
    """The optical theorem's relative defect: the power taken from the wave, against that scattered and absorbed."""
    scene, direction = field.scene, np.exp(1j * np.array([source.angle]))
    phases = np.exp(1j * (scene.centers / direction).real)
    taken = -(phases @ field.moments @ harmonic_patterns(direction, scene.order))[0].imag / scene.wave.k
    given = scattered.between(-np.pi, np.pi) + field.absorbed_power()
    return abs(taken - given) / max(abs(taken), 1e-6 * scene.layout.radii.sum())
