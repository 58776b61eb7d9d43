"""Lattice sums of outgoing harmonics, for many complex β at once, by Ewald's method (Linton 2010):

    Sₙ(ρ) = Σ over R of exp(-jk·R) Hₙ(β|ρ - R|) exp(jn arg(ρ - R)),
    Hₙ(βr) exp(jnφ) = (2j/π) (2z/β)ⁿ ∫ t²ⁿ⁻¹ exp(-r²t² + β²/4t²) dt,   z = r exp(jφ).

k is the Bloch vector. The integral is split at t = η. Its upper part is summed over the lattice, and its lower part
over the reciprocal lattice; both sums converge like Gaussians. In both the geometry is summed first, so that each β
costs one product. Modes that fade within a cell are summed as they stand.
"""

import math

import numpy as np
from scipy import sparse, special

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.quadrature import gauss_panels
from metadesign.runtime.threads import slices
from metadesign.solvers.pillars.bessel import outgoing

_E_FOLDS = 30.0  # to which each sum is taken: about 1e-13
_OFFSETS = 64  # at a time, which bounds the passing arrays
_GROWTH = 8.0  # the most that β²/4η² may be; its exponential cancels between the two sums, and costs so many e-folds


def lattice_sums(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, beyond: float) -> Array:
    """Sₙ at each offset ρ; shape (offsets, β, orders n from -highest to highest).

    Sites R within the distance `beyond` of ρ are left out of its sum.
    """
    parts = [_sums(lattice, bloch, beta, offsets[chosen], highest, beyond) for chosen in slices(len(offsets), _OFFSETS)]
    return np.concatenate(parts)


def _sums(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, beyond: float) -> Array:
    """As `lattice_sums`, for a few offsets. They are moved into the first cell, which changes only the sums' phase."""
    # η = √(π / area) makes the two sums equally long. A wave that travels may need more; see `_GROWTH`.
    largest_square = max((beta**2).real.max(), 0)
    split = max(math.sqrt(np.pi / lattice.area), math.sqrt(largest_square / (4 * _GROWTH)))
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
    return sums * _bloch_phases(bloch, cells)[:, None, None]


def _bloch_phases(bloch: complex, sites: Array) -> Array:
    return np.exp(-1j * (sites * np.conj(bloch)).real)


def _copies(lattice: Lattice, bloch: complex, offsets: Array, reach: float) -> tuple[Array, Array]:
    """ρ - R for all R within reach of any of the offsets, with shape (offsets, sites); and the sites' exp(-jk·R)."""
    sites = lattice.within(reach + np.abs(offsets).max())
    return offsets[:, None] - sites, _bloch_phases(bloch, sites)


def _powers(z: Array, highest: int) -> Array:
    """zⁿ for n ≥ 0, and (-z̄)^|n| for n < 0; a new last axis counts n from -highest to highest."""
    rising = np.ones((*z.shape, highest + 1), complex)
    np.cumprod(np.broadcast_to(z[..., None], rising[..., 1:].shape), axis=-1, out=rising[..., 1:])
    return np.concatenate([rising[..., :0:-1].conj() * (-1.0) ** np.arange(highest, 0, -1), rising], axis=-1)


def _absolute_orders(highest: int) -> Array:
    return np.abs(np.arange(-highest, highest + 1))


def _spectral(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, split: float) -> Array:
    """The lower part of the integral, as a sum over the diffraction orders' wave vectors K:

    (4j / area) Σ (jK/β)ⁿ exp(-jK·ρ) exp(-(|K|² - β²) / 4η²) / (|K|² - β²).
    """
    orders = _absolute_orders(highest)
    reach = 2 * split * math.sqrt(_E_FOLDS + _GROWTH + 2 * highest)
    vectors = bloch + lattice.reciprocal.within(reach + abs(bloch))
    excess = np.abs(vectors) ** 2 - beta[:, None] ** 2
    weights = 4j / lattice.area * np.exp(-excess / (4 * split**2)) / excess
    phases = np.exp(-1j * np.outer(offsets, vectors.conj()).real)
    geometry = phases[:, :, None] * _powers(vectors, highest) * (1j**orders)
    return weights @ geometry / beta[:, None] ** orders


def _spatial(beta: Array, copies: Array, phases: Array, is_kept: Array, highest: int, split: float) -> Array:
    """The upper part of the integral for the sites that are kept, less the lower part for those that are left out."""
    orders = _absolute_orders(highest)
    squares = np.abs(copies) ** 2
    harmonics = _powers(copies, highest) * phases[:, None]

    # Gauss's rule in log t, out to where the nearest site's Gaussian has died. High orders make narrower peaks.
    last = math.sqrt((_E_FOLDS + 2 * highest) / squares[is_kept].min(initial=1e9))
    span = math.log(last / split + 1)
    edges = 2 + int(span * (1 + math.sqrt(highest) / 3))
    logs, weights = gauss_panels(np.linspace(0, span, edges))
    t = split * np.exp(logs)
    geometry = (np.exp(-squares[:, None] * t[:, None] ** 2) * is_kept[:, None]) @ harmonics  # (offsets, t, n)
    of_modes = np.exp(np.outer(beta**2, 0.25 / t**2)) * weights
    sums = of_modes @ (geometry * t[:, None] ** (2 * orders))

    if not is_kept.all():
        # With exp(-r²t²) as its Taylor series, each term of the lower part is an exponential integral.
        rows, columns = np.nonzero(~is_kept)
        arguments = split**2 * squares[rows, columns]
        terms = np.arange(18 + int(4 * arguments.max()))  # 1/18! is a rounding; larger arguments need some e·x more
        taylor = (-arguments[:, None]) ** terms / special.factorial(terms)
        integrals = _exponential_integrals(beta / (2 * split), len(terms) + highest)[:, np.add.outer(terms, orders)]
        series = np.einsum("ct,btn->cbn", taylor, integrals, optimize=True)
        np.subtract.at(sums, rows, series * (harmonics[rows, columns] * split ** (2 * orders) / 2)[:, None])
    return 2j / np.pi * sums * (2 / beta[:, None]) ** orders


def _exponential_integrals(roots: Array, count: int) -> Array:
    """E₁ to E_count of -roots², on the branch that goes with H(β) of the second kind; shape (roots, count)."""
    x = -(roots**2)
    values = np.empty((len(x), count), complex)
    values[:, 0] = special.exp1(x) + np.log(x) - 2 * np.log(1j * roots)
    for n in range(1, count):
        values[:, n] = (np.exp(-x) - x * values[:, n - 1]) / n
    return values


def _direct(lattice: Lattice, bloch: complex, beta: Array, offsets: Array, highest: int, beyond: float) -> Array:
    """The plain sum over the sites, for modes that fade quickly. They are weak, so half of the e-folds will do."""
    reach = max(lattice.spacing, beyond) + 0.5 * _E_FOLDS / -beta.imag.max()
    copies, phases = _copies(lattice, bloch, offsets, reach)
    rows, columns = np.nonzero((np.abs(copies) > beyond) & (np.abs(copies) < reach))
    waves = outgoing(beta, copies[rows, columns], highest).reshape(len(rows), len(beta) * (2 * highest + 1))
    weights = sparse.csr_array((phases[columns], (rows, np.arange(len(rows)))), shape=(len(offsets), len(rows)))
    return (weights @ waves).reshape(len(offsets), len(beta), -1)
