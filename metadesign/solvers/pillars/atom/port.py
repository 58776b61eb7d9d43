"""A body whose neighbours reach into its enclosing circle has a *port*: more functions in its basis, for their fields.

Each mode's g is read at *nodes* round the body's silhouette. Within it, g is interpolated between them by the fields of
*proxies*, which are line sources as far out as the nearest neighbour. By reciprocity, the body then sends each mode as
monopoles at those same nodes, so two bodies couple by H₀(βr) between their nodes, however they are turned.

The values at all nodes of all modes are far more than a neighbour can tell apart. So the port keeps only the
combinations that couple a polarisation beyond the proxies most strongly with one in the body. Lengths are in 1/k.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import from_xy
from metadesign.linalg.frontal import times
from metadesign.solvers.pillars.bessel import hankel
from metadesign.solvers.pillars.column import Column, ColumnSpan
from metadesign.solvers.pillars.modes import ColumnModes
from metadesign.solvers.pillars.waves import WaveProfiles, WaveSet

_LEAST_NODES = 12
_PROXIES_PER_NODE = 1.5
_SAMPLES = 512  # of a silhouette, for its Fourier series
# Every other node lies this share of their spacing inside. On one curve, they would miss a wave that resonates in it.
_STAGGER = 0.3
_CORRELATION = 1.0  # the length over which a polarisation is taken to change; 0.3 and 3 need as many functions
_DAMPING = 1e-6  # of the interpolation's largest singular value


class PortClass(NamedTuple):
    """The port's functions of one symmetry. Their *amplitudes* are combinations of nodes, for each mode."""

    symmetry: int  # as `IncidentBasis.symmetries`
    combinations: Array  # (modes, nodes, combinations)
    gathering: Array  # from the amplitudes to x; (functions, modes × combinations)
    spreading: Array  # the functions, as sums of the amplitudes' fields; (modes × combinations, functions)
    strengths: Array  # how much each function matters


class PortBasis:
    """What the ports of one family share. Their nodes differ with their sizes."""

    def __init__(
        self,
        modes: ColumnModes,
        span: ColumnSpan,
        silhouettes: list[shapely.Polygon],
        gap: float,
        mirrors: tuple[int, ...],
    ) -> None:
        """The `silhouettes` stand for all of the family's, and `mirrors` are as a body has them."""
        accuracy = modes.column.accuracy
        self.gap = gap
        self._mirrors = mirrors
        decays = -modes.waves.kappa.imag
        self.mode_numbers = np.argsort(decays, kind="stable")[: np.sum(decays * gap < accuracy.port_e_folds)]
        self.modes = modes.waves[self.mode_numbers]
        perimeter = max(each.length for each in silhouettes)
        self.node_count = 4 * math.ceil(
            max(accuracy.port_nodes(perimeter, gap, modes.column.slowest), _LEAST_NODES) / 4
        )

        combinations = self._combinations()
        grams = np.zeros((2, len(combinations), *2 * [len(self.modes) * self.node_count // len(combinations)]), complex)
        for silhouette in silhouettes:
            nodes, proxies, interpolation = self.interpolation(silhouette)
            reach = silhouette.length / np.pi
            inside = self._layers(silhouette, 0, -reach)
            outside = self._layers(silhouette, gap, reach)
            own = _jets(self.modes.kappa, inside[0], proxies) @ interpolation
            of_others = _jets(self.modes.kappa, outside[0], nodes)
            for number, each in enumerate(combinations.values()):
                grams[0, number] += _covariance(self.modes, modes.column, span, own @ each, *inside)
                grams[1, number] += _covariance(
                    self.modes, modes.column, modes.column.pillars, of_others @ each, *outside
                )
        parts = [_balanced(own, of_others.conj()) for own, of_others in zip(*grams, strict=True)]
        strongest = max(strengths[0] for *_, strengths in parts)
        self.classes = []
        for (symmetry, each), (gathering, spreading, strengths) in zip(combinations.items(), parts, strict=True):
            kept = slice(max(np.sum(strengths > accuracy.port_threshold * strongest), 1))
            self.classes.append(
                PortClass(symmetry, each, gathering[kept], spreading[:, kept], strengths[kept] / strongest)
            )

    def _layers(self, silhouette: shapely.Polygon, start: float, depth: float) -> tuple[Array, Array]:
        """Points and their areas, on ever thicker rings that lie from `start` to `depth` further outside of it."""
        first = self.gap / 4  # each step is three times as long as the last
        count = 1 + math.ceil(math.log(1 + abs(depth) / first, 3))
        steps = first * (3.0 ** np.arange(count) - 1)
        points = []
        areas = []
        for near, far in pairwise(steps):
            for part in shapely.get_parts(silhouette.buffer(start + math.copysign(1.3 * near, depth))):
                if not part.is_empty:
                    points.append(_evenly(shapely.Polygon(part.exterior), 3 * self.node_count // 2, self._mirrors))
                    areas.append(np.full(len(points[-1]), (far - near) * part.exterior.length / len(points[-1])))
        return np.concatenate(points), np.concatenate(areas)

    def _combinations(self) -> dict[int, Array]:
        """For each symmetry, the orthonormal combinations of nodes that have it; shape (modes, nodes, combinations).

        The nodes begin at the first mirror. A TE wave's g has the opposite symmetry to its field.
        """
        count = self.node_count
        numbers = np.arange(count)
        images = [count - 1 - numbers, (count // 2 - 1 - numbers) % count]
        found = {}
        for symmetry, signs in classes_of(self._mirrors).items():
            of_kinds = []
            for flip in (1, -1):
                matrix = np.eye(count)[:, : count >> len(signs)]
                for sign, image in zip(signs, images, strict=False):
                    matrix = (matrix + flip * sign * matrix[image]) / math.sqrt(2)
                of_kinds.append(matrix)
            found[symmetry] = np.array(of_kinds)[self.modes.is_te.astype(int)]
        return found

    def interpolation(self, silhouette: shapely.Polygon) -> tuple[Array, Array, Array]:
        """The nodes, the proxies, and the proxies' strengths for a unit g at each node: (modes, proxies, nodes)."""
        nodes = self._nodes(silhouette)
        around = shapely.Polygon(silhouette.buffer(self.gap).exterior)
        proxies = _evenly(around, 4 * math.ceil(_PROXIES_PER_NODE * self.node_count / 4), self._mirrors)
        left, values, right = np.linalg.svd(_jets(self.modes.kappa, nodes, proxies)[0], full_matrices=False)
        inverses = values / (values**2 + (_DAMPING * values[:, :1]) ** 2)
        return nodes, proxies, (right.conj().swapaxes(1, 2) * inverses[:, None]) @ left.conj().swapaxes(1, 2)

    def _nodes(self, silhouette: shapely.Polygon) -> Array:
        """They lie on a short Fourier series of the outline, and so pass its corners smoothly as a size changes."""
        count = self.node_count
        orders = np.arange(-(count // 2), count // 2 + 1)
        samples, at_nodes = (2 * np.pi * (np.arange(each) + 0.5) / each for each in (_SAMPLES, count))
        series = np.exp(-1j * np.outer(orders, samples)) @ _evenly(silhouette, _SAMPLES, self._mirrors) / _SAMPLES
        places, tangents = np.array([series, 1j * orders * series]) @ np.exp(1j * np.outer(orders, at_nodes))
        quarter = np.arange(count // 4) % 2
        is_inset = np.tile([*quarter, *quarter[::-1]], 2)
        inwards = 1j * tangents / np.abs(tangents)
        spacing = silhouette.length / count
        return places + is_inset * _STAGGER * spacing * inwards

    def gathered(self, values: Array) -> Array:
        """x of the port's functions, from g at the nodes: (bodies, nodes, modes) to (bodies, functions)."""
        by_mode = values.transpose(2, 0, 1)
        parts = []
        for each in self.classes:
            amplitudes = (by_mode @ each.combinations.astype(values.dtype)).swapaxes(0, 1).reshape(len(values), -1)
            parts.append(amplitudes @ each.gathering.T.astype(values.dtype))
        return np.hstack(parts)

    def monopoles(self, moments: Array) -> Array:
        """The transpose of `gathered`: from y of the port's functions to the strength of each mode at each node."""
        parts = np.split(moments, np.cumsum([len(each.strengths) for each in self.classes[:-1]]), axis=1)
        strengths = np.zeros((len(self.modes), len(moments), self.node_count), moments.dtype)
        for each, part in zip(self.classes, parts, strict=True):
            amplitudes = (part @ each.gathering.astype(part.dtype)).reshape(len(part), len(self.modes), -1)
            strengths += amplitudes.swapaxes(0, 1) @ each.combinations.swapaxes(1, 2).astype(part.dtype)
        return strengths.transpose(1, 2, 0)


class Port:
    """That of one body."""

    def __init__(self, basis: PortBasis, silhouette: shapely.Polygon) -> None:
        self._basis = basis
        self.nodes, self._proxies, interpolation = basis.interpolation(silhouette)
        self._strengths = np.concatenate([interpolation @ each.combinations for each in basis.classes], axis=2)

    def at(self, places: Array) -> list[WaveSet]:
        """Its functions, class by class, at places of shape (planes, points)."""
        modes = self._basis.modes
        jets = _jets(modes.kappa, places.ravel(), self._proxies) @ self._strengths
        sets = []
        for each, own in zip(self._basis.classes, np.split(jets, len(self._basis.classes), axis=3), strict=True):
            waves = modes[np.repeat(np.arange(len(modes)), own.shape[3])]
            values, *slopes = own.swapaxes(1, 2).reshape(3, places.size, -1)
            sets.append(WaveSet.of(waves, values.reshape(*places.shape, -1), np.array(slopes), each.spreading))
        return sets


def classes_of(mirrors: tuple[int, ...]) -> dict[int, tuple[int, ...]]:
    """A symmetry of `IncidentBasis.symmetries` for each class of a body's fields, with its sign in each mirror."""
    found: dict[int, tuple[int, ...]] = {}
    for symmetry in range(4):
        if (signs := mirror_signs(symmetry, mirrors)) not in found.values():
            found[symmetry] = signs
    return found


def mirror_signs(symmetry: int, mirrors: tuple[int, ...]) -> tuple[int, ...]:
    """The mirror in the y axis is that in the x axis and a half turn."""
    return tuple((-1) ** (symmetry % 2) * way ** (symmetry // 2) for way in mirrors)


def _evenly(polygon: shapely.Polygon, count: int, mirrors: tuple[int, ...]) -> Array:
    """Points at the middles of even steps round it, counter-clockwise from where it crosses its first mirror."""
    ring = polygon.exterior if polygon.exterior.is_ccw else polygon.exterior.reverse()
    axis = np.array([0.0, 1.0] if mirrors == (-1,) else [1.0, 0.0]) * 2 * ring.length
    crossings = shapely.get_coordinates(shapely.intersection(ring, shapely.LineString([-axis, axis])))
    start = ring.project(shapely.Point(crossings[np.argmax(crossings @ axis)])) if len(crossings) else 0.0
    lengths = (start + ring.length * (np.arange(count) + 0.5) / count) % ring.length
    return from_xy(shapely.get_coordinates(shapely.line_interpolate_point(ring, lengths)))


def _jets(beta: Array, places: Array, sources: Array) -> Array:
    """H₀(β |place - source|) and its two derivatives by the place; shape (3, modes, places, sources)."""
    chords = np.subtract.outer(places, sources)
    distances = np.abs(chords)
    zeroth, first = hankel(beta, distances.ravel(), 1).T.reshape(2, len(beta), *chords.shape)
    falls = -beta[:, None, None] * first
    return np.array([zeroth, falls * (chords.real / distances), falls * (chords.imag / distances)])


def _covariance(
    modes: WaveProfiles, column: Column, span: ColumnSpan, jets: Array, points: Array, areas: Array
) -> Array:
    """Of the overlaps with a random polarisation, between the fields whose g have those `_jets` at those points.

    It fills a span, and is smooth but for kinks: its correlation falls exponentially with the distance.
    """

    def correlations(places: Array, weights: Array) -> Array:
        return np.outer(weights, weights) * np.exp(-np.abs(np.subtract.outer(places, places)) / _CORRELATION)

    values, *slopes = jets.swapaxes(1, 2).reshape(3, len(points), -1)
    waves = modes[np.repeat(np.arange(len(modes)), jets.shape[3])].mapped(*column.functions(span.rule[0]))
    in_wafer = correlations(points, areas)
    in_z = correlations(*span.rule)
    by_x, by_y, by_z = (part.conj().T @ times(in_wafer, part) for part in (*waves.in_wafer(np.array(slopes)), values))
    across, along = (profiles.conj().T @ times(in_z, profiles) for profiles in (waves.across, waves.along))
    scale = areas.sum() ** 2 * (span.high - span.low)  # so that a function is about as large as a cylindrical one
    return (across * (by_x + by_y) + along * by_z) / scale


def _balanced(on_body: Array, from_sources: Array) -> tuple[Array, Array, Array]:
    """`PortClass.gathering`, `spreading` and `strengths`, the strongest first, from the Gram matrix of the amplitudes'
    fields on the body, and from the amplitudes' covariance. The functions are orthonormal on the body.
    """
    variances, axes = np.linalg.eigh(from_sources)
    roots = axes * np.sqrt(np.maximum(variances, 0))
    squares, vectors = np.linalg.eigh(roots.conj().T @ on_body @ roots)
    strengths = np.sqrt(np.maximum(squares[::-1], 1e-14 * squares[-1]))
    spreading = roots @ vectors[:, ::-1] / strengths
    return spreading.conj().T @ on_body, spreading, strengths
