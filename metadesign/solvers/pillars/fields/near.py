"""The field that one pillar scatters, inside it and beside it: each mode's potential, by Green's formula.

With G = -(j/4) H₀(βr), the flux q and the outward normal n, and with the upper sign inside:

    ±g = ∮ G q - g ∂G/∂n′,     ±∇g = ∮ q ∇G - β² G g n + (dg/ds) ẑ × ∇G.
"""

import math

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.pillars.atom.outline import angles
from metadesign.solvers.pillars.atom.pillar import Pillar, potentials
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import derivative, fourier, graded_rule
from metadesign.solvers.pillars.bessel import hankel, outgoing, regular
from metadesign.solvers.pillars.families import PillarFamily
from metadesign.solvers.pillars.waves import WaveProfiles

_SEARCH = 256  # nodes among which a point's nearest is sought
_CLEAR = 1.4  # radii, beyond which outgoing harmonics are quicker than the integral
_ON_WALL = 1e-7  # of the radius
_POINTS = 24  # at a time


class NearField:
    def __init__(self, family: PillarFamily, member: int, arriving: Array) -> None:
        """`arriving` is the atom's x. Its wall is solved afresh, since a table keeps only what the gradient needs."""
        self._pillar = pillar = Pillar(family.kind.outline(family.sizes[member]), family.drive)
        self._turn = np.exp(1j * family.angles[member])
        drive = family.drive
        arriving = family.basis.turned(arriving, -family.angles[member])
        self._faded = pillar.column.accuracy.precision + 5  # the e-folds after which a mode is left out
        # The series of g and of q for each mode; outside, and then inside.
        self._series = np.zeros((2, 2, len(pillar.wall.orders), len(drive.outside.waves)), complex)
        columns = []
        strengths = []
        for match in pillar.matched():
            strengths.append(match.combinations @ arriving[match.rows])
            columns.append(match.columns)
            driven, traction = (Trace(*(part @ strengths[-1][:, None] for part in each)) for each in match.driven())
            scattered = match.solve(traction.flat - match.inside.traction(driven).flat)
            self._add(self._series[0], match.outside, driven.like(scattered))
            self._add(self._series[1], match.inside, driven.like(scattered - driven.flat))
        places, self._orders, self._parities = map(np.concatenate, zip(*columns, strict=True))
        self._driven = drive.driven[places]
        self._strengths = np.concatenate(strengths)

    def _add(self, series: Array, side: Side, trace: Trace) -> None:
        found = side.potentials(trace)
        modes = side.modes
        middle = self._pillar.wall.harmonics
        count = len(modes.te_beta)
        series[:, side.block.across + middle, :count] += np.array(found[:2])[..., 0].swapaxes(1, 2) * modes.te_beta
        series[:, side.block.along + middle, count:] += np.array(found[2:])[..., 0].swapaxes(1, 2) * modes.tm_beta

    def electric(self, offsets: Array, functions: tuple[Array, Array]) -> Array:
        """At each offset from its centre and each height of the column's `functions`; shape (offsets, heights, 3)."""
        places = offsets / self._turn
        drive = self._pillar.drive
        feet, depths = self._feet(places)
        field = np.empty((len(places), len(functions[0]), 3), complex)
        is_clear = np.abs(places) > _CLEAR * self._pillar.outline.radius
        if is_clear.any():
            modes, amplitudes = self._outgoing
            waves = outgoing(modes.kappa, places[is_clear], amplitudes.shape[1] // 2 + 1)
            field[is_clear] = harmonic_field(modes.mapped(*functions), waves[:, None], amplitudes[None])
        # Points at like distances share a rule, and a set of modes.
        classes = np.floor(np.log2(np.maximum(np.abs(depths), _ON_WALL * self._pillar.outline.radius)))
        for is_inside, modes in enumerate((drive.outside.waves, drive.inside.waves)):
            profiles = modes.mapped(*functions)
            on_side = ~is_clear & ((depths > 0) == is_inside)
            for level in np.unique(classes[on_side]):
                rows = np.flatnonzero(on_side & (classes == level))
                felt = np.flatnonzero(-modes.kappa.imag * 2.0**level < self._faded)
                for chosen in (rows[part] for part in slices(len(rows), _POINTS)):
                    jets = self._jets(
                        modes.kappa[felt],
                        self._series[is_inside][..., felt],
                        feet[chosen],
                        depths[chosen],
                        places[chosen],
                    )
                    field[chosen] = profiles[felt].electric(jets[0], jets[1:]) * (1 if is_inside else -1)
        if (inside := depths > 0).any():
            harmonics = regular(self._driven.kappa, places[inside], self._pillar.basis.highest + 1)
            values, gradients = potentials(self._driven, harmonics, self._orders, self._parities)
            field[inside] += self._driven.mapped(*functions).electric(
                values * self._strengths, gradients * self._strengths
            )
        cos = self._turn.real
        sin = self._turn.imag
        return field @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])

    def _feet(self, places: Array) -> tuple[Array, Array]:
        """The s nearest to each place, and its distance from the wall, which is above 0 inside."""
        outline = self._pillar.outline
        step = 2 * np.pi / _SEARCH
        s = angles(_SEARCH)[np.abs(places[:, None] - outline.nodes(_SEARCH)[0]).argmin(axis=1)]
        for _ in range(6):
            position, velocity = outline.trace(s)
            s = s + np.clip(((places - position) / velocity).real, -step, step) * (
                np.abs(places - position) < 0.3 * outline.radius
            )
        position, velocity = outline.trace(s)
        return s, np.abs(places - position) * np.where(((places - position) / velocity).imag > 0, 1, -1)

    def _jets(self, beta: Array, series: Array, feet: Array, depths: Array, places: Array) -> Array:
        """The integrals for g, ∂g/∂x and ∂g/∂y; shape (3, places, modes)."""
        pulse("summing the field")
        wall = self._pillar.wall
        least = _ON_WALL * self._pillar.outline.radius
        positions, tangents = wall.outline.trace(feet)
        # On the wall itself the formula has a jump.
        places = np.where(
            np.abs(depths) < least,
            positions + 1j * least * np.where(depths > 0, 1, -1) * tangents / np.abs(tangents),
            places,
        )
        steps, weights = graded_rule(
            np.min(np.maximum(np.abs(depths), least) / np.abs(tangents)), wall.harmonics // 2 + 2
        )
        sources, velocities = wall.outline.trace(feet[:, None] + steps)
        chords = places[:, None] - sources
        basis = fourier(wall.orders, feet[:, None] + steps) * weights[:, None]
        zeroth, first = np.moveaxis(hankel(beta, np.abs(chords).ravel(), 1), -1, 0).reshape(2, *chords.shape, -1)
        g, q, turning = (
            (basis @ np.ascontiguousarray(part).view(float)).view(complex)
            for part in (*series, derivative(wall.orders, wall.orders) @ series[0])
        )
        away = chords / np.abs(chords)
        normals = -1j * velocities

        def summed(vectors: Array, integrand: Array) -> Array:
            return (np.stack([vectors.real, vectors.imag], axis=1) @ integrand).swapaxes(0, 1)

        values = (zeroth * q).sum(axis=1) - beta * summed(away * normals.conj(), first * g)[0]
        slopes = summed(away, first * q) + summed(1j * away, first * turning) + beta * summed(normals, zeroth * g)
        return -0.25j * np.array([values, *(-beta * slopes)])

    @cached_property
    def _outgoing(self) -> tuple[WaveProfiles, Array]:
        """The modes that reach clear of it, and their amplitudes on Hₘ exp(jmφ), by Graf's theorem for G."""
        pillar = self._pillar
        modes = self._pillar.drive.outside.waves
        outline = pillar.outline
        wall = pillar.wall
        felt = np.flatnonzero(-modes.kappa.imag * (_CLEAR - 1) * outline.radius < self._faded)
        highest = wall.harmonics + (not outline.is_round) * math.ceil(
            pillar.column.accuracy.precision / math.log(_CLEAR) / 2
        )
        s = angles(2 * (highest + wall.harmonics) + (not outline.is_round) * 128 + 2)
        places, velocities = outline.trace(s)
        g, q = fourier(wall.orders, s) @ self._series[0][..., felt]
        waves = regular(modes.kappa[felt], places, highest + 1)
        normals = -1j * velocities[:, None, None]
        fluxes = modes.kappa[felt, None] / 2 * (normals * waves[..., :-2] - normals.conj() * waves[..., 2:])
        overlaps = np.sum(waves[..., 1:-1] * q[..., None] - fluxes * g[..., None], axis=0) * 2 * np.pi / len(s)
        return modes[felt], 0.25j * overlaps[:, ::-1] * (-1.0) ** np.arange(-highest, highest + 1)


def harmonic_field(profiles: WaveProfiles, waves: Array, amplitudes: Array) -> Array:
    """Σ over sources, modes and m of amplitude × W[Hₘ exp(jmφ)]; shape (places, heights, 3).

    `waves` has shape (places, sources, modes, m), with one more harmonic at each end than the amplitudes.
    """
    count = amplitudes.shape[-1]
    below, level, above = (np.einsum("pakm,akm->pk", waves[..., step : step + count], amplitudes) for step in range(3))
    return profiles.electric(level, profiles.kappa / 2 * np.array([below - above, 1j * (below + above)]))
