"""The points of a surface profile, from a table such as a profilometer or an AFM writes."""

import math

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.headings import TableFormat
from metadesign.config.shapes import FILLS_PERIOD, profile_fault
from metadesign.config.tables import DataTable, read_table
from metadesign.config.units import NANOMETRES, TABLE_LENGTHS

_LATERAL = ("y", "position", "distance", "lateral", "length")
_VERTICAL = ("height", "z", "h", "thickness")
_FORMAT = TableFormat(
    dict.fromkeys(_LATERAL, "y") | dict.fromkeys(_VERTICAL, "height") | {"x": "x"},
    "y_nm and height_nm",
    positional=("y", "height"),
)
_CURE = "name the columns y_nm and height_nm, or with another unit such as y_um"


def read_points(text: str, name: str, is_smooth: bool, period: float | None, is_settled: bool) -> Array:
    """The points in the text of the file called `name`, as height + jy in nm, with y rising; shape (points,).

    `is_settled` says that a run has stored the file. What it leaves open then follows the config's own convention:
    a bare number is nm, and x is the height.
    """
    table = read_table(text, name, _FORMAT)
    lateral, vertical = _axes(table, is_settled)
    count = len(table.lines)
    if not 2 <= count <= caps.PROFILE_POINTS:
        raise table.error(f"there are {count:,} points; a profile needs 2 and the limit is {caps.PROFILE_POINTS:,}")
    lateral_unit = table.units[lateral] or _unit_that_fills(table.columns[lateral], period)
    vertical_unit = table.units[vertical]
    if not is_settled:
        for column, unit in ((lateral, lateral_unit), (vertical, vertical_unit)):
            if not unit:
                raise table.error(f"the unit of column {column!r} is not given; {_CURE}")
    table = table.with_unit(lateral, lateral_unit or "nm").with_unit(vertical, vertical_unit or "nm")
    y = table.converted(lateral, TABLE_LENGTHS, "y_nm or y_um")
    heights = table.converted(vertical, TABLE_LENGTHS, "height_nm or height_um")
    rows = np.arange(count)
    if np.all(np.diff(y) <= 0):  # a scan may run either way
        rows = rows[::-1]
    points = (heights + 1j * y)[rows]
    if fault := profile_fault(points, is_smooth):
        point, cause = fault
        raise table.error(cause, rows[point])
    return points


def _axes(table: DataTable, is_settled: bool) -> tuple[str, str]:
    """The column that runs along the surface, and that of the heights.

    Here x is the height and y runs along the surface, but an instrument's x and y are the other way round. A profile
    never turns back, so the one of the two that only rises or only falls runs along the surface.
    """
    columns = table.columns
    if "height" in columns:
        if "x" not in columns:
            table.require("y", _CURE)
        return ("y" if "y" in columns else "x"), "height"
    if "x" not in columns or "y" not in columns:
        table.require("height", _CURE)
    if not is_settled:
        table.refuse_unread("height", _CURE)
    steady = [column for column in ("y", "x") if _is_monotonic(columns[column])]
    if steady == ["x"]:
        return "x", "y"
    if len(steady) == 2 and not is_settled:
        raise table.error(f"either of the columns 'x' and 'y' could be the height; {_CURE}")
    return "y", "x"


def _is_monotonic(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _unit_that_fills(places: Array, period: float | None) -> str:
    """The unit in which the places span exactly one period, or an empty text."""
    for unit, nanometres in NANOMETRES.items():
        if period and math.isclose(np.ptp(places) * nanometres, period, rel_tol=FILLS_PERIOD):
            return unit
    return ""
