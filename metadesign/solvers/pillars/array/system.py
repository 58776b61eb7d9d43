"""A finite array's equations, x = x₀ + G T x, by preconditioned iterations.

G and T are symmetric, so the same equations serve the adjoint.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.shelf import fingerprint
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.array.coupling import Coupling
from metadesign.solvers.pillars.array.gmres import gmres
from metadesign.solvers.pillars.array.mirrors import Mirrors, Signs
from metadesign.solvers.pillars.array.patches import Patches
from metadesign.solvers.pillars.bessel import hankel
from metadesign.solvers.pillars.families import Ensemble, Scatterers, joined

_WORTH_KEEPING = 100_000  # unknowns; such a solve takes ten seconds or more
_SINGLE_RANGE = 1e28  # single precision ends at 3e38, and sums need room


class ArraySystem:
    def __init__(self, ensemble: Ensemble, workers: Workers, use_mirrors: bool = True) -> None:
        """Without `use_mirrors` a symmetric array is solved in full, which serves as a check."""
        self._ensemble = ensemble
        self._workers = workers
        self.iterations = 0
        self._dtype = np.complex64 if ensemble.count > 1 and _single_will_do(ensemble) else np.complex128
        self._mirrors = mirrors = Mirrors(ensemble, use_mirrors)
        self._scatterers = [Scatterers(each.family, each.kept, self._dtype) for each in mirrors.folded]
        if ensemble.count > 1:
            self._coupling = Coupling(ensemble, mirrors, self._dtype, workers)
            self._patches = Patches(ensemble, mirrors, self._scatterers, workers)

    def _scattered(self, arriving: Array) -> list[Array]:
        jobs = zip(self._scatterers, self._mirrors.split(arriving), strict=True)
        return self._workers.map(lambda job: job[0](job[1][:, None])[:, 0], jobs, "scattering")

    def solve(self, incident: Array) -> tuple[Array, Array]:
        """x and y."""
        mirrors = self._mirrors
        (arriving, moments) = np.zeros((2, len(incident)), complex)
        parts = {signs: mirrors.part(incident, signs) for signs in mirrors.classes}
        size = np.linalg.norm([np.linalg.norm(part) for part in parts.values()])
        allowed = self._ensemble.column.accuracy.residual
        for signs, part in parts.items():
            if (share := np.linalg.norm(part) / (size + 1e-300)) > 0.01 * allowed:
                scale = size * share  # so that single precision meets numbers near 1
                solved = self._solve_class(
                    (part / scale).astype(self._dtype), signs, min(allowed / np.sqrt(share), 0.1)
                )
                arriving += scale * mirrors.unfold(solved.astype(complex), signs)
                moments += scale * mirrors.unfold(joined(self._scattered(solved)).astype(complex), signs)
        return arriving, moments

    solve_adjoint = solve

    def _solve_class(self, incident: Array, signs: Signs, allowed: float) -> Array:
        if self._ensemble.count == 1:
            return incident

        def apply(vector: Array) -> Array:
            arriving = self._patches(vector, signs)
            moments = [
                each.unfold(-rows, signs)
                for each, rows in zip(self._mirrors.folded, self._scattered(arriving), strict=True)
            ]
            self._coupling(moments, self._mirrors.split(arriving))
            return arriving

        solution, iterations = gmres(apply, incident, allowed, self._workers, self._key(incident, signs))
        self.iterations += iterations
        return self._patches(solution, signs)

    def _key(self, incident: Array, signs: Signs) -> str | None:
        """Of a long solve on the shelf. The incident field tells cases and tolerances apart."""
        if not self._workers.shelf or len(incident) < _WORTH_KEEPING:
            return None
        poses = (part for family in self._ensemble.families for part in (family.centers, family.angles, family.sizes))
        return fingerprint(incident, np.array(signs), *poses)


def _single_will_do(ensemble: Ensemble) -> bool:
    """Its rounding must stay below the residual that is allowed, and the Hankel functions within its range."""
    closest = 2 * ensemble.radii.min(keepdims=True)
    largest = np.abs(hankel(ensemble.beta, closest, 2 * ensemble.highest + 8)).max()
    swelling = np.exp(np.minimum(-2 * ensemble.beta.imag.min() * ensemble.radii.max(), 200))
    return ensemble.column.accuracy.allows_single and max(largest, swelling) < _SINGLE_RANGE
