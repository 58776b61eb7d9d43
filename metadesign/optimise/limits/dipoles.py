"""The margins between a dipole and the upright cylinders that hold a finite array's atoms. Lengths are nm.

The solver needs the dipole beside each such cylinder, or over or under it.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.layout import Layout, X, Y
from metadesign.geometry.silhouettes import Silhouettes
from metadesign.geometry.stacking import end_slopes
from metadesign.geometry.storeys import BASE, TOP
from metadesign.optimise.limits.bounds import ROUNDING
from metadesign.optimise.limits.clearances import silhouette_slopes
from metadesign.optimise.limits.margins import STEP_ROOM, Margins
from metadesign.physics.solid import SolidWave

# The least distance, as a share of a cylinder's radius and in 1/k. The solver takes 0.15 and 0.05, but is slow there.
_SHARE = 0.2
_LEAST = 0.07


class DipoleClearance:
    """Keeps that distance from the wave's dipole with its case's `bias`, or the distance that an atom starts with."""

    def __init__(self, start: Layout, wave: SolidWave, bias: float) -> None:
        assert wave.dipole is not None
        x, y, self._height = wave.dipole
        self._place = complex(x, y)
        self._wave = wave
        self._bias = bias
        self._covers = np.array([makeup.cover for makeup in wave.all_makeups])[start.config_groups]
        # A stack has one cylinder. So each atom counts as high as the array, unless the dipole starts too near that.
        self._spans_array = np.ones(len(start), bool)
        self._spans_array = self._excess(start)[0] >= 0
        self._shortfalls = np.minimum(self._excess(start)[0], 0)

    def margins(self, layout: Layout, reach: float) -> Margins:
        """The margins that are below `reach`."""
        excess, gradients = self._excess(layout)
        excess -= self._shortfalls
        atoms = np.flatnonzero(excess < reach)
        offenders = np.flatnonzero(excess < -ROUNDING * layout.radii)
        return Margins(atoms[None], gradients[None, atoms], excess[atoms] - STEP_ROOM, offenders)

    def _excess(self, layout: Layout) -> tuple[Array, Array]:
        """Of each atom's distance over the least, and its derivatives by that atom's variables."""
        lows, highs = self._wave.ends(layout)
        radii = Silhouettes(with_bias(layout, self._bias), self._covers, (lows, highs)).radii
        _, by_radius = silhouette_slopes(layout)

        offsets = layout.centers - self._place
        away = np.exp(1j * np.angle(offsets))
        gaps = np.abs(offsets) - radii
        by_gap = -by_radius
        by_gap[:, X] += away.real
        by_gap[:, Y] += away.imag

        under = np.where(self._spans_array, lows.min(), lows) - self._height
        over = self._height - np.where(self._spans_array, highs.max(), highs)
        ends = end_slopes(layout)
        spacers = np.maximum(under, over)
        by_spacer = np.where((under > over)[:, None], ends[:, BASE], -ends[:, TOP])

        least = np.maximum(_SHARE * radii, _LEAST / self._wave.k)
        by_least = _SHARE * by_radius * (least == _SHARE * radii)[:, None]
        return np.maximum(gaps, spacers) - least, np.where((gaps > spacers)[:, None], by_gap, by_spacer) - by_least
