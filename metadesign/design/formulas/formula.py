"""A parsed formula: short programs for a stack machine, over quantities that solves supply."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metadesign.design.formulas.functions import FUNCTIONS, OPERATORS
from metadesign.physics.traced import Traced

POWERS = ("transmitted", "reflected", "absorbed", "guided", "into_substrate")
OF_ORDERS = ("T", "R", "t", "r")
AT_POINTS = ("Ex", "Ey", "Ez", "intensity")
OF_GROUPS = ("mean_intensity", "absorbed_in")
COMPLEX = ("t", "r", "Ex", "Ey", "Ez")
# What each takes, besides the kinds of cost, which take nothing.
ARGUMENTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(POWERS, ()),
    **dict.fromkeys(OF_ORDERS, ("order",)),
    **dict.fromkeys(AT_POINTS, ("x", "y")),
    **dict.fromkeys(OF_GROUPS, ("group",)),
    "mode": ("number", "direction"),
    "focus_efficiency": ("number",),
}
POLARIZATIONS = ("p", "s", "left", "right")  # as an argument, each stands for its place here
SOLID_ARGUMENTS = (
    ARGUMENTS | dict.fromkeys(OF_ORDERS, ("m", "n", "polarization")) | dict.fromkeys(AT_POINTS, ("x", "y", "z"))
)


@dataclass(frozen=True)
class Quantity:
    name: str
    arguments: tuple[float, ...] = ()
    case: int | None = None  # None where the formula is taken in each case
    column: int = field(default=1, compare=False)  # for messages

    @property
    def point(self) -> complex:
        return complex(*self.arguments)

    def __str__(self) -> str:
        words = [f"{value:g}" for value in self.arguments]
        if self.name in OF_ORDERS and words[2:]:
            words[2] = POLARIZATIONS[int(self.arguments[2])]
        return self.name + f"({', '.join(words)})" * bool(words)


class Call(NamedTuple):
    function: str
    count: int  # type: ignore[assignment]


Program = tuple[float | complex | Quantity | Call, ...]  # in postfix order


def run(program: Program, value_of: Callable[[Quantity], Traced]) -> Traced:
    stack: list[Traced] = []
    with np.errstate(all="ignore"):  # whoever asks checks that the result is finite
        for step in program:
            if isinstance(step, Call):
                function = FUNCTIONS.get(step.function) or OPERATORS[step.function]
                stack[-step.count :] = [function.apply(*stack[-step.count :])]
            else:
                stack.append(value_of(step) if isinstance(step, Quantity) else Traced(step))
    return stack[0]


@dataclass(frozen=True)
class Formula:
    """Its value is the worst of its *terms*: the arguments of an outer min or max, or else the whole."""

    terms: tuple[Program, ...]

    @classmethod
    def of_kind(cls, name: str) -> "Formula":
        return cls(((Quantity(name),),))

    def __iter__(self) -> Iterator[Quantity]:
        return iter(dict.fromkeys(step for term in self.terms for step in term if isinstance(step, Quantity)))

    @property
    def names_cases(self) -> bool:
        return any(quantity.case is not None for quantity in self)

    def quantities(self, case: int) -> list[Quantity]:
        return [quantity for quantity in self if quantity.case in (None, case)]
