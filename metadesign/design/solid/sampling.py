"""Where a field in three dimensions is sampled: for the check of the tolerance, and for the cuts that are drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.design.maps import MapRequest
from metadesign.design.problem import Problem
from metadesign.geometry.enclosures import tiled
from metadesign.physics.solid import BUFFER, SolidWave
from metadesign.physics.stack import DOWN, UP

_WITNESSES = 48
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_POINTS_PER_WAVELENGTH = 14
_SIDES = (90, 400)  # the least and the most points along a cut's side, by default
_PLAN_POINTS = 44  # along each side of a cell from above; each point costs a lattice sum
_MOST_PAIRS = 1e6  # of points and atoms, up to which a cut goes on among the atoms


def _wave(problem: Problem) -> SolidWave:
    wave = problem.cases[0].wave
    assert isinstance(wave, SolidWave)
    return wave


def witnesses(problem: Problem) -> Array:
    """A sunflower's spiral on the exit plane; or for a cell, half of one on each side of it."""
    wave = _wave(problem)
    steps = np.arange(_WITNESSES) + 0.5
    spiral = np.sqrt(steps / _WITNESSES) * np.exp(1j * _GOLDEN_ANGLE * steps)
    if problem.disc:
        z = np.full(_WITNESSES, problem.disc.height(wave, getattr(problem.cases[0].source, "way", UP)))
        places = spiral * problem.disc.diameter / 2
    else:
        assert wave.lattice is not None
        # Not a half wavelength away, where a mirror's standing wave has its node.
        z = np.resize(np.array(wave.near_zone) + 0.21 * wave.wavelength * np.array([-1, 1]), _WITNESSES)
        places = spiral * wave.lattice.span * 0.6
    return np.column_stack([places.real, places.imag, z])


def beside_atoms(problem: Problem, probes: Array) -> Array:
    """Probes within a quarter of a wavelength of the cylinder that encloses an atom."""
    wave = _wave(problem)
    layout = problem.layout
    if len(probes) * len(layout) > 1e7 or not len(layout):
        return np.zeros(len(probes), bool)
    offsets = np.subtract.outer(probes[:, 0] + 1j * probes[:, 1], layout.centers)
    offsets -= wave.lattice.nearest(offsets) if wave.lattice else 0
    heights = np.maximum(wave.base - probes[:, 2:], probes[:, 2:] - wave.top)
    return np.any(np.maximum(np.abs(offsets) - layout.radii, heights) < BUFFER / wave.k, axis=1)


def _through(problem: Problem) -> complex:
    """The cuts pass through the first focus, or else through the atom that is nearest to the axis."""
    foci = [complex(*point[:2]) for case in problem.cases for point in case.foci]
    centers = tiled(problem.layout.centers, _wave(problem).lattice, 0)
    return foci[0] if foci else complex(centers[np.argmin(np.abs(centers))]) if len(centers) else 0j


def _ranges(problem: Problem, request: MapRequest) -> list[tuple[float, float]]:
    """Along x, y and z."""
    wave = _wave(problem)
    foci = np.array([point for case in problem.cases for point in case.foci]).reshape(-1, 3)
    low, high = wave.near_zone
    if wave.lattice:
        half_x = wave.lattice.first.real / 2
        half_y = wave.lattice.second.imag / 2
        through = _through(problem)
        across = [(middle - half, middle + half) for middle, half in ((through.real, half_x), (through.imag, half_y))]
        low = low - wave.wavelength / 4
        high = high + wave.wavelength / 2
    else:
        layout = problem.layout
        reach = max((np.abs(layout.centers) + layout.radii).max(initial=0), np.abs(foci[:, :2]).max(initial=0))
        across = [(-reach - wave.wavelength, reach + wave.wavelength)] * 2
        beyond = [
            0.5 * np.abs(foci[:, 2] - wave.top).max(initial=0) * (side * (foci[:, 2] - wave.top) > 0).any()
            for side in (DOWN, UP)
        ]
        low = min(low, foci[:, 2].min(initial=low)) - max(beyond[0], wave.wavelength / 2)
        high = max(high, foci[:, 2].max(initial=high)) + max(beyond[1], wave.wavelength)
    return [
        given or default
        for given, default in zip((request.x, request.y, request.z), (*across, (low, high)), strict=True)
    ]


def field_cuts(problem: Problem, request: MapRequest, fields: Sequence[Any]) -> dict[str, Array]:
    """E on two upright planes; and for a cell, on the level one halfway up its atoms."""
    wave = _wave(problem)
    through = _through(problem)
    ranges = _ranges(problem, request)
    shortest = min(case.wave.wavelength / case.wave.host_index for case in problem.cases)
    counts = [int(np.clip(_POINTS_PER_WAVELENGTH * np.ptp(ends) / shortest, *_SIDES)) | 1 for ends in ranges]
    counts = [request.points[0], *request.points] if request.points else counts
    x, y, z = (np.linspace(*ends, count) for ends, count in zip(ranges, counts, strict=True))
    places = np.append(x + 1j * through.imag, through.real + 1j * y)
    # Among very many atoms, and where their evanescent waves still reach, the sums would take longer than the solve.
    low, high = np.array(wave.near_zone) + np.array([-1, 1]) * wave.wavelength
    is_shown = (len(places) * len(problem.layout) < _MOST_PAIRS) | (z < low) | (z > high)
    values = np.full((len(fields), len(places), len(z), 3), np.nan, np.complex64)
    for case, field in enumerate(fields):
        values[case][:, is_shown] = field.on_grid(places, z[is_shown])
    along_x, along_y = np.split(values.swapaxes(1, 2), [len(x)], axis=2)
    cuts = {
        "xz/x": x,
        "xz/y": through.imag,
        "xz/z": z,
        "xz/E": along_x,
        "yz/x": through.real,
        "yz/y": y,
        "yz/z": z,
        "yz/E": along_y,
    }
    if wave.lattice:
        x, y = (np.linspace(*ends, _PLAN_POINTS) for ends in ranges[:2])
        middle = (wave.base + wave.top) / 2
        places = (x + 1j * y[:, None]).ravel()
        plans = [field.on_grid(places, np.array([middle])).reshape(len(y), len(x), 3) for field in fields]
        cuts |= {"xy/x": x, "xy/y": y, "xy/z": middle, "xy/E": np.array(plans, np.complex64)}
    return {f"fields/cuts/{name}": np.asarray(values) for name, values in cuts.items()}
