"""Small scenes and shortcuts that many tests share."""

import copy
import subprocess
import sys
from pathlib import Path

import numpy as np

import metadesign
from metadesign.config.build import build_problem
from metadesign.geometry import shapes
from metadesign.geometry.layout import Layout
from metadesign.physics.sources import PlaneWave
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.uniform.solver import UniformSolver
from metadesign.store.loading import load_setup

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"
WORKERS = Workers(1)
BAR = shapes.rounded_rectangle(660, 200, 82.5)
OVAL = shapes.ellipse(500, 240)
CROSS_VERTICES = 80 * np.array(
    [1 + 3j, -1 + 3j, -1 + 1j, -3 + 1j, -3 - 1j, -1 - 1j, -1 - 3j, 1 - 3j, 1 - 1j, 3 - 1j, 3 + 1j, 1 + 1j]
)
CROSS = shapes.polygon(CROSS_VERTICES, 30)
BEAN_POINTS = [[260, 0], [170, 130], [0, 70], [-170, 150], [-270, 0], [-160, -140], [20, -160], [180, -130]]
POLARIZATIONS = ["TE", "TM"]

SMALL = {
    "incident": {"wavelength": 660},
    "meta_atoms": [
        {
            "shape": {"kind": "ellipse", "width": 500, "height": 240},
            "material": {"n": 2.4},
            "count": 5,
            "pitch": 640,
            "theta": [5, 20, 40, 60, 100],
            "free": ["theta"],
        }
    ],
    "exit_plane": {"x": 1000, "y": [-1600, 1600]},
    "target": {"kind": "foci", "points": [[4000, 300]]},
    "cost": {"kind": "overlap"},
    "optimizer": {"max_iterations": 6},
    "output": {"plots": False},
}


def small(group=None, **sections):
    """SMALL with keys of its group, and whole sections, replaced. None removes one."""
    config = copy.deepcopy(SMALL) | sections
    config["meta_atoms"][0] = {
        key: value for key, value in (config["meta_atoms"][0] | (group or {})).items() if value is not None
    }
    return {key: value for key, value in config.items() if value is not None}


def ridge(linewidth=120, thickness=300, sidewall=90, radius=0, **group):
    shape = {"kind": "ridge", "linewidth": linewidth, "thickness": thickness, "sidewall": sidewall, "radius": radius}
    return {"shape": shape, "material": {"n": 2.4}} | group


def on_glass(*groups, polarization="TE", angle=0, probes=(), **sections):
    """None removes a section."""
    config = {
        "incident": {"wavelength": 600, "polarization": polarization, "angle": angle},
        "substrate": {"material": {"n": 1.5}},
        "meta_atoms": list(groups),
        "solver": {"tolerance": 1e-4},
        "output": {"plots": False, "probes": [list(point) for point in probes]},
    }
    return {key: value for key, value in (config | sections).items() if value is not None}


def run_of(config):
    return metadesign.solve(metadesign.load_config(config), threads=1)


def problem_of(config):
    return build_problem(load_setup(config))


def chain(count, shape=BAR, pitch=726.0, theta=0.0, scale_x=1.0, scale_y=1.0, x=0.0):
    y = (np.arange(count) - (count - 1) / 2) * pitch
    return Layout(
        (shape,),
        np.zeros(count, int),
        np.column_stack(np.broadcast_arrays(theta, scale_x, scale_y, x, y)).astype(float),
    )


def wave(polarization="TE", index=2.4, host=1.0, groups=1):
    return Wave(660.0, polarization, host, (complex(index) ** 2,) * groups)


def solved(layout, light, tolerance=1e-6, source=None, solver=UniformSolver, **options):
    with serial_blas():
        return solver(light, tolerance, WORKERS, **options).factorise(layout).solve(source or PlaneWave(0.3))


def ring(radius, count=24, center=0j):
    return center + radius * np.exp(2j * np.pi * (np.arange(count) + 0.37) / count)


def relative(values, truth):
    return np.linalg.norm(np.asarray(values) - truth) / np.linalg.norm(truth)


def command_line(*arguments):
    return [sys.executable, "-m", "metadesign", *map(str, arguments)]


def run_process(*arguments, **options):
    return subprocess.run(command_line(*arguments), capture_output=True, text=True, timeout=280, **options)
