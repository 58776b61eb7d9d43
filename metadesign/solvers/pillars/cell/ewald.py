"""Lattice sums of outgoing harmonics, for many complex β at once, by Ewald's method (Linton 2010):

    Sₙ(ρ) = Σ over R of exp(-jk·R) Hₙ(β|ρ - R|) exp(jn arg(ρ - R)),
    Hₙ(βr) exp(jnφ) = (2j/π) (2z/β)ⁿ ∫ t²ⁿ⁻¹ exp(-r²t² + β²/4t²) dt,   z = r exp(jφ).

The integral from η upwards is summed over the lattice, and the rest over the reciprocal lattice. In both the geometry
is summed first, so that each β costs one product. Modes that fade within a cell are summed as they stand.
"""

import math

import numpy as np
from scipy import sparse, special

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.quadrature import gauss_panels
from metadesign.runtime.threads import slices
from metadesign.solvers.pillars.bessel import outgoing

_E_FOLDS = 30.0  # to which each sum is taken
_OFFSETS = 64  # at a time
_GROWTH = 8.0  # the most that β²/4η² may be; its exponential cancels between the two sums


def lattice_sums(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, beyond: float) -> Array:
    """Shape (offsets, β, orders from -highest to highest). Copies within `beyond` of the point are left out."""
    parts = [_sums(lattice, bloch, beta, offsets[chosen], highest, beyond) for chosen in slices(len(offsets), _OFFSETS)]
    return np.concatenate(parts)


def _sums(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, beyond: float) -> Array:
    split = max(math.sqrt(np.pi / lattice.area), math.sqrt(max((beta**2).real.max(), 0) / (4 * _GROWTH)))
    is_slow = np.abs(beta**2) < 4 * _GROWTH * split**2 * (1 + 1e-9)
    is_slow |= -beta.imag < 2 * split
    cells = lattice.nearest(offsets)
    offsets = offsets - cells
    sums = np.empty((len(offsets), len(beta), 2 * highest + 1), complex)
    slow = beta[is_slow]
    sums[:, is_slow] = _spectral(lattice, bloch, slow, offsets, highest, split)
    copies, phases = _copies(lattice, bloch, offsets, max(math.sqrt(_E_FOLDS + 2 * highest) / split, beyond))
    sums[:, is_slow] += _spatial(slow, copies, phases, np.abs(copies) > beyond, highest, split)
    if not is_slow.all():
        sums[:, ~is_slow] = _direct(lattice, bloch, beta[~is_slow], offsets, highest, beyond)
    return sums * np.exp(-1j * (cells * np.conj(bloch)).real)[:, None, None]


def _copies(lattice: Lattice, bloch: complex, offsets: Array, reach: float) -> tuple[Array, Array]:
    """ρ - R for all R within reach of any of the offsets, shape (offsets, copies); and the copies' phases."""
    sites = lattice.within(reach + np.abs(offsets).max())
    return offsets[:, None] - sites, np.exp(-1j * (sites * np.conj(bloch)).real)


def _powers(z: Array, highest: int) -> Array:
    """zⁿ for n ≥ 0, and (-z̄)^|n| below; the last axis counts n."""
    rising = np.ones((*z.shape, highest + 1), complex)
    np.cumprod(np.broadcast_to(z[..., None], rising[..., 1:].shape), axis=-1, out=rising[..., 1:])
    return np.concatenate([rising[..., :0:-1].conj() * (-1.0) ** np.arange(highest, 0, -1), rising], axis=-1)


def _sizes(highest: int) -> Array:
    return np.abs(np.arange(-highest, highest + 1))


def _spectral(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, split: float) -> Array:
    reach = 2 * split * math.sqrt(_E_FOLDS + _GROWTH + 2 * highest)
    waves = bloch + lattice.reciprocal.within(reach + abs(bloch))
    excess = np.abs(waves) ** 2 - beta[:, None] ** 2
    weights = 4j / lattice.area * np.exp(-excess / (4 * split**2)) / excess
    phases = np.exp(-1j * np.outer(offsets, waves.conj()).real)
    geometry = phases[:, :, None] * _powers(waves, highest) * (1j ** _sizes(highest))
    return weights @ geometry / beta[:, None] ** _sizes(highest)


def _spatial(beta: Array, copies: Array, phases: Array, is_kept: Array, highest: int, split: float) -> Array:
    """The upper part of the integral for the copies that are kept, less the lower part for those that are not."""
    sizes = _sizes(highest)
    squares = np.abs(copies) ** 2
    span = math.log(math.sqrt((_E_FOLDS + 2 * highest) / squares[is_kept].min(initial=1e9)) / split + 1)
    logs, weights = gauss_panels(np.linspace(0, span, 2 + int(span * (1 + math.sqrt(highest) / 3))))
    t = split * np.exp(logs)
    harmonics = _powers(copies, highest) * phases[:, None]
    geometry = (np.exp(-squares[:, None] * t[:, None] ** 2) * is_kept[:, None]) @ harmonics
    sums = (np.exp(np.outer(beta**2, 0.25 / t**2)) * weights) @ (geometry * t[:, None] ** (2 * sizes))
    if not is_kept.all():
        # With exp(-r²t²) as its Taylor series, each term of the lower part is an exponential integral.
        rows, columns = np.nonzero(~is_kept)
        arguments = split**2 * squares[rows, columns]
        terms = np.arange(18 + int(4 * arguments.max()))
        integrals = _exponential_integrals(beta / (2 * split), len(terms) + highest)[:, np.add.outer(terms, sizes)]
        series = np.einsum(
            "ct,btn->cbn", (-arguments[:, None]) ** terms / special.factorial(terms), integrals, optimize=True
        )
        np.subtract.at(sums, rows, series * (harmonics[rows, columns] * split ** (2 * sizes) / 2)[:, None])
    return 2j / np.pi * sums * (2 / beta[:, None]) ** sizes


def _exponential_integrals(roots: Array, count: int) -> Array:
    """E₁ to E_count of -roots², on the branch that goes with H(β) of the second kind; shape (roots, count)."""
    x = -(roots**2)
    values = np.empty((len(x), count), complex)
    values[:, 0] = special.exp1(x) + np.log(x) - 2 * np.log(1j * roots)
    for n in range(1, count):
        values[:, n] = (np.exp(-x) - x * values[:, n - 1]) / n
    return values


def _direct(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, beyond: float) -> Array:
    reach = max(lattice.spacing, beyond) + 0.5 * _E_FOLDS / -beta.imag.max()
    copies, phases = _copies(lattice, bloch, offsets, reach)
    rows, columns = np.nonzero((np.abs(copies) > beyond) & (np.abs(copies) < reach))
    waves = outgoing(beta, copies[rows, columns], highest)
    weights = sparse.csr_array((phases[columns], (rows, np.arange(len(rows)))), shape=(len(offsets), len(rows)))
    return (weights @ waves.reshape(len(rows), len(beta) * (2 * highest + 1))).reshape(len(offsets), len(beta), -1)
