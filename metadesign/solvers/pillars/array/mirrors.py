"""An array that is its own image in y = 0, or in x = 0, is solved on a half or a quarter: its *kept* atoms.

Any incident field is a sum of symmetry *classes*, each even or odd in each mirror, and no class couples to another.
Within a class, the x and y of an atom's image are its own, with a sign for each basis function. An array that has
no mirror, such as a lens of turned fins, may still be its own image in a half turn, which then counts as a mirror.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property
from scipy.spatial import cKDTree

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy
from metadesign.solvers.pillars.families import Ensemble, PillarFamily, joined, split

_SAME = 1e-8  # in 1/k, in rad, and relative
_HALF_TURN = 0  # stands in for a mirror's way
Signs = tuple[int, ...]  # a class: for each mirror, 1 if the field is even in it and -1 if it is odd


@dataclass(frozen=True, eq=False)
class FoldedFamily:
    """One family under the array's mirrors. The kept member that stands for a member is its *origin*."""

    family: PillarFamily
    images: list[Array]  # for each mirror, the number of each member's image
    flips: list[Array]  # for each mirror, the sign that each basis function takes in it

    @cached_property
    def _origins(self) -> tuple[Array, Array]:
        """Each member's origin; and whether that lies across each mirror from it, with shape (mirrors, members)."""
        origins = np.arange(len(self.family.atoms))
        crossed = []
        for images in self.images:
            places = self.family.centers[origins]
            steps = self.family.centers[images[origins]] - places
            # The atoms on the positive side are kept. For a half turn, that is of x, and on the y axis of y.
            crossed.append(np.where(np.abs(steps.real) > _SAME, steps.real, steps.imag) > _SAME)
            origins = np.where(crossed[-1], images[origins], origins)
        return origins, np.array(crossed, bool).reshape(len(self.images), len(origins))

    @cached_property
    def kept(self) -> Array:
        """The numbers of the members that are solved for."""
        return np.unique(self._origins[0])

    @cached_property
    def origins(self) -> Array:
        """For each member, its origin's place among the kept."""
        return np.searchsorted(self.kept, self._origins[0])

    @cached_property
    def quadrants(self) -> Array:
        """For each member, a number with a bit for each mirror that lies between it and its origin."""
        return 2 ** np.arange(len(self.images)) @ self._origins[1]

    def factors(self, signs: Signs) -> Array:
        """The signs on a kept member's vector that give its image's; shape (quadrants, functions)."""
        factors = np.ones((1, self.family.basis.size), np.float32)
        for sign, flips in zip(signs, self.flips, strict=True):
            factors = np.vstack([factors, factors * np.float32(sign) * flips])
        return factors

    def unfold(self, rows: Array, signs: Signs) -> Array:
        """The rows of all members, given those of the kept ones in that class."""
        return rows[self.origins] * self.factors(signs)[self.quadrants] if signs else rows

    def part(self, rows: Array, signs: Signs) -> Array:
        """That class's part of the rows of all members, on those that are kept."""
        for sign, images, flips in zip(signs, self.images, self.flips, strict=True):
            rows = (rows + sign * flips * rows[images]) / 2
        return rows[self.kept]


class MirrorSymmetry:
    """The mirrors that a whole array has. Its arrays count atoms family by family:

    centers    of all atoms
    families   for each atom, the number of its family
    kept       the numbers of the kept atoms
    origins    for each atom, the place among the kept atoms of the one that stands for it
    """

    def __init__(self, ensemble: Ensemble, is_used: bool = True) -> None:
        """Finds the mirrors that every family has. Unless it `is_used`, there are none, and all atoms are kept."""
        self._ensemble = ensemble
        families = ensemble.families
        images: dict[int, list[Array]] = {}  # by the mirror's way, for each family
        for way in (1, -1, _HALF_TURN) if is_used else ():
            if way == _HALF_TURN and images:
                break
            found = [each for family in families if (each := _images(family, way)) is not None]
            if len(found) == len(families):
                images[way] = found
        self.folded = [
            FoldedFamily(family, [each[number] for each in images.values()], [_flips(family, way) for way in images])
            for number, family in enumerate(families)
        ]
        self.classes: list[Signs] = list(itertools.product((1, -1), repeat=len(images)))

        counts = [len(family.atoms) for family in families]
        kept_counts = [len(each.kept) for each in self.folded]
        self.centers = joined([family.centers for family in families])
        self.families = np.repeat(np.arange(len(families)), counts)
        self.kept = joined([each.kept + sum(counts[:number]) for number, each in enumerate(self.folded)])
        self.origins = joined([each.origins + sum(kept_counts[:number]) for number, each in enumerate(self.folded)])

    def split(self, vector: Array) -> list[Array]:
        """Views of a vector on the kept atoms, of shape (kept members, functions) for each family."""
        return split(vector, [(len(each.kept), each.family.basis.size) for each in self.folded])

    def part(self, vector: Array, signs: Signs) -> Array:
        """That class's part of a vector on all atoms, as a vector on the kept atoms."""
        families = zip(self.folded, self._ensemble.split(vector), strict=True)
        return joined([each.part(rows, signs) for each, rows in families])

    def unfold(self, vector: Array, signs: Signs) -> Array:
        """The vector on all atoms, given that on the kept atoms in that class."""
        return joined([each.unfold(rows, signs) for each, rows in zip(self.folded, self.split(vector), strict=True)])


def _flips(family: PillarFamily, way: int) -> Array:
    """The sign of each basis function in a mirror. That in x = 0 is the one in y = 0 and a half turn, or (-1)ᵐ."""
    symmetries = family.basis.symmetries
    if way == _HALF_TURN:
        return ((-1.0) ** (symmetries // 2)).astype(np.float32)
    return ((-1.0) ** (symmetries % 2) * float(way) ** (symmetries // 2)).astype(np.float32)


def _images(family: PillarFamily, way: int) -> Array | None:
    """Each member's image in the mirror y = 0 if `way` is 1, in x = 0 if it is -1, or else in the half turn.

    It is None if a member has no image.
    """
    places = -family.centers if way == _HALF_TURN else way * family.centers.conj()
    distances, images = cKDTree(to_xy(family.centers)).query(to_xy(places))
    if distances.max() > _SAME or not np.allclose(family.sizes[images], family.sizes, rtol=_SAME, atol=0):
        return None
    turns = np.exp(1j * family.angles)
    if family.basis.port:  # its functions turn with their bodies, so an image must have the same angle to share them
        is_alike = np.abs(turns[images] - turns if way == _HALF_TURN else turns - 1).max() < _SAME
        return images if family.mirror_turns == 2 and is_alike else None
    if family.basis.cylinder.is_round:
        return images
    wanted = -turns if way == _HALF_TURN else way * turns.conj()
    mismatches = (turns[images] / wanted) ** family.mirror_turns - 1
    return images if family.mirror_turns and np.abs(mismatches).max() < _SAME else None
