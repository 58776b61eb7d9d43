"""Measures a focus in three dimensions: where its peak is, how wide and how bright."""

from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design import mtf
from metadesign.design.solid.disc import disc_rule
from metadesign.physics.stack import DOWN, UP
from metadesign.solvers.pillars.fields.field import PillarField

_CUT_POINTS = 161
_ZOOM_POINTS = 61
_WIDTHS = 6  # of the ideal spot, to each side: as far as a peak and its half maximum are sought


class Focus:
    def __init__(self, field: PillarField, target: Array, others: Array, diameter: float) -> None:
        """`diameter` is that of the aperture, which lies at the atoms."""
        self._field = field
        self._target = target
        self._others = others
        wave = field.wave
        self._side = side = UP if target[2] > wave.top else DOWN
        self._lens = wave.top if side == UP else wave.base
        self._diameter = diameter
        self._wavelength = 2 * np.pi / (wave.k * wave.index(side))
        self.aperture = max(float(np.sin(np.arctan2(diameter / 2, abs(target[2] - self._lens)))), 0.05)
        self._width, self._depth = self._wavelength / (2 * self.aperture), self._wavelength / self.aperture**2
        # Right beside the atoms, the field has bright spots that are no focus.
        edge = wave.near_zone[side == UP]
        distance = abs(target[2] - wave.near_zone[side == UP])
        self._heights = np.sort(
            edge + side * np.array([max(distance - 4 * self._depth, distance / 4), distance + 4 * self._depth])
        )
        field.prepare(complex(*target[:2]), 1.5 * _WIDTHS * self._width, self._heights)
        peak = self._find_peak()
        self.found = peak is not None
        self.peak = target if peak is None else peak

    def _intensity(self, places: Array, z: Array | float) -> Array:
        """Shape (*places, *z). On the source's side, of what the atoms send back."""
        field = self._field.on_grid(places.ravel(), np.atleast_1d(z), scattered=self._is_reflected)
        return np.sum(np.abs(field) ** 2, axis=-1).reshape(*places.shape, *np.shape(z))

    @property
    def _is_reflected(self) -> bool:
        return self._side != self._field.source.way

    def _sampled(self, center: Array, steps: Array, halves: tuple[int, int]) -> tuple[Array, Array]:
        """Rows [x, y, z] of a box, and their intensities; shape (y, x, z)."""
        x, y = (middle + steps[0] * np.arange(-halves[0], halves[0] + 1) for middle in center[:2])
        z = np.unique(np.clip(center[2] + steps[1] * np.arange(-halves[1], halves[1] + 1), *self._heights))
        return np.stack(np.meshgrid(x, y, z), axis=-1), self._intensity(x + 1j * y[:, None], z)

    def _find_peak(self) -> Array | None:
        """The brightest local maximum within two spot sizes that is nearer to this target than to another."""
        steps = np.array([self._width / 3, self._depth / 6])
        points, values = self._sampled(self._target, steps, (6, 12))
        if min(values.shape) < 3:
            return None
        inner = (slice(1, -1),) * 3
        is_top = values[inner] >= np.lib.stride_tricks.sliding_window_view(values, (3, 3, 3)).max(axis=(3, 4, 5))
        distances = np.linalg.norm(points[inner][..., None, :] - np.array([self._target, *self._others]), axis=-1)
        if not (is_top := is_top & (distances.argmin(axis=-1) == 0)).any():
            return None
        peak = points[inner][is_top][np.argmax(values[inner][is_top])]
        for _ in range(8):
            steps /= 2
            points, values = self._sampled(peak, steps, (2, 2))
            peak = points.reshape(-1, 3)[np.argmax(values)]
        return peak

    @property
    def _place(self) -> complex:
        return complex(*self.peak[:2])

    @cached_property
    def cuts(self) -> tuple[Array, Array]:
        """Points and intensities along x, y and z through the peak; shape (3, points)."""
        across = _WIDTHS * self._width * np.linspace(-1, 1, _CUT_POINTS)
        z = np.linspace(self._heights[0], self._heights[1], _CUT_POINTS)
        points = self.peak + np.eye(3)[:, None] * np.array([across, across, z - self.peak[2]])[..., None]
        in_plane = self._intensity(self._place + np.outer([1, 1j], across), self.peak[2])
        return points, np.vstack([in_plane, self._intensity(np.array(self._place), z)])

    @property
    def intensity(self) -> float:
        return float(self.cuts[1][0, _CUT_POINTS // 2]) if self.found else np.nan

    @cached_property
    def widths(self) -> Array:
        """At half maximum, along x and y; NaN where the intensity never falls to half."""
        step = 2 * _WIDTHS * self._width / (_CUT_POINTS - 1)
        middle = _CUT_POINTS // 2

        def reach(values: Array) -> float:
            below = np.flatnonzero(values < self.intensity / 2)
            return (
                float(np.interp(self.intensity / 2, values[[below[0], below[0] - 1]], [below[0], below[0] - 1]))
                if below.size
                else np.nan
            )

        return step * np.array([reach(cut[middle:]) + reach(cut[middle::-1]) for cut in self.cuts[1][:2]])

    @property
    def power(self) -> float:
        """Through a disc that is 3 FWHM across, in nm² of a unit plane wave."""
        if np.isnan(self.widths).any():
            return np.nan
        offsets, areas = disc_rule(1.5 * self.widths.mean(), 2 * np.pi / self._wavelength)
        return self._side * float(
            areas @ self._field.flux(self._place + offsets, self.peak[2], scattered=self._is_reflected)
        )

    def ideal_intensity(self, power: float) -> float:
        """The most that `power` can give at the peak, in plane waves from the directions in which the aperture lies.

        That is power × k²/4π²n × ∫ (1 - (k̂·ê)²) dΩ, for the best direction ê of the field.
        """
        offsets, areas = disc_rule(self._diameter / 2, 20 / self._diameter)
        rays = self.peak - np.column_stack([offsets.real, offsets.imag, np.full(len(offsets), self._lens)])
        lengths = np.linalg.norm(rays, axis=1)
        angles = areas * np.abs(rays[:, 2]) / lengths**3
        opening = angles.sum() - np.linalg.eigvalsh((rays.T * angles / lengths**2) @ rays)[0]
        return float(power * opening / (self._wavelength**2 * self._field.wave.index(self._side)))

    def pictures(self) -> dict[str, Array]:
        """Datasets of the focal plane, and of the MTF along x and y."""
        across = 4 * self._width * np.linspace(-1, 1, _ZOOM_POINTS)
        cutoff = 2 * self.aperture / self._wavelength
        offsets = mtf.window(cutoff, self._diameter)
        spot, wide = (
            self._intensity(self._place + steps + 1j * steps[:, None], self.peak[2]) for steps in (across, offsets)
        )
        transfer = mtf.transfer(offsets, np.array([wide.sum(axis=0), wide.sum(axis=1)]), cutoff, is_round=True)
        return {"x": self.peak[0] + across, "y": self.peak[1] + across, "intensity": spot} | transfer
