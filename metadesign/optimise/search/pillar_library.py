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
_LEAST_DELAY = 0.08  # of a cycle. A thinner pillar's size hardly moves its phase, so a descent could not steer it.
_ATOMS = 4096  # whose entries are compared at a time


def is_lens(problem: Problem) -> bool:
    return problem.repeat is None and len(problem.layout) > 8 and all(len(case.foci) for case in problem.cases)


class Library:
    def __init__(self, problem: Problem, limits: Limits, workers: Workers) -> None:
        self._problem = problem
        layout = problem.layout
        self._lattice = lattice_of(layout.centers)
        self._pulls = np.vstack([_pulls(case, layout.centers) for case in problem.cases])  # (foci of all cases, atoms)
        self._cases = np.repeat(np.arange(len(problem.cases)), [len(case.foci) for case in problem.cases])
        self._groups = [np.flatnonzero(layout.config_groups == group) for group in np.unique(layout.config_groups)]
        self._entries = [Cells(problem, limits, atoms[0], self._lattice, workers).entries() for atoms in self._groups]

    def design(self, turn: float, seed: list[int]) -> Array:
        """With the first focus at that phase, in cycles. The phases of any others start at random."""
        random = np.random.default_rng(seed)
        others = len(self._cases) - 1
        tries = [turn + np.append(0, random.random(others)) for _ in range(_TRIES if others else 1)]
        return max((self._climbed(np.exp(2j * np.pi * turns)) for turns in tries), key=lambda climb: climb[0])[1]

    def trimmed(self, design: Array, wrap: float) -> Array:
        """With zones that end at that share of a cycle, and with none of the thinnest pillars.

        Where a zone ends, the widest pillars draw in their thin neighbours' light, which no periodic cell knows of.
        Thin ones do better in their place, and no descent can take a pillar there.
        """
        variables = design.copy()
        for atoms, (columns, values, amplitudes) in zip(self._groups, self._entries, strict=True):
            if not columns or THETA in columns:  # an angle has no ends
                continue
            phases = np.unwrap(np.angle(amplitudes[0])) / (2 * np.pi)
            delays = np.maximum.accumulate(np.abs(phases - phases[0]))  # of each entry, in cycles
            cycle = min(delays[-1], 1.0)
            wanted = np.interp(design[atoms, columns[0]], values[:, 0], delays)
            wanted -= (wanted > wrap * cycle) & self._is_beside(atoms, wanted < cycle / 2)
            entries = np.searchsorted(delays[:-1], np.maximum(wanted, _LEAST_DELAY * cycle) - 1e-12)
            variables[atoms[:, None], columns] = values[entries]
        return variables

    def _is_beside(self, atoms: Array, chosen: Array) -> Array:
        """Whether each has one of the chosen among its nearest neighbours."""
        from scipy.spatial import cKDTree

        places = to_xy(self._problem.layout.centers[atoms])
        return cKDTree(places[chosen]).query(places)[0] < 1.5 * self._lattice.spacing

    def _climbed(self, aims: Array) -> tuple[float, Array]:
        """The first focus keeps its phase, so that the designs stay apart."""
        variables = self._problem.layout.variables.copy()
        weights = np.ones(len(aims))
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
