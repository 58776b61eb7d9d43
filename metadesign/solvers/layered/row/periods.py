"""A period's diffraction orders, and what the modes miss of them. Lengths are in 1/k, and wavenumbers in k."""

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
_LAST_DIGITS = 4e-16  # relative: a step that changes just the last one or two bits of a number
_FAR = 15.0  # beyond the reach of any atom's poles, and so beyond every strip that modes are made for
_FAR_PER_THICKNESS = 0.4  # in addition, since a strip's margins grow with the row's thickness


@dataclass(frozen=True)
class Bloch:
    """Bloch's condition: fields change by exp(-j alpha period) from one cell to the next."""

    period: float
    alpha: float  # the incident wave's wavenumber along y

    @classmethod
    def off_anomalies(cls, stack: Stack, period: float, alpha: float) -> "Bloch":
        """The condition for `alpha`, which is moved by its last bits if an order would graze a half-space."""
        bloch = cls(period, alpha)
        while True:
            _, beta = bloch.orders(stack.densest + 1)
            rates_in_half_spaces = stack.rates(beta)[[0, -1]]
            if not np.abs(rates_in_half_spaces).min() < _LEAST_RATE:
                return bloch
            bloch = cls(period, bloch.alpha + _LAST_DIGITS * max(1.0, abs(alpha)))

    def orders(self, limit: float) -> tuple[Array, Array]:
        """The numbers and β of all orders with |β| up to `limit`, and of one more on each side."""
        step = 2 * np.pi / self.period
        first = np.floor((-limit - self.alpha) / step)
        last = np.ceil((limit - self.alpha) / step)
        numbers = np.arange(first, last + 1)
        return numbers.astype(int), self.wavenumbers(numbers)

    def wavenumbers(self, numbers: Array) -> Array:
        """β along y of the orders with these numbers."""
        return self.alpha + 2 * np.pi / self.period * numbers

    def phases(self, cells: Array | float) -> Array:
        """The field in these cells, relative to that in cell 0."""
        return np.exp(-1j * self.alpha * self.period * np.asarray(cells))

    def tail(self, rates: Array, side: int) -> Array:
        """The factor on a cell's modes that adds those of all cells beyond it, towards `side` along y.

        It is the geometric series 1 / (1 - q) in q = exp(-period (Γ ± j alpha)).
        """
        return -1 / np.expm1(-self.period * (rates + 1j * side * self.alpha))


def bloch_of(source: Source, wave: Wave) -> Bloch | None:
    """The condition that a plane wave sets; None if there is no period."""
    if not wave.period:
        return None
    assert isinstance(source, PlaneWave)
    alpha = float(wave.stack.k[source.layer(wave)].real * np.sin(source.angle))
    return Bloch.off_anomalies(wave.stack, wave.k * wave.period, alpha)


def without_far_layers(stack: Stack, low: float, high: float) -> Stack:
    """The stack as atoms between those x see it: each far layer has the material of the last near one.

    A thick film would need modes in proportion to its thickness, and so becomes a half-space. In a period only a few
    orders cross it, and `bridge_of_orders` puts them right.
    """
    depth = _FAR + _FAR_PER_THICKNESS * (high - low)
    first, last = stack.layer_of(np.array([low - depth, high + depth])).tolist()
    nearest_layers = np.clip(np.arange(len(stack.permittivities)), first, last)
    return Stack(stack.faces, tuple(stack.permittivities[layer] for layer in nearest_layers), stack.polarization)


@lru_cache(maxsize=16)
def bridge_of_orders(whole: Stack, modes: Modes, bloch: Bloch, error: float) -> Bridge | None:
    """The periodic Green's function of the `whole` stack less that of the modes; None if they agree to the `error`.

    The modes' matched layers reflect orders near grazing, and the modes know nothing of far layers. For such an order,
    the true one-dimensional Green's function g and the modes' g̃ differ only by the admittances at the two ends of the
    modes' range of x. With Δ the diagonal matrix of those two differences,

        g(x, x′) - g̃(x, x′) = W(x)ᵀ (Δ g_ends Δ - Δ) W(x′),

    where W(x) holds g̃ from each end to x, and g_ends is the 2 × 2 matrix of g between the ends.
    """
    ends = modes.edges[[0, -1]]
    beta, matched_rates, differences = _missed_orders(whole, modes, bloch, error)
    if not len(beta):
        return None
    between_ends = _green_between(whole, beta, ends)
    mixing = differences[:, :, None] * (between_ends * differences[:, None] - np.eye(2)) / bloch.period

    middle = float(ends.mean())
    down = Outgoing(modes.stack, beta, DOWN, (ends[0], matched_rates[0]))
    up = Outgoing(modes.stack, beta, UP, (ends[1], matched_rates[1]))
    half_spaces = np.array([0, len(modes.stack.faces)])
    down_at_low_end = down.profile(ends, middle, half_spaces)[0][0]
    up_at_high_end = up.profile(ends, middle, half_spaces)[0][1]
    scales = (np.array([down_at_low_end, up_at_high_end]) / wronskian(down, up, middle)).T  # (orders, ends)

    def from_ends(x: Array, layers: Array) -> tuple[Array, Array]:
        """W and its derivative; shapes (x, 2 × orders). From the low end g̃ leaves upwards, and vice versa."""
        profiles = [np.array(wave.profile(x, middle, modes.visible(layers))) for wave in (up, down)]
        values, slopes = np.stack(profiles, axis=-1) * scales
        return values.reshape(len(x), -1), slopes.reshape(len(x), -1)

    received = Waves(whole, np.repeat(beta, 2), from_ends, origin=0.0, error=0.0)
    sent = Waves(whole, -np.repeat(beta, 2), from_ends, origin=0.0, error=0.0)
    return Bridge(received, sparse.block_diag(mixing).toarray(), sent)


def _missed_orders(whole: Stack, modes: Modes, bloch: Bloch, error: float) -> tuple[Array, Array, Array]:
    """The orders that the modes get wrong by more than a tenth of the `error`.

    The results are their β; the decay rates γ that the modes give them beyond both ends, of shape (2, orders); and the
    true admittances p γ there less those of the modes, of shape (orders, 2).
    """
    near = modes.stack
    ends = modes.edges[[0, -1]]
    half_spaces = np.array([0, len(near.faces)])
    negligible = error / 10
    _, real_beta = bloch.orders(whole.densest + 1 + np.log(1 / error) / _FAR)  # faster ones never reach a far layer
    beta = real_beta + 0j
    exact_rates = near.rates(beta)[half_spaces]
    weights = near.weights[half_spaces, None]

    # Evanescent orders are left to the modes even if the matched layers reflect them, since they die on the way.
    matched_rates, reflections = np.array([modes.exterior_rate(side, beta) for side in (DOWN, UP)]).swapaxes(0, 1)
    is_slow = np.abs(beta) < near.densest + 1 + 2 * np.pi / bloch.period
    is_grazing = is_slow & (reflections.real.max(axis=0) > negligible)
    matched_rates = np.where(is_grazing, matched_rates, exact_rates)

    true_admittances = []
    for side, end in zip((DOWN, UP), ends, strict=True):
        value, flux, _ = Outgoing(whole, beta, side).state(end)
        true_admittances.append(-side * flux / value)
    differences = np.array(true_admittances) - weights * matched_rates
    sees_far_layers = np.any(np.abs(differences) > negligible * np.abs(weights * exact_rates), axis=0)
    is_missed = is_grazing | sees_far_layers
    return beta[is_missed], matched_rates[:, is_missed], differences[:, is_missed].T


def _green_between(stack: Stack, beta: Array, ends: Array) -> Array:
    """g(x, x′) = down(x<) up(x>) / Wronskian, for x and x′ at the two ends; shape (orders, 2, 2)."""
    middle = float(ends.mean())
    down = Outgoing(stack, beta, DOWN)
    up = Outgoing(stack, beta, UP)
    down_low, down_high = down.profile(ends, middle)[0]
    up_low, up_high = up.profile(ends, middle)[0]
    across = down_low * up_high
    products = np.array([[down_low * up_low, across], [across, down_high * up_high]])
    return (products / wronskian(down, up, middle)).transpose(2, 0, 1)
