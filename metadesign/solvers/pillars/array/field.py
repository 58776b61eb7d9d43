"""A solved finite array: the field beyond the column by Sommerfeld's integral, and where the power goes."""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import DOWN, UP, decay_rates
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.fields.beams import Beam
from metadesign.solvers.pillars.fields.fans import Fan, orders_within
from metadesign.solvers.pillars.fields.field import PillarField, profiles
from metadesign.solvers.pillars.fields.paths import raised_path, real_path
from metadesign.solvers.pillars.fields.transfer import Transfer
from metadesign.solvers.pillars.waves import Waves, emission, leaving, on_pillars

_GUIDED = 0.01  # of the path's height: a mode that fades more slowly than this carries its power away
_KEPT_FANS = 3


class Powers(NamedTuple):
    """In nm²: the area of a unit plane wave in the background that carries as much. Dictionaries are by side."""

    scattered: dict[int, float]  # into each half-space
    shadows: dict[
        int, complex
    ]  # its overlap there with the bare stack's light; the imaginary part is their interference
    guided: float

    @property
    def added(self) -> dict[int, float]:
        """To what the bare stack sends there."""
        return {side: power + self.shadows[side].imag for side, power in self.scattered.items()}

    @property
    def left_over(self) -> float:
        """What the atoms add to the absorption."""
        return -sum(self.added.values()) - self.guided


class _Sheaf(NamedTuple):
    """A fan of the scattered field, and where it holds."""

    fan: Fan
    side: int
    radius: float
    distances: tuple[float, float]


class ArrayField(PillarField):
    orders: list = []

    @cached_property
    def _sheaves(self) -> list[_Sheaf]:
        return []

    def _across(self, center: complex) -> float:
        return float((np.abs(self.ensemble.centers - center) + self.ensemble.radii).max())

    def _transfer(self, side: int, center: complex, radius: float, distances: Array) -> tuple[Transfer, Array, Array]:
        """With the κ of its path, and the factors that turn what it reads into the amplitudes that leave."""
        column = self.column
        across = self._across(center)
        kappa, weights = raised_path(self.ensemble, side, across + radius, distances)
        highest = 1 + orders_within(np.abs(kappa).max() * min(radius, across))
        transfer = Transfer(self.ensemble, on_pillars(column, kappa, -side, column.end(side)), center, highest)
        return transfer, kappa, np.tile(weights, 2) * emission(kappa, column.half_space(side))

    def prepare(self, center: complex, radius: float, z: Array) -> None:
        side = UP if self.wave.k * z[0] > self.column.high else DOWN
        self._fan(side, self.wave.k * center, self.wave.k * radius, side * (self.wave.k * z - self.column.end(side)))

    def _fan(self, side: int, center: complex, radius: float, distances: Array) -> Fan:
        transfer, kappa, factors = self._transfer(side, center, radius, distances)
        fan = Fan(center, kappa, factors[:, None] * transfer.read(self.moments))
        self._sheaves[:] = [
            _Sheaf(fan, side, radius, (distances.min(), distances.max())),
            *self._sheaves[: _KEPT_FANS - 1],
        ]
        return fan

    def _beyond(self, side: int, places: Array, distances: Array, magnetic: bool) -> Array:
        for fan, its_side, radius, (nearest, farthest) in self._sheaves:
            is_within = np.abs(places - fan.center).max() <= radius + 1e-9
            if (
                its_side == side
                and is_within
                and nearest - 1e-9 <= distances.min() <= distances.max() <= farthest + 1e-9
            ):
                break
        else:
            center = complex(places.real.min() + places.real.max(), places.imag.min() + places.imag.max()) / 2
            fan = self._fan(side, center, float(np.abs(places - center).max()), distances)
        return fan.field(profiles(leaving(fan.kappa, self.column.half_space(side), side, distances), magnetic), places)

    def _readers(self, side: int, place: complex, distance: float) -> Array:
        transfer, kappa, factors = self._transfer(side, place, 0.0, np.array([distance]))
        waves = leaving(kappa, self.column.half_space(side), side, np.array([distance])).waves()
        # At its own centre, a fan's Ex + jEy is its l = -1, Ex - jEy its l = 1, and Ez its l = 0. Reading with l is
        # exciting with -l, times (-1)ˡ.
        spin = np.where(waves.is_te, 1j, 1)
        none = np.zeros(len(waves))
        plus = transfer.excite(np.column_stack([none, none, factors * waves.across[0] * spin]))
        minus = transfer.excite(np.column_stack([-factors * waves.across[0] * spin.conj(), none, none]))
        return np.array(
            [
                (plus + minus) / 2,
                (plus - minus) / 2j,
                transfer.excite(np.column_stack([none, factors * waves.along[0], none])),
            ]
        )

    def _squares(self, waves: Waves) -> Array:
        """For each wave, Σ over l of |∫ Δε E·W dV|²."""
        centers = self.ensemble.centers
        highest = orders_within(np.abs(waves.kappa).max() * self._across(centers.mean()))
        return np.sum(np.abs(Transfer(self.ensemble, waves, centers.mean(), highest).read(self.moments)) ** 2, axis=1)

    def _radiated(self, side: int) -> float:
        column = self.column
        index = self.wave.index(side)
        if not column.slab.stack.transparent(side):
            return 0.0
        kappa, weights = real_path(self.ensemble, (0.0, index), 2 * self._across(self.ensemble.centers.mean()), -side)
        densities = np.outer([1, index**2], weights / (4 * decay_rates(kappa, index**2).imag)).ravel()
        return float(densities @ self._squares(on_pillars(column, kappa, -side, column.end(side))))

    def _guided(self) -> float:
        modes = self.ensemble.outside.waves
        slab = self.column.slab
        light_line = slab.stack.k[[0, -1]].real.max()
        is_guided = (np.abs(modes.kappa.imag) < _GUIDED * slab.path_height) & (modes.kappa.real > light_line)
        if not (is_guided.any() and slab.stack.lossless):
            return 0.0
        return float(self._squares(modes[is_guided]).sum() / 4)

    def _shadow(self, side: int) -> complex:
        """∫ Δε E·(the bare stack's light on that side, sent back) dV."""
        incident = self.incident
        if not self.column.slab.stack.transparent(side):
            return 0j
        waves = on_pillars(self.column, incident.kappa, -side, incident.origin).scaled(self.passed_on(side).conj())
        return complex(incident.excite_reversed(self.ensemble, waves) @ self.moments)

    def bare_share(self, side: int) -> float:
        """Of the incident power, which the bare stack sends to that side."""
        incident = self.incident
        column = self.column
        # A wave's power is |u|² k_z, over ε for TM; and that is the inverse of its emission.
        arriving, sent = (
            -(1 / emission(incident.kappa, column.half_space(each))).imag for each in (-incident.way, side)
        )
        return float(incident.shares @ (np.abs(self.passed_on(side)) ** 2 * sent / arriving))

    @property
    def incident_power(self) -> float:
        """Of a beam, in nm²."""
        assert isinstance(self.incident, Beam)
        return self.incident.power / self.wave.k**2

    @cached_property
    def powers(self) -> Powers:
        sides = (DOWN, UP)
        area = 1 / self.wave.k**2
        if not len(self.layout):
            return Powers(dict.fromkeys(sides, 0.0), dict.fromkeys(sides, 0j), 0.0)
        radiated = self.workers.map(self._radiated, sides, "summing the scattered power")
        scattered = {side: area * power for side, power in zip(sides, radiated, strict=True)}
        return Powers(scattered, {side: area * self._shadow(side) for side in sides}, area * self._guided())

    @property
    def imbalance(self) -> float:
        """By the optical theorem. Where atoms absorb, only power that comes from nowhere can be told."""
        if not self.column.slab.stack.lossless:  # atoms may shade a lossy layer, so that less is absorbed
            return np.nan
        powers = self.powers
        defect = abs(powers.left_over) if self.is_lossless else max(-powers.left_over, 0.0)
        return defect / max(sum(map(abs, powers.shadows.values())), 1e-300)
