"""One diffraction efficiency of a lamellar grating, and its gradient, by the Fourier modal method (Li 1996).

A lamellar grating is one of upright ridges of one thickness. The method is good to about 1e-3 and has no error control,
so no reported figure comes from it. Lengths are in 1/k, and x runs across the ridges' layer.

The unknowns are the Fourier harmonics of the field u at the two ends of that layer. The layer's modes (`modes.py`) and
the bare stack outside it (`surroundings.py`) each give the flux at the ends from u there, and the two must agree. The
gradient is the exact one of this truncated system, from one adjoint solve.
"""

import math

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.geometry.gaps import first_closer_than
from metadesign.geometry.layout import PARAMETERS, SCALE_Y, Layout, Y
from metadesign.geometry.seats import TOUCHING
from metadesign.physics.sources import PlaneWave
from metadesign.physics.wave import Wave
from metadesign.solvers.lamellar.modes import LayerModes
from metadesign.solvers.lamellar.surroundings import LayerSurroundings

# Harmonics on each side of the zeroth, for each wavelength in the densest medium that a period holds. On random
# silicon gratings the median error is 3e-4; 7 would halve that, and take half as long again.
_HARMONICS_PER_WAVE = 5.0
_FEWEST_HARMONICS = 20  # a short period still has corners to resolve
_MOST_HARMONICS = 120  # the work grows as their cube, so a longer period is left to the full solver


def _highest_harmonic(wave: Wave) -> int:
    atoms_index = max(map(abs, wave.permittivities)) ** 0.5
    densest_index = max(atoms_index, wave.host_index * wave.stack.densest)
    needed = _HARMONICS_PER_WAVE * (wave.period or 0) * densest_index / wave.wavelength
    return max(math.ceil(needed), _FEWEST_HARMONICS)


def is_lamellar(layout: Layout, wave: Wave) -> bool:
    """Whether the scene is a period of upright dielectric ridges of one thickness, within one layer of the stack.

    Metals are left out because the harmonics converge slowly on them.
    """
    if not wave.period or wave.makeups or wave.coats or first_closer_than(layout, 0.0):
        return False
    ridges = [layout.shapes[group].ridge for group in np.unique(layout.groups)]
    are_rectangles = all(ridge and not ridge.radius and not ridge.insets.any() for ridge in ridges)
    are_upright = not layout.turns.imag.any()
    is_dielectric = min(np.real([*wave.permittivities, *wave.layers[1:]])) > 0
    ends = layout.boxes[:, ::2]
    are_level = np.ptp(ends, axis=0).max() < 1e-9
    base, top = ends[0]
    cross_a_face = any(base + TOUCHING < face < top - TOUCHING for face in wave.faces)
    is_small = _highest_harmonic(wave) <= _MOST_HARMONICS
    return bool(are_rectangles and are_upright and is_dielectric and are_level and not cross_a_face and is_small)


class LamellarSolver:
    """For the order `number` on one side, and any ridges that lie between the same values of x as those of `layout`."""

    def __init__(self, layout: Layout, wave: Wave, source: PlaneWave, number: int, reflected: bool) -> None:
        ends = wave.k * layout.boxes[0, ::2]
        highest = _highest_harmonic(wave)
        self._wave = wave
        self._thickness = ends[1] - ends[0]
        self._period = wave.k * (wave.period or 0)
        self._host = wave.stack.permittivities[int(wave.stack.layer_of(ends.mean()))]
        self._numbers = np.arange(-highest, highest + 1)
        # The differences between any two harmonics' wavenumbers, and each pair's place among them.
        self._differences = 2 * np.pi / self._period * np.arange(-2 * highest, 2 * highest + 1)
        self._diagonals = np.subtract.outer(self._numbers, self._numbers) + 2 * highest
        self._outside = LayerSurroundings(wave, source, ends, self._numbers, number, reflected)

    def __call__(self, layout: Layout) -> tuple[float, Array]:
        """The efficiency, and its gradient by each atom's scale_y and y; shape (atoms, 5)."""
        wave = self._wave
        outside = self._outside
        walls = wave.k * layout.boxes[:, 1::2].T  # (lower and upper, ridges)
        inside = np.array([wave.medium(group).permittivity for group in layout.config_groups])
        modes, inverse_permittivity = self._modes(walls, inside)
        forward, adjoint = self._fields_at_ends(modes)
        amplitude = outside.bare_amplitude + outside.reading @ forward

        changes = self._wall_integrals(modes, forward, adjoint, walls, inside, inverse_permittivity)
        # What the efficiency gains per nm if the ridge's material spreads over its lower wall, and over its upper one.
        lower, upper = 2 * outside.unit_efficiency * wave.k / self._period * (amplitude.conjugate() * changes).real
        widths = walls[1] - walls[0]
        gradient = np.zeros((len(layout), len(PARAMETERS)))
        gradient[:, Y] = upper - lower
        gradient[:, SCALE_Y] = (upper + lower) * widths / (2 * wave.k * layout.parameters[:, SCALE_Y])
        return float(outside.unit_efficiency * abs(amplitude) ** 2), gradient

    def _modes(self, walls: Array, inside: Array) -> tuple[LayerModes, Array | None]:
        """The modes of (A u')' = B u, and for TE the matrix [ε]⁻¹. [f] is the Toeplitz matrix that multiplies by f.

        TM has A = 1 and B = β² - [ε]. TE has A = [1/ε] and B = β [ε]⁻¹ β - 1, by Li's rules for products that jump.
        """
        beta = self._outside.beta
        identity = np.eye(len(beta))
        indicators = self._indicators(walls)
        permittivity = self._toeplitz(indicators, inside, self._host)
        is_lossy = bool(inside.imag.any() or self._host.imag)
        if self._wave.polarization == "TM":
            return LayerModes(identity, np.diag(beta**2) - permittivity, self._thickness, is_lossy), None
        inverse = np.linalg.inv(permittivity)
        a = self._toeplitz(indicators, 1 / inside, 1 / self._host)
        b = beta[:, None] * inverse * beta - identity
        return LayerModes(a, b, self._thickness, is_lossy), inverse

    def _indicators(self, walls: Array) -> Array:
        """The Fourier series of the function that is 1 within a ridge and 0 elsewhere; shape (differences, ridges)."""
        wavenumbers = self._differences[:, None]
        widths = walls[1] - walls[0]
        shifts = np.exp(1j * wavenumbers * walls.mean(axis=0))
        return shifts * np.sinc(wavenumbers * widths / (2 * np.pi)) * (widths / self._period)

    def _toeplitz(self, indicators: Array, inside: Array, outside: complex) -> Array:
        """The matrix that multiplies by a function with those values in each ridge and between them."""
        series = indicators @ (inside - outside) + outside * (self._differences == 0)
        return series[self._diagonals]

    def _fields_at_ends(self, modes: LayerModes) -> tuple[Array, Array]:
        """The forward and the adjoint field's harmonics at the lower end and then the upper; shape (2 harmonics,)."""
        outside = self._outside
        size = len(self._numbers)
        same_end, other_end = modes.admittances()
        matrix = np.diag(outside.admittances)
        blocks = matrix.reshape(2, size, 2, size)
        blocks[[0, 1], :, [0, 1]] += same_end
        blocks[[0, 1], :, [1, 0]] += other_end
        factors = linalg.lapack.zgetrf(matrix)[:2]  # at this size SciPy's own checks cost as much as the solves
        forward = linalg.lapack.zgetrs(*factors, outside.drive)[0]
        adjoint = linalg.lapack.zgetrs(*factors, outside.reading, trans=1)[0]
        return forward, adjoint

    def _wall_integrals(
        self, modes: LayerModes, forward: Array, adjoint: Array, walls: Array, inside: Array, inverse: Array | None
    ) -> Array:
        """∫ Δε E∥·E∥' - Δ(1/ε) D⊥ D⊥' dx up each wall, where a prime marks the adjoint field; shape (2, ridges).

        It is the change of the order's amplitude as a wall moves. `inverse` is [ε]⁻¹ for TE; TM has no D⊥.
        """
        product = modes.product(forward, adjoint)
        # Rows that sum the harmonics at each wall. The adjoint field runs the other way along y.
        phases = np.exp(-2j * np.pi / self._period * np.outer(walls, self._numbers))
        adjoint_phases = phases.conj()
        contrast = inside - self._host
        if inverse is None:
            return contrast * product.integral(adjoint_phases @ modes.left, phases @ modes.right).reshape(2, -1)
        beta = self._outside.beta
        adjoint_ex = adjoint_phases @ inverse.T * beta @ modes.left
        forward_ex = phases @ inverse * beta @ modes.right
        tangential = product.integral(adjoint_ex, forward_ex).reshape(2, -1)
        adjoint_dy = adjoint_phases @ modes.left * modes.rates
        forward_dy = phases @ modes.right * modes.rates
        normal = product.integral(adjoint_dy, forward_dy, of_slopes=True).reshape(2, -1)
        return contrast * tangential - (1 / inside - 1 / self._host) * normal
