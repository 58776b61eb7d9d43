"""One smooth atom's system: Müller's equations (`physics.muller`) by the midpoint rule, with Kress's correction.

Each kernel is L log r + A with L and A smooth. Kress (1991) integrates the logarithm exactly, which only changes the
value that stands for log r. The traces are u at all nodes, and then σ = ∂u/∂n × speed.

An atom's symmetries map a few representative nodes onto all. The matrix between those nodes and each of their images is
filled once, and sums and differences of these blocks give one small system for each parity. See `symmetry`.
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

ALL = slice(None)  # chooses all the variants of an atom


class _Nodes(NamedTuple):
    """A mesh as compiled loops can take it. Each array has shape (variants, nodes)."""

    points: Array
    normals: Array
    accelerations: Array


class _Pair(NamedTuple):
    """The geometry of a target i and a source j, with d from j to i."""

    along_i: float  # d·n_i
    along_j: float  # d·n_j
    static_i: float  # Laplace's K'
    static_j: float  # Laplace's K


@lru_cache(maxsize=64)
def _log_corrections(count: int) -> Array:
    """Returns what to add to log r so that the midpoint rule integrates it exactly, by the difference of node numbers.

    Kress's weights come from the series log(2 sin(t/2)) = -Σ cos(mt) / m, cut off at the mesh's highest frequency.
    """
    frequencies = np.abs(np.fft.fftfreq(count, 1 / count))
    series = np.where(frequencies > 0, count / (2 * np.maximum(frequencies, 1)), 0)
    kress = -np.fft.ifft(series).real
    chords = 2 * np.sin(np.pi * np.arange(count) / count)
    chords[0] = 1  # the diagonal has its own rule
    return kress - np.log(chords)


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def _scaled(value: complex, factor: float) -> complex:
    """Multiplies by a real factor. numba would make it complex first, and do twice the work."""
    return complex(factor * value.real, factor * value.imag)


@inlined
def _put(block: Array, i: int, j: int, media: Media, parts: Radials, pair: _Pair, share: float) -> None:
    """Writes the four entries by which source j acts on target i, times the source's share."""
    size = block.shape[1] // 2
    block[i, j] = _scaled(double_layer(media, parts, pair.along_j, pair.static_j), share)
    block[i, size + j] = _scaled(parts.single, share)
    block[size + i, j] = _scaled(parts.hypersingular, share)
    block[size + i, size + j] = _scaled(adjoint_double_layer(media, parts, pair.along_i, pair.static_i), share)


@compiled
def _assemble(nodes: _Nodes, corrections: Array, media: Media, images: Array, shares: Array, blocks: Array) -> None:
    """Fills `blocks` with the system's matrix for each variant and parity. `Symmetry` explains `images` and `shares`.

    The diagonal is chosen to make two identities exact: Green's formula for a linear function, and Gauss's integral of
    -1/2. That removes the error which a graded parameter leaves beside each joint.
    """
    maps, size = images.shape
    for variant in range(len(blocks)):
        points = nodes.points[variant]
        normals = nodes.normals[variant]
        # What each of the two identities still lacks at each node.
        linear_defects = np.zeros(size)
        gauss_defects = np.full(size, -0.5)
        for image in range(maps):
            block = blocks[variant, image]
            for i in range(size):
                target = images[0, i]
                is_own_image = images[image, i] == target
                for j in range(i + is_own_image, size):  # each pair serves both directions
                    source = images[image, j]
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
    """Turns a block for each map into one for each parity, by a sum and a difference for each bit of their numbers."""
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
    """Returns the whole matrices, which turn total traces into incoming ones; shape (variants, 2 nodes, 2 nodes)."""
    blocks = AtomFactors(mesh, medium, Symmetry.none(len(mesh))).assemble(ALL)
    return blocks[:, 0, :-1]


class AtomFactors:
    """LU factors of each variant's system. Threads `make` them a few variants at a time, before any solve."""

    def __init__(self, mesh: Mesh, medium: Medium, symmetry: Symmetry) -> None:
        self._mesh = mesh
        self.symmetry = symmetry
        self._media = Media.of(1, medium.k, medium.flux_ratio, reach=2 * np.abs(mesh.points).max())
        parities, representatives = symmetry.images.shape
        size = 2 * representatives
        self._blocks = np.empty((len(mesh.points), parities, size + 1, size), complex)  # the last row takes the pivots
        self._library = library(self._blocks.dtype)

    def assemble(self, variants: slice) -> Array:
        """Fills and returns these variants' blocks, before they are factorised."""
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
        """Returns the total traces for incoming ones; both have shape (variants, count, 2, nodes)."""
        return self.symmetry.join(self.solve_parts(self.symmetry.split(incoming)))

    def solve_parts(self, incoming: Array, variants: slice = ALL) -> Array:
        """Does what `solve` does, for traces that are split into their parts by parity."""
        parts = np.array(incoming, complex, order="C")
        blocks = self._blocks[variants]
        assert parts.shape[:2] == blocks.shape[:2] and parts.shape[3] == blocks.shape[3]  # LAPACK would not check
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
    """Returns the monopoles -σ and the normal dipoles u that, by Green's formula, radiate the scattered field."""
    return traces[..., ::-1, :] * [[-1], [1]]
