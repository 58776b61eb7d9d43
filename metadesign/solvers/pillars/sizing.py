"""The memory that the solver for three dimensions needs, from the shapes of the arrays that it makes.

The elements along z, the families, their harmonics and their tables come from the solver's own planning, which loads
no compiled loop. Four counts are known only after a solve has begun: the matched layers, the size of a basis, the modes
that couple the pillars, and the iterations. The first three were fitted to 130 seeded scenes at tolerances from 1e-3 to
1e-6, and eight in ten of those lie within a quarter of the fit. `benchmarks/memory.py` measures the whole.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.physics.solid import BUFFER, SolidWave
from metadesign.solvers.pillars.accuracy import FINEST_TOLERANCE, PATCH_RESPONSES, PillarAccuracy, pillars_per_patch
from metadesign.solvers.pillars.array.nodes import ALL_PAIRS, NodeGrid, node_grid
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.body.sizing import BodySize, body_size
from metadesign.solvers.pillars.cylinders import FamilyPlan, plan_scene
from metadesign.solvers.pillars.grading import CELL_LENGTH, Slab, array_length, graded_elements
from metadesign.solvers.pillars.ladder import RUNG
from metadesign.solvers.sizing import Load, Need

_COMPLEX = 16  # bytes
_SINGLE = 8  # bytes of a complex number in single precision
_SAMPLE = 2000  # atoms from which the families of a larger array are judged
_CELL_PATH = 0.02  # a usual height of a cell's path; the true one depends on the light's direction
_WITH_COARSER = 1.5  # the solve at ten times the tolerance is kept beside this one, and is about half as large
_VECTORS = 8  # of x and y for all atoms: incident, forward, adjoint, their symmetry classes, and the coarser solve's


@dataclass(frozen=True)
class _ColumnSize:
    """The counts that all families share."""

    slab: Slab
    accuracy: PillarAccuracy
    functions: float  # of z, and so the TE modes or the TM modes
    in_pillar: int  # those within the pillars' height
    matched: float  # the matched layers of both sides, each of which adds a TE and a TM mode that reach far


@dataclass(frozen=True)
class _FamilySize:
    """The counts of one family."""

    atoms: float
    solves: float  # the pillars that are solved for it
    highest: int  # azimuthal order of its basis
    highest_from_afar: int
    basis: float  # functions
    modes: float  # that couple its pillars
    wall: int  # the highest harmonic on its walls
    blocks: int  # into which symmetry splits its T-matrices
    is_round: bool
    body: BodySize | None  # if they are solved by finite elements

    @property
    def from_modes(self) -> float:
        """The entries of `IncidentBasis.from_modes`."""
        return self.basis * (2 * self.highest + 1) * self.modes

    @property
    def block_harmonics(self) -> float:
        """How many harmonics each part of a trace has in one block."""
        return (2 * self.wall + 1) / self.blocks


def pillars_need(load: Load) -> Need:
    """What one factorisation of a cell or an array takes, with the coarser solve that it checks."""
    layout = load.layout
    wave = load.wave
    assert isinstance(wave, SolidWave)
    column = _column_size(layout, wave, load.tolerance)
    sample = _sample(layout)
    lattice = wave.lattice.scaled(wave.k) if wave.lattice else None
    plans = plan_scene(sample, wave, column.slab).families
    families = [_family_size(plan, column, len(layout) / len(sample), load.resized) for plan in plans]

    kept = _WITH_COARSER * sum(_family_bytes(family, column) for family in families)
    kept += _cell_bytes(families, column, lattice.area) if lattice else _array_bytes(families, column, layout, wave.k)
    passing = max(_solving_bytes(family, column) for family in families)
    if (
        load.may_refine
        and any(len(shape.pieces) > 1 for shape in sample.shapes)
        and not any(each.body for each in families)
    ):
        # Where an outline's curvature jumps, a second check is often needed, whose matrix is some four times as large.
        # The geometric mean is within a factor of 2 either way. A check that would not fit is never begun.
        finer = _column_size(layout, wave, max(load.tolerance / 10, FINEST_TOLERANCE))
        finer_passing = max(_solving_bytes(_family_size(plan, finer, 1, False), finer) for plan in plans)
        passing = math.sqrt(passing * finer_passing)
    return Need(
        unknowns=sum(family.atoms * family.basis for family in families),
        kept=kept,
        passing=passing,
        jobs=math.ceil(sum(family.solves for family in families)),
    )


def _sample(layout: Layout) -> Layout:
    """The first atoms of a large layout, which lie side by side and so have their true gaps; and one of each group."""
    if len(layout) <= _SAMPLE:
        return layout
    _, firsts = np.unique(layout.config_groups, return_index=True)
    atoms = np.union1d(np.arange(_SAMPLE), firsts[:_SAMPLE])
    if not isinstance(layout, Drawn):
        return layout.subset(atoms)
    drawing = replace(layout.drawing, groups=layout.config_groups[atoms], scene=(), listed={})
    return drawing.draw(layout.actual[atoms], layout.bias)  # with their variables, which tell their tables


def _column_size(layout: Layout, wave: SolidWave, tolerance: float) -> _ColumnSize:
    """The solver's own elements, and a fit to its matched layers, which are more on a lower path."""
    accuracy = PillarAccuracy(tolerance)
    length = CELL_LENGTH if wave.lattice else array_length(layout, wave)
    slab = Slab.of(layout, wave, _CELL_PATH if wave.lattice else 1 / length, length)
    edges, degrees = graded_elements(slab, accuracy)
    is_in_pillar = (slab.base <= edges[:-1]) & (edges[:-1] < slab.top)
    precision = accuracy.precision + math.log(slab.guiding)
    matched = precision * (0.76 - 0.28 * math.log(slab.path_height))
    return _ColumnSize(slab, accuracy, sum(degrees) + matched, int(np.dot(degrees, is_in_pillar)), matched)


def _family_size(plan: FamilyPlan, column: _ColumnSize, multiple: float, resized: bool) -> _FamilySize:
    """The family has that `multiple` of the plan's atoms. If a design has them `resized`, it gathers two tables."""
    slab = column.slab
    accuracy = column.accuracy
    cylinder = plan.cylinder
    height = cylinder.high - cylinder.low

    # By how many e-folds each azimuthal order passes the basis's threshold, for a neighbour's mode or a plane wave.
    mode_weight = min(min(0.3 * height, 1) * max(1, abs(cylinder.contrast) / 4), 30)
    shares = cylinder.harmonic_weights(np.full(2, slab.stack.densest), np.array([cylinder.falloff, 0]), slab.host)
    importance = np.maximum(mode_weight * shares[0], shares[1]) / accuracy.basis_threshold
    e_folds = np.log(importance[importance > 1])
    # Each e-fold takes about one function, and more if a close neighbour's field varies along the pillar.
    per_e_fold = 1 + 0.49 * math.log1p(height / cylinder.gap)
    ranks = per_e_fold * e_folds + 0.34 * height * slab.stack.densest
    highest = len(ranks) - 1
    fast_modes = 1.9 * accuracy.precision * math.log1p(1 / cylinder.gap) * math.sqrt(height)

    spans = plan.table_range[1] if plan.table_range else np.full(plan.sizes.shape[1], RUNG)
    nodes = np.array([accuracy.table_nodes(span) + 1 for span in spans])  # most tables grow a little
    solves = nodes.prod() if plan.table_range and plan.table_pays(nodes - 1) else plan.distinct
    body = None
    if isinstance(plan.kind, OutlineKind):
        outline = plan.kind.outline(plan.sizes.max(axis=0))
        wall = highest if outline.is_round else accuracy.wall_harmonics(highest, outline.roughness)
        blocks = 0 if outline.is_round else (1 + outline.is_mirrored) * (1 + outline.is_half_turned)
    else:
        body = body_size(plan, accuracy, slab.host)
        wall = 0
        blocks = body.blocks
    return _FamilySize(
        atoms=multiple * len(plan.atoms),
        solves=solves + 2 * nodes.prod() * resized,
        highest=highest,
        highest_from_afar=int(np.sum(shares[1] > accuracy.basis_threshold)),
        basis=2 * ranks.sum() - ranks[0] + (body.port if body else 0),
        modes=min(2 * column.matched + fast_modes, 2 * column.functions),
        wall=wall,
        blocks=blocks or 2 * highest + 1,
        is_round=not blocks,
        body=body,
    )


def _family_bytes(family: _FamilySize, column: _ColumnSize) -> float:
    """What stays of a family: each solved pillar's T-matrix and fields on the wall, and the basis's modes."""
    # A body keeps the derivatives of T instead, in single precision.
    on_wall = family.body.variables * family.basis / 2 if family.body else 3 * column.in_pillar * family.block_harmonics
    of_pillar = family.basis * (family.basis / family.blocks + on_wall)
    return _COMPLEX * (family.solves * of_pillar + 2 * family.from_modes)


def _solving_bytes(family: _FamilySize, column: _ColumnSize) -> float:
    """What one thread holds while it solves a pillar: the wall's maps and waves, and the largest of three steps."""
    functions = column.functions
    eigenproblem = _COMPLEX * 60 * functions**2  # with the modes inside and outside, and the factors of both sides
    if family.body:
        return eigenproblem + family.body.solving_bytes(functions, family.basis)
    if family.is_round:
        return eigenproblem
    unknowns = 2 * functions * family.block_harmonics
    columns = family.basis / family.blocks
    orders = 2 * family.highest + 3

    # `WallMaps._moments` has a few tables of the harmonics, at the sources about each of its targets.
    spare = 1.4 * family.wall
    targets = 8 * max(spare, 16) / family.blocks
    sources = 16 * (9 + 0.4 * spare)
    moments = targets * sources * (3 * spare + 25)
    # `Match.solve` joins the matrix from three of its quarters, beside a few traces for each column.
    matching = 1.75 * unknowns**2 + 6 * unknowns * columns
    # `Pillar.volume_integrals` has the harmonics of its plane waves, about half of the columns, over the section.
    section = 4 * family.wall * (6 + family.highest / 2)
    volume = section * orders * (columns / 2 + 3 * column.accuracy.precision)

    maps = 4 * functions * family.blocks * family.block_harmonics**2
    wall_waves = 16 * family.wall * orders * 5 * column.accuracy.precision
    return eigenproblem + _COMPLEX * (maps + wall_waves + max(moments, matching, volume))


def _cell_bytes(families: list[_FamilySize], column: _ColumnSize, area: float) -> float:
    """A cell's dense equations and lattice sums, and the matrices that read its orders."""
    atoms = sum(family.atoms for family in families)
    unknowns = sum(family.atoms * family.basis for family in families)
    highest = max(family.highest for family in families)
    t_matrices = sum(family.atoms * family.basis**2 for family in families)
    sums = atoms**2 * max(family.modes for family in families) * (4 * highest + 1)
    equations = _WITH_COARSER * (unknowns**2 + t_matrices + sums)

    # The field beyond the cell takes a TE and a TM wave of each order that crosses the buffer, and half of it again.
    steepest = math.hypot(column.slab.stack.densest, (column.accuracy.precision + 2) / (1.5 * BUFFER))
    waves = area * steepest**2 / (2 * np.pi)
    incoming = max(family.basis * (2 * family.highest + 1) for family in families)
    readers = waves * (2 * unknowns + incoming)
    coupling = 4 * max(family.from_modes for family in families)  # while one pair's block is made
    return _COMPLEX * (equations + max(readers, coupling))


def _array_bytes(families: list[_FamilySize], column: _ColumnSize, layout: Layout, k: float) -> float:
    """An array's T-matrices, Krylov vectors, preconditioner and couplings."""
    count = len(layout)
    copies = _mirror_copies(layout)
    kept = count / copies
    number = _SINGLE if column.accuracy.allows_single else _COMPLEX
    unknowns = sum(family.atoms * family.basis for family in families)
    highest = max(family.highest for family in families)
    modes = max(family.modes for family in families)

    # Lenses of 1,264 and 125,676 pillars took 57 and 112 iterations at 1e-3. GMRES restarts after 300.
    iterations = min(1.2 * column.accuracy.precision * count**0.23, 300)
    t_matrices = sum(family.atoms * family.basis**2 / family.blocks for family in families) / copies
    solving = number * (iterations * unknowns / copies + t_matrices) + _COMPLEX * _VECTORS * unknowns
    solving += _COMPLEX * 4 * max(family.from_modes for family in families)  # while the responses are chosen
    amplitudes = number * (count + kept) * (2 * highest + 1) * modes

    per_patch = pillars_per_patch(all(family.is_round for family in families))
    pairs_in_patches = kept * min(count, per_patch)
    patch_offsets = pairs_in_patches
    near_offsets = kept * count
    far = 0.0
    if kept * count > ALL_PAIRS:
        grid = node_grid(k * layout.centers, k * layout.radii.max())
        nodes = (grid.columns.max() + 1) * (grid.rows.max() + 1)
        near_offsets = min(np.pi * grid.near**2 / (grid.steps.real * grid.steps.imag), count)
        if grid.shifts.any():  # every pair has an offset of its own
            near_offsets *= kept * min(count / nodes, 1)
        else:  # a patch's pairs have about four offsets for each of its pillars
            patch_offsets = min(patch_offsets, 4 * per_patch * len(families) ** 2)
        padded_nodes = nodes * (1 + copies**-0.5) ** 2
        far = number * _far_entries(families, column, grid, padded_nodes, count + kept)
    # The kernels of near pairs are made 1,024 offsets at a time, in double precision and three steps.
    kernel = (4 * highest + 1) * modes
    near = kernel * (number * near_offsets + 3 * _COMPLEX * min(near_offsets, 1024))
    preconditioner = _SINGLE * PATCH_RESPONSES**2 * (pairs_in_patches + patch_offsets)
    return solving + amplitudes + near + far + preconditioner


def _far_entries(
    families: list[_FamilySize], column: _ColumnSize, grid: NodeGrid, padded_nodes: float, atoms: float
) -> float:
    """The transformed kernels of `FarCoupling`, and its amplitudes and shifts for so many sources and targets."""
    slow_modes = min(2.3 * column.matched, max(family.modes for family in families))
    at_atoms = max(family.highest_from_afar for family in families)
    at_nodes = at_atoms
    shift_orders = 0
    if shift := np.abs(grid.shifts).max():
        at_nodes += math.ceil(shift * column.slab.stack.densest + 0.35 * column.accuracy.precision)
        shift_orders = 2 * (at_atoms + at_nodes) + 1
    kernels = padded_nodes * (4 * at_nodes + 1)
    return slow_modes * (kernels + atoms * (2 * at_nodes + 1 + shift_orders))


def _mirror_copies(layout: Layout) -> int:
    """The factor by which the mirrors in the axes shrink an array's equations: 1, 2 or 4."""

    def ordered(centers: Array, turns: Array) -> Array:
        rows = np.column_stack([to_xy(centers), layout.radii, to_xy(turns**2)]).round(6)
        return rows[np.lexsort(rows.T)]

    own = ordered(layout.centers, layout.turns)
    images = (ordered(way * layout.centers.conj(), layout.turns.conj()) for way in (1, -1))
    return 2 ** sum(np.array_equal(own, image) for image in images)
