"""A cell's pattern at one height. Lengths are nm.

The solver needs several functions of the permittivity, such as ε and 1/ε, each with its own jumps. So a section gives
the series of any function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.painting import visible, wrapped
from metadesign.geometry.pixels import Pixels
from metadesign.geometry.solids import Volume
from metadesign.solvers.periodic.axes import Axis
from metadesign.solvers.periodic.fourier_axis import FourierAxis
from metadesign.solvers.periodic.plan import Plan
from metadesign.solvers.periodic.series import area_spectrum, on_grid, pixel_factors

OfPermittivity = Callable[[Array], Array]
Cut = tuple[Volume, float]  # a volume, and the height at which it is cut
_OFF_SEAM = 1e-7 + 1e-7j  # nm: a node on a mirror may lie in the rounding error between two atoms that touch


class PatternSection(ABC):
    def __init__(self, host: complex, axes: tuple[Axis, Axis]) -> None:
        self.host = host
        self.axes = axes

    @property
    def fourier_axes(self) -> tuple[FourierAxis, FourierAxis]:
        x, y = self.axes
        assert isinstance(x, FourierAxis) and isinstance(y, FourierAxis)
        return x, y

    @abstractmethod
    def permittivities(self, places: Array) -> Array:
        """At any places x + jy."""

    @abstractmethod
    def _spectrum_over_host(self, function: OfPermittivity) -> Array:
        """The Fourier coefficients of a function that is zero in the host."""

    def spectrum(self, function: OfPermittivity) -> Array:
        """The Fourier coefficients of a function of the permittivity; shape (x's harmonics, y's harmonics)."""
        in_host = function(np.array(self.host))
        spectrum = self._spectrum_over_host(lambda permittivity: function(permittivity) - in_host)
        spectrum[len(spectrum) // 2, spectrum.shape[1] // 2] += in_host
        return spectrum

    def on_nodes(self, function: OfPermittivity) -> Array:
        """A function of the permittivity on the axes' nodes: its Fourier series, or between panels its own values."""
        x, y = self.axes
        if isinstance(x, FourierAxis):
            return on_grid(self.spectrum(function), *self.fourier_axes)
        places = np.add.outer(x.plan.origin + x.nodes, 1j * (y.plan.origin + y.nodes))
        return function(self.permittivities(places + _OFF_SEAM))


class AreaSection(PatternSection):
    """Areas of several materials, painted in the order of their volumes."""

    def __init__(self, plan: Plan, host: complex, axes: tuple[Axis, Axis], cuts: Sequence[Cut]) -> None:
        super().__init__(host, axes)
        assert plan.wave.lattice is not None
        self.cuts = cuts
        self._periods = np.array(plan.periods)
        self._corner = np.array([axis.plan.origin for axis in axes]) - self._periods / 2
        window = shapely.box(*self._corner, *(self._corner + self._periods))
        self.materials = np.array([volume.permittivity(height) for volume, height in cuts]) / plan.wave.host_index**2
        self.outlines = [volume.section(height) for volume, height in cuts]
        self._areas = [wrapped(outline, plan.wave.lattice, window) for outline in self.outlines]

    def holders(self, places: Array) -> Array:
        """Whether each cut or a copy of it holds each place, be that hidden or not; shape (cuts, ...)."""
        x = (places.real - self._corner[0]) % self._periods[0] + self._corner[0]
        y = (places.imag - self._corner[1]) % self._periods[1] + self._corner[1]
        shapely.prepare(self._areas)
        return np.array([shapely.intersects_xy(area, x, y) for area in self._areas]).reshape(-1, *places.shape)

    def permittivities(self, places: Array) -> Array:
        found = np.full(places.shape, self.host, complex)
        for material, holds in zip(self.materials, self.holders(places), strict=True):
            found[holds] = material
        return found

    @cached_property
    def _spectra(self) -> dict[complex, Array]:
        """Of where each material shows."""
        spectra: dict[complex, Array] = {}
        for material, area in zip(self.materials.tolist(), visible(self._areas), strict=True):
            if material != self.host:
                spectra[material] = spectra.get(material, 0) + area_spectrum(area, *self.fourier_axes)
        return spectra

    def _spectrum_over_host(self, function: OfPermittivity) -> Array:
        empty = np.zeros([len(axis.harmonics) for axis in self.fourier_axes], complex)
        return sum((function(np.array(material)) * own for material, own in self._spectra.items()), empty)


class PixelSection(PatternSection):
    """A freeform pattern. The refractive index of a grey pixel lies between the host's and the solid's.

    Mixing indices rather than permittivities keeps a grey metal from passing through ε = 0.
    """

    def __init__(self, host: complex, axes: tuple[Axis, Axis], pixels: Pixels, solid: complex, atom: int) -> None:
        super().__init__(host, axes)
        self.pixels = pixels
        self.atom = atom
        self._solid = solid

    @cached_property
    def factors(self) -> list[Array]:
        """Each pixel's Fourier coefficients, along x and along y."""
        return [pixel_factors(*pair) for pair in zip(self.fourier_axes, self.pixels.edges, strict=True)]

    def _mixed(self, densities: Array) -> Array:
        """The permittivity of pixels with those densities."""
        empty, solid = np.sqrt(np.conj([self.host, self._solid]) + 0j).conj()
        return (empty + densities * (solid - empty)) ** 2

    def means(self, function: OfPermittivity, densities: Array) -> Array:
        """The mean of a function of the permittivity over pixels with those densities."""
        if not self.pixels.is_sharp:
            return function(self._mixed(densities))
        empty, solid = function(np.array([self.host, self._solid]))
        return empty + densities * (solid - empty)

    def permittivities(self, places: Array) -> Array:
        return self._mixed(self.pixels.densities[self.pixels.holding(places)])

    def _spectrum_over_host(self, function: OfPermittivity) -> Array:
        return self.factors[0] @ self.means(function, self.pixels.densities) @ self.factors[1].T


def section_of(
    plan: Plan, axes: tuple[Axis, Axis], height: float, moved: tuple[int, float] | None = None
) -> PatternSection:
    """The pattern at that height. `moved` may name an atom that is cut at another height instead."""
    wave = plan.wave
    host = wave.stack.permittivities[wave.stack.layer_of(wave.k * height)]
    cuts = [(volume, moved[1] if moved and moved[0] == volume.atom else height) for volume in plan.volumes]
    cuts = [(volume, own) for volume, own in cuts if volume.holds(own)]
    if len(cuts) == 1 and (pixels := cuts[0][0].pixels):
        volume, own = cuts[0]
        return PixelSection(host, axes, pixels, volume.permittivity(own) / wave.host_index**2, volume.atom)
    return AreaSection(plan, host, axes, cuts)
