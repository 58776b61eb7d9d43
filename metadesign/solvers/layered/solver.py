"""The solver for layers, periods and sharp corners. It keeps the families that it has made."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.green import jet_poles
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import Workers, pulsing, serial_blas
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.family import Family, Unresolved
from metadesign.solvers.layered.panels.frame import FamilySpec, Frame
from metadesign.solvers.layered.panels.plan import Placing, Planner
from metadesign.solvers.layered.row.bare import BareScene, BareSystem
from metadesign.solvers.layered.row.closure import Closure
from metadesign.solvers.layered.row.cloud import Cloud, Radiator
from metadesign.solvers.layered.row.field import RowField
from metadesign.solvers.layered.row.incident import in_stack
from metadesign.solvers.layered.row.periods import Bloch, bloch_of, without_far_layers
from metadesign.solvers.layered.row.scene import Mount, RowScene
from metadesign.solvers.layered.row.sums import Sums
from metadesign.solvers.layered.row.sweep import RowFactors

_SPARE_FAMILIES = 80  # interpolated ones that the present layout does not use, but a later one may


def _bare_jets(scene: RowScene, sources: Array, weights: Array, points: Array) -> Array:
    """At points on a few lines of constant x, which read the sources as an atom's poles do."""
    stack = scene.wave.stack
    order = np.argsort(points.real, kind="stable")
    x, firsts = np.unique(points.real[order], return_index=True)
    readers = [
        Radiator(jet_poles(level[None] + 0j), int(stack.layer_of(level)), np.array([level, 0, level, 0]), 0)
        for level in x
    ]
    sums = Sums(Cloud(stack, readers, np.split(points.imag[order], firsts[1:])), None, scene.accuracy, scene.workers)
    return sums.readings(sources, weights).reshape(-1, 3)[np.argsort(order)]


class RowSystem:
    def __init__(self, scene: RowScene) -> None:
        self.scene = scene
        self._factors = RowFactors(scene)

    @cached_property
    def _closure(self) -> Closure:
        assert self.scene.period is not None
        return Closure(self.scene, self._factors, self.scene.period)

    def _scatter(self, readings: Array, bloch: Bloch | None, adjoint: bool, given: Array | None = None) -> Array:
        columns = readings[:, None]
        extra = None if given is None else given[:, None]
        if bloch:
            return self._closure.solve(columns, bloch, adjoint, extra)[:, 0]
        return self._factors.solve(columns, extra)[:, 0]

    def solve(self, source: Source) -> RowField:
        scene = self.scene
        incident = in_stack(source, scene.wave, scene.accuracy, scene.workers)
        bloch = bloch_of(source, scene.wave)
        sums = Sums(scene.cloud, bloch, scene.accuracy, scene.workers)
        readings = self._scatter(incident.readings(scene.cloud, sums), bloch, adjoint=False)
        return RowField(scene, sums, bloch, readings, source, incident)

    def solve_adjoint(self, forward: RowField, source: AdjointSource) -> RowField:
        """By reciprocity, weights on strengths act as readings, and weights on readings as strengths."""
        scene = self.scene
        direct = None
        readings = np.zeros(scene.cloud.size, complex) if source.on_strengths is None else source.on_strengths
        if source.at_points:
            points, weights = source.points
            readings = readings + forward.sums.readings(scene.wave.k * points, weights)
            direct = None if forward.bloch else partial(_bare_jets, scene, scene.wave.k * points, weights)
        total = self._scatter(readings, forward.bloch, True, source.on_readings)
        return RowField(scene, forward.sums, forward.bloch, total, direct=direct, origin=source)


class RingSystem:
    """A body that meets its own copies has the Bloch factor in its equations, so each angle takes its own factors."""

    def __init__(self, wave: Wave, scene_for: Callable[[complex], RowScene]) -> None:
        self._wave = wave
        self._system = lru_cache(maxsize=2)(lambda factor: RowSystem(scene_for(factor)))

    def solve(self, source: Source) -> RowField:
        bloch = bloch_of(source, self._wave)
        assert bloch is not None
        return self._system(complex(bloch.phases(1))).solve(source)

    def solve_adjoint(self, forward: RowField, source: AdjointSource) -> RowField:
        """Only the whole chain is reciprocal, not one cell of it: T(1/z) gives the true field, and Tᵀ(z) the slopes."""
        assert forward.bloch is not None
        adjoint = self._system(complex(forward.bloch.phases(-1))).solve_adjoint(forward, source)
        scene = forward.scene
        (batch,) = forward.scene.batches
        mounts = [(Mount(batch.mount.family.transposed(), 1 + 0j, 0.0), batch.atoms)]
        transposed = RowSystem(RowScene(scene.layout, scene.wave, scene.accuracy, mounts, scene.workers))
        adjoint.multipliers = transposed.solve_adjoint(forward, source).readings
        return adjoint


class LayeredSolver:
    """Results depend on the layout alone, not on what was solved before."""

    differences_smooth_shapes = False  # the pressure on their outlines gives all their derivatives at once

    def __init__(
        self, wave: Wave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        self.wave = wave
        self._workers = workers
        self._obstacles = obstacles
        self._accuracy = Accuracy(tolerance, extra_rungs)
        self._stack = wave.stack  # that the families were made in
        self._families: dict[FamilySpec, Family | None] = {}
        self._mounts: dict[Placing, Mount] = {}

    def factorise(self, layout: Layout, free: Array | None = None) -> RowSystem | RingSystem | BareSystem:
        if not len(layout):
            return BareSystem(BareScene(layout, self.wave, self._accuracy, self._workers))
        with serial_blas():
            self._choose_stack(layout)
            planner = Planner(layout, self.wave, self._obstacles, free, self.differences_smooth_shapes)
            if ring := planner.ring():
                return self._ring(layout, *ring)
            plan = self._plan(planner, len(layout))
            self._mounts = {
                placing: mount
                for placing, mount in self._mounts.items()
                if placing in plan or self.wave.faces and placing.spec in self._families
            }
            for placing in plan.keys() - self._mounts.keys():
                family = self._families[placing.spec]
                assert family is not None
                self._mounts[placing] = Mount(family, placing.turn, placing.shift)
            mounts = [(self._mounts[placing], atoms) for placing, atoms in plan.items()]
            return RowSystem(RowScene(layout, self.wave, self._accuracy, mounts, self._workers))

    def _choose_stack(self, layout: Layout) -> None:
        wave = self.wave
        if wave.period:
            cover = wave.outlines(layout).covers.max()
            low = wave.k * (layout.boxes[:, 0].min() - cover)
            high = wave.k * (layout.boxes[:, 2].max() + cover)
            if (stack := without_far_layers(wave.stack, low, high)) != self._stack:
                self._stack = stack
                self._families = {}
                self._mounts = {}

    def _ring(self, layout: Layout, spec: FamilySpec, atoms: Array) -> RingSystem:
        with pulsing(self._workers.beat):
            frame = Frame(spec, self._stack, self._accuracy)

        def scene_for(bloch_factor: complex) -> RowScene:
            with pulsing(self._workers.beat):
                mount = Mount(Family(frame, bloch_factor), 1 + 0j, 0.0)
            return RowScene(layout, self.wave, self._accuracy, [(mount, atoms[None])], self._workers)

        return RingSystem(self.wave, scene_for)

    def _make(self, spec: FamilySpec) -> Family | None:
        try:
            return Family(Frame(spec, self._stack, self._accuracy))
        except Unresolved:
            return None

    def _plan(self, planner: Planner, count: int) -> dict[Placing, Array]:
        exact = np.zeros(count, bool)
        while True:
            plan = planner.plan(exact)
            used = dict.fromkeys(placing.spec for placing in plan)
            spare = [spec for spec in self._families if spec.spread and spec not in used][-_SPARE_FAMILIES:]
            self._families = {spec: self._families[spec] for spec in (*spare, *used) if spec in self._families}
            missing = [spec for spec in used if spec not in self._families]
            made = self._workers.map(self._make, missing, "making the atoms' operators")
            self._families.update(zip(missing, made, strict=True))
            unresolved = [atoms for placing, atoms in plan.items() if self._families[placing.spec] is None]
            if not unresolved:
                return plan
            exact[np.concatenate(unresolved)] = True


class ProbingSolver(LayeredSolver):
    """For an adjoint source inside an atom, which the pressure on the outline knows nothing of."""

    differences_smooth_shapes = True
