"""All that is reported of one solved case: its figures for the summary, and its arrays for the run."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.measure import focal_views
from metadesign.design.measure.foci import CaseFoci, Focus
from metadesign.design.measure.light import LeavingLight
from metadesign.design.measure.mixture import mean_figures, mean_pattern
from metadesign.design.measure.shares import Shares
from metadesign.design.plane import Rule
from metadesign.design.problem import Problem
from metadesign.design.targets import Steering
from metadesign.geometry.pieces import to_xy
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.outflow import Pattern
from metadesign.physics.wafer import PLANE
from metadesign.solvers.interface import ArraySolution, DiffractionOrder, ScalarSolution, Solution

_STEERING_LOBES = 3  # to each side of the target, as zeros of the exit line's own sinc²
_NO_POWER = 1e-20  # a share below this is the square of a rounding error, and has no logarithm
_LISTED_MODES = 0.99  # of the guided power, which the listed modes must carry
_OF_AMPLITUDES = ("amplitude", "E", "parts", "share")  # the entries of an order that unpolarised light lacks


class CaseFigures:
    def __init__(
        self,
        problem: Problem,
        index: int,
        solutions: Sequence[Solution],
        rule: Callable[[], Rule],
        guides: list[Focus] | None = None,
    ) -> None:
        """`solutions` has one for each of the case's parts, and `rule` makes the exit line's quadrature.

        `guides` are the foci of a coarser solve, to be found again.
        """
        self._problem = problem
        self._index = index
        self._case = problem.cases[index]
        self._solutions = solutions
        self._rule = rule
        parts = zip(self._case.parts, solutions, strict=True)
        self._shares = [Shares(problem, part, solution, rule) for part, solution in parts]
        self.shares = mean_figures([part.reported() for part in self._shares])
        self.unaccounted = max(part.unaccounted() for part in self._shares)
        self.cross_sections = mean_figures([part.cross_sections() for part in self._shares])
        self.emission: dict[str, float] = {}
        if isinstance(self._case.source, SolidDipole):
            self.emission["purcell_factor"] = float(self._shares[0].purcell_factor)
        self.modes = self._modes()
        self.steering = self._steering()
        self.foci: list[Focus] = []
        self.focus_figures: list[dict[str, Any]] = []
        if len(self._case.foci):
            foci = CaseFoci(problem, self._case, self._shares)
            self.foci = foci.find() if guides is None else foci.follow(guides)
            self.focus_figures = [{"case": index} | foci.figures(*pair) for pair in enumerate(self.foci)]

    def summary(self, cost: float | None) -> dict[str, Any]:
        """The case's entry in the summary. A scan's columns follow its order."""
        case = self._case
        imbalance = float(np.fmax.reduce([solution.imbalance for solution in self._solutions]))
        figures: dict[str, Any] = {
            "wavelength_nm": case.wave.wavelength,
            "polarization": case.polarization or case.wave.polarization,
            "label": case.label,
        }
        if any(each.bias for each in self._problem.cases):
            figures["bias_nm"] = case.bias
        figures |= {"cost": cost} | self.cross_sections | {"energy_imbalance": imbalance}
        figures |= self.shares | self.steering | self.emission
        if self._problem.repeat:
            figures["orders"] = self._orders(lambda order: {"side": _side(order.reflected)} | order.figures)
        if case.is_polarized and (jones := self._solutions[0].jones):
            figures["jones"] = {_side(side): to_xy(matrix).tolist() for side, matrix in jones.items()}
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
        far_fields = [pattern for solution in self._solutions if (pattern := solution.far_field)]
        scattered = mean_pattern(far_fields) if far_fields else None
        for name, pattern in {"scattered": scattered, "transmitted": self._transmitted_pattern}.items():
            if pattern:
                arrays[f"far_field/{index}/{name}/angle"] = pattern.angles
                arrays[f"far_field/{index}/{name}/power"] = pattern.density
        if self._problem.wafer is PLANE and not self._problem.repeat:
            arrays |= self._solid_far_fields()
        rows = self._orders(_order_datasets)
        for name in rows[0] if rows else ():
            arrays[f"orders/{index}/{name}"] = np.array([row[name] for row in rows])
        views = (focal_views.cuts, *[focal_views.close_view, focal_views.modulation_transfer] * with_views)
        for number, focus in enumerate(self.foci):
            for view in views:
                arrays |= {f"fields/foci/{index}/{number}/{name}": values for name, values in view(focus).items()}
        return arrays

    def _solid_far_fields(self) -> dict[str, Array]:
        """The datasets of a finite array's far field. The parts of a case have the same directions."""
        parts = [solution.far_fields() for solution in cast(Sequence[ArraySolution], self._solutions)]
        arrays: dict[str, Array] = {}
        for name, pattern in parts[0].items():
            power = np.mean([part[name].density for part in parts], axis=0)
            datasets = {"angle": pattern.angles, "azimuth": pattern.azimuths}
            datasets |= {"solid_angle": pattern.solid_angles, "power": power}
            arrays |= {f"far_field/{self._index}/{name}/{key}": values for key, values in datasets.items()}
        return arrays

    def _orders(self, entries_of: Callable[[DiffractionOrder], dict[str, Any]]) -> list[dict[str, Any]]:
        """The entries of each diffraction order. The same orders propagate in every polarisation."""
        rows = []
        for parts in zip(*(solution.orders for solution in self._solutions), strict=True):
            row = entries_of(parts[0])
            if not self._case.is_polarized:
                row = {name: value for name, value in row.items() if name not in _OF_AMPLITUDES}
                row["efficiency"] = float(np.mean([order.efficiency for order in parts]))
            rows.append(row)
        return rows

    def _modes(self) -> list[dict[str, Any]]:
        """The guided modes' entries. Under unpolarised light, one entry is the TE and the TM mode of its number."""
        efficiencies: dict[tuple[int, int], float] = {}
        indices = {}
        for shares in self._shares:
            for channel, efficiency in zip(shares.budget.channels, self._mode_efficiencies(shares), strict=True):
                mode = channel.number, channel.way
                efficiencies[mode] = efficiencies.get(mode, 0.0) + efficiency / len(self._shares)
                indices[mode] = channel.effective_index if self._case.is_polarized else np.nan
        return [
            {
                "number": number,
                "direction": "+y" if way > 0 else "-y",
                "effective_index": indices[number, way],
                "efficiency": efficiency,
                "efficiency_db": 10 * np.log10(efficiency) if efficiency > _NO_POWER else np.nan,
            }
            for (number, way), efficiency in efficiencies.items()
        ]

    def _mode_efficiencies(self, shares: Shares) -> list[float]:
        """Of one part's channels. If they carry less than is guided, one is missing, and none is given a share."""
        channels = shares.budget.channels
        efficiencies = np.array([float(shares.in_mode(number, way)) for number, way, _ in channels])
        if channels and self._case.source.heading:
            least = _LISTED_MODES * float(shares.guided) - 10 * self._problem.tolerance
            efficiencies[:] = np.nan if efficiencies.sum() < least else efficiencies
        return efficiencies.tolist()

    @cached_property
    def _exit_light(self) -> LeavingLight:
        """The first part's. The others go the same way."""
        assert self._problem.plane is not None
        return LeavingLight.at(self._solutions[0], self._case.source, self._problem.plane.x)

    @cached_property
    def _transmitted_patterns(self) -> list[Pattern]:
        """The far field of each part's light on the exit line, if the scene has one."""
        plane = self._problem.plane
        if not plane or self._problem.repeat:
            return []
        rule = self._rule()
        lengths = plane.length * rule.weights
        light = self._exit_light
        solutions = cast(Sequence[ScalarSolution], self._solutions)
        return [solution.pattern_through(rule.points, lengths, light.part, light.way) for solution in solutions]

    @cached_property
    def _transmitted_pattern(self) -> Pattern | None:
        return mean_pattern(self._transmitted_patterns) if self._transmitted_patterns else None

    def _steering(self) -> dict[str, float]:
        target = self._case.target
        plane = self._problem.plane
        if not (isinstance(target, Steering) and plane and self._transmitted_patterns):
            return {}
        lobe = 2 * np.pi / (self._case.wave.wavenumber_at(plane.x) * plane.length)
        ends = np.arcsin(np.clip(np.sin(target.angle) + _STEERING_LOBES * lobe * np.array([-1, 1]), -1, 1))
        low, high = ends if self._exit_light.way > 0 else np.pi - ends[::-1]
        parts = zip(self._transmitted_patterns, self._shares, strict=True)
        efficiencies = [pattern.between(low, high) / float(shares.incident) for pattern, shares in parts]
        return {"steering_efficiency": float(np.mean(efficiencies))}


def _side(is_reflected: bool) -> str:
    return "reflected" if is_reflected else "transmitted"


def _order_datasets(order: DiffractionOrder) -> dict[str, Any]:
    return {"reflected": order.reflected, "number": order.number, "efficiency": order.efficiency} | order.datasets
