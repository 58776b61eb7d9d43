"""The field that one pillar scatters, inside it and beside it: each mode's potential, by Green's formula.

With G = -(j/4) H₀(βr), the flux q and the outward normal n, and with the upper sign inside:

    ±g = ∮ G q - g ∂G/∂n′,     ±∇g = ∮ q ∇G - β² G g n + (dg/ds) ẑ × ∇G.

Lengths are in 1/k. A *place* is x + jy in the pillar's own frame. Its *foot* is the parameter s of the nearest point of
the wall, and its *depth* is its distance from there, which is above 0 inside.
"""

import math

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.pillars.atom.outline import angles
from metadesign.solvers.pillars.atom.pillar import Match, Pillar, potentials
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import derivative, fourier, graded_rule
from metadesign.solvers.pillars.bessel import hankel, outgoing, regular
from metadesign.solvers.pillars.families import PlainFamily
from metadesign.solvers.pillars.waves import WaveProfiles

_SEARCH = 256  # nodes among which a point's nearest is sought
_FOOT_STEPS = 6  # of projection on the tangent, which refine the foot from that node
_SHALLOW = 0.3  # radii; farther from the wall the steps may not converge, and the nearest node is foot enough
_CLEAR = 1.4  # radii, beyond which outgoing harmonics are quicker than the integral
_ON_WALL = 1e-7  # of the radius; the formula jumps on the wall, so a nearer point is moved to this distance
_POINTS = 24  # at a time, which bounds the memory of the kernels: (points, nodes, modes)
_SPARE_E_FOLDS = 5  # beyond the tolerance, by which a mode must have decayed to be left out; it trades time for digits
_SHAPE_NODES = 128  # more for a wall that is not round, whose own shape adds harmonics to an integrand


class NearField:
    """The field that one solved pillar scatters, from the Fourier series on its wall of each mode's g and q."""

    def __init__(self, family: PlainFamily, member: int, arriving: Array) -> None:
        """`arriving` is the atom's x in its own frame. Its wall is solved afresh, since a table keeps too little."""
        drive = family.drive
        pillar = Pillar(family.kind.outline(family.sizes[member]), drive)
        self._pillar = pillar
        self._faded = pillar.column.accuracy.precision + _SPARE_E_FOLDS
        shape = 2, len(pillar.wall.orders), len(drive.outside.waves)  # g and q, harmonics, modes
        self._outer_series = np.zeros(shape, complex)
        self._inner_series = np.zeros(shape, complex)

        matches = pillar.matched()
        strengths = [match.combinations @ arriving[match.rows] for match in matches]
        for match, of_block in zip(matches, strengths, strict=True):
            self._solve_block(match, of_block)

        # The skeleton waves' particular solutions p, which are part of the field inside.
        columns = zip(*(match.columns for match in matches), strict=True)
        numbers, self._orders, self._parities = map(np.concatenate, columns)
        self._driven = drive.driven[numbers]
        self._strengths = np.concatenate(strengths)

    def _solve_block(self, match: Match, strengths: Array) -> None:
        """Solves one block for its skeleton waves with those strengths, and adds the modes that it has on each side."""

        def combined(trace: Trace) -> Trace:
            return Trace(trace.across @ strengths[:, None], trace.along @ strengths[:, None])

        driven, traction = map(combined, match.driven())
        scattered = match.solve(traction.flat - match.inside.traction(driven).flat)
        self._add_modes(self._outer_series, match.outside, driven.like(scattered))
        self._add_modes(self._inner_series, match.inside, driven.like(scattered - driven.flat))

    def _add_modes(self, series: Array, side: Side, trace: Trace) -> None:
        """Adds g and q of the modes that make up a trace. `Side` divides them by β, which is undone here."""
        found = side.potentials(trace)
        te = np.array([found.te_values, found.te_fluxes])[..., 0].swapaxes(1, 2)
        tm = np.array([found.tm_values, found.tm_fluxes])[..., 0].swapaxes(1, 2)
        modes = side.modes
        middle = self._pillar.wall.harmonics
        te_count = len(modes.te_beta)
        series[:, side.block.across + middle, :te_count] += te * modes.te_beta
        series[:, side.block.along + middle, te_count:] += tm * modes.tm_beta

    def electric(self, places: Array, heights: Array) -> Array:
        """E at each place and each height, in its own frame; shape (places, heights, 3)."""
        functions = self._pillar.column.functions(heights)
        drive = self._pillar.drive
        feet, depths = self._feet(places)
        is_clear = np.abs(places) > _CLEAR * self._pillar.outline.radius
        is_inside = depths > 0
        is_beside = ~(is_clear | is_inside)

        def by_wall(modes: WaveProfiles, series: Array, chosen: Array) -> Array:
            return self._by_wall(modes.mapped(*functions), series, places[chosen], feet[chosen], depths[chosen])

        field = np.empty((len(places), len(functions[0]), 3), complex)
        if is_clear.any():
            field[is_clear] = self._by_harmonics(places[is_clear], functions)
        if is_beside.any():
            field[is_beside] = -by_wall(drive.outside.waves, self._outer_series, is_beside)
        if is_inside.any():
            field[is_inside] = by_wall(drive.inside.waves, self._inner_series, is_inside)
            field[is_inside] += self._particular(places[is_inside], functions)
        return field

    def _by_harmonics(self, places: Array, functions: tuple[Array, Array]) -> Array:
        """E at places that are clear of the pillar."""
        modes, amplitudes = self._outgoing
        highest = amplitudes.shape[1] // 2
        waves = outgoing(modes.kappa, places, highest + 1)
        return harmonic_field(modes.mapped(*functions), waves[:, None], amplitudes[None])

    def _by_wall(self, profiles: WaveProfiles, series: Array, places: Array, feet: Array, depths: Array) -> Array:
        """±E by Green's formula, at places on one side of the wall. `profiles` and `series` are that side's.

        Places whose depths lie in one octave share a rule, and the modes that reach them.
        """
        field = np.empty((len(places), len(profiles.across), 3), complex)
        distances = np.maximum(np.abs(depths), _ON_WALL * self._pillar.outline.radius)
        octaves = np.floor(np.log2(distances))
        for octave in np.unique(octaves):
            rows = np.flatnonzero(octaves == octave)
            felt = np.flatnonzero(-profiles.kappa.imag * 2.0**octave < self._faded)
            for part in slices(len(rows), _POINTS):
                chosen = rows[part]
                jets = self._jets(profiles.kappa[felt], series[..., felt], places[chosen], feet[chosen], depths[chosen])
                field[chosen] = profiles[felt].electric(jets[0], jets[1:])
        return field

    def _particular(self, places: Array, functions: tuple[Array, Array]) -> Array:
        """E of the particular solution p, at places inside. See `atom.pillar`."""
        harmonics = regular(self._driven.kappa, places, self._pillar.basis.highest + 1)
        values, gradients = potentials(self._driven, harmonics, self._orders, self._parities)
        return self._driven.mapped(*functions).electric(values * self._strengths, gradients * self._strengths)

    def _feet(self, places: Array) -> tuple[Array, Array]:
        """The foot and the depth of each place."""
        outline = self._pillar.outline
        spacing = 2 * np.pi / _SEARCH
        nodes, _ = outline.nodes(_SEARCH)
        s = angles(_SEARCH)[np.abs(places[:, None] - nodes).argmin(axis=1)]
        for _ in range(_FOOT_STEPS):
            position, velocity = outline.trace(s)
            chords = places - position
            along_wall = np.clip((chords / velocity).real, -spacing, spacing)
            s = s + along_wall * (np.abs(chords) < _SHALLOW * outline.radius)
        position, velocity = outline.trace(s)
        chords = places - position
        is_inside = (chords / velocity).imag > 0  # the outline runs counter-clockwise, so that is to its left
        return s, np.abs(chords) * np.where(is_inside, 1, -1)

    def _jets(self, beta: Array, series: Array, places: Array, feet: Array, depths: Array) -> Array:
        """The integrals for g, ∂g/∂x and ∂g/∂y, by a rule that closes in on each foot; shape (3, places, modes)."""
        pulse("summing the field")
        wall = self._pillar.wall
        least = _ON_WALL * self._pillar.outline.radius
        positions, tangents = wall.outline.trace(feet)
        speeds = np.abs(tangents)
        off_wall = 1j * least * np.where(depths > 0, 1, -1) * tangents / speeds
        places = np.where(np.abs(depths) < least, positions + off_wall, places)

        nearest = np.min(np.maximum(np.abs(depths), least) / speeds)  # in s
        steps, weights = graded_rule(nearest, wall.harmonics // 2 + 2)
        s = feet[:, None] + steps
        sources, velocities = wall.outline.trace(s)
        chords = places[:, None] - sources
        away = chords / np.abs(chords)
        normals = -1j * velocities

        # These all have shape (places, nodes, modes). The densities include the rule's weights.
        hankels = hankel(beta, np.abs(chords).ravel(), 1)
        h0, h1 = np.moveaxis(hankels, -1, 0).reshape(2, *chords.shape, -1)
        synthesis = fourier(wall.orders, s) * weights[:, None]
        g = _real_times(synthesis, series[0])
        q = _real_times(synthesis, series[1])
        dg_ds = _real_times(synthesis, derivative(wall.orders, wall.orders) @ series[0])

        # ∇G is (j/4) β H₁ times `away`, and ẑ × turns a vector by j. The factor -j/4 comes last.
        double_layer = _vector_sum(away * normals.conj(), h1 * g)[0]
        values = (h0 * q).sum(axis=1) - beta * double_layer
        of_flux = _vector_sum(away, h1 * q)
        of_turning = _vector_sum(1j * away, h1 * dg_ds)
        of_value = beta * _vector_sum(normals, h0 * g)
        slopes = -beta * (of_flux + of_turning + of_value)
        return -0.25j * np.array([values, *slopes])

    @cached_property
    def _outgoing(self) -> tuple[WaveProfiles, Array]:
        """The modes that reach clear of the pillar, and their amplitudes on Hₘ exp(jmφ), of shape (modes, m).

        By Graf's theorem for G, the amplitude is (j/4) (-1)ᵐ ∮ ψ₋ₘ q - g ∂ψ₋ₘ/∂n, with ψₘ = Jₘ(βρ) exp(jmφ).
        """
        pillar = self._pillar
        outline = pillar.outline
        wall = pillar.wall
        modes = pillar.drive.outside.waves
        felt = np.flatnonzero(-modes.kappa.imag * (_CLEAR - 1) * outline.radius < self._faded)
        highest = wall.harmonics
        nodes = 2
        if not outline.is_round:
            # Order m falls as _CLEAR⁻ᵐ. The wall's own harmonics are taken to supply half of the decay that is needed.
            highest += math.ceil(pillar.column.accuracy.precision / math.log(_CLEAR) / 2)
            nodes += _SHAPE_NODES
        s = angles(nodes + 2 * (highest + wall.harmonics))

        places, velocities = outline.trace(s)
        normals = -1j * velocities[:, None, None]
        g, q = fourier(wall.orders, s) @ self._outer_series[..., felt]
        waves = regular(modes.kappa[felt], places, highest + 1)  # (nodes, modes, m)
        # The normal derivative follows from (∂x ± j∂y) ψₘ = ∓β ψₘ±₁.
        fluxes = modes.kappa[felt, None] / 2 * (normals * waves[..., :-2] - normals.conj() * waves[..., 2:])
        integrands = waves[..., 1:-1] * q[..., None] - fluxes * g[..., None]
        overlaps = np.sum(integrands, axis=0) * 2 * np.pi / len(s)
        signs = (-1.0) ** np.arange(-highest, highest + 1)
        return modes[felt], 0.25j * overlaps[:, ::-1] * signs


def _real_times(matrices: Array, values: Array) -> Array:
    """Real matrices times a complex one, at half the cost of a complex product."""
    return (matrices @ np.ascontiguousarray(values).view(float)).view(complex)


def _vector_sum(vectors: Array, densities: Array) -> Array:
    """Σ over the nodes of vector × density, with x and y apart; shape (2, places, modes).

    The vectors are x + jy, of shape (places, nodes). The densities have shape (places, nodes, modes).
    """
    components = np.stack([vectors.real, vectors.imag], axis=1)
    return (components @ densities).swapaxes(0, 1)


def harmonic_field(profiles: WaveProfiles, waves: Array, amplitudes: Array) -> Array:
    """E of the modes whose g is Σ amplitude × Hₘ exp(jmφ), over sources and m; shape (places, heights, 3).

    `amplitudes` has shape (sources, modes, m). `waves` holds the harmonics, with shape (places, sources, modes, m) and
    one more at each end, since the gradient of each is made of its two neighbours.
    """
    count = amplitudes.shape[-1]
    below, level, above = (np.einsum("pakm,akm->pk", waves[..., step : step + count], amplitudes) for step in range(3))
    gradients = profiles.kappa / 2 * np.array([below - above, 1j * (below + above)])
    return profiles.electric(level, gradients)
