"""The YAML pages of refractiveindex.info."""

import numpy as np

from metadesign.config import units
from metadesign.config.materials.curves import Dispersion, Spectrum, by_formula, tabulated
from metadesign.config.materials.dispersion import FORMULAS
from metadesign.config.text import shortened
from metadesign.config.yaml_tree import Node, parse_yaml
from metadesign.errors import InputError


def is_page(text: str, name: str) -> bool:
    """Whether the file called `name` is such a page, rather than a table."""
    return name.lower().endswith((".yml", ".yaml")) or "\nDATA:" in "\n" + text


def read_page(text: str, name: str) -> Dispersion:
    """The material on a page. Its DATA list gives n and k in one entry or in two."""
    root = parse_yaml(text, name)
    entries = root.value["DATA"].value if isinstance(root.value, dict) and "DATA" in root.value else None
    if not isinstance(entries, list):
        raise InputError(f"{name}, line 1: there is no DATA list; is this a refractiveindex.info page?")
    spectra: dict[str, Spectrum] = {}
    for entry in entries:
        try:
            spectra |= _entry(entry)
        except ValueError as error:
            raise InputError(f"{name}, line {entry.line}: {error}") from None
    if "n" not in spectra:
        raise InputError(f"{name}: the file gives no refractive index n; choose data that has it")
    return Dispersion(name, spectra["n"], spectra.get("k"))


def _entry(node: Node) -> dict[str, Spectrum]:
    """The n or k, or both, of one entry of the DATA list. A page's wavelengths are µm."""
    entry = node.plain() if isinstance(node.value, dict) else {}
    kind = str(entry.get("type")).strip()

    def numbers(words: object) -> list[float]:
        return [units.parse_number(word) for word in str(words or "").split()]

    if kind in FORMULAS:
        coefficients = numbers(entry.get("coefficients"))
        ends = numbers(entry.get("wavelength_range") or entry.get("range"))
        if not coefficients or len(ends) != 2:
            raise ValueError("a formula needs `coefficients` and a `wavelength_range` of two numbers")
        return {"n": by_formula(kind, coefficients, ends)}
    if kind not in ("tabulated n", "tabulated k", "tabulated nk"):
        raise ValueError(f"the type {shortened(kind)} is not supported; use formula 1 to 9, or tabulated n, k or nk")
    parts = kind.removeprefix("tabulated ")
    rows = [numbers(line) for line in str(entry.get("data") or "").splitlines() if line.strip()]
    if not rows or any(len(row) != 1 + len(parts) for row in rows):
        raise ValueError(f"each row of `{kind}` needs {1 + len(parts)} numbers")
    wavelengths, *columns = np.array(rows).T
    return {part: tabulated(1000 * wavelengths, column) for part, column in zip(parts, columns, strict=True)}
