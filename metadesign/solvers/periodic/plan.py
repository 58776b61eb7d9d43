"""How a cell is resolved: its slabs, its mirrors, and the sizes of its axes. No solver is loaded here.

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
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import X
from metadesign.geometry.mirror_lines import mirror_line
from metadesign.geometry.seats import TOUCHING
from metadesign.solvers.periodic.slabs import CellLayers, PatternedSlab
from metadesign.solvers.periodic.term_kind import MOST_STEP_NODES, SAME_WALL, TermKind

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
# Polynomials need half a node for each radian of a wave, and more as crowding thins out the nodes in the middle.
_PANEL_NODES_PER_RADIAN = 0.72
_SLAB_NODES_PER_RADIAN = 0.62
_NODES_FOR_FACES = 0.55  # times the root of a slab's depth in the highest term's decay lengths
_FOR_THICKNESS = 1.8  # times that, for the gradient by a thickness, which needs that term's value on the face itself
_NODES_FOR_SLOPES = 0.4  # for each radian that this term goes through along a sloped wall
_SKIN_DEPTHS = 10  # of a metal, up to which they are counted as waves
_NODES_FOR_EDGES = 4.5  # in a panel, for the edges at its ends
_METAL_FACTOR = 2.0  # on the counts; a metal's edges are far more singular
# Rungs that all miss a gap agree with each other. They did so where the highest term's wave was 26 gaps long.
_GAPS_PER_WAVE = 16
_MOST_FOR_GAP = 60  # which in a cell of 400 nm notices a gap of 0.4 nm, below which there is no continuous matter
_MOST_METAL_RUNGS = 2  # of plain Fourier terms; each further one would take ten minutes to gain a third
_MOST_RUNGS = 4  # above the first guess, which is 25 times its terms
_RUNGS_BEFORE_PANELS = 2  # on a colour sorter, these bring the two kinds from 4% apart to 1%
# Slopes at the walls, over the mean. They are for dielectrics and for metals.
_STRETCH_CROWDING = 0.2, 0.02
_PANEL_CROWDING = 0.15, 0.02
_SLAB_CROWDING = 0.4, 0.05
_ROUND_CROWDING = 0.01  # the cap of a shell goes as the root of the distance from its top, which this makes smooth
# The reference medium absorbs, so that its Green's function has no poles: neither guided modes nor grazing orders. With
# less loss a small cell takes a tenth fewer iterations, but in a wide one they stall at each restart.
_REFERENCE_PHASE = 1 - 0.6j
# A film is cut here. Its parts are then never whole half-waves, for which the values on their faces would be singular.
_GOLDEN_CUT = (3 - math.sqrt(5)) / 2


class AxisPlan(NamedTuple):
    period: float
    origin: float
    has_mirror: bool  # at the origin
    travelling: int  # no function of a higher number belongs to an order that travels
    walls: tuple[float, ...] = ()  # from the origin, rising within one period; none for plain Fourier terms
    crowding: float = 1.0
    most: int = 0  # the highest function's number
    counts: tuple[int, ...] = ()  # of the nodes after each wall, if it has panels


@dataclass(frozen=True, eq=False)
class Plan(TermKind):
    tolerance: float
    bloch: complex = 0j  # in 1/k

    @property
    def most_rungs(self) -> int:
        """The highest rung that the check may climb to."""
        if not self._is_staircase:
            return _MOST_METAL_RUNGS if any(slab.is_damped for _, slab, _ in self.layers.slabs) else _MOST_RUNGS
        most_nodes = math.isqrt(MOST_STEP_NODES // self._crossings)
        return int(np.clip(self.rung + most_nodes - self._step_nodes, 1, _MOST_RUNGS))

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
        return any(not each.is_dielectric for each in self._storeys)

    @cached_property
    def _densest(self) -> float:
        """The largest index in which waves travel, at the atoms or in a half-space, where the orders are."""
        values = np.append(self._permittivities, np.array(self.wave.stack.permittivities)[[0, -1]])
        return float(np.sqrt(np.abs(values[values.real > np.abs(values.imag)]).max(initial=1)))

    @property
    def _growth(self) -> float:
        rate = _PANEL_RATE if self.has_panels and not self.has_metal else _FOURIER_RATE
        return (_DEFAULT_TOLERANCE / self.tolerance) ** (1 / rate) * RUNG**self._rung

    @property
    def _rung(self) -> int:
        """Fourier terms that a large staircase's panels are compared with must be about as accurate as those."""
        leads_to_panels = self._is_staircase and self._is_still and not self.has_panels
        return self.rung + _RUNGS_BEFORE_PANELS * leads_to_panels

    @cached_property
    def axes(self) -> tuple[AxisPlan, AxisPlan]:
        return self._axis(0), self._axis(1)

    def _axis(self, number: int) -> AxisPlan:
        """That of x for 0, and of y for 1: panels if the pattern allows them, and else Fourier terms."""
        lattice = self.wave.lattice
        assert lattice is not None
        period = self.periods[number]
        is_lit_evenly = not (self.bloch.real, self.bloch.imag)[number]
        mirror = mirror_line(self.volumes, lattice, number) if is_lit_evenly else None
        # With no mirror, the grid goes with the atoms, so that shifting them all changes nothing.
        origin = float(self.layout.parameters[0, X + number]) if mirror is None else mirror
        all_walls, _ = self._aligned
        walls = np.sort((all_walls[number] - origin) % period)
        if mirror is not None and len(walls):  # so that they are each other's images to the last bit
            half = walls[(walls > SAME_WALL) & (walls < period / 2 - SAME_WALL)]
            walls = np.concatenate([half, period - half[::-1]]) if len(half) else np.array([period / 2])
        waves = self.wave.k * self._densest * period / (2 * np.pi)
        travelling = math.ceil(waves * (1 if is_lit_evenly else 2))  # the Bloch vector may add as much again
        frame = AxisPlan(period, origin, mirror is not None, travelling)
        if self.has_panels:
            return self._with_panels(frame, walls)
        walls = walls if self._is_stretched else walls[:0]
        cells = period / self.periods[0] if self.is_centred else 1
        for_shapes = cells * _LEAST_TERMS * _METAL_FACTOR**self.has_metal
        wanted = max(for_shapes + _TERMS_PER_WAVE * waves, _TERMS_PER_WALL * len(walls))
        # At any tolerance the terms must hold the waves, also where a stretch halves their reach, and notice every gap.
        for_gap = min(period / (_GAPS_PER_WAVE * self._least_gap), _MOST_FOR_GAP)
        least = max(2 * waves + 2, for_gap) * RUNG**self._rung
        most = max(math.ceil(wanted * self._growth), math.ceil(least), travelling + 1)
        return frame._replace(walls=tuple(walls), crowding=_STRETCH_CROWDING[self.has_metal], most=most)

    @cached_property
    def _least_gap(self) -> float:
        """Infinite where atoms touch, and for pixels, whose own size sets their panels."""
        gap = 0.0 if self.layout.patterns else smallest_gap(self.layout, self.wave.lattice)
        return gap if gap > SAME_WALL else np.inf

    def _with_panels(self, frame: AxisPlan, walls: Array) -> AxisPlan:
        """The count of all nodes must be odd. A mirror at the origin lies in the last panel, which gets that node."""
        widths = np.diff(walls, append=walls[0] + frame.period)
        counts = [self._panel_nodes(width, self._densest) for width in widths]
        crowding = _PANEL_CROWDING[self.has_metal]
        if self._is_staircase:  # so few nodes gain nothing from crowding
            phases = self.wave.k * self._densest * widths.round(6)
            counts = (
                self._step_nodes + np.round(_PANEL_NODES_PER_RADIAN * phases * self._growth**0.25).astype(int)
            ).tolist()
            crowding = 1.0
        counts[-1] += 1 - sum(counts) % 2
        return frame._replace(walls=tuple(walls), crowding=crowding, most=sum(counts) // 2, counts=tuple(counts))

    def _panel_nodes(self, width: float, index: float) -> int:
        """Waves converge at once when they are resolved, so only the edges' part grows in full. `width` is in nm."""
        phase = self.wave.k * index * round(width, 6)
        for_waves = _PANEL_NODES_PER_RADIAN * phase * max(self._growth, 1) ** 0.25
        for_waves += phase ** (1 / 3)  # a wave's Legendre series begins to converge so far past half its phase
        for_edges = _NODES_FOR_EDGES * _METAL_FACTOR**self.has_metal * self._growth
        return math.ceil(for_waves + max(for_edges, 2))

    @cached_property
    def _storeys(self) -> list["_Storey"]:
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
            is_round = any(volume.cover and not volume.base < middle < volume.top for volume in present)
            found.append(_Storey(low, high, host, np.array(list(materials)), travel, is_round))
        return found

    @cached_property
    def layers(self) -> CellLayers:
        """An interval of z in which all is of the host's material is a film, and needs no unknowns."""
        stack = self.wave.stack
        k = self.wave.k
        faces = [k * self._storeys[0].low]
        contents: list[PatternedSlab | complex] = []
        for storey in self._storeys:
            if len(storey.materials) > 1:
                contents.append(self._slab(storey))
            else:
                contents += [storey.host] * 2
                faces.append(k * (storey.low + _GOLDEN_CUT * (storey.high - storey.low)))
            faces.append(k * storey.high)
        return CellLayers(tuple(faces), tuple(contents), stack.permittivities[0], stack.permittivities[-1])

    def _slab(self, storey: "_Storey") -> PatternedSlab:
        """Its nodes must resolve the waves in it, and what the terms along x and y do at its faces and slopes."""
        k = self.wave.k
        thickness = storey.high - storey.low
        sizes = np.abs(storey.materials)
        densest = float(np.sqrt(sizes.max()))
        # In a metal the field dies within a few skin depths, which the crowded nodes resolve.
        index = densest if storey.is_dielectric else min(densest, max(self._densest, _SKIN_DEPTHS / (k * thickness)))
        if self.has_panels:
            count = self._panel_nodes(thickness, index)
        else:
            finest = max(2 * np.pi * axis.most / axis.period for axis in self.axes)
            # The highest term fades within 1 / finest of a face, and goes through finest × travel radians on a slope.
            for_faces = _NODES_FOR_FACES * math.sqrt(finest * thickness) * _METAL_FACTOR**self.has_metal
            for_faces *= _FOR_THICKNESS if self.is_moving("thickness") else 1
            for_slopes = _NODES_FOR_SLOPES * finest * storey.travel
            count = math.ceil(_SLAB_NODES_PER_RADIAN * k * index * thickness + 2 + for_faces + for_slopes)
        crowding = _PANEL_CROWDING if self.has_panels else _SLAB_CROWDING
        middling = math.sqrt(sizes.min() * sizes.max())
        return PatternedSlab(
            k * storey.low,
            k * storey.high,
            count,
            _ROUND_CROWDING if storey.is_round else crowding[self.has_metal],
            is_upright=not (storey.travel or self.is_moving("sidewall")),
            is_lossy=bool(storey.materials.imag.any()),
            # Axes that follow the walls make a metal accurate enough for the damping to spoil it.
            is_damped=not (storey.is_dielectric or any(axis.walls for axis in self.axes) or self.has_panels),
            host=storey.host,
            densest=index,
            reference=middling * _REFERENCE_PHASE,
            # F must stay invertible where a wall's direction is blurred, so no ε may be a negative multiple of this.
            scale=middling * (1 if storey.is_dielectric else -1j),
        )


class _Storey(NamedTuple):
    low: float  # nm
    high: float
    host: complex
    materials: Array  # the distinct permittivities in it, with the host's
    travel: float  # the farthest that a wall moves sideways in it
    is_round: bool  # whether a shell has its cap in it

    @property
    def is_dielectric(self) -> bool:
        return len(self.materials) == 1 or bool(np.all(self.materials.real > 0))
