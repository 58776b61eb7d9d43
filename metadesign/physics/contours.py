"""Quadrature rules for Sommerfeld's integral, G = (1/2π) ∫ g(x, x', β) exp(-jβ(y - y')) dβ. Lengths are in 1/k.

The path leaves the real axis, upwards for positive β, so that it passes branch points and poles at a distance. It may
rise only by a few times 1/|y - y'|, or the exponential would grow and cancel. The rules' weights include the 1/2π.
"""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.quadrature import adaptive_panels, gauss_panels, longest_phase
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.physics.surface_waves import pole_bounds

_GROWTH = 3.0  # the exponential may grow to e³, which costs little more than one digit
_HIGHEST = 0.4  # for short spans: a higher path needs fewer nodes, but is longer; chosen by trial
# A ray's angle, and the ratio of successive panels on it. A good conductor's branch point lies near 45° and never
# above 31°, so beside one the ray is flatter; the integrand then oscillates more for its decay, on shorter panels.
_STEEP_RAY = (np.pi / 4, 3.5)
_FLAT_RAY = (np.pi / 12, 1.6)


def path_height(stack: Stack, span: float) -> float:
    """Returns how far above the real axis the path may run, for |y - y'| up to `span`."""
    return min(_GROWTH / span, _HIGHEST, pole_bounds(stack).headroom / 2)


def near_rule(stack: Stack, x: Array, span: float, nearest: float, error: float) -> tuple[Array, Array, Array]:
    """Returns a rule for 0 ≤ y - y' ≤ `span`, with both x in the range of `x`, and the points at least `nearest` apart.

    Past the last pole the path turns onto rays, along which every exponential decays. The result is the nodes β, their
    weights, and for each node the distance between the points beyond which it adds nothing. Those distances descend.
    """
    turn = 1.2 * pole_bounds(stack).beyond + 0.5  # well clear of the last pole and branch point
    height = path_height(stack, span)
    step = longest_phase(error) / max(span, 1.0)
    edges = np.concatenate([_raised_path(height, turn - height, step), [turn]])
    low = np.array([x.min()])
    high = np.array([x.max()])
    extremes = [_spectrum(stack, *pair) for pair in ((low, low), (low, high), (high, high))]
    beta, weights = adaptive_panels(lambda nodes: np.vstack([sample(nodes) for sample in extremes]), edges, error)

    angle, ratio = _FLAT_RAY if pole_bounds(stack).conducting else _STEEP_RAY
    # The way along a ray, times the points' distance, after which the integrand is gone. The margins allow for the
    # powers of β that derivatives bring.
    decayed = 1.06 * np.log(1e3 / error) / np.sin(angle)
    longest_round_trip = 2 * np.ptp(np.concatenate([x, stack.faces]))
    # The first panel must resolve the decay for the farthest points, and the last must reach it for the nearest.
    first_panel = min(6 / max(span, longest_round_trip), 0.2 * turn)
    growth_needed = decayed / (nearest * first_panel)
    panels = int(np.ceil(np.log(growth_needed) / np.log(ratio)))
    along, along_weights = gauss_panels(np.append(0, first_panel * ratio ** np.arange(panels + 1)))
    direction = np.exp(-1j * angle)
    ray_beta = np.column_stack([turn + along * direction, -turn - along * direction.conjugate()]).ravel()
    ray_weights = np.outer(along_weights, [direction, direction.conjugate()]).ravel()
    return (
        np.concatenate([beta, -beta, ray_beta]),
        np.concatenate([weights, weights, ray_weights]) / (2 * np.pi),
        np.concatenate([np.full(2 * len(beta), np.inf), np.repeat(decayed / along, 2)]),
    )


def far_rule(stack: Stack, low: Array, high: Array, span: float, error: float) -> tuple[Array, Array]:
    """Returns nodes β and weights for |y - y'| ≤ `span`, with one x in the range of `low` and one in that of `high`.

    The gap between the two ranges makes the integrand decay with β, so the path simply ends.
    """
    gap = high.min() - low.max()
    beyond = pole_bounds(stack).beyond
    crossed = stack.layer_of(np.array([low.max(), high.min()]))
    densest = stack.between(*crossed).densest
    end = float(np.hypot(densest, np.log(1 / error) / gap))  # here exp(-γ gap) has fallen to the error
    if beyond > end:
        pole_decay = np.sqrt(beyond**2 - densest**2) * gap
        if pole_decay < np.log(span / error):  # a pole stands out from the decay around it
            end = 1.1 * beyond
    height = min(path_height(stack, span), end / 4)
    step = min(longest_phase(error) / span, end / 4)
    beta, weights = adaptive_panels(_spectrum(stack, low, high), _raised_path(height, end + height, step), error)
    return np.concatenate([beta, -beta]), np.concatenate([weights, weights]) / (2 * np.pi)


def _spectrum(stack: Stack, low: Array, high: Array) -> Callable[[Array], Array]:
    """Returns g as a function of β, with a row for each pair of an x in `low` and an x in `high`."""

    def sample(beta: Array) -> Array:
        down = Outgoing(stack, beta, DOWN)
        up = Outgoing(stack, beta, UP)
        middle = (low.max() + high.min()) / 2
        below = down.profile(low, middle)[0]
        above = up.profile(high, middle)[0]
        return (below[:, None] * above / wronskian(down, up, middle)).reshape(-1, len(beta))

    return sample


def _raised_path(height: float, end: float, step: float) -> Array:
    """Returns panel edges on a path that rises from zero at 45° to its `height`, and runs level to Re β = `end`."""
    corner = min(height, end / 2) + 1j * height
    rising = _line(0, corner, step)
    level = _line(corner, end + 1j * height, step)
    return np.concatenate([rising[:-1], level])


def _line(start: complex, end: complex, step: float) -> Array:
    return np.linspace(start, end, 2 + int(abs(end - start) / step))
