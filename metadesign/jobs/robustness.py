"""`robustness`: the cost of a finished design under the errors of a process."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.scene import check_places
from metadesign.config.designs import Design
from metadesign.config.setup import Setup
from metadesign.design.objective import TOO_FEW_NODES, Objective
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import GROUP, with_bias
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X, Y
from metadesign.geometry.seats import seat
from metadesign.jobs.monitor import Monitor
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers

_THICKNESSES = 7  # samples share this many, since each needs new operators for all atoms
_DEFAULT_LOSS = 0.1


@dataclass(frozen=True)
class Process:
    """Standard deviations in nm. Each atom has its own error of linewidth and place; all share that of thickness."""

    linewidth: float
    place: float
    thickness: float


class _Result(NamedTuple):
    cost: float
    status: str  # "solved"; "broken" where atoms merge, vanish or meet a face; "unsolved" where the solver fails


class _Sample(NamedTuple):
    variables: Array
    bias: float
    thicker: float = 0.0  # in three dimensions, where the thickness is no variable


def _thicknesses(process: Process, count: int) -> Array:
    """Each sample's error. They take a few values of equal chance, in turn."""
    levels = min(count, _THICKNESSES)
    errors = np.array([NormalDist().inv_cdf((level + 0.5) / levels) for level in range(levels)])
    errors *= process.thickness / (errors.std() or 1)
    return errors[((np.arange(count) + 0.5) * levels / count).astype(int)]


def _perturbed(setup: Setup, process: Process, count: int, seed: int) -> list[_Sample]:
    layout = setup.layout
    random = np.random.default_rng(seed)
    bias = setup.config.bias or 0.0
    extents = np.array([[np.ptp(shape.polygon.real), np.ptp(shape.polygon.imag)] for shape in layout.shapes])
    sizes = extents[layout.groups] * layout.parameters[:, SCALE_X : SCALE_Y + 1]
    spanning = seat(layout, setup.config.faces).pinned[:, SCALE_X]
    samples = []
    for thicker in _thicknesses(process, count):
        variables = layout.variables.copy()
        (widths, places) = random.normal(size=(2, len(layout)))
        variables[:, SCALE_Y] *= 1 + process.linewidth * widths / sizes[:, 1]
        variables[:, Y] += process.place * places
        if setup.config.dimensions == 3:
            variables[:, SCALE_X] *= 1 + process.linewidth * widths / sizes[:, 0]
            variables[:, X] += process.place * random.normal(size=len(layout))
            samples.append(_Sample(variables, bias, thicker))
        else:
            variables[~spanning, SCALE_X] *= 1 + thicker / sizes[~spanning, 0]
            samples.append(_Sample(variables, bias))
    return samples


def _thickened(wave: Wave, thicker: float) -> Wave:
    """Pillars grow at the end that lies on no face. Those that span a film stay as they are."""
    if not isinstance(wave, SolidWave) or wave.base in wave.levels and wave.top in wave.levels:
        return wave
    base, top = (wave.base - thicker, wave.top) if wave.top in wave.levels else (wave.base, wave.top + thicker)
    if top <= base or any(base < level < top for level in wave.levels):
        raise ValueError("the atoms vanish or meet a face")
    return replace(wave, base=base, top=top)


class _Costs:
    """Of the config's cases with one bias for all. Those that differed only in their bias count once."""

    def __init__(self, setup: Setup, workers: Workers) -> None:
        problem = replace(build_problem(setup), rebuild=None)
        self._setup = setup
        self._workers = workers
        pairs = zip(setup.config.all_cases, problem.cases, strict=True)
        distinct = {repr((section.incident, section.target)): case for section, case in pairs}
        is_joined = problem.cost is not None and problem.cost.formula.names_cases  # then each must keep its place
        self._problem = problem if is_joined else replace(problem, cases=tuple(distinct.values()))
        self._systems = Systems(workers)
        self._varying = np.zeros(setup.layout.variables.shape, bool)
        self._varying[:, SCALE_Y] = len(setup.layout) > 3  # then a table of widths is quicker than each atom's own
        self.warnings: dict[str, None] = {}  # as a set that keeps its order

    def __call__(self, variables: Array, bias: float, thicker: float) -> _Result:
        try:
            cases = tuple(replace(case, bias=bias, wave=_thickened(case.wave, thicker)) for case in self._problem.cases)
            problem = replace(self._problem, cases=cases)
            layout: Layout = with_bias(problem.layout.moved(variables), bias)
            check_places(replace(self._setup, layout=layout))
        except ValueError:
            return _Result(np.nan, "broken")
        try:
            evaluation = Objective(problem, self._workers, self._varying, systems=self._systems)(variables, False)
        except ComputationError as error:
            self.warnings[f"a design could not be solved, and is left out: {error}"] = None
            return _Result(np.nan, "unsolved")
        if not evaluation.sufficient:
            self.warnings[f"solver.tolerance may not be met: {TOO_FEW_NODES}"] = None
        return _Result(evaluation.cost, "solved")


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
    design = Design.of(setup.layout)
    cost = build_problem(setup).cost
    assert cost is not None
    # With a column of groups the layout is drawn from its variables, and so can take a bias.
    setup.take(Design(design.parameters, design.extras | {GROUP: setup.layout.config_groups}), "the run")
    variables = setup.layout.variables
    usual = setup.config.bias or 0.0
    costs = _Costs(setup, Workers(threads, monitor.heartbeat))
    jobs = [_Sample(variables, bias) for bias in (usual, *biases)] + _perturbed(setup, process, count, seed)
    results: list[_Result] = []
    for job in jobs:
        results.append(costs(*job))
        if results[0].status != "solved":
            raise ComputationError("the design itself could not be solved; see `metadesign solve`")
        monitor.count(len(results), len(jobs), f"design {len(results)} of {len(jobs)}  cost {results[-1].cost:.6g}")
    nominal = results[0].cost
    scan = results[1 : 1 + len(biases)]
    samples = results[1 + len(biases) :]
    threshold = nominal + _DEFAULT_LOSS * cost.sign * abs(nominal) if threshold is None else threshold
    solved = np.array([sample.cost for sample in samples if sample.status == "solved"] or [np.nan])
    judged = [cost.sign * sample.cost <= cost.sign * threshold for sample in samples if sample.status != "unsolved"]
    return {
        "cost_kind": cost.name,
        "nominal": nominal,
        "mean": solved.mean(),
        "deviation": solved.std(ddof=min(1, len(solved) - 1)),
        "worst": solved[np.argmax(cost.sign * solved)],
        "percentiles": dict(zip(("5", "50", "95"), np.percentile(solved, [5, 50, 95]), strict=True)),
        "threshold": threshold,
        "yield": np.mean(judged) if judged else np.nan,
        "broken": sum(sample.status == "broken" for sample in samples),
        "unsolved": sum(result.status == "unsolved" for result in results),
        "errors_nm": vars(process),
        "seed": seed,
        "samples": [sample.cost for sample in samples],
        "sample_statuses": [sample.status for sample in samples],
        "bias": [{"bias_nm": bias, **result._asdict()} for bias, result in zip(biases, scan, strict=True)],
        "warnings": [*setup.notes, *costs.warnings],
    }
