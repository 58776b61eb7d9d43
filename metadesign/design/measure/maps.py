"""The grids on which field maps are drawn in two dimensions. Lengths are nm.

The shares that frame a default map are a matter of taste: they set what a picture shows, and no figure depends on them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.pieces import from_xy
from metadesign.physics.stack import travels
from metadesign.solvers.interface import ScalarSolution, Solution

_POINTS_PER_WAVELENGTH = 8
_LEAST_POINTS = 40_000  # of a default map, so that a small scene still looks smooth
_MOST_POINTS = 400_000  # likewise, to bound its time
_UNRESOLVED = 25  # times the most: a scene that wants so many would get under two points per wavelength
_OVERVIEW_POINTS = 30_000  # for such a scene, since no affordable map resolves its fringes
_LEAST_PER_AXIS = 16
_LONG_PERIOD = 10  # wavelengths; one such period is shown, and three shorter ones

Range = tuple[float, float]


@dataclass(frozen=True)
class MapRequest:
    """A map over x and y, in two dimensions. What is None is fitted to the scene."""

    x: Range | None = None
    y: Range | None = None
    points: tuple[int, int] | None = None
    shown: tuple[str, ...] = ()  # besides E

    needs_finest = True  # the field beside an outline converges slowly

    def datasets(self, problem: Problem, solutions: Sequence[Solution]) -> dict[str, Array]:
        """The axes, and each map with shape (solutions, y, x, ...)."""
        x, y = map_axes(problem, self)
        points = (x + 1j * y[:, None]).ravel()
        maps: dict[str, list[Array]] = {name: [] for name in ("E", *self.shown)}
        for solution in solutions:
            fields = _fields(cast(ScalarSolution, solution), points)
            for name, of_cases in maps.items():
                values = fields[name]
                of_cases.append(values.reshape(len(y), len(x), *values.shape[1:]))
        return {f"fields/map/{name}": np.array(values) for name, values in {"x": x, "y": y, **maps}.items()}


def _fields(solution: ScalarSolution, points: Array) -> dict[str, Array]:
    """All that a map can show: E and H, of shape (points, 3), and the absorbed power density -k Im ε |E|²."""
    wave = solution.wave
    jets, permittivity = solution.jets(points)
    electric = wave.electric(jets, permittivity)
    intensity = np.sum(np.abs(electric) ** 2, axis=1)
    return {"E": electric, "H": wave.magnetic(jets), "absorption": -wave.k * np.imag(permittivity) * intensity}


def map_axes(problem: Problem, request: MapRequest) -> tuple[Array, Array]:
    """The x and the y of a map's points. What the request leaves open is fitted to the scene."""
    wavelength = _map_wavelength(problem)
    default_x, default_y = _default_ranges(problem, wavelength)
    x = request.x or default_x
    y = request.y or default_y
    sides = np.array([x[1] - x[0], y[1] - y[0]])
    along_x, along_y = request.points or _default_counts(sides, wavelength, problem.period)
    return np.linspace(*x, along_x), np.linspace(*y, along_y)


def _is_free_standing(problem: Problem) -> bool:
    """Whether the scene is a finite set of atoms in a uniform host."""
    return len(problem.layout) > 0 and not (problem.faces or problem.period)


def _map_wavelength(problem: Problem) -> float:
    """The wavelength that a map should resolve. A dense layer counts only up to an index of 2."""
    shortest = min(case.wave.shortest for case in problem.cases)
    if _is_free_standing(problem):
        return shortest
    in_vacuum = min(case.wave.wavelength for case in problem.cases)
    return max(shortest, in_vacuum / 2)


def _landmarks(problem: Problem, wavelength: float) -> Array:
    """Points that a default map holds: the atoms, the faces, the exit plane, the foci and any dipole; or periods."""
    if _is_free_standing(problem):
        layout = problem.outer
        half_diagonals = (1 + 1j) * layout.radii
        points = np.concatenate([layout.centers - half_diagonals, layout.centers + half_diagonals])
    else:
        corners = from_xy(problem.boxes.reshape(-1, 2))
        on_faces = np.array(problem.cases[0].wave.faces) + 1j * corners.imag.mean()
        points = np.concatenate([corners, on_faces])
    if problem.period:
        periods = 3 if problem.period < _LONG_PERIOD * wavelength else 1
        ends = np.array([-0.5j, 0.5j]) * periods * problem.period
        points = np.add.outer(points.real, ends).ravel()
    return np.concatenate([points, np.array(problem.obstacles, complex).ravel()])


def _default_ranges(problem: Problem, wavelength: float) -> tuple[Range, Range]:
    """The ranges of x and y that hold the landmarks, with a margin on each side."""
    landmarks = _landmarks(problem, wavelength)
    x = landmarks.real
    y = landmarks.imag
    width = np.ptp(x)
    height = np.ptp(y)
    size = max(width, height)
    margin = max(0.03 * size, min(1.5 * wavelength, size))
    if problem.period:  # the periods are shown whole, and x alone gives the picture its proportions
        margin = min(max(margin, height / 3), max(2 * width, height / 6))
        above = margin
        beside = 0.0
    else:  # the light is followed a little beyond a focus, or else for half of the scene's height
        downstream = 0.25 * width if len(problem.singular_points) else 0.5 * height
        above = max(margin, downstream)
        beside = margin
    is_dark_below = not any(travels(case.wave.stack.k[0]) for case in problem.cases)  # as in a metal
    below = min(margin, max(width, wavelength / 4) / 3) if is_dark_below else margin
    x_range = x.min() - below, x.max() + above
    y_range = y.min() - beside, y.max() + beside
    return x_range, y_range


def _default_counts(sides: Array, wavelength: float, period: float | None) -> tuple[int, int]:
    """The numbers of points along x and y for a map with those two `sides`. Its pixels are about square."""
    area = sides.prod()
    wanted = area * (_POINTS_PER_WAVELENGTH / wavelength) ** 2
    total = np.clip(wanted, _LEAST_POINTS, _MOST_POINTS) if wanted < _UNRESOLVED * _MOST_POINTS else _OVERVIEW_POINTS
    per_nm = np.sqrt(total / area)
    counts = np.clip(sides * per_nm, _LEAST_PER_AXIS, total / _LEAST_PER_AXIS)
    along_x, along_y = counts.astype(int)
    if period:  # with a whole number of steps in each, the periods share their points, and only one is summed
        periods = max(round(sides[1] / period), 1)
        along_y = 1 + periods * math.ceil((along_y - 1) / periods)
    return along_x, along_y
