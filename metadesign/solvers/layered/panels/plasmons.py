"""In TE, a thin metal or a thin gap in one carries a slow wave, which the panels must resolve. Lengths are in 1/k.

With r₁ and r₂ the static reflections (ε - ε') / (ε + ε') at its two sides, its wavenumber obeys β gap = ln(r₁ r₂) / 2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.sections import Section
from metadesign.physics.stack import Stack

_LARGEST_GAP_PHASE = 3.0  # β times the gap; a plasmon with more is at a resonance, and soon absorbed
_CUSP_ANGLE = 0.015  # rad: a sharper wedge is taken for a cusp if it has a curved side. Angles are rounded to 0.01.
_LEAST_OPENING = 1e-6  # of a cusp whose sides happen to have no curvature at its tip
_LEAST_REACH = 1e-4  # over β s²: however small the loss, a mesh follows the wave through no more than 10,000 rad


class Cusp(NamedTuple):
    """At a distance s from its tip the gap is c s², so the wave slows down without end, and only its loss stops it."""

    point: complex
    edges: list[int]  # those that meet in it
    slowness: float  # |β| s², which is the same at all s
    reach: float  # the s at which the wave has died

    def wavenumbers(self, edges: Array, points: Array) -> Array:
        """The largest |β| on each panel. The panels lie on `edges`, and have their samples in the rows of `points`."""
        distances = np.abs(points - self.point)
        carries_wave = np.isin(edges, self.edges) & (distances.max(axis=1) > self.reach)
        nearest = np.maximum(distances.min(axis=1), self.reach)
        return carries_wave * self.slowness / nearest**2


def largest_gap_phase(section: Section, stack: Stack) -> float:
    """The largest |β| times the gap, for any metal and dielectric of the section and the layers near it; or zero."""
    layers = [region.layer for region in section.regions]
    nearby_layers = stack.permittivities[max(min(layers) - 2, 0) : max(layers) + 2]
    permittivities = np.array([*(region.permittivity for region in section.regions), *nearby_layers], complex)
    metals = permittivities[permittivities.real < 0, None]
    dielectrics = permittivities[permittivities.real > 0]
    if stack.polarization == "TM" or not metals.size or not dielectrics.size:
        return 0.0
    reflections = (metals - dielectrics) / (metals + dielectrics)
    return float(min(np.abs(np.log(reflections)).max(), _LARGEST_GAP_PHASE))


def cusps(section: Section, stack: Stack, precision: float) -> Iterator[Cusp]:
    """The cusps that carry a plasmon, as where a gold sinusoid touches glass. It counts down to exp(-`precision`)."""
    for vertex, ends in enumerate(section.incident):
        edges, sides = np.array(ends).T
        if not section.curved[edges].any():
            continue
        wedges = section.wedges(vertex, stack.faces, stack.permittivities)
        for number, (angle, inner) in enumerate(wedges):
            _, before = wedges[number - 1]
            _, after = wedges[(number + 1) % len(wedges)]
            outer = np.array([before, after], complex)
            is_plasmonic = np.all(outer.real * inner.real < 0)
            if angle >= _CUSP_ANGLE or not is_plasmonic:
                continue
            _, velocity, acceleration = section.trace(edges, sides[:, None].astype(float))
            curvature = np.abs((acceleration / velocity).imag / velocity).max()
            opening = max(curvature / 2, _LEAST_OPENING)  # c
            reflections = (inner - outer) / (inner + outer)
            slowness = np.log(np.prod(reflections)) / (2 * opening)
            # On the way to s and back, the wave decays by exp(-2 |Im slowness| / s).
            reach = max(2 * abs(slowness.imag) / precision, _LEAST_REACH * abs(slowness))
            yield Cusp(section.vertices[vertex], edges.tolist(), abs(slowness), reach)
