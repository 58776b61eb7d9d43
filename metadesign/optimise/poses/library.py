"""A start from a library of poses: each atom takes the one whose uniform array sends the most light into the target."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.design.problem import Case, Problem
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import Layout, X, Y
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.point import State
from metadesign.optimise.poses.candidates import (
    SCORING_TOLERANCE,
    posable_groups,
    sample_poses,
    searches_poses,
    take_poses,
)
from metadesign.optimise.strategy import SearchTask, Strategy
from metadesign.physics.sources import PlaneWave, Source
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import multipole_model
from metadesign.solvers.interface import Solution

RANDOM_STREAM = 1  # its number among the streams of the search's seed
_POSES = 64  # a few degrees apart for an angle alone, and still a usable grid with both scales
_CHAIN = 11  # atoms: enough for the middle third to feel much as in an endless array


class PoseLibrary(Strategy):
    """It solves the library's design for each of `starts` phases of the target, and moves to the best."""

    name = "pose_library"
    _is_done = False

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return searches_poses(task)

    @property
    def is_due(self) -> bool:
        return not self._is_done

    @property
    def phase(self) -> str:
        return "(library)"

    def step(self) -> bool:
        """If no design of the library beats the start, descent from there would only repeat the reserve's."""
        task = self._task
        progress = self._progress
        here = progress.point
        self._is_done = True
        random = np.random.default_rng([task.seed, RANDOM_STREAM])
        fields = progress.evaluator.with_fields(here.parameters, False, task.problem.solver_method)
        designs = library_designs(fields, progress.space, task.starts, task.workers, random)
        found = min(map(progress.evaluator, designs), key=lambda point: point.value, default=here)
        better = found if found.value < here.value else progress.best
        if better is here:
            return False
        progress.move_to(better)
        return True

    def state(self) -> State:
        return {"is_done": np.array(self._is_done)}

    def restore(self, state: State) -> None:
        self._is_done = bool(state["is_done"])


class _PoseTable(NamedTuple):
    atoms: Array
    poses: Array  # (poses, 5)
    overlaps: Array  # what each atom would add to each case's overlap with its target; (cases, atoms, poses)


def library_designs(
    start: Evaluation, space: Space, count: int, workers: Workers, random: np.random.Generator
) -> Iterator[Array]:
    """One design for each of `count` phases of the first case's target. Any other case's phase is random."""
    problem = start.problem
    tables = list(_pose_tables(start, space, workers, random))
    for number in range(count if tables else 0):
        cycles = np.append(number / count, random.random(len(problem.cases) - 1))
        phases = np.exp(2j * np.pi * cycles)
        parameters = problem.layout.parameters.copy()
        for table in tables:
            gains = np.tensordot(phases, table.overlaps, axes=1).real
            take_poses(parameters, table.atoms, table.poses[gains.argmax(axis=1)], space.limits)
        yield space.kept_where_feasible(problem.layout.parameters, parameters, random)


def _pose_tables(
    start: Evaluation, space: Space, workers: Workers, random: np.random.Generator
) -> Iterator[_PoseTable]:
    """One for each group that has a pose whose uniform array keeps the least gap."""
    problem = start.problem
    solutions = [result.forward for result in start.cases]
    order = min(map(multipole_model().highest_order, solutions))
    cases = list(zip(problem.cases, solutions, strict=True))
    weights = [_target_weights(problem, case, solution, order) for case, solution in cases]
    for atoms in posable_groups(problem, space.limits):
        poses = sample_poses(problem, space.limits, atoms[0], _POSES, random)
        chains = [_chain(problem.layout, atoms, pose) for pose in poses]
        chains = [chain for chain in chains if smallest_gap(chain) > space.min_gap]
        if not chains:
            continue
        overlaps = [
            on_moments[atoms] @ _array_moments(problem, case, chains, order, workers).T
            for case, on_moments in zip(problem.cases, weights, strict=True)
        ]
        yield _PoseTable(atoms, np.array([chain.parameters[0] for chain in chains]), np.array(overlaps))


def _chain(layout: Layout, atoms: Array, pose: Array) -> Layout:
    """A short uniform array of that pose, at the median step between the atoms. A lone atom stays alone."""
    steps = np.diff(layout.centers[atoms])
    step = steps[np.argsort(np.abs(steps))[len(steps) // 2]] if len(steps) else 0j
    places = step * (np.arange(_CHAIN) - _CHAIN // 2) if step else np.zeros(1, complex)
    parameters = np.tile(pose, (len(places), 1))
    parameters[:, X] = places.real
    parameters[:, Y] = places.imag
    return layout.subset(np.full(len(places), atoms[0])).moved(parameters)


def _array_moments(problem: Problem, case: Case, chains: list[Layout], order: int, workers: Workers) -> Array:
    """The mean moments of each chain's middle third, per unit of incident field; shape (chains, 2 order + 1)."""
    source = case.source if isinstance(case.source, PlaneWave) else PlaneWave(0.0)
    solver = problem.solver_method.solver(case.wave, SCORING_TOLERANCE, workers)
    rows = []
    for chain in chains:
        incident = source.jets(case.wave, chain.centers)[:, :1]
        moments = multipole_model().moments(solver.factorise(chain).solve(source)) / incident
        third = len(chain) // 3
        mean = moments[third : len(chain) - third].mean(axis=0)
        rows.append(_lowest_orders(np.pad(mean, order), order))  # the chain may have fewer orders
    return np.array(rows)


def _target_weights(problem: Problem, case: Case, solution: Solution, order: int) -> Array:
    """The factors on the result of `_array_moments` that give an atom's overlap with the target, in the empty host.

    The shape is (atoms, 2 order + 1), and the norm is the case's weight.
    """
    assert case.target is not None and problem.cost is not None
    if problem.cost.on_plane:
        rule = problem.plane_rule()
        target = case.target.field(case.wave, rule.points, rule.weights)
        points = rule.points
        currents = rule.weights[:, None] * target.conj()
    else:
        points = case.foci
        currents = np.tile([0, 1, 1 + 0j], (len(points), 1))  # Ey for TE and Ez for TM
    readings = multipole_model().readings(solution, points, case.wave.jet_weights(currents))
    incident = cast(Source, case.source).jets(case.wave, problem.layout.centers)[:, :1]
    weights = _lowest_orders(readings, order) * incident
    return case.weight * weights / max(np.linalg.norm(weights), 1e-300)


def _lowest_orders(harmonics: Array, order: int) -> Array:
    """Those from -order to order, of harmonics whose order 0 is in the middle of the last axis."""
    middle = harmonics.shape[-1] // 2
    return harmonics[..., middle - order : middle + order + 1]
