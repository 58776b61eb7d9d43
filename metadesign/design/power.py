"""The light that leaves a scene. A power is the width in nm of a unit plane wave in the background with as much."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.plane import ExitPlane, Rule
from metadesign.physics.outflow import Pattern
from metadesign.physics.sources import Dipole, GuidedWave, Source
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import Solution
from metadesign.solvers.uniform.fields.power import far_signature


def own_jets(wave: Wave, source: Source, points: Array) -> tuple[Array, complex]:
    """Of the source if its layer filled all space, and that layer's permittivity."""
    layer = source.layer(wave)
    index = wave.stack.k[layer].real
    jets = source.jets(wave.within(layer), points) * [1, index, index]
    return jets * (index if wave.polarization == "TE" else 1), index**2


def incident_flux(field: Solution, source: Source, plane: ExitPlane, rule: Rule) -> float:
    """Towards +x, through the width of the plane."""
    return float(plane.length * rule.weights @ field.wave.power_flow(*own_jets(field.wave, source, rule.points)).real)


@dataclass(frozen=True, eq=False)
class Leaving:
    """The light that leaves the atoms towards some x. In front of a face, that is all but the incoming wave."""

    field: Solution
    source: Source
    x: float

    @property
    def _atoms_x(self) -> float:
        field = self.field
        return float(field.layout.centers.real.mean() if len(field.layout) else np.mean(field.wave.faces or 0))

    @property
    def _downstream(self) -> int:
        if isinstance(self.source, Dipole):
            return 1 if self.x > self.source.position.real else -1
        if isinstance(self.source, GuidedWave):
            return 1 if self.x > self._atoms_x else -1
        return 1 if self.source.layer(self.field.wave) == 0 else -1

    @property
    def reflected(self) -> bool:
        wave = self.field.wave
        upstream = self._downstream * (self.x - self._atoms_x) < 0
        lit = bool(wave.faces) and wave.layer_at(self.x) == self.source.layer(wave)
        return lit and upstream and not isinstance(self.source, Dipole | GuidedWave)

    @property
    def arriving(self) -> int:
        """The way along x of the source's own light."""
        return self._downstream if self.field.wave.faces else 1

    @property
    def way(self) -> int:
        """Along x."""
        return -self.arriving if self.reflected else self.arriving

    def jets(self, points: Array) -> tuple[Array, Array]:
        return self.of_total(points, *self.field.jets(points))

    def of_total(self, points: Array, jets: Array, permittivity: Array) -> tuple[Array, Array]:
        return (jets - own_jets(self.field.wave, self.source, points)[0] if self.reflected else jets), permittivity

    def intensity(self, points: Array) -> Array:
        return np.sum(np.abs(self.field.wave.electric(*self.jets(points.ravel()))) ** 2, axis=1).reshape(points.shape)

    def flux(self, jets: tuple[Array, Array], lengths: Array) -> float:
        return self.way * float(lengths @ self.field.wave.power_flow(*jets).real)

    def pattern(self, plane: ExitPlane, rule: Rule, values: Array, tolerance: float, workers: Workers) -> Pattern:
        """Of the field u on the exit plane, as if it came through a slit: its angular spectrum."""
        wave = self.field.wave
        layer = self.field.wave.layer_at(plane.x)
        k = wave.within(layer).k
        admittance = (wave.stack.weights[layer] * wave.stack.k[layer]).real
        moments = (values * rule.weights * k * plane.length)[:, None]
        spectrum = far_signature(k * rule.points, moments, 0.0, tolerance, workers)
        forward = np.maximum(self.way * np.cos(Pattern(spectrum).angles), 0)
        return Pattern(admittance * np.abs(spectrum * forward) ** 2 / (2 * np.pi * k))
