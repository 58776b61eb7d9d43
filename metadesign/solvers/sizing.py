"""What each solver needs for one wave, from rules of thumb that were fitted to the runs of benchmarks/memory.py.

They follow the solvers' own choices roughly, since they must answer without loading a solver. Lengths are in 1/k.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import side_by_side, strip_direction
from metadesign.physics.wave import Wave

PROCESS_BYTES = 270e6  # Python, the libraries and the compiled loops, as measured after a small solve
_COMPLEX = 16  # bytes
MOST_NODES_IN_BODY = 4000  # the layered solver refuses more before it allocates anything
_FAMILIES = 12  # tables of widths that a lens uses at once, about
_SPARE_FAMILIES = 25  # and those that a design gathers for later steps


@dataclass(frozen=True, eq=False)
class Load:
    layout: Layout
    wave: Wave
    tolerance: float  # of the finest solve
    resized: bool  # whether a design will change the atoms' sizes
    least_gap: float  # in nm, to which a design may close the gaps; infinite if nothing moves


@dataclass(frozen=True)
class Need:
    """The size of one or more factorisations, and the bytes of memory that they take."""

    unknowns: float  # of the largest
    kept: float  # bytes that are held for as long as the factorisations live
    passing: float = 0.0  # bytes that a thread holds while it solves one atom
    tables: float = 0.0  # bytes that an optimisation gathers as it visits new sizes of atoms
    jobs: int = 1  # how many threads at most can solve atoms at the same time

    def peak(self, threads: int = 1) -> float:
        """The most bytes that a process holds while it solves on that many threads, with Python and its libraries."""
        return PROCESS_BYTES + self.kept + min(threads, self.jobs) * self.passing


def total_need(needs: Sequence[Need]) -> Need:
    """The need of factorisations that are made one after another, and are then all kept."""
    return Need(
        unknowns=max((need.unknowns for need in needs), default=0),
        kept=sum(need.kept for need in needs),
        passing=max((need.passing for need in needs), default=0),
        tables=sum(need.tables for need in needs),
        jobs=max((need.jobs for need in needs), default=1),
    )


def _pieces(layout: Layout) -> Array:
    return np.array([len(shape.pieces) + shape.detail / 2 for shape in layout.shapes])[layout.groups]


def _indices(load: Load) -> Array:
    """Of each atom, relative to the host and at least 1."""
    indices = np.sqrt(np.abs(load.wave.permittivities)) / load.wave.host_index
    return np.maximum(indices, 1)[load.layout.config_groups]


def _regions(load: Load) -> Array:
    """By how much each atom's slices and coats multiply its nodes."""
    wave = load.wave
    more = np.array([0.6 * len(makeup.below + makeup.above) + len(makeup.shells) for makeup in wave.makeups])
    return 1 + 1.5 * len(wave.coats) + (more[load.layout.config_groups] if wave.makeups else np.zeros(len(load.layout)))


def _distinct_atoms(load: Load) -> int:
    return len(load.layout) if load.resized else len(load.layout.variants[0])


def uniform_need(load: Load) -> Need:
    layout = load.layout
    k = load.wave.k
    digits = -np.log10(load.tolerance)
    pieces = _pieces(layout)
    phases = k * layout.perimeters * _indices(load)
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
    entries = 0.0
    part = list(sides)
    for level in range(int(np.ceil(np.log2(max(atoms, 2))))):
        part[int(np.argmax(part))] /= 2
        nodes = min(2 ** (level + 1), atoms)
        border = sum(2 * part[1 - axis] * (1 - part[axis] / sides[axis]) for axis in (0, 1))
        rank = leaf_rank + 0.55 * border + 0.75 * digits * np.log2(atoms / nodes) ** 0.8
        rank += 0.45 * digits * max(border - 2 * leaf_rank, 0)  # a long border also brings the atoms along it
        entries += 5.5 * nodes * rank**2
    return entries


def layered_need(load: Load) -> Need:
    layout = load.layout
    wave = load.wave
    precision = np.log(1 / min(load.tolerance, 1e-3))
    perimeters = wave.k * layout.perimeters
    indices = np.maximum(_indices(load), wave.stack.densest)
    thickness = wave.k * np.ptp(layout.boxes[:, ::2])
    heights = wave.k * (layout.boxes[:, 2] - layout.boxes[:, 0])

    # A wall that faces a neighbour has its proxies within the gap, and the rest of the outline at the widest clearance.
    widest = np.maximum(np.minimum(2.5 / indices, 1), np.minimum(perimeters / 110, 6 / indices))
    gaps = np.minimum(_gaps_along_y(layout, wave.period), load.least_gap)
    gaps = wave.k * np.maximum(gaps - 2 * wave.outlines(layout).covers, 1e-5)
    # Across a slit, atoms are joined into one body, which has no proxies there but more nodes at its corners.
    slits = (gaps < heights / 24) & (0.72 * gaps < perimeters / 110)
    is_ring = bool(wave.period) and slits.any(axis=0).all() and slits.sum() == slits.size
    joined = np.where(slits.any(axis=0), min(1 + slits[1].sum(), len(layout), 8), 1)
    gaps = np.where(slits & (slits[1].sum() < 8) | (gaps < 1e-4 * wave.k), np.inf, gaps)
    clearances = 0.9 * np.minimum(0.72 * gaps, widest)  # they are rounded down
    narrow = clearances.min(axis=0) < perimeters / 110
    is_round = np.array([len(shape.pieces) == 1 for shape in layout.shapes])[layout.groups]
    facing = np.where(is_round, np.pi * np.sqrt(heights * clearances / 2), heights)  # a round wall soon draws away
    beside_gaps = (facing / clearances).sum(axis=0) + perimeters / widest
    crowding = np.where(narrow, beside_gaps, perimeters / clearances.min(axis=0))
    proxies = 0.38 * (0.75 * precision + 1) * (crowding + 2 * np.pi)
    poles = 0.75 * proxies
    nodes = precision * (2.2 * np.clip(_pieces(layout), 4, 250) + 0.22 * crowding) + 1.5 * perimeters * indices
    nodes *= 0.75 * _regions(load) * (1 + 0.4 * slits.any(axis=0)) * joined
    nodes = np.minimum(nodes, MOST_NODES_IN_BODY)
    poles = np.minimum(poles, MOST_NODES_IN_BODY)
    family = (2 * nodes**2 + 2 * poles**2 + 3 * nodes * (poles + proxies)) / joined  # its factors, traces and port
    family += 28 * nodes**2 * is_ring / joined  # its equations with the next copies, and the adjoint's factors
    passing = 10 * nodes**2 + 8 * nodes * proxies
    bridged = np.clip(gaps.min(), thickness / 24, max(thickness / 3, 1))
    films = wave.stack.thicknesses @ np.minimum(wave.stack.k.real[1:-1], wave.stack.densest)
    depth = thickness * wave.stack.densest + float(min(films, 30 * wave.stack.densest) if wave.period else films)
    length = wave.k * np.ptp(layout.boxes[:, 1::2])
    modes = 0.3 * (precision + 5) * thickness / bridged + 0.4 * depth + precision * max(2, 0.35 * np.log(length))
    close = side_by_side(layout) - 1 + (gaps.min(axis=0) < thickness / 24)  # the atoms that it meets pole by pole
    sweep = np.sum(3 * modes**2 + 3 * np.minimum(close, 1) * poles * (modes + (1 + close) * poles))
    sweep += 12 * (2 * modes + close.max() * poles.max()) ** 2 * bool(wave.period)
    passing = max(passing.max(), 8 * (2 * modes + depth) ** 2, 2000 * precision * depth)  # or the modes' eigenproblem
    passing = max(passing, 15 * length * poles.max())  # or the plane waves that sum a long row's field

    terms = 0.5 * precision + 2.5  # of a series in the width
    table = terms * (family.mean() + 3 * modes**2)
    families = min(_distinct_atoms(load) * family.mean(), _FAMILIES * table + np.sum(family * narrow))
    gathered = min(4 * len(layout), _SPARE_FAMILIES) * table / 2 * load.resized  # these keep no factors
    # The check's solve is the larger, and the first one is kept beside it.
    kept = _COMPLEX * 1.6 * (families + sweep)
    return Need(2 * np.sum(nodes / joined) / 1.3, kept, _COMPLEX * passing, _COMPLEX * gathered, len(layout))


def _gaps_along_y(layout: Layout, period: float | None) -> Array:
    """In nm, from each atom's box to the next one that it does not overlap; towards -y and towards +y."""
    lows = layout.boxes[:, 1]
    highs = layout.boxes[:, 3]
    shifts = np.array([-period, 0, period] if period else [0])[:, None]
    ends = np.sort(np.append(highs + shifts, -np.inf)) - 1e-5  # so that atoms that touch find each other
    starts = np.sort(np.append(lows + shifts, np.inf)) + 1e-5
    return np.array(
        [lows - ends[np.searchsorted(ends, lows) - 1], starts[np.searchsorted(starts, highs, "right")] - highs]
    )
