"""Solves the bodies of a family. They are kept, since a design's steps and a scan's points repeat them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import X, Y
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.atom.port import Port, PortBasis
from metadesign.solvers.pillars.body.drive import Drive
from metadesign.solvers.pillars.body.equations import PrismEquations
from metadesign.solvers.pillars.body.field import BodyField
from metadesign.solvers.pillars.body.integrals import Integrals, SolvedBody
from metadesign.solvers.pillars.body.kinds import BodyKind
from metadesign.solvers.pillars.body.model import EtchedBody, Mirrors
from metadesign.solvers.pillars.body.motions import Motions, Variables
from metadesign.solvers.pillars.cylinders import FamilyPlan
from metadesign.solvers.pillars.modes import ColumnModes

_PARTING = 0.0237  # nm: too little to change a slope, and unlikely to bring two other levels together


# These caches hold a memo that is filled afterwards, so that the threads which fill it are no part of the key.
@lru_cache(maxsize=256)
def _solved(body: EtchedBody, mirrors: Mirrors | None, basis: IncidentBasis, variables: Variables) -> Memo[SolvedBody]:
    return Memo()


@lru_cache(maxsize=4)  # they are large
def _probed(body: EtchedBody, mirrors: Mirrors | None, basis: IncidentBasis) -> Memo[tuple[PrismEquations, Array]]:
    return Memo()


@lru_cache(maxsize=16)
def _port_basis(
    modes: ColumnModes, ends: tuple[float, float], bodies: tuple[EtchedBody, ...], gap: float, mirrors: Mirrors
) -> PortBasis:
    return PortBasis(modes, modes.column.span(*ends), [body.silhouette for body in bodies], gap, mirrors)


def port_of(plan: FamilyPlan, modes: ColumnModes) -> PortBasis | None:
    """For a family that has close neighbours. `modes` are the bare stack's."""
    kind = plan.kind
    if np.isinf(plan.port_gap) or not isinstance(kind, BodyKind):
        return None
    ends = plan.cylinder.low, plan.cylinder.high
    return _port_basis(modes, ends, tuple(map(kind.body, plan.extremes)), plan.port_gap, kind.mirrors(plan.sizes))


@dataclass(frozen=True)
class BodySolver:
    kind: BodyKind
    mirrors: Mirrors | None  # None if its bodies are solved as round ones
    basis: IncidentBasis
    variables: Variables  # by which T is differentiated

    @classmethod
    def of(cls, plan: FamilyPlan, basis: IncidentBasis, columns: tuple[str, ...], free: Array | None) -> "BodySolver":
        """`free` marks the layout's variables that will change, which have those `columns`; None marks all."""
        kind = plan.kind
        assert isinstance(kind, BodyKind)
        is_free = np.ones((plan.atoms.shape[1], len(columns)), bool)
        if free is not None:
            is_free &= free[plan.atoms].any(axis=0)
        is_free[:, [X, Y]] = is_free[:, [X, Y]].any(axis=1, keepdims=True)  # a body's own frame may be turned
        own = kind.recipe.columns
        named = [(atom, columns[column]) for atom, column in np.argwhere(is_free).tolist()]
        variables = tuple((atom, own.index(name)) for atom, name in named if name in own)
        return cls(kind, None if kind.is_round and not basis.port else kind.mirrors(plan.sizes), basis, variables)

    def _equations(self, body: EtchedBody, is_probed: bool) -> PrismEquations:
        port = Port(self.basis.port, body.silhouette) if self.basis.port else None
        return PrismEquations(body, self.mirrors, Drive(self.basis, port), is_probed)

    def solve(self, rows: Array, workers: Workers) -> list[SolvedBody]:
        """One for each row of sizes."""

        def anew(body: EtchedBody) -> SolvedBody:
            equations = self._equations(body, is_probed=False)
            motions = Motions(body, equations.tiers, self.variables)
            integrals = Integrals(equations, motions, workers)
            slopes = integrals.slopes()
            for number in motions.blocked:
                slopes[number] = self._slope_once_parted(body, self.variables[number], workers)
            return SolvedBody(integrals.blocks(), slopes, equations.drive.nodes)

        def solved(body: EtchedBody) -> SolvedBody:
            return _solved(body, self.mirrors, self.basis, self.variables).get(0, body, lambda: anew(body))

        return workers.map(solved, map(self.kind.body, rows), "solving the pillars")

    def _slope_once_parted(self, body: EtchedBody, variable: tuple[int, int], workers: Workers) -> Array:
        """By a thickness that would move one level through another: that of a slightly thicker body."""
        equations = self._equations(parted := body.thickened(variable[0], _PARTING), is_probed=False)
        return Integrals(equations, Motions(parted, equations.tiers, (variable,)), workers).slopes()[0]

    def field(self, sizes: Array, arriving: Array, workers: Workers) -> BodyField:
        """Of the body with those sizes, where the field x arrives in its own frame. A table keeps too little for it."""
        body = self.kind.body(sizes)

        def anew() -> tuple[PrismEquations, Array]:
            equations = self._equations(body, is_probed=True)
            return equations, equations.solve(workers)[1]

        return BodyField(*_probed(body, self.mirrors, self.basis).get(0, body, anew), arriving)
