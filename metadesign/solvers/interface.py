"""What every solver offers. Lengths are nm."""

from typing import Any, Protocol, runtime_checkable

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.outflow import Balance, Order
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave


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
        """Of 2 Re Σ J·E by the layout's variables, per rad and nm; shape (atoms, variables)."""


class Factorised(Protocol):
    def solve(self, source: Source) -> Solution: ...

    def solve_adjoint(self, forward: Any, points: Array, currents: Array) -> Solution:
        """The field of `currents` J at points outside the atoms, for the gradient of Σ J·E."""


@runtime_checkable
class Periodic(Protocol):
    def solve_order_adjoint(self, forward: Any, order: Order, current: complex) -> Solution:
        """As `Factorised.solve_adjoint`, for `current` times the amplitude of an order."""


class Solver(Protocol):
    def factorise(self, layout: Layout, free: Array | None = None) -> Factorised:
        """If `free` marks the variables that will change, the gradient may be zero for the others."""
