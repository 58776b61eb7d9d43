"""The least feature and gap of a periodic pattern of pixels, as the package imageruler 0.3 measures them.

A feature is as wide as the largest round brush that can paint it (Chen et al., JOSA B 41, A161). That package needs
OpenCV, which is 170 MB large, so its default measure is written out here. A *table* holds true for each solid pixel,
and repeats along both axes. For the gaps, pass its negation.
"""

import bisect

import numpy as np
from scipy import fft, ndimage

from metadesign.arrays import Array
from metadesign.geometry.pixels import Pixels

# Brushes of pixels are not quite round, so one may fail where a larger one fits. imageruler tries this many.
_BRUSHES = 10
_PLUS = ndimage.generate_binary_structure(2, 1)


def brush(size: int) -> Array:
    """The pixels whose centres lie in a circle of that diameter, without any that stand out alone."""
    centers = np.arange(size) - (size - 1) / 2
    disc = np.add.outer(centers**2, centers**2) < (size / 2) ** 2
    return ndimage.binary_opening(disc, _PLUS) if size > 2 else disc


def _painted(table: Array, size: int) -> Array:
    """What a brush can paint of the table without leaving it: the morphological opening."""
    footprint = np.zeros(table.shape)
    rows, columns = np.nonzero(brush(size))
    footprint[rows % table.shape[0], columns % table.shape[1]] = 1
    spectrum = fft.rfft2(footprint)
    fits = fft.irfft2(fft.rfft2(~table) * spectrum.conj(), table.shape) < 0.5  # it covers no empty pixel
    return fft.irfft2(fft.rfft2(fits) * spectrum, table.shape) > 0.5


def _forgiven(table: Array) -> Array:
    """The pixels on the rim of a large feature, such as its corners. They need not be painted."""

    def count(neighbours: Array, among: Array = table) -> Array:
        return ndimage.correlate(among.astype(int), neighbours.astype(int), mode="wrap")

    side = np.array([[1, 1, 1], [0, 0, 0], [0, 0, 0]])
    corner = np.array([[1, 1, 0], [1, 0, 0], [0, 0, 0]])
    is_open = [count(np.rot90(neighbours, turns)) == 0 for neighbours in (side, corner) for turns in range(4)]
    is_inner = count(np.ones((3, 3))) == 9
    return np.any(is_open, axis=0) & (count(brush(5), is_inner) > 0)


def too_narrow(table: Array, size: int) -> Array:
    """The solid pixels that belong to no feature of that many pixels across."""
    left = table & ~_forgiven(table)
    for larger in range(size, size + _BRUSHES):
        if left.any():
            left &= ~_painted(table, larger)
    return left


def least_width(table: Array) -> int:
    """Of the solid features, in pixels. It is at most the number of pixels along the longer side."""

    def is_too_large(size: int) -> bool:
        return bool(too_narrow(table, size).any())

    longest = max(table.shape)
    width = bisect.bisect(range(1, longest + 1), False, key=is_too_large)
    # A size may pass just above one that fails, and then it counts.
    for size in range(width + 1, longest + 1):
        if size <= width + _BRUSHES and not is_too_large(size):
            width = size
    return width


def pixel_length(pixels: Pixels) -> float:
    """The nm that one pixel counts as: its shorter side. An axis with a single pixel has no walls, and is left out."""
    has_walls = np.array(pixels.densities.shape) > 1
    return float(pixels.sizes[has_walls].min(initial=max(pixels.periods)))


def least_length(pixels: Pixels, is_solid: bool) -> float:
    """The least feature in nm, or else the least gap. It is NaN for grey pixels, and infinite if there are no walls."""
    if not pixels.is_binary:
        return np.nan
    table = pixels.densities == is_solid
    if table.all() or not table.any():
        return np.inf
    return pixel_length(pixels) * least_width(table)
