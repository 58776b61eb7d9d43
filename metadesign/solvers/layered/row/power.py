"""The light that leaves a row: far fields, guided modes and diffraction orders.

By reciprocity, what poles send in a direction is what they read of a plane wave that arrives from it.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.modes import Strip, modes_of
from metadesign.physics.outflow import GRAZING, Balance, Order, Pattern
from metadesign.physics.quadrature import adaptive_panels, longest_phase
from metadesign.physics.stack import DOWN, UP, Arriving, Stack
from metadesign.solvers.layered.row.cloud import Cloud
from metadesign.solvers.layered.row.incident import Illumination
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.waves import Waves

_FAR_ALONG = 2.0**14  # over this length, guided modes stand apart from those that leak
_LOBE = 2e-3  # rad


def _returning(stack: Stack, beta: Array, side: int, error: float) -> Waves:
    return Waves(stack, -beta, Arriving(stack, beta + 0j, -side).profile, 0.0, error)


def _density(cloud: Cloud, strengths: Array, side: int, angles: Array, error: float) -> Array:
    """Power per radian, at angles from the normal."""
    stack, layer = cloud.stack, cloud.stack.half_space(side)
    if not stack.transparent(side):
        return np.zeros(len(angles))
    sent = _returning(stack, stack.k[layer].real * np.sin(angles), side, error).sent_by(cloud, strengths)
    return np.abs(sent) ** 2 / (8 * np.pi * stack.weights[layer].real)


def _radiated(cloud: Cloud, strengths: Array, side: int, trapped: Array, error: float) -> float:
    """Less the narrow lobes of the modes with the wavenumbers `trapped`, which count as guided."""
    stack, index = cloud.stack, cloud.stack.k[cloud.stack.half_space(side)].real
    if not stack.transparent(side):
        return 0.0

    def witness(angles: Array) -> Array:
        return (
            np.abs(Arriving(stack, index * np.sin(angles) + 0j, -side).profile(np.array([cloud.left, cloud.right]))[0])
            ** 2
        )

    extent = index * abs(cloud.corners[-1] - cloud.corners[0])
    critical = np.arcsin(min(stack.k[stack.half_space(-side)].real / index, 1))
    edges = np.union1d(np.linspace(0, np.pi / 2, 4 + int(2 * extent / longest_phase(error))), [critical])
    lobes = np.arcsin(trapped[trapped < index] / index)[:, None]
    angles, weights = adaptive_panels(witness, np.union1d(edges, lobes + [-_LOBE, _LOBE]), max(error, 1e-8))
    kept = np.all(np.abs(angles - lobes) > _LOBE, axis=0)
    angles = np.append(angles[kept], lobes + [-_LOBE, _LOBE])
    weights = np.append(weights[kept], np.full(2 * len(lobes), _LOBE))
    return float(np.tile(weights, 2) @ _density(cloud, strengths, side, np.concatenate([angles, -angles]), error))


def _guided(scene: RowScene, strengths: Array) -> tuple[float, Array]:
    """The power, and the wavenumbers of the modes that carry it."""
    cloud, stack = scene.cloud, scene.cloud.stack
    if not stack.lossless or len(stack.faces) < 2 and min(np.real(stack.permittivities)) > 0:
        return 0.0 if stack.lossless else np.nan, np.zeros(0)
    modes = modes_of(stack, Strip.around(stack, cloud.left, cloud.right, 2.0, _FAR_ALONG), scene.accuracy.modes)
    sent = np.zeros((2, modes.guided.sum()), complex)
    for radiator, y, own in cloud.parts(strengths):
        for end, (way, emitter) in enumerate(zip((-1, 1), radiator.emitters(modes), strict=True)):
            phases = np.exp(1j * way * np.outer(y + radiator.ends[end], modes.rates[modes.guided].imag))
            sent[end] += np.sum(own @ emitter[modes.guided].T * phases, axis=0)
    return float(np.sum(np.abs(sent) ** 2) / 2), modes.rates[modes.guided].imag


def _bare_waves(stack: Stack, beta: Array, light: Illumination) -> dict[int, tuple[Array, Array]]:
    """By the side that they leave on: the factor on each incident wave, and the flux of a unit one."""
    arriving, rates = Arriving(stack, beta + 0j, light.side), stack.rates(beta + 0j)
    factors = {light.side: arriving.transmission, -light.side: arriving.reflection}
    return {
        side: (
            own * stack.transparent(side),
            (stack.weights[stack.half_space(side)] * rates[stack.half_space(side)]).imag,
        )
        for side, own in factors.items()
    }


def balance(scene: RowScene, strengths: Array, bare: Array, light: Illumination | None, absorbed: float) -> Balance:
    cloud, stack, k, error = scene.cloud, scene.cloud.stack, scene.wave.k, scene.accuracy.sums
    densest = max(stack.k[stack.half_space(side)].real for side in (DOWN, UP) if stack.transparent(side))
    count = 4 * int(densest * abs(cloud.corners[-1] - cloud.corners[0]) + 180)
    angles, density = Pattern(np.zeros(count)).angles, np.zeros(count)
    for side in (DOWN, UP):
        own = (np.cos(angles) > 0) == (side == UP)
        density[own] = (
            _density(cloud, strengths, side, np.clip(np.arcsin(np.sin(angles[own])), -1.5707, 1.5707), error) / k
        )
    guided, trapped = _guided(scene, strengths)
    guided /= k
    radiated = {side: _radiated(cloud, strengths, side, trapped, error) / k for side in (DOWN, UP)}
    # The optical theorem needs the bare field's conjugate to be a field too, within the atoms' own layers.
    clear = not any(stack.permittivities[radiator.layer].imag for radiator in cloud.radiators)
    shadow = complex(np.vdot(bare, strengths) / k if clear else np.nan)
    common = Pattern(density), sum(radiated.values())
    if light is None or not stack.faces:
        return Balance(*common, radiated[DOWN], absorbed, shadow, guided, 0.0 if stack.lossless else np.nan)
    beta, amplitudes, powers = light.components(cloud.corners)
    waves, added, shares = _bare_waves(stack, beta, light), {}, {}
    for side, (factors, fluxes) in waves.items():
        sent = _returning(stack, beta, side, error).sent_by(cloud, strengths) if stack.transparent(side) else 0 * beta
        added[side] = radiated[side] + np.vdot(amplitudes * factors, sent).imag / k
        shares[side] = float(powers @ (np.abs(factors) ** 2 * fluxes / waves[-light.side][1]))
    in_layers, absorptance = (
        (0.0, 0.0) if stack.lossless else (-sum(added.values()) - absorbed, 1 - sum(shares.values()))
    )
    return Balance(*common, added[-light.side], absorbed, shadow, guided, in_layers, shares[-light.side], absorptance)


def _unit_amplitude(stack: Stack, side: int) -> float:
    """u of a plane wave with |E| = 1."""
    return float(stack.k[stack.half_space(side)].real) if stack.polarization == "TE" else 1.0


def order_weights(cloud: Cloud, bloch: Bloch, side: int, numbers: Array) -> Array:
    """What each pole's strength adds to the amplitude of each order; shape (poles, orders)."""
    stack, layer, beta = cloud.stack, cloud.stack.half_space(side), bloch.wavenumbers(numbers)
    factors = 2 * bloch.period * stack.weights[layer] * stack.rates(beta + 0j)[layer] * _unit_amplitude(stack, side)
    return _returning(stack, beta, side, 0.0).matrix(cloud) / factors


def diffraction_orders(cloud: Cloud, strengths: Array, bloch: Bloch, light: Illumination) -> list[Order]:
    stack, (incident, (amplitude,), _), orders = cloud.stack, light.components(cloud.corners), []
    waves = _bare_waves(stack, incident, light)
    for side in (light.side, -light.side):
        if not stack.transparent(side):
            continue
        index = stack.k[stack.half_space(side)].real
        numbers, beta = bloch.orders(index)
        along = stack.rates(beta + 0j)[stack.half_space(side)].imag
        numbers, beta, along = (own[along > GRAZING * index] for own in (numbers, beta, along))
        amplitudes = strengths @ order_weights(cloud, bloch, side, numbers)
        amplitudes[numbers == 0] += amplitude * waves[side][0] / _unit_amplitude(stack, side)
        shares = along / stack.rates(incident + 0j)[light.layer].imag
        rows = zip(
            numbers.tolist(), np.arctan2(beta, side * along).tolist(), amplitudes.tolist(), shares.tolist(), strict=True
        )
        orders += [Order(side != light.side, *row) for row in rows]
    return orders
