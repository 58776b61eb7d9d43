"""The atoms as a tree or a chain sees them: ports at their places, each behind the interpolation matrix of a skeleton.

Compiled loops find all matrices through a `table` of integers, with a row for each node and the atoms' rows first. An
array stands in it as its *handle* (see `runtime.blocks`). A leaf's own arithmetic is always in double precision, since
its harmonics cancel.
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
from metadesign.solvers.uniform.body.atom import AtomPort, OutlinePort, RingPort
from metadesign.solvers.uniform.body.harmonics import turn_factors
from metadesign.solvers.uniform.fields.scene import Scene

# The columns of the table that trees and chains have in common.
RANK = 0  # the number of rows of the node's interpolation matrix P
OFFSET = 1  # where the node's RANK entries start in the vectors of a sweep
COUNT = 2  # the number of an atom's amplitudes
START = 3  # where they start among the amplitudes of all atoms
PARITIES = 4  # the number of blocks in a ring's T-matrix
OLD = 5  # in a chain, how many of the RANK entries belong to the skeleton before the atom; zero in a tree
INTERPOLATION = 6  # the handle of P
REFLECTION = 7  # the handle of a ring's T-matrix; zero for an atom that couples through its outline
SCATTERING = 8  # the handle of the node's scattering matrix S, of shape (RANK, RANK)
LEAF_COLUMNS = 9
DOUBLE = np.dtype(complex)


class Leaf(NamedTuple):
    """One atom's port at its place in the scene."""

    port: AtomPort
    center: complex
    poles: Array  # shape (3, poles)
    contour: Array  # shape (2, nodes); see `AtomPort`
    key: Hashable  # equal keys mean equal poles and an equal operator


def _place(curves: Array, centers: Array, turns: Array) -> Array:
    """Turns and moves poles or contours, whose first row holds positions and whose last row holds vectors.

    `curves` has shape (variants, rows, nodes), and the poses (variants, atoms of each). The result has an atom a row.
    """
    placed = np.repeat(curves[:, None], centers.shape[1], axis=1)
    placed[:, :, -1] *= turns[..., None]
    placed[:, :, 0] = centers[..., None] + turns[..., None] * placed[:, :, 0]
    return placed.reshape(-1, *curves.shape[1:])


class Leaves:
    """All atoms, in a frame that is aligned with the scene's strip, so that boxes fit it closely.

    An outline's poles turn with their atom. A ring's poles stay, and the atom turns within the ring by its entry of
    `angles`, which mixes each amplitude with its partner's. So turning such an atom changes no skeleton.
    """

    def __init__(self, scene: Scene) -> None:
        """Reads only the ports' geometry, so their operators need not have been made yet."""
        axis = strip_direction(scene.centers, scene.radii)
        self._scene = scene
        self._centers = scene.centers / axis
        self._turns = scene.layout.turns / axis  # of the poles; a ring's is reset below
        self.angles = np.zeros(len(self._centers))
        self._columns = np.zeros((len(self._centers), LEAF_COLUMNS), np.int64)
        rotations = []
        partners = []
        highest = max(batch.operator.spec.order for batch in scene.batches)
        factors = turn_factors(self._turns, highest)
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
                of_variants = handles(port.reflection, port.reflection[0].size * np.arange(len(atoms)))
                self._columns[atoms, REFLECTION] = of_variants[:, None]
                self._columns[atoms, PARITIES] = port.reflection.shape[1]
            self._columns[atoms, COUNT] = port.size
            rotations.append(factors[atoms[..., None], orders + highest])
            partners.append(scene.starts[atoms, None] + port_partners)
        self._columns[:, START] = scene.starts
        # For each amplitude of each atom: exp(jn angle), and the index of the amplitude that it mixes with.
        self._rotations = np.concatenate(rotations, axis=None)
        self._partners = np.concatenate(partners, axis=None)

    @property
    def key(self) -> Hashable:
        """A value that stands for all that `placed` depends on."""
        batches = [
            (batch.operator.sizes.tobytes(), batch.atoms.tobytes(), batch.operator.spec)
            for batch in self._scene.batches
        ]
        return self._centers.tobytes(), self._turns.tobytes(), *batches

    def placed(self) -> tuple[list[Leaf], Array]:
        """Returns each atom's leaf, and the boxes around their contours; shape (atoms, 4)."""
        leaves = {}
        boxes = np.empty((len(self._centers), 4))
        for batch in self._scene.batches:
            atoms = batch.atoms.ravel()
            port = batch.operator.port
            centers = self._centers[batch.atoms]
            turns = self._turns[batch.atoms]
            poles = _place(port.poles, centers, turns)
            contours = _place(port.contour, centers, turns)
            xy = contours[:, 0, :, None].view(float).swapaxes(1, 2).copy()  # shape (atoms, 2, nodes)
            boxes[atoms, :2] = xy.min(axis=2)
            boxes[atoms, 2:] = xy.max(axis=2)
            sizes = np.repeat(batch.operator.sizes, batch.atoms.shape[1], axis=0).tolist()
            poses = zip(centers.ravel().tolist(), turns.ravel().tolist(), sizes, strict=True)
            for atom, atom_poles, contour, pose in zip(atoms.tolist(), poles, contours, poses, strict=True):
                leaves[atom] = Leaf(port, pose[0], atom_poles, contour, key=(pose, batch.operator.spec))
        return [leaves[atom] for atom in range(len(leaves))], boxes

    def complete(self, table: Array) -> Array:
        """Returns a copy of a schedule's table, with the columns that come from the ports filled in."""
        table = table.copy()
        columns = [COUNT, START, PARITIES, REFLECTION]
        table[: len(self._columns), columns] = self._columns[:, columns]
        return table

    def to_rings(self, amplitudes: Array) -> Array:
        """Turns the amplitudes of all atoms from the atoms' own frames to those of their rings."""
        return amplitudes * self._rotations.real + amplitudes[self._partners] * self._rotations.imag

    def to_atoms(self, amplitudes: Array) -> Array:
        """Undoes `to_rings`."""
        return amplitudes * self._rotations.real - amplitudes[self._partners] * self._rotations.imag

    def fill_scattering(
        self, table: Array, atoms: Array, interpolations: list[Array], values: Array, starts: Array
    ) -> None:
        """Writes S = P T Pᵀ of each of the atoms into the flat `values`, from its entry of `starts` on.

        The table's handles of these matrices must already point there.
        """
        for place in np.flatnonzero(table[atoms, REFLECTION] == 0).tolist():
            atom = atoms[place]
            port = self._scene.operator(atom).port
            assert isinstance(port, OutlinePort)
            scattering = port.scattering(interpolations[place], variant=self._scene.places[atom, 1])
            values[starts[place] : starts[place] + scattering.size] = scattering.ravel()
        rank = table[atoms, RANK].max(initial=0)
        count = table[atoms, COUNT].max(initial=0)
        room = np.empty(rank * (rank + 2 * count), DOUBLE)
        _scatter(library(values.dtype), library(DOUBLE), table, atoms, self._rotations, self._partners, handle(room))


@compiled
def _scatter(
    lib: Library, double: Library, table: Array, atoms: Array, rotations: Array, partners: Array, room: int
) -> None:
    """Writes S = P T Pᵀ of each atom that has a ring, in the precision of `lib`. P is first turned with the atom."""
    for atom in atoms:
        if table[atom, REFLECTION] == 0:
            continue
        rank = table[atom, RANK]
        count = table[atom, COUNT]
        start = table[atom, START]
        p = matrix(double, room, rank, count)
        unturned = array_of(matrix(double, table[atom, INTERPOLATION], rank, count))
        turned = array_of(p)
        for row in range(rank):
            for n in range(count):
                entry = np.uint64(start + n)  # unsigned, so that numba does not test for a negative index
                cos = rotations[entry].real
                sin = rotations[entry].imag
                value = unturned[row, n]
                partner = unturned[row, np.uint64(partners[entry] - start)]
                turned[row, n] = complex(cos * value.real - sin * partner.real, cos * value.imag - sin * partner.imag)

        size = count // table[atom, PARITIES]
        t_blocks = matrix(double, table[atom, REFLECTION], count, size)  # one parity's block below another's
        p_t = following(p, rank, count)
        for first in range(0, count, size):
            source = part(p, ZERO, rank, first, size)
            target = part(p_t, ZERO, rank, first, size)
            multiply(double, target, ZERO, ONE, source, part(t_blocks, first, size, ZERO, size))

        # S is symmetric, so the block to the right of its first OLD rows and columns is never read, and is left out.
        stored = matrix(lib, table[atom, SCATTERING], rank, rank)
        old = table[atom, OLD]
        result = stored if lib.item == double.item else following(p_t, rank, rank)
        for first, rows, columns in ((ZERO, old, old), (old, rank - old, rank)):
            left = part(p, first, rows, ZERO, count)
            right = part(p_t, ZERO, columns, ZERO, count)
            multiply(double, part(result, first, rows, ZERO, columns), ZERO, ONE, left, transposed(right))
        if lib.item != double.item:
            convert(stored, result)
