"""Incident waves. Each gives its jets (see `Wave.electric`) at points in nm."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.media.green import interactions, make_poles
from metadesign.bem.media.planewaves import phase_matrix
from metadesign.bem.media.wave import Wave
from metadesign.geometry.pieces import dot
from metadesign.quadrature import gauss_panels
from metadesign.threads import slices


class Source(Protocol):
    @property
    def singular_points(self) -> tuple[complex, ...]: ...

    def jets(self, wave: Wave, points: Array) -> Array: ...


def _plane_wave_jets(directions: Array) -> Array:
    return np.stack([np.ones(directions.shape), -1j * directions.real, -1j * directions.imag], axis=-1)


@dataclass(frozen=True)
class PlaneWave:
    angle: float
    singular_points = ()

    def jets(self, wave: Wave, points: Array) -> Array:
        direction = np.exp(1j * np.array(self.angle))
        return np.exp(-1j * wave.k * dot(direction, points))[:, None] * _plane_wave_jets(direction)


@dataclass(frozen=True)
class GaussianBeam:
    """The travelling plane waves of the profile exp(-s²/waist²), scaled to |E| = 1 at the centre."""

    angle: float
    waist: float
    center: complex
    singular_points = ()

    def jets(self, wave: Wave, points: Array) -> Array:
        width, axis = wave.k * self.waist, np.exp(1j * self.angle)
        offsets = wave.k * (points - self.center)
        spread = np.arcsin(min(1.0, 11 / width))  # the spectrum is below 1e-13 beyond it
        jets = np.empty((len(points), 3), complex)
        for part in slices(len(points), int(np.clip(1e6 / (1 + spread * np.abs(offsets).max(initial=0)), 1, 256))):
            local = offsets[part] / axis
            cycles = spread * (np.abs(local.imag).max() + np.sin(spread) * np.abs(local.real).max()) / np.pi
            angles, weights = gauss_panels(np.linspace(-spread, spread, 5 + int(cycles / 2.5)))
            weights = weights * np.cos(angles) * np.exp(-((width * np.sin(angles) / 2) ** 2))
            weights /= weights @ np.cos(angles) if wave.polarization == "TE" else weights.sum()
            directions = axis * np.exp(1j * angles)
            jets[part] = phase_matrix(-offsets[part], directions) @ (weights[:, None] * _plane_wave_jets(directions))
        return jets


def point_source_jets(points: Array, sources: Array, weights: Array) -> Array:
    """Jets of sources with `weights` on their own jets, by a direct sum. Lengths are in 1/k."""

    def jet_poles(positions: Array) -> Array:
        count = len(positions)
        return make_poles(np.repeat(positions, 3), np.tile([1, 0, 0], count), np.tile([0, 1, 1j], count))

    used = np.flatnonzero(weights)
    senders, amplitudes = jet_poles(sources)[:, used], weights.ravel()[used]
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

    def jets(self, wave: Wave, points: Array) -> Array:
        current = np.array([[np.cos(self.direction), np.sin(self.direction), 1.0]])
        weights = -4j * wave.reciprocity_sign * wave.jet_weights(current)
        return point_source_jets(wave.k * points, np.array([wave.k * self.position]), weights)
