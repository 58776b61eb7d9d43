"""The disc that a finite array's powers are measured on and against."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from metadesign.arrays import Array
from metadesign.physics.solid import SolidWave
from metadesign.physics.stack import UP


@dataclass(frozen=True)
class Disc:
    """It lies about the axis."""

    z: float | None  # None leaves it to the light
    diameter: float

    def height(self, wave: SolidWave, way: int) -> float:
        """By default a wavelength beyond the atoms and films, on the side that the light goes on to, if it can."""
        if self.z is not None:
            return self.z
        if way == UP or not wave.stack.transparent(way):
            return max((wave.top, *wave.levels)) + wave.wavelength
        return min((wave.base, *wave.levels)) - wave.wavelength


def disc_rule(radius: float, wavenumber: float) -> tuple[Array, Array]:
    """Points about the origin, and their areas, for products of two fields with at most that wavenumber across."""
    phase = wavenumber * radius
    t, weights = legendre.leggauss(math.ceil(0.55 * phase) + 8)
    rings = []
    for share, weight in zip((t + 1) / 2, weights, strict=True):
        count = 4 * math.ceil(phase * share / 2 + 3)
        points = radius * share * np.exp(2j * np.pi * np.arange(count) / count)
        rings.append((points, np.full(count, np.pi * radius**2 * share * weight / count)))
    points, areas = zip(*rings, strict=True)
    return np.concatenate(points), np.concatenate(areas)
