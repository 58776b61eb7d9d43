"""The atoms as a tree or a chain sees them: ports at their places, each behind a transfer.

Compiled loops find the matrices through a `table`, whose first rows are the atoms'. A leaf's own arithmetic is in
double precision, `wide`, since its harmonics cancel.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.seats import strip_direction
from metadesign.runtime.blocks import (
    ONE,
    ZERO,
    Library,
    array_of,
    convert,
    following,
    handle,
    handles,
    library,
    matrix,
    multiply,
    part,
    transposed,
)
from metadesign.runtime.jit import compiled
from metadesign.solvers.uniform.body.atom import OutlinePort, Port, RingPort
from metadesign.solvers.uniform.body.harmonics import turn_factors
from metadesign.solvers.uniform.fields.scene import Scene

# The rows of a transfer, and their place in the sweeps' vectors; a leaf's amplitudes, their place, and their parities.
# A scattering matrix is symmetric, so its first OLD rows end after as many columns.
RANK, SLOT, COUNT, START, PARITIES, OLD = range(6)
# Handles. An outline has no reflection.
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
        self._scene = scene
        self._centers = scene.centers / axis
        self._turns = scene.layout.turns / axis
        self.angles = np.zeros(len(self._centers))  # within the rings
        self._columns = np.zeros((len(self._centers), LEAF_COLUMNS), np.int64)
        turning = []
        partners = []
        most = max(batch.operator.spec.order for batch in scene.batches)
        factors = turn_factors(self._turns, most)
        for batch in scene.batches:
            port = batch.operator.port
            atoms = batch.atoms
            orders = np.zeros(port.size, int)
            port_partners = np.arange(port.size)
            if isinstance(port, RingPort):
                orders = port.basis.harmonics.orders.ravel()
                port_partners = port.basis.harmonics.partners
                self.angles[atoms] = np.angle(self._turns[atoms])
                self._turns[atoms] = 1
                places = handles(port.reflection, port.reflection[0].size * np.arange(len(atoms)))
                self._columns[atoms, REFLECTION] = places[:, None]
                self._columns[atoms, PARITIES] = port.reflection.shape[1]
            self._columns[atoms, COUNT] = port.size
            turning.append(factors[atoms[..., None], orders + most])
            partners.append(scene.starts[atoms, None] + port_partners)
        self._columns[:, START] = scene.starts
        self._partners = np.concatenate(partners, axis=None)
        self._turning = np.concatenate(turning, axis=None)

    @property
    def key(self) -> Hashable:
        """Of all that `placed` depends on."""
        batches = [
            (batch.operator.sizes.tobytes(), batch.atoms.tobytes(), batch.operator.spec)
            for batch in self._scene.batches
        ]
        return self._centers.tobytes(), self._turns.tobytes(), *batches

    def placed(self) -> tuple[list[Leaf], Array]:
        """With the boxes around their rims."""
        leaves = {}
        boxes = np.empty((len(self._centers), 4))
        for batch in self._scene.batches:
            atoms = batch.atoms.ravel()
            port = batch.operator.port
            spec = batch.operator.spec
            poses = self._centers[batch.atoms], self._turns[batch.atoms]
            sizes = np.repeat(batch.operator.sizes, batch.atoms.shape[1], axis=0).tolist()
            keys = zip(*(column.ravel().tolist() for column in poses), sizes, strict=True)
            poles = _place(port.poles, *poses)
            rims = _place(port.rim, *poses)
            xy = rims[:, 0, :, None].view(float).swapaxes(1, 2).copy()
            boxes[atoms, :2] = xy.min(axis=2)
            boxes[atoms, 2:] = xy.max(axis=2)
            for atom, atom_poles, rim, key in zip(atoms.tolist(), poles, rims, keys, strict=True):
                leaves[atom] = Leaf(port, key[0], atom_poles, rim, (key, spec))
        return [leaves[atom] for atom in range(len(leaves))], boxes

    def entered(self, table: Array) -> Array:
        """A copy, with what the ports have to add."""
        table = table.copy()
        columns = [COUNT, START, PARITIES, REFLECTION]
        table[: len(self._columns), columns] = self._columns[:, columns]
        return table

    def turned(self, amplitudes: Array, way: int) -> Array:
        """From the atoms' frames to their rings' if `way` is 1, and back if it is -1."""
        return amplitudes * self._turning.real + amplitudes[self._partners] * (way * self._turning.imag)

    def scatter(self, table: Array, atoms: Array, transfers: list[Array], values: Array, starts: Array) -> None:
        """Writes the atoms' scattering matrices, as seen through their transfers, to `values` from `starts` on."""
        for place in np.flatnonzero(table[atoms, REFLECTION] == 0).tolist():
            atom = atoms[place]
            transfer = transfers[place]
            start = starts[place]
            port = self._scene.operator(atom).port
            variant = self._scene.places[atom, 1]
            assert isinstance(port, OutlinePort)
            values[start : start + len(transfer) ** 2] = port.scattering(transfer, variant).ravel()
        rank = table[atoms, RANK].max(initial=0)
        count = table[atoms, COUNT].max(initial=0)
        room = np.empty(rank * (rank + 2 * count), WIDE)
        _scatter(library(values.dtype), library(WIDE), table, atoms, self._turning, self._partners, handle(room))


@compiled
def _scatter(
    lib: Library, wide: Library, table: Array, atoms: Array, turning: Array, partners: Array, room: int
) -> None:
    """S = P D Pᵀ of each ring, where P is its transfer, turned, and the reflection D has a block for each parity."""
    for atom in atoms:
        if table[atom, REFLECTION] == 0:
            continue
        rank = table[atom, RANK]
        count = table[atom, COUNT]
        start = table[atom, START]
        turned = matrix(wide, room, rank, count)
        transfer = array_of(matrix(wide, table[atom, TRANSFER], rank, count))
        values = array_of(turned)
        for row in range(rank):
            for n in range(count):
                slot = np.uint64(start + n)  # unsigned, so that numba does not test for a negative index
                cos = turning[slot].real
                sin = turning[slot].imag
                value = transfer[row, n]
                partner = transfer[row, np.uint64(partners[slot] - start)]
                values[row, n] = complex(cos * value.real - sin * partner.real, cos * value.imag - sin * partner.imag)

        size = count // table[atom, PARITIES]
        reflections = matrix(wide, table[atom, REFLECTION], count, size)
        sent = following(turned, rank, count)
        for first in range(0, count, size):
            source = part(turned, ZERO, rank, first, size)
            target = part(sent, ZERO, rank, first, size)
            multiply(wide, target, ZERO, ONE, source, part(reflections, first, size, ZERO, size))

        stored = matrix(lib, table[atom, SCATTERING], rank, rank)
        old = table[atom, OLD]
        result = stored if lib.item == wide.item else following(sent, rank, rank)
        for first, rows, columns in ((ZERO, old, old), (old, rank - old, rank)):
            left = part(turned, first, rows, ZERO, count)
            right = part(sent, ZERO, columns, ZERO, count)
            multiply(wide, part(result, first, rows, ZERO, columns), ZERO, ONE, left, transposed(right))
        if lib.item != wide.item:
            convert(stored, result)
