"""A wavelength and polarisation in a host, and how the scalar u gives the electric field.

u is Hz for TE and Ez for TM. Time goes as exp(jωt), so a material that absorbs has Im ε < 0.
"""

import bisect
import cmath
from dataclasses import dataclass
from typing import Literal

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import Layout
from metadesign.geometry.makeup import Film, Makeup
from metadesign.geometry.outlines import Outlines, made_of
from metadesign.physics.rays import arrival_angle
from metadesign.physics.stack import Stack
from metadesign.physics.wafer import LINE, Wafer

Polarization = Literal["TE", "TM"]


@dataclass(frozen=True)
class Medium:
    """An atom's material, relative to the host."""

    permittivity: complex
    polarization: Polarization

    @property
    def k(self) -> complex:
        """The wavenumber over the host's, with Im k ≤ 0 so that exp(-jkr) never grows."""
        root = cmath.sqrt(self.permittivity)
        return complex(root.real, -abs(root.imag))

    @property
    def flux_ratio(self) -> complex:
        """∂u/∂n inside over ∂u/∂n outside."""
        return self.permittivity if self.polarization == "TE" else 1.0


@dataclass(frozen=True)
class Wave:
    """Everything but the geometry that a factorisation depends on."""

    wavelength: float  # nm, in vacuum
    polarization: Polarization
    host_index: float  # the background's refractive index
    permittivities: tuple[complex, ...]  # of each group of atoms, relative to vacuum
    faces: tuple[float, ...] = ()  # x in nm, rising; the background lies beyond the last
    layers: tuple[complex, ...] = ()  # the permittivity below each face, relative to vacuum
    period: float | None = None  # nm, along y
    makeups: tuple[Makeup, ...] = ()  # of each group, in nm and relative to vacuum; none if all are plain
    coats: tuple[Film, ...] = ()  # over the ridges on the outermost face. They are also the last of the layers.

    @property
    def wafer(self) -> Wafer:
        return LINE

    @property
    def repeat(self) -> Repeat | None:
        """How the atoms repeat, if they do."""
        return self.period

    @property
    def bare_faces(self) -> tuple[float, ...]:
        """The faces that atoms are laid on, before any coat."""
        return self.faces[: len(self.faces) - len(self.coats)]

    def outlines_with_copies(self, layout: Layout, reach: float = 0.0) -> Outlines:
        """The atoms' outlines; and with a period, those of the copies that come within `reach` of them."""
        outlines = self.outlines(layout)
        return outlines.repeated(self.repeat, reach) if self.repeat else outlines

    def outlines(self, layout: Layout) -> Outlines:
        """The atoms' outlines, with their materials, shells and coats."""
        return made_of(layout, self.all_makeups, self.coats, self.bare_faces)

    @property
    def all_makeups(self) -> tuple[Makeup, ...]:
        """Of each group, be it plain or not."""
        return self.makeups or tuple(map(Makeup, self.permittivities))

    @cached_property
    def stack(self) -> Stack:
        """The layers in the solvers' units: lengths in 1/k, and permittivities relative to the background's."""
        relative = (*(complex(value) / self.host_index**2 for value in self.layers), 1 + 0j)
        return Stack(tuple(self.k * face for face in self.faces), relative, self.polarization)

    def layer_at(self, x: float) -> int:
        """The number of the layer at x in nm. A point on a face belongs to the layer above it."""
        return bisect.bisect_right(self.faces, x)

    def index(self, side: int) -> float:
        """The refractive index of the half-space on that side, relative to the background's."""
        return float(self.stack.k[self.stack.half_space(side)].real)

    def wavenumber_at(self, height: float) -> float:
        """The real part of the wavenumber in the layer at that height, per nm."""
        return self.k * float(self.stack.k[self.stack.layer_of(self.k * height)].real)

    def clearance(self, layout: Layout, place: complex, height: float) -> float:
        """How far a point lies from the circles that enclose the atoms. It is negative within one."""
        to_centers = np.abs(layout.centers - (height + place))
        return float(np.min(to_centers - layout.radii, initial=np.inf))

    def focusing_limit(self, layout: Layout, center: complex, radius: float, height: float, peak: Array) -> float:
        """The most |E|² that a unit of power can give at the `peak`, if it passes a disc at that `height`.

        Equal plane waves from all of the angle Δ that the disc subtends give kΔ / 2π for TM. In TE their fields point
        different ways, which leaves k (Δ + sin Δ) / 4π. In a denser layer the waves are shorter, but each carries more
        power for its field, so k stays the background's.
        """
        ends = height + center + np.array([-1j, 1j]) * radius
        low, high = (arrival_angle(self.stack, self.k * end, self.k * complex(peak)) for end in ends)
        opening = high - low
        effective = (opening + np.sin(opening)) / 2 if self.polarization == "TE" else opening
        return float(self.k * effective / (2 * np.pi))

    def within(self, layer: int) -> "Wave":
        """The same light in a uniform medium with the real index of that layer."""
        return Wave(self.wavelength, self.polarization, self.host_index * float(self.stack.k[layer].real), ())

    def around(self, x: float) -> "Wave":
        """The same light in a uniform medium like the layer at x."""
        return self.within(self.layer_at(x))

    @property
    def k(self) -> float:
        """The background's wavenumber, per nm."""
        return 2 * np.pi * self.host_index / self.wavelength

    @property
    def shortest(self) -> float:
        """The least wavelength in any layer that light travels in, in nm."""
        return 2 * np.pi / (self.k * self.stack.densest)

    @property
    def reciprocity_sign(self) -> float:
        """The factor from the field of a source with `jet_weights` to that of the current itself.

        For TE the weights hold a curl, whose transpose has the opposite sign.
        """
        return 1.0 if self.polarization == "TM" else -1.0

    def medium(self, group: int) -> Medium:
        """The material of a group of atoms."""
        return Medium(complex(self.permittivities[group]) / self.host_index**2, self.polarization)

    def electric(self, jets: Array, permittivity: Array | complex = 1.0) -> Array:
        """Ex, Ey, Ez from *jets*: u, ∂u/∂x and ∂u/∂y along the last axis, with lengths in 1/k."""
        field = np.zeros(jets.shape, complex)
        if self.polarization == "TM":
            field[..., 2] = jets[..., 0]
        else:
            field[..., 0] = -1j * jets[..., 2] / permittivity
            field[..., 1] = 1j * jets[..., 1] / permittivity
        return field

    def magnetic(self, jets: Array) -> Array:
        """Hx, Hy, Hz from jets, in units of the H of a plane wave with |E| = 1 in the background."""
        if self.polarization == "TE":
            return jets[..., :1] * np.array([0, 0, 1])
        return jets[..., ::-1] * np.array([1j, -1j, 0])  # j ∂u/∂y and -j ∂u/∂x

    def jet_weights(self, currents: Array, permittivity: Array | complex = 1.0) -> Array:
        """The transpose of `electric`: weights on jets that give Σ J·E. Both have shape (points, 3)."""
        in_background = currents @ self.electric(np.eye(3)).T
        if self.polarization == "TM":
            return in_background
        return in_background * (1 / np.asarray(permittivity)[..., None])
