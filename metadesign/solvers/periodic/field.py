"""A solved cell: its orders, and its field anywhere. It takes and gives nm."""

from dataclasses import replace

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot
from metadesign.physics.outflow import GRAZING
from metadesign.physics.solid import BUFFER, SolidOrder, SolidPlaneWave, frame
from metadesign.physics.stack import DOWN, UP, decay_rates
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import AdjointSource, LightPart
from metadesign.solvers.periodic.budget import CellBudget
from metadesign.solvers.periodic.cell import CellEquations, ClassPart, whole_on_faces
from metadesign.solvers.periodic.faces import admittance
from metadesign.solvers.periodic.gradient import shape_gradient
from metadesign.solvers.periodic.green import Green
from metadesign.solvers.periodic.inside import InnerField, at_places
from metadesign.solvers.periodic.waves import travelling
from metadesign.solvers.solid_field import SolidField

_FADED = 16  # e-folds, beyond which a term is left out of a field
_ON_AXIS = 1e-9  # an order with a smaller wavenumber in the wafer keeps the incident wave's azimuth


class PeriodicField(SolidField):
    source: SolidPlaneWave  # a cell takes no other

    def __init__(self, cell: CellEquations, source: SolidPlaneWave) -> None:
        """Solves the cell for that source."""
        self.cell = cell
        self.source = source
        self.layout = cell.plan.layout
        self.wave = cell.plan.wave
        self._terms = cell.terms
        self._layers = cell.layers
        self._zeroth = np.array([cell.terms.zeroth])

        # The incoming wave's u on the face that it meets first. It loads that face with 2 p γ u.
        entry = -source.heading
        s = frame(0.0, np.angle(self._terms.directions[self._terms.zeroth]))[1]
        magnetic = source.index(self.wave) * np.cross(source.direction, source.electric)
        phase = np.exp(-1j * source.index(self.wave) * source.direction[2] * self._end(entry))
        self._incoming = np.zeros((2, len(self._terms)), complex)
        self._incoming[:, self._terms.zeroth] = phase * np.array([source.electric @ s, magnetic @ s])
        self._loads = np.zeros((len(self._layers.faces), *self._incoming.shape), complex)
        self._loads[_face(entry)] = 2 * admittance(self._terms.kappa, self._medium(entry)) * self._incoming

        self.parts: list[ClassPart] = cell.solve(self._loads)
        values = whole_on_faces(self.parts, [solved.on_faces for _, solved, _ in self.parts])
        self.on_faces = Traced(values, deposit=_deposit)

    def _end(self, side: int) -> float:
        return self._layers.faces[_face(side)]

    def _medium(self, side: int) -> complex:
        return self._layers.above if side == UP else self._layers.below

    def _outgoing(self, side: int) -> Traced:
        """u on the outermost face, of the waves that leave on that side; shape (2, terms)."""
        return self.on_faces[_face(side)] - self._incoming * (side != self.source.heading)

    @property
    def nodes(self) -> Array:
        """The whole cell's unknowns, for each atom."""
        return np.full(len(self.layout), 3 * self._layers.nodes * len(self._terms))

    @cached_property
    def traced_orders(self) -> list[tuple[SolidOrder, Traced]]:
        """Those that propagate, each with its amplitudes along p and s; the transmitted ones first."""
        sides = self.source.heading, -self.source.heading
        return [pair for side in sides if self.wave.stack.transparent(side) for pair in self._orders_on(side)]

    def _orders_on(self, side: int) -> list[tuple[SolidOrder, Traced]]:
        """Sorted by their numbers."""
        source = self.source
        terms = self._terms
        assert self.wave.lattice is not None
        index = self.wave.index(side)
        cosines = np.abs(decay_rates(terms.kappa, index**2).imag) / index
        chosen = np.flatnonzero(cosines > GRAZING)
        cosines = cosines[chosen]
        kappa = terms.kappa[chosen]
        polars = np.arctan2(kappa / index * (kappa > _ON_AXIS), side * cosines)
        azimuths = np.where(kappa > _ON_AXIS, np.angle(terms.directions[chosen]), source.azimuth)
        if np.sin(source.polar) < -_ON_AXIS:  # order [0, 0] keeps the frame of a negative angle
            polars[chosen == terms.zeroth] *= -1
            azimuths[chosen == terms.zeroth] = source.azimuth

        sites = (terms.vectors[chosen] - terms.bloch) * self.wave.k
        origin = np.array(terms.x.plan.origin + 1j * terms.y.plan.origin)
        at_origin = travelling(terms, chosen, self._medium(side), side, np.array([-side * self._end(side)]), False)[
            :, 0
        ]
        readers = np.einsum("atc,ckt->akt", frame(polars, azimuths)[:2], at_origin) * np.exp(1j * dot(sites, origin))
        amplitudes = self._outgoing(side)[:, chosen].linear(
            lambda values: np.einsum("akt,kt->ta", readers, values),
            lambda weights: np.einsum("akt,ta->kt", readers, weights),
        )
        numbers = np.transpose(self.wave.lattice.reciprocal.indices(sites)).tolist()
        shares = index * cosines / source.flux(self.wave)
        found = []
        for row in sorted(range(len(chosen)), key=lambda row: numbers[row]):
            direction = float(polars[row]), float(azimuths[row])
            amplitude = amplitudes[row]
            is_reflected = side != source.heading
            found.append(
                (
                    SolidOrder(is_reflected, tuple(numbers[row]), *direction, amplitude.value, shares[row], source),
                    amplitude,
                )
            )
        return found

    def _relit(self, jones: tuple[complex, complex]) -> "PeriodicField":
        return PeriodicField(self.cell, replace(self.source, jones=jones))

    @cached_property
    def _budget(self) -> CellBudget:
        return CellBudget(self.cell, self.source, self.parts, self.on_faces, self.traced_orders)

    def gradient(self, adjoint: list[ClassPart]) -> Array:
        return shape_gradient(self.cell, self.parts, adjoint)

    def is_beside_atoms(self, points: Array) -> Array:
        """Within a quarter of a wavelength of the atoms' heights."""
        _, heights = self.wave.wafer.split(points)
        low, high = self.wave.slab(self.layout)
        return np.maximum(low - heights, heights - high) < BUFFER / self.wave.k

    def on_grid(self, places: Array, heights: Array, part: LightPart = LightPart.TOTAL) -> Array:
        heights = self.wave.k * heights
        field = np.zeros((len(places), len(heights), 3), complex)
        is_inside = (self._end(DOWN) <= heights) & (heights < self._end(UP))
        for side, is_there in ((DOWN, heights < self._end(DOWN)), (UP, heights >= self._end(UP))):
            if is_there.any():
                field[:, is_there] = self._beyond(side, part, places, heights[is_there], magnetic=False).value
        if is_inside.any():
            assert part is LightPart.TOTAL  # only maps and probes look among the atoms
            field[:, is_inside] = self._inner.electric(places, heights[is_inside])
        return field

    @cached_property
    def _inner(self) -> InnerField:
        return InnerField(self.cell, self.parts, self.on_faces.value)

    def _zones(self, heights: Array) -> Array:
        return np.digitize(self.wave.k * heights, [self._end(DOWN), self._end(UP)])

    def _on_plane(self, part: LightPart, places: Array, height: float, are_magnetic: tuple[bool, ...]) -> list[Traced]:
        heights = np.array([self.wave.k * height])
        side = UP if heights[0] > self._end(DOWN) else DOWN
        return [self._beyond(side, part, places, heights, magnetic)[:, 0] for magnetic in are_magnetic]

    def _beyond(self, side: int, part: LightPart, places: Array, heights: Array, magnetic: bool) -> Traced:
        """That part of E or H in the half-space on one side; shape (places, heights, 3). `heights` are in 1/k."""
        terms = self._terms
        medium = self._medium(side)
        distances = side * (heights - self._end(side))
        chosen = np.flatnonzero(decay_rates(terms.kappa, medium).real * distances.min() < _FADED)
        waves = travelling(terms, chosen, medium, side, distances, magnetic)
        functions = at_places(terms, chosen, places)
        leaving = self._outgoing(side) * (part is not LightPart.INCOMING)
        if part is LightPart.SCATTERED:
            leaving = self.on_faces[_face(side)] - self._bare_on_faces[_face(side)]
        field = leaving[:, chosen].linear(
            lambda values: np.tensordot(functions, np.einsum("chkt,kt->thc", waves, values), 1),
            lambda weights: np.einsum("chkt,thc->kt", waves, np.tensordot(functions, weights, (0, 0))),
        )
        # The incoming wave is there on the source's side. The parts that name it take it to fill all space.
        count = {LightPart.INCOMING: 1, LightPart.SCATTERED: 0}.get(part, int(side != self.source.heading))
        count -= part is LightPart.RETURNING
        return field + count * self._incoming_wave(places, heights, magnetic) if count else field

    def _incoming_wave(self, places: Array, heights: Array, magnetic: bool) -> Array:
        way = self.source.heading
        waves = travelling(
            self._terms, self._zeroth, self._medium(-way), way, way * (heights - self._end(-way)), magnetic
        )
        profiles = np.einsum("chkt,kt->hc", waves, self._incoming[:, self._zeroth])
        return at_places(self._terms, self._zeroth, places)[:, :, None] * profiles

    @cached_property
    def _bare_on_faces(self) -> Array:
        terms = self._terms
        green = Green(self._layers.bare, terms.kappa[self._zeroth], terms.directions[self._zeroth])
        values = np.zeros_like(self._loads)
        _, values[..., self._zeroth] = green(None, self._loads[..., self._zeroth])
        return values


def _face(side: int) -> int:
    return -1 if side == UP else 0


def _deposit(weights: Array, source: AdjointSource) -> None:
    source.add_to_moments(weights)
