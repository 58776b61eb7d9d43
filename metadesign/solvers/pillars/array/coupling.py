"""The product x = G y for a finite array, in about N log N operations, with every pair of atoms coupled.

Each atom's moments y become the amplitudes of the outgoing harmonics of each mode. Graf's theorem carries those to the
other atoms: pair by pair between neighbours, and by FFT beyond (`far`). The amplitudes that arrive then become x.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from metadesign.arrays import Array, Precision
from metadesign.geometry.pieces import to_xy
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.far import FarCoupling
from metadesign.solvers.pillars.array.links import Links
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry
from metadesign.solvers.pillars.array.nodes import ALL_PAIRS, NodeGrid, node_grid
from metadesign.solvers.pillars.array.port_links import PortLinks
from metadesign.solvers.pillars.array.spacer_links import SpacerLinks
from metadesign.solvers.pillars.array.translations import Translations, translate
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.graf import sending

_TARGETS = 32  # in one job
_OFFSETS = 1024  # whose kernels one job makes
_LANES = 4  # the counts of modes are rounded up to whole vector registers
_FAR_REACH = 1.3  # many atoms lie beyond the near zone, so a mode must have faded further before it is left out there
_ACTIVITY = "coupling the pillars"


def distinct_offsets(offsets: Array) -> tuple[Array, Array]:
    """The offsets that differ by more than rounding, and which of them each one is. On a grid they are few."""
    _, firsts, index = np.unique(np.round(offsets, 8), return_index=True, return_inverse=True)
    return offsets[firsts], index


class _Harmonic(NamedTuple):
    """The harmonic exp(jmφ), which meets only the basis functions of order |m|."""

    rows: slice  # those functions
    place: int  # its place on the amplitudes' axis of harmonics
    emitting: Array  # (rows, modes)
    receiving: Array  # (rows, modes)


class _Converter:
    """Converts between one family's x or y, (atoms, functions), and amplitudes, (atoms, harmonics, modes)."""

    def __init__(self, ensemble: Ensemble, basis: IncidentBasis, dtype: Precision) -> None:
        incoming = ensemble.from_modes(basis)
        emitting = sending(incoming)
        self._harmonics = []
        for order in np.unique(basis.orders):
            first, last = np.flatnonzero(basis.orders == order)[[0, -1]]
            rows = slice(first, last + 1)
            for m in {order, -order}:
                sides = (np.ascontiguousarray(side[rows, basis.highest + m], dtype) for side in (emitting, incoming))
                self._harmonics.append(_Harmonic(rows, ensemble.highest + m, *sides))

    def send(self, moments: Array, amplitudes: Array) -> None:
        """Writes the amplitudes of the waves that leave."""
        for rows, place, emitting, _ in self._harmonics:
            amplitudes[:, place] = moments[:, rows] @ emitting

    def receive(self, amplitudes: Array, arriving: Array) -> None:
        """Adds the waves with those amplitudes to the x that is `arriving`."""
        for rows, place, _, receiving in self._harmonics:
            arriving[:, rows] += amplitudes[:, place] @ receiving.T


class ArrayCoupling:
    """The operator G. All atoms send, and those that the mirrors keep receive. Both are counted family by family."""

    def __init__(self, ensemble: Ensemble, mirrors: MirrorSymmetry, dtype: Precision, workers: Workers) -> None:
        """Makes the kernels of all near pairs and of the far convolution, in the precision `dtype`."""
        families = ensemble.families
        counts = [len(family.atoms) for family in families]
        self._dtype = dtype
        self._workers = workers
        self._converters = [_Converter(ensemble, family.basis, dtype) for family in families]
        self._source_ends = np.cumsum(counts)
        self._target_ends = np.cumsum([len(each.kept) for each in mirrors.folded])
        self._centers = mirrors.centers
        self._targets = mirrors.kept
        self._radii = np.concatenate([family.radii for family in families])
        self._beta = ensemble.beta
        _, self._reaches = ensemble.reaching
        self.links: list[Links] = []
        if ensemble.close.size:
            self.links.append(PortLinks(ensemble, mirrors, dtype, workers))
        if ensemble.stacked.size:
            self.links.append(SpacerLinks(ensemble, mirrors, dtype, workers))
        self._sent = np.zeros((len(self._centers), 2 * ensemble.highest + 1, len(self._beta)), dtype)

        highest_orders = np.repeat([family.basis.highest for family in families], counts)
        if len(self._targets) * len(self._centers) > ALL_PAIRS:
            grid = node_grid(self._centers, ensemble.widest)
            # A pair that has a link is left out of the near pairs, so it must not lie beyond them.
            linked = np.abs(np.subtract(*self._centers[np.hstack([ensemble.close, ensemble.stacked])])).max(initial=0)
            grid = replace(grid, near=max(grid.near, 1.001 * linked + 2 * np.abs(grid.shifts).max()))
            self._far = self._far_coupling(ensemble, grid)
            self._near = self._near_pairs(grid.nodes, grid.near, highest_orders)
        else:
            self._far = None
            self._near = self._near_pairs(self._centers, 2 * np.abs(self._centers).max() + 1, highest_orders)

    def _far_coupling(self, ensemble: Ensemble, grid: NodeGrid) -> FarCoupling | None:
        """For the modes that reach beyond the near zone, if any does."""
        least_gap = grid.near - 2 * (self._radii.max() + np.abs(grid.shifts).max())
        slow = self._beta[: np.sum(_FAR_REACH * self._reaches > least_gap)]
        if not slow.size:
            return None
        highest = max(family.basis.highest_from_afar for family in ensemble.families)
        precision = ensemble.column.accuracy.precision
        return FarCoupling(grid, self._targets, slow, highest, precision, self._dtype, self._workers)

    def _near_pairs(self, nodes: Array, near: float, highest_orders: Array) -> Translations:
        """The translations between all atoms whose `nodes` lie within `near` of each other."""
        of_targets = cKDTree(to_xy(nodes[self._targets]))
        found = of_targets.sparse_distance_matrix(cKDTree(to_xy(nodes)), near, output_type="ndarray")
        is_other = self._targets[found["i"]] != found["j"]
        for links in self.links:
            is_other &= links.numbers(self._targets[found["i"]], found["j"]) < 0
        targets = found["i"][is_other]  # among the kept atoms
        sources = found["j"][is_other]  # among all atoms
        offsets = self._centers[self._targets[targets]] - self._centers[sources]
        distinct, kernels = distinct_offsets(offsets)

        # Each offset takes the modes that cross the narrowest gap of any pair that has it.
        gaps = np.full(len(distinct), np.inf)
        np.minimum.at(gaps, kernels, np.abs(offsets) - self._radii[self._targets[targets]] - self._radii[sources])
        crossing = np.searchsorted(-self._reaches, -gaps)
        counts = np.minimum(_LANES * np.ceil(crossing / _LANES).astype(int), len(self._beta))
        highest = 2 * highest_orders.max()
        table = np.zeros((len(distinct), 2 * highest + 1, len(self._beta)), self._dtype)

        def fill(chosen: Array) -> None:
            count = counts[chosen].max()
            table[chosen, :, :count] = outgoing(self._beta[:count], distinct[chosen], highest).swapaxes(1, 2)

        by_count = np.argsort(counts, kind="stable")
        self._workers.map(fill, [by_count[chosen] for chosen in slices(len(distinct), _OFFSETS)], _ACTIVITY)
        orders = highest_orders, highest_orders[self._targets]
        return Translations.of(targets, sources, kernels, table, counts, orders)

    def __call__(self, moments: list[Array], arriving: list[Array]) -> None:
        """Adds G y to `arriving`. Both have a matrix for each family: y of all its atoms, and x of its kept ones."""
        sent = self._sent
        workers = self._workers
        received = np.zeros((len(self._targets), *sent.shape[1:]), self._dtype)
        jobs = zip(self._converters, moments, np.split(sent, self._source_ends[:-1]), strict=True)
        workers.map(lambda job: _Converter.send(*job), jobs, _ACTIVITY)
        chunks = slices(len(received), _TARGETS)
        workers.map(lambda chosen: translate(self._near, chosen.start, chosen.stop, sent, received), chunks, _ACTIVITY)
        if self._far:
            self._far.add(sent, received)
        jobs = zip(self._converters, np.split(received, self._target_ends[:-1]), arriving, strict=True)
        workers.map(lambda job: _Converter.receive(*job), jobs, _ACTIVITY)
        for links in self.links:
            links.add(moments, arriving)
