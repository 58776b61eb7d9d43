"""What is kept of a solved body: its T-matrix, the matrix of what it absorbs, and the derivatives of T.

With a prime for the field of another basis function, T is stationary in u when it is written as

    T = ∫ Δε (B·B′ + B·u′ + B′·u) dV - ∫ (c·c′ - ε u·u′) dV + ∮ u · Y u′ dA,     c = curl u.

So when the mesh flows with the velocity V, the unknowns may be held, and only the map changes. With S = ∇V, d = tr S
and Σ = S + Sᵀ - d, the derivative is H + Hᵀ, where

    H = -½ ∫ (c′·Σc + ε u′·Σu) dV + ∫ Δε [(B′ + u′)·(V·∇B + d B / 2) + B′·(d / 2 - Sᵀ) u] dV.

It is exact for the discrete equations, and so as accurate as T itself, whatever the field does at an edge.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.linalg.frontal import times
from metadesign.runtime.threads import Workers, pulse
from metadesign.solvers.pillars.body.equations import BasisFields, PrismEquations
from metadesign.solvers.pillars.body.motions import Motions
from metadesign.solvers.pillars.body.plan import MeshFlow
from metadesign.solvers.pillars.body.prisms import TierPrisms


class BodyBlock(NamedTuple):
    """One diagonal block of a body's T-matrix."""

    rows: Array
    t_matrix: Array
    losses: Array | None  # -∫ Im ε conj(E)·E′ dV; None if it is lossless


class SolvedBody(NamedTuple):
    blocks: list[BodyBlock]
    slopes: Array  # of T by each variable; shape (variables, functions, functions)
    nodes: Array  # of its port, in its own frame


class _Sums(NamedTuple):
    """Integrals between each channel's partner and itself; each of shape (channels, columns, columns)."""

    t_matrix: Array
    losses: Array  # with the channel's own conjugate
    halves: Array  # H of each flow, on a further first axis


class Integrals:
    def __init__(self, equations: PrismEquations, motions: Motions, workers: Workers) -> None:
        self._equations = equations
        self._plan = equations.plan
        self._count = motions.count
        self._flows = list(self._plan.flows(motions)) if motions.count else []
        self._arriving, self._scattered = equations.solve(workers)
        layers = [layer for layer in equations.mesh.layers if layer in self._arriving or self._moves(layer)]
        of_layers = workers.map(self._in_layer, layers, "solving an atom")
        self._sums = _Sums(*(np.sum(parts, axis=0) for parts in zip(*of_layers, strict=True)))

    def blocks(self) -> list[BodyBlock]:
        plan = self._plan
        t_matrix = self._on_basis(self._sums.t_matrix, plan.partners())
        t_matrix = (t_matrix + t_matrix.T) / 2  # which makes reciprocity exact
        own = np.arange(len(plan.channels))
        losses = self._on_basis(self._sums.losses, own, conjugate=True) if self._sums.losses.any() else None
        found = []
        for rows in (rows for block in plan.blocks for rows in (block.rows, block.twins) if len(rows)):
            entries = np.ix_(rows, rows)
            found.append(BodyBlock(rows, t_matrix[entries], None if losses is None else losses[entries]))
        return found

    def slopes(self) -> Array:
        size = self._equations.drive.basis.size
        slopes = np.zeros((self._count, size, size), np.complex64)
        for flow, halves in zip(self._flows, self._sums.halves, strict=True):
            half = self._on_basis(halves, self._plan.partners(flow.symmetry))
            slopes[flow.variable] += half + half.T
        return slopes

    def _on_basis(self, sums: Array, partners: Array, conjugate: bool = False) -> Array:
        """The matrix between the basis's functions, each of which is a sum of channels."""
        plan = self._plan
        size = self._equations.drive.basis.size
        matrix = np.zeros((size, size), complex)

        def spread(number: int) -> tuple[Array, Array, Array]:
            """The functions that hold a channel, its column for each of them, and its share in each."""
            channel = plan.channels[number]
            rows, twins = plan.blocks[channel.block][:2]
            columns = np.append(np.arange(len(rows)), np.arange(len(twins)))
            return np.append(rows, twins), columns, np.repeat(channel.shares, [len(rows), len(twins)])

        for number in np.flatnonzero(partners >= 0).tolist():
            rows, left, of_rows = spread(partners[number])
            columns, right, of_columns = spread(number)
            shares = np.outer(of_rows.conj() if conjugate else of_rows, of_columns)
            matrix[np.ix_(rows, columns)] += plan.copies * shares * sums[number][np.ix_(left, right)]
        return matrix

    def _moves(self, layer: TierPrisms) -> bool:
        return any(flow.velocities[layer.tier.stations].any() for flow in self._flows)

    def _in_channels(self, fields: Array, is_curl: bool = False) -> Array:
        channels = self._plan.channels
        if len(channels) == len(fields):
            return fields
        factors = np.array([channel.curl if is_curl else channel.electric for channel in channels], fields.dtype)
        return fields[[channel.block for channel in channels]] * factors[:, None, None, :, None]

    def _in_layer(self, layer: TierPrisms) -> _Sums:
        """One tier's part of all integrals. Where the mesh stays still, only the body's own patches count."""
        equations = self._equations
        shape = len(self._plan.channels), equations.columns, equations.columns
        sums = _Sums(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros((len(self._flows), *shape), complex))
        is_moving = self._moves(layer)
        is_filled = ~np.isnan(layer.materials)
        patches = np.argsort(~is_filled, kind="stable")[: None if is_moving else is_filled.sum()]  # the body's first
        scattered, *curl = layer.fields(patches, self._scattered, is_moving, equations.dtype)
        scattered = self._in_channels(scattered)
        points = layer.points_of(patches)
        strains = [_strain(layer, flow, points) for flow in self._flows] if is_moving else []
        if is_moving:
            self._add_stresses(layer, patches, scattered, self._in_channels(curl[0], True), strains, sums.halves)
        if layer in self._arriving:
            self._add_body(layer, self._arriving[layer], scattered, strains, sums)
        return sums

    def _add_stresses(
        self, layer: TierPrisms, patches: Array, scattered: Array, curl: Array, strains: list["_Strain"], halves: Array
    ) -> None:
        """The first term of H."""
        volumes = layer.volumes(layer.points_of(patches))[..., None, None]
        permittivities = np.real_if_close(layer.by_point(layer.permittivities, patches))[:, None, None]
        for flow, (_, slopes, swelling), half in zip(self._flows, strains, halves, strict=True):
            pulse("differentiating an atom")
            partners = self._plan.partners(flow.symmetry)
            stress = -volumes / 2 * (slopes + slopes.swapaxes(-1, -2) - swelling * np.eye(3))
            half += _paired(curl, times(stress, curl), partners)
            half += _paired(scattered, times(stress * permittivities, scattered), partners)

    def _add_body(
        self, layer: TierPrisms, arriving: BasisFields, scattered: Array, strains: list["_Strain"], sums: _Sums
    ) -> None:
        """T, the losses, and the second term of H."""
        basis = self._in_channels(arriving.fields)
        inside = slice(basis.shape[2])
        scattered = scattered[:, :, inside]
        total = basis + scattered
        volumes = layer.volumes(layer.points_of(arriving.patches))[..., None, None]
        materials = layer.by_point(layer.materials, arriving.patches)[:, None, None]
        weights = np.real_if_close(volumes * (materials - layer.tier.element.permittivity))

        def weighted(fields: Array, factors: Array) -> Array:
            return fields * factors.astype(fields.dtype if np.iscomplexobj(factors) else fields.real.dtype)

        sums.t_matrix[:] = _paired(basis, weighted(total, weights), self._plan.partners())
        if materials.imag.any():
            sums.losses[:] = _paired(total.conj(), weighted(total, -volumes * materials.imag), np.arange(len(total)))

        axes = [axis for axis in range(3) if any(strain.velocities[:, inside, axis].any() for strain in strains)]
        of_basis = self._equations.slopes_of_arriving(layer, arriving, axes) if axes else []
        of_basis = list(map(self._in_channels, of_basis))
        for flow, strain, half in zip(self._flows, strains, sums.halves, strict=False):
            pulse("differentiating an atom")
            partners = self._plan.partners(flow.symmetry)
            velocities, slopes, swelling = (part[:, inside] for part in strain)
            carried = weighted(basis, weights * swelling / 2)
            for axis, slope in zip(axes, of_basis, strict=True):
                carried += weighted(slope, weights * velocities[..., axis, None, None])
            half += _paired(total, carried, partners)
            turning = weights * (swelling / 2 * np.eye(3) - slopes.swapaxes(-1, -2))
            half += _paired(basis, times(turning, scattered), partners)


class _Strain(NamedTuple):
    """A flow at points of a tier. Each part begins with the axes (planes, points)."""

    velocities: Array  # V
    slopes: Array  # S
    swelling: Array  # d, as a matrix of one entry


def _strain(layer: TierPrisms, flow: MeshFlow, points: Array) -> _Strain:
    velocities, changes = layer.mapped(flow.velocities, layer.mesh.plan.turning(flow.symmetry))
    slopes = changes[:, points] @ layer.shape.inverses[:, points]
    return _Strain(velocities[:, points], slopes, np.trace(slopes, axis1=-2, axis2=-1)[..., None, None])


def _paired(left: Array, right: Array, partners: Array) -> Array:
    """For each channel, Σ over all points of its partner's `left` · its own `right`. Those with none get zero."""
    columns = left.shape[-1]
    sums = np.zeros((len(right), columns, columns), complex)
    for own in np.flatnonzero(partners >= 0):
        sums[own] = left[partners[own]].reshape(-1, columns).T @ right[own].reshape(-1, columns)
    return sums
