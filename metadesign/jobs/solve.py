"""`solve`: one design's fields, and its cost and gradient if it has a cost."""

from dataclasses import replace

import numpy as np

from metadesign.config.build import build_problem, map_request
from metadesign.config.datafiles import design_text
from metadesign.config.designs import Design
from metadesign.config.setup import Setup
from metadesign.design.analysis import Analysis, analyse
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import from_xy
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures
from metadesign.runtime.threads import Workers
from metadesign.store import hdf5, history
from metadesign.store.designs import design_datasets
from metadesign.store.directory import DESIGN, Destination, RunDirectory
from metadesign.store.run import DATA


def analyse_design(setup: Setup, layout: Layout, workers: Workers, monitor: Monitor) -> Analysis:
    problem = replace(build_problem(setup), layout=layout)
    analysis = analyse(problem, from_xy(setup.config.output.probes), map_request(setup), workers, monitor.say)
    analysis.arrays |= design_datasets(layout, analysis.gradient)
    analysis.summary["atoms"] = len(layout)
    if analysis.far_off:
        cause = "the solve did not converge, and its results are far off; the run is kept, but do not use them"
        analysis.summary |= {"status": "failed", "error": cause}
    return analysis


def run_solve(setup: Setup, destination: Destination, threads: int | None, monitor: Monitor) -> Summary:
    def work(directory: RunDirectory, summary: Summary) -> None:
        layout = setup.layout
        analysis = analyse_design(setup, layout, Workers(threads, monitor.heartbeat), monitor)
        summary |= analysis.summary
        if analysis.gradient is not None:
            free, shape = setup.limits().free, history.RowShape(len(layout), layout.columns)
            norm = np.linalg.norm(analysis.gradient[free if free.any() else ~free])
            analysis.arrays |= shape.datasets(shape.row(summary["cost"], float(norm), layout.variables)[None])
        directory.lock.check()
        hdf5.write_arrays(directory.path / DATA, analysis.arrays)
        directory.write(DESIGN, design_text(Design.of(layout)))
        draw_pictures(setup, directory, summary, monitor)

    return carry_out(setup, "solve", destination, monitor, work)
