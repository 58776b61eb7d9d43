"""A wavelength and polarisation in a host, and how the scalar u gives the electric field."""

import cmath
from dataclasses import dataclass
from typing import Literal

import numpy as np

from metadesign.arrays import Array

Polarization = Literal["TE", "TM"]


@dataclass(frozen=True)
class Medium:
    """An atom's material, relative to the host."""

    permittivity: complex
    polarization: Polarization

    @property
    def k(self) -> complex:
        root = cmath.sqrt(self.permittivity)
        return complex(root.real, -abs(root.imag))

    @property
    def flux_ratio(self) -> complex:
        """∂u/∂n inside over ∂u/∂n outside."""
        return self.permittivity if self.polarization == "TE" else 1.0


@dataclass(frozen=True)
class Wave:
    """Everything but the geometry that a factorisation depends on."""

    wavelength: float  # nm, in vacuum
    polarization: Polarization
    host_index: float
    permittivities: tuple[complex, ...]  # of each group of atoms, relative to vacuum

    @property
    def k(self) -> float:
        """The host's wavenumber, per nm."""
        return 2 * np.pi * self.host_index / self.wavelength

    @property
    def reciprocity_sign(self) -> float:
        """Turns the field of a source with `jet_weights` into that of the current: the curl is antisymmetric."""
        return 1.0 if self.polarization == "TM" else -1.0

    def medium(self, group: int) -> Medium:
        return Medium(complex(self.permittivities[group]) / self.host_index**2, self.polarization)

    def electric(self, jets: Array, permittivity: Array | complex = 1.0) -> Array:
        """Ex, Ey, Ez from *jets*: u, ∂u/∂x and ∂u/∂y along the last axis, with lengths in 1/k."""
        field = np.zeros(jets.shape, complex)
        if self.polarization == "TM":
            field[..., 2] = jets[..., 0]
        else:
            field[..., 0] = -1j * jets[..., 2] / permittivity
            field[..., 1] = 1j * jets[..., 1] / permittivity
        return field

    def jet_weights(self, currents: Array) -> Array:
        """The transpose of `electric` in the host: weights on jets that give Σ J·E."""
        return currents @ self.electric(np.eye(3)).T


def power_flow(jets: Array) -> Array:
    """The Poynting vector in the host as Sx + j Sy, in units of a unit plane wave's."""
    return -(jets[..., 0].conj() * jets[..., 1]).imag - 1j * (jets[..., 0].conj() * jets[..., 2]).imag
