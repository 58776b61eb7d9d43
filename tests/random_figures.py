"""Seeded scenes in three dimensions, and how far the figures of their summaries move where they should not."""

import copy

import numpy as np
from random_pillars import plain

from metadesign.design.estimates import PROMISES

SHARES = ("transmitted", "past_the_disc", "reflected", "absorbed", "guided")
MIRROR = {"n": 0.15, "k": 4.5}


def _stack(random, wavelength):
    """A substrate or None, and whether light can come out of it."""
    glass = {"n": random.uniform(1.35, 2.0)}

    def film(low, high, **material):
        return {"material": material, "thickness": wavelength * random.uniform(low, high)}

    return [
        (None, True),
        ({"material": glass}, True),
        ({"material": glass}, True),
        ({"material": glass, "films": [film(0.1, 0.5, n=glass["n"] + random.uniform(0.2, 1.5))]}, True),
        (
            {"material": glass, "films": [film(0.4, 1.0, n=glass["n"] + random.uniform(0.01, 0.06))]},
            True,
        ),  # barely guides
        ({"material": glass, "films": [film(0.05, 0.3, n=2.2, k=10 ** random.uniform(-3, -0.5))]}, True),
        ({"material": {"n": 3.9, "k": 10 ** random.uniform(-3, -1)}}, False),
        ({"material": MIRROR, "films": [film(0.08, 0.3, n=1.46)]}, False),
    ][random.integers(8)]


def _atoms(random, wavelength, side, pitch):
    """A square of pillars that are wider in its middle, so that it is a weak lens."""
    steps = pitch * (np.arange(side) - (side - 1) / 2)
    places = (steps + 1j * steps[:, None]).ravel()
    radii = pitch * random.uniform(0.25, 0.4) * (1 - 0.5 * np.abs(places / (side * pitch / 2)) ** 2 / 2)
    group = {"thickness": wavelength * random.uniform(0.3, 0.9), "material": {"n": random.uniform(1.6, 3.0)}}
    group["shape"] = {"kind": "circle", "radius": radii.tolist()}
    match random.integers(8):
        case 0 | 1:
            group["material"]["k"] = 10 ** random.uniform(-5, -0.5)
        case 2 if side < 4:
            group |= {"material": MIRROR, "thickness": wavelength * random.uniform(0.04, 0.1)}
        case 3 if side < 4:
            group["shape"] = {"kind": "ellipse", "width": 2 * radii[0], "height": 1.3 * radii[0]}
    theta = random.uniform(0, 180) if group["shape"]["kind"] == "ellipse" else 0.0
    return group | {"count": side**2, "x": places.real.tolist(), "y": places.imag.tolist(), "theta": theta}


def scene(seed):
    """One in six is a cell. The others are arrays of up to 49 pillars, half of them with a target."""
    random = np.random.default_rng(seed)
    wavelength = random.uniform(500, 1500)
    substrate, is_clear = _stack(random, wavelength)
    from_below = is_clear and random.random() < 0.6
    is_cell = seed % 6 == 5
    side = 1 if is_cell else random.choice([1, 2, 3, 5, 7])
    pitch = wavelength * random.uniform(0.35, 1.1 if is_cell else 0.55)
    atoms = _atoms(random, wavelength, side, min(pitch, 0.55 * wavelength))
    tilt = random.choice([0, random.uniform(0, 50)])
    light = {
        "wavelength": wavelength,
        "angle": tilt if from_below else 180 - tilt,
        "azimuth": random.uniform(0, 360),
        "polarization": random.choice(["s", "p", "left"]),
    }
    content = {"dimensions": 3, "incident": light, "meta_atoms": [atoms], "output": {"plots": False}}
    content["solver"] = {"tolerance": random.choice([1e-2, 3e-3, 1e-3])}
    if substrate:
        content["substrate"] = substrate | {"z": 0.0}
    else:
        atoms["z"] = 0.0
    if is_cell:
        return plain(content | {"period": [pitch, pitch]})

    width = max(side * pitch, wavelength)
    face = sum(film["thickness"] for film in (substrate or {}).get("films", ()))
    match random.integers(3):
        case 0:
            center = [*(width * random.uniform(-0.3, 0.3, 2)), face]
            light |= {"kind": "gaussian", "waist": width * random.uniform(0.5, 1.5), "center": center}
        case 1:
            light["aperture"] = width * random.uniform(0.7, 1.5)
    if random.random() < 0.5:
        distance = wavelength + width * random.uniform(0.3, 2)
        is_above = from_below or not is_clear
        z = face + atoms["thickness"] + distance if is_above else -distance
        content |= {"target": {"points": [[0.0, 0.0, z]]}, "cost": {"kind": "point_intensity"}}
    return plain(content)


def tighter(content):
    return content | {"solver": {"tolerance": content["solver"]["tolerance"] / 10}}


def moved(content, seed):
    """The same scene, turned about z and shifted; and the map that takes a point [x, y, z] there.

    A focus's widths are along x and y, and so is a lattice. With either, the turn is a right angle.
    """
    random = np.random.default_rng([seed, 1])
    degrees = 90.0 if {"target", "period"} & content.keys() else random.uniform(0, 360)
    dx, dy, dz = random.uniform(-20000, 20000, 3).tolist()

    def take(x, y, z=0.0):
        place = (x + 1j * y) * np.exp(1j * np.radians(degrees)) + complex(dx, dy)
        return [place.real, place.imag, z + dz]

    content = copy.deepcopy(content)
    (atoms,) = content["meta_atoms"]
    x, y, _ = take(np.array(atoms["x"]), np.array(atoms["y"]))
    atoms |= {"x": x.tolist(), "y": y.tolist(), "theta": atoms["theta"] - degrees}
    content.get("substrate", atoms)["z"] = dz
    light = content["incident"]
    light["azimuth"] = (light["azimuth"] + degrees) % 360
    if "center" in light:
        light["center"] = take(*light["center"])
    if "target" in content:
        content["target"]["points"] = [take(*point) for point in content["target"]["points"]]
    return plain(content), take


def _apart(one, other, floor):
    """Their relative difference. A figure that only one has is infinitely far off."""
    if one is None or other is None:
        return 0.0 if one is other else np.inf
    return abs(one - other) / max(abs(other), floor)


def differences(summary, other, take=None):
    """Of each figure of two summaries, in units of its promised error. `take` is that of `moved`, if the other was."""
    (case,) = summary["cases"]
    (other_case,) = other["cases"]
    found = {"cost": _apart(summary["cost"], other["cost"], 1e-3) / PROMISES["cost"]}
    for name in (*SHARES, "into_substrate"):
        found[name] = _apart(case.get(name), other_case.get(name), 1.0) / PROMISES["shares"]
    areas = [name for name in case if name.endswith("_area_nm2")]
    largest = max((other_case[name] or 0 for name in areas), default=0)
    for name in areas:
        found[name] = _apart(case[name], other_case[name], max(0.01 * largest, 1e-9)) / PROMISES["cross_sections"]
    if "orders" in case:
        found["orders"] = _orders_apart(case["orders"], other_case["orders"], is_moved=bool(take))
    for focus, other_focus in zip(summary.get("foci", ()), other.get("foci", ()), strict=True):
        found |= {name: value / PROMISES["foci"] for name, value in _foci_apart(focus, other_focus, take).items()}
    return {name: value / summary["tolerance"] for name, value in found.items()}


def _orders_apart(orders, others, is_moved):
    """As roots of power. A move changes the orders' numbers and phases, but not the set of their efficiencies."""

    def roots(entries):
        if is_moved:
            return np.sqrt([share for _, share in sorted((each["side"], each["efficiency"]) for each in entries)])
        return np.array([complex(*each["parts"][part]) * each["share"] ** 0.5 for each in entries for part in "ps"])

    return np.linalg.norm(roots(orders) - roots(others)) / max(np.linalg.norm(roots(others)), 0.1)


def _foci_apart(focus, other, take):
    """A peak's place counts in widths of the spot across the axis, and in four times that along it."""
    found = {name: _apart(focus[name], other[name], 1e-9) for name in ("intensity", "fwhm_nm", "efficiency", "strehl")}
    for axis, turned_axis in ("xy", "yx"):
        width = other[f"fwhm_{turned_axis if take else axis}_nm"]
        found[f"fwhm_{axis}_nm"] = _apart(focus[f"fwhm_{axis}_nm"], width, 1e-9)
    peak, other_peak = ([each[f"{axis}_nm"] for axis in "xyz"] for each in (focus, other))
    if None not in (*peak, *other_peak):
        offsets = np.subtract(take(*peak) if take else peak, other_peak)
        found["peak"] = np.linalg.norm(offsets / [1, 1, 4]) / other["fwhm_nm"]
    return found


def broken_laws(summary, content):
    """What no solve may report, however it is checked."""
    (case,) = summary["cases"]
    slack = PROMISES["shares"] * summary["tolerance"]
    shares = {name: case.get(name) for name in SHARES if name in case}
    is_bounded = "period" in content or {"waist", "aperture"} & content["incident"].keys()
    may_be_negative = () if is_bounded else ("past_the_disc",)
    laws = {f"{name} is negative": (value or 0) < 0 for name, value in shares.items() if name not in may_be_negative}
    laws |= {f"{name} is negative": (case[name] or 0) < 0 for name in case if name.endswith("_area_nm2")}
    if is_bounded:
        laws["a share is missing"] = None in shares.values()
        laws["the shares do not add up to 1"] = abs(sum(filter(None, shares.values())) - 1) > slack
        laws["a focus has more than all light"] = any((each["efficiency"] or 0) > 1 for each in summary.get("foci", ()))
    return [law for law, is_broken in laws.items() if is_broken]
