"""The plan of a body that is not round: a mesh of the sector that its mirrors leave. Lengths are in 1/k.

Each class of fields, even or odd in each mirror, is a block and a channel. An odd field has no E along the mirror.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.polynomial import legendre

from metadesign.arrays import Array
from metadesign.geometry.pieces import cross
from metadesign.physics.stack import travels, wavenumber
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.atom.port import classes_of, mirror_signs
from metadesign.solvers.pillars.atom.wall import fourier, round_harmonics
from metadesign.solvers.pillars.body.cuts import GradedCells, MeshCell
from metadesign.solvers.pillars.body.guides import Sector, Unmeshable, walls_of
from metadesign.solvers.pillars.body.model import EtchedBody, Mirrors
from metadesign.solvers.pillars.body.morphing import Morph
from metadesign.solvers.pillars.body.motions import Motions
from metadesign.solvers.pillars.body.plan import BlockChannel, BodyPlan, MeshFlow, Patch, PlanBlock, RimTrace, Tables
from metadesign.solvers.pillars.body.resolution import PatchSizes
from metadesign.solvers.pillars.body.shape_functions import (
    SQUARE,
    TRIANGLE,
    CellKind,
    functions,
    rule,
    vertex_functions,
)
from metadesign.solvers.pillars.body.tiers import Tier, Tiers
from metadesign.solvers.pillars.body.triangles import Edge, Triangulation, sides_of

RIM = 1.45  # times the body's radius. Nearer, the rim would need more edges to hold the field of a corner.
_LONGEST_PHASE = 4.5  # rad along an edge, in the densest material; it takes a degree of about 5
_MOST_MENDS = 8  # of triangles that fold
_RIM_NODES = 24  # on each edge, for its Fourier series
_NO_MOTION = 1e-6  # of a variable's fastest part


@dataclass(frozen=True, eq=False)
class _Tile(Patch):
    cell: MeshCell
    kind: CellKind
    parent: CellKind

    @property
    def rule(self) -> tuple[Array, Array]:
        return rule(self.kind)

    def tables(self, points: Array) -> Tables:
        nodal, edge = functions(self.kind, points)
        return Tables.of(nodal[:, None], edge[:, None])

    def geometry(self, points: Array) -> Array:
        in_parent, *slopes = vertex_functions(len(self.cell.vertices), points) @ self.cell.corners
        values, by_first, by_second = functions(self.parent, in_parent.T)[0]
        return np.array([values, *(each[:, :1] * by_first + each[:, 1:] * by_second for each in slopes)])

    def excess(self, points: Array) -> Array:
        beyond = points.sum(axis=0) if len(self.cell.vertices) == 3 else points.max(axis=0)
        return np.maximum(-points.min(axis=0), beyond - 1)


class MeshedPlan(BodyPlan):
    def __init__(self, body: EtchedBody, tiers: Tiers, basis: IncidentBasis, mirrors: Mirrors, is_probed: bool) -> None:
        """Triangulates the sector, grades it, and gives each class of fields its conductors and its harmonics."""
        self._body = body
        self._mirrors = mirrors
        self.radius = RIM * body.radius
        self.copies = self.rim_copies = 2 ** len(mirrors)
        mesh, self._morph = _coarse_mesh(body, tiers, Sector(self.radius, mirrors))
        self.positions = self._morph.positions
        self.materials = np.array([self._paint(tier) for tier in tiers.real])
        resolution = PatchSizes(tiers, self.materials, is_probed)
        graded = GradedCells(mesh, resolution)
        self._number(graded, resolution)

        def sides_where(is_on: Array) -> list[Edge]:
            """Those that lie on the coarse edges whose knots are marked."""
            marked = {edge for edge, knots in self._morph.knots_of_edges.items() if is_on[knots].all()}
            return [side for side, edge in graded.coarse_edges.items() if edge in marked]

        on_rim = sides_where(self._morph.on_rim)
        self.rim_edge, self.rim_nodal = self._functions_on(on_rim)
        self._signs = list(classes_of(mirrors).values())
        traces = self._rim_traces(on_rim)
        self.blocks = []
        for signs in self._signs:
            held = [symmetry for symmetry in range(4) if mirror_signs(symmetry, mirrors) == signs]
            conductors = sum(map(sides_where, self._morph.on_mirrors[np.less(signs, 0)]), [])
            rows = np.flatnonzero(np.isin(basis.symmetries, held))
            rim = [trace for trace in traces if trace.harmonic.symmetry in held]
            self.blocks.append(PlanBlock(rows, rows[:0], *self._functions_on(conductors), rim))
        self.batches = [slice(number, number + 1) for number in range(len(self.blocks))]
        self.channels = [BlockChannel(number, np.ones(3), np.ones(3), (1, 0)) for number in range(len(self.blocks))]

    def _paint(self, tier: Tier) -> Array:
        """The material of each coarse triangle, as that at its middle."""
        k = self._body.recipe.k
        knots = tier.interpolation(np.zeros(1))[0, 0] @ self.positions[tier.stations]
        middles = self._morph.at_middles @ knots / k
        materials = np.full(len(middles), np.nan, complex)
        for volume in self._body.volumes:
            if volume.holds(height := tier.middle / k):
                is_inside = shapely.contains_xy(volume.section(height), middles.real, middles.imag)
                materials[is_inside] = volume.permittivity(height)
        return materials

    def _number(self, graded: GradedCells, resolution: PatchSizes) -> None:
        """Gives each side its degree, and makes the patches."""
        regions: dict[Edge, list[int]] = {}
        for cell in graded.cells:
            for side in sides_of(cell.vertices):
                regions.setdefault(side, []).append(cell.parent)
        self.nodal_count = len(graded.places)
        self.edge_count = 0
        self._of_sides = {}
        for (first, second), own in regions.items():
            degree = resolution.degree(abs(graded.places[second] - graded.places[first]), own)
            self._of_sides[first, second] = self._new_functions(degree - 1, degree)
        self.patches = []
        for cell in graded.cells:
            nodal, edge = zip(*(self._of_sides[side] for side in sides_of(cell.vertices)), strict=True)
            flips = np.greater(cell.vertices, np.roll(cell.vertices, -1))
            kind = CellKind(tuple(map(len, edge)), tuple(flips.tolist()))
            inner_nodal, inner_edge = self._new_functions(*kind.inner_counts)
            numbers = np.concatenate([cell.vertices, *nodal, inner_nodal]), np.concatenate([*edge, inner_edge])
            knots = self._morph.knots[cell.parent]
            parent = self._morph.kinds[cell.parent]
            self.patches.append(_Tile(*numbers, knots, cell.parent, cell, kind, parent))

    def _new_functions(self, nodal: int, edge: int) -> tuple[Array, Array]:
        numbers = self.nodal_count + np.arange(nodal), self.edge_count + np.arange(edge)
        self.nodal_count += nodal
        self.edge_count += edge
        return numbers

    def _functions_on(self, sides: list[Edge]) -> tuple[Array, Array]:
        """The edge functions and the nodal ones that do not vanish along those sides."""
        edge = [number for side in sides for number in self._of_sides[side][1]]
        nodal = {number for side in sides for number in (*side, *self._of_sides[side][0])}
        return np.array(sorted(edge), int), np.array(sorted(nodal), int)

    def _rim_traces(self, sides: list[Edge]) -> list[RimTrace]:
        """For as many harmonics as the rim has functions all round, which is twice what those can tell apart."""
        highest = self.rim_copies * len(self.rim_edge)
        orders = np.arange(-highest, highest + 1)
        of_edge = np.zeros((len(orders), self.edge_count))
        of_nodal = np.zeros((len(orders), self.nodal_count))
        t, weights = legendre.leggauss(_RIM_NODES)
        for tile in self.patches:
            assert isinstance(tile, _Tile)
            corners = TRIANGLE if len(tile.cell.vertices) == 3 else SQUARE
            for side, start, end in zip(sides_of(tile.cell.vertices), corners, np.roll(corners, -1, 0), strict=True):
                if side in sides:
                    points = (start + np.outer((t + 1) / 2, end - start)).T
                    places, *slopes = tile.geometry(points) @ self.positions[0, tile.knots]
                    turning = cross(places, (end - start) @ slopes) / np.abs(places) ** 2  # dφ by the side's share
                    harmonics = fourier(orders, np.angle(places)).T * weights / 2
                    nodal, edge = functions(tile.kind, points)
                    of_edge[:, tile.edge] += harmonics @ np.tensordot(end - start, edge[:2], 1)
                    of_nodal[:, tile.nodal] += (harmonics * turning) @ nodal[0]

        def share(table: Array, own: Array) -> Array:
            return table[own + highest].sum(axis=0)  # a harmonic of order 0 has no row in one of the two

        return [
            RimTrace(each, share(of_edge, each.across)[self.rim_edge], share(of_nodal, each.along)[self.rim_nodal])
            for order in range(highest + 1)
            for each in round_harmonics(order)
        ]

    def turning(self, symmetry: int = 0) -> Array:
        return np.zeros((3, 3))

    def partners(self, symmetry: int = 0) -> Array:
        """A motion's symmetry is the number of the class that has its signs."""
        products = np.array(self._signs, int) * self._signs[symmetry]
        return np.array([self._signs.index(tuple(each)) for each in products.tolist()])

    def flows(self, motions: Motions) -> Iterator[MeshFlow]:
        """The whole mesh rises with a level, but for the rim."""
        rising = np.arange(self._morph.count) < self._morph.vertex_count
        rises = motions.rises.T[..., None] * (rising & ~self._morph.on_rim)
        parts = dict(self._morph.flows(motions))
        for variable in range(motions.count):
            fastest = max(self._body.recipe.k, *(np.abs(part[variable]).max() for part in parts.values()))
            for signs, part in parts.items():
                velocities = np.dstack([part[variable], rises[variable] * all(np.greater(signs, 0))])
                if np.abs(velocities).max() > _NO_MOTION * fastest:
                    yield MeshFlow(variable, velocities, self._signs.index(signs))

    def folded(self, places: Array) -> tuple[Array, Array, Array]:
        is_beyond = Sector(self.radius, self._mirrors).depths(places) < 0
        factors = np.ones((len(places), len(self.channels)))
        flips = np.ones((len(places), 3))
        for way, signs, chosen in zip(self._mirrors, np.transpose(self._signs), is_beyond, strict=True):
            places = np.where(chosen, way * places.conj(), places)
            factors[chosen] *= signs
            flips[chosen] *= [way, -way, 1]
        return places, factors, flips[:, :, None] * np.eye(3)

    def on_rim(self, channel: BlockChannel, series: Array) -> Array:
        return series


def _coarse_mesh(body: EtchedBody, tiers: Tiers, sector: Sector) -> tuple[Triangulation, Morph]:
    """Triangles that fold at some height are cut until none does."""
    slab = tiers.column.slab
    k = wavenumber(np.array([*slab.permittivities, *slab.hosts]))
    longest = _LONGEST_PHASE / k.real[travels(k)].max(initial=1)
    error = tiers.column.accuracy.wall_error * body.radius
    mesh = Triangulation(sector, walls_of(body, sector.mirrors), longest, tiers.smallest, error)
    for _ in range(_MOST_MENDS):
        morph = Morph(mesh, tiers)
        if not (folded := morph.folded_triangles()).size:
            return mesh, morph
        sides = [side for triangle in mesh.triangles[folded].tolist() for side in sides_of(triangle)]
        mesh.refine(np.array([mesh.middle(side) for side in sides]))
    raise Unmeshable("its walls move too far across its height")
