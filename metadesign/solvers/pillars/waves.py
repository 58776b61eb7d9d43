"""Fields that are a profile in z times a solution g(x, y) of ∇²g + κ²g = 0:

    TE:   E = across(z) ẑ × ∇g / κ
    TM:   E = across(z) ∇g / κ + along(z) g ẑ

The column's modes have this form, and so have the bare stack's plane waves. The last axis counts the waves.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import Arriving, Stack, decay_rates
from metadesign.solvers.pillars.column import Column

LEAST_KAPPA = 1e-8  # ∇g / κ has a limit at normal incidence, which this reaches to rounding


@dataclass(frozen=True, eq=False)
class Waves:
    kappa: Array
    is_te: Array
    across: Array  # coefficients on the column's functions, or values at some heights
    along: Array

    def __len__(self) -> int:
        return len(self.kappa)

    def __getitem__(self, chosen: Array | slice) -> "Waves":
        return Waves(self.kappa[chosen], self.is_te[chosen], self.across[..., chosen], self.along[..., chosen])

    def __add__(self, other: "Waves") -> "Waves":
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return Waves(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def scaled(self, factors: Array) -> "Waves":
        return replace(self, across=self.across * factors, along=self.along * factors)

    def mapped(self, across: Array, along: Array) -> "Waves":
        """With a matrix applied to each kind of profile."""
        return replace(self, across=across @ self.across, along=along @ self.along)

    def electric(self, values: Array, slopes: Array) -> Array:
        """Σ over the waves at each height, from g and ∇g; shapes (points, waves) and (2, points, waves).

        Gives shape (points, heights, 3).
        """
        by_x, by_y = slopes / self.kappa
        x = np.where(self.is_te, -by_y, by_x)
        y = np.where(self.is_te, by_x, by_y)
        return np.stack([x @ self.across.T, y @ self.across.T, values @ self.along.T], axis=-1)

    def plane(self, directions: Array) -> Array:
        """E at the origin, each wave by itself, for g = exp(-jκ k̂·ρ); shape (heights, waves, 3).

        The directions k̂ are complex numbers of unit length.
        """
        in_plane = np.where(self.is_te, 1j * directions, directions)
        return np.stack([-1j * in_plane.real * self.across, -1j * in_plane.imag * self.across, self.along], axis=-1)


class Scalars(NamedTuple):
    """The u of `physics.stack` at some heights, for each κ. The first axis counts TE and TM."""

    kappa: Array
    values: Array
    slopes: Array
    permittivities: Array  # a column, with one for each height

    def waves(self) -> Waves:
        """The TE waves, and after them the TM waves."""
        across = self.values[0], self.slopes[1] / self.permittivities
        along = np.zeros(self.values[0].shape), self.kappa * self.values[1] / self.permittivities
        return Waves(
            np.tile(self.kappa, 2), np.repeat([True, False], len(self.kappa)), np.hstack(across), np.hstack(along)
        )

    def magnetic(self) -> Waves:
        """H = j curl E of `waves`. Each kind has the form of the other."""
        across = -1j * self.slopes[0], -1j * self.values[1]
        along = -1j * self.kappa * self.values[0], np.zeros(self.values[1].shape)
        return Waves(
            np.tile(self.kappa, 2), np.repeat([False, True], len(self.kappa)), np.hstack(across), np.hstack(along)
        )


def _lights(stack: Stack, kappa: Array, way: int, origin: float) -> list[Arriving]:
    """For TE and TM. With E along the faces, a wave is what the 2D solvers call TM."""
    faces = tuple(face - origin for face in stack.faces)
    return [Arriving(Stack(faces, stack.permittivities, name), kappa, way) for name in ("TM", "TE")]


def passed_on(stack: Stack, kappa: Array, way: int, origin: float, side: int) -> Array:
    """The factors on u with which the bare stack sends waves that travel that `way` on to that `side`; TE, then TM."""
    lights = _lights(stack, kappa, way, origin)
    return np.concatenate([light.transmission if side == way else light.reflection for light in lights])


def arriving(stack: Stack, kappa: Array, way: int, origin: float, z: Array) -> Scalars:
    """The bare stack's fields, for waves that travel that `way` and alone would have u = 1 at the origin."""
    values, slopes = np.swapaxes([light.profile(z - origin) for light in _lights(stack, kappa, way, origin)], 0, 1)
    return Scalars(kappa, values, slopes, np.array(stack.permittivities)[stack.layer_of(z), None])


def leaving(kappa: Array, permittivity: complex, way: int, distances: Array) -> Scalars:
    """In a uniform medium, the waves u = exp(-γ distance) that travel that `way`."""
    rates = decay_rates(kappa, permittivity)
    values = np.array([np.exp(-np.multiply.outer(distances, rates))] * 2)
    return Scalars(kappa, values, -way * rates * values, np.full((len(distances), 1), permittivity))


def emission(kappa: Array, permittivity: complex) -> Array:
    """The stack's Green's function is ∫ leaving ⊗ arriving × this d²κ / 4π², for TE and after it for TM."""
    return np.outer([1, permittivity], 0.5 / decay_rates(kappa, permittivity)).ravel()


def on_pillars(column: Column, kappa: Array, way: int, origin: float) -> Waves:
    """As `arriving`, on the column's functions within the pillars' height."""
    return arriving(column.slab.stack, kappa, way, origin, column.pillar_rule[0]).waves().mapped(*column.projectors)
