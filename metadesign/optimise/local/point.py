"""A solved design, and the named arrays in which a search stores such things."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array

State = dict[str, Array]  # a name such as "descent.values" says whose array it is


def prefixed(owner: str, state: State) -> State:
    return {f"{owner}.{name}": array for name, array in state.items()}


def unprefixed(owner: str, state: State) -> State:
    """The owner's arrays alone, under their own names."""
    prefix = f"{owner}."
    return {name.removeprefix(prefix): array for name, array in state.items() if name.startswith(prefix)}


@dataclass(frozen=True, eq=False)
class Point:
    """A solved design. Its values are the costs whose worst is optimised, signed so that lower is better."""

    parameters: Array  # (atoms, variables)
    values: Array  # (contenders,)
    gradients: Array  # (contenders, atoms, variables)

    @property
    def value(self) -> float:
        """The worst of the values."""
        return float(self.values.max())

    @property
    def gradient(self) -> Array:
        """That of the worst value; shape (atoms, variables)."""
        return self.gradients[np.argmax(self.values)]

    def state(self) -> State:
        return {"parameters": self.parameters, "values": self.values, "gradients": self.gradients}

    @classmethod
    def from_state(cls, state: State) -> "Point":
        return cls(state["parameters"], state["values"], state["gradients"])


def points_state(owner: str, points: list[Point]) -> State:
    state: State = {}
    for number, point in enumerate(points):
        state |= prefixed(f"{owner}.{number}", point.state())
    return state


def points_from_state(owner: str, state: State) -> list[Point]:
    points: list[Point] = []
    while arrays := unprefixed(f"{owner}.{len(points)}", state):
        points.append(Point.from_state(arrays))
    return points
