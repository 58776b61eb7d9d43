"""The gradient by the atoms' thicknesses, as far as they move the levels at which the pattern jumps.

When a level rises by δ, a thin sheet of the pattern above it takes the atom's section from below it. E along the wafer
and Dz are continuous through the sheet, and the cost gains δ Re (w·ΔD - D'z ΔEz), with the adjoint's w along the wafer
and its D'z. The sheet's own D and Ez follow Li's rules, as those of any slab do.
"""

from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.seats import TOUCHING
from metadesign.linalg.gmres import gmres
from metadesign.solvers.periodic.cell import CellEquations, ClassPart, whole_on_faces
from metadesign.solvers.periodic.green import SINGLE
from metadesign.solvers.periodic.medium import Constitution
from metadesign.solvers.periodic.pattern import GridFactors, SlabPattern
from metadesign.solvers.periodic.sections import PatternSection, section_of
from metadesign.solvers.periodic.sizing import restarts

_BESIDE = 10 * TOUCHING  # nm from a level, where the sections on its two sides are taken
_RESIDUAL = 1e-4  # of a sheet's equations


def by_thickness(cell: CellEquations, forward: list[ClassPart], adjoint: list[ClassPart]) -> Array:
    """For each atom, per nm."""
    plan = cell.plan
    faces = np.array(cell.layers.faces) / plan.wave.k
    fields, weights = _continuous_parts(cell, forward, adjoint)
    moving = {
        (volume.atom, int(np.abs(faces - level).argmin())): volume.thickening_way
        for volume in plan.volumes
        for level in volume.jumps_that_follow_thickness
    }
    jumps = {(volume.atom, int(np.abs(faces - level).argmin())) for volume in plan.volumes for level in volume.levels}
    gradient = np.zeros(len(plan.layout))
    for (atom, face), way in moving.items():
        ahead = faces[face] + way * _BESIDE
        before = section_of(plan, cell.terms.axes, ahead)
        after = section_of(plan, cell.terms.axes, ahead, (atom, faces[face] - way * _BESIDE))
        # Where only this atom changes, the sheet is the slab behind it, with that slab's leaning walls.
        is_alone = all(other == atom for other, own in jumps if own == face)
        behind = _leaning_normals(cell, face, -way) if is_alone else None
        change = _other_parts(cell, after, behind, fields[:, face])
        change -= _other_parts(cell, before, _leaning_normals(cell, face, way) if is_alone else None, fields[:, face])
        gradient[atom] += plan.wave.k * np.sum(weights[:, face] * change).real
    return gradient


def _continuous_parts(cell: CellEquations, forward: list[ClassPart], adjoint: list[ClassPart]) -> tuple[Array, Array]:
    """Ex, Ey and Dz on each face, and the adjoint's weights on a sheet's Dx, Dy and Ez; shape (3, faces, terms)."""
    terms = cell.terms
    values = whole_on_faces(forward, [solved.on_faces for _, solved, _ in forward])
    fluxes = whole_on_faces(
        forward,
        [system.green.fluxes(system.medium(solved.unknown)[1], solved.on_faces) for system, solved, _ in forward],
    )
    adjoint_values = whole_on_faces(adjoint, [solved.on_faces for _, solved, _ in adjoint])
    adjoint_fluxes = whole_on_faces(
        adjoint, [system.green.transposed_fluxes(-solved.unknown, solved.on_faces) for system, solved, _ in adjoint]
    )

    def vectors(along_s: Array, along_k: Array, along_z: Array) -> Array:
        return np.array([*terms.as_vectors(np.stack([along_s, along_k], axis=1)), along_z])

    return (
        vectors(values[:, 0], 1j * fluxes[:, 1], -terms.kappa * values[:, 1]),
        vectors(adjoint_values[:, 0], -1j * adjoint_fluxes[:, 1], terms.kappa * adjoint_values[:, 1]),
    )


def _leaning_normals(cell: CellEquations, face: int, way: int) -> Array | None:
    """N beside a face, on that side of it, if a slab with leaning walls lies there."""
    for (lower, slab, _), pattern in zip(cell.layers.slabs, cell.patterns, strict=True):
        if lower == face - (way < 0) and not slab.is_upright:
            return pattern.normals(0 if way > 0 else slab.count - 1).tensor
    return None


def _other_parts(cell: CellEquations, section: PatternSection, tensor: Array | None, given: Array) -> Array:
    """Dx, Dy and Ez in a sheet of that section, from its Ex, Ey and Dz. With no `tensor` N, its walls are upright."""
    slab = max((pattern.slab for pattern in cell.patterns), key=lambda slab: (abs(slab.scale.imag), slab.densest))
    pattern = SlabPattern(replace(slab, is_upright=True, reference=0j), [section], cell.terms.k, cell.workers)
    tensor = pattern.normals(0).tensor if tensor is None else tensor
    factors = GridFactors(pattern.scalars(0)[None], tensor[None].astype(np.float32))
    medium = Constitution(cell.terms, [(slice(0, 1), pattern.slab, factors)], cell.workers)

    def continuous(unknown: Array) -> Array:
        electric, displacement = medium(unknown.reshape(3, 1, -1))
        return np.append(electric[:2], displacement[2])

    right = given.ravel().astype(SINGLE)
    allowed = _RESIDUAL * float(np.linalg.norm(right))
    unknown, _ = gmres(continuous, right, allowed, cell.workers, restart=restarts(given.size, cell.plan.has_metal))
    electric, displacement = medium(unknown.reshape(3, 1, -1))
    return np.concatenate([displacement[:2, 0], electric[2]])
