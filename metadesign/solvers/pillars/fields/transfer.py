"""Moves a cylindrical expansion to the pillars' bases, and back. By Graf's theorem, about a pillar at c + d exp(jθ),

    Jₗ(κ|r - c|) exp(jlφ) = Σₘ Jₙ(κd) exp(jnθ) × Jₘ exp(jmφ′),   n = l - m.

The Bessel functions are interpolated in d, so that they are needed on a few rings rather than at every pillar.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.runtime.threads import slices
from metadesign.solvers.pillars.atom.basis import reading
from metadesign.solvers.pillars.bessel import bessel, signed
from metadesign.solvers.pillars.families import Ensemble, PillarFamily, joined
from metadesign.solvers.pillars.fields.expansions import Band, bands, orders_within
from metadesign.solvers.pillars.waves import WaveProfiles

_ENTRIES = 2**22  # of a passing array
_WAVES = 4096  # at a time; their coefficients in one basis take some 130 MB


def read_moments(ensemble: Ensemble, waves: WaveProfiles, center: complex, highest: int, moments: Array) -> Array:
    """The overlaps ∫ Δε E·W[Jₗ exp(-jlφ)] dV of all pillars; shape (waves, l from -highest to highest).

    The `waves` are the bare stack's, on the column's functions.
    """
    overlaps = np.empty((len(waves), 2 * highest + 1), complex)
    for chosen in _batches(waves):
        overlaps[chosen] = _Transfer(ensemble, waves[chosen], center, highest).read(moments)
    return overlaps


def excite_pillars(ensemble: Ensemble, waves: WaveProfiles, center: complex, amplitudes: Array) -> Array:
    """x, for the expansion with these amplitudes. With `reversed_orders` it is the transpose of `read_moments`."""
    return joined([excite_family(ensemble, family, waves, center, amplitudes) for family in ensemble.families])


def excite_family(
    ensemble: Ensemble, family: PillarFamily, waves: WaveProfiles, center: complex, amplitudes: Array
) -> Array:
    """One family's part of `excite_pillars`; shape (members, functions)."""
    highest = amplitudes.shape[1] // 2
    arriving = np.zeros((len(family.atoms), family.basis.size), complex)
    for chosen in _batches(waves):
        arriving += _Transfer(ensemble, waves[chosen], center, highest).excite(family, amplitudes[chosen])
    return arriving


def _batches(waves: WaveProfiles) -> list[Array]:
    """The waves' numbers by rising κ, so that a TE wave and its TM twin share their Bessel functions."""
    order = np.argsort(waves.kappa.real, kind="stable")
    return [order[part] for part in slices(len(order), _WAVES)]


class _Channels(NamedTuple):
    """In one harmonic m, the waves meet only a few combinations of a basis's functions."""

    m: int
    basis: Array  # (functions, channels)
    shares: Array  # (channels, waves)


@dataclass(frozen=True, eq=False)
class _Transfer:
    ensemble: Ensemble
    waves: WaveProfiles  # of the bare stack, on the column's functions
    center: complex
    highest: int  # the expansion's largest l

    @cached_property
    def _fastest(self) -> float:
        return float(np.abs(self.waves.kappa).max())

    @property
    def _middle(self) -> int:
        """Of an array over l with room for every n + m."""
        return self.highest + 2 * self.ensemble.highest + 1

    def _channels(self, matrix: Array) -> list[_Channels]:
        tolerance = self.ensemble.column.accuracy.tolerance
        highest = matrix.shape[1] // 2
        return [_Channels(m, *_compressed(matrix[:, highest + m], tolerance)) for m in range(-highest, highest + 1)]

    def _bands(self, family: PillarFamily) -> Iterator[tuple[Band, Array]]:
        """Each with the orders n that matter in it."""
        for band in bands(family.centers - self.center, self._fastest):
            widest = min(self.highest + family.basis.highest, orders_within(band.rings.max() * self._fastest))
            yield band, np.arange(-widest, widest + 1)

    def _radials(self, rings: Array, orders: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the waves, and their Jₙ(κ ring); shape (n, waves, rings). TE and TM share each κ."""
        kappa, index = np.unique(self.waves.kappa, return_inverse=True)
        entries_per_kappa = 2 * len(orders) * len(rings)
        for chosen in slices(len(kappa), max(_ENTRIES // entries_per_kappa, 1)):
            waves = np.flatnonzero((index >= chosen.start) & (index < chosen.stop))
            radials = np.moveaxis(signed(bessel(np.outer(kappa[chosen], rings), orders[-1])), -1, 0)
            yield waves, np.ascontiguousarray(radials[:, index[waves] - chosen.start])

    def read(self, moments: Array) -> Array:
        """See `read_moments`. A band's pillars are summed onto its rings, and the rings onto the waves."""
        found = np.zeros((len(self.waves), 2 * self._middle + 1), complex)
        for family, rows in zip(self.ensemble.families, self.ensemble.split(moments), strict=True):
            harmonics = self._channels(reading(family.basis.incoming(self.waves)))
            for band, orders in self._bands(family):
                turns = np.exp(-1j * np.outer(orders, band.angles))
                on_rings = []  # for each m, with shape (n, rings, channels)
                for channels in harmonics:
                    spread = band.weights[:, :, None] * (rows[band.members] @ channels.basis)[:, None]
                    on_rings.append(np.tensordot(turns, spread, 1))
                for waves, radials in self._radials(band.rings, orders):
                    for channels, sums in zip(harmonics, on_rings, strict=True):
                        terms = np.einsum("nwc,cw->wn", radials @ sums, channels.shares[:, waves])
                        found[np.ix_(waves, self._middle + orders + channels.m)] += terms
        return found[:, self._middle - self.highest : self._middle + self.highest + 1]

    def excite(self, family: PillarFamily, amplitudes: Array) -> Array:
        """See `excite_family`. It reverses `read`: from the waves to the rings, and on to the pillars."""
        padded = np.pad(amplitudes, ((0, 0), (self._middle - self.highest,) * 2))
        harmonics = self._channels(family.basis.incoming(self.waves))
        rows = np.zeros((len(family.atoms), family.basis.size), complex)
        for band, orders in self._bands(family):
            turns = np.exp(1j * np.outer(band.angles, orders))
            for waves, radials in self._radials(band.rings, orders):
                for channels in harmonics:
                    terms = radials * padded[np.ix_(waves, self._middle + orders + channels.m)].T[..., None]
                    on_rings = terms.swapaxes(1, 2) @ channels.shares[:, waves].T
                    at_atoms = np.einsum("ar,arc->ac", band.weights, np.tensordot(turns, on_rings, 1))
                    rows[band.members] += at_atoms @ channels.basis.T
        return rows


def _compressed(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Two factors of a matrix of shape (functions, waves), the first with few columns.

    Each wave keeps a tenth of the tolerance of its own size, unless it is a hundred times weaker than the strongest.
    """
    rows = np.flatnonzero(matrix.any(axis=1))
    norms = np.linalg.norm(matrix, axis=0)
    scaled = matrix[rows] / np.maximum(norms, 1e-2 * norms.max(initial=0) + 1e-300)
    squares, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
    kept = squares > (0.1 * tolerance) ** 2
    basis = np.zeros((len(matrix), kept.sum()), complex)
    basis[rows] = vectors[:, kept]
    return basis, basis.conj().T @ matrix
