"""The preconditioner. An array guides light, so plain iterations would pass it on one pillar at a time.

Each patch of pillars is solved exactly, but with only the strongest few responses of each pillar: with T ≈ V t Vᵀ,
g = Vᵀ G V, and U the smoothest fields for which VᵀU = 1,

    (1 - G T)⁻¹ ≈ 1 + U [(1 - g t)⁻¹ - 1] Vᵀ.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.accuracy import K
from metadesign.solvers.pillars.array.coupling import distinct_offsets
from metadesign.solvers.pillars.array.mesh import spacing
from metadesign.solvers.pillars.array.mirrors import Folded, Mirrors, Signs
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble, Scatterers
from metadesign.solvers.pillars.graf import couplings, sending

_SAMPLED = 6  # members of a family, from which its strongest responses are found
_DTYPE = np.complex64  # its rounding costs no accuracy, only a trace of speed


class _Responses(NamedTuple):
    """Of one family. Each is even or odd in both mirrors."""

    fields: Array  # U
    readers: Array  # V
    flips: Array  # for each response, a function of the port that has its symmetry
    strengths: Array  # t of each kept member
    receiving: Array  # `Port.incoming` and `graf.sending` for the responses
    emitting: Array


def _strongest(ensemble: Ensemble, folded: Folded, scatterers: Scatterers, count: int, pitch: float) -> _Responses:
    """By balanced truncation: the singular vectors of |G|^½ T |G|^½, where G leads to some typical neighbours."""
    port = folded.family.port
    incoming = ensemble.from_modes(port)
    offsets = max(pitch, 2 * port.berth.radius + port.berth.gap) * np.array(K["offs"])
    neighbours = np.hstack(
        list(couplings(outgoing(ensemble.beta, offsets, 2 * port.highest), incoming, sending(incoming)))
    )
    sampled = folded.kept[np.linspace(0, len(folded.kept) - 1, min(_SAMPLED, len(folded.kept))).astype(int)]
    matrices, symmetries = Scatterers(folded.family, sampled).matrices(), port.parities + 2 * (port.orders % 2)
    squares, (fields, readers) = np.zeros(port.size), np.zeros((2, port.size, port.size), complex)
    for rows in (np.flatnonzero(symmetries == symmetry) for symmetry in np.unique(symmetries)):
        block = np.ix_(rows, rows)
        sizes, axes = np.linalg.eigh(neighbours[rows] @ neighbours[rows].conj().T)
        roots = np.maximum(sizes, 1e-12 * sizes.max()) ** (K["a"] / 2)
        balanced = np.hstack(list((axes * roots).T @ matrices[:, *block] @ (axes * roots)))
        squares[rows], vectors = np.linalg.eigh(balanced @ balanced.conj().T)
        fields[block], readers[block] = (axes * roots) @ vectors.conj(), (axes.conj() / roots) @ vectors
    chosen = np.argsort(-squares, kind="stable")[:count]
    readers, fields = readers[:, chosen], fields[:, chosen].astype(_DTYPE)
    strengths = scatterers(np.broadcast_to(fields.T, (len(folded.kept), *fields.T.shape))) @ fields
    receiving, emitting = (np.tensordot(readers.T, side, 1) for side in (incoming, sending(incoming)))
    return _Responses(fields, readers.astype(_DTYPE), chosen, strengths.astype(_DTYPE), receiving, emitting)


class _Patch(NamedTuple):
    members: Array  # kept atoms; those of its core come first
    core: int
    sources: Array  # of all atoms: its members, and those of their images that lie near


class Patches:
    def __init__(self, ensemble: Ensemble, mirrors: Mirrors, scatterers: list[Scatterers], workers: Workers) -> None:
        self._ensemble, self._mirrors, self._workers, folded = ensemble, mirrors, workers, mirrors.folded
        self._count = min(K["resp"], *(each.family.port.size for each in folded))
        jobs = zip(folded, scatterers, strict=True)
        self._responses = workers.map(
            lambda job: _strongest(ensemble, *job, self._count, spacing(ensemble.centers)), jobs, "preconditioning"
        )
        self._kept_ends = np.cumsum([len(each.kept) for each in folded])
        counts = [len(each.family.atoms) for each in folded]
        self._families = np.repeat(np.arange(len(folded)), counts)
        self._centers = np.concatenate([each.family.centers for each in folded])
        self._kept = np.concatenate(
            [each.kept + start for each, start in zip(folded, np.cumsum([0, *counts]), strict=False)]
        )
        self._origins = np.concatenate(
            [each.sources + end - len(each.kept) for each, end in zip(folded, self._kept_ends, strict=True)]
        )
        self._patches = self._cut()
        self._couplings, self._kernels = self._coupled()
        self._factors: tuple[Signs, list] | None = None

    def _cut(self) -> list[_Patch]:
        places, pitch = self._centers[self._kept], spacing(self._centers)
        tree, patches = cKDTree(to_xy(places)), []
        images = np.split(np.argsort(self._origins, kind="stable"), np.cumsum(np.bincount(self._origins)))
        for core in _tiles(places, K["block"]):
            around = np.unique(np.concatenate(tree.query_ball_point(to_xy(places[core]), (K["over"] + 0.1) * pitch)))
            members = np.append(core, np.setdiff1d(around, core))
            sources = np.concatenate([images[member] for member in members])
            # A patch that touches a mirror is solved together with its image.
            own = self._centers[self._kept[self._origins[sources]]]
            apart = [part(self._centers[sources] - own) for part in (np.real, np.imag)]
            touches = [np.abs(part(places[members])).min() < pitch for part in (np.real, np.imag)]
            is_near = ((np.abs(apart[0]) < 1e-6) | touches[0]) & ((np.abs(apart[1]) < 1e-6) | touches[1])
            patches.append(_Patch(members, len(core), sources[is_near]))
        return patches

    def _coupled(self) -> tuple[Array, list[Array]]:
        """The distinct matrices g, with zero last; and for each patch, which of them joins each member and source."""
        grids = [np.meshgrid(self._kept[patch.members], patch.sources, indexing="ij") for patch in self._patches]
        targets, sources = (np.concatenate([grid[side].ravel() for grid in grids]) for side in (0, 1))
        kinds = np.where(
            targets == sources, -1, self._families[targets] * len(self._responses) + self._families[sources]
        )
        index, jobs, total = np.full(len(kinds), -1), [], 0
        for kind in np.unique(kinds[kinds >= 0]):
            chosen = kinds == kind
            offsets, numbers = distinct_offsets(self._centers[targets[chosen]] - self._centers[sources[chosen]])
            by_distance = np.argsort(np.abs(offsets), kind="stable")
            index[chosen] = total + np.argsort(by_distance)[numbers]
            jobs += [
                (*divmod(kind, len(self._responses)), offsets[by_distance[part]]) for part in slices(len(offsets), 256)
            ]
            total += len(offsets)
        matrices = self._workers.map(lambda job: self._between(*job), jobs, "preconditioning")
        ends = np.cumsum([grid[0].size for grid in grids])
        kernels = [part.reshape(grid[0].shape) for part, grid in zip(np.split(index, ends[:-1]), grids, strict=True)]
        return np.concatenate([*matrices, np.zeros((1, self._count, self._count), _DTYPE)]), kernels

    def _between(self, target: int, source: int, offsets: Array) -> Array:
        ports = [self._mirrors.folded[family].family.port for family in (target, source)]
        gap = np.abs(offsets).min() - sum(port.berth.radius for port in ports)
        beta = self._ensemble.beta[: max(np.sum(self._ensemble.reaching[1] > gap), 1)]
        kernels = outgoing(beta, offsets, sum(port.highest for port in ports))
        return couplings(kernels, self._responses[target].receiving, self._responses[source].emitting).astype(_DTYPE)

    def _factorised(self, signs: Signs) -> list:
        folded, count = self._mirrors.folded, self._count
        pairs = list(zip(folded, self._responses, strict=True))
        flips = np.concatenate([each.factors(signs)[:, responses.flips][each.quadrants] for each, responses in pairs])
        strengths = np.concatenate([responses.strengths for responses in self._responses])

        def factorise(job: tuple[_Patch, Array]) -> tuple[Array, Array]:
            patch, kernels = job
            size = len(patch.members) * count
            transposed = np.zeros((len(patch.members), count, size), _DTYPE)
            columns = {member: column for column, member in enumerate(patch.members.tolist())}
            for source, kernel in zip(patch.sources, kernels.T, strict=True):
                origin = self._origins[source]
                transposed[columns[origin]] -= (strengths[origin] * flips[source]) @ self._couplings[kernel].reshape(
                    size, count
                ).T
            matrix = transposed.reshape(size, size).T
            matrix[np.diag_indices(size)] += 1
            return linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)

        return self._workers.map(factorise, zip(self._patches, self._kernels, strict=True), "preconditioning")

    def __call__(self, vector: Array, signs: Signs) -> Array:
        if self._factors is None or self._factors[0] != signs:
            self._factors = None  # so that two classes' factors are never held at once
            self._factors = signs, self._factorised(signs)
        factors, result = self._factors[1], vector.copy()
        parts = list(zip(self._mirrors.split(result), self._responses, strict=True))
        reduced = np.concatenate([rows @ responses.readers for rows, responses in parts]).astype(_DTYPE)
        gains = -reduced

        def solve(chosen: slice) -> None:
            for patch, (lu, pivots) in zip(self._patches[chosen], factors[chosen], strict=True):
                solved = linalg.lapack.cgetrs(lu, pivots, reduced[patch.members].ravel())[0]
                gains[patch.members[: patch.core]] += solved.reshape(-1, self._count)[: patch.core]

        self._workers.map(solve, slices(len(factors), 4), "preconditioning")
        for (rows, responses), part in zip(parts, np.split(gains, self._kept_ends[:-1]), strict=True):
            rows += part @ responses.fields.T
        return result


def _tiles(places: Array, most: int) -> list[Array]:
    """Compact sets of at most about that many, by cuts across the longer side that fall between rows."""
    tiles, waiting = [], [np.arange(len(places))]
    while waiting:
        chosen = waiting.pop()
        parts = -(len(chosen) // -most)
        if len(chosen) <= 1.2 * most:
            tiles.append(chosen)
            continue
        along = np.round(max(places[chosen].real, places[chosen].imag, key=np.ptp), 6)
        below = along < np.sort(along)[len(chosen) * (parts // 2) // parts]
        below = below if below.any() else along == along.min()
        waiting += [chosen[below], chosen[~below]]
    return tiles
