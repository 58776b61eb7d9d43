"""A discretised layout: batches of atoms that share an operator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.atom import AtomOperator
from metadesign.bem.body.plan import AtomSpec
from metadesign.bem.media.wave import Wave
from metadesign.geometry.layout import Layout
from metadesign.memo import Memo
from metadesign.threads import Workers

_WORTH_A_THREAD = 16  # atoms in a batch
Result = TypeVar("Result")
Traces = list[Array]  # for each batch, shape (atoms, 2, nodes)


@dataclass(frozen=True, eq=False)
class Batch:
    spec: AtomSpec
    operator: AtomOperator
    atoms: Array


@dataclass(frozen=True, eq=False)
class Scene:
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
        return max(batch.spec.field_order for batch in self.batches)

    @cached_property
    def places(self) -> Array:
        """For each atom, its batch and its row there."""
        places = np.empty((len(self.layout), 2), int)
        for index, batch in enumerate(self.batches):
            places[batch.atoms, 0], places[batch.atoms, 1] = index, np.arange(len(batch.atoms))
        return places

    def nodes(self, batch: Batch) -> tuple[Array, Array]:
        """Points and normals in the scene's frame; shape (atoms, nodes)."""
        turns, mesh = self.layout.turns[batch.atoms, None], batch.operator.mesh
        return self.centers[batch.atoms, None] + turns * mesh.points, turns * mesh.normals

    def each_batch(self, job: Callable[..., Result], *lists: list[Array]) -> list[Result]:
        """Batches of a few atoms stay on this thread: handing over the interpreter lock would take as long."""
        work = list(zip(self.batches, *lists, strict=True))
        if len(self.layout) < _WORTH_A_THREAD * len(self.batches):
            return [job(*items) for items in work]
        return self.workers.map(lambda items: job(*items), work, "solving")
