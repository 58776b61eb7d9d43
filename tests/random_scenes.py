"""Seeded scenes on layers, from dielectrics to |n| = 1000, and the two laws that each must keep."""

import numpy as np
from scenes import WORKERS, problem_of

from metadesign.design.objective import Objective

WAVELENGTH = 1000.0


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _layer(random):
    size = _log_uniform(random, 4, 1000)
    return [
        {"n": random.uniform(1.2, 4)},
        {"n": random.uniform(1.2, 4), "k": _log_uniform(random, 1e-3, 1)},
        {"permittivity": -(size**2) - 40},  # clear of the ratios at which a corner has no solution
        {"n": size * random.uniform(0.03, 0.7), "k": size * 0.7 + 4},
    ][random.integers(4)]


def scene(seed, tolerance):
    """One to three atoms, on or above up to three layers. Even seeds have a period."""
    random = np.random.default_rng(seed)
    films = [
        {"material": _layer(random), "thickness": _log_uniform(random, 10, 1500)} for _ in range(random.integers(3))
    ]
    top, edge, atoms = sum(film["thickness"] for film in films), 0.0, []
    for _ in range(random.integers(1, 4)):
        width, height = random.uniform(80, 450), random.uniform(60, 500)
        material = [{"n": random.uniform(1.3, 3.5)}, {"n": 2.5, "k": 0.4}, {"n": 0.4, "k": 8}][
            random.choice(3, p=[0.6, 0.2, 0.2])
        ]
        atom = {"material": material, "y": edge + width / 2}
        if random.random() < 0.75:
            lean = float(np.degrees(np.arctan(random.choice([0, 0.3]) * width / height)))
            atom["shape"] = {"kind": "ridge", "linewidth": width, "thickness": height, "sidewall": 90 - min(lean, 20)}
        else:
            atom["shape"] = {"kind": "ellipse", "width": height, "height": width}
            atom["x"] = top + height / 2 + random.uniform(20, 300)
        atoms.append(atom)
        edge += width + _log_uniform(random, 40, 1500)
    light = {
        "wavelength": WAVELENGTH,
        "polarization": str(random.choice(["TE", "TM"])),
        "angle": random.uniform(115, 245),
    }
    config = {"incident": light, "substrate": {"material": _layer(random), "films": films}, "meta_atoms": atoms}
    return config | {"solver": {"tolerance": tolerance}} | ({} if seed % 2 else {"period": edge})


def section(seed, tolerance):
    """Slices, shells, a void, shared walls, a profile or a sinusoid; a third of them under a coat."""
    random = np.random.default_rng(seed)

    def material():
        return [{"n": random.uniform(1.3, 3.5)}, {"n": 2.5, "k": 0.4}, {"n": 0.4, "k": 8}][
            random.choice(3, p=[0.6, 0.2, 0.2])
        ]

    def film(thickest):
        return {"material": material(), "thickness": _log_uniform(random, 2, thickest)}

    def ridge(width, **shape):
        shape |= {"kind": "ridge", "linewidth": width, "thickness": random.uniform(150, 450)}
        return {"shape": shape, "material": material()}

    width, kind = random.uniform(200, 500), seed // 2 % 7
    period = 2 * width + _log_uniform(random, 130, 600)
    y, heights = np.sort(random.uniform(-0.45, 0.45, 4)) * period, random.uniform(100, 300, 4)
    points = [[-period / 2, 150], *np.column_stack([y, heights]).tolist(), [period / 2, 150]]
    void = {"shape": {"kind": "ellipse", "width": 80, "height": 0.6 * width}, "material": {"n": 1}, "x": 70}
    atoms = [
        [ridge(width, slant=random.uniform(-20, 20)) | {"material": [film(40), {"material": material()}, film(80)]}],
        [ridge(width, radius=random.choice([0.0, 30.0])) | {"coating": [film(30), film(30)]}],
        [ridge(width), void | {"theta": random.uniform(-5, 5)}],
        [ridge(width), ridge(width) | {"y": width}],
        [{"shape": {"kind": "profile", "points": points}, "material": material()}],
        [{"shape": {"kind": "sinusoid", "thickness": random.uniform(30, 400)}, "material": material()}],
        [ridge(width, sidewall=random.uniform(80, 90)) | {"count": 2, "pitch": width + _log_uniform(random, 1, 60)}],
    ][kind]
    light = {"wavelength": WAVELENGTH, "polarization": str(random.choice(["TE", "TM"]))}
    config = {"incident": light | {"angle": random.uniform(115, 245)}, "substrate": {"material": material()}}
    config |= {"coating": {"material": {"n": 2.3}, "thickness": random.uniform(10, 50)}} if seed % 3 == 0 else {}
    config |= {"period": period} if seed % 2 == 0 or kind == 5 else {}
    return config | {"meta_atoms": atoms, "solver": {"tolerance": tolerance}}


def _solved(config, **light):
    problem = problem_of(config | {"incident": config["incident"] | light})
    return Objective(problem, WORKERS)(problem.layout.variables, False).cases[0].forward


def _specular(field):
    return next(order.amplitude for order in field.orders if order.reflected and order.number == 0)


def defects(config):
    """Of the balance of energy, and of reciprocity."""
    field = _solved(config)
    if "period" in config:  # light that is sent back along the reflected ray is reflected alike
        return field.imbalance, abs(_specular(field) - _specular(_solved(config, angle=-config["incident"]["angle"])))
    # A source and an observer may change places.
    boxes = field.layout.boxes
    first, second = boxes[:, 2].max() + np.array([300 - 400j, 700 + 1j * boxes[:, 3].max()])
    light = {key: config["incident"][key] for key in ("wavelength", "polarization")} | {"kind": "dipole"}
    there, back = (
        _solved(config | {"incident": light}, position=[source.real, source.imag])
        .electric(np.array([observer]))[0, 1:]
        .sum()
        for source, observer in ((first, second), (second, first))
    )
    return field.imbalance, abs(there - back) / max(abs(there), 0.1)
