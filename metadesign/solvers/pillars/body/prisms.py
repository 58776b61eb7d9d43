"""The prisms of one tier: their shape, their matrices, and fields on their quadrature points. Lengths are in 1/k.

With J for the Jacobian of a prism's map, E is J⁻ᵀ times its parts along the prism's own coordinates, and curl E is
J / det J times the curl in those coordinates. An unknown is a function of the plan times a function of z.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property
from scipy import sparse

from metadesign.arrays import Array, Precision
from metadesign.errors import ComputationError
from metadesign.linalg.frontal import times
from metadesign.solvers.pillars.body.plan import BodyPlan, Patch
from metadesign.solvers.pillars.body.tiers import Tier, Tiers


class PrismMesh:
    """A plan on its tiers. The unknowns along the wafer come first, and those along z after them."""

    def __init__(self, plan: BodyPlan, tiers: Tiers) -> None:
        """`geometry` has the matrices from the knots to all quadrature points, and to the two slopes there."""
        self.plan = plan
        self.tiers = tiers
        self.along = int(tiers.column.starts[-1])  # how many functions of z there are; one more are across
        self._first_nodal = plan.edge_count * (self.along + 1)
        self.size = self._first_nodal + plan.nodal_count * self.along
        self.knots = np.stack([plan.positions.real, plan.positions.imag, np.zeros(plan.positions.shape)], axis=-1)

        ends = np.cumsum([len(patch.rule[1]) for patch in plan.patches])
        self.points = np.split(np.arange(ends[-1]), ends[:-1])  # each patch's, among those of the whole plan
        self.weights = np.concatenate([patch.rule[1] for patch in plan.patches])
        tables = [patch.geometry(patch.rule[0]) for patch in plan.patches]
        picks = sparse.eye_array(plan.positions.shape[1], format="csr")[np.concatenate([p.knots for p in plan.patches])]
        self.geometry = [sparse.csr_array(sparse.block_diag(each) @ picks) for each in zip(*tables, strict=True)]
        self._plan_matrices: dict[bytes, list[_PlanMatrices]] = {}

    def unknowns(self, edge: Array, nodal: Array, across: Array, along: Array) -> Array:
        """The numbers of those edge functions times those across, and then of the nodal ones times those along."""
        in_wafer = np.add.outer(edge * (self.along + 1), across)
        upright = np.add.outer(nodal * self.along, along) + self._first_nodal
        return np.append(in_wafer, upright)

    def split(self, solution: Array) -> tuple[Array, Array]:
        """Views of shape (blocks, edge functions, across, columns), and (blocks, nodal functions, along, columns)."""
        in_wafer, upright = np.split(solution, [self._first_nodal], axis=1)
        blocks, _, columns = solution.shape
        return in_wafer.reshape(blocks, -1, self.along + 1, columns), upright.reshape(blocks, -1, self.along, columns)

    @cached_property
    def layers(self) -> list["TierPrisms"]:
        """Of all tiers."""
        of_tier = dict(zip(self.tiers.real, self.plan.materials, strict=True))
        regions = [patch.region for patch in self.plan.patches]
        nothing = np.full(self.plan.materials.shape[1], np.nan, complex)
        return [TierPrisms(self, tier, of_tier.get(tier, nothing)[regions]) for tier in self.tiers.all]

    def plan_matrices(self, layer: "TierPrisms") -> list["_PlanMatrices"]:
        """Of each patch. Tiers with upright walls share them."""
        key = self.knots[layer.tier.stations][:1].tobytes() if layer.is_upright else None
        if key in self._plan_matrices:
            return self._plan_matrices[key]
        pairs = zip(self.plan.patches, self.points, strict=True)
        matrices = [_plan_matrices(patch, layer.shape.of(points)) for patch, points in pairs]
        if key:
            self._plan_matrices[key] = matrices
        return matrices


class PrismShape(NamedTuple):
    """At points of a tier. Each part begins with the axes (planes, points); one plane stands for an upright tier."""

    places: Array  # x + jy
    jacobians: Array
    inverses: Array
    areas: Array  # the weights of the rule in the wafer
    determinants: Array

    def of(self, points: Array) -> "PrismShape":
        return PrismShape(*(part[:, points] for part in self))


class _PlanMatrices(NamedTuple):
    """A patch's integrals in each plane, between the columns of its `Tables`; shape (blocks, planes, n, n)."""

    mass: Array
    stiffness: Array


def _plan_matrices(patch: Patch, shape: PrismShape) -> _PlanMatrices:
    roots = np.sqrt(shape.areas)[..., None, None]
    to_electric = roots * shape.inverses.swapaxes(-1, -2)
    to_curl = roots * shape.jacobians / shape.determinants[..., None, None]
    matrices = []
    for to_physical, table in zip((to_electric, to_curl), patch.on_rule, strict=True):
        physical = to_physical @ table[:, None]
        physical = physical.reshape(*physical.shape[:2], -1, table.shape[-1])
        matrices.append(physical.swapaxes(2, 3) @ physical)
    return _PlanMatrices(*matrices)


@dataclass(frozen=True, eq=False)
class TierPrisms:
    """All prisms of one tier."""

    mesh: PrismMesh
    tier: Tier
    materials: Array  # of each patch; NaN where the body is not

    @cached_property
    def permittivities(self) -> Array:
        return np.where(np.isnan(self.materials), self.tier.element.permittivity, self.materials)

    @cached_property
    def is_upright(self) -> bool:
        knots = self.mesh.knots[self.tier.stations]
        return bool((knots == knots[0]).all())

    def mapped(self, knots: Array, turning: Array, planes: slice = slice(None)) -> tuple[Array, Array]:
        """The vectors that those `knots` give at all points, and their Jacobians; (planes, points, 3) and (…, 3, 3)."""
        at_planes, by_height = np.tensordot(self.tier.at_planes[:, planes], knots[self.tier.stations], 1)
        values, by_first, by_second = self.mesh.geometry

        def spread(table: sparse.csr_array, factors: Array) -> Array:
            flat = table @ factors.swapaxes(0, 1).reshape(table.shape[1], -1)
            return flat.reshape(len(flat), -1, 3).swapaxes(0, 1)

        vectors = spread(values, at_planes)
        columns = spread(by_first, at_planes), spread(by_second, at_planes) + vectors @ turning
        return vectors, np.stack([*columns, spread(values, by_height)], axis=-1)

    @cached_property
    def shape(self) -> PrismShape:
        mesh = self.mesh
        places, jacobians = self.mapped(mesh.knots, mesh.plan.turning(), slice(1 if self.is_upright else None))
        jacobians[..., 2, 2] = 1
        determinants = np.linalg.det(jacobians)
        if determinants.min() <= 0:
            raise ComputationError("the mesh of an atom has folded over, since two of its walls meet; move them apart")
        areas = mesh.weights * determinants
        return PrismShape(
            places[..., 0] + 1j * places[..., 1], jacobians, np.linalg.inv(jacobians), areas, determinants
        )

    def unknowns(self, patch: Patch) -> Array:
        across = self.tier.first + np.arange(self.tier.element.degree + 1)
        return self.mesh.unknowns(patch.edge, patch.nodal, across, across[:-1])

    def matrices(self) -> list[Array]:
        """∫ curl u · curl v - ε u·v dV of each prism; shape (blocks, unknowns, unknowns)."""
        _, weights, shapes, slopes, legendres = self.tier.rule

        def in_z(*pairs: tuple[Array, Array]) -> Array:
            """The products of functions of z in each plane, or their sums over the planes; shape (terms, i, j)."""
            products = np.array([weights[:, None, None] * left[:, :, None] * right[:, None] for left, right in pairs])
            return products.sum(axis=1) if self.is_upright else np.concatenate(products)

        z_edges = in_z((shapes, shapes), (shapes, slopes), (slopes, shapes), (slopes, slopes))
        z_mixed = in_z((shapes, legendres), (slopes, legendres))
        z_nodal = in_z((legendres, legendres))
        found = []
        of_patches = zip(self.mesh.plan.patches, self.mesh.plan_matrices(self), self.permittivities, strict=True)
        for patch, (mass, stiffness), permittivity in of_patches:
            count = len(patch.edge)
            edge = slice(count)
            sloped = slice(count, 2 * count)
            nodal = slice(2 * count, None)
            mass = mass * (permittivity if permittivity.imag else permittivity.real)
            plain = stiffness[..., edge, edge] - mass[..., :count, :count]
            others = [
                stiffness[..., rows, columns] for rows, columns in ((edge, sloped), (sloped, edge), (sloped,) * 2)
            ]
            edges = _kronecker([plain, *others], z_edges)
            plain = stiffness[..., edge, nodal] - mass[..., :count, count:]
            mixed = _kronecker([plain, stiffness[..., sloped, nodal]], z_mixed)
            nodals = _kronecker([stiffness[..., nodal, nodal] - mass[..., count:, count:]], z_nodal)
            rows = np.concatenate([edges, mixed], axis=2), np.concatenate([mixed.swapaxes(1, 2), nodals], axis=2)
            found.append(np.concatenate(rows, axis=1))
        return found

    def points_of(self, patches: Array) -> Array:
        return np.concatenate([self.mesh.points[patch] for patch in patches])

    def by_point(self, of_patches: Array, patches: Array) -> Array:
        return np.repeat(of_patches[patches], [len(self.mesh.points[patch]) for patch in patches])

    def volumes(self, points: Array) -> Array:
        """The weights of the rule; shape (planes, points)."""
        return self.tier.rule[1][:, None] * self.shape.areas[:, points]

    def add_forcing(self, patches: Array, currents: Array, right: Array) -> None:
        """Adds Σ current · v over the points of those patches. `currents` is (blocks, planes, points, 3, columns)."""
        _, _, shapes, _, legendres = self.tier.rule
        own = times(self.shape.inverses[:, self.points_of(patches)], currents)
        start = 0
        for patch in (self.mesh.plan.patches[number] for number in patches):
            table = patch.on_rule.electric
            part = own[:, :, start : start + table.shape[1]].reshape(*own.shape[:2], -1, own.shape[-1])
            start += table.shape[1]
            tested = times(table.reshape(len(table), 1, -1, table.shape[-1]).swapaxes(2, 3), part).swapaxes(1, 2)
            edge, nodal = np.split(tested, [len(patch.edge)], axis=1)
            on_functions = times(shapes.T, edge), times(legendres.T, nodal)
            parts = [each.reshape(len(own), -1, own.shape[-1]) for each in on_functions]
            right[:, self.unknowns(patch)] += np.concatenate(parts, axis=1)

    def fields(self, patches: Array, solution: Array, with_curl: bool, dtype: Precision) -> list[Array]:
        """E at the points of those patches, and its curl if asked for; each (blocks, planes, points, 3, columns)."""
        _, _, shapes, slopes, legendres = self.tier.rule
        first = self.tier.first
        degree = self.tier.element.degree
        in_wafer, upright = self.mesh.split(solution)
        across = in_wafer[:, :, first : first + degree + 1].astype(dtype)
        along = upright[:, :, first : first + degree].astype(dtype)
        edge, sloped, nodal = (
            times(z, each).swapaxes(1, 2) for z, each in ((shapes, across), (slopes, across), (legendres, along))
        )
        shape = self.shape.of(self.points_of(patches))
        maps = shape.inverses.swapaxes(-1, -2), shape.jacobians / shape.determinants[..., None, None]
        found = []
        for kind, to_physical in enumerate(maps[: 1 + with_curl]):
            parts = []
            for patch in (self.mesh.plan.patches[number] for number in patches):
                factors = [each[:, :, patch.edge] for each in (edge, sloped)[: 1 + kind]] + [nodal[:, :, patch.nodal]]
                table = patch.on_rule[kind]
                parts.append(times(table.reshape(len(table), 1, -1, table.shape[-1]), np.concatenate(factors, axis=2)))
            own = np.concatenate(parts, axis=2)
            found.append(times(to_physical, own.reshape(*own.shape[:2], -1, 3, own.shape[-1])))
        return found


def _kronecker(in_plan: list[Array], in_z: Array) -> Array:
    """Σ over the terms of plan[a, b] × z[i, j], with rows (a, i) and columns (b, j)."""
    terms = np.concatenate(in_plan, axis=1)
    blocks, count, rows, columns = terms.shape
    products = terms.reshape(blocks, count, -1).swapaxes(1, 2) @ in_z.reshape(count, -1)
    products = products.reshape(blocks, rows, columns, *in_z.shape[1:]).swapaxes(2, 3)
    return products.reshape(blocks, rows * in_z.shape[1], -1)
