"""How finely to sample an outline for a tolerance. Every choice depends on its arguments alone, never on history."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot, stretch
from metadesign.geometry.shapes import Shape
from metadesign.physics.wave import Medium
from metadesign.solvers.uniform.body.mesh import Grading, make_mesh, make_meshes
from metadesign.solvers.uniform.body.muller import AtomFactors, strengths
from metadesign.solvers.uniform.body.symmetry import symmetry_of

MAX_NODES = 2000
MAX_FINE_NODES = 8000
_MARGIN = 0.25  # one atom's share of the tolerance
_ALONG_WALLS = 1.2  # times as many fine nodes: between long walls the error of each adds to the next one's


@dataclass(frozen=True)
class Resolution:
    grading: Grading
    refinement: int  # of the nodes, for the coupling across a narrow gap
    sufficient: bool  # false where a limit on the number of nodes cut the choice short


def round_up(values: Array, steps: int = 2) -> Array:
    """To one of `steps` values in each octave, so that similar atoms share one choice."""
    return 2 ** (np.ceil(steps * np.log2(values) - 1e-9) / steps)


@lru_cache(maxsize=4096)
def choose_resolution(
    shape: Shape,
    medium: Medium,
    scales: tuple[float, float],
    gap: float,
    variation: float,
    tolerance: float,
    extra_rungs: int,
) -> Resolution:
    """`scales` turn the shape's nm into 1/k. Neighbours and sources make the traces vary over `variation`."""
    level, sufficient = _isolated_level(shape, medium, scales, tolerance)
    # The midpoint rule's error falls as exp(-2π distance/spacing), with the distance to the nearest singularity.
    spacing_per_distance = 2 * np.pi / np.log(1 / (_MARGIN * tolerance))
    wanted = spacing_per_distance * variation
    while True:
        grading = _grading(shape, medium, scales, level)
        spacing = make_mesh(shape, *scales, grading).speeds.max()
        if spacing <= wanted or sum(_grading(shape, medium, scales, level + 1).counts) > MAX_NODES:
            break
        level += 1
    while extra_rungs and sum(_grading(shape, medium, scales, level + 1).counts) <= 1.5 * MAX_NODES:
        level = level + 1
        extra_rungs = extra_rungs - 1
    grading = _grading(shape, medium, scales, level)
    spacing = make_mesh(shape, *scales, grading).speeds.max()
    refinement = max(1, int(np.ceil(_ALONG_WALLS * spacing / (spacing_per_distance * gap))))
    most = max(1, MAX_FINE_NODES // sum(grading.counts))
    return Resolution(grading, min(refinement, most), bool(sufficient and spacing <= wanted and refinement <= most))


def _grading(shape: Shape, medium: Medium, scales: tuple[float, float], level: int) -> Grading:
    """A ladder of meshes. Its constants are the ones that needed the fewest nodes on rounded rectangles."""
    density = 0.55 * 1.18**level
    lengths = np.abs(stretch(shape.samples[1], *scales)).mean(axis=1)
    waves = lengths * max(abs(medium.k), 1, 20 / lengths.sum())
    if len(lengths) == 1:
        return Grading((2 * int(np.ceil(density * (5 + 0.5 * waves[0] + 2 * shape.detail))),), 0, 0)
    if density < 1.1:
        counts = density * (4 + waves)
        ramp = 3 * min(1, density)
        power = 1
    else:
        counts = 0.68 * density * (8 + waves)
        ramp = min(2.6 * density, 4.6 * np.sqrt(density))
        power = 3 if shape.has_corners else 2
    if shape.half_turn_symmetric:
        counts = np.tile(counts[: len(counts) // 2], 2)
    return Grading(tuple(int(count) for count in np.ceil(counts)), float(ramp), power)


@lru_cache(maxsize=4096)
def _isolated_level(shape: Shape, medium: Medium, scales: tuple[float, float], tolerance: float) -> tuple[int, bool]:
    """The first rung whose scattering agrees with that of the next two."""
    size = shape.size * max(scales)
    matrices: list[Array] = []
    while True:
        grading = _grading(shape, medium, scales, len(matrices))
        if matrices and sum(grading.counts) > MAX_NODES:
            return len(matrices) - 1, False
        matrices.append(_plane_wave_scattering(shape, medium, scales, grading))
        if len(matrices) >= 3:
            reference = max(float(np.linalg.norm(matrices[-1])), 0.1 * min(size, 1) ** 2)
            error = max(np.linalg.norm(matrix - matrices[-1]) for matrix in matrices[-3:-1])
            if error <= _MARGIN * tolerance * reference:
                return len(matrices) - 3, True


def _plane_wave_scattering(shape: Shape, medium: Medium, scales: tuple[float, float], grading: Grading) -> Array:
    mesh = make_meshes(shape, np.array([scales]), grading)
    directions = np.exp(2j * np.pi * (np.arange(9)[:, None] + 0.3) / 9)
    waves = np.exp(-1j * dot(directions, mesh.points))
    incoming = np.stack([waves, -1j * dot(directions, mesh.normals) * waves], axis=1)
    traces = AtomFactors(mesh, medium, symmetry_of(shape, grading)).make().solve(incoming[None])
    return incoming.reshape(9, -1).conj() @ strengths(traces).reshape(9, -1).T
