"""Which kind of terms a cell gets: panels between its walls, stretched Fourier terms, or plain ones. Lengths are nm."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.etching import rings_of
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.solids import Volume, volumes_of
from metadesign.physics.solid import SolidWave

SAME_WALL = 1e-3  # nm
_MOST_PANELS = 24  # along one axis; a pattern with more walls is a staircase
MOST_STEP_NODES = 100_000  # in one plane of a staircase, at which a solve takes about a minute
_MOST_STRETCHED_WALLS = 8
_LEAST_ALIGNED = 0.3  # of all outlines' length must lie along the axes, for a stretch to gain more than it loses


@dataclass(frozen=True, eq=False)
class TermKind:
    """The choice for one cell. `plan.Plan` adds how many terms there are."""

    layout: Layout
    wave: SolidWave
    _: KW_ONLY
    rung: int = 0
    moving: Array | None = None  # the variables by which it may be differentiated; None for all
    follows_walls: bool = True  # whether its axes may

    @cached_property
    def volumes(self) -> list[Volume]:
        """Their lengths are nm, and their permittivities are relative to vacuum."""
        return volumes_of(self.layout, self.wave.all_makeups, self.wave.levels, self.wave.lattice)

    @property
    def periods(self) -> tuple[float, float]:
        """Of the rectangle that is solved. It holds two cells of a hexagonal lattice."""
        lattice = self.wave.lattice
        assert lattice is not None
        return lattice.first.real, lattice.second.imag * (2 if self.is_centred else 1)

    @property
    def is_centred(self) -> bool:
        return bool(self.wave.lattice and self.wave.lattice.second.real)

    def is_moving(self, column: str) -> bool:
        """Whether a gradient may be asked for by that variable of some atom."""
        columns = self.layout.columns
        return column in columns and (self.moving is None or bool(self.moving[:, columns.index(column)].any()))

    @cached_property
    def has_panels(self) -> bool:
        """Panels move with the walls, so they give no gradient for walls that turn or part company."""
        # Differences by a number of the scene need terms of the same kind as the gradient's. Pixels get no gradient.
        is_alone = bool(self.layout.patterns) or not self.layout.scene_numbers
        has_nodes = not self._is_staircase or self._step_nodes > 0
        return self._is_still and is_alone and self._aligned[1] == 1 and has_nodes

    @property
    def _is_stretched(self) -> bool:
        """Whether Fourier terms crowd towards the walls."""
        walls, share = self._aligned
        return share > _LEAST_ALIGNED and not self.layout.patterns and max(map(len, walls)) <= _MOST_STRETCHED_WALLS

    @property
    def _is_still(self) -> bool:
        return self.moving is not None and not self.moving.any()

    @property
    def _is_staircase(self) -> bool:
        """Whether it has very many walls along x and y, as pixels have.

        Fourier terms that do not resolve the steps converge on the smooth outline through them, and agree with each
        other there. A silicon staircase differs from that outline by some percent, so only panels can check it.
        """
        walls, share = self._aligned
        return share == 1 and max(map(len, walls)) > _MOST_PANELS

    @property
    def _crossings(self) -> int:
        """How many rectangles its walls cut it into."""
        return math.prod(map(len, self._aligned[0]))

    @property
    def _step_nodes(self) -> int:
        """The nodes along each step of a staircase, on this rung. One too large for three on rung 1 gets one there."""
        return self.rung + (2 if 3**2 * self._crossings <= MOST_STEP_NODES else 0)

    @cached_property
    def _aligned(self) -> tuple[list[Array], float]:
        """The x of the upright walls along y, the y of those along x, and their share of all outlines' length."""
        volumes = self.volumes
        all_pixels = [each.pixels for each in volumes if each.pixels]
        has_densities = any(not self._is_still or each.is_sharp or not each.is_binary for each in all_pixels)
        is_etched = any(each.lean or each.cover for each in volumes)
        if self.is_centred or has_densities or is_etched or not self.follows_walls:
            return [np.zeros(0)] * 2, 0.0
        rings = [ring for each in volumes for ring in rings_of(each.pixels.area if each.pixels else each.outline)]
        if not rings:
            return [np.zeros(0)] * 2, 0.0
        starts = np.concatenate(rings)
        steps = np.concatenate([np.roll(ring, -1) for ring in rings]) - starts
        along_y = np.abs(steps.real) < TOUCHING * 1e-3
        along_x = np.abs(steps.imag) < TOUCHING * 1e-3
        walls = [_distinct(starts.real[along_y], self.periods[0]), _distinct(starts.imag[along_x], self.periods[1])]
        lengths = np.abs(steps)
        slanting = lengths[~(along_x | along_y)]
        return walls, 1 - float(slanting.sum() / lengths.sum())


def _distinct(places: Array, period: float) -> Array:
    """Those that differ by more than a rounding error and whole periods."""
    places = np.sort(places % period)
    return places[np.diff(places, append=places[:1] + period) > SAME_WALL]
