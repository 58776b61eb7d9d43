"""A discretised row: batches of atoms that share a family, a turn and a place along x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_Y, Layout
from metadesign.physics.modes import Modes, Strip, modes_of
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.family import Change, Family
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.plan import POLE_REACH
from metadesign.solvers.layered.row.cloud import Cloud, Radiator

# The gap that modes bridge, as a share of the row's thickness. Their number grows with its inverse; atoms that are
# closer than the least share are coupled pole by pole instead.
_BRIDGED_SHARES = (1 / 24, 1 / 3)


class Mount(Radiator):
    """A family in the scene. Only in a uniform host is it turned and shifted, so that all poses share it."""

    def __init__(self, family: Family, turn: complex, shift: float) -> None:
        self.family, self.turn, self._shift = family, turn, shift
        spec, poles = family.spec, family.port.poles * np.array([[turn], [1], [turn]]) + np.array([[shift], [0], [0]])
        points = self.mesh(spec.pose.scale_y + spec.spread, 0.0).points
        box = np.array([points.real.min(), points.imag.min(), points.real.max(), points.imag.max()])
        super().__init__(poles, spec.layer, box, POLE_REACH * max(spec.clearances))

    def mesh(self, scale_y: float, y: float) -> Panels:
        return self.placed(self.family.mesh(scale_y), y)

    def placed(self, mesh: Panels, y: float) -> Panels:
        """From the family's frame to the scene's."""
        anchors = self.turn * mesh.anchors + complex(self._shift, y)
        return replace(mesh, anchors=anchors, coefficients=self.turn * mesh.coefficients)

    def modal(self, modes: Modes) -> Array:
        """Reflection at the low end, transmission to the high end and reflection there; (3, terms, modes, modes)."""

        def make() -> Array:
            (backward, forward), matrices = self.emitters(modes), self.family.coefficients
            from_below = matrices @ backward.T
            parts = np.array([backward @ from_below, forward @ from_below, forward @ matrices @ forward.T])
            parts[1, 0] += np.diag(np.exp(-modes.rates * (self.ends[1] - self.ends[0])))
            return parts

        return self.remember((modes, "modal"), make)


@dataclass(frozen=True, eq=False)
class Members:
    mount: Mount
    atoms: Array
    terms: Array  # see `Family.terms`


class RowScene:
    def __init__(
        self, layout: Layout, wave: Wave, accuracy: Accuracy, mounts: Sequence[tuple[Mount, Array]], workers: Workers
    ) -> None:
        self.layout, self.wave, self.accuracy, self.workers = layout, wave, accuracy, workers
        self.period = wave.period and wave.k * wave.period
        scales, y = wave.k * layout.parameters[:, SCALE_Y], wave.k * layout.centers.imag
        if self.period:
            y = y - self.period * np.floor(y / self.period + 0.5)
        self.batches = [Members(mount, atoms, mount.family.terms(scales[atoms])) for mount, atoms in mounts]
        self.cloud = Cloud(wave.stack, [mount for mount, _ in mounts], [y[atoms] for _, atoms in mounts])
        self.atoms = np.concatenate([atoms for _, atoms in mounts])  # of each member
        self.terms = [row for batch in self.batches for row in batch.terms]
        self._scales = scales[self.atoms]
        self._couplings: dict[tuple[int, int, float], Array] = {}

    def mount(self, member: int) -> Mount:
        return self.batches[self.cloud.kinds[member]].mount

    def mesh(self, member: int) -> Panels:
        return self.mount(member).mesh(self._scales[member], self.cloud.y[member])

    def nudged(self, member: int) -> dict[Change, tuple[Panels, float]]:
        """Its mesh after a small step of each of its family's changes, and that step."""
        mount, y = self.mount(member), self.cloud.y[member]
        nudged = mount.family.nudged(self._scales[member], mount.family.spec.changes)
        return {change: (mount.placed(mesh, y), step) for change, (mesh, step) in nudged.items()}

    def radiated(self, readings: Array) -> Array:
        """The strengths that readings of shape (poles, fields) excite, in each atom on its own."""
        strengths = np.empty_like(readings)
        for batch, (_, _, read), (_, _, result) in zip(
            self.batches, self.cloud.parts(readings), self.cloud.parts(strengths), strict=True
        ):
            result[:] = batch.mount.family.strengths(batch.terms, read)
        return strengths

    @cached_property
    def bridged(self) -> float:
        """Atoms this far apart along y are coupled by modes."""
        cloud, order = self.cloud, np.argsort(self.cloud.lows)
        lows = np.append(cloud.lows[order][1:], cloud.lows.min() + (self.period or np.inf))
        gaps, thickness = lows - np.maximum.accumulate(cloud.highs[order]), max(cloud.right - cloud.left, 0.1)
        least, most = _BRIDGED_SHARES[0] * thickness, max(_BRIDGED_SHARES[1] * thickness, 1.0)
        return 2 ** (math.floor(2 * math.log2(gaps[gaps >= least].min(initial=most))) / 2)

    @cached_property
    def modes(self) -> Modes:
        cloud = self.cloud
        length = cloud.highs.max() - cloud.lows.min() + 2 * (self.period or 0)
        return modes_of(
            cloud.stack, Strip.around(cloud.stack, cloud.left, cloud.right, self.bridged, length), self.accuracy.modes
        )

    def coupling(self, receiver: int, sender: int, shift: float = 0.0) -> Array:
        """Between two members that are too close for the modes. The sender is moved by `shift` along y."""
        cloud, offset = self.cloud, round(self.cloud.y[sender] + shift - self.cloud.y[receiver], 11)
        key = cloud.kinds[receiver], cloud.kinds[sender], offset
        if key not in self._couplings:
            first, second = cloud.radiator(receiver), cloud.radiator(sender)
            kernel = cloud.kernel(second.layer, 0.0, self.bridged, self.accuracy.kernel)
            self._couplings[key] = kernel.coupling(first.poles, first.layer, second.poles_at(offset))
        return self._couplings[key]
