"""The layered solver's `PowerBudget`: for a period, for a wave or beam on a finite row, and for a source within."""

from typing import TYPE_CHECKING

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.layout import Layout
from metadesign.physics.guided import guided_modes
from metadesign.physics.sources import Dipole, PlaneWave
from metadesign.physics.stack import travels
from metadesign.physics.traced import Traced, total
from metadesign.solvers.budget import UNDEFINED, Channel, Flow, PowerBudget
from metadesign.solvers.interface import AdjointSource, LightPart
from metadesign.solvers.layered.row import inside
from metadesign.solvers.layered.row.incident import LaunchedMode, LineCurrent
from metadesign.solvers.scalar_field import beam_power

if TYPE_CHECKING:
    from metadesign.solvers.layered.row.field import RowField

_MOST_POINTS = 20_000  # across a period, on the substrate's face
_OFF_FACE = 1e-9  # nm: so little above a face, a point counts to the film


def row_budget(field: "RowField") -> PowerBudget:
    assert field.source is not None
    if field.bloch:
        return _OfPeriod(field)
    return _FromAfar(field) if field.source.heading else _FromWithin(field)


class _RowBudget(PowerBudget):
    def __init__(self, field: "RowField") -> None:
        assert field.source is not None
        self.wave = field.wave
        self._field = field
        self._source = field.source

    @cached_property
    def in_atoms(self) -> Traced:
        return inside.absorbed_by(self._field)

    @property
    def into_substrate(self) -> Flow:
        if not np.any(np.imag(self.wave.stack.permittivities[1:])):
            return super().into_substrate
        if len(self._field.layout) or not isinstance(self._source, PlaneWave):
            return self._through_lossy_films()
        # With no atoms the flux is the same all along the face.
        flux = self._field.flux(np.zeros(1, complex), self.wave.faces[0] + _OFF_FACE, np.ones(1))
        return Flow(-float(flux) / self._source.flux(self.wave), Traced(0.0))

    def _through_lossy_films(self) -> Flow:
        return Flow(0.0, UNDEFINED)


class _OfPeriod(_RowBudget):
    @property
    def whole(self) -> Traced:
        assert isinstance(self._source, PlaneWave) and self.wave.period
        return Traced(self.wave.period * self._source.flux(self.wave))

    def leaving(self, side: int) -> Flow:
        is_reflected = side != self._source.heading
        orders = (pair for pair in self._field.traced_orders if pair[0].reflected == is_reflected)
        return Flow(0.0, self.whole * total(order.share * amplitude.squared() for order, amplitude in orders))

    def _through_lossy_films(self) -> Flow:
        """By the trapezoid rule on the face. Its error falls as exp(-2π points × the atoms' distance / period)."""
        wave = self.wave
        assert wave.period is not None
        face = wave.faces[0]
        distance = max(wave.outlines(self._field.layout).outer.boxes[:, 0].min() - face, _OFF_FACE)
        precision = np.log(10 / self._field.scene.accuracy.tolerance)
        harmonics = wave.period * (2 / wave.shortest + precision / (np.pi * distance))
        if harmonics > _MOST_POINTS:
            return Flow(0.0, UNDEFINED)
        count = 4 + int(harmonics)
        places = 1j * wave.period * np.linspace(-0.5, 0.5, count, endpoint=False)
        lengths = np.full(count, wave.period / count)
        return Flow(0.0, -self._field.flux(places, face + _OFF_FACE * distance, lengths))


class _OfFiniteRow(_RowBudget):
    def scattered(self, side: int) -> Traced:
        stack = self.wave.stack
        if travels(stack.k[stack.half_space(side)]) and not stack.transparent(side):
            return UNDEFINED  # light enters that half-space, but has no far field there
        return self._field.outflow.radiated(side)

    @property
    def guided_by_atoms(self) -> Traced:
        return self._field.outflow.guided

    @property
    def channels(self) -> list[Channel]:
        return [
            Channel(number, way, self.wave.host_index * mode.beta.real)
            for number, mode in enumerate(guided_modes(self.wave.stack))
            for way in (1, -1)
        ]

    def in_mode(self, number: int, way: int) -> Traced:
        if number >= len(guided_modes(self.wave.stack)):
            raise ComputationError(f"the layers guide no mode {number} at {self.wave.wavelength:g} nm")
        return self._field.outflow.in_mode(number, way, _last_y(self._field.layout, way))


class _FromAfar(_OfFiniteRow):
    @cached_property
    def whole(self) -> Traced:
        return beam_power(self.wave, self._source)

    def leaving(self, side: int) -> Flow:
        if self.wave.faces:
            bare_shares, added = self._field.outflow.of_light
            return Flow(bare_shares[side], added[side])
        returned = self.scattered(-self._source.heading)
        return Flow(1.0, -returned - self.in_atoms) if side == self._source.heading else Flow(0.0, returned)

    @property
    def guided(self) -> Traced:
        return self.guided_by_atoms


class _FromWithin(_OfFiniteRow):
    """A dipole, or a launched mode."""

    @cached_property
    def whole(self) -> Traced:
        light = self._field.incident
        k = self.wave.k
        if isinstance(light, LaunchedMode):  # as it meets the first atom
            first = _last_y(self._field.layout, -light.way)
            rate = 2 * light.way * k * light.mode.beta.imag
            left = np.exp(rate * first.value)
            return first.through(left, rate * left) * (abs(light.amplitude) ** 2 * light.mode.power / k)
        assert isinstance(light, LineCurrent) and isinstance(self._source, Dipole)
        echo = self._field.traced_jets(LightPart.SCATTERED, np.array([self._source.position]))[0]
        return (light.bare_power - (echo * light.weights.conj()).sum().imag) / k

    def leaving(self, side: int) -> Flow:
        return Flow(0.0, self._field.outflow.radiated(side, with_dipole=True))

    @property
    def guided(self) -> Traced:
        if not self.wave.stack.lossless:
            return UNDEFINED
        return total(self.in_mode(number, way) for number in self._field.outflow.trapped for way in (1, -1))


def _last_y(layout: Layout, way: int) -> Traced:
    """The last y of any atom, that `way`; or 0 if there is none."""
    if not len(layout):
        return Traced(0.0)
    atom = int(np.argmax(way * layout.boxes[:, 2 + way]))
    polygon = layout.polygon(atom)
    vertex = polygon[np.argmax(way * polygon.imag)]

    def deposit(weight: Array, source: AdjointSource) -> None:
        slopes = np.zeros(layout.variables.shape)
        outwards = layout.velocities(np.array([atom]), np.array([vertex - layout.centers[atom]]), np.array([way * 1j]))
        slopes[atom] = way * weight.real * outwards[0]
        source.by_variables = source.by_variables + slopes

    return Traced(vertex.imag, deposit=deposit)
