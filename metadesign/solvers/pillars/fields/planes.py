"""Plane waves of the bare stack, and what they bring to the bases."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.waves import LEAST_KAPPA, WaveProfiles, on_pillars


def on_potentials(jones: Array, index: float) -> Array:
    """The amplitudes on the TE and TM waves with u = 1, from those along p and s. Those waves have E = -js and -p/n."""
    return np.array([1j * jones[1], -index * jones[0]])


def on_jones(amplitudes: Array, index: float) -> Array:
    """The inverse of `on_potentials`."""
    return np.array([-amplitudes[1] / index, -1j * amplitudes[0]])


def excite(ensemble: Ensemble, waves: WaveProfiles, directions: Array) -> Array:
    """A vector x for each wave with g = exp(-jκ k̂·ρ), which is Σ (-j)ᵐ exp(-jmα) Jₘ exp(jmφ) (Jacobi and Anger)."""
    parts = [np.zeros((len(waves), 0))]
    for family in ensemble.families:
        orders = np.arange(-family.basis.highest, family.basis.highest + 1)
        at_origin = np.einsum("fmw,wm->wf", family.basis.incoming(waves), (-1j * directions.conj()[:, None]) ** orders)
        phases = np.exp(-1j * waves.kappa[:, None] * np.outer(directions.conj(), family.centers).real)
        parts.append((phases[:, :, None] * at_origin[:, None]).reshape(len(waves), -1))
    return np.hstack(parts)


def plane_field(waves: WaveProfiles, directions: Array, amplitudes: Array, places: Array) -> Array:
    """Of the sum, at each place and at each of the waves' heights; shape (places, heights, 3)."""
    phases = np.exp(-1j * waves.kappa * np.outer(places, directions.conj()).real)
    return np.tensordot(phases * amplitudes, waves.plane(directions), (1, 1))


@dataclass(frozen=True, eq=False)
class Planes:
    """An incident plane wave, as one TE and one TM wave."""

    kappa: Array
    direction: complex
    amplitudes: Array
    way: int
    shares: Array  # of its power, in each wave
    origin: float = 0.0  # the height at which they have those amplitudes

    @classmethod
    def of(cls, source: SolidPlaneWave, wave: SolidWave) -> "Planes":
        index = wave.index(-source.way)
        sine = np.sin(source.polar)
        sign = -1 if sine < -LEAST_KAPPA else 1  # a negative angle is the opposite azimuth, where p and s are reversed
        kappa = np.array([max(index * abs(sine), LEAST_KAPPA)], complex)
        amplitudes = on_potentials(sign * np.array(source.jones), index)
        return cls(
            kappa, complex(sign * np.exp(1j * source.azimuth)), amplitudes, source.way, np.abs(source.jones[::-1]) ** 2
        )

    @property
    def bloch(self) -> complex:
        return complex(self.kappa[0].real * self.direction) if self.kappa[0].real > LEAST_KAPPA else 0j

    def reaching(self, places: Array, heights: Array) -> "Planes":
        """It holds everywhere."""
        return self

    def excite(self, ensemble: Ensemble) -> Array:
        """x₀."""
        waves = on_pillars(ensemble.column, self.kappa, self.way, self.origin)
        return self.amplitudes @ excite(ensemble, waves, np.full(2, self.direction))

    def excite_reversed(self, ensemble: Ensemble, waves: WaveProfiles) -> Array:
        """x for these profiles, with the conjugate of its own dependence on x and y."""
        return self.amplitudes.conj() @ excite(ensemble, waves, np.full(2, -self.direction))

    def field(self, waves: WaveProfiles, places: Array) -> Array:
        return plane_field(waves, np.full(2, self.direction), self.amplitudes, places)
