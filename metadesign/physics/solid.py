"""The host and the light in three dimensions: (x, y) is the wafer and z the optical axis. Lengths are nm."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.stack import DOWN, UP, Stack
from metadesign.physics.wave import Wave

BUFFER = 1.5  # in 1/k: a quarter of a wavelength, over which the fast waves from the atoms fade
_ROOT_HALF = 0.5**0.5
# The parts along p and along s.
JONES: dict[str, tuple[complex, complex]] = {
    "p": (1, 0),
    "s": (0, 1),
    "left": (_ROOT_HALF, 1j * _ROOT_HALF),
    "right": (_ROOT_HALF, -1j * _ROOT_HALF),
}


@dataclass(frozen=True)
class SolidWave(Wave):
    """The atoms' outlines lie in the wafer, where no face cuts them; so it has no `faces`, and its layers are here."""

    _: KW_ONLY
    levels: tuple[float, ...]  # the heights z of the faces, rising
    strata: tuple[complex, ...]  # the permittivity below each, relative to vacuum
    base: float  # of all atoms
    top: float
    lattice: Lattice | None = None
    reach: float = 0.0  # how far from the axis the field may be asked for
    probed: tuple[float, ...] = ()  # the heights at which it is wanted to the full tolerance

    @property
    def wafer_axes(self) -> tuple[str, ...]:
        return ("x", "y")

    @property
    def repeat(self) -> Lattice | None:
        return self.lattice

    @cached_property
    def stack(self) -> Stack:
        """Along z. It is given for p, whose poles are the more."""
        relative = (*(complex(value) / self.host_index**2 for value in self.strata), 1 + 0j)
        return Stack(tuple(self.k * level for level in self.levels), relative, "TE")

    @property
    def near_zone(self) -> tuple[float, float]:
        """The heights that hold the films and atoms, with a buffer. Beyond them the field is a sum of plane waves."""
        return min((self.base - BUFFER / self.k, *self.levels)), max((self.top + BUFFER / self.k, *self.levels))

    @property
    def is_probed(self) -> bool:
        """Within the near zone."""
        low, high = self.near_zone
        return any(low <= z <= high for z in self.probed)

    def index(self, side: int) -> float:
        """Of that half-space, relative to the background's."""
        return float(self.stack.k[self.stack.half_space(side)].real)


def frame(polar: Array | float, azimuth: Array | float) -> Array:
    """p, s and the direction of travel; shape (3, ..., 3)."""
    polar, azimuth = np.broadcast_arrays(polar, azimuth)
    s = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros(azimuth.shape)], axis=-1)
    travel = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1)
    return np.array([np.cross(s, travel), s, travel])


@dataclass(frozen=True)
class SolidPlaneWave:
    """It has |E| = 1, with phase zero at the origin."""

    polar: float  # of its travel, from +z
    azimuth: float
    jones: tuple[complex, complex]  # along p and s
    name: str = ""  # of its polarisation

    @property
    def way(self) -> int:
        return UP if np.cos(self.polar) > 0 else DOWN

    def flux(self, wave: SolidWave) -> float:
        """Through a unit area of the wafer, beside that of a unit wave along z in the background."""
        return wave.index(-self.way) * abs(float(np.cos(self.polar)))


@dataclass(frozen=True)
class SolidBeam(SolidPlaneWave):
    """A sum of plane waves that is Gaussian across its waist. It keeps those that travel towards the surface."""

    waist: float = np.inf
    center: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def amplitudes(self, wavenumber: float, polar: Array, azimuth: Array) -> Array:
        """Its density over d²k in the wafer, along each wave's p and s, with phase zero at its centre."""
        (own_p, own_s, axis) = frame(self.polar, self.azimuth)
        (p, s, travel) = frame(polar, azimuth)
        cosines = np.maximum(travel @ axis, 0)
        gaussian = self.waist**2 / (4 * np.pi) * np.exp(-((wavenumber * self.waist) ** 2) * (1 - cosines**2) / 4)
        # Each wave has the beam's polarisation, turned by the least rotation that takes the axis to its direction.
        field = self.jones[0] * own_p + self.jones[1] * own_s
        turned = field - (travel + axis) * ((travel @ field) / (1 + cosines))[..., None]
        density = gaussian * cosines / np.abs(travel[..., 2])
        return density * np.array([np.sum(turned * p, axis=-1), np.sum(turned * s, axis=-1)])


@dataclass(frozen=True, eq=False)
class SolidOrder:
    reflected: bool
    number: tuple[int, int]
    polar: float  # of its travel, from +z
    azimuth: float
    amplitude: Array  # along its own p and s, continued to the origin
    share: float  # of the incident power, for a unit amplitude

    @property
    def efficiency(self) -> float:
        return self.share * float(np.sum(np.abs(self.amplitude) ** 2))

    @property
    def electric(self) -> Array:
        return self.amplitude @ frame(self.polar, self.azimuth)[:2]
