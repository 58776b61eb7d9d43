"""Jumps: the forward and adjoint fields at an atom score every other pose of it, to first order and with no solve.

Let a and b be the local coefficients of the forward and the adjoint field that reach an atom, and m its moments. A pose
with the T-matrix T changes the moments by δm = a T - m, and the cost by about 2 Re b·δm.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import CaseResult, Evaluation
from metadesign.geometry.layout import Layout
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.point import State
from metadesign.optimise.poses.candidates import (
    SCORING_TOLERANCE,
    posable_groups,
    sample_poses,
    searches_poses,
    take_poses,
)
from metadesign.optimise.poses.library import RANDOM_STREAM
from metadesign.optimise.strategy import SearchTask, Strategy
from metadesign.physics.green import far_order
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import multipole_model

# These numbers were chosen by trial.
_POSES = 96  # for each jump. They cost no solve of the scene, so there are more than in the library.
_CAUTION = 0.3  # the penalty on |δm|², since first order promises too much for a large change
_MOST_MISSES = 14  # jumps in a row that gain nothing, after which only descent is left
_POLISH = 10  # iterations at the end in which nothing jumps
# The share of the atoms that jump together adapts as a trust region does: it grows after a gain and shrinks after a
# miss. Beyond a half, first order no longer tells what the jumps do to each other.
_FIRST_SHARE = 0.3
_LEAST_SHARE = 0.02
_MOST_SHARE = 0.5
_GROW = 1.3
_SHRINK = 0.6


class Jumps(Strategy):
    """When descent levels off, a random share of the atoms jump to their best poses. It is kept only if it gains."""

    name = "jumps"
    _count = 0  # of the jumps tried. Each has a random stream of its own, so this is the generator's whole state.
    _share = _FIRST_SHARE

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return searches_poses(task)

    @property
    def is_due(self) -> bool:
        progress = self._progress
        has_time = progress.iterations < self._task.max_iterations - _POLISH
        return progress.descent.levelled and progress.failed_escapes < _MOST_MISSES and has_time

    @property
    def phase(self) -> str:
        return "(trying jumps)"

    def step(self) -> bool:
        progress = self._progress
        self._count += 1
        random = np.random.default_rng([self._task.seed, RANDOM_STREAM + self._count])
        reached = progress.evaluator(self._jumped(progress.point.parameters, random))
        if reached.value < progress.point.value:
            self._share = min(_GROW * self._share, _MOST_SHARE)
            progress.move_to(reached)
            return True
        self._share = max(_SHRINK * self._share, _LEAST_SHARE)
        progress.failed_escapes += 1
        return False

    def _jumped(self, here: Array, random: np.random.Generator) -> Array:
        """The design after a jump, within the limits. An atom's chance to jump grows with the gain that it promises."""
        progress = self._progress
        fields = progress.evaluator.with_fields(here, True, self._task.problem.solver_method)
        poses, gains = _best_poses(here, fields, progress.space, self._task.workers, random)
        lots = np.maximum(gains, 0) * random.random(len(gains))
        count = max(1, int(self._share * np.sum(gains > 0)))
        chosen = np.argsort(-lots, kind="stable")[:count]
        jumped = here.copy()
        jumped[chosen] = poses[chosen]
        return progress.space.kept_where_feasible(here, jumped, random)

    def state(self) -> State:
        return {"count": np.array(self._count), "share": np.array(self._share)}

    def restore(self, state: State) -> None:
        self._count = int(state["count"])
        self._share = float(state["share"])


def _best_poses(
    parameters: Array, fields: Evaluation, space: Space, workers: Workers, random: np.random.Generator
) -> tuple[Array, Array]:
    """Each atom's most promising pose, with shape (atoms, 5), and how much that promises to improve the cost."""
    problem = fields.problem
    assert problem.cost is not None
    case_weights = -problem.cost.sign * problem.case_weights()[fields.worst]
    best = parameters.copy()
    best_gains = np.zeros(len(parameters))
    for atoms in posable_groups(problem, space.limits):
        poses = sample_poses(problem, space.limits, atoms[0], _POSES, random)
        if len(poses) == 0:
            continue
        candidates = problem.layout.subset(np.full(len(poses), atoms[0])).moved(poses)
        gains = np.zeros((len(atoms), len(poses)))
        for result, weight in zip(fields.cases, case_weights, strict=True):
            if weight and result.adjoint:
                gains += _promised_gains(result, weight, atoms, candidates, workers)
        take_poses(best, atoms, poses[gains.argmax(axis=1)], space.limits)
        best_gains[atoms] = gains.max(axis=1)
    return best, best_gains


def _promised_gains(result: CaseResult, weight: float, atoms: Array, candidates: Layout, workers: Workers) -> Array:
    """What one case gains, times its `weight`, if an atom takes a candidate's pose; shape (atoms, candidates)."""
    model = multipole_model()
    wave = result.forward.wave
    order = int(far_order(wave.k * candidates.radii.max(), SCORING_TOLERANCE))
    forward, moments = (part[atoms] for part in model.excitation(result.forward, order))
    adjoint = model.excitation(result.adjoint, order)[0][atoms]
    # The penalty is scaled by the monopoles and dipoles, so that it matches the gain for a change as large as m.
    lowest = slice(order - 1, order + 2)
    moments_size = np.linalg.norm(moments[:, lowest]) + 1e-300
    penalty = _CAUTION * abs(weight) * np.linalg.norm(adjoint[:, lowest]) / moments_size
    gains = np.empty((len(atoms), len(candidates)))
    for index, t_matrix in enumerate(model.t_matrices(candidates, wave, order, SCORING_TOLERANCE, workers)):
        change = forward @ t_matrix - moments
        first_order = 2 * weight * (adjoint * change).real
        gains[:, index] = np.sum(first_order - penalty * np.abs(change) ** 2, axis=1)
    return gains
