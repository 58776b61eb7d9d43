"""The library of a lens that is a grid of pillars, by their size or by the geometric phase of their angle.

Each focus of each case is one goal. A pillar's coupling to it is the Rayleigh-Sommerfeld kernel,

    (incident wave) × exp(-jkr) cos θ / r.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Case, Problem
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import THETA, Layout
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.widths import narrowest_widths
from metadesign.optimise.lenses.cells import CellLight, CellTable, interpolated, unit_cell
from metadesign.optimise.lenses.library import LensLibrary
from metadesign.optimise.limits.bounds import Limits
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.runtime.threads import Workers

_FEWEST_ATOMS = 9  # three by three: with fewer, none has neighbours all round as a periodic cell does
_SIZES = ("radius", "width", "height", "scale_x", "scale_y")
_CELLS = 33  # solved over the range of sizes, which makes steps of some 10° in the phase
_ENTRIES = 321  # ten for each of those steps
_ANGLES = 360  # over half a turn, which makes steps of 1° in the phase
_MARGIN = 0.15  # nm inside each limit, as a descent's steps keep
_THINNEST = 0.1  # of the pitch; a thinner pillar does nothing
_SIZE_PRECISION = 1e-4  # of the factor on the sizes, which is well within that margin
_CIRCULAR = 0.4  # the `_handedness` from which light counts as circular; it is ½ for wholly circular light
_HEXAGONAL = 1.1  # in pitches. The fifth neighbour lies at 1 on a hexagonal lattice, and at √2 on a square one.


def is_grid_lens(problem: Problem) -> bool:
    """Whether it is a finite array that spreads along both axes of the wafer, with foci in every case."""
    is_grid = problem.wafer.lateral_axes == ("x", "y") and len(problem.layout) >= _FEWEST_ATOMS
    return is_grid and problem.repeat is None and all(len(case.foci) for case in problem.cases)


def lattice_of(centers: Array) -> Lattice:
    """Hexagonal if most atoms have six nearest neighbours, and else square."""
    from scipy.spatial import cKDTree

    places = to_xy(centers)
    distances, _ = cKDTree(places).query(places, 6)  # the first is to the atom itself
    _, pitch, *_, fifth = np.median(distances, axis=0)
    return Lattice.hexagonal(pitch) if fifth < _HEXAGONAL * pitch else Lattice.rectangular(pitch, pitch)


def grid_library(problem: Problem, limits: Limits, workers: Workers) -> LensLibrary:
    """With one table for each of the config's groups."""
    layout = problem.layout
    lattice = lattice_of(layout.centers)
    groups = [np.flatnonzero(layout.config_groups == group) for group in np.unique(layout.config_groups)]
    tables = [_GroupCells(problem, limits, atoms, lattice, workers).table() for atoms in groups]
    couplings = np.vstack([_couplings(case, layout) for case in problem.cases])
    goal_cases = np.repeat(np.arange(len(problem.cases)), [len(case.foci) for case in problem.cases])
    weights = np.array([case.weight for case in problem.cases])
    return LensLibrary(layout.variables, tables, couplings, goal_cases, weights)


@dataclass(frozen=True, eq=False)
class _GroupCells:
    """The periodic cells of one group of atoms, for which the first stands."""

    problem: Problem
    limits: Limits
    atoms: Array
    lattice: Lattice
    workers: Workers

    def table(self) -> CellTable:
        """By the angle if that is free and all light is circular, and else by the size."""
        limits = self.limits
        is_own = limits.free[self.atoms[0]]
        if limits.shared is not None:
            is_own = is_own & ~limits.shared[self.atoms[0]]
        if is_own[THETA] and all(abs(_handedness(case)) > _CIRCULAR for case in self.problem.cases):
            return self._by_angle()
        names = self.problem.layout.columns
        return self._by_size([column for column, name in enumerate(names) if name in _SIZES and is_own[column]])

    def _by_size(self, columns: list[int]) -> CellTable:
        """The sizes in those columns all grow by one factor. The lens uses the light that keeps its polarisation."""
        start = self.problem.layout.variables[self.atoms[0], columns]
        factors = np.linspace(*self._factor_range(columns, start), _CELLS) if columns else np.ones(1)
        cells = [unit_cell(self.problem, self.atoms[0], columns, factor * start) for factor in factors]
        lights = [self._cell_light(case, converted=False) for case in self.problem.cases]
        solved = np.array([light.amplitudes(cells, self.problem.tolerance, self.workers) for light in lights])
        fine_factors, amplitudes = interpolated(factors, solved, _ENTRIES)
        return CellTable(self.atoms, columns, np.outer(fine_factors, start), amplitudes)

    def _by_angle(self) -> CellTable:
        """Light that changes its handedness gains twice the fin's angle in phase, so one cell serves all angles."""
        lower = self.limits.lower[self.atoms[0], THETA]
        upper = self.limits.upper[self.atoms[0], THETA]
        first = lower if np.isfinite(lower) else -np.pi / 2
        angles = np.pi * np.arange(_ANGLES) / _ANGLES + first
        angles = angles[angles <= upper]
        cell = unit_cell(self.problem, self.atoms[0], [THETA], np.zeros(1))
        amplitudes = []
        for case in self.problem.cases:
            light = self._cell_light(case, converted=True)
            (unturned,) = light.amplitudes([cell], self.problem.tolerance, self.workers)
            amplitudes.append(unturned * np.exp(-2j * np.sign(_handedness(case)) * angles))
        return CellTable(self.atoms, [THETA], angles[:, None], np.array(amplitudes))

    def _cell_light(self, case: Case, converted: bool) -> CellLight:
        """Towards the case's first focus. The lens uses the incident polarisation, or if `converted` its conjugate.

        Polarisations are compared by their parts along the wafer, which mean the same on both sides.
        """
        source, wave = _light_of(case)
        incident = source.electric[:2]
        analyser = incident if converted else incident.conj()

        def amplitude_of(order: Any) -> complex:
            return analyser @ order.electric[:2]

        reflected = bool(source.heading * (case.foci[0, 2] - self.problem.lens.top) < 0)
        plane_wave = SolidPlaneWave(source.polar, source.azimuth, source.jones)
        return CellLight(replace(wave, lattice=self.lattice), plane_wave, reflected, amplitude_of)

    def _factor_range(self, columns: list[int], start: Array) -> tuple[float, float]:
        """The least and the most factor on the sizes `start` at which a whole grid of the atom keeps the limits."""
        limits = self.limits
        atom = self.atoms[0]
        pitch = self.lattice.spacing
        bias = max(0.0, *(case.bias for case in self.problem.cases))
        widest_solvable = pitch / (1 + self.problem.solver_method.enclosure_gap) - 2 * bias
        widest = min(pitch - limits.min_gap, widest_solvable) - _MARGIN
        narrowest = max(limits.min_feature, _THINNEST * pitch) + _MARGIN

        def fits(factor: float) -> bool:
            try:
                cell = unit_cell(self.problem, atom, columns, factor * start)
            except ValueError:
                return False
            return bool(2 * cell.radii[0] <= widest and narrowest_widths(cell)[0] >= narrowest)

        def farthest_towards(bound: float) -> float:
            """By bisection from the config's own size."""
            if fits(bound):
                return bound
            good = 1.0
            bad = bound
            while abs(bad - good) > _SIZE_PRECISION:
                middle = (good + bad) / 2
                if fits(middle):
                    good = middle
                else:
                    bad = middle
            return good

        lower = limits.lower[atom, columns] / start
        upper = limits.upper[atom, columns] / start
        return farthest_towards(lower.max()), farthest_towards(upper.min())


def _light_of(case: Case) -> tuple[SolidPlaneWave, SolidWave]:
    return cast(SolidPlaneWave, case.source), cast(SolidWave, case.wave)


def _handedness(case: Case) -> float:
    """Im conj(p) s of the Jones vector: above 0 for light that turns as left-handed light does on its way to +z."""
    source, _ = _light_of(case)
    return float(np.imag(np.vdot(*source.jones))) * source.heading


def _couplings(case: Case, layout: Layout) -> Array:
    """What a unit amplitude at each atom brings to each focus; shape (foci, atoms)."""
    source, wave = _light_of(case)
    centers = layout.centers
    base, top = wave.slab(layout)
    travel = source.direction
    incident = np.exp(-1j * wave.k * wave.index(-source.heading) * (to_xy(centers) @ travel[:2]))
    incident *= source.envelope(centers)
    rows = []
    for x, y, z in case.foci:
        side = 1 if z > top else -1
        depth = z - top if side > 0 else base - z
        distances = np.hypot(np.abs(centers - complex(x, y)), depth)
        delays = wave.k * wave.index(side) * (distances - depth)
        rows.append(incident * np.exp(-1j * delays) * depth / distances**2)
    return np.array(rows)
