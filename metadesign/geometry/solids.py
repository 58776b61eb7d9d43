"""Atoms in three dimensions as they are etched: with sloped walls, slices and shells. Lengths are nm.

An atom is one or more *volumes*: its core, and each shell together with all that it encloses. The pattern at any height
is painted from their sections, each over those before it.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.etching import grown, true_ring
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.geometry.makeup import Makeup
from metadesign.geometry.painting import shifted, shifts_onto
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.pixels import Pixels
from metadesign.geometry.seats import TOUCHING

_BELOW_APEX = 0.998  # of the thickness: a shell is grown from the section here, where the walls meet at the top
_GRAZE = 2e-5  # of the smaller area: curves that only touch have polygons that overlap by less


def footprint(layout: Layout, atom: int) -> shapely.Geometry:
    """An atom's section at its base, in the scene. That is also its mask."""
    shape = layout.shape(atom)
    if shape.pixels is not None:
        return shape.pixels.area
    shell, *holes = (to_xy(layout.place(atom, true_ring(outline))) for outline in (shape, *shape.holes))
    return shapely.Polygon(shell, holes)


@dataclass(frozen=True, eq=False)
class Volume:
    """An atom's core, or all that lies within `cover` of it."""

    atom: int
    outline: shapely.Geometry  # of the core, at its base; for `pixels`, the whole cell
    base: float
    top: float
    lean: float  # how far the wall moves in for each unit of height: the cotangent of the sidewall angle
    makeup: Makeup  # of which only the slices count
    cover: float = 0.0
    is_cut: tuple[bool, bool] = (False, False)  # whether a shell ends at the core's base, and at its top
    floor: float = -math.inf  # of a coat: the top of its own film, below which the stack's layers stand for it
    pixels: Pixels | None = None  # of an upright freeform core, which then stand for its outline

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest height."""
        below, above = (0 if is_cut else self.cover for is_cut in self.is_cut)
        return max(self.base - below, self.floor), self.top + above

    @cached_property
    def _between_slices(self) -> list[float]:
        heights = np.cumsum([film.thickness for film in self.makeup.below])
        depths = np.cumsum([film.thickness for film in self.makeup.above])
        return [*(self.base + heights).tolist(), *(self.top - depths[::-1]).tolist()]

    @property
    def _lift(self) -> float:
        """How far a point of a shell's wall lies above the point of the core that is nearest to it."""
        return self.cover * self.lean / math.hypot(1, self.lean)

    @property
    def levels(self) -> list[float]:
        """The heights at which its section jumps, or its wall passes from straight to round; rising."""
        low, high = self.ends
        inner = [*self._between_slices, self.base + self._lift, self.top + self._lift]
        return [low, *sorted(level for level in inner if low < level < high), high]

    @property
    def bends(self) -> list[tuple[float, float]]:
        """The stretches of height in which it is a shell that runs round an edge of its core."""
        low, high = self.ends
        stretches = (low, self.base + self._lift), (self.top + self._lift, high)
        return [(start, end) for start, end in stretches if self.cover and start < end]

    @property
    def thickening_way(self) -> int:
        """1 if a greater thickness raises its top, and -1 if it hangs, so that its base sinks."""
        return -1 if self.is_cut[1] else 1

    def thickened(self, change: float) -> "Volume":
        return replace(self, base=self.base - change) if self.is_cut[1] else replace(self, top=self.top + change)

    @property
    def jumps_that_follow_thickness(self) -> list[float]:
        """The heights at which its section or its material jumps, and which move when it is `thickened`."""
        low, high = self.ends
        from_below = len(self.makeup.below)
        slices = self._between_slices
        return [low, *slices[:from_below]] if self.is_cut[1] else [*slices[from_below:], high]

    @property
    def apex(self) -> float | None:
        """How far above the base its walls meet and leave nothing, if that is below its top."""
        low = 0.0
        high = _BELOW_APEX * (self.top - self.base)
        if self.lean <= 0 or self.outline.is_empty or not self.section(self.base + high).is_empty:
            return None
        while high - low > 1e-5 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if self.section(self.base + middle).is_empty else (middle, high)
        return high

    def holds(self, height: float) -> bool:
        low, high = self.ends
        return low <= height < high

    def permittivity(self, height: float) -> complex:
        makeup = self.makeup
        materials = [*(film.permittivity for film in makeup.below), makeup.permittivity]
        materials += [film.permittivity for film in reversed(makeup.above)]
        return materials[bisect.bisect_right(self._between_slices, height)]

    def offsets(self, height: float) -> tuple[float, float]:
        """Its section is the outline with its walls moved outwards by the first, and then grown round by the second.

        A shell is the union of the balls about the core's points, of which the one that reaches farthest counts.
        """
        nearest = min(max(height - self._lift, self.base), self.top)
        squared_reach = self.cover**2 - (height - nearest) ** 2
        return self.lean * (self.base - nearest), math.sqrt(max(squared_reach, 0))

    def section(self, height: float) -> shapely.Geometry:
        etched, coated = self.offsets(height)
        core = grown(self.outline, etched)
        if core.is_empty and coated:
            core = grown(self.outline, etched * _BELOW_APEX)
        return grown(core, coated, is_round=True)

    def travel(self, low: float, high: float) -> float:
        """How far its wall moves sideways between two heights that have none of its levels between them."""
        return abs(sum(self.offsets(high)) - sum(self.offsets(low)))


def volumes_of(
    layout: Layout, makeups: Sequence[Makeup], faces: Iterable[float], lattice: Lattice | None = None
) -> list[Volume]:
    """Of all atoms, in the order of painting: an atom inside another comes after it, and shells before cores.

    A shell ends where its atom stands on a face or on another atom, or hangs from a face. The scene's coats come
    first of all, from the outside in. Their films are the last layers, so their outer faces are the last `faces`.
    """
    bases, tops = layout.heights
    faces = np.array(list(faces))
    leans = np.where(layout.sidewalls == np.pi / 2, 0, 1 / np.tan(layout.sidewalls))
    all_pixels = [layout.shape(atom).pixels for atom in range(len(layout))]
    for atom, pixels in enumerate(all_pixels):  # walls that move or lean need outlines
        if pixels and (pixels.bias and pixels.is_binary or leans[atom] or makeups[layout.config_groups[atom]].cover):
            all_pixels[atom] = None
    outlines = [
        shapely.box(*layout.boxes[atom]) if own else footprint(layout, atom) for atom, own in enumerate(all_pixels)
    ]
    cores = []
    for atom, group in enumerate(layout.config_groups):
        heights = float(bases[atom]), float(tops[atom])
        cores.append(
            Volume(atom, outlines[atom], *heights, float(leans[atom]), makeups[group], pixels=all_pixels[atom])
        )
    pairs = _neighbours(cores, lattice)
    standing = {upper.atom for upper, lower in pairs if _stands_on(upper, lower, lattice)}
    ranked = []
    for core, depth in zip(cores, _nesting_depths(len(cores), pairs, lattice), strict=True):
        makeup = core.makeup
        stands = core.atom in standing or _is_among(core.base, faces)
        core = replace(core, is_cut=(stands, not stands and _is_among(core.top, faces)))
        ranked.append(((depth, 0.0, -core.outline.area), core))
        cover = 0.0
        for permittivity, thickness in makeup.shells:
            cover += thickness
            ranked.append(((depth, -cover, 0.0), replace(core, makeup=Makeup(permittivity), cover=cover)))
        for number, (permittivity, thickness) in enumerate(makeup.coats):
            cover += thickness
            floor = float(faces[number - len(makeup.coats)])
            coat = replace(core, makeup=Makeup(permittivity), cover=cover, is_cut=(False, False), floor=floor)
            ranked.append(((-1 - number, 0.0, 0.0), coat))
    return [volume for _, volume in sorted(ranked, key=lambda pair: pair[0])]


def _is_among(height: float, heights: Array) -> bool:
    return bool(np.any(np.abs(heights - height) < TOUCHING))


def _neighbours(cores: list[Volume], lattice: Lattice | None) -> list[tuple[Volume, Volume]]:
    """The ordered pairs of atoms that may meet, seen from above, or whose copies may."""
    shown = [core for core in cores if not core.outline.is_empty]
    if len(shown) < 2:
        return []
    corners = from_xy(shapely.bounds([core.outline for core in shown])).reshape(-1, 2)
    flares = np.array([max(-core.lean, 0) * (core.top - core.base) for core in shown])
    radii = np.abs(corners[:, 1] - corners[:, 0]) / 2 + 2 * flares
    middles = corners.mean(axis=1)
    if lattice is None:
        pairs = touching_discs(middles, radii)
        return [(shown[a], shown[b]) for a, b in np.hstack([pairs, pairs[::-1]]).T]
    offsets = np.subtract.outer(middles, middles)
    offsets -= lattice.nearest(offsets)
    distances = np.abs(offsets[..., None] - lattice.within(1.5 * lattice.span)).min(axis=-1)
    return [(shown[a], shown[b]) for a, b in np.argwhere(distances <= np.add.outer(radii, radii)) if a != b]


def _shared_area(first: shapely.Geometry, second: shapely.Geometry, lattice: Lattice | None) -> float:
    """Of one area with another and all its copies."""
    if first.is_empty or second.is_empty:
        return 0.0
    shifts = shifts_onto(second, first, lattice) if lattice else [0j]
    return sum(shapely.intersection(first, shifted(second, shift)).area for shift in shifts)


def _stands_on(upper: Volume, lower: Volume, lattice: Lattice | None) -> bool:
    is_level = abs(upper.base - lower.top) < TOUCHING
    return is_level and _shared_area(upper.outline, lower.section(lower.top), lattice) > _GRAZE * upper.outline.area


def _lies_in(inner: shapely.Geometry, outer: shapely.Geometry, lattice: Lattice | None) -> bool:
    """Whether an area is covered by a larger one, or by that one's copies."""
    is_smaller = 0 < inner.area < (1 - _GRAZE) * outer.area
    return is_smaller and _shared_area(inner, outer, lattice) > (1 - _GRAZE) * inner.area


def nest(first: Volume, second: Volume) -> bool:
    """Whether one of two cores lies in the other or in its hole, at all heights that they share."""
    ends = max(first.base, second.base), min(first.top, second.top)

    def holds(outer: Volume, inner: Volume, height: float) -> bool:
        around = outer.section(height)
        within = inner.section(height)
        holes = [shapely.Polygon(ring) for part in shapely.get_parts(around) for ring in part.interiors]
        return within.is_empty or any(
            _shared_area(within, each, None) > (1 - _GRAZE) * within.area for each in (around, *holes)
        )

    is_twin = first.outline.equals(second.outline) and first.lean == second.lean
    return not is_twin and any(
        all(holds(*pair, height) for height in ends) for pair in ((first, second), (second, first))
    )


def _nesting_depths(count: int, pairs: list[tuple[Volume, Volume]], lattice: Lattice | None) -> Array:
    """For each atom, one more than that of any atom that it lies in. It is judged halfway up the heights they share."""
    holdings = []
    for inner, outer in pairs:
        low = max(inner.base, outer.base)
        high = min(inner.top, outer.top)
        middle = (low + high) / 2
        if high - low > TOUCHING and _lies_in(inner.section(middle), outer.section(middle), lattice):
            holdings.append((inner.atom, outer.atom))
    depths = np.zeros(count, int)
    for _ in holdings:  # no chain is longer
        for inner_atom, outer_atom in holdings:
            depths[inner_atom] = max(depths[inner_atom], depths[outer_atom] + 1)
    return depths


def clashes(cores: Sequence[Volume], lattice: Lattice) -> Iterator[tuple[int, int, bool]]:
    """Pairs of atoms that overlap in part at some height, and whether it is a copy of the second that does.

    Walls are straight, so it is enough to look at the lowest and the highest height that both have.
    """
    for first, second in itertools.combinations_with_replacement(sorted(cores, key=lambda core: core.atom), 2):
        low = max(first.base, second.base)
        high = min(first.top, second.top)
        if high - low < TOUCHING:
            continue
        holds = set()  # whether the first lies in the second, and the second in the first, at each height
        for height in (low, high) if first.lean or second.lean else (low,):
            own = first.section(height)
            other = second.section(height)
            nesting = _lies_in(own, other, lattice), _lies_in(other, own, lattice)
            holds.add(nesting)
            if {(True, False), (False, True)} <= holds:  # so their walls cross in between
                yield first.atom, second.atom, False
            for shift in () if own.is_empty or other.is_empty or any(nesting) else shifts_onto(other, own, lattice):
                shared = shapely.intersection(own, shifted(other, shift)).area
                if shared > _GRAZE * min(own.area, other.area) and (shift or first is not second):
                    yield first.atom, second.atom, bool(shift)
