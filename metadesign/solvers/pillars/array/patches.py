"""The preconditioner of an array's equations (1 - G T) x = x₀: block Jacobi on patches of pillars, in a reduced basis.

x is the field that arrives at the pillars, T their T-matrices, and G the coupling between them. An array guides light,
so plain iterations would pass it on one pillar at a time. Here the array is cut into compact patches, and the multiple
scattering within each patch is solved directly. Couplings from one patch to another are left to the iterations.

A pillar, or *atom*, has some 200 unknowns, which would make a patch far too large. So each keeps only its r strongest
*responses* (see `responses`): T ≈ V t Vᵀ, with a symmetric t of shape (r, r). V (`readers`) and U (`fields`) have shape
(basis functions, r), and VᵀU = 1. Each pillar has its own t, while U and V serve a whole *family*: the pillars of one
kind and material that share a basis. With the reduced coupling g = Vᵀ G V within a patch, the preconditioner is

    P = 1 + U [(1 - g t)⁻¹ - 1] Vᵀ ≈ (1 - G T)⁻¹.

Vᵀ reduces a field to the responses, the patch's LU factors solve for them, and U adds the change back. All of it is
in single precision (`ROUGH`), since a preconditioner's rounding costs no accuracy.

An array with a mirror in x = 0 or y = 0 is solved only for its *kept* atoms, a half or a quarter. An image has the
field of the kept atom that it mirrors, its *origin*, with signs that depend on the light's *class*: even or odd in each
mirror. So in a patch that touches a mirror, an image's coupling is added to the columns of its origin. The matrices g
are made once, and the LU factors again whenever the class changes.

On a lens of 1,264 pillars, patches of 25 took 90 iterations, and of 64 took 57. Larger ones, and patches that
overlap, took longer to make than they saved.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.accuracy import PATCH_RESPONSES, pillars_per_patch
from metadesign.solvers.pillars.array.coupling import distinct_offsets
from metadesign.solvers.pillars.array.links import Links
from metadesign.solvers.pillars.array.mirrors import FoldedFamily, MirrorSymmetry, Signs
from metadesign.solvers.pillars.array.nodes import spacing
from metadesign.solvers.pillars.array.responses import ROUGH, Responses, bilinear, strongest
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble, Scatterers

_OVERFULL = 1.2  # a patch may have this many times as many pillars, rather than be cut into two small ones
_OFFSETS_AT_ONCE = 512  # their couplings are made in one product, with the modes that the shortest of them needs
_SAME = 1e-6  # in 1/k: an image whose coordinate differs by less from its origin's has not crossed that mirror
_ROW_DECIMALS = 6  # pillars whose coordinates in 1/k round to the same value are in one row
_NEGLIGIBLE = 1e-12  # a scaled kernel below this is set to zero, since numbers near underflow are slow
_ACTIVITY = "preconditioning"  # for the progress line


class _Patch(NamedTuple):
    """Pillars that are solved together, and the atoms whose scattered light they feel.

    Atoms are numbered family by family, either among all atoms or among the kept ones alone.
    """

    members: Array  # its pillars, by their rising numbers among the kept atoms
    sources: Array  # by their numbers among all atoms: its members, and their images in the mirrors that it touches


class _Factors(NamedTuple):
    """The LU factors of a patch's 1 - g t, whose unknowns are counted member by member and response by response."""

    triangles: Array  # the lower factor below the diagonal, and the upper one from the diagonal up
    row_order: Array  # in which the factors take the right-hand side


class PatchPreconditioner:
    """The operator P. Calling it applies P to a vector on the kept atoms."""

    def __init__(
        self,
        ensemble: Ensemble,
        mirrors: MirrorSymmetry,
        scatterers: list[Scatterers],
        links: list[Links],
        workers: Workers,
    ) -> None:
        """`scatterers` has the T-matrices of each family's kept atoms."""
        self._ensemble = ensemble
        self._mirrors = mirrors
        self._workers = workers
        self._rank = min(PATCH_RESPONSES, *(family.basis.cylindrical for family in ensemble.families))  # r
        self._links = links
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
        reduced = np.concatenate([responses.read(rows) for rows, responses in families]).astype(ROUGH)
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
        origins = self._mirrors.origins  # for each atom, its origin's number among the kept atoms
        kept_centers = centers[self._mirrors.kept]
        # For each kept atom, the numbers of itself and of its images.
        copies = np.split(np.argsort(origins, kind="stable"), np.cumsum(np.bincount(origins)))
        patches = []
        are_round = all(family.basis.cylinder.is_round for family in self._ensemble.families)
        for members in _tiles(kept_centers, pillars_per_patch(are_round)):
            sources = np.concatenate([copies[member] for member in members])
            from_origins = centers[sources] - kept_centers[origins[sources]]
            is_felt = np.ones(len(sources), bool)
            for coordinate in (np.real, np.imag):  # the mirrors x = 0 and y = 0
                touches_mirror = np.abs(coordinate(kept_centers[members])).min() < pitch
                is_on_own_side = np.abs(coordinate(from_origins)) < _SAME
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
        linked = [links.numbers(targets, sources) for links in self._links]
        # By reciprocity, g back is the transpose of g forth. So only the one towards the lower number is made.
        is_back = targets > sources
        targets, sources = np.minimum(targets, sources), np.maximum(targets, sources)

        # One job for each pair of families makes the matrices at all their distinct offsets.
        family_count = len(self._responses)
        family_pairs = mirrors.families[targets] * family_count + mirrors.families[sources]
        family_pairs[np.any([targets == sources, *np.greater_equal(linked, 0)], axis=0)] = -1
        numbers = np.full(len(family_pairs), -1)  # of each pair's matrix; -1 picks the zero at the end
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
        matrices = [*forth, *back]
        numbers += made * (is_back & (numbers >= 0))
        for links, own in zip(self._links, linked, strict=True):
            readers = [each.of_members(folded) for each, folded in zip(self._responses, mirrors.folded, strict=True)]
            numbers[own >= 0] = sum(map(len, matrices)) + own[own >= 0]
            matrices.append(links.reduced(readers).astype(ROUGH))
        couplings = np.ascontiguousarray(np.concatenate([*matrices, zero]))

        patch_ends = np.cumsum([grid[0].size for grid in grids])
        by_patch = np.split(numbers, patch_ends[:-1])
        return couplings, [part.reshape(grid[0].shape) for part, grid in zip(by_patch, grids, strict=True)]

    def _between(self, target: int, source: int, offsets: Array) -> Array:
        """g from a pillar of the family `source` to one of the family `target`, at each offset; shape (offsets, r, r).

        An offset d exp(jθ) leads from the source to the target. The light crosses it in the modes of the layers without
        pillars, whose wavenumbers are β. By Graf's addition theorem, g is linear in the kernels Hₗ(βd) exp(jlθ), so it
        is one product with a tensor.
        """
        ensemble = self._ensemble
        rank = self._rank
        tensor = bilinear(self._responses[target], self._responses[source])  # (modes, orders l, r²)
        highest = tensor.shape[1] // 2
        # Where a kernel is huge the tensor is tiny, beyond the range of single precision. So the tensor's size goes
        # over to the kernel before either is rounded.
        parts = tensor.view(float)  # real and imaginary, side by side
        scales = np.maximum(parts.max(axis=2), -parts.min(axis=2)) + 1e-300  # (modes, orders l), and never zero
        tensor = (parts / scales[..., None]).astype(np.float32).view(ROUGH)

        _, reaches = ensemble.reaching  # the widest gap that each mode crosses, in falling order
        radii = sum(ensemble.families[family].basis.cylinder.radius for family in (target, source))
        matrices = np.empty((len(offsets), rank**2), ROUGH)
        by_distance = np.argsort(np.abs(offsets))
        for part in slices(len(offsets), _OFFSETS_AT_ONCE):
            chosen = by_distance[part]
            least_gap = abs(offsets[chosen[0]]) - radii
            mode_count = max(int(np.sum(reaches > least_gap)), 1)
            kernels = outgoing(ensemble.beta[:mode_count], offsets[chosen], highest) * scales[:mode_count]
            kernels[np.abs(kernels) < _NEGLIGIBLE] = 0
            by_kernel = tensor[:mode_count].reshape(-1, rank**2)
            matrices[chosen] = kernels.astype(ROUGH).reshape(len(chosen), -1) @ by_kernel
        return matrices.reshape(-1, rank, rank)

    def _factorise(self, signs: Signs) -> list[_Factors]:
        """The factors of 1 - g t for each patch, in one symmetry class."""
        rank = self._rank
        families = zip(self._mirrors.folded, self._responses, strict=True)
        flips_by_family = []
        for family, responses in families:
            # A response takes the sign of a basis function with its symmetry, which `likes` names.
            by_quadrant = family.factors(signs)[:, responses.likes]
            flips_by_family.append(by_quadrant[family.quadrants])
        flips = np.concatenate(flips_by_family)  # the signs with which each atom copies its origin; (all atoms, r)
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
                # This is the transpose of g diag(flips) t, since t is symmetric.
                columns[np.searchsorted(patch.members, origin)] -= (t_matrices[origin] * flips[source]) @ to_members.T
            matrix = columns.reshape(size, size).T
            matrix[np.diag_indices(size)] += 1
            triangles, swaps = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
            # LAPACK gives the pivots as successive swaps of rows. Applied to 0, 1, 2, … they give one permutation.
            row_order = linalg.lapack.dlaswp(np.arange(size, dtype=float)[:, None], swaps)
            return _Factors(triangles, row_order[:, 0].astype(int))

        return self._workers.map(of_patch, zip(self._patches, self._coupling_of_pair, strict=True), _ACTIVITY)


def _tiles(places: Array, most: int) -> list[Array]:
    """The numbers of the places x + jy, in compact sets of about `most` or fewer. In each set they rise.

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
        along = np.round(longer_side, _ROW_DECIMALS)  # so that a row stays together
        count_below = len(chosen) * (tile_count // 2) // tile_count  # the places of half the tiles
        cut = np.sort(along)[count_below]
        # If the cut falls in the first row, nothing lies below it, so that row becomes a part of its own.
        below = along < cut if cut > along.min() else along == cut
        waiting += [chosen[below], chosen[~below]]
    return tiles
