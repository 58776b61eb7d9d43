"""A discretised layout: batches of atoms that share an operator. Its lengths are in 1/k, and the layout's in nm."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.wave import Wave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.body.atom import AtomOperator
from metadesign.solvers.uniform.body.harmonics import turn_factors
from metadesign.solvers.uniform.body.plan import MULTIPOLE_REACH, field_orders

Result = TypeVar("Result")
Traces = list[Array]  # u and ∂u/∂n × speed on the outlines; for each batch, shape (variants, atoms of each, 2, nodes)


def traces_of(jets: Array, normals: Array) -> Array:
    """Turns jets at the nodes into u and its derivative along `normals`, on a new axis before that of the nodes."""
    jets = jets.reshape(*normals.shape, 3)
    traces = np.empty((*normals.shape[:-1], 2, normals.shape[-1]), complex)
    traces[..., 0, :] = jets[..., 0]
    traces[..., 1, :] = jets[..., 1] * normals.real + jets[..., 2] * normals.imag
    return traces


@dataclass(frozen=True, eq=False)
class Batch:
    """Atoms that share an operator, and that one thread solves together."""

    operator: AtomOperator
    atoms: Array  # their numbers in the layout; shape (variants, atoms of each)


@dataclass(frozen=True, eq=False)
class Scene:
    """The atoms of one layout with their operators, in one light."""

    layout: Layout
    wave: Wave
    tolerance: float
    batches: list[Batch]
    workers: Workers
    sums: Memo[Any]  # the solver's, which keeps the last plan of a summation

    @cached_property
    def centers(self) -> Array:
        return self.wave.k * self.layout.centers

    @cached_property
    def radii(self) -> Array:
        return self.wave.k * self.layout.radii

    @cached_property
    def order(self) -> int:
        """The highest harmonic in the atoms' moments and local coefficients."""
        return int(field_orders(self.radii.max(), MULTIPOLE_REACH, self.tolerance))

    @cached_property
    def turn_factors(self) -> Array:
        """The factors that carry each atom's moments into the scene's frame; shape (atoms, 2 order + 1)."""
        return turn_factors(self.layout.turns, self.order)

    @cached_property
    def places(self) -> Array:
        """For each atom: its batch, its variant and its place among that variant's atoms; shape (atoms, 3)."""
        places = np.empty((len(self.layout), 3), int)
        for index, batch in enumerate(self.batches):
            places[batch.atoms, 0] = index
            variants, copies = np.indices(batch.atoms.shape)
            places[batch.atoms, 1] = variants
            places[batch.atoms, 2] = copies
        return places

    @cached_property
    def starts(self) -> Array:
        """Where each atom's amplitudes start in a flat array that holds those of one batch after another."""
        starts = np.empty(len(self.layout), np.int64)
        done = 0
        for batch in self.batches:
            size = batch.operator.port.size
            starts[batch.atoms.ravel()] = done + size * np.arange(batch.atoms.size)
            done += size * batch.atoms.size
        return starts

    def operator(self, atom: int) -> AtomOperator:
        return self.batches[self.places[atom, 0]].operator

    def nodes(self, batch: Batch) -> tuple[Array, Array]:
        """Returns the points and the normals in the scene's frame, each of shape (variants, atoms of each, nodes)."""
        turns = self.layout.turns[batch.atoms, None]
        mesh = batch.operator.mesh
        return self.centers[batch.atoms, None] + turns * mesh.points[:, None], turns * mesh.normals[:, None]

    def each_batch(self, job: Callable[..., Result], *lists: Iterable[Any]) -> list[Result]:
        """Calls `job` on the threads, with each batch and its item of each of the `lists`."""
        return self.workers.map(lambda items: job(*items), zip(self.batches, *lists, strict=True), "solving")
