"""What the optimiser may change, and how far. Lengths are nm."""

from dataclasses import dataclass, field, replace

import numpy as np

from metadesign.arrays import Array

ROUNDING = 1e-7  # relative: a start that sits exactly on a limit keeps it


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits that a config sets on a design."""

    free: Array  # (atoms, variables), true or false
    lower: Array  # (atoms, variables), in rad and nm
    upper: Array
    min_gap: float
    min_feature: float = 0.0
    shared: Array | None = None  # the free variables that have one value in their group
    mirror: bool = False  # whether the design is its own mirror image in y = 0
    region: Array = field(default_factory=lambda: np.array([[-np.inf, np.inf]] * 2))  # the ends in x, then in y
    counts: dict[int, tuple[int, int]] = field(default_factory=dict)  # the range of each group whose count is free
    quadrants: bool = False  # whether it is its own mirror image in x = 0 too
    diagonal: bool = False  # whether it is its own mirror image in x = y; it then has no other mirror
    is_gap_given: bool = True  # the default min_gap is no rule of a process, so it forbids no wedge or trench

    @property
    def mirrors(self) -> tuple[complex, ...]:
        """The design's mirrors, each as what it makes of the point x = 1: 1 for y = 0, -1 for x = 0, j for x = y."""
        return (1j,) if self.diagonal else (1, -1)[: self.mirror + self.quadrants]

    def for_groups(self, before: Array, after: Array) -> "Limits":
        """The limits for atoms of the groups `after`, where these limits are for atoms of the groups `before`.

        In a group whose count is free, every atom takes the limits of the first.
        """
        if not self.counts:
            return self
        rows = np.empty(len(after), int)
        for group in np.unique(after):
            members = np.flatnonzero(before == group)
            rows[after == group] = members[0] if group in self.counts else members
        shared = None if self.shared is None else self.shared[rows]
        return replace(self, free=self.free[rows], lower=self.lower[rows], upper=self.upper[rows], shared=shared)
