"""One smooth atom's system: Müller's equations (`physics.muller`) by the midpoint rule, with Kress's correction.

Each kernel is L log r + A with L and A smooth. Kress (1991) integrates the logarithm exactly, which only changes the
value that stands for log r. The traces are u at all nodes, and then σ = ∂u/∂n × speed.

An atom's symmetries map a few nodes onto all. The matrix between those nodes and each of their images is filled once,
and sums and differences of these blocks give one small system for each parity.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.muller import Media, Radials, adjoint_double_layer, double_layer, radials
from metadesign.physics.wave import Medium
from metadesign.runtime.blocks import Library, block_of, decompose, library, solve_rows
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.uniform.body.mesh import Mesh
from metadesign.solvers.uniform.body.symmetry import Symmetry

ALL = slice(None)  # variants


class _Nodes(NamedTuple):
    """Each has shape (variants, nodes)."""

    points: Array
    normals: Array
    accelerations: Array


class _Pair(NamedTuple):
    """A target i and a source j, with d from j to i."""

    along_i: float  # d·n_i
    along_j: float
    static_i: float  # Laplace's K'
    static_j: float  # Laplace's K


@lru_cache(maxsize=64)
def _log_corrections(count: int) -> Array:
    """By difference of node numbers: what to add to log r so that the midpoint rule integrates it exactly."""
    modes = np.abs(np.fft.fftfreq(count, 1 / count))
    kress = -np.fft.ifft(np.where(modes > 0, count / (2 * np.maximum(modes, 1)), 0)).real
    chords = 2 * np.sin(np.pi * np.arange(count) / count)
    chords[0] = 1  # the diagonal has its own rule
    return kress - np.log(chords)


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(factor * value.real, factor * value.imag)


@inlined
def _put(block: Array, i: int, j: int, media: Media, parts: Radials, pair: _Pair, share: float) -> None:
    """The four entries by which source j acts on target i."""
    size = block.shape[1] // 2
    block[i, j] = _scaled(double_layer(media, parts, pair.along_j, pair.static_j), share)
    block[i, size + j] = _scaled(parts.single, share)
    block[size + i, j] = _scaled(parts.hypersingular, share)
    block[size + i, size + j] = _scaled(adjoint_double_layer(media, parts, pair.along_i, pair.static_i), share)


@compiled
def _assemble(nodes: _Nodes, corrections: Array, media: Media, images: Array, shares: Array, blocks: Array) -> None:
    """Fills `blocks`, which has a block of the system for each variant and parity. See `Symmetry` for the rest."""
    copies, size = images.shape
    for variant in range(len(blocks)):
        points = nodes.points[variant]
        normals = nodes.normals[variant]
        # The diagonal makes two identities exact, which removes the error that a graded parameter leaves beside each
        # joint: Green's formula for a linear function, and Gauss's integral of -1/2. These are what they still lack.
        linear_defects = np.zeros(size)
        gauss_defects = np.full(size, -0.5)
        for copy in range(copies):
            block = blocks[variant, copy]
            for i in range(size):
                target = images[0, i]
                for j in range(i + (images[copy, i] == target), size):  # each pair serves both directions
                    source = images[copy, j]
                    d = points[target] - points[source]
                    inverse_square = 1 / _dot(d, d)
                    r = np.sqrt(_dot(d, d))
                    log_r = np.log(r) + corrections[source - target]
                    along_i = _dot(d, normals[target])
                    along_j = _dot(d, normals[source])
                    static_i = -along_i * inverse_square / (2 * np.pi)
                    static_j = along_j * inverse_square / (2 * np.pi)
                    facing = _dot(normals[target], normals[source])
                    cosines = along_i * along_j * inverse_square
                    parts = radials(media, r, log_r, facing, cosines)
                    _put(block, i, j, media, parts, _Pair(along_i, along_j, static_i, static_j), shares[j])
                    linear_defects[i] += shares[j] * (cosines - log_r * facing)
                    gauss_defects[i] -= shares[j] * static_j
                    if j != i:
                        _put(block, j, i, media, parts, _Pair(-along_j, -along_i, static_j, static_i), shares[i])
                        linear_defects[j] += shares[i] * (cosines - log_r * facing)
                        gauss_defects[j] -= shares[i] * static_i
        block = blocks[variant, 0]
        for i in range(size):
            normal = normals[images[0, i]]
            facing = _dot(normal, normal)
            curvature = _dot(nodes.accelerations[variant, images[0, i]], normal) / (4 * np.pi * facing)
            parts = radials(media, 0.0, linear_defects[i] / facing, facing, 0.0)
            _put(block, i, i, media, parts, _Pair(0.0, 0.0, curvature, gauss_defects[i]), 1.0)
            block[i, i] += 0.5 * (1 + media.a)
            block[size + i, size + i] += 0.5 * (1 + media.nu)
        _to_parities(blocks[variant])


@inlined
def _to_parities(blocks: Array) -> None:
    """From a block for each image: each symmetry is one bit of a block's number, and takes a sum and a difference."""
    size = blocks.shape[2]
    for bit in range(1, min(len(blocks), 3)):
        for first in range(len(blocks)):
            if first & bit:
                continue
            for row in range(size):
                for column in range(size):
                    plain = blocks[first, row, column]
                    mapped = blocks[first + bit, row, column]
                    blocks[first, row, column] = plain + mapped
                    blocks[first + bit, row, column] = plain - mapped


def system_matrices(mesh: Mesh, medium: Medium) -> Array:
    """One for each variant."""
    return AtomFactors(mesh, medium, Symmetry.none(len(mesh))).assemble(ALL)[:, 0, :-1]


class AtomFactors:
    """LU factors of each variant's system. Threads `make` them a few variants at a time, before any solve."""

    def __init__(self, mesh: Mesh, medium: Medium, symmetry: Symmetry) -> None:
        self._mesh = mesh
        self.symmetry = symmetry
        self._media = Media.of(1, medium.k, medium.flux_ratio, 2 * np.abs(mesh.points).max())
        copies, size = symmetry.images.shape
        self._blocks = np.empty((len(mesh.points), copies, 2 * size + 1, 2 * size), complex)  # a row is for the pivots
        self._library = library(self._blocks.dtype)

    def assemble(self, variants: slice) -> Array:
        mesh = self._mesh
        blocks = self._blocks[variants]
        blocks[:] = 0
        nodes = _Nodes(mesh.points[variants], mesh.normals[variants], mesh.accelerations[variants])
        _assemble(nodes, _log_corrections(len(mesh)), self._media, self.symmetry.images, self.symmetry.shares, blocks)
        return blocks

    def make(self, variants: slice = ALL) -> Self:
        _decompose_all(self._library, self.assemble(variants))
        return self

    def solve(self, incoming: Array) -> Array:
        """Total traces from incoming ones; shape (variants, count, 2, nodes)."""
        return self.symmetry.join(self.solve_parts(self.symmetry.split(incoming)))

    def solve_parts(self, incoming: Array, variants: slice = ALL) -> Array:
        """As `solve`, for traces that are sorted by parity."""
        parts = np.array(incoming, complex, order="C")
        blocks = self._blocks[variants]
        assert parts.shape[:2] == blocks.shape[:2] and parts.shape[3] == blocks.shape[3]
        _solve_all(self._library, blocks, parts)
        return parts


@compiled
def _decompose_all(lib: Library, blocks: Array) -> None:
    for variant in range(blocks.shape[0]):
        for parity in range(blocks.shape[1]):
            decompose(lib, block_of(blocks[variant, parity, :-1]))


@compiled
def _solve_all(lib: Library, blocks: Array, parts: Array) -> None:
    for variant in range(blocks.shape[0]):
        for parity in range(blocks.shape[1]):
            solve_rows(lib, block_of(blocks[variant, parity, :-1]), block_of(parts[variant, parity]), parts.shape[2])


def strengths(traces: Array) -> Array:
    """Green's formula: the monopoles -σ and normal dipoles u that radiate the scattered field."""
    return traces[..., ::-1, :] * [[-1], [1]]
