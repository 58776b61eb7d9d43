"""The fast direct solver for smooth atoms in a uniform host.

`body/` gives each atom an operator and a port. `tree/` compresses and factorises the coupling between the ports.
`fields/` solves for a source, and gives fields and gradients. Each step keeps whatever one layout has in common with
the last.
"""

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
from metadesign.solvers.uniform.tree.factor import Factors, TreeFactorisation, TreeSchedule
from metadesign.solvers.uniform.tree.leaves import Leaves
from metadesign.solvers.uniform.tree.links import ChainFactorisation, ChainSchedule
from metadesign.solvers.uniform.tree.tree import TreeBuilder

_LARGEST_BATCH = 64  # atoms of one variant that are solved together; more are cut up, so that threads can share them


class UniformSolver:
    """Factorises layouts in one light. Results depend on the layout alone, not on what was solved before."""

    def __init__(
        self, wave: Wave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        """`obstacles` are the places of forward and adjoint sources, beside which the meshes are finer.

        Each of the `extra_rungs` adds 18% more nodes, for fields beside an outline, which converge more slowly.
        """
        self._extra_rungs = extra_rungs
        self.wave = wave
        self.tolerance = tolerance
        self._workers = workers
        self._obstacles = obstacles
        self._operators: dict[tuple[bytes, AtomSpec], AtomOperator] = {}
        self._trees = TreeBuilder(tolerance, workers)
        self._chains = ChainBuilder(tolerance, workers)
        self._schedule: Memo[TreeSchedule | ChainSchedule] = Memo()
        self._factors: Memo[Factors] = Memo()
        self._sums: Memo[Summation] = Memo()

    def discretise(self, layout: Layout, rings: bool = True, meanwhile: Callable[[Scene], None] | None = None) -> Scene:
        """Meshes the atoms, and makes those of their operators that the last layout did not have.

        `meanwhile` runs beside the making of the operators, so of their ports it may use only the geometry.
        """
        with serial_blas():
            plan = plan_atoms(layout, self.wave, self.tolerance, self._obstacles, rings, self._extra_rungs)
            groups = {(group.sizes.tobytes(), group.spec): group for group in plan}
            # The operators that are no longer needed are freed before new ones take memory.
            self._operators = kept = {key: self._operators[key] for key in groups if key in self._operators}
            new = {key: AtomOperator(group.spec, group.sizes) for key, group in groups.items() if key not in kept}
        operators = kept | new
        batches = [
            Batch(operators[key], group.atoms[:, part])
            for key, group in groups.items()
            for part in slices(group.atoms.shape[1], _LARGEST_BATCH)
        ]
        scene = Scene(layout, self.wave, self.tolerance, batches, self._workers, self._sums)
        jobs = [(operator, piece) for operator in new.values() for piece in operator.pieces]
        jobs.sort(key=lambda job: -_work(*job))  # the longest first, so that the threads finish together
        first = partial(meanwhile, scene) if meanwhile else None
        self._workers.map(lambda job: job[0].make(job[1]), jobs, "making the atoms' operators", first)
        self._operators = operators  # only now, so that a stop leaves no unmade one behind
        return scene

    def factorise(self, layout: Layout, free: Array | None = None) -> System:
        """Prepares a layout for any number of sources. All its gradients are cheap, so `free` is not needed."""
        if len(layout) == 1:  # nothing reaches a lone atom from others
            return System(self.discretise(layout), np.zeros_like)
        compressed = []

        # Compressing often needs the interpreter's lock and the operators seldom do, so they go well side by side.
        def compress(scene: Scene) -> None:
            leaves = Leaves(scene)
            schedule = self._schedule.get(0, leaves.key, lambda: self._compress(leaves))
            compressed.append((leaves, schedule))

        scene = self.discretise(layout, meanwhile=compress)
        leaves, schedule = compressed[0]
        if isinstance(schedule, ChainSchedule):
            return System(scene, ChainFactorisation(schedule, leaves, self._factors, self._workers).exchange)
        return System(scene, TreeFactorisation(schedule, leaves, self._factors, self._workers).exchange)

    def _compress(self, leaves: Leaves) -> TreeSchedule | ChainSchedule:
        placed, boxes = leaves.placed()
        if suits_chain(placed, boxes):
            return ChainSchedule(self._chains.build(placed, boxes))
        return TreeSchedule(self._trees.build(placed, boxes))


def _work(operator: AtomOperator, variants: slice) -> int:
    """Returns a number in proportion to the time that these variants take to make."""
    return (variants.stop - variants.start) * len(operator.mesh) ** 3
