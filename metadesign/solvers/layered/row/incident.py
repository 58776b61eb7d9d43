"""A source's field in the bare stack. Lengths are in 1/k.

There is a class for each kind of source. Each gives its `jets` at points, of shape (points, 3), and the `readings` that
a cloud's poles take of it, of shape (poles,).
"""

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.green import jet_poles
from metadesign.physics.guided import guided_modes
from metadesign.physics.kernel import measured
from metadesign.physics.quadrature import adaptive_panels, longest_phase
from metadesign.physics.sources import Beam, Dipole, GuidedWave, PlaneWave, Source
from metadesign.physics.stack import Arriving
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.row.cloud import Cloud, Radiator
from metadesign.solvers.layered.row.sums import Sums
from metadesign.solvers.layered.row.waves import Waves, returning_mode

# The power of a dipole is extrapolated from this share of its distance to a face, or of 1/k in the densest layer. The
# error goes as its fourth power, and a shorter step would come nearer to the singularity.
_BESIDE_DIPOLE = 0.02
_BELOW_FACE = 1e-9  # a point on a face belongs to the layer above it


class Unobstructed:
    """A beam in a scene with no face, where it is the same as in a uniform host."""

    def __init__(self, source: Source, wave: Wave) -> None:
        self._source = source
        self._wave = wave

    def jets(self, points: Array) -> Array:
        return self._source.jets(self._wave, points / self._wave.k)

    def readings(self, cloud: Cloud, sums: Sums) -> Array:
        return measured(cloud.poles, self.jets(cloud.poles[0])[:, None])[:, 0]


class Illumination:
    """Plane waves out of a half-space. Of a beam, only those count that travel towards the faces."""

    def __init__(self, source: PlaneWave | Beam, wave: Wave, error: float) -> None:
        self._source = source
        self._wave = wave
        self._error = error
        self.side = source.heading
        self.layer = source.layer(wave)
        self.index = float(wave.stack.k[self.layer].real)

    def _angles(self, beam: Beam, points: Array) -> tuple[Array, Array]:
        """A quadrature rule over the angles from the beam's axis, which is good for its field around the points."""
        wave = self._wave
        medium = wave.within(self.layer)
        center = wave.k * beam.center
        faces = np.array(wave.stack.faces)
        to_points = np.abs(points - center).max()
        to_faces = np.abs(faces - center.real).max()
        longest_path = self.index * (to_points + 2 * to_faces)  # a reflection goes to a face and back
        edges = beam.edges(medium, longest_path, longest_phase(self._error))
        towards_faces = np.unique(np.clip(edges, -np.pi / 2 - beam.tilt, np.pi / 2 - beam.tilt))
        x = np.concatenate([faces, [points.real.min(), points.real.max()]])

        def integrands(angles: Array) -> Array:
            """u on the faces and at the ends of the points' range. It shows any resonance of the films."""
            beta = self.index * np.sin(beam.angle + angles)
            values, _ = Arriving(wave.stack, beta + 0j, self.side).profile(x)
            return values * beam.spectrum(medium, angles)

        return adaptive_panels(integrands, towards_faces, self._error)

    def components(self, points: Array) -> tuple[Array, Array, Array]:
        """Plane waves whose sum is good around the points: β, u at the origin, and each one's share of the power."""
        source = self._source
        wave = self._wave
        unit = self.index if wave.polarization == "TE" else 1.0  # u of a wave with |E| = 1
        if isinstance(source, PlaneWave):
            beta = self.index * np.sin(source.angle)
            return np.array([beta]), np.array([unit + 0j]), np.ones(1)
        angles, weights = self._angles(source, points)
        wave_vectors = self.index * np.exp(1j * (source.angle + angles))
        spectrum = source.spectrum(wave.within(self.layer), angles)
        at_origin = np.exp(1j * wave.k * (wave_vectors.conj() * source.center).real)
        powers = weights * np.abs(spectrum) ** 2
        return wave_vectors.imag, unit * weights * spectrum * at_origin, powers / powers.sum()

    def bare_waves(self, beta: Array) -> dict[int, tuple[Array, Array]]:
        """What the bare stack sends to each side: its Fresnel coefficient for each β, and the flux there for u = 1."""
        stack = self._wave.stack
        arriving = Arriving(stack, beta + 0j, self.side)
        fluxes = (stack.weights[:, None] * stack.rates(beta + 0j)).imag
        factors = {self.side: arriving.transmission, -self.side: arriving.reflection}
        return {side: (factors[side] * stack.transparent(side), fluxes[stack.half_space(side)]) for side in factors}

    def _waves(self, points: Array) -> tuple[Waves, Array]:
        """The `components` as waves of the bare stack, and their amplitudes."""
        beta, amplitudes, _ = self.components(points)
        stack = self._wave.stack
        return Waves(stack, beta, Arriving(stack, beta + 0j, self.side).profile, 0.0, self._error), amplitudes

    def jets(self, points: Array) -> Array:
        waves, amplitudes = self._waves(points)
        return waves.jets(points, amplitudes)

    def readings(self, cloud: Cloud, sums: Sums) -> Array:
        waves, amplitudes = self._waves(cloud.corners)
        return waves.readings(cloud, amplitudes)


class LineCurrent:
    """A dipole that would give the usual field if its own layer filled all space."""

    def __init__(self, source: Dipole, wave: Wave, accuracy: Accuracy, workers: Workers) -> None:
        """The dipole becomes a cloud of its own, with one member, whose strengths are its `weights`."""
        self.position = wave.k * source.position
        layer = source.layer(wave)
        self.weights = source.weights(wave, wave.stack.permittivities[layer])
        x = self.position.real
        radiator = Radiator(jet_poles(np.array([x + 0j])), layer, np.array([x, 0, x, 0]), 0.0)
        self._cloud = Cloud(wave.stack, [radiator], [np.array([self.position.imag])])
        self._accuracy = accuracy
        self._workers = workers

    @cached_property
    def _sums(self) -> Sums:
        return Sums(self._cloud, None, self._accuracy, self._workers)

    def jets(self, points: Array) -> Array:
        return self._sums.jets(points, self.weights[0], {})[0]

    def readings(self, cloud: Cloud, sums: Sums) -> Array:
        return sums.readings(np.array([self.position]), self.weights)

    def sent(self, waves: Waves) -> Array:
        """What the dipole itself sends into the reverse of each of the waves."""
        return waves.sent_by(self._cloud, self.weights[0])

    @cached_property
    def bare_power(self) -> float:
        """The power that it gives off in the bare stack, -Im w̄·jets at the dipole.

        That part of its field is smooth, so Richardson extrapolation finds it from points at ±h and ±2h along y.
        """
        stack = self._cloud.stack
        if stack.permittivities[self._cloud.layers[0]].imag:
            return np.nan  # a lossy layer takes an infinite power from a point
        to_faces = np.abs(np.array(stack.faces) - self.position.real)
        step = _BESIDE_DIPOLE * to_faces.min(initial=1 / stack.densest)
        jets = self.jets(self.position + 1j * step * np.array([1, -1, 2, -2]))
        powers = -(jets @ self.weights[0].conj()).imag
        return float(powers @ np.array([4, 4, -1, -1]) / 6)


class LaunchedMode:
    """A guided mode that arrives along y. Its `amplitude` makes its largest |E| 1, and u real at its peak."""

    def __init__(self, source: GuidedWave, wave: Wave) -> None:
        """The peak of |E| is sought across the films, and on both sides of each face, where E may jump."""
        modes = guided_modes(wave.stack)
        stack = wave.stack
        if source.number >= len(modes):
            raise ComputationError(f"the layers guide no mode {source.number} at {wave.wavelength:g} nm")
        self.number = source.number
        self.mode = modes[source.number]
        self.way = source.way
        self._waves = returning_mode(stack, self.mode, -source.way, 0.0)
        beside_faces = np.add.outer(stack.faces, [-_BELOW_FACE, 0]).ravel()
        x = np.concatenate([self.mode.across_films[0], beside_faces])
        permittivities = np.array(stack.permittivities)[stack.layer_of(x)]
        field = wave.electric(self._waves.jets(x + 0j, np.ones(1)), permittivities)
        self.amplitude = np.exp(-1j * np.angle(self.mode.at_peak)) / np.linalg.norm(field, axis=1).max()

    def jets(self, points: Array) -> Array:
        return self._waves.jets(points, np.array([self.amplitude]))

    def readings(self, cloud: Cloud, sums: Sums) -> Array:
        return self._waves.readings(cloud, np.array([self.amplitude]))


Incident = Unobstructed | Illumination | LineCurrent | LaunchedMode


def in_stack(source: Source, wave: Wave, accuracy: Accuracy, workers: Workers) -> Incident:
    """The source's field in the wave's bare stack."""
    if isinstance(source, PlaneWave) or (isinstance(source, Beam) and wave.faces):
        return Illumination(source, wave, accuracy.sums)
    if isinstance(source, GuidedWave):
        return LaunchedMode(source, wave)
    if isinstance(source, Dipole):
        return LineCurrent(source, wave, accuracy, workers)
    return Unobstructed(source, wave)
