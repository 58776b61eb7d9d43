"""Incident waves. Those of two dimensions are here, and give their jets (see `Wave.electric`) at points in nm."""

from abc import ABC, abstractmethod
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

_LEAST_PANELS = 8  # over a beam's angles; they integrate a Gaussian to rounding
_PANEL_PHASE = 5 * np.pi  # radians that a wave may gain over a panel of 16 nodes, with an error of 1e-12
_PANELS_AT_A_TIME = 125_000  # times points; their matrix of phases takes 32 MB


class Light(Protocol):
    """What any source tells of itself, in two or three dimensions."""

    @property
    def singular_points(self) -> tuple[complex, ...]:
        """Where its field is infinite."""

    @property
    def heading(self) -> int:
        """The side that light from afar travels to, UP or DOWN. It is 0 for a source within the scene."""

    @property
    def is_beam(self) -> bool:
        """Whether it comes from afar with a finite power."""

    @property
    def stop_radius(self) -> float:
        """Of the aperture that it has passed; infinite if there is none."""

    def index(self, wave: Wave) -> float:
        """Of the medium that it starts in, relative to the background's."""

    def flux(self, wave: Wave) -> float:
        """Of a unit plane wave along its axis, through a unit area of the wafer. NaN for a source within."""


class Source(Light, Protocol):
    """Light in two dimensions."""

    def layer(self, wave: Wave) -> int:
        """The layer that its light starts in."""

    def jets(self, wave: Wave, points: Array) -> Array:
        """In the background, with no faces."""


def incoming_jets(wave: Wave, source: Source, points: Array) -> tuple[Array, complex]:
    """Of the source if its layer filled all space, and that layer's permittivity."""
    layer = source.layer(wave)
    index = wave.stack.k[layer].real
    jets = source.jets(wave.within(layer), points) * [1, index, index]
    return jets * (index if wave.polarization == "TE" else 1), index**2


@dataclass(frozen=True)
class _FromAfar:
    angle: float  # of its travel, from +x towards +y
    singular_points = ()
    is_beam = False

    @property
    def side(self) -> int:
        """That which it travels to."""
        return UP if np.cos(self.angle) > 0 else DOWN

    heading = side

    @property
    def stop_radius(self) -> float:
        return np.inf

    def layer(self, wave: Wave) -> int:
        return wave.stack.half_space(-self.side)

    def index(self, wave: Wave) -> float:
        return wave.index(-self.side)

    def flux(self, wave: Wave) -> float:
        return self.index(wave) * abs(float(np.cos(self.angle)))


class _FromWithin(ABC):
    heading = 0
    is_beam = False
    stop_radius = np.inf

    @abstractmethod
    def layer(self, wave: Wave) -> int: ...

    def index(self, wave: Wave) -> float:
        return float(wave.stack.k[self.layer(wave)].real)

    def flux(self, wave: Wave) -> float:
        return np.nan


def _plane_wave_jets(directions: Array) -> Array:
    return np.stack([np.ones(directions.shape), -1j * directions.real, -1j * directions.imag], axis=-1)


@dataclass(frozen=True)
class PlaneWave(_FromAfar):
    """It has |E| = 1, with phase zero at the origin."""

    def jets(self, wave: Wave, points: Array) -> Array:
        direction = np.exp(1j * np.array(self.angle))
        return np.exp(-1j * wave.k * dot(direction, points))[:, None] * _plane_wave_jets(direction)

    def local_coefficients(self, centers: Array, order: int) -> Array:
        """Of R_n about each centre, in 1/k."""
        direction = np.exp(1j * np.array([self.angle]))
        return np.exp(-1j * dot(direction, centers))[:, None] * harmonic_patterns(-direction, order).T


class Beam(_FromAfar, ABC):
    """A sum of plane waves with a finite power. In the methods, `wave` is that of the medium that it comes from."""

    center: complex
    is_beam = True

    @property
    def tilt(self) -> float:
        """The angle of its axis from the normal, between -π/2 and π/2."""
        return float(np.angle(self.side * np.exp(1j * self.angle)))

    @abstractmethod
    def angles(self, wave: Wave) -> tuple[float, float]:
        """The least and the largest angle from its axis at which it has light."""

    @abstractmethod
    def spectrum(self, wave: Wave, angles: Array) -> Array:
        """The amplitude per radian at those angles from its axis, with the phases taken at its centre."""

    def edges(self, wave: Wave, distance: float, longest_phase: float) -> Array:
        """Panels over its angles, for its field up to that `distance` from its centre, in radians of phase."""
        low, high = self.angles(wave)
        stop = wave.k * self.stop_radius if np.isfinite(self.stop_radius) else 0  # it makes the spectrum oscillate
        return np.linspace(low, high, _LEAST_PANELS + 1 + int((high - low) * (distance + stop) / longest_phase))

    def power(self, wave: Wave) -> float:
        """2π ∫ |spectrum|² dθ, in 1/k of the background."""
        angles, weights = gauss_panels(self.edges(wave, 0, _PANEL_PHASE / 2))
        return float(2 * np.pi * weights @ np.abs(self.spectrum(wave, angles)) ** 2)

    def jets(self, wave: Wave, points: Array) -> Array:
        axis = np.exp(1j * self.angle)
        offsets = wave.k * (points - self.center)
        widest_sine = np.sin(min(np.abs(self.angles(wave)).max(), np.pi / 2))
        most_panels = len(self.edges(wave, np.abs(offsets).max(initial=0), _PANEL_PHASE))
        jets = np.empty((len(points), 3), complex)
        for part in slices(len(points), int(np.clip(_PANELS_AT_A_TIME / most_panels, 1, 256))):
            local = offsets[part] / axis
            # As a wave turns, its phase changes by the distance across it.
            distance = np.abs(local.imag).max() + widest_sine * np.abs(local.real).max()
            angles, weights = gauss_panels(self.edges(wave, distance, _PANEL_PHASE))
            amplitudes = weights * self.spectrum(wave, angles)
            directions = axis * np.exp(1j * angles)
            plane_waves = amplitudes[:, None] * _plane_wave_jets(directions)
            jets[part] = phase_matrix(-offsets[part], directions) @ plane_waves
        return jets


@dataclass(frozen=True)
class GaussianBeam(Beam):
    """The travelling plane waves of the profile exp(-s²/waist²), scaled to |E| = 1 at the centre."""

    waist: float
    center: complex

    def angles(self, wave: Wave) -> tuple[float, float]:
        spread = float(np.arcsin(min(1.0, 11 / (wave.k * self.waist))))  # where exp(-11² / 4) is 1e-13
        return -spread, spread

    def spectrum(self, wave: Wave, angles: Array) -> Array:
        def unscaled(angles: Array) -> Array:
            return np.cos(angles) * np.exp(-((wave.k * self.waist * np.sin(angles) / 2) ** 2))

        nodes, weights = gauss_panels(self.edges(wave, 0, _PANEL_PHASE))
        along_polarisation = np.cos(nodes) if wave.polarization == "TE" else 1
        return unscaled(angles) / (weights @ (unscaled(nodes) * along_polarisation))


@dataclass(frozen=True)
class StoppedWave(Beam):
    """The travelling part of a plane wave behind a slit that lies along y. Its spectrum in k_y is a sinc."""

    radius: float  # half the slit's width
    center: complex

    @property
    def stop_radius(self) -> float:
        return self.radius

    def angles(self, wave: Wave) -> tuple[float, float]:
        return -np.pi / 2 - self.tilt, np.pi / 2 - self.tilt

    def spectrum(self, wave: Wave, angles: Array) -> Array:
        cycles = wave.k * self.radius / np.pi
        detuning = np.sin(self.angle + angles) - np.sin(self.angle)
        at_center = np.exp(-1j * wave.k * dot(np.exp(1j * np.array(self.angle)), np.array(self.center)))
        return at_center * cycles * np.sinc(cycles * detuning) * np.abs(np.cos(self.angle + angles))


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
class Dipole(_FromWithin):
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
class GuidedWave(_FromWithin):
    """One of the stack's own modes, with a peak |E| of 1 at y = 0."""

    number: int
    way: int  # 1 towards +y, or -1
    singular_points = ()

    def layer(self, wave: Wave) -> int:
        return len(wave.faces)

    def jets(self, wave: Wave, points: Array) -> Array:
        """With no faces there is no mode."""
        return np.zeros((len(points), 3), complex)
