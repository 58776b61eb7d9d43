"""Joins two designs of a row lens. Its stretches hardly feel each other, so each can come from the better design."""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.measure.light import LeavingLight
from metadesign.design.objective import Evaluation
from metadesign.optimise.lenses.row import exit_line, overlap_weights
from metadesign.optimise.limits.space import Space
from metadesign.optimise.rows import symmetrised

_SAMPLES = 10  # of the field along the row, in each wavelength
_SEAM_LOSS = 0.02  # what a change from one design to the other is taken to lose, in wavelengths of aperture; by trial


def spliced(first: Evaluation, second: Evaluation, space: Space) -> Array:
    """The variables that take each stretch from the design that adds more to the first's overlap with the target."""
    layouts = [space.layout.moved(design.cases[0].forward.layout.variables) for design in (first, second)]
    wavelength = first.problem.cases[0].wave.wavelength
    boxes = np.vstack([layout.boxes for layout in layouts])
    y = np.arange(boxes[:, 1].min(), boxes[:, 3].max(), wavelength / _SAMPLES)
    first_adds = _contributions(first, y)
    second_adds = _contributions(second, y)
    relative_gains = (second_adds - first_adds) / first_adds.sum(axis=1, keepdims=True)
    # How far the second is ahead up to each y, in wavelengths of aperture at the first's mean rate.
    lead = np.cumsum(relative_gains.real.mean(axis=0)) * len(y) / _SAMPLES
    seams = _seams(boxes, space.min_gap)
    takes_second = _best_choices(np.diff(np.interp([y[0], *seams, y[-1]], y, lead)))
    first_in_second, second_in_second = (takes_second[np.searchsorted(seams, each.centers.imag)] for each in layouts)
    first_atoms, second_atoms = (layout.variables for layout in layouts)
    if not space.limits.counts:
        return np.where(second_in_second[:, None], second_atoms, first_atoms)
    return symmetrised(np.vstack([first_atoms[~first_in_second], second_atoms[second_in_second]]), space)


def _contributions(evaluation: Evaluation, y: Array) -> Array:
    """What each place along the row adds to each case's overlap with its target; shape (cases, places)."""
    problem = evaluation.problem
    rows = []
    for case, result in zip(problem.cases, evaluation.cases, strict=True):
        x = exit_line(problem, case)
        electric = LeavingLight.at(result.forward, case.source, x).electric(1j * y, x)
        rows.append(np.sum(overlap_weights(problem, case, y) * electric, axis=1))
    return np.array(rows)


def _seams(boxes: Array, least_gap: float) -> Array:
    """The middles along y of the gaps that the boxes of both designs leave, where those are wide enough."""
    order = np.argsort(boxes[:, 1])
    gap_ends = boxes[order, 1][1:]
    gap_starts = np.maximum.accumulate(boxes[order, 3])[:-1]
    middles = (gap_ends + gap_starts) / 2
    return middles[gap_ends - gap_starts >= least_gap]


def _best_choices(gains: Array) -> Array:
    """Whether each stretch should come from the second design, which `gains` that much there. By Viterbi's method."""
    totals = np.zeros(2)  # the best so far that end in the first design, and in the second
    predecessors = []
    for gain in gains:
        by_switching = totals[::-1] - _SEAM_LOSS
        predecessors.append(np.where(totals >= by_switching, [0, 1], [1, 0]))
        totals = np.maximum(totals, by_switching) + [0, gain]
    backwards = [int(np.argmax(totals))]
    for predecessor in predecessors[:0:-1]:
        backwards.append(predecessor[backwards[-1]])
    return np.array(backwards[::-1], bool)
