"""Incident waves. Those of two dimensions are here, and give their jets (see `Wave.electric`) at points in nm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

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
_MOST_POINTS_AT_A_TIME = 256  # they share a rule, which must serve the farthest of them
_PAIRS_AT_A_TIME = 2**17  # of a point and a pole; their jets take 6 MB
_GAUSSIAN_CUTOFF = 11  # k × waist × sin θ, at which the spectrum exp(-11² / 4) has fallen to 1e-13


class Light(Protocol):
    """What any source tells of itself, in two or three dimensions."""

    @property
    def singular_points(self) -> tuple[Any, ...]:
        """Where its field is infinite, as points of `physics.wafer`."""

    @property
    def heading(self) -> int:
        """The side that light from afar travels to, UP or DOWN. It is 0 for a source within the scene."""

    @property
    def is_beam(self) -> bool:
        """Whether it comes from afar with a finite power."""

    @property
    def stop_radius(self) -> float:
        """The radius of the aperture that it has passed; infinite if there is none."""

    def index(self, wave: Wave) -> float:
        """The refractive index of the medium that it starts in, relative to the background's."""

    def flux(self, wave: Wave) -> float:
        """The power of a unit plane wave along its axis, per area of the wafer. NaN for a source within the scene."""


class Source(Light, Protocol):
    """Light in two dimensions."""

    def layer(self, wave: Wave) -> int:
        """The layer that its light starts in."""

    def jets(self, wave: Wave, points: Array) -> Array:
        """Its jets in the background, with no faces; shape (points, 3)."""


def incoming_jets(wave: Wave, source: Source, points: Array) -> tuple[Array, complex]:
    """The jets that the source would have if its layer filled all space, and that layer's permittivity."""
    layer = source.layer(wave)
    index = wave.stack.k[layer].real
    jets = source.jets(wave.within(layer), points) * [1, index, index]  # from the layer's 1/k to the background's
    admittance = index if wave.polarization == "TE" else 1  # for TE, u is H, which is n times E
    return jets * admittance, index**2


@dataclass(frozen=True)
class _FromAfar:
    """Light that comes out of a half-space."""

    angle: float  # of its travel, from +x towards +y
    singular_points = ()
    is_beam = False

    @property
    def heading(self) -> int:
        """The side that it travels to, UP or DOWN."""
        return UP if np.cos(self.angle) > 0 else DOWN

    @property
    def stop_radius(self) -> float:
        return np.inf

    def layer(self, wave: Wave) -> int:
        return wave.stack.half_space(-self.heading)

    def index(self, wave: Wave) -> float:
        return wave.index(-self.heading)

    def flux(self, wave: Wave) -> float:
        return self.index(wave) * abs(float(np.cos(self.angle)))


class _FromWithin(ABC):
    """Light that starts among the layers."""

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
    """The jets at the origin of unit plane waves, on a new last axis. Directions are complex numbers of unit length."""
    return np.stack([np.ones(directions.shape), -1j * directions.real, -1j * directions.imag], axis=-1)


@dataclass(frozen=True)
class PlaneWave(_FromAfar):
    """It has |E| = 1, with phase zero at the origin."""

    def jets(self, wave: Wave, points: Array) -> Array:
        direction = np.exp(1j * np.array(self.angle))
        return np.exp(-1j * wave.k * dot(direction, points))[:, None] * _plane_wave_jets(direction)

    def local_coefficients(self, centers: Array, order: int) -> Array:
        """Its coefficients on Jₙ(r) exp(jnφ) about centres in 1/k (Jacobi–Anger); shape (centres, 2 order + 1)."""
        direction = np.exp(1j * np.array([self.angle]))
        return np.exp(-1j * dot(direction, centers))[:, None] * harmonic_patterns(-direction, order).T


class Beam(_FromAfar, ABC):
    """A sum of plane waves with a finite power. In the methods, `wave` is that of the medium that it comes from."""

    center: complex
    is_beam = True

    @property
    def tilt(self) -> float:
        """The angle of its axis from the normal, between -π/2 and π/2."""
        return float(np.angle(self.heading * np.exp(1j * self.angle)))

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
        whole_phase = (high - low) * (distance + stop)
        panels = _LEAST_PANELS + int(whole_phase / longest_phase)
        return np.linspace(low, high, panels + 1)

    def power(self, wave: Wave) -> float:
        """2π ∫ |spectrum|² dθ, in 1/k of the background."""
        angles, weights = gauss_panels(self.edges(wave, 0, _PANEL_PHASE / 2))  # a square oscillates twice as fast
        return float(2 * np.pi * weights @ np.abs(self.spectrum(wave, angles)) ** 2)

    def jets(self, wave: Wave, points: Array) -> Array:
        """Sums the angular spectrum for a few points at a time, each time by a rule that is fine enough for those."""
        offsets = wave.k * (points - self.center)
        most_panels = len(self.edges(wave, np.abs(offsets).max(initial=0), _PANEL_PHASE))
        at_a_time = int(np.clip(_PANELS_AT_A_TIME / most_panels, 1, _MOST_POINTS_AT_A_TIME))
        jets = np.empty((len(points), 3), complex)
        for part in slices(len(points), at_a_time):
            jets[part] = self._jets_at(wave, offsets[part])
        return jets

    def _jets_at(self, wave: Wave, offsets: Array) -> Array:
        """The jets at offsets from its centre, in 1/k."""
        axis = np.exp(1j * self.angle)
        local = offsets / axis
        widest_sine = np.sin(min(np.abs(self.angles(wave)).max(), np.pi / 2))
        # As a wave turns, its phase changes by the distance across it.
        distance = np.abs(local.imag).max() + widest_sine * np.abs(local.real).max()
        angles, weights = gauss_panels(self.edges(wave, distance, _PANEL_PHASE))
        amplitudes = weights * self.spectrum(wave, angles)
        directions = axis * np.exp(1j * angles)
        plane_waves = amplitudes[:, None] * _plane_wave_jets(directions)
        return phase_matrix(-offsets, directions) @ plane_waves


@dataclass(frozen=True)
class GaussianBeam(Beam):
    """The travelling plane waves of the profile exp(-s²/waist²), scaled to |E| = 1 at the centre."""

    waist: float
    center: complex

    def angles(self, wave: Wave) -> tuple[float, float]:
        spread = float(np.arcsin(min(1.0, _GAUSSIAN_CUTOFF / (wave.k * self.waist))))
        return -spread, spread

    def spectrum(self, wave: Wave, angles: Array) -> Array:
        """cos θ exp(-(k waist sin θ / 2)²), divided by the field that it sums to at the centre."""

        def unscaled(angles: Array) -> Array:
            across = wave.k * self.waist * np.sin(angles) / 2
            return np.cos(angles) * np.exp(-(across**2))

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
        """The slit's sinc in k_y, times |dk_y / dθ|. Its phase is that of the whole plane wave at the slit's centre."""
        width = wave.k * self.radius / np.pi  # of the slit, in wavelengths
        directions = self.angle + angles
        detuning = np.sin(directions) - np.sin(self.angle)
        axis = np.exp(1j * np.array(self.angle))
        at_center = np.exp(-1j * wave.k * dot(axis, np.array(self.center)))
        return at_center * width * np.sinc(width * detuning) * np.abs(np.cos(directions))


def point_source_jets(points: Array, sources: Array, weights: Array) -> Array:
    """The jets of sources with `weights` on their own jets, by a direct sum; shape (points, 3). Lengths are in 1/k."""
    used = np.flatnonzero(weights)
    senders = jet_poles(sources)[:, used]
    amplitudes = weights.ravel()[used]
    at_a_time = max(1, _PAIRS_AT_A_TIME // max(len(used), 1))
    parts = [interactions(jet_poles(points[part]), senders) @ amplitudes for part in slices(len(points), at_a_time)]
    return np.concatenate(parts).reshape(-1, 3)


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
        """The weights on its own jets that make it a point source; shape (1, 3). The factor undoes G's own -j/4."""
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
