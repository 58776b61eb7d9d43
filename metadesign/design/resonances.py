"""Finds the poles of a response from samples at real frequencies, which it chooses as it goes.

A line of any width has tails that fall only as 1/(ω - pole), so a rational fit sees it from afar. A fit also invents
poles, beside noise, kinks and branch points. Those move when all is done again more finely, and true ones stay.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.rational import Rational

Response = Callable[[float, float], Array]  # from a frequency and a tolerance to the field at some fixed points

LEAST_Q = 3.0
_FIRST_SAMPLES = 10
_MOST_SAMPLES = 120
_SHIFT = 0.1  # of a line by the solver's error, in tolerances of its frequency
_CONFIRMATIONS = 3  # new samples in a row that the fit must have foreseen
_MOST_REFINEMENTS = 3
_VISIBLE = 100.0  # a pole's peak, in tolerances of the field; a lower one is the fit's own
_Q_ERROR = 100.0  # in tolerances: what is aimed for. The frequency's aim is one tolerance
_STAYS = 0.02  # of its half width: how far a true pole may move from one fit to the next, beyond the solver's error


@dataclass(frozen=True)
class Pole:
    frequency: complex  # with exp(+jωt), it decays if the imaginary part is positive
    change: complex  # from the fit before

    @property
    def q(self) -> float:
        return self.frequency.real / abs(2 * self.frequency.imag)

    @property
    def q_error(self) -> float:
        return self.q * abs(self.change.imag / self.frequency.imag)

    def is_within(self, tolerance: float) -> bool:
        return abs(self.change.real) < tolerance * self.frequency.real and self.q_error < _Q_ERROR * tolerance * self.q


@dataclass(frozen=True)
class Found:
    poles: list[Pole]
    complete: bool  # whether the fit came to foresee new samples, so that no line can hide between them


class _Fit:
    """At one tolerance."""

    def __init__(self, response: Response, ends: tuple[float, float], tolerance: float, frequencies: Array) -> None:
        self._response = response
        self._ends = ends
        self._tolerance = tolerance
        self.frequencies = frequencies
        self._values = np.array([response(frequency, tolerance) for frequency in frequencies])
        self._typical = float(np.median(np.linalg.norm(self._values, axis=1)))
        self._all_poles = np.zeros(0, complex)
        self._residues = np.zeros(0)
        self._refit()
        foreseen = 0
        while len(self.frequencies) < _MOST_SAMPLES and (foreseen < _CONFIRMATIONS or self._unsampled_lines().size):
            lines = self._unsampled_lines()
            as_expected = self._sample(lines[0] if lines.size else self._least_known(foreseen))
            foreseen = foreseen + (not lines.size) if as_expected else 0
        self.complete = foreseen >= _CONFIRMATIONS

    def _errors(self, frequencies: Array) -> Array:
        """The solver's error also shifts each line a little, which counts most where the response is steep."""
        slopes = np.abs(frequencies[:, None] - self._all_poles) ** -2.0 @ self._residues
        return self._tolerance * (self._typical + _SHIFT * frequencies * slopes)

    def _refit(self) -> None:
        for _ in range(2):  # the errors depend on the poles
            self._rational = Rational.fit(self.frequencies, self._values, self._errors(self.frequencies))
            self._all_poles, self._residues = self._rational.poles()

    def _sample(self, frequency: float) -> bool:
        """Whether the fit had foreseen it."""
        place = np.array([frequency])
        value = self._response(frequency, self._tolerance)[None]
        foreseen = np.linalg.norm(self._rational(place) - value) < 3 * self._errors(place)[0]
        self.frequencies, self._values = np.append(self.frequencies, place), np.vstack([self._values, value])
        self._refit()
        return bool(foreseen)

    def _least_known(self, turn: int) -> float:
        """By turns: where the fit's denominator is smallest, which marks its error; and in the widest gap."""
        known = np.sort(np.append(self.frequencies, self._ends))
        middles = known[:-1] + 0.47 * np.diff(known)
        gaps = np.diff(known)
        middles, gaps = middles[gaps > 1e-13 * middles], gaps[gaps > 1e-13 * middles]
        denominators = np.abs(1 / (middles[:, None] - self._rational.support) @ self._rational.weights)
        return float(middles[np.argmax(gaps if turn % 2 else np.sqrt(gaps) / denominators)])

    def _unsampled_lines(self) -> Array:
        """A frequency on each flank of a line that has no sample within a few widths."""
        poles = self.poles[np.abs(self.poles.imag) > 1e-13 * self.poles.real]
        flanks = np.concatenate([poles.real + 2 * poles.imag, poles.real - 2 * poles.imag])
        distances = np.abs(flanks[:, None] - self.frequencies).min(axis=1, initial=np.inf)
        inside = (flanks > self._ends[0]) & (flanks < self._ends[1])
        return flanks[inside & (distances > 1.9 * np.abs(np.tile(poles.imag, 2)))]

    @property
    def poles(self) -> Array:
        poles = self._all_poles
        residues = self._residues
        inside = (poles.real > self._ends[0]) & (poles.real < self._ends[1])
        # A pole and a zero that nearly cancel have a residue near the noise, however narrow they are.
        reach = np.maximum(np.abs(poles.imag), 1e-3 * np.abs(poles[:, None] - self.frequencies).mean(axis=1))
        visible = residues > _VISIBLE * self._tolerance * self._typical * reach
        return poles[inside & visible & (poles.real > 2 * LEAST_Q * np.abs(poles.imag))]


def find_poles(response: Response, ends: tuple[float, float], tolerance: float) -> Found:
    """Those with a real part between the `ends`."""
    steps = (1 - np.cos(np.linspace(0, np.pi, _FIRST_SAMPLES))) / 2
    fine = _Fit(response, ends, tolerance, ends[0] + steps * (ends[1] - ends[0]))
    poles: list[Pole] = []
    for level in range(1, _MOST_REFINEMENTS + 1):
        coarse = fine
        fine = _Fit(response, ends, max(tolerance / 10**level, 1e-10), fine.frequencies)
        poles = []
        slack = tolerance / 10 ** (level - 1)
        for frequency in fine.poles.tolist():
            change = min((frequency - other for other in coarse.poles.tolist()), key=abs, default=np.inf)
            if abs(change) < _STAYS * abs(frequency.imag) + 3 * slack * frequency.real:
                poles.append(Pole(frequency, change))
        all_stayed = len(poles) == len(fine.poles)
        if not fine.complete or (all_stayed or level > 1) and all(pole.is_within(tolerance) for pole in poles):
            break
    return Found(sorted(poles, key=lambda pole: -pole.frequency.real), coarse.complete)
