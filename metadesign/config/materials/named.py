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
    return json.loads(resources.files(__package__).joinpath("named.json").read_bytes())


@cache
def named_dispersions(name: str) -> dict[str, Dispersion]:
    """By their sources. A second one serves only beyond the longest wavelength of the first."""
    first = catalogue()[name]
    return {entry["source"]: _dispersion(name, entry) for entry in (first, first.get("longer")) if entry}


def dispersion_at(name: str, wavelength: float) -> tuple[str, Dispersion]:
    """The source that serves a wavelength, and its data. If none does, the first, with the range of all."""
    sources = list(named_dispersions(name).items())
    (source, first) = sources[0]
    last = sources[-1][1]
    whole = replace(first, n=replace(first.n, high=last.n.high))
    return next((pair for pair in sources if pair[1].n.covers(wavelength)), (source, whole))


def _dispersion(name: str, entry: dict[str, Any]) -> Dispersion:
    curves = {
        part: tabulated(1000 * np.array(entry["wavelength_um"]), np.array(entry[part]))
        for part in "nk"
        if part in entry
    }
    n = curves.get("n") or by_formula(entry["formula"], entry["coefficients"], entry["range_um"])
    return Dispersion(name, n, curves.get("k"))
