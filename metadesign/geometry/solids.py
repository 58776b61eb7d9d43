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
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.geometry.makeup import Makeup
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


def volumes_of(layout: Layout, makeups: Sequence[Makeup], faces: Iterable[float]) -> list[Volume]:
    """Of all atoms, in the order of painting: an atom inside another comes after it, and shells before cores.

    A shell ends where its atom stands on a face or on another atom, or hangs from a face. The scene's coats come
    first of all, from the outside in. Their films are the last layers, so their outer faces are the last `faces`.
    """
    bases, tops = layout.heights
    faces = np.array(list(faces))
    leans = np.where(layout.sidewalls == np.pi / 2, 0, 1 / np.tan(layout.sidewalls))
    all_pixels = [layout.shape(atom).pixels for atom in range(len(layout))]
    for atom, pixels in enumerate(all_pixels):  # walls that move or lean need outlines
        if pixels and (pixels.bias or leans[atom] or makeups[layout.config_groups[atom]].cover):
            all_pixels[atom] = None
    outlines = [
        shapely.box(*layout.boxes[atom]) if own else footprint(layout, atom) for atom, own in enumerate(all_pixels)
    ]
    ranked = []
    for atom, depth in enumerate(_nesting_depths(outlines, bases, tops)):
        makeup = makeups[layout.config_groups[atom]]
        stands = _is_among(bases[atom], np.append(faces, tops))
        is_cut = stands, not stands and _is_among(tops[atom], faces)
        heights = float(bases[atom]), float(tops[atom])
        core = Volume(
            atom, outlines[atom], *heights, float(leans[atom]), makeup, is_cut=is_cut, pixels=all_pixels[atom]
        )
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


def _nesting_depths(outlines: list[shapely.Geometry], bases: Array, tops: Array) -> Array:
    """In how many larger atoms each lies."""
    depths = np.zeros(len(outlines), int)
    inner, outer = shapely.STRtree(outlines).query(shapely.point_on_surface(outlines), "within")
    share_heights = np.minimum(tops[inner], tops[outer]) - np.maximum(bases[inner], bases[outer]) > TOUCHING
    areas = shapely.area(outlines)
    np.add.at(depths, inner, share_heights & (areas[outer] > areas[inner]))
    return depths


def _shifted(area: shapely.Geometry, shift: complex) -> shapely.Geometry:
    return shapely.transform(area, lambda points: points + (shift.real, shift.imag))


def _shifts_onto(area: shapely.Geometry, other: shapely.Geometry, lattice: Lattice) -> Array:
    """The lattice's vectors that make the bounding box of an area overlap that of another."""
    own, frame = (from_xy(np.reshape(geometry.bounds, (2, 2))) for geometry in (area, other))
    reach = (abs(own[1] - own[0]) + abs(frame[1] - frame[0])) / 2
    nearest = lattice.nearest(np.array(frame.mean() - own.mean()))
    shifts = nearest + lattice.within(reach + lattice.span)
    gaps = np.maximum(to_xy(frame[0] - own[1] - shifts), to_xy(own[0] + shifts - frame[1]))
    return shifts[np.all(gaps < 0, axis=1)]


def wrapped(area: shapely.Geometry, lattice: Lattice, window: shapely.Polygon) -> shapely.Geometry:
    """What an area and all its copies cover of a rectangular `window`."""
    if area.is_empty:
        return area
    copies = [_shifted(area, shift) for shift in _shifts_onto(area, window, lattice)]
    if len(copies) == 1 and window.covers(copies[0]):
        return copies[0]
    return _areas_of(shapely.union_all([_areas_of(part) for part in shapely.intersection(copies, window)]))


def _areas_of(geometry: shapely.Geometry) -> shapely.Geometry:
    """Without the lines and points that an intersection leaves where two areas only touch."""
    parts = shapely.get_parts(geometry)
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def visible(areas: Sequence[shapely.Geometry]) -> list[shapely.Geometry]:
    """What is left of each area when they are painted in that order."""
    left = list(areas)
    if len(areas) > 1:
        under, over = shapely.STRtree(areas).query(areas, "intersects")
        for hidden, cover in zip(under[under < over], over[under < over], strict=True):
            left[hidden] = _areas_of(shapely.difference(left[hidden], areas[cover]))
    return left


def clashes(cores: Sequence[Volume], lattice: Lattice) -> Iterator[tuple[int, int, bool]]:
    """Pairs of atoms that overlap in part at some height, and whether it is a copy of the second that does.

    Walls are straight, so it is enough to look at the lowest and the highest height that both have.
    """
    for first, second in itertools.combinations_with_replacement(sorted(cores, key=lambda core: core.atom), 2):
        low = max(first.base, second.base)
        high = min(first.top, second.top)
        if high - low < TOUCHING:
            continue
        for height in {low, high} if first.lean or second.lean else {low}:
            own = first.section(height)
            other = second.section(height)
            for shift in () if own.is_empty or other.is_empty else _shifts_onto(other, own, lattice):
                shared = shapely.intersection(own, _shifted(other, shift)).area
                slack = _GRAZE * min(own.area, other.area)
                is_nested = shared > min(own.area, other.area) - slack and abs(own.area - other.area) > slack
                if shared > slack and not is_nested and (shift or first is not second):
                    yield first.atom, second.atom, bool(shift)


def mirror_line(volumes: Sequence[Volume], lattice: Lattice, axis: int) -> float | None:
    """The x (for axis 0) or y of a mirror that a periodic pattern has, if it has one."""
    if any(volume.pixels for volume in volumes):
        pixels = [volume.pixels for volume in volumes if volume.pixels]
        is_even = all(np.array_equal(each.densities, np.flip(each.densities, axis)) for each in pixels)
        areas = [volume for volume in volumes if not volume.pixels]
        return 0.0 if is_even and all(_has_image(volume, areas, lattice, axis, 0.0) for volume in areas) else None
    shown = [volume for volume in volumes if not volume.outline.is_empty]
    if not shown:
        return 0.0
    middles = [shapely.bounds(volume.outline)[axis::2].mean() for volume in shown]
    for middle, volume in zip(middles, shown, strict=True):  # the first one's image is one of them
        line = float(middles[0] + middle) / 2
        if _is_like(volume, shown[0]) and all(_has_image(each, shown, lattice, axis, line) for each in shown):
            return line
    return None


def _is_like(first: Volume, second: Volume) -> bool:
    """Whether they differ in nothing but their outlines' places and shapes."""
    names = "base", "top", "lean", "makeup", "cover"
    has_like_area = math.isclose(first.outline.area, second.outline.area, rel_tol=1e-7)
    return has_like_area and all(getattr(first, name) == getattr(second, name) for name in names)


def _has_image(volume: Volume, others: Sequence[Volume], lattice: Lattice, axis: int, line: float) -> bool:
    is_across = np.arange(2) == axis
    image = shapely.transform(volume.outline, lambda points: np.where(is_across, 2 * line - points, points))
    for other in (other for other in others if _is_like(volume, other)):
        offset = np.array(complex(*(shapely.bounds(other.outline) - shapely.bounds(image))[:2]))
        shift = complex(lattice.nearest(offset))
        if abs(offset - shift) >= TOUCHING:
            continue
        # Shapely's Hausdorff distance would not do: it looks only at vertices, which may lie on the other's sides.
        if shapely.symmetric_difference(_shifted(image, shift), other.outline).area < TOUCHING * image.length:
            return True
    return False
