"""Sums of cylindrical waves about one centre: Σ over κ and l of amplitude × W[Jₗ(κρ) exp(jlφ)].

W turns a scalar wave into a field (see `waves`). Beyond the column, the field of a finite array is such a sum, by
Sommerfeld's integral. So is a beam, and so is the field of a point source, which drives the adjoint.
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
from metadesign.solvers.pillars.waves import WaveProfiles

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
    """Sorts points by their distance, for functions of it that have at most that wavenumber.

    A band with up to `most` different distances takes them as they are. Any other interpolates between its rings.
    """
    width = _BAND_PHASE / max(wavenumber, 1e-3)
    numbers, within_band = np.divmod(np.abs(offsets), width)
    nodes = chebyshev.chebpts1(_RINGS)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _RINGS - 1))
    for number in np.unique(numbers):
        pulse("summing plane waves")
        members = np.flatnonzero(numbers == number)
        angles = np.angle(offsets[members])
        rings, index = np.unique(np.round(np.abs(offsets[members]), 11), return_inverse=True)
        if len(rings) <= most:
            yield Band(members, rings, np.eye(len(rings))[index], angles)
        else:
            weights = chebyshev.chebvander(2 * within_band[members] / width - 1, _RINGS - 1) @ to_series
            yield Band(members, width * (number + (nodes + 1) / 2), weights, angles)


def reversed_orders(amplitudes: Array) -> Array:
    """From factors on Jₗ exp(-jlφ) to those on Jₗ exp(jlφ), by J₋ₗ = (-1)ˡ Jₗ. The last axis counts l."""
    highest = amplitudes.shape[-1] // 2
    return amplitudes[..., ::-1] * (-1.0) ** np.arange(-highest, highest + 1)


# The sums are taken for Ex + jEy, Ex - jEy and Ez, since ∂x ± j∂y raises or lowers a wave's order by one.
_ORDER_STEPS = np.array([1, -1, 0])
_TO_CARTESIAN = np.array([[0.5, -0.5j, 0], [0.5, 0.5j, 0], [0, 0, 1]])


def _circular_profiles(waves: WaveProfiles) -> Array:
    """What multiplies Jₗ₊₁, Jₗ₋₁ and Jₗ in those three; shape (3, heights, waves)."""
    spin = np.where(waves.is_te, 1j, 1)
    return np.array([-waves.across * spin, waves.across * spin.conj(), waves.along])


@dataclass(frozen=True, eq=False)
class CylindricalExpansion:
    """Its amplitudes have shape (waves, l from -highest to highest): a TE wave for each κ, and then a TM wave."""

    center: complex
    kappa: Array
    highest: int

    def field(self, amplitudes: Array, waves: WaveProfiles, places: Array) -> Array:
        """At each place and at each of the waves' heights; shape (places, heights, 3)."""
        offsets = places - self.center
        profiles = _circular_profiles(waves)
        heights = profiles.shape[1]
        sums_waves_first = heights < _MANY_HEIGHTS
        circular = np.empty((3, len(places), heights), complex)
        for band, orders in self._bands(offsets, _RINGS if sums_waves_first else np.inf):
            turns = np.exp(1j * np.outer(band.angles, orders))
            felt = amplitudes[:, self.highest + orders].reshape(2, -1, len(orders))
            terms = ((self._radial(ring, orders) * felt).reshape(3, -1, len(orders)) for ring in band.rings)
            if sums_waves_first:
                on_rings = np.array([profiles @ each for each in terms]).reshape(len(band.rings), -1, len(orders))
                sums = np.einsum("pr,rcp->cp", band.weights, on_rings @ turns.T)
                circular[:, band.members] = sums.reshape(3, heights, -1).swapaxes(1, 2)
            else:
                for each, on_ring in zip(terms, band.weights.T > 0, strict=True):
                    circular[:, band.members[on_ring]] = (profiles @ (each @ turns[on_ring].T)).swapaxes(1, 2)
        circular *= np.exp(1j * np.outer(_ORDER_STEPS, np.angle(offsets)))[..., None]
        return np.tensordot(circular, _TO_CARTESIAN, (0, 0))

    def transposed(self, weights: Array, waves: WaveProfiles, places: Array) -> Array:
        """The transpose of `field`: from weights on the field to weights on the amplitudes."""
        offsets = places - self.center
        profiles = _circular_profiles(waves).swapaxes(1, 2)
        circular = np.tensordot(_TO_CARTESIAN, weights, (1, 2))
        circular *= np.exp(1j * np.outer(_ORDER_STEPS, np.angle(offsets)))[..., None]
        on_amplitudes = np.zeros((2, len(self.kappa), 2 * self.highest + 1), complex)
        for band, orders in self._bands(offsets, _RINGS):
            turns = np.exp(1j * np.outer(band.angles, orders))
            for ring, shares in zip(band.rings, band.weights.T, strict=True):
                on_ring = (circular[:, band.members] * shares[:, None]).swapaxes(1, 2) @ turns
                on_terms = (profiles @ on_ring).reshape(3, 2, -1, len(orders))
                on_amplitudes[..., self.highest + orders] += np.sum(self._radial(ring, orders) * on_terms, axis=0)
        return on_amplitudes.reshape(len(waves), -1)

    def _bands(self, offsets: Array, most: float) -> Iterator[tuple[Band, Array]]:
        """Each with the orders l that reach it."""
        fastest = np.abs(self.kappa).max()
        for band in bands(offsets, fastest, most):
            highest = min(self.highest, orders_within(band.rings.max() * fastest) + 1)
            yield band, np.arange(-highest, highest + 1)

    def _radial(self, radius: float, orders: Array) -> Array:
        """Jₗ₊₁, Jₗ₋₁ and Jₗ of κ × radius, for TE and TM alike; shape (3, 1, κ, l)."""
        pulse("summing the field")
        values = signed(bessel(self.kappa * radius, orders[-1] + 1))
        return np.array([values[None, :, 1 + step :][..., : len(orders)] for step in _ORDER_STEPS])
