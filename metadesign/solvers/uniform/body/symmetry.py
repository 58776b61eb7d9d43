"""The half turn and the mirror in the x axis, where they map a mesh onto itself. Each halves the atom's system.

Traces have shape (variants, count, 2, nodes). Their *parts*, one for each parity, have shape
(variants, parities, count, 2 × the nodes that stand for all).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.shapes import Shape
from metadesign.solvers.uniform.body.mesh import Grading, make_mesh

_SIGNS = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]).astype(float)


@dataclass(frozen=True, eq=False)
class Symmetry:
    images: Array  # (1, 2 or 4 maps, the nodes that stand for all). Each bit of a map's number is one symmetry.
    shares: Array  # of those nodes: a half where one is its own mirror image
    half_turn: bool = False  # the lowest bit
    mirror: bool = False

    @classmethod
    def none(cls, nodes: int) -> "Symmetry":
        return cls(np.arange(nodes)[None], np.ones(nodes))

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Of the images' traces among all, and the other way round."""
        places = np.hstack([self.images, self.images + self.images.max() + 1])
        return places, np.unique(places, return_index=True)[1]

    @cached_property
    def _weights(self) -> Array:
        return len(self.images) * np.array([-self.shares, self.shares], complex)

    def _sums_and_differences(self, parts: Array, factor: float) -> Array:
        rows = np.ascontiguousarray(parts).reshape(*parts.shape[:2], -1).view(float)
        return (factor * _SIGNS[: len(self.images), : len(self.images)] @ rows).view(complex).reshape(parts.shape)

    def split(self, traces: Array) -> Array:
        images = traces.reshape(*traces.shape[:2], -1).take(self._places[0], axis=2)
        return self._sums_and_differences(images.swapaxes(1, 2), 1 / len(self.images))

    def join(self, parts: Array) -> Array:
        images = self._sums_and_differences(parts, 1).swapaxes(1, 2)
        return images.reshape(*images.shape[:2], -1).take(self._places[1], axis=2).reshape(*images.shape[:2], 2, -1)

    def strengths(self, parts: Array) -> Array:
        """As `muller.strengths`, weighted so that the nodes which stand for all give the sum over all."""
        return (parts.reshape(-1, 2, len(self.shares))[:, ::-1] * self._weights).reshape(parts.shape)


@lru_cache(maxsize=1024)
def symmetry_of(shape: Shape, grading: Grading) -> Symmetry:
    """It holds at any scales."""
    mesh = make_mesh(shape, 1, 1, grading)
    # crowded nodes could be mistaken for each other
    nodes = np.arange(len(mesh))
    clear = mesh.speeds.argmax()
    maps = np.array([nodes, np.roll(nodes, len(mesh) // 2)][: 1 + shape.half_turn_symmetric])
    mirror = (np.abs(mesh.points - mesh.points[clear].conjugate()).argmin() + clear - nodes) % len(mesh)
    mismatch = np.abs([mesh.points[mirror] - mesh.points.conj(), mesh.normals[mirror] - mesh.normals.conj()]).max()
    mirrored = bool(mismatch <= 1e-14 * np.abs(mesh.points).max())
    maps = np.vstack([maps, maps[:, mirror]]) if mirrored else maps
    images = np.ascontiguousarray(maps[:, maps.min(axis=0) == nodes])
    return Symmetry(images, 1 / np.sum(images == images[0], axis=0), shape.half_turn_symmetric, mirrored)
