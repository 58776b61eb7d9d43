"""CSV files as spreadsheets save them: any delimiter, decimal commas, a title, blank rows, columns in any order."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps, units
from metadesign.config.text import shortened
from metadesign.errors import InputError

_HEADER_LINES = 50
_UNITS = {*units.NANOMETRES, *units.DEGREES}


@dataclass(frozen=True)
class Table:
    name: str
    header_line: int
    lines: list[int]
    columns: dict[str, Array]
    units: dict[str, str]  # as the header gives them; empty where it gives none

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}, line {self.header_line if row is None else self.lines[row]}: {cause}")

    def converted(self, column: str, factors: Mapping[str, float], examples: str) -> Array:
        if self.units[column] not in factors:
            raise self.error(f"the unit of column {column!r} is ambiguous; name the column {examples}")
        return self.columns[column] * factors[self.units[column]]

    def increasing(self, column: str) -> Array:
        """The order of the rows along a column that must not repeat a value."""
        order = np.argsort(self.columns[column], kind="stable")
        repeated = np.flatnonzero(np.diff(self.columns[column][order]) == 0)
        if repeated.size:
            raise self.error(f"this {column} is given twice; keep one row for it", order[repeated[0] + 1])
        return order


def _heading(cell: str, names: Mapping[str, str]) -> tuple[str, str] | None:
    words = re.findall(r"[^\W_]+|°", cell.lower())
    unit = words.pop() if len(words) > 1 and words[-1] in _UNITS else ""
    name = "_".join(word for word in words if word != "in")
    return (names[name], unit) if name in names else None


def _rows(text: str, delimiter: str, name: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, cells) for row in reader if any(cells := [cell.strip() for cell in row])]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: this is not valid CSV ({error})") from None


def read_table(text: str, name: str, names: Mapping[str, str], wanted: str, positional: Sequence[str] = ()) -> Table:
    """`names` maps the headings that count to column names. With no header, the columns are `positional`."""
    if text.count("\n") > caps.TABLE_ROWS:
        raise InputError(f"{name}: the table has more than the limit of {caps.TABLE_ROWS:,} rows")
    head = "\n".join(text.split("\n", _HEADER_LINES)[:_HEADER_LINES])
    candidates = [
        (sum(_heading(cell, names) is not None for cell in cells), -line, delimiter)
        for delimiter in ";\t, "
        for line, cells in _rows(head, delimiter, name)
        if delimiter != " " or all(_heading(cell, names) or not cell for cell in cells)
    ]
    if not candidates:
        raise InputError(f"{name}, line 1: the file is empty; it needs the columns {wanted}")
    found, line, delimiter = max(candidates)
    if found >= 2:
        rows = [row for row in _rows(text, delimiter, name) if row[0] >= -line]
        (header_line, header), rows = rows[0], rows[1:]
        headings = [_heading(cell, names) for cell in header]
    elif positional and re.match(r"\s*[-+.\d]", text):
        rows = _rows(text, next((delimiter for delimiter in ";\t," if delimiter in head.strip()), " "), name)
        header_line, headings = rows[0][0], [(column, "") for column in positional[: sum(map(bool, rows[0][1]))]]
    else:
        raise InputError(f"{name}, line 1: found no header row; it needs the columns {wanted}")
    rows = [row for row in rows if not re.match(r"#(?![A-Z])", row[1][0])]  # a comment, but not an error such as #N/A
    table = Table(name, header_line, [line for line, _ in rows], {}, {})
    if not rows:
        raise table.error("there are no rows below the header")
    _fill(table, headings, [cells for _, cells in rows])
    return table


def _fill(table: Table, headings: Sequence[tuple[str, str] | None], rows: list[list[str]]) -> None:
    used = {index: heading for index, heading in enumerate(headings) if heading}
    marks = {mark for cells in rows for index in used if index < len(cells) for mark in ".," if mark in cells[index]}
    for row, cells in enumerate(rows):
        if any(cells[len(headings) :]):
            raise table.error("the row has more cells than the header; with decimal commas, separate cells by ';'", row)
    for index, (column, unit) in used.items():
        if column in table.columns:
            raise table.error(f"there are two columns for {column!r}; keep one")
        values = np.empty(len(rows))
        for row, cells in enumerate(rows):
            cell = cells[index] if index < len(cells) else ""
            if "," in cell and "." in marks:
                raise table.error(
                    f"{shortened(cell)} is ambiguous: the file has both points and commas in numbers", row
                )
            try:
                values[row] = units.parse_number(cell.replace(",", ".") or None)
            except ValueError as error:
                raise table.error(f"column {column!r}: {error}", row) from None
        table.columns[column], table.units[column] = values, unit
