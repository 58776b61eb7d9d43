"""Checks a job's input before the solver is loaded, so that a mistake is reported at once."""

from typing import Any

from metadesign.config.checks.patterns import check_binary
from metadesign.config.checks.start import check_optimisable
from metadesign.config.setup import Setup
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.sizing import check_fits
from metadesign.runtime.launch import ranks_here
from metadesign.runtime.team import Team
from metadesign.store.directory import Destination


def start_solve(setup: Setup, destination: Destination, threads: int | None, monitor: Monitor) -> dict[str, Any]:
    """Runs `solve`, if the setup fits into the memory."""
    check_binary(setup)
    check_fits(setup, False, threads)
    from metadesign.jobs.solve import run_solve

    return run_solve(setup, destination, threads, monitor)


def start_optimize(
    setup: Setup, destination: Destination, threads: int | None, monitor: Monitor, team: Team | None = None
) -> dict[str, Any]:
    """Runs `optimize`, if the setup can be optimised and fits into the memory of the ranks that share it."""
    team = team or Team()
    check_optimisable(setup)
    sharing_ranks = ranks_here() if team.size > 1 else 1
    check_fits(setup, True, threads, sharing_ranks)
    from metadesign.jobs.optimize import run_optimize

    return run_optimize(setup, destination, threads, monitor, team)
