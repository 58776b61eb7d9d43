"""The balance of energy in one period, as a check that shares nothing with the modes that solved it.

With lossless layers, the orders and the atoms must account for all the incident power. Otherwise the power that crosses
the two faces round the atoms is summed order by order, from the traces and the stack's exact one-dimensional waves.
Every term is a loss, so a sum that is cut short still bounds the loss from below.
"""

import math
from collections.abc import Sequence

import numpy as np

from metadesign.physics.outflow import Order
from metadesign.physics.stack import DOWN, UP, Arriving, Outgoing, Stack, wronskian
from metadesign.solvers.layered.panels.nearfield import Outline
from metadesign.solvers.layered.row.incident import Illumination
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.scene import RowScene

_RESOLVED = 3.0  # β times an atom's clearance, up to which its nodes integrate a wave well
_ENHANCEMENT = 100.0  # the most intensity that a resonance is taken to put into such waves


def cell_defect(
    scene: RowScene,
    outlines: Sequence[Outline],
    bloch: Bloch,
    light: Illumination,
    orders: list[Order],
    in_atoms: float,
) -> float:
    """The share of the incident power that is certainly gained or lost. `in_atoms` is what they absorb, in nm."""
    stack = scene.cloud.stack
    incident = bloch.period * stack.rates(np.array([bloch.alpha + 0j]))[light.layer, 0].imag
    absorbed = scene.wave.k * in_atoms / incident
    if stack.lossless:
        return max(abs(1 - sum(order.efficiency for order in orders) - absorbed), -absorbed)
    layers = scene.cloud.layers
    clearance = max(batch.mount.family.spec.clearance for batch in scene.batches)
    highest = math.hypot(stack.densest, _RESOLVED / clearance)
    x = np.concatenate([outline.mesh.points.real for outline in outlines])
    left_over = -absorbed
    unseen = np.inf if np.any(np.imag(stack.permittivities[min(layers) : max(layers) + 1])) else 0.0
    for side, layer, edge in ((DOWN, min(layers), x.min()), (UP, max(layers), x.max())):
        face = stack.face_of(layer, side)
        left_over -= _outflow(scene, outlines, bloch, light, side, edge if face is None else face, highest) / incident
        # The orders that were left out lose something too, if they reach a lossy layer.
        unseen += _ENHANCEMENT * math.exp(-2 * _RESOLVED / clearance * _distance_to_loss(stack, layer, side, edge))
    return max(-left_over, left_over - unseen, -absorbed, 0.0)


def _distance_to_loss(stack: Stack, layer: int, side: int, x: float) -> float:
    while (face := stack.face_of(layer, side)) is not None:
        layer += side
        if np.imag(stack.permittivities[layer]):
            return abs(face - x)
    return np.inf


def _outflow(
    scene: RowScene, outlines: Sequence[Outline], bloch: Bloch, light: Illumination, side: int, x: float, highest: float
) -> float:
    """The net power towards `side` through a line beyond all atoms, in the orders up to |β| = `highest`."""
    stack = scene.cloud.stack
    numbers, beta = bloch.orders(highest)
    behind = Outgoing(stack, beta + 0j, -side)
    ahead = Outgoing(stack, beta + 0j, side)
    sent = np.zeros(len(beta), complex)
    for mesh, (u, flux), _, layer, _ in outlines:
        normals = mesh.normals[:, None]
        values, slopes = behind.profile(mesh.points.real, x, np.full(len(mesh), layer))
        across = slopes * normals.real + 1j * beta * values * normals.imag
        phases = np.exp(1j * np.outer(mesh.points.imag, beta))
        sent += stack.weights[layer] * mesh.weights @ ((u[:, None] * across - flux[:, None] * values) * phases)
    value, flux = ahead.state(x)[:2] * (side * sent / (bloch.period * wronskian(behind, ahead, x)))
    amplitude = light.components(scene.cloud.corners)[1][0]
    bare_value, bare_slope = Arriving(stack, beta[numbers == 0] + 0j, light.side).profile(np.array([x]))
    value[numbers == 0] += amplitude * bare_value[0]
    flux[numbers == 0] += amplitude * bare_slope[0] * stack.weights[stack.layer_of(x)]
    return -side * bloch.period * float(np.vdot(value, flux).imag)
