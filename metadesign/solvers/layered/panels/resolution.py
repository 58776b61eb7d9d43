"""How many Gauss nodes a panel needs, and how steeply they must crowd into its corner.

P is the *precision*, the negative natural logarithm of the error. Collocation at Gauss nodes converges as the
quadrature does, which is twice as fast as interpolation. So with n nodes, a singularity of the traces on Bernstein's
ellipse ρ about the panel leaves an error of exp(-2 n ln ρ), and asks for n = P / (2 ln ρ). Each singularity nearby and
each wave along the outline asks for an order in such a way, and the panel takes the highest.

A number that is not derived here was found by trial; see `meshing`.
"""

import math

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.arranging import SAME_PLACE
from metadesign.geometry.sections import Section
from metadesign.solvers.layered.panels import plasmons
from metadesign.solvers.layered.panels.joints import EdgeDistances, Joints, MeshDemands
from metadesign.solvers.layered.panels.mesh import TINY
from metadesign.solvers.layered.panels.spans import NO_CORNER

LARGEST_TURN = 0.3 * np.pi  # of one panel; its chord then tells how far a point is
_TURN_ALLOWANCE = 1.2  # a panel is split only at this multiple of that, so never for an arc that was cut to just fit
_SAMPLES = np.linspace(0, 1, 5)  # where each panel is looked at
_FAR = 1e12  # in 1/k: a distance that counts for nothing, but keeps the arithmetic finite

# Nodes per unit of precision. On a plain panel, 0.3 is what a singularity about one length beyond its end asks for.
# A graded one needs more, since the grading raises the degree of the trace's smooth part.
_PLAIN_NODES = 0.3
_NODES_AT_CURVATURE_JUMP = 0.45
_NODES_AT_MILD_CORNER = 0.55
_NODES_AT_SINGULAR_CORNER = 0.6
_NODES_PER_POWER = 0.06  # in addition, at a singular corner
_NODES_AT_JOINT = 0.5  # the least for any panel that ends in a joint
_DESCENT_NODES = 0.8  # on a panel that is even in ln r

# The first of n Gauss nodes lies at t ≈ 1/n², so at r ≈ n^(-2 power) from the corner. The energy that it misses goes as
# r^(2λ). For that to be exp(-P) on a dozen nodes, power × λ must be P / (4 ln 12) = 0.1 P. A margin is added to it.
_SMOOTHNESS_PER_PRECISION = 0.1
_SMOOTHNESS_MARGIN = 1.35
_HIGHEST_POWER = 9  # a corner that needs more is reached by a descent; see `Joints.depths`
_MILD_EXPONENT = 0.97  # above it the field's gradient is all but finite, and the power 2 will do
_CUBIC_PRECISION = 15  # beyond it, a jump of curvature takes the power 3 in place of 2

_WEAK_SINGULARITY = 0.6  # a jump of curvature nearby asks for this fraction of the nodes that a corner does
_CURVE_RATE = 1.5  # in place of the 2 of P / (2 ln ρ), for the singularities of curves, whose places are only estimates
_LEAST_DESCENT_PRECISION = 2.5
# Legendre's coefficients of exp(jφt) fall as exp(-0.94 (n - φ)^(3/2) / √φ) beyond n = φ, which is the tail of Airy's
# function. Their square is exp(-P) at n = φ + 0.65 P^(2/3) φ^(1/3). The trials allowed a little less.
_WAVE_TAIL = 0.55


class PanelResolution:
    """Judges spans of one section. Below, `points` holds each span's places at `_SAMPLES`; shape (spans, samples)."""

    def __init__(self, section: Section, demands: MeshDemands, joints: Joints, distances: EdgeDistances) -> None:
        self._section = section
        self._demands = demands
        self._joints = joints
        self._distances = distances
        self._is_joint = np.isfinite(joints.sizes)
        self._joint_places = (section.vertices[self._is_joint] + distances.shifts[:, None]).ravel()  # in all copies
        self._plasmon_phase = plasmons.largest_gap_phase(section, demands.stack)
        self._cusps = list(plasmons.cusps(section, demands.stack, demands.precision)) if self._plasmon_phase else []

    def powers_and_orders(self, spans: Array) -> tuple[Array, Array]:
        """The power of each span's grading, and the nodes that it needs: a real number, and infinite if it is bent."""
        section = self._section
        precision = self._demands.precision
        edges = spans["edge"]
        lengths = (spans["end"] - spans["start"])[:, None]
        traced = section.trace(edges, spans["start"][:, None] + lengths * _SAMPLES)
        points, velocity, acceleration = traced * lengths ** np.arange(3)[:, None, None]  # by the span's own parameter

        exponents = np.where(spans["corner"] == NO_CORNER, np.nan, self._joints.exponents[spans["corner"]].real)
        powers, orders = _grading(exponents, precision)
        orders = np.maximum(orders, self._for_joints(points, powers))
        if section.curved.any():
            orders = np.maximum(orders, self._for_curves(edges, points, velocity, acceleration))

        half_chords = np.abs(points[:, -1] - points[:, 0]) / 2
        half_lengths = half_chords * np.sqrt(powers)  # a graded panel has few nodes at its far end, so counts as longer
        k = np.maximum(self._demands.k, self._plasmon_wavenumbers(edges, points))
        with_waves = _with_waves(orders, k * half_lengths, precision)
        orders = np.maximum(with_waves, self._with_skins(orders, points, half_lengths))
        orders = np.maximum(orders, self._for_proxies(edges, points, powers))

        turns = np.abs(np.angle(velocity[:, 1:] / velocity[:, :-1])).sum(axis=1)
        return powers, np.where(turns > _TURN_ALLOWANCE * LARGEST_TURN, np.inf, orders)

    def _for_joints(self, points: Array, powers: Array) -> Array:
        """The orders that the joints ask for, as singularities of the traces."""
        places = _in_panel_frame(points, self._joint_places)
        is_corner = self._joints.exponents[self._is_joint].real <= 1
        strengths = np.tile(np.where(is_corner, 1.0, _WEAK_SINGULARITY), len(self._distances.shifts))
        is_at_end = np.minimum(np.abs(places), np.abs(places - 1)) < 1e-6
        nodes_per_precision = np.where(is_at_end, _NODES_AT_JOINT, strengths / (2 * _log_rho(places, powers[:, None])))
        return self._demands.precision * nodes_per_precision.max(axis=1, initial=0)

    def _for_proxies(self, edges: Array, points: Array, powers: Array) -> Array:
        """The orders that integrate the field of the nearest proxy in each span's own layers."""
        section = self._section
        orders = np.zeros(len(edges))
        for layer, proxies in self._demands.proxies.items():
            is_in_layer = np.array([layer in section.layers_of(edge) for edge in section.edges])[edges]
            nearest = _log_rho(_in_panel_frame(points, proxies), powers[:, None]).min(axis=1)
            orders = np.maximum(orders, is_in_layer * self._demands.proxy_precision / (2 * nearest))
        return orders

    def _with_skins(self, orders: Array, points: Array, half_lengths: Array) -> Array:
        """Raises the orders for exp(-jks), which a joint stirs up along a metal's wall, and which soon dies there.

        Legendre's coefficients of exp(-at) fall as exp(-n² Re(1/2a)), and their square is exp(-P) at n² = P / Re(1/a).
        Here a = jk times the half length. For a weakly damped wave the rule for oscillations asks for less.
        """
        precision = self._demands.precision
        k = self._demands.metal_wavenumbers[:, None]
        to_joints = np.abs(points[..., None] - self._joint_places).min(axis=(1, 2), initial=_FAR)
        precision_left = np.maximum(precision - np.abs(k.imag) * to_joints, 0)  # after the decay on the way here
        for_decay = np.sqrt(precision_left * np.abs(k**2 / k.imag) * half_lengths)
        as_decay = np.hypot(orders, for_decay)
        as_wave = _with_waves(orders, np.abs(k) * half_lengths, precision)
        return np.minimum(as_decay, as_wave).max(axis=0, initial=0)

    def _for_curves(self, edges: Array, points: Array, velocity: Array, acceleration: Array) -> Array:
        """The orders for two kinds of singularity: the complex zeros of the velocity, and the images across a gap.

        Between two curves with a gap g and curvatures that add up to κ, the multiple images gather in two limit points.
        The traces then vary over about √(g (g + 2/κ)), as they would beside a singularity at that height.
        """
        velocity_zeros = _SAMPLES - velocity / np.where(acceleration == 0, 1 / _FAR, acceleration)  # by Newton's step
        gaps, curvatures = self._gaps(edges, points, _curvature(velocity, acceleration))
        heights = np.sqrt(gaps * (gaps + 2 / (curvatures + 1 / _FAR))).min(axis=2, initial=_FAR)
        chords = np.abs(points[:, -1:] - points[:, :1])
        images = _SAMPLES + 1j * heights / chords
        nearest = _log_rho(np.hstack([images, velocity_zeros])).min(axis=1)
        return self._demands.precision / (_CURVE_RATE * nearest)

    def _gaps(self, edges: Array, points: Array, own_curvatures: Array) -> tuple[Array, Array]:
        """The gap from each sample to each face and to each edge of another part, and the curvatures of both sides.

        The shapes are (spans, samples, faces and edges). The gap is infinite to what a span touches.
        """
        section = self._section
        distances = self._distances
        gaps = np.abs(points.real[..., None] - distances.faces)
        gaps = np.where(gaps > SAME_PLACE, gaps, np.inf)
        curvatures = own_curvatures[..., None] + np.zeros(len(distances.faces))

        parts = np.array([section.shape_of(edge).part for edge in section.edges])
        is_copy = np.arange(len(distances.edges)) >= len(parts)
        is_other_part = (parts[edges, None] != parts[distances.edges]) | is_copy
        is_facing = self._share_no_vertex(edges) & is_other_part
        if is_facing.any():
            to_edges = distances.to_edges(points.ravel()).reshape(*points.shape, -1)
            gaps = np.dstack([gaps, np.where(is_facing[:, None], to_edges, np.inf)])
            of_both = own_curvatures[..., None] + self._largest_curvatures[distances.edges]
            curvatures = np.dstack([curvatures, of_both])
        return gaps, curvatures

    def _share_no_vertex(self, edges: Array) -> Array:
        """Which edges of all copies have no vertex in common with each of these; shape (these, all)."""
        starts, ends = self._section.vertices[self._section.ends[edges]].T
        return ~(self._distances.ends_in(starts) | self._distances.ends_in(ends))

    @cached_property
    def _largest_curvatures(self) -> Array:
        """The largest curvature of each edge, from 17 samples."""
        edges = np.arange(len(self._section.edges))
        shares = np.tile(np.linspace(0, 1, 17), (len(edges), 1))
        _, velocity, acceleration = self._section.trace(edges, shares)
        return _curvature(velocity, acceleration).max(axis=1)

    def _plasmon_wavenumbers(self, edges: Array, points: Array) -> Array | float:
        """The largest wavenumber of a plasmon that a thin metal, a thin gap or a cusp carries along each span."""
        if not self._plasmon_phase:
            return 0.0
        to_edges = self._distances.to_edges(points[:, len(_SAMPLES) // 2])
        gaps = np.where(self._share_no_vertex(edges), to_edges, np.inf).min(axis=1)
        at_cusps = [cusp.wavenumbers(edges, points) for cusp in self._cusps]
        return np.max([self._plasmon_phase / gaps, *at_cusps], axis=0)


def descent_order(exponent: complex, depth: float, e_folds: float, precision: float) -> int:
    """The nodes of a panel that starts `depth` e-folds into a corner, and leads `e_folds` further in.

    In ln r, the field r^λ is a damped wave with the wavenumber Im λ. The energy within r falls as r^(2 Re λ), so deeper
    panels need less precision.
    """
    precision_left = max(precision - 2 * exponent.real * depth, _LEAST_DESCENT_PRECISION)
    phase = exponent.imag * e_folds / 2
    return math.ceil(_with_waves(_DESCENT_NODES * precision_left, phase, precision_left))


def _grading(exponents: Array, precision: float) -> tuple[Array, Array]:
    """The powers and the least orders of panels that start at joints where the field goes as r^λ.

    `exponents` holds Re λ, or NaN for a panel that is not graded. The grading turns r^λ into t^(power λ).
    """
    smoothness = _SMOOTHNESS_MARGIN + _SMOOTHNESS_PER_PRECISION * precision
    # The floor of 0.1 only stands in for NaN and zero: any exponent as small as that takes the highest power.
    singular_powers = np.minimum(np.ceil(smoothness / np.fmax(exponents, 0.1)), _HIGHEST_POWER)
    singular_nodes = _NODES_AT_SINGULAR_CORNER + _NODES_PER_POWER * singular_powers

    is_plain = np.isnan(exponents)
    is_curvature_jump = exponents > 1
    is_mild_corner = exponents > _MILD_EXPONENT
    kinds = [is_plain, is_curvature_jump, is_mild_corner]  # the first that holds counts
    powers = np.select(kinds, [1, 3 if precision > _CUBIC_PRECISION else 2, 2], singular_powers)
    nodes = np.select(kinds, [_PLAIN_NODES, _NODES_AT_CURVATURE_JUMP, _NODES_AT_MILD_CORNER], singular_nodes)
    return powers.astype(int), precision * nodes


def _with_waves(order: Array | float, phase: Array | float, precision: float) -> Array:
    """Raises an order for traces that also oscillate, by `phase` rad over half the panel.

    A wave alone needs `phase` nodes, which is π to a wavelength, and a tail. Where both the wave and the singularities
    matter, their needs are added in quadrature, which is a rule of thumb.
    """
    for_wave_alone = phase + _WAVE_TAIL * precision ** (2 / 3) * np.cbrt(phase)
    return np.maximum(np.hypot(order, phase), for_wave_alone)


def _curvature(velocity: Array, acceleration: Array) -> Array:
    return np.abs((acceleration / velocity).imag / velocity)


def _log_rho(places: Array, powers: Array | int = 1) -> Array:
    """ln ρ of Bernstein's ellipses through these places, about panels from 0 to 1 that are graded by `powers`."""
    t = np.power(places, 1 / powers, out=places.copy(), where=powers != 1)
    axis = np.abs(t) + np.abs(t - 1)
    return np.arccosh(np.maximum(axis, 1 + 1e-9))


def _in_panel_frame(points: Array, places: Array) -> Array:
    """Where the places lie if each panel is straightened to run from 0 to 1; shape (panels, places).

    A Möbius map straightens the circle through the panel's ends and its middle. As far as the panel's other samples
    stray from that circle, the places are taken to lie closer.
    """
    samples = points.shape[1]
    both = np.hstack([points, np.tile(places, (len(points), 1))])
    by_chord = (both - points[:, :1]) / (points[:, -1:] - points[:, :1])
    middles = by_chord[:, [samples // 2]]
    straight = by_chord / (by_chord + middles / (1 - middles) * (1 - by_chord) + TINY)
    strayed = np.abs(straight[:, :samples].imag).max(axis=1, keepdims=True)
    mapped = straight[:, samples:]
    return mapped.real + 1j * np.maximum(np.abs(mapped.imag) - strayed, 0)
