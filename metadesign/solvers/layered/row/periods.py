"""A period's diffraction orders, and what the modes miss of them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.physics.modes import Modes
from metadesign.physics.sources import PlaneWave, Source
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.physics.wave import Wave
from metadesign.solvers.layered.row.waves import Bridge, Waves

# The Green's function is infinite on a Wood anomaly, though the field is not. Keeping γ this far from zero changes the
# field by as little, and costs half of the digits of double precision.
_LEAST_RATE = 3e-8
_FAR = 15.0  # in 1/k: beyond the reach of any atom's poles, and so beyond every strip that modes are made for


@dataclass(frozen=True)
class Bloch:
    """Fields change by exp(-j alpha period) from one cell to the next."""

    period: float
    alpha: float

    @classmethod
    def off_anomalies(cls, stack: Stack, period: float, alpha: float) -> "Bloch":
        bloch = cls(period, alpha)
        while np.abs(stack.rates(bloch.orders(stack.densest + 1)[1])[[0, -1]]).min() < _LEAST_RATE:
            bloch = cls(period, bloch.alpha + 4e-16 * max(1.0, abs(alpha)))
        return bloch

    def orders(self, limit: float) -> tuple[Array, Array]:
        """The numbers and β of all orders with |β| up to `limit`, and of one more on each side."""
        step = 2 * np.pi / self.period
        numbers = np.arange(np.floor((-limit - self.alpha) / step), np.ceil((limit - self.alpha) / step) + 1)
        return numbers.astype(int), self.wavenumbers(numbers)

    def wavenumbers(self, numbers: Array) -> Array:
        return self.alpha + 2 * np.pi / self.period * numbers

    def phases(self, cells: Array | float) -> Array:
        return np.exp(-1j * self.alpha * self.period * np.asarray(cells))

    def tail(self, rates: Array, side: int) -> Array:
        """A copy together with all beyond it on that side along y, as a factor on its modes."""
        return -1 / np.expm1(-self.period * (rates + 1j * side * self.alpha))


def without_far_layers(stack: Stack, low: float, high: float) -> Stack:
    """For atoms between those x. Each far layer gets the material of the last near one, which so becomes a half-space.

    A thick film would need modes in proportion to its thickness. But in a period only a few orders cross it, and
    `bridge_of_orders` puts them right.
    """
    depth = _FAR + 0.4 * (high - low)
    first, last = stack.layer_of(np.array([low - depth, high + depth])).tolist()
    near = [stack.permittivities[min(max(layer, first), last)] for layer in range(len(stack.permittivities))]
    return Stack(stack.faces, tuple(near), stack.polarization)


@lru_cache(maxsize=16)
def bridge_of_orders(whole: Stack, modes: Modes, bloch: Bloch, error: float) -> Bridge | None:
    """The true periodic Green's function less that of the modes.

    Their matched layers reflect orders near grazing, and they know nothing of far layers. For such an order the two
    differ by the admittance Δ at the ends alone: g - g̃ = Wᵀ (Δ g Δ - Δ) W, where W is g̃ from the ends and g is taken
    between them.
    """
    stack = modes.stack
    ends = modes.edges[[0, -1]]
    layers = np.array([0, len(stack.faces)])
    middle = float(ends.mean())
    beta = bloch.orders(whole.densest + 1 + np.log(1 / error) / _FAR)[1] + 0j
    rates = stack.rates(beta)[layers]
    weights = stack.weights[layers, None]
    matched, reflections = np.array([modes.exterior_rate(side, beta) for side in (DOWN, UP)]).swapaxes(0, 1)
    is_grazing = (reflections.real.max(axis=0) > error / 10) & (
        np.abs(beta) < stack.densest + 1 + 2 * np.pi / bloch.period
    )
    matched = np.where(is_grazing, matched, rates)
    states = [Outgoing(whole, beta, side).state(end) for side, end in zip((DOWN, UP), ends, strict=True)]
    change = np.array([-side * flux / value for side, (value, flux, _) in zip((DOWN, UP), states, strict=True)])
    change -= weights * matched
    wanted = is_grazing | np.any(np.abs(change) > error / 10 * np.abs(weights * rates), axis=0)
    if not wanted.any():
        return None
    beta = beta[wanted]
    matched = matched[:, wanted]
    change = change[:, wanted].T
    down = Outgoing(whole, beta, DOWN)
    up = Outgoing(whole, beta, UP)
    low = down.profile(ends, middle)[0]
    high = up.profile(ends, middle)[0]
    between = np.array([[low[0] * high[0], low[0] * high[1]], [low[0] * high[1], low[1] * high[1]]])
    between = (between / wronskian(down, up, middle)).transpose(2, 0, 1)
    mixing = change[:, :, None] * (between * change[:, None] - np.eye(2)) / bloch.period
    down = Outgoing(stack, beta, DOWN, (ends[0], matched[0]))
    up = Outgoing(stack, beta, UP, (ends[1], matched[1]))
    sizes = np.array([down.profile(ends, middle, layers)[0][0], up.profile(ends, middle, layers)[0][1]])
    sizes = (sizes / wronskian(down, up, middle)).T

    def profile(x: Array, layers: Array) -> tuple[Array, Array]:
        both = (
            np.stack([np.array(wave.profile(x, middle, modes.visible(layers))) for wave in (up, down)], axis=-1) * sizes
        )
        return both[0].reshape(len(x), -1), both[1].reshape(len(x), -1)

    received, sent = (Waves(whole, sign * np.repeat(beta, 2), profile, 0.0, 0.0) for sign in (1, -1))
    return Bridge(received, sparse.block_diag(mixing).toarray(), sent)


def bloch_of(source: Source, wave: Wave) -> Bloch | None:
    if not wave.period:
        return None
    assert isinstance(source, PlaneWave)
    beta = float(wave.stack.k[source.layer(wave)].real * np.sin(source.angle))
    return Bloch.off_anomalies(wave.stack, wave.k * wave.period, beta)
