"""A library of periodic cells for one group of pillars: by their size, or by the geometric phase of their angle."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Case, Problem
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import THETA, Layout, X, Y
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.widths import narrowest_widths
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.discs import KEPT_CLEARANCE
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import PILLARS

_SIZES = ("radius", "width", "height", "scale_x", "scale_y")
_CELLS = 33  # solved over the range of sizes, which makes steps of some 10° in the phase
_ENTRIES = 321  # between them the amplitudes are interpolated
_ANGLES = 360  # over half a turn
_MARGIN = 0.15  # nm inside each limit, as a descent's steps keep
_THINNEST = 0.1  # of the pitch; a thinner pillar does nothing
_CIRCULAR = 0.4  # |Im conj(p) s| is ½ for circular light


class Entries(NamedTuple):
    columns: list[int]  # of the variables that the library sets
    values: Array  # (entries, columns), rising
    amplitudes: Array  # (cases, entries)


def light_of(case: Case) -> tuple[SolidPlaneWave, SolidWave]:
    assert isinstance(case.source, SolidPlaneWave) and isinstance(case.wave, SolidWave)
    return case.source, case.wave


def lattice_of(centers: Array) -> Lattice:
    """Hexagonal if most atoms have six nearest neighbours, and else square."""
    from scipy.spatial import cKDTree

    _, pitch, *_, fifth = np.median(cKDTree(to_xy(centers)).query(to_xy(centers), 6)[0], axis=0)
    return Lattice.hexagonal(pitch) if fifth < 1.1 * pitch else Lattice.rectangular(pitch, pitch)


@dataclass(frozen=True, eq=False)
class Cells:
    """Of one atom, which stands for its group."""

    problem: Problem
    limits: Limits
    atom: int
    lattice: Lattice
    workers: Workers

    def entries(self) -> Entries:
        limits = self.limits
        is_free = limits.free[self.atom] & ~(False if limits.shared is None else limits.shared[self.atom])
        if is_free[THETA] and all(abs(_hand(case)) > _CIRCULAR for case in self.problem.cases):
            return self._by_angle()
        names = self.problem.layout.columns
        return self._by_size([column for column, name in enumerate(names) if name in _SIZES and is_free[column]])

    def _by_size(self, columns: list[int]) -> Entries:
        """All free sizes grow by one factor. An amplitude is that of the light that keeps its polarisation."""
        start = self.problem.layout.variables[self.atom, columns]
        factors = np.linspace(*self._range(columns, start), _CELLS) if columns else np.ones(1)
        fine = np.linspace(factors[0], factors[-1], _ENTRIES)
        amplitudes = []
        for case in self.problem.cases:
            jones = light_of(case)[0].jones
            matrices = [self._jones(case, self._cell(columns, factor * start)) for factor in factors]
            solved = np.array([np.vdot(jones, matrix @ jones) for matrix in matrices])
            phases = np.interp(fine, factors, np.unwrap(np.angle(solved)))
            amplitudes.append(np.interp(fine, factors, np.abs(solved)) * np.exp(1j * phases))
        return Entries(columns, np.outer(fine, start), np.array(amplitudes))

    def _by_angle(self) -> Entries:
        """Light that changes its hand gains twice the fin's angle."""
        lower = self.limits.lower[self.atom, THETA]
        upper = self.limits.upper[self.atom, THETA]
        angles = np.pi * np.arange(_ANGLES) / _ANGLES + (lower if np.isfinite(lower) else -np.pi / 2)
        angles = angles[angles <= upper]
        cell = self._cell([THETA], np.zeros(1))
        amplitudes = []
        for case in self.problem.cases:
            jones = light_of(case)[0].jones
            converted = jones @ self._jones(case, cell) @ jones
            amplitudes.append(converted * np.exp(-2j * np.sign(_hand(case)) * angles))
        return Entries([THETA], angles[:, None], np.array(amplitudes))

    def _cell(self, columns: list[int], values: Array) -> Layout:
        """The atom alone at the origin, with other values of some variables."""
        layout = self.problem.layout
        alone = np.array([self.atom])
        variables = layout.variables[alone]
        variables[:, columns] = values
        variables[:, [X, Y]] = 0
        if not isinstance(layout, Drawn):
            return layout.subset(alone).moved(variables)
        return replace(layout.drawing, groups=layout.config_groups[alone], scene=(), listed={}).draw(variables)

    def _range(self, columns: list[int], start: Array) -> tuple[float, float]:
        """Of the factor on the atom's sizes, within which a whole grid of it keeps the limits."""
        limits = self.limits
        pitch = self.lattice.spacing
        bias = max(0.0, *(case.bias for case in self.problem.cases))
        widest = min(pitch - limits.min_gap, pitch / (1 + KEPT_CLEARANCE) - 2 * bias) - _MARGIN
        narrowest = max(limits.min_feature, _THINNEST * pitch) + _MARGIN

        def fits(factor: float) -> bool:
            try:
                cell = self._cell(columns, factor * start)
            except ValueError:
                return False
            return bool(2 * cell.radii[0] <= widest and narrowest_widths(cell)[0] >= narrowest)

        def farthest(bound: float) -> float:
            good, bad = (bound, bound) if fits(bound) else (1.0, bound)
            while abs(bad - good) > 1e-4:
                middle = (good + bad) / 2
                good, bad = (middle, bad) if fits(middle) else (good, middle)
            return good

        lower = limits.lower[self.atom, columns] / start
        upper = limits.upper[self.atom, columns] / start
        return farthest(lower.max()), farthest(upper.min())

    def _jones(self, case: Case, cell: Layout) -> Array:
        """Towards the case's first focus."""
        source, wave = light_of(case)
        self.workers.heartbeat("solving the library's cells")
        solver: Any = PILLARS.solver(replace(wave, lattice=self.lattice), self.problem.tolerance, self.workers)
        field = solver.factorise(cell).solve(SolidPlaneWave(source.polar, source.azimuth, source.jones))
        return field.jones[bool(source.way * (case.foci[0, 2] - wave.top) < 0)]


def _hand(case: Case) -> float:
    """Above 0 for light that turns as left-handed light does on its way towards +z."""
    source = light_of(case)[0]
    return float(np.imag(np.vdot(*source.jones))) * source.way
