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
from metadesign.geometry.silhouettes import are_round
from metadesign.optimise.lenses.cells import CellLight, CellTable, interpolated
from metadesign.optimise.lenses.library import LensLibrary
from metadesign.optimise.lenses.sites import is_one_grid, lattice_of, stacks_of
from metadesign.optimise.lenses.size_range import SizeRange
from metadesign.optimise.limits.bounds import Limits
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.runtime.threads import Workers

_SIZES = ("radius", "width", "height", "scale_x", "scale_y")
_CELLS = 33  # solved over the range of sizes, which makes steps of some 10° in the phase
_ENTRIES = 321  # ten for each of those steps
_ANGLES = 360  # over half a turn, which makes steps of 1° in the phase
_CIRCULAR = 0.4  # the `_handedness` from which light counts as circular; it is ½ for wholly circular light


def is_grid_lens(problem: Problem) -> bool:
    """Whether it is a finite array that spreads along both axes of the wafer, and focuses a beam in every case."""
    focuses = all(len(case.foci) and isinstance(case.source, SolidPlaneWave) for case in problem.cases)
    return (
        focuses and problem.repeat is None and problem.wafer.lateral_axes == ("x", "y") and is_one_grid(problem.layout)
    )


def grid_library(problem: Problem, limits: Limits, workers: Workers) -> LensLibrary:
    """With one table for each of the config's groups, or for each set of groups that share their places."""
    layout = problem.layout
    lattice = lattice_of(layout.centers)
    tables = [_StackCells(problem, limits, atoms, lattice, workers).table() for atoms in stacks_of(layout)]
    couplings = np.vstack([_couplings(case, layout) for case in problem.cases])
    goal_cases = np.repeat(np.arange(len(problem.cases)), [len(case.foci) for case in problem.cases])
    weights = np.array([case.weight for case in problem.cases])
    return LensLibrary(layout.variables, tables, couplings, goal_cases, weights)


@dataclass(frozen=True, eq=False)
class _StackCells:
    """The periodic cells of all stacks of one kind, for which the first stands. A lone atom is a stack of one."""

    problem: Problem
    limits: Limits
    atoms: Array  # (stacks, the atoms of each)
    lattice: Lattice
    workers: Workers

    def table(self) -> CellTable:
        """By the angle if all that is not round may turn and all light is circular, and else by the size."""
        limits = self.limits
        layout = self.problem.layout
        first = self.atoms[0]
        is_own = limits.free[first] if limits.shared is None else (limits.free & ~limits.shared)[first]
        is_size = is_own & np.isin(layout.columns, _SIZES)
        turns = is_own[:, THETA]
        all_turn = turns.any() and (turns | are_round(layout)[first]).all()
        is_by_angle = all_turn and all(abs(_handedness(case)) > _CIRCULAR for case in self.problem.cases)
        has_any_angle = is_by_angle or np.ptp(layout.parameters[self.atoms, THETA], axis=0).any()
        sizes = SizeRange(self.problem, limits, first, is_size, self.lattice, bool(has_any_angle))
        return self._by_angle(sizes, turns) if is_by_angle else self._by_size(sizes)

    def _by_size(self, sizes: SizeRange) -> CellTable:
        """All free sizes grow by one factor. The lens uses the light that keeps its polarisation."""
        factors = np.linspace(*sizes.factor_range(), _CELLS) if sizes.is_size.any() else np.ones(1)
        cells = [sizes.cell(sizes.variables(factor)) for factor in factors]
        lights = [self._cell_light(case, converted=False) for case in self.problem.cases]
        solved = np.array([light.amplitudes(cells, self.problem.tolerance, self.workers) for light in lights])
        fine_factors, amplitudes = interpolated(factors, solved, _ENTRIES)
        return self._table(sizes.is_size, np.array([sizes.variables(factor) for factor in fine_factors]), amplitudes)

    def _by_angle(self, sizes: SizeRange, turns: Array) -> CellTable:
        """Light that changes its handedness gains twice the fin's angle in phase, so one cell serves all angles.

        Fins that have no room to turn shrink until they have, if their sizes are free.
        """
        lower = self.limits.lower[self.atoms[0, turns], THETA].max()
        upper = self.limits.upper[self.atoms[0, turns], THETA].min()
        first = lower if np.isfinite(lower) else -np.pi / 2
        angles = np.pi * np.arange(_ANGLES) / _ANGLES + first
        angles = angles[angles <= max(upper, first)]
        factor = min(sizes.factor_range()[1], 1.0) if sizes.is_size.any() else 1.0
        variables = sizes.variables(factor)
        variables[turns, THETA] = 0
        amplitudes = []
        for case in self.problem.cases:
            light = self._cell_light(case, converted=True)
            (unturned,) = light.amplitudes([sizes.cell(variables)], self.problem.tolerance, self.workers)
            amplitudes.append(unturned * np.exp(-2j * np.sign(_handedness(case)) * angles))
        entries = np.tile(variables, (len(angles), 1, 1))
        entries[:, turns, THETA] = angles[:, None]
        is_set = sizes.is_size & (factor < 1)
        is_set[:, THETA] = turns
        return self._table(is_set, entries, np.array(amplitudes))

    def _table(self, is_set: Array, entries: Array, amplitudes: Array) -> CellTable:
        """From the variables of each entry's stack, shape (entries, atoms, columns), of which `is_set` marks some."""
        tables = [
            CellTable(atoms, np.flatnonzero(own).tolist(), entries[:, member, own], amplitudes)
            for member, (atoms, own) in enumerate(zip(self.atoms.T, is_set, strict=True))
        ]
        leader, *riders = sorted(tables, key=lambda table: not table.columns)
        return leader._replace(riders=tuple(riders))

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
