"""How one pillar answers its port: the modes inside and outside are matched on its wall.

The unknown e is the scattered field's trace there: E round the wall, times the speed |x′(s)|, and E along z. Its
*traction* t is curl E × n in the weak form, and each side has a symmetric map t = Y e (see `Side`).

Inside, the scattered field is p + u: p is what the arriving wave would scatter if the pillar had no wall, and u is a
sum of the pillar's modes. Both e and t are continuous, and Green's identity gives the moments:

    (Y_out - Y_in) e = f,    f = t(p) - Y_in e(p),    T = ∫ Δε B·(B + p) dV - fᵀ (e - e(p)).

For a mode of the bare stack, p is minus the mode itself.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.stack import travels
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.atom.outline import Outline, angles
from metadesign.solvers.pillars.atom.port import Port, Slot
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import Block, Wall, fourier
from metadesign.solvers.pillars.bessel import regular
from metadesign.solvers.pillars.modes import Modes
from metadesign.solvers.pillars.waves import Waves

_NODES = 16  # for each harmonic of a wall that is not round, since its normal may have kinks


class Answer(NamedTuple):
    """Of one block, to each of the port's functions that drive it."""

    block: Block
    rows: Array  # of those functions
    moments: Array  # T
    on_wall: Array  # the total E round the wall, along z and outwards: (functions of z in the pillar, harmonics, rows)


class Drive:
    """A port's skeleton waves, and the field p that each drives in one material. No outline changes these."""

    def __init__(self, port: Port, outside: Modes, inside: Modes) -> None:
        self.port = port
        self.outside = outside
        self.inside = inside
        self.numbers = np.unique(np.concatenate([slot.skeleton for slot in port.slots]))
        self.waves, self.is_mode = port.waves[self.numbers], self.numbers < len(port.modes)
        modes = self.waves[self.is_mode]
        self.driven = replace(modes, across=-modes.across, along=-modes.along) + inside.driven(
            self.waves[~self.is_mode]
        )

    def columns(self, slots: list[Slot]) -> tuple[Array, Array, Array]:
        """For each skeleton wave of the slots: its place in `waves`, its harmonic and its parity."""
        counts = [len(slot.skeleton) for slot in slots]
        places = np.searchsorted(self.numbers, np.concatenate([slot.skeleton for slot in slots]))
        return (
            places,
            np.repeat([slot.order for slot in slots], counts),
            np.repeat([slot.parity for slot in slots], counts),
        )


def potentials(waves: Waves, harmonics: Array, orders: Array, parities: Array) -> tuple[Array, Array]:
    """g and ∇g of waves in the port's real harmonics, from those in the complex ones; shape (points, waves, orders)."""
    middle = harmonics.shape[-1] // 2
    columns = np.arange(len(orders))
    # A cosine is (ψₘ + (-1)ᵐ ψ₋ₘ) / 2. An odd wave lags by a quarter of a cycle, and so does a TE wave.
    lags = (-1j) ** (parities + waves.is_te)

    def combined(step: int) -> Array:
        ahead = harmonics[:, columns, middle + orders + step]
        behind = harmonics[:, columns, middle - orders + step]
        return (lags * ahead + lags.conj() * (-1.0) ** orders * behind) / 2

    above = combined(1)
    below = combined(-1)
    return combined(0), waves.kappa / 2 * np.array([below - above, 1j * (below + above)])


def wall_harmonics(outline: Outline, port: Port) -> int:
    return port.highest if outline.is_round else port.column.accuracy.wall_harmonics(port.highest, outline.roughness)


class Pillar:
    def __init__(self, outline: Outline, drive: Drive, harmonics: int | None = None) -> None:
        self.outline = outline
        self.drive = drive
        self.port = drive.port
        self.column = drive.port.column
        beta = np.concatenate([drive.inside.waves.kappa, drive.outside.waves.kappa])
        fastest = math.ceil(np.abs(beta[travels(beta)].real).max(initial=1))
        harmonics = harmonics or wall_harmonics(outline, self.port)
        self.wall = Wall(outline, harmonics, fastest)
        self._s = angles(2 * harmonics + 2 if outline.is_round else _NODES * harmonics)

    @cached_property
    def _sides(self) -> list[tuple[Side, Side]]:
        """Inside and outside, for each block."""
        wall = self.wall
        sides = []
        for modes, is_inside in ((self.drive.inside, True), (self.drive.outside, False)):
            maps = (
                wall.fluxes(modes.te_beta, is_inside, inverted=True),
                wall.fluxes(modes.tm_beta, is_inside, inverted=False),
            )
            sides.append([Side(modes, *parts) for parts in zip(wall.blocks(), *maps, strict=True)])
        return list(zip(*sides, strict=True))

    @cached_property
    def _harmonics(self) -> Array:
        """Jₘ exp(jmφ) of the skeleton's waves at the nodes."""
        return regular(self.drive.waves.kappa, self.outline.trace(self._s)[0], self.port.highest + 1)

    @cached_property
    def _wall_rule(self) -> tuple[Array, Array]:
        """The normals times the speed at the nodes, and the matrix from values there to their Fourier series."""
        normals = -1j * self.outline.trace(self._s)[1][:, None]
        return normals, fourier(self.wall.orders, self._s).T * (2 * np.pi / len(self._s))

    def matched(self, skip_odd: bool = False) -> list["Match"]:
        """One for each block that the port drives. `skip_odd` leaves out the odd ones that have a harmonic."""
        matches = []
        for inside, outside in self._sides:
            block = inside.block
            slots = [slot for slot in self.port.slots if slot.order in block.orders and slot.parity in block.parities]
            is_skipped = skip_odd and block.parities == (1,) and block.orders[0] > 0
            if not is_skipped and (slots := [slot for slot in slots if len(slot.skeleton)]):
                matches.append(Match(self, slots, inside, outside))
        return matches

    def on_wall(self, slots: list[Slot]) -> tuple[Array, Array]:
        """The Fourier series of g and of its flux, for the slots' skeleton waves; shape (harmonics, waves)."""
        places, orders, parities = self.drive.columns(slots)
        values, slopes = potentials(self.drive.waves[places], self._harmonics[:, places], orders, parities)
        normals, analysis = self._wall_rule
        return analysis @ values, analysis @ (normals.real * slopes[0] + normals.imag * slopes[1])

    @cached_property
    def area_rule(self) -> tuple[Array, Array]:
        """Points and weights over the section, on a fan from its origin. Where the fan folds, weights cancel.

        A circle has only one spoke, which `overlaps` turns to where it stands for all.
        """
        kappa = np.abs(self.drive.waves.kappa[~self.drive.is_mode]).max(initial=0)
        t, weights = legendre.leggauss(4 + math.ceil((self.port.highest + kappa * self.outline.radius) / 2))
        ends, velocities = self.outline.nodes(1 if self.outline.is_round else 4 * self.wall.harmonics)
        sectors = (ends.conj() * velocities).imag * 2 * np.pi / len(ends)
        return np.outer((t + 1) / 2, ends).ravel(), np.outer(weights * (t + 1) / 4, sectors).ravel()

    @cached_property
    def _area_harmonics(self) -> Array:
        return regular(self.drive.waves.kappa[~self.drive.is_mode], self.area_rule[0], self.port.highest + 1)

    def overlaps(self, places: Array, orders: Array, parities: Array) -> Array:
        """∫ Δε B·(B + p) dV between skeleton waves that are no modes."""
        drive = self.drive
        column = self.column
        weights = self.area_rule[1]
        waves = drive.waves[places]
        driven = drive.driven[places]
        harmonics = self._area_harmonics[:, places - drive.is_mode.sum()]
        if self.outline.is_round:  # the products go as a + b cos 2mφ, which has its mean at φ = π / 4m
            numbers = np.arange(harmonics.shape[-1]) - harmonics.shape[-1] // 2
            harmonics = harmonics * np.exp(0.25j * np.pi * numbers / orders.max(initial=1))
        values, slopes = potentials(waves, harmonics, orders, parities)
        vectors = np.where(waves.is_te, np.array([-slopes[1], slopes[0]]), slopes) / waves.kappa
        across = waves.across.T @ column.pillar_mass @ (waves.across + driven.across)
        along = (waves.along.T * column.pillar_lengths) @ (waves.along + driven.along)
        in_plane = sum((part.T * weights) @ part for part in vectors)
        return drive.inside.contrast * (across * in_plane + along * ((values.T * weights) @ values))

    def answers(self) -> list[Answer]:
        if not self.outline.is_round:
            return [match.answer() for match in self.matched()]
        answers = []
        for match in self.matched(skip_odd=True):
            answers.append(match.answer())
            answers += [self._turned(answers[-1])] if match.block.orders[0] else []
        return answers

    def _turned(self, even: Answer) -> Answer:
        """A circle's odd block is its even one, turned by a quarter of a cycle: a sine becomes minus a cosine."""
        block = even.block
        across = self.column.across_pillar
        on_wall = even.on_wall.copy()
        on_wall[: across.stop - across.start] *= -1
        return Answer(
            Block(block.across, block.along, block.orders, (1,)), even.rows + len(even.rows), even.moments, on_wall
        )


class Match:
    """The equations of one block."""

    def __init__(self, pillar: Pillar, slots: list[Slot], inside: Side, outside: Side) -> None:
        self._pillar = pillar
        self._slots = slots
        self.inside = inside
        self.outside = outside
        self.block = inside.block
        self.rows = np.concatenate([np.arange(slot.rows.start, slot.rows.stop) for slot in slots])
        self.columns = pillar.drive.columns(slots)
        self._values, self._fluxes = pillar.on_wall(slots)
        # The port's functions are the skeleton's waves times this.
        self.combinations = linalg.block_diag(*(linalg.lapack.ztrtri(slot.factor)[0] for slot in slots))

    def _series(self, waves: Waves) -> tuple[Array, Array, Array]:
        """What multiplies the profiles in E round the wall × speed, in E along z, and in E outwards × speed."""
        block = self.block
        middle = self._pillar.wall.harmonics
        slopes = self._pillar.wall.orders[:, None] * self._values[::-1]  # see `wall.derivative`
        round_wall = np.where(waves.is_te, self._fluxes, slopes)[block.across + middle] / waves.kappa
        outwards = np.where(waves.is_te, -slopes, self._fluxes)[block.along + middle] / waves.kappa
        return round_wall, self._values[block.along + middle], outwards

    def driven(self) -> tuple[Trace, Trace]:
        """e(p) and t(p) of each skeleton wave."""
        column = self._pillar.column
        waves = self._pillar.drive.driven[self.columns[0]]
        round_wall, along, outwards = self._series(waves)
        trace = Trace(waves.across[:, None] * round_wall, waves.along[:, None] * along)
        # curl E has -κ across g along z for TE, and (κ along - across′) × the outward series round the wall.
        curl = column.lengths[:, None] * (waves.kappa * waves.along - column.slope @ waves.across)
        of_te = self._values[self.block.across + self._pillar.wall.harmonics] * waves.is_te
        return trace, Trace(-(waves.kappa * (column.mass @ waves.across))[:, None] * of_te, curl[:, None] * outwards)

    def solve(self, forcing: Array) -> Array:
        pulse("matching a pillar's wall")
        matrix = self.outside.matrix_less(self.inside)
        scales = 1 / np.sqrt(np.abs(matrix.diagonal()))[:, None]  # the elements' sizes span many decades
        matrix *= scales
        matrix *= scales.T
        factors = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)  # it is symmetric
        return scales * linalg.lu_solve(factors, scales * forcing, check_finite=False)

    def answer(self) -> Answer:
        driven, traction = self.driven()
        forcing = traction.flat - self.inside.traction(driven).flat
        scattered = self.solve(forcing)
        moments = -forcing.T @ (scattered - driven.flat)
        is_mode = self._pillar.drive.is_mode[self.columns[0]]
        modes = np.flatnonzero(is_mode)
        others = np.flatnonzero(~is_mode)
        moments[np.ix_(others, others)] += self._pillar.overlaps(*(column[others] for column in self.columns))
        moments[np.ix_(modes, others)] = moments[np.ix_(others, modes)].T  # B + p is zero for a mode
        moments = self.combinations.T @ (moments + moments.T) @ self.combinations / 2
        return Answer(self.block, self.rows, moments, self._total(driven.like(scattered)) @ self.combinations)

    def _total(self, scattered: Trace) -> Array:
        """The total field just outside the wall, within the pillar's height, as one long column for each wave."""
        column = self._pillar.column
        waves = self._pillar.drive.waves[self.columns[0]]
        across = column.across_pillar
        along = column.along_pillar
        round_wall, upwards, outwards = self._series(waves)
        parts = (
            scattered.across[across] + waves.across[across, None] * round_wall,
            scattered.along[along] + waves.along[along, None] * upwards,
            self.outside.outwards(scattered)[across] + waves.across[across, None] * outwards,
        )
        return np.concatenate([part.reshape(-1, len(waves)) for part in parts])
