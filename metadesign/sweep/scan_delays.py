"""The group delay and its dispersion beside each phase of a scan over the wavelength, or the cause of their lack."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.config.units import LIGHT_SPEED
from metadesign.design.measure.delays import Lack, SampledWaves, phase_derivative
from metadesign.design.pupil import extent
from metadesign.store.scans import DELAY_SUFFIX, DISPERSION_SUFFIX, PHASE_SUFFIX
from metadesign.sweep.grid import digest

_NM_PER_FS = LIGHT_SPEED / 1000
_SUFFIXES = {1: DELAY_SUFFIX, 2: DISPERSION_SUFFIX}  # by the order of the phase's derivative
_ROUNDING = 1e-13  # of an amplitude; a bare stack's two solves agree to the last bit, but are not exact
_OVER_DIFFERENCE = 1.5  # a solve's error over its difference from the finer one; see `design.estimates`
# The keys of a config that may change along a spectrum. No other does anything to a phase.
_MAY_CHANGE = ("wavelength", "target", "cost", "exit_plane", "output", "constraints", "bounds", "free", "optimizer")
_MOST_NAMED = 3  # columns, in one row's note on a cause
CAUSES = {
    Lack.NOISE: "the solver's error is too large for it; tighten solver.tolerance or widen the range",
    Lack.NO_PHASE_NEARBY: "the wave has no phase at a wavelength nearby",
    Lack.COARSE_STEP: "the wavelength's step is too coarse; make it finer",
    Lack.WOOD_ANOMALY: "an order starts or stops propagating nearby, where the phase has a kink",
    Lack.FEW_SAMPLES: "a group delay needs 3 wavelengths, and its dispersion 7",
    Lack.OTHER_SCENE: "the scene changes with the wavelength, through a length in `lambda` or a tie",
}


class PointScene(NamedTuple):
    """What a delay needs to know of a point's config."""

    digest: str  # of all that sets a phase, but the wavelength
    round_trip: float  # fs; no less than light takes through the atoms and layers, to the origin and back

    @classmethod
    def of(cls, setup: Setup, content: dict[str, Any]) -> "PointScene":
        """`content` is the setup's resolved config."""
        permittivities = np.array(list(itertools.chain(*setup.media.values(), *setup.layers)), complex)
        index = np.sqrt(permittivities).real.max(initial=max(setup.host_indices))
        depth = np.ptp([0, *extent(setup.wave(0), setup.layout)])
        round_trip = float(2 * index * depth / _NM_PER_FS)
        lasting = repr(_lasting(content))
        return cls(digest([lasting]), round_trip)


def _lasting(content: Any) -> Any:
    """A config's content without the keys that may change along a spectrum."""
    if isinstance(content, dict):
        kept = {key: _lasting(value) for key, value in content.items() if key not in _MAY_CHANGE}
        return {key: value for key, value in kept.items() if value != {}}  # a case lists only what it overrides
    return list(map(_lasting, content)) if isinstance(content, list) else content


class Delays:
    """The columns of the delays. Like a scan's other results, they have an axis for each key and one for the cases."""

    def __init__(
        self,
        results: Mapping[str, Array],
        axes: list[int],
        scenes: Mapping[int, PointScene],
        errors: Mapping[int, float],
    ) -> None:
        """The wavelength changes along the `axes`. `scenes` and the orders' `errors` are by the points' indices."""
        self._results = results
        self._scenes = scenes
        self._errors = errors
        self._waves = [name.removesuffix(PHASE_SUFFIX) for name in results if axes and name.endswith(PHASE_SUFFIX)]
        self.columns: dict[str, Array] = {}
        self._lacks: dict[str, Array] = {}
        for wave, suffix in itertools.product(self._waves, _SUFFIXES.values()):
            self.columns[wave + suffix] = np.full(results[wave].shape, np.nan)
            self._lacks[wave + suffix] = np.zeros(results[wave].shape, int)
        for line in self._lines(axes) if self._waves else ():
            self._fill(line)

    def causes(self) -> list[str]:
        """Of all blanks that stand beside a phase."""
        return [text for lack, text in CAUSES.items() if any((lacks == lack).any() for lacks in self._lacks.values())]

    def note(self, index: int, case: int) -> str | None:
        """The causes of one row's blanks, each with the first of its columns."""
        columns: dict[Lack, list[str]] = {}
        for name, lacks in self._lacks.items():
            if lack := lacks.flat[index * lacks.shape[-1] + case]:
                columns.setdefault(lack, []).append(name)
        notes = []
        for lack, names in columns.items():
            listed = ", ".join(names[:_MOST_NAMED] + ["…"] * (len(names) > _MOST_NAMED))
            notes.append(f"{listed}: {CAUSES[lack]}.")
        return " ".join(notes) or None

    def _lines(self, axes: list[int]) -> Iterator[Array]:
        """The flat indices of the solved entries of each spectrum, in which only one case's wavelength changes."""
        wavelengths = self._results["wavelength_nm"]
        entries = np.arange(wavelengths.size).reshape(wavelengths.shape)
        for axis in axes:
            for line in np.moveaxis(entries, axis, -1).reshape(-1, entries.shape[axis]):
                solved = line[np.isfinite(wavelengths.flat[line])]
                if len(set(wavelengths.flat[solved])) > 1:  # a case may have a wavelength of its own
                    yield solved

    def _fill(self, line: Array) -> None:
        frequencies = 2 * np.pi * _NM_PER_FS / self._results["wavelength_nm"].flat[line]
        rising, firsts, places = np.unique(frequencies, return_index=True, return_inverse=True)
        spectrum = self._spectrum(rising, line[firsts])
        for order, suffix in _SUFFIXES.items():
            values, lacks = phase_derivative(spectrum, order)
            lacks[np.isnan(spectrum.logarithms)] = Lack.NONE  # the blank phase beside it says enough
            for row, wave in enumerate(self._waves):
                self.columns[wave + suffix].flat[line] = values[row, places]
                self._lacks[wave + suffix].flat[line] = lacks[row, places]

    def _spectrum(self, frequencies: Array, entries: Array) -> SampledWaves:
        """The waves at those entries, as roots of their power, which is what the orders' errors are relative to."""
        results = self._results
        points = (entries // results["wavelength_nm"].shape[-1]).tolist()
        phases = np.radians([results[wave + PHASE_SUFFIX].flat[entries] for wave in self._waves])
        sizes = np.sqrt([results[wave].flat[entries] for wave in self._waves])
        have_anomalies = np.diff(np.isnan(sizes)).any(axis=0)  # an order that does not propagate has no power
        sizes[np.isnan(phases)] = np.nan
        errors = _OVER_DIFFERENCE * np.array([self._errors[point] for point in points]) + _ROUNDING
        scenes = [self._scenes[point] for point in points]
        are_other_scenes = [before.digest != after.digest for before, after in itertools.pairwise(scenes)]
        # A long delay may add whole turns to each step, and no sample would show it. So this is judged beforehand.
        may_hide_turns = np.diff(frequencies) * max(scene.round_trip for scene in scenes) > np.pi
        breaks = np.select(
            [np.array(are_other_scenes), may_hide_turns, have_anomalies],
            [Lack.OTHER_SCENE, Lack.COARSE_STEP, Lack.WOOD_ANOMALY],
        )
        return SampledWaves(tuple(frequencies.tolist()), np.log(sizes) + 1j * phases, errors / sizes, breaks)
