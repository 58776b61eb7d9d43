"""Where the finite elements along z lie, and their polynomial degrees.

The field is singular at the pillars' base and top edges, so the elements shrink geometrically towards those
*levels*, and their degrees fall as they shrink (hp-refinement). This file holds no compiled loop, so that the estimate
of memory can count the very elements that the solver will use.
"""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.solid import BUFFER, SolidWave
from metadesign.physics.stack import Stack, travels, wavenumber
from metadesign.solvers.pillars.accuracy import PillarAccuracy
from metadesign.solvers.pillars.body.kinds import Bodies
from metadesign.solvers.pillars.dipole_room import THICK_SPACER, DipoleRoom

CELL_LENGTH = 10.0  # in 1/k: about how far guided light runs among a cell's pillars before they scatter it
_SHORTEST_ARRAY = 8.0  # in 1/k; all smaller arrays share one column
GRADING = 0.17  # the ratio of neighbouring elements at an edge; (√2 - 1)² is the best (Gui and Babuška 1986)
_SHORTEST_ELEMENT = 4e-6  # in 1/k; with 7e-7, rounding in the fastest modes cost 7e-3 at a hole in a thin conductor
_HIGHEST_DEGREE = 32  # a stretch whose waves would need more is cut into several elements
_DEGREES_PER_RADIAN = 1.3  # that such a long element needs, of the phase over half of it
# Beside a metal the edge's exponent may tend to 0, which no grading resolves. For weak contrasts it tends to 1, which
# would leave the edges with no grading at all. The bounds were chosen by trial.
_EXPONENTS = (0.3, 0.85)
# A thin sheet screens the field over the length |Δε| × its thickness, and well within that its rim is as singular as a
# knife's edge. The elements are graded out to this share of that length.
_KNIFE_EDGE = 0.1
_SAME_LEVEL = 1e-7  # in 1/k
# Atoms of more heights than this get no grading each. Equal elements then hold their fields as neighbours see them.
_MOST_LEVELS = 10
_STEP = 0.5  # that size, in 1/k: about the gap between two pillars
_DIPOLE_GRADING = 4.0  # the ratio of neighbouring elements by a dipole; each then needs about the same degree
_GUIDED_ERROR = 0.3  # the phase error that a guided mode gathers over 1/k, in units of the elements' own error


@dataclass(frozen=True)
class Slab:
    """The layers and the pillars' extent along z, with all else that the elements depend on. It keys their cache."""

    stack: Stack  # its faces are heights z
    levels: tuple[float, ...]  # the heights of the pillars' edges, from the lowest base to the highest top
    permittivities: tuple[complex, ...]  # of the pillars
    detail: float  # the least length of the scene, over which the edges' fields fall off
    path_height: float  # how far Sommerfeld's path rises above the real κ axis; the matched layers must hold on it
    length: float  # how far guided light may run, and gather the error of its wavenumber
    is_probed: bool = False  # whether the field is wanted at points among the elements, and not only beyond them
    has_magnetic_top: bool = False  # whether a magnetic wall closes the upper matched layers, and not an electric one
    breaks: tuple[float, ...] = ()  # further heights at which an element ends, with no grading towards them
    spacers: tuple[tuple[float, float], ...] = ()  # the stretches between its levels that hold no pillar
    bends: tuple[tuple[float, float], ...] = ()  # the stretches in which a shell rounds an edge
    is_sliced: bool = False  # whether the pillars' materials touch each other
    dipole: tuple[float, float] | None = (
        None  # the height by a dipole, and the length over which its field changes there
    )

    @classmethod
    def of(cls, layout: Layout, wave: SolidWave, path_height: float, length: float) -> "Slab":
        """That of a layout in a wave's layers, turned from nm into the solver's units."""
        k = wave.k
        base, top = k * np.array(wave.slab(layout))
        inner = k * _inner_levels(layout, wave)
        steps = np.arange(math.ceil(base / _STEP + 0.5), top / _STEP - 0.5) * _STEP
        breaks = steps[:0]
        if len(inner) > _MOST_LEVELS:
            breaks = np.union1d(steps, k * _spacer_faces(layout, wave))
            breaks = breaks[np.diff(breaks, prepend=-np.inf) > _SAME_LEVEL]
            inner = inner[:0]
        materials = [value for makeup in wave.all_makeups for value in makeup.permittivities]
        low, high = wave.near_zone(layout)
        return cls(
            wave.stack,
            distinct_levels([base, top, *inner], wave.stack),
            tuple(complex(value) / wave.host_index**2 for value in materials),
            detail_of(k * layout.radii.min(initial=1 / k)),
            path_height,
            length,
            is_probed=any(low <= z <= high for z in wave.probed),
            breaks=tuple(breaks.tolist()),
            spacers=_spacers(*(k * end for end in wave.ends(layout))) if len(inner) else (),
            dipole=_by_dipole(layout, wave),
        )

    @property
    def base(self) -> float:
        return self.levels[0]

    @property
    def top(self) -> float:
        return self.levels[-1]

    def layers(self, low: float, high: float) -> tuple[int, int]:
        """The first and the last layer between two heights."""
        first, last = self.stack.layer_of(np.array([low + _SAME_LEVEL, high - _SAME_LEVEL]))
        return int(first), int(last)

    @cached_property
    def hosts(self) -> Array:
        """The permittivities round the pillars."""
        first, last = self.layers(self.base, self.top)
        return np.array(self.stack.permittivities[first : last + 1], complex)

    def host_at(self, heights: Array | float) -> Array:
        """The permittivity of the bare stack."""
        return np.array(self.stack.permittivities, complex)[self.stack.layer_of(heights)]

    @cached_property
    def host(self) -> complex:
        """The permittivity round the pillars, halfway up."""
        return complex(self.host_at((self.base + self.top) / 2))

    @cached_property
    def guiding(self) -> float:
        """The factor by which a guided mode of the bare stack magnifies the elements' error; 1 if it has none."""
        may_guide = len(self.stack.faces) > 1 or min(np.real(self.stack.permittivities)) < 0
        return max(1.0, _GUIDED_ERROR * self.length) if may_guide else 1.0

    @cached_property
    def edge_exponent(self) -> float:
        """The least ν of the scene's edges, where E goes as r^(ν - 1).

        At a right-angled edge between ε₁ and ε₂, cos(νπ/2) = ±(ε₁ - ε₂) / 2(ε₁ + ε₂) (Meixner 1972).
        """
        around = self.host_at(np.array([self.base - 1e-9, self.top + 1e-9]))
        outside = np.array([*self.hosts, *around, *self.permittivities * self.is_sliced])
        inside = np.array([*self.hosts, *self.permittivities])[:, None]
        contrasts = (inside - outside) / (2 * (inside + outside) + 1e-12)
        exponents = 2 / np.pi * np.arccos(np.array([contrasts, -contrasts])).real
        return float(np.clip(exponents.min(), *_EXPONENTS))


def detail_of(radius: float) -> float:
    """An edge's field falls off over a pillar's radius, or over 1/k. A power of 3 lets many sizes share a column."""
    return min(3.0 ** math.ceil(math.log(radius, 3)), 1.0)


def distinct_levels(heights: Iterable[float], stack: Stack) -> tuple[float, ...]:
    """The heights and the faces between them, rising. Those that differ only by rounding count once."""
    heights = np.array(list(heights))
    levels = [face for face in stack.faces if heights.min() - _SAME_LEVEL < face < heights.max() + _SAME_LEVEL]
    for height in heights.tolist():
        if all(abs(height - level) > _SAME_LEVEL for level in levels):
            levels.append(height)
    return tuple(sorted(levels))


def _inner_levels(layout: Layout, wave: SolidWave) -> Array:
    """The heights in nm, besides the slab's own ends, at which an atom, its shell or one of its slices ends."""
    if not len(layout):
        return np.zeros(0)
    bases, tops = layout.heights
    heights = [bases, tops, *wave.ends(layout)]
    for group in np.unique(layout.config_groups):
        makeup = wave.all_makeups[group]
        own = layout.config_groups == group
        heights += [bases[own] + rise for rise in np.cumsum([film.thickness for film in makeup.below])]
        heights += [tops[own] - depth for depth in np.cumsum([film.thickness for film in makeup.above])]
    levels = np.unique(np.concatenate(heights))
    return levels[np.diff(levels, prepend=-np.inf) > _SAME_LEVEL / wave.k][1:-1]


def _by_dipole(layout: Layout, wave: SolidWave) -> tuple[float, float] | None:
    """The height is its own if it may send modes, and else the slab's nearer end. Like distances share a column."""
    if not (wave.dipole and len(layout)):
        return None
    base, top = wave.k * np.array(wave.slab(layout))
    height = wave.k * wave.dipole[2]
    distance = max(DipoleRoom.of(Bodies(layout, wave)).distances.min(), _SHORTEST_ELEMENT)
    if not base - THICK_SPACER <= height <= top + THICK_SPACER:
        if distance > BUFFER:  # its field is then as smooth as any from afar
            return None
        height = float(np.clip(height, base, top))
    return height, 2.0 ** math.floor(math.log2(distance))


def _spacer_faces(layout: Layout, wave: SolidWave) -> Array:
    """The heights in nm at which a group ends that lies wholly over or under another. No element may reach across."""
    groups = layout.config_groups
    lows, highs = np.full((2, groups.max() + 1), [[np.inf], [-np.inf]])
    for extreme, of_groups, of_atoms in zip((np.minimum, np.maximum), (lows, highs), wave.ends(layout), strict=True):
        extreme.at(of_groups, groups, of_atoms)
    lows, highs = np.array([lows, highs])[:, np.isfinite(lows)]
    return np.append(lows[lows > highs.min()], highs[highs < lows.max()])


def _spacers(lows: Array, highs: Array) -> tuple[tuple[float, float], ...]:
    """The stretches that lie between intervals, and in none of them."""
    order = np.argsort(lows)
    reached = np.maximum.accumulate(highs[order])[:-1]
    starts = lows[order][1:]
    return tuple(zip(reached[starts > reached].tolist(), starts[starts > reached].tolist(), strict=True))


def array_length(layout: Layout, wave: SolidWave) -> float:
    """The farthest that light runs from one of an array's pillars to another, or to a point that is asked for.

    It is in 1/k, and rounded up to a power of 2, so that like scenes share a column.
    """
    middle = layout.centers.mean() if len(layout) else 0
    extent = float((np.abs(layout.centers - middle) + layout.radii).max(initial=0))
    to_dipole = abs(complex(*wave.dipole[:2]) - middle) if wave.dipole else 0.0
    farthest = wave.k * (extent + max(extent, wave.reach, to_dipole))
    return 2.0 ** math.ceil(math.log2(max(farthest, _SHORTEST_ARRAY)))


def smallest_element(slab: Slab, accuracy: PillarAccuracy) -> float:
    """The size of the elements that touch an edge."""
    least_length = min(slab.detail, (slab.top - slab.base) / 2)
    wanted = least_length * accuracy.edge_element(slab.edge_exponent)
    return max(wanted, min(_SHORTEST_ELEMENT, GRADING * least_length))


def graded_elements(slab: Slab, accuracy: PillarAccuracy) -> tuple[Array, list[int]]:
    """The heights of the elements' edges, rising, and the degree of each element. Matched layers are not among them."""
    smallest = smallest_element(slab, accuracy)
    breaks = _breaks(slab, smallest)
    starts: list[float] = []
    degrees: list[int] = []
    for start, end in pairwise(breaks):
        count, degree = _division(slab, accuracy, start, end, smallest)
        starts.extend(np.linspace(start, end, count + 1)[:-1])
        degrees += [degree] * count
    return np.array([*starts, breaks[-1]]), degrees


def _breaks(slab: Slab, smallest: float) -> Array:
    """The heights at which an element must end: the faces, the buffer's ends, and the steps of the grading."""
    ends = np.array(slab.levels)
    faces = [*ends, *slab.stack.faces]
    given = np.array([*faces, min(*faces, slab.base - BUFFER), max(*faces, slab.top + BUFFER)])
    given = np.append(given, [height for height in slab.breaks if np.abs(given - height).min() > _SAME_LEVEL])
    contrast = max((abs(value - slab.host) for value in slab.permittivities), default=0)
    knife_edge_range = _KNIFE_EDGE * contrast * (slab.top - slab.base)
    graded: list[float] = []
    distance = smallest
    while distance < BUFFER / 2:
        heights = np.add.outer(ends, [-distance, distance]).ravel()
        # From well beyond the pillars' height their two edges cancel, unless they are those of a conducting sheet.
        sees_one_edge = np.abs(np.subtract.outer(heights, ends)).max(axis=1) > 1.5 * distance
        sees_one_edge[[0, -1]] |= distance < knife_edge_range
        # An element that is short beside its distance from the pillar's edge would buy nothing.
        is_apart = np.abs(np.subtract.outer(heights, given)).min(axis=1) > 0.5 * distance
        is_nearest = np.abs(np.subtract.outer(heights, ends)).min(axis=1) > 0.99 * distance
        candidates = np.sort(heights[sees_one_edge & is_apart & (is_nearest | (len(ends) == 2))])
        graded.extend(candidates[np.diff(candidates, prepend=-np.inf) > 0.2 * distance])
        distance /= GRADING
    return _towards_dipole(slab, np.unique([*given, *graded]))


def _towards_dipole(slab: Slab, breaks: Array) -> Array:
    """Those breaks, and more that close in on a dipole's height as far as its distance from the pillars."""
    if not slab.dipole:
        return breaks
    height, distance = slab.dipole
    step = distance / 2
    while step < BUFFER / 2:
        for each in (height - step, height + step):
            if breaks.min() < each < breaks.max() and np.abs(breaks - each).min() > step / 2:
                breaks = np.append(breaks, each)
        step *= _DIPOLE_GRADING
    return np.sort(breaks)


def _dipole_degree(slab: Slab, accuracy: PillarAccuracy, start: float, end: float, degree: int) -> int:
    """An element's `degree`, raised for the field between a dipole and the pillars.

    That is singular at the complex height z + j distance, so its series falls by the radius of Bernstein's ellipse
    through that point. The error is squared, except in the element in which the dipole reads it.
    """
    assert slab.dipole is not None
    height, distance = slab.dipole
    t = (2 * complex(height, distance) - start - end) / (end - start)
    e_folds = abs(cmath.acosh(t).real)
    if start <= height <= end:
        return max(degree + accuracy.probing_degrees, math.ceil(accuracy.precision / e_folds) + 1)
    return max(degree, math.ceil(accuracy.precision / 2 / e_folds) + 1)


def _division(slab: Slab, accuracy: PillarAccuracy, start: float, end: float, smallest: float) -> tuple[int, int]:
    """Into how many equal elements the stretch between two heights is cut, and their degree."""
    length = end - start
    middle = (start + end) / 2
    permittivities = [slab.stack.permittivities[slab.stack.layer_of(middle)]]
    if slab.base < middle < slab.top and not any(low < middle < high for low, high in slab.spacers):
        permittivities += slab.permittivities
    k = wavenumber(np.array(permittivities))
    phase = k.real[travels(k)].max(initial=0) * length / 2
    decay = np.abs(k.imag).max() * length

    # The degree rises with the element's rank in the grading, as long as it is long beside its distance from the edge.
    nearest = min(abs(height - edge) for height in (start, end) for edge in slab.levels)
    farthest = min(nearest + end - start, slab.detail)
    rank = math.log(max(farthest / smallest, 1)) / math.log(1 / GRADING)
    closeness = min(1.0, math.sqrt(length / (nearest + 1e-300)))
    for_edge = accuracy.edge_degree(rank, slab.edge_exponent) * closeness

    count = math.ceil(_DEGREES_PER_RADIAN * phase / _HIGHEST_DEGREE + 1e-9)
    degree = accuracy.degree(for_edge, phase / count, decay / count, slab.guiding)
    if any(low < middle < high for low, high in slab.bends):
        degree = max(degree, accuracy.bend_degree)
    if slab.is_probed and length > 2 * smallest:
        degree += accuracy.probing_degrees
    if slab.dipole:
        degree = _dipole_degree(slab, accuracy, start, end, degree)
    return count, degree
