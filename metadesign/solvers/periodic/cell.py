"""A cell for one direction of the light: its terms, its patterns, and the equations of each class of fields."""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers
from metadesign.solvers.periodic.fourier_axis import FourierAxis
from metadesign.solvers.periodic.panel_axis import PanelAxis
from metadesign.solvers.periodic.pattern import SlabPattern
from metadesign.solvers.periodic.plan import Plan
from metadesign.solvers.periodic.sections import section_of
from metadesign.solvers.periodic.system import ClassSystem, Solved
from metadesign.solvers.periodic.terms import Parities, Terms

_RESIDUAL = 0.03  # of the tolerance; orders then err by about a twentieth of it
_RESIDUALS = 1e-6, 1e-3  # single precision reaches no less, and a gradient needs no more
_NEGLIGIBLE = 1e-9  # a class with a smaller share of a source is not solved
_DIGITS = 12  # to which two sources must be multiples of each other, to share a solve
ClassPart = tuple[ClassSystem, Solved, complex]  # a solution of one class, and its factor in the whole


class CellEquations:
    def __init__(self, plan: Plan, workers: Workers) -> None:
        """Draws the sections. Each class's equations are made when a source first needs them."""
        wave = plan.wave
        self.plan = plan
        self.workers = workers
        self.layers = plan.layers
        x, y = (PanelAxis(own) if own.counts else FourierAxis(own) for own in plan.axes)
        self.terms = Terms(x, y, wave.k, plan.bloch, plan.is_centred)
        self.patterns = [
            SlabPattern(slab, [section_of(plan, (x, y), height / wave.k) for height in slab.planes], wave.k, workers)
            for _, slab, _ in self.layers.slabs
        ]
        self._classes = self.terms.classes()
        self._systems: dict[Parities, ClassSystem] = {}
        self._solved: dict[tuple[Parities, bytes], Solved] = {}

    def _system(self, terms: Terms) -> ClassSystem:
        if terms.parities not in self._systems:
            residual = float(np.clip(_RESIDUAL * self.plan.tolerance, *_RESIDUALS))
            self._systems[terms.parities] = ClassSystem(self.layers, self.patterns, terms, residual, self.workers)
        return self._systems[terms.parities]

    def _split(self, on_faces: Array) -> list[tuple[Terms, Array]]:
        """The classes that have a share of an array on the faces, each with that share."""
        least = _NEGLIGIBLE * np.linalg.norm(on_faces)
        shares = ((terms, terms.faces_folded(on_faces)) for terms in self._classes)
        return [(terms, share) for terms, share in shares if np.linalg.norm(share) > least]

    def solve(self, loads: Array) -> list[ClassPart]:
        """Loads that are multiples of each other within a class share a solve, as circular light and x light do."""
        jobs = []
        for terms, share in self._split(loads):
            factor = share.flat[np.argmax(np.round(np.abs(share), _DIGITS))]
            jobs.append((self._system(terms), np.round(share / factor, _DIGITS) + 0, complex(factor)))

        def solved(system: ClassSystem, unit: Array, factor: complex) -> ClassPart:
            places = np.flatnonzero(unit)
            key = system.terms.parities, places.tobytes() + unit.flat[places].tobytes()
            if key not in self._solved:
                self._solved[key] = system.solve(unit)
            return system, self._solved[key], factor

        return self.workers.map(lambda job: solved(*job), jobs, "solving")

    def solve_adjoint(self, on_faces: Array) -> list[ClassPart]:
        jobs = [(self._system(terms), share) for terms, share in self._split(on_faces)]
        return self.workers.map(lambda job: (job[0], job[0].solve_adjoint(job[1]), 1), jobs, "solving")


def whole(parts: list[ClassPart], fields: list[Array]) -> Array:
    """The sum of one vector field of each part, on the whole set of terms."""
    pairs = zip(parts, fields, strict=True)
    return np.sum([system.terms.unfolded(field * factor) for (system, _, factor), field in pairs], axis=0)


def whole_on_faces(parts: list[ClassPart], values: list[Array]) -> Array:
    """As `whole`, for arrays on the faces."""
    pairs = zip(parts, values, strict=True)
    return np.sum([system.terms.faces_unfolded(own * factor) for (system, _, factor), own in pairs], axis=0)
