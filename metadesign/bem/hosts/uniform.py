"""The fast direct solver. It keeps whatever one layout has in common with the last."""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.atom import AtomOperator
from metadesign.bem.body.plan import AtomSpec, Obstacles, plan_atoms
from metadesign.bem.fields.scene import Batch, Scene
from metadesign.bem.fields.summation import Summation
from metadesign.bem.fields.system import System
from metadesign.bem.media.wave import Wave
from metadesign.bem.tree.factor import Factorisation, Factors, Schedule
from metadesign.bem.tree.tree import Leaf, TreeBuilder
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import strip_direction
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
        self._operators: dict[AtomSpec, AtomOperator] = {}
        self._trees = TreeBuilder(tolerance, workers)
        self._schedule: Memo[Schedule] = Memo()
        self._factors: Memo[Factors] = Memo()
        self._sums: Memo[Summation] = Memo()

    def discretise(self, layout: Layout, rings: bool = True) -> Scene:
        with serial_blas():
            plan = plan_atoms(layout, self.wave, self.tolerance, self._obstacles, rings, self._extra_rungs)
        self._operators = {spec: self._operators[spec] for spec in plan if spec in self._operators}
        missing = [spec for spec in plan if spec not in self._operators]
        self._operators.update(
            zip(missing, self._workers.map(AtomOperator, missing, "making the atoms' operators"), strict=True)
        )
        batches = [
            Batch(spec, self._operators[spec], atoms[part])
            for spec, atoms in plan.items()
            for part in slices(len(atoms), _LARGEST_BATCH)
        ]
        return Scene(layout, self.wave, self.tolerance, batches, self._workers, self._sums)

    def factorise(self, layout: Layout, free: Array | None = None) -> System:
        scene = self.discretise(layout)
        if len(layout) == 1:
            return System(scene, lambda outgoing: [np.zeros_like(outgoing[0])])
        axis = strip_direction(scene.centers, scene.radii)
        centers, turns = (scene.centers / axis).tolist(), (layout.turns / axis).tolist()
        batches = [scene.batches[index] for index in scene.places[:, 0]]
        leaves = []
        for batch, center, turn in zip(batches, centers, turns, strict=True):
            port = batch.operator.port
            pose = (center, turn if port.turns_with_atom else 1 + 0j)
            leaves.append(Leaf(port, *pose, key=(batch.spec, pose)))
        tree, ports = self._trees.build(leaves), [leaf.port for leaf in leaves]
        schedule = self._schedule.get(0, tree, lambda: Schedule(tree))
        within = np.where([port.turns_with_atom for port in ports], 1, layout.turns / axis)
        return System(scene, Factorisation(schedule, ports, within, self._factors, self._workers).exchange)
