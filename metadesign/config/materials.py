"""Refractive indices from refractiveindex.info pages and CSV tables. Tables are joined by straight lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.config import units
from metadesign.config.dispersion import FORMULAS, formula_index
from metadesign.config.tables import read_table
from metadesign.config.text import shortened
from metadesign.config.yaml_tree import Node, parse_yaml
from metadesign.errors import InputError


@dataclass(frozen=True)
class Curve:
    low: float  # nm
    high: float
    at: Callable[[float], float]

    def covers(self, wavelength: float) -> bool:
        return self.low * (1 - 1e-12) <= wavelength <= self.high * (1 + 1e-12)


def _tabulated(wavelengths: Array, values: Array) -> Curve:
    order = np.argsort(wavelengths, kind="stable")
    return Curve(
        wavelengths.min(), wavelengths.max(), lambda at: float(np.interp(at, wavelengths[order], values[order]))
    )


def file_permittivities(text: str, name: str, wavelengths: Sequence[float], notes: list[str]) -> list[complex]:
    is_page = name.lower().endswith((".yml", ".yaml")) or "\nDATA:" in "\n" + text
    curves = _page(text, name) if is_page else _table(text, name, wavelengths, notes)
    if "n" not in curves:
        raise InputError(f"{name}: the file gives no refractive index n; choose data that has it")
    low, high = max(curve.low for curve in curves.values()), min(curve.high for curve in curves.values())
    permittivities = []
    for wavelength in wavelengths:
        if not all(curve.covers(wavelength) for curve in curves.values()):
            raise InputError(
                f"{name}: the data runs from {low:g} to {high:g} nm, which leaves out {wavelength:g} nm; "
                "choose other data or another wavelength"
            )
        try:
            n, k = curves["n"].at(wavelength), curves["k"].at(wavelength) if "k" in curves else 0.0
        except (ArithmeticError, ValueError):
            raise InputError(
                f"{name}: the formula has no real value at {wavelength:g} nm; check its coefficients"
            ) from None
        if not (0 <= n < 1e4 and 0 <= k < 1e4):
            raise InputError(
                f"{name}: at {wavelength:g} nm the data gives n = {n:g} and k = {k:g}; neither may be negative or huge"
            )
        permittivities.append(complex(n, -k) ** 2)
    return permittivities


def _table(text: str, name: str, wanted: Sequence[float], notes: list[str]) -> dict[str, Curve]:
    names = dict.fromkeys(("wavelength", "wl", "lambda", "λ"), "wavelength")
    names |= dict.fromkeys(("n", "index", "refractive_index", "refractive_index_n"), "n")
    names |= dict.fromkeys(("k", "κ", "kappa", "extinction", "extinction_coefficient", "extinction_coefficient_k"), "k")
    table = read_table(text, name, names, "wavelength_nm, n and k", positional=("wavelength", "n", "k"))
    if "wavelength" not in table.columns:
        raise table.error("there is no column wavelength_nm")
    if "k" not in table.columns:
        notes.append(f"{name}: there is no column k, so the material is taken as lossless")
    elif (negative := np.flatnonzero(table.columns["k"] < 0)).size:
        raise table.error("k is negative, which would mean gain; an absorbing material has k > 0", negative[0])
    table.increasing("wavelength")
    if not table.units["wavelength"]:
        values = table.columns["wavelength"]
        fits = [
            unit
            for unit in ("nm", "um", "m")
            if all(_tabulated(values * units.NANOMETRES[unit], values).covers(w) for w in wanted)
        ]
        if len(fits) != 1:
            raise table.error(
                f"the unit of the wavelengths, {values.min():g} to {values.max():g}, is ambiguous, and "
                f"{'several units' if fits else 'neither nm nor um'} would cover {min(wanted):g} nm; "
                "name the column wavelength_nm or wavelength_um"
            )
        table.units["wavelength"] = fits[0]
        notes.append(
            f"{name}: the wavelengths have no unit; they are read as {fits[0]}, the only one that fits. "
            f"Name the column wavelength_{fits[0]}"
        )
    wavelengths = table.converted("wavelength", units.NANOMETRES, "wavelength_nm or wavelength_um")
    return {part: _tabulated(wavelengths, table.columns[part]) for part in "nk" if part in table.columns}


def _page(text: str, name: str) -> dict[str, Curve]:
    root = parse_yaml(text, name)
    entries = root.value["DATA"].value if isinstance(root.value, dict) and "DATA" in root.value else None
    if not isinstance(entries, list):
        raise InputError(f"{name}, line 1: there is no DATA list; is this a refractiveindex.info page?")
    curves: dict[str, Curve] = {}
    for entry in entries:
        try:
            curves |= _entry(entry)
        except ValueError as error:
            raise InputError(f"{name}, line {entry.line}: {error}") from None
    return curves


def _entry(node: Node) -> dict[str, Curve]:
    entry = node.plain() if isinstance(node.value, dict) else {}
    kind = str(entry.get("type")).strip()

    def numbers(words: object) -> list[float]:
        return [units.parse_number(word) for word in str(words or "").split()]

    if kind in FORMULAS:
        coefficients, ends = (
            numbers(entry.get("coefficients")),
            numbers(entry.get("wavelength_range") or entry.get("range")),
        )
        if not coefficients or len(ends) != 2:
            raise ValueError("a formula needs `coefficients` and a `wavelength_range` of two numbers")
        return {"n": Curve(1000 * ends[0], 1000 * ends[1], lambda at: formula_index(kind, coefficients, at / 1000))}
    if kind not in ("tabulated n", "tabulated k", "tabulated nk"):
        raise ValueError(f"the type {shortened(kind)} is not supported; use formula 1 to 9, or tabulated n, k or nk")
    parts, rows = (
        kind.removeprefix("tabulated "),
        [numbers(line) for line in str(entry.get("data") or "").splitlines() if line.strip()],
    )
    if not rows or any(len(row) != 1 + len(parts) for row in rows):
        raise ValueError(f"each row of `{kind}` needs {1 + len(parts)} numbers")
    wavelengths, *columns = np.array(rows).T
    return {part: _tabulated(1000 * wavelengths, column) for part, column in zip(parts, columns, strict=True)}
