"""Plane waves of the bare stack, and their expansion in the pillars' bases. Lengths are in 1/k.

A direction k̂ = exp(jα) in the wafer is a complex number of unit length. See `waves` for g and κ.
"""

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
    """The vector x that each wave brings to the pillars; shape (waves, the ensemble's size).

    By the Jacobi–Anger expansion, g = exp(-jκ k̂·ρ) is Σ (-j)ᵐ exp(-jmα) Jₘ exp(jmφ).
    """
    parts = [np.zeros((len(waves), 0))]
    for family in ensemble.families:
        orders = np.arange(-family.basis.highest, family.basis.highest + 1)
        on_harmonics = (-1j * directions.conj()[:, None]) ** orders
        at_origin = np.einsum("fmw,wm->wf", family.basis.incoming(waves), on_harmonics)
        distances = np.outer(directions.conj(), family.centers).real  # k̂·ρ; (waves, atoms)
        phases = np.exp(-1j * waves.kappa[:, None] * distances)
        parts.append((phases[:, :, None] * at_origin[:, None]).reshape(len(waves), -1))
    return np.hstack(parts)


def plane_field(waves: WaveProfiles, directions: Array, amplitudes: Array, places: Array) -> Array:
    """E of a sum of plane waves, at each place and at each of the waves' heights; shape (places, heights, 3)."""
    phases = np.exp(-1j * waves.kappa * np.outer(places, directions.conj()).real)
    return np.tensordot(phases * amplitudes, waves.plane(directions), (1, 1))


@dataclass(frozen=True, eq=False)
class IncidentPlaneWave:
    """An incident plane wave, as one TE and one TM wave."""

    kappa: Array  # (1,), since the two share it
    direction: complex
    amplitudes: Array  # on u; TE, and then TM
    way: int  # UP or DOWN
    shares: Array  # of its power, in each wave
    origin: float = 0.0  # the height at which they have those amplitudes

    @classmethod
    def of(cls, source: SolidPlaneWave, wave: SolidWave) -> "IncidentPlaneWave":
        index = wave.index(-source.heading)
        sine = np.sin(source.polar)
        sign = -1 if sine < -LEAST_KAPPA else 1  # a negative angle is the opposite azimuth, where p and s are reversed
        kappa = np.array([max(index * abs(sine), LEAST_KAPPA)], complex)
        amplitudes = on_potentials(sign * np.array(source.jones), index)
        direction = complex(sign * np.exp(1j * source.azimuth))
        shares = np.abs(source.jones[::-1]) ** 2  # TE is s, which comes last in a Jones vector
        return cls(kappa, direction, amplitudes, source.heading, shares)

    @property
    def bloch(self) -> complex:
        """The Bloch vector κ k̂. It is exactly zero at normal incidence, where κ is only kept from vanishing."""
        kappa = self.kappa[0].real
        return complex(kappa * self.direction) if kappa > LEAST_KAPPA else 0j

    def reaching(self, places: Array, heights: Array) -> "IncidentPlaneWave":
        """The light in a form that holds at those points. Unlike a beam's expansion, a plane wave holds everywhere."""
        return self

    def excite(self, ensemble: Ensemble) -> Array:
        """x₀, the incident field on the bases of all pillars."""
        waves = on_pillars(ensemble.column, self.kappa, self.way, self.origin)
        return self.amplitudes @ excite(ensemble, waves, np.full(2, self.direction))

    def excite_reversed(self, ensemble: Ensemble, waves: WaveProfiles) -> Array:
        """The vector x of the profiles `waves`, with the conjugate of this light's dependence on the place."""
        return self.amplitudes.conj() @ excite(ensemble, waves, np.full(2, -self.direction))

    def field(self, waves: WaveProfiles, places: Array) -> Array:
        """E of the profiles `waves`, with this light's dependence on the place; shape (places, heights, 3)."""
        return plane_field(waves, np.full(2, self.direction), self.amplitudes, places)
