"""Jumps: the forward and adjoint fields at an atom score every other pose of it, to first order and with no solve."""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.geometry.layout import X
from metadesign.optimise.limits.space import Space
from metadesign.optimise.search.candidates import alike, sample_poses
from metadesign.physics.green import far_order
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import multipole_model

_POSES = 96
_TOLERANCE = 1e-2
_CAUTION = 0.3  # the penalty on a large change, for which first order promises too much


def best_jumps(
    parameters: Array, evaluation: Evaluation, space: Space, workers: Workers, random: np.random.Generator
) -> tuple[Array, Array]:
    """Each atom's most promising pose, and how much it promises to improve the cost."""
    problem = evaluation.problem
    limits = space.limits
    assert problem.cost is not None
    shares = -problem.cost.sign * problem.contenders()[evaluation.worst]
    targets = parameters.copy()
    gains = np.zeros(len(parameters))
    for atoms in alike(problem, limits):
        poses = sample_poses(problem, limits, atoms[0], _POSES, random)
        if len(poses) == 0:
            continue
        library = problem.layout.subset(np.full(len(poses), atoms[0])).moved(poses)
        scores = np.zeros((len(atoms), len(poses)))
        for case, result, share in zip(problem.cases, evaluation.cases, shares, strict=True):
            if share and result.adjoint:
                order = int(far_order(case.wave.k * library.radii.max(), _TOLERANCE))
                forward, moments = (part[atoms] for part in multipole_model().excitation(result.forward, order))
                adjoint = multipole_model().excitation(result.adjoint, order)[0][atoms]
                lowest = slice(order - 1, order + 2)
                sizes = np.linalg.norm(adjoint[:, lowest]), np.linalg.norm(moments[:, lowest])
                penalty = _CAUTION * abs(share) * sizes[0] / (sizes[1] + 1e-300)
                for index, matrix in enumerate(
                    multipole_model().t_matrices(library, case.wave, order, _TOLERANCE, workers)
                ):
                    change = forward @ matrix - moments
                    scores[:, index] += np.sum(
                        2 * share * (adjoint * change).real - penalty * np.abs(change) ** 2, axis=1
                    )
        targets[atoms, :X] = np.where(limits.free[atoms, :X], poses[scores.argmax(axis=1), :X], parameters[atoms, :X])
        gains[atoms] = scores.max(axis=1)
    return targets, gains
