"""Finds where a lens's light has gone, when a field angle or another wavelength has moved it far from its targets.

The light that leaves the lens is sampled on one plane, and carried to others as an angular spectrum by FFT. That is
rough, and only says where to look: the peak itself is then found in the solver's own field.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.design.measure.light import LeavingLight
from metadesign.design.measure.spots import Location
from metadesign.design.pupil import Pupil

_SAMPLES_PER_WAVELENGTH = 2.2  # a little above Nyquist's rate
_WIDEST_SLOPE = 1.5  # of a ray that stays on the grid as far as the targets: 56° from the axis
_LARGEST_GRID = 2_400_000  # samples; three components of them take 60 MB
_MOST_WORK = 3e8  # samples on all planes together, which take about half a minute
_DISTANCES = 3.0  # planes lie from the target's distance over this to that times this
_FAINT_COMPONENT = 0.01  # of the power; a weaker component of E is not carried along
_MOST_TARGETS = 32  # that are matched against the pattern


class Survey:
    def __init__(self, light: LeavingLight, lens: Pupil, start: float, farthest: float) -> None:
        """The light is sampled at the height `start`. The targets lie up to `farthest` beyond it."""
        wave = light.solution.wave
        wafer = wave.wafer
        self._start = start
        self._way = light.way
        self._lens = lens
        self._wavelength = 2 * np.pi / wave.wavenumber_at(start)
        self._step = self._wavelength / _SAMPLES_PER_WAVELENGTH
        wanted = 2 * (lens.radius + _WIDEST_SLOPE * farthest) / self._step
        affordable = max(_LARGEST_GRID ** (1 / len(wafer.directions)), 3 * lens.radius / self._step)
        count = fft.next_fast_len(math.ceil(min(wanted, affordable)))
        self._offsets = wafer.grid(self._step * (np.arange(count) - count // 2))
        self._directions = wafer.directions[::-1]  # of the grid's axes

        is_lit = np.abs(self._offsets) <= lens.radius + self._wavelength
        electric = light.electric(lens.center + self._offsets[is_lit], start)
        powers = np.sum(np.abs(electric) ** 2, axis=0)
        carried = electric.T[powers >= _FAINT_COMPONENT * powers.sum()]
        field = np.zeros((len(carried), *is_lit.shape), np.complex64)
        field[:, is_lit] = carried
        self._axes = tuple(range(1, field.ndim))
        self._spectrum = fft.fftn(field, axes=self._axes)

        sines = np.abs(wafer.grid(self._wavelength * fft.fftfreq(count, self._step)))
        cosines = np.sqrt(np.maximum(1 - sines**2, 1e-12))
        self._k_z = (2 * np.pi / self._wavelength * cosines).astype(np.float32)
        self._reaches = count * self._step / 2 * cosines / np.maximum(sines, 1e-12)  # then a wave leaves the grid

    @classmethod
    def towards(cls, light: LeavingLight, lens: Pupil, targets: Sequence[Location]) -> "Survey | None":
        """None unless all targets lie in one layer, and well beyond the atoms."""
        solution = light.solution
        wave = solution.wave
        way = light.way
        ahead = way * np.array([target.height for target in targets])
        behind = way * np.concatenate([*solution.layout.heights, np.array(wave.stack.faces) / wave.k])
        atoms = behind[: 2 * len(solution.layout)]
        start = behind[behind < ahead.max()].max(initial=atoms.max()) + np.pi / wave.k  # clear of their near field
        if ahead.min() < start + 2 * np.pi / wave.k:
            return None
        return cls(light, lens, way * start, ahead.max() - start)

    def brightest(self, target: Location) -> Location:
        """Of all points from a third of the target's distance to three times that."""
        distance = self._distance(target)
        nearest = distance / _DISTANCES
        farthest = distance * _DISTANCES
        # On the axis, a focus falls to zero over a step of 2λ / R² in the inverse distance. Four planes span that.
        wanted = (1 / nearest - 1 / farthest) * 2 * self._lens.radius**2 / self._wavelength
        count = int(np.clip(wanted, 12, max(_MOST_WORK / self._offsets.size, 12)))
        best = target
        most = 0.0
        for plane in 1 / np.linspace(1 / farthest, 1 / nearest, count):
            intensity = self._intensity(plane)
            if intensity.max() > most:
                most = intensity.max()
                place = self._lens.center + self._offsets.flat[np.argmax(intensity)]
                best = Location(complex(place), self._start + self._way * float(plane))
        return best

    def common_shift(self, targets: Sequence[Location]) -> complex:
        """The shift of all targets along the wafer at which the product of their intensities is the greatest."""
        score = np.zeros(self._offsets.shape)
        for target in targets[:: math.ceil(len(targets) / _MOST_TARGETS)]:
            offset = (target.place - self._lens.center) * self._directions.conj()
            steps = np.round(offset.real / self._step).astype(int)
            logarithms = np.log(self._intensity(self._distance(target)) + 1e-30)
            score += np.roll(logarithms, tuple(-steps), tuple(range(score.ndim)))
        return complex(self._offsets.flat[np.argmax(score)])

    def _distance(self, target: Location) -> float:
        return self._way * (target.height - self._start)

    def _intensity(self, distance: float) -> Array:
        carried = np.exp(-1j * np.float32(distance) * self._k_z) * (self._reaches > distance)
        return np.sum(np.abs(fft.ifftn(self._spectrum * carried, axes=self._axes)) ** 2, axis=0)
