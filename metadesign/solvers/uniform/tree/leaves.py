"""The atoms as a tree or a chain sees them: ports at their places, each behind a transfer.

Compiled loops find the matrices through a `table`, whose first rows are the atoms'. A leaf's own arithmetic is in
double precision, `wide`, since its harmonics cancel.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numba
import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.seats import strip_direction
from metadesign.runtime.blocks import (
    ITEM,
    ONE,
    ZERO,
    Library,
    address,
    after,
    convert,
    flipped,
    library,
    multiply,
    pointer,
    whole,
)
from metadesign.runtime.jit import compiled
from metadesign.solvers.uniform.body.atom import OutlinePort, Port, RingPort
from metadesign.solvers.uniform.body.harmonics import turn_factors
from metadesign.solvers.uniform.fields.scene import Scene

# The rows of a transfer, and their place in the sweeps' vectors; a leaf's amplitudes, their place, and their parities.
# A scattering matrix is symmetric, so its first OLD rows end after as many columns.
RANK, SLOT, COUNT, START, PARITIES, OLD = range(6)
# Addresses. An outline has no reflection.
TRANSFER, REFLECTION, SCATTERING, LEAF_COLUMNS = range(6, 10)
WIDE = np.dtype(complex)


class Leaf(NamedTuple):
    """Equal keys mean equal poles and an equal operator."""

    port: Port
    center: complex
    poles: Array
    rim: Array
    key: Hashable


def _place(curves: Array, centers: Array, turns: Array) -> Array:
    """Poles or rims: the first row of each is positions, the last vectors."""
    placed = np.repeat(curves[:, None], centers.shape[1], axis=1)
    placed[:, :, -1] *= turns[..., None]
    placed[:, :, 0] = centers[..., None] + turns[..., None] * placed[:, :, 0]
    return placed.reshape(-1, *curves.shape[1:])


class Leaves:
    """In the frame of the scene's strip. An atom turns either with its poles, or within its ring."""

    def __init__(self, scene: Scene) -> None:
        axis = strip_direction(scene.centers, scene.radii)
        self._scene, self._centers, self._turns = scene, scene.centers / axis, scene.layout.turns / axis
        self.angles = np.zeros(len(self._centers))  # within the rings
        self._columns, turning, partners = np.zeros((len(self._centers), LEAF_COLUMNS), np.int64), [], []
        most = max(batch.operator.spec.order for batch in scene.batches)
        factors = turn_factors(self._turns, most)
        for batch in scene.batches:
            port, atoms = batch.operator.port, batch.atoms
            orders, own = np.zeros(port.size, int), np.arange(port.size)
            if isinstance(port, RingPort):
                orders, own = port.basis.harmonics.orders.ravel(), port.basis.harmonics.partners
                self.angles[atoms], self._turns[atoms] = np.angle(self._turns[atoms]), 1
                places = address(port.reflection) + port.reflection[0].nbytes * np.arange(len(atoms))
                self._columns[atoms, REFLECTION], self._columns[atoms, PARITIES] = (
                    places[:, None],
                    port.reflection.shape[1],
                )
            self._columns[atoms, COUNT] = port.size
            turning.append(factors[atoms[..., None], orders + most])
            partners.append(scene.starts[atoms, None] + own)
        self._columns[:, START], self._partners = scene.starts, np.concatenate(partners, axis=None)
        self._turning = np.concatenate(turning, axis=None)

    @property
    def key(self) -> Hashable:
        """Of all that `placed` depends on."""
        batches = [
            (own.operator.sizes.tobytes(), own.atoms.tobytes(), own.operator.spec) for own in self._scene.batches
        ]
        return self._centers.tobytes(), self._turns.tobytes(), *batches

    def placed(self) -> tuple[list[Leaf], Array]:
        """With the boxes around their rims."""
        leaves, boxes = {}, np.empty((len(self._centers), 4))
        for batch in self._scene.batches:
            atoms, port, spec = batch.atoms.ravel(), batch.operator.port, batch.operator.spec
            poses = self._centers[batch.atoms], self._turns[batch.atoms]
            sizes = np.repeat(batch.operator.sizes, batch.atoms.shape[1], axis=0).tolist()
            keys = zip(*(own.ravel().tolist() for own in poses), sizes, strict=True)
            poles, rims = _place(port.poles, *poses), _place(port.rim, *poses)
            xy = rims[:, 0, :, None].view(float).swapaxes(1, 2).copy()
            boxes[atoms, :2], boxes[atoms, 2:] = xy.min(axis=2), xy.max(axis=2)
            for atom, own, rim, key in zip(atoms.tolist(), poles, rims, keys, strict=True):
                leaves[atom] = Leaf(port, key[0], own, rim, (key, spec))
        return [leaves[atom] for atom in range(len(leaves))], boxes

    def entered(self, table: Array) -> Array:
        """A copy, with what the ports have to add."""
        table, own = table.copy(), [COUNT, START, PARITIES, REFLECTION]
        table[: len(self._columns), own] = self._columns[:, own]
        return table

    def turned(self, amplitudes: Array, way: int) -> Array:
        """From the atoms' frames to their rings' if `way` is 1, and back if it is -1."""
        return amplitudes * self._turning.real + amplitudes[self._partners] * (way * self._turning.imag)

    def scatter(self, table: Array, atoms: Array, transfers: list[Array], values: Array) -> None:
        """Writes the atoms' scattering matrices, as seen through their transfers, to their places within `values`."""
        for place in np.flatnonzero(table[atoms, REFLECTION] == 0).tolist():
            atom, transfer = atoms[place], transfers[place]
            port, variant = self._scene.operator(atom).port, self._scene.places[atom, 1]
            assert isinstance(port, OutlinePort)
            first = (table[atom, SCATTERING] - address(values)) // values.itemsize
            values[first : first + len(transfer) ** 2] = port.scattering(transfer, variant).ravel()
        rank, count = table[atoms, RANK].max(initial=0), table[atoms, COUNT].max(initial=0)
        room = np.empty(rank * (rank + 2 * count), WIDE)
        _scatter(library(values.dtype), library(WIDE), table, atoms, self._turning, self._partners, address(room))


@compiled
def _scatter(
    lib: Library, wide: Library, table: Array, atoms: Array, turning: Array, partners: Array, room: int
) -> None:
    for atom in atoms:
        rank, count, start = table[atom, RANK], table[atom, COUNT], table[atom, START]
        if table[atom, REFLECTION] == 0:
            continue
        transfer = numba.carray(pointer(table[atom, TRANSFER]), (rank, count), np.complex128)
        values, turned = numba.carray(pointer(room), (rank, count), np.complex128), whole(room, rank, count)
        for row in range(rank):
            for n in range(count):
                cos, sin = turning[np.uint64(start + n)].real, turning[np.uint64(start + n)].imag
                own, other = transfer[row, n], transfer[row, np.uint64(partners[np.uint64(start + n)] - start)]
                values[row, n] = complex(cos * own.real - sin * other.real, cos * own.imag - sin * other.imag)
        sent, size = whole(after(wide, turned), rank, count), count // table[atom, PARITIES]
        for first in range(0, wide[ITEM] * count, wide[ITEM] * size):
            reflection = whole(table[atom, REFLECTION] + first * size, size, size)
            target, source = (sent[0] + first, rank, size, count, ZERO), (room + first, rank, size, count, ZERO)
            multiply(wide, target, ZERO, ONE, source, reflection)
        old, result = table[atom, OLD], table[atom, SCATTERING] if lib[ITEM] == wide[ITEM] else after(wide, sent)
        for lower in range(2):
            first, rows, columns = (old, rank - old, rank) if lower else (ZERO, old, old)
            left, right = whole(room + wide[ITEM] * first * count, rows, count), flipped(whole(sent[0], columns, count))
            target = result + wide[ITEM] * first * rank, rows, columns, max(rank, ONE), ZERO
            multiply(wide, target, ZERO, ONE, left, right)
        if lib[ITEM] != wide[ITEM]:
            convert(table[atom, SCATTERING], lib[ITEM], result, wide[ITEM], rank * rank)
