"""Tables of n and k or of the permittivity: from spreadsheets, databases and ellipsometers."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config import units
from metadesign.config.materials.curves import Curve, Dispersion, tabulated
from metadesign.config.tables import Format, Table, heading, read_tables
from metadesign.errors import InputError

_HEADINGS = {
    "wavelength": "wavelength wavelengths wl wvl lambda lam λ vacuum_wavelength",
    "energy": "energy photon_energy e hv hν",
    "frequency": "frequency freq wavenumber wavenumbers",  # with its unit it heads an energy; with none it is ambiguous
    "delta": "delta δ",  # n = 1 - δ, as X-ray tables have it
    "beta": "beta β",
    "n": "n index refractive_index refractive_index_n index_of_refraction n_real re_n real_n",
    "k": "k κ kappa extinction extinction_coefficient extinction_coefficient_k n_imag im_n imag_n",
    "eps1": " ".join(
        form.format(name)
        for name in ("e", "eps", "epsilon", "ε", "permittivity")
        for form in ("{}1", "{}_1", "{}_re", "{}_real", "re_{}", "real_{}")
    ),
    "eps2": " ".join(
        form.format(name)
        for name in ("e", "eps", "epsilon", "ε", "permittivity")
        for form in ("{}2", "{}_2", "{}_im", "{}_imag", "im_{}", "imag_{}")
    ),
}
FORMAT = Format(
    {word: column for column, words in _HEADINGS.items() for word in words.split()},
    "wavelength_nm, n and k",
    positional=("wavelength", "n", "k"),
    sparse=("n", "k", "eps2", "beta"),
    by_unit=dict.fromkeys(units.TABLE_LENGTHS, "wavelength") | dict.fromkeys(units.ENERGIES, "energy"),
    cure=". Or name them with `columns`, as in `columns: [wavelength_nm, n, k]`",
)
_SOPRA_AXES = {"1": "energy_eV", "2": "wavelength_um", "3": "wavenumber_cm-1", "4": "wavelength_nm"}
_NUMBER = r"[-+]?[.\d]+([eE][-+]?\d+)?"
_EXAMPLES = "`columns: [wavelength_um, n, k]` or `columns: [energy_eV, eps1, eps2]`"


def read_sheet(text: str, name: str, columns: Sequence[str] | None, wanted: Sequence[float]) -> Dispersion:
    """`wanted` are the wavelengths to be used, which may tell the unit of a table that names none."""
    assumptions: list[str] = []
    if columns is None:
        text, columns = _woollam(text, assumptions) or _sopra(text, name, assumptions) or (text, None)
    curves: dict[str, Curve] = {}
    for table in read_tables(text, name, FORMAT, columns):
        found = _curves(table, wanted, assumptions)
        if repeated := sorted(found.keys() & curves.keys()):
            raise table.error(f"a second table gives {repeated[0]} again; keep the one that you want")
        curves |= found
    if "n" not in curves:
        raise InputError(f"{name}: the file gives no refractive index n; choose data that has it")
    if "k" not in curves:
        assumptions.append("there is no column k, so the material is taken as lossless")
    return Dispersion(name, curves["n"], curves.get("k"), assumptions)


def _woollam(text: str, assumptions: list[str]) -> tuple[str, list[str]] | None:
    """A comment, a unit, and `nk` or `e1e2`, each on its line."""
    lines = text.split("\n", 3)
    parts = {"nk": ["n", "k"], "e1e2": ["eps1", "eps2"]}.get(lines[2].strip().lower()) if len(lines) == 4 else None
    if parts is None or heading(lines[1], FORMAT) is None:
        return None
    assumptions.append(f"it is read as a Woollam file of {lines[1].strip()}, {' and '.join(parts)}")
    return "\n\n\n" + lines[3], [lines[1], *parts]


def _sopra(text: str, name: str, assumptions: list[str]) -> tuple[str, list[str]] | None:
    """A unit's code, two ends and the number of steps; then n and k at each step. Any number may start a new line."""
    lines = [line.replace(",", " ").split() for line in text.split("\n")]
    while lines and not _all_numbers(lines[-1]):  # a closing comment
        lines.pop()
    if not lines or not all(_all_numbers(line) for line in lines if line):
        return None
    numbers = [(row, word) for row, line in enumerate(lines) for word in line]
    header = [word for _, word in numbers[:4]]
    values = numbers[4:]
    widths = [len(line) for line in lines if line]
    if len(values) < 2 or header[0] not in _SOPRA_AXES or not header[3].isdecimal():
        return None
    if widths[0] not in (1, 4) or max(widths[1:], default=3) > 2:  # a plain table has the same width throughout
        return None
    count = int(header[3]) + 1
    axis = _SOPRA_AXES[header[0]]
    if len(values) != 2 * count:
        raise InputError(f"{name}, line 1: this SOPRA file has {len(values) / 2:g} rows, but its header needs {count}")
    try:
        places = np.linspace(units.parse_number(header[1]), units.parse_number(header[2]), count).tolist()
    except ValueError as error:
        raise InputError(f"{name}, line 1: {error}") from None
    assumptions.append(f"it is read as a SOPRA file of n and k, at even steps of {axis}")
    table = [""] * len(lines)  # each row keeps its line, for messages
    for place, (row, n), (_, k) in zip(places, values[::2], values[1::2], strict=True):
        table[row] = f"{place!r} {n} {k}"
    return "\n".join(table), [axis, "n", "k"]


def _all_numbers(words: list[str]) -> bool:
    return bool(words) and all(re.fullmatch(_NUMBER, word) for word in words)


def _curves(table: Table, wanted: Sequence[float], assumptions: list[str]) -> dict[str, Curve]:
    axis = next((name for name in ("wavelength", "energy") if name in table.columns), None)
    if axis is None:
        unitless = "frequency" in table.columns
        cause = "the first column needs its unit, as in frequency_THz or wavenumber_cm-1" if unitless else ""
        raise table.error(cause or "there is no column wavelength_nm or energy_eV")
    table = table.increasing(axis)
    if table.columns[axis][0] <= 0:
        raise table.error(f"the {axis} must be above zero", 0)
    if not table.units[axis]:
        unit = _guess_unit(table, wanted) if axis == "wavelength" else "ev"
        table = replace(table, units=table.units | {axis: unit})
        if table.headed:
            assumptions.append(f"the {axis}s have no unit; they are read as {unit}. Name the column {axis}_{unit}")
        else:
            names = ", ".join([f"wavelength_{unit}", *list(table.columns)[1:]])
            assumptions.append(f"the table has no header; it is read as `columns: [{names}]`. Say so, or correct it")
    if axis == "wavelength":
        wavelengths = table.converted(axis, units.TABLE_LENGTHS, "wavelength_nm or wavelength_um")
    else:
        wavelengths = units.ELECTRONVOLT_NANOMETRES / table.converted(axis, units.ENERGIES, "energy_eV")
    parts = {part: table.columns[part] for part in "nk" if part in table.columns}
    if "n" not in parts and "delta" in table.columns:
        if "beta" not in table.columns:  # an ellipsometer's Δ goes with Ψ, and is no decrement
            raise table.error("a column delta needs a column beta beside it, with n = 1 - delta and k = beta")
        parts = {"n": 1 - table.columns["delta"], "k": table.columns["beta"]}
    if "n" not in parts and "eps1" in table.columns:
        parts = _from_permittivity(table, assumptions)
    return {
        part: tabulated(wavelengths[given], values[given], np.array(table.lines)[given], axis == "energy")
        for part, values in parts.items()
        if (given := ~np.isnan(values)).any()
    }


def _from_permittivity(table: Table, assumptions: list[str]) -> dict[str, Array]:
    loss = table.columns.get("eps2", np.full(len(table.lines), np.nan))
    if np.isnan(loss).all():
        assumptions.append("there is no column eps2, so the material is taken as lossless")
        loss = np.zeros(len(loss))
    index = np.sqrt(table.columns["eps1"] + 1j * np.abs(loss))
    return {"n": index.real, "k": np.where(loss < -1e-9, -index.imag, index.imag)}


def _guess_unit(table: Table, wanted: Sequence[float]) -> str:
    values = table.columns["wavelength"]

    def cover(wavelengths: Array) -> bool:
        return all(map(tabulated(wavelengths, wavelengths).covers, wanted))

    fits = [unit for unit in ("nm", "um", "m") if cover(values * units.NANOMETRES[unit])]
    if not table.headed and cover(units.ELECTRONVOLT_NANOMETRES / values) and not (fits and _falls(table)):
        fits.append("eV")
    if len(fits) == 1 and fits != ["eV"]:
        return fits[0]
    reading = f"as {' or '.join(fits)} it" if fits else "neither nm nor um"
    cure = "name the column wavelength_nm or wavelength_um, or use" if table.headed else "name the columns, as in"
    raise table.error(
        f"the unit of the first column, {values.min():g} to {values.max():g}, is ambiguous: {reading} would cover "
        f"{min(wanted):g} nm; {cure} {_EXAMPLES}"
    )


def _falls(table: Table) -> bool:
    """Where a material is clear, causality makes n fall with the wavelength and rise with the energy."""
    n = table.columns.get("n", np.zeros(len(table.lines)))
    clear = np.nan_to_num(table.columns.get("k", 0 * n)) < 0.05
    steps = np.diff(n)[clear[1:] & clear[:-1]]
    return len(steps) >= len(n) / 3 and bool(np.all(steps <= 0) and steps.sum() < 0)
