"""A discretised row. Lengths are in 1/k.

Each body of the row is a *member* of a family. A *batch* is the members that share a family, a turn and a place along
x, so that one matrix product serves them all. Members are numbered batch by batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_Y, Layout
from metadesign.geometry.strokes import NO_ATOM
from metadesign.physics.modes import Modes, Strip, modes_of
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.clusters import POLE_REACH
from metadesign.solvers.layered.panels.family import BodyFamily, MemberGeometry
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.row.cloud import Cloud, Radiator
from metadesign.solvers.layered.row.rounding import half_octave_below

# Bounds on the least gap that the modes are made for, as shares of the row's thickness. The number of modes grows with
# the inverse of that share, so closer atoms are coupled pole by pole instead. Both were chosen by trial.
_LEAST_GAP_SHARE = 1 / 24
_LARGEST_GAP_SHARE = 1 / 3
_LEAST_THICKNESS = 0.1  # a thinner row counts as this thick


class MountedFamily(Radiator):
    """A family in the scene. Only in a uniform host is it turned and shifted, so that all poses share it."""

    def __init__(self, family: BodyFamily, turn: complex = 1 + 0j, shift: float = 0.0) -> None:
        """The family's places are multiplied by `turn`, and then shifted along x."""
        self.family = family
        self.turn = turn
        self.shift = shift
        spec = family.spec
        places, monopoles, dipoles = family.port.poles
        poles = np.array([places * turn + shift, monopoles, dipoles * turn])
        widest_terms = family.terms(np.array([spec.body.scale_y + spec.spread]))[0]
        points = self.placed(family.whole_rim(widest_terms), 0.0).points
        box = np.array([points.real.min(), points.imag.min(), points.real.max(), points.imag.max()])
        super().__init__(poles, family.port.layers, box, POLE_REACH * spec.clearance)

    def placed(self, mesh: Panels, y: float) -> Panels:
        """Takes a mesh from the family's frame to the scene's, for a member at that y."""
        return mesh.reshaped(self.turn * mesh.anchors + complex(self.shift, y), self.turn * mesh.coefficients)

    def modal_series(self, modes: Modes) -> Array:
        """A member's S-matrix between the modes at its two ends, as series in the width; (3, terms, modes, modes).

        The three parts are the reflection at the low end, the transmission to the high end, and the reflection there.
        """

        def make() -> Array:
            family = self.family
            count = len(modes.rates)
            parts = np.zeros((3, len(family.scatterings[0]), count, count), complex)
            for to_amplitudes, series in zip(family.port.to_amplitudes, family.scatterings, strict=True):
                at_low, at_high = (emitter @ to_amplitudes.T for emitter in self.emitters(modes))
                from_below = series @ at_low.T
                parts += [at_low @ from_below, at_high @ from_below, at_high @ series @ at_high.T]
            low, high = self.ends
            parts[1, 0] += np.diag(np.exp(-modes.rates * (high - low)))  # what passes unscattered, at any width
            return parts

        return self.remember((modes, "modal series"), make)


@dataclass(frozen=True, eq=False)
class MemberBatch:
    """The members of one mounted family."""

    mount: MountedFamily
    atoms: Array  # (members, atoms of each)
    terms: Array  # (members, terms); see `BodyFamily.terms`


class RowScene:
    """A layout as batches of members. `atoms` and `terms` are lists with an entry for each member."""

    def __init__(
        self,
        layout: Layout,
        wave: Wave,
        accuracy: Accuracy,
        mounts: Sequence[tuple[MountedFamily, Array]],
        workers: Workers,
    ) -> None:
        """Each mount comes with its members' atoms. With a period, the members are moved into the cell about y = 0."""
        self.layout = layout
        self.wave = wave
        self.accuracy = accuracy
        self.workers = workers
        self.period = wave.period and wave.k * wave.period
        self._scales = wave.k * layout.parameters[:, SCALE_Y]
        y = wave.k * layout.centers.imag
        if wave.period:
            y = y - self.period * np.floor(layout.centers.imag / wave.period + 0.5)
        self.batches = [
            MemberBatch(mount, atoms, mount.family.terms(self._scales[atoms[:, 0]])) for mount, atoms in mounts
        ]
        frame = self.batches[0].mount.family.frame
        places = [y[batch.atoms[:, 0]] for batch in self.batches]
        self.cloud = Cloud(wave.stack, [batch.mount for batch in self.batches], places, near_stack=frame.stack)
        self.is_endless = bool(frame.wiring.period)  # it is then one body, which meets its own copies
        self.atoms = [atoms for batch in self.batches for atoms in batch.atoms]
        self.terms = [terms for batch in self.batches for terms in batch.terms]
        self._couplings: dict[tuple[int, int, float], Array] = {}

    @cached_property
    def padded_terms(self) -> Array:
        """All members' `terms` in one array, padded with zeros; shape (members, most terms)."""
        most = max(batch.terms.shape[1] for batch in self.batches)
        padded = np.zeros((len(self.cloud), most))
        for kind, batch in enumerate(self.batches):
            padded[self.cloud.members_of(kind), : batch.terms.shape[1]] = batch.terms
        return padded

    def mount(self, member: int) -> MountedFamily:
        return self.batches[self.cloud.kinds[member]].mount

    def mesh(self, member: int) -> Panels:
        """The member's whole rim, in the scene's frame."""
        mount = self.mount(member)
        return mount.placed(mount.family.whole_rim(self.terms[member]), self.cloud.y[member])

    def shaped(self, member: int) -> MemberGeometry:
        """The member's exact geometry, in its family's frame."""
        return self.mount(member).family.geometry(self._scales[self.atoms[member][0]])

    def region_atoms(self, member: int) -> list[int]:
        """For each of the member's regions, the layout's atom that it belongs to, or NO_ATOM."""
        atoms = self.atoms[member].tolist()
        regions = self.mount(member).family.frame.wiring.regions
        return [NO_ATOM if region.atom == NO_ATOM else atoms[region.atom % len(atoms)] for region in regions]

    def radiated(self, readings: Array) -> Array:
        """s = T a for each member on its own. The readings a and the strengths s have shape (poles, fields)."""
        shares = self.cloud.shares(readings)

        def strengths_of(kind: int) -> Array:
            batch = self.batches[kind]
            return batch.mount.family.strengths(batch.terms, shares[kind])

        by_batch = self.workers.map(strengths_of, range(len(self.batches)), "solving")
        return np.concatenate([strengths.reshape(-1, readings.shape[1]) for strengths in by_batch])

    @cached_property
    def modal_gap(self) -> float:
        """Members at least this far apart along y are coupled by modes, and closer ones pole by pole.

        It is the row's least gap within the bounds above, rounded down so that the next layout has the same modes.
        """
        cloud = self.cloud
        order = np.argsort(cloud.lows)
        next_lows = np.append(cloud.lows[order][1:], cloud.lows.min() + (self.period or np.inf))
        gaps = next_lows - np.maximum.accumulate(cloud.highs[order])
        thickness = max(cloud.right - cloud.left, _LEAST_THICKNESS)
        least = _LEAST_GAP_SHARE * thickness
        largest = max(_LARGEST_GAP_SHARE * thickness, 1.0)
        return half_octave_below(gaps[gaps >= least].min(initial=largest))

    @cached_property
    def modes(self) -> Modes:
        """The stack's modes, good across the row's thickness and along its length, with a period to either side."""
        cloud = self.cloud
        length = cloud.length + 2 * (self.period or 0)
        strip = Strip.around(cloud.near_stack, cloud.left, cloud.right, self.modal_gap, length)
        return modes_of(cloud.near_stack, strip, self.accuracy.modes, self.accuracy.cutoff)

    def coupling(self, receiver: int, sender: int, shift: float = 0.0) -> Array:
        """The Green's function between the poles of two members that are too close for the modes.

        The sender is moved by `shift` along y. The shape is (the receiver's poles, the sender's poles).
        """
        cloud = self.cloud
        offset = round(cloud.y[sender] + shift - cloud.y[receiver], 11)  # rounded, so that like pairs share it
        key = cloud.kinds[receiver], cloud.kinds[sender], offset
        if key not in self._couplings:
            receiving = cloud.radiator(receiver)
            sending = cloud.radiator(sender)
            sending_poles = sending.poles_at(offset)
            matrix = np.empty((len(receiving), len(sending)), complex)
            for (layer, rows), (source_layer, columns) in product(receiving.by_layer.items(), sending.by_layer.items()):
                kernel = cloud.kernel(source_layer, 0.0, self.modal_gap, self.accuracy.kernel)
                block = kernel.coupling(receiving.poles[:, rows], layer, sending_poles[:, columns])
                matrix[np.ix_(rows, columns)] = block
            self._couplings[key] = matrix
        return self._couplings[key]
