"""Measures a focus: where its peak is, how wide and how bright."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design import mtf
from metadesign.design.plane import ExitPlane
from metadesign.design.power import Leaving
from metadesign.physics.quadrature import gauss_panels
from metadesign.physics.refraction import arrival_angle
from metadesign.physics.wave import Wave

_CUT_POINTS = 161


@dataclass(frozen=True, eq=False)
class Focus:
    found: bool  # otherwise the peak is the target itself, and the figures are NaN
    peak: complex
    intensity: float
    fwhm: float  # NaN where the intensity never falls to half
    power: float  # through a window of 3 FWHM, as a width in nm of a unit plane wave
    spot: complex  # the size that the aperture allows: along x, and along y as the imaginary part


def _spot_size(light: Leaving, point: complex) -> complex:
    layout = light.field.layout
    wavelength = 2 * np.pi / light.field.wave.around(point.real).k
    rays = np.concatenate([layout.centers + 1j * layout.radii, layout.centers - 1j * layout.radii]) - point
    aperture = max(np.ptp(rays.imag / np.abs(rays)) / 2, 0.02)
    return wavelength * complex(1 / aperture**2, 0.5 / aperture)


def _grid(center: complex, steps: complex, half: int) -> Array:
    counts = np.arange(-half, half + 1)
    return center + steps.real * counts[:, None] + 1j * steps.imag * counts


def _find_peak(light: Leaving, point: complex, spot: complex, others: Array, plane: ExitPlane | None) -> complex | None:
    """The brightest local maximum within two spot sizes that is nearer to this point than to another.

    A climb that ends among the atoms, in another layer or across the exit plane has found no focus.
    """
    layout = light.field.layout
    wave = light.field.wave
    clear = np.min(np.abs(layout.centers - point) - layout.radii)
    near_field = min(clear / 4, np.pi / wave.k)

    def strays(place: complex) -> bool:
        across = plane is not None and (place.real - plane.x) * (point.real - plane.x) < 0
        among = clear > 0 and np.min(np.abs(layout.centers - place) - layout.radii) < near_field
        return across or among or wave.layer_at(place.real) != wave.layer_at(point.real)

    steps = complex(min(2 * spot.real, max(0.8 * clear, 0.1 * spot.imag)), 2 * spot.imag) / 12
    grid = _grid(point, steps, 12)
    values = light.intensity(grid)
    windows = np.lib.stride_tricks.sliding_window_view(values, (3, 3))
    inner = values[1:-1, 1:-1]
    centers = grid[1:-1, 1:-1]
    nearest_here = np.all(np.abs(centers[..., None] - others) >= np.abs(centers - point)[..., None], axis=-1)
    candidates = nearest_here & (inner >= windows.max(axis=(2, 3)))
    peak = centers[candidates][np.argmax(inner[candidates])] if candidates.any() else point
    for _ in range(40):  # climbs while the best lies at the rim, and closes in otherwise
        grid = _grid(peak, steps / 2, 3)
        values = light.intensity(grid)
        if np.ptp(values) <= 1e-7 * values.max():
            break
        row, column = np.unravel_index(np.argmax(values), values.shape)
        peak = grid[row, column]
        if strays(peak):
            return None
        if 0 < row < 6 and 0 < column < 6:
            steps /= 4
    return None if strays(peak) else complex(peak)


def _half_maximum(light: Leaving, peak: complex, half: float, reach: float) -> float:
    """The distance along y, in the direction of `reach`, at which the intensity first falls to `half`."""
    start = 0.0
    for _ in range(7):
        offsets = start + np.linspace(0, reach, 33)
        below = np.flatnonzero(light.intensity(peak + 1j * offsets) < half)
        if below.size:
            offsets = np.linspace(offsets[max(below[0] - 1, 0)], offsets[below[0]], 17)
            return abs(float(np.interp(-half, -light.intensity(peak + 1j * offsets), offsets)))
        start = offsets[-1]
        reach = 1.5 * reach
    return np.nan


def measure_focus(light: Leaving, point: complex, others: Array, plane: ExitPlane | None) -> Focus:
    spot = _spot_size(light, point)
    peak = _find_peak(light, point, spot, others, plane)
    if peak is None:
        return Focus(False, point, np.nan, np.nan, np.nan, spot)
    brightest = float(light.intensity(np.array([peak]))[0])
    fwhm = sum(_half_maximum(light, peak, brightest / 2, side * 1.5 * spot.imag) for side in (1, -1))
    power = np.nan
    if np.isfinite(fwhm):
        offsets, weights = gauss_panels(
            np.linspace(-1.5 * fwhm, 1.5 * fwhm, 3 + int(fwhm * light.field.wave.around(peak.real).k / 2))
        )
        power = light.flux(light.jets(peak + 1j * offsets), weights)
    return Focus(True, peak, brightest, fwhm, power, spot)


def cuts(light: Leaving, focus: Focus) -> tuple[Array, Array]:
    """Points and intensities along x and along y through the peak; shape (2, points)."""
    width = max(focus.spot.imag, np.nan_to_num(focus.fwhm))
    points = focus.peak + np.outer([4 * focus.spot.real, 5j * width], np.linspace(-1, 1, _CUT_POINTS))
    return points, light.intensity(points)


def transfer(light: Leaving, focus: Focus) -> dict[str, Array]:
    """The datasets of its MTF. The spot that the aperture allows is wavelength / 2 NA wide."""
    cutoff = 1 / focus.spot.imag
    layout = light.field.layout
    offsets = mtf.window(cutoff, np.ptp(layout.boxes[:, 1::2]))
    return mtf.transfer(offsets, light.intensity(focus.peak + 1j * offsets)[None], cutoff, is_round=False)


def ideal_intensity(wave: Wave, plane: ExitPlane, peak: complex, power: float) -> float:
    """The most that `power` can give at the peak, in plane waves from the directions in which the plane lies."""
    low, high = (arrival_angle(wave.stack, wave.k * end, wave.k * peak) for end in plane.ends)
    opening = high - low
    # TE waves from different directions are polarised differently, and add up less well.
    effective = (opening + np.sin(opening)) / 2 if wave.polarization == "TE" else opening
    # In a denser layer the waves are shorter, but each carries more power for its field, so the background's k stays.
    return float(wave.k * abs(power) * effective / (2 * np.pi))
