"""Cost and gradient of a design: one factorisation for each wave, one forward and one adjoint solve for each case.
Unpolarised light takes these for each of its two polarisations.

It takes two passes. The first reads each case's quantities. Only then are the weights on them known, since a formula
may join cases, and the second pass turns those weights into gradients.
"""

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TypeVar

import numpy as np

from metadesign.arrays import Array
from metadesign.design.contest import Contest
from metadesign.design.measure.gauge import Gauge, read_parts
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.design.scene_slopes import scene_slopes
from metadesign.design.systems import Systems
from metadesign.geometry.layout import Layout
from metadesign.physics.traced import Traced, pull
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.interface import AdjointSource, Factorised, Solution

Item = TypeVar("Item")
Result = TypeVar("Result")
TOO_FEW_NODES = "an atom needs more nodes than the solver allows; round sharp corners or widen the gaps"
_DEPENDENT = 1e-12  # of its own size: what is left of a row after Gram–Schmidt is rounding if it is less than this


@dataclass(eq=False)
class SolvedPart:
    """One polarisation of a case."""

    system: Factorised | None  # dropped once the gradient is known, since it is large
    forward: Solution
    quantities: list[Traced] = field(default_factory=list)  # the case's own are the mean of these over its parts
    adjoint: Solution | None = None  # of the first gradient; for a kind of cost, of that cost itself

    def gradient(self, weights: Array) -> Array:
        """The gradient of Re Σ w × quantity, by one adjoint solve; shape (atoms, variables)."""
        assert self.system is not None
        layout = self.forward.layout
        source = AdjointSource()
        pull(zip(self.quantities, weights, strict=True), source)
        if not len(layout) or source.is_empty:
            return np.zeros(layout.variables.shape)
        adjoint = self.system.solve_adjoint(self.forward, source)
        self.adjoint = self.adjoint or adjoint
        return self.forward.gradient(adjoint)


@dataclass(eq=False)
class CaseResult:
    """One case of one design: the solution of each of its `Case.parts`, and the quantities that the cost reads."""

    parts: list[SolvedPart]
    # The quantities' derivatives by the scene's free numbers; shape (quantities, numbers).
    by_scene: Array = field(default_factory=lambda: np.zeros((0, 0)))
    cost: float = np.nan

    @property
    def solutions(self) -> list[Solution]:
        return [part.forward for part in self.parts]

    @property
    def forward(self) -> Solution:
        """The first part's solution, which for polarised light is the whole."""
        return self.parts[0].forward

    @property
    def adjoint(self) -> Solution | None:
        """The adjoint field that belongs to `forward`."""
        return self.parts[0].adjoint

    @property
    def sufficient(self) -> bool:
        """Whether every atom got the nodes that the tolerance asks for."""
        return all(solution.sufficient for solution in self.solutions)

    @property
    def readings(self) -> Array:
        """The values of the quantities."""
        return np.array([[quantity.value for quantity in part.quantities] for part in self.parts], complex).mean(axis=0)

    def gradients(self, weights: Array) -> Array:
        """The gradient of Re Σ w × quantity for each row w of the weights; shape (rows, atoms, variables).

        Only rows that are linearly independent cost an adjoint solve.
        """
        gradients = np.zeros((len(weights), *self.forward.layout.variables.shape))
        for shares, row in _independent_rows(weights):
            gradients += shares[:, None, None] * self._gradient(row)
        return gradients

    def _gradient(self, weights: Array) -> Array:
        """The gradient for one row of weights; shape (atoms, variables)."""
        layout = self.forward.layout
        gradient = np.mean([part.gradient(weights) for part in self.parts], axis=0)
        if layout.scene_columns:  # every atom's row holds the same number, so the first takes its whole slope
            gradient[:, layout.scene_columns] = 0
            gradient[0, layout.scene_columns] = (weights @ self.by_scene).real
        return gradient


def _all_readings(results: list[CaseResult]) -> Array:
    return np.concatenate([result.readings for result in results])


def _independent_rows(weights: Array) -> list[tuple[Array, Array]]:
    """Pairs of real shares and a complex row, whose outer products add up to `weights`; by Gram–Schmidt.

    The shares must be real, since the gradient of Re Σ w × quantity is linear in w only over the real numbers.
    """
    if weights.shape[1] == 1 and not weights.imag.any():  # a weight of 1 makes the adjoint that of the quantity itself
        return [(weights[:, 0].real, np.ones(1))]
    pairs = []
    residuals = weights
    sizes = np.linalg.norm(weights, axis=1)
    while (is_independent := np.linalg.norm(residuals, axis=1) > _DEPENDENT * sizes).any():
        row = residuals[np.argmax(is_independent)]
        shares = (residuals @ row.conj()).real / np.vdot(row, row).real
        pairs.append((shares, row))
        residuals = residuals - shares[:, None] * row
    return pairs


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All cases of one design. Without a cost there is no `contest`, and the cost is NaN."""

    problem: Problem
    cases: list[CaseResult]
    contest: Contest | None = None
    gradients: Array = field(default_factory=lambda: np.zeros(0))  # (contenders, atoms, variables), if asked for

    @property
    def sufficient(self) -> bool:
        """Whether every atom got the nodes that the tolerance asks for."""
        return all(case.sufficient for case in self.cases)

    @property
    def solutions(self) -> list[Solution]:
        """Of every part of every case, in their order."""
        return [solution for case in self.cases for solution in case.solutions]

    @property
    def values(self) -> Array:
        """The cost of each contender."""
        return self.contest.values if self.contest else np.full(1, np.nan)

    @property
    def worst(self) -> int:
        """The number of the contender that gives the cost."""
        sign = self.problem.cost.sign if self.problem.cost else 1
        return int(np.argmax(sign * self.values))

    @property
    def cost(self) -> float:
        return float(self.values[self.worst])

    @property
    def gradient(self) -> Array:
        return self.gradients[self.worst]


class Objective:
    """A problem as a function from a design's variables to its `Evaluation`. It keeps its solvers between calls."""

    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        free: Array | None = None,
        extra_rungs: int = 0,
        systems: Systems | None = None,
        is_unbiased: bool = False,
    ) -> None:
        """If `free` marks the variables that will change, the gradient may be zero for the others.

        Each of the `extra_rungs` makes the meshes finer than the tolerance asks. If it `is_unbiased`, the cases' biases
        are left out, since the caller has put them into the variables.
        """
        self.problem = problem
        self.evaluations = 0
        self._targets: Memo[Array] = Memo()
        self._workers = workers
        self._is_unbiased = is_unbiased
        self._free = free
        self._extra_rungs = extra_rungs
        self._systems = systems or Systems(workers)

    def allow(self, free: Array) -> None:
        """Replaces the marks of the free variables, as a design with another number of atoms needs."""
        self._free = free

    def __call__(self, variables: Array, gradient: bool = True) -> Evaluation:
        """Both passes for the design with those variables, of shape (atoms, variables); or only the first."""
        problem = self.problem
        contest = None
        gradients = np.zeros(0)
        with serial_blas():
            results = self.solve_cases(variables, range(len(problem.cases)), gradient)
            if problem.cost:
                contest = Contest(problem, [result.readings for result in results])
                for result, cost in zip(results, contest.case_costs, strict=True):
                    result.cost = cost
            if contest and gradient:
                gradients = np.sum(self.case_gradients(results, contest.weights), axis=0)
        for result in results:
            for part in result.parts:
                part.system = None
        self.evaluations += 1
        return Evaluation(problem, results, contest, gradients)

    def solve_cases(self, variables: Array, indices: Sequence[int], gradient: bool) -> list[CaseResult]:
        """The first pass, for the cases with those indices. With `gradient`, the results are ready for the second."""
        problem = self.problem.at(variables)
        results = self._read(problem, indices, self._moving(problem.layout, gradient))
        if problem.layout.scene_columns and problem.cost and gradient:
            self._add_scene_slopes(problem, indices, results)
        if problem.layout.scene_columns or problem.formula_points:  # every design brings new waves or obstacles
            self._systems.drop_unused()
        return results

    def case_gradients(self, results: list[CaseResult], weights: Sequence[Array]) -> list[Array]:
        """The second pass: `CaseResult.gradients` of each case, for its own rows of weights."""
        return self._for_each(lambda pair: pair[0].gradients(pair[1]), list(zip(results, weights, strict=True)))

    def _for_each(self, job: Callable[[Item], Result], items: list[Item]) -> list[Result]:
        """The periodic solver shares little of one solve between threads, so its cases go side by side instead."""
        if len(items) > 1 and self.problem.solver_method.is_uneven:
            return self._workers.map(job, items, "solving")
        return list(map(job, items))

    def _add_scene_slopes(self, problem: Problem, indices: Sequence[int], results: list[CaseResult]) -> None:
        """Fills in each result's `by_scene`."""
        none_moving = np.zeros(problem.layout.variables.shape, bool)

        def readings_at(variables: Array) -> Array:
            return _all_readings(self._read(self.problem.at(variables), indices, none_moving))

        slopes = scene_slopes(problem, _all_readings(results), readings_at)
        for result in results:
            result.by_scene, slopes = np.split(slopes, [len(result.readings)])

    def _moving(self, layout: Layout, gradient: bool) -> Array | None:
        """Marks the variables by which the solver must be ready to differentiate; None for all."""
        if self._free is None:
            return None if gradient and self.problem.cost else np.zeros(layout.variables.shape, bool)
        moving = self._free.copy()
        moving[:, layout.scene_columns] = False
        return moving

    def _read(self, problem: Problem, indices: Sequence[int], moving: Array | None) -> list[CaseResult]:
        """Solves those cases and reads their quantities. Parts with one wave and bias share a factorisation."""
        rule = cache(problem.plane_rule)
        with_bias = cache(lambda bias: problem if self._is_unbiased else problem.with_bias(bias))

        @cache
        def system_of(wave: Wave, bias: float) -> Factorised:
            biased = with_bias(bias)
            return self._systems.factorise(biased, wave, biased.layout, moving, self._extra_rungs)

        def solved(index: int) -> CaseResult:
            """All parts of one case, each with its quantities."""
            case = problem.cases[index]
            parts = []
            gauges = []
            for number, part in enumerate(case.parts):
                system = system_of(part.wave, case.bias)
                forward = system.solve(part.source)
                target = partial(self._target, (index, number), part, rule)
                parts.append(SolvedPart(system, forward))
                gauges.append(Gauge(with_bias(case.bias), part, forward, rule, target))
            for quantity in problem.cost.formula.quantities(index) if problem.cost else []:
                for own, value in zip(parts, read_parts(gauges, quantity), strict=True):
                    own.quantities.append(value)
            return CaseResult(parts)

        sharing: dict[tuple[Wave, float], list[int]] = {}  # cases that share a factorisation stay on one thread
        for index in indices:
            sharing.setdefault((problem.cases[index].wave, problem.cases[index].bias), []).append(index)
        batches = self._for_each(lambda batch: {index: solved(index) for index in batch}, list(sharing.values()))
        results = dict(ChainMap(*batches))
        return [results[index] for index in indices]

    def _target(self, slot: tuple[int, int], part: Case, make_rule: Callable[[], Rule]) -> Array:
        """A part's target field at the exit plane's nodes. It is kept in its slot for as long as the nodes stay."""
        rule = make_rule()
        assert part.target is not None
        make = partial(part.target.field, part.wave, rule.points, rule.weights)
        return self._targets.get(slot, (part, rule.points.tobytes()), make)
