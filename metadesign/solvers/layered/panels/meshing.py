"""Chooses a section's panels and their orders from what its traces must resolve. Nothing is solved to do so.

Collocation at Gauss nodes converges as the quadrature does: with p nodes, a singularity of the traces leaves an error
of exp(-2 p `_distance`). So each singularity nearby asks for an order, and the panel takes the highest, or is split.
A *precision* is the negative natural logarithm of an error. The constants are the least that kept the tolerance on
the cases in tests/data/reference, from 1e-2 to 1e-8.
"""

import math

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.arranging import SAME_PLACE
from metadesign.geometry.pieces import Arc, Curve
from metadesign.geometry.sections import Section
from metadesign.runtime.memo import cached_property
from metadesign.solvers.layered.panels import plasmons
from metadesign.solvers.layered.panels.gauss import MOST_NODES
from metadesign.solvers.layered.panels.joints import Needs, Neighbourhood, find_joints
from metadesign.solvers.layered.panels.spans import NO_CORNER, SPAN, PanelPlan
from metadesign.solvers.sizing import MOST_NODES_IN_BODY

_GROWTH = 4.0  # from one panel to the next, away from a corner
_HIGHEST_ORDER = 26  # of a plain panel
_HIGHEST_CORNER_ORDER = MOST_NODES - 2  # one long graded panel needs fewer nodes than two
_HIGHEST_POWER = 9
_LARGEST_TURN = 0.3 * np.pi  # of one panel; its chord then tells how far a point is
_DESCENT = 4.0  # e-folds in each panel into a deep corner: on gold on silicon, 2 and 8 both need more nodes
_SAMPLES = np.linspace(0, 1, 5)


def plan_panels(section: Section, edges: Array, needs: Needs) -> PanelPlan:
    """For some of the section's edges."""
    planner = _Planner(section, needs)
    rigid = np.zeros((len(section.edges), 2))
    first_spans = []
    for edge in edges.tolist():
        rising = planner.breaks_from(edge, 0)
        falling = planner.breaks_from(edge, 1)
        rigid[edge] = rising[-1], falling[-1]
        first_spans += planner.first_spans(edge, rising, [1 - share for share in falling])
    waiting = np.array(first_spans, SPAN)
    done = list[Array]()
    while len(waiting):
        graded = waiting["corner"] != NO_CORNER
        waiting["power"], orders = planner.powers_and_orders(waiting)
        waiting["order"] = np.ceil(np.minimum(orders, _HIGHEST_CORNER_ORDER))
        lengths = waiting["end"] - waiting["start"]
        split = (orders > np.where(graded, _HIGHEST_CORNER_ORDER, _HIGHEST_ORDER)) & (np.abs(lengths) > 1e-9)
        split &= len(waiting) + sum(map(len, done)) < MOST_NODES_IN_BODY  # it is then refused for its size
        done.append(waiting[~split])
        near = waiting[split]
        far = waiting[split]
        near["end"] = far["start"] = (waiting["start"] + lengths / np.where(graded, _GROWTH, 2))[split]
        far["corner"] = NO_CORNER
        waiting = np.concatenate([near, far])
    spans = planner.with_descents(np.concatenate(done))
    return PanelPlan(spans[np.lexsort((spans["start"] + spans["end"], spans["edge"]))], rigid, section)


class _Planner:
    def __init__(self, section: Section, needs: Needs) -> None:
        self._section = section
        self._needs = needs
        self._around = Neighbourhood(section, needs)
        self._joints = find_joints(section, needs, self._around)
        self._plasmon_strength = plasmons.strongest(section, needs.stack)
        self._cusps = list(plasmons.cusps(section, needs.stack, needs.precision)) if self._plasmon_strength else []
        every_edge = np.arange(len(section.edges))
        self._speeds = np.abs(section.trace(every_edge, np.tile([0.0, 1.0], (len(every_edge), 1)))[1])

    def _turn(self, edge: int) -> float:
        _, start, end = self._section.edges[edge].stretches[0]
        piece = self._section.shape_of(self._section.edges[edge]).piece
        return abs(piece.sweep * (end - start)) if isinstance(piece, Arc) else 0.0

    def _knots(self, edge: int) -> Array:
        """The shares of an edge at which the spans of its curve meet."""
        _, start, end = self._section.edges[edge].stretches[0]
        piece = self._section.shape_of(self._section.edges[edge]).piece
        knots = np.sort((piece.breaks - start) / (end - start)) if isinstance(piece, Curve) else np.zeros(0)
        return knots[np.abs(knots - 0.5) < 0.5 - 1e-6]

    def breaks_from(self, edge: int, side: int) -> list[float]:
        """The shares of an edge, counted from one of its ends, at which panels end as they grow away from there."""
        vertex, other = self._section.ends[edge, [side, 1 - side]]
        room = 1 / 3 if np.isfinite(self._joints.sizes[other]) else 2 / 3  # the rest is left to `first_spans`
        room = min([room, *np.abs(side - self._knots(edge)) / 1.02])  # a panel follows one span of a spline
        share = self._joints.sizes[vertex] / self._speeds[edge, side]
        if not np.isnan(self._joints.exponents[vertex]):
            share = min(share, room, _LARGEST_TURN / max(self._turn(edge), 1))
        if not share > 0:
            raise ComputationError("a corner lies on another outline without joining it; move one of them a little")
        breaks = [0.0]
        while share < 1.02 * room:
            breaks.append(share)
            share *= _GROWTH
        return breaks

    def first_spans(self, edge: int, rising: list[float], falling: list[float]) -> list[tuple]:
        """Panels grow from both ends of an edge, and the rest is cut where its curve asks for it."""
        section = self._section
        low = rising[-1]
        high = falling[-1]
        if len(knots := self._knots(edge)):
            middle = [low, *knots[(knots > low + 1e-6) & (knots < high - 1e-6)], high]
        else:
            middle = list(np.linspace(low, high, 1 + max(math.ceil(self._turn(edge) / _LARGEST_TURN - 1e-9), 1)))
        corners = [NO_CORNER if np.isnan(self._joints.exponents[vertex]) else vertex for vertex in section.ends[edge]]
        return [
            (edge, breaks[number], breaks[number + 1], NO_CORNER if number else corner, 1.0, 1, 0.0, 0)
            for breaks, corner in ((rising, corners[0]), (middle, NO_CORNER), (falling, corners[1]))
            for number in range(len(breaks) - 1)
        ]

    def with_descents(self, spans: Array) -> Array:
        """Into a deep corner lead further panels that are even in log r, in which r^λ is a wave."""
        further = []
        precision = self._needs.precision
        for span in np.flatnonzero((spans["corner"] != NO_CORNER) & (self._joints.depths[spans["corner"]] > 0)):
            edge, start, end, corner, *_ = spans[span].tolist()
            exponent = self._joints.exponents[corner]
            depth = 0.0
            while depth < self._joints.depths[corner]:
                left = max(precision - 2 * exponent.real * depth, 2.5)  # less, as the energy within r falls
                order = math.ceil(_with_waves(0.8 * left, exponent.imag * _DESCENT / 2, left))
                further.append((edge, start, end, corner, math.exp(-depth), 1, _DESCENT, order))
                depth += _DESCENT
            spans["shrunk"][span] = math.exp(-depth)
        return np.concatenate([spans, np.array(further, SPAN)])

    def powers_and_orders(self, spans: Array) -> tuple[Array, Array]:
        section = self._section
        needs = self._needs
        precision = self._needs.precision
        lengths = spans["end"] - spans["start"]
        traced = section.trace(spans["edge"], spans["start"][:, None] + lengths[:, None] * _SAMPLES)
        points, velocity, acceleration = traced * lengths[:, None] ** np.arange(3)[:, None, None]
        exponents = np.where(spans["corner"] == NO_CORNER, np.nan, self._joints.exponents[spans["corner"]].real)
        powers, orders = _grading(exponents, precision)
        orders = np.maximum(orders, self._for_joints(points, powers))
        if section.curved.any():
            singular = self._beside_curves(spans["edge"], points, velocity, acceleration)
            orders = np.maximum(orders, precision / (1.5 * _distance(singular).min(axis=1)))
        k = np.maximum(needs.k, self._plasmons(spans["edge"], points))
        halves = np.abs(points[:, -1] - points[:, 0]) / 2 * np.sqrt(powers)  # a graded panel counts as longer
        in_skins = self._for_skins(orders, points, halves)
        orders = np.maximum(_with_waves(orders, k * halves, precision), in_skins)
        for layer, proxies in needs.proxies.items():
            within = np.array([layer in section.layers_of(edge) for edge in section.edges])[spans["edge"]]
            nearest = _distance(_in_panel_frame(points, proxies), powers[:, None]).min(axis=1)
            orders = np.maximum(orders, within * needs.proxy_precision / (2 * nearest))
        too_bent = np.abs(np.angle(velocity[:, 1:] / velocity[:, :-1])).sum(axis=1) > 1.2 * _LARGEST_TURN
        return powers, np.where(too_bent, np.inf, orders)

    def _for_joints(self, points: Array, powers: Array) -> Array:
        features = np.isfinite(self._joints.sizes)
        shifts = self._around.shifts
        places = _in_panel_frame(points, (self._section.vertices[features] + shifts[:, None]).ravel())
        # A jump of curvature is a weak singularity.
        strengths = np.tile(np.where(self._joints.exponents[features].real <= 1, 1.0, 0.6), len(shifts))
        at_end = np.minimum(np.abs(places), np.abs(places - 1)) < 1e-6
        shares = np.where(at_end, 0.5, strengths / (2 * _distance(places, powers[:, None])))
        return self._needs.precision * shares.max(axis=1, initial=0)

    def _for_skins(self, orders: Array, points: Array, halves: Array) -> Array:
        """A joint stirs up exp(-jks) along a metal's wall, which dies within a few skin depths.

        Legendre's series of exp(-at) ends at √(2 precision a), and collocation needs half of that precision.
        """
        needs = self._needs
        skins = self._needs.skins[:, None]
        joints = (self._section.vertices[np.isfinite(self._joints.sizes)] + self._around.shifts[:, None]).ravel()
        distances = np.abs(points[..., None] - joints).min(axis=(1, 2), initial=1e12)
        left = np.maximum(needs.precision - np.abs(skins.imag) * distances, 0)
        as_decay = np.hypot(orders, np.sqrt(left * np.abs(skins**2 / skins.imag) * halves))
        return np.minimum(as_decay, _with_waves(orders, np.abs(skins) * halves, needs.precision)).max(axis=0, initial=0)

    def _apart(self, edges: Array) -> Array:
        """Which of the neighbourhood's edges share no vertex with each of these."""
        starts, ends = self._section.vertices[self._section.ends[edges]].T
        return ~(self._around.meet(starts) | self._around.meet(ends))

    @cached_property
    def _bends(self) -> Array:
        """The largest curvature of each edge."""
        edges = np.arange(len(self._section.edges))
        _, velocity, acceleration = self._section.trace(edges, np.tile(np.linspace(0, 1, 17), (len(edges), 1)))
        return np.abs((acceleration / velocity).imag / velocity).max(axis=1)

    def _beside_curves(self, edges: Array, points: Array, velocity: Array, acceleration: Array) -> Array:
        """In the panels' frames: where the speed vanishes, and where the images gather beside a narrow gap."""
        section = self._section
        around = self._around
        bends = np.abs((acceleration / velocity).imag / velocity)[..., None]
        gaps = np.abs(points.real[..., None] - around.faces)
        gaps = np.where(gaps > SAME_PLACE, gaps, np.inf)
        bends_across = bends + np.zeros(len(around.faces))
        parts = np.array([section.shape_of(edge).part for edge in section.edges])
        is_copy = np.arange(len(around.edges)) >= len(parts)
        facing = self._apart(edges) & ((parts[edges, None] != parts[around.edges]) | is_copy)
        if facing.any():
            to_edges = around.distances(points.ravel()).reshape(*points.shape, -1)
            gaps = np.dstack([gaps, np.where(facing[:, None], to_edges, np.inf)])
            bends_across = np.dstack([bends_across, bends + self._bends[around.edges]])
        heights = np.sqrt(gaps * (gaps + 2 / (bends_across + 1e-12))).min(axis=2, initial=1e12)
        images = _SAMPLES + 1j * heights / np.abs(points[:, -1:] - points[:, :1])
        return np.hstack([images, _SAMPLES - velocity / np.where(acceleration == 0, 1e-12, acceleration)])

    def _plasmons(self, edges: Array, points: Array) -> Array | float:
        """The largest wavenumber of one on each panel."""
        if not self._plasmon_strength:
            return 0.0
        gaps = np.where(self._apart(edges), self._around.distances(points[:, len(_SAMPLES) // 2]), np.inf).min(axis=1)
        at_cusps = [cusp.wavenumbers(edges, points) for cusp in self._cusps]
        return np.max([self._plasmon_strength / gaps, *at_cusps], axis=0)


def _distance(places: Array, powers: Array | int = 1) -> Array:
    """To these singularities, as `gauss.bernstein` measures it. The panel runs from 0 to 1."""
    roots = np.power(places, 1 / powers, out=places.copy(), where=powers != 1)
    return np.arccosh(np.maximum(np.abs(roots) + np.abs(roots - 1), 1 + 1e-9))


def _in_panel_frame(samples: Array, places: Array) -> Array:
    """By the map that straightens the circle through a panel's ends and middle, less what its samples stray from it."""
    count = samples.shape[1]
    shares = np.hstack([samples, np.tile(places, (len(samples), 1))])
    shares = (shares - samples[:, :1]) / (samples[:, -1:] - samples[:, :1])
    middles = shares[:, [count // 2]]
    straight = shares / (shares + middles / (1 - middles) * (1 - shares) + 1e-300)
    strayed = np.abs(straight[:, :count].imag).max(axis=1, keepdims=True)
    places = straight[:, count:]
    return places.real + 1j * np.maximum(np.abs(places.imag) - strayed, 0)


def _grading(exponents: Array, precision: float) -> tuple[Array, Array]:
    """The powers of panels that start at joints with these exponents, and the orders that the joints ask of them."""
    # r^λ becomes t^(power λ), which must be smooth enough for Gauss's algebraic rate to reach the precision.
    singular = np.minimum(np.ceil((1.35 + 0.1 * precision) / np.fmax(exponents, 0.1)), _HIGHEST_POWER)
    kinds = [np.isnan(exponents), exponents > 1, exponents > 0.97]  # none; a jump of curvature; a finite gradient
    powers = np.select(kinds, [1, 2 + (precision > 15), 2], singular)
    return powers.astype(int), precision * np.select(kinds, [0.3, 0.45, 0.55], 0.6 + 0.06 * singular)


def _with_waves(order: Array | float, phase: Array | float, precision: float) -> Array:
    """The order for traces that also oscillate, by `phase` over half the panel."""
    return np.maximum(np.hypot(order, phase), phase + 0.55 * precision ** (2 / 3) * np.cbrt(phase))
