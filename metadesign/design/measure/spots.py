"""The spot that a lens could make at a point, which sets the scales on which a focus is sought and measured."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.pupil import Lens, Pupil
from metadesign.physics.wave import Wave

_LEAST_APERTURE = 0.02  # a spot of 25 wavelengths; below it a search would step over all that there is
WINDOW_WIDTHS = 3  # a focus's efficiency is the power within a disc that is this many FWHM across


class Location(NamedTuple):
    """A point, as in `physics.wafer`."""

    place: complex
    height: float

    def distance_to(self, other: "Location") -> float:
        return float(np.hypot(abs(self.place - other.place), self.height - other.height))


def locations(wave: Wave, points: Array) -> list[Location]:
    places, heights = wave.wafer.split(points)
    return list(map(Location, places.tolist(), heights.tolist()))


@dataclass(frozen=True)
class Spot:
    wavelength: float  # in the medium there
    numerical_aperture: float  # the sine of half the angle that the lens subtends
    distance: float  # from the atoms, along the optical axis
    ideal_fwhm: float  # that of a perfect lens

    @classmethod
    def at(cls, location: Location, lens: Lens, wave: Wave) -> "Spot":
        distance = max(lens.base - location.height, location.height - lens.top, 0.0)
        rims = abs(location.place - lens.center) + np.array([-1, 1]) * lens.radius
        aperture = max(np.ptp(np.sin(np.arctan2(rims, distance))) / 2, _LEAST_APERTURE)
        wavelength = 2 * np.pi / wave.wavenumber_at(location.height)
        return cls(wavelength, aperture, distance, wave.wafer.ideal_fwhm * wavelength / aperture)

    @property
    def width(self) -> float:
        """Abbe's limit."""
        return self.wavelength / (2 * self.numerical_aperture)

    @property
    def depth(self) -> float:
        """The depth of focus, to each side."""
        return self.wavelength / self.numerical_aperture**2


def ideal_window(target: Location, lens: Lens, wave: Wave) -> Pupil:
    """The disc about a target that is `WINDOW_WIDTHS` of a perfect lens's FWHM across."""
    fwhm = Spot.at(target, lens, wave).ideal_fwhm
    return Pupil(target.place, WINDOW_WIDTHS * fwhm / 2, target.height)


def walls_between(center: Location, own: Location, others: list[Location]) -> Array:
    """The lines in the plane of `center` beyond which another target is nearer than its own; see `Wafer.rule`."""
    walls = []
    for other in others:
        across = other.place - own.place
        to_middle = (other.place + own.place) / 2 - center.place
        up_to_middle = (other.height + own.height) / 2 - center.height
        # The plane midway between the two targets: (other - own) · (r - middle) = 0.
        offset = (across.conjugate() * to_middle).real + (other.height - own.height) * up_to_middle
        if across and offset > 0:
            walls.append(across * offset / abs(across) ** 2)
    return np.array(walls, complex)
