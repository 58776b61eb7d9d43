"""The memory that the periodic solver needs. It follows from the plan, so no solver is loaded here."""

import math
from dataclasses import replace

import numpy as np

from metadesign.geometry.layout import Layout
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.periodic.plan import Plan
from metadesign.solvers.sizing import Load, Need

_SINGLE = 8  # bytes of a complex number
_BASIS_BYTES = 160e6  # of the iterations' basis, unless that would leave too few vectors
_BASIS_VECTORS = 40, 600  # the least, at which dielectrics still converge, and the most, which metals gain from
_WORKING_VECTORS = 16  # of an iteration, a solution and the Green's function's tables
_PLANE_BYTES = 48  # for each node of a plane's grid: the factors; the sections' spectra take about as much again


def restarts(unknowns: int, has_metal: bool) -> tuple[int, int]:
    """The first and the greatest count of iterations between restarts."""
    most = int(np.clip(_BASIS_BYTES / (_SINGLE * unknowns), *_BASIS_VECTORS))
    return most if has_metal else _BASIS_VECTORS[0], most


def periodic_need(load: Load) -> Need:
    """Oblique light is taken to break both mirrors."""
    assert isinstance(load.wave, SolidWave)
    moving = np.full(load.layout.variables.shape, load.resized)
    plan = Plan(load.layout, load.wave, load.tolerance, 0j if load.wave.is_lit_normally else 1 + 1j, moving=moving)
    if load.layout.patterns and load.may_refine:  # the check of pixels takes panels, and goes at least to rung 1
        plan = replace(plan, tolerance=10 * load.tolerance, rung=1, moving=np.zeros_like(moving))
    box = math.prod(2 * axis.most + 1 for axis in plan.axes)
    mirrors = 2 ** sum(axis.has_mirror for axis in plan.axes)
    terms = box * (1 if any(axis.walls for axis in plan.axes) else np.pi / 4) / (2 if plan.is_centred else 1)
    whole = 3 * plan.layers.nodes * terms
    unknowns = max(whole / mirrors, 1)
    planes = sum(len(slab.planes) for _, slab, _ in plan.layers.slabs)
    grid = box * (1 if plan.has_panels else 4)
    of_patterns = _PLANE_BYTES * planes * grid * (1 + 1 / mirrors)
    kept = _SINGLE * (2 * whole + 4 * unknowns) + of_patterns
    passing = _SINGLE * unknowns * (restarts(int(unknowns), plan.has_metal)[0] + _WORKING_VECTORS)
    return Need(unknowns, kept, passing, jobs=2)


def most_rungs(layout: Layout, wave: Wave) -> int:
    """How far the check may climb."""
    assert isinstance(wave, SolidWave)
    return Plan(layout, wave, 1e-2, moving=np.zeros(layout.variables.shape, bool)).most_rungs
