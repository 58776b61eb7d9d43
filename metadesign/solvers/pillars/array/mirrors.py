"""An array that is its own image in y = 0, or in x = 0, is solved on a half or a quarter.

Any incident field is a sum of *classes*, each even or odd in each mirror, and no class couples to another.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.families import Ensemble, Family, joined, split

_SAME = 1e-8  # in 1/k, in rad, and relative
Signs = tuple[int, ...]  # a class: for each mirror, 1 if the field is even in it and -1 if it is odd


@dataclass(frozen=True, eq=False)
class Folded:
    """One family."""

    family: Family
    images: list[Array]  # for each mirror, each member's image
    flips: list[Array]  # and the sign that each of the port's functions takes in it

    @cached_property
    def _origins(self) -> tuple[Array, Array]:
        """The member that stands for each, and for each mirror whether that lies across it."""
        origins = np.arange(len(self.family.atoms))
        crossed = []
        for images in self.images:
            places = self.family.centers[origins]
            steps = self.family.centers[images[origins]] - places
            crossed.append(steps.real + steps.imag > _SAME)
            origins = np.where(crossed[-1], images[origins], origins)
        return origins, np.array(crossed, bool).reshape(len(self.images), len(origins))

    @cached_property
    def kept(self) -> Array:
        return np.unique(self._origins[0])

    @cached_property
    def sources(self) -> Array:
        """For each member, its place among the kept."""
        return np.searchsorted(self.kept, self._origins[0])

    @cached_property
    def quadrants(self) -> Array:
        """For each member, a bit for each mirror that it lies across from the member that stands for it."""
        return 2 ** np.arange(len(self.images)) @ self._origins[1]

    def factors(self, signs: Signs) -> Array:
        """What a kept member's vector is multiplied by in each quadrant."""
        factors = np.ones((1, self.family.port.size), np.float32)
        for sign, flips in zip(signs, self.flips, strict=True):
            factors = np.vstack([factors, factors * np.float32(sign) * flips])
        return factors

    def unfold(self, rows: Array, signs: Signs) -> Array:
        return rows[self.sources] * self.factors(signs)[self.quadrants] if signs else rows

    def part(self, rows: Array, signs: Signs) -> Array:
        """That class's part of rows for all members, on those that are kept."""
        for sign, images, flips in zip(signs, self.images, self.flips, strict=True):
            rows = (rows + sign * flips * rows[images]) / 2
        return rows[self.kept]


class Mirrors:
    def __init__(self, ensemble: Ensemble, is_used: bool = True) -> None:
        self._ensemble = ensemble
        families = ensemble.families
        found = {way: [_images(family, way) for family in families] for way in (1, -1)}
        ways = [way for way, images in found.items() if is_used and all(each is not None for each in images)]
        # A mirror in x = 0 is one in y = 0 and a half turn.
        self.folded = [
            Folded(
                family,
                [found[way][number] for way in ways],  # type: ignore[misc]
                [
                    ((-1.0) ** family.port.parities * float(way) ** family.port.orders).astype(np.float32)
                    for way in ways
                ],
            )
            for number, family in enumerate(families)
        ]
        self.classes: list[Signs] = list(itertools.product((1, -1), repeat=len(ways)))
        # Counted family by family: all atoms, those that are kept, and for each atom the kept one that stands for it.
        counts = [len(family.atoms) for family in families]
        kept = [len(each.kept) for each in self.folded]
        self.centers = joined([family.centers for family in families])
        self.families = np.repeat(np.arange(len(families)), counts)
        self.kept = joined([each.kept + sum(counts[:number]) for number, each in enumerate(self.folded)])
        self.origins = joined([each.sources + sum(kept[:number]) for number, each in enumerate(self.folded)])

    def split(self, vector: Array) -> list[Array]:
        """A vector on the kept atoms, by family."""
        return split(vector, [(len(each.kept), each.family.port.size) for each in self.folded])

    def part(self, vector: Array, signs: Signs) -> Array:
        return joined(
            [each.part(rows, signs) for each, rows in zip(self.folded, self._ensemble.split(vector), strict=True)]
        )

    def unfold(self, vector: Array, signs: Signs) -> Array:
        return joined([each.unfold(rows, signs) for each, rows in zip(self.folded, self.split(vector), strict=True)])


def _images(family: Family, way: int) -> Array | None:
    """Each member's image under z → way × conj(z); or None if one has none."""
    distances, images = cKDTree(to_xy(family.centers)).query(to_xy(way * family.centers.conj()))
    if distances.max() > _SAME or not np.allclose(family.sizes[images], family.sizes, rtol=_SAME, atol=0):
        return None
    if family.kind.is_round:
        return images
    outline = family.kind.outline(family.sizes[0])
    turns = np.exp(1j * family.angles)
    mismatches = (turns[images] / (way * turns.conj())) ** (1 + outline.is_half_turned) - 1
    return images if outline.is_mirrored and np.abs(mismatches).max() < _SAME else None
