"""Woollam and SOPRA files, each rewritten as a plain table with named columns. Every row keeps its line."""

import re
from typing import NamedTuple

import numpy as np

from metadesign.config import units
from metadesign.config.headings import TableFormat, heading
from metadesign.errors import InputError

_WOOLLAM_COLUMNS = {"nk": ["n", "k"], "e1e2": ["eps1", "eps2"]}
_SOPRA_AXES = {"1": "energy_eV", "2": "wavelength_um", "3": "wavenumber_cm-1", "4": "wavelength_nm"}
_SOPRA_HEADER = 4  # numbers
_NUMBER = re.compile(r"[-+]?[.\d]+([eE][-+]?\d+)?")


class PlainTable(NamedTuple):
    """The rows of numbers in an instrument's file."""

    text: str
    columns: list[str]
    assumption: str  # says how the file was read


def woollam_table(text: str, form: TableFormat) -> PlainTable | None:
    """The table of a file whose first lines are a comment, a unit, and `nk` or `e1e2`; None for any other file."""
    lines = text.split("\n", 3)
    if len(lines) < 4:
        return None
    _, unit, kind, rows = lines
    parts = _WOOLLAM_COLUMNS.get(kind.strip().lower())
    if parts is None or heading(unit, form) is None:
        return None
    assumption = f"it is read as a Woollam file of {unit.strip()}, {' and '.join(parts)}"
    return PlainTable("\n\n\n" + rows, [unit, *parts], assumption)


def sopra_table(text: str, name: str) -> PlainTable | None:
    """The table of a SOPRA file called `name`; None for any other file.

    It holds a unit's code, two ends and the number of steps, and then n and k at each step. Any number may start a new
    line, and a comment may close the file.
    """
    lines = [line.replace(",", " ").split() for line in text.split("\n")]
    while lines and not _are_numbers(lines[-1]):
        lines.pop()
    if not lines or not all(_are_numbers(line) for line in lines if line):
        return None
    numbers = [(row, word) for row, line in enumerate(lines) for word in line]
    values = numbers[_SOPRA_HEADER:]
    if len(values) < 2:
        return None
    code, start, end, steps = (word for _, word in numbers[:_SOPRA_HEADER])
    first_width, *other_widths = (len(line) for line in lines if line)
    # A plain table has the same width throughout.
    has_sopra_lines = first_width in (1, _SOPRA_HEADER) and 0 < max(other_widths, default=0) <= 2
    if code not in _SOPRA_AXES or not steps.isdecimal() or not has_sopra_lines:
        return None
    count = int(steps) + 1
    if len(values) != 2 * count:
        raise InputError(f"{name}, line 1: this SOPRA file has {len(values) / 2:g} rows, but its header needs {count}")
    try:
        places = np.linspace(units.parse_number(start), units.parse_number(end), count).tolist()
    except ValueError as error:
        raise InputError(f"{name}, line 1: {error}") from None
    rows = [""] * len(lines)
    for place, (row, n), (_, k) in zip(places, values[::2], values[1::2], strict=True):
        rows[row] = f"{place!r} {n} {k}"
    axis = _SOPRA_AXES[code]
    assumption = f"it is read as a SOPRA file of n and k, at even steps of {axis}"
    return PlainTable("\n".join(rows), [axis, "n", "k"], assumption)


def _are_numbers(words: list[str]) -> bool:
    return bool(words) and all(map(_NUMBER.fullmatch, words))
