"""Keeps the tolerance's promise: a result stands only once a finer solve agrees with it, and it conserves energy.

A finer solve shares the coarse one's mistakes, so the balance of energy is the check that does not.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.design.solid import sampling
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError
from metadesign.geometry.gaps import clearances
from metadesign.geometry.layout import ANGLES, Layout
from metadesign.runtime.machine import available_memory
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import LAYERED, PILLARS
from metadesign.solvers.sizing import Load

_MOST_REFINEMENTS = 5
# How far two solves may differ, in tolerances. The coarser one's field and cost are reported, so they must differ by
# less than the promise. The rest comes from the finer one, whose error is a fraction of the difference. The balance
# of energy is a sum of a few powers, each of which errs twice as much as the field.
_ALLOWED = {
    "field": 0.7,
    "cost": 7,
    "orders": 1,
    "energy": 10,
    "gradient": 45,
    "probes": 1.5,
    "probes_beside_atoms": 15,
}
_FROM_COARSER = {"field", "cost", "orders", "energy"}
_MAY_BE_INFINITE = {"probes_beside_atoms"}  # at a corner; so this alone never makes a result far off
_FAR_OFF = 0.01  # an error beyond this, and beyond ten times what is allowed, makes the result worthless
_DROWNED = 3.0  # an error that grows by this factor in a finer solve is made by rounding
_WITNESSES = 300
_SIDE_BY_SIDE = 500  # atoms on layers, up to which there is memory for a solve and its check at once
_COST_FLOOR = 1e-2  # of the cost's natural size, for costs that are nearly zero by cancellation
_FORMULA_FLOOR = 0.1  # of what its quantities make of it: they err by a tenth of what a cost may
_GRADIENT_FLOOR = 0.005  # of the gradient's natural size: about what is left of it when a descent has converged
_WEAKEST_ORDERS = 0.1  # orders that are weaker together are judged against this amplitude


@dataclass(frozen=True, eq=False)
class Verified:
    evaluation: Evaluation  # the first whose cost and distant fields kept the promise
    finest: Evaluation  # for the gradient and for fields beside the outlines
    probes: Array
    errors: dict[str, float]  # estimates, relative
    warnings: list[str]
    far_off: bool


@dataclass(frozen=True, eq=False)
class _Attempt:
    evaluation: Evaluation
    fields: Array  # at the witnesses; shape (cases, points, 3)
    probes: Array

    @property
    def imbalance(self) -> float:
        """The worst of the cases that have one; else NaN."""
        return float(np.fmax.reduce([case.forward.imbalance for case in self.evaluation.cases]))

    @property
    def amplitudes(self) -> list[Array]:
        """Of each case's orders, as roots of power."""
        return [
            np.array([order.amplitude * order.share**0.5 for order in case.forward.orders])
            for case in self.evaluation.cases
        ]

    def is_finer_than(self, other: "_Attempt") -> bool:
        """Whether every atom got more nodes, or needs no more."""
        pairs = zip(self.evaluation.cases, other.evaluation.cases, strict=True)
        return self.evaluation.sufficient or all(
            np.all(fine.forward.nodes > coarse.forward.nodes) for fine, coarse in pairs
        )


def solve_verified(
    problem: Problem,
    probes: Array,
    workers: Workers,
    report: Callable[[str], None],
    gradient: bool = True,
    systems: Systems | None = None,
) -> Verified:
    if problem.is_solid:
        witnesses = sampling.witnesses(problem)
        beside = sampling.beside_atoms(problem, probes)
    else:
        witnesses = _witnesses(problem)
        beside = _beside_atoms(problem.outer, probes)
    points = np.concatenate([witnesses, probes])
    finest = (problem.method or LAYERED).finest_tolerance

    def attempt(level: int) -> _Attempt:
        finer = replace(problem, tolerance=max(problem.tolerance / 10**level, finest))
        evaluation = Objective(finer, workers, None, max(2 * level - 1, 0), systems)(problem.layout.variables, gradient)
        fields = np.array([case.forward.electric(points) for case in evaluation.cases])
        return _Attempt(evaluation, fields[:, : len(witnesses)], fields[:, len(witnesses) :])

    report("solving")
    is_small = systems is None and workers.threads > 1 and len(problem.layout) <= _SIDE_BY_SIDE
    ready = _side_by_side(attempt, workers) if is_small and (problem.faces or problem.period) else [attempt(0)]
    coarse = fine = ready[0]
    accepted = None
    broken = list[str]()
    errors: dict[str, float] = {}
    for level in range(1, _MOST_REFINEMENTS + 1):
        report("checking against a finer solve")
        finer = ready[level] if level < len(ready) else attempt(level)
        fine_errors = _fine_errors(problem, fine, finer, beside, gradient)
        if broken == ["gradient"] and fine_errors["gradient"] > _DROWNED * errors["gradient"]:
            break  # the differences in it have reached rounding, so the solve before was the better one
        coarse = fine
        fine = finer
        errors |= (_coarse_errors(problem, coarse, fine) if accepted is None else {}) | fine_errors
        broken = [name for name, error in errors.items() if not error <= _ALLOWED[name] * problem.tolerance]
        if accepted is None and not _FROM_COARSER.intersection(broken):
            accepted = coarse.evaluation
        shared_mistake = broken == ["energy"] and fine.imbalance > coarse.imbalance / 2
        is_finest = problem.is_solid and problem.tolerance / 10**level < 1.01 * finest  # in 2D, rungs go on
        if not broken or shared_mistake or is_finest or not fine.is_finer_than(coarse):
            break
        if problem.is_solid and not _fits(problem, problem.tolerance / 10 ** (level + 1)):
            report("a finer solve would not fit in the memory")
            break
    warnings = [_warning(name, errors[name], problem.tolerance) for name in broken]
    if not warnings and not fine.is_finer_than(coarse):
        warnings.append(
            f"solver.tolerance {problem.tolerance:g} may not be met: an atom needs more nodes than the solver allows, "
            "so no finer solve could check it. Round sharp corners, widen the gaps or loosen the tolerance."
        )
    far_off = any(not errors[name] <= _far_off(name, problem.tolerance) for name in set(broken) - _MAY_BE_INFINITE)
    return Verified(accepted or fine.evaluation, fine.evaluation, fine.probes, errors, warnings, far_off)


def _fits(problem: Problem, tolerance: float) -> bool:
    """A run is admitted with room for one check. In three dimensions the next may need three times as much."""
    waves = dict.fromkeys(case.wave for case in problem.cases)
    needs = [PILLARS.need(Load(problem.layout, wave, tolerance, False, np.inf)) for wave in waves]
    return sum(need.kept for need in needs) + max(need.passing for need in needs) < available_memory(1)


def _side_by_side(attempt: Callable[[int], _Attempt], workers: Workers) -> list[_Attempt]:
    """The first two. One body is one job, which would leave the other threads idle."""
    finer: list[_Attempt] = []

    def check() -> None:
        with suppress(ComputationError):  # it is raised again in its turn, if the first solve has no error of its own
            finer.append(attempt(1))

    return workers.map(attempt, [0], "solving", first=check) + finer


def _far_off(name: str, tolerance: float) -> float:
    """A gradient that errs by a half points nowhere, however loose the tolerance."""
    return min(max(_FAR_OFF, 10 * _ALLOWED[name] * tolerance), 0.5)


def _warning(name: str, error: float, tolerance: float) -> str:
    if name == "energy":
        return f"solver.tolerance {tolerance:g} is not met: the balance of energy is off by {error:.1e}."
    return (
        f"solver.tolerance {tolerance:g} is not met: the estimated error of the {name.replace('_', ' ')} is "
        f"{error:.1e}. Sharp corners, very narrow gaps and sharp resonances cause this."
    )


def _coarse_errors(problem: Problem, coarse: _Attempt, fine: _Attempt) -> dict[str, float]:
    errors = {"field": max(map(_relative, coarse.fields, fine.fields))}
    if problem.repeat:
        pairs = zip(coarse.amplitudes, fine.amplitudes, strict=True)
        errors["orders"] = max(_relative(*pair, _WEAKEST_ORDERS) for pair in pairs)
    if problem.cost:
        floor = _cost_floor(problem, fine)
        errors["cost"] = _relative(np.array(coarse.evaluation.cost), np.array(fine.evaluation.cost), floor)
    if not np.isnan(coarse.imbalance):
        errors["energy"] = coarse.imbalance
    return errors


def _fine_errors(problem: Problem, coarse: _Attempt, fine: _Attempt, beside: Array, gradient: bool) -> dict[str, float]:
    errors = {}
    if problem.cost and gradient and len(problem.layout):
        pairs = zip(coarse.evaluation.gradients, fine.evaluation.gradients, strict=True)
        size = max(abs(fine.evaluation.cost), _cost_floor(problem, fine) if problem.cost.written else 0)
        errors["gradient"] = max(_gradient_error(problem, *pair, size) for pair in pairs)
    floor = 1e-3 * np.abs(fine.fields).mean()  # a probe may lie in the dark
    for name, chosen in (("probes", ~beside), ("probes_beside_atoms", beside)):
        if chosen.any():
            pairs = zip(coarse.probes[:, chosen], fine.probes[:, chosen], strict=True)
            errors[name] = max(_relative(*pair, floor) for pair in pairs)
    return errors


def _relative(coarse: Array, fine: Array, floor: float = 0.0) -> float:
    """Infinite if either is not finite, since `max` would pass over a NaN."""
    error = float(np.linalg.norm(coarse - fine) / max(float(np.linalg.norm(fine)), floor, 1e-300))
    return np.inf if np.isnan(error) else error


def _witnesses(problem: Problem) -> Array:
    """Points on the exit plane, or else around the scene."""
    steps = (np.arange(_WITNESSES) + 0.5) / _WITNESSES
    if problem.plane:
        return problem.plane.x + 1j * (problem.plane.low + steps * problem.plane.length)
    layout = problem.outer
    wave = problem.cases[0].wave
    if wave.faces or wave.period or not len(layout):  # a line on each side of the row
        left, low = problem.boxes[:, :2].min(axis=0)
        right, high = problem.boxes[:, 2:].max(axis=0)
        y = (low + high) / 2 + (steps - 0.5) * (wave.period or high - low + 4 * wave.wavelength)
        distance = 0.47 * wave.wavelength  # not a half, where a mirror's standing wave has its node
        return np.resize([left - distance, right + distance], len(y)) + 1j * y
    reach = np.max(np.abs(layout.centers - layout.centers.mean()) + 3 * layout.radii)
    return layout.centers.mean() + reach * np.exp(2j * np.pi * steps)


def _beside_atoms(layout: Layout, probes: Array) -> Array:
    """Probes within a tenth of an atom's radius of it. Where there are many, none is excused."""
    if len(probes) * len(layout) > 1e6 or len(probes) > 2000 or not len(layout):
        return np.zeros(len(probes), bool)
    reaches = 0.1 * layout.radii
    return np.array([np.any(clearances(layout, probe, probe, reaches.max()) < reaches) for probe in probes], bool)


def _gradient_error(problem: Problem, coarse: Array, fine: Array, cost: float) -> float:
    """Of the worst column. One that vanishes, by symmetry or at an optimum, is measured against the largest."""
    per_motion = np.array([problem.layout.radii.mean()] * 3 + [1.0] * (coarse.shape[1] - 3))
    others = np.isin(problem.layout.columns, ANGLES)
    others[problem.layout.scene_columns] = True
    per_motion[others] = problem.layout.motions[:, others].mean(axis=0) if others.any() else []
    coarse = coarse / per_motion
    fine = fine / per_motion
    natural = abs(cost) * problem.cases[0].wave.k / np.sqrt(len(problem.layout))  # if a move of 1/k changed it all
    # A formula often has an exact optimum, such as no reflection, where all that is left is the solver's own error.
    least = _FORMULA_FLOOR if problem.cost and problem.cost.written else _GRADIENT_FLOOR
    floor = max(0.02 * np.linalg.norm(fine, axis=0).max(), least * natural)
    return max(_relative(*columns, floor) for columns in zip(coarse.T, fine.T, strict=True))


def _cost_floor(problem: Problem, fine: _Attempt) -> float:
    contest = fine.evaluation.contest
    if problem.cost and problem.cost.written and contest:
        return _FORMULA_FLOOR * contest.natural_size(fine.evaluation.worst)
    return _COST_FLOOR * _natural_cost(problem, fine.fields)


def _natural_cost(problem: Problem, fields: Array) -> float:
    """Roughly what the cost would be with no cancellation in it."""
    assert problem.cost is not None
    if problem.cost.normalised:
        return 0.1
    amplitude = min(case.target.amplitude for case in problem.cases if case.target)
    intensity = np.mean(np.sum(np.abs(fields) ** 2, axis=-1))
    return 0.1 * float(intensity ** (problem.cost.degree / 2) * amplitude**problem.cost.target_degree)
