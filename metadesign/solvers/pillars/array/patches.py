"""The preconditioner. An array guides light, so plain iterations would pass it on one pillar at a time.

Each patch of pillars is solved exactly, but with only the strongest `responses` of each pillar. With g = Vᵀ G V,

    (1 - G T)⁻¹ ≈ 1 + U [(1 - g t)⁻¹ - 1] Vᵀ.

On a lens of 1,264 pillars, patches of 25 took 90 iterations, and of 64 took 57. Larger ones, and patches that
overlap, took longer to make than they saved.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.coupling import distinct_offsets
from metadesign.solvers.pillars.array.mesh import spacing
from metadesign.solvers.pillars.array.mirrors import Mirrors, Signs
from metadesign.solvers.pillars.array.responses import ROUGH, bilinear, strongest
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble, Scatterers

_PILLARS = 64
_RESPONSES = 20  # about the dipoles that a pillar of a wavelength holds; with 30 the iterations fell by only a quarter
_PAIRS = 512  # whose couplings are made at a time
_ACTIVITY = "preconditioning"


class _Patch(NamedTuple):
    members: Array  # among the kept atoms
    sources: Array  # among all atoms: its members, and their images in the mirrors that it touches


class _Factors(NamedTuple):
    triangles: Array
    rows: Array  # their order


class Patches:
    """Atoms are counted family by family."""

    def __init__(self, ensemble: Ensemble, mirrors: Mirrors, scatterers: list[Scatterers], workers: Workers) -> None:
        self._ensemble = ensemble
        self._mirrors = mirrors
        self._workers = workers
        folded = mirrors.folded
        self._count = min(_RESPONSES, *(each.family.port.size for each in folded))
        pitch = spacing(ensemble.centers)
        jobs = zip(folded, scatterers, strict=True)
        self._responses = workers.map(lambda job: strongest(ensemble, *job, self._count, pitch), jobs, _ACTIVITY)
        self._patches = self._cut(pitch)
        self._couplings, self._kernels = self._coupled()
        self._factors: tuple[Signs, list[_Factors]] | None = None

    def _cut(self, pitch: float) -> list[_Patch]:
        centers = self._mirrors.centers
        origins = self._mirrors.origins
        places = centers[self._mirrors.kept]
        patches = []
        images = np.split(np.argsort(origins, kind="stable"), np.cumsum(np.bincount(origins)))
        for members in _tiles(places, _PILLARS):
            sources = np.concatenate([images[member] for member in members])
            steps = centers[sources] - places[origins[sources]]
            is_near = [
                (np.abs(part(steps)) < 1e-6) | (np.abs(part(places[members])).min() < pitch)
                for part in (np.real, np.imag)
            ]
            patches.append(_Patch(members, sources[is_near[0] & is_near[1]]))
        return patches

    def _coupled(self) -> tuple[Array, list[Array]]:
        """The distinct matrices g, with zero last; and for each patch, which of them joins each member and source."""
        mirrors = self._mirrors
        families = len(self._responses)
        grids = [np.meshgrid(mirrors.kept[patch.members], patch.sources, indexing="ij") for patch in self._patches]
        targets, sources = (np.concatenate([grid[side].ravel() for grid in grids]) for side in (0, 1))
        # By reciprocity, g back is the transpose of g forth. So only one of the two is made.
        is_back = targets > sources
        targets, sources = np.minimum(targets, sources), np.maximum(targets, sources)
        kinds = np.where(targets == sources, -1, mirrors.families[targets] * families + mirrors.families[sources])
        index = np.full(len(kinds), -1)
        jobs = []
        total = 0
        for kind in np.unique(kinds[kinds >= 0]):
            chosen = kinds == kind
            offsets, numbers = distinct_offsets(mirrors.centers[targets[chosen]] - mirrors.centers[sources[chosen]])
            index[chosen] = total + numbers
            total = total + len(offsets)
            jobs.append((int(kind // families), int(kind % families), offsets))
        forth = self._workers.map(lambda job: self._between(*job), jobs, _ACTIVITY)
        back = [matrices.swapaxes(1, 2) for matrices in forth]
        none = np.zeros((1, self._count, self._count), ROUGH)
        parts = np.split(index + total * is_back, np.cumsum([grid[0].size for grid in grids])[:-1])
        kernels = [part.reshape(grid[0].shape) for part, grid in zip(parts, grids, strict=True)]
        return np.ascontiguousarray(np.concatenate([*forth, *back, none])), kernels

    def _between(self, target: int, source: int, offsets: Array) -> Array:
        """g from one family to another, at each offset."""
        ensemble = self._ensemble
        tensor = bilinear(self._responses[target], self._responses[source])
        radii = sum(ensemble.families[family].port.berth.radius for family in (target, source))
        parts = tensor.view(float)
        scales = np.maximum(parts.max(axis=2), -parts.min(axis=2)) + 1e-300  # the range that single precision lacks
        tensor = (parts / scales[..., None]).astype(np.float32).view(ROUGH)
        matrices = np.empty((len(offsets), self._count**2), ROUGH)
        by_distance = np.argsort(np.abs(offsets))
        for chosen in (by_distance[part] for part in slices(len(offsets), _PAIRS)):
            modes = max(int(np.sum(ensemble.reaching[1] > abs(offsets[chosen[0]]) - radii)), 1)
            kernels = outgoing(ensemble.beta[:modes], offsets[chosen], tensor.shape[1] // 2) * scales[:modes]
            kernels[np.abs(kernels) < 1e-12] = 0  # numbers near underflow are slow
            flat = kernels.astype(ROUGH).reshape(len(chosen), -1)
            matrices[chosen] = flat @ tensor[:modes].reshape(-1, self._count**2)
        return matrices.reshape(-1, self._count, self._count)

    def _factorised(self, signs: Signs) -> list[_Factors]:
        pairs = zip(self._mirrors.folded, self._responses, strict=True)
        count = self._count
        flips = np.concatenate([each.factors(signs)[:, responses.likes][each.quadrants] for each, responses in pairs])
        strengths = np.concatenate([responses.strengths for responses in self._responses])

        def factorise(job: tuple[_Patch, Array]) -> _Factors:
            patch, kernels = job
            size = len(patch.members) * count
            origins = self._mirrors.origins[patch.sources]
            columns = np.zeros((len(patch.members), count, size), ROUGH)
            for source, origin, kernel in zip(patch.sources, origins, kernels.T, strict=True):
                couplings = self._couplings[kernel].reshape(size, count)
                columns[np.searchsorted(patch.members, origin)] -= (strengths[origin] * flips[source]) @ couplings.T
            matrix = columns.reshape(size, size).T
            matrix[np.diag_indices(size)] += 1
            triangles, swaps = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
            return _Factors(
                triangles, linalg.lapack.dlaswp(np.arange(size, dtype=float)[:, None], swaps)[:, 0].astype(int)
            )

        return self._workers.map(factorise, zip(self._patches, self._kernels, strict=True), _ACTIVITY)

    def __call__(self, vector: Array, signs: Signs) -> Array:
        if self._factors is None or self._factors[0] != signs:
            self._factors = None  # so that two classes' factors are never held at once
            self._factors = signs, self._factorised(signs)
        result = vector.copy()
        parts = list(zip(self._mirrors.split(result), self._responses, strict=True))
        reduced = np.concatenate([rows @ responses.readers for rows, responses in parts]).astype(ROUGH)
        gains = -reduced
        for patch, (triangles, order) in zip(self._patches, self._factors[1], strict=True):
            # LAPACK's own solve takes four times as long for one vector.
            half = linalg.blas.ctrsv(triangles, reduced[patch.members].ravel()[order], lower=1, diag=1)
            gains[patch.members] += linalg.blas.ctrsv(triangles, half).reshape(-1, self._count)
        for (rows, responses), part in zip(
            parts, np.split(gains, np.cumsum([len(rows) for rows, _ in parts])), strict=False
        ):
            rows += part @ responses.fields.T
        return result


def _tiles(places: Array, most: int) -> list[Array]:
    """Compact sets of at most about that many, by cuts across the longer side that fall between rows."""
    tiles = []
    waiting = [np.arange(len(places))]
    while waiting:
        chosen = waiting.pop()
        if len(chosen) <= 1.2 * most:
            tiles.append(chosen)
            continue
        parts = -(len(chosen) // -most)
        along = np.round(max(places[chosen].real, places[chosen].imag, key=np.ptp), 6)
        below = along < np.sort(along)[len(chosen) * (parts // 2) // parts]
        below = below if below.any() else along == along.min()
        waiting += [chosen[below], chosen[~below]]
    return tiles
