"""Where a design should send the light: into a field on the exit plane, a diffraction order or a guided mode."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import InputError
from metadesign.physics.refraction import transmitted_jets
from metadesign.physics.sources import Dipole, PlaneWave
from metadesign.physics.wave import Wave


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    amplitude: float = 1.0  # the root mean square of its field over the exit plane

    @property
    def foci(self) -> Array:
        return np.zeros(0, complex)

    @property
    def kinks(self) -> Array:
        """The values of y at which the target is not smooth."""
        return np.zeros(0)

    def profile(self, wave: Wave, points: Array) -> Array:
        """Ex, Ey, Ez at points of one x, in any scale; shape (points, 3)."""
        raise NotImplementedError

    def field(self, wave: Wave, points: Array, weights: Array) -> Array:
        """The profile, scaled to the amplitude by the quadrature rule of points and weights."""
        profile = self.profile(wave, points)
        mean_square = weights @ np.sum(np.abs(profile) ** 2, axis=1)
        if not mean_square > 0:
            raise InputError("the target is zero on the whole exit plane; give it a field there")
        return profile * (self.amplitude / np.sqrt(mean_square))


@dataclass(frozen=True, eq=False)
class Foci(Target):
    """Light that converges on the points. Its profile is the time reverse of the field of line currents there."""

    points: Array
    weights: Array  # on the amplitudes

    @property
    def foci(self) -> Array:
        return self.points

    def profile(self, wave: Wave, points: Array) -> Array:
        """The currents in the plane's own layer radiate as in a uniform medium. The others' light is refracted."""
        plane_layer = wave.layer_at(points[0].real)
        focus_layers = np.array([wave.layer_at(focus.real) for focus in self.points])
        field = np.zeros((len(points), 3), complex)

        uniform = wave.within(plane_layer)
        is_direct = focus_layers == plane_layer
        for focus, weight in zip(self.points[is_direct], self.weights[is_direct], strict=True):
            field += weight * uniform.electric(Dipole(focus).jets(uniform, points))

        permittivities = wave.stack.permittivities
        for layer in set(focus_layers.tolist()) - {plane_layer}:
            in_layer = focus_layers == layer
            weights = self.weights[in_layer, None] * Dipole(0j).weights(wave, permittivities[layer])
            jets = transmitted_jets(wave.stack, wave.k * self.points[in_layer], weights, wave.k * points)
            field += wave.electric(jets, permittivities[plane_layer])
        return field.conj()


@dataclass(frozen=True, eq=False)
class Steering(Target):
    """A plane wave in the exit plane's layer."""

    angle: float  # of its travel, in rad from +x towards +y

    def profile(self, wave: Wave, points: Array) -> Array:
        uniform = wave.around(points[0].real)
        return uniform.electric(PlaneWave(self.angle).jets(uniform, points))


@dataclass(frozen=True, eq=False)
class Diffraction(Target):
    """A diffraction order of a periodic scene. It has no profile on the exit plane."""

    number: int | tuple[int, int]
    reflected: bool


@dataclass(frozen=True, eq=False)
class Coupling(Target):
    """A guided mode of the bare stack. It has no profile on the exit plane."""

    number: int
    way: int  # 1 towards +y, or -1


@dataclass(frozen=True, eq=False)
class Samples(Target):
    """A field from a file, interpolated linearly in y."""

    y: Array
    values: Array  # (y, 3) for Ex, Ey and Ez; or (y, 1) for the main component, which is Ey for TE and Ez for TM
    is_intensity: bool = False  # whether the one column holds that component's square

    @property
    def kinks(self) -> Array:
        return self.y

    def profile(self, wave: Wave, points: Array) -> Array:
        interpolated = [np.interp(points.imag, self.y, column) for column in self.values.T]
        columns = np.column_stack(interpolated).astype(complex)
        if columns.shape[1] == 3:
            return columns
        amplitudes = np.sqrt(columns) if self.is_intensity else columns
        main_direction = [0, 1, 0] if wave.polarization == "TE" else [0, 0, 1]
        return amplitudes * main_direction
