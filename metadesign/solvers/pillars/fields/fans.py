"""A *fan* is a sum of cylindrical waves about one centre: Σ over κ and l of amplitude × W[Jₗ(κρ) exp(jlφ)].

Beyond the column, the field of a finite array is one, by Sommerfeld's integral. So is a beam, and so is the field of
a point source, which drives the adjoint. Graf's theorem moves a fan to the pillars and back:

    Jₗ(κ|r - c|) exp(jlφ) = Σₘ Jₗ₋ₘ(κd) exp(j(l - m)θ) × [Jₘ exp(jmφ) about a pillar at c + d exp(jθ)].

The Bessel functions are interpolated in d, so that they are needed on a few rings rather than at every pillar.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.pillars.atom.port import reading
from metadesign.solvers.pillars.bessel import bessel, signed
from metadesign.solvers.pillars.families import Ensemble, Family, joined
from metadesign.solvers.pillars.waves import Waves

_RINGS = 24  # in each band, over which the phase κd advances by
_BAND_PHASE = 20.0  # this; the interpolant then errs by 2e-8
_MANY_HEIGHTS = 40
_ENTRIES = 2**22  # of a passing array


def orders_within(phase: float) -> int:
    """Beyond this order, Jₗ(phase) is below 1e-7."""
    return math.ceil(phase + 6 * phase ** (1 / 3) + 2 * (phase > 0))


class Band(NamedTuple):
    """Some points at like distances from a centre."""

    members: Array
    rings: Array  # the distances at which a function is needed
    weights: Array  # that give it at each member; shape (members, rings)
    angles: Array  # of the members


def bands(offsets: Array, wavenumber: float, most: float) -> Iterator[Band]:
    """For functions of the distance with at most that wavenumber. Up to `most` distances are taken as they are."""
    width = _BAND_PHASE / max(wavenumber, 1e-3)
    numbers, places = np.divmod(np.abs(offsets), width)
    nodes = chebyshev.chebpts1(_RINGS)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _RINGS - 1))
    for number in np.unique(numbers):
        pulse("summing plane waves")
        members = np.flatnonzero(numbers == number)
        rings, index = np.unique(np.round(np.abs(offsets[members]), 11), return_inverse=True)
        if len(rings) <= most:
            yield Band(members, rings, np.eye(len(rings))[index], np.angle(offsets[members]))
        else:
            weights = chebyshev.chebvander(2 * places[members] / width - 1, _RINGS - 1) @ to_series
            yield Band(members, width * (number + (nodes + 1) / 2), weights, np.angle(offsets[members]))


@dataclass(frozen=True, eq=False)
class Fan:
    center: complex
    kappa: Array
    amplitudes: Array  # (waves, l from -highest to highest); all TE waves, and then all TM waves

    @property
    def highest(self) -> int:
        return self.amplitudes.shape[1] // 2

    def field(self, waves: Waves, places: Array) -> Array:
        """At each place and at each of the waves' heights; shape (places, heights, 3)."""
        offsets, heights = places - self.center, len(waves.across)
        parts = np.empty((3, len(places), heights), complex)
        # Ex ± jEy take Jₗ±₁, since (∂x ± j∂y) raises or lowers the order and brings ∓κ.
        spin = np.where(waves.is_te, 1j, 1)
        profiles = np.array([-waves.across * spin, waves.across * spin.conj(), waves.along])
        for band in bands(offsets, np.abs(self.kappa).max(), _RINGS if heights < _MANY_HEIGHTS else np.inf):
            highest = min(self.highest, orders_within(band.rings.max() * np.abs(self.kappa).max()) + 1)
            turns = np.exp(1j * np.outer(band.angles, np.arange(-highest, highest + 1)))
            terms = (self._terms(ring, highest) for ring in band.rings)
            if heights < _MANY_HEIGHTS:  # the waves are summed first, and else the orders
                on_rings = np.array([profiles @ each for each in terms]).reshape(len(band.rings), -1, turns.shape[1])
                sums = np.einsum("pr,rcp->cp", band.weights, on_rings @ turns.T)
                parts[:, band.members] = sums.reshape(3, heights, -1).swapaxes(1, 2)
            else:
                for each, weights in zip(terms, band.weights.T, strict=True):
                    parts[:, band.members[weights > 0]] = (profiles @ (each @ turns[weights > 0].T)).swapaxes(1, 2)
        plus, minus = parts[:2] * np.exp(1j * np.outer([1, -1], np.angle(offsets)))[..., None]
        return np.stack([(plus + minus) / 2, (plus - minus) / 2j, parts[2]], axis=-1)

    def _terms(self, radius: float, highest: int) -> Array:
        """The amplitudes times Jₗ₊₁, Jₗ₋₁ and Jₗ; shape (3, waves, l)."""
        pulse("summing the field")
        count, radial = 2 * highest + 1, signed(bessel(self.kappa * radius, highest + 1))
        amplitudes = self.amplitudes[:, self.highest - highest :][:, :count].reshape(2, -1, count)
        terms = np.empty((3, *amplitudes.shape), complex)
        for row, first in enumerate((2, 0, 1)):
            np.multiply(amplitudes, radial[:, first : first + count], out=terms[row])
        return terms.reshape(3, -1, count)


@dataclass(frozen=True, eq=False)
class Transfer:
    """Between the ports and a fan of the bare stack's waves."""

    ensemble: Ensemble
    waves: Waves  # on the column's functions
    center: complex
    highest: int

    @cached_property
    def _incoming(self) -> list[Array]:
        return [family.port.incoming(self.waves) for family in self.ensemble.families]

    @cached_property
    def _kappa(self) -> tuple[Array, Array]:
        """The distinct ones, and each wave's."""
        return np.unique(self.waves.kappa, return_inverse=True)

    def _bands(self, family: Family) -> Iterator[Band]:
        return bands(family.centers - self.center, np.abs(self.waves.kappa).max(), _RINGS)

    def _radials(self, rings: Array, widest: int) -> Iterator[tuple[Array, Array]]:
        """Some of the waves, and Jₙ(κ ring) for n from -widest to widest; shape (waves, n, rings)."""
        kappa, index = self._kappa
        for chosen in slices(len(kappa), max(_ENTRIES // (4 * widest * len(rings)), 1)):
            waves = np.flatnonzero((index >= chosen.start) & (index < chosen.stop))
            yield (
                waves,
                signed(bessel(np.outer(kappa[chosen], rings), widest)).swapaxes(1, 2)[index[waves] - chosen.start],
            )

    def _widest(self, family: Family, rings: Array) -> int:
        return max(
            min(self.highest + family.port.highest, orders_within(rings.max() * np.abs(self.waves.kappa).max())), 1
        )

    def read(self, moments: Array) -> Array:
        """∫ Δε E·W[Jₗ exp(-jlφ)] dV; shape (waves, l)."""
        margin = 2 * self.ensemble.highest + 1
        found = np.zeros((len(self.waves), 2 * (self.highest + margin) + 1), complex)
        for family, incoming, rows in zip(
            self.ensemble.families, self._incoming, self.ensemble.split(moments), strict=True
        ):
            # For each harmonic m, the waves read only a few combinations of the moments.
            channels = [
                _compressed(matrix, self.ensemble.column.accuracy.tolerance)
                for matrix in reading(incoming).swapaxes(0, 1)
            ]
            for atoms, rings, weights, angles in self._bands(family):
                widest = self._widest(family, rings)
                phases = np.exp(-1j * np.outer(np.arange(-widest, widest + 1), angles))
                on_rings = [
                    (phases @ (weights[:, :, None] * (rows[atoms] @ basis)[:, None]).reshape(len(atoms), -1))
                    for basis, _ in channels
                ]
                for waves, radials in self._radials(rings, widest):
                    by_order = np.ascontiguousarray(radials.swapaxes(0, 1))
                    for m, (sums, (_, readers)) in enumerate(
                        zip(on_rings, channels, strict=True), -family.port.highest
                    ):
                        terms = by_order @ sums.reshape(len(sums), len(rings), -1)
                        first = self.highest + margin + m - widest
                        found[waves, first : first + len(sums)] += np.einsum("nwc,cw->wn", terms, readers[:, waves])
        return found[:, margin:-margin]

    def excite(self, amplitudes: Array) -> Array:
        """x, for the fan with these amplitudes."""
        margin, parts = 2 * self.ensemble.highest + 1, []
        padded = np.pad(amplitudes, ((0, 0), (margin, margin)))
        for family, incoming in zip(self.ensemble.families, self._incoming, strict=True):
            channels = [
                _compressed(matrix, self.ensemble.column.accuracy.tolerance) for matrix in incoming.swapaxes(0, 1)
            ]
            parts.append(np.zeros((len(family.atoms), family.port.size), complex))
            for atoms, rings, weights, angles in self._bands(family):
                widest = self._widest(family, rings)
                phases = np.exp(1j * np.outer(angles, np.arange(-widest, widest + 1)))
                for waves, radials in self._radials(rings, widest):
                    by_order = np.ascontiguousarray(radials.transpose(1, 2, 0))
                    for m, (basis, senders) in enumerate(channels, -family.port.highest):
                        first = self.highest + margin + m - widest
                        shifted = padded[waves, first : first + len(by_order)]
                        on_rings = (by_order * shifted.T[:, None]) @ senders[:, waves].T
                        at_atoms = (phases @ on_rings.reshape(len(on_rings), -1)).reshape(len(atoms), len(rings), -1)
                        parts[-1][atoms] += np.einsum("ar,arc->ac", weights, at_atoms) @ basis.T
        return joined(parts)


def _compressed(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Two factors of a matrix of shape (functions, waves), the first with few columns. Each wave keeps its accuracy."""
    rows, norms = np.flatnonzero(matrix.any(axis=1)), np.linalg.norm(matrix, axis=0)
    scaled = matrix[rows] / np.maximum(norms, 1e-2 * norms.max(initial=0) + 1e-300)
    squares, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
    kept = squares > (0.1 * tolerance) ** 2
    basis = np.zeros((len(matrix), kept.sum()), complex)
    basis[rows] = vectors[:, kept]
    return basis, basis.conj().T @ matrix
