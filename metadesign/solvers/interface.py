"""What every solver offers. Lengths are nm; places, heights and points are those of `physics.wafer`.

A `Traced` value can be differentiated: `physics.traced.pull` turns weights on it into an `AdjointSource`, and one
adjoint solve turns that into the gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.outflow import Pattern, SolidPattern
from metadesign.physics.traced import Traced
from metadesign.physics.wave import Wave
from metadesign.solvers.budget import UNDEFINED as UNDEFINED
from metadesign.solvers.budget import PowerBudget as PowerBudget

if TYPE_CHECKING:
    from metadesign.runtime.threads import Workers


@dataclass
class AdjointSource:
    """All that a real function F of a solution depends on: δF is 2 Re of the sum of these parts' changes.

    Only a solver's own traced values fill it, and only that solver reads it. Others hand it on.
    """

    at_points: list[tuple[Array, Array]] = field(default_factory=list)  # points outside the atoms; weights on jets
    on_strengths: Array | None = None  # weights on what the poles send
    on_readings: Array | None = None  # and on what they read
    # What F gains from the outlines' motion while the readings stay as they are; these are whole slopes of F.
    by_changes: list[tuple[int, Any, float]] = field(default_factory=list)  # a member, its change, and the slope
    by_variables: Array | float = 0.0
    on_moments: Array | None = (
        None  # in three dimensions this is all: δF is Re of these times the change of the solver's own results
    )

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


class LightPart(Enum):
    """Of the light."""

    TOTAL = auto()
    SCATTERED = auto()  # the total less the field of the bare stack
    INCOMING = auto()  # the source's own, as if its medium filled all space
    RETURNING = auto()  # the total less the incoming: in the source's medium, all that comes back


class DiffractionOrder(Protocol):
    @property
    def reflected(self) -> bool: ...

    @property
    def number(self) -> Any:
        """m, or the pair (m, n)."""

    @property
    def amplitude(self) -> Any:
        """A complex number, or one along p and one along s."""

    @property
    def share(self) -> float:
        """Of the incident power, for a unit amplitude."""

    @property
    def efficiency(self) -> float: ...

    @property
    def figures(self) -> dict[str, Any]:
        """Its own entries in the summary."""

    @property
    def datasets(self) -> dict[str, Any]:
        """Its own entries in the run's arrays."""


class Solution(Protocol):
    """The field of one source in one scene."""

    @property
    def layout(self) -> Layout: ...

    @property
    def wave(self) -> Wave: ...

    @property
    def nodes(self) -> Array:
        """The number of unknowns that resolve each atom; shape (atoms,)."""

    @property
    def sufficient(self) -> bool:
        """Whether every atom got the unknowns that the tolerance asks for."""

    @property
    def imbalance(self) -> float:
        """The relative defect in the conservation of energy, or NaN where nothing can be told."""

    @property
    def traced_orders(self) -> Sequence[tuple[DiffractionOrder, Traced]]:
        """The orders that propagate, each with its amplitude. There are none without a period."""

    @property
    def orders(self) -> Sequence[DiffractionOrder]: ...

    @property
    def jones(self) -> dict[bool, Array]:
        """The zeroth orders' Jones matrices, by whether they are reflected. Empty if polarisations cannot mix."""

    @property
    def far_field(self) -> Pattern | None:
        """The scattered power per radian, if it is a function of one angle."""

    def budget(self) -> PowerBudget:
        """Where the power goes."""

    def electric(self, points: Array) -> Array:
        """The total Ex, Ey, Ez at any points; shape (points, 3)."""

    def traced_electric(self, points: Array, part: LightPart = LightPart.TOTAL) -> Traced:
        """As `electric`, at points that the atoms keep clear of."""

    def on_grid(self, places: Array, heights: Array, part: LightPart = LightPart.TOTAL) -> Array:
        """E at each place and each height; shape (places, heights, 3)."""

    def prepare(self, center: complex, radius: float, heights: Array) -> None:
        """Tells that many points will be asked for within that cylinder, so that they can share their work."""

    def flux(self, places: Array, height: float, areas: Array, part: LightPart = LightPart.TOTAL) -> Traced:
        """The power that crosses a plane towards greater heights, by the quadrature rule of places and areas."""

    def is_beside_atoms(self, points: Array) -> Array:
        """Which points lie so near an atom that their field converges more slowly."""

    def on_outlines(self) -> tuple[Array, Array, Array] | None:
        """The atom, the point and E on the host's side of each node, if the solver has nodes on the outlines."""

    def gradient(self, adjoint: Any) -> Array:
        """Of the F whose source the `adjoint` has, per rad and nm; shape (atoms, variables)."""


class ScalarSolution(Solution, Protocol):
    """One that is a single scalar u, as every scene with an exit line has."""

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        """The jets at the points (see `Wave.electric`), and the permittivity there relative to the background's."""

    def pattern_through(self, points: Array, lengths: Array, part: LightPart, way: int) -> Pattern:
        """The far field, towards the side `way`, of the light on a line as if that were a slit."""


class ArraySolution(Solution, Protocol):
    """That of a finite array in three dimensions."""

    def far_fields(self) -> dict[str, SolidPattern]:
        """Of the `scattered` light, and of the `total` if the source's power is finite."""

    def collected(self, side: int, aperture: float) -> Traced:
        """The power that leaves on that side within a numerical aperture. Of a plane wave, only what is scattered."""


class ProbedSolution(Solution, Protocol):
    """One that can look into its atoms. `choice.required_method` gives its solver."""

    def mean_intensity(self, atoms: Array) -> Traced:
        """The mean of |E|² over those atoms."""

    def absorbed_by(self, atoms: Array) -> Traced:
        """The power that they absorb."""

    def electric_inside(self, atom: int, point: complex) -> Traced:
        """Ex, Ey, Ez at a point within that atom."""


class Factorised(Protocol):
    def solve(self, source: Any) -> Solution: ...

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
