"""`optimize`: a search that is checkpointed as it goes, then the analysis of its best design."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.loading import following
from metadesign.config.setup import Setup
from metadesign.design.analysis import figures_of
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError, Stopped, StorageError
from metadesign.geometry.layout import Layout
from metadesign.geometry.least_sizes import least_gap
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures
from metadesign.jobs.solve import analyse_design
from metadesign.optimise.driver import Search, open_search
from metadesign.optimise.local.descent import SOLVER_FAILS
from metadesign.optimise.local.point import Point
from metadesign.optimise.strategy import DEFAULT_STARTS, SearchTask
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.store.checkpoints import Checkpoints, Snapshot
from metadesign.store.directory import Destination, RunDirectory
from metadesign.store.history import RowShape
from metadesign.store.migrations import migrated, predates_cell_solver, stamped
from metadesign.store.run import STILL_GREY

_STATIONARY = 0.01  # a design is called stationary if a step of a sixth of a wavelength promises less than this share


def run_optimize(setup: Setup, destination: Destination, threads: int | None, monitor: Monitor, team: Team) -> Summary:
    def work(directory: RunDirectory, summary: Summary) -> None:
        if team.size > 1:
            monitor.say(f"sharing the work between {team.size} ranks")
        summary |= {"initial_cost": None, "iterations": 0, "evaluations": 0, "method": setup.config.optimizer.method}
        _Optimisation(setup, directory, summary, Workers(threads, monitor.heartbeat), monitor, team).run()

    return carry_out(setup, "optimize", destination, monitor, work)


class _Optimisation:
    """One run. It keeps the summary up to date, so that an early end still reports what there is."""

    def __init__(
        self, setup: Setup, directory: RunDirectory, summary: Summary, workers: Workers, monitor: Monitor, team: Team
    ) -> None:
        """The `team` holds the launched ranks, and `workers` the threads of this one."""
        assert setup.cost is not None
        self._setup = setup
        self._directory = directory
        self._summary = summary
        self._workers = workers
        self._monitor = monitor
        self._team = team
        self._sign = setup.cost.sign
        self._limits = setup.limits()
        self._row = RowShape.of(setup.layout, self._most_atoms())
        self._checkpoints = Checkpoints(directory, self._row, setup.labels)
        self._snapshot: Snapshot | None = None  # after the last step

    def _most_atoms(self) -> int:
        groups = self._setup.layout.config_groups
        room = [most - int(np.sum(groups == group)) for group, (_, most) in self._limits.counts.items()]
        return len(groups) + sum(max(more, 0) for more in room)

    def run(self) -> None:
        """Searches, analyses and stores. If it is stopped or fails, the best design so far is still stored."""
        try:
            problem = build_problem(self._setup)
            library_design = self._search(problem)
            self._team.forget()
            assert self._snapshot is not None
            self._checkpoints.write_checkpoint(self._snapshot)
            if _is_grey(self._snapshot.layout):
                cure = "raise optimizer.max_iterations, and go on with --resume"
                raise ComputationError(f"the search ended before each pixel was solid or empty; {cure}")
            workers = self._workers.with_shelf(self._directory.shelf)  # the search has its own checkpoints
            if library_design is not None:
                self._measure_library(problem.at(library_design), workers)
            analysis = analyse_design(self._setup, self._snapshot.layout, workers, self._monitor)
        except StorageError:
            raise
        except (Stopped, ComputationError):
            if self._snapshot:
                best = following(self._setup, self._snapshot.layout)
                self._summary["min_gap_nm"] = least_gap(best.layout, best.config.repeat)
                self._summary["warnings"] += [STILL_GREY] * _is_grey(best.layout)
                self._store(self._snapshot, {})
            raise
        warnings = self._summary["warnings"] + analysis.summary["warnings"]
        self._summary |= analysis.summary | {"warnings": warnings}
        self._store(self._snapshot, analysis.arrays | {"cost": np.array(self._summary["cost"])})
        draw_pictures(self._setup, self._directory, self._summary, self._monitor)

    def _search(self, problem: Problem) -> Array | None:
        """Runs the search to its end. Returns the design that a library of periodic cells gave, if one was tried.

        Nothing else of the search outlives this call, since its operators would double the memory of the analysis.
        """
        settings = self._setup.config.optimizer
        starts = settings.starts or DEFAULT_STARTS
        task = SearchTask(
            problem,
            self._limits,
            settings.method,
            settings.max_iterations,
            settings.seed,
            starts,
            self._workers,
            self._team,
        )
        stored = self._checkpoints.restore()
        with serial_blas(), open_search(task, migrated(stored) if stored else None) as search:
            if stored:
                self._monitor.say(f"resuming after iteration {search.progress.iterations}")
            if stored and predates_cell_solver(stored) and problem.solver_method.is_uneven:
                search.progress.solve_again()
            self._record(search, None if stored else search.progress.point)
            while not search.finished:
                self._step(search)
            self._summary["stop_reason"] = search.stop_reason
            self._check_that_it_moved(search)
            return search.progress.library_design

    def _step(self, search: Search) -> None:
        """The time limit is tested only after a step, so that even too short a one lets each resume get somewhere."""
        monitor = self._monitor
        began = monitor.seconds
        self._record(search, search.advance())
        monitor.heartbeat("")
        duration = monitor.seconds - began
        if monitor.seconds + duration > monitor.max_time:
            raise Stopped("reached --max-time")

    def _record(self, search: Search, iterate: Point | None) -> None:
        """Adds the `iterate` to the history if the step made one, and updates the checkpoint and the summary."""
        progress = search.progress
        rows = self._checkpoints.rows
        if iterate:
            rows.append(self._history_row(iterate))
        best = progress.best
        cost = self._sign * best.value
        evaluations = progress.evaluator.evaluations
        state = stamped(search.state()) | self._row.as_state()
        self._snapshot = Snapshot(state, self._setup.layout.moved(best.parameters), cost, self._sign * best.gradient)
        self._summary |= {
            "cost": cost,
            "initial_cost": float(rows[0]["cost"]),
            "iterations": progress.iterations,
            "evaluations": evaluations,
        }
        self._checkpoints.offer(self._snapshot)
        text = f"iteration {progress.iterations}  cost {cost:.6g}  evaluations {evaluations}  {search.phase}"
        self._monitor.count(progress.iterations, search.task.max_iterations, text.rstrip())

    def _history_row(self, point: Point) -> Array:
        layout = self._setup.layout
        design = layout.moved(point.parameters)
        free = self._limits.for_groups(layout.config_groups, design.config_groups).free
        gradient_norm = float(np.linalg.norm(point.gradient[free]))
        return self._row.row(self._sign * point.value, gradient_norm, design)

    def _check_that_it_moved(self, search: Search) -> None:
        """Says so if a search ends at its start. Where the solver is the cause, the run fails."""
        is_start = np.array_equal(search.progress.best.parameters, self._setup.layout.variables)
        if not is_start or not search.task.max_iterations:
            return
        message = f"the design did not move: {search.stop_reason}. {_advice_on_standstill(search)}"
        if search.stop_reason.startswith(SOLVER_FAILS):
            raise ComputationError(message)
        self._summary["warnings"].append(message)

    def _measure_library(self, problem: Problem, workers: Workers) -> None:
        """Its efficiency is the mean over the foci, or over the steered beams. It is null if any of them has none."""
        self._monitor.say("measuring the library's design")
        figures = figures_of(problem, self._setup.config.probes[:0], workers).summary
        of_foci = [focus["efficiency"] for focus in figures.get("foci", [])]
        efficiencies = of_foci or [case.get("steering_efficiency") for case in figures["cases"]]
        mean = np.mean(np.array(efficiencies, float))  # None becomes NaN
        self._summary["library_cost"] = figures["cost"]
        self._summary["library_efficiency"] = float(mean) if np.isfinite(mean) else None

    def _store(self, snapshot: Snapshot, results: dict[str, Array]) -> None:
        self._checkpoints.close(snapshot, results)
        self._directory.write_design(snapshot.layout)


def _is_grey(layout: Layout) -> bool:
    return not all(pixels.is_binary for pixels in layout.patterns.values())


def _advice_on_standstill(search: Search) -> str:
    """Why a search that ended at its start is likely to have, and what to try."""
    progress = search.progress
    if search.stop_reason.startswith(SOLVER_FAILS):
        return "Start from another design, or take the variable that leads there out of `free`"
    if not progress.descent.stop_reason:
        return "None of the designs that it had time for beats the start; raise optimizer.max_iterations"
    steepest = np.abs(progress.space.scaled(progress.best.gradient)).max()
    if steepest <= _STATIONARY * abs(progress.best.value):
        cause = "The start is a stationary point, as a symmetric or an optimised one often is; change it a little"
    else:
        cause = "It presses against its limits, or is too rough at this solver.tolerance; relax one of these"
    wider = "raise optimizer.starts" if search.task.is_global else "use optimizer.method global"
    return f"{cause}, free other parameters or {wider}"
