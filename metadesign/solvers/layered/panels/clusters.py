"""Which atoms are solved together as one body, and how much room each body has. Lengths are nm."""

from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import SCALE_X
from metadesign.geometry.outlines import Contact, Outlines
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import TOUCHING

POLE_REACH = 2.0  # in clearances: beyond it, a body's poles give its field
NARROW = 1 / 110  # of the perimeter: a clearance below this would need too many poles if it held all the way round
_GAP_SHARE = 0.72  # of a gap; the rest is room for both neighbours' poles, which lie off their outlines
_SOURCE_SHARE = 0.85 / POLE_REACH  # of the distance to a source, which must lie beyond the poles' reach
_SLIT = 1 / 24  # of the length over which two atoms face each other: across less, they couple quicker directly
_MOST_JOINED = 8  # atoms that do not touch; a body's cost is cubic in them


@dataclass(frozen=True, eq=False)
class Cluster:
    atoms: Array  # the largest first, so that a nested one comes after what holds it
    cells: Array  # the periods by which each is shifted from the first cell, so that they lie together
    is_ring: bool = False  # whether it meets its own copies


class Neighbours:
    """All pairs of an atom and a thing nearby: an atom, a copy of one in another period, or a source."""

    def __init__(self, outlines: Outlines, period: float | None, obstacles: Obstacles, widest: Array) -> None:
        layout = outlines.layout
        reach = POLE_REACH * widest.max()
        self._layout = layout
        self._widest = widest
        self._period = period
        count = len(layout)
        self._outlines = outlines.repeated(period, reach) if period else outlines
        scene = self._outlines.layout
        self._cells = np.round((scene.centers.imag - np.resize(scene.centers.imag[:count], len(scene))) / (period or 1))
        ends = to_xy(np.array(obstacles, complex).reshape(-1, 2))
        if period:
            ends[..., 1] -= period * np.floor(ends[:, :1, 1] / period + 0.5)
        sources = [
            shapely.points(pair[0]) if (pair[0] == pair[1]).all() else shapely.linestrings(pair) for pair in ends
        ]
        self._things = np.array([*self._outlines.envelopes, *sources], object)
        self._boxes = shapely.bounds(self._things)

        windows = shapely.box(*(self._boxes[: len(scene)] + reach * np.array([-1, -1, 1, 1])).T)
        atoms, others = shapely.STRtree(self._things).query(windows)
        is_source = others >= len(scene)
        wanted = (atoms != others) & ((atoms < count) | is_source)  # a copy matters only if it is near a source
        self._atoms = atoms[wanted]
        self._others = others[wanted]
        self._is_source = is_source[wanted]
        self._gaps = shapely.distance(self._things[self._atoms], self._things[self._others])
        self._shares = np.where(self._is_source, _SOURCE_SHARE, _GAP_SHARE)
        self._check_contacts()
        self.clusters = self._cluster()
        self._counts = ~self._joined()
        self.clearances = widest.copy()
        np.minimum.at(self.clearances, self._atoms[self._counts] % count, (self._gaps * self._shares)[self._counts])

    def _check_contacts(self) -> None:
        count = len(self._layout)
        layout = self._layout
        for atom, makeup in enumerate(self._outlines.makeups[:count]):
            slices = makeup.given_thickness
            if slices and slices > layout.parameters[atom, SCALE_X] * layout.shape(atom).top + TOUCHING:
                raise ComputationError(f"the slices of atom {atom} are thicker than the ridge itself")
        touching = self._gaps <= 0
        for atom, other, is_source in zip(
            *(part[touching] for part in (self._atoms, self._others, self._is_source)), strict=True
        ):
            if is_source:
                raise ComputationError(f"atom {atom % count} touches a source, a focus or the exit plane")
            if self._outlines.contact(atom, other) == Contact.CLASHING:
                raise ComputationError(f"atom {atom} touches or overlaps atom {other % count}")

    def _links(self) -> Array:
        """The pairs that should be solved together, the closest first."""
        pairs = np.flatnonzero(~self._is_source)
        atoms = self._atoms[pairs]
        others = self._others[pairs]
        gaps = self._gaps[pairs]
        first = self._boxes[atoms]
        second = self._boxes[others]
        perimeters = self._layout.perimeters
        facing = (np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])).max(axis=1)
        is_slit = (gaps < _SLIT * facing) & (gaps * _GAP_SHARE < NARROW * perimeters[atoms])
        pairs = pairs[is_slit | (gaps < _SLIT**3 * perimeters[atoms])]  # or they meet corner to corner
        return pairs[np.argsort(self._gaps[pairs].round(6), kind="stable")]

    def _cluster(self) -> list[Cluster]:
        """Those of more than a lone atom."""
        count = len(self._layout)
        is_ring = False
        bodies: dict[int, dict[int, int]] = {}  # by atom: the cell of each atom of its body
        for pair in self._links().tolist():
            atom = int(self._atoms[pair])
            other = int(self._others[pair] % count)
            cell = int(self._cells[self._others[pair]])
            body = bodies.setdefault(atom, {atom: 0})
            joining = bodies.setdefault(other, {other: 0})
            shift = body[atom] + cell - joining[other]
            touches = self._gaps[pair] < 100 * TOUCHING
            if body is joining:
                is_ring |= shift != 0 and (touches or count <= _MOST_JOINED)
            elif touches or len(body) + len(joining) <= _MOST_JOINED:
                body |= {member: place + shift for member, place in joining.items()}
                bodies |= dict.fromkeys(joining, body)
        if is_ring:
            return [self._sorted(dict.fromkeys(range(count), 0), True)]
        return [
            self._sorted(body, False) for body in {id(body): body for body in bodies.values()}.values() if len(body) > 1
        ]

    def _sorted(self, cells: dict[int, int], is_ring: bool) -> Cluster:
        atoms = np.array(sorted(cells))
        atoms = atoms[np.argsort(-shapely.area(self._things[atoms]).round(3), kind="stable")]
        return Cluster(atoms, np.array([cells[atom] - cells[atoms[0]] for atom in atoms.tolist()]), is_ring)

    def _joined(self) -> Array:
        """Which pairs lie within one body."""
        if self.clusters and self.clusters[0].is_ring:
            return ~self._is_source
        count = len(self._layout)
        body = np.arange(count)
        cells = np.zeros(count)
        for cluster in self.clusters:
            body[cluster.atoms] = cluster.atoms[0]
            cells[cluster.atoms] = cluster.cells
        atoms = self._atoms % count
        others = self._others % count
        apart = cells[others] - cells[atoms] - self._cells[np.where(self._is_source, 0, self._others)]
        return ~self._is_source & (body[atoms] == body[others]) & (apart == 0)

    def places(self, cluster: Cluster) -> Array:
        """The y of its atoms."""
        return self._outlines.layout.centers.imag[cluster.atoms] + (self._period or 0) * cluster.cells

    def intruders(self, cluster: Cluster, clearance: float) -> list[tuple[shapely.Geometry, float]]:
        """All that leaves less than that clearance, where the cluster's `places` see it; each with its share."""
        count = len(self._layout)
        period = self._period or 0
        found = []
        close = self._counts & (self._gaps * self._shares < clearance)
        for atom, cell in zip(cluster.atoms.tolist(), cluster.cells.tolist(), strict=True):
            for pair in np.flatnonzero(close & (self._atoms % count == atom)).tolist():
                for further in (-1, 0, 1) if cluster.is_ring else (0,):
                    shift = np.array([0, period * (cell + further - self._cells[self._atoms[pair]])])
                    found.append(
                        (shapely.transform(self._things[self._others[pair]], shift.__add__), self._shares[pair])
                    )
        return found
