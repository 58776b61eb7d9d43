"""Atoms that are solved as one: a lone atom, or several that touch or nearly do. Lengths are in 1/k."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metadesign.geometry.arranging import Canvas, arrange
from metadesign.geometry.drawing import Reshaping
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, X, Y
from metadesign.geometry.makeup import Atom, painted
from metadesign.geometry.strokes import Part, strokes_of
from metadesign.physics.stack import Stack


class Change(NamedTuple):
    """What a derivative is taken by."""

    atom: int  # of the body
    variable: int | Reshaping  # one of the five parameters, or a variable of the shape


class Window(NamedTuple):
    """The stretch of y to which a body that meets its own copies is cut."""

    low: float
    high: float
    copies: tuple[tuple[int, int], ...]  # the atoms that reach into it, each with the periods that it is shifted by


@dataclass(frozen=True)
class Body:
    atoms: tuple[Atom, ...]  # an atom that lies in another comes after it
    period: float | None = None  # only if it meets its own copies; it is then all that the period holds

    def with_atom(self, number: int, atom: Atom) -> "Body":
        return replace(self, atoms=(*self.atoms[:number], atom, *self.atoms[number + 1 :]))

    def widened(self, scale_y: float) -> "Body":
        """Of a lone atom."""
        return self.with_atom(0, replace(self.atoms[0], pose=replace(self.atoms[0].pose, scale_y=scale_y)))

    def nudged(self, change: Change, motion: float) -> tuple["Body", float]:
        """After a step that moves the outline by about `motion`; and that step, in rad or 1/k or a shape's own unit."""
        atom = self.atoms[change.atom]
        variable = change.variable
        pose = atom.pose
        if isinstance(variable, Reshaping):  # it has its own step
            pose = replace(pose, scale_x=pose.scale_x * variable.scales[0], scale_y=pose.scale_y * variable.scales[1])
            return self.with_atom(change.atom, replace(atom, shape=variable.shape, pose=pose)), variable.step
        share = motion / np.abs(pose.vectors(atom.shape.polygon)).max()
        pose, step = {
            THETA: (replace(pose, turn=pose.turn * complex(math.cos(share), -math.sin(share))), share),
            SCALE_X: (replace(pose, scale_x=pose.scale_x * (1 + share)), pose.scale_x * share),
            SCALE_Y: (replace(pose, scale_y=pose.scale_y * (1 + share)), pose.scale_y * share),
            X: (replace(pose, center=pose.center + motion), motion),
            Y: (replace(pose, center=pose.center + 1j * motion), motion),
        }[variable]
        return self.with_atom(change.atom, replace(atom, pose=pose)), step

    @property
    def is_alone(self) -> bool:
        return len(self.atoms) == 1 and not self.period

    def moves_rigidly(self, change: Change, stack: Stack) -> bool:
        """Whether the change leaves the body's equations as they are."""
        return self.is_alone and change.variable in ((Y,) if stack.faces else (THETA, X, Y))

    def is_symmetric(self, changes: tuple[Change, ...], stack: Stack) -> bool:
        """Whether it is its own image in y = 0, and stays so under all changes that deform it."""
        atom = self.atoms[0]
        variables = [change.variable for change in changes if not self.moves_rigidly(change, stack)]
        shapes = [atom.shape, *(variable.shape for variable in variables if isinstance(variable, Reshaping))]
        is_upright = self.is_alone and not atom.pose.turn.imag and THETA not in variables
        return is_upright and all(shape.mirror_symmetric for shape in shapes)

    def parts(self, window: Window | None) -> list[Part]:
        """The fills number the atoms of further cells on from those of the first."""
        if window is None:
            return painted(list(enumerate(self.atoms)))
        lowest = min(cell for _, cell in window.copies)
        period = window.high - window.low
        return painted(
            [
                (number + len(self.atoms) * (cell - lowest), self.atoms[number].shifted(1j * cell * period))
                for number, cell in window.copies
            ]
        )

    def window(self, stack: Stack) -> Window | None:
        """Its ends lie in a gap if there is one, and else as far from any vertex as they can."""
        if not self.period:
            return None
        period = self.period
        wide = self._window_from(-1.5 * self.period, 2)
        section = arrange(self.parts(wide._replace(high=wide.low + period)), Canvas(stack.faces, stack.permittivities))
        ranges = np.array([(line.imag.min(), line.imag.max()) for line in section.polylines])
        marks = np.unique(np.concatenate([ranges.ravel(), section.vertices.imag]) % period)
        widths = np.diff(marks, append=marks[0] + period)
        middles = (marks + widths / 2) % period - period
        in_gap = ~np.any((ranges[:, :1] < middles) & (ranges[:, 1:] > middles), axis=0) & (widths > 1e-5)
        return self._window_from(float(middles[np.argmax(widths + period * in_gap)]), 1)

    def _window_from(self, low: float, periods: int) -> Window:
        assert self.period
        high = low + periods * self.period
        copies = []
        for number, atom in enumerate(self.atoms):
            outlines = (stroke for stroke in strokes_of(painted([(number, atom)])) if stroke.bounds)
            y = np.concatenate([stroke.trace(stroke.knots)[0].imag for stroke in outlines])
            first = math.ceil((low - y.max()) / self.period)
            last = math.floor((high - y.min()) / self.period)
            copies += [(number, cell) for cell in range(first, last + 1)]
        return Window(low, high, tuple(copies))
