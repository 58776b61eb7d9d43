"""The field wanted on the exit plane, before it is scaled to its amplitude."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import InputError
from metadesign.physics.refraction import transmitted_jets
from metadesign.physics.sources import Dipole, PlaneWave
from metadesign.physics.wave import Wave


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    amplitude: float = 1.0

    @property
    def foci(self) -> Array:
        return np.zeros(0, complex)

    @property
    def kinks(self) -> Array:
        """The values of y at which the target is not smooth."""
        return np.zeros(0)

    def profile(self, wave: Wave, points: Array) -> Array:
        """Ex, Ey, Ez at points of one x."""
        raise NotImplementedError

    def field(self, wave: Wave, points: Array, weights: Array) -> Array:
        profile = self.profile(wave, points)
        mean_square = weights @ np.sum(np.abs(profile) ** 2, axis=1)
        if not mean_square > 0:
            raise InputError("the target is zero on the whole exit plane; give it a field there")
        return profile * (self.amplitude / np.sqrt(mean_square))


@dataclass(frozen=True, eq=False)
class Foci(Target):
    """The time reverse of line currents at the points."""

    points: Array
    weights: Array

    @property
    def foci(self) -> Array:
        return self.points

    def profile(self, wave: Wave, points: Array) -> Array:
        layer = wave.layer_at(points[0].real)
        field = np.zeros((len(points), 3), complex)
        uniform = wave.within(layer)
        layers = np.array([wave.layer_at(focus.real) for focus in self.points])
        for focus, weight in zip(self.points[layers == layer], self.weights[layers == layer], strict=True):
            field += weight * uniform.electric(Dipole(focus).jets(uniform, points))
        permittivities = wave.stack.permittivities
        for other in set(layers.tolist()) - {layer}:  # their light is refracted on its way
            weights = self.weights[layers == other, None] * Dipole(0j).weights(wave, permittivities[other])
            jets = transmitted_jets(wave.stack, wave.k * self.points[layers == other], weights, wave.k * points)
            field += wave.electric(jets, permittivities[layer])
        return field.conj()


@dataclass(frozen=True, eq=False)
class Steering(Target):
    angle: float

    def profile(self, wave: Wave, points: Array) -> Array:
        uniform = wave.around(points[0].real)
        return uniform.electric(PlaneWave(self.angle).jets(uniform, points))


@dataclass(frozen=True, eq=False)
class Diffraction(Target):
    """An order of a period. It has no profile."""

    number: int | tuple[int, int]
    reflected: bool


@dataclass(frozen=True, eq=False)
class Coupling(Target):
    """A guided mode of the bare stack. It has no profile on the exit plane."""

    number: int
    way: int  # 1 towards +y, or -1


@dataclass(frozen=True, eq=False)
class Samples(Target):
    """Joined by straight lines: the three components, or the main one (Ey or Ez), or its intensity."""

    y: Array
    values: Array
    is_intensity: bool = False

    @property
    def kinks(self) -> Array:
        return self.y

    def profile(self, wave: Wave, points: Array) -> Array:
        columns = np.column_stack([np.interp(points.imag, self.y, column) for column in self.values.T]).astype(complex)
        if columns.shape[1] == 3:
            return columns
        return (np.sqrt(columns) if self.is_intensity else columns) * np.eye(3)[1 if wave.polarization == "TE" else 2]
