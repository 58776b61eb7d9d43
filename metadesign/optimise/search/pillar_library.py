"""A metalens as it is usually drawn: each pillar is the periodic cell whose phase suits its place.

The model takes the field at a focus to be the sum over the pillars of

    (incident wave) × (the cell's amplitude) × exp(-jkr) cos θ / r.

Each focus of each case has a free phase. Choosing the cells and the phases in turn climbs to a local best.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Case, Problem
from metadesign.geometry.drawing import GROUP, Drawn
from metadesign.geometry.enclosures import LEAST_CLEARANCE
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import PARAMETERS, THETA, Layout, X, Y
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.widths import narrowest_widths
from metadesign.optimise.limits.bounds import Limits
from metadesign.physics.solid import SolidBeam, SolidPlaneWave, SolidWave, frame
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.choice import PILLARS

_SIZES = ("radius", "width", "height", "scale_x", "scale_y")
_CELLS = 33  # solved over the range of sizes; between them the amplitudes are interpolated
_ENTRIES = 321
_ANGLES = 360  # over half a turn
_ROUNDS = 6
_AROUND = 2.3  # pitches: twenty neighbours, which span about one zone at the rim of a fast lens
_MARGIN = 0.15  # nm inside each limit, as a descent's steps keep


def is_lens(problem: Problem) -> bool:
    return problem.repeat is None and len(problem.layout) > 8 and all(len(case.foci) for case in problem.cases)


class Library:
    def __init__(self, problem: Problem, limits: Limits, workers: Workers) -> None:
        self._problem, self._limits, self._workers, layout = problem, limits, workers, problem.layout
        self._lattice = _lattice_of(layout.centers)
        self._pulls = np.vstack([_pulls(case, layout.centers) for case in problem.cases])  # (foci of all cases, atoms)
        self._cases = np.repeat(np.arange(len(problem.cases)), [len(case.foci) for case in problem.cases])
        self._groups = [np.flatnonzero(layout.config_groups == group) for group in np.unique(layout.config_groups)]
        self._entries = [self._entries_for(atoms) for atoms in self._groups]

    def _entries_for(self, atoms: Array) -> tuple[list[int], Array, Array]:
        """The columns that the library sets, their values in each entry, and the entries' amplitudes in each case."""
        layout, limits, first = self._problem.layout, self._limits, atoms[0]
        is_free = limits.free[first] & ~(False if limits.shared is None else limits.shared[first])
        is_circular = all(abs(np.imag(np.vdot(*_source(case).jones))) > 0.4 for case in self._problem.cases)
        if is_free[THETA] and is_circular:
            return self._by_angle(first)
        columns = [column for column, name in enumerate(layout.columns) if name in _SIZES and is_free[column]]
        start = layout.variables[first, columns]
        factors = np.linspace(*self._range(first, columns), _CELLS) if columns else np.ones(1)
        cells = [self._cell(first, columns, factor * start) for factor in factors]
        amplitudes = np.array(
            [[_amplitude(self._jones(case, cell), case) for cell in cells] for case in self._problem.cases]
        )
        fine = np.linspace(factors[0], factors[-1], _ENTRIES)
        sizes, phases = (
            [np.interp(fine, factors, row) for row in part]
            for part in (np.abs(amplitudes), np.unwrap(np.angle(amplitudes)))
        )
        return columns, np.outer(fine, start), np.array(sizes) * np.exp(1j * np.array(phases))

    def _by_angle(self, atom: int) -> tuple[list[int], Array, Array]:
        """The geometric phase: light that changes its hand gains twice the fin's angle."""
        lower, upper = self._limits.lower[atom, THETA], self._limits.upper[atom, THETA]
        angles = np.pi * np.arange(_ANGLES) / _ANGLES + (lower if np.isfinite(lower) else -np.pi / 2)
        angles, cell = angles[angles <= upper], self._cell(atom, [THETA], np.zeros(1))
        amplitudes = []
        for case in self._problem.cases:
            source = _source(case)
            hand = np.sign(np.imag(np.vdot(*source.jones))) * source.way
            amplitudes.append(np.exp(-2j * hand * angles) * (source.jones @ self._jones(case, cell) @ source.jones))
        return [THETA], angles[:, None], np.array(amplitudes)

    def _cell(self, atom: int, columns: list[int], values: Array) -> Layout:
        """That atom alone at the origin, with other values of some variables."""
        layout = self._problem.layout
        variables = layout.variables[[atom]].copy()
        variables[:, columns], variables[:, [X, Y]] = values, 0
        if not isinstance(layout, Drawn):
            return layout.subset(np.array([atom])).moved(variables[:, : len(PARAMETERS)])
        assert GROUP not in layout.columns
        return replace(layout.drawing, groups=layout.config_groups[[atom]], scene=(), listed={}).draw(variables)

    def _range(self, atom: int, columns: list[int]) -> tuple[float, float]:
        """Of the factor on the atom's sizes, within which a whole grid of it keeps the limits."""
        limits, start = self._limits, self._problem.layout.variables[atom, columns]
        bias, pitch = max(0.0, *(case.bias for case in self._problem.cases)), self._lattice.spacing
        widest = min(pitch - limits.min_gap, pitch / (1 + 3 * LEAST_CLEARANCE) - 2 * bias) - _MARGIN

        def fits(factor: float) -> bool:
            try:
                cell = self._cell(atom, columns, factor * start)
            except ValueError:
                return False
            return bool(
                2 * cell.radii[0] <= widest
                and narrowest_widths(cell)[0] >= max(limits.min_feature, 0.1 * pitch) + _MARGIN
            )

        ends = []
        for bound in ((limits.lower[atom, columns] / start).max(), (limits.upper[atom, columns] / start).min()):
            good, bad = 1.0, bound
            for _ in range(0 if fits(bound) else 16):
                good, bad = ((good + bad) / 2, bad) if fits((good + bad) / 2) else (good, (good + bad) / 2)
            ends.append(bound if fits(bound) else good)
        return ends[0], ends[1]

    def _jones(self, case: Case, cell: Layout) -> Array:
        """Towards the case's first focus."""
        source, wave = _source(case), case.wave
        assert isinstance(wave, SolidWave)
        self._workers.heartbeat("solving the library's cells")
        solver = PILLARS.solver(replace(wave, lattice=self._lattice), self._problem.tolerance, self._workers)
        field: Any = solver.factorise(cell).solve(SolidPlaneWave(source.polar, source.azimuth, source.jones))  # type: ignore[arg-type]
        return field.jones[bool(source.way * (case.foci[0, 2] - wave.top) < 0)]

    def designs(self, count: int, seed: int) -> list[Array]:
        """From phases spread round the circle. With several foci, their differences are random."""
        random, found = np.random.default_rng(seed), []
        for turn in np.arange(count) / count:
            tries = [np.exp(2j * np.pi * (turn + np.append(0, random.random(len(self._cases) - 1)))) for _ in range(8)]
            found.append(
                max(map(self._climbed, tries[: 1 if len(self._cases) == 1 else None]), key=lambda pair: pair[0])[1]
            )
        return found

    def rewrapped(self, drawn: Array, descended: Array) -> Array:
        """A design that has descended from one that the library drew, with its zones' edges drawn anew.

        A descent shifts the phase of whole zones, but no pillar can cross from the widest size to the narrowest. So
        each takes its drawn phase plus the shift round it, and jumps if the library has that phase at its other end.
        """
        from scipy.spatial import cKDTree

        variables, centers = descended.copy(), to_xy(self._problem.layout.centers)
        for atoms, (columns, values, amplitudes) in zip(self._groups, self._entries, strict=True):
            if not columns or THETA in columns:  # an angle has no ends
                continue
            before, after = (
                np.searchsorted(values[:, 0], design[atoms, columns[0]]).clip(0, len(values) - 1)
                for design in (drawn, descended)
            )
            phases = amplitudes[0] / np.abs(amplitudes[0])
            # A thin pillar's size hardly changes its phase, and so says little of the shift.
            shifts = phases[after] / phases[before] * np.abs(np.gradient(phases))[np.minimum(before, after)]
            tree = cKDTree(centers[atoms])
            around = np.array(
                [shifts[near].sum() for near in tree.query_ball_point(centers[atoms], _AROUND * self._lattice.spacing)]
            )
            best = np.concatenate(
                [
                    np.outer((phases[before] * around)[part].conj(), amplitudes[0]).real.argmax(axis=1)
                    for part in slices(len(atoms), 4096)
                ]
            )
            # One that has grown past all that the library drew is pressing against the wrap. It lands where a thin
            # pillar's phase begins to move, so that the descent can still steer it.
            best[after > before.max()] = len(values) // 4
            jumps = np.abs(best - after) > len(values) / 2
            variables[atoms[jumps, None], columns] = values[best[jumps]]
        return variables

    def _climbed(self, aims: Array) -> tuple[float, Array]:
        """The first focus keeps its phase, so that the designs stay apart."""
        variables, weights = self._problem.layout.variables.copy(), np.ones(len(aims))
        for _ in range(1 if len(aims) == 1 else _ROUNDS):
            fields = np.zeros(len(aims), complex)
            for atoms, (columns, values, amplitudes) in zip(self._groups, self._entries, strict=True):
                for chosen in (atoms[part] for part in slices(len(atoms), 4096)):
                    gains = (self._pulls[:, chosen].T * weights * aims.conj()) @ amplitudes[self._cases]
                    best = gains.real.argmax(axis=1)
                    variables[chosen[:, None], columns] = values[best]
                    fields += np.sum(self._pulls[:, chosen] * amplitudes[self._cases][:, best], axis=1)
            sizes = np.abs(fields) + 1e-300
            aims = np.append(aims[0], fields[1:] / sizes[1:])
            weights *= np.sqrt(sizes.mean() / sizes)  # so that no focus starves
        return float(sizes.min()), variables


def _source(case: Case) -> SolidPlaneWave:
    assert isinstance(case.source, SolidPlaneWave)
    return case.source


def _amplitude(jones: Array, case: Case) -> complex:
    """Of the light that keeps its polarisation."""
    return complex(np.vdot(_source(case).jones, jones @ _source(case).jones))


def _pulls(case: Case, centers: Array) -> Array:
    """What a unit amplitude at each atom brings to each focus."""
    source, wave = _source(case), case.wave
    assert isinstance(wave, SolidWave)
    travel = frame(source.polar, source.azimuth)[2]
    arriving = np.exp(-1j * wave.k * wave.index(-source.way) * (to_xy(centers) @ travel[:2]))
    if isinstance(source, SolidBeam):
        arriving *= np.exp(-(np.abs(centers - complex(*source.center[:2])) ** 2) / source.waist**2)
    rows = []
    for x, y, z in case.foci:
        side, depth = (1, z - wave.top) if z > wave.top else (-1, wave.base - z)
        distances = np.hypot(np.abs(centers - complex(x, y)), depth)
        rows.append(arriving * np.exp(-1j * wave.k * wave.index(side) * (distances - depth)) * depth / distances**2)
    return np.array(rows)


def _lattice_of(centers: Array) -> Lattice:
    """Hexagonal if most atoms have six nearest neighbours, and else square."""
    from scipy.spatial import cKDTree

    distances = np.median(cKDTree(to_xy(centers)).query(to_xy(centers), 7)[0], axis=0)
    return (
        Lattice.hexagonal(distances[1])
        if distances[5] < 1.1 * distances[1]
        else Lattice.rectangular(distances[1], distances[1])
    )
