"""Where strokes meet. Their polylines give the guesses, and Newton's method on the true curves gives the points."""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import cross, to_xy
from metadesign.geometry.strokes import Stroke, crossing

SAME_PLACE = 1e-7  # in 1/k: points that are closer than this are one vertex, and lie on what is as close
_SAG = 0.05  # of a chord's length: the most by which a curve strays from it
_OVERSHOOT = 0.1  # of a chord's length: a curve may cross another this far past the end of its chord

Stops = list[
    list[tuple[float, int]]
]  # along each stroke: the parameters at which it passes vertices, and their numbers


class _Meeting(NamedTuple):
    """A point of a stroke at which it ends or meets another."""

    stroke: int
    t: float
    point: complex


class _Chords:
    """The polylines of all strokes, as one list of chords with a spatial index."""

    def __init__(self, strokes: list[Stroke]) -> None:
        """Every array has one entry for each chord. Its box is wide enough to hold the curve that it stands for."""
        knots = [stroke.knots for stroke in strokes]
        lines = [stroke.trace(t)[0] for stroke, t in zip(strokes, knots, strict=True)]
        self.strokes = np.repeat(np.arange(len(strokes)), [len(t) - 1 for t in knots])
        self.starts = np.concatenate([line[:-1] for line in lines])
        self.steps = np.concatenate([np.diff(line) for line in lines])
        self._first_t = np.concatenate([t[:-1] for t in knots])
        self._step_t = np.concatenate([np.diff(t) for t in knots])
        self.curved = np.array([not stroke.is_straight for stroke in strokes])[self.strokes]
        self.slack = 2 * SAME_PLACE + _SAG * np.abs(self.steps) * self.curved
        ends = to_xy(np.array([self.starts, self.starts + self.steps]))
        low = ends.min(axis=0) - self.slack[:, None]
        high = ends.max(axis=0) + self.slack[:, None]
        self.boxes = shapely.box(*low.T, *high.T)
        self.tree = shapely.STRtree(self.boxes)

    def parameters(self, chords: Array, shares: Array) -> list[float]:
        """The strokes' parameters at these shares of the way along these chords."""
        return (self._first_t[chords] + self._step_t[chords] * shares).tolist()


def _ends_on_strokes(strokes: list[Stroke], chords: _Chords, ends: Array) -> list[_Meeting]:
    """Where the end of one stroke lies on another, as at a T or where two walls overlap."""
    which, near = chords.tree.query(shapely.points(to_xy(ends)))
    in_chord_frame = (ends[which] - chords.starts[near]) / chords.steps[near]
    shares = np.clip(in_chord_frame.real, 0, 1)
    close = np.abs((in_chord_frame - shares) * chords.steps[near]) <= chords.slack[near]
    points = ends[which[close]].tolist()
    numbers = chords.strokes[near[close]].tolist()
    guesses = chords.parameters(near[close], shares[close])
    found = []
    for point, number, guess in zip(points, numbers, guesses, strict=True):
        t = strokes[number].nearest(point, guess)
        if 0 < t < 1 and abs(strokes[number].at(t)[0] - point) <= SAME_PLACE:
            found.append(_Meeting(number, t, point))
    return found


def _crossing_chords(chords: _Chords) -> tuple[Array, Array]:
    """The pairs of chords that cross, and the share of the way along each at which they do; both (2, pairs)."""
    pairs = chords.tree.query(chords.boxes)
    # Each pair counts once, and neighbours on one stroke not at all.
    on_one_stroke = chords.strokes[pairs[0]] == chords.strokes[pairs[1]]
    pairs = pairs[:, pairs[1] > pairs[0] + on_one_stroke]
    first_step, second_step = chords.steps[pairs]
    apart = chords.starts[pairs[1]] - chords.starts[pairs[0]]
    shares = np.array([cross(apart, second_step), cross(apart, first_step)]) / (cross(first_step, second_step) + 1e-300)
    # Two straight strokes that meet at an end are found by `_ends_on_strokes`.
    margins = np.where(chords.curved[pairs].any(axis=0), _OVERSHOOT, -1e-12)
    inside = np.all(np.abs(shares - 0.5) < 0.5 + margins, axis=0)
    return pairs[:, inside], shares[:, inside]


def _crossings(strokes: list[Stroke], chords: _Chords) -> list[_Meeting]:
    """Where two strokes cross between their ends. Each crossing is listed once for each of the two."""
    pairs, shares = _crossing_chords(chords)
    guesses = chords.parameters(pairs[0], shares[0]), chords.parameters(pairs[1], shares[1])
    found = []
    for one, other, t, s in zip(*chords.strokes[pairs].tolist(), *guesses, strict=True):
        crossed = crossing(strokes[one], t, strokes[other], s)
        if crossed and min(crossed) > 0 and max(crossed) < 1:
            t, s = crossed
            point, _ = strokes[one].at(t)
            if abs(point - strokes[other].at(s)[0]) <= SAME_PLACE:
                found += [_Meeting(one, t, point), _Meeting(other, s, point)]
    return found


def find_vertices(strokes: list[Stroke], faces: tuple[float, ...]) -> tuple[Array, Stops]:
    """The points at which strokes end or meet, and the stops along each stroke in order.

    Points in the same place all take the number of the first of them. Those next to a face are put exactly in it.
    """
    chords = _Chords(strokes)
    meetings = [_Meeting(number, t, stroke.at(t)[0]) for number, stroke in enumerate(strokes) for t in (0.0, 1.0)]
    ends_of_parts = np.array([end.point for end in meetings if strokes[end.stroke].part is not None])
    meetings += _ends_on_strokes(strokes, chords, ends_of_parts)
    meetings += _crossings(strokes, chords)

    vertices = np.array([meeting.point for meeting in meetings])
    points = shapely.points(to_xy(vertices))
    numbers = np.arange(len(meetings))
    np.minimum.at(numbers, *shapely.STRtree(points).query(points, "dwithin", distance=2 * SAME_PLACE))
    numbers = numbers[numbers]  # the first neighbour of a point may have an earlier one of its own
    for face in faces:
        vertices.real[np.abs(vertices.real - face) <= SAME_PLACE] = face

    stops: Stops = [[] for _ in strokes]
    for (number, t, _), vertex in zip(meetings, numbers.tolist(), strict=True):
        # A curve may pass one vertex twice, but not at nearly the same parameter.
        if not any(known == vertex and abs(t - other) < 1e-3 for other, known in stops[number]):
            stops[number].append((t, vertex))
    return vertices, [sorted(along) for along in stops]
