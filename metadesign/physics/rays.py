"""Rays through the layers of a stack, by Snell's law."""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import DOWN, UP, Stack, travels

_GRAZING_RAY = 0.2  # below this ratio of k_z, a layer spreads a bundle of rays so widely that it forms no image


def _depths_between(faces: Array | tuple[float, ...], start: float, end: float) -> Array:
    """How much of each layer's thickness lies between two heights; shape (layers,)."""
    return np.diff(np.clip([-np.inf, *faces, np.inf], min(start, end), max(start, end)))


def arrival_angle(stack: Stack, start: complex, end: complex) -> float:
    """The angle from the normal at which the ray from `start` reaches `end`. It has the sign of y_start - y_end.

    By Snell's law β = n sin θ is the same in all layers. It is the root of Σ depth × tan θ = |y_start - y_end|.
    """
    depths = _depths_between(stack.faces, start.real, end.real)
    crossed = (depths > 0) & travels(stack.k)  # a metal film that lets light through is too thin to bend it
    depths = depths[crossed]
    indices = stack.k.real[crossed]
    offset = start.imag - end.imag
    if len(depths) < 2:
        return float(np.arctan2(offset, abs(start.real - end.real)))

    from scipy.optimize import brentq  # late, since it is slow to load

    def overshoot(beta: float) -> float:
        tangents = beta / np.sqrt(indices**2 - beta**2)
        return float(depths @ tangents) - abs(offset)

    grazing = indices.min() * (1 - 1e-14)  # just short of where a tangent is infinite
    beta = brentq(overshoot, 0, grazing) if overshoot(grazing) > 0 else grazing
    index_at_end = stack.k[stack.layer_of(end.real)].real
    return float(np.sign(offset) * np.arcsin(beta / index_at_end))


def stop_height(stack: Stack, k: float, angle: float, height: float) -> float:
    """Where a stop must lie in the source's own medium, in nm, so that the layers image it at `height`.

    The light travels at that `angle` from the optical axis. Rays that will meet in a point aim at one on the same
    normal, as though each layer on their way were its thickness times k_z outside over k_z inside. A layer in which
    the light grazes or fades counts as it is.
    """
    heading = UP if np.cos(angle) > 0 else DOWN
    faces = np.array(stack.faces) / k
    first_face = faces[0 if heading == UP else -1] if len(faces) else height
    if heading * (height - first_face) <= 0:
        return height
    index = stack.k[stack.half_space(-heading)].real
    outside = index * abs(np.cos(angle))
    inside = np.sqrt(np.maximum(stack.k.real**2 - (index * np.sin(angle)) ** 2, 0))
    is_crossed = travels(stack.k) & (inside > _GRAZING_RAY * outside)
    shortening = outside / np.where(is_crossed, inside, outside)
    depths = _depths_between(faces, first_face, height)
    return float(first_face + heading * depths @ shortening)
