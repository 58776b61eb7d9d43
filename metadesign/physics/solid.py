"""The host and the light in three dimensions: (x, y) is the wafer and z the optical axis. Lengths are nm."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.physics.stack import DOWN, UP, Stack
from metadesign.physics.wafer import PLANE, Wafer
from metadesign.physics.wave import Wave

BUFFER = 1.5  # in 1/k: a quarter of a wavelength, over which the fast waves from the atoms fade
_RAYS_PER_RADIUS = 60  # enough for the solid angle of a disc, up to a numerical aperture of 0.999
_ON_FACE = 1e-6  # nm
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
    lattice: Lattice | None = None
    reach: float = 0.0  # how far from the atoms' middle the field may be asked for within the near zone
    probed: tuple[float, ...] = ()  # the heights at which it is wanted to the full tolerance
    dipole: tuple[float, float, float] | None = (
        None  # the place of one that lights it, for which the atoms are resolved
    )
    is_lit_normally: bool = False  # whether all light keeps the mirrors of a cell; only estimates of memory ask
    held: "tuple[SolidWave, float] | None" = None  # the wave and tolerance that a cell is resolved for, if not its own

    @property
    def wafer(self) -> Wafer:
        return PLANE

    @property
    def repeat(self) -> Lattice | None:
        return self.lattice

    @cached_property
    def stack(self) -> Stack:
        """Along z. It is given for p, whose poles are the more."""
        relative = (*(complex(value) / self.host_index**2 for value in self.strata), 1 + 0j)
        return Stack(tuple(self.k * level for level in self.levels), relative, "TE")

    def ends(self, layout: Layout) -> tuple[Array, Array]:
        """The lowest and highest height of each atom with its shells. A shell ends at a face that holds its atom."""
        bases, tops = layout.heights
        covers = np.array([makeup.cover for makeup in self.all_makeups])[layout.config_groups]
        if not covers.any():
            return bases, tops
        stands, hangs = ((np.abs(np.subtract.outer(end, self.levels)) < _ON_FACE).any(axis=1) for end in (bases, tops))
        may_stand = stands | np.isin(np.round(bases, 6), np.round(tops, 6))  # on another atom
        return bases - covers * ~stands, tops + covers * (may_stand | ~hangs)

    def slab(self, layout: Layout) -> tuple[float, float]:
        """The heights between which all atoms lie, with their shells. With none, a thin stretch stands for them.

        An end that misses a face only by the rounding of a sum lies on it.
        """
        if not len(layout):
            face = max(self.levels, default=0.0)
            return face, face + self.wavelength / 10
        lows, highs = self.ends(layout)
        return self._onto_face(lows.min()), self._onto_face(highs.max())

    def _onto_face(self, height: float) -> float:
        return next((level for level in self.levels if abs(level - height) < _ON_FACE), float(height))

    def near_zone(self, layout: Layout) -> tuple[float, float]:
        """The heights that hold the films and atoms, with a buffer. Beyond them the field is a sum of plane waves."""
        base, top = self.slab(layout)
        return min((base - BUFFER / self.k, *self.levels)), max((top + BUFFER / self.k, *self.levels))

    def clearance(self, layout: Layout, place: complex, height: float) -> float:
        low, high = self.near_zone(layout)
        return max(low - height, height - high)

    def focusing_limit(self, layout: Layout, center: complex, radius: float, height: float, peak: Array) -> float:
        """The disc is taken to lie at the atoms, whatever its `height`.

        The limit is n k² / 4π² × ∫ (1 - (k̂·ê)²) dΩ over the directions k̂ from it, with the field's best ê.
        """
        base, top = self.slab(layout)
        side = UP if peak[2] > top else DOWN
        offsets, areas = PLANE.rule(radius, _RAYS_PER_RADIUS / radius)
        rays = peak - PLANE.points(center + offsets, top if side == UP else base)
        lengths = np.linalg.norm(rays, axis=1)
        directions = rays / lengths[:, None]
        solid_angles = areas * np.abs(directions[:, 2]) / lengths**2
        least_along_rays = np.linalg.eigvalsh((directions.T * solid_angles) @ directions)[0]
        effective_solid_angle = solid_angles.sum() - least_along_rays
        wavelength = 2 * np.pi / self.k  # in the background
        return float(self.index(side) * effective_solid_angle / wavelength**2)


def frame(polar: Array | float, azimuth: Array | float) -> Array:
    """p, s and the direction of travel; shape (3, ..., 3)."""
    polar, azimuth = np.broadcast_arrays(polar, azimuth)
    cosine = np.cos(azimuth)
    sine = np.sin(azimuth)
    s = np.stack([-sine, cosine, np.zeros(azimuth.shape)], axis=-1)
    along_wafer = np.sin(polar)
    travel = np.stack([along_wafer * cosine, along_wafer * sine, np.cos(polar)], axis=-1)
    return np.array([np.cross(s, travel), s, travel])


def transported(field: Array, start: Array, end: Array) -> Array:
    """A `field` across the direction `start`, turned by the least rotation that takes that to each direction `end`.

    This is Ludwig's third definition of a polarisation: x light stays as near to x as its direction allows.
    """
    return field - (end + start) * ((end @ field) / (1 + end @ start))[..., None]


@dataclass(frozen=True)
class SolidPlaneWave:
    """It has |E| = 1, with phase zero at the origin."""

    polar: float  # of its travel, from +z
    azimuth: float
    jones: tuple[complex, complex]  # along p and s
    name: str = ""  # of its polarisation

    singular_points = ()
    is_beam = False

    @property
    def heading(self) -> int:
        return UP if np.cos(self.polar) > 0 else DOWN

    @property
    def stop_radius(self) -> float:
        return np.inf

    @property
    def direction(self) -> Array:
        return frame(self.polar, self.azimuth)[2]

    @property
    def electric(self) -> Array:
        return np.array(self.jones) @ frame(self.polar, self.azimuth)[:2]

    def index(self, wave: Wave) -> float:
        return wave.index(-self.heading)

    def flux(self, wave: Wave) -> float:
        """Through a unit area of the wafer, beside that of a unit wave along z in the background."""
        return self.index(wave) * abs(float(np.cos(self.polar)))

    def envelope(self, places: Array) -> Array:
        """Roughly |E| at places in the wafer, with no diffraction."""
        return np.ones(len(places))


@dataclass(frozen=True, kw_only=True)
class SolidBeam(SolidPlaneWave, ABC):
    """A sum of plane waves with a finite power. It holds only those that travel towards the surface.

    In the methods, `wavenumber` is that of the medium that it comes from, per nm.
    """

    center: tuple[float, float, float]
    is_beam = True

    @property
    def tilt(self) -> float:
        """The angle of incidence, from 0 to π/2."""
        return math.asin(abs(math.sin(self.polar)))

    @property
    @abstractmethod
    def half_width(self) -> float:
        """At its centre, it has no light beyond this distance from its axis."""

    @abstractmethod
    def spread(self, wavenumber: float, precision: float) -> float:
        """The angle from its axis beyond which its spectrum has faded by `precision` e-folds."""

    @abstractmethod
    def azimuthal_order(self, wavenumber: float, precision: float) -> float:
        """The highest harmonic of its spectrum round the optical axis."""

    @abstractmethod
    def _density(self, wavenumber: float, directions: Array) -> Array:
        """Its scalar spectrum over d²k in the wafer, with phase zero at its centre."""

    def amplitudes(self, wavenumber: float, polar: Array, azimuth: Array) -> Array:
        """Its spectrum along p and along s of the waves in those directions; shape (2, ...)."""
        p, s, directions = frame(polar, azimuth)
        fields = transported(self.electric, self.direction, directions)
        parts = np.array([np.sum(fields * p, axis=-1), np.sum(fields * s, axis=-1)])
        return self._density(wavenumber, directions) * parts


@dataclass(frozen=True, kw_only=True)
class SolidGaussianBeam(SolidBeam):
    """Across its axis, at its centre, the amplitude is exp(-r² / waist²)."""

    waist: float

    @property
    def half_width(self) -> float:
        return 3 * self.waist  # where the amplitude is 1e-4

    def spread(self, wavenumber: float, precision: float) -> float:
        sine = 2 * math.sqrt(precision) / (wavenumber * self.waist)
        return math.asin(min(sine, 1))

    def azimuthal_order(self, wavenumber: float, precision: float) -> float:
        return wavenumber * self.waist * math.sin(self.tilt) * math.sqrt(precision)

    def envelope(self, places: Array) -> Array:
        return np.exp(-((np.abs(places - complex(*self.center[:2])) / self.waist) ** 2))

    def _density(self, wavenumber: float, directions: Array) -> Array:
        cosines = np.maximum(directions @ self.direction, 0)
        squared_sines = 1 - cosines**2
        gaussian = np.exp(-((wavenumber * self.waist) ** 2) * squared_sines / 4)
        across_axis = self.waist**2 / (4 * np.pi) * gaussian
        return across_axis * cosines / np.abs(directions[..., 2])  # from d²k across its axis to d²k in the wafer


@dataclass(frozen=True, kw_only=True)
class SolidStoppedWave(SolidBeam):
    """A plane wave behind a round stop that lies along the wafer. Its spectrum is Airy's."""

    radius: float

    @property
    def stop_radius(self) -> float:
        return self.radius

    @property
    def half_width(self) -> float:
        return self.radius

    def spread(self, wavenumber: float, precision: float) -> float:
        return np.pi  # the rim sends light everywhere

    def azimuthal_order(self, wavenumber: float, precision: float) -> float:
        phase = wavenumber * self.radius * math.sin(self.tilt)
        return phase + 0.6 * precision * phase ** (1 / 3)  # Jₗ(phase) dies within a few cube roots past l = phase

    def envelope(self, places: Array) -> Array:
        return (np.abs(places - complex(*self.center[:2])) <= self.radius).astype(float)

    def _density(self, wavenumber: float, directions: Array) -> Array:
        from scipy.special import j1  # late, since it is slow to load

        detuning = wavenumber * np.linalg.norm((directions - self.direction)[..., :2], axis=-1)
        phases = np.maximum(detuning * self.radius, 1e-100)
        at_center = np.exp(-1j * wavenumber * (self.direction @ self.center))  # the plane wave's own phase
        return at_center * self.radius**2 / (2 * np.pi) * j1(phases) / phases


@dataclass(frozen=True, eq=False)
class SolidOrder:
    """A diffraction order of a lattice."""

    reflected: bool
    number: tuple[int, int]
    polar: float  # of its travel, from +z
    azimuth: float
    amplitude: Array  # along its own p and s, continued to the origin
    share: float  # of the incident power, for a unit amplitude
    source: SolidPlaneWave

    @property
    def efficiency(self) -> float:
        return self.share * float(np.sum(np.abs(self.amplitude) ** 2))

    @property
    def electric(self) -> Array:
        return self.amplitude @ frame(self.polar, self.azimuth)[:2]

    @property
    def copolar(self) -> complex:
        """Its amplitude along the incident polarisation, as that is carried into its own direction.

        For a reflected order the incident wave is first mirrored in the wafer, which keeps E along the wafer. So at
        normal incidence the phase is that of the E which comes back, whatever the polarisation.
        """
        mirror = np.array([1, 1, -1 if self.reflected else 1])
        direction = frame(self.polar, self.azimuth)[2]
        reference = transported(mirror * self.source.electric, mirror * self.source.direction, direction)
        return complex(np.vdot(reference, self.electric))

    @property
    def figures(self) -> dict[str, Any]:
        """Its own entries in the summary."""
        return {
            "order": list(self.number),
            "angle_deg": np.degrees(self.polar),
            "azimuth_deg": np.degrees(self.azimuth),
            "from_normal_deg": np.degrees(np.arcsin(np.sin(self.polar))),
            "efficiency": self.efficiency,
            "share": self.share,
            "E": to_xy(self.electric).tolist(),
            "amplitude": to_xy(self.copolar).tolist(),
            "parts": {name: to_xy(np.vdot(vector, self.amplitude)).tolist() for name, vector in JONES.items()},
        }

    @property
    def datasets(self) -> dict[str, Any]:
        """Its own entries in the run's arrays."""
        return {"angle": self.polar, "azimuth": self.azimuth, "E": self.electric}
