"""The adjoint gradient against central differences of the forward solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.design.costs import Cost
from metadesign.design.objective import Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.geometry.gaps import clearances, distance_to_outlines, polygons, smallest_gap, touching_discs
from metadesign.geometry.layout import ANGLES, Layout, X
from metadesign.geometry.outlines import parting_variables
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.seats import TOUCHING, at_face, movable_variables, seat
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import LAYERED

_STEP = 2e-3  # of the outline, in units of the shortest length that matters
_FLOOR = 0.03  # a derivative is compared with no less than this share of the gradient's typical size


@dataclass(frozen=True)
class Comparison:
    atom: int | None  # None for a number of the scene, and for the random direction
    parameter: str
    adjoint: float
    difference: float
    error: float


class _Differences:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        loosest = (problem.method or LAYERED).gradcheck_tolerance
        self.objective = Objective(replace(problem, tolerance=min(problem.tolerance, loosest)), workers)
        layout = problem.layout
        sizes = np.array([shape.size for shape in layout.shapes])[layout.groups]
        self.units = np.ones(layout.variables.shape)  # each moves an outline by about 1 nm
        self.units[:, :X] = 1 / np.column_stack([layout.radii, sizes, sizes])
        others = np.isin(layout.columns, ANGLES)
        others[layout.scene_columns] = True
        self.units[:, others] = 1 / layout.motions[:, others]

    def step(self, parameters: Array) -> float:
        """In nm."""
        problem = self.objective.problem.at(parameters)
        layout = problem.layout
        scene = layout.repeated(problem.repeat, 0) if problem.repeat else layout
        seats = seat(layout, problem.faces)
        lengths = [_least_open_gap(scene), layout.radii.min(), *(1 / case.wave.k for case in problem.cases)]
        lengths += [seats.gaps[~seats.touches].min(initial=np.inf), np.ptp(layout.boxes[:, 1::2], axis=1).min()]
        lengths += [number.scale(number.start) * number.motion for number in layout.scene_numbers]
        lengths += [distance_to_outlines(scene, point) for point in problem.formula_points]
        lengths += [clearances(layout, *ends, min(lengths)).min() for ends in problem.obstacles]
        return _STEP * min(lengths)

    def slopes(self, parameters: Array, move: Array, expected: Array) -> Array:
        """Of each contender, per unit of `move`. Taking them singly keeps the kinks of `worst` out of it.

        Where they are not as `expected`, the step may be too long for a resonance, so Richardson's rule removes that.
        """

        def central(share: float) -> Array:
            ahead, behind = (
                self.objective(parameters + side * move, gradient=False).values for side in (share, -share)
            )
            return (ahead - behind) / (2 * share)

        rough = central(1)
        return rough if np.allclose(rough, expected, rtol=5e-5, atol=0) else (4 * central(0.5) - rough) / 3


def _least_open_gap(scene: Layout) -> float:
    """Atoms that touch or hold each other do not count."""
    if (least := smallest_gap(scene)) > TOUCHING:
        return least
    outlines = shapely.boundary(polygons(scene, touching_discs(scene.centers, 1.1 * scene.radii)))
    gaps = shapely.distance(*outlines)
    return float(gaps[gaps > TOUCHING].min(initial=np.inf))


def _parting(problem: Problem) -> Array:
    """The variables that would move a shared wall. One of the two steps would make the atoms overlap."""
    layout = problem.layout
    wave = problem.cases[0].wave
    outlines = wave.outlines_with_copies(layout)
    return parting_variables(layout, outlines.contacts())


def check_gradient(
    problem: Problem, samples: int, seed: int, workers: Workers, progress: Callable[[int, int], None]
) -> tuple[Evaluation, list[Comparison]]:
    """Checks up to `samples` parameters, of every kind in turn, and a random direction through all."""
    differences = _Differences(problem, workers)
    parameters = problem.layout.variables
    evaluation = differences.objective(parameters)
    gradients = evaluation.gradients
    step = differences.step(parameters)
    worst = evaluation.worst
    typical = np.sqrt(np.mean((gradients[worst] * differences.units) ** 2))
    noise = 1e-3 * np.abs(evaluation.values).max() * min(case.wave.k for case in problem.cases) / len(parameters)
    random = np.random.default_rng(seed)
    movable = movable_variables(problem.layout, problem.faces) & ~_parting(problem) & ~at_face(problem.layout)
    of_scene = problem.layout.scene_columns
    movable[1:, of_scene] = False  # all atoms hold the first one's value
    by_kind = [random.permutation(np.flatnonzero(column)) for column in movable.T]
    in_turn = sorted((rank, kind, int(atom)) for kind, atoms in enumerate(by_kind) for rank, atom in enumerate(atoms))
    picks = sorted((atom, kind) for _, kind, atom in in_turn[:samples])

    def compare(atom: int | None, name: str, direction: Array, unit: float) -> Comparison:
        move = direction * differences.units
        move[:, of_scene] = move[0, of_scene]
        adjoint = np.tensordot(gradients, move, axes=2)
        difference = differences.slopes(parameters, step * move, step * adjoint) / step
        floor = max(_FLOOR * typical, noise, 1e-300) * np.linalg.norm(direction)
        error = np.max(np.abs(adjoint - difference) / np.maximum(np.abs(difference), floor))
        return Comparison(atom, name, adjoint[worst] / unit, difference[worst] / unit, float(error))

    rows = []
    for done, (atom, kind) in enumerate(picks):
        progress(done, len(picks) + 1)
        direction = np.zeros(parameters.shape)
        direction[atom, kind] = 1
        name = problem.layout.columns[kind]
        unit = differences.units[atom, kind]
        if kind in of_scene and problem.layout.scene_numbers[of_scene.index(kind)].unit == "deg":
            unit = np.radians(unit)
        rows.append(compare(None if kind in of_scene else atom, name.removeprefix(SCENE), direction, unit))
    progress(len(picks), len(picks) + 1)
    return evaluation, [
        *rows,
        compare(None, "random direction", random.uniform(-1, 1, parameters.shape) * movable, 1.0),
    ]


def scan_gradient(
    problem: Problem,
    costs: Sequence[Cost],
    index: tuple[int, int],
    values: Array,
    workers: Workers,
    progress: Callable[[int, int], None],
) -> Array:
    """Steps one parameter; gives the cost, its adjoint derivative and its difference; shape (costs, values, 3)."""
    curves = np.empty((len(costs), len(values), 3))
    for row, cost in enumerate(costs):
        differences = _Differences(replace(problem, cost=cost), workers)
        for column, value in enumerate(values):
            progress(row * len(values) + column, len(costs) * len(values))
            parameters = problem.layout.variables.copy()
            move = np.zeros(problem.layout.variables.shape)
            parameters[index] = value
            move[index] = differences.step(parameters) * differences.units[index]
            evaluation = differences.objective(parameters)
            expected = np.tensordot(evaluation.gradients, move, axes=2)
            slope = differences.slopes(parameters, move, expected)[evaluation.worst] / move[index]
            curves[row, column] = evaluation.cost, evaluation.gradient[index], slope
    return curves
