"""One pillar's T-matrix, by matching the modes inside and outside on its wall.

**What is computed.** The field that arrives is Σ x B, in the functions B of the pillar's basis. The pillar answers with
the moments y = ∫ Δε E·B dV of its total field E, where Δε is its permittivity less the host's. The T-matrix is y = T x.
It is square, with the size of the basis, and symmetric by reciprocity.

**Words.** The *bare stack* is the layers without pillars, and the *host* is its material round them. A *family* is the
pillars of one kind and material that share a basis. Lengths are in 1/k of the background, and a point is x + jy.
A *wave* is two profiles in z, `across` the pillar and `along` it, times a g(x, y) with ∇²g + κ²g = 0:

    TE:   E = across(z) ẑ × ∇g / κ        TM:   E = across(z) ∇g / κ + along(z) g ẑ.

The profiles are coefficients on the finite elements in z, which `Column` holds. In the code, `column` is that object,
and `columns` are the right-hand sides of the equations.

**The unknown.** The wall is the outline x(s), with s from 0 to 2π, swept along z. The *trace* e of a field is its
tangential E there: the part round the wall times the speed |x′(s)|, and the part along z. Each is a table of
coefficients, on the finite elements in z times the *harmonics* of s: cos ms is numbered m, and sin ms is numbered -m.
In a `Trace` and in a `SymmetryBlock`, `across` names the part round the wall. The *traction* t is curl E × n, tested
with those same functions, so it stands for the tangential H. A sum of modes on either side of the wall has t = Y e,
with a symmetric admittance Y that `Side` supplies.

**The equations.** Outside, the scattered field is a sum of the bare stack's modes that leave. Inside, it is driven by
Δε B, so it is p + u. The particular solution p is what B would scatter in an unbounded film of the pillar's material,
and u is a sum of the pillar's own modes. The trace e and the traction of the scattered field are continuous:

    Y_out e = t(p) + Y_in (e - e(p)),   that is   (Y_out - Y_in) e = f   with   f = t(p) - Y_in e(p).

Green's identity turns the volume integral of u into one over the wall. So, with a column of f and e for each B,

    T = ∫ Δε B·(B + p) dV - fᵀ (e - e(p)).

If B is a mode of the bare stack, then p = -B, and the volume integral vanishes.

**How the work is cut.** Each basis function is a combination of a few waves, its *skeleton*, with g = Jₘ(κρ) cos mφ or
sin mφ. A skeleton wave is a *mode* of the bare stack, or a *plane wave*, which here means one azimuthal order m of it.
The equations are solved for those waves, and combined at the end. The outline's symmetries split the harmonics into
blocks that do not couple. For a circle, a block is one harmonic. `Pillar.solve` makes a `Match` for each block, and
`Match.solved` follows the equations above.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from propcache.api import cached_property
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.stack import travels
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.atom.basis import HarmonicSubspace, IncidentBasis
from metadesign.solvers.pillars.atom.interior import ConjugateModes, Interior
from metadesign.solvers.pillars.atom.outline import PillarOutline, angles
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import SymmetryBlock, WallMaps, fourier
from metadesign.solvers.pillars.bessel import regular
from metadesign.solvers.pillars.modes import ColumnModes
from metadesign.solvers.pillars.waves import WaveProfiles

# Both size the quadrature on a pillar that is not round.
_WALL_NODES_PER_HARMONIC = 16  # so many because the wall's normal may have kinks
_SPOKES_PER_HARMONIC = 4  # in `Pillar.area_rule`; twice what a product of two series needs


class SolvedBlock(NamedTuple):
    """One diagonal block of a pillar's T-matrix, with the field on the wall that the shape gradient needs."""

    block: SymmetryBlock
    rows: Array  # the numbers of the basis functions that drive this block
    t_matrix: Array  # (rows, rows)
    # The total E just outside the wall, within the pillar's height, in a column for each of the rows. A column has
    # three tables of (functions of z, harmonics), flattened: E round the wall × speed, E along z, and E·n × speed.
    on_wall: Array
    interior: Interior | None  # the fields within, which are kept only for a pillar that absorbs

    @property
    def losses(self) -> Array | None:
        """-∫ Im ε conj(E)·E′ dV between the fields of its rows; None if it is lossless."""
        if not self.interior:
            return None
        modes = self.interior.side.modes
        return -(modes.column.host + modes.contrast).imag * self.interior.gram


class SolvedPillar(NamedTuple):
    blocks: list[SolvedBlock]
    harmonics: int  # the highest on its wall


class SkeletonColumns(NamedTuple):
    """The skeleton waves that drive one block. Each is a column of that block's equations."""

    places: Array  # each one's index in `DrivingWaves.waves`
    orders: Array  # the azimuthal order m
    parities: Array  # 0 if it is even in the mirror in the x axis, and 1 if it is odd


class DrivingWaves:
    """The profiles in z of all skeleton waves of a basis, and of the particular solution p of each.

    `waves` has the first and `driven` the second; the bare stack's modes come before the plane waves. Nothing here
    depends on the outline, so all pillars of a family share it.
    """

    def __init__(self, basis: IncidentBasis, outside: ColumnModes, inside: ColumnModes) -> None:
        self.basis = basis
        self.outside = outside
        self.inside = inside
        self._numbers_in_basis = np.unique(np.concatenate([each.skeleton for each in basis.subspaces]))
        self.waves = basis.waves[self._numbers_in_basis]
        self.is_mode = self._numbers_in_basis < len(basis.modes)
        modes = self.waves[self.is_mode]
        cancelling = replace(modes, across=-modes.across, along=-modes.along)  # p = -B
        self.driven = cancelling + inside.driven(self.waves[~self.is_mode])  # `+` joins two sets of waves

    def columns(self, subspaces: list[HarmonicSubspace]) -> SkeletonColumns:
        """The skeleton waves of those subspaces, one after another."""
        counts = [len(each.skeleton) for each in subspaces]
        return SkeletonColumns(
            places=np.searchsorted(self._numbers_in_basis, np.concatenate([each.skeleton for each in subspaces])),
            orders=np.repeat([each.order for each in subspaces], counts),
            parities=np.repeat([each.parity for each in subspaces], counts),
        )


def potentials(
    waves: WaveProfiles, psi: Array, orders: Array, parities: Array, columns: Array | None = None
) -> tuple[Array, Array]:
    """The g(x, y) of skeleton waves, with shape (points, waves), and their ∇g, with shape (2, points, waves).

    `psi` has ψₘ = Jₘ(κρ) exp(jmφ), with shape (points, waves, m), for one order more than the highest each way. If it
    has further waves, `columns` are the places of these among them.
    """
    middle = psi.shape[-1] // 2  # the index of m = 0
    columns = np.arange(len(orders)) if columns is None else columns
    # Jₘ cos mφ is (ψₘ + (-1)ᵐ ψ₋ₘ) / 2. An odd wave lags by a quarter of a cycle, to sin mφ. A TE wave lags by another,
    # since ẑ × ∇g has the opposite parity to g.
    lags = (-1j) ** (parities + waves.is_te)

    def combined(step: int) -> Array:
        """The sum that gives g, with the order of both ψ raised by `step`."""
        of_plus_m = psi[:, columns, middle + orders + step]
        of_minus_m = psi[:, columns, middle - orders + step]
        return (lags * of_plus_m + lags.conj() * (-1.0) ** orders * of_minus_m) / 2

    # The gradient follows from (∂x ± j∂y) ψₘ = ∓κ ψₘ±₁.
    above = combined(1)
    below = combined(-1)
    return combined(0), waves.kappa / 2 * np.array([below - above, 1j * (below + above)])


def wall_harmonics(outline: PillarOutline, basis: IncidentBasis) -> int:
    """The highest harmonic of s that the fields on this wall need. A circle makes none beyond those that arrive."""
    if outline.is_round:
        return basis.highest
    return basis.column.accuracy.wall_harmonics(basis.highest, outline.roughness)


class Pillar:
    """One outline in one family's basis and material. `solve` gives its T-matrix."""

    def __init__(self, outline: PillarOutline, drive: DrivingWaves, harmonics: int | None = None) -> None:
        """`harmonics` is the highest harmonic of s on the wall; by default, what this outline needs.

        Pillars between which `tables` interpolates are given the same one, so that their arrays have the same shape.
        """
        self.outline = outline
        self.drive = drive
        self.basis = drive.basis
        self.column = drive.basis.column
        # The wall's kernels must resolve the shortest wavelength among the modes that travel, or else the background's.
        beta = np.concatenate([drive.inside.waves.kappa, drive.outside.waves.kappa])
        largest_wavenumber = math.ceil(np.abs(beta[travels(beta)].real).max(initial=1))
        harmonics = harmonics or wall_harmonics(outline, self.basis)
        self._make_wall = partial(WallMaps, outline, harmonics, largest_wavenumber)
        self.wall = self._make_wall()
        # The trapezoidal rule is exact for a product of two harmonics once it has more than 2 × harmonics nodes.
        node_count = 2 * harmonics + 2 if outline.is_round else _WALL_NODES_PER_HARMONIC * harmonics
        self._s = angles(node_count)

    def solve(self) -> list[SolvedBlock]:
        """The diagonal blocks of T, in the pillar's own frame."""
        if not self.outline.is_round:
            return [match.solved() for match in self.matched()]
        blocks = []
        for match in self.matched(skip_odd=True):
            even = match.solved()
            blocks.append(even)
            if match.block.orders[0] > 0:
                blocks.append(self._odd_twin(even))
        return blocks

    def matched(self, skip_odd: bool = False) -> list["Match"]:
        """The equations of each block that the basis drives. `skip_odd` leaves out the odd blocks with m > 0."""
        matches = []
        for inside, outside in self._sides:
            block = inside.block
            if skip_odd and block.parities == (1,) and block.orders[0] > 0:
                continue
            subspaces = [
                each
                for each in self.basis.subspaces
                if each.order in block.orders and each.parity in block.parities and len(each.skeleton)
            ]
            if subspaces:
                matches.append(Match(self, subspaces, inside, outside))
        return matches

    def _odd_twin(self, even: SolvedBlock) -> SolvedBlock:
        """A circle's odd block is its even one, turned by a quarter of a cycle: a sine becomes minus a cosine."""
        across = self.column.pillars.across
        on_wall = even.on_wall.copy()
        on_wall[: across.stop - across.start] *= -1  # E round the wall, which alone has the sine
        block = SymmetryBlock(along=even.block.across, across=even.block.along, orders=even.block.orders, parities=(1,))
        rows = even.rows + len(even.rows)  # in the basis, an order's odd functions follow its even ones
        return SolvedBlock(block, rows, even.t_matrix, on_wall, even.interior)

    @cached_property
    def conjugate_modes(self) -> ConjugateModes:
        """The wall's maps for the conjugates of the modes inside, which `Interior` needs for the absorbed power.

        They outlive the pillar, so they make a wall of their own when needed, and do not hold this one's arrays.
        """
        return ConjugateModes(self.drive.inside, self._make_wall)

    @cached_property
    def _sides(self) -> list[tuple[Side, Side]]:
        """The admittances inside and outside, for each block."""
        sides = []
        for modes, is_inside in ((self.drive.inside, True), (self.drive.outside, False)):
            # A trace fixes the flux of a TE mode's g, and the value of a TM mode's. So TE takes the inverse of the
            # Dirichlet-to-Neumann map.
            te_maps = self.wall.fluxes(modes.te_beta, is_inside, inverted=True)
            tm_maps = self.wall.fluxes(modes.tm_beta, is_inside, inverted=False)
            sides.append([Side(modes, *parts) for parts in zip(self.wall.blocks(), te_maps, tm_maps, strict=True)])
        return list(zip(*sides, strict=True))

    @cached_property
    def _wall_waves(self) -> Array:
        """Jₘ exp(jmφ) of the skeleton waves at the wall's nodes; shape (nodes, waves, m)."""
        points, _ = self.outline.trace(self._s)
        return regular(self.drive.waves.kappa, points, self.basis.highest + 1)

    @cached_property
    def _wall_rule(self) -> tuple[Array, Array]:
        """The normals times the speed at the nodes, and the matrix from values there to their Fourier series."""
        _, velocities = self.outline.trace(self._s)
        normals = -1j * velocities[:, None]  # outwards, since s runs counter-clockwise
        return normals, fourier(self.wall.orders, self._s).T * (2 * np.pi / len(self._s))

    def wall_series(self, columns: SkeletonColumns) -> tuple[Array, Array]:
        """The Fourier series in s of each wave's g, and of its flux ∂g/∂n × speed; both of shape (harmonics, waves)."""
        places, orders, parities = columns
        values, slopes = potentials(self.drive.waves[places], self._wall_waves[:, places], orders, parities)
        normals, analysis = self._wall_rule
        return analysis @ values, analysis @ (normals.real * slopes[0] + normals.imag * slopes[1])

    @cached_property
    def area_rule(self) -> tuple[Array, Array]:
        """Points and weights over the section: Gauss's rule along spokes from the origin to the outline.

        Both have shape (nodes on a spoke × spokes,). Where the outline runs clockwise about the origin, the weights are
        negative, and cancel what other spokes count outside the section. A circle has only one spoke, on the x axis,
        which `volume_integrals` turns to the angle at which the integrand has its mean.
        """
        kappa = np.abs(self.drive.waves.kappa[~self.drive.is_mode]).max(initial=0)
        # Along a spoke, Jₘ(κρ) starts as ρᵐ and runs through the phase κR, so the rule grows with both.
        t, weights = legendre.leggauss(4 + math.ceil((self.basis.highest + kappa * self.outline.radius) / 2))
        spoke_count = 1 if self.outline.is_round else _SPOKES_PER_HARMONIC * self.wall.harmonics
        ends, velocities = self.outline.nodes(spoke_count)
        sectors = (ends.conj() * velocities).imag * 2 * np.pi / len(ends)  # twice the area that each spoke sweeps
        # At the fraction r = (t + 1) / 2 of a spoke, the area is its sector × r dr, and r dr = (t + 1) dt / 4.
        points = np.outer((t + 1) / 2, ends)
        return points.ravel(), np.outer(weights * (t + 1) / 4, sectors).ravel()

    @cached_property
    def _area_waves(self) -> Array:
        """Jₘ exp(jmφ) of the skeleton's plane waves at the points of `area_rule`; shape (points, waves, m)."""
        return regular(self.drive.waves.kappa[~self.drive.is_mode], self.area_rule[0], self.basis.highest + 1)

    def volume_integrals(self, columns: SkeletonColumns) -> Array:
        """∫ Δε B·(B′ + p′) dV between skeleton waves, which must all be plane waves; shape (waves, waves).

        Each is an integral over z of the profiles, times one over the section.
        """
        places, orders, parities = columns
        drive = self.drive
        column = self.column
        waves = drive.waves[places]
        driven = drive.driven[places]
        across_in_z = waves.across.T @ column.pillars.mass @ (waves.across + driven.across)
        along_in_z = (waves.along.T * column.pillars.lengths) @ (waves.along + driven.along)

        psi = self._area_waves[:, places - drive.is_mode.sum()]  # which leaves out the modes, and they come first
        if self.outline.is_round:  # the products go as a + b cos 2mφ, which has its mean at φ = π / 4m
            psi_orders = np.arange(psi.shape[-1]) - psi.shape[-1] // 2
            psi = psi * np.exp(0.25j * np.pi * psi_orders / orders.max(initial=1))  # the block has only one m
        values, slopes = potentials(waves, psi, orders, parities)
        vectors = waves.in_wafer(slopes)
        weights = self.area_rule[1]
        across_in_plane = sum((part.T * weights) @ part for part in vectors)
        along_in_plane = (values.T * weights) @ values
        return drive.inside.contrast * (across_in_z * across_in_plane + along_in_z * along_in_plane)


class Match:
    """The equations (Y_out - Y_in) e = f of one symmetry block, with a column for each skeleton wave that drives it.

    `rows` are the numbers of the block's basis functions. Those functions are the waves times `combinations`.
    """

    def __init__(self, pillar: Pillar, subspaces: list[HarmonicSubspace], inside: Side, outside: Side) -> None:
        self._pillar = pillar
        self.inside = inside
        self.outside = outside
        self.block = inside.block
        self.rows = np.concatenate([np.arange(each.rows.start, each.rows.stop) for each in subspaces])
        self.columns = pillar.drive.columns(subspaces)
        # The waves are the functions times a triangular Cholesky factor, which `ztrtri` inverts.
        self.combinations = linalg.block_diag(*(linalg.lapack.ztrtri(each.factor)[0] for each in subspaces))
        self._values, self._fluxes = pillar.wall_series(self.columns)

    def solved(self) -> SolvedBlock:
        """The block of T, and the total field on the wall, both for the basis functions."""
        driven, traction = self.driven()
        forcing = traction.flat - self.inside.traction(driven).flat
        scattered = self.solve(forcing)
        t_matrix = -forcing.T @ (scattered - driven.flat)

        is_mode = self._pillar.drive.is_mode[self.columns.places]
        modes = np.flatnonzero(is_mode)
        planes = np.flatnonzero(~is_mode)
        of_planes = SkeletonColumns(*(part[planes] for part in self.columns))
        t_matrix[np.ix_(planes, planes)] += self._pillar.volume_integrals(of_planes)
        # A mode's column needs no volume integral, since B + p = 0. By symmetry it gives the mode's row too.
        t_matrix[np.ix_(modes, planes)] = t_matrix[np.ix_(planes, modes)].T
        # From the waves to the basis functions. The mean with the transpose makes reciprocity exact.
        t_matrix = self.combinations.T @ (t_matrix + t_matrix.T) @ self.combinations / 2
        on_wall = self._total_on_wall(driven.like(scattered)) @ self.combinations
        interior = self._interior(driven.like(scattered - driven.flat), planes)
        return SolvedBlock(self.block, self.rows, t_matrix, on_wall, interior)

    def _interior(self, trace: Trace, planes: Array) -> Interior | None:
        """The fields within the pillar, for the power that it absorbs; None if it is lossless.

        `trace` is e - e(p), and `planes` are the numbers of the columns that are plane waves.
        """
        drive = self._pillar.drive
        permittivity = self._pillar.column.host + drive.inside.contrast
        if not permittivity.imag:
            return None
        places = self.columns.places[planes]
        arriving = drive.waves[places]
        driven = drive.driven[places]
        waves = replace(arriving, across=arriving.across + driven.across, along=arriving.along + driven.along)
        series = np.array([self._values[:, planes], self._fluxes[:, planes]])
        return Interior(self.inside, self._pillar.conjugate_modes, trace, waves, planes, series, self.combinations)

    def driven(self) -> tuple[Trace, Trace]:
        """The trace e(p) and the traction t(p) of each wave's particular solution.

        Each part of both has shape (functions of z, the block's harmonics, waves).
        """
        column = self._pillar.column
        waves = self._pillar.drive.driven[self.columns.places]
        round_wall, upwards, outwards = self._series(waves)
        trace = Trace(waves.across[:, None] * round_wall, waves.along[:, None] * upwards)
        # Along z, curl E is -κ across g for TE and zero for TM. Round the wall it is (κ along - across′) times the
        # series of E·n. The mass matrices in z test both (`lengths` is a diagonal one), and × n exchanges the two.
        curl_along = -(waves.kappa * (column.mass @ waves.across))
        curl_round = column.lengths[:, None] * (waves.kappa * waves.along - column.slope @ waves.across)
        te_values = self._values[self.block.across + self._pillar.wall.harmonics] * waves.is_te
        return trace, Trace(curl_along[:, None] * te_values, curl_round[:, None] * outwards)

    def solve(self, forcing: Array) -> Array:
        """The scattered field's trace e for each column of f; both have shape (unknowns, columns), as `Trace.flat`."""
        pulse("matching a pillar's wall")
        matrix = self.outside.matrix_less(self.inside)
        scales = 1 / np.sqrt(np.abs(matrix.diagonal()))[:, None]  # the elements' sizes span many decades
        matrix *= scales
        matrix *= scales.T
        # It is symmetric, and its transpose has the order that LAPACK can overwrite.
        factors = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        return scales * linalg.lu_solve(factors, scales * forcing, check_finite=False)

    def _series(self, waves: WaveProfiles) -> tuple[Array, Array, Array]:
        """The series in s that multiply the waves' profiles in E round the wall × speed, in Ez, and in E·n × speed.

        Each has shape (the block's harmonics, waves). In the plane, E is ∇g / κ for TM, and ẑ × ∇g / κ for TE.
        """
        wall = self._pillar.wall
        # The wall's series run from -harmonics to +harmonics, so these are the block's rows in them.
        across = self.block.across + wall.harmonics
        along = self.block.along + wall.harmonics
        by_s = wall.orders[:, None] * self._values[::-1]  # dg/ds; the reversal exchanges cos ms and sin ms
        round_wall = np.where(waves.is_te, self._fluxes, by_s)[across] / waves.kappa
        outwards = np.where(waves.is_te, -by_s, self._fluxes)[along] / waves.kappa
        return round_wall, self._values[along], outwards

    def _total_on_wall(self, scattered: Trace) -> Array:
        """`SolvedBlock.on_wall` for each skeleton wave: the wave itself, and the field that it scatters."""
        column = self._pillar.column
        waves = self._pillar.drive.waves[self.columns.places]
        across = column.pillars.across
        along = column.pillars.along
        round_wall, upwards, outwards = self._series(waves)
        parts = (
            scattered.across[across] + waves.across[across, None] * round_wall,
            scattered.along[along] + waves.along[along, None] * upwards,
            self.outside.outwards(scattered)[across] + waves.across[across, None] * outwards,
        )
        return np.concatenate([part.reshape(-1, len(waves)) for part in parts])
