"""Finds the poles of a response from samples at real frequencies, which it chooses as it goes.

A line of any width has tails that fall only as 1/(ω - pole), so a rational fit sees it from afar. A fit also invents
poles, beside noise, kinks and branch points. Those move when all is done again more finely, and true ones stay.

The numbers below trade solves against the risk of a missed or an invented line. Where no other reason is given they
were chosen by trial; tests/sweep/test_resonances.py holds them to random lines with noise and a branch point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.rational import Rational
from metadesign.errors import ComputationError

Response = Callable[[float, float], Array]  # from a frequency and a tolerance to the field at some fixed points
Window = tuple[float, float]  # the lowest and the highest frequency

LEAST_Q = 3.0  # a broader pole is part of the background, and makes no line

# How one fit samples the window.
_FIRST_SAMPLES = 10
_MOST_SAMPLES = 120
_CONFIRMATIONS = 3  # new samples in a row that the fit must have predicted, before it counts as complete
_PREDICTED = 3.0  # a sample was predicted if it lies within this many of its expected errors of the fit
_SHIFT = 0.1  # of a line by the solver's error, in tolerances of its frequency
_OFF_CENTRE = 0.47  # where a gap is sampled; not its middle, so that the samples do not fall on a regular grid
_FLANK = 2.0  # a line is sampled this many half widths to each side of its centre,
_NEAR_FLANK = 1.9  # unless a sample lies within this many of there; one at the centre serves neither flank
_RESOLUTION = 1e-13  # the least relative difference of two frequencies: a few hundred times the rounding

# Which of a fit's poles count.
_VISIBLE = 100.0  # a pole's peak, in tolerances of the field; a lower one is the fit's own
_LEAST_WIDTH = 1e-3  # a pole's peak is judged as if it were at least this wide, of its mean distance to the samples

# How the fit is repeated more finely.
_MOST_REFINEMENTS = 3  # each by a factor of ten
FINEST_TOLERANCE = 1e-10
_Q_ERROR = 100.0  # the relative error of Q that is aimed for, in tolerances. The frequency's aim is one tolerance
_STAYS = 0.02  # of its half width: how far a true pole may move from one fit to the next,
_SOLVER_SHIFT = 3.0  # beyond this many tolerances of its frequency, for the coarser solver's error

# A window that is too rich for one fit is cut in two, at most this many times over.
_MOST_SPLITS = 4


@dataclass(frozen=True)
class Pole:
    """A resonance. Its half width at half maximum is the imaginary part of its frequency."""

    frequency: complex  # with exp(+jωt), it decays if the imaginary part is positive
    change: complex  # of the frequency since the fit before, which is taken as its error

    @property
    def q(self) -> float:
        """The quality factor, Re ω / |2 Im ω|."""
        return self.frequency.real / abs(2 * self.frequency.imag) if self.frequency.imag else math.inf

    @property
    def relative_q_error(self) -> float:
        return abs(self.change.imag / self.frequency.imag) if self.frequency.imag else math.inf

    @property
    def q_error(self) -> float:
        return self.q * self.relative_q_error

    def is_within(self, tolerance: float) -> bool:
        """Whether its frequency and its Q are as accurate as this tolerance aims for."""
        relative_shift = abs(self.change.real) / self.frequency.real
        return relative_shift < tolerance and self.relative_q_error < _Q_ERROR * tolerance


class _AdaptiveFit:
    """A rational fit of the response at one tolerance. It takes samples until it predicts new ones."""

    def __init__(self, response: Response, window: Window, tolerance: float, frequencies: Array) -> None:
        """Makes the fit, from samples at these frequencies and those that it adds."""
        self._response = response
        self._window = window
        self.tolerance = tolerance
        self.frequencies = frequencies  # (samples,)
        self._values = np.array([response(frequency, tolerance) for frequency in frequencies])  # (samples, points)
        self._typical_norm = float(np.median(np.linalg.norm(self._values, axis=1)))
        self._all_poles = np.zeros(0, complex)
        self._residues = np.zeros(0)  # the norm of each pole's, over the points
        self._refit()
        self.is_complete = self._sample_until_predictive()  # if so, no line can hide between the samples

    def _sample_until_predictive(self) -> bool:
        """Samples the flanks of each line, and then where the fit is least sure. Returns whether it came to predict."""
        confirmations = 0
        while len(self.frequencies) < _MOST_SAMPLES:
            flanks = self._unsampled_flanks()
            if flanks.size:
                was_predicted = self._sample(flanks[0])
            elif confirmations < _CONFIRMATIONS:
                was_predicted = self._sample(self._least_known(in_widest_gap=confirmations % 2 == 1))
                confirmations += 1
            else:
                break
            if not was_predicted:
                confirmations = 0
        return confirmations >= _CONFIRMATIONS

    def _errors(self, frequencies: Array) -> Array:
        """The expected error of a sample at each frequency, in norm.

        The solver's error also shifts each line a little, which counts most where the response is steep. Its slope is
        at most Σ |residue| / |ω - pole|².
        """
        slopes = np.abs(frequencies[:, None] - self._all_poles) ** -2.0 @ self._residues
        return self.tolerance * (self._typical_norm + _SHIFT * frequencies * slopes)

    def _refit(self) -> None:
        for _ in range(2):  # the errors depend on the poles
            self._rational = Rational.fit(self.frequencies, self._values, self._errors(self.frequencies))
            self._all_poles, self._residues = self._rational.poles()

    def _sample(self, frequency: float) -> bool:
        """Adds a sample to the fit, and returns whether the fit had predicted it."""
        place = np.array([frequency])
        value = self._response(frequency, self.tolerance)[None]
        misfit = np.linalg.norm(self._rational(place) - value)
        was_predicted = misfit < _PREDICTED * self._errors(place)[0]
        self.frequencies = np.append(self.frequencies, place)
        self._values = np.vstack([self._values, value])
        self._refit()
        return bool(was_predicted)

    def _least_known(self, in_widest_gap: bool) -> float:
        """A frequency in the widest gap between the samples, or else where the fit's error is likely largest.

        A barycentric fit's error is the residual of its least squares divided by its denominator.
        """
        known = np.sort(np.append(self.frequencies, self._window))
        gaps = np.diff(known)
        candidates = known[:-1] + _OFF_CENTRE * gaps
        is_open = gaps > _RESOLUTION * candidates
        candidates = candidates[is_open]
        gaps = gaps[is_open]
        scores = gaps if in_widest_gap else np.sqrt(gaps) / np.abs(self._rational.denominator(candidates))
        return float(candidates[np.argmax(scores)])

    def _unsampled_flanks(self) -> Array:
        """A frequency on each flank of a line that has no sample near it yet."""
        poles = self.poles
        poles = poles[np.abs(poles.imag) > _RESOLUTION * poles.real]
        flanks = np.concatenate([poles.real + _FLANK * poles.imag, poles.real - _FLANK * poles.imag])
        half_widths = np.abs(np.tile(poles.imag, 2))
        distances = np.abs(flanks[:, None] - self.frequencies).min(axis=1, initial=np.inf)
        return flanks[self._is_inside(flanks) & (distances > _NEAR_FLANK * half_widths)]

    def _is_inside(self, frequencies: Array) -> Array:
        return (frequencies > self._window[0]) & (frequencies < self._window[1])

    @property
    def poles(self) -> Array:
        """Those in the window that are sharp enough to be lines, and whose peaks stand well above the noise."""
        poles = self._all_poles
        half_widths = np.abs(poles.imag)
        # A peak is the residue over the half width. But a pole and a zero that nearly cancel, as a fit makes of noise,
        # may be as narrow as they like.
        mean_distances = np.abs(poles[:, None] - self.frequencies).mean(axis=1)
        widths = np.maximum(half_widths, _LEAST_WIDTH * mean_distances)
        is_visible = self._residues > _VISIBLE * self.tolerance * self._typical_norm * widths
        is_sharp = poles.real > 2 * LEAST_Q * half_widths
        return poles[self._is_inside(poles.real) & is_visible & is_sharp]


def _poles_that_stayed(coarse: _AdaptiveFit, fine: _AdaptiveFit) -> list[Pole]:
    """The finer fit's poles that the coarser one has at nearly the same place."""
    earlier = coarse.poles.tolist()
    poles = []
    for frequency in fine.poles.tolist():
        change = min((frequency - other for other in earlier), key=abs, default=np.inf)
        allowed = _STAYS * abs(frequency.imag) + _SOLVER_SHIFT * coarse.tolerance * frequency.real
        if abs(change) < allowed:
            poles.append(Pole(frequency, change))
    return poles


def _refined_poles(response: Response, window: Window, first: _AdaptiveFit, finest: float) -> list[Pole]:
    """Repeats a fit ten times more finely, until its poles have settled or the solver's noise keeps it from ending."""
    fine = first
    poles: list[Pole] = []
    for level in range(1, _MOST_REFINEMENTS + 1):
        coarse = fine
        tolerance = max(first.tolerance / 10**level, finest)
        fine = _AdaptiveFit(response, window, tolerance, coarse.frequencies)
        poles = _poles_that_stayed(coarse, fine)
        # A pole that is new at the first refinement may be a weak line, so it gets a second chance to stay.
        none_is_in_doubt = len(poles) == len(fine.poles) or level > 1
        are_accurate = all(pole.is_within(first.tolerance) for pole in poles)
        if not fine.is_complete or tolerance < 1.01 * finest or (none_is_in_doubt and are_accurate):
            break
    return poles


def _place_to_split(window: Window, poles: Array) -> float:
    """A frequency in the window's middle third, as far as can be from any pole, so that none is found on both sides."""
    _, low, high, _ = np.linspace(*window, 4)
    centres = poles.real[(poles.real > low) & (poles.real < high)]
    marks = np.sort(np.append(centres, [low, high]))
    widest = np.argmax(np.diff(marks))
    return float(marks[widest] + marks[widest + 1]) / 2


def find_poles(
    response: Response,
    window: Window,
    tolerance: float,
    finest: float = FINEST_TOLERANCE,
    splits_left: int = _MOST_SPLITS,
) -> list[Pole]:
    """All poles with a real part in the window, the highest first. Raises if it cannot be sure that none is missing.

    The response is asked for no tolerance below `finest`.
    """
    low, high = window
    chebyshev_points = (1 - np.cos(np.linspace(0, np.pi, _FIRST_SAMPLES))) / 2
    fit = _AdaptiveFit(response, window, tolerance, low + chebyshev_points * (high - low))
    if fit.is_complete:
        return sorted(_refined_poles(response, window, fit, finest), key=lambda pole: -pole.frequency.real)
    if not splits_left:
        raise ComputationError(
            f"between {1 / high:.7g} and {1 / low:.7g} nm the spectrum is too rich or too rough to fit, so lines could "
            "be missed; give a narrower --between, or a tighter solver.tolerance"
        )
    middle = _place_to_split(window, fit.poles)
    upper = find_poles(response, (middle, high), tolerance, finest, splits_left - 1)
    lower = find_poles(response, (low, middle), tolerance, finest, splits_left - 1)
    return upper + lower
