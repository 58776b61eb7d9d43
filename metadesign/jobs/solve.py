"""`solve`: one design's fields, and its cost and gradient if it has a cost."""

from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem, map_request
from metadesign.config.datafiles import design_text
from metadesign.config.setup import Setup
from metadesign.design.analysis import Analysis, analyse
from metadesign.geometry.pieces import from_xy
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures
from metadesign.store import hdf5, history
from metadesign.store.directory import DESIGN, Destination, RunDirectory
from metadesign.store.run import DATA
from metadesign.threads import Workers


def analyse_design(setup: Setup, parameters: Array, workers: Workers, monitor: Monitor) -> Analysis:
    problem = replace(build_problem(setup), layout=setup.layout.moved(parameters))
    return analyse(problem, from_xy(setup.config.output.probes), map_request(setup), workers, monitor.say)


def run_solve(setup: Setup, destination: Destination, threads: int | None, monitor: Monitor) -> Summary:
    def work(directory: RunDirectory, summary: Summary) -> None:
        parameters = setup.layout.parameters
        analysis = analyse_design(setup, parameters, Workers(threads, monitor.heartbeat), monitor)
        summary |= analysis.summary
        if setup.config.cost:
            free = setup.limits().free
            norm = np.linalg.norm(analysis.arrays["gradient"][free if free.any() else ~free])
            analysis.arrays |= history.as_datasets(history.make_row(summary["cost"], float(norm), parameters)[None])
        directory.lock.check()
        hdf5.write_arrays(directory.path / DATA, analysis.arrays)
        directory.write(DESIGN, design_text(parameters))
        draw_pictures(setup, directory, summary, monitor)

    return carry_out(setup, "solve", destination, monitor, work)
