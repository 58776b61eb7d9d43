"""Solves a body's equations for all functions of a basis; see the package for them."""

from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array, Precision
from metadesign.linalg.frontal import Dissection
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.body.dissection import dissected
from metadesign.solvers.pillars.body.drive import Drive
from metadesign.solvers.pillars.body.meshed import MeshedPlan
from metadesign.solvers.pillars.body.model import EtchedBody, Mirrors
from metadesign.solvers.pillars.body.plan import BodyPlan, PlanBlock
from metadesign.solvers.pillars.body.prisms import PrismMesh, TierPrisms
from metadesign.solvers.pillars.body.radial import RadialPlan, crossings
from metadesign.solvers.pillars.body.rim import Rim
from metadesign.solvers.pillars.body.tiers import Tiers
from metadesign.solvers.pillars.modes import modes_of

_STEP = 1e-6  # in 1/k, of the differences that give the slopes of B


class BasisFields(NamedTuple):
    """The basis functions B within the body, in one tier."""

    patches: Array  # those that the body fills
    fields: Array  # (blocks, planes, points, 3, columns)


class PrismEquations:
    """A block's *columns* are its rows of the basis. Blocks with fewer than the most are filled up with zeros."""

    def __init__(self, body: EtchedBody, mirrors: Mirrors | None, drive: Drive, is_probed: bool = False) -> None:
        """`mirrors` is None if it is round. If it `is_probed`, its fields are wanted at points, and not only its T."""
        self.drive = drive
        basis = drive.basis
        self.tiers = Tiers(body, basis.column, crossings(body) if mirrors is None else [], is_probed)
        self.plan: BodyPlan
        if mirrors is None:
            self.plan = RadialPlan(body, self.tiers, basis, is_probed)
        else:
            self.plan = MeshedPlan(body, self.tiers, basis, mirrors, is_probed)
        self.mesh = PrismMesh(self.plan, self.tiers)
        self.rim = Rim(self.plan, modes_of(self.tiers.column, self.tiers.column.host))
        self.columns = max(len(block.rows) for block in self.plan.blocks)
        # A round body's slivers need double precision, and its arrays are small.
        is_single = basis.column.accuracy.allows_single and mirrors is not None
        self.dtype: Precision = np.complex64 if is_single else np.complex128

    def _in_blocks(self, fields: Array, dtype: Precision) -> Array:
        """From `Drive.fields` to (blocks, planes, points, 3, columns). On the x axis, a twin has minus the sines."""
        found = np.zeros((len(self.plan.blocks), *fields.shape[:-1], self.columns), dtype)
        for own, block in zip(found, self.plan.blocks, strict=True):
            own[..., : len(block.rows)] = np.take(fields, block.rows, axis=-1)
            own[..., : len(block.twins)] -= np.take(fields, block.twins, axis=-1)
        return found

    def _arriving_in(self, layer: TierPrisms) -> BasisFields:
        patches = np.flatnonzero(~np.isnan(layer.materials))
        sets = self.drive.at(layer.shape.places[:, layer.points_of(patches)])
        return BasisFields(patches, self._in_blocks(self.drive.fields(sets, layer.tier.heights), self.dtype))

    def slopes_of_arriving(self, layer: TierPrisms, arriving: BasisFields, axes: list[int]) -> list[Array]:
        """The derivatives of its fields along those of x, y and z. Differences need double precision."""
        places = layer.shape.places[:, layer.points_of(arriving.patches)]
        heights = layer.tier.heights

        def fields(shift: complex, rise: float) -> Array:
            return self._in_blocks(self.drive.fields(self.drive.at(places + shift), heights + rise), np.complex128)

        here = arriving.fields if self.dtype == np.complex128 else fields(0, 0)
        steps = (_STEP, 0), (1j * _STEP, 0), (0, _STEP)
        return [((fields(*steps[axis]) - here) / _STEP).astype(self.dtype, copy=False) for axis in axes]

    def solve(self, workers: Workers) -> tuple[dict[TierPrisms, BasisFields], Array]:
        """B in each tier that the body reaches, and the field u that it scatters: (blocks, unknowns, columns)."""
        mesh = self.mesh
        layers = [layer for layer in mesh.layers if not np.isnan(layer.materials).all()]
        arriving = dict(zip(layers, workers.map(self._arriving_in, layers, "solving an atom"), strict=True))
        right = np.zeros((len(self.plan.blocks), mesh.size, self.columns), complex)
        for layer, (patches, fields) in arriving.items():
            contrasts = layer.by_point(layer.materials, patches) - layer.tier.element.permittivity
            weights = contrasts * layer.volumes(layer.points_of(patches))
            layer.add_forcing(patches, fields * weights[..., None, None], right)

        of_layers = workers.map(TierPrisms.matrices, mesh.layers, "solving an atom")
        matrices = [matrix for of_layer in of_layers for matrix in of_layer]
        dissection = self._dissection

        def solve_batch(batch: slice) -> None:
            blocks = self.plan.blocks[batch]
            on_rim = np.array([self.rim.matrix(block) for block in blocks])
            dissection.solve([*matrices, on_rim], np.array([self._fixed(block) for block in blocks]), right[batch])

        workers.map(solve_batch, self.plan.batches, "solving an atom")
        return arriving, right

    @cached_property
    def _dissection(self) -> Dissection:
        """The rim is one more element, which joins all heights, and so comes last."""
        mesh = self.mesh
        unknowns = [layer.unknowns(patch) for layer in mesh.layers for patch in self.plan.patches]
        along = np.arange(mesh.along)
        on_rim = mesh.unknowns(self.plan.rim_edge, self.plan.rim_nodal, along[1:], along)
        return Dissection([*unknowns, on_rim], [dissected(mesh), len(unknowns)])

    def _fixed(self, block: PlanBlock) -> Array:
        """Which unknowns are held at zero: by the block's symmetry, and by the conductors that end the column."""
        mesh = self.mesh
        across = np.arange(mesh.along + 1)
        is_fixed = np.zeros(mesh.size, bool)
        is_fixed[mesh.unknowns(block.fixed_edge, block.fixed_nodal, across, across[:-1])] = True
        is_fixed[mesh.unknowns(np.arange(self.plan.edge_count), across[:0], across[[0, -1]], across[:0])] = True
        return is_fixed
