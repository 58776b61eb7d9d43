"""In three dimensions, the circles that enclose two atoms must keep apart. For round atoms that is their gap too."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.enclosures import LEAST_CLEARANCE, tiled
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X, Y
from metadesign.geometry.pieces import Arc
from metadesign.optimise.limits.bounds import ROUNDING
from metadesign.optimise.limits.margins import Margins, inside_limit

# A design keeps more than the solver needs, since a solve at the very limit takes many harmonics.
KEPT_CLEARANCE = 3 * LEAST_CLEARANCE


def _are_round(layout: Layout, free: Array) -> Array:
    """Which atoms are circles, and stay so."""
    arcs = [shape.pieces[0] if len(shape.pieces) == 1 else None for shape in layout.shapes]
    is_circle = np.array([isinstance(arc, Arc) and arc.radius_x == arc.radius_y for arc in arcs])[layout.groups]
    stretching = np.isin(layout.columns, ["scale_x", "scale_y", "width", "height"])
    return (
        is_circle & (layout.parameters[:, SCALE_X] == layout.parameters[:, SCALE_Y]) & ~free[:, stretching].any(axis=1)
    )


def _least_clearance(layout: Layout, lattice: Lattice | None) -> float:
    """The share of their radii that a design keeps between circles. One that starts closer may stay so."""
    places = tiled(layout.centers, lattice, 3 * layout.radii.max())
    radii = np.resize(layout.radii, len(places))
    first, second = touching_discs(places, radii * (1 + KEPT_CLEARANCE))
    shares = np.abs(places[first] - places[second]) / (radii[first] + radii[second]) - 1
    return float(shares.min(initial=KEPT_CLEARANCE))


class Discs:
    def __init__(self, start: Layout, lattice: Lattice | None, free: Array, min_gap: float, bias: float) -> None:
        """The circles keep clear of each other even with that `bias`."""
        self._lattice = lattice
        self._bias = bias
        self._clearance = _least_clearance(with_bias(start, bias), lattice)
        self._is_round = _are_round(start, free)
        self._gaps = min_gap * self._is_round
        self.are_all = bool(self._is_round.all())  # then no outline needs a look

    def margins(self, layout: Layout, reach: float) -> Margins:
        lattice = self._lattice
        gaps = self._gaps
        clearance = self._clearance
        bias = self._bias
        count = len(layout)
        (spokes, slopes) = _spokes(layout)
        places = tiled(layout.centers, lattice, 2 * (layout.radii.max() + bias) * (1 + clearance) + gaps.max() + reach)
        radii = np.resize(layout.radii, len(places))
        pairs = touching_discs(places, (radii + bias) * (1 + clearance) + (gaps.max() + reach) / 2)
        pairs, chosen = self._by_spoke(pairs[:, pairs[0] < count])
        atoms = pairs % count
        steps = places[pairs[0]] - places[pairs[1]]
        sums = spokes[chosen, atoms].sum(axis=0)
        # The radii hold their polygons' error, which a true gap does not.
        wanted = gaps[atoms].min(axis=0) - layout.polygon_errors[atoms].sum(axis=0)
        for_solver = 2 * bias + clearance * (sums + 2 * bias)
        excess = np.abs(steps) - sums - np.maximum(wanted, for_solver)
        gradients = -slopes[chosen, atoms] * (1 + clearance * (for_solver > wanted))[:, None]
        for axis, part in ((X, steps.real), (Y, steps.imag)):
            gradients[:, :, axis] += np.outer([1, -1], part / np.maximum(np.abs(steps), 1e-300))
        close = excess < reach
        inside = inside_limit(max(gaps.max(), clearance * float(sums.max(initial=0))))
        return Margins(
            atoms[:, close], gradients[:, close], excess[close] - inside, atoms[:, excess < -ROUNDING * sums].ravel()
        )

    def _by_spoke(self, pairs: Array) -> tuple[Array, Array]:
        """Each pair once for every choice of a spoke from both atoms, and those choices. A circle has but one."""
        chosen = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], pairs.shape[1], axis=1)
        pairs = np.tile(pairs, 4)
        needed = ~(chosen & self._is_round[pairs % len(self._is_round)]).any(axis=0)
        return pairs[:, needed], chosen[:, needed]


def _spokes(layout: Layout) -> tuple[Array, Array]:
    """How far each outline reaches from its origin, at the most and at right angles to that; and the derivatives.

    The first is the enclosing circle's radius. It has a kink where the second overtakes it, as when an ellipse
    passes through a circle, and a descent that saw only the first would stall there.
    """
    tips = np.empty((2, len(layout)), complex)
    for atoms, vertices in layout.by_shape():
        vertices = vertices - layout.centers[atoms, None]
        rows = np.arange(len(atoms))
        farthest = vertices[rows, np.abs(vertices).argmax(axis=1)]
        tips[:, atoms] = farthest, vertices[rows, np.abs(np.sin(np.angle(vertices / farthest[:, None]))).argmax(axis=1)]
    slopes = np.array([layout.velocities(np.arange(len(layout)), tip, tip / np.abs(tip)) for tip in tips])
    slopes[..., [X, Y]] = 0
    return layout.radii + np.abs(tips) - np.abs(tips[0]), slopes
