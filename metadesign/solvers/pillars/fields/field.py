"""A solved scene of pillars: what a cell and a finite array share. It takes and gives nm."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.solid import BUFFER, SolidPlaneWave, SolidWave
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import LightPart
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.among import FieldAmongPillars
from metadesign.solvers.pillars.fields.dipoles import IncidentDipole
from metadesign.solvers.pillars.fields.gradient import shape_gradient
from metadesign.solvers.pillars.fields.state import Incident, SolvedPillars
from metadesign.solvers.pillars.waves import WaveProfiles, arriving, leaving
from metadesign.solvers.solid_field import SolidField

_MOST_PAIRS = 1e7  # of points and atoms; beyond it no point is excused as lying beside an atom


class Adjoint(NamedTuple):
    arriving: Array  # its x


class WaveSum(Protocol):
    """The scattered field beyond one end of the column, as a TE and a TM wave for each κ."""

    @property
    def kappa(self) -> Array: ...

    def field(self, waves: WaveProfiles, places: Array) -> Traced:
        """Their sum with those profiles in z; shape (places, heights, 3)."""


class PillarField(SolidField):
    lattice: Lattice | None = None  # in 1/k
    bloch = 0j

    def __init__(
        self,
        layout: Layout,
        wave: SolidWave,
        source: SolidPlaneWave | SolidDipole,
        ensemble: Ensemble,
        incident: Incident,
        solved: tuple[Array, Array],
        workers: Workers,
    ) -> None:
        """`solved` holds x and y."""
        self.layout = layout
        self.wave = wave
        self.source = source
        self.ensemble = ensemble
        self.column = ensemble.column
        self.incident = incident
        self.solved = SolvedPillars(wave, ensemble, incident, *solved, workers)

    @abstractmethod
    def _spectra(self, side: int, places: Array, distances: Array) -> Iterator[tuple[Array, WaveSum]]:
        """Groups of the places, each with a spectrum that holds there at those distances beyond the column. In 1/k."""

    @property
    def nodes(self) -> Array:
        """The size of each atom's basis."""
        sizes = np.zeros(len(self.layout), int)
        for family in self.ensemble.families:
            sizes[family.atoms] = family.basis.size
        return sizes

    def gradient(self, adjoint: Adjoint) -> Array:
        solved = self.solved
        return shape_gradient(
            self.ensemble, self.layout, self.wave.k, solved.arriving, adjoint.arriving, solved.workers
        )

    def is_beside_atoms(self, points: Array) -> Array:
        """Within a quarter of a wavelength of the cylinder that encloses an atom."""
        wave = self.wave
        layout = self.layout
        if len(points) * len(layout) > _MOST_PAIRS or not len(layout):
            return np.zeros(len(points), bool)
        places, heights = wave.wafer.split(points)
        offsets = np.subtract.outer(places, layout.centers)
        offsets -= wave.lattice.nearest(offsets) if wave.lattice else 0
        bases, tops = layout.heights
        above_or_below = np.maximum(bases - heights[:, None], heights[:, None] - tops)
        return np.any(np.maximum(np.abs(offsets) - layout.radii, above_or_below) < BUFFER / wave.k, axis=1)

    def on_grid(self, places: Array, heights: Array, part: LightPart = LightPart.TOTAL) -> Array:
        """The bare stack's field, plus the scattered one: by spectra beyond the column, and by modes within it."""
        column = self.column
        places = self.wave.k * places
        heights = self.wave.k * heights
        if not (len(places) and len(heights)):
            return np.zeros((len(places), len(heights), 3), complex)
        field = self._without_atoms(part, places, heights, magnetic=False)
        if part is LightPart.INCOMING or not len(self.layout):
            return field
        for side in (DOWN, UP):
            distances = side * (heights - column.end(side))
            if (levels := np.flatnonzero(distances > 0)).size:
                for members, spectrum in self._spectra(side, places, distances[levels]):
                    waves = leaving(spectrum.kappa, column.half_space(side), side, distances[levels]).waves()
                    field[np.ix_(members, levels)] += spectrum.field(waves, places[members]).value
        if (within := (column.low <= heights) & (heights <= column.high)).any():
            field[:, within] += self._within_column(places, heights[within])
        return field

    def _zones(self, heights: Array) -> Array:
        return np.digitize(self.wave.k * heights, [self.column.low, self.column.high])

    def _on_plane(self, part: LightPart, places: Array, height: float, are_magnetic: tuple[bool, ...]) -> list[Traced]:
        """E or H for each of `are_magnetic`, on a plane beyond the column; shape (places, 3)."""
        column = self.column
        places = self.wave.k * places
        heights = np.array([self.wave.k * height])
        fields = [Traced(self._without_atoms(part, places, heights, magnetic)[:, 0]) for magnetic in are_magnetic]
        if part is LightPart.INCOMING or not len(self.layout):
            return fields
        side = UP if heights[0] > column.slab.top else DOWN
        distances = side * (heights - column.end(side))
        for members, spectrum in self._spectra(side, places, distances):
            scalars = leaving(spectrum.kappa, column.half_space(side), side, distances)
            for number, magnetic in enumerate(are_magnetic):
                scattered = spectrum.field(scalars.profiles(magnetic), places[members])
                fields[number] += scattered[:, 0].placed(members, len(places))
        return fields

    def _without_atoms(self, part: LightPart, places: Array, heights: Array, magnetic: bool) -> Array:
        """That part of the bare stack's field. Lengths are in 1/k."""
        field = np.zeros((len(places), len(heights), 3), complex)
        if part is LightPart.SCATTERED:
            return field
        if isinstance(self.incident, IncidentDipole):
            if part is not LightPart.INCOMING:
                field += self.incident.bare(places, heights, magnetic)
            if part is not LightPart.TOTAL:
                field += self.incident.alone(places, heights, magnetic) * (1 if part is LightPart.INCOMING else -1)
            return field
        incident = self.incident.reaching(places, heights)
        if part is not LightPart.INCOMING:
            bare = arriving(self.column.slab.stack, incident.kappa, incident.way, incident.origin, heights)
            field += incident.field(bare.profiles(magnetic), places)
        if part is not LightPart.TOTAL:
            medium = self.column.half_space(-incident.way)
            incoming = leaving(incident.kappa, medium, incident.way, incident.way * (heights - incident.origin))
            field += incident.field(incoming.profiles(magnetic), places) * (1 if part is LightPart.INCOMING else -1)
        return field

    def _within_column(self, places: Array, heights: Array) -> Array:
        """The scattered E at heights among the films and atoms. Lengths are in 1/k."""
        return self._among.electric(places, heights)

    @cached_property
    def _among(self) -> FieldAmongPillars:
        solved = self.solved
        return FieldAmongPillars(
            self.ensemble, (solved.arriving, solved.moments), self.lattice, self.bloch, solved.workers
        )
