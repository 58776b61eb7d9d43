"""The couplings that Graf's series cannot give: between close bodies by their ports, and between stacked ones.

A linked pair is left out of Graf's sums, both near and far. Bodies are numbered family by family, as in `mirrors`.
"""

from abc import ABC, abstractmethod

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry
from metadesign.solvers.pillars.families import Ensemble

ACTIVITY = "coupling the pillars"


class Links(ABC):
    """Some pairs of atoms, each in both directions, as far as the mirrors keep the target. They are sorted by that."""

    def __init__(self, ensemble: Ensemble, mirrors: MirrorSymmetry, pairs: Array, workers: Workers) -> None:
        self._ensemble = ensemble
        self._mirrors = mirrors
        self._workers = workers
        targets, sources = np.hstack([pairs, pairs[::-1]])
        kept = np.flatnonzero(np.isin(targets, mirrors.kept))
        kept = kept[np.lexsort([sources[kept], targets[kept]])]
        self.targets = targets[kept]
        self.sources = sources[kept]
        self._firsts = np.cumsum([0, *(len(family.atoms) for family in ensemble.families)])  # each family's first atom

    def numbers(self, targets: Array, sources: Array) -> Array:
        """Of those pairs among its own; -1 for any that it does not link."""
        count = self._ensemble.count
        own = self.targets * count + self.sources
        wanted = targets * count + sources
        places = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return np.where(own[places] == wanted, places, -1)

    @abstractmethod
    def add(self, moments: list[Array], arriving: list[Array]) -> None:
        """As `ArrayCoupling`."""

    @abstractmethod
    def reduced(self, readers: list[Array]) -> Array:
        """Vᵀ G V of each pair, where each family's `readers` V have the shape (atoms, responses, functions)."""
