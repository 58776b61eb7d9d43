"""The cuts through a field in three dimensions that are stored and drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.measure.maps import MapRequest
from metadesign.design.measure.spots import Location, locations
from metadesign.design.problem import Problem
from metadesign.geometry.enclosures import tiled
from metadesign.geometry.layout import Layout
from metadesign.physics.solid import SolidWave
from metadesign.solvers.choice import PERIODIC
from metadesign.solvers.interface import Solution

_POINTS_PER_WAVELENGTH = 14
_SIDES = (90, 400)  # the least and the most points along a cut's side, by default
_PLAN_POINTS = 44  # along each side of a cell from above; each point costs a lattice sum
_FOURIER_PLAN_POINTS = 150  # where it costs far less; a wall then looks smooth
_MOST_PAIRS = 1e6  # of points and atoms, up to which a cut goes on among the atoms
Range = tuple[float, float]


@dataclass(frozen=True)
class CutRequest(MapRequest):
    """Its `points` are the counts across and along z."""

    z: Range | None = None

    needs_finest = False  # the coarser solve's sums are far shorter, and good enough for a picture

    def datasets(self, problem: Problem, solutions: Sequence[Solution]) -> dict[str, Array]:
        """E on two upright planes; and for a cell, on the level one halfway up its atoms."""
        wave = cast(SolidWave, problem.cases[0].wave)
        marks = [focus for case in problem.cases if len(case.foci) for focus in locations(wave, case.foci)]
        dipoles = [case.source.singular_points for case in problem.cases]
        marks += [dipole for points in dipoles if points for dipole in locations(wave, np.array(points))]
        through = marks[0].place if marks else _middle_atom(problem, wave)
        defaults = _round_cell(problem, wave, through) if wave.lattice else _round_array(problem, wave, marks)
        ranges = [given or default for given, default in zip((self.x, self.y, self.z), defaults, strict=True)]
        counts = [self.points[0], *self.points] if self.points else [_count(problem, ends) for ends in ranges]
        x, y, z = (np.linspace(*ends, count) for ends, count in zip(ranges, counts, strict=True))

        places = np.append(x + 1j * through.imag, through.real + 1j * y)
        along_x, along_y = np.split(_on_upright_cuts(problem, wave, solutions, places, z), [len(x)], axis=2)
        cuts = {"xz/x": x, "xz/y": through.imag, "xz/z": z, "xz/E": along_x}
        cuts |= {"yz/x": through.real, "yz/y": y, "yz/z": z, "yz/E": along_y}
        if wave.lattice:
            count = _FOURIER_PLAN_POINTS if problem.solver_method is PERIODIC else _PLAN_POINTS
            cuts |= _plan(wave, solutions, ranges[0], ranges[1], count)
        return {f"fields/cuts/{name}": np.asarray(values) for name, values in cuts.items()}


def _middle_atom(problem: Problem, wave: SolidWave) -> complex:
    centers = tiled(problem.layout.centers, wave.lattice, 0)
    middle = 0j if wave.lattice else problem.lens.center
    return complex(centers[np.argmin(np.abs(centers - middle))]) if len(centers) else middle


def _round_cell(problem: Problem, wave: SolidWave, through: complex) -> list[Range]:
    assert wave.lattice is not None
    half_x = wave.lattice.first.real / 2
    half_y = wave.lattice.second.imag / 2
    low, high = wave.near_zone(problem.layout)
    return [
        (through.real - half_x, through.real + half_x),
        (through.imag - half_y, through.imag + half_y),
        (low - wave.wavelength / 4, high + wave.wavelength / 2),
    ]


def _round_array(problem: Problem, wave: SolidWave, marks: list[Location]) -> list[Range]:
    """They hold the atoms and the `marks`, which are foci and dipoles, and go half as far again beyond those."""
    layout = problem.layout
    middle = problem.lens.center
    distances = [*(np.abs(layout.centers - middle) + layout.radii), *(abs(mark.place - middle) for mark in marks)]
    reach = max(distances, default=0.0) + wave.wavelength
    low, high = wave.near_zone(problem.layout)
    lowest = min([low, *(mark.height for mark in marks)])
    highest = max([high, *(mark.height for mark in marks)])
    below = max((low - lowest) / 2, wave.wavelength / 2)
    above = max((highest - high) / 2, wave.wavelength)
    across = [(coordinate - reach, coordinate + reach) for coordinate in (middle.real, middle.imag)]
    return [*across, (lowest - below, highest + above)]


def _count(problem: Problem, ends: Range) -> int:
    """An odd one, so that a point lies in the middle."""
    shortest = min(case.wave.wavelength / case.wave.host_index for case in problem.cases)
    return int(np.clip(_POINTS_PER_WAVELENGTH * (ends[1] - ends[0]) / shortest, *_SIDES)) | 1


def _on_upright_cuts(
    problem: Problem, wave: SolidWave, solutions: Sequence[Solution], places: Array, z: Array
) -> Array:
    """Shape (solutions, z, places, 3).

    Among very many atoms the sums would take longer than the solve, so there it is NaN.
    """
    low, high = wave.near_zone(problem.layout)
    is_clear = (z < low - wave.wavelength) | (z > high + wave.wavelength)
    is_shown = is_clear | (len(places) * len(problem.layout) < _MOST_PAIRS)
    values = np.full((len(solutions), len(z), len(places), 3), np.nan, np.complex64)
    for case, solution in enumerate(solutions):
        values[case, is_shown] = solution.on_grid(places, z[is_shown]).swapaxes(0, 1)
    return values


def _height_in_atoms(wave: SolidWave, layout: Layout) -> float:
    """Halfway up one of the atoms: where that cuts the most atoms, and of those the thickest."""
    if not len(layout):
        return sum(wave.slab(layout)) / 2
    bases, tops = layout.heights
    middles = (bases + tops) / 2
    counts = np.sum((bases < middles[:, None]) & (middles[:, None] < tops), axis=1)
    return float(middles[np.lexsort([tops - bases, counts])[-1]])


def _plan(wave: SolidWave, solutions: Sequence[Solution], along_x: Range, along_y: Range, count: int) -> dict:
    x = np.linspace(*along_x, count)
    y = np.linspace(*along_y, count)
    middle = _height_in_atoms(wave, solutions[0].layout)
    places = (x + 1j * y[:, None]).ravel()
    fields = [solution.on_grid(places, np.array([middle])).reshape(len(y), len(x), 3) for solution in solutions]
    return {"xy/x": x, "xy/y": y, "xy/z": middle, "xy/E": np.array(fields, np.complex64)}
