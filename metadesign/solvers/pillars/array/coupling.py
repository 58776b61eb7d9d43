"""x = G y for a finite array, in about N log N operations, with every pair of atoms coupled."""

import numpy as np
from scipy.spatial import cKDTree

from metadesign.arrays import Array, Precision
from metadesign.geometry.pieces import to_xy
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.far import Far
from metadesign.solvers.pillars.array.mesh import mesh_for
from metadesign.solvers.pillars.array.mirrors import Folded, Mirrors
from metadesign.solvers.pillars.array.translations import Pairs, translate
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.graf import sending

_ALL_PAIRS = 1500  # up to this many pairs, a mesh would not pay
_TARGETS = 32  # in one job
_LANES = 4  # the counts of modes are rounded up to whole vector registers


def distinct_offsets(offsets: Array) -> tuple[Array, Array]:
    """On a grid most pairs share their offset with others."""
    _, firsts, index = np.unique(np.round(offsets, 8), return_index=True, return_inverse=True)
    return offsets[firsts], index


class _Converter:
    """Between a port's functions and the modes' amplitudes. Harmonics ±m meet only the functions of order m."""

    def __init__(self, ensemble: Ensemble, folded: Folded, dtype: Precision) -> None:
        port = folded.family.port
        self._middle = ensemble.highest
        incoming = ensemble.from_modes(port)
        emitting = sending(incoming)
        self._parts: list[tuple[slice, int, Array, Array]] = []
        for order in np.unique(port.orders):
            first, last = np.flatnonzero(port.orders == order)[[0, -1]]
            for m in {order, -order}:
                rows = slice(first, last + 1)
                column = port.highest + m
                sends, receives = (np.ascontiguousarray(side[rows, column], dtype) for side in (emitting, incoming))
                self._parts.append((rows, self._middle + m, sends, receives))

    def send(self, moments: Array, amplitudes: Array) -> None:
        for rows, harmonic, emitting, _ in self._parts:
            amplitudes[:, harmonic] = moments[:, rows] @ emitting

    def receive(self, amplitudes: Array, arriving: Array) -> None:
        for rows, harmonic, _, incoming in self._parts:
            arriving[:, rows] += amplitudes[:, harmonic] @ incoming.T


class Coupling:
    """All atoms send, and those that the mirrors keep receive. Both are counted family by family."""

    def __init__(self, ensemble: Ensemble, mirrors: Mirrors, dtype: Precision, workers: Workers) -> None:
        self._dtype = dtype
        self._workers = workers
        folded = mirrors.folded
        self._converters = [_Converter(ensemble, each, dtype) for each in folded]
        counts = [len(each.family.atoms) for each in folded]
        self._source_ends = np.cumsum(counts)
        self._target_ends = np.cumsum([len(each.kept) for each in folded])
        self._centers = mirrors.centers
        self._targets = mirrors.kept
        self._radii = np.concatenate([each.family.radii for each in folded])
        self._beta = ensemble.beta
        self._reaches = ensemble.reaching[1]
        self._sent = np.zeros((len(self._centers), 2 * ensemble.highest + 1, len(self._beta)), dtype)
        self._far, nodes, near = None, self._centers, 2 * np.abs(self._centers).max() + 1
        if len(self._targets) * len(self._centers) > _ALL_PAIRS:
            mesh = mesh_for(self._centers, self._radii.max())
            nodes = mesh.nodes
            near = mesh.near
            # Many atoms lie beyond the near zone, so a mode must have faded further before it is left out.
            slow = self._beta[
                : np.sum(1.3 * self._reaches > near - 2 * (self._radii.max() + np.abs(mesh.shifts).max()))
            ]
            highest = max(each.family.port.highest_from_afar for each in folded)
            if slow.size:
                self._far = Far(mesh, self._targets, slow, highest, ensemble.column.accuracy.precision, dtype, workers)
        self._pairs = self._near_pairs(nodes, near, np.repeat([each.family.port.highest for each in folded], counts))

    def _near_pairs(self, nodes: Array, near: float, orders: Array) -> Pairs:
        found = cKDTree(to_xy(nodes[self._targets])).sparse_distance_matrix(
            cKDTree(to_xy(nodes)), near, output_type="ndarray"
        )
        is_other = self._targets[found["i"]] != found["j"]
        targets = found["i"][is_other]
        sources = found["j"][is_other]
        offsets = self._centers[self._targets[targets]] - self._centers[sources]
        distinct, kernels = distinct_offsets(offsets)
        gaps = np.full(len(distinct), np.inf)
        np.minimum.at(gaps, kernels, np.abs(offsets) - self._radii[self._targets[targets]] - self._radii[sources])
        counts = np.minimum(-(np.searchsorted(-self._reaches, -gaps) // -_LANES) * _LANES, len(self._beta))
        table = np.zeros((len(distinct), 4 * orders.max() + 1, len(self._beta)), self._dtype)

        def fill(chosen: Array) -> None:
            count = counts[chosen].max()
            table[chosen, :, :count] = outgoing(self._beta[:count], distinct[chosen], 2 * orders.max()).swapaxes(1, 2)

        by_count = np.argsort(counts, kind="stable")
        self._workers.map(fill, [by_count[chosen] for chosen in slices(len(distinct), 1024)], "coupling the pillars")
        return Pairs.of(targets, sources, kernels, table, counts, (orders, orders[self._targets]))

    def __call__(self, moments: list[Array], arriving: list[Array]) -> None:
        """Adds to `arriving`. Both have a matrix for each family."""
        sent = self._sent
        workers = self._workers
        activity = "coupling the pillars"
        received = np.zeros((len(self._targets), *sent.shape[1:]), self._dtype)
        jobs = zip(self._converters, moments, np.split(sent, self._source_ends[:-1]), strict=True)
        workers.map(lambda job: job[0].send(*job[1:]), jobs, activity)
        chunks = slices(len(received), _TARGETS)
        workers.map(lambda chosen: translate(self._pairs, chosen.start, chosen.stop, sent, received), chunks, activity)
        if self._far:
            self._far.add(sent, received)
        jobs = zip(self._converters, np.split(received, self._target_ends[:-1]), arriving, strict=True)
        workers.map(lambda job: job[0].receive(*job[1:]), jobs, activity)
