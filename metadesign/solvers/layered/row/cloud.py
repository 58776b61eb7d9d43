"""The poles of a whole scene. Readings and strengths are flat arrays: by radiator, then by copy, then by pole."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.kernel import Kernel, Region, kernel_of
from metadesign.physics.modes import Modes
from metadesign.physics.stack import Stack
from metadesign.runtime.memo import cached_property

Value = TypeVar("Value")
_REMEMBERED = 10


class Radiator:
    """Poles about y = 0. They give the field of what they stand for beyond `reach` of `box`."""

    def __init__(self, poles: Array, layers: Array | int, box: Array, reach: float) -> None:
        self.poles = poles
        self.box = box
        self.reach = reach
        self.layers = np.broadcast_to(layers, poles.shape[1])  # of each pole
        self.by_layer = {layer: np.flatnonzero(self.layers == layer) for layer in np.unique(layers).tolist()}
        self.ends = float(poles[0].imag.min()), float(poles[0].imag.max())
        self._known: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return self.poles.shape[1]

    def remember(self, key: Hashable, make: Callable[[], Value]) -> Value:
        known = self._known  # replaced whole, so that threads need no lock
        value = known[key] if key in known else make()
        self._known = dict([item for item in self._known.items() if item[0] != key][-_REMEMBERED:]) | {key: value}
        return value

    def emitters(self, modes: Modes) -> tuple[Array, Array]:
        return self.remember(modes, lambda: modes.emitters(self.poles, self.layers, self.ends))

    def poles_at(self, y: float) -> Array:
        return self.poles + np.array([[1j * y], [0], [0]])


class Cloud:
    """Its *members* are the copies of all radiators, in the order of the flat arrays."""

    def __init__(
        self, stack: Stack, radiators: Sequence[Radiator], places: Sequence[Array], near_stack: Stack | None = None
    ) -> None:
        """Kernels and modes are those of the `near_stack`; see `periods.without_far_layers`."""
        self.stack = stack
        self.near_stack = near_stack or stack
        self.radiators = radiators
        self.places = places
        self.layers = sorted({layer for radiator in radiators for layer in radiator.by_layer})
        self.kinds = np.repeat(np.arange(len(radiators)), list(map(len, places)))
        self.y = np.concatenate(places)
        self.starts = np.append(0, np.cumsum(np.array(list(map(len, radiators)))[self.kinds]))
        self.lows, self.highs = (np.array([radiator.ends for radiator in radiators])[self.kinds] + self.y[:, None]).T
        self.left = float(min(radiator.poles[0].real.min() for radiator in radiators))
        self.right = float(max(radiator.poles[0].real.max() for radiator in radiators))

    def __len__(self) -> int:
        return len(self.y)

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    def radiator(self, member: int) -> Radiator:
        return self.radiators[self.kinds[member]]

    def rows(self, member: int) -> slice:
        return slice(self.starts[member], self.starts[member + 1])

    def parts(self, flat: Array) -> Iterator[tuple[Radiator, Array, Array]]:
        """Each radiator with its places along y and a view of its share; shape (copies, poles, ...)."""
        start = 0
        for radiator, y in zip(self.radiators, self.places, strict=True):
            stop = start + len(y) * len(radiator)
            yield radiator, y, flat[start:stop].reshape(len(y), len(radiator), *flat.shape[1:])
            start = stop

    @cached_property
    def poles(self) -> Array:
        poles = np.hstack(
            [np.tile(radiator.poles, len(y)) for radiator, y in zip(self.radiators, self.places, strict=True)]
        )
        poles[0] += 1j * np.repeat(self.y, np.diff(self.starts))
        return poles

    @property
    def corners(self) -> Array:
        return np.add.outer([self.left, self.right], [1j * self.lows.min(), 1j * self.highs.max()]).ravel()

    def kernel(self, layer: int, margin: float, distance: float, error: float) -> Kernel:
        """Out to `margin` from the poles along x, and to `distance` from a member's ends along y."""
        span = 2 * float((self.highs - self.lows).max()) + distance
        return kernel_of(self.near_stack, layer, Region.around(self.left - margin, self.right + margin, span), error)
