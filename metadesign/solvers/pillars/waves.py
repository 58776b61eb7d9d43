"""Fields that are a profile in z times a solution g(x, y) of ∇²g + κ²g = 0:

    TE:   E = across(z) ẑ × ∇g / κ
    TM:   E = across(z) ∇g / κ + along(z) g ẑ

The column's modes have this form, and so have the bare stack's plane waves. The last axis counts the waves.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import Arriving, Outgoing, Stack, decay_rates
from metadesign.solvers.pillars.column import Column

# ∇g / κ has a limit at normal incidence, which this reaches. Across the widest scene it tilts the phase by only 1e-8.
LEAST_KAPPA = 1e-12


@dataclass(frozen=True, eq=False)
class WaveProfiles:
    """The profiles of several waves, whose g is left open. Indexing picks some of them, and `+` joins two sets."""

    kappa: Array  # the wavenumber in the wafer; shape (waves,)
    is_te: Array
    across: Array  # (functions, waves) of coefficients on the column's functions, or (heights, waves) of values
    along: Array  # likewise

    def __len__(self) -> int:
        return len(self.kappa)

    def __getitem__(self, chosen: Array | slice) -> "WaveProfiles":
        return WaveProfiles(self.kappa[chosen], self.is_te[chosen], self.across[..., chosen], self.along[..., chosen])

    def __add__(self, other: "WaveProfiles") -> "WaveProfiles":
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return WaveProfiles(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def scaled(self, factors: Array) -> "WaveProfiles":
        """Each wave times its own factor."""
        return replace(self, across=self.across * factors, along=self.along * factors)

    def mapped(self, across: Array, along: Array) -> "WaveProfiles":
        """With a matrix applied to each kind of profile, such as `Column.functions` or `Column.projectors`."""
        return replace(self, across=across @ self.across, along=along @ self.along)

    def in_wafer(self, slopes: Array) -> Array:
        """What multiplies each wave's profile across in Ex and in Ey, from its ∇g; both of shape (2, ..., waves)."""
        return np.where(self.is_te, np.array([-slopes[1], slopes[0]]), slopes) / self.kappa

    def electric(self, values: Array, slopes: Array) -> Array:
        """The sum of the waves' E; shape (points, heights, 3).

        `values` holds each wave's g, with shape (points, waves), and `slopes` its ∇g, with shape (2, points, waves).
        """
        x, y = self.in_wafer(slopes)
        return np.stack([x @ self.across.T, y @ self.across.T, values @ self.along.T], axis=-1)

    def plane(self, directions: Array) -> Array:
        """Each wave's E on the axis, for g = exp(-jκ k̂·ρ); shape (heights, waves, 3).

        The directions k̂ are complex numbers of unit length.
        """
        in_plane = np.where(self.is_te, 1j * directions, directions)
        return np.stack([-1j * in_plane.real * self.across, -1j * in_plane.imag * self.across, self.along], axis=-1)


class WaveSet(NamedTuple):
    """Sums of waves, at points that may differ from one plane of constant z to the next."""

    waves: WaveProfiles  # on the column's functions
    lateral: Array  # what multiplies their profiles in Ex, Ey and Ez; shape (3, planes or 1, points, waves)
    combinations: Array  # (waves, sums)

    @classmethod
    def of(cls, waves: WaveProfiles, values: Array, slopes: Array, combinations: Array) -> "WaveSet":
        """From their g, of shape (planes or 1, points, waves), and their ∇g at all those points in one row."""
        return cls(waves, np.array([*waves.in_wafer(slopes).reshape(2, *values.shape), values]), combinations)

    def electric(self, functions: tuple[Array, Array]) -> Array:
        """In the planes at which the column has those `functions`; shape (planes, points, 3, sums)."""
        profiles = self.waves.mapped(*functions)
        across, along = (each[:, :, None] * self.combinations for each in (profiles.across, profiles.along))
        return np.stack([self.lateral[0] @ across, self.lateral[1] @ across, self.lateral[2] @ along], axis=2)


class Scalars(NamedTuple):
    """Plane waves of the bare stack by their scalar u of `physics.stack`, which is E for TE and H for TM."""

    kappa: Array
    values: Array  # u; shape (2, heights, κ), TE first
    slopes: Array  # du/dz, likewise
    permittivities: Array  # (heights, 1)

    def waves(self) -> WaveProfiles:
        """The profiles of E: all TE waves, and after them all TM waves."""
        te_values, tm_values = self.values
        across = np.hstack([te_values, self.slopes[1] / self.permittivities])
        along = np.hstack([np.zeros(te_values.shape), self.kappa * tm_values / self.permittivities])
        return WaveProfiles(np.tile(self.kappa, 2), np.repeat([True, False], len(self.kappa)), across, along)

    def magnetic(self) -> WaveProfiles:
        """The profiles of H = j curl E of `waves`. A TE wave's H has the form of a TM wave's E, and the reverse."""
        te_values, tm_values = self.values
        across = np.hstack([-1j * self.slopes[0], -1j * tm_values])
        along = np.hstack([-1j * self.kappa * te_values, np.zeros(tm_values.shape)])
        return WaveProfiles(np.tile(self.kappa, 2), np.repeat([False, True], len(self.kappa)), across, along)

    def profiles(self, magnetic: bool) -> WaveProfiles:
        return self.magnetic() if magnetic else self.waves()


def polarised(stack: Stack, origin: float = 0.0) -> list[Stack]:
    """The stack for TE and for TM waves, with its heights counted from the origin.

    A wave with E along the faces is what the solvers for two dimensions call TM, so the names are exchanged.
    """
    faces = tuple(face - origin for face in stack.faces)
    return [Stack(faces, stack.permittivities, name) for name in ("TM", "TE")]


def _lights(stack: Stack, kappa: Array, way: int, origin: float) -> list[Arriving]:
    return [Arriving(each, kappa, way) for each in polarised(stack, origin)]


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


def passing(stack: Stack, kappa: Array, way: int, start: float, z: Array) -> Scalars:
    """The stack's fields that only leave on the side `way`, with a size of about 1 at the height `start`."""
    values, slopes = np.swapaxes([Outgoing(each, kappa, way).profile(z, start) for each in polarised(stack)], 0, 1)
    return Scalars(kappa, values, slopes, np.array(stack.permittivities)[stack.layer_of(z), None])


def emission(kappa: Array, permittivity: complex) -> Array:
    """The stack's Green's function is ∫ leaving ⊗ arriving × this d²κ / 4π². It is 1/2γ for TE, then ε/2γ for TM."""
    return np.outer([1, permittivity], 0.5 / decay_rates(kappa, permittivity)).ravel()


def on_pillars(column: Column, kappa: Array, way: int, origin: float) -> WaveProfiles:
    """The waves of `arriving`, as coefficients on the column's functions within the pillars' height."""
    heights = column.pillars.rule[0]
    return arriving(column.slab.stack, kappa, way, origin, heights).waves().mapped(*column.pillars.projectors)
