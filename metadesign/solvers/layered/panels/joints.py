"""What the traces are like at a section's vertices, and so how the panels must close in on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.arranging import SAME_PLACE
from metadesign.geometry.sections import Section
from metadesign.physics.corners import Sectors
from metadesign.physics.stack import Stack
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import slices
from metadesign.solvers.choice import LAYERED

_PLAIN_DEPTH = 2.8  # the first e-folds towards a corner take two plain panels, since the field is no pure power yet
_PAIRS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Needs:
    """What a mesh must resolve."""

    precision: float
    k: float  # the largest wavenumber along the outline
    skins: Array  # the metals' own, which matter only beside a joint
    proxies: dict[int, Array]  # by layer: the places of sources whose fields the nodes must integrate
    proxy_precision: float
    stack: Stack
    detail: float  # the thinnest film or skin at the section's faces
    exponent: Callable[[Sectors], complex]  # of a corner
    joint_exponent: float | None  # where only the curvature jumps; None where that needs no grading
    window: tuple[float, float] | None = None  # see `Canvas`; the section then meets its own copies


class Joints(NamedTuple):
    """An entry for each vertex."""

    sizes: Array  # of the panels that end in it; infinite where nothing happens there
    exponents: Array  # above 1 where only the curvature jumps, and NaN where no grading is needed
    depths: Array  # the e-folds by which those panels must still descend into it


class Neighbourhood:
    """Distances to a section's edges, and to those of its next copies."""

    def __init__(self, section: Section, needs: Needs) -> None:
        self._section = section
        period = needs.window[1] - needs.window[0] if needs.window else 0.0
        self.shifts = 1j * period * np.array([0, -1, 1] if needs.window else [0])
        layers = {region.layer for region in section.regions}
        self.faces = np.array(needs.stack.faces[max(min(layers) - 1, 0) : max(layers) + 1])

    @cached_property
    def edges(self) -> Array:
        """Those of all copies, by their numbers in the section."""
        return np.tile(np.arange(len(self._section.edges)), len(self.shifts))

    @cached_property
    def ends(self) -> Array:
        """Of each of `edges`; shape (2, edges)."""
        return (self._section.vertices[self._section.ends.T][:, None] + self.shifts[:, None]).reshape(2, -1)

    def distances(self, points: Array) -> Array:
        """Shape (points, edges). To a curved edge it is only roughly right."""
        lines = [line + shift for shift in self.shifts for line in self._section.polylines]
        starts = np.concatenate([line[:-1] for line in lines])
        steps = np.concatenate(list(map(np.diff, lines)))
        firsts = np.cumsum([0, *(len(line) - 1 for line in lines[:-1])])
        distances = np.empty((len(points), len(lines)))
        for rows in slices(len(points), max(1, _PAIRS_AT_ONCE // len(starts))):
            places = (points[rows, None] - starts) / steps
            distances[rows] = np.minimum.reduceat(np.abs((places - np.clip(places.real, 0, 1)) * steps), firsts, axis=1)
        return distances

    def meet(self, points: Array) -> Array:
        """Whether each edge ends in each point."""
        return np.any(np.abs(points[:, None] - self.ends[:, None]) < SAME_PLACE, axis=0)


def find_joints(section: Section, needs: Needs, around: Neighbourhood) -> Joints:
    incident = section.incident
    leaving = section.leaving(0.0)
    smooth = np.array(
        [len(ends) == 2 and abs(np.angle(-leaving[ends[0]] / leaving[ends[1]])) < 1e-6 for ends in incident]
    )
    smooth &= ~np.isin(section.vertices.real, around.faces)
    plain = np.array([_is_plain(section, ends) for ends in incident]) & smooth
    clear = _clearances(section, needs, around, plain)
    count = len(section.vertices)
    joints = Joints(np.where(plain, np.inf, 1.5 * clear), np.full(count, np.nan, complex), np.zeros(count))
    joints.exponents[smooth & ~plain] = needs.joint_exponent or np.nan
    fastest = np.abs(needs.skins).max(initial=needs.k)
    for vertex in np.flatnonzero(~smooth).tolist():
        point = complex(section.vertices[vertex])
        ends = incident[vertex]
        is_cut = any(abs(point.imag - y) < SAME_PLACE for y in needs.window or ())
        exponent = (
            1.0 if is_cut else needs.exponent(section.wedges(vertex, needs.stack.faces, needs.stack.permittivities))
        )
        layers = set.union(*(section.layers_of(section.edges[edge]) for edge, _ in ends))
        size = min(clear[vertex] / 3, 1.2 / fastest, *(np.abs(needs.proxies[layer] - point).min() for layer in layers))
        # What lies within r of the corner counts as r^(2 Re λ). The graded panel itself covers 1.1 precision e-folds.
        depth = min(max(needs.precision * (0.5 / max(exponent.real, 1e-9) - 1.1), 0), LAYERED.deepest_corner)
        shallow = min(depth, _PLAIN_DEPTH)
        joints.sizes[vertex] = size * math.exp(-shallow)
        joints.depths[vertex] = depth - shallow
        joints.exponents[vertex] = exponent
    return joints


def _is_plain(section: Section, ends: list[tuple[int, int]]) -> bool:
    """Whether the edges at a smooth vertex are parts of one curve or one line."""
    edges = [section.edges[edge] for edge, _ in ends]
    return (
        len({edge.stretches[0].stroke for edge in edges}) == 1 or not section.curved[[edge for edge, _ in ends]].any()
    )


def _clearances(section: Section, needs: Needs, around: Neighbourhood, plain: Array) -> Array:
    """From each vertex to the next feature of any kind. A corner's image in a face or a wall is as far again."""
    points = section.vertices
    to_joints = np.abs(points[:, None] - (points[~plain] + around.shifts[:, None]).ravel())
    clear = np.where(to_joints < SAME_PLACE, np.inf, to_joints).min(axis=1, initial=np.inf)
    gaps = np.abs(points.real[:, None] - around.faces)
    to_images = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
    to_images = np.minimum(to_images, needs.detail + gaps.min(axis=1, initial=np.inf))
    to_edges = np.where(around.meet(points), np.inf, around.distances(points)).min(axis=1)
    return np.minimum(
        np.minimum(clear, np.abs(np.concatenate(section.polylines) - points[0]).max()),
        4 * np.minimum(to_images, to_edges),
    )
