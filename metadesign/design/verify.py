"""Keeps the tolerance's promise: a result stands only once a finer solve agrees with it, and it conserves energy.

A finer solve shares the coarse one's mistakes, so the balance of energy is the check that does not.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metadesign.arrays import Array
from metadesign.design.attempts import Attempt, witnesses
from metadesign.design.estimates import (
    OF_COARSER,
    PROMISES,
    errors_of_climb,
    errors_of_coarser,
    errors_of_finer,
    lost_quantities,
)
from metadesign.design.objective import Objective
from metadesign.design.problem import Problem
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError
from metadesign.linalg.gmres import NotConverged
from metadesign.runtime.machine import available_memory
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import RUNG_GAIN, memory_need

_MOST_REFINEMENTS = 5
# What a rung leaves of the error: that of a smooth wall falls as the cube of the terms along an axis, and that of a
# dielectric's edge as their power 1.4.
_LEFT_OF_ERROR = 0.3, 0.57
_CHEAP_UNKNOWNS = 200_000  # after which the next rung takes only a second or two, and so is always made
_FEW_RUNGS = 2  # a method that allows no more than these has slow solves for another reason than their size
_HOPEFUL = 1.5  # a climb goes on if it is likely to end within this factor of the promise
_MAY_BE_INFINITE = {"probes_beside_atoms"}  # at a corner; so this alone never fails a run
# A promise is narrowly missed, and gives only a warning, up to this factor. An error below the least changes no digit
# that is shown, and one above the largest is no narrow miss under any tolerance.
_NARROW_MISS = 10
_NARROW_ERRORS = (1e-4, 0.05)
_DROWNED = 3.0  # an error that grows by this factor in a finer solve is made by rounding
_SIDE_BY_SIDE = 500  # atoms on layers, up to which there is memory for a solve and its check at once


@dataclass(frozen=True, eq=False)
class Verified:
    accepted: Attempt  # the first whose cost, figures and distant fields kept the promise
    finest: Attempt  # for the gradient, the probes and the fields beside the outlines
    errors: dict[str, float]  # estimates, relative
    warnings: list[str]
    failure: str | None  # why the result is far off, if it is


def solve_verified(
    problem: Problem,
    probes: Array,
    workers: Workers,
    report: Callable[[str], None],
    gradient: bool = True,
    systems: Systems | None = None,
) -> Verified:
    """Solves ever finer, by a rung or at a tenth of the tolerance, until two solves agree or no more can be done."""
    method = problem.solver_method
    distant = witnesses(problem)

    def solved(tolerance: float, extra_rungs: int) -> Attempt:
        objective = Objective(replace(problem, tolerance=tolerance), workers, None, extra_rungs, systems)
        return Attempt(problem, objective(problem.layout.variables, gradient), distant, probes)

    def tolerance(level: int) -> float:
        return max(problem.tolerance / 10**level, method.finest_tolerance)

    def attempt(level: int) -> Attempt:
        return solved(tolerance(level), max(2 * level - 1, 0))

    report("solving")
    if method.is_uneven:
        return _climbed(problem, partial(solved, problem.tolerance), workers, report, gradient)
    is_small = systems is None and workers.threads > 1 and len(problem.layout) <= _SIDE_BY_SIDE
    ready = _side_by_side(attempt, workers) if is_small and (problem.faces or problem.period) else [attempt(0)]
    coarse = fine = ready[0]
    accepted = None
    broken: list[str] = []
    errors: dict[str, float] = {}
    for level in range(1, _MOST_REFINEMENTS + 1):
        report("checking against a finer solve")
        finer = ready[level] if level < len(ready) else attempt(level)
        of_finer = errors_of_finer(fine, finer, gradient)
        if broken == ["gradient"] and of_finer["gradient"] > _DROWNED * errors["gradient"]:
            break  # the differences in it have reached rounding, so the solve before was the better one
        coarse = fine
        fine = finer
        if accepted is None:
            fine.follow(coarse)
            errors |= errors_of_coarser(coarse, fine)
        errors |= of_finer
        broken = _broken(errors, problem.tolerance)
        if accepted is None and not OF_COARSER.intersection(broken):
            accepted = coarse
        is_shared_mistake = broken == ["energy"] and fine.imbalance > coarse.imbalance / 2
        is_finest = not method.has_rungs and tolerance(level + 1) > 0.99 * tolerance(level)
        if not broken or is_shared_mistake or is_finest or not fine.is_finer_than(coarse):
            break
        if not _fits(problem, tolerance(level + 1), workers):
            report("a finer solve would not fit in the memory")
            break

    if accepted is None and "energy" in broken:  # the finer solve is reported, and has a balance of its own
        errors["energy"] = fine.imbalance
        broken = [name for name in broken if not errors[name] <= PROMISES[name] * problem.tolerance]
    warnings = [_warning(name, errors[name], problem) for name in broken]
    return Verified(accepted or fine, fine, errors, warnings, _failure(problem, coarse, fine, errors, broken))


def _climbed(
    problem: Problem, attempt: Callable[[int], Attempt], workers: Workers, report: Callable[[str], None], gradient: bool
) -> Verified:
    """The check of an uneven method. It climbs rung by rung, and reports the last solve.

    Two such solves may agree by chance, so the step before them counts too, by the share of it that is usually left.
    """

    def differences(coarse: Attempt, fine: Attempt) -> dict[str, float]:
        fine.follow(coarse)
        return errors_of_climb(coarse, fine, gradient)

    most_rungs = min(
        problem.solver_method.most_rungs(problem.with_bias(case.bias).layout, case.wave) for case in problem.cases
    )
    fine = attempt(0)
    latest = differences(attempt(-1), fine)
    for rung in itertools.count(1):
        report("checking against a finer solve")
        try:
            coarse, fine = fine, attempt(rung)
        except NotConverged:  # a metal's iterations may stall on a later rung, and then the last result stands
            if rung == 1:
                raise
            break
        before = latest
        latest = differences(coarse, fine)
        errors = {name: max(error, _LEFT_OF_ERROR[0] * before.get(name, 0.0)) for name, error in latest.items()}
        errors["energy"] = fine.imbalance
        broken = _broken(errors, problem.tolerance)
        misses = [errors[name] / (PROMISES[name] * problem.tolerance) for name in set(broken) - _MAY_BE_INFINITE]
        gain = latest["orders"] / max(before["orders"], 1e-300)
        # With a loose tolerance the first rungs are tiny, and far too coarse for their steps to foretell anything.
        is_cheap = most_rungs > _FEW_RUNGS and max(each.nodes.max() for each in fine.solutions) < _CHEAP_UNKNOWNS
        if not misses or not (is_cheap or rung < most_rungs and _is_worth_a_rung(max(misses), gain, most_rungs - rung)):
            break
        if not _fits(problem, problem.tolerance / RUNG_GAIN ** (rung + 1), workers):
            report("a finer solve would not fit in the memory")
            break
    warnings = [_warning(name, errors[name], problem) for name in broken]
    return Verified(fine, fine, errors, warnings, _failure(problem, coarse, fine, errors, broken))


def _is_worth_a_rung(miss: float, last_gain: float, rungs_left: int) -> bool:
    """Each rung takes several times as long as the last. So it is made only if the rungs that are left may keep the
    promise, which is missed by that factor, or may at least turn a failure into a narrow miss.
    """
    at_best = miss * float(np.clip(last_gain, *_LEFT_OF_ERROR)) ** rungs_left
    return at_best <= (_NARROW_MISS if miss > _NARROW_MISS else _HOPEFUL)


def _broken(errors: dict[str, float], tolerance: float) -> list[str]:
    return [name for name, error in errors.items() if not error <= PROMISES[name] * tolerance]


def _fits(problem: Problem, tolerance: float, workers: Workers) -> bool:
    """A run is admitted with room for one check, and the next may need three times as much."""
    return memory_need(problem.layout, problem.waves, tolerance).peak(workers.threads) < available_memory(1)


def _side_by_side(attempt: Callable[[int], Attempt], workers: Workers) -> list[Attempt]:
    """The first two. One body is one job, which would leave the other threads idle."""
    finer: list[Attempt] = []

    def check() -> None:
        with suppress(ComputationError):  # it is raised again in its turn, if the first solve has no error of its own
            finer.append(attempt(1))

    return workers.map(attempt, [0], "solving", first=check) + finer


def _failure(
    problem: Problem, coarse: Attempt, fine: Attempt, errors: dict[str, float], broken: list[str]
) -> str | None:
    """The cause, if the result is more than narrowly off, or could not be checked at all."""
    if "cost" in broken and (lost := lost_quantities(coarse, fine)):
        return f"the cost has no value, since {lost} within the solver's error"
    for name in (name for name in broken if name not in _MAY_BE_INFINITE):
        promise = PROMISES[name] * problem.tolerance
        least, largest = _NARROW_ERRORS
        if not errors[name] <= max(min(_NARROW_MISS * promise, largest), 1.5 * promise, least):
            described = _described(name, errors[name], problem.tolerance)
            return (
                f"the solve did not converge, and its results are far off: {described}. {problem.solver_method.causes}"
            )
    if not broken and not fine.is_finer_than(coarse):
        return (
            f"no finer solve could check the result, since at solver.tolerance {problem.tolerance:g} an atom needs "
            "more nodes than the solver allows. Round sharp corners, widen the gaps or loosen the tolerance."
        )
    return None


def _warning(name: str, error: float, problem: Problem) -> str:
    described = _described(name, error, problem.tolerance)
    return f"solver.tolerance {problem.tolerance:g} is not met: {described}. {problem.solver_method.causes}"


def _described(name: str, error: float, tolerance: float) -> str:
    what = "the balance of energy is off by" if name == "energy" else f"the estimated error of the {name} is"
    digits = 1 if error > 1.1 * PROMISES[name] * tolerance else 3
    return f"{what.replace('_', ' ')} {error:.{digits}e}, where {PROMISES[name] * tolerance:g} is promised"
