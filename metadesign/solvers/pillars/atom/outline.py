"""A pillar's outline as a smooth function of an angle s, so that fields on the wall have short Fourier series.

The parameter moves as a power of the curvature, so that the corners get more of it than the sides.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, cross, stretch
from metadesign.geometry.shapes import Shape
from metadesign.runtime.memo import cached_property

_SAMPLES = 1024  # the spline through them strays by 1e-7 of the size, where the curvature jumps
_FLATTEST = 0.15  # of a circle's curvature with that perimeter: straight sides need their share of the series too
_SMOOTHING = 5.0  # harmonics of the speed; with more, the speed itself would need a long series
_POWER = 0.4  # ⅓ gives an ellipse its natural angle, and ½ was best for tight corners
_SAME = 1e-6  # of the size


class Outline:
    """Of a circle."""

    is_round = is_mirrored = is_half_turned = True
    roughness = 0.0

    def __init__(self, radius: float) -> None:
        self.radius = radius  # of the circle about its origin that holds it

    def trace(self, s: Array) -> tuple[Array, Array]:
        """The position and the velocity."""
        places = self.radius * np.exp(1j * s)
        return places, 1j * places

    def nodes(self, count: int) -> tuple[Array, Array]:
        return self.trace(angles(count))


class Curved(Outline):
    is_round = False

    def __init__(self, shape: Shape, scale_x: float, scale_y: float) -> None:
        steps = 4 * _SAMPLES // len(shape.pieces)
        ends = np.linspace(0, 1, steps + 1)
        middles = (np.arange(steps) + 0.5) / steps

        def traced(t: Array) -> Array:
            return stretch(np.hstack([piece.trace(t) for piece in shape.pieces]), scale_x, scale_y)

        _, velocity, acceleration = traced(middles)
        stretches = np.abs(velocity) / steps
        lengths = np.append(0, np.cumsum(stretches))
        places, tangents, _ = traced(ends[:-1])
        places = np.append(places, places[0])
        tangents = np.append(tangents, tangents[0])
        by_length = CubicHermiteSpline(lengths, places, tangents / np.abs(tangents), extrapolate="periodic")
        curvatures = np.abs(cross(velocity, acceleration)) / np.abs(velocity) ** 3
        density = (curvatures + _FLATTEST * 2 * np.pi / lengths[-1]) ** _POWER
        along, speeds = _smoothed(lengths, np.append(0, np.cumsum(density * stretches)), _start(lengths, places))
        self._spline = CubicHermiteSpline(
            np.linspace(0, 2 * np.pi, _SAMPLES + 1),
            by_length(along),
            by_length(along, 1) * speeds,
            extrapolate="periodic",
        )
        self._samples = by_length(along[:-1])
        self.radius = float(np.abs(places).max())

    def trace(self, s: Array) -> tuple[Array, Array]:
        return self._spline(s), self._spline(s, 1)

    @cached_property
    def is_mirrored(self) -> bool:  # type: ignore[override]
        images = np.roll(self._samples[::-1], 1).conj()
        return bool(np.abs(self._samples - images).max() < _SAME * self.radius)

    @cached_property
    def is_half_turned(self) -> bool:  # type: ignore[override]
        return bool(np.abs(self._samples + np.roll(self._samples, _SAMPLES // 2)).max() < _SAME * self.radius)

    @cached_property
    def roughness(self) -> float:  # type: ignore[override]
        """The harmonic beyond which 1e-4 of the normal's energy lies. The field on the wall turns with the normal."""
        velocities = self.nodes(_SAMPLES)[1]
        energies = np.abs(np.fft.fft(velocities / np.abs(velocities), norm="forward")) ** 2
        by_order = np.bincount(np.abs(np.fft.fftfreq(_SAMPLES, 1 / _SAMPLES)).astype(int), energies)
        return float(np.sum(np.cumsum(by_order[::-1]) > 1e-4))


def angles(count: int) -> Array:
    return 2 * np.pi * np.arange(count) / count


def outline_of(shape: Shape, scale_x: float, scale_y: float) -> Outline:
    (piece, *others) = shape.pieces
    if not others and isinstance(piece, Arc) and not piece.center:
        radius_x = scale_x * piece.radius_x
        radius_y = scale_y * piece.radius_y
        if abs(radius_x - radius_y) < 1e-12 * radius_x:
            return Outline(radius_x)
    return Curved(shape, scale_x, scale_y)


def _start(lengths: Array, places: Array) -> float:
    """The length at which the outline last rises through the x axis, so that a mirror in it takes s to -s."""
    rising = np.flatnonzero((places.imag[:-1] <= 0) & (places.imag[1:] > 0))
    if not rising.size:
        return 0.0
    before = rising[np.argmax(places.real[rising])]
    return float(np.interp(0, places.imag[before : before + 2], lengths[before : before + 2]))


def _smoothed(lengths: Array, progress: Array, start: float) -> tuple[Array, Array]:
    """The length along the outline at even steps of s, and its derivative, with the speed's jumps rounded off."""
    perimeter = lengths[-1]
    s = np.linspace(0, 2 * np.pi, _SAMPLES + 1)
    wanted = np.interp(start, lengths, progress) + progress[-1] * s / (2 * np.pi)
    rough = np.interp(
        wanted, np.append(progress, progress[-1] + progress[1:]), np.append(lengths, perimeter + lengths[1:])
    )
    steady = perimeter * s / (2 * np.pi)
    orders = np.arange(_SAMPLES // 2 + 1)
    series = np.fft.rfft((rough - steady)[:-1]) * np.exp(-((orders / _SMOOTHING) ** 2) / 2)
    wander, wander_slope = (np.resize(np.fft.irfft(terms), _SAMPLES + 1) for terms in (series, 1j * orders * series))
    return steady + wander, perimeter / (2 * np.pi) + wander_slope
