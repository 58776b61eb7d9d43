"""Proxies: a few poles on closed curves that stand in for all the sources behind them, when a node is compressed.

A *box* is the array (left, bottom, right, top), in 1/k. A node's *zone* is a somewhat larger box around it. The node
sees neighbours inside its zone one by one, and everything else through proxies around the rest of the scene.

Along a curve, proxies must resolve two things: the near field, which varies over the distance to the node, and the
oscillation of the waves. The number per length is the sum of what each needs.
"""

from collections.abc import Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import brief, inlined

# Three margins, chosen by trial. More proxies make each compression slower, but leave its rank as it is.
_DENSITY_MARGIN = 1.3  # on the spacing rule of the midpoint method, whose error is exp(-2π distance/spacing)
_NEIGHBOUR_MARGIN = 1.7  # times as many across a gap, where the sources themselves may vary as fast as the kernel
_OVERSAMPLING = 1.5  # of the oscillations along a curve
_FIRST_ROOM = 256  # proxies around the scene; enough for most nodes


def proxy_density(tolerance: float) -> float:
    """Returns how many proxies the near field needs on a piece of curve that is as long as its distance."""
    return float(_DENSITY_MARGIN * np.log(10 / tolerance) / (2 * np.pi))


def box_sides(boxes: Array) -> Array:
    """Returns the width and height of a box, or of each of several, along the last axis."""
    return boxes[..., 2:] - boxes[..., :2]


def widened(boxes: Array, margins: Array | float) -> Array:
    """Moves all four sides of each box outwards by its margin."""
    return boxes + np.asarray(margins)[..., None] * [-1, -1, 1, 1]


def scene_box(boxes: Array) -> Array:
    """Returns the box around all the boxes, rounded outwards so that small moves leave it as it is."""
    low = boxes[:, :2].min(axis=0)
    high = boxes[:, 2:].max(axis=0)
    thickness = (high - low).min()
    step = 2.0 ** np.floor(np.log2(min(thickness, 8) / 8))
    return np.concatenate([np.floor(low / step), np.ceil(high / step)]) * step


def surroundings(
    contours: Sequence[Array], points: Array, box: Array, zone: Array, scene: Array, density: float
) -> Array:
    """Returns proxies for all that a node sees; shape (3, proxies).

    The node has its poles at `points`, within `box`. The proxies lie on those parts of its neighbours' `contours` (see
    `AtomPort`) that are within its `zone`, and around the part of the `scene` box that is outside the zone.
    """
    room = _FIRST_ROOM
    while True:
        proxies = np.empty((3, room + sum(contour.shape[1] for contour in contours)), complex)
        count = 0
        for contour in contours:
            count = _add_on_contour(proxies, count, contour, points, zone, _NEIGHBOUR_MARGIN * density)
        count = _add_around_scene(proxies, count, box, zone, scene, density)
        if count <= proxies.shape[1]:
            return proxies[:, :count]
        room = count


@inlined
def _set_proxy(proxies: Array, index: int, point: complex, normal: complex, distance: float) -> None:
    """A monopole and a dipole in quadrature can radiate any field from behind the curve, with no resonances."""
    proxies[0, index] = point
    proxies[1, index] = 1j
    proxies[2, index] = normal * min(distance, 1.0)  # closer than 1/k, a dipole's field would outweigh the monopole's


@brief
def _add_on_contour(proxies: Array, count: int, contour: Array, points: Array, zone: Array, density: float) -> int:
    """Makes proxies of enough of a contour's nodes within the zone, from index `count` on. Returns the new count."""
    owed = 1.0  # the proxies that the length walked so far still needs
    for i in range(contour.shape[1]):
        node = contour[0, i]
        if not (zone[0] <= node.real <= zone[2] and zone[1] <= node.imag <= zone[3]):
            owed = 1.0
            continue
        least_square = 1e300
        for j in range(len(points)):
            x = points[j].real - node.real
            y = points[j].imag - node.imag
            least_square = min(least_square, x * x + y * y)
        distance = np.sqrt(least_square)
        length = abs(contour[1, i])
        owed += length * (density / distance + _OVERSAMPLING / np.pi)
        if owed >= 1:
            _set_proxy(proxies, count, node, contour[1, i] * (1 / length), distance)
            count = count + 1
            owed = min(owed - 1, 1.0)
    return count


@inlined
def _add_on_edge(
    proxies: Array, count: int, start: complex, end: complex, normal: complex, box: Array, density: float
) -> int:
    """Adds proxies along a straight edge, as far as there is room, and returns the new count.

    Along the edge, waves from the box differ in wavenumber by no more than the spread of their direction cosines.
    Beyond the end of a strip that spread is tiny, so the number of proxies grows only with the logarithm of its length.
    """
    length = abs(end - start)
    if length == 0:
        return count
    tangent = (end - start) * (1 / length)
    travelled = 0.0
    while True:
        point = start + travelled * tangent
        beyond_x = max(box[0] - point.real, point.real - box[2], 0.0)
        beyond_y = max(box[1] - point.imag, point.imag - box[3], 0.0)
        distance = np.hypot(beyond_x, beyond_y)
        nearest_x = min(max(point.real, box[0]), box[2])
        nearest_y = min(max(point.imag, box[1]), box[3])
        least_cosine = 1.0
        most_cosine = -1.0
        for x in (box[0], box[2], nearest_x):
            for y in (box[1], box[3], nearest_y):
                dx = point.real - x
                dy = point.imag - y
                along = dx * tangent.real + dy * tangent.imag
                cosine = along / np.sqrt(dx * dx + dy * dy)
                least_cosine = min(least_cosine, cosine)
                most_cosine = max(most_cosine, cosine)
        if count < proxies.shape[1]:
            _set_proxy(proxies, count, point, normal, distance)
        count += 1
        if travelled >= length:
            return count
        for_waves = _OVERSAMPLING * (most_cosine - least_cosine) / (2 * np.pi)
        step = 1 / (density / distance + for_waves)
        travelled = min(travelled + min(step, length / 2), length)


@brief
def _add_around_scene(proxies: Array, count: int, box: Array, zone: Array, scene: Array, density: float) -> int:
    """Adds proxies on the boundary of the part of `scene` outside `zone`. The new count includes those without room.

    That boundary has two edges for each side of the boxes. If the zone's side lies within the scene, they are that side
    and the scene's own. If not, they are the two pieces of the scene's side that the zone leaves uncovered.
    """
    for edge in range(8):
        side = edge // 2
        is_second = edge % 2
        axis = side % 2  # the coordinate that is constant along this side
        across = complex(1 - axis, axis)
        along = complex(axis, 1 - axis)
        level = scene[side]
        start = scene[1 - axis]
        end = scene[3 - axis]
        zone_start = max(start, zone[1 - axis])
        zone_end = min(end, zone[3 - axis])
        normal = across if side >= 2 else -across
        if scene[axis] < zone[side] < scene[axis + 2]:
            if not is_second:
                level = zone[side]
                start = zone_start
                end = zone_end
                normal = -normal
        elif is_second:
            start = zone_end
        else:
            end = start
            start = zone_start
        origin = level * across
        count = _add_on_edge(proxies, count, origin + start * along, origin + end * along, normal, box, density)
    return count
