"""Etched atoms as they are seen from above, and which of them form one body. Lengths are nm.

An atom's *silhouette* is all that it covers at any height, with its shells and without its holes. A *body* is the
atoms that stand on each other or lie in each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.etching import grown, true_ring
from metadesign.geometry.gaps import touching_discs_in_batches
from metadesign.geometry.layout import SCALE_X, SCALE_Y, SCALES, Layout
from metadesign.geometry.pieces import Arc, from_xy, stretch, to_xy
from metadesign.geometry.shapes import Shape
from metadesign.geometry.solids import Volume
from metadesign.geometry.storeys import leans

_SAME_AXES = 1e-12  # relative


def are_round(layout: Layout) -> Array:
    """Which atoms are discs or rings."""

    def aspect(shape: Shape) -> float:
        arcs = [piece for contour in shape.contours for piece in contour.pieces if isinstance(piece, Arc)]
        is_oval = sum(len(contour.pieces) for contour in shape.contours) == len(arcs) == len(shape.contours)
        return arcs[0].radius_x / arcs[0].radius_y if is_oval and not shape.pixels else np.nan

    aspects = np.array([aspect(shape) for shape in layout.shapes])[layout.groups]
    return np.abs(aspects * layout.parameters[:, SCALE_X] / layout.parameters[:, SCALE_Y] - 1) <= _SAME_AXES


def silhouette(volume: Volume) -> shapely.Geometry:
    flare = max(-volume.lean, 0) * (volume.top - volume.base)
    return _widened(shapely.Polygon(volume.outline.exterior), flare, volume.cover)


def _widened(outline: shapely.Geometry, flare: float, cover: float) -> shapely.Geometry:
    return grown(grown(outline, flare), cover, is_round=True)


@lru_cache(maxsize=4096)
def _own_ring(shape: Shape, scale_x: float, scale_y: float, flare: float, cover: float) -> Array:
    """The vertices of a silhouette in its atom's own frame."""
    outline = shapely.Polygon(to_xy(stretch(true_ring(shape), scale_x, scale_y)))
    return from_xy(shapely.get_coordinates(_widened(outline, flare, cover).exterior))


@dataclass(frozen=True, eq=False)
class Silhouettes:
    """Those of all atoms of a layout. Round ones need no polygon, and any other gets one only when it is asked for."""

    layout: Layout
    covers: Array  # the thickness of each atom's shells
    ends: tuple[Array, Array]  # the lowest and the highest height of each, with its shells

    @cached_property
    def are_round(self) -> Array:
        return are_round(self.layout)

    @cached_property
    def _flares(self) -> Array:
        """How far an undercut wall leans out."""
        bases, tops = self.layout.heights
        return np.maximum(-leans(self.layout), 0) * (tops - bases)

    def _ring(self, atom: int) -> Array:
        return _own_ring(
            self.layout.shape(atom), *self.layout.parameters[atom, SCALES], self._flares[atom], self.covers[atom]
        )

    @cached_property
    def radii(self) -> Array:
        """Of the circles about the atoms' origins that hold them. A sharp corner leans out farther than a wall."""
        radii = self.layout.radii + self._flares + self.covers
        for atom in np.flatnonzero((self._flares > 0) & ~self.are_round).tolist():
            radii[atom] = np.abs(self._ring(atom)).max() + self.layout.polygon_errors[atom]
        return radii

    def polygons(self, atoms: Array) -> Array:
        """In the scene, in an array with the shape of `atoms`."""
        layout = self.layout
        distinct, index = np.unique(atoms, return_inverse=True)
        made = np.empty(len(distinct), object)
        for place, atom in enumerate(distinct.tolist()):
            made[place] = shapely.polygons(to_xy(layout.centers[atom] + layout.turns[atom] * self._ring(atom)))
        return made[index].reshape(np.shape(atoms))

    def gaps(self, pairs: Array) -> Array:
        """The distance between the silhouettes of each pair of atoms; zero or less if they overlap."""
        first, second = self.layout.centers[pairs]
        gaps = np.abs(first - second) - self.radii[pairs].sum(axis=0)
        others = ~self.are_round[pairs].all(axis=0)
        gaps[others] = shapely.distance(*self.polygons(pairs[:, others]))
        return gaps

    def clearances(self, pairs: Array) -> Array:
        """The distance along z between the atoms of each pair; below zero if they share heights."""
        lows, highs = self.ends
        return lows[pairs].max(axis=0) - highs[pairs].min(axis=0)

    def crowded(self, share: float) -> Iterator[Array]:
        """Batches of the pairs whose silhouettes are nearer than that share of their two radii; shape (2, pairs)."""
        for pairs in touching_discs_in_batches(self.layout.centers, self.radii * (1 + share)):
            pairs = pairs[:, self.gaps(pairs) < share * self.radii[pairs].sum(axis=0)]
            if pairs.size:
                yield pairs
