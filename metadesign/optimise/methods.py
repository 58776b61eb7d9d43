"""The searches, by the names that configs use."""

from metadesign.design.problem import Problem
from metadesign.optimise.global_search import GlobalSearch
from metadesign.optimise.limits import Limits
from metadesign.optimise.search import Search
from metadesign.threads import Workers


def make_search(
    method: str, problem: Problem, limits: Limits, max_iterations: int, seed: int, workers: Workers
) -> Search:
    if method == "global":
        return GlobalSearch(problem, limits, max_iterations, workers, seed)
    return Search(problem, limits, max_iterations, workers, dense=method == "bfgs")
