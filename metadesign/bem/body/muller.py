"""One atom's boundary equations: Müller's second-kind system with Kress's quadrature for the logarithm.

The unknowns, or *traces*, are u and then σ = ∂u/∂n × speed at the nodes, both on the host's side. With 0 the host,
1 the atom, ν = ε for TE and 1 for TM, and q = ∂u/∂n:

    (1 + a)/2 u - (K0 - a K1) u + (S0 - a ν S1) q = u_incoming
    (1 + ν)/2 q - (T0 - T1) u + (K0' - ν K1') q = q_incoming

The choice a = k1/|k1| keeps the system free of spurious resonances, in lossless metals too.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from metadesign.arrays import Array
from metadesign.bem.body.mesh import Mesh
from metadesign.bem.media.bessel import medium_table, split_green
from metadesign.bem.media.wave import Medium
from metadesign.jit import brief, compiled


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
    copies: int,
) -> Array:
    """Transposed blocks of the system, one for each parity under the half turn when `copies` is 2."""
    count = len(points)
    size = count // copies
    blocks = np.zeros((copies, 2 * size, 2 * size), np.complex128)
    defects, angles = np.zeros(size), np.full(size, -0.5)
    # The diagonal comes last. Its weight of log r is the one that makes Green's formula exact for a linear function,
    # which removes the error that the graded parameter would leave beside each joint.
    for stage in range(copies + 1):
        copy, diagonal = stage % copies, stage == copies
        for i in range(size):
            for j in range(i + (stage == 0), i + 1 if diagonal else size):
                source = j + copy * size
                d, ni, nj = points[i] - points[source], normals[i], normals[source]
                along_i, along_j = d.real * ni.real + d.imag * ni.imag, d.real * nj.real + d.imag * nj.imag
                facing = ni.real * nj.real + ni.imag * nj.imag
                if diagonal:
                    r, log, inverse_square = 0.0, defects[i] / facing, 0.0
                    static_j = angles[i]  # Gauss's identity; it cancels the rounding between crowded nodes
                    static_i = (accelerations[i] * ni.conjugate()).real / (4 * np.pi * facing)
                else:
                    inverse_square = 1 / (d.real**2 + d.imag**2)
                    r = np.sqrt(d.real**2 + d.imag**2)
                    log = np.log(r) + corrections[source - i]
                    static_j = along_j * inverse_square / (2 * np.pi)
                    static_i = -along_i * inverse_square / (2 * np.pi)
                    defect = along_i * along_j * inverse_square - log * facing
                    defects[i] += defect
                    angles[i] -= static_j
                    angles[j] -= static_i if j != i else 0.0
                    defects[j] += defect if j != i else 0.0
                g0, f0 = split_green(outer, outer_step, r, log, 1.0)
                g1, f1 = split_green(inner, inner_step, r, log, 1.0)
                single = g0 - a * nu * g1
                hyper = (f1 - f0) * facing
                hyper -= (g0 - permittivity * g1 - 2 * (f0 - f1)) * (along_i * along_j * inverse_square)
                double, adjoint = f0 - a * f1, f0 - nu * f1
                for parity in range(copies):
                    sign = -1.0 if parity * copy else 1.0
                    row, column, along_row, along_column, static_row, static_column = (
                        i, j, along_i, along_j, static_i, static_j,
                    )  # fmt: skip
                    for _ in range(1 if i == j else 2):
                        blocks[parity, column, row] -= sign * (double * along_column + (1 - a) * static_column)
                        blocks[parity, size + column, row] += sign * single
                        blocks[parity, column, size + row] += sign * hyper
                        blocks[parity, size + column, size + row] += sign * (
                            (1 - nu) * static_row - adjoint * along_row
                        )
                        row, column, along_row, along_column = column, row, -along_column, -along_row
                        static_row, static_column = static_column, static_row
    for parity in range(copies):
        for i in range(size):
            blocks[parity, i, i] += (1 + a) / 2
            blocks[parity, size + i, size + i] += (1 + nu) / 2
    return blocks


def system_blocks(mesh: Mesh, medium: Medium, copies: int = 1) -> Array:
    """The system matrix, or with `copies` = 2 its even and odd parts; shape (copies, size, size)."""
    reach = 2 * np.abs(mesh.points).max()
    outer, inner = medium_table(1, reach), medium_table(medium.k, reach)
    return _assemble(
        mesh.points,
        mesh.normals,
        mesh.accelerations,
        _log_corrections(len(mesh)),
        outer.coefficients,
        outer.step,
        inner.coefficients,
        inner.step,
        complex(medium.permittivity),
        complex(medium.flux_ratio),
        medium.k / abs(medium.k),
        copies,
    ).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class AtomFactors:
    """LU factors of one atom's system. A half-turn symmetry splits it in two, which saves three quarters."""

    factors: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, mesh: Mesh, medium: Medium, symmetric: bool) -> "AtomFactors":
        blocks = system_blocks(mesh, medium, 2 if symmetric else 1)
        return cls(tuple(lapack.zgetrf(block, overwrite_a=True)[:2] for block in blocks))

    def solve(self, incoming: Array) -> Array:
        """Total traces from incoming ones; both have shape (count, 2, nodes)."""
        parts = _split_parities(np.ascontiguousarray(incoming), len(self.factors))
        for parity, part in enumerate(parts):
            self._solve_in_place(parity, part)
        return _join_parities(parts)

    def _solve_in_place(self, parity: int, rows: Array) -> None:
        lu, pivots = self.factors[parity]
        # SciPy's wrapper shifts the pivots in place while it works, so threads must not share them.
        lapack.zgetrs(lu, pivots.copy(), rows.T, overwrite_b=True)

    def respond(self, harmonics: Array) -> tuple[Array, Array]:
        """The total traces that the harmonics from -n to n excite, and what each harmonic reads of their strengths.

        Under the half turn each harmonic is even or odd, so it needs only one of the two systems.
        """
        count, copies = len(harmonics), len(self.factors)
        size = harmonics.shape[2] // copies
        traces, reflection = np.empty(harmonics.shape, complex), np.zeros((count, count), complex)
        for parity in range(copies):
            own = slice((count // 2 + parity) % copies, None, copies)
            incoming = harmonics[own, :, :size].reshape(-1, 2 * size)
            total = incoming.copy()
            self._solve_in_place(parity, total)
            half = total.reshape(-1, 2, size)
            reflection[own, own] = copies * strengths(half).reshape(len(half), -1) @ incoming.T
            traces[own, :, -size:], traces[own, :, :size] = -half if parity else half, half
        return traces, reflection


@brief
def _split_parities(traces: Array, copies: int) -> Array:
    count, size = len(traces), traces.shape[2] // copies
    parts = np.empty((copies, count, 2 * size), np.complex128)
    for row in range(count):
        for kind in range(2):
            for i in range(size):
                first, second = traces[row, kind, i], traces[row, kind, i + (copies - 1) * size]
                parts[copies - 1, row, kind * size + i] = 0.5 * (first - second)
                parts[0, row, kind * size + i] = 0.5 * (first + second)
    return parts


@brief
def _join_parities(parts: Array) -> Array:
    copies, count, size = len(parts), parts.shape[1], parts.shape[2] // 2
    traces = np.empty((count, 2, copies * size), np.complex128)
    for row in range(count):
        for kind in range(2):
            for i in range(size):
                even, odd = parts[0, row, kind * size + i], parts[1, row, kind * size + i] if copies == 2 else 0j
                traces[row, kind, i + (copies - 1) * size], traces[row, kind, i] = even - odd, even + odd
    return traces


@brief
def strengths(traces: Array) -> Array:
    """Green's formula: the monopoles -σ and normal dipoles u that radiate the scattered field."""
    swapped = np.empty(traces.shape, np.complex128)
    for row in range(len(traces)):
        for i in range(traces.shape[2]):
            swapped[row, 0, i], swapped[row, 1, i] = -traces[row, 1, i], traces[row, 0, i]
    return swapped
