"""Tables of n and k or of the permittivity: from spreadsheets, databases and ellipsometers."""

from collections.abc import Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.config import units
from metadesign.config.headings import TableFormat
from metadesign.config.materials.curves import Dispersion, Spectrum, tabulated
from metadesign.config.materials.ellipsometers import sopra_table, woollam_table
from metadesign.config.tables import DataTable, read_tables
from metadesign.errors import InputError


def _permittivity_headings(*patterns: str) -> str:
    symbols = ("e", "eps", "epsilon", "ε", "permittivity")
    return " ".join(pattern.format(symbol) for symbol in symbols for pattern in patterns)


_HEADINGS = {
    "wavelength": "wavelength wavelengths wl wvl lambda lam λ vacuum_wavelength",
    "energy": "energy photon_energy e hv hν",
    "frequency": "frequency freq wavenumber wavenumbers",  # with its unit it heads an energy; with none it is ambiguous
    "delta": "delta δ",  # n = 1 - δ, as X-ray tables have it
    "beta": "beta β",
    "n": "n index refractive_index refractive_index_n index_of_refraction n_real re_n real_n",
    "k": "k κ kappa extinction extinction_coefficient extinction_coefficient_k n_imag im_n imag_n",
    "eps1": _permittivity_headings("{}1", "{}_1", "{}_re", "{}_real", "re_{}", "real_{}"),
    "eps2": _permittivity_headings("{}2", "{}_2", "{}_im", "{}_imag", "im_{}", "imag_{}"),
}
_PAIRS = (("n", "k"), ("eps1", "eps2"), ("delta", "beta"))  # of a table that has several, the first is read
_OPTICAL_CONSTANTS = [column for pair in _PAIRS for column in pair]
FORMAT = TableFormat(
    {word: column for column, words in _HEADINGS.items() for word in words.split()},
    "wavelength_nm, n and k",
    positional=("wavelength", "n", "k"),
    sparse=("n", "k", "eps2", "beta"),
    dimensionless=_OPTICAL_CONSTANTS,
    by_unit=dict.fromkeys(units.TABLE_LENGTHS, "wavelength") | dict.fromkeys(units.ENERGIES, "energy"),
    cure=". Or name them with `columns`, as in `columns: [wavelength_nm, n, k]`",
)
_EXAMPLES = "`columns: [wavelength_um, n, k]` or `columns: [energy_eV, eps1, eps2]`"
_LIKELY_UNITS = ("nm", "um", "m")  # a wavelength with no unit is read in one of these,
_RIVAL_UNITS = ("angstrom", "mm")  # but only if none of these would serve as well
_ROUNDING_OF_LOSS = 1e-9  # an eps2 that is negative by less than this is no gain
_CLEAR_K = 0.05  # below this k, a material is taken to be far from any resonance; chosen by trial


def read_sheet(text: str, name: str, columns: Sequence[str] | None, wanted: Sequence[float]) -> Dispersion:
    """The material in the text of the file called `name`. `columns` replaces any header.

    `wanted` are the wavelengths in nm that will be used, which may tell the unit of a table that names none.
    """
    assumptions: list[str] = []
    if columns is None and (plain := woollam_table(text, FORMAT) or sopra_table(text, name)):
        text = plain.text
        columns = plain.columns
        assumptions.append(plain.assumption)
    tables = [_along_its_axis(table, wanted, assumptions) for table in read_tables(text, name, FORMAT, columns)]
    spectra: dict[str, Spectrum] = {}
    for table in tables:
        found = _spectra(table)
        if repeated := sorted(found.keys() & spectra.keys()):
            raise table.error(f"a second table gives {repeated[0]} again; keep the one that you want")
        spectra |= found
    if "n" not in spectra:
        for table in tables:
            table.refuse_unread("n", f"name the columns {FORMAT.wanted}, or eps1 and eps2{FORMAT.cure}")
        raise InputError(f"{name}: the file gives no refractive index n; choose data that has it")
    if not any(table.has_numbers(_pair_of(table)[1]) for table in tables):
        for table in tables:
            _refuse_unread_loss(table)
        assumptions.append(f"there is no column {_pair_of(tables[0])[1]}, so the material is taken as lossless")
    return Dispersion(name, spectra["n"], spectra.get("k"), assumptions)


def _pair_of(table: DataTable) -> tuple[str, str]:
    """The two columns that a table's n and k come from. The second, which is the loss, may be missing."""
    return next((pair for pair in _PAIRS if pair[0] in table.columns), _PAIRS[0])


def _refuse_unread_loss(table: DataTable) -> None:
    """A material is taken as lossless only if no column is left that may hold its loss."""
    pair = _pair_of(table)
    unused = [column for column in _OPTICAL_CONSTANTS if column not in pair and table.has_numbers(column)]
    cure = (
        f"name that column {pair[1]} if it holds that very quantity. Or name all columns in order with `columns`, "
        "which takes `skip` for one to pass over, as in `columns: [wavelength_nm, n, skip]`"
    )
    table.refuse_unread(pair[1], cure, unused)


def _axis_of(table: DataTable) -> str:
    """The column that says which light a row is for: "wavelength" or "energy"."""
    for column in ("wavelength", "energy"):
        if column in table.columns:
            return column
    if "frequency" in table.columns:
        raise table.error("the first column needs its unit, as in frequency_THz or wavenumber_cm-1")
    table.refuse_unread("the wavelength", f"name that column wavelength_nm, wavelength_um or energy_eV{FORMAT.cure}")
    raise table.error("there is no column wavelength_nm or energy_eV")


def _along_its_axis(table: DataTable, wanted: Sequence[float], assumptions: list[str]) -> DataTable:
    """The table sorted by its wavelength or energy, with a unit for that column."""
    axis = _axis_of(table)
    table = table.increasing(axis)
    if table.columns[axis][0] <= 0:
        raise table.error(f"the {axis} must be above zero", 0)
    if table.units[axis]:
        return table
    unit = _unit_that_covers(table, wanted) if axis == "wavelength" else "ev"
    if table.has_header:
        assumptions.append(f"the {axis}s have no unit; they are read as {unit}. Name the column {axis}_{unit}")
    else:
        names = ", ".join([f"wavelength_{unit}", *list(table.columns)[1:]])
        assumptions.append(f"the table has no header; it is read as `columns: [{names}]`. Say so, or correct it")
    return table.with_unit(axis, unit)


def _spectra(table: DataTable) -> dict[str, Spectrum]:
    """The n and k that a table gives, each over the rows that have a value for it."""
    in_energy = _axis_of(table) == "energy"
    if in_energy:
        wavelengths = units.ELECTRONVOLT_NANOMETRES / table.converted("energy", units.ENERGIES, "energy_eV")
    else:
        wavelengths = table.converted("wavelength", units.TABLE_LENGTHS, "wavelength_nm or wavelength_um")
    lines = np.array(table.lines)
    return {
        part: tabulated(wavelengths[given], values[given], lines[given], in_energy)
        for part, values in _n_and_k(table).items()
        if (given := ~np.isnan(values)).any()
    }


def _n_and_k(table: DataTable) -> dict[str, Array]:
    """Those of the two that a table gives, row by row, with NaN for an empty cell."""
    columns = table.columns
    if _pair_of(table) == ("delta", "beta"):
        # An ellipsometer's Δ goes with Ψ, and is no decrement of the index.
        table.require("beta", "a column delta needs a column beta beside it, with n = 1 - delta and k = beta")
        return {"n": 1 - columns["delta"], "k": columns["beta"]}
    if _pair_of(table) == ("eps1", "eps2"):
        eps2 = columns["eps2"] if table.has_numbers("eps2") else np.zeros(len(table.lines))
        index = np.sqrt(columns["eps1"] + 1j * np.abs(eps2))
        is_gain = eps2 < -_ROUNDING_OF_LOSS
        return {"n": index.real, "k": np.where(is_gain, -index.imag, index.imag)}
    return {part: columns[part] for part in ("n", "k") if part in columns}


def _unit_that_covers(table: DataTable, wanted: Sequence[float]) -> str:
    """The one unit in which a column of bare wavelengths covers the `wanted` ones. Raises InputError if none is."""
    values = table.columns["wavelength"]

    def cover(wavelengths: Array) -> bool:
        return all(map(tabulated(wavelengths, wavelengths).covers, wanted))

    fitting = [unit for unit in (*_LIKELY_UNITS, *_RIVAL_UNITS) if cover(values * units.TABLE_LENGTHS[unit])]
    may_be_energies = not table.has_header and not (fitting and _has_normal_dispersion(table))
    if may_be_energies and cover(units.ELECTRONVOLT_NANOMETRES / values):
        fitting.append("eV")
    if len(fitting) == 1 and fitting[0] in _LIKELY_UNITS:
        return fitting[0]
    reading = f"as {' or '.join(fitting)} it" if fitting else "neither nm nor um"
    cure = "name the column wavelength_nm or wavelength_um, or use" if table.has_header else "name the columns, as in"
    raise table.error(
        f"the unit of the first column, {values.min():g} to {values.max():g}, is ambiguous: {reading} would cover "
        f"{min(wanted):g} nm; {cure} {_EXAMPLES}"
    )


def _has_normal_dispersion(table: DataTable) -> bool:
    """Whether n falls along the table wherever the material is clear, as it is over a third of the rows or more.

    There, causality makes n fall with the wavelength and rise with the energy, so the first column is no energy.
    """
    zeros = np.zeros(len(table.lines))
    n = table.columns.get("n", zeros)
    is_clear = np.nan_to_num(table.columns.get("k", zeros)) < _CLEAR_K
    steps = np.diff(n)[is_clear[1:] & is_clear[:-1]]
    falls = bool(np.all(steps <= 0) and steps.sum() < 0)
    return falls and len(steps) >= len(n) / 3
