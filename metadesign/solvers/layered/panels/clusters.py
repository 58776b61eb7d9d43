"""Which atoms are solved together as one body, and how much room each body has. Lengths are in nm.

A body's *clearance* is how far from its outline its proxies may lie (see `proxies`). The number of its poles grows as
its perimeter over its clearance, so across a very narrow gap it is cheaper to join two atoms into one body. The shares
and ratios below trade the one cost against the other, and were chosen by trial.
"""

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
_PINCH = _SLIT**3  # of the perimeter: across less they are joined even if they only meet corner to corner
_NEARLY_TOUCHING = 100 * TOUCHING  # across less they are joined however many they are
_MOST_JOINED = 8  # atoms that do not touch; a body's cost is cubic in them


@dataclass(frozen=True, eq=False)
class Cluster:
    """The atoms of one body."""

    atoms: Array  # the largest first, so that a nested one comes after what holds it
    cells: Array  # the periods by which each is shifted from the first cell, so that they lie together
    is_endless: bool = False  # whether it meets its own copies in the next periods


class Neighbours:
    """All pairs of an atom and a *thing* nearby: another atom, a copy of one in another period, or a source.

    `clusters` lists the bodies of more than a lone atom, and `clearances` has an entry for each atom. Things are
    numbered in the order above, so that a copy's number modulo the number of atoms is its atom.
    """

    def __init__(self, outlines: Outlines, period: float | None, obstacles: Obstacles, widest: Array) -> None:
        """`widest` is the clearance that each atom takes if nothing is near it."""
        self._layout = outlines.layout
        self._period = period
        count = len(self._layout)
        reach = POLE_REACH * widest.max()
        self._outlines = outlines.repeated(period, reach) if period else outlines
        copies = len(self._outlines.layout)  # with the atoms themselves
        y = self._outlines.layout.centers.imag
        self._cells = np.round((y - np.resize(y[:count], copies)) / (period or 1))
        self._things = np.array([*self._outlines.envelopes, *_source_shapes(obstacles, period)], object)
        self._boxes = shapely.bounds(self._things)

        grown_boxes = self._boxes[:copies] + reach * np.array([-1, -1, 1, 1])
        atoms, others = shapely.STRtree(self._things).query(shapely.box(*grown_boxes.T))
        is_source = others >= copies
        wanted = (atoms != others) & ((atoms < count) | is_source)  # a copy matters only if it is near a source
        # These have an entry for each pair.
        self._atoms = atoms[wanted]
        self._others = others[wanted]
        self._is_source = is_source[wanted]
        self._gaps = shapely.distance(self._things[self._atoms], self._things[self._others])
        self._shares = np.where(self._is_source, _SOURCE_SHARE, _GAP_SHARE)
        self._rooms = self._gaps * self._shares

        self._check_slices()
        self._check_contacts()
        self.clusters = self._find_clusters()
        self._is_apart = ~self._within_one_body()
        self.clearances = widest.copy()
        np.minimum.at(self.clearances, self._atoms[self._is_apart] % count, self._rooms[self._is_apart])

    def _check_slices(self) -> None:
        layout = self._layout
        for atom, makeup in enumerate(self._outlines.makeups[: len(layout)]):
            slices = makeup.given_thickness
            if slices and slices > layout.parameters[atom, SCALE_X] * layout.shape(atom).top + TOUCHING:
                raise ComputationError(f"the slices of atom {atom} are thicker than the ridge itself")

    def _check_contacts(self) -> None:
        count = len(self._layout)
        for pair in np.flatnonzero(self._gaps <= 0):
            atom = self._atoms[pair]
            other = self._others[pair]
            if self._is_source[pair]:
                raise ComputationError(f"atom {atom % count} touches a source, a focus or the exit plane")
            if self._outlines.contact(atom, other) == Contact.CLASHING:
                raise ComputationError(f"atom {atom} touches or overlaps atom {other % count}")

    def _pairs_to_join(self) -> Array:
        """The pairs of atoms that should be solved together, the closest first."""
        pairs = np.flatnonzero(~self._is_source)
        gaps = self._gaps[pairs]
        perimeters = self._layout.perimeters[self._atoms[pairs]]
        first = self._boxes[self._atoms[pairs]]
        second = self._boxes[self._others[pairs]]
        overlaps = np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])  # along x and y
        facing_lengths = overlaps.max(axis=1)
        is_slit = (gaps < _SLIT * facing_lengths) & (gaps * _GAP_SHARE < NARROW * perimeters)
        pairs = pairs[is_slit | (gaps < _PINCH * perimeters)]
        return pairs[
            np.argsort(self._gaps[pairs].round(6), kind="stable")
        ]  # rounded, so that equal gaps keep their order

    def _find_clusters(self) -> list[Cluster]:
        """Joins the atoms pair by pair. If a body reaches its own copy, all atoms become one endless body."""
        count = len(self._layout)
        is_endless = False
        bodies: dict[int, dict[int, int]] = {}  # for each atom its body, which maps the body's atoms to their cells
        for pair in self._pairs_to_join().tolist():
            atom = int(self._atoms[pair])
            other = int(self._others[pair] % count)
            body = bodies.setdefault(atom, {atom: 0})
            other_body = bodies.setdefault(other, {other: 0})
            shift = body[atom] + int(self._cells[self._others[pair]]) - other_body[other]
            touches = self._gaps[pair] < _NEARLY_TOUCHING
            if body is other_body:
                is_endless |= shift != 0 and (touches or count <= _MOST_JOINED)
            elif touches or len(body) + len(other_body) <= _MOST_JOINED:
                body |= {joining: cell + shift for joining, cell in other_body.items()}
                bodies |= dict.fromkeys(other_body, body)
        if is_endless:
            return [self._cluster_of(dict.fromkeys(range(count), 0), is_endless=True)]
        distinct = {id(body): body for body in bodies.values()}.values()
        return [self._cluster_of(body, is_endless=False) for body in distinct if len(body) > 1]

    def _cluster_of(self, cells: dict[int, int], is_endless: bool) -> Cluster:
        atoms = np.array(sorted(cells))
        areas = shapely.area(self._things[atoms]).round(3)  # rounded, so that equal atoms keep their order
        atoms = atoms[np.argsort(-areas, kind="stable")]
        return Cluster(atoms, np.array([cells[atom] - cells[atoms[0]] for atom in atoms.tolist()]), is_endless)

    def _within_one_body(self) -> Array:
        """Which pairs lie within one body. An atom and the copy of its own body in another period do not."""
        if self.clusters and self.clusters[0].is_endless:
            return ~self._is_source
        count = len(self._layout)
        bodies = np.arange(count)  # each is known by its first atom
        cells = np.zeros(count)
        for cluster in self.clusters:
            bodies[cluster.atoms] = cluster.atoms[0]
            cells[cluster.atoms] = cluster.cells
        atoms = self._atoms % count
        others = self._others % count
        cells_of_others = self._cells[np.where(self._is_source, 0, self._others)]
        is_same_copy = cells[others] - cells[atoms] == cells_of_others
        return ~self._is_source & (bodies[atoms] == bodies[others]) & is_same_copy

    def places(self, cluster: Cluster) -> Array:
        """The y of a cluster's atoms, each in the period in which it lies beside the others."""
        return self._outlines.layout.centers.imag[cluster.atoms] + (self._period or 0) * cluster.cells

    def intruders(self, cluster: Cluster, clearance: float) -> list[tuple[shapely.Geometry, float]]:
        """The things that leave a cluster less than that clearance, each with the share of its gap that may be used.

        They are shifted to lie beside the cluster's `places`. An endless body sees them in three periods.
        """
        count = len(self._layout)
        period = self._period or 0
        is_close = self._is_apart & (self._rooms < clearance)
        found = []
        for atom, cell in zip(cluster.atoms.tolist(), cluster.cells.tolist(), strict=True):
            for pair in np.flatnonzero(is_close & (self._atoms % count == atom)).tolist():
                thing = self._things[self._others[pair]]
                for further in (-1, 0, 1) if cluster.is_endless else (0,):
                    cells = cell + further - self._cells[self._atoms[pair]]
                    shift = np.array([0, period * cells])
                    found.append((shapely.transform(thing, shift.__add__), self._shares[pair]))
        return found


def _source_shapes(obstacles: Obstacles, period: float | None) -> list[shapely.Geometry]:
    """A point or a line for each obstacle. With a period, it is moved to start in the cell about y = 0."""
    ends = to_xy(np.array(obstacles, complex).reshape(-1, 2))
    if period:
        ends[..., 1] -= period * np.floor(ends[:, :1, 1] / period + 0.5)
    return [shapely.points(pair[0]) if (pair[0] == pair[1]).all() else shapely.linestrings(pair) for pair in ends]
