"""The field that one pillar scatters, inside it and beside it: each mode's potential, by Green's formula.

With G = -(j/4) H₀(βr), the flux q and the outward normal n, and with the upper sign inside:

    ±g = ∮ G q - g ∂G/∂n′,     ±∇g = ∮ q ∇G - β² G g n + (dg/ds) ẑ × ∇G.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.atom.outline import angles
from metadesign.solvers.pillars.atom.pillar import Pillar, potentials
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import derivative, fourier, graded_rule
from metadesign.solvers.pillars.bessel import hankel, regular
from metadesign.solvers.pillars.families import Family
from metadesign.solvers.pillars.waves import Waves

_SEARCH = 256  # nodes among which a point's nearest is sought
_FADED = 20.0  # e-folds, after which a mode is left out


class NearField:
    def __init__(self, family: Family, member: int, arriving: Array) -> None:
        """`arriving` is the atom's x. Its wall is solved afresh, since a table keeps only what the gradient needs."""
        self._pillar = pillar = Pillar(family.kind.outline(family.sizes[member]), family.drive)
        self._turn, drive = np.exp(1j * family.angles[member]), family.drive
        arriving = family.port.turned(arriving, -family.angles[member])
        # The series of g and of q for each mode; outside, and then inside.
        self._series = np.zeros((2, 2, len(pillar.wall.orders), len(drive.outside.waves)), complex)
        columns, strengths = [], []
        for match in pillar.matched():
            strengths.append(match.combinations @ arriving[match.rows])
            columns.append(match.columns)
            driven, traction = (Trace(*(part @ strengths[-1][:, None] for part in each)) for each in match.driven())
            scattered = match.solve(traction.flat - match.inside.traction(driven).flat)
            self._add(self._series[0], match.outside, driven.like(scattered))
            self._add(self._series[1], match.inside, driven.like(scattered - driven.flat))
        places, self._orders, self._parities = map(np.concatenate, zip(*columns, strict=True))
        self._driven, self._strengths = drive.driven[places], np.concatenate(strengths)

    def _add(self, series: Array, side: Side, trace: Trace) -> None:
        found, modes, middle = side.potentials(trace), side.modes, self._pillar.wall.harmonics
        count = len(modes.te_beta)
        series[:, side.block.across + middle, :count] += np.array(found[:2])[..., 0].swapaxes(1, 2) * modes.te_beta
        series[:, side.block.along + middle, count:] += np.array(found[2:])[..., 0].swapaxes(1, 2) * modes.tm_beta

    def electric(self, offsets: Array, functions: tuple[Array, Array]) -> Array:
        """At each offset from its centre and each height of the column's `functions`; shape (offsets, heights, 3)."""
        places, drive = offsets / self._turn, self._pillar.drive
        feet, depths = self._feet(places)
        field = np.empty((len(places), len(functions[0]), 3), complex)
        for is_inside, modes in enumerate((drive.outside, drive.inside)):
            if (chosen := np.flatnonzero((depths > 0) == is_inside)).size:
                jets = [self._jets(modes.waves, is_inside, places[row], feet[row], abs(depths[row])) for row in chosen]
                values, *slopes = np.swapaxes(jets, 0, 1)
                field[chosen] = modes.waves.mapped(*functions).electric(values, np.array(slopes))
        if (inside := depths > 0).any():
            harmonics = regular(self._driven.kappa, places[inside], self._pillar.port.highest + 1)
            values, gradients = potentials(self._driven, harmonics, self._orders, self._parities)
            field[inside] += self._driven.mapped(*functions).electric(
                values * self._strengths, gradients * self._strengths
            )
        cos, sin = self._turn.real, self._turn.imag
        return field @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])

    def _feet(self, places: Array) -> tuple[Array, Array]:
        """The s nearest to each place, and its distance from the wall, which is above 0 inside."""
        outline, step = self._pillar.outline, 2 * np.pi / _SEARCH
        s = angles(_SEARCH)[np.abs(places[:, None] - outline.nodes(_SEARCH)[0]).argmin(axis=1)]
        for _ in range(6):
            position, velocity = outline.trace(s)
            s = s + np.clip(((places - position) / velocity).real, -step, step) * (
                np.abs(places - position) < 0.3 * outline.radius
            )
        position, velocity = outline.trace(s)
        return s, np.abs(places - position) * np.where(((places - position) / velocity).imag > 0, 1, -1)

    def _jets(self, modes: Waves, is_inside: int, place: complex, foot: float, distance: float) -> Array:
        """g, ∂g/∂x and ∂g/∂y of each mode."""
        pulse("summing the field")
        wall, radius = self._pillar.wall, self._pillar.outline.radius
        felt = np.flatnonzero(-modes.kappa.imag * distance < _FADED)
        beta, (values, fluxes) = modes.kappa[felt], self._series[is_inside][..., felt]
        position, velocity = wall.outline.trace(np.array(foot))
        if distance < 1e-7 * radius:  # on the wall itself the formula has a jump
            place, distance = position + 1e-7j * radius * (2 * is_inside - 1) * velocity / abs(velocity), 1e-7 * radius
        steps, weights = graded_rule(0.5 * distance / abs(velocity), wall.harmonics + 2)
        sources, velocities = wall.outline.trace(foot + steps)
        chords, basis = place - sources, fourier(wall.orders, foot + steps) * weights[:, None]
        zeroth, first = np.moveaxis(hankel(beta, np.abs(chords), 1), -1, 0)
        g, q, turning = basis @ values, basis @ fluxes, basis @ derivative(wall.orders, wall.orders) @ values
        green, radial = -0.25j * zeroth, 0.25j * beta * first
        away, normals = chords / np.abs(chords), -1j * velocities
        jets = np.zeros((3, len(modes)), complex)
        jets[0, felt] = (green * q).sum(axis=0) + (away * normals.conj()).real @ (radial * g)
        for row, part in ((1, np.real), (2, np.imag)):
            jets[row, felt] = (
                part(away) @ (radial * q)
                - beta**2 * (part(normals) @ (green * g))
                + part(1j * away) @ (radial * turning)
            )
        return jets if is_inside else -jets
