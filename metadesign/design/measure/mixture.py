"""Unpolarised light: two orthogonal polarisations that do not interfere, each with half of the power.

Each polarisation is solved as a *part* of its case, and polarised light is a single part. Whatever is a power or an
intensity is the mean over the parts. An amplitude or a phase exists only where there is one part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Case
from metadesign.geometry.layout import Layout
from metadesign.physics.outflow import Pattern
from metadesign.physics.traced import Traced, total
from metadesign.physics.wave import Wave
from metadesign.solvers.interface import LightPart, Solution

# The datasets that hold a vector field, each with the name of the one that holds its squared size.
INTENSITIES = {"E": "intensity", "H": "H_intensity", "target": "target_intensity"}


def side_by_side(fields: Sequence[Array]) -> Array:
    """The parts' vectors joined along the last axis, and scaled so that the squared size is the mean intensity."""
    return np.concatenate(fields, axis=-1) / len(fields) ** 0.5


def intensity_of(field: Array) -> Array:
    """The squared size of vectors whose components lie along the last axis."""
    return np.sum(np.abs(field) ** 2, axis=-1)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The solutions of a case's parts, as one field in which foci can be sought. The methods are `Solution`'s."""

    parts: Sequence[Solution]

    @property
    def layout(self) -> Layout:
        return self.parts[0].layout

    @property
    def wave(self) -> Wave:
        """The first part's. The others have its wavelength and its materials."""
        return self.parts[0].wave

    def on_grid(self, places: Array, heights: Array, part: LightPart) -> Array:
        """The parts' E `side_by_side`; shape (places, heights, 3 × parts)."""
        return side_by_side([solution.on_grid(places, heights, part) for solution in self.parts])

    def prepare(self, center: complex, radius: float, heights: Array) -> None:
        for solution in self.parts:
            solution.prepare(center, radius, heights)

    def flux(self, places: Array, height: float, areas: Array, part: LightPart) -> Traced:
        return mean([solution.flux(places, height, areas, part) for solution in self.parts])


def mean(values: Sequence[Traced]) -> Traced:
    return total(values) / len(values)


def mean_figures(parts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The mean of each named figure. It is NaN if a part lacks it."""
    names = dict.fromkeys(name for figures in parts for name in figures)
    return {name: sum(figures.get(name, np.nan) for figures in parts) / len(parts) for name in names}


def mean_pattern(patterns: Sequence[Pattern]) -> Pattern:
    """The mean far field. A pattern with fewer samples than another is first interpolated by its Fourier series."""
    count = max(len(pattern.density) for pattern in patterns)

    def resampled(density: Array) -> Array:
        if len(density) == count:
            return density
        return np.fft.irfft(np.fft.rfft(density, norm="forward"), count, norm="forward")

    return Pattern(np.mean([resampled(pattern.density) for pattern in patterns], axis=0))


def by_case(cases: Sequence[Case], datasets: Mapping[str, Array]) -> dict[str, Array]:
    """Turns the datasets of fields, which have a row for each part of each case, into ones with a row for each case.

    If any case is unpolarised, each vector field gets its `INTENSITIES` beside it, and is itself NaN in that case. If
    all cases are, the vector field is left out. Coordinates pass as they are.
    """
    if all(case.is_polarized for case in cases):
        return dict(datasets)
    starts = list(accumulate(len(case.parts) for case in cases))[:-1]

    def means(rows: Array) -> Array:
        return np.array([of_case.mean(axis=0) for of_case in np.split(rows, starts)])

    merged = {}
    for path, rows in datasets.items():
        folder, _, name = path.rpartition("/")
        if name not in INTENSITIES:
            merged[path] = means(rows) if name == "absorption" else rows
            continue
        merged[f"{folder}/{INTENSITIES[name]}"] = means(intensity_of(rows))
        if any(case.is_polarized for case in cases):
            merged[path] = rows[[0, *starts]]
            merged[path][[not case.is_polarized for case in cases]] = np.nan
    return merged
