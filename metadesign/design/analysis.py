"""Everything that a run reports about one design: named arrays with their units, and the summary's figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.design import foci
from metadesign.design.maps import MapRequest, field_maps
from metadesign.design.objective import CaseResult
from metadesign.design.plane import Rule
from metadesign.design.power import Leaving
from metadesign.design.problem import Case, Problem
from metadesign.design.shares import Shares, shares_of
from metadesign.design.solid.sampling import field_cuts
from metadesign.design.systems import Systems
from metadesign.design.targets import Coupling, Diffraction, Steering
from metadesign.design.verify import Verified, solve_verified
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.widths import narrowest_widths
from metadesign.physics.guided import guided_modes
from metadesign.physics.outflow import Balance, Order, Pattern
from metadesign.physics.sources import PlaneWave
from metadesign.runtime.threads import Workers, serial_blas

_ZOOM_POINTS = 61


@dataclass
class Analysis:
    summary: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    gradient: Array | None = None
    far_off: bool = False  # by the solver's own estimate


def analyse(
    problem: Problem, probes: Array, request: MapRequest | None, workers: Workers, report: Callable[[str], None]
) -> Analysis:
    """With no `request`, maps are left out."""
    with serial_blas():
        solved = solve_verified(problem, probes, workers, report)
        result = _core(problem, solved, probes)
        result.gradient = solved.finest.gradient if problem.cost else None
        rule = problem.plane_rule() if problem.plane else None
        if rule:
            result.arrays |= {"fields/exit_plane/points": to_xy(rule.points), "fields/exit_plane/weights": rule.weights}
        report("measuring")
        stacked: dict[str, list[Array]] = {}
        for index, case in enumerate(problem.cases):
            measuring = _CaseAnalysis(problem, index, solved.evaluation.cases[index], result, workers)
            for name, values in measuring.measure(rule, zoom=request is not None).items():
                stacked.setdefault(name, []).append(values)
            if not problem.is_solid:
                _store_boundary(result, index, case, solved)
        result.arrays |= {name: np.array(values) for name, values in stacked.items()}
        if request:
            report("mapping the field")
            if problem.is_solid:  # a picture needs no more than the coarser solve, whose sums are far shorter
                result.arrays |= field_cuts(problem, request, [case.forward for case in solved.evaluation.cases])
            else:
                result.arrays |= field_maps(problem, request, [case.forward for case in solved.finest.cases])
    return result


def figures_of(problem: Problem, probes: Array, workers: Workers, systems: Systems | None = None) -> Analysis:
    """The summary's figures alone, checked like those of `analyse`."""
    with serial_blas():
        solved = solve_verified(problem, probes, workers, lambda _: None, gradient=False, systems=systems)
        result = _core(problem, solved, probes)
        rule = problem.plane_rule() if problem.plane else None
        for index, solved_case in enumerate(solved.evaluation.cases):
            _CaseAnalysis(problem, index, solved_case, result, workers).measure(rule, zoom=False)
    return result


def _core(problem: Problem, solved: Verified, probes: Array) -> Analysis:
    summary: dict[str, Any] = {
        "cost": solved.evaluation.cost if problem.cost else None,
        "min_gap_nm": smallest_gap(problem.layout.repeated(problem.repeat, 0) if problem.repeat else problem.layout),
        "min_feature_nm": narrowest_widths(problem.layout).min() if len(problem.layout) else np.inf,
        "tolerance": problem.tolerance,
        "estimated_errors": solved.errors,
        "warnings": solved.warnings,
        "cases": [],
    }
    arrays = {
        "fields/probes/points": probes if problem.is_solid else to_xy(probes),
        "fields/probes/E": solved.probes,
    }
    return Analysis(summary, arrays, far_off=solved.far_off)


def _store_boundary(result: Analysis, index: int, case: Case, solved: Verified) -> None:
    finest = solved.finest.cases[index]
    group = f"fields/boundary/{index}"
    atoms, points, forward = finest.forward.on_outlines()
    result.arrays |= {f"{group}/atom": atoms, f"{group}/points": to_xy(points), f"{group}/E": forward}
    if finest.adjoint:
        result.arrays[f"{group}/E_adjoint"] = (
            -1j * case.wave.k * case.wave.reciprocity_sign * finest.adjoint.on_outlines()[2]
        )


class _CaseAnalysis:
    def __init__(self, problem: Problem, index: int, solved: CaseResult, result: Analysis, workers: Workers) -> None:
        self._problem = problem
        self._index = index
        self._case = problem.cases[index]
        self._field = solved.forward
        self._result = result
        self._workers = workers
        wave = self._case.wave
        self.figures: dict[str, Any] = {"wavelength_nm": wave.wavelength, "polarization": wave.polarization}
        self.figures["label"] = self._case.label
        self.figures |= {"bias_nm": self._case.bias} if any(case.bias for case in problem.cases) else {}
        self.figures["cost"] = solved.cost if problem.cost else None
        result.summary["cases"].append(self.figures)
        self._incident = self._leaving = np.nan

    def measure(self, rule: Rule | None, zoom: bool) -> dict[str, Array]:
        """Stores this case's own arrays, and returns those that stack over the cases."""
        problem = self._problem
        wave = self._case.wave
        if problem.is_solid:
            from metadesign.design.solid.figures import SolidFigures  # late, since it loads that solver

            SolidFigures(problem, self._index, self._field, self._result.summary, self._result.arrays).measure(zoom)
            return {}
        shares = shares_of(problem, self._case, self._field, lambda: rule or problem.plane_rule())
        if not problem.period:
            self._widths(self._field.balance)
        if problem.period or wave.faces or rule:
            self._shares(shares)
        if problem.period:
            self._orders()
            self._incident = np.nan
        elif wave.faces:
            self._modes(shares)
        stacked = self._on_plane(rule, shares) if rule else {}
        for number in range(len(self._case.foci)):
            self._focus(number, zoom)
        return stacked

    def _widths(self, balance: Balance) -> None:
        wave = self._case.wave
        source = self._case.source
        index = wave.stack.k[source.layer(wave)].real  # a width is that of a unit wave in the source's own medium
        self._store_pattern("scattered", balance.pattern)
        self.figures["scattering_width_nm"] = balance.scattered / index
        self.figures["absorption_width_nm"] = balance.absorbed / index
        if wave.faces:
            self.figures["guided_width_nm"] = balance.guided / index
        if isinstance(source, PlaneWave):
            self.figures["energy_imbalance"] = balance.imbalance(1e-6 * (self._problem.layout.radii.sum() or 1))

    def _shares(self, shares: Shares) -> None:
        wave = self._case.wave
        names = ["transmitted", "reflected", "absorbed"]
        names += ["guided"] * bool(wave.faces and not wave.period)
        names += ["into_substrate"] * bool(wave.layers and wave.layers[0].imag)
        self.figures |= {name: float(shares.named(name)) for name in names}
        self._incident = float(shares.incident)

    def _modes(self, shares: Shares) -> None:
        wave = self._case.wave
        for number, mode in enumerate(guided_modes(wave.stack)):
            for way, direction in ((1, "+y"), (-1, "-y")):
                efficiency = float(shares.in_mode(number, way))
                index = wave.host_index * mode.beta.real
                figures = {"number": number, "direction": direction, "effective_index": index, "efficiency": efficiency}
                figures["efficiency_db"] = 10 * np.log10(efficiency) if efficiency > 0 else np.nan
                self.figures.setdefault("modes", []).append(figures)
        if shares.misses_modes(sum(mode["efficiency"] for mode in self.figures.get("modes", ()))):
            self._result.summary["warnings"].append(
                f"case {self._index}: the listed modes carry less than is guided; some are too alike to be told apart"
            )

    def _orders(self) -> None:
        orders = self._field.orders
        group = f"orders/{self._index}"
        self.figures |= {"energy_imbalance": self._field.imbalance, "orders": list(map(_order_figures, orders))}
        for name in ("reflected", "number", "angle", "amplitude", "efficiency"):
            self._result.arrays[f"{group}/{name}"] = np.array([getattr(order, name) for order in orders])

    def _store_pattern(self, name: str, pattern: Pattern) -> None:
        group = f"far_field/{self._index}/{name}"
        self._result.arrays |= {f"{group}/angle": pattern.angles, f"{group}/power": pattern.density}

    def _on_plane(self, rule: Rule, shares: Shares) -> dict[str, Array]:
        case = self._case
        plane = self._problem.plane
        field = self._field
        assert plane is not None
        light = Leaving(field, case.source, plane.x)
        total = (shares.on_plane[0].value, shares.on_plane[1])
        leaving = light.of_total(rule.points, *total)
        self._leaving = light.flux(leaving, plane.length * rule.weights)
        stacked = {"fields/exit_plane/E": case.wave.electric(*total)}
        if case.target and not isinstance(case.target, Diffraction | Coupling):
            stacked["fields/exit_plane/target"] = case.target.field(case.wave, rule.points, rule.weights)
        if self._problem.period:
            self._incident = float(shares.through_plane)  # for the foci
            return stacked
        pattern = light.pattern(plane, rule, leaving[0][:, 0], self._problem.tolerance, self._workers)
        self._store_pattern("transmitted", pattern)
        self.figures["beam_angle_deg"] = np.degrees(pattern.angles[np.argmax(pattern.density)])
        if isinstance(case.target, Steering):
            lobes = np.array([-3, 3]) * 2 * np.pi / (case.wave.around(plane.x).k * plane.length)
            ends = np.arcsin(np.clip(np.sin(case.target.angle) + lobes, -1, 1))
            power = pattern.between(*(ends if light.way > 0 else np.pi - ends[::-1]))
            self.figures["steering_efficiency"] = power / self._incident
        return stacked

    def _focus(self, number: int, zoom: bool) -> None:
        points = self._case.foci
        plane = self._problem.plane
        light = Leaving(self._field, self._case.source, points[number].real)
        focus = foci.measure_focus(light, points[number], np.delete(points, number), plane)
        ideal = foci.ideal_intensity(self._case.wave, plane, focus.peak, self._leaving) if plane else np.nan
        cost = self._problem.cost
        if not focus.found and (cost is None or cost.on_plane or plane):  # else the point may be a hot spot
            self._result.summary["warnings"].append(
                f"case {self._index} has no focus near point {number} (x = {points[number].real:g}, "
                f"y = {points[number].imag:g} nm): the light only grows brighter towards the atoms or the exit plane."
            )
        self._result.summary.setdefault("foci", []).append(
            {
                "case": self._index,
                "point": number,
                "target_x_nm": points[number].real,
                "target_y_nm": points[number].imag,
                "x_nm": focus.peak.real if focus.found else np.nan,
                "y_nm": focus.peak.imag if focus.found else np.nan,
                "intensity": focus.intensity,
                "fwhm_nm": focus.fwhm,
                "efficiency": focus.power / self._incident,
                "strehl": focus.intensity / ideal if ideal > 0 else np.nan,
            }
        )
        group = f"fields/foci/{self._index}/{number}"
        (along, values) = foci.cuts(light, focus)
        self._result.arrays |= {f"{group}/cut_points": to_xy(along), f"{group}/cut_intensity": values}
        if zoom:
            x, y = (np.linspace(ends[0], ends[-1], _ZOOM_POINTS) for ends in (along[0].real, along[1].imag))
            around = light.intensity(x + 1j * y[:, None])
            self._result.arrays |= {f"{group}/x": x, f"{group}/y": y, f"{group}/intensity": around}
            self._result.arrays |= {f"{group}/{name}": values for name, values in foci.transfer(light, focus).items()}


def _order_figures(order: Order) -> dict[str, Any]:
    return {
        "side": "reflected" if order.reflected else "transmitted",
        "order": order.number,
        "angle_deg": np.degrees(order.angle),
        "from_normal_deg": np.degrees(np.arcsin(np.sin(order.angle))),
        "efficiency": order.efficiency,
        "amplitude": [order.amplitude.real, order.amplitude.imag],
    }
