"""Everything that a run reports about one design: named arrays with their units, and the summary's figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.fields.field import Field
from metadesign.bem.media.sources import PlaneWave
from metadesign.bem.media.wave import power_flow
from metadesign.design import foci, power
from metadesign.design.maps import MapRequest, map_axes
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.design.targets import Steering
from metadesign.design.verify import Verified, solve_verified
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.widths import narrowest_widths
from metadesign.threads import Workers, serial_blas

_ZOOM_POINTS = 61


@dataclass
class Analysis:
    summary: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)


def analyse(
    problem: Problem, probes: Array, request: MapRequest | None, workers: Workers, report: Callable[[str], None]
) -> Analysis:
    """With no `request`, maps are left out."""
    with serial_blas():
        solved = solve_verified(problem, probes, workers, report)
        result = _core(problem, solved, probes)
        rule = problem.plane_rule(problem.layout) if problem.plane else None
        if rule:
            result.arrays |= {"fields/exit_plane/points": to_xy(rule.points), "fields/exit_plane/weights": rule.weights}
        report("measuring")
        stacked: dict[str, list[Array]] = {}
        for index, case in enumerate(problem.cases):
            own = _CaseAnalysis(problem, index, solved.evaluation.cases[index].forward, result)
            own.figures["cost"] = solved.evaluation.cases[index].cost if problem.cost else None
            for name, values in own.measure(rule, zoom=request is not None).items():
                stacked.setdefault(name, []).append(values)
            _store_boundary(result, index, case, solved)
        result.arrays |= {name: np.array(values) for name, values in stacked.items()}
        if request:
            report("mapping the field")
            x, y = map_axes(problem, request)
            grid = (x + 1j * y[:, None]).ravel()
            maps = [case.forward.electric(grid).reshape(len(y), len(x), 3) for case in solved.finest.cases]
            result.arrays |= {"fields/map/x": x, "fields/map/y": y, "fields/map/E": np.array(maps)}
    return result


def _core(problem: Problem, solved: Verified, probes: Array) -> Analysis:
    summary: dict[str, Any] = {
        "cost": solved.evaluation.cost if problem.cost else None,
        "min_gap_nm": smallest_gap(problem.layout),
        "min_feature_nm": narrowest_widths(problem.layout).min(),
        "tolerance": problem.tolerance,
        "estimated_errors": solved.errors,
        "warnings": solved.warnings,
        "cases": [],
    }
    arrays = {
        "design/parameters": problem.layout.parameters,
        "fields/probes/points": to_xy(probes),
        "fields/probes/E": solved.probes,
    }
    if problem.cost:
        arrays["gradient"] = solved.finest.gradient
    return Analysis(summary, arrays)


def _store_boundary(result: Analysis, index: int, case: Case, solved: Verified) -> None:
    own, group = solved.finest.cases[index], f"fields/boundary/{index}"
    atoms, points, forward = own.forward.on_outlines()
    result.arrays |= {f"{group}/atom": atoms, f"{group}/points": to_xy(points), f"{group}/E": forward}
    if own.adjoint:
        result.arrays[f"{group}/E_adjoint"] = (
            -1j * case.wave.k * case.wave.reciprocity_sign * own.adjoint.on_outlines()[2]
        )


class _CaseAnalysis:
    def __init__(self, problem: Problem, index: int, forward: Field, result: Analysis) -> None:
        self._problem, self._index, self._case = problem, index, problem.cases[index]
        self._field, self._result = forward, result
        wave = self._case.wave
        self.figures: dict[str, Any] = {"wavelength_nm": wave.wavelength, "polarization": wave.polarization}
        result.summary["cases"].append(self.figures)
        self._incident = self._through = np.nan

    def measure(self, rule: Rule | None, zoom: bool) -> dict[str, Array]:
        """Stores this case's own arrays, and returns those that stack over the cases."""
        scattered = power.scattered_pattern(self._field)
        self._store_pattern("scattered", scattered)
        self.figures["scattering_width_nm"] = scattered.between(-np.pi, np.pi)
        self.figures["absorption_width_nm"] = self._field.absorbed_power()
        if isinstance(self._case.source, PlaneWave):
            self.figures["energy_imbalance"] = power.energy_imbalance(self._field, self._case.source, scattered)
        stacked = self._on_plane(rule, scattered) if rule else {}
        for number in range(len(self._case.foci)):
            self._focus(number, zoom)
        return stacked

    def _store_pattern(self, name: str, pattern: power.Pattern) -> None:
        group = f"far_field/{self._index}/{name}"
        self._result.arrays |= {f"{group}/angle": pattern.angles, f"{group}/power": pattern.density}

    def _on_plane(self, rule: Rule, scattered: power.Pattern) -> dict[str, Array]:
        case, plane = self._case, self._problem.plane
        assert plane is not None
        jets, _ = self._field.jets(rule.points)
        self._through = plane.length * rule.weights @ power_flow(jets).real
        incident = plane.length * rule.weights @ power_flow(case.source.jets(case.wave, rule.points)).real
        if incident > 1e-9 * plane.length:  # otherwise the source sends no light forwards through the plane
            self._incident = incident
        self.figures["transmitted"] = self._through / self._incident
        self.figures["reflected"] = scattered.between(np.pi / 2, 3 * np.pi / 2) / self._incident
        self.figures["absorbed"] = self.figures["absorption_width_nm"] / self._incident
        pattern = power.transmitted_pattern(self._field, plane, rule, jets[:, 0])
        self._store_pattern("transmitted", pattern)
        self.figures["beam_angle_deg"] = np.degrees(pattern.angles[np.argmax(pattern.density)])
        if isinstance(case.target, Steering):
            sines = np.sin(case.target.angle) + np.array([-3, 3]) * 2 * np.pi / (case.wave.k * plane.length)
            self.figures["steering_efficiency"] = pattern.between(*np.arcsin(np.clip(sines, -1, 1))) / self._incident
        stacked = {"fields/exit_plane/E": case.wave.electric(jets)}
        if case.target:
            stacked["fields/exit_plane/target"] = case.target.field(case.wave, rule.points, rule.weights)
        return stacked

    def _focus(self, number: int, zoom: bool) -> None:
        points, plane = self._case.foci, self._problem.plane
        focus = foci.measure_focus(self._field, points[number], np.delete(points, number))
        ideal = foci.ideal_intensity(self._case.wave, plane, focus.peak, self._through) if plane else np.nan
        self._result.summary.setdefault("foci", []).append(
            {
                "case": self._index,
                "point": number,
                "target_x_nm": points[number].real,
                "target_y_nm": points[number].imag,
                "x_nm": focus.peak.real,
                "y_nm": focus.peak.imag,
                "intensity": focus.intensity,
                "fwhm_nm": focus.fwhm,
                "efficiency": focus.power / self._incident,
                "strehl": focus.intensity / ideal if ideal > 0 else np.nan,
            }
        )
        group, (along, values) = f"fields/foci/{self._index}/{number}", foci.cuts(self._field, focus)
        self._result.arrays |= {f"{group}/cut_points": to_xy(along), f"{group}/cut_intensity": values}
        if zoom:
            x, y = (np.linspace(ends[0], ends[-1], _ZOOM_POINTS) for ends in (along[0].real, along[1].imag))
            around = foci.intensity(self._field, x + 1j * y[:, None])
            self._result.arrays |= {f"{group}/x": x, f"{group}/y": y, f"{group}/intensity": around}
