"""A pillar's outline as a smooth function x(s) of an angle s, so that fields on its wall have short Fourier series.

Points are complex numbers in the pillar's own frame, and s runs counter-clockwise from 0 to 2π. On an outline that is
not round, s advances as a power of the curvature, so that the corners get more of it than the sides.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry import shapes
from metadesign.geometry.pieces import cross, stretch

_SAMPLES = 1024  # the spline through them strays by 1e-7 of the size, where the curvature jumps
_FLATTEST = 0.15  # of a circle's curvature with that perimeter: straight sides need their share of the series too
_SMOOTHING = 5.0  # harmonics of the speed; with more, the speed itself would need a long series
_POWER = 0.4  # of the curvature: ⅓ gives an ellipse its natural angle, and ½ was best for tight corners
_SAME = 1e-6  # of the size: an outline that is symmetric to ten times the spline's error counts as symmetric
_ROUGH_ENERGY = 1e-4  # defines the roughness, to which `PillarAccuracy.wall_harmonics` was fitted


def angles(count: int) -> Array:
    """That many evenly spaced values of s, from 0."""
    return 2 * np.pi * np.arange(count) / count


class PillarOutline(ABC):
    """A closed curve x(s) with no corners."""

    radius: float  # of the circle about its origin that holds it
    is_round: bool
    is_mirrored: bool  # whether x(-s) is the mirror image of x(s) in the x axis
    is_half_turned: bool  # whether x(s + π) = -x(s)
    # The harmonic beyond which the normal's Fourier series holds little energy. The field on the wall turns with the
    # normal, so this tells how many harmonics the wall needs.
    roughness: float

    @abstractmethod
    def trace(self, s: Array) -> tuple[Array, Array]:
        """The positions x(s) and the velocities x′(s)."""

    def nodes(self, count: int) -> tuple[Array, Array]:
        """The positions and velocities at that many evenly spaced values of s."""
        return self.trace(angles(count))


class RoundOutline(PillarOutline):
    """A circle about the origin, on which s is the azimuth."""

    is_round = True
    is_mirrored = True
    is_half_turned = True
    roughness = 0.0

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def trace(self, s: Array) -> tuple[Array, Array]:
        places = self.radius * np.exp(1j * s)
        return places, 1j * places


class CurvedOutline(PillarOutline):
    """Any other smooth shape, stretched by its two scales, as a periodic spline in s."""

    is_round = False

    def __init__(self, shape: shapes.Shape, scale_x: float, scale_y: float) -> None:
        """Samples the shape, chooses s along it, and finds its symmetries and roughness."""
        from scipy.interpolate import CubicHermiteSpline  # late, since checking any config imports this file

        steps = 4 * _SAMPLES // len(shape.pieces)  # along each piece of the shape
        starts = np.linspace(0, 1, steps + 1)[:-1]
        middles = (np.arange(steps) + 0.5) / steps

        def traced(t: Array) -> Array:
            return stretch(np.hstack([piece.trace(t) for piece in shape.pieces]), scale_x, scale_y)

        # First the outline is made a function of its arc length.
        _, velocity, acceleration = traced(middles)
        step_lengths = np.abs(velocity) / steps
        lengths = np.append(0, np.cumsum(step_lengths))
        places, tangents, _ = traced(starts)
        places = np.append(places, places[0])
        tangents = np.append(tangents, tangents[0])
        by_length = CubicHermiteSpline(lengths, places, tangents / np.abs(tangents), extrapolate="periodic")

        # Then the arc length is made a function of s.
        curvatures = np.abs(cross(velocity, acceleration)) / np.abs(velocity) ** 3
        density = (curvatures + _FLATTEST * 2 * np.pi / lengths[-1]) ** _POWER
        progress = np.append(0, np.cumsum(density * step_lengths))
        along, speeds = _smoothed(lengths, progress, _start(lengths, places))
        s = np.linspace(0, 2 * np.pi, _SAMPLES + 1)
        samples = by_length(along)
        self._spline = CubicHermiteSpline(s, samples, by_length(along, 1) * speeds, extrapolate="periodic")

        self.radius = float(np.abs(places).max())
        samples = samples[:-1]
        mirrored = np.roll(samples[::-1], 1).conj()
        half_turned = -np.roll(samples, _SAMPLES // 2)
        self.is_mirrored = bool(np.abs(samples - mirrored).max() < _SAME * self.radius)
        self.is_half_turned = bool(np.abs(samples - half_turned).max() < _SAME * self.radius)
        self.roughness = _roughness(self.nodes(_SAMPLES)[1])

    def trace(self, s: Array) -> tuple[Array, Array]:
        return self._spline(s), self._spline(s, 1)


@dataclass(frozen=True)
class OutlineKind:
    """Outlines that differ only in one or two *sizes*.

    With no field given they are circles, whose size is the radius. With a `corner` they are rounded rectangles, whose
    sizes are the two sides. With a `shape`, the sizes are its two scales.
    """

    shape: shapes.Shape | None = None
    corner: float | None = None  # the radius of a rounded rectangle's corners
    scales: tuple[float, float] = (1.0, 1.0)  # on the whole of that rectangle

    @property
    def is_round(self) -> bool:
        return self.shape is None and self.corner is None

    def outline(self, sizes: Sequence[float]) -> PillarOutline:
        if self.corner is not None:
            return CurvedOutline(shapes.rounded_rectangle(sizes[0], sizes[1], self.corner), *self.scales)
        return RoundOutline(sizes[0]) if self.shape is None else CurvedOutline(self.shape, *sizes)


def _roughness(velocities: Array) -> float:
    """The harmonic beyond which `_ROUGH_ENERGY` of the unit tangent's energy lies, from velocities at even steps."""
    count = len(velocities)
    energies = np.abs(np.fft.fft(velocities / np.abs(velocities), norm="forward")) ** 2
    orders = np.abs(np.fft.fftfreq(count, 1 / count)).astype(int)
    tails = np.cumsum(np.bincount(orders, energies)[::-1])
    return float(np.sum(tails > _ROUGH_ENERGY))


def _start(lengths: Array, places: Array) -> float:
    """The arc length at which the outline rises through the x axis farthest out. With s = 0 there, a mirror is -s."""
    rising = np.flatnonzero((places.imag[:-1] <= 0) & (places.imag[1:] > 0))
    if not rising.size:
        return 0.0
    before = rising[np.argmax(places.real[rising])]
    return float(np.interp(0, places.imag[before : before + 2], lengths[before : before + 2]))


def _smoothed(lengths: Array, progress: Array, start: float) -> tuple[Array, Array]:
    """The arc length at even steps of s, and its derivative by s, with the jumps in that speed rounded off.

    `progress` is proportional to s at each of the arc `lengths`, and s is 0 at the length `start`.
    """
    perimeter = lengths[-1]
    s = np.linspace(0, 2 * np.pi, _SAMPLES + 1)
    wanted = np.interp(start, lengths, progress) + progress[-1] * s / (2 * np.pi)
    progress_twice = np.append(progress, progress[-1] + progress[1:])
    lengths_twice = np.append(lengths, perimeter + lengths[1:])
    rough = np.interp(wanted, progress_twice, lengths_twice)

    # What it differs by from a steady advance is periodic, and goes through a Gaussian filter.
    steady = perimeter * s / (2 * np.pi)
    orders = np.arange(_SAMPLES // 2 + 1)
    gaussian = np.exp(-((orders / _SMOOTHING) ** 2) / 2)
    series = np.fft.rfft((rough - steady)[:-1]) * gaussian
    wander = np.resize(np.fft.irfft(series), _SAMPLES + 1)
    wander_slope = np.resize(np.fft.irfft(1j * orders * series), _SAMPLES + 1)
    return steady + wander, perimeter / (2 * np.pi) + wander_slope
