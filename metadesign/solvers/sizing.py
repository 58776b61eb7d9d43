"""The memory that a solver needs for one wave; and the rules for the two solvers of two dimensions.

The rules follow the solvers' own choices roughly, since they must answer without loading a solver. Their forms come
from the arrays that the solvers make, and their factors were fitted to the runs of benchmarks/memory.py and
benchmarks/scale.py. Lengths are in 1/k, and sizes count complex numbers, unless they are said to be otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import side_by_side, strip_direction
from metadesign.physics.wave import Wave

PROCESS_BYTES = 270e6  # Python, the libraries and the compiled loops, as measured after a small solve
MOST_NODES_IN_BODY = 4000  # the layered solver refuses more before it allocates anything
_COMPLEX = 16  # bytes
_SAMPLE = 200  # atoms from which the uniform solver's crowding is judged
_FAMILIES = 12  # tables of widths that a lens uses at once, about
_SPARE_FAMILIES = 25  # and those that a design gathers for later steps
_MOST_JOINED = 8  # atoms that the layered solver is taken to join into one body
_SLIT = 24  # a gap is a slit if the atom is so many times as high
_MOST_CLEARANCES = 110  # in an outline's perimeter; with a narrower clearance its proxies would be too many


@dataclass(frozen=True, eq=False)
class Load:
    """What a solver is asked to take."""

    layout: Layout
    wave: Wave
    tolerance: float  # of the finest solve that is sure to be made
    resized: bool  # whether a design will change the atoms' sizes
    least_gap: float  # in nm, to which a design may close the gaps; infinite if nothing moves
    may_refine: bool = False  # whether a still finer solve follows if this one's check fails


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
    """For each atom, the pieces of its outline, with half a piece more for each point of a spline."""
    return np.array([len(shape.pieces) + shape.detail / 2 for shape in layout.shapes])[layout.groups]


def _indices(load: Load) -> Array:
    """Each atom's refractive index, relative to the host's and at least 1."""
    indices = np.sqrt(np.abs(load.wave.permittivities)) / load.wave.host_index
    return np.maximum(indices, 1)[load.layout.config_groups]


def _region_factors(load: Load) -> Array:
    """By how much each atom's slices, shells and coats multiply its nodes."""
    wave = load.wave
    own = np.zeros(len(load.layout))
    if wave.makeups:
        of_groups = [0.6 * len(makeup.below + makeup.above) + len(makeup.shells) for makeup in wave.makeups]
        own = np.array(of_groups)[load.layout.config_groups]
    return 1 + 1.5 * len(wave.coats) + own


def _distinct_atoms(load: Load) -> int:
    """How many atoms have operators of their own."""
    return len(load.layout) if load.resized else len(load.layout.variants[0])


def uniform_need(load: Load) -> Need:
    """The uniform solver keeps each distinct atom's operator, each atom's skeleton, and the tree that joins them."""
    layout = load.layout
    k = load.wave.k
    digits = -np.log10(load.tolerance)
    pieces = _pieces(layout)
    sample = layout.subset(np.arange(min(len(layout), _SAMPLE)))
    crowded_share = len(np.unique(touching_discs(sample.centers, 1.07 * sample.radii))) / len(sample)

    # Nodes grow with the digits on a smooth outline, and with a power of the error on one that has joints.
    phases = k * layout.perimeters * _indices(load)
    with_joints = (8 * pieces + phases) * 0.23 * 1.4**digits
    nodes = np.where(pieces > 1, with_joints, 10 + phases + 5 * digits)
    nodes *= 1 + 0.4 * crowded_share * (pieces > 1)  # long sides that face each other need more
    blocks = np.array([2 if shape.half_turn_symmetric else 4 for shape in layout.shapes])[layout.groups]
    operator = blocks * nodes**2 + 60 * digits * nodes
    operators = _distinct_atoms(load) * operator.mean()

    diameter = 2 * layout.radii.mean()
    leaf_rank = k * diameter + (3 + 3 * crowded_share) * digits
    leaf_poles = 20 * digits + 3 * crowded_share * nodes.mean()
    leaves = len(layout) * leaf_rank * leaf_poles
    along = layout.centers / strip_direction(layout.centers, layout.radii)
    sides = k * (np.ptp(along.real) + diameter), k * (np.ptp(along.imag) + diameter)
    tree = _tree_entries(len(layout), sides, leaf_rank, digits)
    fields = 16 * nodes.sum()
    # The check has about 1.4 times the nodes of the solve whose unknowns are reported.
    entries = 1.4 * (operators + leaves) + tree + fields
    return Need(unknowns=2 * nodes.sum() / 1.4, kept=_COMPLEX * entries)


def _tree_entries(atoms: int, sides: tuple[float, float], leaf_rank: float, digits: float) -> float:
    """Halves the scene as the solver does. A rank grows with the border across which a part meets the rest."""
    entries = 0.0
    part = list(sides)
    levels = int(np.ceil(np.log2(max(atoms, 2))))
    for level in range(levels):
        part[int(np.argmax(part))] /= 2
        nodes = min(2 ** (level + 1), atoms)
        border = sum(2 * part[1 - axis] * (1 - part[axis] / sides[axis]) for axis in (0, 1))
        levels_below = np.log2(atoms / nodes)
        rank = leaf_rank + 0.55 * border + 0.75 * digits * levels_below**0.8
        rank += 0.45 * digits * max(border - 2 * leaf_rank, 0)  # a long border also brings the atoms along it
        entries += 5.5 * nodes * rank**2
    return entries


class _Bodies(NamedTuple):
    """The layered solver's counts for each atom, or for the body that it is joined into."""

    nodes: Array
    proxies: Array
    poles: Array
    joined: Array  # the atoms in its body
    gaps: Array  # to the next body towards -y and +y, and infinite across a slit; shape (2, atoms)
    is_narrow: Array  # whether a gap is too narrow for it to share a table of widths
    is_endless: bool  # whether all atoms are one body that meets its own copies


def layered_need(load: Load) -> Need:
    """The layered solver keeps each body's factors or a table of them, and the sweep that joins the bodies by modes."""
    layout = load.layout
    wave = load.wave
    precision = np.log(1 / min(load.tolerance, 1e-3))
    nodes, proxies, poles, joined, gaps, is_narrow, is_endless = _bodies(load, precision)
    factors = 2 * nodes**2 + 2 * poles**2
    traces = 3 * nodes * (poles + proxies)
    body = (factors + traces) / joined
    body += 28 * nodes**2 * is_endless / joined  # its equations with the next copies, and the adjoint's factors

    thickness = wave.k * np.ptp(layout.boxes[:, ::2])
    depth = _optical_depth(wave, thickness)
    length = wave.k * np.ptp(layout.boxes[:, 1::2])
    bridged = np.clip(gaps.min(), thickness / _SLIT, max(thickness / 3, 1))  # the narrowest gap that modes cross
    matched_layers = precision * max(2, 0.35 * np.log(length))
    modes = 0.3 * (precision + 5) * thickness / bridged + 0.4 * depth + matched_layers
    close = side_by_side(layout) - 1 + (gaps.min(axis=0) < thickness / _SLIT)  # the atoms that it meets pole by pole
    by_poles = 3 * np.minimum(close, 1) * poles * (modes + (1 + close) * poles)
    sweep = np.sum(3 * modes**2 + by_poles)
    if wave.period:  # the equations that close the period
        sweep += 12 * (2 * modes + close.max() * poles.max()) ** 2

    assembly = 10 * nodes**2 + 8 * nodes * proxies
    eigenproblem = 8 * (2 * modes + depth) ** 2
    plane_waves = 15 * length * poles.max()  # that sum a long row's field
    passing = max(assembly.max(), eigenproblem, 2000 * precision * depth, plane_waves)

    terms = 0.5 * precision + 2.5  # of a series in the width
    table = terms * (body.mean() + 3 * modes**2)
    with_tables = _FAMILIES * table + np.sum(body * is_narrow)
    bodies = min(_distinct_atoms(load) * body.mean(), with_tables)
    gathered = min(4 * len(layout), _SPARE_FAMILIES) * table / 2 * load.resized  # these keep no factors
    # The check's solve is the larger, and the first one is kept beside it.
    kept = _COMPLEX * 1.6 * (bodies + sweep)
    unknowns = 2 * np.sum(nodes / joined) / 1.3
    return Need(unknowns, kept, _COMPLEX * passing, _COMPLEX * gathered, len(layout))


def _optical_depth(wave: Wave, thickness: float) -> float:
    """The phase along x through atoms of that thickness and all films. In a period, far films enter by a few orders."""
    stack = wave.stack
    films = stack.thicknesses @ np.minimum(stack.k.real[1:-1], stack.densest)
    return thickness * stack.densest + float(min(films, 30 * stack.densest) if wave.period else films)


def _bodies(load: Load, precision: float) -> _Bodies:
    """The counts follow from how near each atom's proxies must lie, which its gaps to its neighbours decide."""
    layout = load.layout
    wave = load.wave
    perimeters = wave.k * layout.perimeters
    heights = wave.k * (layout.boxes[:, 2] - layout.boxes[:, 0])
    indices = np.maximum(_indices(load), wave.stack.densest)
    least_clearance = perimeters / _MOST_CLEARANCES
    gaps = np.minimum(_gaps_along_y(layout, wave.period), load.least_gap)
    gaps = wave.k * np.maximum(gaps - 2 * wave.outlines(layout).covers, 1e-5)

    # Across a slit, atoms are joined into one body, which has no proxies there but more nodes at its corners.
    slits = (gaps < heights / _SLIT) & (0.72 * gaps < least_clearance)
    has_slit = slits.any(axis=0)
    slit_count = slits[1].sum()
    joined = np.where(has_slit, min(1 + slit_count, len(layout), _MOST_JOINED), 1)
    is_closed = slits & (slit_count < _MOST_JOINED) | (gaps < 1e-4 * wave.k)
    gaps = np.where(is_closed, np.inf, gaps)

    # A wall that faces a neighbour has its proxies within the gap, and the rest of the outline at the widest clearance.
    widest = np.maximum(np.minimum(2.5 / indices, 1), np.minimum(least_clearance, 6 / indices))
    clearances = 0.9 * np.minimum(0.72 * gaps, widest)  # they are rounded down
    is_narrow = clearances.min(axis=0) < least_clearance
    is_round = np.array([len(shape.pieces) == 1 for shape in layout.shapes])[layout.groups]
    facing = np.where(is_round, np.pi * np.sqrt(heights * clearances / 2), heights)  # a round wall soon draws away
    beside_gaps = (facing / clearances).sum(axis=0) + perimeters / widest
    crowding = np.where(is_narrow, beside_gaps, perimeters / clearances.min(axis=0))  # the perimeter in clearances

    proxies = 0.38 * (0.75 * precision + 1) * (crowding + 2 * np.pi)
    for_geometry = precision * (2.2 * np.clip(_pieces(layout), 4, 250) + 0.22 * crowding)
    nodes = for_geometry + 1.5 * perimeters * indices
    nodes *= 0.75 * _region_factors(load) * (1 + 0.4 * has_slit) * joined
    return _Bodies(
        nodes=np.minimum(nodes, MOST_NODES_IN_BODY),
        proxies=proxies,
        poles=np.minimum(0.75 * proxies, MOST_NODES_IN_BODY),
        joined=joined,
        gaps=gaps,
        is_narrow=is_narrow,
        is_endless=bool(wave.period) and bool(slits.all()),
    )


def _gaps_along_y(layout: Layout, period: float | None) -> Array:
    """In nm, from each atom's box to the next one that it does not overlap, towards -y and +y; shape (2, atoms)."""
    lows = layout.boxes[:, 1]
    highs = layout.boxes[:, 3]
    shifts = np.array([-period, 0, period] if period else [0])[:, None]
    ends = np.sort(np.append(highs + shifts, -np.inf)) - 1e-5  # so that atoms that touch find each other
    starts = np.sort(np.append(lows + shifts, np.inf)) + 1e-5
    previous_ends = ends[np.searchsorted(ends, lows) - 1]
    next_starts = starts[np.searchsorted(starts, highs, "right")]
    return np.array([lows - previous_ends, next_starts - highs])
