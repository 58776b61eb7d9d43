"""A finite array's equations, (1 - G T) x = x₀, by GMRES with a preconditioner on the right.

G and T are symmetric, so the same equations serve the adjoint.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.linalg.gmres import NotConverged, gmres
from metadesign.runtime.shelf import fingerprint
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.array.coupling import ArrayCoupling
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry, Signs
from metadesign.solvers.pillars.array.patches import PatchPreconditioner
from metadesign.solvers.pillars.bessel import hankel
from metadesign.solvers.pillars.families import Ensemble, Scatterers, joined

_WORTH_KEEPING = 100_000  # unknowns; such a solve takes ten seconds or more
_SINGLE_RANGE = 1e28  # single precision ends at 3e38, and sums need room
_SHIFT_ORDERS = 8  # about what moving the atoms to a grid's nodes adds to the kernels' highest order
_NEGLIGIBLE = 0.01  # of the residual that is allowed: a symmetry class with less of the light is not solved
_LOOSEST_RESIDUAL = 0.1  # relative, however weak the class


class ArraySystem:
    """The operators of an array's equations. They act on the atoms that its mirror symmetries leave to be solved."""

    def __init__(self, ensemble: Ensemble, workers: Workers, use_mirrors: bool = True) -> None:
        """Without `use_mirrors` a symmetric array is solved in full, which serves as a check."""
        self._ensemble = ensemble
        self._workers = workers
        self.iterations = 0
        self._dtype = np.complex64 if ensemble.count > 1 and _single_will_do(ensemble) else np.complex128
        self._mirrors = MirrorSymmetry(ensemble, use_mirrors)
        self._scatterers = [Scatterers(each.family, each.kept, self._dtype) for each in self._mirrors.folded]
        if ensemble.count > 1:
            self._coupling = ArrayCoupling(ensemble, self._mirrors, self._dtype, workers)
            self._preconditioner = PatchPreconditioner(
                ensemble, self._mirrors, self._scatterers, self._coupling.links, workers
            )

    def solve(self, incident: Array) -> tuple[Array, Array]:
        """The vectors x and y of all atoms, given x₀. Each symmetry class of the light is solved by itself."""
        mirrors = self._mirrors
        arriving, moments = np.zeros((2, len(incident)), complex)
        parts = {signs: mirrors.part(incident, signs) for signs in mirrors.classes}
        size = np.linalg.norm([np.linalg.norm(part) for part in parts.values()])
        allowed = self._ensemble.column.accuracy.residual
        shares = {signs: np.linalg.norm(part) / (size + 1e-300) for signs, part in parts.items()}
        for signs, part in parts.items():
            share = shares[signs]
            if not share > _NEGLIGIBLE * allowed:
                continue
            scale = size * share  # so that single precision meets numbers near 1
            # A weak class may err by more of its own size. The squares of all classes' errors add up to that allowed.
            residual = min(allowed / np.sqrt(share * sum(shares.values())), _LOOSEST_RESIDUAL)
            solved = self._solve_class((part / scale).astype(self._dtype), signs, residual)
            scattered = joined(self._scattered(solved))
            arriving += scale * mirrors.unfold(solved.astype(complex), signs)
            moments += scale * mirrors.unfold(scattered.astype(complex), signs)
        return arriving, moments

    solve_adjoint = solve

    def _scattered(self, arriving: Array) -> list[Array]:
        """y = T x of the kept atoms; shape (atoms, functions) for each family."""

        def of_family(job: tuple[Scatterers, Array]) -> Array:
            scatterers, rows = job
            return scatterers(rows[:, None])[:, 0]

        jobs = zip(self._scatterers, self._mirrors.split(arriving), strict=True)
        return self._workers.map(of_family, jobs, "scattering")

    def _solve_class(self, incident: Array, signs: Signs, allowed: float) -> Array:
        """The x of the kept atoms for light of one symmetry class, to the residual that is `allowed`."""
        if self._ensemble.count == 1:
            return incident

        def apply(vector: Array) -> Array:
            """(1 - G T) P times the vector, where P is the preconditioner."""
            arriving = self._preconditioner(vector, signs)
            families = zip(self._mirrors.folded, self._scattered(arriving), strict=True)
            negated_moments = [family.unfold(-rows, signs) for family, rows in families]
            self._coupling(negated_moments, self._mirrors.split(arriving))
            return arriving

        try:
            solution, iterations = gmres(apply, incident, allowed, self._workers, self._key(incident, signs))
        except NotConverged as error:
            cure = "The array may hold a sharp resonance; loosen solver.tolerance"
            raise ComputationError(f"the coupled pillars {error}. {cure}") from None
        self.iterations += iterations
        return self._preconditioner(solution, signs)

    def _key(self, incident: Array, signs: Signs) -> str | None:
        """The name of a long solve on the shelf. The incident field tells cases and tolerances apart."""
        if not self._workers.shelf or len(incident) < _WORTH_KEEPING:
            return None
        poses = (part for family in self._ensemble.families for part in (family.centers, family.angles, family.sizes))
        return fingerprint(incident, np.array(signs), *poses)


def _single_will_do(ensemble: Ensemble) -> bool:
    """Whether single precision can reach the residual, and its range hold the kernels and the fastest mode's growth."""
    closest = 2 * ensemble.radii.min(keepdims=True)
    largest_kernel = np.abs(hankel(ensemble.beta, closest, 2 * ensemble.highest + _SHIFT_ORDERS)).max()
    e_folds = -2 * ensemble.beta.imag.min() * ensemble.radii.max()  # across the widest pillar
    growth = np.exp(np.minimum(e_folds, 200))  # held where it cannot overflow
    return ensemble.column.accuracy.allows_single and max(largest_kernel, growth) < _SINGLE_RANGE
