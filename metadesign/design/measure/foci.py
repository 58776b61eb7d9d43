"""A case's foci: whether there is one for each target, where its peak is, and how wide and bright it is.

Lengths are in nm and intensity is |E|². A point has a complex *place* in the wafer and a *height* along the optical
axis; see `physics.wafer`. A *spot size* is `Spot.width`, λ / 2NA. `CaseFoci.find` gives the order of the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.measure.light import LeavingLight
from metadesign.design.measure.mixture import Mixture, mean
from metadesign.design.measure.peaks import PeakSearch
from metadesign.design.measure.shares import Shares
from metadesign.design.measure.spots import WINDOW_WIDTHS, Location, Spot, locations, walls_between
from metadesign.design.measure.survey import Survey
from metadesign.design.problem import Case, Problem
from metadesign.design.pupil import Pupil
from metadesign.design.targets import Foci
from metadesign.physics.traced import Traced

CUT_WIDTHS = 6  # a cut across a focus goes this many spot sizes to each side
# A peak's *quality* is its intensity over what a perfect lens would make of its target's part of the incident light.
_CONVINCING = 0.25  # a peak of this quality at its target is no side lobe
_BEST = 0.7  # beside one of this quality, too little light is left for a brighter one
_PLAUSIBLE = 0.1  # the geometric mean of the qualities must exceed this for targets to move together
_FAR_BRIGHTER = 2.0  # a peak elsewhere must be this much brighter than one at the target, which is then a side lobe
_BRIGHTER_TOGETHER = 1.5  # and the move must raise that mean by this factor
# Speckle has a low Strehl ratio, and its peaks stand some six times above its median; a true spot's, hundreds.
_SPECKLE_STREHL = 0.05
_SPECKLE_CONTRAST = 15.0
_FRINGE = 2.0  # a small lens draws in light from round it, but does not beat a perfect one by this factor
_HIGHEST_STREHL = 1.5  # beyond it a peak is mostly light from round the lens, and the ratio has no meaning


@dataclass(frozen=True, eq=False)
class Focus:
    """A peak of the light, or the lack of one. Figures that do not exist are NaN."""

    search: PeakSearch
    peak: Location | None

    @property
    def light(self) -> LeavingLight:
        return self.search.light

    @property
    def center(self) -> Location:
        return self.peak or self.search.target

    @property
    def spot(self) -> Spot:
        return self.search.spot(self.center)

    @property
    def is_at_target(self) -> bool:
        return self.peak is not None and not self.search.has_strayed(self.peak)

    @cached_property
    def intensity(self) -> float:
        return float(self.light.intensity(*self.peak)) if self.peak else np.nan

    @cached_property
    def widths(self) -> Array:
        """The full widths at half maximum, along each axis of the wafer."""
        directions = self.light.solution.wave.wafer.directions
        if not self.peak:
            return np.full(len(directions), np.nan)
        # This only lets the points of the cuts share their work.
        self.light.solution.prepare(self.peak.place, CUT_WIDTHS * self.spot.width, np.array([self.peak.height]))
        return np.array([self._half_width(direction) + self._half_width(-direction) for direction in directions])

    @cached_property
    def power(self) -> float:
        """Through a disc about the peak that is 3 FWHM across, less any part that lies nearer to another target."""
        if not self.peak:
            return np.nan
        window = Pupil(self.peak.place, WINDOW_WIDTHS * self.widths.mean() / 2, self.peak.height)
        return float(window_power(self.search, window))

    @property
    def contrast(self) -> float:
        """The peak over the median of the cuts across it."""
        offsets = np.outer(self.light.solution.wave.wafer.directions, np.linspace(-1, 1, 49))
        place, height = self.center
        return self.intensity / np.median(self.light.intensity(place + CUT_WIDTHS * self.spot.width * offsets, height))

    def _half_width(self, direction: complex) -> float:
        """The distance from the peak at which the intensity first falls to half, or NaN if it does not.

        It is sought in stretches of doubling length, until they pass both the lens's diameter and the end of a cut.
        """
        place, height = self.center
        half = self.intensity / 2
        start = 0.0
        reach = 1.5 * self.spot.width
        while start < max(CUT_WIDTHS * self.spot.width, 2 * self.search.lens.radius):
            offsets = start + np.linspace(0, reach, 33)
            below = np.flatnonzero(self.light.intensity(place + direction * offsets, height) < half)
            if below.size:
                offsets = np.linspace(offsets[max(below[0] - 1, 0)], offsets[below[0]], 17)
                return float(np.interp(-half, -self.light.intensity(place + direction * offsets, height), offsets))
            start = offsets[-1]
            reach *= 2
        return np.nan


def window_power(search: PeakSearch, window: Pupil) -> Traced:
    """The power through the part of a disc that is nearer to the search's own target than to any other."""
    assert window.height is not None
    wave = search.light.solution.wave
    walls = walls_between(Location(window.center, window.height), search.target, list(search.others))
    offsets, areas = wave.wafer.rule(window.radius, wave.wavenumber_at(window.height), walls)
    return search.light.power(window.center + offsets, window.height, areas)


class CaseFoci:
    """Finds and measures the foci of one case in one solution. A `number` is a target's index in `case.foci`."""

    def __init__(self, problem: Problem, case: Case, shares: Sequence[Shares]) -> None:
        """`shares` has those of each of the case's parts, with their solutions."""
        self._problem = problem
        self._case = case
        self._solution = Mixture([part.solution for part in shares])
        self._shares = shares
        self._wave = case.wave
        self._lens = problem.lit_lens(case)
        self._targets = locations(case.wave, case.foci)

    def efficiency_at_target(self, number: int) -> Traced:
        """For formulas. Its window is a perfect lens's, about the target, so it exists and is smooth for any design."""
        window = self._problem.focal_window(self._case, number)
        return window_power(self._searches(self._targets)[number], window) / self._incident

    def find(self) -> list[Focus]:
        """One focus for each target, in their order.

        1. Climb to the peak near each target.
        2. If any is in doubt, survey a wider region. A lone focus may move in any direction, and several by one common
           lateral shift.
        3. Drop each peak that is no spot, which leaves a `Focus` whose `peak` is None.
        """
        if not len(self._solution.layout):
            return [Focus(search, None) for search in self._searches(self._targets)]
        foci = self._near(self._targets)
        if any(map(self._is_in_doubt, foci, self._qualities(foci))) and (survey := self._survey(foci)):
            foci = self._moved_alone(foci, survey) if len(foci) == 1 else self._moved_together(foci, survey)
        pairs = zip(foci, self._parts, strict=True)
        return [focus if self._is_a_spot(focus, part) else Focus(focus.search, None) for focus, part in pairs]

    def follow(self, guides: list[Focus]) -> list[Focus]:
        """Climbs in this solution from the peaks of another solve of the same case. It does not survey."""
        foci = []
        for guide in guides:
            search = replace(guide.search, light=replace(guide.light, solution=self._solution))
            foci.append(Focus(search, guide.peak and search.climb(guide.peak)))
        return foci

    def figures(self, number: int, focus: Focus) -> dict[str, Any]:
        """A focus's entry in the summary."""
        wafer = self._wave.wafer
        target = wafer.coordinates(self._case.foci)[number]
        peak = wafer.coordinates(wafer.points(*focus.peak)) if focus.peak else np.full(len(target), np.nan)
        efficiency = focus.power / float(self._incident)
        strehl = self._strehl(focus)
        widths = dict(zip(wafer.lateral_axes, focus.widths, strict=True)) if len(focus.widths) > 1 else {}
        return {
            "point": number,
            **{f"target_{axis}_nm": value for axis, value in zip(wafer.axes, target, strict=True)},
            **{f"{axis}_nm": value for axis, value in zip(wafer.axes, peak, strict=True)},
            "intensity": focus.intensity,
            "fwhm_nm": focus.widths.mean(),
            **{f"fwhm_{axis}_nm": width for axis, width in widths.items()},
            "efficiency": efficiency if efficiency >= 0 else np.nan,
            "strehl": strehl if strehl <= _HIGHEST_STREHL else np.nan,
        }

    @cached_property
    def _incident(self) -> Traced:
        """The power that an efficiency is a share of. With a period, it counts across all cells of the exit line."""
        problem = self._problem
        if problem.repeat and problem.exit:
            return mean([part.plane_wave_on(problem.exit) for part in self._shares])
        return mean([part.incident for part in self._shares])

    @cached_property
    def _parts(self) -> Array:
        """Each target's share of the light, by its squared amplitude weight, but no more than an equal share."""
        assert isinstance(self._case.target, Foci)
        squares = np.abs(self._case.target.weights) ** 2
        return np.clip(squares / squares.sum(), 1e-12, 1 / len(squares))

    def _searches(self, targets: list[Location]) -> list[PeakSearch]:
        # In two dimensions, a climb may not cross the exit line.
        barrier = self._problem.plane.x if self._problem.plane else None
        dipoles = locations(self._wave, np.array(sources)) if (sources := self._case.source.singular_points) else []
        new_search = partial(PeakSearch, barrier=barrier, tolerance=self._problem.tolerance, dipoles=dipoles)
        searches = []
        for number, target in enumerate(targets):
            light = LeavingLight.at(self._solution, self._case.source, target.height)
            others = targets[:number] + targets[number + 1 :]
            searches.append(new_search(light, self._lens, target, others))
        return searches

    def _near(self, targets: list[Location]) -> list[Focus]:
        return [Focus(*search.find()) for search in self._searches(targets)]

    def _qualities(self, foci: list[Focus]) -> Array:
        return np.array(list(map(self._brightness, foci))) / self._parts

    def _brightness(self, focus: Focus) -> float:
        """Its intensity over what a perfect lens would make of all light that meets the atoms; 0 with no peak."""
        powers = [float(part.plane_wave_on(self._lens)) for part in self._shares]
        if self._case.source.is_beam:
            powers = [min(power, float(part.incident)) for power, part in zip(powers, self._shares, strict=True)]
        at_atoms = replace(self._lens, height=(self._lens.base + self._lens.top) / 2)
        ideal = self._limit(powers, at_atoms, focus)
        return focus.intensity / ideal if focus.peak and ideal > 0 else 0.0

    def _is_in_doubt(self, focus: Focus, quality: float) -> bool:
        """Whether the true focus may lie elsewhere. A climb that left its target may have ended on a side lobe."""
        return quality < (_CONVINCING if focus.is_at_target else _BEST) or self._is_a_fringe(focus)

    def _survey(self, foci: list[Focus]) -> Survey | None:
        """A rough FFT propagation of the light that leaves the lens.

        It is None for a periodic scene, a source within the scene, or targets on both sides of the atoms or near them.
        """
        is_one_way = len({focus.light.way for focus in foci}) == 1
        if self._problem.repeat or not self._case.source.heading or not is_one_way:
            return None
        return Survey.towards(foci[0].light, self._lens, self._targets)

    def _moved_alone(self, foci: list[Focus], survey: Survey) -> list[Focus]:
        """The survey's brightest peak replaces a lone focus that it outshines, or that has no width or is a fringe."""
        (near,) = foci
        far = Focus(near.search, near.search.climb(survey.brightest(near.search.target)))
        if not far.peak or self._is_a_fringe(far):
            return foci
        is_near_a_spot = near.peak and np.isfinite(near.widths).all() and not self._is_a_fringe(near)
        is_brighter = far.intensity > (_FAR_BRIGHTER if near.is_at_target else 1) * near.intensity
        return [far] if is_brighter or not is_near_a_spot else foci

    def _moved_together(self, foci: list[Focus], survey: Survey) -> list[Focus]:
        """The foci near the targets after one common lateral shift, if they are clearly better; else those given.

        The new searches have the shifted targets, so `is_at_target` then refers to those.
        """
        shift = survey.common_shift(self._targets)
        if abs(shift) < foci[0].spot.width:
            return foci
        moved = self._near([Location(target.place + shift, target.height) for target in self._targets])
        # A target with no peak counts as one of speckle, so that it does not decide the geometric mean alone.
        before, after = (np.exp(np.log(np.maximum(self._qualities(each), 1e-3)).mean()) for each in (foci, moved))
        return moved if after > max(_BRIGHTER_TOGETHER * before, _PLAUSIBLE) else foci

    def _is_a_fringe(self, focus: Focus) -> bool:
        """A peak that is both brighter and narrower than a lens of this size could make is light that passes it."""
        return self._brightness(focus) > _FRINGE and focus.widths.min() < focus.spot.ideal_fwhm / _FRINGE

    def _is_a_spot(self, focus: Focus, part: float) -> bool:
        """A ripple on the light never falls to half, and speckle does not stand out from its neighbours."""
        if not focus.peak or np.isnan(focus.widths).any() or self._is_a_fringe(focus):
            return False
        return not (self._strehl(focus) < _SPECKLE_STREHL * part and focus.contrast < _SPECKLE_CONTRAST)

    def _strehl(self, focus: Focus) -> float:
        """The Strehl ratio: the peak's intensity over the most that the power through the exit plane could give.

        Unlike `_brightness`, it does not count light that the lens reflects away or absorbs.
        """
        pupil = self._problem.exit
        if pupil is None or not focus.peak:
            return np.nan
        if pupil.radius > self._lens.radius + self._wave.wavelength and not self._problem.repeat:
            pupil = replace(self._lens, height=pupil.height)  # leaves out the light that passes round the lens
        height = pupil.height_for(self._wave, self._solution.layout, focus.light.way)
        if LeavingLight.at(self._solution, self._case.source, height).part is not focus.light.part:
            return np.nan  # the plane and the focus lie on different sides of the atoms
        powers = [abs(float(part.through(pupil, focus.light))) for part in self._shares]
        lit = replace(pupil, radius=min(pupil.radius, self._case.source.stop_radius))
        ideal = self._limit(powers, lit, focus)
        return focus.intensity / ideal if ideal > 0 else np.nan

    def _limit(self, powers: list[float], pupil: Pupil, focus: Focus) -> float:
        """The most intensity that these powers through the pupil, one for each part, could give at the focus."""
        height = pupil.height_for(self._wave, self._solution.layout, focus.light.way)
        peak = self._wave.wafer.points(*focus.center)
        waves = [part.wave for part in self._solution.parts]  # in two dimensions, TE and TM have different limits
        limits = [
            wave.focusing_limit(self._solution.layout, pupil.center, pupil.radius, height, peak) for wave in waves
        ]
        return float(np.mean(np.multiply(powers, limits)))
