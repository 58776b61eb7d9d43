"""A dipole as the incident light: its field in the bare stack, and on the pillars' bases. Lengths are in 1/k.

With the polarisation P = 4π p̂ at r₀, its field at greater or at lesser heights is Sommerfeld's integral

    E = ∫ Σₗ ahead[Jₗ exp(jlφ)] × P·behind[Jₗ exp(-jlφ)](r₀) / Wronskian κ dκ / 2π

over the waves of `crossing`, in which only l = -1, 0 and 1 count. At its own height that converges too slowly. So in
its own layer the direct wave is taken out, and added in closed form; and pillars beside it get the column's modes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.solid import SolidWave
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.dipole_room import THICK_SPACER
from metadesign.solvers.pillars.families import Ensemble, EtchedFamily, PillarFamily, joined
from metadesign.solvers.pillars.fields.crossing import Crossing
from metadesign.solvers.pillars.fields.expansions import CylindricalExpansion
from metadesign.solvers.pillars.fields.paths import dipole_e_folds, dipole_path
from metadesign.solvers.pillars.fields.transfer import excite_family
from metadesign.solvers.pillars.waves import WaveProfiles, emission, leaving, passing, polarised

_ORDERS = np.arange(-1, 2)
# g = Jₗ(κρ) exp(-jlφ) on its axis, and ∇g / κ there, for those orders.
_AXIAL_VALUES = np.array([0.0, 1.0, 0.0])
_AXIAL_SLOPES = np.array([[-0.5, 0, 0.5], [-0.5j, 0, -0.5j]])
_ATOMS = 512  # at a time, which bounds the memory of their kernels
# Places share a path up to this many times the least height that a wave crosses. Beyond, a taper shortens the path,
# and each group of places reaches `_FARTHER` times as far as the last.
_FIRST_GROUP = 10.0
_FARTHER = 3.0


@dataclass(frozen=True, eq=False)
class IncidentDipole:
    source: SolidDipole
    wave: SolidWave
    ensemble: Ensemble

    highest = 1  # the azimuthal order of its waves about its place
    half_width = 0.0

    @property
    def place(self) -> complex:
        return self.wave.k * complex(*self.source.position[:2])

    @property
    def origin(self) -> float:
        """Its height."""
        return self.wave.k * self.source.position[2]

    @property
    def _stack(self) -> Stack:
        return self.wave.stack

    def overlaps(self, waves: WaveProfiles) -> Array:
        """P·W[Jₗ exp(-jlφ)] about its place, for waves with values at its height; shape (waves, l from -1 to 1)."""
        x, y, z = 4 * np.pi * np.array(self.source.direction)
        along_x, along_y = waves.in_wafer(_AXIAL_SLOPES[..., None] * waves.kappa)
        return (waves.across * (x * along_x + y * along_y) + waves.along * z * _AXIAL_VALUES[:, None]).T

    def amplitudes(self, waves: WaveProfiles, directions: Array) -> Array:
        """The A of `array.spectrum` about its place, for reverse waves at its height; shape (waves, directions)."""
        return self.overlaps(waves) @ (1j * directions) ** _ORDERS[:, None]

    def sent(self, crossing: Crossing, directions: Array) -> Array:
        """Those that leave through the bare stack."""
        return self.amplitudes(crossing.reverse_waves_at(np.array([self.origin])), directions)

    @cached_property
    def bare_power(self) -> float:
        """What it gives with no atoms, in nm². The echo of the faces adds -Im P·E to that in its own medium."""
        echo = self._through_faces(np.array([self.place]), np.array([self.origin]), magnetic=False)[0, 0]
        return self.source.power_alone(self.wave) - 4 * np.pi * (echo @ self.source.direction).imag / self.wave.k**2

    def alone(self, places: Array, heights: Array, magnetic: bool) -> Array:
        """E or H if its medium filled all space; shape (places, heights, 3)."""
        offsets = self.wave.wafer.points((places - self.place)[:, None], heights - self.origin)
        return self.source.field_alone(self.wave, offsets, magnetic)

    def bare(self, places: Array, heights: Array, magnetic: bool) -> Array:
        """E or H in the bare stack; shape (places, heights, 3)."""
        field = self._through_faces(places, heights, magnetic)
        is_own = self._in_own_layer(heights)
        field[:, is_own] += self.alone(places, heights[is_own], magnetic)
        return field

    def _in_own_layer(self, heights: Array) -> Array:
        return self._stack.layer_of(heights) == self._stack.layer_of(self.origin)

    def _through_faces(self, places: Array, heights: Array, magnetic: bool) -> Array:
        """All that has crossed a face or come back from one."""
        field = np.zeros((len(places), len(heights), 3), complex)
        faces = np.array(self._stack.faces)
        if not faces.size:
            return field
        ways = (np.abs(faces - self.origin) + np.abs(faces - heights[:, None])).min(axis=1)
        for side, is_on_side in ((UP, heights >= self.origin), (DOWN, heights < self.origin)):
            if (levels := np.flatnonzero(is_on_side)).size:
                for members, kappa, weights in self._paths(places, heights[levels], ways[levels].min()):
                    own = places[members], heights[levels]
                    field[np.ix_(members, levels)] = self._integral(kappa, weights, side, *own, magnetic)
        return field

    def _paths(self, places: Array, heights: Array, nearest: float) -> Iterator[tuple[Array, Array, Array]]:
        """Groups of the places, each with the nodes and weights of its path."""
        distances = np.abs(places - self.place)
        groups = np.ceil(np.log(np.maximum(distances / (_FIRST_GROUP * nearest), 1)) / math.log(_FARTHER))
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            across = distances[members].min(), distances[members].max()
            yield members, *dipole_path(self.ensemble, np.append(heights, self.origin), nearest, across)

    def _integral(
        self, kappa: Array, weights: Array, side: int, places: Array, heights: Array, magnetic: bool
    ) -> Array:
        """Sommerfeld's, at heights on that side of the dipole; in its own layer, less that of the direct wave."""
        expansion = CylindricalExpansion(self.place, kappa, self.highest)
        weights = np.tile(weights, 2)[:, None]
        ahead = passing(self._stack, kappa, side, self.origin, heights)
        field = expansion.field(weights * self._launched(kappa, side), ahead.profiles(magnetic), places)
        if (is_own := self._in_own_layer(heights)).any():
            medium = complex(self.source.index(self.wave) ** 2)
            direct = leaving(kappa, medium, side, np.abs(heights[is_own] - self.origin))
            overlaps = self.overlaps(leaving(kappa, medium, -side, np.zeros(1)).waves())
            amplitudes = weights * emission(kappa, medium)[:, None] * overlaps
            field[:, is_own] -= expansion.field(amplitudes, direct.profiles(magnetic), places)
        return field

    def _launched(self, kappa: Array, side: int) -> Array:
        """P·behind / Wronskian: the amplitudes of the waves `passing` to that side from its height."""
        behind = passing(self._stack, kappa, -side, self.origin, np.array([self.origin]))
        wronskians = [
            wronskian(Outgoing(stack, kappa, DOWN), Outgoing(stack, kappa, UP), self.origin)
            for stack in polarised(self._stack)
        ]
        return self.overlaps(behind.waves()) / np.concatenate(wronskians)[:, None]

    @cached_property
    def arriving(self) -> Array:
        """x₀, its field on the bases of all pillars."""
        return joined([self._on_family(family) for family in self.ensemble.families])

    def excite(self, ensemble: Ensemble) -> Array:
        return self.arriving

    def _on_family(self, family: PillarFamily) -> Array:
        """Shape (members, functions)."""
        are_ported = np.isin(family.atoms[:, 0], self.ensemble.dipole_ports)
        arriving = np.zeros((len(are_ported), family.basis.size), complex)
        if are_ported.any():
            assert isinstance(family, EtchedFamily)
            arriving[are_ported, family.basis.cylindrical :] = self._through_ports(family, are_ported)
        if not are_ported.all():
            arriving[~are_ported] = self._on_cylinders(family, np.flatnonzero(~are_ported))
        return arriving

    def _on_cylinders(self, family: PillarFamily, members: Array) -> Array:
        """By whichever series converges sooner."""
        span = family.basis.span
        spacer = max(span.low - self.origin, self.origin - span.high)
        gaps = np.abs(family.centers[members] - self.place) - family.radii[members]
        if max(spacer, gaps.min()) <= 0:
            atom = family.atoms[members[np.argmin(gaps)], 0]
            raise ComputationError(f"the dipole lies too near atom {atom}, among atoms of so many heights; move it")
        if spacer > min(gaps.min(), THICK_SPACER):
            return self._across_spacer(family, spacer)[members]
        return self._across_gaps(family, members, gaps.min())

    def _across_spacer(self, family: PillarFamily, spacer: float) -> Array:
        span = family.basis.span
        side = UP if self.origin < span.low else DOWN
        across = 0.0, (np.abs(family.centers - self.place) + family.radii).max()
        kappa, weights = dipole_path(self.ensemble, np.array([span.low, span.high, self.origin]), spacer, across)
        waves = passing(self._stack, kappa, side, self.origin, span.rule[0]).waves().mapped(*span.projectors)
        amplitudes = np.tile(weights, 2)[:, None] * self._launched(kappa, side)
        return excite_family(self.ensemble, family, waves, self.place, amplitudes)

    def _on_modes(self, modes: WaveProfiles) -> Array:
        """The amplitudes with which the column's modes leave it, as Hₗ exp(jlφ); shape (modes, l)."""
        return -0.25j * self.overlaps(modes.mapped(*self.ensemble.column.functions(np.array([self.origin]))))

    def _through_ports(self, family: EtchedFamily, members: Array) -> Array:
        """x of the port's functions, from each mode's g at its nodes."""
        port = family.basis.port
        assert port is not None
        offsets = family.nodes[members] - self.place
        harmonics = outgoing(port.modes.kappa, offsets.ravel(), self.highest)
        return port.gathered(np.sum(harmonics * self._on_modes(port.modes), axis=-1).reshape(*offsets.shape, -1))

    def _across_gaps(self, family: PillarFamily, members: Array, gap: float) -> Array:
        """Each mode reaches a pillar as in `graf`."""
        basis = family.basis
        modes = self.ensemble.outside.waves
        decays = -modes.kappa.imag
        faded = dipole_e_folds(basis.column)
        modes = modes[decays * gap < faded]
        amplitudes = self._on_modes(modes)
        incoming = basis.incoming(modes)
        orders = np.arange(-basis.highest, basis.highest + 1)
        toeplitz = basis.highest + 1 + _ORDERS - orders[:, None]
        rows = []
        for batch in slices(len(members), _ATOMS):
            pulse("lighting the pillars")
            kernels = outgoing(modes.kappa, family.centers[members[batch]] - self.place, basis.highest + 1)
            on_harmonics = np.einsum("akml,kl->amk", kernels[..., toeplitz], amplitudes)
            rows.append(np.tensordot(on_harmonics, incoming, ((1, 2), (1, 2))))
        return np.concatenate(rows)
