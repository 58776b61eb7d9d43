"""Few poles that stand in for all the others when a node of the tree is compressed.

A box is the array (left, bottom, right, top).
"""

from collections.abc import Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import brief, inlined

_PROXIES = 1.3  # times the spacing rule of the midpoint method, whose error is exp(-2π distance/spacing)
_RIM_PROXIES = 1.7  # times as many across a gap, where the sources themselves may vary as fast as the kernel
_OVERSAMPLING = 1.5  # of the oscillations along a curve
_ROOM = 256  # enough for most


def proxy_density(tolerance: float) -> float:
    return float(_PROXIES * np.log(10 / tolerance) / (2 * np.pi))


def scene_box(boxes: Array) -> Array:
    """Rounded outwards, so that small moves leave it as it is."""
    low = boxes[:, :2].min(axis=0)
    high = boxes[:, 2:].max(axis=0)
    step = 2.0 ** np.floor(np.log2(min((high - low).min(), 8) / 8))
    return np.concatenate([np.floor(low / step), np.ceil(high / step)]) * step


def surroundings(rims: Sequence[Array], outline: Array, box: Array, zone: Array, scene: Array, density: float) -> Array:
    """Proxies for all that the points `own` in `box` see: the `rims` within `zone`, and the rest of the `scene`."""
    room = _ROOM
    while True:
        poles = np.empty((3, room + sum(rim.shape[1] for rim in rims)), complex)
        count = 0
        for rim in rims:
            count = _thin_rim(poles, count, rim, outline, zone, _RIM_PROXIES * density)
        count = _surround(poles, count, box, zone, scene, density)
        if count <= poles.shape[1]:
            return poles[:, :count]
        room = count


@inlined
def _set_proxy(poles: Array, index: int, point: complex, normal: complex, distance: float) -> None:
    # Monopole and dipole in quadrature can radiate any field from behind the curve, with no resonances.
    poles[0, index] = point
    poles[1, index] = 1j
    poles[2, index] = normal * min(distance, 1.0)


@brief
def _thin_rim(poles: Array, count: int, rim: Array, outline: Array, zone: Array, density: float) -> int:
    """Adds `density` proxies per distance from the points `own`."""
    owed = 1.0
    for i in range(rim.shape[1]):
        point = rim[0, i]
        if not (zone[0] <= point.real <= zone[2] and zone[1] <= point.imag <= zone[3]):
            owed = 1.0
            continue
        square = 1e300
        for j in range(len(outline)):
            x = outline[j].real - point.real
            y = outline[j].imag - point.imag
            square = min(square, x * x + y * y)
        distance = np.sqrt(square)
        length = abs(rim[1, i])
        owed += length * (density / distance + _OVERSAMPLING / np.pi)
        if owed >= 1:
            _set_proxy(poles, count, point, rim[1, i] * (1 / length), distance)
            count = count + 1
            owed = min(owed - 1, 1.0)
    return count


@inlined
def _sample_edge(
    poles: Array, count: int, start: complex, end: complex, normal: complex, box: Array, density: float
) -> int:
    """Along an edge, fields from the box differ by no more than the spread of their direction cosines.

    Beyond the end of a strip that spread is tiny, so the number of proxies grows only with the logarithm of its length.
    """
    length = abs(end - start)
    if length == 0:
        return count
    tangent = (end - start) * (1 / length)
    travelled = 0.0
    while True:
        point = start + travelled * tangent
        across = max(box[0] - point.real, point.real - box[2], 0.0)
        distance = np.hypot(across, max(box[1] - point.imag, point.imag - box[3], 0.0))
        low = 1.0
        high = -1.0
        for x in (box[0], box[2], min(max(point.real, box[0]), box[2])):
            for y in (box[1], box[3], min(max(point.imag, box[1]), box[3])):
                dx = point.real - x
                dy = point.imag - y
                cosine = (dx * tangent.real + dy * tangent.imag) / np.sqrt(dx * dx + dy * dy)
                low = min(low, cosine)
                high = max(high, cosine)
        if count < poles.shape[1]:
            _set_proxy(poles, count, point, normal, distance)
        count += 1
        if travelled >= length:
            return count
        step = 1 / (density / distance + _OVERSAMPLING * (high - low) / (2 * np.pi))
        travelled = min(travelled + min(step, length / 2), length)


@brief
def _surround(poles: Array, count: int, box: Array, zone: Array, scene: Array, density: float) -> int:
    """Adds proxies around the part of `scene` that lies outside `zone`, and counts those that find no room too."""
    for edge in range(8):
        side = edge // 2
        second = edge % 2
        axis = side % 2  # the coordinate that is constant along this side
        normal = complex(1 - axis, axis)
        along = complex(axis, 1 - axis)
        level = scene[side]
        start = scene[1 - axis]
        end = scene[3 - axis]
        low = max(start, zone[1 - axis])
        high = min(end, zone[3 - axis])
        facing = normal if side >= 2 else -normal
        if not scene[axis] < zone[side] < scene[axis + 2]:
            start, end = high if second else low, end if second else start
        elif not second:
            level = zone[side]
            start = low
            end = high
            facing = -facing
        origin = level * normal
        count = _sample_edge(poles, count, origin + start * along, origin + end * along, facing, box, density)
    return count
