"""A point dipole in three dimensions."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.wave import Wave

_CORE = 1e-4  # in 1/k; a map may have a point on the dipole, and there the field stays as it is at this distance


@dataclass(frozen=True)
class SolidDipole:
    """In the background it has E = (1 + ∇∇/k²) exp(-jkr) / kr times its direction, and in any medium that moment."""

    position: tuple[float, float, float]  # in nm
    direction: tuple[float, float, float]  # of unit length

    heading = 0
    is_beam = False
    stop_radius = np.inf

    @property
    def singular_points(self) -> tuple[tuple[float, float, float], ...]:
        return (self.position,)

    def index(self, wave: Wave) -> float:
        return float(wave.stack.k[wave.stack.layer_of(wave.k * self.position[2])].real)

    def flux(self, wave: Wave) -> float:
        return np.nan

    def power_alone(self, wave: Wave) -> float:
        """What it would radiate if its medium filled all space, in nm²: n ∫ sin²θ dΩ / k²."""
        return self.index(wave) * 8 * np.pi / 3 / wave.k**2

    def field_alone(self, wave: Wave, offsets: Array, magnetic: bool) -> Array:
        """E or H if its medium filled all space, at offsets from it in 1/k. Their last axis counts x, y and z."""
        index = self.index(wave)
        moment = np.array(self.direction)
        distances = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), _CORE)
        outwards = offsets / distances
        spherical = np.exp(-1j * index * distances) / distances
        near = 1 / (1j * index * distances)
        if magnetic:  # H = j curl E
            return spherical * index * (1 + near) * np.cross(outwards, moment)
        radial = outwards * (outwards @ moment)[..., None]
        static = moment - 3 * radial
        return spherical * (moment - radial + static * (near + near**2))
