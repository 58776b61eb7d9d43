"""What every host offers, and which one takes a scene. Lengths are nm."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import first_closer_than
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import is_row, is_sharp_row
from metadesign.physics.outflow import Balance, Order
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.layered.solver import RowSolver
from metadesign.solvers.uniform.body.plan import Obstacles
from metadesign.solvers.uniform.solver import Solver

_NARROW_GAP = 0.02  # of the atoms' radius
_MOST_SEARCHED = 20_000  # atoms; in a larger scene only the check against a finer solve finds a narrow gap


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

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        """And the permittivity at the points, relative to the background's."""

    def electric(self, points: Array) -> Array:
        """The total Ex, Ey, Ez."""

    def on_outlines(self) -> tuple[Array, Array, Array]:
        """The atom, the place and the electric field on the host's side of the nodes."""

    def absorbed_power(self) -> float:
        """In all atoms."""

    def balance(self) -> Balance: ...

    def gradient(self, adjoint: Any) -> Array:
        """Of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5)."""

    def pressures(self, adjoint: Any) -> tuple[Array, Array, Array, Array]:
        """At each node: its atom, its offset from that atom's origin, its unit normal, and what 2 Re Σ J·E gains
        when the outline there moves out by 1 nm."""


class Factorised(Protocol):
    def solve(self, source: Source) -> Solution: ...

    def solve_adjoint(self, forward: Any, points: Array, currents: Array) -> Solution:
        """The field of `currents` J at points outside the atoms, for the gradient of Σ J·E."""


@runtime_checkable
class Periodic(Protocol):
    def solve_order_adjoint(self, forward: Any, order: Order, current: complex) -> Solution:
        """As `Factorised.solve_adjoint`, for `current` times the amplitude of an order."""


class Host(Protocol):
    def factorise(self, layout: Layout, free: Array | None = None) -> Factorised:
        """If `free` marks the parameters that will change, the gradient may be zero for the others."""


def make_host(
    in_tree: bool, wave: Wave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
) -> Host:
    return (Solver if in_tree else RowSolver)(wave, tolerance, workers, obstacles, extra_rungs)


def suits_tree(layout: Layout, wave: Wave) -> bool:
    """The tree takes any arrangement in a uniform medium, but refines no corner or gap."""
    if wave.faces or wave.period:
        return False
    return not (is_sharp_row(layout, wave.k) or is_row(layout, wave.k) and _has_narrow_gap(layout))


def _has_narrow_gap(layout: Layout) -> bool:
    return len(layout) <= _MOST_SEARCHED and bool(first_closer_than(layout, _NARROW_GAP * np.median(layout.radii)))
