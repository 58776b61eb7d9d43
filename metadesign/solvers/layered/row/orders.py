"""A period's diffraction orders. By reciprocity, what poles send into one is what they read of its reverse."""

from functools import lru_cache, partial

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.outflow import GRAZING, Order
from metadesign.physics.stack import Stack
from metadesign.physics.traced import Traced
from metadesign.solvers.layered.row.cloud import Cloud
from metadesign.solvers.layered.row.incident import Illumination
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.waves import Waves, returning


def _unit_amplitude(stack: Stack, side: int) -> float:
    """u of a plane wave with |E| = 1."""
    return float(stack.k[stack.half_space(side)].real) if stack.polarization == "TE" else 1.0


@lru_cache(maxsize=16)
def _returning(stack: Stack, beta: tuple[float, ...], side: int) -> Waves:
    """The same object from step to step, so that the radiators remember what they read of it."""
    return returning(stack, np.array(beta), side, 0.0)


def _order_weights(cloud: Cloud, period: float, side: int, beta: Array) -> Array:
    """What each pole's strength adds to the amplitude of each order; shape (poles, orders)."""
    stack = cloud.stack
    layer = cloud.stack.half_space(side)
    factors = 2 * period * stack.weights[layer] * stack.rates(beta + 0j)[layer] * _unit_amplitude(stack, side)
    return _returning(stack, tuple(beta.tolist()), side).matrix(cloud) / factors


def diffraction_orders(
    cloud: Cloud, strengths: Traced, bloch: Bloch, light: Illumination
) -> list[tuple[Order, Traced]]:
    """Those that propagate, each with its amplitude."""
    stack = cloud.stack
    (incident, (amplitude,), _) = light.components(cloud.corners)
    bare = light.bare_waves(incident)
    orders = []
    for side in filter(stack.transparent, (light.side, -light.side)):
        layer = stack.half_space(side)
        numbers, beta = bloch.orders(stack.k[layer].real)
        along = stack.rates(beta + 0j)[layer].imag
        travelling = along > GRAZING * stack.k[layer].real
        numbers = numbers[travelling]
        beta = beta[travelling]
        along = along[travelling]
        weights = _order_weights(cloud, bloch.period, side, beta)
        direct = (numbers == 0) * amplitude * bare[side][0] / _unit_amplitude(stack, side)
        amplitudes = strengths.linear(partial(np.matmul, weights.T), partial(np.matmul, weights)) + direct
        shares = (along / stack.rates(incident + 0j)[light.layer].imag).tolist()
        angles = np.arctan2(beta, side * along).tolist()
        for row, number in enumerate(numbers.tolist()):
            order = Order(side != light.side, number, angles[row], complex(amplitudes.value[row]), shares[row])
            orders.append((order, amplitudes[row]))
    return orders
