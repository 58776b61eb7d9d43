"""The half turn and the mirror in the x axis, where they map a mesh onto itself. Each halves the atom's system."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.mesh import Grading, make_mesh
from metadesign.geometry.shapes import Shape


@dataclass(frozen=True, eq=False)
class Symmetry:
    images: Array  # (1, 2 or 4 maps, the nodes that stand for all). Each bit of a map's number is one symmetry.
    shares: Array  # of those nodes: a half where one is its own mirror image
    mirror: Array | None = None  # the image of every node

    @classmethod
    def none(cls, nodes: int) -> "Symmetry":
        return cls(np.arange(nodes)[None], np.ones(nodes))


@lru_cache(maxsize=1024)
def symmetry_of(shape: Shape, grading: Grading) -> Symmetry:
    """It holds at any scales."""
    mesh = make_mesh(shape, 1, 1, grading)
    nodes, clear = np.arange(len(mesh)), mesh.speeds.argmax()  # crowded nodes could be mistaken for each other
    maps = np.array([nodes, np.roll(nodes, len(mesh) // 2)][: 1 + shape.half_turn_symmetric])
    mirror = (np.abs(mesh.points - mesh.points[clear].conjugate()).argmin() + clear - nodes) % len(mesh)
    mismatch = np.abs([mesh.points[mirror] - mesh.points.conj(), mesh.normals[mirror] - mesh.normals.conj()]).max()
    mirrored = mismatch <= 1e-14 * np.abs(mesh.points).max()
    maps = np.vstack([maps, maps[:, mirror]]) if mirrored else maps
    images = np.ascontiguousarray(maps[:, maps.min(axis=0) == nodes])
    return Symmetry(images, 1 / np.sum(images == images[0], axis=0), mirror if mirrored else None)
