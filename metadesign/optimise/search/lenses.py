"""What only a long row has: a start from a library of periodic cells, and the best stretches of two designs."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.design.power import Leaving, own_jets
from metadesign.design.problem import Case, Problem
from metadesign.geometry.layout import Layout, Y
from metadesign.geometry.seats import side_by_side
from metadesign.optimise.limits.space import Space
from metadesign.optimise.search.rows import Row, mirrored, width_column
from metadesign.physics.sources import GaussianBeam, PlaneWave
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import choose
from metadesign.solvers.interface import Solution

_FEWEST_ATOMS = 8  # fewer are all ends, and act like no periodic cell
_WIDTHS = 20  # solved for a library; the rest are interpolated
_PHASES = 32  # of the target; half a step of error costs 1% at most
_TOLERANCE = 1e-3
_WITHIN_LIMITS = 1.012  # keeps the library just inside the limits, as descent's own steps are
_NARROWEST = 1 / 12  # of the pitch, for a ridge or gap with no limit: narrower ones cost much and change little
_SAMPLES = 10  # of the field along the row, in each wavelength
_SEAM = 0.02  # what a change from one design to the other is taken to lose, in wavelengths of aperture


class LibraryDesign(NamedTuple):
    variables: Array
    phase: float  # of the target, which the library cannot know


def is_lens(problem: Problem, space: Space) -> bool:
    """One finite row of one group, whose widths are free, and a wave to be formed beyond it."""
    layout = problem.layout
    cost = problem.cost
    row = len(layout) >= _FEWEST_ATOMS and side_by_side(layout) == 1 and np.ptp(layout.config_groups) == 0
    lit = all(isinstance(case.source, PlaneWave | GaussianBeam) for case in problem.cases)
    shapes_light = cost and cost.evaluate and not problem.rebuild  # the library needs a fixed target to aim at
    return bool(row and lit and shapes_light and not problem.period and width_column(space, 0) is not None)


def _line(problem: Problem, case: Case) -> float:
    """An x just clear of the atoms, on the side of the target."""
    goal = problem.plane.x if problem.plane else case.foci.real.mean()
    left = problem.layout.boxes[:, 0].min()
    right = problem.layout.boxes[:, 2].max()
    clear = 0.2 * case.wave.wavelength
    return max([right, *problem.faces]) + clear if goal > right else min([left, *problem.faces]) - clear


def _wanted(problem: Problem, case: Case, y: Array) -> Array:
    assert case.target is not None
    x = _line(problem, case)
    return case.target.profile(case.wave, x + 1j * y).conj()


def _responses(problem: Problem, case: Case, cells: list[Layout], pitch: float, workers: Workers) -> Array:
    """The factor of each periodic cell on the wave that goes straight on, or straight back."""
    source = PlaneWave(getattr(case.source, "angle", 0.0))
    reflected = (_line(problem, case) > problem.layout.boxes[0, 0]) != (np.cos(source.angle) > 0)
    wave = replace(case.wave, period=pitch)
    still = np.zeros((1, 5), bool)
    solver = choose(cells[0], wave).solver(wave, _TOLERANCE, workers)
    fields = (solver.factorise(cell, still).solve(source) for cell in cells)
    return np.array(
        [
            sum(order.amplitude for order in field.orders if (order.number, order.reflected) == (0, reflected))
            for field in fields
        ]
    )


def library_design(
    problem: Problem, space: Space, stretch: float, phase: float | None, workers: Workers
) -> LibraryDesign | None:
    """Each atom takes the width whose periodic cell gives the wanted phase.

    `stretch` changes the pitch, where the number of atoms is free. With no `phase`, the best is taken.
    """
    layout = space.layout
    column = width_column(space, 0)
    variables = layout.variables.copy()
    pitch = float(np.median(np.diff(np.sort(layout.centers.imag))))
    if stretch != 1:
        ends = Row(space, layout.config_groups[0]).ends
        count = int(np.clip(round(len(layout) / stretch), *space.limits.counts[layout.config_groups[0]]))
        pitch = (ends[1] - ends[0]) / count
        variables = np.tile(variables[0], (count, 1))
        variables[:, Y] = ends[0] + (np.arange(count) + 0.5) * pitch
    per_width = variables[0, column] / (layout.boxes[0, 3] - layout.boxes[0, 1])
    feature, gap = (max(_WITHIN_LIMITS * limit, _NARROWEST * pitch) for limit in (space.min_feature, space.min_gap))
    low = max(space.limits.lower[0, column], per_width * feature)
    high = min(space.limits.upper[0, column], per_width * (pitch - gap))
    cells = []
    values = []
    for value in np.linspace(low, high, _WIDTHS if low < high else 0):
        trial = layout.variables.copy()
        trial[0, column] = value
        with suppress(ValueError):  # walls that cross
            cells.append(layout.moved(trial).subset(np.array([0])))
            values.append(value)
    if len(cells) < 2:
        return None
    fine = np.linspace(values[0], values[-1], 10 * _WIDTHS)
    y = variables[:, Y]
    gains = []
    for case in problem.cases:
        responses = _responses(problem, case, cells, pitch, workers)
        delays = np.interp(fine, values, np.unwrap(np.angle(responses)))
        table = np.interp(fine, values, np.abs(responses)) * np.exp(1j * delays)
        arriving = own_jets(case.wave, case.source, layout.centers[0].real + 1j * y)[0][:, 0]
        wanted = _wanted(problem, case, y)[:, 1 if case.wave.polarization == "TE" else 2] * arriving
        gains.append(case.weight * np.outer(wanted / (np.linalg.norm(wanted) + 1e-300), table))
    total = gains[0]
    phases = 2 * np.pi * np.arange(_PHASES) / _PHASES
    if phase is None:
        phase = float(max(phases, key=lambda offset: (total * np.exp(1j * offset)).real.max(axis=1).sum()))
    total = total * np.exp(1j * phase)
    for gain in gains[1:]:  # each further case takes the phase that fits those before it
        total = max(
            (total + gain * np.exp(1j * offset) for offset in phases), key=lambda offset: offset.real.max(axis=1).sum()
        )
    variables[:, column] = fine[total.real.argmax(axis=1)]
    return LibraryDesign(mirrored(variables, space) if space.limits.counts else variables, phase)


def contributions(evaluation: Evaluation, y: Array) -> Array:
    """What each place along the row adds to each case's overlap with its target; shape (cases, places)."""

    def of_case(case: Case, field: Solution) -> Array:
        x = _line(evaluation.problem, case)
        electric = case.wave.electric(*Leaving(field, case.source, x).jets(x + 1j * y))
        return np.sum(_wanted(evaluation.problem, case, y) * electric, axis=1)

    return np.array(
        [of_case(case, result.forward) for case, result in zip(evaluation.problem.cases, evaluation.cases, strict=True)]
    )


def spliced(first: Evaluation, second: Evaluation, space: Space) -> Array:
    """Each stretch from the design that sends more light into the first's overlap there, by dynamic programming."""
    layouts = [space.layout.moved(design.cases[0].forward.layout.variables) for design in (first, second)]
    wavelength = first.problem.cases[0].wave.wavelength
    boxes = np.vstack([each.boxes for each in layouts])
    y = np.arange(boxes[:, 1].min(), boxes[:, 3].max(), wavelength / _SAMPLES)
    mine = contributions(first, y)
    other = contributions(second, y)
    # How far the second is ahead up to each y, in wavelengths of aperture at the first's mean rate.
    lead = np.cumsum(((other - mine) / mine.sum(axis=1, keepdims=True)).real.mean(axis=0)) * len(y) / _SAMPLES
    # A seam lies where both designs have room for a gap.
    order = np.argsort(boxes[:, 1])
    lows = boxes[order, 1][1:]
    highs = np.maximum.accumulate(boxes[order, 3])[:-1]
    seams = ((lows + highs) / 2)[lows - highs >= space.min_gap]
    # The best total so far that ends in either design, and for each stretch the design that led there.
    scores = np.zeros(2)
    choices = []
    for gain in np.diff(np.interp([y[0], *seams, y[-1]], y, lead)):
        choices.append(np.where(scores >= scores[::-1] - _SEAM, [0, 1], [1, 0]))
        scores = np.maximum(scores, scores[::-1] - _SEAM) + [0, gain]
    taken = [int(np.argmax(scores))]
    for choice in choices[:0:-1]:
        taken.append(choice[taken[-1]])
    sources = [np.array(taken[::-1])[np.searchsorted(seams, layout.centers.imag)] for layout in layouts]
    if not space.limits.counts:
        return np.where(sources[1][:, None] == 1, layouts[1].variables, layouts[0].variables)
    return mirrored(np.vstack([layouts[0].variables[sources[0] == 0], layouts[1].variables[sources[1] == 1]]), space)
