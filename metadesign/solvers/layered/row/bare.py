"""The stack with no atoms, behind the same interface as a row of them."""

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.green import make_poles
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.row.cloud import Cloud, Radiator
from metadesign.solvers.layered.row.field import RowField
from metadesign.solvers.layered.row.incident import in_stack
from metadesign.solvers.layered.row.periods import bloch_of
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.sums import Sums


class BareScene(RowScene):
    """Orders and powers are summed over a cloud, so it has one: a single pole that sends nothing."""

    def __init__(self, layout: Layout, wave: Wave, accuracy: Accuracy, workers: Workers) -> None:
        self.layout = layout
        self.wave = wave
        self.accuracy = accuracy
        self.workers = workers
        self.period = wave.period and wave.k * wave.period
        self.batches = []
        self.atoms = []
        x = max(wave.stack.faces, default=0.0) + 1  # any place in the background would do
        silent = Radiator(make_poles(np.array([x + 0j]), 1, 0), len(wave.faces), np.array([x, 0, x, 0]), 0.0)
        self.cloud = Cloud(wave.stack, [silent], [np.zeros(1)])


class BareField(RowField):
    """The source's field in the bare stack. Nothing is scattered, and nothing can be varied."""

    @cached_property
    def strengths(self) -> Array:
        return np.zeros(1, complex)

    def scattered_jets(self, points: Array) -> tuple[Array, Array]:
        return np.zeros((len(points), 3), complex), np.full(len(points), np.nan, complex)

    def on_outlines(self) -> tuple[Array, Array, Array]:
        return np.zeros(0, int), np.zeros(0, complex), np.zeros((0, 3), complex)

    def gradient(self, adjoint: RowField) -> Array:
        return np.zeros(self.layout.variables.shape)

    @cached_property
    def imbalance(self) -> float:
        """How far the orders' efficiencies are from adding up to 1; NaN with no period, or with lossy layers."""
        if not (self.bloch and self.wave.stack.lossless):
            return np.nan
        return abs(1 - sum(order.efficiency for order in self.orders))


class BareSystem:
    """It stands in for `solver.RowSystem`, and has nothing to factorise."""

    def __init__(self, scene: BareScene) -> None:
        self.scene = scene

    def solve(self, source: Source) -> BareField:
        scene = self.scene
        bloch = bloch_of(source, scene.wave)
        incident = in_stack(source, scene.wave, scene.accuracy, scene.workers)
        sums = Sums(scene.cloud, bloch, scene.accuracy, scene.workers)
        return BareField(scene, sums, bloch, np.zeros(1, complex), source, incident)

    def solve_adjoint(self, forward: BareField, source: AdjointSource) -> BareField:
        return BareField(self.scene, forward.sums, forward.bloch, np.zeros(1, complex), origin=source)
