"""A quick draft of a grating of upright ridges of one thickness, by the Fourier modal method (Li 1996).

It is good to about 1e-3, has no error control, and serves only to rank the trials of a search. In harmonics the field
obeys (A u')' = B u across the ridges' layer, and the gradient is the exact one of that truncated system.
"""

import math

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.geometry.gaps import first_closer_than
from metadesign.geometry.layout import SCALE_Y, Layout, Y
from metadesign.geometry.seats import TOUCHING
from metadesign.physics.sources import PlaneWave
from metadesign.physics.stack import DOWN, UP, Arriving, Outgoing
from metadesign.physics.wave import Wave
from metadesign.solvers.layered.row.periods import Bloch

# On each side, for each wavelength in the densest medium that a period holds. On random silicon gratings the median
# error is 3e-4; 7 would halve that, and take half as long again.
_HARMONICS_PER_WAVE = 5.0
_HARMONICS = (20, 120)


def _harmonics(wave: Wave) -> int:
    densest = max(max(map(abs, wave.permittivities)) ** 0.5, wave.host_index * wave.stack.densest)
    return max(math.ceil(_HARMONICS_PER_WAVE * (wave.period or 0) * densest / wave.wavelength), _HARMONICS[0])


def is_lamellar(layout: Layout, wave: Wave) -> bool:
    """Whether all atoms are upright dielectric ridges of one thickness. The harmonics converge slowly on a metal."""
    ridges = [layout.shapes[group].ridge for group in np.unique(layout.groups)]
    upright = (
        all(ridge and not ridge.radius and not ridge.insets.any() for ridge in ridges) and not layout.turns.imag.any()
    )
    dielectric = min(np.real([*wave.permittivities, *wave.layers[1:]])) > 0
    level = np.ptp(layout.boxes[:, ::2], axis=0).max() < 1e-9
    is_plain = not (wave.makeups or wave.coats or first_closer_than(layout, 0.0))
    in_one_layer = not any(layout.boxes[0, 0] + TOUCHING < face < layout.boxes[0, 2] - TOUCHING for face in wave.faces)
    return bool(
        wave.period
        and upright
        and dielectric
        and level
        and is_plain
        and in_one_layer
        and _harmonics(wave) <= _HARMONICS[1]
    )


class Lamellar:
    """One order's efficiency, for ridges between the same two values of x as those of `layout`."""

    def __init__(self, layout: Layout, wave: Wave, source: PlaneWave, number: int, reflected: bool) -> None:
        stack = wave.stack
        x = wave.k * layout.boxes[0, ::2]
        most = _harmonics(wave)
        self._wave = wave
        self._thickness = x[1] - x[0]
        self._period = wave.k * (wave.period or 0)
        self._host = stack.permittivities[int(stack.layer_of(x.mean()))]
        along = stack.k[source.layer(wave)].real * np.sin(source.angle)
        self._numbers = np.arange(-most, most + 1)
        self._steps = 2 * np.pi / self._period * np.arange(-2 * most, 2 * most + 1)  # between any two harmonics
        self._diagonals = np.subtract.outer(self._numbers, self._numbers) + 2 * most  # each pair's place among those
        self._beta = Bloch.off_anomalies(stack, self._period, along).wavenumbers(self._numbers)
        beta = self._beta + 0j
        size = len(self._numbers)
        leaving = {side: Outgoing(stack, beta, side) for side in (DOWN, UP)}
        states = [leaving[side].state(end) for side, end in zip((DOWN, UP), x, strict=True)]
        self._admittances = np.concatenate([states[0][1] / states[0][0], -states[1][1] / states[1][0]])
        bare = Arriving(stack, beta[[most]], source.side)
        values, slopes = (part[:, 0] for part in bare.profile(x))
        ends = np.array([most, size + most])
        self._drive = np.zeros(2 * size, complex)
        self._drive[ends] = self._admittances[ends] * values + [-1, 1] * stack.weights[stack.layer_of(x)] * slopes
        # The order's amplitude is `_offset` plus `_reading` times the field at both ends.
        side = -source.side if reflected else source.side
        end = int(side == UP)
        layer = stack.half_space(side)
        rates = stack.rates(beta)
        far = side * (max(np.abs([*x, *stack.faces])) + 1)
        carried = leaving[side].profile(np.array([far, x[end]]), x[end])[0][:, most + number]
        factor = carried[0] / carried[1] * np.exp(rates[layer, most + number] * side * far)
        self._reading = factor * (np.arange(2 * size) == end * size + most + number)
        self._offset = (number == 0) * ((bare.reflection if reflected else bare.transmission)[0] - factor * values[end])
        fluxes = (stack.weights[:, None] * rates).imag
        self._share = fluxes[layer, most + number] / fluxes[source.layer(wave), most]

    def _indicators(self, walls: Array) -> Array:
        """The Fourier series of 1 within each ridge and 0 elsewhere; shape (steps, ridges)."""
        steps = self._steps[:, None]
        widths = walls[1] - walls[0]
        return np.exp(1j * steps * walls.mean(axis=0)) * np.sinc(steps * widths / (2 * np.pi)) * (widths / self._period)

    def _toeplitz(self, indicators: Array, inside: Array, outside: complex) -> Array:
        """The matrix that multiplies by a function with those values."""
        return (indicators @ (inside - outside) + outside * (self._steps == 0))[self._diagonals]

    def __call__(self, layout: Layout) -> tuple[float, Array]:
        """The efficiency, and its gradient by each atom's scale_y and y; shape (atoms, 5)."""
        wave = self._wave
        beta = self._beta
        size = len(self._beta)
        walls = wave.k * layout.boxes[:, 1::2].T
        inside = np.array([wave.medium(group).permittivity for group in layout.config_groups])
        indicators = self._indicators(walls)
        transverse = wave.polarization == "TE"
        permittivity = self._toeplitz(indicators, inside, self._host)
        if transverse:
            inverse = np.linalg.inv(permittivity)
            a = self._toeplitz(indicators, 1 / inside, 1 / self._host)
            b = beta[:, None] * inverse * beta - np.eye(size)
        else:
            inverse = permittivity
            a = np.eye(size)
            b = np.diag(beta**2) - permittivity
        if inside.imag.any() or self._host.imag:
            squares, right = linalg.eig(np.linalg.solve(a, b), check_finite=False)
            left = np.linalg.inv(a @ right).T
        else:
            squares, right = linalg.eigh(b, a, check_finite=False)
            left = right.conj()
        rates = np.sqrt(squares + 1e-14j)
        decay = np.exp(-rates * self._thickness)
        sent = a @ right
        taken = left.T @ a
        same, across = ((sent * (rates * factor / (1 - decay**2))) @ taken for factor in (1 + decay**2, -2 * decay))
        matrix = np.diag(self._admittances)
        blocks = matrix.reshape(2, size, 2, size)
        blocks[[0, 1], :, [0, 1]] += same
        blocks[[0, 1], :, [1, 0]] += across
        factors = linalg.lapack.zgetrf(matrix)[:2]  # at this size SciPy's own checks cost as much as the solves
        u = linalg.lapack.zgetrs(*factors, self._drive)[0]
        w = linalg.lapack.zgetrs(*factors, self._reading, trans=1)[0]
        amplitude = self._offset + self._reading @ u

        phases = np.exp(-2j * np.pi / self._period * np.outer(walls, self._numbers))
        forward = _waves(u.reshape(2, -1) @ taken.T, decay)
        adjoint = _waves(w.reshape(2, -1) @ sent, decay)
        like, unlike = _overlaps(rates, decay, self._thickness)

        def integral(adjoint_modes: Array, forward_modes: Array, sign: int) -> Array:
            """Over x at each wall. A derivative turns the sign between waves that run against each other."""
            ws = adjoint_modes * adjoint[:, None]
            us = forward_modes * forward[:, None]
            return np.sum(ws * (us @ like + sign * us[::-1] @ unlike), axis=(0, 2)).reshape(2, -1)

        if transverse:
            tangential = integral(phases.conj() @ inverse.T * beta @ left, phases @ inverse * beta @ right, 1)
            normal = integral(phases.conj() @ left * rates, phases @ right * rates, -1)
            changes = (inside - self._host) * tangential - (1 / inside - 1 / self._host) * normal
        else:
            changes = (inside - self._host) * integral(phases.conj() @ left, phases @ right, 1)
        low, high = 2 * self._share * wave.k / self._period * (amplitude.conjugate() * changes).real
        gradient = np.zeros((len(layout), 5))
        gradient[:, Y] = high - low
        gradient[:, SCALE_Y] = (high + low) * (walls[1] - walls[0]) / (2 * wave.k * layout.parameters[:, SCALE_Y])
        return float(self._share * abs(amplitude) ** 2), gradient


def _waves(ends: Array, decay: Array) -> Array:
    """From the modes' values at both ends, the amplitudes of the waves that start at each."""
    return (ends - decay * ends[::-1]) / (1 - decay**2)


def _overlaps(rates: Array, decay: Array, thickness: float) -> tuple[Array, Array]:
    """The integrals of two waves that run the same way, and opposite ways."""
    sums = rates + rates[:, None]
    differences = rates - rates[:, None]
    close = np.abs(differences) * thickness < 1e-6
    paired = np.outer(decay, decay)
    unlike = np.where(close, thickness * decay, (decay[:, None] - decay) / np.where(close, 1, differences))
    return (1 - paired) / sums, unlike
