"""What a run in three dimensions reports of each case."""

from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.design.solid.disc import Disc, disc_rule
from metadesign.design.solid.foci import Focus
from metadesign.design.solid.gauge import SolidGauge
from metadesign.geometry.pieces import to_xy
from metadesign.physics.solid import JONES, SolidBeam, SolidOrder
from metadesign.physics.stack import DOWN, UP
from metadesign.solvers.pillars.array.field import ArrayField
from metadesign.solvers.pillars.cell.field import CellField


class SolidFigures:
    def __init__(
        self, problem: Problem, index: int, field: Any, summary: dict[str, Any], arrays: dict[str, Array]
    ) -> None:
        """It adds to the summary's last case, and to the arrays."""
        self._problem = problem
        self._index = index
        self._case = problem.cases[index]
        self._field = field
        self._summary = summary
        self._arrays = arrays
        self._figures = summary["cases"][-1]

    def measure(self, zoom: bool) -> None:
        self._figures |= {"polarization": self._field.source.name, "energy_imbalance": self._field.imbalance}
        if isinstance(self._field, CellField):
            self._orders(self._field)
        elif disc := self._problem.disc:
            incident, leaving = self._shares(self._field, disc)
            for number in range(len(self._case.foci)):
                self._focus(number, disc, incident, leaving, zoom)

    def _orders(self, field: CellField) -> None:
        gauge = SolidGauge(self._problem, self._case, field)
        self._figures |= {name: float(gauge.share(name)) for name in ("transmitted", "reflected", "absorbed")}
        self._figures["orders"] = [_order_figures(order, field.source.jones) for order in field.orders]
        self._figures["jones"] = {
            _side(is_reflected): to_xy(matrix).tolist() for is_reflected, matrix in field.jones.items()
        }
        columns = {
            "reflected": "reflected",
            "number": "number",
            "angle": "polar",
            "azimuth": "azimuth",
            "E": "electric",
            "efficiency": "efficiency",
        }
        for name, part in columns.items():
            self._arrays[f"orders/{self._index}/{name}"] = np.array([getattr(order, part) for order in field.orders])

    def _shares(self, field: ArrayField, disc: Disc) -> tuple[float, float]:
        """Gives the incident power, and that which leaves through the disc."""
        wave = field.wave
        way = field.source.way
        powers = field.powers
        z = disc.height(wave, way)
        side = UP if z > wave.top else DOWN
        places, areas = disc_rule(disc.diameter / 2, 1.2 * wave.k * wave.stack.densest)
        incident = way * float(areas @ field.incident_flux(places, z))
        whole = field.incident_power if isinstance(field.source, SolidBeam) else incident
        totals = {each: field.bare_share(each) + powers.added[each] / whole for each in (DOWN, UP)}
        guided = powers.guided / whole
        absorbed = 0.0 if field.is_lossless else 1 - sum(totals.values()) - guided
        through = side * float(areas @ field.flux(places, z, scattered=side != way))
        self._figures["transmitted"] = through / incident if side == way else totals[way]
        self._figures |= {"reflected": totals[-way], "absorbed": absorbed, "guided": guided}
        if side == way:
            self._figures["past_the_disc"] = totals[way] - through / whole
        if not isinstance(field.source, SolidBeam):  # the area of a unit wave in the source's own medium
            self._figures["scattering_area_nm2"] = (sum(powers.scattered.values()) + powers.guided) / wave.index(-way)
            if wave.stack.lossless:
                self._figures["absorption_area_nm2"] = 0.0 if field.is_lossless else powers.left_over / wave.index(-way)
        return incident, through

    def _focus(self, number: int, disc: Disc, incident: float, leaving: float, zoom: bool) -> None:
        targets = self._case.foci
        focus = Focus(self._field, targets[number], np.delete(targets, number, axis=0), disc.diameter)
        if not focus.found:
            place = ", ".join(f"{value:g}" for value in targets[number])
            self._summary["warnings"].append(f"case {self._index} has no focus near point {number}, at ({place}) nm.")
        peak = focus.peak if focus.found else np.full(3, np.nan)
        ideal = focus.ideal_intensity(leaving)
        figures = {
            "case": self._index,
            "point": number,
            **dict(zip(("target_x_nm", "target_y_nm", "target_z_nm"), targets[number], strict=True)),
            **dict(zip(("x_nm", "y_nm", "z_nm"), peak, strict=True)),
            "intensity": focus.intensity,
            "fwhm_nm": focus.widths.mean(),
            "fwhm_x_nm": focus.widths[0],
            "fwhm_y_nm": focus.widths[1],
            "efficiency": focus.power / incident,
            "strehl": focus.intensity / ideal if ideal > 0 else np.nan,
        }
        self._summary.setdefault("foci", []).append(figures)
        arrays = {"cut_points": focus.cuts[0], "cut_intensity": focus.cuts[1], **(focus.pictures() if zoom else {})}
        self._arrays |= {f"fields/foci/{self._index}/{number}/{name}": values for name, values in arrays.items()}


def _side(is_reflected: bool) -> str:
    return "reflected" if is_reflected else "transmitted"


def _order_figures(order: SolidOrder, incident: tuple[complex, complex]) -> dict[str, Any]:
    return {
        "side": _side(order.reflected),
        "order": list(order.number),
        "angle_deg": np.degrees(order.polar),
        "azimuth_deg": np.degrees(order.azimuth),
        "from_normal_deg": np.degrees(np.arcsin(np.sin(order.polar))),
        "efficiency": order.efficiency,
        "share": order.share,
        "E": to_xy(order.electric).tolist(),
        "amplitude": to_xy(np.vdot(incident, order.amplitude)).tolist(),
        "parts": {name: to_xy(np.vdot(vector, order.amplitude)).tolist() for name, vector in JONES.items()},
    }
