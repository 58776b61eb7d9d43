"""What every solver offers. Lengths are nm."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.outflow import Balance, Order
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave

if TYPE_CHECKING:
    from metadesign.runtime.threads import Workers


@dataclass
class AdjointSource:
    """All that a real function F of a solution depends on: δF is 2 Re of the sum of these parts' changes.

    Every solver takes the first. The others come from the leaves that `layered.row` makes, and only it takes them.
    """

    at_points: list[tuple[Array, Array]] = field(default_factory=list)  # points outside the atoms; weights on jets
    on_strengths: Array | None = None  # weights on what the poles send
    on_readings: Array | None = None  # and on what they read
    # What F gains from the outlines' motion while the readings stay as they are; these are whole slopes of F.
    by_changes: list[tuple[int, Any, float]] = field(default_factory=list)  # a member, its change, and the slope
    by_variables: Array | float = 0.0
    on_moments: Array | None = None  # in three dimensions this is all: δF is Re of these times the pillars' δy

    def add_to_moments(self, weights: Array) -> None:
        self.on_moments = weights if self.on_moments is None else self.on_moments + weights

    @property
    def is_empty(self) -> bool:
        return not self.at_points and all(
            part is None for part in (self.on_strengths, self.on_readings, self.on_moments)
        )

    @property
    def points(self) -> tuple[Array, Array]:
        """All of `at_points` as one."""
        points, weights = zip(*self.at_points, strict=True)
        return np.concatenate(points), np.concatenate(weights)


class Solution(Protocol):
    @property
    def layout(self) -> Layout: ...

    @property
    def wave(self) -> Wave: ...

    @property
    def nodes(self) -> Array:
        """How many each atom has."""

    @property
    def sufficient(self) -> bool:
        """Whether every atom got the nodes that it needs."""

    @property
    def orders(self) -> list[Order]:
        """Those that propagate; none without a period."""

    @property
    def balance(self) -> Balance:
        """Where the light goes; only without a period."""

    @property
    def imbalance(self) -> float:
        """The relative defect in the conservation of energy, or NaN where nothing can be told."""

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        """The jets at the points, and the permittivity there relative to the background's."""

    def electric(self, points: Array) -> Array:
        """The total Ex, Ey, Ez."""

    def on_outlines(self) -> tuple[Array, Array, Array]:
        """The atom, the place and the electric field on the host's side of the nodes."""

    def absorbed_power(self) -> float:
        """In all atoms, as the width of a unit plane wave in the background that carries as much."""

    def gradient(self, adjoint: Any) -> Array:
        """Of the F whose source the `adjoint` has, per rad and nm; shape (atoms, variables)."""


class Factorised(Protocol):
    def solve(self, source: Source) -> Solution: ...

    def solve_adjoint(self, forward: Any, source: AdjointSource) -> Solution: ...


class Solver(Protocol):
    def factorise(self, layout: Layout, free: Array | None = None) -> Factorised:
        """If `free` marks the variables that will change, the gradient may be zero for the others."""


class MultipoleModel(Protocol):
    """Each atom as a few cylindrical harmonics about its centre, for a solver that `has_harmonics`.

    The field that reaches an atom is Σ a_n R_n, with R_n = J_n(kr) exp(jnφ) and n from -order to order. The a_n are its
    *local coefficients*. The atom answers with *moments*, the overlaps of its sources with each R_n. Both have the
    shape (atoms, 2 order + 1), in the scene's frame.
    """

    def highest_order(self, solution: Any) -> int:
        """The order of the solution's own `moments` and `readings`."""

    def moments(self, solution: Any) -> Array:
        """Of every atom, as they were solved."""

    def readings(self, solution: Any, points: Array, weights: Array) -> Array:
        """The factors on the atoms' moments that give Σ weights · jets of the scattered field at the points."""

    def excitation(self, solution: Any, order: int) -> tuple[Array, Array]:
        """The local coefficients of all that reaches each atom, and the moments that those orders alone excite."""

    def t_matrices(self, layout: Layout, wave: Wave, order: int, tolerance: float, workers: "Workers") -> Array:
        """Of each atom as if it were alone: moments = local coefficients @ T. T is symmetric."""


class DraftSolver(Protocol):
    """A quick, rough solver for one diffraction efficiency. It ranks designs, and gives no reported figure."""

    def __call__(self, layout: Layout) -> tuple[float, Array]:
        """The efficiency, and its gradient by each atom's scale_y and y; shape (atoms, 5)."""
