"""A solved finite array. Beyond the column, its scattered field is Sommerfeld's integral."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.outflow import SolidPattern
from metadesign.physics.solid import SolidOrder
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced
from metadesign.solvers.pillars.array.budget import ArrayBudget
from metadesign.solvers.pillars.array.dipole_budget import DipoleBudget
from metadesign.solvers.pillars.array.spectrum import ArraySpectrum
from metadesign.solvers.pillars.fields.dipoles import IncidentDipole
from metadesign.solvers.pillars.fields.expansions import CylindricalExpansion, orders_within, reversed_orders
from metadesign.solvers.pillars.fields.field import PillarField, WaveSum
from metadesign.solvers.pillars.fields.paths import raised_path
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave
from metadesign.solvers.pillars.fields.state import SolvedPillars, of_moments
from metadesign.solvers.pillars.fields.transfer import excite_pillars, read_moments
from metadesign.solvers.pillars.waves import WaveProfiles, emission, on_pillars

_BESIDE = 60.0  # in 1/k: nearer to the array than this, a taper would not shorten the path
_FARTHER = 3.0  # each group of points beyond that reaches this many times as far as the last, and has its own path
_MARGIN = 1.3  # by which a prepared region is grown, so that a search that moves a little stays within it


class _Sommerfeld:
    """The scattered field on one side, within a cylinder about a centre. It is a `WaveSum`."""

    def __init__(
        self, solved: SolvedPillars, side: int, center: complex, radius: float, distances: Array, aside: float = 0.0
    ) -> None:
        """`distances` are from the column's end. No point lies nearer to a pillar than `aside`, along the wafer."""
        ensemble = solved.ensemble
        column = solved.column
        self._side = side
        self._radius = radius
        self._distances = distances.min(), distances.max()
        farthest_pillar = float((np.abs(ensemble.centers - center) + ensemble.radii).max())
        self.kappa, weights = raised_path(ensemble, side, farthest_pillar + radius, distances, aside)
        highest = 1 + orders_within(np.abs(self.kappa).max() * min(radius, farthest_pillar))
        self._expansion = CylindricalExpansion(center, self.kappa, highest)
        reverse = on_pillars(column, self.kappa, -side, column.end(side))
        factors = (np.tile(weights, 2) * emission(self.kappa, column.half_space(side)))[:, None]
        self._amplitudes = of_moments(
            factors * read_moments(ensemble, reverse, center, highest, solved.moments),
            lambda on_amplitudes: excite_pillars(ensemble, reverse, center, reversed_orders(factors * on_amplitudes)),
        )

    def holds(self, side: int, places: Array | complex, margin: float, distances: Array) -> bool:
        """Whether it is right within the `margin` about those places, at those distances beyond the column."""
        nearest, farthest = self._distances
        is_within = np.abs(places - self._expansion.center).max() + margin <= self._radius
        return bool(side == self._side and is_within and nearest <= distances.min() and distances.max() <= farthest)

    def field(self, waves: WaveProfiles, places: Array) -> Traced:
        forth = partial(self._expansion.field, waves=waves, places=places)
        back = partial(self._expansion.transposed, waves=waves, places=places)
        return self._amplitudes.linear(forth, back)


class ArrayField(PillarField):
    _prepared: _Sommerfeld | None = None

    @property
    def traced_orders(self) -> list[tuple[SolidOrder, Traced]]:
        return []

    @cached_property
    def _budget(self) -> ArrayBudget:
        if isinstance(self.incident, IncidentDipole):
            return DipoleBudget(self.solved, self.incident)
        return ArrayBudget(self.solved)

    @cached_property
    def _spectrum(self) -> ArraySpectrum:
        return ArraySpectrum(self.solved, None if isinstance(self.incident, IncidentPlaneWave) else self.incident)

    def far_fields(self) -> dict[str, SolidPattern]:
        return self._spectrum.patterns()

    def collected(self, side: int, aperture: float) -> Traced:
        steepest = min(aperture / self.wave.host_index, self.wave.index(side))
        return self._spectrum.carried(side, self.column.end(side), steepest)

    def prepare(self, center: complex, radius: float, heights: Array) -> None:
        """Makes one expansion for all points within that cylinder, unless the last one holds there too."""
        k = self.wave.k
        side = UP if k * heights[0] > self.column.high else DOWN
        distances = side * (k * heights - self.column.end(side))
        if not len(self.layout) or distances.min() <= 0:
            return
        if self._prepared and self._prepared.holds(side, k * center, k * radius, distances):
            return
        grown = np.array([distances.min() / _MARGIN, distances.max() * _MARGIN])
        self._prepared = _Sommerfeld(self.solved, side, k * center, _MARGIN * k * radius, grown)

    def _spectra(self, side: int, places: Array, distances: Array) -> Iterator[tuple[Array, WaveSum]]:
        """Points far to the side of the array form groups by their distance, since each needs a shorter path."""
        if self._prepared and self._prepared.holds(side, places, 0.0, distances):
            yield np.arange(len(places)), self._prepared
            return
        ensemble = self.ensemble
        middle = complex(ensemble.centers.mean())
        array_radius = (np.abs(ensemble.centers - middle) + ensemble.radii).max()
        aside = np.abs(places - middle) - array_radius
        groups = np.ceil(np.log(np.maximum(aside / max(_BESIDE, array_radius), 1)) / np.log(_FARTHER))
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            center = _box_center(places[members])
            # The orders that are needed go with the smaller of two radii: the points', or the pillars'.
            if np.abs(places[members] - center).max() > array_radius:
                center = middle
            radius = float(np.abs(places[members] - center).max())
            yield members, _Sommerfeld(self.solved, side, center, radius, distances, aside[members].min())


def _box_center(places: Array) -> complex:
    lowest = complex(places.real.min(), places.imag.min())
    highest = complex(places.real.max(), places.imag.max())
    return (lowest + highest) / 2
