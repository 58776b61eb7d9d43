"""The balance of energy in one period, as a check that shares nothing with the modes that solved it.

With lossless layers, the orders and the atoms must account for all the incident power. Otherwise the power that crosses
the two faces round the atoms is summed order by order, from the traces and the stack's exact one-dimensional waves.
Every term is a loss, so a sum that is cut short still bounds the loss from below.
"""

import math
from collections.abc import Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.outflow import Order
from metadesign.physics.stack import DOWN, UP, Arriving, Outgoing, Stack, wronskian
from metadesign.solvers.budget import MOST_ENHANCEMENT
from metadesign.solvers.layered.panels.nearfield import Outline
from metadesign.solvers.layered.row.incident import Illumination
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.scene import RowScene

_RESOLVED = 3.0  # β times an atom's clearance, up to which its nodes integrate a wave well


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
    k_x = stack.rates(np.array([bloch.alpha + 0j]))[light.layer, 0].imag
    incident = bloch.period * k_x
    absorbed = scene.wave.k * in_atoms / incident
    if stack.lossless:
        in_orders = sum(order.efficiency for order in orders)
        return max(abs(1 - in_orders - absorbed), -absorbed)

    lowest_layer = min(scene.cloud.layers)
    highest_layer = max(scene.cloud.layers)
    clearance = max(batch.mount.family.spec.clearance for batch in scene.batches)
    last_rate = _RESOLVED / clearance  # the decay rate of the last order that is summed
    largest_beta = math.hypot(stack.densest, last_rate)
    x = np.concatenate([outline.mesh.points.real for outline in outlines])
    left_over = -absorbed
    # The most that may be lost without being counted. A lossy layer between the two lines may take any amount.
    is_lossy_between = np.imag(stack.permittivities[lowest_layer : highest_layer + 1]).any()
    unseen = np.inf if is_lossy_between else 0.0
    for side, layer, edge in ((DOWN, lowest_layer, x.min()), (UP, highest_layer, x.max())):
        face = stack.face_of(layer, side)
        line = edge if face is None else face
        left_over -= _outflow(scene, outlines, bloch, light, side, line, largest_beta) / incident
        # The orders that were left out lose something too, if they reach a lossy layer.
        unseen += MOST_ENHANCEMENT * math.exp(-2 * last_rate * _distance_to_loss(stack, layer, side, edge))
    return max(-left_over, left_over - unseen, -absorbed, 0.0)


def _distance_to_loss(stack: Stack, layer: int, side: int, x: float) -> float:
    """How far the next lossy layer on that side lies from x, which is in `layer`; infinite if there is none."""
    while (face := stack.face_of(layer, side)) is not None:
        layer += side
        if np.imag(stack.permittivities[layer]):
            return abs(face - x)
    return np.inf


def _outflow(
    scene: RowScene,
    outlines: Sequence[Outline],
    bloch: Bloch,
    light: Illumination,
    side: int,
    x: float,
    largest_beta: float,
) -> float:
    """The net power towards `side` through the line at x, which lies beyond all atoms.

    It is -Im ū p u′ per unit length, summed over the orders up to |β| = `largest_beta`.
    """
    stack = scene.cloud.stack
    numbers, beta = bloch.orders(largest_beta)
    behind = Outgoing(stack, beta + 0j, -side)
    ahead = Outgoing(stack, beta + 0j, side)
    sent = sum(_sent_by(outline, stack, behind, beta, x) for outline in outlines)
    amplitudes = side * sent / (bloch.period * wronskian(behind, ahead, x))
    value, flux = ahead.state(x)[:2] * amplitudes

    is_zeroth = numbers == 0  # that order also holds the field of the bare stack
    _, (incident,), _ = light.components(scene.cloud.corners)
    bare_value, bare_slope = Arriving(stack, beta[is_zeroth] + 0j, light.side).profile(np.array([x]))
    value[is_zeroth] += incident * bare_value[0]
    flux[is_zeroth] += incident * bare_slope[0] * stack.weights[stack.layer_of(x)]
    return -side * bloch.period * float(np.vdot(value, flux).imag)


def _sent_by(outline: Outline, stack: Stack, behind: Outgoing, beta: Array, reference: float) -> Array:
    """Green's integral ∮ p (u ∂v/∂n - v ∂u/∂n) dl, with v = behind(x) exp(jβy) for each β."""
    mesh = outline.mesh
    u, flux = outline.traces[:, :, None]
    normals = mesh.normals[:, None]
    values, slopes = behind.profile(mesh.points.real, reference, np.full(len(mesh), outline.layer))
    normal_slopes = slopes * normals.real + 1j * beta * values * normals.imag
    phases = np.exp(1j * np.outer(mesh.points.imag, beta))
    integrands = (u * normal_slopes - flux * values) * phases
    return stack.weights[outline.layer] * mesh.weights @ integrands
