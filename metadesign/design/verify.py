"""Keeps the tolerance's promise: a result stands only once a finer solve agrees with it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.design.systems import Systems
from metadesign.geometry.gaps import clearances
from metadesign.geometry.layout import Layout
from metadesign.runtime.threads import Workers

_MOST_REFINEMENTS = 5
# How far two solves may differ, in tolerances. The coarser one's field and cost are reported, so they must differ by
# less than the promise. The rest comes from the finer one, whose error is a fraction of the difference.
_ALLOWED = {"field": 0.7, "cost": 7, "gradient": 45, "probes": 1.5, "probes_beside_atoms": 15, "orders": 1}
_FAR_OFF = 0.01  # an error beyond this, and beyond ten times what is allowed, makes the result worthless
_WITNESSES = 300
_COST_FLOOR = 1e-2  # of the cost's natural size, for costs that are nearly zero by cancellation


@dataclass(frozen=True, eq=False)
class Verified:
    evaluation: Evaluation  # the first whose cost and distant fields kept the promise
    finest: Evaluation  # for the gradient and for fields beside the outlines
    probes: Array
    errors: dict[str, float]  # estimates, relative
    warnings: list[str]
    far_off: bool


def _relative(coarse: Array, fine: Array, floor: float = 0.0) -> float:
    return float(np.linalg.norm(coarse - fine) / max(float(np.linalg.norm(fine)), floor, 1e-300))


def _witnesses(problem: Problem) -> Array:
    """Points on the exit plane, or else around the scene."""
    steps = (np.arange(_WITNESSES) + 0.5) / _WITNESSES
    if problem.plane:
        return problem.plane.x + 1j * (problem.plane.low + steps * problem.plane.length)
    layout, wave = problem.layout, problem.cases[0].wave
    if wave.faces or wave.period:  # a line on each side of the row
        (left, low), (right, high) = layout.boxes[:, :2].min(axis=0), layout.boxes[:, 2:].max(axis=0)
        y = (low + high) / 2 + (steps - 0.5) * (wave.period or high - low + 4 * wave.wavelength)
        return np.resize([left - 0.47 * wave.wavelength, right + 0.47 * wave.wavelength], len(y)) + 1j * y
    reach = np.max(np.abs(layout.centers - layout.centers.mean()) + 3 * layout.radii)
    return layout.centers.mean() + reach * np.exp(2j * np.pi * steps)


def _beside_atoms(layout: Layout, probes: Array) -> Array:
    """Probes within a tenth of an atom's radius of it. Where there are many, none is excused."""
    if len(probes) * len(layout) > 1e6 or len(probes) > 2000:
        return np.zeros(len(probes), bool)
    return np.array(
        [np.any(clearances(layout, p, p, 0.1 * layout.radii.max()) < 0.1 * layout.radii) for p in probes], bool
    )


def _gradient_error(problem: Problem, coarse: Array, fine: Array, cost: float) -> float:
    """Of the worst column. One that vanishes, by symmetry or at an optimum, is measured against the largest."""
    per_motion = np.array([problem.layout.radii.mean()] * 3 + [1] * (coarse.shape[1] - 3))
    natural = abs(cost) * problem.cases[0].wave.k / np.sqrt(len(problem.layout))
    floor = max(0.02 * np.linalg.norm(fine / per_motion, axis=0).max(), 0.005 * natural)
    return max(_relative(a, b, floor) for a, b in zip((coarse / per_motion).T, (fine / per_motion).T, strict=True))


def solve_verified(
    problem: Problem,
    probes: Array,
    workers: Workers,
    report: Callable[[str], None],
    gradient: bool = True,
    systems: Systems | None = None,
) -> Verified:
    witnesses, beside = _witnesses(problem), _beside_atoms(problem.layout, probes)

    def attempt(level: int) -> tuple[Evaluation, Array, Array]:
        report("checking against a finer solve" if level else "solving")
        finer = replace(problem, tolerance=max(problem.tolerance / 10**level, 1e-11))
        evaluation = Objective(finer, workers, None, 2 * level - (level > 0), systems)(
            problem.layout.variables, gradient
        )
        fields = np.array([case.forward.electric(np.concatenate([witnesses, probes])) for case in evaluation.cases])
        return evaluation, fields[:, : len(witnesses)], fields[:, len(witnesses) :]

    evaluation, fields, at_probes = attempt(0)
    accepted, errors = None, {}
    for level in range(1, _MOST_REFINEMENTS + 1):
        finest, fine_fields, fine_probes = attempt(level)
        if accepted is None:
            errors["field"] = max(map(_relative, fields, fine_fields))
            if problem.period:
                errors["orders"] = max(map(_relative, _amplitudes(evaluation), _amplitudes(finest), repeat(0.1)))
            if problem.cost:
                floor = _COST_FLOOR * _natural_cost(problem, fine_fields)
                errors["cost"] = _relative(np.array(evaluation.cost), np.array(finest.cost), floor)
        if problem.cost and gradient:
            gradients = zip(evaluation.gradients, finest.gradients, strict=True)
            errors["gradient"] = max(_gradient_error(problem, *pair, finest.cost) for pair in gradients)
        for name, chosen in (("probes", ~beside), ("probes_beside_atoms", beside)):
            if chosen.any():
                floor = 1e-3 * np.abs(fine_fields).mean()
                errors[name] = max(
                    _relative(a[chosen], b[chosen], floor) for a, b in zip(at_probes, fine_probes, strict=True)
                )
        broken = [name for name, error in errors.items() if not error <= _ALLOWED[name] * problem.tolerance]
        if accepted is None and not {"field", "cost", "orders"} & set(broken):
            accepted = evaluation
        if not broken or _same_meshes(evaluation, finest) and not _sufficient(finest):
            break
        evaluation, fields, at_probes = finest, fine_fields, fine_probes
    warnings = [
        f"solver.tolerance {problem.tolerance:g} is not met: the estimated error of the {name.replace('_', ' ')} is "
        f"{errors[name]:.1e}. Sharp corners, very narrow gaps and sharp resonances cause this."
        for name in broken
    ]
    if not warnings and _same_meshes(evaluation, finest) and not _sufficient(finest):
        warnings.append(
            f"solver.tolerance {problem.tolerance:g} may not be met: an atom needs more nodes than the solver allows, "
            "so no finer solve could check it. Round sharp corners, widen the gaps or loosen the tolerance."
        )
    far_off = any(
        not errors[name] <= max(_FAR_OFF, 10 * _ALLOWED[name] * problem.tolerance)
        for name in {"field", "cost", "orders"} & set(broken)
    )
    return Verified(accepted or finest, finest, fine_probes, errors, warnings, far_off)


def _amplitudes(evaluation: Evaluation) -> list[Array]:
    """Of each case's orders, as roots of power."""
    return [np.array([own.amplitude * own.share**0.5 for own in case.forward.orders]) for case in evaluation.cases]


def _natural_cost(problem: Problem, fields: Array) -> float:
    """Roughly what the cost would be with no cancellation in it."""
    assert problem.cost is not None
    if problem.cost.normalised:
        return 0.1
    amplitude = min(case.target.amplitude for case in problem.cases if case.target)
    intensity = np.mean(np.sum(np.abs(fields) ** 2, axis=-1))
    return 0.1 * float(intensity ** (problem.cost.degree / 2) * amplitude**problem.cost.target_degree)


def _sufficient(evaluation: Evaluation) -> bool:
    return all(case.forward.sufficient for case in evaluation.cases)


def _same_meshes(coarse: Evaluation, fine: Evaluation) -> bool:
    """Whether some atom got no more nodes."""
    return any(np.any(b.forward.nodes <= a.forward.nodes) for a, b in zip(coarse.cases, fine.cases, strict=True))
