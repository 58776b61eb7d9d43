"""The waves that the pillars send through the stack to one side, and the power that they carry.

For each κ, the stack's Green's function is ahead(z) behind(z′) / Wronskian, where *ahead* is the solution that only
leaves on that side and *behind* the one that only leaves on the other. So the scattered wave beyond the pillars is
ahead(z) times the overlap of their polarisation with behind / Wronskian.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import UP, Outgoing, Stack, decay_rates, wronskian
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.waves import Scalars, WaveProfiles, arriving


class Crossing:
    """Its arrays count a TE wave for each κ, and then a TM wave."""

    def __init__(self, column: Column, kappa: Array, side: int) -> None:
        self._column = column
        self.kappa = kappa
        self.side = side
        slab = column.slab
        self.start = slab.top if side == UP else slab.base  # the plane through which the waves leave the pillars' layer
        # With E along the faces, a wave is TE here and TM in two dimensions.
        self._stacks = [Stack(slab.stack.faces, slab.stack.permittivities, name) for name in ("TM", "TE")]
        self._ahead = [Outgoing(stack, kappa, side) for stack in self._stacks]

    def reverse_waves(self) -> WaveProfiles:
        """behind / Wronskian, on the column's functions."""
        pillars = self._column.pillars
        return self.reverse_waves_at(pillars.rule[0]).mapped(*pillars.projectors)

    def reverse_waves_at(self, heights: Array) -> WaveProfiles:
        profiles = []
        for stack, ahead in zip(self._stacks, self._ahead, strict=True):
            behind = Outgoing(stack, self.kappa, -self.side)
            down, up = (behind, ahead) if self.side == UP else (ahead, behind)
            profiles.append(np.array(behind.profile(heights, self.start)) / wronskian(down, up, self.start))
        values, slopes = np.swapaxes(profiles, 0, 1)
        permittivities = self._column.slab.host_at(heights)[:, None]
        return Scalars(self.kappa, values, slopes, permittivities).waves()

    def flux(self, height: float) -> Array:
        """Outwards through the plane at that height, for a unit overlap: ∓Im ū p u′."""
        value, slope = self._ahead_at(height)
        return -self.side * (value.conj() * slope).imag

    def interference(self, height: float, way: int, origin: float) -> Array:
        """The factors on the overlaps whose imaginary part is the cross term of the flux with the bare stack's waves.

        Those travel that `way`, and alone would have u = 1 at the height `origin`.
        """
        bare = arriving(self._column.slab.stack, self.kappa, way, origin, np.array([height]))
        bare_value, bare_slope = self._continuous(bare.values[:, 0], bare.slopes[:, 0], height)
        value, slope = self._ahead_at(height)
        return -self.side * (bare_value.conj() * slope - bare_slope.conj() * value)

    def as_overlaps(self, origin: float) -> Array:
        """The overlaps whose waves in the half-space, continued to the height `origin`, have u = 1 there."""
        end = self._column.end(self.side)
        rates = decay_rates(self.kappa, self._column.half_space(self.side))
        return np.tile(np.exp(-rates * self.side * (end - origin)), 2) / self._ahead_at(end)[0]

    def _ahead_at(self, height: float) -> tuple[Array, Array]:
        profiles = np.array([ahead.profile(np.array([height]), self.start) for ahead in self._ahead])
        return self._continuous(profiles[:, 0, 0], profiles[:, 1, 0], height)

    def _continuous(self, values: Array, slopes: Array, height: float) -> tuple[Array, Array]:
        """u and p u′ of all waves, from u and u′ of shape (2, κ)."""
        weights = np.array([stack.weights[stack.layer_of(height)] for stack in self._stacks])
        return values.ravel(), (slopes * weights[:, None]).ravel()
