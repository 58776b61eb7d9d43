"""Seeded random cells in three dimensions, and what is checked on each: energy, reciprocity and the stated error."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from metadesign.config.build import build_problem
from metadesign.config.loading import read_setup
from metadesign.design.objective import Objective
from metadesign.design.verify import solve_verified
from metadesign.errors import ComputationError, InputError
from metadesign.linalg.gmres import NotConverged
from metadesign.runtime.threads import Workers, serial_blas

_HIGHEST_RUNG = 4  # a solve beyond it takes minutes, so then the next one must do
GOLD = {"n": 0.16, "k": 4.9}
ALUMINIUM = {"n": 1.9, "k": 7.9}


def _shape(random, size):
    width, height = (size * random.uniform(0.5, 1, 2)).round(1).tolist()
    least = min(width, height)
    angles = (np.arange(count := random.integers(3, 8)) + random.uniform(-0.3, 0.3, count)) * 2 * np.pi / count
    corners = size / 2 * random.uniform(0.6, 1, count) * np.exp(1j * angles)
    shapes = [
        {"kind": "polygon", "vertices": np.column_stack([corners.real, corners.imag]).round(1).tolist()},
        {"kind": "rounded_rectangle", "width": width, "height": height, "radius": float(random.choice([0, least / 5]))},
        {"kind": "cross", "width": width, "height": height, "linewidth": round(least * random.uniform(0.3, 0.6), 1)},
        {"kind": "ring", "radius": width / 2, "linewidth": round(width * random.uniform(0.15, 0.3), 1)},
        {"kind": "ellipse", "width": width, "height": height},
    ]
    return shapes[random.choice(len(shapes), p=[0.35, 0.25, 0.15, 0.1, 0.15])]


def _group(random, size, is_metal):
    group = {"shape": _shape(random, size), "x": round(random.uniform(-50, 50)), "y": round(random.uniform(-50, 50))}
    if is_metal:
        return group | {"material": [GOLD, ALUMINIUM][random.integers(2)], "thickness": round(random.uniform(25, 80))}
    material = {"n": round(random.uniform(1.6, 3.6), 2), "k": float(random.choice([0, 0, 0.05]))}
    group |= {"material": material, "thickness": round(random.uniform(80, 400))}
    group["theta"] = float(random.choice([0, round(random.uniform(0, 180))]))
    if random.random() < 0.35:
        group["sidewall"] = round(random.uniform(80, 95), 1)
    if random.random() < 0.15:
        group["coating"] = {"material": {"n": 1.7}, "thickness": 15}
    return group


def _config(random):
    period = random.uniform(300, 550, 2).round().tolist()
    is_hexagonal = random.random() < 0.12
    size = 0.8 * (period[0] if is_hexagonal else min(period))
    light = {"wavelength": round(random.uniform(650, 1100)), "polarization": str(random.choice(["p", "s", "left"]))}
    if random.random() < 0.6:
        light |= {
            "angle": round(random.uniform(5, 60)),
            "azimuth": float(random.choice([0, round(random.uniform(0, 360))])),
        }
    groups = [_group(random, size, is_metal=random.random() < 0.2)]
    substrate = {"material": {"n": 1.45}}
    if random.random() < 0.35:
        buried = _group(random, size, is_metal=False) | {"z": 0}
        film = {"material": {"n": 1.5}, "thickness": buried["thickness"] + float(random.choice([0, 60]))}
        substrate["films"] = [film]
        groups.append(buried)
    return {
        "dimensions": 3,
        "incident": light | {"from": str(random.choice(["background", "substrate"]))},
        "substrate": substrate,
        "period": {"hexagonal": period[0]} if is_hexagonal else period,
        "meta_atoms": groups,
        "output": {"plots": False},
    }


def random_cell(seed):
    """The first config of that seed which is a valid scene, and its problem."""
    random = np.random.default_rng([29, seed])
    while True:
        config = _config(random)
        try:
            return config, build_problem(read_setup(config))
        except InputError:  # such as walls that meet below the top
            continue


def amplitudes(solution):
    """Of all orders, as roots of their powers."""
    return np.concatenate([order.amplitude * order.share**0.5 for order in solution.orders])


def solved(problem, rung=0, **changes):
    """The first case's solution, unchecked, with those changes to its source."""
    case = problem.cases[0]
    problem = replace(problem, cases=(replace(case, source=replace(case.source, **changes)),))
    return Objective(problem, Workers(1), None, rung)(problem.layout.variables, gradient=False).solutions[0]


def reciprocity_defect(problem, solution, rung):
    """Light that comes back along the reflected beam has the transposed Jones matrix, with s reversed."""
    back = solved(problem, rung, azimuth=solution.source.azimuth + np.pi).jones[True]
    return np.abs(solution.jones[True] - back.T * np.array([[1, -1], [-1, 1]])).max()


@dataclass
class Findings:
    stated: float  # the orders' estimated error
    true: float  # against a finer solve
    energy: float
    reciprocity: float
    warnings: list
    failure: str | None


def _finest(problem, rung, highest):
    """The amplitudes of the highest rung above that one on which a metal's iterations still converge; else NaN."""
    for finer in range(highest, rung, -1):
        with suppress(NotConverged):
            return amplitudes(solved(problem, finer))
    return np.nan


def examined(problem, finer_by, even_if_warned=True):
    """The checked solve, beside one that lies so many rungs above it."""
    rungs = []
    with serial_blas():
        try:
            verified = solve_verified(problem, np.zeros((0, 3)), Workers(1), rungs.append, gradient=False)
        except ComputationError as error:
            return Findings(np.nan, np.nan, np.nan, np.nan, [], str(error))
        solution = verified.accepted.solutions[0]
        rung = sum(map("checking against a finer solve".__eq__, rungs))
        errors = verified.errors
        if verified.failure or verified.warnings and not even_if_warned:
            return Findings(errors["orders"], np.nan, solution.imbalance, np.nan, verified.warnings, verified.failure)
        if problem.solver_method.is_uneven:
            finer = _finest(problem, rung, min(rung + finer_by, max(_HIGHEST_RUNG, rung + 1)))
        else:
            finer = amplitudes(solved(replace(problem, tolerance=problem.tolerance / 30)))
        true = np.linalg.norm(amplitudes(solution) - finer) / max(np.linalg.norm(finer), 0.1)
        defect = np.nan
        with suppress(NotConverged):
            defect = reciprocity_defect(problem, solution, rung)
    return Findings(errors["orders"], true, solution.imbalance, defect, verified.warnings, None)
