"""The solvers of a run and their last factorisations, so that what did not change is not done again."""

from collections.abc import Hashable

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.layout import Layout
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import Factorised, Host, make_host, suits_tree


class Systems:
    def __init__(self, workers: Workers, keep_factors: bool = False) -> None:
        self._workers, self._keep_factors = workers, keep_factors
        self._hosts: dict[Hashable, tuple[Host, Memo[Factorised]]] = {}
        self._used: set[Hashable] = set()
        self._kinds: Memo[bool] = Memo()

    def factorise(self, problem: Problem, wave: Wave, layout: Layout, free: Array | None, rungs: int) -> Factorised:
        """`layout` is a design of the problem's, with any bias."""
        in_tree = self._kinds.get(hash(wave), problem.layout, lambda: suits_tree(problem.layout, wave))
        key = wave, problem.tolerance, problem.obstacles, rungs, in_tree
        if key not in self._hosts:
            host = make_host(in_tree, wave, problem.tolerance, self._workers, problem.obstacles, rungs)
            self._hosts[key] = host, Memo()
        self._used.add(key)
        host, last = self._hosts[key]
        if not self._keep_factors:
            return host.factorise(layout, free)
        arrays = layout.groups, layout.config_groups, layout.parameters, free
        inputs = layout.shapes, *(None if own is None else own.tobytes() for own in arrays)
        return last.get(0, inputs, lambda: host.factorise(layout, free))

    def drop_unused(self) -> None:
        """Those that nothing has asked for since the last call."""
        self._hosts, self._used, self._kinds = {key: self._hosts[key] for key in self._used}, set(), Memo()
