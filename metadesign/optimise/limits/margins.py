"""How far a layout is from a limit on its geometry, and how that changes with the variables. Lengths are nm."""

from dataclasses import dataclass
from typing import NamedTuple

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout

# Steps aim this far inside a limit, so that its curvature seldom breaks it. It exceeds the exported grid of 0.1 nm.
STEP_ROOM = 0.11
# Export cuts a curve into chords and rounds their ends to its grid, which moves two facing walls by up to this much.
_MASK_ROOM = 0.5


@dataclass(frozen=True, eq=False)
class Margins:
    """Linearised inequalities, slack + Σ gradients · (the change of those atoms' variables) ≥ 0, one to a row."""

    atoms: Array  # (1 or 2, rows): the atoms that each row concerns
    gradients: Array  # (1 or 2, rows, variables)
    slack: Array  # (rows,), counted from just inside the limit
    offenders: Array  # the atoms that break the limit


class Threshold(NamedTuple):
    """A least gap or width, with the room that an exported mask needs."""

    limit: float  # without that room
    wanted: float  # what steps aim for
    least: float  # what every design must keep; below `wanted` only where the start is

    @classmethod
    def for_mask(cls, limit: float, start: Layout, at_start: float) -> "Threshold":
        """The threshold for a design that starts with this gap or width, and so keeps the limit itself."""
        # The mask of ridges is a set of straight lines, which export puts on its grid without breaking a limit.
        are_ridges = all(shape.ridge for shape in start.shapes)
        wanted = limit if are_ridges else limit + mask_room(limit)
        return cls(limit, wanted, min(max(at_start, limit), wanted))

    @classmethod
    def or_start(cls, limit: float, at_start: float) -> "Threshold":
        """The threshold for a design that may start narrower than the limit, and may then stay so."""
        wanted = min(limit, at_start) + mask_room(limit)
        return cls(limit, wanted, min(wanted, at_start))


def step_room(limit: float) -> float:
    """How far inside a limit a step aims. A limit of a few nm gives up no more than 1%."""
    return min(STEP_ROOM, 0.01 * limit)


def mask_room(limit: float) -> float:
    """What curved or turned outlines keep beyond a limit, so that it holds on their mask; at most 5% of it."""
    return min(_MASK_ROOM, 0.05 * limit)
