"""Where a case's power goes, as shares of the incident power. The summary and formulas both take them from here.

docs/runs.md gives the meanings. A share that is not defined is NaN. Powers are as in `solvers.budget`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.measure.light import LeavingLight
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.design.pupil import Pupil
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import UNDEFINED, ArraySolution, LightPart, Solution

SHARE_ERROR = 3  # in tolerances: a power is a field's square, and a share may be a sum of a few
_EVANESCENT = 1.2  # times the densest layer's wavenumber: steeper waves have died on a plane clear of the atoms
_PARTS = ("transmitted", "reflected", "absorbed", "guided", "past_the_disc")  # the last two may not exist
_DARK = 1e-9  # a source that sends less through the exit plane, for its area, does not shine through it


class Shares:
    def __init__(self, problem: Problem, case: Case, solution: Solution, rule: Callable[[], Rule]) -> None:
        """The `case` is a polarised one. `rule` makes the quadrature of the problem's exit line."""
        self._problem = problem
        self.solution = solution
        self._rule = rule
        self._wave = case.wave
        self._source = case.source
        self.budget = solution.budget()
        is_launched_mode = not case.source.heading and not case.source.singular_points
        is_whole_dipole = not case.source.heading and bool(problem.exit and problem.exit.is_implied)
        self._exit = None if problem.repeat or is_launched_mode or is_whole_dipole else problem.exit
        self._is_dipole_through_exit = bool(self._exit and case.source.singular_points)

    def named(self, name: str) -> Traced:
        return getattr(self, name)

    @cached_property
    def incident(self) -> Traced:
        """The source's whole power. A plane wave has none, so it counts on the exit plane, or else on the atoms."""
        if self._is_dipole_through_exit:
            assert self._exit is not None
            power = abs(self._incoming_through_exit)
            return Traced(power) if power > _DARK * self._wave.wafer.area(self._exit.radius) else UNDEFINED
        if self._is_unbounded:
            return self.plane_wave_on(self._exit or self._problem.lens)
        return self.budget.whole

    def plane_wave_on(self, pupil: Pupil) -> Traced:
        flux = self._source.flux(self._wave)
        return Traced(flux * self._wave.wafer.area(pupil.radius)) if flux > _DARK else UNDEFINED

    @cached_property
    def transmitted(self) -> Traced:
        """What crosses the exit plane, if the light goes on to that; and else all that goes on."""
        if self._exit_light is None:
            return self._leaving(self._onward)
        return self.through(self._exit, self._exit_light) / self.incident

    @cached_property
    def past_the_disc(self) -> Traced:
        """What goes on, but not through the exit plane."""
        if self._exit_light is None or self._is_dipole_through_exit or self._exit_is_in_absorber:
            return UNDEFINED
        return self._leaving(self._onward) - self.transmitted

    @cached_property
    def reflected(self) -> Traced:
        if self._is_dipole_through_exit:
            return self.budget.scattered(-self._onward) / self.incident
        return self._leaving(-self._onward)

    @cached_property
    def absorbed(self) -> Traced:
        if self._is_dipole_through_exit and not self._wave.stack.lossless:
            return UNDEFINED
        return self.budget.absorbed.over(self.incident) - self._absorbed_beyond_exit

    @cached_property
    def into_substrate(self) -> Traced:
        if self._is_dipole_through_exit:
            return UNDEFINED
        return self.budget.into_substrate.over(self.incident) - self._absorbed_beyond_exit

    @cached_property
    def guided(self) -> Traced:
        return self.budget.guided / self.incident

    def in_mode(self, number: int, way: int) -> Traced:
        return self.budget.in_mode(number, way) / self._whole

    def collected(self, side: int, aperture: float) -> Traced:
        """What leaves a finite array on that side, within that numerical aperture."""
        return cast(ArraySolution, self.solution).collected(side, aperture) / self._whole

    @property
    def purcell_factor(self) -> Traced:
        """The power of a dipole in three dimensions, over that which it has if its medium fills all space."""
        assert isinstance(self._source, SolidDipole)
        return self.budget.whole / self._source.power_alone(self._wave)

    @property
    def _whole(self) -> Traced:
        """As `incident`, but of a dipole it is all of its power, even with an exit plane."""
        return self.budget.whole if self._is_dipole_through_exit else self.incident

    def through(self, pupil: Pupil | None, light: LeavingLight) -> Traced:
        """This solution's power in that light, through a disc. One with no height lies on that light's side."""
        assert pupil is not None
        key = pupil, light.part, light.way
        if key not in self._powers:
            self._powers[key] = replace(light, solution=self.solution).power(*self._quadrature(pupil, light.way))
        return self._powers[key]

    @cached_property
    def _powers(self) -> dict[tuple, Traced]:
        return {}

    def reported(self) -> dict[str, float]:
        """The shares for the summary. One that is negative has no meaning, unless only by the solver's error."""
        problem = self._problem
        stack = self._wave.stack
        if not self._has_shares:
            return {}
        names = ["transmitted", "reflected", "absorbed"]
        names += ["guided"] * (not problem.repeat)
        names += ["into_substrate"] * bool(stack.permittivities[0].imag)
        values = {name: float(self.named(name)) for name in names}
        slack = SHARE_ERROR * problem.tolerance
        shares = {name: _unless_negative(value, slack) for name, value in values.items()}
        if not math.isnan(past := float(self.past_the_disc)):
            # A plane wave also lights the wafer round the exit plane, and the atoms may draw that light in.
            shares["past_the_disc"] = past if self._is_unbounded else _unless_negative(past, slack)
            if any(value < -slack for value in values.values()):
                shares["past_the_disc"] = np.nan
        return shares

    def unaccounted(self) -> float:
        """By how much the shares of a source with a whole power miss a sum of 1, or one of them is negative."""
        if self._is_unbounded or self._is_dipole_through_exit or not self._has_shares:
            return 0.0
        shares = np.array([float(self.named(name)) for name in _PARTS])
        if np.isnan(shares[:3]).any():
            return 0.0
        return float(max(abs(np.nansum(shares) - 1), -np.nanmin(shares)))

    def cross_sections(self) -> dict[str, float]:
        """What a finite scene's atoms scatter, guide and absorb, as areas of a unit wave in the source's medium."""
        wave = self._wave
        budget = self.budget
        if self._problem.repeat:
            return {}
        powers = {"scattering": budget.scattering, "absorption": budget.in_atoms}
        if wave.stack.faces:
            powers["guided"] = budget.guided_by_atoms
        index = self._source.index(wave)
        return {f"{name}_{wave.wafer.area_key}": float(power) / index for name, power in powers.items()}

    @property
    def _has_shares(self) -> bool:
        problem = self._problem
        return bool(problem.repeat or self._wave.stack.faces or problem.exit or self._source.is_beam)

    @property
    def _is_unbounded(self) -> bool:
        return bool(self._source.heading) and not (self._source.is_beam or self._problem.repeat)

    @cached_property
    def _onward(self) -> int:
        """The side on which light counts as transmitted."""
        if self._is_dipole_through_exit:
            return UP if self._incoming_through_exit > 0 else DOWN
        return self._source.heading or UP

    def _leaving(self, side: int) -> Traced:
        return self.budget.leaving(side).over(self.incident)

    @cached_property
    def _exit_light(self) -> LeavingLight | None:
        """That on the exit plane, unless there is none or it lies on the source's side."""
        if self._exit is None:
            return None
        if self._is_dipole_through_exit:
            return LeavingLight(self.solution, LightPart.TOTAL, self._onward)
        height = self._exit.height_for(self._wave, self.solution.layout, self._source.heading)
        light = LeavingLight.at(self.solution, self._source, height)
        return None if light.returns else light

    @property
    def _exit_is_in_absorber(self) -> bool:
        stack = self._wave.stack
        if self._exit_light is None or self._exit is None or self._exit.height is None:
            return False
        return stack.layer_of(self._wave.k * self._exit.height) == 0 and bool(stack.permittivities[0].imag)

    @property
    def _absorbed_beyond_exit(self) -> Traced | float:
        """A beam's shares add up to 1, so what crosses an exit plane in a lossy substrate counts only once."""
        return self.transmitted if self._source.is_beam and self._exit_is_in_absorber else 0.0

    @cached_property
    def _incoming_through_exit(self) -> float:
        assert self._exit is not None
        return float(self.solution.flux(*self._quadrature(self._exit, UP), LightPart.INCOMING))

    def _quadrature(self, pupil: Pupil, way: int) -> tuple[Array, float, Array]:
        """The places, height and areas of a rule on a disc."""
        wave = self._wave
        plane = self._problem.plane
        if plane and pupil == self._problem.exit:  # its own rule closes in on the atoms
            rule = self._rule()
            return 1j * rule.points.imag, plane.x, plane.length * rule.weights
        offsets, areas = wave.wafer.rule(pupil.radius, _EVANESCENT * wave.k * wave.stack.densest)
        return pupil.center + offsets, pupil.height_for(wave, self.solution.layout, way), areas


def _unless_negative(share: float, slack: float) -> float:
    return max(share, 0.0) if share >= -slack else np.nan
