"""The arrays that are stored of a focus: cuts through its peak, a close view, and its modulation transfer function."""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.measure.foci import CUT_WIDTHS, Focus
from metadesign.design.measure.spots import Location

_CUT_POINTS = 161
_CUT_DEPTHS = 4  # depths of focus to each side
_VIEW_POINTS = 61
_VIEW_WIDTHS = 4
_HALF_WINDOW = 40  # samples of the line spread to each side, which is ten times wavelength / NA
_SHADOW = 0.28  # of the lens's width: the corners of a square that reaches so far still lie well within its shadow
_FREQUENCIES = 65


def cuts(focus: Focus) -> dict[str, Array]:
    """Points and intensities along each of the config's axes."""
    light = focus.light
    wafer = light.solution.wave.wafer
    place, height = focus.center
    heights = _heights(focus, _CUT_POINTS)
    offsets = CUT_WIDTHS * _width(focus) * np.linspace(-1, 1, _CUT_POINTS)
    places = place + np.outer(wafer.directions, offsets)
    points = list(wafer.points(places, height))
    values = list(light.intensity(places, height))
    points.insert(wafer.optical_axis, wafer.points(place, heights))
    values.insert(wafer.optical_axis, light.intensity(place, heights))
    return {"cut_points": wafer.coordinates(np.array(points)), "cut_intensity": np.array(values)}


def close_view(focus: Focus) -> dict[str, Array]:
    """The intensity over x and y: along the axis in two dimensions, and in the focal plane in three."""
    wafer = focus.light.solution.wave.wafer
    place, height = focus.center
    offsets = _VIEW_WIDTHS * _width(focus) * np.linspace(-1, 1, _VIEW_POINTS)
    is_along_axis = wafer.axes[wafer.optical_axis] == "x"
    heights = _heights(focus, _VIEW_POINTS) if is_along_axis else height
    x = heights if is_along_axis else place.real + offsets
    intensity = focus.light.intensity(place + wafer.grid(offsets), heights)
    return {"x": np.asarray(x), "y": place.imag + offsets, "intensity": intensity}


def modulation_transfer(focus: Focus) -> dict[str, Array]:
    """The size of the Fourier transform of the line spread along each axis of the wafer, and a perfect lens's.

    The intensity has no frequency above 2 NA / λ, and is sampled at twice that. The samples stay in the lens's shadow,
    since a plane wave's light that passes it would drown the focus.
    """
    wafer = focus.light.solution.wave.wafer
    place, height = focus.center
    cutoff = 1 / focus.spot.width
    half = int(np.clip(_SHADOW * 2 * focus.search.lens.radius * 2 * cutoff, 3, _HALF_WINDOW))
    offsets = np.arange(-half, half + 1) / (2 * cutoff)
    point_spread = focus.light.intensity(place + wafer.grid(offsets), height).T  # with x first
    axes = range(point_spread.ndim)
    line_spreads = np.array([np.moveaxis(point_spread, axis, 0).reshape(len(offsets), -1).sum(axis=1) for axis in axes])
    shares = np.linspace(0, 1, _FREQUENCIES)
    transforms = line_spreads @ np.exp(-2j * np.pi * np.outer(offsets, cutoff * shares))
    return {
        "frequency": cutoff * shares,
        "mtf": np.abs(transforms / transforms[:, :1]),
        "mtf_limit": wafer.perfect_mtf(shares),
    }


def _width(focus: Focus) -> float:
    return float(np.fmax(focus.spot.width, focus.widths.mean()))


def _heights(focus: Focus, count: int) -> Array:
    """Along the axis through the peak, as far as they keep off the atoms and faces. The target's is within them."""
    place, height = focus.center
    reach = _CUT_DEPTHS * focus.spot.depth
    reach = min(reach, 2 * max(focus.spot.distance, _CUT_DEPTHS * focus.spot.wavelength))
    target = focus.search.target.height
    heights = np.linspace(min(height - reach, target), max(height + reach, target), 4 * count)
    clear = heights[[focus.search.is_clear(Location(place, each)) for each in heights]]
    return np.linspace(clear.min(initial=min(height, target)), clear.max(initial=max(height, target)), count)
