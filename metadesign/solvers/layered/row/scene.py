"""A discretised row: batches of atoms that share a family, a turn and a place along x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_Y, Layout
from metadesign.geometry.strokes import NO_ATOM
from metadesign.physics.modes import Modes, Strip, modes_of
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import Workers
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.clusters import POLE_REACH
from metadesign.solvers.layered.panels.family import Family, Shaped
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.row.cloud import Cloud, Radiator

# The gap that modes bridge, as a share of the row's thickness. Their number grows with its inverse; atoms that are
# closer than the least share are coupled pole by pole instead.
_BRIDGED_SHARES = (1 / 24, 1 / 3)


class Mount(Radiator):
    """A family in the scene. Only in a uniform host is it turned and shifted, so that all poses share it."""

    def __init__(self, family: Family, turn: complex, shift: float) -> None:
        self.family = family
        self.turn = turn
        self.shift = shift
        spec = family.spec
        poles = family.port.poles * np.array([[turn], [1], [turn]]) + np.array([[shift], [0], [0]])
        widest = family.terms(np.array([spec.body.atoms[0].pose.scale_y + spec.spread]))[0]
        points = self.placed(family.outline(widest), 0.0).points
        box = np.array([points.real.min(), points.imag.min(), points.real.max(), points.imag.max()])
        super().__init__(poles, family.port.layers, box, POLE_REACH * spec.clearance)

    def placed(self, mesh: Panels, y: float) -> Panels:
        """From the family's frame to the scene's."""
        return mesh.reshaped(self.turn * mesh.anchors + complex(self.shift, y), self.turn * mesh.coefficients)

    def modal(self, modes: Modes) -> Array:
        """Reflection at the low end, transmission to the high end and reflection there; (3, terms, modes, modes)."""

        def make() -> Array:
            family = self.family
            count = len(modes.rates)
            parts = np.zeros((3, len(family.scatterings[0]), count, count), complex)
            for to_amplitudes, series in zip(family.port.to_amplitudes, family.scatterings, strict=True):
                backward, forward = (emitter @ to_amplitudes.T for emitter in self.emitters(modes))
                from_below = series @ backward.T
                parts += [backward @ from_below, forward @ from_below, forward @ series @ forward.T]
            parts[1, 0] += np.diag(np.exp(-modes.rates * (self.ends[1] - self.ends[0])))
            return parts

        return self.remember((modes, "modal"), make)


@dataclass(frozen=True, eq=False)
class Members:
    mount: Mount
    atoms: Array  # (members, atoms of each)
    terms: Array  # see `Family.terms`


class RowScene:
    def __init__(
        self, layout: Layout, wave: Wave, accuracy: Accuracy, mounts: Sequence[tuple[Mount, Array]], workers: Workers
    ) -> None:
        self.layout = layout
        self.wave = wave
        self.accuracy = accuracy
        self.workers = workers
        self.period = wave.period and wave.k * wave.period
        scales = wave.k * layout.parameters[:, SCALE_Y]
        y = wave.k * layout.centers.imag
        if wave.period:
            y = y - self.period * np.floor(layout.centers.imag / wave.period + 0.5)
        self.batches = [Members(mount, atoms, mount.family.terms(scales[atoms[:, 0]])) for mount, atoms in mounts]
        places = [y[atoms[:, 0]] for _, atoms in mounts]
        frame = mounts[0][0].family.frame
        self.cloud = Cloud(wave.stack, [mount for mount, _ in mounts], places, frame.stack)
        self.is_ring = bool(frame.wiring.period)  # one body, which meets its own copies
        self.atoms = [row for batch in self.batches for row in batch.atoms]  # of each member
        self.terms = [row for batch in self.batches for row in batch.terms]
        self._scales = scales
        self._couplings: dict[tuple[int, int, float], Array] = {}

    @cached_property
    def padded_terms(self) -> Array:
        """`terms` as one array."""
        most = max(batch.terms.shape[1] for batch in self.batches)
        padded = np.zeros((len(self.cloud), most))
        first = 0
        for batch in self.batches:
            padded[first : first + len(batch.terms), : batch.terms.shape[1]] = batch.terms
            first += len(batch.terms)
        return padded

    def mount(self, member: int) -> Mount:
        return self.batches[self.cloud.kinds[member]].mount

    def mesh(self, member: int) -> Panels:
        """Its whole rim."""
        mount = self.mount(member)
        return mount.placed(mount.family.outline(self.terms[member]), self.cloud.y[member])

    def shaped(self, member: int) -> Shaped:
        return self.mount(member).family.shaped(self._scales[self.atoms[member][0]])

    def region_atoms(self, member: int) -> list[int]:
        """The atom that each of its regions belongs to, or NO_ATOM."""
        atoms = self.atoms[member].tolist()
        regions = self.mount(member).family.frame.wiring.regions
        return [NO_ATOM if region.atom == NO_ATOM else atoms[region.atom % len(atoms)] for region in regions]

    def radiated(self, readings: Array) -> Array:
        """The strengths that readings of shape (poles, fields) excite, in each atom on its own."""
        parts = zip(self.batches, self.cloud.parts(readings), strict=True)
        strengths = self.workers.map(
            lambda part: part[0].mount.family.strengths(part[0].terms, part[1][2]), parts, "solving"
        )
        return np.concatenate([part.reshape(-1, readings.shape[1]) for part in strengths])

    @cached_property
    def bridged(self) -> float:
        """Atoms this far apart along y are coupled by modes."""
        cloud = self.cloud
        order = np.argsort(self.cloud.lows)
        lows = np.append(cloud.lows[order][1:], cloud.lows.min() + (self.period or np.inf))
        gaps = lows - np.maximum.accumulate(cloud.highs[order])
        thickness = max(cloud.right - cloud.left, 0.1)
        least = _BRIDGED_SHARES[0] * thickness
        most = max(_BRIDGED_SHARES[1] * thickness, 1.0)
        return 2 ** (math.floor(2 * math.log2(gaps[gaps >= least].min(initial=most))) / 2)

    @cached_property
    def modes(self) -> Modes:
        cloud = self.cloud
        length = cloud.highs.max() - cloud.lows.min() + 2 * (self.period or 0)
        strip = Strip.around(cloud.near_stack, cloud.left, cloud.right, self.bridged, length)
        return modes_of(cloud.near_stack, strip, self.accuracy.modes, self.accuracy.cutoff)

    def coupling(self, receiver: int, sender: int, shift: float = 0.0) -> Array:
        """Between two members that are too close for the modes. The sender is moved by `shift` along y."""
        cloud = self.cloud
        offset = round(self.cloud.y[sender] + shift - self.cloud.y[receiver], 11)
        key = cloud.kinds[receiver], cloud.kinds[sender], offset
        if key not in self._couplings:
            first = cloud.radiator(receiver)
            second = cloud.radiator(sender)
            senders = second.poles_at(offset)
            matrix = np.empty((len(first), len(second)), complex)
            for (layer, rows), (source_layer, columns) in product(first.by_layer.items(), second.by_layer.items()):
                kernel = cloud.kernel(source_layer, 0.0, self.bridged, self.accuracy.kernel)
                matrix[np.ix_(rows, columns)] = kernel.coupling(first.poles[:, rows], layer, senders[:, columns])
            self._couplings[key] = matrix
        return self._couplings[key]
