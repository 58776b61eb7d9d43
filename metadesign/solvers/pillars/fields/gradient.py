"""The shape gradient. When a wall moves out by v, the overlap of the polarisation with the adjoint's source gains

    ∮ v ∫ Δε E∥·E′∥ - Δ(1/ε) D⊥ D′⊥ dz dl,

where a prime marks the adjoint field. This is the perturbation formula for a moving boundary, in the components that
are continuous across it. On the column's functions D⊥ is continuous only in the weak form, Mε E⊥, and with that the
formula is the exact derivative of the equations that are solved.
"""

from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout, X, Y, normal_velocities
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.gradients import Pressures, by_variables
from metadesign.solvers.pillars.atom.outline import angles
from metadesign.solvers.pillars.atom.pillar import SolvedBlock
from metadesign.solvers.pillars.atom.wall import fourier
from metadesign.solvers.pillars.families import Ensemble, EtchedFamily, PlainFamily
from metadesign.solvers.pillars.modes import ColumnModes

_ATOMS = 256  # in one job, which bounds its memory
_NODES = 8  # on a wall that is not round, for each harmonic; four times what the product of the two fields alone needs


def shape_gradient(
    ensemble: Ensemble, layout: Layout, k: float, forward: Array, adjoint: Array, workers: Workers
) -> Array:
    """The gradient of Re w·y, for weights w on the moments y; shape (atoms, variables).

    `forward` is the solved x, and `adjoint` is the x that w brings about as an incident field. `k` is per nm.
    """
    gradient = np.zeros(layout.variables.shape)
    jobs = []
    by_family = zip(ensemble.families, ensemble.split(forward), ensemble.split(adjoint), strict=True)
    for family, own_forward, own_adjoint in by_family:
        if isinstance(family, EtchedFamily):
            _add_bodies(family, own_forward, own_adjoint, layout, gradient)
        else:
            assert isinstance(family, PlainFamily)
            jobs += [(family, members, own_forward, own_adjoint) for members in slices(len(family.atoms), _ATOMS)]
    if not jobs:
        return gradient
    parts = workers.map(lambda job: _pressures(*job), jobs, "taking the gradient")
    atoms, offsets, normals, gains = (np.concatenate(column) for column in zip(*parts, strict=True))
    nodes = Pressures(atoms, offsets / k, normals, gains * k)
    turns = layout.turns[atoms]
    velocities = normal_velocities(layout.parameters[atoms], nodes.offsets / turns, normals / turns)
    by_node = velocities * nodes.gains[:, None]
    by_parameters = np.column_stack([np.bincount(atoms, column, len(layout)) for column in by_node.T])
    return gradient + by_variables(layout, by_parameters, lambda: nodes)


def _add_bodies(family: EtchedFamily, forward: Array, adjoint: Array, layout: Layout, gradient: Array) -> None:
    """Adds Re x′ᵀ (dT/dv) x for each variable v, with dT/dv interpolated between the sizes as T is."""
    solver = family.solver
    forward, adjoint = (family.basis.turned(each, -family.angles).astype(np.complex64) for each in (forward, adjoint))
    slopes = np.zeros((*family.atoms.shape, len(solver.kind.recipe.columns)))
    for sample, weights in zip(family.samples.solved, family.samples.weights.T, strict=True):
        used = np.flatnonzero(weights)
        for (atom, column), matrix in zip(solver.variables, sample.slopes, strict=True):
            slopes[used, atom, column] += weights[used] * np.sum(adjoint[used] * (forward[used] @ matrix), axis=1).real
    by_place = np.exp(1j * family.angles[:, None]) * (slopes[..., X] + 1j * slopes[..., Y])  # into the scene's frame
    slopes[..., X] = by_place.real
    slopes[..., Y] = by_place.imag
    for column, name in enumerate(solver.kind.recipe.columns):
        if name in layout.columns:
            gradient[family.atoms, layout.columns.index(name)] = slopes[..., column]


@lru_cache(maxsize=32)
def _gram_matrices(inside: ColumnModes) -> tuple[Array, Array, Array]:
    """The matrices that take the integral over z, for E round the wall, along z, and outwards as measured outside.

    The first two hold Δε. The third holds -Δ(1/ε) ε_out², which is Δε - Δε² / ε_in.
    """
    column = inside.column
    across = column.pillars.across
    round_wall = inside.contrast * column.pillars.mass
    along = np.diag(inside.contrast * column.pillars.lengths[column.pillars.along])
    outwards = round_wall - round_wall @ np.linalg.solve(inside.weighted_mass, round_wall)
    return round_wall[across, across], along, outwards[across, across]


def _pressures(family: PlainFamily, members: slice, forward: Array, adjoint: Array) -> Pressures:
    """The formula's integrand at nodes round the walls of some members, by the trapezoid rule. Lengths are in 1/k."""
    harmonics = family.samples.solved[0].harmonics
    # On a circle the integrand is a product of two series and of v, which has at most two harmonics.
    s = angles(2 * harmonics + 4 if family.kind.is_round else _NODES * harmonics)
    places, velocities = _walls(family, members, s)
    forward_parts = _on_wall(family, members, forward, s)
    adjoint_parts = _on_wall(family, members, adjoint, s)
    round_wall, along, outwards = (
        np.sum(first * (gram @ second), axis=1).real
        for gram, first, second in zip(_gram_matrices(family.drive.inside), forward_parts, adjoint_parts, strict=True)
    )
    # dl is speed × ds. The fields round the wall and outwards each hold a factor of the speed already.
    speeds = np.abs(velocities)
    per_radian = (round_wall + outwards) / speeds + along * speeds
    gains = per_radian * 2 * np.pi / len(s)
    turns = np.exp(1j * family.angles[members, None])
    normals = -1j * velocities / speeds * turns
    atoms = np.repeat(family.atoms[members, 0], len(s))
    return Pressures(atoms, (places * turns).ravel(), normals.ravel(), gains.ravel())


def _walls(family: PlainFamily, members: slice, s: Array) -> tuple[Array, Array]:
    """The outlines x(s) and x′(s), each in its pillar's own frame; both of shape (members, nodes)."""
    if family.kind.is_round:
        places = family.sizes[members] * np.exp(1j * s)
        return places, 1j * places
    distinct, index = np.unique(family.sizes[members], axis=0, return_inverse=True)
    traced = np.array([family.kind.outline(sizes).trace(s) for sizes in distinct])[index.ravel()]
    return traced[:, 0], traced[:, 1]


def _on_wall(family: PlainFamily, members: slice, arriving: Array, s: Array) -> list[Array]:
    """The three parts of `SolvedBlock.on_wall` at the nodes; each of shape (members, functions of z, nodes)."""
    column = family.basis.column
    samples = family.samples
    highest = samples.solved[0].harmonics
    arriving = family.basis.turned(arriving[members], -family.angles[members])
    weights = samples.weights[members]
    across, along = (part.stop - part.start for part in (column.pillars.across, column.pillars.along))
    series = [np.zeros((len(weights), count, 2 * highest + 1), complex) for count in (across, along, across)]
    for of_samples in zip(*(each.blocks for each in samples.solved), strict=True):
        block = of_samples[0].block
        remaining = _interpolated(of_samples, weights, arriving)
        for part, orders in zip(series, (block.across, block.along, block.along), strict=True):
            functions = part.shape[1]
            values, remaining = np.split(remaining, [functions * len(orders)], axis=1)
            part[:, :, orders + highest] += values.reshape(len(weights), functions, len(orders))
    synthesis = fourier(np.arange(-highest, highest + 1), s).T
    return [part @ synthesis for part in series]


def _interpolated(of_samples: tuple[SolvedBlock, ...], weights: Array, arriving: Array) -> Array:
    """One block's `on_wall` times each member's x, interpolated between the sizes that were solved.

    `weights` has shape (members, samples), and the result (members, the rows of `on_wall`).
    """
    on_wall = np.zeros((len(weights), len(of_samples[0].on_wall)), complex)
    for sample, shares in zip(of_samples, weights.T, strict=True):
        used = np.flatnonzero(shares)
        if used.size:
            on_wall[used] += (shares[used, None] * arriving[np.ix_(used, sample.rows)]) @ sample.on_wall.T
    return on_wall
