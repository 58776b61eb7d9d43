"""Tables as spreadsheets and instruments save them: any delimiter, decimal commas, titles, comments, a row of units."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps, units
from metadesign.config.text import shortened
from metadesign.errors import InputError

_HEADER_LINES = 50
_UNITS = {*units.TABLE_LENGTHS, *units.ENERGIES, *units.DEGREES}
_NO_UNIT = re.compile(r"[(\[]?(|[-–—−]+|1|a\.? ?u\.?|arb.*|none|unitless|dimensionless)[)\]]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|!")  # but not a spreadsheet's error, such as #N/A
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")
_HINTS = ("energy", "permittivity", "dielectric", "eps", "epsilon", "eps1", "e1", "angstrom", "angstroms", "å", "thz")
Heading = tuple[str, str]  # a column's name and unit
Row = tuple[int, list[str]]  # a line's number and cells


@dataclass(frozen=True)
class Format:
    names: Mapping[str, str]  # from the headings that count to column names
    wanted: str  # for messages
    positional: Sequence[str] = ()  # the columns of a table with no header
    sparse: Sequence[str] = ()  # columns whose cells may be empty, which gives NaN
    by_unit: Mapping[str, str] = field(default_factory=dict)  # columns that a unit alone may head
    cure: str = ""  # for a missing header
    watchful: bool = False  # whether a heading that is nearly a known one is refused


@dataclass(frozen=True)
class Table:
    name: str
    header_line: int
    lines: list[int]
    columns: dict[str, Array]
    units: dict[str, str]  # as the header gives them; empty where it gives none
    headed: bool = True

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}, line {self.header_line if row is None else self.lines[row]}: {cause}")

    def converted(self, column: str, factors: Mapping[str, float], examples: str) -> Array:
        if self.units[column] not in factors:
            raise self.error(f"the unit of column {column!r} is ambiguous; name the column {examples}")
        return self.columns[column] * factors[self.units[column]]

    def increasing(self, column: str) -> "Table":
        """Sorted along a column, whose values only equal rows may share."""
        order = np.argsort(self.columns[column], kind="stable")
        repeated = np.diff(self.columns[column][order]) == 0
        rows = np.nan_to_num(np.column_stack(list(self.columns.values()))[order], nan=1e300)
        if (clash := np.flatnonzero(repeated & np.diff(rows, axis=0).any(axis=1))).size:
            first, second = order[clash[0] : clash[0] + 2]
            cause = f"this {column} is given twice, with other values than on line {self.lines[first]}; keep one row"
            raise self.error(cause, second)
        kept = order[np.append(True, ~repeated)]
        columns = {name: values[kept] for name, values in self.columns.items()}
        return replace(self, lines=[self.lines[row] for row in kept], columns=columns)


def _words(cell: str) -> list[str]:
    text = unicodedata.normalize("NFC", cell).lower().translate(str.maketrans("₁₂", "12"))
    text = re.sub(r"1/cm|cm\^?\{?-1|cm⁻¹", " percm", re.sub(r"(''|″)", "2", text))
    return re.findall(r"[^\W_]+|°", re.sub(r"['′]", "1", text))


def heading(cell: str, form: Format) -> Heading | None:
    words = _words(cell)
    if len(words) == 1 and words[0] in form.by_unit and words[0] not in ("a", "m"):
        return form.by_unit[words[0]], words[0]
    unit = words.pop() if len(words) > 1 and words[-1] in _UNITS else ""
    name = "_".join(word for word in words if word != "in")
    return (form.by_unit.get(unit, form.names[name]), unit) if name in form.names else None


def _rows(text: str, delimiter: str, name: str) -> list[Row]:
    if delimiter == " ":
        return [(number, _aligned(line)) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, cells) for row in reader if any(cells := [cell.strip() for cell in row])]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: this is not valid CSV ({error})") from None


def _aligned(line: str) -> list[str]:
    """Cells between spaces. A heading may hold single spaces where wider gaps part the cells, and keeps its unit."""
    line = line.strip()
    if _NUMERIC.match(line):
        return re.split(r"\s#", line)[0].split()
    line = re.sub(r"^([#%!]+|//)\s+", r"\1", line)
    wide = re.split(r"\s{2,}|\t", line)
    return wide if len(wide) > 2 else re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)


def _is_data(cells: list[str]) -> bool:
    return bool(_NUMERIC.match(cells[0]))


def _find_header(text: str, name: str, form: Format) -> tuple[int, str] | None:
    """Its line, and the delimiter."""
    head = "\n".join(text.split("\n", _HEADER_LINES)[:_HEADER_LINES])
    candidates = []
    for delimiter in ";\t, ":
        rows = _rows(head, delimiter, name)
        data = next((row for row in rows if _is_data(row[1]) and len(row[1]) > 1), (_HEADER_LINES + 1, []))
        for line, cells in rows:
            found = [known for cell in cells if (known := heading(cell, form))]
            prose = delimiter == " " and len(found) < len(cells) != len(data[1])
            if len(found) >= 2 and not prose and line < data[0]:
                candidates.append((len(found), not _COMMENT.match(cells[0]), bool(data[1]), -line, delimiter))
    return (-max(candidates)[3], max(candidates)[4]) if candidates else None


def _body_delimiter(text: str) -> str:
    lines = [line.strip() for line in text.split("\n", 20 * _HEADER_LINES)[: 20 * _HEADER_LINES]]
    first = [line for line in lines if _NUMERIC.match(line.lstrip('"'))][-1:] or [""]
    spaced_commas = re.search(r"\d,\d+ +[-+]?\d", first[0])
    mixed_blanks = re.search(r"\d +[-+]?\d", first[0])  # tabs and spaces together are all just blanks
    marks = [mark for mark, ruled_out in ((";", False), ("\t", mixed_blanks), (",", spaced_commas)) if not ruled_out]
    return next((mark for mark in marks if mark in first[0]), " ")


def _semicolons_as_comments(text: str) -> str:
    """Where no row of numbers holds a semicolon, one that starts a line starts a comment."""
    rows = (line.lstrip(' \t"') for line in text.split("\n"))
    if any(";" in row and _NUMERIC.match(row.lstrip(";")) and row.count(";") > row.startswith(";") for row in rows):
        return text
    return re.sub(r"^[ \t]*;+", "#", text, flags=re.MULTILINE)


def read_tables(text: str, name: str, form: Format, columns: Sequence[str] | None = None) -> list[Table]:
    """A file may hold several, each under its header. `columns` takes the place of any header."""
    if text.count("\n") > caps.TABLE_ROWS:
        raise InputError(f"{name}: the table has more than the limit of {caps.TABLE_ROWS:,} rows")
    if not text.strip():
        raise InputError(f"{name}, line 1: the file is empty; it needs the columns {form.wanted}")
    text = _semicolons_as_comments(text)
    header = None if columns else _find_header(text, name, form)
    if header is None:
        return [_headless(text, name, form, columns)]
    rows = [row for row in _rows(text, header[1], name) if row[0] >= header[0]]
    if _COMMENT.match(rows[0][1][0]) and _body_delimiter(text) != header[1]:  # as NumPy's savetxt may write it
        rows[1:] = [row for row in _rows(text, _body_delimiter(text), name) if row[0] > header[0]]
    blocks: list[list[Row]] = []
    for row in rows:
        named = not _is_data(row[1]) and sum(heading(cell, form) is not None for cell in row[1]) >= 2
        if named and (not blocks or len(blocks[-1]) > 1 and not _COMMENT.match(row[1][0])):
            blocks.append([row])
        elif not _COMMENT.match(row[1][0]) or len(blocks[-1]) == 1 and _is_units(row[1]):
            blocks[-1].append(row)
    return [_headed(block, name, form) for block in blocks]


def read_table(text: str, name: str, form: Format) -> Table:
    first, *others = read_tables(text, name, form)
    if others:
        raise others[0].error("a second table starts here; keep one")
    return first


def _is_units(cells: list[str]) -> bool:
    """Or a rule of dashes, which says that no column has any."""
    return all("".join(_words(cell)) in _UNITS or _NO_UNIT.fullmatch(cell.lstrip("#")) for cell in cells) and not all(
        _NUMERIC.match(cell) for cell in cells if cell
    )


def _headed(block: list[Row], name: str, form: Format) -> Table:
    (line, header) = block[0]
    rows = block[1:]
    while rows and _is_units(rows[0][1]) and (len(rows[0][1]) in (1, len(header)) or not _words("".join(rows[0][1]))):
        given = [unit if (unit := "".join(_words(cell))) in _UNITS else "" for cell in rows[0][1]]
        header = [f"{cell} {unit}".strip() for cell, unit in zip(header, given + [""] * len(header), strict=False)]
        rows = rows[1:]
    table = Table(name, line, [number for number, _ in rows], {}, {})
    if not rows:
        raise table.error("there are no rows below the header")
    headings = [heading(cell, form) for cell in header]
    present = {found[0] for found in headings if found}
    for cell in (cell for cell, found in zip(header, headings, strict=True) if not found):
        if (meant := _nearly_a_heading(cell, form)) and form.names[meant] not in present:
            raise table.error(
                f"there is no column for {meant}, but {shortened(cell)} is nearly that; correct its name, "
                "or change it if the column is not for this program"
            )
    return _filled(table, headings, [cells for _, cells in rows], form)


def _nearly_a_heading(cell: str, form: Format) -> str | None:
    """Other columns are passed over, but a slip of the pen must not drop one that counts."""
    words = _words(cell)
    words = words[:-1] if len(words) > 1 and words[-1] in _UNITS else words
    long_names = {name.replace("_", ""): name for name in form.names if len(name) > 3}
    close = difflib.get_close_matches("".join(words)[:60], long_names, n=1, cutoff=0.8)
    return long_names[close[0]] if close and form.watchful else None


def _headless(text: str, name: str, form: Format, columns: Sequence[str] | None) -> Table:
    rows = _rows(text, _body_delimiter(text), name)
    first = next((number for number, (_, cells) in enumerate(rows) if _is_data(cells) and len(cells) > 1), len(rows))
    titles = [cells for _, cells in rows[:first]]
    # Words above the rows may name other columns than those that would be assumed.
    hints = {word for cells in titles for cell in cells for word in _words(cell)} & {*units.ENERGIES, *_HINTS}
    unread = hints or not all(_COMMENT.match(cells[0]) for cells in titles)
    rows = [row for row in rows[first:] if not _COMMENT.match(row[1][0])]
    if not rows or not columns and (unread or not form.positional):
        raise InputError(f"{name}, line 1: found no header row; it needs the columns {form.wanted}{form.cure}")
    table = Table(name, rows[0][0], [line for line, _ in rows], {}, {}, bool(columns))
    count = sum(map(bool, rows[0][1]))
    if not columns and count > len(form.positional):
        raise table.error(f"the table has {count} columns and no header{form.cure}")
    if columns and max(len(cells) for _, cells in rows) < len(columns):
        raise table.error(f"`columns` names {len(columns)} columns, but the table has {count}")
    headings = [heading(column, form) for column in columns or form.positional[:count]]
    return _filled(table, headings, [cells for _, cells in rows], form)


def _filled(table: Table, headings: Sequence[Heading | None], rows: list[list[str]], form: Format) -> Table:
    used = {index: found for index, found in enumerate(headings) if found}
    marks = {mark for cells in rows for index in used if index < len(cells) for mark in ".," if mark in cells[index]}
    for row, cells in enumerate(rows):
        if any(cells[len(headings) :]):
            raise table.error("the row has more cells than the header; with decimal commas, separate cells by ';'", row)
    for index, (column, unit) in used.items():
        if column in table.columns:
            raise table.error(f"there are two columns for {column!r}; keep one")
        values = np.full(len(rows), np.nan)
        for row, cells in enumerate(rows):
            cell = cells[index] if index < len(cells) else ""
            if "," in cell and "." in marks:
                raise table.error(
                    f"{shortened(cell)} is ambiguous: the file has both points and commas in numbers", row
                )
            try:
                if cell or column not in form.sparse:
                    values[row] = units.parse_number(cell.replace(",", ".") or None)
            except ValueError as error:
                raise table.error(f"column {column!r}: {error}", row) from None
        table.columns[column] = values
        table.units[column] = unit
    return table
