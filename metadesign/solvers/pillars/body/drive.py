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
        subspaces = [each for each in basis.subspaces if len(each.skeleton)]
        skeletons = np.concatenate([each.skeleton for each in subspaces])
        distinct, self._places = np.unique(skeletons, return_inverse=True)
        self._kappa = basis.waves.kappa[distinct]
        self._waves = basis.waves[skeletons]  # one for each cylindrical function
        self._parts = [(each.rows, self._waves[each.rows], linalg.lapack.ztrtri(each.factor)[0]) for each in subspaces]

    def at(self, places: Array) -> list[WaveSet]:
        """For places of shape (planes, points), or (1, points) if they are the same in all planes."""
        basis = self.basis
        harmonics = regular(self._kappa, places.ravel(), basis.highest + 1)
        values, slopes = potentials(self._waves, harmonics, basis.orders, basis.parities, self._places)
        lateral = WaveSet.of(self._waves, values.reshape(*places.shape, -1), slopes, np.zeros(0)).lateral
        sets = [WaveSet(waves, lateral[..., rows], combinations) for rows, waves, combinations in self._parts]
        return sets + (self._port.at(places) if self._port else [])

    def fields(self, sets: list[WaveSet], heights: Array) -> Array:
        """Shape (planes, points, 3, functions)."""
        functions = self.basis.column.functions(heights)
        return np.concatenate([each.electric(functions) for each in sets], axis=-1)
