"""Scenes in three dimensions, plain and seeded, and what independent laws say of their solutions."""

import copy
from functools import partial

import numpy as np

from metadesign.config.build import build_problem
from metadesign.design.objective import Objective
from metadesign.design.systems import Systems
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import PILLARS
from metadesign.store.loading import load_setup

GLASS = {"material": {"n": 1.46}}
CIRCLE = {"kind": "circle", "radius": 80}
ELLIPSE = {"kind": "ellipse", "width": 190, "height": 110}
FIN = {"kind": "rounded_rectangle", "width": 190, "height": 100, "radius": 35}
SPLINE = {"kind": "spline", "points": [[85, 0], [35, 60], [-55, 50], [-75, -20], [10, -65]]}


def group(shape=CIRCLE, **keys):
    return {"shape": shape, "thickness": 250, "material": {"n": 2.43}, **keys}


def scene(*groups, light=None, tolerance=1e-3, **sections):
    return {
        "dimensions": 3,
        "incident": {"wavelength": 532, **(light or {})},
        "substrate": GLASS,
        "meta_atoms": list(groups),
        "solver": {"tolerance": tolerance},
        "output": {"plots": False},
        **sections,
    }


def objective(content, method=None):
    """With no `method`, by the solver that the product chooses."""
    workers = Workers(1)
    return Objective(build_problem(load_setup(content)), workers, systems=Systems(workers, method=method))


def solved(content, method=None):
    """The first case's field, with no check against a finer solve."""
    evaluate = objective(content, method)
    return evaluate(evaluate.problem.layout.variables, gradient=False).cases[0].forward


# The pillars' solver still takes cells of smooth metal atoms, and these keep its other cells under test.
pillars_objective = partial(objective, method=PILLARS)
pillars_solved = partial(solved, method=PILLARS)


def order_of(field, number, reflected=False):
    return next(order for order in field.orders if (order.number, order.reflected) == (tuple(number), reflected))


def cell_defects(content, method=None):
    """In the balance of energy, and in reciprocity: the strongest order, sent back, leaves as the light came."""
    field = solved(content, method)
    order = max(field.orders, key=lambda order: order.efficiency * (abs(np.cos(order.polar)) > 0.05))
    back, jones = copy.deepcopy(content), np.array([0.6, 0.8j])
    back["incident"] = {
        "wavelength": content["incident"]["wavelength"],
        "angle": float(180 - np.degrees(order.polar)),
        "azimuth": float(180 + np.degrees(order.azimuth)),
        "polarization": [0.6, "0.8j"],
    }
    reverse = solved(back, method)
    returned = order_of(reverse, order.number, order.reflected)
    forth = field.source.flux(field.wave) * order.share * (order.electric @ _electric(reverse.source, jones))
    again = reverse.source.flux(reverse.wave) * returned.share * (returned.electric @ _electric(field.source))
    return field.imbalance, abs(forth - again) / np.sqrt(
        field.source.flux(field.wave) * reverse.source.flux(reverse.wave)
    )


def _electric(source, jones=None):
    from metadesign.physics.solid import frame

    return np.array(source.jones if jones is None else jones) @ frame(source.polar, source.azimuth)[:2]


def _random_shape(random, radius):
    width = 2 * radius
    kind = random.choice(["circle", "circle", "ellipse", "rounded_rectangle", "spline"])
    if kind == "circle":
        return {"kind": kind, "radius": radius}
    if kind == "ellipse":
        return {"kind": kind, "width": width, "height": width * random.uniform(0.3, 1)}
    if kind == "spline":
        points = 0.8 * radius * random.uniform(0.75, 1, 6) * np.exp(2j * np.pi * np.arange(6) / 6)
        return {"kind": kind, "points": [[point.real, point.imag] for point in points.tolist()]}
    height = width * random.uniform(0.3, 0.6)
    return {"kind": kind, "width": 0.85 * width, "height": height, "radius": height * random.uniform(0.15, 0.5)}


def _random_host(random, tolerance):
    """A stack, the light, and where the atoms lie in it."""
    films = [
        {"material": {"n": random.uniform(1.3, 3.5)}, "thickness": random.uniform(20, 400)}
        for _ in range(random.integers(3))
    ]
    content = scene(tolerance=tolerance, substrate={"material": {"n": random.uniform(1.3, 2.2)}, "films": films})
    content["incident"] = {
        "wavelength": random.uniform(500, 1500),
        "angle": random.choice([0, random.uniform(-70, 70)]),
        "azimuth": random.uniform(0, 360),
        "from": random.choice(["substrate", "background"]),
        "polarization": random.choice(["s", "p", "left"]),
    }
    atoms = {"thickness": random.uniform(30, 800), "material": {"n": random.uniform(1.5, 3.6)}}
    match random.integers(6):
        case 0 if films:  # holes
            atoms = {"z": 0, "thickness": films[0]["thickness"], "material": {"n": 1}}
        case 1:  # buried
            atoms["z"] = -atoms["thickness"] - random.uniform(0, 200)
        case 2:
            atoms |= {
                "thickness": random.uniform(20, 100),
                "material": {"n": random.uniform(0.1, 1), "k": random.uniform(3, 7)},
            }
        case 3:
            del content["substrate"]
    return content, atoms


def random_scene(seed, tolerance, is_cell):
    random = np.random.default_rng(seed)
    content, atoms = _random_host(random, tolerance)
    pitch = content["incident"]["wavelength"] * random.uniform(0.25, 0.75)
    count = random.integers(1, 3) if is_cell else random.integers(1, 4)
    for number in range(count):
        shape, x = _random_shape(random, pitch * random.uniform(0.15, 0.42)), number * pitch
        content["meta_atoms"].append({"shape": shape, "x": x, "theta": random.uniform(0, 180), **atoms})
        if not is_cell:  # a row of them, shaken
            rows = int(random.integers(1, 16))
            content["meta_atoms"][-1] |= {
                "count": rows,
                "pitch": pitch,
                "y": (pitch * random.uniform(-0.03, 0.03, rows)).tolist(),
            }
    if is_cell:
        content["period"] = {"hexagonal": pitch} if count == 1 and random.random() < 0.4 else [count * pitch, pitch]
    elif random.random() < 0.3:
        content["incident"] |= {"kind": "gaussian", "waist": pitch * random.uniform(2, 6)}
    return plain(content)


def plain(value):
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value
