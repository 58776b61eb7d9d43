"""The shape gradient. When a wall moves out by v, the overlap of the polarisation with the adjoint's source gains

    ∮ v ∫ Δε E∥·E′∥ - Δ(1/ε) D⊥ D′⊥ dz dl,

which is the paper's integral. On the column's functions D⊥ is continuous only in the weak form, Mε E⊥, and with that
the formula is the exact derivative of the equations that are solved.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout, normal_velocities
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.gradients import Pressures, by_variables
from metadesign.solvers.pillars.atom.outline import angles
from metadesign.solvers.pillars.atom.wall import fourier
from metadesign.solvers.pillars.families import Ensemble, PillarFamily
from metadesign.solvers.pillars.modes import ColumnModes

_ATOMS = 256  # at a time


def shape_gradient(
    ensemble: Ensemble, layout: Layout, k: float, forward: Array, adjoint: Array, workers: Workers
) -> Array:
    """Of Re w·y, where `forward` is x and `adjoint` is the x that the incident field w brings about."""
    jobs = [
        (family, members, first, second)
        for family, first, second in zip(
            ensemble.families, ensemble.split(forward), ensemble.split(adjoint), strict=True
        )
        for members in slices(len(family.atoms), _ATOMS)
    ]
    parts = workers.map(lambda job: _pressures(*job), jobs, "taking the gradient")
    atoms, offsets, normals, gains = (np.concatenate(column) for column in zip(*parts, strict=True))
    nodes = Pressures(atoms, offsets / k, normals, gains * k)
    turns = layout.turns[atoms]
    weights = normal_velocities(layout.parameters[atoms], nodes.offsets / turns, normals / turns) * nodes.gains[:, None]
    by_parameters = np.column_stack([np.bincount(atoms, column, len(layout)) for column in weights.T])
    return by_variables(layout, by_parameters, lambda: nodes)


@lru_cache(maxsize=32)
def _products(inside: ColumnModes) -> tuple[Array, Array, Array]:
    """The Gram matrices over z for E round the wall, along z, and outwards, as measured outside."""
    column = inside.column
    across = inside.column.across_pillar
    change = inside.contrast * column.pillar_mass
    outwards = change - change @ np.linalg.solve(inside.weighted_mass, change)
    return (
        change[across, across],
        np.diag(inside.contrast * column.pillar_lengths[column.along_pillar]),
        outwards[across, across],
    )


def _pressures(family: PillarFamily, members: slice, forward: Array, adjoint: Array) -> Pressures:
    s = angles(2 * family.samples.harmonics + 4 if family.kind.is_round else 8 * family.samples.harmonics)
    if family.kind.is_round:
        places = family.sizes[members] * np.exp(1j * s)
        velocities = 1j * places
    else:
        distinct, index = np.unique(family.sizes[members], axis=0, return_inverse=True)
        places, velocities = np.swapaxes([family.kind.outline(sizes).trace(s) for sizes in distinct], 0, 1)[
            :, index.ravel()
        ]
    pairs = zip(_on_wall(family, members, forward, s), _on_wall(family, members, adjoint, s), strict=True)
    round_wall, along, outwards = (
        np.sum(first * (products @ second), axis=1).real
        for products, (first, second) in zip(_products(family.drive.inside), pairs, strict=True)
    )
    speeds = np.abs(velocities)
    turns = np.exp(1j * family.angles[members, None])
    gains = ((round_wall + outwards) / speeds + along * speeds) * 2 * np.pi / len(s)
    atoms = np.repeat(family.atoms[members], len(s))
    return Pressures(atoms, (places * turns).ravel(), (-1j * velocities / speeds * turns).ravel(), gains.ravel())


def _on_wall(family: PillarFamily, members: slice, arriving: Array, s: Array) -> Iterator[Array]:
    """The three parts of `SolvedBlock.on_wall` at the nodes; shape (atoms, functions of z, nodes)."""
    column = family.basis.column
    samples = family.samples
    arriving = family.basis.turned(arriving[members], -family.angles[members])
    weights = samples.weights[members]
    across, along = (part.stop - part.start for part in (column.across_pillar, column.along_pillar))
    series = [np.zeros((len(weights), count, 2 * samples.harmonics + 1), complex) for count in (across, along, across)]
    for parts in zip(*samples.solved, strict=True):
        block = parts[0].block
        mixed = np.zeros((len(weights), len(parts[0].on_wall)), complex)
        for part, shares in zip(parts, weights.T, strict=True):
            if (used := np.flatnonzero(shares)).size:
                mixed[used] += (shares[used, None] * arriving[np.ix_(used, part.rows)]) @ part.on_wall.T
        for target, orders in zip(series, (block.across, block.along, block.along), strict=True):
            values, mixed = np.split(mixed, [target.shape[1] * len(orders)], axis=1)
            target[:, :, orders + samples.harmonics] += values.reshape(*target.shape[:2], len(orders))
    synthesis = fourier(np.arange(-samples.harmonics, samples.harmonics + 1), s).T
    return (part @ synthesis for part in series)
