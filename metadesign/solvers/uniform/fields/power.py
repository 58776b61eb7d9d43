"""Where the light of a uniform host goes."""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.outflow import Pattern
from metadesign.physics.sources import Source
from metadesign.physics.stack import UP
from metadesign.physics.traced import Traced
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.budget import UNDEFINED, Flow, PowerBudget
from metadesign.solvers.scalar_field import beam_power
from metadesign.solvers.uniform.fields.fmm import FastSum
from metadesign.solvers.uniform.fields.scene import Batch, Scene, Traces, traces_of


def far_signature(centers: Array, moments: Array, radius: float, tolerance: float, workers: Workers) -> Array:
    """The far field of harmonics about the centres, at the angles of a `Pattern`."""
    extent = np.hypot(np.ptp(centers.real), np.ptp(centers.imag)) + 2 * radius
    signature = FastSum(radius, tolerance / 100, workers).signature(centers, moments, 4 * int(extent + 180))
    return np.roll(signature, len(signature) // 2)


def scattered_pattern(scene: Scene, moments: Array) -> Pattern:
    signature = far_signature(scene.centers, moments, scene.radii.max(), scene.tolerance, scene.workers)
    return Pattern(np.abs(signature) ** 2 / (8 * np.pi * scene.wave.k))


def forward_amplitude(scene: Scene, traces: Traces, source: Source) -> complex:
    """That of the optical theorem (see `Balance`): ∮ (u ∂v̄/∂n - v̄ ∂u/∂n) dl over all outlines, for the source's v."""

    def of_batch(batch: Batch, total: Array) -> complex:
        nodes, normals = scene.nodes(batch)
        incident = traces_of(source.jets(scene.wave, nodes.ravel() / scene.wave.k), normals)
        value, slope = np.moveaxis(incident, 2, 0)
        return complex(np.vdot(slope, total[:, :, 0])) - complex(np.vdot(value, total[:, :, 1]))

    return sum(scene.each_batch(of_batch, traces)) / scene.wave.k


class UniformBudget(PowerBudget):
    """Its values have no gradient, and it knows no dipole's whole power.

    A cost that needs those takes another solver.
    """

    def __init__(self, wave: Wave, source: Source, pattern: Pattern, absorbed: float) -> None:
        self.wave = wave
        self._source = source
        self._pattern = pattern
        self._absorbed = absorbed

    @property
    def whole(self) -> Traced:
        return beam_power(self.wave, self._source)

    @property
    def in_atoms(self) -> Traced:
        return Traced(self._absorbed)

    @property
    def guided(self) -> Traced:
        return Traced(0.0)

    def scattered(self, side: int) -> Traced:
        middle = 0 if side == UP else np.pi
        return Traced(self._pattern.between(middle - np.pi / 2, middle + np.pi / 2))

    def leaving(self, side: int) -> Flow:
        heading = self._source.heading
        if not heading:
            return Flow(0.0, UNDEFINED)
        returned = self.scattered(-heading)
        return Flow(1.0, -returned - self._absorbed) if side == heading else Flow(0.0, returned)
