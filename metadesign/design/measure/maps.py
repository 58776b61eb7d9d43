"""The grids on which field maps are drawn."""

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
_DEFAULT_POINTS = (40_000, 400_000)  # least and most
_OVERVIEW_POINTS = 30_000  # for a scene so large that no affordable map resolves its fringes


@dataclass(frozen=True)
class MapRequest:
    """A map over x and y, in two dimensions. What is None is fitted to the scene."""

    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    points: tuple[int, int] | None = None
    shown: tuple[str, ...] = ()  # besides E

    needs_finest = True  # the field beside an outline converges slowly

    def datasets(self, problem: Problem, solutions: Sequence[Solution]) -> dict[str, Array]:
        """The axes, and each map with shape (cases, y, x, ...)."""
        x, y = map_axes(problem, self)
        maps: dict[str, list[Array]] = {name: [] for name in ("E", *self.shown)}
        for solution in solutions:
            wave = solution.wave
            jets, permittivity = cast(ScalarSolution, solution).jets((x + 1j * y[:, None]).ravel())
            electric = wave.electric(jets, permittivity)
            absorption = -wave.k * np.imag(permittivity) * np.sum(np.abs(electric) ** 2, axis=1)
            for name, values in {"E": electric, "H": wave.magnetic(jets), "absorption": absorption}.items():
                maps.get(name, []).append(values.reshape(len(y), len(x), *values.shape[1:]))
        return {f"fields/map/{name}": np.array(values) for name, values in {"x": x, "y": y, **maps}.items()}


def map_axes(problem: Problem, request: MapRequest) -> tuple[Array, Array]:
    """By default the map holds the atoms, the exit plane, the foci, the faces and any dipole; or three periods."""
    layout = problem.outer
    wavelength = min(case.wave.shortest for case in problem.cases)
    corners = (1 + 1j) * layout.radii
    ends = [layout.centers - corners, layout.centers + corners]
    if problem.faces or problem.period or not len(layout):
        corners = from_xy(problem.boxes.reshape(-1, 2))
        ends = [corners, np.array(problem.cases[0].wave.faces) + 1j * corners.imag.mean()]
        wavelength = max(wavelength, min(case.wave.wavelength for case in problem.cases) / 2)
    if problem.period:
        periods = 3 if problem.period < 10 * wavelength else 1
        ends = [np.add.outer(np.concatenate(ends).real, np.array([-0.5j, 0.5j]) * periods * problem.period).ravel()]
    things = np.concatenate([*ends, np.array(problem.obstacles, complex).ravel()])
    width = np.ptp(things.real)
    height = np.ptp(things.imag)
    margin = max(0.03 * max(width, height), min(1.5 * wavelength, max(width, height)))
    beyond = 0.25 * width if len(problem.singular_points) else 0.5 * height
    if problem.period:
        margin = min(max(margin, height / 3), max(2 * width, height / 6))
        beyond = 0
    is_dark_below = not any(travels(case.wave.stack.k[0]) for case in problem.cases)  # as in a metal
    below = min(margin, max(width, wavelength / 4) / 3) if is_dark_below else margin
    x = request.x or (things.real.min() - below, things.real.max() + max(margin, beyond))
    beside = 0 if problem.period else margin
    y = request.y or (things.imag.min() - beside, things.imag.max() + beside)
    sides = np.array([x[1] - x[0], y[1] - y[0]])
    wanted = sides.prod() * (_POINTS_PER_WAVELENGTH / wavelength) ** 2
    total = np.clip(wanted, *_DEFAULT_POINTS) if wanted < 25 * _DEFAULT_POINTS[1] else _OVERVIEW_POINTS
    counts = request.points or np.clip(sides * np.sqrt(total / sides.prod()), 16, total / 16).astype(int)
    along = counts[1]
    if problem.period and not request.points:  # if the periods share their points, only one of them is summed
        along += -(along - 1) % max(round(sides[1] / problem.period), 1)
    return np.linspace(x[0], x[1], counts[0]), np.linspace(y[0], y[1], along)
