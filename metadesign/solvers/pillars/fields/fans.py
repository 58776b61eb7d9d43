"""A *fan* is a sum of cylindrical waves about one centre: Σ over κ and l of amplitude × W[Jₗ(κρ) exp(jlφ)].

Beyond the column, the field of a finite array is one, by Sommerfeld's integral. So is a beam, and so is the field of
a point source, which drives the adjoint.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.bessel import bessel, signed
from metadesign.solvers.pillars.waves import Waves

_RINGS = 24  # in each band, over which the phase κd advances by
_BAND_PHASE = 20.0  # this; the interpolant then errs by 2e-8
_MANY_HEIGHTS = 40  # from here on, a ring costs more than the few points that lie on it


def orders_within(phase: float) -> int:
    """Beyond this order, Jₗ(phase) is below 1e-7."""
    return math.ceil(phase + 6 * phase ** (1 / 3) + 2 * (phase > 0))


class Band(NamedTuple):
    """Some points at like distances from a centre."""

    members: Array
    rings: Array  # the distances at which a function is needed
    weights: Array  # that give it at each member; shape (members, rings)
    angles: Array  # of the members


def bands(offsets: Array, wavenumber: float, most: float = _RINGS) -> Iterator[Band]:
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
        offsets = places - self.center
        heights = len(waves.across)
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
        count = 2 * highest + 1
        radial = signed(bessel(self.kappa * radius, highest + 1))
        amplitudes = self.amplitudes[:, self.highest - highest :][:, :count].reshape(2, -1, count)
        terms = np.empty((3, *amplitudes.shape), complex)
        for row, first in enumerate((2, 0, 1)):
            np.multiply(amplitudes, radial[:, first : first + count], out=terms[row])
        return terms.reshape(3, -1, count)
