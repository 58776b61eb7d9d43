"""The solver for layers, periods and sharp corners.

`panels` reduces each body to a T-matrix between a few poles. With a the field that the poles read, s their strengths
and G the stack's Green's function between bodies, `row` then solves the multiple-scattering system

    s = T a,    a = a_incident + G s.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.green import jet_poles
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers, pulsing, serial_blas
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.family import BodyFamily, UnresolvedSeries
from metadesign.solvers.layered.panels.frame import FamilyFrame, FamilySpec
from metadesign.solvers.layered.panels.plan import FamilyPlanner, Placing
from metadesign.solvers.layered.row.bare import BareScene, BareSystem
from metadesign.solvers.layered.row.closure import PeriodicClosure
from metadesign.solvers.layered.row.cloud import Cloud, Radiator
from metadesign.solvers.layered.row.field import RowField
from metadesign.solvers.layered.row.incident import in_stack
from metadesign.solvers.layered.row.periods import Bloch, bloch_of, without_far_layers
from metadesign.solvers.layered.row.scene import MountedFamily, RowScene
from metadesign.solvers.layered.row.sums import Sums
from metadesign.solvers.layered.row.sweep import RowFactors

_SPARE_FAMILIES = 80  # tables of widths that the present layout does not use, but a later one may


def _bare_jets(scene: RowScene, sources: Array, weights: Array, points: Array) -> Array:
    """The jets at `points` of point sources in the bare stack, with `weights` (sources, 3). Places are in 1/k.

    The points read the sources as an atom's poles do. That is quick if they lie on a few lines of constant x.
    """
    stack = scene.wave.stack
    order = np.argsort(points.real, kind="stable")
    lines, firsts = np.unique(points.real[order], return_index=True)
    readers = []
    for x in lines:
        box = np.array([x, 0, x, 0])
        readers.append(Radiator(jet_poles(np.array([x + 0j])), int(stack.layer_of(x)), box, reach=0))
    cloud = Cloud(stack, readers, np.split(points.imag[order], firsts[1:]))
    jets = Sums(cloud, None, scene.accuracy, scene.workers).readings(sources, weights).reshape(-1, 3)
    return jets[np.argsort(order)]


class RowSystem:
    """A factorised row, or one cell of a period. It serves every source, every angle, and the adjoint."""

    def __init__(self, scene: RowScene) -> None:
        self.scene = scene
        self._factors = RowFactors(scene)

    @cached_property
    def _closure(self) -> PeriodicClosure:
        assert self.scene.period is not None
        return PeriodicClosure(self.scene, self._factors, self.scene.period)

    def _total_readings(
        self, readings: Array, bloch: Bloch | None, adjoint: bool, imposed: Array | None = None
    ) -> Array:
        """As `RowFactors.solve`, but for one field, and with the other cells if there is a period."""
        column = readings[:, None]
        imposed_column = None if imposed is None else imposed[:, None]
        if bloch:
            return self._closure.solve(column, bloch, adjoint, imposed_column)[:, 0]
        return self._factors.solve(column, imposed_column)[:, 0]

    def solve(self, source: Source) -> RowField:
        scene = self.scene
        incident = in_stack(source, scene.wave, scene.accuracy, scene.workers)
        bloch = bloch_of(source, scene.wave)
        sums = Sums(scene.cloud, bloch, scene.accuracy, scene.workers)
        readings = self._total_readings(incident.readings(scene.cloud, sums), bloch, adjoint=False)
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
        total = self._total_readings(readings, forward.bloch, adjoint=True, imposed=source.on_readings)
        return RowField(scene, forward.sums, forward.bloch, total, direct=direct, origin=source)


class EndlessSystem:
    """An endless body has the Bloch factor z in its own equations, so each angle takes its own factorisation."""

    def __init__(self, wave: Wave, scene_for: Callable[[complex], RowScene]) -> None:
        """`scene_for` solves the body for a value of z. The last two are kept, for a forward and an adjoint field."""
        self._wave = wave
        self._system = lru_cache(maxsize=2)(lambda z: RowSystem(scene_for(z)))

    def solve(self, source: Source) -> RowField:
        bloch = bloch_of(source, self._wave)
        assert bloch is not None
        return self._system(complex(bloch.phases(1))).solve(source)

    def solve_adjoint(self, forward: RowField, source: AdjointSource) -> RowField:
        """The whole body is reciprocal, but one period of it is not.

        So T(1/z) gives the true adjoint field, and Tᵀ(z) gives the multipliers that the gradient needs.
        """
        assert forward.bloch is not None
        adjoint = self._system(complex(forward.bloch.phases(-1))).solve_adjoint(forward, source)
        scene = forward.scene
        (batch,) = scene.batches
        mounts = [(MountedFamily(batch.mount.family.transposed()), batch.atoms)]
        transposed = RowSystem(RowScene(scene.layout, scene.wave, scene.accuracy, mounts, scene.workers))
        adjoint.multipliers = transposed.solve_adjoint(forward, source).readings
        return adjoint


class LayeredSolver:
    """It keeps the families that it has made. Still, results depend on the layout alone, not on what came before."""

    differences_smooth_shapes = False  # the pressure on their outlines gives all their derivatives at once

    def __init__(
        self, wave: Wave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        self.wave = wave
        self._workers = workers
        self._obstacles = obstacles
        self._accuracy = Accuracy(tolerance, extra_rungs)
        self._stack = wave.stack  # that the families were made in
        self._families: dict[FamilySpec, BodyFamily | None] = {}  # None for a table that did not converge
        self._mounts: dict[Placing, MountedFamily] = {}

    def factorise(self, layout: Layout, free: Array | None = None) -> RowSystem | EndlessSystem | BareSystem:
        """Solves the bodies that are not yet known, and factorises their coupling. See `interface.Solver`."""
        if not len(layout):
            return BareSystem(BareScene(layout, self.wave, self._accuracy, self._workers))
        with serial_blas():
            self._choose_stack(layout)
            planner = FamilyPlanner(layout, self.wave, self._obstacles, free, self.differences_smooth_shapes)
            if endless := planner.endless_body():
                return self._endless_system(layout, *endless)
            mounts = self._mounted(self._make_families(planner, len(layout)))
            return RowSystem(RowScene(layout, self.wave, self._accuracy, mounts, self._workers))

    def _choose_stack(self, layout: Layout) -> None:
        """In a period, the families see only the layers near the atoms. If those change, all families are dropped."""
        wave = self.wave
        if not wave.period:
            return
        cover = wave.outlines(layout).covers.max()
        low = wave.k * (layout.boxes[:, 0].min() - cover)
        high = wave.k * (layout.boxes[:, 2].max() + cover)
        stack = without_far_layers(wave.stack, low, high)
        if stack != self._stack:
            self._stack = stack
            self._families = {}
            self._mounts = {}

    def _endless_system(self, layout: Layout, spec: FamilySpec, atoms: Array) -> EndlessSystem:
        with pulsing(self._workers.beat):
            frame = FamilyFrame(spec, self._stack, self._accuracy)

        def scene_for(bloch_factor: complex) -> RowScene:
            with pulsing(self._workers.beat):
                mount = MountedFamily(BodyFamily(frame, bloch_factor))
            return RowScene(layout, self.wave, self._accuracy, [(mount, atoms[None])], self._workers)

        return EndlessSystem(self.wave, scene_for)

    def _make_families(self, planner: FamilyPlanner, count: int) -> dict[Placing, Array]:
        """Makes the families that a layout of `count` atoms lacks, and returns their plan.

        Atoms whose table does not converge are planned again, to be solved one by one.
        """
        is_exact = np.zeros(count, bool)
        while True:
            plan = planner.plan(is_exact)
            used = dict.fromkeys(placing.spec for placing in plan)
            spare = [spec for spec in self._families if spec.spread and spec not in used][-_SPARE_FAMILIES:]
            # The used ones go to the end, so that the spare ones are always those that were used last.
            self._families = {spec: self._families[spec] for spec in (*spare, *used) if spec in self._families}
            missing = [spec for spec in used if spec not in self._families]
            made = self._workers.map(self._make_family, missing, "making the atoms' operators")
            self._families.update(zip(missing, made, strict=True))
            unresolved = [atoms for placing, atoms in plan.items() if self._families[placing.spec] is None]
            if not unresolved:
                return plan
            is_exact[np.concatenate(unresolved)] = True

    def _make_family(self, spec: FamilySpec) -> BodyFamily | None:
        try:
            return BodyFamily(FamilyFrame(spec, self._stack, self._accuracy))
        except UnresolvedSeries:
            return None

    def _mounted(self, plan: dict[Placing, Array]) -> list[tuple[MountedFamily, Array]]:
        """The plan's families in their poses, each with its atoms.

        Among layers a family has one pose, so its mount is kept as long as it is. In a uniform host, every turn of an
        atom makes a new mount, and only those in use are kept.
        """
        self._mounts = {
            placing: mount
            for placing, mount in self._mounts.items()
            if placing in plan or (self.wave.faces and placing.spec in self._families)
        }
        for placing in plan.keys() - self._mounts.keys():
            family = self._families[placing.spec]
            assert family is not None
            self._mounts[placing] = MountedFamily(family, placing.turn, placing.shift)
        return [(self._mounts[placing], atoms) for placing, atoms in plan.items()]


class ProbingSolver(LayeredSolver):
    """For an adjoint source inside an atom, which the pressure on the outline knows nothing of."""

    differences_smooth_shapes = True
