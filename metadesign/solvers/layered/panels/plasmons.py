"""In TE, a thin metal or a thin gap in one carries a slow wave, which the panels must resolve.

With r₁ and r₂ the static reflections (ε - ε') / (ε + ε') at its two sides, its wavenumber obeys β gap = ln(r₁ r₂) / 2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.sections import Section
from metadesign.physics.stack import Stack

_STRONGEST = 3.0  # β times the gap; a stronger one is at a resonance, and soon absorbed
_CUSP = 0.015  # rad: a sharper wedge is taken for one, if it has a curved side


class Cusp(NamedTuple):
    """At a distance s from it the gap is c s², so the wave slows down without end, and only its loss stops it."""

    point: complex
    edges: list[int]
    phase: float  # β s²
    reach: float  # the s at which it has died

    def wavenumbers(self, edges: Array, points: Array) -> Array:
        """The largest on each panel, whose samples are a row of `points`."""
        distances = np.abs(points - self.point)
        is_alive = np.isin(edges, self.edges) & (distances.max(axis=1) > self.reach)
        return is_alive * self.phase / np.maximum(distances.min(axis=1), self.reach) ** 2


def strongest(section: Section, stack: Stack) -> float:
    """β times the gap, between any of the section's media and the layers beside it."""
    layers = [region.layer for region in section.regions]
    media = [region.permittivity for region in section.regions]
    permittivities = np.array([*media, *stack.permittivities[max(min(layers) - 2, 0) : max(layers) + 2]], complex)
    metals = permittivities[permittivities.real < 0, None]
    others = permittivities[permittivities.real > 0]
    if stack.polarization == "TM" or not metals.size * others.size:
        return 0.0
    return float(min(np.abs(np.log((metals - others) / (metals + others))).max(), _STRONGEST))


def cusps(section: Section, stack: Stack, precision: float) -> Iterator[Cusp]:
    """Those that carry such a wave, as where a gold sinusoid touches glass."""
    for vertex, ends in enumerate(section.incident):
        edges, sides = np.array(ends).T
        if not section.curved[edges].any():
            continue
        wedges = section.wedges(vertex, stack.faces, stack.permittivities)
        for number, (width, inner) in enumerate(wedges):
            outer = np.array([wedges[number - 1][1], wedges[(number + 1) % len(wedges)][1]], complex)
            if width < _CUSP and np.all(outer.real * inner.real < 0):
                _, velocity, acceleration = section.trace(edges, sides[:, None].astype(float))
                opening = max(np.abs((acceleration / velocity).imag / velocity).max() / 2, 1e-6)  # c
                phase = np.log(np.prod((inner - outer) / (inner + outer))) / (2 * opening)
                # There and back, it decays by exp(-2 Im phase / s).
                reach = max(2 * abs(phase.imag) / precision, 1e-4 * abs(phase))
                yield Cusp(section.vertices[vertex], edges.tolist(), abs(phase), reach)
