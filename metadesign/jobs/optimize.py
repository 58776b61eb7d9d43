"""`optimize`: a search that is checkpointed as it goes, then the analysis of its best design."""

import numpy as np

from metadesign.config.build import build_problem
from metadesign.config.datafiles import design_text
from metadesign.config.loading import following
from metadesign.config.setup import Setup
from metadesign.design.analysis import figures_of
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError, Stopped, StorageError
from metadesign.geometry.gaps import smallest_gap
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures
from metadesign.jobs.solve import analyse_design
from metadesign.optimise.local.descent import SOLVER_FAILS
from metadesign.optimise.local.point import Point
from metadesign.optimise.local.search import Search
from metadesign.optimise.methods import make_search
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.store.checkpoints import Checkpoints, Snapshot
from metadesign.store.directory import DESIGN, Destination, RunDirectory
from metadesign.store.history import RowShape


class _Optimisation:
    def __init__(
        self, setup: Setup, directory: RunDirectory, summary: Summary, workers: Workers, monitor: Monitor, team: Team
    ) -> None:
        assert setup.cost is not None
        self._setup = setup
        self._directory = directory
        self._summary = summary
        self._workers = workers
        self._monitor = monitor
        self._team = team
        self._sign = setup.cost.sign
        self._limits = setup.limits()
        groups = setup.layout.config_groups
        counts = self._limits.counts
        spare = sum(max(most - int(np.sum(groups == group)), 0) for group, (_, most) in counts.items())
        self._row = RowShape(len(groups) + spare, setup.layout.columns)
        self._checkpoints = Checkpoints(directory, self._row, setup.labels)
        self._snapshot: Snapshot | None = None

    def run(self) -> None:
        try:
            settings = self._setup.config.optimizer
            problem = build_problem(self._setup)
            arguments = settings.max_iterations, settings.seed, settings.starts, self._workers, self._team
            with serial_blas(), make_search(settings.method, problem, self._limits, *arguments) as search:
                self._search(search)
                library = search.library
            del search  # its operators would double the memory of the analysis
            self._team.forget()
            assert self._snapshot is not None
            self._checkpoints.write_checkpoint(self._snapshot)
            workers = self._workers.with_shelf(self._directory.shelf)  # the search has its own checkpoints
            if library is not None:
                self._measure_library(problem.at(library), workers)
            analysis = analyse_design(self._setup, self._snapshot.layout, workers, self._monitor)
        except StorageError:
            raise
        except (Stopped, ComputationError):
            if self._snapshot:
                self._summary["min_gap_nm"] = smallest_gap(following(self._setup, self._snapshot.layout).scene())
                self._store(self._snapshot, {})
            raise
        warnings = self._summary["warnings"] + analysis.summary["warnings"]
        self._summary |= analysis.summary | {"warnings": warnings}
        self._store(self._snapshot, analysis.arrays | {"cost": np.array(self._summary["cost"])})
        draw_pictures(self._setup, self._directory, self._summary, self._monitor)

    def _measure_library(self, problem: Problem, workers: Workers) -> None:
        self._monitor.say("measuring the library's design")
        figures = figures_of(problem, self._setup.config.probes[:0], workers).summary
        shares = [focus["efficiency"] for focus in figures.get("foci", [])]
        shares = shares or [case.get("steering_efficiency", np.nan) for case in figures["cases"]]
        self._summary |= {"library_cost": figures["cost"], "library_efficiency": np.mean(shares)}

    def _store(self, snapshot: Snapshot, results: dict[str, np.ndarray]) -> None:
        self._checkpoints.close(snapshot, results)
        self._directory.write(DESIGN, design_text(snapshot.layout))

    def _search(self, search: Search) -> None:
        settings = self._setup.config.optimizer
        monitor = self._monitor
        if state := self._checkpoints.restore():
            search.restore(state)
            monitor.say(f"resuming after iteration {search.iterations}")
            self._note(search, None)
        else:
            self._note(search, search.start())
        while not search.finished:
            began = monitor.seconds
            self._note(search, search.advance())
            monitor.heartbeat("")
            # Only after a step, so that even too short a limit lets each resume get somewhere.
            if 2 * monitor.seconds - began > monitor.max_time:
                raise Stopped("reached --max-time")
        self._summary["stop_reason"] = search.stop_reason
        if search.stop_reason.startswith(SOLVER_FAILS):
            self._summary["warnings"].append(f"the search ended early, since {search.stop_reason}")
        elif settings.max_iterations and np.array_equal(search.best.parameters, self._setup.layout.variables):
            self._summary["warnings"].append(
                f"the design did not move: {search.stop_reason}. {self._why_still(search)}"
            )

    def _why_still(self, search: Search) -> str:
        if search.is_stationary:
            cause = "A symmetric start is often a stationary point; change it a little"
        else:
            cause = "It presses against its limits, or is too rough at this solver.tolerance; relax one of these"
        return f"{cause}, free other parameters or use optimizer.method global"

    def _note(self, search: Search, point: Point | None) -> None:
        rows = self._checkpoints.rows
        best = search.best
        if point:
            layout = self._setup.layout
            free = self._limits.for_groups(layout.config_groups, layout.moved(point.parameters).config_groups).free
            rows.append(
                self._row.row(self._sign * point.value, float(np.linalg.norm(point.gradient[free])), point.parameters)
            )
        state = search.state() | self._row.as_state()
        layout = self._setup.layout.moved(best.parameters)
        self._snapshot = Snapshot(state, layout, self._sign * best.value, self._sign * best.gradient)
        self._summary |= {
            "cost": self._snapshot.cost,
            "initial_cost": rows[0][0],
            "iterations": search.iterations,
            "evaluations": search.evaluations,
        }
        self._checkpoints.offer(self._snapshot)
        text = (
            f"iteration {search.iterations}  cost {self._snapshot.cost:.6g}  evaluations {search.evaluations}  "
            f"{search.phase}"
        )
        self._monitor.count(search.iterations, search.max_iterations, text.rstrip())


def run_optimize(setup: Setup, destination: Destination, threads: int | None, monitor: Monitor, team: Team) -> Summary:
    def work(directory: RunDirectory, summary: Summary) -> None:
        if team.size > 1:
            monitor.say(f"sharing the work between {team.size} ranks")
        summary |= {"initial_cost": None, "iterations": 0, "evaluations": 0, "method": setup.config.optimizer.method}
        _Optimisation(setup, directory, summary, Workers(threads, monitor.heartbeat), monitor, team).run()

    return carry_out(setup, "optimize", destination, monitor, work)
