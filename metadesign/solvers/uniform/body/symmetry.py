"""The half turn and the mirror in the x axis, where they map a mesh onto itself. Each halves the atom's system.

A field's *traces* are u and σ = ∂u/∂n × speed at an outline's nodes; shape (variants, count, 2, nodes). They are a sum
of *parts* that are even or odd under each symmetry. A part is known from its values at a few *representative* nodes,
whose images are all the others. So the parts have shape (variants, parities, count, 2 × representatives).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.shapes import Shape
from metadesign.solvers.uniform.body.mesh import Grading, Mesh, make_mesh

_CHARACTERS = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]).astype(float)  # the sign of each parity under each map
_ROUNDING = 1e-14  # relative to the outline's size: nodes that differ by less are each other's images


@dataclass(frozen=True, eq=False)
class Symmetry:
    """One, two or four maps of a mesh onto itself. Each bit of a map's or a parity's number is one symmetry."""

    images: Array  # shape (maps, representatives): the node to which each map takes each one; row 0 is the identity
    shares: Array  # of each representative in a sum over the images: a half where it is its own mirror image
    half_turn: bool = False  # if there is one, it has the lowest bit
    mirror: bool = False

    @classmethod
    def none(cls, nodes: int) -> "Symmetry":
        return cls(np.arange(nodes)[None], np.ones(nodes))

    def split(self, traces: Array) -> Array:
        """Turns traces into their parts."""
        at_images = traces.reshape(*traces.shape[:2], -1).take(self._image_entries, axis=2)
        return self._sums_and_differences(at_images.swapaxes(1, 2), 1 / len(self.images))

    def join(self, parts: Array) -> Array:
        """Turns parts back into traces."""
        at_images = self._sums_and_differences(parts, 1).swapaxes(1, 2)
        leading = at_images.shape[:2]
        return at_images.reshape(*leading, -1).take(self._trace_entries, axis=2).reshape(*leading, 2, -1)

    def strengths(self, parts: Array) -> Array:
        """Does for parts what `muller.strengths` does, weighted so that the representatives give the whole sum."""
        swapped = parts.reshape(-1, 2, len(self.shares))[:, ::-1]
        return (swapped * self._strength_weights).reshape(parts.shape)

    @cached_property
    def _image_entries(self) -> Array:
        """Where each map's u and σ stand in the flat traces; shape (maps, 2 × representatives)."""
        nodes = self.images.max() + 1
        return np.hstack([self.images, self.images + nodes])

    @cached_property
    def _trace_entries(self) -> Array:
        """Where each entry of the flat traces first stands among the images' entries."""
        return np.unique(self._image_entries, return_index=True)[1]

    @cached_property
    def _strength_weights(self) -> Array:
        return len(self.images) * np.array([-self.shares, self.shares], complex)

    def _sums_and_differences(self, values: Array, factor: float) -> Array:
        """Transforms the second axis from maps to parities, or back, times a factor. The product is a real one."""
        maps = len(self.images)
        as_reals = np.ascontiguousarray(values).reshape(*values.shape[:2], -1).view(float)
        return (factor * _CHARACTERS[:maps, :maps] @ as_reals).view(complex).reshape(values.shape)


@lru_cache(maxsize=1024)
def symmetry_of(shape: Shape, grading: Grading) -> Symmetry:
    """Finds the symmetries of a shape's mesh. Scaling along x and y keeps them."""
    mesh = make_mesh(shape, 1, 1, grading)
    nodes = np.arange(len(mesh))
    half_turn = shape.half_turn_symmetric
    maps = np.array([nodes, np.roll(nodes, len(mesh) // 2)] if half_turn else [nodes])
    mirror = _mirror_images(mesh)
    if mirror is not None:
        maps = np.vstack([maps, maps[:, mirror]])
    is_representative = maps.min(axis=0) == nodes
    images = np.ascontiguousarray(maps[:, is_representative])
    shares = 1 / np.sum(images == images[0], axis=0)
    return Symmetry(images, shares, half_turn, mirror is not None)


def _mirror_images(mesh: Mesh) -> Array | None:
    """Returns the number of each node's mirror image in the x axis, or None if the mesh has no such symmetry."""
    loneliest = mesh.speeds.argmax()  # crowded nodes could be mistaken for each other
    its_image = np.abs(mesh.points - mesh.points[loneliest].conjugate()).argmin()
    images = (its_image + loneliest - np.arange(len(mesh))) % len(mesh)  # the mirror reverses the nodes' order
    mismatch = np.abs([mesh.points[images] - mesh.points.conj(), mesh.normals[images] - mesh.normals.conj()]).max()
    return images if mismatch <= _ROUNDING * np.abs(mesh.points).max() else None
