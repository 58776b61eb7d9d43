"""What each solver needs for one wave, from rules of thumb that were fitted to the runs of benchmarks/memory.py.

They follow the solvers' own choices roughly, since they must answer without loading a solver. Lengths are in 1/k.
"""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import strip_direction
from metadesign.physics.wave import Wave

_COMPLEX = 16  # bytes


@dataclass(frozen=True, eq=False)
class Load:
    layout: Layout
    wave: Wave
    tolerance: float  # of the finest solve
    resized: bool  # whether a design will change the atoms' sizes
    least_gap: float  # in nm, to which a design may close the gaps; infinite if nothing moves


@dataclass(frozen=True)
class Need:
    unknowns: float
    kept: float  # bytes, for as long as the factorisation lives
    passing: float = 0.0  # and those that each thread needs for a while
    tables: float = 0.0  # and those that a design gathers as it goes


def _pieces(layout: Layout) -> Array:
    return np.array([len(shape.pieces) + shape.detail / 2 for shape in layout.shapes])[layout.groups]


def _perimeters(load: Load) -> Array:
    layout = load.layout
    lengths = np.array([np.abs(shape.samples[1]).mean(axis=1).sum() for shape in layout.shapes])[layout.groups]
    return load.wave.k * lengths * layout.parameters[:, 1:3].mean(axis=1)


def _indices(load: Load) -> Array:
    """Of each atom, relative to the host and at least 1."""
    indices = np.sqrt(np.abs(load.wave.permittivities)) / load.wave.host_index
    return np.maximum(indices, 1)[load.layout.config_groups]


def _distinct_atoms(load: Load) -> int:
    return len(load.layout) if load.resized else len(load.layout.variants[0])


def uniform_need(load: Load) -> Need:
    layout, k, digits = load.layout, load.wave.k, -np.log10(load.tolerance)
    pieces, phases = _pieces(layout), _perimeters(load) * _indices(load)
    nodes = np.where(pieces > 1, (8 * pieces + phases) * 0.23 * 1.4**digits, 10 + phases + 5 * digits)
    sample = layout.subset(np.arange(min(len(layout), 200)))
    crowded = len(np.unique(touching_discs(sample.centers, 1.07 * sample.radii))) / len(sample)
    nodes *= 1 + 0.4 * crowded * (pieces > 1)  # long sides that face each other need more
    blocks = np.array([2 if shape.half_turn_symmetric else 4 for shape in layout.shapes])[layout.groups]
    operators = _distinct_atoms(load) * np.mean(blocks * nodes**2 + 60 * digits * nodes)
    leaf_rank = 2 * k * layout.radii.mean() + (3 + 3 * crowded) * digits
    leaves = len(layout) * leaf_rank * (20 * digits + 3 * crowded * nodes.mean())
    along = layout.centers / strip_direction(layout.centers, layout.radii)
    sides = k * (np.ptp(along.real) + 2 * layout.radii.mean()), k * (np.ptp(along.imag) + 2 * layout.radii.mean())
    entries = 1.4 * (operators + leaves) + _tree_entries(len(layout), sides, leaf_rank, digits) + 16 * nodes.sum()
    return Need(2 * nodes.sum() / 1.4, _COMPLEX * entries)


def _tree_entries(atoms: int, sides: tuple[float, float], leaf_rank: float, digits: float) -> float:
    """Halves the scene as the solver does. A rank grows with the border across which a part meets the rest."""
    entries, part = 0.0, list(sides)
    for level in range(int(np.ceil(np.log2(max(atoms, 2))))):
        part[int(np.argmax(part))] /= 2
        nodes = min(2 ** (level + 1), atoms)
        border = sum(2 * part[1 - axis] * (1 - part[axis] / sides[axis]) for axis in (0, 1))
        rank = leaf_rank + 0.55 * border + 0.75 * digits * np.log2(atoms / nodes) ** 0.8
        rank += 0.45 * digits * max(border - 2 * leaf_rank, 0)  # a long border also brings the atoms along it
        entries += 5.5 * nodes * rank**2
    return entries


def layered_need(load: Load) -> Need:
    return Need(1, 1)
