"""`robustness`: the cost of a finished design under the errors of a process."""

import itertools
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.patterns import check_binary
from metadesign.config.checks.scene import check_places
from metadesign.config.designs import Design
from metadesign.config.setup import Setup
from metadesign.config.thickening import thickened
from metadesign.design.objective import TOO_FEW_NODES, Objective
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError, InputError
from metadesign.geometry.drawing import GROUP, Drawn, with_bias
from metadesign.geometry.joints import parting_variables
from metadesign.geometry.layout import SCALE_X, SCALE_Y, SCALES, Layout, X, Y
from metadesign.geometry.seats import seat
from metadesign.geometry.storeys import may_lean
from metadesign.jobs.monitor import Monitor
from metadesign.runtime.threads import Workers

_ETCHES = 7  # samples share this many thicknesses and sidewall angles, since each needs new operators for all atoms
_DEFAULT_TILT = 0.5  # degrees. It moves the top of a wall 600 nm high by 5 nm, as the default error of thickness does.
_DEFAULT_LOSS = 0.1  # of the nominal cost: a sample that loses more fails, unless a threshold is given
_PERCENTILES = (5, 50, 95)


@dataclass(frozen=True)
class Process:
    """Standard deviations in nm. Each atom has its own error of linewidth and place; all share the other two."""

    linewidth: float
    place: float
    thickness: float
    sidewall: float | None = None  # in degrees; by default only a design whose walls lean has this error


class _Sample(NamedTuple):
    """A design as it might be made."""

    variables: Array
    bias: float
    thickness_error: float = 0.0
    sidewall_errors: Array | float = 0.0  # in rad, for each of the config's groups


class _Result(NamedTuple):
    """A sample is "broken" where atoms merge, vanish or meet a face, and "unsolved" where the solver fails on it."""

    cost: float  # NaN unless it is solved
    status: Literal["solved", "broken", "unsolved"]
    failure: str = ""  # why it is unsolved


def _etch_errors(count: int) -> tuple[Array, Array]:
    """Those of the thickness and of the sidewall for each of `count` samples, with a standard deviation of 1.

    Both take a few quantiles of the normal law, which are paired so that they are as little correlated as can be.
    """
    levels = min(count, _ETCHES)
    errors = np.array([NormalDist().inv_cdf((level + 0.5) / levels) for level in range(levels)])
    errors /= errors.std() or 1
    orders = np.array(list(itertools.permutations(errors)))
    partners = orders[np.argmin(np.abs(orders @ errors).round(9))]
    level_of = ((np.arange(count) + 0.5) * levels / count).astype(int)
    return errors[level_of], partners[level_of]


def _sidewall_deviation(layout: Layout, process: Process) -> float:
    """In degrees. Upright walls stay so unless an error is asked for, since leaning ones take far longer to solve."""
    if process.sidewall is None:
        return _DEFAULT_TILT if may_lean(layout) else 0.0
    if process.sidewall and layout.extents is None:
        raise InputError("--sidewall needs three dimensions; for ridges, `scan` the shape's `sidewall` instead")
    return process.sidewall


def _joined_variables(setup: Setup) -> Array:
    """Marks those that get no random error in a cell in three dimensions, since it would open or crush a joint."""
    layout = setup.layout
    if layout.extents is None or not setup.config.repeat:
        return np.zeros(layout.variables.shape, bool)
    outlines = setup.outlines()
    return parting_variables(layout, outlines.layout, outlines.contacts())


def _tilting_groups(setup: Setup, is_joined: Array) -> Array:
    """Marks the config's groups whose walls may tilt: all but freeform patterns, and those that share a wall."""
    layout = setup.layout
    tilts = np.ones(len(setup.config.meta_atoms), bool)
    tilts[layout.config_groups[is_joined.any(axis=1)]] = False
    tilts[layout.config_groups[list(layout.patterns)]] = False
    return tilts


def _place_leaders(setup: Setup) -> Array:
    """For each atom, the one whose error of place it takes.

    In a finite array, atoms on one axis move as one. Otherwise each stack would be a body of a kind of its own.
    """
    layout = setup.layout
    if layout.extents is None or setup.config.repeat:
        return np.arange(len(layout))
    _, firsts, site_of = np.unique(layout.centers, return_index=True, return_inverse=True)
    return firsts[site_of]


def _fold_scales(layout: Layout, variables: Array) -> None:
    """Moves the changes of the scales into free dimensions that do the same, such as a radius, in place.

    Each further number by which an array's atoms differ would multiply the size of their table.
    """
    if not isinstance(layout, Drawn) or layout.extents is None:
        return
    for group in np.unique(layout.config_groups):
        stretches = layout.drawing.forms[group].stretches
        atoms = np.flatnonzero(layout.config_groups == group)
        if not stretches:
            continue
        for dimension, column in zip(*layout.drawing.places(group), strict=True):
            scales = np.ix_(atoms, np.array(stretches[dimension]))
            factors = variables[scales] / layout.variables[scales]
            alike = np.ptp(factors, axis=1) < 1e-12  # a circle that its scales stretch needs two factors
            variables[atoms, column] *= np.where(alike, factors[:, 0], 1)
            variables[scales] = np.where(alike[:, None], layout.variables[scales], variables[scales])


def _random_samples(setup: Setup, process: Process, count: int, seed: int) -> list[_Sample]:
    """Designs with seeded errors. Linewidths and places err along the wafer, and the thickness across it."""
    layout = setup.layout
    random = np.random.default_rng(seed)
    extents = np.array([[np.ptp(shape.polygon.real), np.ptp(shape.polygon.imag)] for shape in layout.shapes])
    along_x, along_y = (extents[layout.groups] * layout.parameters[:, SCALES]).T
    is_x_on_wafer = "x" in setup.wave(0).wafer.lateral_axes
    can_grow = ~seat(layout, setup.config.faces).pinned[:, SCALE_X]  # a ridge that spans a film cannot
    is_joined = _joined_variables(setup)
    if is_joined.any():
        setup.notes.append("atoms that touch got no random errors of size or place that would move a shared wall")
    tilts = np.radians(process.sidewall or 0.0) * _tilting_groups(setup, is_joined)
    if process.sidewall and not tilts.all():
        setup.notes.append("freeform patterns and atoms that touch got no random error of their sidewall")
    leaders = _place_leaders(setup)
    samples = []
    for of_thickness, of_sidewall in zip(*_etch_errors(count), strict=True):
        thickness_error = process.thickness * of_thickness
        variables = layout.variables.copy()
        width_errors = process.linewidth * random.normal(size=len(layout))
        variables[:, SCALE_Y] *= 1 + width_errors / along_y
        variables[:, Y] += process.place * random.normal(size=len(layout))[leaders]
        if is_x_on_wafer:
            variables[:, SCALE_X] *= 1 + width_errors / along_x
            variables[:, X] += process.place * random.normal(size=len(layout))[leaders]
        else:
            variables[can_grow, SCALE_X] *= 1 + thickness_error / along_x[can_grow]
        variables[is_joined] = layout.variables[is_joined]
        bias = setup.config.bias or 0.0
        if patterns := list(layout.patterns):  # such a one cannot be scaled, so all walls in the cell move as one
            variables[:, SCALES] = layout.variables[:, SCALES]
            variables[patterns] = layout.variables[patterns]
            bias += width_errors[patterns[0]] / 2
        _fold_scales(layout, variables)
        samples.append(_Sample(variables, bias, thickness_error, of_sidewall * tilts))
    return samples


class _SampleSolver:
    """Solves the config's cases with one bias for all. Cases that differed only in their bias count once."""

    def __init__(self, setup: Setup, workers: Workers) -> None:
        problem = replace(build_problem(setup), rebuild=None)
        self._setup = setup
        self._workers = workers
        pairs = zip(setup.config.all_cases, problem.cases, strict=True)
        distinct = {repr((section.incident, section.target)): case for section, case in pairs}
        names_cases = problem.cost is not None and problem.cost.formula.names_cases  # then each must keep its place
        self._problem = problem if names_cases else replace(problem, cases=tuple(distinct.values()))
        self._systems = Systems(workers)
        self._varying = np.zeros(setup.layout.variables.shape, bool)
        self._varying[:, SCALE_Y] = len(setup.layout) > 3  # then a table of widths is quicker than each atom's own

    def solve(self, sample: _Sample) -> _Result:
        """The cost of a sample. One that the meshes cannot resolve to the tolerance counts as unsolved."""
        try:
            cases = tuple(replace(case, bias=sample.bias) for case in self._problem.cases)
            etched = thickened(self._setup, sample.thickness_error, sample.sidewall_errors)
            problem = replace(self._problem, layout=etched, cases=cases)
            layout: Layout = with_bias(problem.layout.moved(sample.variables), sample.bias)
            check_places(replace(self._setup, layout=layout))
        except ValueError:
            return _Result(np.nan, "broken")
        try:
            objective = Objective(problem, self._workers, self._varying, systems=self._systems)
            evaluation = objective(sample.variables, False)
        except ComputationError as error:
            return _Result(np.nan, "unsolved", str(error))
        if not evaluation.sufficient:
            return _Result(np.nan, "unsolved", f"solver.tolerance cannot be met: {TOO_FEW_NODES}")
        return _Result(evaluation.cost, "solved")


def _statistics(samples: list[_Result], sign: float, threshold: float) -> dict[str, Any]:
    """The spread of the samples' costs, and their yield. `sign` is 1 for a cost that is minimised, and else -1.

    A sample with no cost fails, and ranks below all others, so a percentile that falls on one is NaN. The mean and the
    deviation are those of the parts that are not broken. An unsolved sample leaves the whole spread unknown.
    """
    costs = np.array([sample.cost for sample in samples])
    is_known = all(sample.status != "unsolved" for sample in samples)
    solved = costs[~np.isnan(costs)]
    if not (is_known and solved.size):
        solved = np.full(1, np.nan)
    best_first = sign * np.sort(sign * costs) if is_known else np.full(len(costs), np.nan)  # NaN sorts last
    rising = best_first if sign > 0 else best_first[::-1]
    ranks = np.array(_PERCENTILES) / 100 * (len(costs) - 1)
    percentiles = np.interp(ranks, np.arange(len(costs)), rising)
    return {
        "mean": solved.mean(),
        "deviation": solved.std(ddof=min(1, len(solved) - 1)),
        "worst": best_first[-1],
        "percentiles": dict(zip(map(str, _PERCENTILES), percentiles, strict=True)),
        "threshold": threshold,
        "yield": np.mean(sign * costs <= sign * threshold),
    }


def study_robustness(
    setup: Setup,
    process: Process,
    biases: list[float],
    count: int,
    seed: int,
    threshold: float | None,
    threads: int | None,
    monitor: Monitor,
) -> dict[str, Any]:
    """Solves the design as drawn, with each of the `biases`, and with `count` sets of random errors; gives a summary.

    Where the summary counts any design as `unsolved`, the study has failed, and its yield is only a lower bound.
    """
    check_binary(setup)
    process = replace(process, sidewall=_sidewall_deviation(setup.layout, process))
    design = Design.of(setup.layout)
    cost = build_problem(setup).cost
    assert cost is not None
    # With a column of groups the layout is drawn from its variables, and so can take a bias.
    setup.take(replace(design, extras=design.extras | {GROUP: setup.layout.config_groups}, scene={}), "the run")
    solver = _SampleSolver(setup, Workers(threads, monitor.heartbeat))
    designs = [_Sample(setup.layout.variables, bias) for bias in (setup.config.bias or 0.0, *biases)]
    designs += _random_samples(setup, process, count, seed)
    results: list[_Result] = []
    for sample in designs:
        results.append(solver.solve(sample))
        if results[0].status != "solved":
            cause = results[0].failure or "see `metadesign solve`"
            raise ComputationError(f"the design itself could not be solved; {cause}")
        progress = f"design {len(results)} of {len(designs)}  cost {results[-1].cost:.6g}"
        monitor.count(len(results), len(designs), progress)

    nominal = results[0].cost
    scan = zip(biases, results[1 : 1 + len(biases)], strict=True)
    samples = results[1 + len(biases) :]
    if threshold is None:
        threshold = nominal + _DEFAULT_LOSS * cost.sign * abs(nominal)
    failures = dict.fromkeys(result.failure for result in results if result.status == "unsolved")
    return {
        "cost_kind": cost.name,
        "nominal": nominal,
        **_statistics(samples, cost.sign, threshold),
        "broken": sum(sample.status == "broken" for sample in samples),
        "unsolved": sum(result.status == "unsolved" for result in results),
        "errors_nm": {"linewidth": process.linewidth, "place": process.place, "thickness": process.thickness},
        "sidewall_error_deg": process.sidewall,
        "seed": seed,
        "samples": [sample.cost for sample in samples],
        "sample_statuses": [sample.status for sample in samples],
        "bias": [{"bias_nm": bias, "cost": result.cost, "status": result.status} for bias, result in scan],
        "warnings": [*setup.notes, *(f"a design could not be solved: {failure}" for failure in failures)],
    }
