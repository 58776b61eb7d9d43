"""`solve`: one design's fields, and its cost and gradient if it has a cost."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem, map_request
from metadesign.config.checks.patterns import check_binary
from metadesign.config.loading import following
from metadesign.config.setup import Setup
from metadesign.design.analysis import Analysis, analyse
from metadesign.errors import ComputationError
from metadesign.geometry.layout import Layout
from metadesign.geometry.sizes import real_sizes
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures, first_summary
from metadesign.runtime.files import plain
from metadesign.runtime.threads import Workers
from metadesign.store import hdf5, history
from metadesign.store.axes import run_axes
from metadesign.store.designs import design_datasets, scene_gradient
from metadesign.store.directory import Destination, RunDirectory
from metadesign.store.run import DATA, Results

_LISTED_ATOMS = 100  # beyond that, only design.csv has their sizes


def analyse_design(setup: Setup, layout: Layout, workers: Workers, monitor: Monitor, maps: bool = True) -> Analysis:
    """Solves a design of the setup's problem, and returns all that a run stores and reports of it.

    Without `maps`, what only pictures need is left out, whatever the config says.
    """
    problem = build_problem(setup).at(layout.variables)
    request = map_request(setup) if maps else None
    analysis = analyse(problem, setup.config.probes, request, workers, monitor.say)
    analysis.arrays |= design_datasets(layout, analysis.gradient)
    analysis.summary["atoms"] = len(layout)
    if layout.scene_numbers:
        analysis.summary["scene"] = layout.scene_values
        if analysis.gradient is not None:
            analysis.summary["scene_gradient"] = scene_gradient(layout, analysis.gradient)
        if materials := following(setup, layout).materials:  # their indices follow a wavelength that is free
            analysis.summary["materials"] = materials
    if len(layout) <= _LISTED_ATOMS:
        analysis.summary["sizes"] = {name: values.tolist() for name, values in real_sizes(layout).items()}
    if analysis.failure:
        cause = f"{analysis.failure.rstrip('.')}. The run is kept, but do not use its results."
        analysis.summary |= {"status": "failed", "error": cause}
    return analysis


def _history_of_one_step(setup: Setup, cost: float, gradient: Array) -> dict[str, Array]:
    """The datasets `history/...` with a single row, so that a solve can be read like an optimisation.

    The gradient's norm is over the free variables, or over all if none is free.
    """
    layout = setup.layout
    free = setup.limits().free
    norm = np.linalg.norm(gradient[free] if free.any() else gradient)
    shape = history.RowShape.of(layout, len(layout))
    row = shape.row(cost, float(norm), layout)
    return shape.datasets(row[None])


def solve_in_memory(setup: Setup, threads: int | None) -> Results:
    """The summary and the datasets of `solve`, checked alike, but with no maps. It writes nothing."""
    check_binary(setup)
    monitor = Monitor()
    analysis = analyse_design(setup, setup.layout, Workers(threads), monitor, maps=False)
    if analysis.failure:
        raise ComputationError(analysis.failure)
    summary = first_summary(setup, "solve") | analysis.summary
    summary["warnings"] = [*setup.notes, *summary["warnings"]]
    summary["seconds"] = round(monitor.seconds, 3)
    return Results(plain(summary), analysis.arrays)


def run_solve(setup: Setup, destination: Destination, threads: int | None, monitor: Monitor) -> Summary:
    """The `solve` command. Long solves leave their answers in the run directory, where a resumed run finds them."""

    def work(directory: RunDirectory, summary: Summary) -> None:
        layout = setup.layout
        workers = Workers(threads, monitor.heartbeat).with_shelf(directory.shelf)
        analysis = analyse_design(setup, layout, workers, monitor)
        summary |= analysis.summary
        if analysis.gradient is not None:
            analysis.arrays |= _history_of_one_step(setup, summary["cost"], analysis.gradient)
        directory.lock.check()
        hdf5.write_arrays(directory.path / DATA, analysis.arrays, run_axes(setup.labels))
        directory.write_design(layout)
        draw_pictures(setup, directory, summary, monitor)

    return carry_out(setup, "solve", destination, monitor, work)
