"""How finely to sample an outline for a tolerance. Every choice depends on its arguments alone, never on history.

The meshes of a shape form a ladder, and each *rung* has 18% more nodes than the one below it.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot, stretch
from metadesign.geometry.shapes import Shape
from metadesign.physics.wave import Medium
from metadesign.solvers.uniform.body.mesh import Grading, make_mesh, make_meshes
from metadesign.solvers.uniform.body.muller import AtomFactors, strengths
from metadesign.solvers.uniform.body.symmetry import symmetry_of

MAX_NODES = 2000  # the matrix of an atom without symmetry then takes 256 MB
MAX_FINE_NODES = 8000
_CHECK_ALLOWANCE = 1.5  # times MAX_NODES for extra rungs, so that the finest mesh can still be checked by a finer one
_MARGIN = 0.25  # one atom's share of the tolerance
_ALONG_WALLS = 1.2  # times as many fine nodes: between long walls the error of each adds to the next one's
_LOWEST_DENSITY = 0.55
_RUNG_GROWTH = 1.18
_TEST_WAVES = 9  # from directions that miss the axes, so that every parity is excited


@dataclass(frozen=True)
class Resolution:
    """The mesh of one atom."""

    grading: Grading
    refinement: int  # of the nodes, for the coupling across a narrow gap
    sufficient: bool  # false where a limit on the number of nodes cut the choice short


def round_up(values: Array, steps: int = 2) -> Array:
    """Rounds up to one of `steps` values in each octave, so that similar atoms share one choice."""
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
    """Takes the lowest rung that resolves the atom both alone and among its neighbours, and climbs `extra_rungs` more.

    `scales` turn the shape's nm into 1/k. The nearest neighbour is `gap` away, and neighbours and sources make the
    traces vary over the length `variation`.
    """
    grading_at = partial(_grading, shape, medium, scales)

    def widest_spacing(rung: int) -> float:
        return make_mesh(shape, *scales, grading_at(rung)).speeds.max()

    def nodes(rung: int) -> int:
        return sum(grading_at(rung).counts)

    rung, converged = _isolated_rung(shape, medium, scales, tolerance)
    # The midpoint rule's error falls as exp(-2π distance/spacing), with the distance to the nearest singularity.
    spacing_per_distance = 2 * np.pi / np.log(1 / (_MARGIN * tolerance))
    wanted_spacing = spacing_per_distance * variation
    while widest_spacing(rung) > wanted_spacing and nodes(rung + 1) <= MAX_NODES:
        rung += 1
    for _ in range(extra_rungs):
        if nodes(rung + 1) <= _CHECK_ALLOWANCE * MAX_NODES:
            rung += 1
    spacing = widest_spacing(rung)
    fine_spacing = spacing_per_distance * gap
    refinement = max(1, int(np.ceil(_ALONG_WALLS * spacing / fine_spacing)))
    most_refinement = max(1, MAX_FINE_NODES // nodes(rung))
    sufficient = bool(converged and spacing <= wanted_spacing and refinement <= most_refinement)
    return Resolution(grading_at(rung), min(refinement, most_refinement), sufficient)


def _grading(shape: Shape, medium: Medium, scales: tuple[float, float], rung: int) -> Grading:
    """Returns one rung of the ladder. Its constants are the ones that needed the fewest nodes on rounded rectangles.

    Each piece gets a few nodes for its ends, and more in proportion to the radians of phase along it. Low rungs have no
    nodes to spare for the joints, and slow down there only gently.
    """
    density = _LOWEST_DENSITY * _RUNG_GROWTH**rung
    lengths = np.abs(stretch(shape.samples[1], *scales)).mean(axis=1)
    # A tiny atom still needs nodes for its shape, so its outline counts as 20 radians long.
    phases = lengths * max(abs(medium.k), 1, 20 / lengths.sum())
    if len(lengths) == 1:
        half_count = density * (5 + 0.5 * phases[0] + 2 * shape.detail)
        return Grading((2 * int(np.ceil(half_count)),), ramp=0, power=0)
    if density < 1.1:
        counts = density * (4 + phases)
        ramp = 3 * min(1, density)
        power = 1
    else:
        counts = 0.68 * density * (8 + phases)
        ramp = min(2.6 * density, 4.6 * np.sqrt(density))
        power = 3 if shape.has_corners else 2
    if shape.half_turn_symmetric:  # rounding must not break the symmetry
        counts = np.tile(counts[: len(counts) // 2], 2)
    return Grading(tuple(int(count) for count in np.ceil(counts)), float(ramp), power)


@lru_cache(maxsize=4096)
def _isolated_rung(shape: Shape, medium: Medium, scales: tuple[float, float], tolerance: float) -> tuple[int, bool]:
    """Returns the first rung whose scattering agrees with that of the next two, and True; or the last and False."""
    size = shape.size * max(scales)
    # An atom that hardly scatters is judged against a tenth of what one of its size usually does, by Rayleigh's law.
    least_scattering = 0.1 * min(size, 1) ** 2
    matrices: list[Array] = []
    while True:
        grading = _grading(shape, medium, scales, len(matrices))
        if matrices and sum(grading.counts) > MAX_NODES:
            return len(matrices) - 1, False
        matrices.append(_plane_wave_scattering(shape, medium, scales, grading))
        if len(matrices) >= 3:
            reference = max(float(np.linalg.norm(matrices[-1])), least_scattering)
            error = max(np.linalg.norm(matrix - matrices[-1]) for matrix in matrices[-3:-1])
            if error <= _MARGIN * tolerance * reference:
                return len(matrices) - 3, True


def _plane_wave_scattering(shape: Shape, medium: Medium, scales: tuple[float, float], grading: Grading) -> Array:
    """Returns the far field in a few directions, of plane waves in the same directions, as a square matrix."""
    mesh = make_meshes(shape, np.array([scales]), grading)
    directions = np.exp(2j * np.pi * (np.arange(_TEST_WAVES)[:, None] + 0.3) / _TEST_WAVES)
    waves = np.exp(-1j * dot(directions, mesh.points))
    incoming = np.stack([waves, -1j * dot(directions, mesh.normals) * waves], axis=1)
    traces = AtomFactors(mesh, medium, symmetry_of(shape, grading)).make().solve(incoming[None])
    return incoming.reshape(_TEST_WAVES, -1).conj() @ strengths(traces).reshape(_TEST_WAVES, -1).T
