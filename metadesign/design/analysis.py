"""Everything that a run reports about one design: named arrays with their units, and the summary's figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.design.measure.maps import MapRequest
from metadesign.design.measure.mixture import by_case
from metadesign.design.objective import CaseResult
from metadesign.design.problem import Case, Problem
from metadesign.design.systems import Systems
from metadesign.design.targets import Coupling, Diffraction
from metadesign.design.verify import Verified, solve_verified
from metadesign.geometry.least_sizes import least_feature, least_gap
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.pixels import pixel_columns
from metadesign.runtime.threads import Workers, serial_blas


@dataclass
class Analysis:
    summary: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    gradient: Array | None = None
    failure: str | None = None  # why its results cannot be trusted, if they are far off by the solver's own estimate


def analyse(
    problem: Problem, probes: Array, request: MapRequest | None, workers: Workers, report: Callable[[str], None]
) -> Analysis:
    """The checked figures, the gradient and all arrays. With no `request`, maps and close views are left out.

    A pattern of pixels gets no gradient here. The slope by a pixel beside a wall follows the resolution, so no check
    would hold.
    """
    pixels = pixel_columns(problem.layout.columns)
    has_gradient = bool(problem.cost) and pixels.start == pixels.stop
    with serial_blas():
        solved = solve_verified(problem, probes, workers, report, has_gradient)
        result = _with_figures(problem, solved, probes)
        finest = solved.finest.evaluation
        result.gradient = finest.gradient if has_gradient else None
        report("measuring")
        result.arrays |= _on_exit_line(problem, solved)
        for index, case in enumerate(problem.cases):
            result.arrays |= solved.accepted.figures[index].arrays(with_views=request is not None)
            result.arrays |= _on_outlines(index, case, finest.cases[index])
        if request:
            report("mapping the field")
            mapped = finest if request.needs_finest else solved.accepted.evaluation
            result.arrays |= by_case(problem.cases, request.datasets(problem, mapped.solutions))
    return result


def figures_of(problem: Problem, probes: Array, workers: Workers, systems: Systems | None = None) -> Analysis:
    """The summary's figures and the probes alone, checked like those of `analyse`."""
    with serial_blas():
        solved = solve_verified(problem, probes, workers, lambda _: None, gradient=False, systems=systems)
        return _with_figures(problem, solved, probes)


def _with_figures(problem: Problem, solved: Verified, probes: Array) -> Analysis:
    """An analysis with the whole summary, and of the arrays only the probes."""
    layout = problem.layout
    evaluation = solved.accepted.evaluation
    figures = solved.accepted.figures
    summary: dict[str, Any] = {
        "cost": evaluation.cost if problem.cost else None,
        "min_gap_nm": least_gap(layout, problem.repeat),
        "min_feature_nm": least_feature(layout, problem.repeat),
        "tolerance": problem.tolerance,
        "estimated_errors": solved.errors,
        "warnings": solved.warnings + [note for case in figures for note in case.lacking_foci()],
        "cases": [
            case.summary(result.cost if problem.cost else None)
            for case, result in zip(figures, evaluation.cases, strict=True)
        ],
    }
    if foci := [focus for case in figures for focus in case.focus_figures]:
        summary["foci"] = foci
    arrays = {"fields/probes/points": problem.wafer.coordinates(probes), "fields/probes/E": solved.finest.probes}
    return Analysis(summary, by_case(problem.cases, arrays), failure=solved.failure)


def _on_exit_line(problem: Problem, solved: Verified) -> dict[str, Array]:
    """The field and the target's, on the exit plane. The latter is NaN in a case that has none."""
    if not problem.plane:
        return {}
    rule = problem.plane_rule()
    fields = np.array([solution.electric(rule.points) for solution in solved.accepted.solutions])
    targets = np.full(fields.shape, np.nan, complex)
    for row, part in enumerate(part for case in problem.cases for part in case.parts):
        if part.target and not isinstance(part.target, Diffraction | Coupling):
            targets[row] = part.target.field(part.wave, rule.points, rule.weights)
    arrays = {"points": to_xy(rule.points), "weights": rule.weights, "E": fields}
    if not np.isnan(targets).all():
        arrays["target"] = targets
    return by_case(problem.cases, {f"fields/exit_plane/{name}": values for name, values in arrays.items()})


def _on_outlines(index: int, case: Case, result: CaseResult) -> dict[str, Array]:
    """The forward and the adjoint field at the solver's nodes. The latter is scaled as the paper's is."""
    nodes = result.forward.on_outlines() if case.is_polarized else None
    if nodes is None:
        return {}
    atoms, points, forward = nodes
    arrays = {"atom": atoms, "points": to_xy(points), "E": forward}
    if result.adjoint and (adjoint := result.adjoint.on_outlines()):
        arrays["E_adjoint"] = -1j * case.wave.k * case.wave.reciprocity_sign * adjoint[2]
    return {f"fields/boundary/{index}/{name}": values for name, values in arrays.items()}
