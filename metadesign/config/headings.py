"""Which quantity and unit the heading of a table's column names."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from metadesign.config import units
from metadesign.config.cells import starts_as_number

_UNITS = {*units.TABLE_LENGTHS, *units.ENERGIES, *units.DEGREES}
_NO_UNIT = re.compile(r"[(\[]?(|[-–—−]+|1|a\.? ?u\.?|arb.*|none|unitless|dimensionless)[)\]]?", re.IGNORECASE)
_SINGLE_LETTER_UNITS = ("a", "m")  # alone, these are as likely to name a quantity


@dataclass(frozen=True)
class TableFormat:
    """The columns that one kind of table may have."""

    names: Mapping[str, str]  # from a heading's words, joined by "_" and without the unit, to its column
    wanted: str  # the usual headings, for messages
    positional: Sequence[str] = ()  # the columns of a table with no header
    sparse: Collection[str] = ()  # columns whose cells may be empty, which gives NaN
    dimensionless: Collection[str] = ()  # with a unit, such a heading means some other quantity
    by_unit: Mapping[str, str] = field(default_factory=dict)  # from a unit to the column that it stands for
    cure: str = ""  # what else helps where the header is missing


class Heading(NamedTuple):
    """A heading that was understood."""

    column: str
    unit: str  # empty if it gives none


def words_of(cell: str) -> list[str]:
    """The words of a heading in lower case. ε′, ε'' and ε₂ become ε1 and ε2, and cm⁻¹ becomes "percm"."""
    text = unicodedata.normalize("NFC", cell).lower()
    text = re.sub(r"''|″|₂", "2", text)
    text = re.sub(r"['′₁]", "1", text)
    text = re.sub(r"1/cm|cm\^?\{?-1|cm⁻¹", " percm", text)
    return re.findall(r"[^\W_]+|°", text)


def heading(cell: str, form: TableFormat) -> Heading | None:
    """The column and unit that a cell such as `Wavelength (µm)` names, or None if the format has no such column."""
    words = words_of(cell)
    if len(words) == 1 and words[0] in form.by_unit and words[0] not in _SINGLE_LETTER_UNITS:
        return Heading(form.by_unit[words[0]], words[0])
    unit = words.pop() if len(words) > 1 and words[-1] in _UNITS else ""
    name = "_".join(word for word in words if word != "in")
    if name not in form.names:
        return None
    column = form.names[name]
    if unit and column in form.dimensionless:
        return None
    return Heading(form.by_unit.get(unit, column), unit)


def count_headings(cells: Sequence[str], form: TableFormat) -> int:
    """How many of the cells are headings that the format knows."""
    return sum(heading(cell, form) is not None for cell in cells)


def unit_in(cell: str) -> str:
    """The unit that a cell such as `[nm]` holds, or an empty text."""
    word = "".join(words_of(cell))
    return word if word in _UNITS else ""


def are_units(cells: Sequence[str]) -> bool:
    """Whether the cells are a row of units, or a rule of dashes, which says that no column has any."""
    if all(starts_as_number(cell) for cell in cells if cell):  # a 1 stands for no unit only beside other units
        return False
    return all(unit_in(cell) or _NO_UNIT.fullmatch(cell.lstrip("#")) for cell in cells)
