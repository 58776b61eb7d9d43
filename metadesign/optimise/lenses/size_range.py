"""How small and how large a library may make an atom, if a whole grid of it is to keep the limits. Lengths are nm."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.gaps import smallest_gap_between, touching_discs
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.geometry.silhouettes import Silhouettes
from metadesign.geometry.widths import caliper_widths, narrowest_slots, narrowest_widths
from metadesign.optimise.lenses.cells import unit_cell
from metadesign.optimise.limits.bounds import Limits
from metadesign.physics.solid import SolidWave

_MARGIN = 0.15  # inside each limit, as a descent's steps keep
_THINNEST = 0.1  # of the pitch; a thinner pillar does nothing
_NARROWEST = 0.01  # of the pitch; with no `min_feature`, a descent keeps no top or arm wider than this
_SIZE_PRECISION = 1e-4  # of the factor on the sizes, which is well within that margin
_TRIED_FACTORS = 20  # below 1, where the config's own size does not fit; they lie 5% apart at most


@dataclass(frozen=True, eq=False)
class SizeRange:
    """That of one atom or one stack, whose free sizes all grow by one factor."""

    problem: Problem
    limits: Limits
    atoms: Array
    is_size: Array  # (atoms, columns): the variables that grow
    lattice: Lattice
    has_any_angle: bool  # whether its neighbours may be turned against it, so that it needs its whole circle

    def variables(self, factor: float) -> Array:
        return self.problem.layout.variables[self.atoms] * np.where(self.is_size, factor, 1)

    def cell(self, variables: Array) -> Layout:
        return unit_cell(self.problem, self.atoms, list(range(variables.shape[1])), variables)

    def factor_range(self) -> tuple[float, float]:
        """The least and the most factor. If none fits, both are 1."""
        start = self.variables(1)[self.is_size]
        lower = float(np.max(self.limits.lower[self.atoms][self.is_size] / start))
        upper = float(np.min(self.limits.upper[self.atoms][self.is_size] / start))
        tried = [*np.linspace(1, lower, _TRIED_FACTORS).tolist(), *np.linspace(1, upper, _TRIED_FACTORS).tolist()]
        good = next(filter(self._fits, tried), None)
        return (1.0, 1.0) if good is None else (self._farthest(good, lower), self._farthest(good, upper))

    def _farthest(self, good: float, bound: float) -> float:
        """By bisection from a factor that fits."""
        if self._fits(bound):
            return bound
        bad = bound
        while abs(bad - good) > _SIZE_PRECISION:
            middle = (good + bad) / 2
            if self._fits(middle):
                good = middle
            else:
                bad = middle
        return good

    def _fits(self, factor: float) -> bool:
        try:
            cell = self.cell(self.variables(factor))
            biased = with_bias(cell, max(0.0, *(case.bias for case in self.problem.cases)))
        except ValueError:
            return False
        return self._keeps_features(cell) and self._keeps_gap(cell) and self._is_solvable(biased)

    def _keeps_features(self, cell: Layout) -> bool:
        limits = self.limits
        pitch = self.lattice.spacing
        alone = (cell.subset(np.array([atom])) for atom in range(len(cell)))
        widest_atom = max(caliper_widths(atom).values.min() for atom in alone)
        return bool(
            widest_atom >= _THINNEST * pitch + _MARGIN
            and narrowest_widths(cell).min() >= max(limits.min_feature, _NARROWEST * pitch) + _MARGIN
            and narrowest_slots(cell).min() >= (limits.min_gap + _MARGIN) * limits.is_gap_given
        )

    def _keeps_gap(self, cell: Layout) -> bool:
        """Whether each atom keeps the least gap from its copies."""
        least = self.limits.min_gap + _MARGIN
        if self.has_any_angle:
            radii = Silhouettes(cell, np.zeros(len(cell)), cell.heights).radii
            return bool(self.lattice.spacing - 2 * radii.max() >= least)
        alone = (cell.subset(np.array([atom])) for atom in range(len(cell)))
        return all(smallest_gap_between(atom.repeated(self.lattice, least)) >= least for atom in alone)

    def _is_solvable(self, cell: Layout) -> bool:
        """Whether the silhouettes keep the solver's clearance from those of the next sites."""
        share = self.problem.solver_method.clearance
        wave = cast(SolidWave, self.problem.cases[0].wave)
        scene = cell.repeated(self.lattice, 0)
        covers = np.array([makeup.cover for makeup in wave.all_makeups])[scene.config_groups]
        silhouettes = Silhouettes(scene, covers, wave.ends(scene))
        radii = silhouettes.radii
        if self.has_any_angle:
            return bool(self.lattice.spacing >= 2 * radii.max() * (1 + share) + _MARGIN)
        pairs = touching_discs(scene.centers, radii * (1 + share) + _MARGIN)
        pairs = pairs[:, (pairs[0] < len(cell)) & (pairs[1] >= len(cell))]
        return bool(np.all(silhouettes.gaps(pairs) >= share * radii[pairs].sum(axis=0) + _MARGIN))
