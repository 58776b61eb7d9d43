"""A parsed formula: short programs for a stack machine, over quantities that solves supply."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metadesign.design.formulas.functions import FUNCTIONS, OPERATORS
from metadesign.physics.traced import Traced

# The names of the quantities, by what they are taken of.
POWERS = ("transmitted", "reflected", "absorbed", "guided", "into_substrate")
OF_ORDERS = ("T", "R", "t", "r")
AT_POINTS = ("Ex", "Ey", "Ez", "intensity")
OF_GROUPS = ("mean_intensity", "absorbed_in")
COLLECTED = ("collected", "collected_below")  # upwards, and downwards
COMPLEX = ("t", "r", "Ex", "Ey", "Ez")  # all others are real
# The arguments of each quantity in two dimensions. The kinds of cost are quantities too, and take none.
ARGUMENTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(POWERS, ()),
    **dict.fromkeys(OF_ORDERS, ("order",)),
    **dict.fromkeys(AT_POINTS, ("x", "y")),
    **dict.fromkeys(OF_GROUPS, ("group",)),
    "mode": ("number", "direction"),
    "focus_efficiency": ("number",),
}
POLARIZATIONS = ("p", "s", "left", "right")  # among a quantity's arguments, each is stored as its index here
SOLID_ARGUMENTS = {
    **ARGUMENTS,
    **dict.fromkeys(OF_ORDERS, ("m", "n", "polarization")),
    **dict.fromkeys(AT_POINTS, ("x", "y", "z")),
    "flux": ("x0", "x1", "y0", "y1"),
    **dict.fromkeys(COLLECTED, ("NA",)),
    "purcell_factor": (),
}
REAL_ARGUMENTS = ("x", "y", "z", "NA", *SOLID_ARGUMENTS["flux"])  # all others are whole numbers


@dataclass(frozen=True)
class Quantity:
    """A number that a formula reads from a solved case, such as T(1)."""

    name: str
    arguments: tuple[float, ...] = ()
    case: int | None = None  # None where the formula is taken in each case
    column: int = field(default=1, compare=False)  # where it stands in the text, from 1; for messages

    @property
    def point(self) -> complex:
        """The x + jy of a quantity that is taken at a point in two dimensions."""
        return complex(*self.arguments)

    def __str__(self) -> str:
        words = [f"{value:g}" for value in self.arguments]
        if self.name in OF_ORDERS and len(words) == 3:
            words[2] = POLARIZATIONS[int(self.arguments[2])]
        return f"{self.name}({', '.join(words)})" if words else self.name


class Call(NamedTuple):
    """A step that replaces the top `arity` values of the stack by a function or an operator of them."""

    function: str
    arity: int


Program = tuple[float | complex | Quantity | Call, ...]  # in postfix order


def run(program: Program, value_of: Callable[[Quantity], Traced]) -> Traced:
    """Evaluates a program, with the values that `value_of` gives its quantities."""
    stack: list[Traced] = []
    with np.errstate(all="ignore"):  # whoever asks checks that the result is finite
        for step in program:
            if isinstance(step, Call):
                function = FUNCTIONS.get(step.function) or OPERATORS[step.function]
                stack[-step.arity :] = [function.apply(*stack[-step.arity :])]
            elif isinstance(step, Quantity):
                stack.append(value_of(step))
            else:
                stack.append(Traced(step))
    return stack[0]


@dataclass(frozen=True)
class Formula:
    """Its value is the worst of its *terms*: the arguments of an outer min or max, or else the whole."""

    terms: tuple[Program, ...]

    @classmethod
    def of_kind(cls, name: str) -> "Formula":
        """The formula that is just one kind of cost."""
        program = (Quantity(name),)
        return cls(terms=(program,))

    def __iter__(self) -> Iterator[Quantity]:
        """Its quantities, each once, in the order in which they first appear."""
        return iter(dict.fromkeys(step for term in self.terms for step in term if isinstance(step, Quantity)))

    @property
    def names_cases(self) -> bool:
        """Whether it is taken once for all cases, as `red.T(0) - blue.T(0)` is, and not in each."""
        return any(quantity.case is not None for quantity in self)

    def quantities(self, case: int) -> list[Quantity]:
        """The quantities that the case with this index must supply."""
        return [quantity for quantity in self if quantity.case in (None, case)]
