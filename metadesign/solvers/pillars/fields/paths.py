"""Quadrature in κ, the wavenumber along the wafer. Weights include the κ / 2π of Sommerfeld's integral."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from metadesign.arrays import Array
from metadesign.physics.contours import path_height
from metadesign.physics.guided import GuidedMode, guided_modes
from metadesign.physics.quadrature import adaptive_panels, gauss_panels, longest_phase
from metadesign.physics.stack import Stack, decay_rates, travels, wavenumber
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.waves import arriving

_SAMPLES = 4000  # along a raised path, at which the need for panels is judged
_PATH_ERROR = 0.01  # of the tolerance; nodes are cheap beside the solve
_SPARE_E_FOLDS = 3  # by which a wave that is left out has faded more than the tolerance asks
_WIDEST_WINDOW = 2e-3  # to each side of a trapped mode's pole, as in two dimensions
_POLE_GRADING = 8.0  # the ratio of successive panels beside a pole; 16 nodes then err by 1e-9
_GRADED_REACH = 0.02  # from here on, halving the panels finds a pole by itself


def raised_path(
    ensemble: Ensemble, side: int, across: float, heights: Array, aside: float = 0.0
) -> tuple[Array, Array]:
    """Nodes and weights for points at those `heights` beyond the column's end.

    The points lie no farther than `across` from any pillar along the wafer, and no nearer than `aside`. The path passes
    above the branch points and the poles of guided waves, but so low that J(κρ) grows little.
    """
    column = ensemble.column
    stack = column.slab.stack
    permittivity = column.half_space(side)
    faded = column.accuracy.precision + _SPARE_E_FOLDS
    rise = path_height(stack, across + 1)
    nearest = heights.min() + column.clearance(side)
    last = math.hypot(math.sqrt(max(permittivity.real, 0)), faded / nearest) + 3 * rise
    last, taper = _ending(column, last, aside, faded)

    # The highest point that still feels each wave sets how fast its phase turns. It also crosses the column twice.
    def felt(rates: Array) -> Array:
        return np.minimum(heights.max(), faded / np.maximum(rates.real, 1e-12)) + 2 * (column.high - column.low)

    kappa, weights = _raised(ensemble, permittivity, rise, last, across, felt)
    return kappa, weights * (taper(kappa) if taper else 1)


def spacer_path(ensemble: Ensemble, spacer: float, across: float) -> tuple[Array, Array]:
    """As `raised_path`, for waves that cross a spacer, between points at most `across` apart along the wafer."""
    column = ensemble.column
    stack = column.slab.stack
    rise = path_height(stack, across + 1)
    last = math.hypot(column.slowest, column.accuracy.steepest_across(spacer)) + 3 * rise
    depth = column.high - column.low
    return _raised(ensemble, column.slowest**2, rise, last, across, lambda rates: depth / (1 + rates.real))


def dipole_e_folds(column: Column) -> float:
    """By which a dipole's wave must have faded to be left out. Its spectrum grows as κ², which takes some more."""
    return column.accuracy.precision + 3 * _SPARE_E_FOLDS


def dipole_path(ensemble: Ensemble, heights: Array, nearest: float, across: tuple[float, float]) -> tuple[Array, Array]:
    """For a dipole and points that have those `heights`, and lie between two distances `across` from it.

    No wave goes less far along z than `nearest`. Past the last pole the path comes back to the real axis, so that the
    strong near field of a lossless face adds nothing to the dipole's power.
    """
    column = ensemble.column
    stack = column.slab.stack
    faded = dipole_e_folds(column)
    rise = path_height(stack, across[1] + 1)
    last = math.hypot(column.slowest, faded / nearest) + 3 * rise
    last, taper = _ending(column, last, across[0], faded)
    # A wave may cross each layer twice, as far as that lies among the heights and the faces.
    ends = np.append(heights, stack.faces)
    depths = 2 * np.diff([ends.min(), *stack.faces, ends.max()])[:, None]

    def felt(rates: Array) -> Array:
        return np.minimum(depths, faded / np.maximum(rates.real, 1e-12))

    permittivities = np.array(stack.permittivities)[:, None]
    landing = column.slowest + 1 + rise
    kappa, weights = _raised(ensemble, permittivities, rise, last, across[1], felt, landing)
    return kappa, weights * (taper(kappa) if taper else 1)


def _raised(
    ensemble: Ensemble,
    permittivity: complex | Array,
    rise: float,
    last: float,
    across: float,
    felt: Callable[[Array], Array],
    landing: float = np.inf,
) -> tuple[Array, Array]:
    """The path up to the κ `last`. `felt` gives the height over which waves with those decay rates turn in phase.

    It may have a column of permittivities, whose branch points then all count, and be real from a `landing` on.
    """

    def lifted(real_parts: Array) -> Array:
        return real_parts + 1j * np.clip(np.minimum(real_parts, landing - real_parts), 0, rise)

    column = ensemble.column
    singular = _singular_points(ensemble, wavenumber(permittivity).ravel() if np.ndim(permittivity) else np.zeros(0))
    beside_singular = np.add.outer(singular.real, rise * np.linspace(-9, 9, 37))
    samples = np.append(np.linspace(0, last, _SAMPLES), np.geomspace(rise, last, _SAMPLES // 10))
    real_parts = np.union1d(samples, np.clip(beside_singular, 0, last))
    path = lifted(real_parts)
    steps = np.abs(np.diff(path))
    rates = np.atleast_2d(decay_rates(path, permittivity))
    phases = steps * across + np.sum(np.abs(np.diff(rates)) * felt(rates[:, 1:]), axis=0)
    for_phase = phases / longest_phase(_PATH_ERROR * column.accuracy.tolerance)
    # Sixteen nodes integrate to 1e-7 across four times their distance from a singularity.
    for_poles = steps / (4 * np.abs(np.subtract.outer(path[1:], singular)).min(axis=1))

    panels = np.append(0, np.cumsum(np.maximum(for_phase, for_poles)))
    even_shares = np.linspace(0, panels[-1], math.ceil(panels[-1]) + 1)
    edges = np.union1d(np.interp(even_shares, panels, real_parts), np.minimum([rise, landing - rise, landing], last))
    kappa, weights = gauss_panels(lifted(edges))
    return kappa, weights * kappa / (2 * np.pi)


def _singular_points(ensemble: Ensemble, further: Array) -> Array:
    """The branch points, and the poles near the real axis; all on or below it."""
    stack = ensemble.column.slab.stack
    beta = ensemble.outside.waves.kappa
    poles = beta[(np.abs(beta.imag) < 0.5) & (beta.real > 0)] if stack.faces else []
    points = np.concatenate([stack.k[[0, -1]], poles, further])
    return points.real - 1j * np.abs(points.imag)


class _Taper(NamedTuple):
    """A smooth end to the path, for points far to the side of all pillars.

    Past the last pole the spectrum is smooth, so at a distance d what an erfc of this `width` cuts off amounts to
    exp(-(width × d / 2)²).
    """

    middle: float
    width: float
    end: float

    @classmethod
    def beyond(cls, last_pole: float, distance: float, e_folds: float) -> "_Taper":
        # The far field is weaker than the near field by about its distance, so the cut must be as much cleaner.
        widths = math.sqrt(e_folds + math.log(1 + distance))
        width = 2 * widths / distance
        return cls(last_pole + widths * width, width, last_pole + 2 * widths * width)

    def __call__(self, kappa: Array) -> Array:
        return special.erfc((kappa - self.middle) / self.width) / 2


def _ending(column: Column, last: float, aside: float, e_folds: float) -> tuple[float, _Taper | None]:
    """The path's end and its taper, if for points so far `aside` that ends it before the κ `last`."""
    taper = _Taper.beyond(column.slowest, aside, e_folds) if aside > 0 else None
    return (taper.end, taper) if taper and taper.end < last else (last, None)


class ModePole(NamedTuple):
    """A guided mode of the bare stack, as a path along the real axis meets it."""

    mode: GuidedMode
    is_te: bool
    window: float  # the path steps over this much to each side of it; 0 if the path resolves its peak

    @property
    def held(self) -> float:
        """The share of the mode's power that the path misses.

        Its peak is a Lorentzian of half-width Γ. The tails beyond the window w hold 2Γ / πw, and the trapezoid rule
        across the window finds as much again.
        """
        return 1 + 4 * self.mode.beta.imag / (np.pi * self.window) if self.window else 0.0


def poles_of(stack: Stack, across: float) -> list[ModePole]:
    """All of them, for waves whose phases differ over the distance `across`."""
    # With E along the faces, a wave is TE here and TM in two dimensions.
    modes = [
        (mode, name == "TM")
        for name in ("TM", "TE")
        for mode in guided_modes(Stack(stack.faces, stack.permittivities, name))
    ]
    landmarks = np.array([*(mode.beta.real for mode, _ in modes), *stack.k[[0, -1]].real])
    poles = []
    for number, (mode, is_te) in enumerate(modes):
        nearest = np.abs(np.delete(landmarks, number) - mode.beta.real).min()
        window = min(_WIDEST_WINDOW, 0.1 / (1 + across), nearest / 3)  # the rest is a straight line across it
        is_trapped = mode.is_trapped and -mode.beta.imag <= max(0.01 * window, 1e-14)  # its lobe must fit the window
        poles.append(ModePole(mode, is_te, max(window, 1e-14) * is_trapped))
    return poles


def real_path(column: Column, ends: tuple[float, float], across: float, along: float, way: int) -> tuple[Array, Array]:
    """Nodes and weights between two κ, for waves that travel that `way`.

    Their phases differ over the distance `across` in the wafer, and `along` the axis beyond the column. Between branch
    points κ goes as a cosine, which takes away their square roots. Panels shrink where the films resonate, and step
    over the poles of trapped modes.
    """
    stack = column.slab.stack
    error = _PATH_ERROR * column.accuracy.tolerance
    light_lines = stack.k[[0, -1]].real[travels(stack.k[[0, -1]])]
    poles = poles_of(stack, across)
    centers = np.array([pole.mode.beta.real for pole in poles])
    windows = np.array([pole.window for pole in poles])
    breaks = np.concatenate([ends, light_lines, (centers - windows)[windows > 0], (centers + windows)[windows > 0]])
    graded = np.concatenate([np.zeros(0), *map(_graded_edges, poles)])

    nodes = []
    weights = []
    for start, end in pairwise(np.unique(np.clip(breaks, *ends))):
        if np.any(np.abs((start + end) / 2 - centers) < windows):
            nodes.append(np.array([start, end]))
            weights.append(np.full(2, (end - start) / 2))
            continue
        k_z = np.sqrt(np.maximum(np.subtract.outer(light_lines**2, [start**2, end**2]), 0))
        beyond_column = (end - start) * across + np.ptp(k_z, axis=1).max() * along
        # The cosine makes the phase turn π/2 times as fast in the middle. Light crosses the column twice.
        phase = np.pi / 2 * beyond_column + 2 * (column.high - column.low) * stack.densest
        even = np.linspace(0, np.pi, 2 + math.ceil(phase / longest_phase(error)))
        within = graded[(start < graded) & (graded < end)]
        edges = np.union1d(even, 2 * np.arcsin(np.sqrt((within - start) / (end - start))))
        sample = partial(_bare_fields, column, way, start, end) if stack.faces else None
        angles, shares = adaptive_panels(sample, edges, error)
        nodes.append(_between(start, end, angles))
        weights.append(shares * (end - start) * np.sin(angles) / 2)
    kappa = np.concatenate(nodes)
    return kappa.astype(complex), np.concatenate(weights) * kappa / (2 * np.pi)


def _graded_edges(pole: ModePole) -> Array:
    """Values of κ that close in on a pole's peak, or on its window, from both sides."""
    nearest = max(pole.window, -pole.mode.beta.imag)
    count = max(math.ceil(math.log(_GRADED_REACH / nearest, _POLE_GRADING)), 0)
    offsets = nearest * _POLE_GRADING ** np.arange(bool(pole.window), count)
    return pole.mode.beta.real + np.append(-offsets, offsets)


def _between(start: float, end: float, angles: Array) -> Array:
    return start + (end - start) * np.sin(angles / 2) ** 2


def _bare_fields(column: Column, way: int, start: float, end: float, angles: Array) -> Array:
    """|u|² at the pillars' base and top, which stands for all that a real path must integrate."""
    kappa = _between(start, end, angles).astype(complex)
    heights = np.array([column.slab.base, column.slab.top])
    return np.abs(arriving(column.slab.stack, kappa, way, column.end(-way), heights).values) ** 2
