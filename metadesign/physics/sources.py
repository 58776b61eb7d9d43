"""Incident waves. Each gives its jets (see `Wave.electric`) at points in nm."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot
from metadesign.physics.green import interactions, jet_poles
from metadesign.physics.planewaves import harmonic_patterns, phase_matrix
from metadesign.physics.quadrature import gauss_panels
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import slices


class Source(Protocol):
    @property
    def singular_points(self) -> tuple[complex, ...]: ...

    def layer(self, wave: Wave) -> int:
        """The layer that its light starts in."""

    def jets(self, wave: Wave, points: Array) -> Array:
        """In the background, with no faces."""


@dataclass(frozen=True)
class _FromAfar:
    angle: float
    singular_points = ()

    @property
    def side(self) -> int:
        """That which it travels to."""
        return UP if np.cos(self.angle) > 0 else DOWN

    def layer(self, wave: Wave) -> int:
        return wave.stack.half_space(-self.side)


def _plane_wave_jets(directions: Array) -> Array:
    return np.stack([np.ones(directions.shape), -1j * directions.real, -1j * directions.imag], axis=-1)


@dataclass(frozen=True)
class PlaneWave(_FromAfar):
    def jets(self, wave: Wave, points: Array) -> Array:
        direction = np.exp(1j * np.array(self.angle))
        return np.exp(-1j * wave.k * dot(direction, points))[:, None] * _plane_wave_jets(direction)

    def local_coefficients(self, centers: Array, order: int) -> Array:
        """Of R_n about each centre, in 1/k."""
        direction = np.exp(1j * np.array([self.angle]))
        return np.exp(-1j * dot(direction, centers))[:, None] * harmonic_patterns(-direction, order).T


@dataclass(frozen=True)
class GaussianBeam(_FromAfar):
    """The travelling plane waves of the profile exp(-s²/waist²), scaled to |E| = 1 at the centre."""

    waist: float
    center: complex

    def spread(self, wave: Wave) -> float:
        """The angle from the axis beyond which the spectrum is below 1e-13."""
        return float(np.arcsin(min(1.0, 11 / (wave.k * self.waist))))

    def spectrum(self, wave: Wave, angles: Array) -> Array:
        """The amplitude per radian."""

        def unscaled(angles: Array) -> Array:
            return np.cos(angles) * np.exp(-((wave.k * self.waist * np.sin(angles) / 2) ** 2))

        nodes, weights = gauss_panels(np.linspace(-1, 1, 9) * self.spread(wave))
        return unscaled(angles) / (weights @ (unscaled(nodes) * (np.cos(nodes) if wave.polarization == "TE" else 1)))

    def power(self, wave: Wave) -> float:
        """2π ∫ spectrum² dθ, in 1/k of the background."""
        angles, weights = gauss_panels(np.linspace(-1, 1, 9) * self.spread(wave))
        return float(2 * np.pi * weights @ self.spectrum(wave, angles) ** 2)

    def jets(self, wave: Wave, points: Array) -> Array:
        axis = np.exp(1j * self.angle)
        offsets = wave.k * (points - self.center)
        spread = self.spread(wave)
        jets = np.empty((len(points), 3), complex)
        for part in slices(len(points), int(np.clip(1e6 / (1 + spread * np.abs(offsets).max(initial=0)), 1, 256))):
            local = offsets[part] / axis
            cycles = spread * (np.abs(local.imag).max() + np.sin(spread) * np.abs(local.real).max()) / np.pi
            angles, weights = gauss_panels(np.linspace(-spread, spread, 5 + int(cycles / 2.5)))
            weights = weights * self.spectrum(wave, angles)
            directions = axis * np.exp(1j * angles)
            jets[part] = phase_matrix(-offsets[part], directions) @ (weights[:, None] * _plane_wave_jets(directions))
        return jets


def point_source_jets(points: Array, sources: Array, weights: Array) -> Array:
    """Jets of sources with `weights` on their own jets, by a direct sum. Lengths are in 1/k."""
    used = np.flatnonzero(weights)
    senders = jet_poles(sources)[:, used]
    amplitudes = weights.ravel()[used]
    parts = slices(len(points), max(1, 2**17 // max(len(used), 1)))
    return np.concatenate([interactions(jet_poles(points[part]), senders) @ amplitudes for part in parts]).reshape(
        -1, 3
    )


@dataclass(frozen=True)
class Dipole:
    """A line current: along z for TM, where E = -H0(kr) z, and at `direction` from +x for TE, in the same units."""

    position: complex
    direction: float = np.pi / 2

    @property
    def singular_points(self) -> tuple[complex, ...]:
        return (self.position,)

    def layer(self, wave: Wave) -> int:
        return wave.layer_at(self.position.real)

    def weights(self, wave: Wave, permittivity: complex = 1.0) -> Array:
        current = np.array([[np.cos(self.direction), np.sin(self.direction), 1.0]])
        return -4j * wave.reciprocity_sign * wave.jet_weights(current, permittivity)

    def jets(self, wave: Wave, points: Array) -> Array:
        return point_source_jets(wave.k * points, np.array([wave.k * self.position]), self.weights(wave))


@dataclass(frozen=True)
class GuidedWave:
    """One of the stack's own modes, with a peak |E| of 1 at y = 0."""

    number: int
    way: int  # 1 towards +y, or -1
    singular_points = ()

    def layer(self, wave: Wave) -> int:
        return len(wave.faces)

    def jets(self, wave: Wave, points: Array) -> Array:
        """With no faces there is no mode."""
        return np.zeros((len(points), 3), complex)
