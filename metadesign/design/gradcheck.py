"""The adjoint gradient against central differences of the forward solver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.design.costs import Cost
from metadesign.design.objective import Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.design.systems import Systems
from metadesign.geometry.gaps import clearances, distance_to_outlines, polygons, smallest_gap, touching_discs
from metadesign.geometry.joints import parting_variables
from metadesign.geometry.layout import ANGLES, PARAMETERS, Layout, X
from metadesign.geometry.pixels import PIXEL, Pixels, pixel_columns
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.seats import TOUCHING, at_face, movable_variables, seat
from metadesign.geometry.stacking import held_ends
from metadesign.geometry.storeys import storeys
from metadesign.geometry.widths import narrowest_widths
from metadesign.physics.solid import SolidWave
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import RUNG_GAIN, STEADY

# How far a step moves an outline, as a share of the shortest length that matters. A central difference errs by about
# the square of this, and a shorter step would magnify the solver's own error.
_STEP = 2e-3
# An uneven solver works in single precision, so its cost has noise of about 3e-7. Steps of 0.1 nm then err by 1e-2,
# and those of 5 nm by 2e-3 beside a resonance.
_NOISY_STEP = 0.02
_ITERATED_STEP = 0.012  # of an array in three dimensions, whose iterations leave about as much noise
# One pixel changes the cost by less than the solver's rounding. So a patch of them is stepped, with this share of the
# cell's sides, and by up to this much density: more would show the cost's curvature.
_PATCH = 1 / 4
_DENSITY_STEP = 0.03
_AGREEMENT = 5e-5  # a difference that is this near to the adjoint's slope is not worth two more solves to refine
# A tiny derivative has no relative accuracy, so each is compared with no less than these:
_SHARE_OF_TYPICAL = 0.03  # of the gradient's root mean square
_NOISY_SHARE_OF_TYPICAL = 0.2  # that noise leaves about 1e-4 of it in a slope that vanishes
_SHARE_OF_NATURAL = 1e-3  # of cost × k / atoms, which remains where the whole gradient vanishes, as by symmetry
_BLUNT = 0.05  # of a radius: a narrower top or corner is a point, which sets no step
_NEIGHBOURHOOD = 1.1  # enclosing radii; only the gaps between atoms that come so near each other are measured


@dataclass(frozen=True)
class Comparison:
    """One derivative of the cost by both methods, and their relative error. That is the worst of any contender."""

    atom: int | None  # None for a number of the scene, and for the random direction
    parameter: str
    adjoint: float
    difference: float
    error: float


class _Differences:
    """Central differences of a problem's contenders.

    `units` holds the change of each variable that moves an outline by about 1 nm; shape (atoms, variables).
    """

    def __init__(self, problem: Problem, workers: Workers) -> None:
        """Its `objective` solves more tightly than the problem asks, since differences magnify errors."""
        method = problem.solver_method
        tolerance = min(problem.tolerance, method.gradcheck_tolerance)
        tighter = replace(problem, tolerance=tolerance)
        self.objective = Objective(tighter, workers)
        if method.is_uneven:  # its gradient is that of its own equations, so only its iterations must be tighter
            rungs = -round(math.log(problem.tolerance / tolerance, RUNG_GAIN))
            moving = np.ones(problem.layout.variables.shape, bool)
            self.objective = Objective(tighter, workers, moving, rungs, Systems(workers, method=STEADY))
        is_solid_array = method.is_slow and not problem.repeat
        self._share = _NOISY_STEP if method.is_uneven else _ITERATED_STEP if is_solid_array else _STEP
        layout = problem.layout
        sizes = np.array([shape.size for shape in layout.shapes])[layout.groups]
        self.units = np.ones(layout.variables.shape)
        self.units[:, :X] = 1 / np.column_stack([layout.radii, sizes, sizes])  # theta and the two scales
        others = np.isin(layout.columns, ANGLES)
        others[layout.scene_columns] = True
        self.units[:, others] = 1 / layout.motions[:, others]
        k = max(case.wave.k for case in problem.cases)
        self.units[:, pixel_columns(layout.columns)] = k * _DENSITY_STEP / self._share
        if isinstance(wave := problem.cases[0].wave, SolidWave) and "thickness" in layout.columns:
            self.units[:, layout.columns.index("thickness")] = min(1, k * _headroom(layout, wave))

    def step(self, variables: Array) -> float:
        """How far a difference should move an outline at that design, in nm."""
        problem = self.objective.problem.at(variables)
        layout = problem.layout
        scene = layout.repeated(problem.repeat, 0) if problem.repeat else layout
        seats = seat(layout, problem.faces)
        least_gap_to_face = seats.gaps[~seats.touches].min(initial=np.inf)
        least_width = np.ptp(layout.boxes[:, 1::2], axis=1).min()
        lengths = [least_gap_to_face, layout.radii.min(), least_width]
        if layout.extents is not None and not layout.patterns:
            lengths += [width for width in narrowest_widths(layout) if width > _BLUNT * layout.radii.min()]
        lengths += [_least_open_gap(storey.plan) for storey in storeys(scene)]
        lengths += [1 / case.wave.k for case in problem.cases]
        lengths += [number.scale(number.start) * number.motion for number in layout.scene_numbers]
        lengths += [distance_to_outlines(scene, point) for point in problem.formula_points]
        lengths += [clearances(layout, *ends, min(lengths)).min() for ends in problem.obstacles]
        return self._share * min(lengths)

    def slopes(self, variables: Array, move: Array, expected: Array) -> Array:
        """The slope of each contender, per unit of `move`. Taking them singly keeps the kinks between them out of it.

        Where they are not as `expected`, the step may be too long for a resonance. Richardson extrapolation from half
        the step then removes the error of second order.
        """

        def central(share: float) -> Array:
            ahead = self.objective(variables + share * move, gradient=False).values
            behind = self.objective(variables - share * move, gradient=False).values
            return (ahead - behind) / (2 * share)

        rough = central(1)
        if np.allclose(rough, expected, rtol=_AGREEMENT, atol=0):
            return rough
        return (4 * central(0.5) - rough) / 3


def _least_open_gap(scene: Layout) -> float:
    """The least gap between two outlines, in nm. Atoms that touch or hold each other do not count."""
    if (least := smallest_gap(scene)) > TOUCHING:
        return least
    neighbours = touching_discs(scene.centers, _NEIGHBOURHOOD * scene.radii)
    outlines = shapely.boundary(polygons(scene, neighbours))
    gaps = shapely.distance(*outlines)
    return float(gaps[gaps > TOUCHING].min(initial=np.inf))


def _headroom(layout: Layout, wave: SolidWave) -> float:
    """How far a thickness may change, in nm, before an end meets a face or another end, or slices leave no core."""
    bases, tops = layout.heights
    sliced = np.array([makeup.given_thickness for makeup in wave.all_makeups])[layout.config_groups]
    lengths = np.append(np.diff(np.unique([*bases, *tops, *wave.levels])), tops - bases - sliced)
    return float(lengths[lengths > TOUCHING].min())


def movable(problem: Problem) -> Array:
    """Marks the variables that an atom has, and that take no end of it through a face or into an atom on it."""
    layout = problem.layout
    wave = problem.cases[0].wave
    found = movable_variables(layout, problem.faces)
    if isinstance(wave, SolidWave) and layout.extents is not None:
        found[:, list(map(layout.is_upright, layout.columns))] = True
        is_held = np.any(held_ends(layout.extents, np.array(wave.levels)), axis=0)
        found[:, np.isin(layout.columns, "thickness")] &= ~is_held[:, None]
    for atom in layout.patterns:  # it fills its cell, and has upright walls
        found[atom] &= ~np.isin(layout.columns, [*PARAMETERS, "sidewall"])
    return found


def _as_groups(layout: Layout, move: Array) -> Array:
    """The move, with every atom's thickness and sidewall in three dimensions following those of its group's first."""
    _, leaders, rows = np.unique(layout.config_groups, return_index=True, return_inverse=True)
    return np.where(list(map(layout.is_upright, layout.columns)), move[leaders[rows]], move)


def _checkable(problem: Problem) -> Array:
    """Marks the variables that can be stepped both ways; shape (atoms, variables).

    One that moves a shared wall cannot, since one of its two steps would make the atoms overlap. Nor can one
    whose step would hand an atom to a far slower discretisation.
    """
    layout = problem.layout
    outlines = problem.cases[0].wave.outlines_with_copies(layout)
    moves_shared_wall = parting_variables(layout, outlines.layout, outlines.contacts())
    checkable = (
        movable(problem)
        & ~moves_shared_wall
        & ~at_face(layout)
        & ~problem.solver_method.unsteady(layout, problem.cases[0].wave)
    )
    for column in np.flatnonzero(list(map(layout.is_upright, layout.columns))):  # a group is stepped as one
        is_stuck = np.isin(layout.config_groups, layout.config_groups[~checkable[:, column]])
        checkable[:, column] = ~is_stuck & (np.diff(layout.config_groups, prepend=-1) > 0)
    checkable[1:, layout.scene_columns] = False  # all atoms hold the first one's value
    return checkable


def _sampled(checkable: Array, pixels: slice, samples: int, random: np.random.Generator) -> list[tuple[int, int]]:
    """The (atom, column) of up to `samples` variables. The columns take turns, so that every kind is checked.

    All columns of `pixels` are one kind.
    """
    turns = []
    for column in np.delete(np.arange(checkable.shape[1]), pixels).tolist():
        atoms = random.permutation(np.flatnonzero(checkable[:, column])).tolist()
        turns += [(turn, column, atom) for turn, atom in enumerate(atoms)]
    entries = random.permutation(np.argwhere(checkable[:, pixels]))[:samples].tolist()
    turns += [(turn, pixels.start + pixel, atom) for turn, (atom, pixel) in enumerate(entries)]
    return sorted((atom, column) for _, column, atom in sorted(turns)[:samples])


def _patch(pixels: Pixels, first: int) -> Array:
    """1 on the pixels of a rectangle that starts at the one with this number, and 0 on the others; shape (pixels,)."""
    counts = pixels.densities.shape
    patch = np.zeros(counts)
    patch[: math.ceil(_PATCH * counts[0]), : math.ceil(_PATCH * counts[1])] = 1
    return np.roll(patch, divmod(first, counts[1]), (0, 1)).ravel()


def _slope_floor(evaluation: Evaluation, units: Array) -> float:
    """The least slope, per nm that an outline moves, which an error is taken relative to."""
    typical = np.sqrt(np.mean((evaluation.gradient * units) ** 2))
    k = min(case.wave.k for case in evaluation.problem.cases)
    noise = _SHARE_OF_NATURAL * np.abs(evaluation.values).max() * k / len(units)
    share = _NOISY_SHARE_OF_TYPICAL if evaluation.problem.solver_method.is_uneven else _SHARE_OF_TYPICAL
    return max(share * typical, noise, 1e-300)


def check_gradient(
    problem: Problem, samples: int, seed: int, workers: Workers, progress: Callable[[int, int], None]
) -> tuple[Evaluation, list[Comparison]]:
    """Checks up to `samples` variables, of every kind in turn, and then a random direction through all."""
    layout = problem.layout
    scene_columns = layout.scene_columns
    differences = _Differences(problem, workers)
    variables = layout.variables
    evaluation = differences.objective(variables)
    step = differences.step(variables)
    floor = _slope_floor(evaluation, differences.units)
    random = np.random.default_rng(seed)
    checkable = _checkable(problem)
    of_walls = np.ones(len(layout.columns), bool)
    of_walls[pixel_columns(layout.columns)] = False
    pixels = pixel_columns(layout.columns)
    picks = _sampled(checkable, pixels, samples, random)

    def compare(atom: int | None, name: str, direction: Array, unit: float) -> Comparison:
        """The `direction` is in nm of motion. The slopes are reported per `unit` of it."""
        move = _as_groups(layout, direction * differences.units)
        move[:, scene_columns] = move[0, scene_columns]
        adjoint = np.tensordot(evaluation.gradients, move, axes=2)
        # Long steps of many variables at once would add up, and show the cost's curvature.
        length = (
            step / max(1.0, float(np.linalg.norm(direction[:, of_walls]))) if problem.solver_method.is_uneven else step
        )
        difference = differences.slopes(variables, length * move, length * adjoint) / length
        sizes = np.maximum(np.abs(difference), floor * np.linalg.norm(direction))
        error = np.max(np.abs(adjoint - difference) / sizes)
        worst = evaluation.worst
        return Comparison(atom, name, adjoint[worst] / unit, difference[worst] / unit, float(error))

    rows = []
    for done, (atom, column) in enumerate(picks):
        progress(done, len(picks) + 1)
        direction = np.zeros(variables.shape)
        direction[atom, column] = 1
        name = layout.columns[column].removeprefix(SCENE)
        if name.startswith(PIXEL):
            direction[atom, pixels] = _patch(layout.patterns[atom], column - pixels.start)
            name = f"patch at {name}"
        unit = differences.units[atom, column]
        is_of_scene = column in scene_columns
        if is_of_scene and layout.scene_numbers[scene_columns.index(column)].unit == "deg":
            unit = np.radians(unit)
        rows.append(compare(None if is_of_scene else atom, name, direction, unit))
    progress(len(picks), len(picks) + 1)
    random_direction = random.uniform(-1, 1, variables.shape) * checkable
    rows.append(compare(None, "random direction", random_direction, 1.0))
    return evaluation, rows


def scan_gradient(
    problem: Problem,
    costs: Sequence[Cost],
    index: tuple[int, int],
    values: Array,
    workers: Workers,
    progress: Callable[[int, int], None],
) -> Array:
    """Steps the variable at `index`, which is (atom, column), through the `values`.

    The result has shape (costs, values, 3): the cost, its adjoint derivative and its central difference.
    """
    curves = np.empty((len(costs), len(values), 3))
    for row, cost in enumerate(costs):
        differences = _Differences(replace(problem, cost=cost), workers)
        for column, value in enumerate(values):
            progress(row * len(values) + column, len(costs) * len(values))
            variables = problem.layout.variables.copy()
            variables[index] = value
            move = np.zeros(variables.shape)
            move[index] = differences.step(variables) * differences.units[index]
            evaluation = differences.objective(variables)
            expected = np.tensordot(evaluation.gradients, move, axes=2)
            slope = differences.slopes(variables, move, expected)[evaluation.worst] / move[index]
            curves[row, column] = evaluation.cost, evaluation.gradient[index], slope
    return curves
