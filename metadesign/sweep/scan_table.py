"""A scan's results, as arrays over its grid and as rows."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.report.drawing import draw
from metadesign.report.tables import phase_of
from metadesign.runtime.files import csv_text, plain, write_atomically
from metadesign.store import hdf5
from metadesign.store.axes import scan_axes
from metadesign.store.scans import (
    DELAY_SUFFIX,
    DISPERSION_SUFFIX,
    PHASE_SUFFIX,
    SCAN_DATA,
    SCAN_PICTURE,
    SCAN_TABLE,
    scan_status,
)
from metadesign.sweep.grid import SweepPoint, mode_name, order_name, plain_value
from metadesign.sweep.scan_delays import Delays, PointScene

_FOCUS_FIGURES = ("efficiency", "strehl", "fwhm_nm", "intensity", "x_nm", "y_nm", "z_nm")
_HANDS = ("left", "right")

Figures = dict[str, Any]  # a point's summary, or a part of it


def _number(figure: float | None) -> float:
    return np.nan if figure is None else figure


def _wave_columns(name: str, efficiency: float, amplitude: list[float], tolerance: float) -> dict[str, float]:
    """The two columns of one outgoing plane wave, whose amplitude is given as its real and imaginary parts."""
    return {name: efficiency, name + PHASE_SUFFIX: _number(phase_of(amplitude, tolerance))}


def _polarised_columns(case: Figures, order: Figures, tolerance: float) -> dict[str, float]:
    """For order [0, 0] in three dimensions: its two hands under circular light, and its side's Jones matrix."""
    amplitudes = {}
    if case["polarization"] in _HANDS:
        amplitudes = {f"{order_name(order)}_{hand}": order["parts"][hand] for hand in _HANDS}
    side = order["side"]
    for row, leaving in enumerate("ps"):
        for column, arriving in enumerate("ps"):
            amplitudes[f"{side[0]}_{leaving}{arriving}"] = case["jones"][side][row][column]  # such as t_ps
    columns: dict[str, float] = {}
    for name, amplitude in amplitudes.items():
        efficiency = order["share"] * abs(complex(*amplitude)) ** 2
        columns |= _wave_columns(name, efficiency, amplitude, tolerance)
    return columns


def _case_columns(figures: Figures, index: int) -> dict[str, float]:
    """The numbers of one case of a point, by the names of their columns."""
    case = figures["cases"][index]
    orders = case.get("orders", [])
    tolerance = figures["tolerance"]
    columns = {name: value for name, value in case.items() if isinstance(value, int | float)}
    if len(figures["cases"]) > 1 and figures["cost"] is not None:
        columns["combined_cost"] = figures["cost"]
    for order in orders:
        if "amplitude" in order:
            columns |= _wave_columns(order_name(order), order["efficiency"], order["amplitude"], tolerance)
        else:  # the light is unpolarised
            columns[order_name(order)] = order["efficiency"]
    for order in orders:
        if order["order"] == [0, 0] and "jones" in case:
            columns |= _polarised_columns(case, order, tolerance)
    for mode in case.get("modes", []):
        columns[mode_name(mode)] = mode["efficiency"]
    for focus in figures.get("foci", []):
        if focus["case"] == index:
            prefix = f"focus_{focus['point']}_" if focus["point"] else ""
            columns |= {prefix + name: _number(focus[name]) for name in _FOCUS_FIGURES if name in focus}
    for number, intensity in enumerate(figures["probes"][index]):
        columns[f"probe_{number}_intensity"] = intensity
    return columns


def unwrapped(degrees: Array) -> Array:
    """Phases on a grid of any number of axes, with their jumps of 360° removed. NaN is stepped over.

    Each slice along the first axis is unwrapped by itself, and then shifted by whole turns to meet the one before.
    """
    result = degrees.copy()
    if result.ndim == 1:
        known = np.isfinite(result)
        result[known] = np.unwrap(result[known], period=360)
        return result
    last_known = np.full(result.shape[1:], np.nan)
    for part in result:
        part[:] = unwrapped(part)
        steps = part - last_known
        steps = steps[np.isfinite(steps)]
        if steps.size:
            part -= 360 * np.round(np.median(steps) / 360)
        last_known = np.where(np.isfinite(part), part, last_known)
    return result


class ScanTable:
    """The figures of a grid of points, of which the last key changes fastest."""

    def __init__(self, points: list[SweepPoint]) -> None:
        self.points = points
        self.figures: dict[int, Figures] = {}  # of the points that were tried: a summary, or an `error`
        self.scenes: dict[int, PointScene] = {}  # of the points that are valid
        # For each key, from each of its texts in --vary to the value that the table shows.
        self._values = {
            key: {point.values[key]: plain_value(point.values[key]) for point in points} for key in points[0].values
        }
        self._tied = [{key: plain_value(text) for key, text in point.tied.items()} for point in points]
        self._shape = tuple(map(len, self._values.values()))

    def resolve(self, index: int, values: dict[str, Any]) -> None:
        """Takes a point's numbers as its config has them, in nm and degrees."""
        point = self.points[index]
        numbers = {key: value for key, value in values.items() if type(value) in (int, float)}
        for key, number in numbers.items():
            if key in point.tied:
                self._tied[index][key] = number
            else:
                self._values[key][point.values[key]] = number

    def places(self, index: int, keys: list[str]) -> list[int]:
        """A point's indices along the grid's axes of these keys."""
        places = dict(zip(self._values, np.unravel_index(index, self._shape), strict=True))
        return [int(places[key]) for key in keys]

    @property
    def keys(self) -> dict[str, list[Any]]:
        """The varied keys, each with its values."""
        return {key: list(values.values()) for key, values in self._values.items()}

    @property
    def failures(self) -> int:
        return sum("error" in figures for figures in self.figures.values())

    @property
    def status(self) -> str:
        """The status of the whole scan."""
        return scan_status(len(self.points) - len(self.figures), self.failures)

    def _point_status(self, index: int) -> str:
        if index not in self.figures:
            return "pending"
        return "failed" if "error" in self.figures[index] else "finished"

    @property
    def labels(self) -> list[str]:
        """Each case's label: those parts of it, such as "600 nm" or "TE", that all points agree on."""
        shared_parts: dict[int, list[str]] = {}
        for figures in self.figures.values():
            for number, case in enumerate(figures.get("cases", ())):
                parts = case.get("label", "").split(", ")
                shared_parts[number] = [part for part in shared_parts.get(number, parts) if part in parts]
        return [", ".join(parts) or f"case {number}" for number, parts in shared_parts.items()]

    def results(self) -> tuple[dict[str, Array], Delays]:
        """The columns as arrays, with an axis for each key and a last one for the cases. NaN marks what is lacking.

        The `Delays` know why any of their own columns is blank.
        """
        solved = self._solved_columns()
        keys = enumerate(self.keys.items())
        axes = [axis for axis, (key, values) in keys if key.endswith("incident.wavelength") and len(values) > 1]
        errors = {index: figures.get("estimated_errors", {}).get("orders") for index, figures in self.figures.items()}
        delays = Delays(solved, axes, self.scenes, errors)
        results = {}
        for name, values in solved.items():
            results[name] = values
            if delays.columns and name.endswith(PHASE_SUFFIX):
                beside = [name.removesuffix(PHASE_SUFFIX) + suffix for suffix in (DELAY_SUFFIX, DISPERSION_SUFFIX)]
                results |= {column: delays.columns[column] for column in beside}
        return results, delays

    def _solved_columns(self) -> dict[str, Array]:
        """Those that each point gives by itself."""
        cases = len(self.labels)
        results: dict[str, Array] = {}
        for index, figures in sorted(self.figures.items()):
            for case in range(len(figures.get("cases", ()))):
                for name, value in _case_columns(figures, case).items():
                    if name not in results:
                        results[name] = np.full((*self._shape, cases), np.nan)
                    results[name].reshape(-1, cases)[index, case] = value
        phases = [values for name, values in results.items() if name.endswith(PHASE_SUFFIX)]
        for values, case in itertools.product(phases, range(cases)):
            values[..., case] = unwrapped(values[..., case])
        return results

    def rows(self) -> list[dict[str, Any]]:
        """The rows of scan.csv: one for each point and case."""
        on_grid, delays = self.results()
        results = {name: array.reshape(len(self.points), -1) for name, array in on_grid.items()}
        labels = self.labels
        several_cases = len(labels) > 1
        rows = []
        for index, point in enumerate(self.points):
            figures = self.figures.get(index, {})
            note = figures.get("error") or "; ".join(figures.get("warnings", ()))
            for case in range(max(len(labels), 1)):
                row = {key: self._values[key][text] for key, text in point.values.items()} | self._tied[index]
                if several_cases:
                    row["case"] = case
                row["status"] = self._point_status(index)
                row |= {name: array[index, case] for name, array in results.items()}
                row["note"] = note or None
                if delays.columns:
                    row["delay_note"] = delays.note(index, case)
                if several_cases:
                    row["label"] = labels[case]
                rows.append(plain(row))
        return rows

    def write(self, folder: Path) -> None:
        """Writes scan.csv and scan.h5."""
        rows = self.rows()
        write_atomically(folder / SCAN_TABLE, csv_text([rows[0].keys(), *(row.values() for row in rows)]))
        statuses = [self._point_status(index) for index in range(len(self.points))]
        coordinates = {key: _storable(values) for key, values in self.keys.items()}
        arrays = {"status": _storable(statuses).reshape(self._shape), "key_names": _storable(list(coordinates))}
        arrays |= {f"keys/{key}": values for key, values in coordinates.items()}
        for key in self.points[0].tied:
            arrays[f"tied/{key}"] = _storable([values[key] for values in self._tied]).reshape(self._shape)
        results, _ = self.results()
        arrays |= {f"results/{name}": values for name, values in results.items()}
        hdf5.write_arrays(folder / SCAN_DATA, arrays, scan_axes(coordinates, self.labels))

    def draw(self, folder: Path) -> None:
        """Draws scan.png, if any point has been solved."""
        results, _ = self.results()
        if results:
            draw("grids.scan_figure", folder / SCAN_PICTURE, self.keys, results, self.labels)


def _storable(values: list[Any]) -> Array:
    """An array that HDF5 can hold: of numbers, or else of texts in UTF-8."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.char.encode([str(value) for value in values])
