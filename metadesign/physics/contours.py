"""Rules for Sommerfeld's integral, G = (1/2π) ∫ g(x, x', β) exp(-jβ(y - y')) dβ.

The path leaves the real axis, upwards for positive β, so that it passes branch points and poles at a distance. It may
rise only by a few times 1/|y - y'|, or the exponential would grow and cancel.
"""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.quadrature import adaptive_panels, longest_phase
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.physics.surface_waves import pole_bounds

_GROWTH = 3.0  # the exponential may grow to e to this power
_HIGHEST = 0.4
# A ray's angle, and the ratio of successive panels on it. A good conductor's branch point lies near 45° and never
# above 31°, so beside one the ray is flatter; the integrand then oscillates more for its decay, on shorter panels.
_STEEP_RAY = (np.pi / 4, 3.5)
_FLAT_RAY = (np.pi / 12, 1.6)


def path_height(stack: Stack, span: float) -> float:
    return min(_GROWTH / span, _HIGHEST, pole_bounds(stack).headroom / 2)


def _witness(stack: Stack, low: Array, high: Array) -> Callable[[Array], Array]:
    """g between each of `low` and each of `high`, which stands for all that the rule must integrate."""

    def sample(beta: Array) -> Array:
        down = Outgoing(stack, beta, DOWN)
        up = Outgoing(stack, beta, UP)
        middle = (low.max() + high.min()) / 2
        below = down.profile(low, middle)[0]
        above = up.profile(high, middle)[0]
        return (below[:, None] * above / wronskian(down, up, middle)).reshape(-1, len(beta))

    return sample


def _line(start: complex, end: complex, step: float) -> Array:
    return np.linspace(start, end, 2 + int(abs(end - start) / step))


def _raised_path(height: float, end: float, step: float) -> Array:
    corner = min(height, end / 2) + 1j * height
    return np.concatenate([_line(0, corner, step)[:-1], _line(corner, end + 1j * height, step)])


def near_rule(stack: Stack, x: Array, span: float, nearest: float, error: float) -> tuple[Array, Array, Array]:
    """Nodes and weights for 0 ≤ y - y' ≤ `span` with both x in the range of `x`; and for each node, the distance beyond
    which it adds nothing. Past the last pole the path turns onto rays, where every exponential decays.
    """
    turn = 1.2 * pole_bounds(stack).beyond + 0.5
    height = path_height(stack, span)
    step = longest_phase(error) / max(span, 1.0)
    edges = np.concatenate([_raised_path(height, turn - height, step), [turn]])
    low = np.array([x.min()])
    high = np.array([x.max()])
    witnesses = [_witness(stack, *pair) for pair in ((low, low), (low, high), (high, high))]
    beta, weights = adaptive_panels(lambda beta: np.vstack([sample(beta) for sample in witnesses]), edges, error)

    angle, ratio = _FLAT_RAY if pole_bounds(stack).conducting else _STEEP_RAY
    decayed = 1.06 * np.log(1e3 / error) / np.sin(angle)  # the way along a ray, times the distance, that is enough
    depth = 2 * np.ptp(np.concatenate([x, stack.faces]))
    first = min(6 / max(span, depth), 0.2 * turn)
    count = int(np.ceil(np.log(decayed / (nearest * first)) / np.log(ratio)))
    along, shares = adaptive_panels(None, np.append(0, first * ratio ** np.arange(count + 1)), error)
    ray = np.exp(-1j * angle)
    rays = np.column_stack([turn + along * ray, -turn - along * ray.conjugate()]).ravel()
    return (
        np.concatenate([beta, -beta, rays]),
        np.concatenate([weights, weights, np.outer(shares, [ray, ray.conjugate()]).ravel()]) / (2 * np.pi),
        np.concatenate([np.full(2 * len(beta), np.inf), np.repeat(decayed / along, 2)]),
    )


def far_rule(stack: Stack, low: Array, high: Array, span: float, error: float) -> tuple[Array, Array]:
    """For points that the gap between the ranges `low` and `high` of x keeps apart, and |y - y'| ≤ `span`."""
    gap = high.min() - low.max()
    beyond = pole_bounds(stack).beyond
    crossed = stack.layer_of(np.array([low.max(), high.min()]))
    slowest = stack.between(*crossed).densest
    end = float(np.hypot(slowest, np.log(1 / error) / gap))
    if beyond > end and np.sqrt(beyond**2 - slowest**2) * gap < np.log(span / error):
        end = 1.1 * beyond  # a pole stands out from the decay around it
    height = min(path_height(stack, span), end / 4)
    step = min(longest_phase(error) / span, end / 4)
    beta, weights = adaptive_panels(_witness(stack, low, high), _raised_path(height, end + height, step), error)
    return np.concatenate([beta, -beta]), np.concatenate([weights, weights]) / (2 * np.pi)
