"""The library of a lens that is one row of atoms. Each case is one goal: the overlap with its target's wavefront."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Case, Problem
from metadesign.geometry.layout import Y
from metadesign.geometry.seats import side_by_side
from metadesign.optimise.lenses.cells import CellLight, CellTable, interpolated, unit_cell
from metadesign.optimise.lenses.library import LensLibrary
from metadesign.optimise.limits.space import Space
from metadesign.optimise.rows import SAFETY_FACTOR, EditableRow, width_column
from metadesign.physics.sources import Beam, PlaneWave, incoming_jets
from metadesign.runtime.threads import Workers

_FEWEST_ATOMS = 8  # fewer are all ends, and act like no periodic cell
_CELLS = 20  # solved over the range of widths
_ENTRIES = 200  # interpolated between them
_TOLERANCE = 1e-3  # far below the error of treating each atom as periodic
_NARROWEST = 1 / 12  # of the pitch, for a ridge or gap with no limit: narrower ones cost much and change little
_CLEARANCE = 0.2  # in wavelengths, from the atoms to the line on which the wavefront is matched


def is_row_lens(problem: Problem, space: Space) -> bool:
    """Whether it is one finite row of one group, whose widths are free, with a wavefront to be formed beyond it."""
    layout = problem.layout
    if problem.wafer.lateral_axes != ("y",) or problem.repeat or len(layout) < _FEWEST_ATOMS:
        return False
    is_one_row = side_by_side(layout) == 1 and np.ptp(layout.config_groups) == 0
    is_lit_from_afar = all(case.source.heading for case in problem.cases)
    has_fixed_target = problem.cost and problem.cost.evaluate and not problem.rebuild
    return bool(is_one_row and is_lit_from_afar and has_fixed_target and width_column(space, 0) is not None)


def exit_line(problem: Problem, case: Case) -> float:
    """An x just clear of the atoms and the faces, on the side of the target."""
    target = problem.plane.x if problem.plane else case.foci.real.mean()
    lowest = problem.layout.boxes[:, 0].min()
    highest = problem.layout.boxes[:, 2].max()
    clearance = _CLEARANCE * case.wave.wavelength
    if target > highest:
        return max([highest, *problem.faces]) + clearance
    return min([lowest, *problem.faces]) - clearance


def overlap_weights(problem: Problem, case: Case, y: Array) -> Array:
    """The conjugate of the target's electric field on the exit line; shape (places, 3)."""
    assert case.target is not None
    return case.target.profile(case.wave, exit_line(problem, case) + 1j * y).conj()


def row_library(problem: Problem, space: Space, stretch: float, workers: Workers) -> LensLibrary | None:
    """For the config's pitch times `stretch`, which needs a free number of atoms. None if no widths fit."""
    variables, pitch = _respaced(space, stretch)
    table = _table_by_width(problem, space, len(variables), pitch, workers)
    if table is None:
        return None
    couplings = np.array([_couplings(problem, case, variables[:, Y]) for case in problem.cases])
    weights = np.array([case.weight for case in problem.cases])
    return LensLibrary(variables, [table], couplings, np.arange(len(problem.cases)), weights)


def _respaced(space: Space, stretch: float) -> tuple[Array, float]:
    """The variables of an even row with about that factor on its pitch, and its pitch in nm."""
    layout = space.layout
    if stretch == 1:
        steps = np.diff(np.sort(layout.centers.imag))
        return layout.variables, float(np.median(steps))
    group = layout.config_groups[0]
    start, end = EditableRow(space, group).ends
    count = int(np.clip(round(len(layout) / stretch), *space.limits.counts[group]))
    pitch = (end - start) / count
    variables = np.tile(layout.variables[0], (count, 1))
    variables[:, Y] = start + (np.arange(count) + 0.5) * pitch
    return variables, pitch


def _table_by_width(problem: Problem, space: Space, atoms: int, pitch: float, workers: Workers) -> CellTable | None:
    """Over all widths that keep the limits at that pitch. The first atom stands for all."""
    layout = space.layout
    column = width_column(space, 0)
    assert column is not None
    _, low_y, _, high_y = layout.boxes[0]
    per_nm = layout.variables[0, column] / (high_y - low_y)
    feature = max(SAFETY_FACTOR * space.min_feature, _NARROWEST * pitch)
    gap = max(SAFETY_FACTOR * space.min_gap, _NARROWEST * pitch)
    least = max(space.limits.lower[0, column], per_nm * feature)
    most = min(space.limits.upper[0, column], per_nm * (pitch - gap))
    cells = {}
    for size in np.linspace(least, most, _CELLS if least < most else 0):
        with suppress(ValueError):  # walls that cross
            cells[size] = unit_cell(problem, 0, [column], size)
    if len(cells) < 2:
        return None
    lights = [_cell_light(problem, case, pitch) for case in problem.cases]
    solved = np.array([light.amplitudes(list(cells.values()), _TOLERANCE, workers) for light in lights])
    sizes, amplitudes = interpolated(np.array(list(cells)), solved, _ENTRIES)
    return CellTable(np.arange(atoms), [column], sizes[:, None], amplitudes)


def _cell_light(problem: Problem, case: Case, pitch: float) -> CellLight:
    assert isinstance(case.source, PlaneWave | Beam)
    leaves_upwards = exit_line(problem, case) > problem.layout.boxes[0, 0]
    arrives_upwards = np.cos(case.source.angle) > 0
    wave = replace(case.wave, period=pitch)
    return CellLight(
        wave, PlaneWave(case.source.angle), leaves_upwards != arrives_upwards, lambda order: order.amplitude
    )


def _couplings(problem: Problem, case: Case, y: Array) -> Array:
    """The incident field at each atom times the conjugate of the target's main component there, with unit norm."""
    assert isinstance(case.source, PlaneWave | Beam)
    jets, _ = incoming_jets(case.wave, case.source, problem.layout.centers[0].real + 1j * y)
    incident = jets[:, 0]
    component = 1 if case.wave.polarization == "TE" else 2  # Ey or Ez
    couplings = overlap_weights(problem, case, y)[:, component] * incident
    return couplings / (np.linalg.norm(couplings) + 1e-300)
