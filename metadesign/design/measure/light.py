"""The light that leaves the atoms towards some height."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.measure.mixture import Mixture, intensity_of
from metadesign.physics.sources import Light
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import LightPart, Solution


@dataclass(frozen=True, eq=False)
class LeavingLight:
    """On the source's side of the atoms it is all that comes back, a mirror's own reflection included."""

    solution: Solution | Mixture
    part: LightPart
    way: int  # along the optical axis, UP or DOWN

    @classmethod
    def at(cls, solution: Solution | Mixture, source: Light, height: float) -> "LeavingLight":
        """That which reaches this height. A source within the scene sends light both ways, and none of it returns."""
        wave = solution.wave
        stack = wave.stack
        bases, tops = solution.layout.heights
        middles = (bases + tops) / 2 if len(bases) else np.array(stack.faces or (0.0,)) / wave.k
        heading = source.heading
        if not heading:
            return cls(solution, LightPart.TOTAL, 1 if height > middles.mean() else -1)
        is_in_sources_medium = stack.layer_of(wave.k * height) == stack.half_space(-heading)
        is_before_atoms = np.all(heading * (height - middles) < 0) and (len(bases) or stack.faces)
        if is_in_sources_medium and is_before_atoms:
            return cls(solution, LightPart.RETURNING, -heading)
        return cls(solution, LightPart.TOTAL, heading)

    @property
    def returns(self) -> bool:
        return self.part is LightPart.RETURNING

    def electric(self, places: Array | complex, heights: Array | float) -> Array:
        """Shape (*places, *heights, components). A `Mixture` has three components for each of its parts."""
        field = self.solution.on_grid(np.ravel(places), np.ravel(heights), self.part)
        return field.reshape(*np.shape(places), *np.shape(heights), field.shape[-1])

    def intensity(self, places: Array | complex, heights: Array | float) -> Array:
        """|E|²; shape (*places, *heights)."""
        return intensity_of(self.electric(places, heights))

    def power(self, places: Array, height: float, areas: Array) -> Traced:
        """What crosses a plane its own way, by that quadrature rule."""
        return self.way * self.solution.flux(places, height, areas, self.part)
