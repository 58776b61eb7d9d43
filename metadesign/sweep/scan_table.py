"""A scan's results, as arrays over its grid and as rows."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.report.drawing import draw
from metadesign.runtime.files import csv_text, plain, write_atomically
from metadesign.store import hdf5
from metadesign.store.axes import scan_axes
from metadesign.store.scans import RESULTS
from metadesign.sweep.grid import SweepPoint, mode_name, order_name, plain_value

_FOCUS_FIGURES = ("efficiency", "strehl", "fwhm_nm", "intensity", "x_nm", "y_nm", "z_nm")
_PHASE = "_phase_deg"
_DARK = 1e-14  # a weaker part is rounding, and has no phase


def _polarised(case: dict[str, Any]) -> dict[str, float]:
    """In three dimensions, for order [0, 0]: its two hands under circular light, and its Jones matrix.

    Like an order, each has a column for its share of the power, and one for its phase.
    """
    row = {}
    for order in (order for order in case.get("orders", []) if order["order"] == [0, 0]):
        hands = ("left", "right") if case["polarization"] in ("left", "right") else ()
        amplitudes = {f"{order_name(order)}_{hand}": order["parts"][hand] for hand in hands}
        for (leaving, first), (arriving, second) in itertools.product(enumerate("ps"), repeat=2):
            amplitudes[f"{order['side'][0]}_{first}{second}"] = case["jones"][order["side"]][leaving][arriving]
        for name, amplitude in amplitudes.items():
            row[name] = order["share"] * abs(complex(*amplitude)) ** 2
            row[name + _PHASE] = np.angle(complex(*amplitude), deg=True) if row[name] > _DARK else np.nan
    return row


def _case_row(figures: dict[str, Any], index: int) -> dict[str, float]:
    case = figures["cases"][index]
    row = {name: value for name, value in case.items() if isinstance(value, int | float)}
    row |= {"combined_cost": figures["cost"]} if len(figures["cases"]) > 1 and figures["cost"] is not None else {}
    for order in case.get("orders", []):
        row[order_name(order)] = order["efficiency"]
        row[order_name(order) + _PHASE] = np.angle(complex(*order["amplitude"]), deg=True)
    row |= _polarised(case)
    row |= {mode_name(mode): mode["efficiency"] for mode in case.get("modes", [])}
    for focus in (entry for entry in figures.get("foci", []) if entry["case"] == index):
        prefix = f"focus_{focus['point']}_" if focus["point"] else ""
        row |= {prefix + name: focus[name] for name in _FOCUS_FIGURES if focus.get(name) is not None}
    return row | {
        f"probe_{number}_intensity": np.square(field).sum() for number, field in enumerate(figures["probes"][index])
    }


def unwrapped(degrees: Array) -> Array:
    """Along the last axis; then each line is shifted by whole turns to meet the one before. NaN is stepped over."""
    result = degrees.copy()
    if result.ndim == 1:
        known = np.isfinite(result)
        result[known] = np.unwrap(result[known], period=360)
        return result
    before = np.full(result.shape[1:], np.nan)
    for line in result:
        line[:] = unwrapped(line)
        steps = (line - before)[np.isfinite(line - before)]
        line -= 360 * np.round(np.median(steps) / 360) if steps.size else 0
        before = np.where(np.isfinite(line), line, before)
    return result


class ScanTable:
    def __init__(self, points: list[SweepPoint]) -> None:
        self.points = points
        self.figures: dict[int, dict[str, Any]] = {}  # of the points that were tried: a summary, or an error
        self._values = {
            key: {point.values[key]: plain_value(point.values[key]) for point in points} for key in points[0].values
        }
        self._shape = tuple(map(len, self._values.values()))

    def resolve(self, point: SweepPoint, values: dict[str, Any]) -> None:
        """Takes the point's numbers as its config has them, in nm and degrees."""
        for key, value in values.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                self._values[key][point.values[key]] = value

    def ranks(self, index: int, keys: list[str]) -> list[int]:
        places = dict(zip(self._values, np.unravel_index(index, self._shape), strict=True))
        return [int(places[key]) for key in keys]

    @property
    def keys(self) -> dict[str, list[Any]]:
        return {key: list(values.values()) for key, values in self._values.items()}

    @property
    def failures(self) -> int:
        return sum("error" in figures for figures in self.figures.values())

    def _status(self, index: int) -> str:
        return "pending" if index not in self.figures else "failed" if "error" in self.figures[index] else "finished"

    @property
    def labels(self) -> list[str]:
        """Of the cases: the words that all points agree on."""
        named: dict[int, list[list[str]]] = {}
        for figures in self.figures.values():
            for case, of_case in enumerate(figures.get("cases", ())):
                named.setdefault(case, []).append(of_case.get("label", "").split(", "))
        shared = [[word for word in labels[0] if all(word in words for words in labels)] for labels in named.values()]
        return [", ".join(words) or f"case {case}" for case, words in enumerate(shared)]

    def results(self) -> dict[str, Array]:
        """Each has an axis for each key and one for the cases, and NaN where a point lacks it."""
        cases = max((len(tried.get("cases", ())) for tried in self.figures.values()), default=0)
        results: dict[str, Array] = {}
        for index, figures in sorted(self.figures.items()):
            for case in range(len(figures.get("cases", ()))):
                for name, value in _case_row(figures, case).items():
                    if name not in results:
                        results[name] = np.full((*self._shape, cases), np.nan)
                    results[name].reshape(-1, cases)[index, case] = value
        for name, case in itertools.product([name for name in results if name.endswith(_PHASE)], range(cases)):
            results[name][..., case] = unwrapped(results[name][..., case])
        return results

    def rows(self) -> list[dict[str, Any]]:
        results = {name: array.reshape(len(self.points), -1) for name, array in self.results().items()}
        rows = []
        labels = self.labels
        cases = max(len(labels), 1)
        for (index, point), case in itertools.product(enumerate(self.points), range(cases)):
            figures = self.figures.get(index, {})
            row = {key: self._values[key][text] for key, text in point.values.items()}
            row |= {"case": case} if cases > 1 else {}
            row |= {"status": self._status(index)} | {name: array[index, case] for name, array in results.items()}
            row["note"] = figures.get("error") or "; ".join(figures.get("warnings", ())) or None
            rows.append(plain(row) | ({"label": labels[case]} if cases > 1 else {}))
        return rows

    def write(self, folder: Path, picture: bool) -> list[str]:
        """Returns warnings."""
        rows = self.rows()
        results = self.results()
        (table, data, image) = (folder / name for name in RESULTS)
        write_atomically(table, csv_text([rows[0].keys(), *(row.values() for row in rows)]))
        arrays = {
            "status": np.array([self._status(index) for index in range(len(self.points))], "S").reshape(self._shape)
        }
        arrays["key_names"] = np.char.encode(list(self.keys))
        for key, values in self.keys.items():
            numeric = all(isinstance(value, int | float) for value in values)
            arrays[f"keys/{key}"] = np.array(values) if numeric else np.char.encode(list(map(str, values)))
        arrays |= {f"results/{name}": values for name, values in results.items()}
        hdf5.write_arrays(data, arrays, scan_axes({key: arrays[f"keys/{key}"] for key in self.keys}, self.labels))
        warned = sum(bool(tried.get("warnings")) for tried in self.figures.values())
        warnings = [f"{warned} points have warnings; see the column `note` of {table}"] if warned else []
        try:
            if picture and results:
                draw("grids.scan_figure", image, self.keys, results, self.labels)
        except ComputationError as error:
            warnings.append(str(error))
        return warnings
