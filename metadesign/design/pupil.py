"""The discs that a finite scene's light is measured on and against. In two dimensions a disc is an interval of y."""

from dataclasses import dataclass

import numpy as np

from metadesign.geometry.layout import Layout
from metadesign.physics.solid import SolidWave
from metadesign.physics.stack import DOWN
from metadesign.physics.wave import Wave


@dataclass(frozen=True)
class Pupil:
    center: complex  # a place in the wafer; see `physics.wafer`
    radius: float
    height: float | None = None  # None leaves it to the light
    is_implied: bool = False  # whether it stands in for an exit plane that the config does not give

    def height_for(self, wave: Wave, layout: Layout, heading: int) -> float:
        """Its own; or a wavelength beyond the atoms and films, on the side that the light goes on to if it can."""
        if self.height is not None:
            return self.height
        low, high = extent(wave, layout)
        goes_up = heading != DOWN or not wave.stack.transparent(heading)
        return high + wave.wavelength if goes_up else low - wave.wavelength


@dataclass(frozen=True, kw_only=True)
class Lens(Pupil):
    """The disc that the atoms fill."""

    base: float  # the least height of any atom
    top: float


def extent(wave: Wave, layout: Layout) -> tuple[float, float]:
    """The least and the greatest height of any atom or face, or of a dipole in three dimensions."""
    of_dipole = wave.dipole[2:] if isinstance(wave, SolidWave) and wave.dipole else ()
    heights = np.concatenate([*layout.heights, np.array(wave.stack.faces) / wave.k, of_dipole])
    return (float(heights.min()), float(heights.max())) if heights.size else (0.0, 0.0)
