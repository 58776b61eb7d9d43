"""The equation of one class of fields: E(F) - G P(F) = the reference media's own field. It is solved by GMRES."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.linalg.gmres import gmres
from metadesign.runtime.threads import Workers
from metadesign.solvers.periodic.coarse import Coarse, low_terms
from metadesign.solvers.periodic.green import Green
from metadesign.solvers.periodic.medium import Constitution
from metadesign.solvers.periodic.pattern import SlabPattern
from metadesign.solvers.periodic.sizing import restarts
from metadesign.solvers.periodic.slabs import CellLayers
from metadesign.solvers.periodic.terms import Terms

_ADJOINT_SLACK = 10  # on the residual, since the gradient is promised to 30 tolerances
_ROUNDING = 3e-5  # of the residual. Single precision may leave so much on a resonance, where the field is large.


class Solved(NamedTuple):
    """A forward solution, or the weights of an adjoint one on the same things."""

    unknown: Array  # F; or the weight on E, which is -q
    on_faces: Array  # u; or the weight on the loads
    polarization: Array  # the weight w on P. It is empty in a forward solution, whose own P follows from F.
    iterations: int


class ClassSystem:
    def __init__(
        self, layers: CellLayers, patterns: Sequence[SlabPattern], terms: Terms, residual: float, workers: Workers
    ) -> None:
        """The iterations stop at the relative `residual`."""
        self.terms = terms
        self.green = Green(layers, terms.kappa, terms.directions)
        factors = [pattern.factors for pattern in patterns]
        slabs = [(rows, slab, own) for (_, slab, rows), own in zip(layers.slabs, factors, strict=True)]
        self.medium = Constitution(terms, slabs, workers)
        self._residual = residual
        self._has_metal = any(slab.scale.imag for _, slab, _ in layers.slabs)
        self._workers = workers
        chosen = low_terms(layers, terms) if patterns else np.zeros(0)
        self._coarse = Coarse(layers, terms, self.medium.transform, factors, chosen) if len(chosen) else None

    def solve(self, loads: Array) -> Solved:
        """For `loads` on the faces, as an incident wave puts on the outermost."""

        def operator(unknown: Array) -> Array:
            electric, polarization = self.medium(unknown)
            electric -= self.green(polarization)[0]
            return electric

        unknown, iterations = self._iterate(operator, self.green(None, loads)[0], transposed=False)
        _, on_faces = self.green(self.medium(unknown)[1], loads)
        return Solved(unknown, on_faces, np.zeros(0), iterations)

    def solve_adjoint(self, on_faces: Array) -> Solved:
        """For weights on u. With L = E - G P and the weights' own field a, it solves Lᵀ q = Pᵀ a, and w = a + Gᵀ q."""

        def operator(multiplier: Array) -> Array:
            return self.medium.transposed(multiplier, -self.green.transposed(multiplier)[0])

        direct, _ = self.green.transposed(None, on_faces)
        right = self.medium.transposed(np.zeros_like(direct), direct)
        multiplier, iterations = self._iterate(operator, right, transposed=True)
        on_polarization, on_loads = self.green.transposed(multiplier, on_faces)
        return Solved(-multiplier, on_loads, on_polarization, iterations)

    def _iterate(self, operator: Callable[[Array], Array], right: Array, transposed: bool) -> tuple[Array, int]:
        """Preconditioned from the right, so that the residual is the equation's own."""

        def improved(vector: Array) -> Array:
            field = vector.reshape(right.shape)
            return self._coarse(field, transposed) if self._coarse else field

        size = np.float32(np.linalg.norm(right))
        if not size:
            return right, 0
        vector, iterations = gmres(
            lambda vector: operator(improved(vector)).ravel(),
            right.ravel() / size,
            self._residual * (_ADJOINT_SLACK if transposed else 1),
            self._workers,
            restart=restarts(right.size, self._has_metal),
            rounding=_ROUNDING,
        )
        return improved(vector) * size, iterations
