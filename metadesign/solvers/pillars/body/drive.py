"""The functions B of a family's basis, at points of a body. Lengths are in 1/k."""

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.atom.pillar import potentials
from metadesign.solvers.pillars.atom.port import Port
from metadesign.solvers.pillars.bessel import regular
from metadesign.solvers.pillars.waves import WaveSet


class Drive:
    """A body that has close neighbours has a `port`, whose functions follow the cylindrical ones."""

    def __init__(self, basis: IncidentBasis, port: Port | None) -> None:
        self.basis = basis
        self._port = port
        self.nodes = port.nodes if port else np.zeros(0, complex)
        self._subspaces = [each for each in basis.subspaces if len(each.skeleton)]
        self._numbers = np.unique(np.concatenate([each.skeleton for each in self._subspaces]))
        self._combinations = [linalg.lapack.ztrtri(each.factor)[0] for each in self._subspaces]

    def at(self, places: Array) -> list[WaveSet]:
        """For places of shape (planes, points), or (1, points) if they are the same in all planes."""
        basis = self.basis
        harmonics = regular(basis.waves.kappa[self._numbers], places.ravel(), basis.highest + 1)
        sets = []
        for subspace, combinations in zip(self._subspaces, self._combinations, strict=True):
            waves = basis.waves[subspace.skeleton]
            own = np.searchsorted(self._numbers, subspace.skeleton)
            orders, parities = np.full((2, len(own)), [[subspace.order], [subspace.parity]])
            values, slopes = potentials(waves, harmonics, orders, parities, own)
            sets.append(WaveSet.of(waves, values.reshape(*places.shape, -1), slopes, combinations))
        return sets + (self._port.at(places) if self._port else [])

    def fields(self, sets: list[WaveSet], heights: Array) -> Array:
        """Shape (planes, points, 3, functions)."""
        functions = self.basis.column.functions(heights)
        return np.concatenate([each.electric(functions) for each in sets], axis=-1)
