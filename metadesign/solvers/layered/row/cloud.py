"""The poles of a whole scene. Lengths are in 1/k.

A *pole* reads the field at a point and radiates from there with some strength (see `physics.green`). A *radiator* is a
set of poles, of which the scene holds copies at several y. Each copy is a *member*, and the number of its radiator is
its *kind*. Readings and strengths are flat arrays, sorted by kind, then by member, and then by pole.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.kernel import Kernel, Region, kernel_of
from metadesign.physics.modes import Modes
from metadesign.physics.stack import Stack

Value = TypeVar("Value")
_REMEMBERED = 10  # matrices that a radiator keeps beside the newest one


class Radiator:
    """Poles about y = 0 that stand for a body or a source. Its length is their number."""

    def __init__(self, poles: Array, layers: Array | int, box: Array, reach: float) -> None:
        """The poles give the true field beyond `reach` of the `box`, which is (least x, least y, most x, most y)."""
        self.poles = poles
        self.box = box
        self.reach = reach
        self.layers = np.broadcast_to(layers, poles.shape[1])  # of each pole
        self.by_layer = {layer: np.flatnonzero(self.layers == layer) for layer in np.unique(layers).tolist()}
        self.ends = float(poles[0].imag.min()), float(poles[0].imag.max())  # the poles' range of y
        self._known: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return self.poles.shape[1]

    def remember(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """What `make` returns. The values that were last asked for are kept under their keys."""
        known = self._known  # it is only ever replaced whole, so that threads need no lock
        value = known[key] if key in known else make()
        others = [item for item in self._known.items() if item[0] != key]
        self._known = dict(others[-_REMEMBERED:]) | {key: value}
        return value

    def emitters(self, modes: Modes) -> tuple[Array, Array]:
        """The matrices from the poles' strengths to the modes that leave the low end and the high end; (modes, poles).

        By reciprocity, their transposes lead from the modes that arrive there to the poles' readings.
        """
        return self.remember(modes, lambda: modes.emitters(self.poles, self.layers, self.ends))

    def poles_at(self, y: float) -> Array:
        """The poles of a copy at that y."""
        return self.poles + np.array([[1j * y], [0], [0]])


class Cloud:
    """All members of a scene. Its length is their number, and its `size` is the number of their poles."""

    def __init__(
        self, stack: Stack, radiators: Sequence[Radiator], places: Sequence[Array], near_stack: Stack | None = None
    ) -> None:
        """`places` holds the y of each radiator's copies.

        Kernels and modes are those of the `near_stack`; see `periods.without_far_layers`.
        """
        self.stack = stack
        self.near_stack = near_stack or stack
        self.radiators = radiators
        self.places = places
        self.layers = sorted({layer for radiator in radiators for layer in radiator.by_layer})
        self.left = float(min(radiator.poles[0].real.min() for radiator in radiators))  # the poles' range of x
        self.right = float(max(radiator.poles[0].real.max() for radiator in radiators))
        copies = [len(y) for y in places]
        self._first_members = np.append(0, np.cumsum(copies))

        # These have an entry for each member.
        self.kinds = np.repeat(np.arange(len(radiators)), copies)
        self.y = np.concatenate(places)
        pole_counts = np.array([len(radiator) for radiator in radiators])[self.kinds]
        self.starts = np.append(0, np.cumsum(pole_counts))  # of its poles in the flat arrays, and then their total
        ends = np.array([radiator.ends for radiator in radiators])[self.kinds]
        self.lows, self.highs = (ends + self.y[:, None]).T  # its poles' range of y

    def __len__(self) -> int:
        return len(self.y)

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def length(self) -> float:
        """The extent of all poles along y."""
        return self.highs.max() - self.lows.min()

    def radiator(self, member: int) -> Radiator:
        return self.radiators[self.kinds[member]]

    def members_of(self, kind: int) -> slice:
        return slice(self._first_members[kind], self._first_members[kind + 1])

    def rows(self, member: int) -> slice:
        """The member's poles in a flat array."""
        return slice(self.starts[member], self.starts[member + 1])

    def shares(self, flat: Array) -> list[Array]:
        """For each radiator, a view of its share of a flat array, with the shape (copies, poles, ...)."""
        shares = []
        start = 0
        for radiator, y in zip(self.radiators, self.places, strict=True):
            stop = start + len(y) * len(radiator)
            shares.append(flat[start:stop].reshape(len(y), len(radiator), *flat.shape[1:]))
            start = stop
        return shares

    def parts(self, flat: Array) -> Iterator[tuple[Radiator, Array, Array]]:
        """Each radiator, with its copies' places along y and its entry of `shares`."""
        return zip(self.radiators, self.places, self.shares(flat), strict=True)

    @cached_property
    def poles(self) -> Array:
        """All poles in their places; shape (3, size)."""
        copies = zip(self.radiators, self.places, strict=True)
        poles = np.hstack([np.tile(radiator.poles, len(y)) for radiator, y in copies])
        poles[0] += 1j * np.repeat(self.y, np.diff(self.starts))
        return poles

    @property
    def corners(self) -> Array:
        """The four corners of the box round all poles, the lowest first and the highest last."""
        return np.add.outer([self.left, self.right], [1j * self.lows.min(), 1j * self.highs.max()]).ravel()

    def kernel(self, layer: int, margin: float, distance: float, error: float) -> Kernel:
        """The Green's function of poles in a layer, out to `margin` from them along x and `distance` along y."""
        span = 2 * float((self.highs - self.lows).max()) + distance  # from the far end of one member to that of another
        region = Region.around(self.left - margin, self.right + margin, span)
        return kernel_of(self.near_stack, layer, region, error)
