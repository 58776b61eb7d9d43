"""Where a case's power goes, as shares of the incident power. The summary and formulas both take them from here.

There is a class for each way of counting that power; docs/runs.md gives the meanings. A share that is not defined is
NaN. Powers are in nm, as in `physics.outflow`.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design.plane import Rule
from metadesign.design.power import Leaving, incident_flux
from metadesign.design.problem import Case, Problem
from metadesign.design.readings import as_row, traced_end, traced_flux, traced_jets
from metadesign.errors import ComputationError
from metadesign.physics.guided import guided_modes
from metadesign.physics.sources import Dipole, GaussianBeam, GuidedWave, PlaneWave
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced, total
from metadesign.solvers.interface import Solution
from metadesign.solvers.layered.row import inside
from metadesign.solvers.layered.row.field import RowField
from metadesign.solvers.layered.row.incident import Launched, LineCurrent

_MOST_POINTS = 20_000  # across a period, on the substrate's face
_UNDEFINED = Traced(np.nan)


class Shares:
    """Each way of counting adds `transmitted` and `reflected`, and for a finite scene `guided`."""

    def __init__(self, problem: Problem, case: Case, field: Solution, rule: Callable[[], Rule]) -> None:
        self._problem = problem
        self._field = field
        self._rule = rule
        self._wave = case.wave
        self._source = case.source
        self._stack = case.wave.stack

    @cached_property
    def incident(self) -> Traced:
        return self._whole

    @cached_property
    def absorbed(self) -> Traced:
        if self._stack.lossless:
            return self._in_atoms / self.incident
        return 1 - self.named("transmitted") - self.named("reflected")

    def named(self, name: str) -> Traced:
        return getattr(self, name)

    @cached_property
    def guided(self) -> Traced:
        return _UNDEFINED

    @cached_property
    def on_plane(self) -> tuple[Traced, Array]:
        """The jets and the permittivity on the exit plane."""
        return traced_jets(self._field, self._rule().points)

    @cached_property
    def _arriving(self) -> int:
        assert self._problem.plane is not None
        return Leaving(self._field, self._source, self._problem.plane.x).arriving

    @cached_property
    def through_plane(self) -> Traced:
        """What the source alone sends through the exit plane's width."""
        plane = self._problem.plane
        assert plane is not None
        power = self._arriving * incident_flux(self._field, self._source, plane, self._rule())
        return Traced(power if power > 1e-9 * plane.length else np.nan)  # or it sends no light forwards through it

    @cached_property
    def _in_atoms(self) -> Traced:
        if isinstance(self._field, RowField):
            return inside.absorbed_by(self._field)
        return Traced(self._field.absorbed_power())

    @cached_property
    def into_substrate(self) -> Traced:
        """What neither the atoms nor the films absorb."""
        if np.any(np.imag(self._stack.permittivities[1:])):
            return self._through_lossy_films()
        return self.absorbed - self._in_atoms / self.incident

    def _through_lossy_films(self) -> Traced:
        """It can be told where the field is the same all along the face."""
        if len(self._field.layout) or not isinstance(self._source, PlaneWave):
            return _UNDEFINED
        point = np.array([self._wave.faces[0] + 1e-9 + 0j])
        return -traced_flux(self._field, *traced_jets(self._field, point), self._width) / self.incident

    @property
    def _width(self) -> Array:
        """Across which a plane wave's power counts."""
        problem = self._problem
        return np.array([self._wave.period or (problem.plane.length if problem.plane else problem.aperture)])

    @cached_property
    def _whole(self) -> Traced:
        """All the power that the source gives. A plane wave has no end, so it counts across a width."""
        wave = self._wave
        source = self._source
        if isinstance(source, PlaneWave):
            return Traced(self._width[0] * self._stack.k[source.layer(wave)].real * abs(np.cos(source.angle)))
        if isinstance(source, GaussianBeam):
            return Traced(source.power(wave.within(source.layer(wave))) / wave.k)
        light = as_row(self._field).incident
        if isinstance(light, Launched):  # as it meets the first atom
            first = traced_end(self._field.layout, -light.way)
            rate = 2 * light.way * wave.k * light.mode.beta.imag
            left = np.exp(rate * first.value)
            return first.through(left, rate * left) * (abs(light.amplitude) ** 2 * light.mode.power / wave.k)
        assert isinstance(light, LineCurrent) and isinstance(source, Dipole)
        echo = traced_jets(self._field, np.array([source.position]), scattered=True)[0]
        return (light.bare_power - (echo * light.weights.conj()).sum().imag) / wave.k

    def misses_modes(self, listed: float) -> bool:
        """Whether the layers carry off more of a wave or beam than the share that is `listed` by mode."""
        if not self._stack.lossless or not isinstance(self._source, PlaneWave | GaussianBeam):
            return False
        guided = float(as_row(self._field).outflow.guided / self._whole)
        return listed < 0.99 * guided - 10 * self._problem.tolerance

    def in_mode(self, number: int, way: int) -> Traced:
        modes = guided_modes(self._stack)
        if number >= len(modes):
            raise ComputationError(f"the layers guide no mode {number} at {self._wave.wavelength:g} nm")
        return (
            as_row(self._field).outflow.in_mode(modes[number], way, traced_end(self._field.layout, way)) / self._whole
        )


class _OfPeriod(Shares):
    def _orders(self, reflected: bool) -> Traced:
        orders = as_row(self._field).traced_orders
        return total(order.share * amplitude.squared() for order, amplitude in orders if order.reflected == reflected)

    @cached_property
    def transmitted(self) -> Traced:
        return self._orders(reflected=False)

    @cached_property
    def reflected(self) -> Traced:
        return self._orders(reflected=True)

    def _through_lossy_films(self) -> Traced:
        """By the trapezoid rule on the face. Its error falls as exp(-2π points × the atoms' distance / period)."""
        if not len(self._field.layout):
            return super()._through_lossy_films()
        face = self._wave.faces[0]
        period = self._wave.period
        distance = self._problem.outer.boxes[:, 0].min() - face
        assert period is not None
        harmonics = period * (
            2 / self._wave.shortest + np.log(10 / self._problem.tolerance) / (np.pi * max(distance, 1e-9))
        )
        if harmonics > _MOST_POINTS:
            return _UNDEFINED
        steps = np.linspace(-0.5, 0.5, 4 + int(harmonics), endpoint=False)
        rule = Rule(face + 1e-9 * distance + 1j * period * steps, np.full(len(steps), 1 / len(steps)))
        return -traced_flux(self._field, *traced_jets(self._field, rule.points), period * rule.weights) / self.incident


class _OfLight(Shares):
    """A wave or beam on a finite scene, with no exit plane: all that ends up on each side."""

    @property
    def _onward(self) -> int:
        return getattr(self._source, "side", UP)

    def _scattered(self, side: int) -> Traced:
        if isinstance(self._field, RowField):
            return self._field.outflow.radiated(side)
        balance = self._field.balance
        return Traced(balance.backwards if side == DOWN else balance.scattered - balance.backwards)

    def _towards(self, side: int) -> Traced:
        bare, added = as_row(self._field).outflow.of_light
        return bare[side] + added[side] / self.incident

    @cached_property
    def transmitted(self) -> Traced:
        return self._towards(self._onward) if self._wave.faces else 1 - self.reflected - self.absorbed

    @cached_property
    def reflected(self) -> Traced:
        return self._towards(-self._onward) if self._wave.faces else self._scattered(-self._onward) / self.incident

    @cached_property
    def guided(self) -> Traced:
        return as_row(self._field).outflow.guided / self.incident if self._wave.faces else Traced(0.0)


class _ThroughPlane(_OfLight):
    """With an exit plane, the incident power is what the source alone sends through its width."""

    @cached_property
    def incident(self) -> Traced:
        return self.through_plane

    @cached_property
    def transmitted(self) -> Traced:
        assert self._problem.plane is not None
        lengths = self._problem.plane.length * self._rule().weights
        return self._arriving * traced_flux(self._field, *self.on_plane, lengths) / self.incident

    @cached_property
    def reflected(self) -> Traced:
        if self._wave.faces and not isinstance(self._source, Dipole):
            return self._towards(-self._onward)
        return self._scattered(-self._arriving) / self.incident

    @cached_property
    def absorbed(self) -> Traced:
        if self._stack.lossless:
            return self._in_atoms / self.incident
        return _UNDEFINED if isinstance(self._source, Dipole) else 1 - self._towards(UP) - self._towards(DOWN)


class _FromWithin(Shares):
    """A mode, or a dipole with no exit plane. What leaves towards +x counts as transmitted."""

    def _towards(self, side: int) -> Traced:
        return as_row(self._field).outflow.radiated(side, with_dipole=True) / self.incident

    @cached_property
    def transmitted(self) -> Traced:
        return self._towards(UP)

    @cached_property
    def reflected(self) -> Traced:
        return self._towards(DOWN)

    @cached_property
    def guided(self) -> Traced:
        if not self._stack.lossless:
            return _UNDEFINED
        outflow = as_row(self._field).outflow
        modes = guided_modes(self._stack)
        numbers = [number for number, mode in enumerate(modes) if outflow.traps(mode)]
        return total(self.in_mode(number, way) for number in numbers for way in (1, -1))


def shares_of(problem: Problem, case: Case, field: Solution, rule: Callable[[], Rule]) -> Shares:
    """`rule` makes the exit plane's."""
    kind: type[Shares] = _ThroughPlane if problem.plane else _OfLight
    if isinstance(case.source, GuidedWave) or isinstance(case.source, Dipole) and not problem.plane:
        kind = _FromWithin
    return (_OfPeriod if problem.period else kind)(problem, case, field, rule)
