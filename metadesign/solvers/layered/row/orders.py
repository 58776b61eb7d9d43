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
    """u of a plane wave with |E| = 1 in the half-space on that side."""
    return float(stack.k[stack.half_space(side)].real) if stack.polarization == "TE" else 1.0


@lru_cache(maxsize=16)
def _returning(stack: Stack, beta: tuple[float, ...], side: int) -> Waves:
    """The orders' reverses. They are one object from step to step, so that radiators remember what they read of it."""
    return returning(stack, np.array(beta), side, 0.0)


def _order_weights(cloud: Cloud, period: float, side: int, beta: Array) -> Array:
    """What each pole's strength adds to the amplitude of each order; shape (poles, orders).

    Each order has the factor 1 / (2 p γ period) in the periodic Green's function.
    """
    stack = cloud.stack
    layer = stack.half_space(side)
    rates = stack.rates(beta + 0j)[layer]
    divisors = 2 * period * stack.weights[layer] * rates * _unit_amplitude(stack, side)
    return _returning(stack, tuple(beta.tolist()), side).matrix(cloud) / divisors


def _propagating(stack: Stack, bloch: Bloch, side: int) -> tuple[Array, Array, Array]:
    """The numbers, β and |k_x| of the orders that carry power into the half-space on that side."""
    layer = stack.half_space(side)
    index = stack.k[layer].real
    numbers, beta = bloch.orders(index)
    k_x = stack.rates(beta + 0j)[layer].imag
    kept = k_x > GRAZING * index
    return numbers[kept], beta[kept], k_x[kept]


def diffraction_orders(
    cloud: Cloud, strengths: Traced, bloch: Bloch, light: Illumination
) -> list[tuple[Order, Traced]]:
    """The orders that propagate, each with its amplitude. The transmitted ones come first."""
    stack = cloud.stack
    incident_beta, (incident_amplitude,), _ = light.components(cloud.corners)
    incident_k_x = stack.rates(incident_beta + 0j)[light.layer].imag
    bare_waves = light.bare_waves(incident_beta)
    orders = []
    for side in filter(stack.transparent, (light.side, -light.side)):
        numbers, beta, k_x = _propagating(stack, bloch, side)
        fresnel, _ = bare_waves[side]
        bare = (numbers == 0) * incident_amplitude * fresnel / _unit_amplitude(stack, side)
        weights = _order_weights(cloud, bloch.period, side, beta)
        amplitudes = strengths.linear(partial(np.matmul, weights.T), partial(np.matmul, weights)) + bare
        shares = (k_x / incident_k_x).tolist()
        angles = np.arctan2(beta, side * k_x).tolist()
        is_reflected = side != light.side
        for row, number in enumerate(numbers.tolist()):
            order = Order(is_reflected, number, angles[row], complex(amplitudes.value[row]), shares[row])
            orders.append((order, amplitudes[row]))
    return orders
