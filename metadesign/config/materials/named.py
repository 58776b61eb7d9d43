"""The materials that a config may name. Their figures come from the refractiveindex.info database (CC0)."""

import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from metadesign.config.materials.curves import Dispersion, by_formula, tabulated


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    return json.loads(resources.files(__package__).joinpath("named.json").read_bytes())


def named_dispersion(name: str) -> Dispersion:
    entry = catalogue()[name]
    curves = {
        part: tabulated(1000 * np.array(entry["wavelength_um"]), np.array(entry[part]))
        for part in "nk"
        if part in entry
    }
    n = curves.get("n") or by_formula(entry["formula"], entry["coefficients"], entry["range_um"])
    return Dispersion(name, n, curves.get("k"))
