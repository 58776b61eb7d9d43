"""A section as it is painted, by the painter's algorithm: closed *parts* are filled one over the other.

A *stroke* is one piece of curve in its place in the scene. It bounds a part, or cuts one into slices, or is a line of
the scene such as a face. `arranging` makes the edges of a section from the strokes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment, stretch

NO_ATOM = -1  # in the fill of a coat, which belongs to the scene
_TURN_PER_CHORD = 0.05  # rad: a polyline then strays from an arc by 3e-4 of its radius
_CHORDS_PER_SPAN = 12  # of a spline, between two of its knots
# Newton's method starts within one chord of its answer, and doubles its digits with each step.
_STEPS_TO_FOOT = 6
_STEPS_TO_CROSSING = 8
_GRAZING = 1e-4  # the sine of an angle below which strokes do not cross


@dataclass(frozen=True)
class Pose:
    """An atom's five parameters. The scales also take the shape's nm to the scene's unit."""

    turn: complex = 1 + 0j
    scale_x: float = 1.0
    scale_y: float = 1.0
    center: complex = 0j

    def vectors(self, points: Array) -> Array:
        """Takes vectors from the shape's frame to the scene's."""
        return self.turn * stretch(points, self.scale_x, self.scale_y)

    def points(self, points: Array) -> Array:
        """Takes points from the shape's frame to the scene's."""
        return self.center + self.vectors(points)

    def heights(self, points: Array) -> Array:
        """How far points of the scene lie along the atom's own x, in the scene's unit."""
        return ((points - self.center) / self.turn).real


class Fill(NamedTuple):
    """What a region is made of, and the atom that it belongs to."""

    permittivity: complex
    atom: int


@dataclass(frozen=True)
class Part:
    """An area to fill: the points that its pieces wind round counter-clockwise. The pieces may cross each other."""

    pieces: tuple[Piece, ...]
    pose: Pose
    fills: tuple[Fill | None, ...]  # of its slices from the base up; None leaves what lies beneath
    levels: tuple[float, ...] = ()  # the `Pose.heights` between those slices


class Stroke(NamedTuple):
    """A piece of curve in its place in the scene."""

    piece: Piece
    pose: Pose
    part: int | None  # None for a line that belongs to the scene, such as a face
    bounds: bool  # whether it is a piece of the part's outline; if not, it only cuts, and its ends mean nothing

    @property
    def is_straight(self) -> bool:
        return isinstance(self.piece, Segment)

    def trace(self, t: Array) -> Array:
        """As `Piece.trace`, in the scene."""
        traced = self.pose.vectors(self.piece.trace(t))
        traced[0] += self.pose.center
        return traced

    def at(self, t: float) -> tuple[complex, complex]:
        """The position and the velocity at one parameter. A straight stroke avoids numpy, which is slow for one."""
        piece = self.piece
        pose = self.pose
        if not isinstance(piece, Segment):
            position, velocity, _ = self.trace(np.array([t]))[:, 0].tolist()
            return position, velocity
        start = complex(pose.scale_x * piece.start.real, pose.scale_y * piece.start.imag)
        end = complex(pose.scale_x * piece.end.real, pose.scale_y * piece.end.imag)
        return pose.center + pose.turn * (start + t * (end - start)), pose.turn * (end - start)

    @property
    def knots(self) -> Array:
        """The parameters of a polyline that follows it."""
        piece = self.piece
        if isinstance(piece, Arc):
            return np.linspace(0, 1, 4 + int(abs(piece.sweep) / _TURN_PER_CHORD))
        if isinstance(piece, Curve):
            spans = len(piece.breaks) - 1
            steps = np.linspace(0, spans, 1 + _CHORDS_PER_SPAN * spans)
            return np.interp(steps, np.arange(spans + 1), piece.breaks)
        return np.array([0.0, 1.0])

    def nearest(self, point: complex, t: float) -> float:
        """The parameter of the foot of a point that lies on it or just beside it, by Newton's method from `t`."""
        for _ in range(1 if self.is_straight else _STEPS_TO_FOOT):
            position, velocity = self.at(t)
            t += ((point - position) / velocity).real
        return t


def strokes_of(parts: list[Part]) -> list[Stroke]:
    """The outlines of the parts, and the lines between their slices. Those of the topmost part come first."""
    strokes = []
    for number, part in reversed(list(enumerate(parts))):
        outline = [Stroke(piece, part.pose, number, True) for piece in part.pieces]
        strokes += outline
        if part.levels:
            frame = Pose(part.pose.turn, center=part.pose.center)
            points = np.concatenate([stroke.trace(stroke.knots)[0] for stroke in outline])
            reach = 2 * np.abs(points - frame.center).max()  # so that each line ends well outside the part
            lines = (Segment(complex(level, -reach), complex(level, reach)) for level in part.levels)
            strokes += [Stroke(line, frame, number, False) for line in lines]
    return strokes


def crossing(first: Stroke, t: float, second: Stroke, s: float) -> tuple[float, float] | None:
    """The parameters at which two strokes cross, by Newton's method from a guess; None where they only graze."""
    for _ in range(1 if first.is_straight and second.is_straight else _STEPS_TO_CROSSING):
        here, along = first.at(t)
        there, across = second.at(s)
        determinant = (along.conjugate() * across).imag
        if abs(determinant) < _GRAZING * abs(along * across):
            return None
        t += ((there - here).conjugate() * across).imag / determinant
        s += ((there - here).conjugate() * along).imag / determinant
    return t, s
