"""A metalens as it is usually drawn: each pillar is the periodic cell whose phase suits its place.

The model takes the field at a focus to be the sum over the pillars of

    (incident wave) × (the cell's amplitude) × exp(-jkr) cos θ / r.

Each focus of each case has a free phase. Choosing the cells and the phases in turn climbs to a local best.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Case, Problem
from metadesign.geometry.layout import THETA
from metadesign.geometry.pieces import to_xy
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.search.pillar_cells import Cells, lattice_of, light_of
from metadesign.physics.solid import SolidBeam, frame
from metadesign.runtime.threads import Workers, slices

_ROUNDS = 6  # of choosing the cells and the phases
_TRIES = 8  # from random phases, where there are several foci
_AROUND = 2.3  # pitches: twenty neighbours, which span about one zone at the rim of a fast lens
_WIDEST = 0.023  # the share that jumps the wrap: few enough for a dozen steps to mend their neighbours
_ATOMS = 4096  # whose entries are compared at a time


def is_lens(problem: Problem) -> bool:
    return problem.repeat is None and len(problem.layout) > 8 and all(len(case.foci) for case in problem.cases)


class Library:
    def __init__(self, problem: Problem, limits: Limits, workers: Workers) -> None:
        self._problem, layout = problem, problem.layout
        self._lattice = lattice_of(layout.centers)
        self._pulls = np.vstack([_pulls(case, layout.centers) for case in problem.cases])  # (foci of all cases, atoms)
        self._cases = np.repeat(np.arange(len(problem.cases)), [len(case.foci) for case in problem.cases])
        self._groups = [np.flatnonzero(layout.config_groups == group) for group in np.unique(layout.config_groups)]
        self._entries = [Cells(problem, limits, atoms[0], self._lattice, workers).entries() for atoms in self._groups]

    def designs(self, count: int, seed: int) -> list[Array]:
        """From phases spread round the circle. With several foci, their differences are random."""
        random, others, found = np.random.default_rng(seed), len(self._cases) - 1, []
        for turn in np.arange(count) / count:
            tries = [turn + np.append(0, random.random(others)) for _ in range(_TRIES if others else 1)]
            climbs = [self._climbed(np.exp(2j * np.pi * turns)) for turns in tries]
            found.append(max(climbs, key=lambda climb: climb[0])[1])
        return found

    def rewrapped(self, descended: Array, drawn: Array | None) -> Array:
        """A design that has descended, with its zones' edges drawn anew.

        No descent can take a pillar from the widest size to the narrowest. So the widest few, which press against that
        wrap, jump it. They land where a thin pillar's phase begins to move, so that the descent can still steer them.
        If the design that the library `drawn` is given, those also jump whose zone has shifted past them.
        """
        variables = descended.copy()
        for atoms, (columns, values, amplitudes) in zip(self._groups, self._entries, strict=True):
            if not columns or THETA in columns:  # an angle has no ends
                continue
            sizes = descended[atoms, columns[0]]
            best = after = np.searchsorted(values[:-1, 0], sizes)
            if drawn is not None:
                before = np.searchsorted(values[:-1, 0], drawn[atoms, columns[0]])
                best = self._after_shift(atoms, amplitudes[0], before, after)
            best = np.where(sizes > np.quantile(sizes, 1 - _WIDEST), len(values) // 4, best)
            jumps = np.abs(best - after) > len(values) / 2
            variables[atoms[jumps, None], columns] = values[best[jumps]]
        return variables

    def _after_shift(self, atoms: Array, amplitudes: Array, before: Array, after: Array) -> Array:
        """The entry with each atom's phase `before` a descent, plus the shift that it gave the atoms round about."""
        phases = amplitudes / np.abs(amplitudes)
        # A thin pillar's size hardly changes its phase, and so says little of the shift.
        trust = np.abs(np.gradient(phases))[np.minimum(before, after)]
        wanted = phases[before] * self._summed_around(atoms, trust * phases[after] / phases[before])
        return _best_entries(wanted.conj()[:, None], amplitudes[None])

    def _summed_around(self, atoms: Array, values: Array) -> Array:
        from scipy.spatial import cKDTree

        places = to_xy(self._problem.layout.centers[atoms])
        neighbourhoods = cKDTree(places).query_ball_point(places, _AROUND * self._lattice.spacing)
        return np.array([values[near].sum() for near in neighbourhoods])

    def _climbed(self, aims: Array) -> tuple[float, Array]:
        """The first focus keeps its phase, so that the designs stay apart."""
        variables, weights = self._problem.layout.variables.copy(), np.ones(len(aims))
        for _ in range(1 if len(aims) == 1 else _ROUNDS):
            fields = np.zeros(len(aims), complex)
            for atoms, (columns, values, amplitudes) in zip(self._groups, self._entries, strict=True):
                best = _best_entries(self._pulls[:, atoms].T * weights * aims.conj(), amplitudes[self._cases])
                variables[atoms[:, None], columns] = values[best]
                fields += np.sum(self._pulls[:, atoms] * amplitudes[self._cases][:, best], axis=1)
            sizes = np.abs(fields) + 1e-300
            aims = np.append(aims[0], fields[1:] / sizes[1:])
            weights *= np.sqrt(sizes.mean() / sizes)  # so that no focus starves
        return float(sizes.min()), variables


def _best_entries(weights: Array, amplitudes: Array) -> Array:
    """For each row of weights, the column of amplitudes whose product with it has the largest real part."""
    return np.concatenate([(weights[part] @ amplitudes).real.argmax(axis=1) for part in slices(len(weights), _ATOMS)])


def _pulls(case: Case, centers: Array) -> Array:
    """What a unit amplitude at each atom brings to each focus."""
    source, wave = light_of(case)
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
