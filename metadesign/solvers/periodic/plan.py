"""How a cell is resolved: its slabs, its mirrors, the kind of its axes and their sizes. No solver is loaded here.

The sizes are a first guess for the tolerance. How far a cell is from converged depends on its resonances, which only a
solve can tell, so the check climbs from there by *rungs*. Lengths along x and y are nm.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.etching import rings_of
from metadesign.geometry.layout import Layout, X
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.solids import Volume, mirror_line, volumes_of
from metadesign.physics.solid import SolidWave
from metadesign.solvers.periodic.slabs import Layers, Slab

# Each rung has this many times the terms along each axis. The error of a dielectric's edge falls as their power -1.4,
# so a rung leaves 0.57 of it, and 0.3 of a smooth wall's.
RUNG = 1.5
_DEFAULT_TOLERANCE = 1e-3  # which the counts below are for. They were fitted to the references and to random cells.
_FOURIER_RATE = 2.7  # the error is first taken to fall as this power of the counts
_PANEL_RATE = 5.0
_LEAST_TERMS = (
    6.0  # the highest Fourier term's number: this many, and so many for each wavelength in the densest medium
)
_TERMS_PER_WAVE = 4.0
_TERMS_PER_WALL = 3.0  # at least, on a stretched axis
_NODES_PER_RADIAN = 0.6  # that the waves in a panel need
_NODES_FOR_EDGES = 4.5  # and that the edges at its ends need
_METAL_FACTOR = 2.0  # on the counts; a metal's edges are far more singular
_MOST_PANELS = 24  # along one axis; a pattern with more walls takes Fourier terms
_MOST_STRETCHED_WALLS = 8
_LEAST_ALIGNED = 0.3  # of all outlines' length must lie along the axes, for a stretch to gain more than it loses
# Slopes at the walls, over the mean. They are for dielectrics and for metals.
_STRETCH_CROWDING = 0.2, 0.02
_PANEL_CROWDING = 0.15, 0.02
_SLAB_CROWDING = 0.4, 0.05
# The reference medium absorbs, so that its Green's function has no poles: neither guided modes nor grazing orders. With
# less loss a small cell takes a tenth fewer iterations, but in a wide one they stall at each restart.
_REFERENCE_PHASE = 1 - 0.6j
# A film is cut here. Its parts are then never whole half-waves, for which the values on their faces would be singular.
_GOLDEN_CUT = (3 - math.sqrt(5)) / 2


class AxisPlan(NamedTuple):
    period: float
    origin: float
    has_mirror: bool  # at the origin
    walls: tuple[float, ...]  # from the origin, rising within one period; none for plain Fourier terms
    crowding: float
    most: int  # the highest function's number
    counts: tuple[int, ...] = ()  # of the nodes after each wall, if it has panels


@dataclass(frozen=True, eq=False)
class Plan:
    layout: Layout
    wave: SolidWave
    tolerance: float
    rung: int = 0
    bloch: complex = 0j  # in 1/k
    moving: Array | None = None  # the variables by which it may be differentiated; None for all

    @cached_property
    def volumes(self) -> list[Volume]:
        """Their lengths are nm, and their permittivities are relative to vacuum."""
        return volumes_of(self.layout, self.wave.all_makeups, self.wave.levels)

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
        is_still = self.moving is not None and not self.moving.any() and not self.layout.scene_numbers
        walls, share = self._aligned
        return is_still and share == 1 and max(map(len, walls)) <= _MOST_PANELS

    @cached_property
    def _aligned(self) -> tuple[list[Array], float]:
        """The x of the upright walls along y, the y of those along x, and their share of all outlines' length."""
        volumes = self.volumes
        if self.is_centred or any(each.lean or each.cover or each.pixels for each in volumes):
            return [np.zeros(0)] * 2, 0.0
        rings = [ring for each in volumes for ring in rings_of(each.outline)]
        if not rings:
            return [np.zeros(0)] * 2, 0.0
        starts = np.concatenate(rings)
        steps = np.concatenate([np.roll(ring, -1) for ring in rings]) - starts
        along_y = np.abs(steps.real) < TOUCHING * 1e-3
        along_x = np.abs(steps.imag) < TOUCHING * 1e-3
        walls = [_distinct(starts.real[along_y], self.periods[0]), _distinct(starts.imag[along_x], self.periods[1])]
        return walls, 1 - float(np.abs(steps[~(along_x | along_y)]).sum() / np.abs(steps).sum())

    @cached_property
    def _permittivities(self) -> Array:
        """Of all atoms, and of the layers that they lie in or touch."""
        wave = self.wave
        low, high = wave.slab(self.layout)
        first, last = wave.stack.layer_of(wave.k * np.array([low - TOUCHING, high + TOUCHING]))
        own = [value for makeup in wave.all_makeups for value in makeup.permittivities]
        return np.append(np.array(own) / wave.host_index**2, wave.stack.permittivities[first : last + 1])

    @cached_property
    def has_metal(self) -> bool:
        """Whether a metal has edges."""
        return any(not each.is_dielectric for each in self._stretches)

    @cached_property
    def _densest(self) -> float:
        """The largest index in which waves travel, at the atoms or in a half-space, where the orders are."""
        values = np.append(self._permittivities, np.array(self.wave.stack.permittivities)[[0, -1]])
        return float(np.sqrt(np.abs(values[values.real > np.abs(values.imag)]).max(initial=1)))

    @property
    def _growth(self) -> float:
        rate = _PANEL_RATE if self.has_panels and not self.has_metal else _FOURIER_RATE
        return (_DEFAULT_TOLERANCE / self.tolerance) ** (1 / rate) * RUNG**self.rung

    @cached_property
    def axes(self) -> tuple[AxisPlan, AxisPlan]:
        return self._axis(0), self._axis(1)

    def _axis(self, number: int) -> AxisPlan:
        lattice = self.wave.lattice
        assert lattice is not None
        period = self.periods[number]
        is_lit_evenly = not (self.bloch.real, self.bloch.imag)[number]
        mirror = mirror_line(self.volumes, lattice, number) if is_lit_evenly else None
        # With no mirror, the grid goes with the atoms, so that shifting them all changes nothing.
        origin = float(self.layout.parameters[0, X + number]) if mirror is None else mirror
        all_walls, share = self._aligned
        walls = np.sort((all_walls[number] - origin) % period)
        frame = period, origin, mirror is not None
        if self.has_panels:
            if not len(walls):  # a film that is patterned along the other axis alone
                return AxisPlan(*frame, (), 1.0, 0, (1,))
            counts = [self._panel_nodes(width, self._densest) for width in np.diff(walls, append=walls[0] + period)]
            counts[-1] += 1 - sum(counts) % 2  # this panel holds the origin, and so is its own mirror image
            return AxisPlan(*frame, tuple(walls), _PANEL_CROWDING[self.has_metal], sum(counts) // 2, tuple(counts))
        is_stretched = share > _LEAST_ALIGNED and max(map(len, all_walls)) <= _MOST_STRETCHED_WALLS
        walls = walls if is_stretched else walls[:0]
        waves = self.wave.k * self._densest * period / (2 * np.pi)
        cells = period / self.periods[0] if self.is_centred else 1
        wanted = max(
            cells * _LEAST_TERMS * _METAL_FACTOR**self.has_metal + _TERMS_PER_WAVE * waves, _TERMS_PER_WALL * len(walls)
        )
        most = max(math.ceil(wanted * self._growth), math.ceil(2 * waves) + 2)  # every order that travels must be there
        return AxisPlan(*frame, tuple(walls), _STRETCH_CROWDING[self.has_metal], most)

    def _panel_nodes(self, width: float, index: float) -> int:
        """Waves converge at once when they are resolved, so only the edges' part grows in full. `width` is in nm."""
        phase = self.wave.k * index * round(width, 6)
        for_edges = _NODES_FOR_EDGES * _METAL_FACTOR**self.has_metal * self._growth
        return math.ceil(_NODES_PER_RADIAN * phase * max(self._growth, 1) ** 0.25 + max(for_edges, 3))

    @cached_property
    def _stretches(self) -> list["_Stretch"]:
        """The intervals of z between all faces and all levels of the volumes."""
        wave = self.wave
        levels = list(wave.levels)
        for level in (level for volume in self.volumes for level in volume.levels):
            if all(abs(level - known) > TOUCHING for known in levels):
                levels.append(level)
        found = []
        for low, high in itertools.pairwise(sorted(levels)):
            middle = (low + high) / 2
            host = wave.stack.permittivities[wave.stack.layer_of(wave.k * middle)]
            present = [volume for volume in self.volumes if volume.holds(middle)]
            materials = {host, *(complex(volume.permittivity(middle)) / wave.host_index**2 for volume in present)}
            travel = max((volume.travel(low, high) for volume in present), default=0.0)
            found.append(_Stretch(low, high, host, np.array(list(materials)), travel))
        return found

    @cached_property
    def layers(self) -> Layers:
        stack = self.wave.stack
        k = self.wave.k
        faces = [k * self._stretches[0].low]
        contents: list[Slab | complex] = []
        for stretch in self._stretches:
            if len(stretch.materials) > 1:
                contents.append(self._slab(stretch))
            else:
                contents += [stretch.host] * 2
                faces.append(k * (stretch.low + _GOLDEN_CUT * (stretch.high - stretch.low)))
            faces.append(k * stretch.high)
        return Layers(tuple(faces), tuple(contents), stack.permittivities[0], stack.permittivities[-1])

    def _slab(self, stretch: "_Stretch") -> Slab:
        k = self.wave.k
        thickness = stretch.high - stretch.low
        sizes = np.abs(stretch.materials)
        densest = float(np.sqrt(sizes.max()))
        # In a metal the field dies within a few skin depths, which the crowded nodes resolve.
        index = densest if stretch.is_dielectric else min(densest, max(self._densest, 10 / (k * thickness)))
        if self.has_panels:
            count = self._panel_nodes(thickness, index)
        else:
            finest = max(2 * np.pi * axis.most / axis.period for axis in self.axes)
            # The highest term fades within 1 / finest of a face, and goes through finest × travel radians on a slope.
            for_terms = (
                0.55 * math.sqrt(finest * thickness) * _METAL_FACTOR**self.has_metal + 0.4 * finest * stretch.travel
            )
            count = math.ceil(_NODES_PER_RADIAN * k * index * thickness + 2 + for_terms)
        crowding = _PANEL_CROWDING if self.has_panels else _SLAB_CROWDING
        middling = math.sqrt(sizes.min() * sizes.max())
        return Slab(
            k * stretch.low,
            k * stretch.high,
            count,
            crowding[self.has_metal],
            is_upright=not (stretch.travel or self.is_moving("sidewall")),
            is_lossy=bool(stretch.materials.imag.any()),
            host=stretch.host,
            densest=index,
            reference=middling * _REFERENCE_PHASE,
            # F must stay invertible where a wall's direction is blurred, so no ε may be a negative multiple of this.
            scale=middling * (1 if stretch.is_dielectric else -1j),
        )


class _Stretch(NamedTuple):
    low: float  # nm
    high: float
    host: complex
    materials: Array  # the distinct permittivities in it, with the host's
    travel: float  # the farthest that a wall moves sideways in it

    @property
    def is_dielectric(self) -> bool:
        return len(self.materials) == 1 or bool(np.all(self.materials.real > 0))


def _distinct(places: Array, period: float) -> Array:
    """Those that differ by more than a rounding error and whole periods."""
    places = np.sort(places % period)
    return places[np.diff(places, append=places[:1] + period) > TOUCHING]
