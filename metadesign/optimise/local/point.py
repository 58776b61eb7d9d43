"""A solved design, as searches keep and store it."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array

State = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Point:
    """A solved design. Its values are those of the problem's contenders, signed so that lower is better."""

    parameters: Array
    values: Array
    gradients: Array  # (contenders, atoms, variables)

    @property
    def value(self) -> float:
        return float(self.values.max())

    @property
    def gradient(self) -> Array:
        return self.gradients[np.argmax(self.values)]

    def state(self, prefix: str) -> State:
        return {prefix + name: value for name, value in vars(self).items()}

    @classmethod
    def from_state(cls, state: State, prefix: str) -> "Point":
        return cls(*(state[prefix + name] for name in ("parameters", "values", "gradients")))
