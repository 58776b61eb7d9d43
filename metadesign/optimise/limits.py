"""What the optimiser may change, and how far."""

from dataclasses import dataclass

from metadesign.arrays import Array


@dataclass(frozen=True, eq=False)
class Limits:
    free: Array  # (atoms, 5), true or false
    lower: Array  # (atoms, 5), in rad and nm
    upper: Array
    min_gap: float
    min_feature: float = 0.0
