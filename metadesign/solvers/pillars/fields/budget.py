"""Where the power of a scene of pillars goes: what a cell and a finite array share. Powers are in nm².

What the atoms absorb is the integral of the field within them. What the layers absorb is the flux that enters them
through the planes of the pillars' base and top, less what leaves them again. Both are computed from the fields,
so their sum with all that leaves is a check of the solve. Only `_unseen` is taken from what is left over.

Lengths are in 1/k and the lateral wavenumber κ is in k, the background's wavenumber. Time goes as exp(jωt), so loss
has Im ε < 0. *Bare* means without the pillars.
"""

import math
from abc import abstractmethod

import numpy as np
from propcache.api import cached_property

from metadesign.physics.solid import BUFFER
from metadesign.physics.stack import DOWN, UP, decay_rates
from metadesign.physics.traced import Traced
from metadesign.solvers.budget import MOST_ENHANCEMENT, Flow
from metadesign.solvers.pillars.atom.basis import steepest_held_rate
from metadesign.solvers.pillars.families import PillarFamily
from metadesign.solvers.pillars.fields.crossing import Crossing
from metadesign.solvers.pillars.fields.state import SolvedPillars, linear_in_moments
from metadesign.solvers.solid_field import BalancedBudget

SIDES = (DOWN, UP)


class PillarBudget(BalancedBudget):
    """The absorption and the energy balance. A subclass adds `whole` and `leaving`, for a cell or a finite array."""

    def __init__(self, solved: SolvedPillars) -> None:
        self.wave = solved.wave
        self._solved = solved
        self._column = solved.column
        self._stack = solved.column.slab.stack
        self._stand_in_loss = bool(solved.column.slab.hosts.imag.any())  # whether a layer round the pillars absorbs
        self._square_nm = 1 / solved.wave.k**2  # the solver's unit of area, in nm²

    @abstractmethod
    def _scattered_loss(self, side: int, steepest: float) -> float:
        """What the layers on that side take from the scattered field alone, in its waves up to that κ."""

    @property
    @abstractmethod
    def _scale(self) -> float:
        """The power that the balance of energy is judged against."""

    @property
    def _in_guides(self) -> Traced:
        """The power that lossless layers guide away, which is not absorbed. Only a finite array has any."""
        return Traced(0.0)

    @cached_property
    def in_atoms(self) -> Traced:
        """-Im ε ∫ |E|² dV. It has no derivative of its own; see `absorbed`."""
        ensemble = self._solved.ensemble
        parts = zip(ensemble.families, ensemble.split(self._solved.arriving), strict=True)
        return Traced(self._square_nm * sum(_absorbed_by(family, arriving) for family, arriving in parts))

    @cached_property
    def absorbed(self) -> Flow:
        """In the atoms and the layers together.

        What the atoms add has the value `_measured + _unseen`, but the derivative of `_left_over`, which conservation
        of energy makes the same.
        """
        if self._stack.lossless and not np.imag(self._column.slab.permittivities).any():
            return Flow(0.0, Traced(0.0))
        bare_share = 0.0 if self._stack.lossless else self.not_leaving.bare_share
        return Flow(bare_share, self._left_over.through(self._measured + self._unseen, 1.0))

    @property
    def imbalance(self) -> float:
        """The power that is neither measured nor could have gone unseen, relative to that which the atoms meet."""
        if self._stand_in_loss:
            return self._imbalance_in_lossy_layer()
        return abs(float(self._left_over) - self._measured - self._unseen) / self._scale

    def _imbalance_in_lossy_layer(self) -> float:
        """The pillars' own layer is not measured, so only power that comes from nowhere can be told."""
        if math.isnan(float(self.whole)):  # under a plane wave, atoms may shade that layer without bound
            return np.nan
        in_layers = self.not_leaving.bare_share * float(self.whole) + float(self._left_over - self.in_atoms)
        return max(-in_layers, 0.0) / self._scale

    @cached_property
    def _left_over(self) -> Traced:
        """What the atoms must add to the absorption if energy is conserved."""
        return self.not_leaving.added - self._in_guides

    @cached_property
    def _measured(self) -> float:
        """What the atoms add to the absorption, in themselves and in the layers beyond their own."""
        power = float(self.in_atoms)
        for side in SIDES:
            distance, _ = self._nearest_loss(side)
            if distance < np.inf and self._solved.ensemble.count and not self._stand_in_loss:
                # The scattered field's own loss, plus its cross term with the bare field: what enters less what leaves.
                power += self._scattered_loss(side, math.hypot(self._column.slowest, self._steepest_rate(distance)))
                power += float(self._interference(side).imag)
                power -= float(self._far_interference(side).imag)
        return power

    @cached_property
    def _unseen(self) -> float:
        """What the layers absorb of waves too steep for the bases: `_left_over - _measured`, kept from 0 to a bound.

        The bound is an estimate. It falls as exp(-2γd), with the distance d to a lossy layer and its `_steepest_rate`
        γ. If the pillars' own layer absorbs, no layer is measured and the whole difference is taken.
        """
        unexplained = float(self._left_over) - self._measured
        if self._stand_in_loss:
            return unexplained
        bound = 0.0
        for distance, loss in map(self._nearest_loss, SIDES):
            bound += MOST_ENHANCEMENT * min(loss, 1) * math.exp(-2 * self._steepest_rate(distance) * distance)
        return float(np.clip(unexplained, 0, bound * self._scale))

    def _steepest_rate(self, distance: float) -> float:
        """The fastest decay rate γ along z of a wave whose loss is counted, for a lossy layer at that distance.

        A basis holds waves until weight × exp(-γ `BUFFER`) falls to about its threshold, and the steepest only roughly.
        Those still reach a layer nearer than `BUFFER`, so there γ shrinks with the distance, to half at the least.
        """
        held = steepest_held_rate(self._column.accuracy.basis_threshold)
        return held * float(np.clip(distance / BUFFER, 0.5, 1))

    def _nearest_loss(self, side: int) -> tuple[float, float]:
        """The distance from the pillars to the first lossy layer on that side, and the largest |Im ε| on that side.

        The pillars' own layer does not count. With no lossy layer, it is (inf, 0).
        """
        slab = self._column.slab
        stack = self._stack
        own = slab.layers(slab.base, slab.top)[side == UP]
        beyond = range(own + side, stack.half_space(side) + side, side)
        lossy = [layer for layer in beyond if stack.permittivities[layer].imag]
        if not lossy:
            return np.inf, 0.0
        face = stack.faces[lossy[0] - (side == UP)]
        distance = abs(face - (slab.top if side == UP else slab.base))
        return distance, max(abs(stack.permittivities[layer].imag) for layer in lossy)

    def _loss_per_overlap(self, crossing: Crossing, side: int) -> np.ndarray:
        """The flux that enters the layers on that side, less what a transparent half-space carries off.

        It has a value for each of the `crossing`'s waves, to be multiplied by that wave's |overlap|²; see `Crossing`.
        """
        leaving = crossing.flux(self._column.end(side)) if self._stack.transparent(side) else 0
        return crossing.flux(crossing.start) - leaving

    def _bare_share(self, side: int) -> float:
        """The bare stack's reflectance or transmittance into that side, or 0 if its half-space is not transparent.

        A wave carries |u|² k_z for TE, where u is E, and |u|² k_z / ε for TM, where u is H.
        """
        incident = self._solved.from_afar
        if not self._stack.transparent(side):
            return 0.0

        def flux(permittivity: complex) -> np.ndarray:
            return np.outer([1, 1 / permittivity.real], decay_rates(incident.kappa, permittivity).imag).ravel()

        ratios = flux(self._column.half_space(side)) / flux(self._column.half_space(-incident.way))
        return float(incident.shares @ (np.abs(self._solved.passed_on(side)) ** 2 * ratios))

    def _interference(self, side: int, height: float | None = None) -> Traced:
        """The optical theorem's forward amplitude, at a plane beyond the pillars; by default the nearest.

        Its imaginary part is the cross term between the scattered and the bare field in the outward flux.
        """
        solved = self._solved
        incident = solved.from_afar
        crossing = Crossing(self._column, incident.kappa, side)
        factors = crossing.interference(crossing.start if height is None else height, incident.way, incident.origin)
        rows = self._square_nm * incident.excite_reversed(solved.ensemble, crossing.reverse_waves().scaled(factors))
        return linear_in_moments(rows @ solved.moments, rows)

    def _far_interference(self, side: int) -> Traced:
        """`_interference` in the half-space on that side, or 0 if that is not transparent."""
        return self._interference(side, self._column.end(side)) if self._stack.transparent(side) else Traced(0j)


def _absorbed_by(family: PillarFamily, arriving: np.ndarray) -> float:
    """The power that a family's pillars absorb, in 1/k²: Σ xᴴ L x, where L is the matrix of a block's `losses`.

    A row x of `arriving` is the field that reaches one pillar, in the family's basis. Each pillar's L is interpolated
    between the sampled sizes, as its T-matrix is.
    """
    arriving = family.basis.turned(arriving, -family.angles)  # into each pillar's own frame
    power = 0.0
    for solved, weights in zip(family.samples.solved, family.samples.weights.T, strict=True):
        members = np.flatnonzero(weights)
        for block in solved.blocks:
            if (losses := block.losses) is not None:
                fields = arriving[np.ix_(members, block.rows)]
                power += np.einsum("a,ai,ai->", weights[members], fields.conj(), fields @ losses.T).real
    return power
