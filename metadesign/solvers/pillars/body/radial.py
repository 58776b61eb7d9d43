"""The plan of a round body: one radius, along x. Its patches' second coordinate is the azimuth φ.

Each harmonic m is a block, with E = (Er cos mφ, Eφ sin mφ, Ez cos mφ). Its two channels are (Er, ∓j Eφ, Ez) exp(±jmφ).
The knots are *lines*: radii that change with the height, never cross, and each follow a wall for as long as it lasts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_X
from metadesign.geometry.solids import Volume
from metadesign.physics.modes import lobatto_shapes
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.atom.outline import angles
from metadesign.solvers.pillars.atom.wall import round_harmonics
from metadesign.solvers.pillars.body.model import EtchedBody
from metadesign.solvers.pillars.body.motions import Motions
from metadesign.solvers.pillars.body.plan import BlockChannel, BodyPlan, MeshFlow, Patch, PlanBlock, RimTrace, Tables
from metadesign.solvers.pillars.body.resolution import PatchSizes
from metadesign.solvers.pillars.body.tiers import Tiers

_SLIVER = 1e-6  # of the rim's radius: lines that would coincide keep this far apart
_LEAST_MARGIN = 0.15  # of the detail, from a wall to the rim; a flow that dies in less magnifies the error at an edge
_CROSSING_SAMPLES = 65  # heights at which two walls are compared
_TWISTS = range(-2, 3)  # the harmonics of a circle's motions: a stretch has 0 and ±2, and a shift ±1
_NO_MOTION = 1e-9  # of a variable's fastest harmonic


@dataclass(frozen=True, eq=False)
class _Wall:
    volume: Volume
    base_radius: float  # nm
    way: int  # 1 if its volume lies inside of it, and -1 for a hole's
    k: float

    def radius(self, height: float) -> float:
        etched, coated = self.volume.offsets(height / self.k)
        return self.k * max(max(self.base_radius + self.way * etched, 0) + self.way * coated, 0)


def _walls(body: EtchedBody) -> list[_Wall]:
    layout = body.layout
    walls = []
    for volume in body.volumes:
        for number, contour in enumerate(layout.shape(volume.atom).contours):
            radius = abs(contour.pieces[0].trace(np.zeros(1))[0, 0].real) * layout.parameters[volume.atom, SCALE_X]
            walls.append(_Wall(volume, radius, -1 if number else 1, body.recipe.k))
    return walls


def crossings(body: EtchedBody) -> list[float]:
    """The heights at which one wall passes another, as where a shell runs into the atom above; or meets the axis."""
    k = body.recipe.k
    found = []
    for first, second in combinations(_walls(body), 2):
        lows, highs = k * np.transpose([first.volume.ends, second.volume.ends])
        if lows.max() >= highs.min():
            continue

        def distance(height: float, first: _Wall = first, second: _Wall = second) -> float:
            return first.radius(height) - second.radius(height)

        heights = np.linspace(lows.max(), highs.min(), _CROSSING_SAMPLES)
        distances = np.array([distance(height) for height in heights])
        distances[np.abs(distances) < _SLIVER * body.radius] = 0
        for before in np.flatnonzero(distances[:-1] * distances[1:] < 0):
            found.append(optimize.brentq(distance, *heights[before : before + 2]))
    return found


@dataclass(frozen=True, eq=False)
class _Interval(Patch):
    """A stretch of the radius between two neighbouring lines. Its first coordinate runs from -1 to 1."""

    shares: tuple[float, float]  # of the way from the inner line to the outer, at its two ends
    orders: Array  # m of each block

    @property
    def rule(self) -> tuple[Array, Array]:
        t, weights = legendre.leggauss(len(self.nodal) + 1)
        return np.array([t, np.zeros(len(t))]), weights

    def tables(self, points: Array) -> Tables:
        """Its edge functions are Legendre's for Er, and then Lobatto's for r Eφ."""
        degree = len(self.nodal) - 1
        m = self.orders[:, None, None]
        ones = np.ones(m.shape)
        values, slopes = (ones * part for part in lobatto_shapes(points[0], degree))
        legendres = ones * legendre.legvander(points[0], degree - 1)
        radial = np.array([legendres, 0 * legendres, m * legendres])
        azimuthal = np.array([0 * values, values, slopes])
        return Tables.of(np.array([values, slopes, -m * values]), np.concatenate([radial, azimuthal], axis=-1))

    def geometry(self, points: Array) -> Array:
        start, end = self.shares
        shares = start + (end - start) * (points[0] + 1) / 2
        slopes = np.full(len(shares), (end - start) / 2)
        return np.array([[1 - shares, shares], [-slopes, slopes], [0 * shares] * 2]).swapaxes(1, 2)

    def excess(self, points: Array) -> Array:
        return np.abs(points[0]) - 1


class RadialPlan(BodyPlan):
    copies = 2 * np.pi
    rim_copies = 1

    def __init__(self, body: EtchedBody, tiers: Tiers, basis: IncidentBasis, is_probed: bool) -> None:
        """Lays the lines, cuts the patches between them, and makes a block for each order of the basis."""
        self._body = body
        self._tiers = tiers
        self._walls = _walls(body)
        # The field beyond the rim is exact, so the rim need only leave the sloped walls room to shear the mesh.
        travel = max(wall.volume.travel(wall.volume.base, wall.volume.top) + wall.volume.cover for wall in self._walls)
        self.radius = body.radius + max(
            tiers.smallest, body.recipe.k * travel / 4, _LEAST_MARGIN * tiers.column.slab.detail
        )
        self._lay_lines()
        self.materials = np.array([self._paint(tier.middle, held) for tier, held in self._held_by_tier()])
        orders = np.unique(basis.orders)
        self._cut(PatchSizes(tiers, self.materials, is_probed), orders)
        self.blocks = [self._block(basis, order) for order in orders]
        self.batches = [slice(None)]
        self._twists = np.unique([orders, -orders])
        self.channels = [_channel(int(np.searchsorted(orders, abs(n))), np.sign(n)) for n in self._twists]

    def _lay_lines(self) -> None:
        """Tier by tier upwards. A line that follows no wall keeps its share of the way between those that do."""
        stations = self._tiers.stations
        sliver = _SLIVER * self.radius
        lines = [np.zeros(len(stations)), np.full(len(stations), self.radius)]
        following: dict[_Wall, Array] = {}
        self._following = []
        for tier in self._tiers.real:
            first, *later = range(len(stations))[tier.stations]
            walls = [wall for wall in self._walls if wall.volume.holds(tier.middle / wall.k)]
            walls.sort(key=lambda wall: wall.radius(tier.middle))
            for wall in (wall for wall in walls if wall not in following):
                following = following | {wall: _insert(lines, first, wall.radius(tier.low), sliver)}
            taken = [following[wall] for wall in walls]
            taken.sort(key=lambda line: line[first])  # where two walls have just crossed, they exchange their lines
            following = dict(zip(walls, taken, strict=True))
            self._following.append(following)
            starts = [0, *(line[first] for line in taken), self.radius]
            for station in later:
                radii = np.array([0, *(wall.radius(stations[station]) for wall in walls), self.radius])
                apart = sliver * np.arange(len(radii))
                radii = np.maximum.accumulate(radii - apart) + apart
                for line in lines[1:-1]:
                    line[station] = np.interp(line[first], starts, radii)
        self._lines = lines
        self.positions = np.array(lines, complex).T

    def _held_by_tier(self) -> Iterator[tuple]:
        """Each real tier, with the number of the line that each of its walls has."""
        numbers = {id(line): number for number, line in enumerate(self._lines)}
        for tier, following in zip(self._tiers.real, self._following, strict=True):
            yield tier, {wall: numbers[id(line)] for wall, line in following.items()}

    def _paint(self, height: float, held: dict[_Wall, int]) -> Array:
        """The material between each line and the next."""
        materials = np.full(len(self._lines) - 1, np.nan, complex)
        for volume in self._body.volumes:
            if ends := {wall.way: line for wall, line in held.items() if wall.volume is volume}:
                materials[ends.get(-1, 0) : ends[1]] = volume.permittivity(height / self._body.recipe.k)
        return materials

    def _cut(self, resolution: PatchSizes, orders: Array) -> None:
        """Makes the patches, which shrink towards every line but the axis and the rim."""
        stretches = []
        last = len(self._lines) - 2
        for region, width in enumerate(np.diff(self.positions.real).max(axis=0)):
            ends = resolution.graded(width, region > 0, region < last)
            for start, end in pairwise(ends):
                stretches.append((region, (start, end), resolution.degree(width * (end - start), [region])))
        count = sum(degree for *_, degree in stretches)
        self.nodal_count = count + 1
        self.edge_count = 2 * count + 1
        self.rim_nodal = np.array([count])
        self.rim_edge = np.array([2 * count])
        self._azimuthal_on_axis = count
        self.patches = []
        first = 0
        for region, shares, degree in stretches:
            nodal = first + np.arange(degree + 1)
            edge = np.append(nodal[:-1], count + nodal)
            self.patches.append(_Interval(nodal, edge, np.array([region, region + 1]), region, shares, orders))
            first += degree

    def _block(self, basis: IncidentBasis, order: int) -> PlanBlock:
        """On the axis r Eφ vanishes, and so does Ez unless m = 0."""
        rows = np.flatnonzero(basis.orders == order)
        even, twins = np.split(rows, 2) if order else (rows, rows[:0])
        harmonics = [each for each in round_harmonics(order) if not order or each.parities == (0,)]
        rim = [RimTrace(each, np.ones(1), np.ones(1)) for each in harmonics]
        return PlanBlock(even, twins, np.array([self._azimuthal_on_axis]), np.zeros(min(order, 1), int), rim)

    def turning(self, symmetry: int = 0) -> Array:
        """The frame turns with φ, and a motion of that symmetry goes as exp(j symmetry φ)."""
        frame = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]])
        return frame + 1j * symmetry * np.eye(3) if symmetry else frame

    def partners(self, symmetry: int = 0) -> Array:
        matches = np.add.outer(self._twists, self._twists) == -symmetry
        return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)

    def flows(self, motions: Motions) -> Iterator[MeshFlow]:
        """One for each harmonic of each variable's speed round the walls. Lines between walls move in proportion."""
        azimuths = angles(2 * len(_TWISTS))
        analysis = np.exp(-1j * np.outer(_TWISTS, azimuths)) / len(azimuths)
        lines = self.positions.real
        on_lines: list[dict[int, Array]] = [{} for _ in lines]
        for tier, held in self._held_by_tier():
            for station in range(len(lines))[tier.stations]:
                for wall, line in held.items():
                    normals = wall.way * np.exp(1j * azimuths)
                    speeds = motions.speeds(wall.volume, station, wall.way * lines[station, line] * normals, normals)
                    is_closed = not wall.radius(tier.middle)  # a hole that its shell fills
                    on_lines[station][line] = wall.way * (analysis @ speeds) * (not is_closed)

        radial = np.zeros((*lines.shape, len(_TWISTS), motions.count), complex)
        for station, given in enumerate(on_lines):
            known = [0, *sorted(given), lines.shape[1] - 1]
            for line, speeds in given.items():
                hat = np.interp(lines[station], lines[station, known], np.equal(known, line))
                radial[station] += np.multiply.outer(hat, speeds)
        for variable in range(motions.count):
            fastest = max(np.abs(radial[..., variable]).max(), np.abs(motions.rises[:, variable]).max())
            for place, twist in enumerate(_TWISTS):
                velocities = np.zeros((*lines.shape, 3), complex)
                velocities[..., 0] = radial[..., place, variable]
                velocities[:, :-1, 2] = motions.rises[:, variable, None] * (twist == 0)
                if np.abs(velocities).max() > _NO_MOTION * max(fastest, self._body.recipe.k):
                    yield MeshFlow(variable, velocities if twist else velocities.real, twist)

    def folded(self, places: Array) -> tuple[Array, Array, Array]:
        azimuths = np.angle(places)
        turns = np.tile(np.eye(3), (len(places), 1, 1))
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(azimuths)
        turns[:, 1, 0] = np.sin(azimuths)
        turns[:, 0, 1] = -np.sin(azimuths)
        return np.abs(places) + 0j, np.exp(1j * np.outer(azimuths, self._twists)), turns

    def on_rim(self, channel: BlockChannel, series: Array) -> Array:
        """A channel is the even function ± j times the odd one, which has sin for cos and -cos for sin."""
        orders = np.arange(series.shape[1]) - series.shape[1] // 2
        odd = -np.sign(orders) * series[:, ::-1]
        norms = np.sqrt(np.pi * (1 + (orders == 0)))  # of `wall.fourier`
        return norms * (series + np.conj(channel.electric[1]) * odd)


def _insert(lines: list[Array], station: int, radius: float, sliver: float) -> Array:
    """Adds a line that has that radius at a station. Up to there it keeps its share of the way between two others."""
    place = max(int(np.searchsorted([line[station] for line in lines], radius)), 1)
    inner, outer = lines[place - 1 : place + 1]
    width = outer[station] - inner[station]
    least = min(sliver / width, 0.5)
    share = min(max((radius - inner[station]) / width, least), 1 - least)
    lines.insert(place, inner + share * (outer - inner))
    return lines[place]


def _channel(block: int, sign: int) -> BlockChannel:
    """A sine is ∓j times exp(±jmφ). The even function is the mean of the two channels, and the odd one lags it."""
    sine = -1j * sign if sign else 1
    shares = (0.5, 0.5 * sine) if sign else (1, 0)
    return BlockChannel(block, np.array([1, sine, 1]), np.array([sine, 1, sine]), shares)
