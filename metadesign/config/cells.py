"""Splits the text of a table into rows of cells, whichever delimiter and comment marks it uses."""

import csv
import io
import re
from typing import NamedTuple

from metadesign.errors import InputError

BLANKS = " "  # as a delimiter, it stands for any run of spaces and tabs
DELIMITERS = (";", "\t", ",", BLANKS)
_SAMPLED_LINES = 1000  # the delimiter of the numbers is judged within these, which reach well past any title
# What starts a comment, or is a Markdown fence; but not a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|!|```")
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_IN_BRACKETS = r"[(\[][^)\]]*[)\]]"
# Between blanks, a heading is a text in quotes, a unit in brackets, or a word with any such unit after it.
_SPACED_HEADING = re.compile(rf'"[^"]*"|{_IN_BRACKETS}(?!\S)|\S+(?:\s+{_IN_BRACKETS})?')


def starts_as_number(cell: str) -> bool:
    """Whether a cell begins as a number does. It may still be no valid one."""
    return bool(_STARTS_AS_NUMBER.match(cell))


class TableRow(NamedTuple):
    """A line of a table that is not blank."""

    line: int  # counted from 1
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.cells[0]))

    @property
    def is_data(self) -> bool:
        """Whether it has several cells, and the first is a number."""
        return len(self.cells) > 1 and starts_as_number(self.cells[0])

    def cell(self, index: int) -> str:
        """The cell of a column, which is empty if the row ends before it."""
        return self.cells[index] if index < len(self.cells) else ""


def split_rows(text: str, delimiter: str, name: str) -> list[TableRow]:
    """The rows of the file called `name`, without the blank ones."""
    if delimiter == BLANKS:
        return [
            TableRow(number, _between_blanks(line)) for number, line in enumerate(text.split("\n"), 1) if line.strip()
        ]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [TableRow(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: this is not valid CSV ({error})") from None
    return [row for row in rows if any(row.cells)]


def _between_blanks(line: str) -> list[str]:
    """The cells of a line. A heading may hold single spaces where wider gaps part the cells, and keeps its unit."""
    line = line.strip()
    if starts_as_number(line):
        without_comment = re.split(r"\s#", line)[0]
        return without_comment.split()
    line = re.sub(r"^([#%!]+|//)\s+", r"\1", line)  # a comment's mark is no cell of its own
    between_wide_gaps = re.split(r"\s{2,}|\t", line)
    return between_wide_gaps if len(between_wide_gaps) > 2 else _SPACED_HEADING.findall(line)


def delimiter_of_numbers(text: str) -> str:
    """The delimiter in the rows of numbers, which need not be that of the header."""
    lines = [line.strip() for line in text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]]
    # The last such line is taken, since a title may start with a number too.
    sample = next((line for line in reversed(lines) if starts_as_number(line.lstrip('"'))), "")
    has_spaces_between_numbers = re.search(r"\d +[-+]?\d", sample)
    has_decimal_commas_and_spaces = re.search(r"\d,\d+ +[-+]?\d", sample)
    if ";" in sample:
        return ";"
    if "\t" in sample and not has_spaces_between_numbers:
        return "\t"
    if "," in sample and not has_decimal_commas_and_spaces:
        return ","
    return BLANKS


def with_plain_comments(text: str) -> str:
    """The text with `#` for each semicolon that starts a comment, as one does if no row of numbers is split by any."""
    for line in text.split("\n"):
        line = line.lstrip(' \t"')
        if ";" in line[1:] and starts_as_number(line.lstrip(";")):
            return text
    return re.sub(r"^[ \t]*;+", "#", text, flags=re.MULTILINE)
