"""A target's field or intensity along the exit plane, from a table."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config.headings import TableFormat
from metadesign.config.tables import DataTable, read_table
from metadesign.config.units import RADIANS, TABLE_LENGTHS

_COMPONENTS = ("ex", "ey", "ez")
_PARTS = {"real": "real", "re": "real", "imag": "imag", "im": "imag", "imaginary": "imag"}
_VALUES = "intensity, or real and imag, or amplitude and phase_deg"
# The sets of columns that each give a whole field. TE light has Ex and Ey, and TM light has Ez.
_WHOLE_FIELDS = (
    ("amplitude", "phase"),
    ("real", "imag"),
    ("ex_real", "ex_imag", "ey_real", "ey_imag"),
    ("ez_real", "ez_imag"),
)
_ROUNDING = 1e-6  # of the exit plane's length: the table may fall short of an end by this much
_ANGSTROMS_PER_NM = 10


def _column_names() -> dict[str, str]:
    """From headings such as `Re(E)` and `Ex_imag` to their columns."""
    names = {column: column for column in ("y", "intensity", "amplitude", "phase")} | _PARTS
    prefixes = {"e": "", "field": ""} | {component: f"{component}_" for component in _COMPONENTS}
    for word, part in _PARTS.items():
        for field, prefix in prefixes.items():
            names[f"{field}_{word}"] = prefix + part
            names[f"{word}_{field}"] = prefix + part
    return names


_FORMAT = TableFormat(_column_names(), f"y_nm and either {_VALUES}")


def read_target(
    text: str, name: str, ends: tuple[float, float], notes: list[str], is_settled: bool = False
) -> tuple[Array, Array, bool]:
    """The target in the text of the file called `name`, which must cover the exit plane between its `ends`.

    Returns the places in nm, shape (points,); the values, shape (points, 1), or (points, 3) for Ex, Ey and Ez; and
    whether they are intensities. `is_settled` says that a run has stored the file, so that a y with no unit is nm.
    """
    table = read_table(text, name, _FORMAT)
    table.require("y", "name the places y_nm or y_um")
    _note_missing_parts(table, notes)
    table = table.increasing("y")
    y = table.converted("y", TABLE_LENGTHS | {"": 1}, "y_nm or y_um")
    _check_cover(table, y, ends, is_settled)
    if not table.units["y"]:
        notes.append(f"{name}: column 'y' has no unit, and is read as nm, which fits the exit plane; name it y_nm")
    values = _values(table)
    first = max(np.searchsorted(y, ends[0], "right") - 1, 0)
    last = np.searchsorted(y, ends[1])
    if not values[first : last + 1].any():
        raise table.error("the target is zero on the whole exit plane; give it a field there")
    return y, values, "intensity" in table.columns


def _note_missing_parts(table: DataTable, notes: list[str]) -> None:
    """A part of the field that the table leaves out gets its default, unless some unread column may hold it."""
    given = table.columns.keys() - {"y"}
    if not given:
        table.require("the target's values", f"name them {_VALUES}")
    for field in _WHOLE_FIELDS:
        missing = [column for column in field if column not in given]
        if not missing or given.isdisjoint(field):
            continue
        quantity = " or ".join(missing)
        headings = quantity.replace("phase", "phase_deg or phase_rad")
        table.refuse_unread(quantity, f"name that column {headings} if it holds that, or else remove it")
        default = "1" if missing == ["amplitude"] else "zero"
        notes.append(f"{table.name}: there is no column {quantity}, so it is taken as {default}")


def _check_cover(table: DataTable, y: Array, ends: tuple[float, float], is_settled: bool) -> None:
    """The places must cover the exit plane. With no unit they are nm, unless they would cover it as ångströms too."""
    low, high = ends
    slack = _ROUNDING * (high - low)

    def cover(places: Array) -> bool:
        return places[0] <= low + slack and places[-1] >= high - slack

    plane = f"the exit plane, {low:g} to {high:g} nm"
    no_unit = "" if table.units["y"] else "; the column's unit is ambiguous, so name it y_nm or y_um"
    if not cover(y):
        raise table.error(f"y runs from {y[0]:g} to {y[-1]:g} nm, but must cover {plane}{no_unit}")
    if no_unit and not is_settled and cover(y / _ANGSTROMS_PER_NM):
        raise table.error(f"y runs from {y[0]:g} to {y[-1]:g}, far beyond {plane}{no_unit}")


def _values(table: DataTable) -> Array:
    """The intensity or the complex field; shape (points, 1), or (points, 3) where the columns name components."""
    columns = table.columns
    given = columns.keys() - {"y"}
    zeros = np.zeros(len(table.lines))

    def complex_column(prefix: str) -> Array:
        return columns.get(f"{prefix}real", zeros) + 1j * columns.get(f"{prefix}imag", zeros)

    if given == {"intensity"}:
        if (negative := np.flatnonzero(columns["intensity"] < 0)).size:
            raise table.error("an intensity cannot be negative", negative[0])
        return columns["intensity"][:, None]
    if given <= {"amplitude", "phase"}:
        phase = table.converted("phase", RADIANS, "phase_deg or phase_rad") if "phase" in given else zeros
        field = columns.get("amplitude", 1) * np.exp(1j * phase)
        return field[:, None]
    if given <= {"real", "imag"}:
        return complex_column("")[:, None]
    if all(column.startswith(_COMPONENTS) for column in given):
        return np.column_stack([complex_column(f"{component}_") for component in _COMPONENTS])
    raise table.error(f"the columns {', '.join(sorted(given))} give the target in more than one way; keep one")
