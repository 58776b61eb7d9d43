"""Tables as spreadsheets and instruments save them: any delimiter, decimal commas, titles, comments, a row of units.

A column that is not understood is passed over only while nothing is missing. Where a reader lacks a quantity, it calls
`DataTable.refuse_unread` before it takes a default, since that column may be the quantity under another name.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps, units
from metadesign.config.cells import (
    BLANKS,
    DELIMITERS,
    TableRow,
    delimiter_of_numbers,
    split_rows,
    starts_as_number,
    with_plain_comments,
)
from metadesign.config.headings import Heading, TableFormat, are_units, count_headings, heading, unit_in, words_of
from metadesign.config.text import shortened
from metadesign.errors import InputError

_HEADER_LINES = 50  # a header is looked for within these
# In a comment above bare rows, these words say that the columns are not the usual ones.
_OTHER_COLUMNS = {
    *units.ENERGIES,
    *("energy", "permittivity", "dielectric", "eps", "epsilon", "eps1", "e1", "angstrom", "angstroms", "å"),
}
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[.,]?([eEdD][-+−]?\d+)?\s*[^\d\s]*")  # in any locale, perhaps with a unit
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_HUNDREDS = re.compile(r"[-+−]?\d{3}")
_UNREAD_SHOWN = 3  # in one message


@dataclass(frozen=True)
class DataTable:
    """The columns of a table that its format knows, and the headings of the other columns of numbers."""

    name: str  # of its file
    header_line: int
    lines: list[int]  # of each row in the file
    columns: dict[str, Array]  # each of shape (rows,), in the file's own unit
    units: dict[str, str]  # by column, as the header gives them; empty where it gives none
    unread: list[str]
    has_header: bool = True  # or else its columns were told by their order

    def error(self, cause: str, row: int | None = None) -> InputError:
        """The error to raise for a row, or else for the header."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.name}, line {line}: {cause}")

    def refuse_unread(self, missing: str, cure: str, unused: Sequence[str] = ()) -> None:
        """Raises InputError if a column of numbers is not read, since it may hold the quantity that is `missing`.

        `unused` are known columns that the reader has no use for. `cure` says which heading to use.
        """
        unread = [*self.unread, *map(repr, unused)]
        if not unread:
            return
        shown = ", ".join(unread[:_UNREAD_SHOWN])
        others = len(unread) - _UNREAD_SHOWN
        shown += f" and {others} more" if others > 0 else ""
        raise self.error(f"there is no column for {missing}, but the numbers under {shown} are not read; {cure}")

    def has_numbers(self, column: str) -> bool:
        """Whether the table has a column, and not all of its cells are empty."""
        return column in self.columns and not np.isnan(self.columns[column]).all()

    def require(self, column: str, cure: str) -> None:
        """Raises InputError if a column that has no default is missing."""
        if column not in self.columns:
            self.refuse_unread(column, cure)
            raise self.error(f"there is no column for {column}; {cure}")

    def converted(self, column: str, factors: Mapping[str, float], examples: str) -> Array:
        """A column times the factor of its unit. `examples` are headings that would name a unit."""
        if self.units[column] not in factors:
            raise self.error(f"the unit of column {column!r} is ambiguous; name the column {examples}")
        return self.columns[column] * factors[self.units[column]]

    def with_unit(self, column: str, unit: str) -> "DataTable":
        """The table as if its header gave that unit."""
        return replace(self, units=self.units | {column: unit})

    def increasing(self, column: str) -> "DataTable":
        """The table sorted along a column. A row that is repeated is kept once, and rows that disagree are refused."""
        order = np.argsort(self.columns[column], kind="stable")
        rows = np.column_stack(list(self.columns.values()))[order]
        is_repeat = np.diff(self.columns[column][order]) == 0
        agrees = np.isclose(rows[1:], rows[:-1], rtol=0, atol=0, equal_nan=True).all(axis=1)
        if (clashes := np.flatnonzero(is_repeat & ~agrees)).size:
            first, second = order[clashes[0] : clashes[0] + 2]
            cause = f"this {column} is given twice, with other values than on line {self.lines[first]}; keep one row"
            raise self.error(cause, second)
        kept = order[np.append(True, ~is_repeat)]
        columns = {name: values[kept] for name, values in self.columns.items()}
        return replace(self, lines=[self.lines[row] for row in kept], columns=columns)


def read_table(text: str, name: str, form: TableFormat) -> DataTable:
    """The one table in the text of the file called `name`."""
    first, *others = read_tables(text, name, form)
    if others:
        raise others[0].error("a second table starts here; keep one")
    return first


def read_tables(text: str, name: str, form: TableFormat, columns: Sequence[str] | None = None) -> list[DataTable]:
    """All tables in the text of the file called `name`, each under its header. `columns` replaces any header."""
    if text.count("\n") > caps.TABLE_ROWS:
        raise InputError(f"{name}: the table has more than the limit of {caps.TABLE_ROWS:,} rows")
    if not text.strip():
        raise InputError(f"{name}, line 1: the file is empty; it needs the columns {form.wanted}")
    text = with_plain_comments(text)
    found = None if columns else _find_header(text, name, form)
    if found is None:
        return [_without_header(text, name, form, columns)]
    header, delimiter = found
    blocks = _split_at_headers(header, _rows_below(header, text, delimiter, name), form)
    return [_under_header(block[0], block[1:], name, form) for block in blocks]


def _find_header(text: str, name: str, form: TableFormat) -> tuple[TableRow, str] | None:
    """The row above the numbers that has the most known headings, and the delimiter that splits it."""
    head = "\n".join(text.split("\n", _HEADER_LINES)[:_HEADER_LINES])
    candidates = []
    for delimiter in DELIMITERS:
        rows = split_rows(head, delimiter, name)
        data = next((row for row in rows if row.is_data), TableRow(_HEADER_LINES + 1, []))
        above = [row for row in rows if row.line < data.line]
        last_words = [row for row in above if not are_units(row.cells)][-1:]
        for row in above:
            known = count_headings(row.cells, form)
            fits_the_data = len(row.cells) == len(data.cells)
            is_prose = delimiter == BLANKS and known < len(row.cells) and not fits_the_data
            # One known heading may be a word of a title or a comment, unless its row stands right on the columns.
            is_enough = known >= 2 or known == 1 and fits_the_data and row in last_words and not row.is_comment
            if is_enough and not is_prose:
                merit = (known, not row.is_comment, bool(data.cells), -row.line)
                candidates.append((merit, delimiter, row))
    if not candidates:
        return None
    _, delimiter, row = max(candidates)
    return row, delimiter


def _rows_below(header: TableRow, text: str, delimiter: str, name: str) -> list[TableRow]:
    """The rows under the header. NumPy's savetxt and CXRO's tables separate their numbers otherwise than the header."""

    def split_by(mark: str) -> list[TableRow]:
        return [row for row in split_rows(text, mark, name) if row.line > header.line]

    rows = split_by(delimiter)
    first = next((row for row in rows if starts_as_number(row.cells[0])), None)
    is_unsplit = first is not None and (len(first.cells) == 1 or re.search(r"[\s;]", first.cells[0]))
    if (header.is_comment or is_unsplit) and (own := delimiter_of_numbers(text)) != delimiter:
        return split_by(own)
    return rows


def _split_at_headers(header: TableRow, rows: list[TableRow], form: TableFormat) -> list[list[TableRow]]:
    """The rows of each table, starting with its header. Comments are dropped, unless they give the units."""
    blocks = [[header]]
    for row in rows:
        follows_header = len(blocks[-1]) == 1
        if row.is_comment:
            if follows_header and are_units(row.cells):
                blocks[-1].append(row)
        elif not follows_header and not starts_as_number(row.cells[0]) and count_headings(row.cells, form) >= 2:
            blocks.append([row])
        else:
            blocks[-1].append(row)
    return blocks


def _under_header(header: TableRow, rows: list[TableRow], name: str, form: TableFormat) -> DataTable:
    """The table of the rows under a header, the first of which may give the columns' units."""
    titles = header.cells
    while rows and are_units(rows[0].cells):
        given = [unit_in(cell) for cell in rows[0].cells]
        if any(given) and len(given) not in (1, len(titles)):  # it cannot be told which columns they belong to
            break
        pairs = zip_longest(titles, given[: len(titles)], fillvalue="")
        titles = [f"{title} {unit}".strip() for title, unit in pairs]
        rows = rows[1:]
    table = DataTable(name, header.line, [row.line for row in rows], {}, {}, [])
    if not rows:
        raise table.error("there are no rows below the header")
    headings = [heading(title, form) for title in titles]
    for index, title in enumerate(header.cells):
        if headings[index] is None and _holds_a_quantity(rows, index):
            table.unread.append(shortened(title) if title else f"the empty heading of column {index + 1}")
    return _filled(table, headings, rows, form)


def _holds_a_quantity(rows: list[TableRow], index: int) -> bool:
    """Whether a column is mostly numbers. A first column that only counts the rows, as pandas writes one, is not."""
    cells = [cell for row in rows if (cell := row.cell(index))]
    counting = [str(number) for number in range(len(rows) + 1)] if index == 0 else []
    if cells in (counting[:-1], counting[1:]):  # from 0 or from 1
        return False
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers > 0 and 2 * numbers >= len(cells)


def _without_header(text: str, name: str, form: TableFormat, columns: Sequence[str] | None) -> DataTable:
    """The table whose columns are those that the config names, or else the format's usual ones in their order."""
    rows = split_rows(text, delimiter_of_numbers(text), name)
    start = next((number for number, row in enumerate(rows) if row.is_data), len(rows))
    may_name_columns = any(
        not row.is_comment or _OTHER_COLUMNS.intersection(words_of(" ".join(row.cells))) for row in rows[:start]
    )
    rows = [row for row in rows[start:] if not row.is_comment]
    if not rows or not columns and (may_name_columns or not form.positional):
        raise InputError(f"{name}, line 1: found no header row; it needs the columns {form.wanted}{form.cure}")
    table = DataTable(name, rows[0].line, [row.line for row in rows], {}, {}, [], has_header=bool(columns))
    count = sum(map(bool, rows[0].cells))
    if not columns and count > len(form.positional):
        raise table.error(f"the table has {count} columns and no header{form.cure}")
    if columns and max(len(row.cells) for row in rows) < len(columns):
        raise table.error(f"`columns` names {len(columns)} columns, but the table has {count}")
    headings = [heading(column, form) for column in columns or form.positional[:count]]
    return _filled(table, headings, rows, form)


def _filled(table: DataTable, headings: Sequence[Heading | None], rows: list[TableRow], form: TableFormat) -> DataTable:
    """Parses the cells under the known headings into the table's columns."""
    for number, row in enumerate(rows):
        if any(row.cells[len(headings) :]):
            cause = "the row has more cells than the header; with decimal commas, separate cells by ';'"
            raise table.error(cause, number)
    known = {index: found for index, found in enumerate(headings) if found}
    _check_commas(table, [[row.cell(index) for row in rows] for index in known])
    for index, (column, unit) in known.items():
        if column in table.columns:
            raise table.error(f"there are two columns for {column!r}; keep one")
        values = np.full(len(rows), np.nan)
        for number, row in enumerate(rows):
            cell = row.cell(index)
            if not cell and column in form.sparse:
                continue
            try:
                values[number] = units.parse_number(cell.replace(",", ".") or None)
            except ValueError as error:
                raise table.error(f"column {column!r}: {error}", number) from None
        table.columns[column] = values
        table.units[column] = unit
    return table


def _check_commas(table: DataTable, columns: list[list[str]]) -> None:
    """A comma within a number is a decimal comma. This refuses the cells in which it may separate thousands instead."""
    with_commas = [(row, cell) for cells in columns for row, cell in enumerate(cells) if "," in cell]
    if not with_commas:
        return
    row, cell = with_commas[0]
    if any("." in cell for cells in columns for cell in cells):
        raise table.error(f"{shortened(cell)} is ambiguous: the file has both points and commas in numbers", row)
    all_like_thousands = all(_THOUSANDS.fullmatch(cell) for _, cell in with_commas)
    beside_hundreds = any("," in "".join(cells) and any(map(_HUNDREDS.fullmatch, cells)) for cells in columns)
    if all_like_thousands and beside_hundreds:
        cause = f"{shortened(cell)} is ambiguous: its comma may separate thousands; write 1250 or 1.25, not 1,250"
        raise table.error(cause, row)
