"""The modes of a layer that is uniform along x. In Fourier harmonics its field obeys (A u')' = B u."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from metadesign.arrays import Array

_TRACE_OF_LOSS = 1e-14j  # keeps a travelling mode's γ² on one side of the square root's cut, and γ from zero
_ALIKE_RATES = 1e-6  # of |γ - γ'| d. Below it an integral's limit is taken, since its quotient would lose digits.


class LayerModes:
    """Each mode is a column v of `right` times exp(±γx), with B v = γ² A v. `left` is its dual: leftᵀ A right = 1.

    `rates` holds each γ, and `decay` each exp(-γd) across the thickness d.
    """

    def __init__(self, a: Array, b: Array, thickness: float, is_lossy: bool) -> None:
        if is_lossy:
            squares, self.right = linalg.eig(np.linalg.solve(a, b), check_finite=False)
            self.left = np.linalg.inv(a @ self.right).T
        else:
            squares, self.right = linalg.eigh(b, a, check_finite=False)
            self.left = self.right.conj()
        self.rates = np.sqrt(squares + _TRACE_OF_LOSS)
        self.decay = np.exp(-self.rates * thickness)
        self._thickness = thickness
        self._to_flux = a @ self.right
        self._to_modes = self.left.T @ a

    def admittances(self) -> tuple[Array, Array]:
        """The matrices that give the outward flux A ∂u/∂n at one end from u at that end, and from u at the other.

        For one mode they are γ coth(γd) and -γ / sinh(γd).
        """
        decay = self.decay
        same_end = self.rates * (1 + decay**2) / (1 - decay**2)
        other_end = self.rates * (-2 * decay) / (1 - decay**2)
        return (self._to_flux * same_end) @ self._to_modes, (self._to_flux * other_end) @ self._to_modes

    def product(self, forward: Array, adjoint: Array) -> "FieldProduct":
        """Of two fields, each given by its harmonics at the lower end and then the upper."""
        forward_waves = self._waves(forward.reshape(2, -1) @ self._to_modes.T)
        adjoint_waves = self._waves(adjoint.reshape(2, -1) @ self._to_flux)
        return FieldProduct(forward_waves, adjoint_waves, *self._overlaps())

    def _waves(self, at_ends: Array) -> Array:
        """From the modes' values at both ends, the amplitudes of the waves that start at each; shape (2, modes)."""
        return (at_ends - self.decay * at_ends[::-1]) / (1 - self.decay**2)

    def _overlaps(self) -> tuple[Array, Array]:
        """The integrals across the layer of two unit waves that run the same way, and opposite ways; (modes, modes)."""
        decay = self.decay
        sums = self.rates + self.rates[:, None]
        differences = self.rates - self.rates[:, None]
        alike = np.abs(differences) * self._thickness < _ALIKE_RATES
        quotients = (decay[:, None] - decay) / np.where(alike, 1, differences)
        opposite = np.where(alike, self._thickness * decay, quotients)
        return (1 - np.outer(decay, decay)) / sums, opposite


@dataclass(frozen=True, eq=False)
class FieldProduct:
    """The product of a forward and an adjoint field within the layer, ready to be integrated along x."""

    forward: Array  # the amplitudes of the waves that start at each end; (2, modes)
    adjoint: Array
    same_way: Array  # the integrals of each pair of waves; (modes, modes)
    opposite_ways: Array

    def integral(self, adjoint_modes: Array, forward_modes: Array, of_slopes: bool = False) -> Array:
        """Across the layer, at each of some values of y. The arguments hold each mode's value there: (places, modes).

        In a product `of_slopes` along x, the terms of two waves that run against each other change their sign.
        """
        sign = -1 if of_slopes else 1
        adjoint = adjoint_modes * self.adjoint[:, None]
        forward = forward_modes * self.forward[:, None]
        paired = forward @ self.same_way + sign * forward[::-1] @ self.opposite_ways
        return np.sum(adjoint * paired, axis=(0, 2))
