"""One atom's boundary equations: Müller's second-kind system with Kress's quadrature for the logarithm.

The unknowns, or *traces*, are u and then σ = ∂u/∂n × speed at the nodes, both on the host's side. With 0 the host,
1 the atom, ν = ε for TE and 1 for TM, and q = ∂u/∂n:

    (1 + a)/2 u - (K0 - a K1) u + (S0 - a ν S1) q = u_incoming
    (1 + ν)/2 q - (T0 - T1) u + (K0' - ν K1') q = q_incoming

The choice a = k1/|k1| keeps the system free of spurious resonances, in lossless metals too.
"""

from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.mesh import Mesh
from metadesign.bem.body.symmetry import Symmetry
from metadesign.bem.media.bessel import medium_table, split_green
from metadesign.bem.media.wave import Medium
from metadesign.blocks import Library, decompose, library, solve_rows, start_of, whole
from metadesign.jit import brief, compiled, inlined

_ABSENT = 1e-26  # of a field's squared norm: a parity that only rounding has brought in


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
) -> Array:
    """A block of the system for each parity under the symmetries, with a spare row for the pivots."""
    copies, size = images.shape
    blocks = np.zeros((copies, 2 * size + 1, 2 * size), np.complex128)
    defects, angles = np.zeros(size), np.full(size, -0.5)
    # The diagonal comes last. Its weight of log r is the one that makes Green's formula exact for a linear function,
    # which removes the error that the graded parameter would leave beside each joint.
    for stage in range(copies + 1):
        copy, diagonal = stage % copies, stage == copies
        for i in range(size):
            for j in range(i + (images[copy, i] == images[0, i] and not diagonal), i + 1 if diagonal else size):
                target, source = images[0, i], images[copy, j]
                share_i, share_j = (1.0, 1.0) if diagonal else (shares[i], shares[j])
                d, ni, nj = points[target] - points[source], normals[target], normals[source]
                along_i, along_j = d.real * ni.real + d.imag * ni.imag, d.real * nj.real + d.imag * nj.imag
                facing = ni.real * nj.real + ni.imag * nj.imag
                if diagonal:
                    r, log, inverse_square = 0.0, defects[i] / facing, 0.0
                    static_j = angles[i]  # Gauss's identity; it cancels the rounding between crowded nodes
                    static_i = (accelerations[target] * ni.conjugate()).real / (4 * np.pi * facing)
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
                row, column, share = i, j, share_j
                for _ in range(1 if i == j else 2):
                    blocks[copy, row, column] = _scaled(double * along_j + (1 - a) * static_j, -share)
                    blocks[copy, row, size + column] = _scaled(single, share)
                    blocks[copy, size + row, column] = _scaled(hyper, share)
                    blocks[copy, size + row, size + column] = _scaled((1 - nu) * static_i - adjoint * along_i, share)
                    row, column, share = column, row, share_i
                    along_i, along_j, static_i, static_j = -along_j, -along_i, static_j, static_i
    for i in range(size):
        blocks[0, i, i] += (1 + a) / 2
        blocks[0, size + i, size + i] += (1 + nu) / 2
    _sums_and_differences(blocks.reshape(copies, -1))
    return blocks


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(factor * value.real, factor * value.imag)


@inlined
def _sums_and_differences(rows: Array) -> None:
    """From images to parities, and back to a multiple of the images."""
    for bit in (1, 2):
        for first in range(len(rows) - bit):
            if not first & bit:
                for i in range(rows.shape[1]):
                    own, other = rows[first, i], rows[first + bit, i]
                    rows[first, i], rows[first + bit, i] = own + other, own - other


def system_matrix(mesh: Mesh, medium: Medium) -> Array:
    return _blocks(mesh, medium, Symmetry.none(len(mesh)))[0, :-1]


def _blocks(mesh: Mesh, medium: Medium, symmetry: Symmetry) -> Array:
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
        symmetry.images,
        symmetry.shares,
    )


class AtomFactors:
    """LU factors of one atom's system."""

    def __init__(self, mesh: Mesh, medium: Medium, symmetry: Symmetry) -> None:
        self._blocks, self._symmetry = _blocks(mesh, medium, symmetry), symmetry
        self._library = library(self._blocks.dtype)
        _decompose_all(self._library, self._blocks)

    def solve(self, incoming: Array) -> Array:
        """Total traces from incoming ones; both have shape (count, 2, nodes)."""
        return _solve(self._library, self._blocks, self._symmetry.images, np.ascontiguousarray(incoming))

    def respond(self, harmonics: Array) -> tuple[Array, Array]:
        """The total traces that the harmonics from -n to n excite, and what each harmonic reads of their strengths."""
        mirror = self._symmetry.mirror
        traces = self.solve(harmonics if mirror is None else harmonics[len(harmonics) // 2 :])
        reflection = strengths(traces).reshape(len(traces), -1) @ harmonics.reshape(len(harmonics), -1).T
        if mirror is None:
            return traces, reflection
        # Harmonic -n is the mirror image of harmonic n.
        return np.concatenate([traces[:0:-1].take(mirror, 2), traces]), np.vstack([reflection[:0:-1, ::-1], reflection])


@compiled
def _decompose_all(lib: Library, blocks: Array) -> None:
    for parity in range(len(blocks)):
        decompose(lib, whole(start_of(blocks[parity]), blocks.shape[2], blocks.shape[2]))


@compiled
def _solve(lib: Library, blocks: Array, images: Array, incoming: Array) -> Array:
    count, (copies, size) = len(incoming), images.shape
    parts, own = np.empty((copies, count, 2 * size), np.complex128), np.empty((copies, 2 * size), np.complex128)
    places, taken, norms = np.empty((count, copies), np.int64), np.zeros(copies, np.int64), np.empty(copies)
    for row in range(count):
        for copy in range(copies):
            for i in range(size):
                own[copy, i], own[copy, size + i] = incoming[row, 0, images[copy, i]], incoming[row, 1, images[copy, i]]
        _sums_and_differences(own)
        total = 0.0
        for parity in range(copies):
            norm = 0.0
            for i in range(2 * size):
                parts[parity, taken[parity], i] = _scaled(own[parity, i], 1 / copies)
                norm += own[parity, i].real ** 2 + own[parity, i].imag ** 2
            norms[parity], total = norm, total + norm
        for parity in range(copies):
            places[row, parity] = -1 if norms[parity] < _ABSENT * total < np.inf else taken[parity]
            taken[parity] += places[row, parity] >= 0
    for parity in range(copies):
        factors = whole(start_of(blocks[parity]), 2 * size, 2 * size)
        solve_rows(lib, factors, start_of(parts[parity]), taken[parity])
    traces = np.empty(incoming.shape, np.complex128)
    for row in range(count):
        for parity in range(copies):
            for i in range(2 * size):
                own[parity, i] = parts[parity, places[row, parity], i] if places[row, parity] >= 0 else 0j
        _sums_and_differences(own)
        for copy in range(copies):
            for i in range(size):
                traces[row, 0, images[copy, i]], traces[row, 1, images[copy, i]] = own[copy, i], own[copy, size + i]
    return traces


@brief
def strengths(traces: Array) -> Array:
    """Green's formula: the monopoles -σ and normal dipoles u that radiate the scattered field."""
    swapped = np.empty(traces.shape, np.complex128)
    for row in range(len(traces)):
        for i in range(traces.shape[2]):
            swapped[row, 0, i], swapped[row, 1, i] = -traces[row, 1, i], traces[row, 0, i]
    return swapped
