"""One atom's boundary equations: Müller's second-kind system with Kress's quadrature for the logarithm.

The unknowns, or *traces*, are u and then σ = ∂u/∂n × speed at the nodes, both on the host's side. With 0 the host,
1 the atom, ν = ε for TE and 1 for TM, and q = ∂u/∂n:

    (1 + a)/2 u - (K0 - a K1) u + (S0 - a ν S1) q = u_incoming
    (1 + ν)/2 q - (T0 - T1) u + (K0' - ν K1') q = q_incoming

The choice a = k1/|k1| keeps the system free of spurious resonances, in lossless metals too.
"""

from functools import lru_cache
from typing import Self

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import medium_table, split_green
from metadesign.physics.wave import Medium
from metadesign.runtime.blocks import Block, Library, decompose, library, solve_rows, start_of, whole
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.uniform.body.mesh import Mesh
from metadesign.solvers.uniform.body.symmetry import Symmetry

ALL = slice(None)  # variants


@lru_cache(maxsize=64)
def _log_corrections(count: int) -> Array:
    """By difference of node numbers: what to add to log r so that the midpoint rule integrates it exactly."""
    modes = np.abs(np.fft.fftfreq(count, 1 / count))
    kress = -np.fft.ifft(np.where(modes > 0, count / (2 * np.maximum(modes, 1)), 0)).real
    chords = 2 * np.sin(np.pi * np.arange(count) / count)
    chords[0] = 1  # the diagonal has its own rule
    return kress - np.log(chords)


@compiled
def _assemble(
    points: Array,
    normals: Array,
    accelerations: Array,
    corrections: Array,
    outer: Array,
    outer_step: float,
    inner: Array,
    inner_step: float,
    permittivity: complex,
    nu: complex,
    a: complex,
    images: Array,
    shares: Array,
    blocks: Array,
) -> None:
    """Fills `blocks`, which has a block of the system for each variant and parity."""
    copies, size = images.shape
    defects, angles = np.empty(size), np.empty(size)
    # The diagonal comes last. Its weight of log r is the one that makes Green's formula exact for a linear function,
    # which removes the error that the graded parameter would leave beside each joint.
    for step in range(len(blocks) * (copies + 1)):
        variant, stage = divmod(step, copies + 1)
        copy, diagonal = stage % copies, stage == copies
        for i in range(size if stage == 0 else 0):
            defects[i], angles[i] = 0.0, -0.5
        for i in range(size):
            for j in range(i + (images[copy, i] == images[0, i] and not diagonal), i + 1 if diagonal else size):
                target, source = images[0, i], images[copy, j]
                share_i, share_j = (1.0, 1.0) if diagonal else (shares[i], shares[j])
                d = points[variant, target] - points[variant, source]
                ni, nj = normals[variant, target], normals[variant, source]
                along_i, along_j = d.real * ni.real + d.imag * ni.imag, d.real * nj.real + d.imag * nj.imag
                facing = ni.real * nj.real + ni.imag * nj.imag
                if diagonal:
                    r, log, inverse_square = 0.0, defects[i] / facing, 0.0
                    static_j = angles[i]  # Gauss's identity; it cancels the rounding between crowded nodes
                    static_i = (accelerations[variant, target] * ni.conjugate()).real / (4 * np.pi * facing)
                else:
                    inverse_square = 1 / (d.real**2 + d.imag**2)
                    r = np.sqrt(d.real**2 + d.imag**2)
                    log = np.log(r) + corrections[source - target]
                    static_j = along_j * inverse_square / (2 * np.pi)
                    static_i = -along_i * inverse_square / (2 * np.pi)
                    defect = along_i * along_j * inverse_square - log * facing
                    defects[i] += share_j * defect
                    angles[i] -= share_j * static_j
                    angles[j] -= share_i * static_i if j != i else 0.0
                    defects[j] += share_i * defect if j != i else 0.0
                g0, f0 = split_green(outer, outer_step, r, log, 1.0)
                g1, f1 = split_green(inner, inner_step, r, log, 1.0)
                single = g0 - a * nu * g1
                hyper = (f1 - f0) * facing
                hyper -= (g0 - permittivity * g1 - 2 * (f0 - f1)) * (along_i * along_j * inverse_square)
                double, adjoint = f0 - a * f1, f0 - nu * f1
                row, column, share, jump = i, j, share_j, 0.5 * diagonal
                for _ in range(1 if i == j else 2):
                    upper, lower = double * along_j + (1 - a) * static_j, (1 - nu) * static_i - adjoint * along_i
                    blocks[variant, copy, row, column] = _scaled(upper - _scaled(1 + a, jump), -share)
                    blocks[variant, copy, row, size + column] = _scaled(single, share)
                    blocks[variant, copy, size + row, column] = _scaled(hyper, share)
                    blocks[variant, copy, size + row, size + column] = _scaled(lower + _scaled(1 + nu, jump), share)
                    row, column, share = column, row, share_i
                    along_i, along_j, static_i, static_j = -along_j, -along_i, static_j, static_i
        # From images to parities, by sums and differences.
        for bit in range(1, min(copies, 3) if diagonal else 0):
            for first in range(copies - bit):
                for row in range(0 if first & bit else 2 * size):
                    for i in range(2 * size):
                        own, other = blocks[variant, first, row, i], blocks[variant, first + bit, row, i]
                        blocks[variant, first, row, i], blocks[variant, first + bit, row, i] = own + other, own - other


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(factor * value.real, factor * value.imag)


def system_matrices(mesh: Mesh, medium: Medium) -> Array:
    """One for each variant."""
    return AtomFactors(mesh, medium, Symmetry.none(len(mesh))).assemble(ALL)[:, 0, :-1]


class AtomFactors:
    """LU factors of each variant's system, once they are made."""

    def __init__(self, mesh: Mesh, medium: Medium, symmetry: Symmetry) -> None:
        self._mesh, self._medium, self.symmetry = mesh, medium, symmetry
        reach, (copies, size) = 2 * np.abs(mesh.points).max(), symmetry.images.shape
        self._tables = medium_table(1, reach), medium_table(medium.k, reach)
        self._blocks = np.empty((len(mesh.points), copies, 2 * size + 1, 2 * size), complex)  # a row is for the pivots
        self._library = library(self._blocks.dtype)

    def assemble(self, variants: slice) -> Array:
        mesh, medium, (outer, inner), blocks = self._mesh, self._medium, self._tables, self._blocks[variants]
        blocks[:] = 0
        _assemble(
            mesh.points[variants],
            mesh.normals[variants],
            mesh.accelerations[variants],
            _log_corrections(len(mesh)),
            outer.coefficients,
            outer.step,
            inner.coefficients,
            inner.step,
            complex(medium.permittivity),
            complex(medium.flux_ratio),
            medium.k / abs(medium.k),
            self.symmetry.images,
            self.symmetry.shares,
            blocks,
        )
        return blocks

    def make(self, variants: slice = ALL) -> Self:
        _decompose_all(self._library, self.assemble(variants))
        return self

    def solve(self, incoming: Array) -> Array:
        """Total traces from incoming ones."""
        return self.symmetry.join(self.solve_parts(self.symmetry.split(incoming)))

    def solve_parts(self, incoming: Array, variants: slice = ALL) -> Array:
        parts, blocks = np.array(incoming, complex, order="C"), self._blocks[variants]
        assert parts.shape[:2] == blocks.shape[:2] and parts.shape[3] == blocks.shape[3]
        _solve_all(self._library, blocks, parts)
        return parts


@inlined
def _square(blocks: Array, index: int) -> Block:
    return whole(start_of(blocks) + 16 * index * blocks.shape[2] * blocks.shape[3], blocks.shape[3], blocks.shape[3])


@compiled
def _decompose_all(lib: Library, blocks: Array) -> None:
    for index in range(blocks.shape[0] * blocks.shape[1]):
        decompose(lib, _square(blocks, index))


@compiled
def _solve_all(lib: Library, blocks: Array, parts: Array) -> None:
    count = parts.shape[2]
    for index in range(blocks.shape[0] * blocks.shape[1]):
        solve_rows(lib, _square(blocks, index), start_of(parts) + 16 * index * count * parts.shape[3], count)


def strengths(traces: Array) -> Array:
    """Green's formula: the monopoles -σ and normal dipoles u that radiate the scattered field."""
    return traces[..., ::-1, :] * [[-1], [1]]
