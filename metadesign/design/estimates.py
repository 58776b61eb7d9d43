"""Estimates of a solve's errors, from its differences from one at a tenth of its tolerance. All are relative."""

from collections.abc import Iterator, Mapping

import numpy as np

from metadesign.arrays import Array
from metadesign.design.attempts import Attempt
from metadesign.design.measure.figures import CaseFigures
from metadesign.design.measure.shares import SHARE_ERROR
from metadesign.design.problem import Problem
from metadesign.geometry.layout import ANGLES

# How far each may err, in tolerances. docs/method.md promises these.
PROMISES = {
    "field": 1,
    "orders": 1,
    "energy": 1,
    "shares": SHARE_ERROR,
    "purcell_factor": SHARE_ERROR,
    "cross_sections": 10,
    "foci": 10,
    "cost": 10,
    "gradient": 30,
    "probes": 1,
    "probes_beside_atoms": 10,
}
# These are reported from the coarser solve, and the others from the finer.
OF_COARSER = {"field", "orders", "energy", "shares", "purcell_factor", "cross_sections", "foci", "cost"}
# A finer solve has at most 0.3 of the coarser one's error in the far field, and 0.4 beside an outline.
_COARSER_OVER_DIFFERENCE = 1 / 0.7
_FINER_OVER_DIFFERENCE = 0.4 / 0.6

_COST_FLOOR = 1e-2  # of the cost's natural size, for costs that are nearly zero by cancellation
_FORMULA_FLOOR = 0.1  # of what its quantities make of it: they err by a tenth of what a cost may
_GRADIENT_FLOOR = 0.005  # of the gradient's natural size: about what is left of it when a descent has converged
_COLUMN_FLOOR = 0.02  # of the gradient's largest column, for one that vanishes by symmetry
_WEAKEST_ORDERS = 0.1  # orders that are weaker together are judged against this amplitude
_DARK_PROBE = 1e-3  # of the mean field: a probe that is darker is judged against this
_MINOR_SECTION = 1e-2  # of the largest cross-section: one that is smaller is judged against this
_LEAST_SECTION = 1e-6  # of the atoms' own area: what atoms of the host's material seem to scatter is below this
_SIGNAL_OVER_ERROR = 3  # a quantity that is no larger than this many of its errors may as well be zero


def errors_of_coarser(coarse: Attempt, fine: Attempt) -> dict[str, float]:
    """Of all in `OF_COARSER` that the problem has."""
    problem = coarse.problem
    differences = {"field": max(map(_relative, coarse.fields, fine.fields))}
    for figures in zip(coarse.figures, fine.figures, strict=True):
        for name, difference in _figure_differences(problem, *figures):
            differences[name] = max(differences.get(name, 0.0), difference)
    if problem.cost:
        difference = _relative(np.array(coarse.evaluation.cost), np.array(fine.evaluation.cost), _cost_floor(fine))
        differences["cost"] = np.inf if lost_quantities(coarse, fine) else difference
    errors = {name: _COARSER_OVER_DIFFERENCE * difference for name, difference in differences.items()}
    if problem.repeat:
        pairs = zip(_amplitudes(coarse), _amplitudes(fine), strict=True)
        errors["orders"] = max(_relative(first, second, _WEAKEST_ORDERS) for first, second in pairs)
    if "shares" in errors:
        errors["shares"] = max(errors["shares"], *(figures.unaccounted for figures in coarse.figures))
    if not np.isnan(coarse.imbalance):
        errors["energy"] = coarse.imbalance
    return errors


def errors_of_finer(coarse: Attempt, fine: Attempt, gradient: bool) -> dict[str, float]:
    """Of the probes, and of the gradient if it was taken."""
    problem = coarse.problem
    differences = {}
    if problem.cost and gradient and len(problem.layout):
        pairs = zip(coarse.evaluation.gradients, fine.evaluation.gradients, strict=True)
        size = max(abs(fine.evaluation.cost), _cost_floor(fine) if problem.cost.written else 0)
        differences["gradient"] = max(_gradient_difference(problem, first, second, size) for first, second in pairs)
    floor = _DARK_PROBE * np.abs(fine.fields).mean()
    beside = fine.probes_beside_atoms
    for name, chosen in (("probes", ~beside), ("probes_beside_atoms", beside)):
        if chosen.any():
            pairs = zip(coarse.probes[:, chosen], fine.probes[:, chosen], strict=True)
            differences[name] = max(_relative(first, second, floor) for first, second in pairs)
    return {name: _FINER_OVER_DIFFERENCE * difference for name, difference in differences.items()}


def errors_of_climb(coarse: Attempt, fine: Attempt, gradient: bool) -> dict[str, float]:
    """Of the finer of two solves that lie one rung of an uneven method apart; all but that of the energy."""
    errors = errors_of_coarser(coarse, fine)
    errors["orders"] *= _COARSER_OVER_DIFFERENCE
    if "shares" in errors:  # the coarser solve's sum of shares says nothing of the finer one's
        pairs = zip(coarse.figures, fine.figures, strict=True)
        difference = max(_largest(_all_shares(first), _all_shares(second), 1.0) for first, second in pairs)
        errors["shares"] = max(_COARSER_OVER_DIFFERENCE * difference, *(each.unaccounted for each in fine.figures))
    # A rung leaves up to 0.57 of an edge's error, so the finer solve errs by up to 0.57 / 0.43 of the difference. That
    # is about the factor that these already have, and twice that of the others.
    return errors | {name: 2 * error for name, error in errors_of_finer(coarse, fine, gradient).items()}


def lost_quantities(coarse: Attempt, fine: Attempt) -> str | None:
    """Names the quantities that may as well be zero, if the cost then has no value, as their phase or logarithm has
    none.
    """
    contest = fine.evaluation.contest
    assert contest is not None and coarse.evaluation.contest is not None
    pairs = zip(coarse.evaluation.contest.readings, contest.readings, strict=True)
    are_lost = [np.abs(value) <= _SIGNAL_OVER_ERROR * np.abs(other - value) for other, value in pairs]
    return contest.singular_without(are_lost)


def _relative(coarse: Array, fine: Array, floor: float = 0.0) -> float:
    """Infinite if either is not finite, since `max` would pass over a NaN."""
    error = float(np.linalg.norm(coarse - fine) / max(float(np.linalg.norm(fine)), floor, 1e-300))
    return np.inf if np.isnan(error) else error


def _largest(coarse: Mapping[str, float], fine: Mapping[str, float], floor: float) -> float:
    """The largest relative difference of the figures that both have.

    One on the verge of a meaning may lack it in one.
    """
    names = [name for name in coarse if np.isfinite(coarse[name]) and np.isfinite(fine.get(name, np.nan))]
    return max((abs(coarse[name] - fine[name]) / max(abs(fine[name]), floor) for name in names), default=0.0)


def _figure_differences(problem: Problem, coarse: CaseFigures, fine: CaseFigures) -> Iterator[tuple[str, float]]:
    """Shares are judged against the incident power, a peak's place against the spot's size, and the rest each by
    itself.
    """
    first, second = (_all_shares(figures) for figures in (coarse, fine))
    if first:
        yield "shares", _largest(first, second, 1.0)
    if fine.emission:
        yield "purcell_factor", _largest(coarse.emission, fine.emission, 1e-300)
    if sections := [abs(value) for value in fine.cross_sections.values() if np.isfinite(value)]:
        own_area = problem.wafer.area(problem.layout.radii.max(initial=1))
        floor = max(_MINOR_SECTION * max(sections), _LEAST_SECTION * own_area)
        yield "cross_sections", _largest(coarse.cross_sections, fine.cross_sections, floor)
    for number, (guide, focus) in enumerate(zip(coarse.foci, fine.foci, strict=True)):
        if guide.peak and focus.peak:
            across = abs(guide.peak.place - focus.peak.place) / focus.spot.width
            along = abs(guide.peak.height - focus.peak.height) / focus.spot.depth
            first, second = (_sizes(figures.focus_figures[number]) for figures in (coarse, fine))
            yield "foci", max(across, along, _largest(first, second, 1e-300))


def _all_shares(figures: CaseFigures) -> dict[str, float]:
    modes = {f"{mode['number']}{mode['direction']}": mode["efficiency"] for mode in figures.modes}
    return figures.shares | figures.steering | modes


def _sizes(focus: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in focus.items() if name.startswith(("intensity", "fwhm", "effic", "strehl"))}


def _amplitudes(attempt: Attempt) -> Iterator[Array]:
    """As roots of power: of each case's orders, and then of its Jones matrices, a column at a time."""
    for solution in attempt.solutions:
        yield np.array([order.amplitude * order.share**0.5 for order in solution.orders])
        zeroth = [order for order in solution.orders if not np.any(order.number)]
        if solution.jones:
            yield from np.vstack([solution.jones[order.reflected] * order.share**0.5 for order in zeroth]).T


def _gradient_difference(problem: Problem, coarse: Array, fine: Array, cost: float) -> float:
    """Of the worst column. Columns are first made comparable, as slopes per nm that the outlines move."""
    layout = problem.layout
    motions = np.ones(coarse.shape[1])
    motions[:3] = layout.radii.mean()  # theta and the two scales
    are_not_lengths = np.isin(layout.columns, ANGLES)
    are_not_lengths[layout.scene_columns] = True
    if are_not_lengths.any():
        motions[are_not_lengths] = layout.motions[:, are_not_lengths].mean(axis=0)
    coarse = coarse / motions
    fine = fine / motions
    natural = abs(cost) * problem.cases[0].wave.k / np.sqrt(len(layout))  # if a move of 1/k changed it all
    # A formula often has an exact optimum, such as no reflection, where all that is left is the solver's own error.
    least = _FORMULA_FLOOR if problem.cost and problem.cost.written else _GRADIENT_FLOOR
    floor = max(_COLUMN_FLOOR * np.linalg.norm(fine, axis=0).max(), least * natural)
    return max(_relative(first, second, floor) for first, second in zip(coarse.T, fine.T, strict=True))


def _cost_floor(fine: Attempt) -> float:
    cost = fine.problem.cost
    contest = fine.evaluation.contest
    if cost and cost.written and contest:
        return _FORMULA_FLOOR * contest.natural_size(fine.evaluation.worst)
    return _COST_FLOOR * _natural_cost(fine.problem, fine.fields)


def _natural_cost(problem: Problem, fields: Array) -> float:
    """Roughly what the cost would be with no cancellation in it: a tenth of what its fields could make."""
    assert problem.cost is not None
    if problem.cost.normalised:
        return 0.1
    amplitude = min(case.target.amplitude for case in problem.cases if case.target)
    intensity = np.mean(np.sum(np.abs(fields) ** 2, axis=-1))
    return 0.1 * float(intensity ** (problem.cost.degree / 2) * amplitude**problem.cost.target_degree)
