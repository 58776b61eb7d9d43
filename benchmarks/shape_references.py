"""Writes the NGSolve answers for non-convex polygons that the tests compare with."""

import json
from pathlib import Path

import ngsolve
import numpy as np
import yaml
from peers import INDEX, WAVELENGTH, ngsolve_field
from scenes import relative

from metadesign.geometry.pieces import to_xy
from metadesign.store.loading import load_setup

FOLDER = Path(__file__).resolve().parent.parent / "tests" / "data" / "reference"
OUTLINES = {
    "l": [[0, 0], [4, 0], [4, 1.5], [1.5, 1.5], [1.5, 5], [0, 5]],
    "h": [
        [0, 0],
        [1.5, 0],
        [1.5, 2],
        [3, 2],
        [3, 0],
        [4.5, 0],
        [4.5, 5],
        [3, 5],
        [3, 3.3],
        [1.5, 3.3],
        [1.5, 5],
        [0, 5],
    ],
    "cross": [
        [1, 3],
        [-1, 3],
        [-1, 1],
        [-3, 1],
        [-3, -1],
        [-1, -1],
        [-1, -3],
        [1, -3],
        [1, -1],
        [3, -1],
        [3, 1],
        [1, 1],
    ],
}

for name, outline in OUTLINES.items():
    probes = np.round(900 * np.exp(2j * np.pi * np.arange(8) / 8))
    shape = {"kind": "polygon", "vertices": (80.0 * np.array(outline)).tolist(), "radius": 40}
    config = {
        "incident": {"wavelength": WAVELENGTH},
        "meta_atoms": [{"shape": shape, "material": {"n": INDEX}, "theta": 25, "scale_y": 1.1}],
        "output": {"probes": to_xy(probes).tolist(), "plots": False},
    }
    coarse, fine = (ngsolve_field(load_setup(config).layout, probes, order, size=0.12) for order in (8, 10))
    field = np.pad(fine, ((0, 0), (0, 1)))
    answer = {
        "source": f"NGSolve {ngsolve.__version__}, order 10",
        "source_error": relative(coarse, fine),
        "near": False,
    }
    (FOLDER / f"polygon-{name}.yaml").write_text(yaml.safe_dump(config, default_flow_style=None, sort_keys=False))
    (FOLDER / f"polygon-{name}.json").write_text(
        json.dumps(answer | {"E_real": field.real.tolist(), "E_imag": field.imag.tolist()}) + "\n"
    )
    print(name, answer)
