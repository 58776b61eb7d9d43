"""The preconditioner of an array's equations (1 - G T) x = x₀: block Jacobi on patches of pillars, in a reduced basis.

x is the field that arrives at the pillars, T their T-matrices, and G the coupling between them. An array guides light,
so plain iterations would pass it on one pillar at a time. Here the array is cut into compact patches, and the multiple
scattering within each patch is solved directly. Couplings from one patch to another are left to the iterations.

A pillar has some 200 unknowns, which would make a patch far too large. So each keeps only its r strongest *responses*
(see `responses`): T ≈ V t Vᵀ, where V has shape (functions, r) and t has shape (r, r). U is like V, with VᵀU = 1. With
the reduced coupling g = Vᵀ G V between the pillars of a patch, the preconditioner is

    P = 1 + U [(1 - g t)⁻¹ - 1] Vᵀ ≈ (1 - G T)⁻¹.

Vᵀ reduces a field to the responses, the patch's LU factors solve for them, and U adds the change back.

An array with mirror symmetries is solved only for its *kept* atoms, a half or a quarter. The field of an image is that
of the kept atom that it mirrors, with signs that depend on the light's symmetry class. So in a patch that touches a
mirror, an image's coupling is added to the columns of its kept atom, and the factors are made for each class.

On a lens of 1,264 pillars, patches of 25 took 90 iterations, and of 64 took 57. Larger ones, and patches that
overlap, took longer to make than they saved.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.coupling import distinct_offsets
from metadesign.solvers.pillars.array.mirrors import FoldedFamily, MirrorSymmetry, Signs
from metadesign.solvers.pillars.array.nodes import spacing
from metadesign.solvers.pillars.array.responses import ROUGH, Responses, bilinear, strongest
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble, Scatterers

_PILLARS = 64  # in a patch
_OVERFULL = 1.2  # a patch may have so many times more, rather than be cut into two small ones
_RESPONSES = 20  # about the dipoles that a pillar of a wavelength holds; with 30 the iterations fell by only a quarter
_PAIRS = 512  # whose couplings are made at a time
_SAME = 1e-6  # in 1/k: coordinates that differ by less are in one row
_NEGLIGIBLE = 1e-12  # a scaled kernel below this is set to zero, since numbers near underflow are slow
_ACTIVITY = "preconditioning"


class _Patch(NamedTuple):
    """Atoms are numbered family by family, either among all atoms or among the kept ones alone."""

    members: Array  # its pillars, by their rising numbers among the kept atoms
    sources: Array  # by their numbers among all atoms: its members, and their images in the mirrors that it touches


class _Factors(NamedTuple):
    """The LU factors of a patch's 1 - g t, whose unknowns are counted member by member and response by response."""

    triangles: Array  # L below the diagonal, and U from the diagonal up
    row_order: Array  # in which the factors take the right-hand side


class PatchPreconditioner:
    """The operator P. Calling it applies P to a vector on the kept atoms."""

    def __init__(
        self, ensemble: Ensemble, mirrors: MirrorSymmetry, scatterers: list[Scatterers], workers: Workers
    ) -> None:
        """`scatterers` has the T-matrices of each family's kept atoms."""
        self._ensemble = ensemble
        self._mirrors = mirrors
        self._workers = workers
        self._rank = min(_RESPONSES, *(family.basis.size for family in ensemble.families))  # r
        pitch = spacing(ensemble.centers)

        def responses(job: tuple[FoldedFamily, Scatterers]) -> Responses:
            return strongest(ensemble, *job, self._rank, pitch)

        self._responses = workers.map(responses, zip(mirrors.folded, scatterers, strict=True), _ACTIVITY)
        self._patches = self._cut(pitch)
        self._couplings, self._coupling_of_pair = self._reduced_couplings()
        self._factorised_class: Signs | None = None
        self._factors: list[_Factors] = []

    def __call__(self, vector: Array, signs: Signs) -> Array:
        """P times the vector, for light of the symmetry class `signs`."""
        if signs != self._factorised_class:
            self._factorised_class = None
            self._factors = []  # so that two classes' factors are never held at once
            self._factors = self._factorise(signs)
            self._factorised_class = signs
        result = vector.copy()
        families = list(zip(self._mirrors.split(result), self._responses, strict=True))  # views of the result
        reduced = np.concatenate([rows @ responses.readers for rows, responses in families]).astype(ROUGH)  # Vᵀ x
        changes = -reduced  # becomes [(1 - g t)⁻¹ - 1] Vᵀ x; shape (kept atoms, r)
        for patch, (triangles, row_order) in zip(self._patches, self._factors, strict=True):
            # Two triangular solves. LAPACK's own routine takes four times as long for one vector.
            half = linalg.blas.ctrsv(triangles, reduced[patch.members].ravel()[row_order], lower=1, diag=1)
            changes[patch.members] += linalg.blas.ctrsv(triangles, half).reshape(-1, self._rank)
        start = 0
        for rows, responses in families:
            rows += changes[start : start + len(rows)] @ responses.fields.T
            start += len(rows)
        return result

    def _cut(self, pitch: float) -> list[_Patch]:
        """Cuts the kept atoms into patches. One that comes within a pitch of a mirror also feels its images there."""
        centers = self._mirrors.centers
        origins = self._mirrors.origins
        kept_centers = centers[self._mirrors.kept]
        # For each kept atom, the numbers of itself and of its images.
        copies = np.split(np.argsort(origins, kind="stable"), np.cumsum(np.bincount(origins)))
        patches = []
        for members in _tiles(kept_centers, _PILLARS):
            sources = np.concatenate([copies[member] for member in members])
            steps = centers[sources] - kept_centers[origins[sources]]
            is_felt = np.ones(len(sources), bool)
            for coordinate in (np.real, np.imag):
                touches_mirror = np.abs(coordinate(kept_centers[members])).min() < pitch
                is_on_own_side = np.abs(coordinate(steps)) < _SAME
                is_felt &= is_on_own_side | touches_mirror
            patches.append(_Patch(members, sources[is_felt]))
        return patches

    def _reduced_couplings(self) -> tuple[Array, list[Array]]:
        """All distinct matrices g, with shape (distinct, r, r); and for each patch, which one joins each pair.

        A patch's table has shape (members, sources). On a grid, most pairs share their families and offset with others,
        and so their matrix. The last matrix is zero, and stands for a pillar's coupling with itself.
        """
        mirrors = self._mirrors
        grids = [np.meshgrid(mirrors.kept[patch.members], patch.sources, indexing="ij") for patch in self._patches]
        targets = np.concatenate([grid[0].ravel() for grid in grids])
        sources = np.concatenate([grid[1].ravel() for grid in grids])
        # By reciprocity, g back is the transpose of g forth. So only the one towards the lower number is made.
        is_back = targets > sources
        targets, sources = np.minimum(targets, sources), np.maximum(targets, sources)

        # One job for each pair of families makes the matrices at all their distinct offsets.
        family_count = len(self._responses)
        family_pairs = mirrors.families[targets] * family_count + mirrors.families[sources]
        family_pairs[targets == sources] = -1
        numbers = np.full(len(family_pairs), -1)
        jobs = []
        made = 0
        for family_pair in np.unique(family_pairs[family_pairs >= 0]):
            chosen = family_pairs == family_pair
            offsets, index = distinct_offsets(mirrors.centers[targets[chosen]] - mirrors.centers[sources[chosen]])
            numbers[chosen] = made + index
            made += len(offsets)
            jobs.append((*divmod(int(family_pair), family_count), offsets))
        forth = self._workers.map(lambda job: self._between(*job), jobs, _ACTIVITY)
        back = [matrices.swapaxes(1, 2) for matrices in forth]
        zero = np.zeros((1, self._rank, self._rank), ROUGH)
        couplings = np.ascontiguousarray(np.concatenate([*forth, *back, zero]))

        patch_ends = np.cumsum([grid[0].size for grid in grids])
        by_patch = np.split(numbers + made * is_back, patch_ends[:-1])
        return couplings, [part.reshape(grid[0].shape) for part, grid in zip(by_patch, grids, strict=True)]

    def _between(self, target: int, source: int, offsets: Array) -> Array:
        """g from a pillar of the family `source` to one of the family `target`, at each offset; shape (offsets, r, r).

        It is linear in Graf's kernels Hₗ(βd) exp(jlθ) of the modes, so it is one product with a tensor.
        """
        ensemble = self._ensemble
        rank = self._rank
        tensor = bilinear(self._responses[target], self._responses[source])  # (modes, orders l, r²)
        highest = tensor.shape[1] // 2
        # Where a kernel is huge the tensor is tiny, beyond the range of single precision. So the tensor's size goes
        # over to the kernel before either is rounded.
        parts = tensor.view(float)
        scales = np.maximum(parts.max(axis=2), -parts.min(axis=2)) + 1e-300
        tensor = (parts / scales[..., None]).astype(np.float32).view(ROUGH)

        _, reaches = ensemble.reaching
        radii = sum(ensemble.families[family].basis.cylinder.radius for family in (target, source))
        matrices = np.empty((len(offsets), rank**2), ROUGH)
        by_distance = np.argsort(np.abs(offsets))
        for part in slices(len(offsets), _PAIRS):
            chosen = by_distance[part]
            least_gap = abs(offsets[chosen[0]]) - radii
            modes = max(int(np.sum(reaches > least_gap)), 1)  # the first so many cross that gap
            kernels = outgoing(ensemble.beta[:modes], offsets[chosen], highest) * scales[:modes]
            kernels[np.abs(kernels) < _NEGLIGIBLE] = 0
            matrices[chosen] = kernels.astype(ROUGH).reshape(len(chosen), -1) @ tensor[:modes].reshape(-1, rank**2)
        return matrices.reshape(-1, rank, rank)

    def _factorise(self, signs: Signs) -> list[_Factors]:
        """The factors of 1 - g t for each patch, in one symmetry class."""
        rank = self._rank
        families = zip(self._mirrors.folded, self._responses, strict=True)
        # For each atom and response, the sign with which it copies its kept atom; shape (all atoms, r).
        flips = np.concatenate(
            [family.factors(signs)[:, responses.likes][family.quadrants] for family, responses in families]
        )
        t_matrices = np.concatenate([responses.t_matrices for responses in self._responses])  # (kept atoms, r, r)

        def of_patch(job: tuple[_Patch, Array]) -> _Factors:
            """Each source adds -g t to the columns of the kept atom that it is, or that it mirrors."""
            patch, coupling_of_pair = job
            size = len(patch.members) * rank
            origins = self._mirrors.origins[patch.sources]
            # The transpose is filled, so that the matrix itself has the order that LAPACK can overwrite.
            columns = np.zeros((len(patch.members), rank, size), ROUGH)
            for source, origin, numbers in zip(patch.sources, origins, coupling_of_pair.T, strict=True):
                to_members = self._couplings[numbers].reshape(size, rank)
                columns[np.searchsorted(patch.members, origin)] -= (t_matrices[origin] * flips[source]) @ to_members.T
            matrix = columns.reshape(size, size).T
            matrix[np.diag_indices(size)] += 1
            triangles, swaps = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
            row_order = linalg.lapack.dlaswp(np.arange(size, dtype=float)[:, None], swaps)
            return _Factors(triangles, row_order[:, 0].astype(int))

        return self._workers.map(of_patch, zip(self._patches, self._coupling_of_pair, strict=True), _ACTIVITY)


def _tiles(places: Array, most: int) -> list[Array]:
    """The numbers of the places, in compact sets of about `most` or fewer.

    A set that is too large is cut across its longer side, between two rows, so that each part fills whole tiles.
    """
    tiles = []
    waiting = [np.arange(len(places))]
    while waiting:
        chosen = waiting.pop()
        if len(chosen) <= _OVERFULL * most:
            tiles.append(chosen)
            continue
        tile_count = math.ceil(len(chosen) / most)
        longer_side = max(places[chosen].real, places[chosen].imag, key=np.ptp)
        along = np.round(longer_side, 6)  # so that a row stays together
        cut = np.sort(along)[len(chosen) * (tile_count // 2) // tile_count]
        below = along < cut if cut > along.min() else along == cut
        waiting += [chosen[below], chosen[~below]]
    return tiles
