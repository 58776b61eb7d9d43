"""The grid of a freeform design: its mirrors, and the least sizes of its features. Lengths here are in pixels."""

import math
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.pixel_widths import brush
from metadesign.optimise.limits.bounds import ROUNDING

VOID = 0
SOLID = 1


@dataclass(frozen=True)
class PixelGrid:
    shape: tuple[int, int]
    least: tuple[float, float]  # the least gap and the least feature
    mirrors: tuple[int, ...] = ()  # the axes that a mirror reverses
    is_diagonal: bool = False  # whether it has the mirror in x = y

    @cached_property
    def images(self) -> Array:
        """The flat number of each pixel's image, under each symmetry and under none; shape (symmetries, pixels)."""
        numbers = [np.arange(math.prod(self.shape)).reshape(self.shape)]
        for axis in self.mirrors:
            numbers += [np.flip(each, axis) for each in numbers]
        numbers += [each.T for each in numbers] if self.is_diagonal else []
        return np.array([each.ravel() for each in numbers])

    def symmetric(self, values: Array) -> Array:
        """The mean of an array's images on its last two axes. Sorting makes that symmetric to the last bit."""
        images = values.reshape(*values.shape[:-2], -1)[..., self.images]
        return np.sort(images, axis=-2).mean(axis=-2).reshape(values.shape)

    def brush(self, colour: int) -> Array:
        """The offsets of the pixels in the least round dab of that colour; shape (pixels, 2)."""
        width = max(1, math.ceil(self.least[colour] * (1 - ROUNDING)))
        offsets = np.argwhere(brush(width)) - width // 2
        return np.unique(offsets % self.shape, axis=0)  # it may be wider than the cell
