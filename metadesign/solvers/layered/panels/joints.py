"""What the traces are like at a section's vertices, and so how the panels must close in on each. Lengths are in 1/k.

A *joint* is a vertex at which the traces are not smooth: a corner, a junction of three media, or a jump of curvature.
At a distance r from a corner the field goes as r^λ (see `physics.corners`). A number that is not derived here was found
by trial; see `meshing`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.arranging import SAME_PLACE
from metadesign.geometry.sections import Section
from metadesign.physics.corners import Sectors
from metadesign.physics.stack import Stack
from metadesign.runtime.threads import slices
from metadesign.solvers.choice import LAYERED

_SMOOTH_ANGLE = 1e-6  # rad: two edges that meet with less of a kink make no corner
# The panel at a corner must end where the field is still nearly a pure power of r. So it takes at most a third of the
# clearance, and a fifth of a wavelength. At a jump of curvature, which is a weak singularity, it may be longer.
_CLEARANCES_PER_CORNER_PANEL = 3
_CORNER_PANEL_PHASE = 1.2  # rad
_SMOOTH_PANEL_CLEARANCES = 1.5
_WALL_DISTANCES = 4  # a corner's image in a face or a wall is twice as far as that, and counts as twice as far again
_GRADED_DEPTH = 1.1  # the e-folds of r that the graded panel itself covers, per unit of precision
_PLAIN_DEPTH = 2.8  # the first e-folds towards a corner take two plain panels, since the field is no pure power yet
_PAIRS_AT_ONCE = 2**20  # of a point and a segment: 16 MB in each array


@dataclass(frozen=True, eq=False)
class MeshDemands:
    """What a mesh must resolve."""

    precision: float  # the negative natural logarithm of its error
    k: float  # the largest wavenumber along the outline
    metal_wavenumbers: Array  # complex; the waves within a metal matter only beside a joint
    proxies: dict[int, Array]  # by layer: the places of sources whose fields the nodes must integrate
    proxy_precision: float
    stack: Stack
    detail: float  # the thinnest film or skin at the section's faces
    corner_exponent: Callable[[Sectors], complex]  # λ, from the wedges round a corner
    smooth_exponent: float | None  # λ where only the curvature jumps; None if that needs no grading
    window: tuple[float, float] | None = None  # for an endless body, the range of y that the section is cut to


class Joints(NamedTuple):
    """Each array has an entry for each vertex of a section."""

    sizes: Array  # the length of the panels that end in it; infinite if it is no joint
    exponents: Array  # λ; above 1 where only the curvature jumps, and NaN where no grading is needed
    depths: Array  # the e-folds of r by which further panels must descend into it, if grading alone is not enough

    def is_graded(self, vertex: int) -> bool:
        return not np.isnan(self.exponents[vertex])


class EdgeDistances:
    """Distances to a section's edges; and for an endless body, to those of its copies in the next two periods."""

    def __init__(self, section: Section, demands: MeshDemands) -> None:
        self._section = section
        window = demands.window
        period = window[1] - window[0] if window else 0.0
        self.shifts = 1j * period * np.array([0, -1, 1] if window else [0])  # of the copies, the section itself first
        layers = {region.layer for region in section.regions}
        first_face = max(min(layers) - 1, 0)
        self.faces = np.array(demands.stack.faces[first_face : max(layers) + 1])  # those that bound its layers

    @cached_property
    def edges(self) -> Array:
        """The edges of all copies, by their numbers in the section."""
        return np.tile(np.arange(len(self._section.edges)), len(self.shifts))

    @cached_property
    def _ends(self) -> Array:
        """The places at which each of `edges` starts and ends; shape (2, edges)."""
        own = self._section.vertices[self._section.ends.T]
        return (own[:, None] + self.shifts[:, None]).reshape(2, -1)

    def to_edges(self, points: Array) -> Array:
        """The distance from each point to each of `edges`; shape (points, edges). A curved one counts as a polyline."""
        lines = [line + shift for shift in self.shifts for line in self._section.polylines]
        starts = np.concatenate([line[:-1] for line in lines])
        segments = np.concatenate([np.diff(line) for line in lines])
        first_segments = np.cumsum([0, *(len(line) - 1 for line in lines[:-1])])
        distances = np.empty((len(points), len(lines)))
        for rows in slices(len(points), max(1, _PAIRS_AT_ONCE // len(starts))):
            places = (points[rows, None] - starts) / segments  # as if each segment ran from 0 to 1
            to_segments = np.abs((places - np.clip(places.real, 0, 1)) * segments)
            distances[rows] = np.minimum.reduceat(to_segments, first_segments, axis=1)
        return distances

    def ends_in(self, points: Array) -> Array:
        """Whether each of `edges` starts or ends in each point; shape (points, edges)."""
        return np.any(np.abs(points[:, None] - self._ends[:, None]) < SAME_PLACE, axis=0)


def find_joints(section: Section, demands: MeshDemands, distances: EdgeDistances) -> Joints:
    """Sorts the vertices into plain ones, jumps of curvature and corners, and sizes the panels at the last two."""
    directions = section.leaving(0.0)
    is_smooth = np.array([_has_no_kink(directions, ends) for ends in section.incident])
    is_smooth &= ~np.isin(section.vertices.real, distances.faces)  # on a face, three media meet
    is_plain = is_smooth & np.array([_is_one_curve(section, ends) for ends in section.incident])
    clearances = _clearances(section, demands, distances, is_plain)

    count = len(section.vertices)
    joints = Joints(
        sizes=np.where(is_plain, np.inf, _SMOOTH_PANEL_CLEARANCES * clearances),
        exponents=np.full(count, np.nan, complex),
        depths=np.zeros(count),
    )
    joints.exponents[is_smooth & ~is_plain] = demands.smooth_exponent or np.nan
    for vertex in np.flatnonzero(~is_smooth).tolist():
        exponent = _corner_exponent(section, demands, vertex)
        depth = _depth_beyond_grading(exponent, demands.precision)
        plain_depth = min(depth, _PLAIN_DEPTH)
        joints.sizes[vertex] = _corner_size(section, demands, vertex, clearances[vertex]) * math.exp(-plain_depth)
        joints.depths[vertex] = depth - plain_depth
        joints.exponents[vertex] = exponent
    return joints


def _has_no_kink(directions: Array, ends: list[tuple[int, int]]) -> bool:
    """Whether just two edges meet in a vertex, and leave it in opposite directions."""
    if len(ends) != 2:
        return False
    kink = np.angle(-directions[ends[0]] / directions[ends[1]])
    return abs(kink) < _SMOOTH_ANGLE


def _is_one_curve(section: Section, ends: list[tuple[int, int]]) -> bool:
    """Whether the edges at a vertex with no kink are parts of one curve, or of one straight line."""
    edges = [edge for edge, _ in ends]
    strokes = {section.edges[edge].stretches[0].stroke for edge in edges}
    return len(strokes) == 1 or not section.curved[edges].any()


def _corner_exponent(section: Section, demands: MeshDemands, vertex: int) -> complex:
    """λ at a vertex. Where an endless body was merely cut to one period, the field is regular."""
    y = section.vertices[vertex].imag
    if any(abs(y - end) < SAME_PLACE for end in demands.window or ()):
        return 1.0
    return demands.corner_exponent(section.wedges(vertex, demands.stack.faces, demands.stack.permittivities))


def _corner_size(section: Section, demands: MeshDemands, vertex: int, clearance: float) -> float:
    """The distance from a corner within which the field is nearly a pure power of r."""
    largest_k = np.abs(demands.metal_wavenumbers).max(initial=demands.k)
    layers = set.union(*(section.layers_of(section.edges[edge]) for edge, _ in section.incident[vertex]))
    to_proxies = [np.abs(demands.proxies[layer] - section.vertices[vertex]).min() for layer in layers]
    return min(clearance / _CLEARANCES_PER_CORNER_PANEL, _CORNER_PANEL_PHASE / largest_k, *to_proxies)


def _depth_beyond_grading(exponent: complex, precision: float) -> float:
    """The e-folds of r that a mesh must reach into a corner, beyond those that its graded panel covers.

    The energy within r goes as r^(2 Re λ), so it falls to exp(-precision) after precision / (2 Re λ) e-folds.
    """
    depth_per_precision = 0.5 / max(exponent.real, 1e-9) - _GRADED_DEPTH
    return min(max(precision * depth_per_precision, 0), LAYERED.deepest_corner)


def _clearances(section: Section, demands: MeshDemands, distances: EdgeDistances, is_plain: Array) -> Array:
    """The distance from each vertex to the next singularity: another joint, or its own image in a face or a wall."""
    points = section.vertices
    joint_places = (points[~is_plain] + distances.shifts[:, None]).ravel()
    to_all_joints = np.abs(points[:, None] - joint_places)
    to_joints = np.where(to_all_joints < SAME_PLACE, np.inf, to_all_joints).min(axis=1, initial=np.inf)
    section_size = np.abs(np.concatenate(section.polylines) - points[0]).max()

    to_all_faces = np.abs(points.real[:, None] - distances.faces)
    to_faces = np.where(to_all_faces > 0, to_all_faces, np.inf).min(axis=1, initial=np.inf)
    # Even a vertex on a face sees the film or the skin behind it.
    behind_faces = demands.detail + to_all_faces.min(axis=1, initial=np.inf)
    to_edges = np.where(distances.ends_in(points), np.inf, distances.to_edges(points)).min(axis=1)
    to_walls = np.min([to_faces, behind_faces, to_edges], axis=0)
    return np.minimum(np.minimum(to_joints, section_size), _WALL_DISTANCES * to_walls)
