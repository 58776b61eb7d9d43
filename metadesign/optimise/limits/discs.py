"""The margins of the circles that enclose a cell's atoms, for a solver that needs these apart. Lengths are nm."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X, Y
from metadesign.optimise.limits.bounds import ROUNDING
from metadesign.optimise.limits.margins import Margins, step_room


def _are_round(layout: Layout, free: Array) -> Array:
    """Which atoms are circles, and stay so."""
    is_circle = np.array([shape.is_circle for shape in layout.shapes])[layout.groups]
    is_unstretched = layout.parameters[:, SCALE_X] == layout.parameters[:, SCALE_Y]
    stretching = np.isin(layout.columns, ["scale_x", "scale_y", "width", "height"])
    return is_circle & is_unstretched & ~free[:, stretching].any(axis=1)


def _circles(layout: Layout, period: Repeat, reach: float) -> tuple[Array, Array]:
    """The centres and radii of the atoms' enclosing circles, and of their copies within `reach`."""
    centers = layout.repeated(period, reach).centers
    return centers, np.resize(layout.radii, len(centers))


def _least_share(layout: Layout, period: Repeat, most: float) -> float:
    """The least gap between two enclosing circles as a share of their two radii, or `most` if that is less."""
    centers, radii = _circles(layout, period, 2 * most * layout.radii.max())
    first, second = touching_discs(centers, radii * (1 + most))
    shares = np.abs(centers[first] - centers[second]) / (radii[first] + radii[second]) - 1
    return float(shares.min(initial=most))


class Discs:
    """Keeps the enclosing circles apart by `share` of their two radii, even with a `bias`.

    A design whose circles start closer than that may keep the share that it starts with.
    """

    def __init__(self, start: Layout, period: Repeat, free: Array, share: float, bias: float) -> None:
        self._period = period
        self._bias = bias
        self._share = _least_share(with_bias(start, bias), period, share)
        self._is_round = _are_round(start, free)

    def margins(self, layout: Layout, reach: float) -> Margins:
        """The margins that are below `reach`."""
        share = self._share
        bias = self._bias
        growth = 2 * (bias + share * (layout.radii.max() + bias))
        centers, radii = _circles(layout, self._period, growth + reach)
        pairs = touching_discs(centers, (radii + bias) * (1 + share) + reach / 2)
        pairs, spokes = self._by_spoke(pairs[:, pairs[0] < len(layout)])
        atoms = pairs % len(layout)
        lengths, slopes = spokes_of(layout)
        sums = lengths[spokes, atoms].sum(axis=0)
        separations = centers[pairs[0]] - centers[pairs[1]]
        distances = np.abs(separations)

        excess = distances - sums - 2 * bias - share * (sums + 2 * bias)
        is_broken = excess < -ROUNDING * sums
        gradients = -slopes[spokes, atoms] * (1 + share)
        for axis, part in ((X, separations.real), (Y, separations.imag)):
            gradients[:, :, axis] += np.outer([1, -1], part / np.maximum(distances, 1e-300))
        close = excess < reach
        room = step_room(share * float(sums.max(initial=0)))
        return Margins(atoms[:, close], gradients[:, close], excess[close] - room, atoms[:, is_broken].ravel())

    def _by_spoke(self, pairs: Array) -> tuple[Array, Array]:
        """Each pair once for every choice of a spoke from both atoms, and those choices. A circle has only one."""
        spokes = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], pairs.shape[1], axis=1)
        pairs = np.tile(pairs, 4)
        is_needed = ~(spokes & self._is_round[pairs % len(self._is_round)]).any(axis=0)
        return pairs[:, is_needed], spokes[:, is_needed]


def spokes_of(layout: Layout) -> tuple[Array, Array]:
    """The lengths of two spokes of each outline, shape (2, atoms), and their derivatives, (2, atoms, columns).

    The first spoke runs from the origin to the farthest vertex, so it is the enclosing circle's radius. The second is
    at right angles to it. The radius has a kink where the second overtakes the first, as when an ellipse passes through
    a circle, and a descent that saw only the first would stall there.
    """
    tips = np.empty((2, len(layout)), complex)
    for atoms, vertices in layout.by_shape():
        offsets = vertices - layout.centers[atoms, None]
        rows = np.arange(len(atoms))
        farthest = offsets[rows, np.abs(offsets).argmax(axis=1)]
        sines = np.sin(np.angle(offsets / farthest[:, None]))
        tips[0, atoms] = farthest
        tips[1, atoms] = offsets[rows, np.abs(sines).argmax(axis=1)]
    everyone = np.arange(len(layout))
    slopes = np.array([layout.velocities(everyone, tip, tip / np.abs(tip)) for tip in tips])
    slopes[..., [X, Y]] = 0  # a shift moves the origin too
    return layout.radii + np.abs(tips) - np.abs(tips[0]), slopes
