"""The fast direct solver. It keeps whatever one layout has in common with the last."""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.atom import AtomOperator
from metadesign.bem.body.plan import AtomSpec, Obstacles, plan_atoms
from metadesign.bem.fields.scene import Batch, Scene
from metadesign.bem.fields.summation import Summation
from metadesign.bem.fields.system import System
from metadesign.bem.media.wave import Wave
from metadesign.bem.tree.chain import ChainBuilder, suits_chain
from metadesign.bem.tree.factor import Factorisation, Factors, Schedule
from metadesign.bem.tree.leaves import Leaves
from metadesign.bem.tree.links import ChainFactorisation, ChainSchedule
from metadesign.bem.tree.tree import TreeBuilder
from metadesign.geometry.layout import Layout
from metadesign.memo import Memo
from metadesign.threads import Workers, serial_blas, slices

_LARGEST_BATCH = 64


class Solver:
    """Results depend on the layout alone, not on what was solved before."""

    def __init__(
        self, wave: Wave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        """Each of the `extra_rungs` adds 18% more nodes, for fields beside an outline, which converge more slowly."""
        self._extra_rungs = extra_rungs
        self.wave, self.tolerance, self._workers, self._obstacles = wave, tolerance, workers, obstacles
        self._operators: dict[tuple[bytes, AtomSpec], AtomOperator] = {}
        self._trees, self._chains = TreeBuilder(tolerance, workers), ChainBuilder(tolerance, workers)
        self._schedule: Memo[Schedule | ChainSchedule] = Memo()
        self._factors: Memo[Factors] = Memo()
        self._sums: Memo[Summation] = Memo()

    def discretise(self, layout: Layout, rings: bool = True) -> Scene:
        with serial_blas():
            plan = plan_atoms(layout, self.wave, self.tolerance, self._obstacles, rings, self._extra_rungs)
        lots = {(lot.sizes.tobytes(), lot.spec): lot for lot in plan}
        self._operators = {key: self._operators[key] for key in lots if key in self._operators}
        missing, activity = [key for key in lots if key not in self._operators], "making the atoms' operators"
        new = self._workers.map(lambda key: AtomOperator(key[1], lots[key].sizes), missing, activity)
        jobs = [(operator, piece) for operator in new for piece in operator.pieces]
        jobs.sort(key=lambda job: (job[1].start - job[1].stop) * len(job[0].mesh) ** 3)
        self._workers.map(lambda job: job[0].make(job[1]), jobs, activity)
        self._operators.update(zip(missing, new, strict=True))
        batches = [
            Batch(self._operators[key], lot.atoms[:, part])
            for key, lot in lots.items()
            for part in slices(lot.atoms.shape[1], _LARGEST_BATCH)
        ]
        return Scene(layout, self.wave, self.tolerance, batches, self._workers, self._sums)

    def factorise(self, layout: Layout, free: Array | None = None) -> System:
        scene = self.discretise(layout)
        if len(layout) == 1:
            return System(scene, np.zeros_like)
        leaves = Leaves(scene)
        schedule = self._schedule.get(0, leaves.key, lambda: self._compress(leaves))
        if isinstance(schedule, ChainSchedule):
            return System(scene, ChainFactorisation(schedule, leaves, self._factors, self._workers).exchange)
        return System(scene, Factorisation(schedule, leaves, self._factors, self._workers).exchange)

    def _compress(self, leaves: Leaves) -> Schedule | ChainSchedule:
        placed, boxes = leaves.placed()
        if suits_chain(placed, boxes):
            return ChainSchedule(self._chains.build(placed, boxes))
        return Schedule(self._trees.build(placed, boxes))
