"""The materials that a config may name. Their figures come from the refractiveindex.info database (CC0)."""

import json
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from metadesign.config.materials.curves import Dispersion, by_formula, tabulated


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """Each material's entry in `named.json`, by its name."""
    return json.loads(resources.files(__package__).joinpath("named.json").read_bytes())


@cache
def named_dispersions(name: str) -> dict[str, Dispersion]:
    """A material's data by its sources. A second source serves only beyond the longest wavelength of the first."""
    first = catalogue()[name]
    return {entry["source"]: _dispersion(name, entry) for entry in (first, first.get("longer")) if entry}


def dispersion_at(name: str, wavelength: float) -> tuple[str, Dispersion]:
    """The source that serves a wavelength in nm, and its data.

    If none does, this is the first source with the range of all of them, so that the refusal names the whole range.
    """
    sources = list(named_dispersions(name).items())
    for source, dispersion in sources:
        if dispersion.n.covers(wavelength):
            return source, dispersion
    source, first = sources[0]
    _, last = sources[-1]
    return source, replace(first, n=replace(first.n, high=last.n.high))


def _dispersion(name: str, entry: dict[str, Any]) -> Dispersion:
    """An entry has a table of n or else a formula, and perhaps a table of k."""
    tables = {
        part: tabulated(1000 * np.array(entry["wavelength_um"]), np.array(entry[part]))
        for part in ("n", "k")
        if part in entry
    }
    n = tables.get("n") or by_formula(entry["formula"], entry["coefficients"], entry["range_um"])
    return Dispersion(name, n, tables.get("k"))
