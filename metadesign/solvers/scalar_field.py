"""What both solvers of two dimensions offer, given the jets of their scalar u (see `Wave.electric`)."""

from abc import ABC, abstractmethod

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import clearances
from metadesign.geometry.layout import Layout
from metadesign.physics.outflow import Pattern
from metadesign.physics.sources import Beam, Source, incoming_jets
from metadesign.physics.traced import Traced
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.budget import UNDEFINED
from metadesign.solvers.interface import AdjointSource, LightPart

_BESIDE = 0.1  # of an atom's radius
# Each point is tried against the atoms by itself. Beyond these counts that would take long, and none is excused.
_MOST_POINTS = 2000
_MOST_PAIRS = 1e6


def beam_power(wave: Wave, source: Source) -> Traced:
    """The whole power of a beam, and NaN for any other source."""
    if not isinstance(source, Beam):
        return UNDEFINED
    return Traced(source.power(wave.within(source.layer(wave))) / wave.k)


class ScalarField(ABC):
    layout: Layout
    wave: Wave
    source: Source | None  # None for an adjoint field

    @property
    @abstractmethod
    def _resources(self) -> tuple[float, Workers]:
        """The error that a sum may have, and the threads for it."""

    @abstractmethod
    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]: ...

    @property
    def jones(self) -> dict[bool, Array]:
        return {}

    def prepare(self, center: complex, radius: float, heights: Array) -> None:  # noqa: B027
        """Points share no work here."""

    def _jets_of(self, part: LightPart, points: Array) -> tuple[Array, Array | complex]:
        if part in (LightPart.TOTAL, LightPart.SCATTERED):
            return self.jets(points, part is LightPart.SCATTERED)
        assert self.source is not None
        incoming, permittivity = incoming_jets(self.wave, self.source, points)
        if part is LightPart.INCOMING:
            return incoming, permittivity
        total, permittivities = self.jets(points)
        return total - incoming, permittivities

    def traced_jets(self, part: LightPart, points: Array) -> tuple[Traced, Array | complex]:
        """The jets and the permittivity, at points that the atoms keep clear of."""

        def deposit(weights: Array, source: AdjointSource) -> None:
            source.at_points.append((points, weights / 2))

        jets, permittivity = self._jets_of(part, points)
        return Traced(jets, deposit=None if part is LightPart.INCOMING else deposit), permittivity

    def _as_electric(self, jets: Traced, permittivity: Array | complex) -> Traced:
        wave = self.wave
        return jets.linear(
            lambda values: wave.electric(values, permittivity),
            lambda weights: wave.jet_weights(weights, permittivity),
        )

    def electric(self, points: Array) -> Array:
        return self.wave.electric(*self.jets(points))

    def traced_electric(self, points: Array, part: LightPart = LightPart.TOTAL) -> Traced:
        return self._as_electric(*self.traced_jets(part, points))

    def on_grid(self, places: Array, heights: Array, part: LightPart = LightPart.TOTAL) -> Array:
        points = np.add.outer(places, heights)
        return self.wave.electric(*self._jets_of(part, points.ravel())).reshape(*points.shape, 3)

    def flux(self, places: Array, height: float, areas: Array, part: LightPart = LightPart.TOTAL) -> Traced:
        """-Im ∫ p ū ∂u/∂x dy, where p is 1/ε for TE and 1 for TM."""
        jets, permittivity = self.traced_jets(part, height + places)
        weights = areas / (permittivity if self.wave.polarization == "TE" else 1)
        return -(jets[:, 0].conj() * jets[:, 1] * weights).sum().imag

    def pattern_through(self, points: Array, lengths: Array, part: LightPart, way: int) -> Pattern:
        """The power per radian is p k |cos θ ∫ u exp(jky sin θ) k dy|² / 2πk, for the k and p of the line's layer."""
        from metadesign.solvers.uniform.fields.power import far_signature  # late, since it loads compiled loops

        wave = self.wave
        layer = wave.layer_at(points[0].real)
        k = wave.within(layer).k
        admittance = (wave.stack.weights[layer] * wave.stack.k[layer]).real
        monopoles = self._jets_of(part, points)[0][:, :1] * (k * lengths[:, None])
        spectrum = far_signature(k * points, monopoles, 0.0, *self._resources)
        cosines = np.maximum(way * np.cos(Pattern(spectrum).angles), 0)
        intensities = np.abs(spectrum * cosines) ** 2
        return Pattern(admittance * intensities / (2 * np.pi * k))

    def is_beside_atoms(self, points: Array) -> Array:
        wave = self.wave
        layout = wave.outlines(self.layout).outer if wave.makeups or wave.coats else self.layout
        if len(points) * len(layout) > _MOST_PAIRS or len(points) > _MOST_POINTS or not len(layout):
            return np.zeros(len(points), bool)
        reaches = _BESIDE * layout.radii
        return np.array([np.any(clearances(layout, point, point, reaches.max()) < reaches) for point in points], bool)
