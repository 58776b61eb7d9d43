"""All that is reported of one solved case: its figures for the summary, and its arrays for the run."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.measure import focal_views
from metadesign.design.measure.foci import CaseFoci, Focus
from metadesign.design.measure.light import LeavingLight
from metadesign.design.measure.shares import Shares
from metadesign.design.plane import Rule
from metadesign.design.problem import Problem
from metadesign.design.targets import Coupling, Diffraction, Steering
from metadesign.geometry.pieces import to_xy
from metadesign.physics.outflow import Pattern
from metadesign.solvers.interface import DiffractionOrder, ScalarSolution, Solution

_STEERING_LOBES = 3  # to each side of the target, as zeros of the exit line's own sinc²
_NO_POWER = 1e-20  # a share below this is the square of a rounding error, and has no logarithm
_LISTED_MODES = 0.99  # of the guided power, which the listed modes must carry


class CaseFigures:
    def __init__(
        self,
        problem: Problem,
        index: int,
        solution: Solution,
        rule: Callable[[], Rule],
        guides: list[Focus] | None = None,
    ) -> None:
        """`rule` makes the exit line's quadrature. `guides` are the foci of a coarser solve, to be found again."""
        self._problem = problem
        self._index = index
        self._case = problem.cases[index]
        self._solution = solution
        self._rule = rule
        self._shares = Shares(problem, self._case, solution, rule)
        self.shares = self._shares.reported()
        self.unaccounted = self._shares.unaccounted()
        self.cross_sections = self._shares.cross_sections()
        self.modes = self._modes()
        self.steering = self._steering()
        self.foci: list[Focus] = []
        self.focus_figures: list[dict[str, Any]] = []
        if len(self._case.foci):
            foci = CaseFoci(problem, self._case, solution, self._shares)
            self.foci = foci.find() if guides is None else foci.follow(guides)
            self.focus_figures = [{"case": index} | foci.figures(*pair) for pair in enumerate(self.foci)]

    def summary(self, cost: float | None) -> dict[str, Any]:
        """The case's entry in the summary. A scan's columns follow its order."""
        case = self._case
        solution = self._solution
        figures: dict[str, Any] = {
            "wavelength_nm": case.wave.wavelength,
            "polarization": case.polarization or case.wave.polarization,
            "label": case.label,
        }
        if any(each.bias for each in self._problem.cases):
            figures["bias_nm"] = case.bias
        figures |= {"cost": cost} | self.cross_sections | {"energy_imbalance": solution.imbalance}
        figures |= self.shares | self.steering
        if self._problem.repeat:
            figures["orders"] = [{"side": _side(order.reflected)} | order.figures for order in solution.orders]
        if solution.jones:
            figures["jones"] = {_side(side): to_xy(matrix).tolist() for side, matrix in solution.jones.items()}
        if self.modes:
            figures["modes"] = self.modes
        if self._transmitted_pattern:
            pattern = self._transmitted_pattern
            figures["beam_angle_deg"] = np.degrees(pattern.angles[np.argmax(pattern.density)])
        return figures

    def lacking_foci(self) -> list[str]:
        """A note for each target that has no focus.

        One that is only meant to be bright, with no exit plane, needs none.
        """
        cost = self._problem.cost
        if not (cost is None or cost.on_plane or self._problem.exit):
            return []
        notes = []
        for number, focus in enumerate(self.foci):
            if not focus.peak:
                point = ", ".join(f"{value:g}" for value in self._problem.wafer.coordinates(self._case.foci)[number])
                notes.append(f"case {self._index} has no focus for point {number}, at ({point}) nm.")
        return notes

    def arrays(self, with_views: bool) -> dict[str, Array]:
        """Its own datasets. Only pictures need the close views of its foci."""
        index = self._index
        arrays = {}
        for name, pattern in {"scattered": self._solution.far_field, "transmitted": self._transmitted_pattern}.items():
            if pattern:
                arrays[f"far_field/{index}/{name}/angle"] = pattern.angles
                arrays[f"far_field/{index}/{name}/power"] = pattern.density
        rows = [_order_datasets(order) for order in self._solution.orders]
        for name in rows[0] if rows else ():
            arrays[f"orders/{index}/{name}"] = np.array([row[name] for row in rows])
        views = (focal_views.cuts, *[focal_views.close_view, focal_views.modulation_transfer] * with_views)
        for number, focus in enumerate(self.foci):
            for view in views:
                arrays |= {f"fields/foci/{index}/{number}/{name}": values for name, values in view(focus).items()}
        return arrays

    def on_exit_line(self) -> dict[str, Array]:
        """The datasets that stack over the cases."""
        if not self._problem.plane:
            return {}
        case = self._case
        rule = self._rule()
        arrays = {"fields/exit_plane/E": self._solution.electric(rule.points)}
        if case.target and not isinstance(case.target, Diffraction | Coupling):
            arrays["fields/exit_plane/target"] = case.target.field(case.wave, rule.points, rule.weights)
        return arrays

    def _modes(self) -> list[dict[str, Any]]:
        """The guided modes' entries. If they carry less than is guided, one is missing, and none is given a share."""
        shares = self._shares
        channels = shares.budget.channels
        efficiencies = np.array([float(shares.in_mode(number, way)) for number, way, _ in channels])
        if channels and self._case.source.heading:
            least = _LISTED_MODES * float(shares.guided) - 10 * self._problem.tolerance
            efficiencies[:] = np.nan if efficiencies.sum() < least else efficiencies
        return [
            {
                "number": channel.number,
                "direction": "+y" if channel.way > 0 else "-y",
                "effective_index": channel.effective_index,
                "efficiency": efficiency,
                "efficiency_db": 10 * np.log10(efficiency) if efficiency > _NO_POWER else np.nan,
            }
            for channel, efficiency in zip(channels, efficiencies.tolist(), strict=True)
        ]

    @cached_property
    def _exit_light(self) -> LeavingLight:
        assert self._problem.plane is not None
        return LeavingLight.at(self._solution, self._case.source, self._problem.plane.x)

    @cached_property
    def _transmitted_pattern(self) -> Pattern | None:
        plane = self._problem.plane
        if not plane or self._problem.repeat:
            return None
        rule = self._rule()
        light = self._exit_light
        solution = cast(ScalarSolution, self._solution)
        return solution.pattern_through(rule.points, plane.length * rule.weights, light.part, light.way)

    def _steering(self) -> dict[str, float]:
        target = self._case.target
        plane = self._problem.plane
        if not (isinstance(target, Steering) and plane and self._transmitted_pattern):
            return {}
        lobe = 2 * np.pi / (self._case.wave.wavenumber_at(plane.x) * plane.length)
        ends = np.arcsin(np.clip(np.sin(target.angle) + _STEERING_LOBES * lobe * np.array([-1, 1]), -1, 1))
        power = self._transmitted_pattern.between(*(ends if self._exit_light.way > 0 else np.pi - ends[::-1]))
        return {"steering_efficiency": power / float(self._shares.incident)}


def _side(is_reflected: bool) -> str:
    return "reflected" if is_reflected else "transmitted"


def _order_datasets(order: DiffractionOrder) -> dict[str, Any]:
    return {"reflected": order.reflected, "number": order.number, "efficiency": order.efficiency} | order.datasets
