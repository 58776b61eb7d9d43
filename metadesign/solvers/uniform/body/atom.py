"""Atoms' operators in their own frame, and the *port* through which each exchanges waves with other atoms.

One operator serves a few *variants*, which differ only in their scales. They are the first axis of every array.
"""

from functools import lru_cache
from typing import Protocol, Self

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.threads import slices
from metadesign.solvers.uniform.body.harmonics import Harmonics, harmonics_of, regular_waves
from metadesign.solvers.uniform.body.mesh import Mesh, coarsen, make_meshes, refine
from metadesign.solvers.uniform.body.muller import ALL, AtomFactors, strengths
from metadesign.solvers.uniform.body.plan import AtomSpec
from metadesign.solvers.uniform.body.symmetry import symmetry_of

_RING_RADIUS = 0.85  # of the atom's: smaller loses digits to cancellation, larger needs more poles
_PIECE_ENTRIES = 100_000  # of the matrices in one job: enough to outweigh the interpreter, and few enough for the cache


class Port(Protocol):
    """Amplitudes have shape (variants, count, `size`). By reciprocity, receiving is the transpose of emitting."""

    turns_with_atom: bool  # whether the poles do
    size: int
    poles: Array
    rim: Array  # points and normals (as long as their share) of the curve that carries the poles

    def emit(self, parts: Array) -> Array:
        """Outgoing amplitudes."""

    def receive(self, amplitudes: Array) -> Array:
        """The parts of the traces that incoming amplitudes excite."""

    def from_poles(self, rows: Array) -> Array:
        """Rows of weights on the poles' strengths, as weights on outgoing amplitudes of an unturned atom."""


class Basis:
    """The harmonics on the outline, each divided by its gain."""

    def __init__(self, harmonics: Harmonics, mesh: Mesh, factors: AtomFactors, gains: Array) -> None:
        self.harmonics = harmonics
        self._gains = gains[:, None]
        self._symmetry = factors.symmetry
        self._nodes = [array.take(self._symmetry.images[0], axis=1) for array in (mesh.points, mesh.normals)]
        self.parts = np.empty((len(gains), *harmonics.orders.shape, 2 * len(self._symmetry.shares)), complex)

    def make(self, variants: slice = ALL) -> None:
        (points, normals) = self._nodes
        factors = 1 / self._gains[variants, 0]
        self.harmonics.traces(points[variants], normals[variants], factors, self.parts[variants])

    def read(self, parts: Array, variants: slice = ALL) -> Array:
        """What each slot reads of the strengths; shape (variants, parities, count, slots of one parity)."""
        return self._symmetry.strengths(parts) @ self.parts[variants].swapaxes(2, 3)

    def moments(self, parts: Array, order: int) -> Array:
        return (_side_by_side(self.read(parts)) * self._gains) @ regular_waves(self.harmonics, order).T

    def amplitudes(self, local: Array) -> Array:
        """The port's amplitudes of the field Σ local_n R_n, with R_n the regular harmonics about the atom."""
        return local @ regular_waves(self.harmonics, local.shape[2] // 2) * self._gains

    def incoming(self, local: Array) -> Array:
        """The traces of the field Σ local_n R_n on the outline, split by their parity."""
        return _combine(self.amplitudes(local), self.parts)


def _side_by_side(by_parity: Array) -> Array:
    return by_parity.swapaxes(1, 2).reshape(len(by_parity), by_parity.shape[2], -1)


def _combine(amplitudes: Array, parts: Array) -> Array:
    return amplitudes.reshape(*amplitudes.shape[:2], *parts.shape[1:3]).swapaxes(1, 2) @ parts


@lru_cache(maxsize=64)
def _ring(harmonics: Harmonics) -> tuple[Array, Array]:
    """The poles' directions, and their strengths for a unit amplitude in each slot."""
    count = harmonics.used.sum()
    orders = harmonics.orders.ravel()
    angles = 2 * np.pi * np.arange(count) / count
    patterns = np.where(orders > 0, np.sin(np.outer(angles, orders)), np.cos(np.outer(angles, orders)))
    return np.exp(1j * angles), patterns * (1 + np.sign(orders) ** 2) * harmonics.used.ravel() / count


class RingPort:
    """Harmonics, radiated by a ring of poles that stays as it is when the atom turns."""

    turns_with_atom = False

    def __init__(self, harmonics: Harmonics, mesh: Mesh, factors: AtomFactors, radii: Array) -> None:
        self.size = harmonics.orders.size
        (directions, self._transform) = _ring(harmonics)
        radius = _RING_RADIUS * radii[:, None]
        share = 2 * np.pi * radius / len(directions)
        self.rim = np.stack([radius, share], axis=1) * directions
        # Monopole and dipole in quadrature: together they radiate every harmonic, whatever the ring's radius.
        self.poles = (
            np.stack([radius, 1j * np.sqrt(share), np.minimum(radius, 1) * np.sqrt(share)], axis=1) * directions
        )
        self.poles[:, 1] = self.poles[:, 1, :1]
        order = len(directions) // 2
        first = harmonics_of(order).traces(
            self.poles[:, 0, :1], self.poles[:, 2, :1], np.ones((len(radii), 1), complex)
        )
        cosines = first[..., 0][:, order - np.abs(harmonics.orders.ravel())]
        self.basis = Basis(harmonics, mesh, factors, self.poles[:, 1, :1] * cosines[..., 0] + cosines[..., 1])
        self._factors, self._response = factors, np.empty_like(self.basis.parts)
        self.reflection = np.empty((*self._response.shape[:3], harmonics.orders.shape[1]), complex)

    def make(self, variants: slice = ALL) -> None:
        """After the factors and the basis."""
        self._response[variants] = self._factors.solve_parts(self.basis.parts[variants], variants)
        self.reflection[variants] = self.basis.read(self._response[variants], variants)

    def emit(self, parts: Array) -> Array:
        return _side_by_side(self.basis.read(parts))

    def receive(self, amplitudes: Array) -> Array:
        return _combine(amplitudes, self._response)

    def reflect(self, amplitudes: Array) -> Array:
        """What it emits of what it receives."""
        return _side_by_side(_combine(amplitudes, self.reflection))

    def from_poles(self, rows: Array) -> Array:
        return (self._transform.T @ rows.T.copy().view(float)).view(complex).T.copy()


class OutlinePort:
    """Monopoles and dipoles on the outline itself, for an atom whose disc reaches close to another's."""

    turns_with_atom = True

    def __init__(self, fine: Mesh, refinement: int, factors: AtomFactors) -> None:
        root = np.sqrt(fine.speeds)
        # The gradient differentiates u, so compression must keep it accurate at every node, however short its share.
        monopoles = np.broadcast_to(np.maximum(root.max(axis=1, keepdims=True), 0.3), root.shape)
        self.size = 2 * len(fine)
        self.poles = np.zeros((len(root), 3, 2 * len(fine)), complex)
        self.poles[:, 0] = np.tile(fine.points, 2)
        self.poles[:, 1, : len(fine)] = monopoles
        self.poles[:, 2, len(fine) :] = fine.normals / root
        self.rim = np.stack([fine.points, fine.normals], axis=1)
        self._scales = np.stack([1 / (monopoles * refinement), root], axis=1)[:, None]
        self._refinement = refinement
        self._factors = factors

    def emit(self, parts: Array, variants: slice = ALL) -> Array:
        sources = refine(strengths(self._factors.symmetry.join(parts)), self._refinement) * self._scales[variants]
        return sources.reshape(*sources.shape[:2], -1)

    def incoming(self, amplitudes: Array, variants: slice = ALL) -> Array:
        """Traces."""
        return coarsen(amplitudes.reshape(*amplitudes.shape[:2], 2, -1) * self._scales[variants], self._refinement)

    def receive(self, amplitudes: Array) -> Array:
        return self._factors.solve_parts(self._factors.symmetry.split(self.incoming(amplitudes)))

    def scattering(self, transfer: Array, variant: int) -> Array:
        """One variant's matrix, as seen through `transfer`. Emitting is left to the transpose of what came in."""
        chosen = slice(variant, variant + 1)
        symmetry = self._factors.symmetry
        incoming = symmetry.split(self.incoming(transfer[None], chosen))
        return np.sum(
            incoming[0] @ symmetry.strengths(self._factors.solve_parts(incoming, chosen))[0].swapaxes(1, 2), 0
        )

    def from_poles(self, rows: Array) -> Array:
        return rows


class AtomOperator:
    """Each of its `pieces` must be made, which is cubic in the nodes. Then turning or moving an atom costs nothing."""

    def __init__(self, spec: AtomSpec, sizes: Array) -> None:
        """`sizes` has a row for each variant: the two scales that turn the shape's nm into 1/k, and the radius."""
        grading = spec.resolution.grading
        refinement = spec.resolution.refinement
        self.spec = spec
        self.sizes = sizes
        self.symmetry = symmetry_of(spec.shape, grading)
        self.mesh = make_meshes(spec.shape, sizes, grading)
        self.factors = AtomFactors(self.mesh, spec.medium, self.symmetry)
        harmonics = harmonics_of(spec.order, self.symmetry.half_turn, self.symmetry.mirror)
        self.port: Port
        if spec.on_ring:
            self.port = ring = RingPort(harmonics, self.mesh, self.factors, sizes[:, 2])
            self.basis = ring.basis
        else:
            self.port = OutlinePort(make_meshes(spec.shape, sizes, grading, refinement), refinement, self.factors)
            self.basis = Basis(
                harmonics, self.mesh, self.factors, np.ones((len(sizes), harmonics.orders.size), complex)
            )

    @property
    def pieces(self) -> list[slice]:
        return slices(len(self.sizes), max(_PIECE_ENTRIES // len(self.mesh) ** 2, 1))

    def make(self, variants: slice = ALL) -> Self:
        self.factors.make(variants)
        self.basis.make(variants)
        if isinstance(self.port, RingPort):
            self.port.make(variants)
        return self
