"""Seeded finite arrays of mixed etched atoms, and what independent laws say of their solutions."""

from dataclasses import dataclass, replace

import numpy as np
from random_pillars import objective, plain, scene

from metadesign.errors import InputError
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave
from metadesign.store.loading import load_setup

ROUND = ("circle", "ring")
KINDS = (*ROUND, "square", "rounded_rectangle", "cross", "ellipse", "polygon")
_OWN = {"circle": ["radius"], "ring": ["radius", "linewidth"], "square": ["width"], "polygon": []}


def random_shape(random, kind, width):
    """One that fits in a square of that width."""
    narrow = width * random.uniform(0.35, 0.7)
    if kind == "polygon":
        half = width / 2 * random.uniform(0.6, 1, 3) * np.exp(1j * np.array([0, *random.uniform([1, 2.2], [1.5, 2.7])]))
        points = np.append(half, half[:0:-1].conj())  # with no mirror it would take a minute
        return {"kind": kind, "vertices": [[point.real, point.imag] for point in points.tolist()]}
    dimensions = {
        "circle": {"radius": width / 2},
        "ring": {"radius": width / 2, "linewidth": narrow / 2},
        "square": {"width": width, "radius": random.choice([0, 0.1 * width])},
        "rounded_rectangle": {"width": width, "height": narrow, "radius": random.choice([0, 0.2 * narrow])},
        "cross": {"width": width, "height": 0.9 * width, "linewidth": 0.7 * narrow},
        "ellipse": {"width": width, "height": narrow},
    }
    return {"kind": kind, **dimensions[kind]}


def random_group(random, kind, width, wavelength):
    """Sloped or undercut, sliced, coated or lossy, by chance."""
    thickness = wavelength * random.uniform(0.15, 0.6)
    core = {"n": random.uniform(1.8, 3.5), "k": random.choice([0, 0, 0.1])}
    group = {"shape": random_shape(random, kind, width), "thickness": thickness, "material": core}
    if random.random() < 0.6:
        group["sidewall"] = 90 - np.degrees(np.arctan(random.uniform(-0.04, 0.07) * width / thickness))
    if random.random() < 0.4:
        mask = {"material": {"n": random.uniform(1.4, 2)}, "thickness": thickness * random.uniform(0.05, 0.2)}
        group["material"] = [{"material": core}, mask][:: random.choice([1, -1])]
    if random.random() < 0.25:
        group["coating"] = {
            "material": {"n": random.uniform(1.4, 2.2)},
            "thickness": width * random.uniform(0.02, 0.05),
        }
    dimensions = _OWN.get(kind, ["width", "height"])
    return group | {"free": ["x", "y", "theta", "sidewall", *dimensions]}


def _attempt(random, tolerance, kinds):
    wavelength = random.uniform(500, 1500)
    pitch = wavelength * random.uniform(0.3, 0.5)
    films = [{"material": {"n": random.uniform(1.3, 2.6)}, "thickness": wavelength * random.uniform(0.05, 0.4)}]
    light = {"wavelength": wavelength, "angle": random.uniform(-50, 50), "azimuth": random.uniform(0, 360)}
    content = scene(
        light=light | {"polarization": random.choice(["s", "p", "left"])},
        tolerance=tolerance,
        substrate={"material": {"n": random.uniform(1.3, 1.9)}, "films": films[: random.integers(2)]},
        background={"n": random.choice([1, 1.3])},
        target={"kind": "foci", "points": [[0.3 * pitch, 0.5 * pitch, 3 * wavelength]]},
        cost={"kind": "point_intensity"},
    )
    for column in range(2):
        kind = random.choice(kinds)
        group = random_group(random, kind, pitch * random.uniform(0.5, 0.78), wavelength)
        rows = int(random.integers(1, 4))
        place = {"x": column * pitch, "count": rows, "pitch": pitch}
        place["theta"] = (
            random.uniform(-4, 4, rows).tolist() if kind == "square" else random.uniform(0, 180, rows).tolist()
        )
        content["meta_atoms"].append(group | place)
        surface = sum(film["thickness"] for film in content["substrate"]["films"])
        chance = random.random()
        if chance < 0.25:  # another stands on it
            upper = random_group(
                random, random.choice(kinds if kind not in ROUND else ROUND), 0.4 * pitch, wavelength / 2
            )
            upper.pop("coating", None)
            content["meta_atoms"].append(upper | place | {"z": surface + group["thickness"]})
            continue
        if chance < 0.45:  # a second layer lies in the substrate, on a grid of its own
            lower = random_group(random, "circle", 0.6 * pitch, wavelength / 2)
            depth = lower["thickness"] + wavelength * random.uniform(0.1, 0.5)
            content["meta_atoms"].append(lower | place | {"z": -depth, "x": column * pitch + 0.15 * pitch})
        elif chance < 0.6:  # it reaches through the uppermost face
            content["meta_atoms"][-1]["z"] = surface - 0.3 * group["thickness"]
        content["meta_atoms"][-1]["free"].append("thickness")
    return plain(content)


def random_array(seed, tolerance, kinds=KINDS):
    """The first valid scene that the seed gives."""
    random = np.random.default_rng(seed)
    while True:
        content = _attempt(random, tolerance, kinds)
        try:
            load_setup(content)
        except InputError:
            continue
        return content


def reciprocity_defect(field, system):
    """What one wave scatters into the reverse of another, against the other way round."""
    source = replace(field.source, polar=2.3, azimuth=1.2, jones=(0.6, 0.8j))
    other = system.solve(source)
    forth, back = (
        IncidentPlaneWave.of(one.source, one.wave).excite(field.ensemble) @ two.solved.moments
        for one, two in ((field, other), (other, field))
    )
    return abs(forth - back) / abs(forth)


def central_slopes(evaluate, gradient, moves):
    """For each move of the variables: the adjoint's slope along it, and that of central differences."""
    start = evaluate.problem.layout.variables
    costs = [[evaluate(start + way * move, gradient=False).cost for way in (1, -1)] for move in moves]
    return np.array([np.sum(gradient * move) for move in moves]), -np.diff(costs).ravel() / 2


def gradient_defects(content, evaluate, gradient, step=0.5):
    """Of moves by about `step` nm, over the largest slope of any.

    x, y and theta each have a move. All free dimensions share one, with random weights, since each such move solves
    every body anew.
    """
    layout = evaluate.problem.layout
    random = np.random.default_rng(0)
    moves = {}
    for name in sorted({name for group in content["meta_atoms"] for name in group["free"]}):
        column = layout.columns.index(name)
        is_free = np.array([name in group["free"] for group in content["meta_atoms"]])[layout.config_groups]
        move = moves.setdefault(name if name in ("x", "y", "theta") else "dimensions", np.zeros(layout.variables.shape))
        move[is_free, column] = step / layout.motions[is_free, column].max() * random.uniform(0.5, 1)
        if name in ("x", "y"):  # so that a shift is not that of the whole
            move[:, column] *= np.cos(3 * layout.centers.imag / layout.radii.max())
    slopes, differences = central_slopes(evaluate, gradient, list(moves.values()))
    return dict(zip(moves, np.abs(slopes - differences) / np.abs(differences).max(), strict=True))


@dataclass
class Findings:
    energy: float
    reciprocity: float
    gradients: dict


def examined(content):
    evaluate = objective(content)
    problem = evaluate.problem
    with serial_blas():
        evaluation = evaluate(problem.layout.variables)
        field = evaluation.cases[0].forward
        system = problem.solver_method.solver(field.wave, problem.tolerance, Workers(1)).factorise(problem.layout)
        defect = reciprocity_defect(field, system)
    return Findings(field.imbalance, defect, gradient_defects(content, evaluate, evaluation.gradient))
