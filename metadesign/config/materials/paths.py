"""How far light travels in each layer on its way to any result. This decides whether a faint loss may be left out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.config.solid.model import SolidConfig
from metadesign.design.formulas.formula import AT_POINTS, Quantity

_LEAST_COSINE = 0.01  # near the critical angle a path has no bound; this counts it as 100 times the depth


class LightPaths:
    """The places that a scene's results depend on. Layers count from the substrate, and the last is the background.

    A place is a row (depth along the optical axis, and two coordinates across it) in nm, in either kind of scene.
    """

    def __init__(self, setup: Setup, quantities: Iterable[Quantity]) -> None:
        config = setup.config
        self._config = config
        self._faces = config.coated_levels
        points = [*_points(setup), *(quantity.arguments for quantity in quantities if quantity.name in AT_POINTS)]
        if isinstance(config, SolidConfig):
            self._places = np.array(points, float)[:, [2, 0, 1]]
        else:
            self._places = np.pad(np.array(points, float), ((0, 0), (0, 1)))

    def longest(self, layer: int, case: int, indices: Sequence[complex]) -> float:
        """The longest way in nm that light goes in a layer. `indices` are those of all layers in that case.

        It crosses the layer as far as any place lies, at the slant of the incident wave. It runs along the layer from
        side to side of the scene if any place lies within it, or if there are films, which may guide it.
        """
        incident = self._config.all_cases[case].incident
        low, high = (-math.inf, *self._faces, math.inf)[layer : layer + 2]
        depths = self._places[:, 0]
        inside = depths[(low < depths) & (depths < high)]
        depth = np.ptp([*inside, *filter(math.isfinite, (low, high))]) / _cosine(incident, layer, indices)
        has_films = len(self._faces) > 1
        width = math.hypot(*np.ptp(self._places[:, 1:], axis=0)) if inside.size or has_films else 0.0
        if 0 < layer < len(self._faces):
            if self._config.period and self._config.meta_atoms:  # a guided-mode resonance may hold light for any time
                return math.inf
            depth *= _most_passes(indices)
        # Even with no way at all, k changes the reflection at a face by about k, as a path of λ / 2π would.
        return max(math.hypot(depth, width), incident.wavelength / (2 * math.pi))


def _cosine(incident: Any, layer: int, indices: Sequence[complex]) -> float:
    """Of the angle from the axis at which light from afar crosses a layer, by Snell's law; 1 if it does not cross."""
    if len(indices) == 1 or not hasattr(incident, "travel"):
        return 1.0
    angle = math.radians(incident.travel)
    source = indices[0] if math.cos(angle) > 0 else indices[-1]
    along = abs(source.real * math.sin(angle))
    if along >= indices[layer].real:
        return 1.0
    return max(math.sqrt(1 - (along / indices[layer].real) ** 2), _LEAST_COSINE)


def _most_passes(indices: Sequence[complex]) -> float:
    """An estimate of how often light may cross a film, as it does in a cavity between mirrors.

    Across a face, the energy of a standing wave changes by at most the square of the ratio of the two indices. Half
    of the faces lie on each side of the strongest cavity, so the product of all ratios is what it can gain.
    """
    sizes = [abs(index) for index in indices]
    return math.prod(max(one / other, other / one) for one, other in pairwise(sizes))


def _points(setup: Setup) -> Iterator[Sequence[float]]:
    """In the config's own coordinates: the origin, the atoms, the sources, and all places where a field is read."""
    config = setup.config
    origin = (0.0,) * (config.dimensions or 2)
    yield origin  # a plane wave has its amplitude there
    yield from config.output.probes
    for case in config.all_cases:
        yield getattr(case.incident, "position", origin)
        yield getattr(case.incident, "center", origin)
        yield from getattr(case.target, "points", ())
    if config.output.plots:
        ranges = [getattr(config.output.map, axis) or (0.0,) for axis in "xyz"[: len(origin)]]
        yield from product(*ranges)
    boxes: Array = setup.layout.boxes
    corners = [boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)] if len(boxes) else []
    if isinstance(config, SolidConfig):
        for group in config.meta_atoms:
            base = config.base_of(group)
            yield from ((x, y, z) for x, y in corners for z in (base, base + group.thickness))
        if disc := config.exit_plane:
            radius = (disc.diameter or 0) / 2
            yield from ((x, 0.0, disc.z or 0.0) for x in (-radius, radius))
        return
    yield from corners
    if line := config.exit_plane:
        yield from ((line.x, y) for y in line.y)
