"""The solvers of a run and their last factorisations, so that what did not change is not done again."""

from collections.abc import Hashable

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.layout import Layout
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import Method, choose
from metadesign.solvers.interface import Factorised, Solver


class Systems:
    """Factorises designs, with one solver for each wave and accuracy."""

    def __init__(self, workers: Workers, keep_factors: bool = False, method: Method | None = None) -> None:
        """With `keep_factors`, each solver's last factorisation stays in memory, and serves the same design again.

        Without a `method`, each layout gets the one that suits it.
        """
        self._workers = workers
        self._keep_factors = keep_factors
        self._method = method
        self._solvers: dict[Hashable, tuple[Solver, Memo[Factorised]]] = {}
        self._used: set[Hashable] = set()

    def factorise(self, problem: Problem, wave: Wave, layout: Layout, free: Array | None, rungs: int) -> Factorised:
        """`layout` is a design of the problem's, with any bias. `free` and the extra `rungs` are as for `Objective`."""
        method = self._method or problem.method or choose(layout, wave)
        key = wave, problem.tolerance, problem.obstacles, rungs, method
        if key not in self._solvers:
            solver = method.solver(wave, problem.tolerance, self._workers, problem.obstacles, rungs)
            self._solvers[key] = solver, Memo()
        self._used.add(key)
        solver, last = self._solvers[key]
        if not self._keep_factors:
            return solver.factorise(layout, free)
        inputs = layout.identity, None if free is None else free.tobytes()
        return last.get(0, inputs, lambda: solver.factorise(layout, free))

    def drop_unused(self) -> None:
        """Forgets the solvers that nothing has asked for since the last call."""
        self._solvers = {key: self._solvers[key] for key in self._used}
        self._used = set()
