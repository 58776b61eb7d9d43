"""`robustness`: the cost of a finished design under the errors of a process."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.scene import check_places
from metadesign.config.designs import Design
from metadesign.config.setup import Setup
from metadesign.design.objective import Objective
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import GROUP, with_bias
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, Y
from metadesign.geometry.seats import seat
from metadesign.jobs.monitor import Monitor
from metadesign.runtime.threads import Workers

_THICKNESSES = 7  # samples share this many, since each needs new operators for all atoms
_DEFAULT_LOSS = 0.1


@dataclass(frozen=True)
class Process:
    """Standard deviations in nm. Each atom has its own error of linewidth and place; all share that of thickness."""

    linewidth: float
    place: float
    thickness: float


def _perturbed(setup: Setup, process: Process, count: int, seed: int) -> list[Array]:
    layout, random = setup.layout, np.random.default_rng(seed)
    extents = np.array([[np.ptp(shape.polygon.real), np.ptp(shape.polygon.imag)] for shape in layout.shapes])
    sizes = extents[layout.groups] * layout.parameters[:, SCALE_X : SCALE_Y + 1]
    levels = min(count, _THICKNESSES)
    thicknesses = np.array([NormalDist().inv_cdf((level + 0.5) / levels) for level in range(levels)])
    thicknesses *= process.thickness / (thicknesses.std() or 1)
    spanning, samples = seat(layout, setup.config.faces).pinned[:, SCALE_X], []
    for sample in range(count):
        variables, (widths, places) = layout.variables.copy(), random.normal(size=(2, len(layout)))
        variables[~spanning, SCALE_X] *= 1 + thicknesses[int((sample + 0.5) * levels / count)] / sizes[~spanning, 0]
        variables[:, SCALE_Y] *= 1 + process.linewidth * widths / sizes[:, 1]
        variables[:, Y] += process.place * places
        samples.append(variables)
    return samples


class _Costs:
    """Of the config's cases with one bias for all. Those that differed only in their bias count once."""

    def __init__(self, setup: Setup, workers: Workers) -> None:
        problem, self._setup, self._workers = build_problem(setup), setup, workers
        distinct = {
            repr((own.incident, own.target)): case
            for own, case in zip(setup.config.all_cases, problem.cases, strict=True)
        }
        self._problem, self._systems = replace(problem, cases=tuple(distinct.values())), Systems(workers)
        self._varying = np.zeros(setup.layout.variables.shape, bool)
        self._varying[:, SCALE_Y] = len(setup.layout) > 3  # then a table of widths is quicker than each atom's own

    def __call__(self, variables: Array, bias: float) -> float:
        """NaN where atoms merge, vanish or meet a face."""
        problem = replace(self._problem, cases=tuple(replace(case, bias=bias) for case in self._problem.cases))
        try:
            layout: Layout = with_bias(problem.layout.moved(variables), bias)
            check_places(replace(self._setup, layout=layout))
            return Objective(problem, self._workers, self._varying, systems=self._systems)(variables, False).cost
        except (ValueError, ComputationError):
            return np.nan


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
    design, cost = Design.of(setup.layout), build_problem(setup).cost
    assert cost is not None
    setup.take(
        Design(design.parameters, design.extras | {GROUP: setup.layout.config_groups}), "the run"
    )  # it can take a bias
    variables, usual, costs = (
        setup.layout.variables,
        setup.config.bias or 0.0,
        _Costs(setup, Workers(threads, monitor.heartbeat)),
    )
    jobs = [(variables, bias) for bias in (usual, *biases)] + [
        (own, usual) for own in _perturbed(setup, process, count, seed)
    ]
    values = []
    for job in jobs:
        values.append(costs(*job))
        monitor.count(len(values), len(jobs), f"design {len(values)} of {len(jobs)}  cost {values[-1]:.6g}")
    nominal, scan, samples = values[0], values[1 : 1 + len(biases)], np.array(values[1 + len(biases) :])
    if not np.isfinite(nominal):
        raise ComputationError("the design itself could not be solved; see `metadesign solve`")
    threshold = nominal + _DEFAULT_LOSS * cost.sign * abs(nominal) if threshold is None else threshold
    solved = samples[np.isfinite(samples)] if np.isfinite(samples).any() else np.array([np.nan])
    return {
        "cost_kind": cost.name,
        "nominal": nominal,
        "mean": solved.mean(),
        "deviation": solved.std(ddof=min(1, len(solved) - 1)),
        "worst": solved[np.argmax(cost.sign * solved)],
        "percentiles": dict(zip(("5", "50", "95"), np.percentile(solved, [5, 50, 95]), strict=True)),
        "threshold": threshold,
        "yield": np.mean(cost.sign * samples <= cost.sign * threshold),
        "broken": np.isnan(samples).sum(),
        "errors_nm": vars(process),
        "seed": seed,
        "samples": samples.tolist(),
        "bias": [{"bias_nm": bias, "cost": value} for bias, value in zip(biases, scan, strict=True)],
    }
