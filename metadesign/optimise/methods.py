"""The searches, by the names that configs use."""

from collections.abc import Iterator
from contextlib import contextmanager

from metadesign.design.problem import Problem
from metadesign.geometry.drawing import Drawn
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.local.search import Search
from metadesign.optimise.search.layout_search import LayoutSearch
from metadesign.optimise.search.pillar_library import is_lens
from metadesign.optimise.search.pillar_search import PillarSearch
from metadesign.optimise.search.pose_search import PoseSearch
from metadesign.runtime.team import Team, local_team
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import choose

_DEFAULT_STARTS = 8


def _only_poses_vary(problem: Problem, limits: Limits) -> bool:
    tied = limits.mirror or limits.shared is not None and limits.shared.any()
    uniform = all(choose(problem.layout, case.wave).has_harmonics for case in problem.cases)
    is_kind = problem.cost is not None and not problem.cost.written  # its jumps need one adjoint field for each case
    return uniform and is_kind and not tied and not isinstance(problem.layout, Drawn)


@contextmanager
def make_search(
    method: str,
    problem: Problem,
    limits: Limits,
    max_iterations: int,
    seed: int,
    starts: int | None,
    workers: Workers,
    team: Team,
) -> Iterator[Search]:
    if method != "global":
        yield Search(problem, limits, max_iterations, workers, team, dense=method == "bfgs")
    elif problem.is_solid:
        with local_team(team, workers, not is_lens(problem)) as crew:
            yield PillarSearch(problem, limits, max_iterations, workers, team, seed, starts or _DEFAULT_STARTS, crew)
    elif _only_poses_vary(problem, limits):
        yield PoseSearch(problem, limits, max_iterations, workers, team, seed, starts or _DEFAULT_STARTS)
    else:
        with local_team(team, workers) as crew:
            yield LayoutSearch(problem, limits, max_iterations, workers, team, seed, starts or _DEFAULT_STARTS, crew)
