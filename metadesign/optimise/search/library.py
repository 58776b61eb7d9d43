"""Starts from a library: each atom takes the pose whose uniform array sends the most light into the target."""

from collections.abc import Iterator

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.design.problem import Case, Problem
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import Layout, X, Y
from metadesign.optimise.limits.space import Space
from metadesign.optimise.search.candidates import alike, as_uniform, sample_poses
from metadesign.physics.sources import PlaneWave
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.fields.summation import Summation
from metadesign.solvers.uniform.solver import UniformSolver

_POSES = 64  # a few degrees apart for an angle alone, and still a usable grid with both scales
_CHAIN = 11  # atoms: enough for the middle third to feel much as in an endless array
_TOLERANCE = 1e-2  # a pose is only chosen here, and descent does the rest


def library_starts(
    start: Evaluation, space: Space, count: int, workers: Workers, random: np.random.Generator
) -> Iterator[Array]:
    """One for each of `count` phases of the target, which the library cannot know."""
    problem = start.problem
    layout = problem.layout
    order = min(as_uniform(case.forward).scene.order for case in start.cases)
    wanted = [_wanted_moments(problem, index, start, order) for index in range(len(problem.cases))]
    tables = []
    for atoms in alike(problem, space.limits):
        chains = [_chain(layout, atoms, pose) for pose in sample_poses(problem, space.limits, atoms[0], _POSES, random)]
        chains = [chain for chain in chains if smallest_gap(chain) > space.min_gap]
        if chains:
            gains = [
                target[atoms] @ _array_moments(case, chains, order, workers).T
                for case, target in zip(problem.cases, wanted, strict=True)
            ]
            tables.append((atoms, np.array([chain.parameters[0] for chain in chains]), np.array(gains)))
    for number in range(count if tables else 0):
        phases = np.exp(2j * np.pi * np.append(number / count, random.random(len(problem.cases) - 1)))
        parameters = layout.parameters.copy()
        for atoms, poses, gains_by_case in tables:
            best = poses[np.tensordot(phases, gains_by_case, axes=1).real.argmax(axis=1)]
            parameters[atoms, :X] = np.where(space.limits.free[atoms, :X], best[:, :X], parameters[atoms, :X])
        yield space.kept_where_feasible(layout.parameters, parameters, random)


def _chain(layout: Layout, atoms: Array, pose: Array) -> Layout:
    steps = np.diff(layout.centers[atoms])
    step = steps[np.argsort(np.abs(steps))[len(steps) // 2]] if len(steps) else 0j
    places = step * (np.arange(_CHAIN) - _CHAIN // 2) if step else np.zeros(1, complex)
    parameters = np.tile(pose, (len(places), 1))
    parameters[:, X] = places.real
    parameters[:, Y] = places.imag
    return layout.subset(np.full(len(places), atoms[0])).moved(parameters)


def _array_moments(case: Case, chains: list[Layout], order: int, workers: Workers) -> Array:
    """For each chain, the moments of its middle atoms per unit of incident field."""
    source = case.source if isinstance(case.source, PlaneWave) else PlaneWave(0.0)
    solver = UniformSolver(case.wave, _TOLERANCE, workers)
    rows = []
    for chain in chains:
        moments = solver.factorise(chain).solve(source).moments / source.jets(case.wave, chain.centers)[:, :1]
        middle = np.pad(moments[len(chain) // 3 : len(chain) - len(chain) // 3].mean(axis=0), order)
        rows.append(middle[len(middle) // 2 - order : len(middle) // 2 + order + 1])
    return np.array(rows)


def _wanted_moments(problem: Problem, index: int, start: Evaluation, order: int) -> Array:
    """Weights on each atom's moments that give their overlap with the target, in the empty host."""
    case = problem.cases[index]
    scene = as_uniform(start.cases[index].forward).scene
    assert case.target is not None and problem.cost is not None
    if problem.cost.on_plane:
        rule = problem.plane_rule()
        target = case.target.field(case.wave, rule.points, rule.weights)
        points = rule.points
        currents = rule.weights[:, None] * target.conj()
    else:
        points = case.foci
        currents = np.tile([0, 1, 1 + 0j], (len(case.foci), 1))
    local = Summation(scene, case.wave.k * points).local_coefficients(case.wave.jet_weights(currents))
    arriving = case.source.jets(case.wave, problem.layout.centers)[:, :1]
    wanted = local[:, scene.order - order : scene.order + order + 1] * arriving
    return case.weight * wanted / max(np.linalg.norm(wanted), 1e-300)
