"""The fast direct solver. It keeps whatever one layout has in common with the last."""

from collections.abc import Callable
from functools import partial

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, serial_blas, slices
from metadesign.solvers.uniform.body.atom import AtomOperator
from metadesign.solvers.uniform.body.plan import AtomSpec, plan_atoms
from metadesign.solvers.uniform.fields.scene import Batch, Scene
from metadesign.solvers.uniform.fields.summation import Summation
from metadesign.solvers.uniform.fields.system import System
from metadesign.solvers.uniform.tree.chain import ChainBuilder, suits_chain
from metadesign.solvers.uniform.tree.factor import Factorisation, Factors, Schedule
from metadesign.solvers.uniform.tree.leaves import Leaves
from metadesign.solvers.uniform.tree.links import ChainFactorisation, ChainSchedule
from metadesign.solvers.uniform.tree.tree import TreeBuilder

_LARGEST_BATCH = 64


class UniformSolver:
    """Results depend on the layout alone, not on what was solved before."""

    def __init__(
        self, wave: Wave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        """Each of the `extra_rungs` adds 18% more nodes, for fields beside an outline, which converge more slowly."""
        self._extra_rungs = extra_rungs
        self.wave = wave
        self.tolerance = tolerance
        self._workers = workers
        self._obstacles = obstacles
        self._operators: dict[tuple[bytes, AtomSpec], AtomOperator] = {}
        self._trees = TreeBuilder(tolerance, workers)
        self._chains = ChainBuilder(tolerance, workers)
        self._schedule: Memo[Schedule | ChainSchedule] = Memo()
        self._factors: Memo[Factors] = Memo()
        self._sums: Memo[Summation] = Memo()

    def discretise(self, layout: Layout, rings: bool = True, meanwhile: Callable[[Scene], None] | None = None) -> Scene:
        """`meanwhile` runs beside the making of the operators, so of their ports it may use only the geometry."""
        with serial_blas():
            plan = plan_atoms(layout, self.wave, self.tolerance, self._obstacles, rings, self._extra_rungs)
            lots = {(lot.sizes.tobytes(), lot.spec): lot for lot in plan}
            self._operators = {key: self._operators[key] for key in lots if key in self._operators}
            new = {key: AtomOperator(lot.spec, lot.sizes) for key, lot in lots.items() if key not in self._operators}
        operators = self._operators | new
        batches = [
            Batch(operators[key], lot.atoms[:, part])
            for key, lot in lots.items()
            for part in slices(lot.atoms.shape[1], _LARGEST_BATCH)
        ]
        scene = Scene(layout, self.wave, self.tolerance, batches, self._workers, self._sums)
        jobs = [(operator, piece) for operator in new.values() for piece in operator.pieces]
        jobs.sort(key=lambda job: (job[1].start - job[1].stop) * len(job[0].mesh) ** 3)
        first = partial(meanwhile, scene) if meanwhile else None
        self._workers.map(lambda job: job[0].make(job[1]), jobs, "making the atoms' operators", first)
        self._operators = operators
        return scene

    def factorise(self, layout: Layout, free: Array | None = None) -> System:
        if len(layout) == 1:
            return System(self.discretise(layout), np.zeros_like)
        compressed = []

        # Compressing often needs the interpreter's lock and the operators seldom do, so they go well side by side.
        def compress(scene: Scene) -> None:
            leaves = Leaves(scene)
            compressed.append((leaves, self._schedule.get(0, leaves.key, lambda: self._compress(leaves))))

        scene = self.discretise(layout, meanwhile=compress)
        leaves, schedule = compressed[0]
        if isinstance(schedule, ChainSchedule):
            return System(scene, ChainFactorisation(schedule, leaves, self._factors, self._workers).exchange)
        return System(scene, Factorisation(schedule, leaves, self._factors, self._workers).exchange)

    def _compress(self, leaves: Leaves) -> Schedule | ChainSchedule:
        placed, boxes = leaves.placed()
        if suits_chain(placed, boxes):
            return ChainSchedule(self._chains.build(placed, boxes))
        return Schedule(self._trees.build(placed, boxes))
