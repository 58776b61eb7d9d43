"""A *body* is the atoms that are solved as one: a lone atom, or several that touch or nearly do. Lengths are in 1/k.

A body is *endless* if it meets its own copies in the next periods, as a coated grating does. It is then all that the
period holds.
"""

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

_LEAST_GAP = 1e-5  # a narrower one is not used for the ends of a window


class Change(NamedTuple):
    """A variable of a body, by which a derivative is taken."""

    atom: int  # its number within the body
    variable: int | Reshaping  # one of the five parameters, or a variable of the shape


class PeriodWindow(NamedTuple):
    """The range of y to which an endless body is cut."""

    low: float
    high: float
    copies: tuple[tuple[int, int], ...]  # the atoms that reach into it, each with the periods that it is shifted by


@dataclass(frozen=True)
class Body:
    atoms: tuple[Atom, ...]  # an atom that lies in another comes after it
    period: float | None = None  # only if it is endless

    def with_atom(self, number: int, atom: Atom) -> "Body":
        return replace(self, atoms=(*self.atoms[:number], atom, *self.atoms[number + 1 :]))

    @property
    def scale_y(self) -> float:
        """The scale of the first atom along its own y, which for a lone atom stands for the body's width."""
        return self.atoms[0].pose.scale_y

    def widened(self, scale_y: float) -> "Body":
        """The same lone atom with another `scale_y`."""
        atom = self.atoms[0]
        return self.with_atom(0, replace(atom, pose=replace(atom.pose, scale_y=scale_y)))

    def nudged(self, change: Change, motion: float) -> tuple["Body", float]:
        """The body after a step that moves its outline by about `motion`; and that step, in the variable's own unit.

        A variable of the shape brings its own step, and ignores the `motion`.
        """
        atom = self.atoms[change.atom]
        variable = change.variable
        pose = atom.pose
        if isinstance(variable, Reshaping):
            pose = replace(pose, scale_x=pose.scale_x * variable.scales[0], scale_y=pose.scale_y * variable.scales[1])
            return self.with_atom(change.atom, replace(atom, shape=variable.shape, pose=pose)), variable.step
        radius = np.abs(pose.vectors(atom.shape.polygon)).max()
        relative = motion / radius
        clockwise = complex(math.cos(relative), -math.sin(relative))
        pose, step = {
            THETA: (replace(pose, turn=pose.turn * clockwise), relative),
            SCALE_X: (replace(pose, scale_x=pose.scale_x * (1 + relative)), pose.scale_x * relative),
            SCALE_Y: (replace(pose, scale_y=pose.scale_y * (1 + relative)), pose.scale_y * relative),
            X: (replace(pose, center=pose.center + motion), motion),
            Y: (replace(pose, center=pose.center + 1j * motion), motion),
        }[variable]
        return self.with_atom(change.atom, replace(atom, pose=pose)), step

    @property
    def is_alone(self) -> bool:
        """Whether it is one atom that touches nothing, not even its own copies."""
        return len(self.atoms) == 1 and not self.period

    def moves_rigidly(self, change: Change, stack: Stack) -> bool:
        """Whether the change leaves the body's equations as they are. Among layers only a shift along y does."""
        rigid_variables = (Y,) if stack.faces else (THETA, X, Y)
        return self.is_alone and change.variable in rigid_variables

    def is_symmetric(self, changes: tuple[Change, ...], stack: Stack) -> bool:
        """Whether it is its own image in y = 0, and stays so under all of the changes that deform it."""
        atom = self.atoms[0]
        variables = [change.variable for change in changes if not self.moves_rigidly(change, stack)]
        shapes = [atom.shape, *(variable.shape for variable in variables if isinstance(variable, Reshaping))]
        is_upright = self.is_alone and not atom.pose.turn.imag and THETA not in variables
        return is_upright and all(shape.mirror_symmetric for shape in shapes)

    def parts(self, window: PeriodWindow | None) -> list[Part]:
        """The slices and shells of its atoms, in the order in which they are painted over each other.

        In a window, the atoms of each further period are numbered on from those of the one before.
        """
        if window is None:
            return painted(list(enumerate(self.atoms)))
        lowest_cell = min(cell for _, cell in window.copies)
        period = window.high - window.low
        numbered = []
        for atom, cell in window.copies:
            number = atom + len(self.atoms) * (cell - lowest_cell)
            numbered.append((number, self.atoms[atom].shifted(1j * cell * period)))
        return painted(numbered)

    def window(self, stack: Stack) -> PeriodWindow | None:
        """One period of an endless body. Its ends lie in a gap if there is one, and else far from any vertex."""
        if not self.period:
            return None
        period = self.period
        # The atoms of two periods, uncut, hold all vertices and gaps. `parts` reads the period from the window's ends.
        wide = self._window_from(-1.5 * period, periods=2)
        parts = self.parts(wide._replace(high=wide.low + period))
        section = arrange(parts, Canvas(stack.faces, stack.permittivities))
        edge_ranges = np.array([(line.imag.min(), line.imag.max()) for line in section.polylines])

        # The candidates lie midway between two marks, and between -period and 0.
        marks = np.unique(np.concatenate([edge_ranges.ravel(), section.vertices.imag]) % period)
        widths = np.diff(marks, append=marks[0] + period)
        candidates = (marks + widths / 2) % period - period
        cuts_an_edge = np.any((edge_ranges[:, :1] < candidates) & (edge_ranges[:, 1:] > candidates), axis=0)
        is_in_gap = ~cuts_an_edge & (widths > _LEAST_GAP)
        best = np.argmax(widths + period * is_in_gap)  # any gap beats every other width
        return self._window_from(float(candidates[best]), periods=1)

    def _window_from(self, low: float, periods: int) -> PeriodWindow:
        assert self.period
        high = low + periods * self.period
        copies = []
        for number, atom in enumerate(self.atoms):
            outlines = (stroke for stroke in strokes_of(painted([(number, atom)])) if stroke.bounds)
            y = np.concatenate([stroke.trace(stroke.knots)[0].imag for stroke in outlines])
            first = math.ceil((low - y.max()) / self.period)
            last = math.floor((high - y.min()) / self.period)
            copies += [(number, cell) for cell in range(first, last + 1)]
        return PeriodWindow(low, high, tuple(copies))
