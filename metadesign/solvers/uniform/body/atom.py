"""An atom's operator in its own frame, and the *port* through which it exchanges waves with other atoms.

One operator serves a few *variants*, which are atoms that differ only in their scales. They are the first axis of every
array. An axis named `count` runs over fields, such as those of several copies of one variant. Lengths are in 1/k.
`symmetry` says what traces and their parts are, and `harmonics` what a slot is.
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
_LEAST_MONOPOLE = 0.3  # on an outline, so that a tiny atom's dipoles do not outweigh its monopoles; chosen by trial


class AtomPort(Protocol):
    """The poles (see `physics.green`) that carry all waves between an atom and the others.

    A port's *amplitudes* have shape (variants, count, `size`). Outgoing ones set the poles' strengths, and incoming
    ones are made of what the poles read. By reciprocity, receiving is the transpose of emitting.
    """

    turns_with_atom: bool  # whether the poles do
    size: int
    poles: Array  # shape (variants, 3, poles)
    # The curve that carries the poles; shape (variants, 2, nodes). The rows are its points and its normals, and a
    # normal is as long as the piece of curve that its node stands for.
    contour: Array

    def emit(self, parts: Array) -> Array:
        """Returns the outgoing amplitudes of the field with these parts of its traces."""

    def receive(self, amplitudes: Array) -> Array:
        """Returns the parts of the total traces that incoming amplitudes excite."""

    def from_poles(self, rows: Array) -> Array:
        """Turns rows of weights on the poles' strengths into weights on an unturned atom's outgoing amplitudes."""


class HarmonicBasis:
    """The traces of the standing harmonics on an outline, each divided by its *gain*.

    A harmonic's amplitude is its coefficient times its gain. `parts` has shape (variants, parities, slots of one
    parity, entries of a part), and holds nothing until it is made.
    """

    def __init__(self, harmonics: Harmonics, mesh: Mesh, factors: AtomFactors, gains: Array) -> None:
        """`gains` has shape (variants, slots)."""
        self.harmonics = harmonics
        self._gains = gains[:, None]
        self._symmetry = factors.symmetry
        representatives = self._symmetry.images[0]
        self._points = mesh.points.take(representatives, axis=1)
        self._normals = mesh.normals.take(representatives, axis=1)
        self.parts = np.empty((len(gains), *harmonics.orders.shape, 2 * len(representatives)), complex)

    def make(self, variants: slice = ALL) -> None:
        factors = 1 / self._gains[variants, 0]
        self.harmonics.traces(self._points[variants], self._normals[variants], factors, self.parts[variants])

    def read(self, parts: Array, variants: slice = ALL) -> Array:
        """Returns the outgoing amplitudes of traces, by Green's formula; shape (variants, parities, count, slots)."""
        return self._symmetry.strengths(parts) @ self.parts[variants].swapaxes(2, 3)

    def moments(self, parts: Array, order: int) -> Array:
        """Returns the moments of the scattered field, in the atom's frame; shape (variants, count, 2 order + 1)."""
        by_slot = _join_parities(self.read(parts)) * self._gains
        return by_slot @ regular_waves(self.harmonics, order).T

    def amplitudes(self, local: Array) -> Array:
        """Returns the incoming amplitudes of the field Σ local_n R_n, with R_n the regular harmonics about the atom."""
        return local @ regular_waves(self.harmonics, local.shape[2] // 2) * self._gains

    def incoming(self, local: Array) -> Array:
        """Returns the parts of the traces of the field Σ local_n R_n."""
        return _apply_by_parity(self.amplitudes(local), self.parts)


def _join_parities(by_parity: Array) -> Array:
    """Reshapes from (variants, parities, count, slots of one parity) to (variants, count, all slots)."""
    return by_parity.swapaxes(1, 2).reshape(len(by_parity), by_parity.shape[2], -1)


def _apply_by_parity(amplitudes: Array, matrices: Array) -> Array:
    """Multiplies each parity's amplitudes by its own matrix; the result has shape (variants, parities, count, any)."""
    by_parity = amplitudes.reshape(*amplitudes.shape[:2], *matrices.shape[1:3]).swapaxes(1, 2)
    return by_parity @ matrices


@lru_cache(maxsize=64)
def _ring(harmonics: Harmonics) -> tuple[Array, Array]:
    """Returns the directions of a ring's poles, and their strengths for a unit amplitude; shape (poles, slots).

    There is one pole for each harmonic, and the strengths are the weights of the real discrete Fourier transform.
    """
    count = harmonics.used.sum()
    orders = harmonics.orders.ravel()
    angles = 2 * np.pi * np.arange(count) / count
    phases = np.outer(angles, orders)
    patterns = np.where(orders > 0, np.sin(phases), np.cos(phases))
    doubling = np.where(orders == 0, 1, 2)
    return np.exp(1j * angles), patterns * doubling * harmonics.used.ravel() / count


class RingPort:
    """Cylindrical harmonics, radiated by a ring of poles that stays as it is when the atom turns.

    The amplitudes are the Fourier coefficients of the poles' strengths and readings. `reflection` is the atom's
    T-matrix between them. It has a block for each parity; shape (variants, parities, slots, slots).
    """

    turns_with_atom = False

    def __init__(self, harmonics: Harmonics, mesh: Mesh, factors: AtomFactors, radii: Array) -> None:
        """`radii` holds the radius of each variant's enclosing circle."""
        self.size = harmonics.orders.size
        directions, self._strengths = _ring(harmonics)
        radius = _RING_RADIUS * radii[:, None]
        arc = 2 * np.pi * radius / len(directions)
        self.contour = np.stack([radius, arc], axis=1) * directions
        # Monopole and dipole in quadrature: together they radiate every harmonic, whatever the ring's radius.
        monopole = 1j * np.sqrt(arc)
        dipole = np.minimum(radius, 1) * np.sqrt(arc)
        self.poles = np.stack([radius, monopole, dipole], axis=1) * directions
        self.poles[:, 1] = monopole  # it has no direction
        self.basis = HarmonicBasis(harmonics, mesh, factors, self._gains(harmonics))
        self._factors = factors
        self._responses = np.empty_like(self.basis.parts)  # the total traces for a unit amplitude in each slot
        self.reflection = np.empty((*self._responses.shape[:3], harmonics.orders.shape[1]), complex)

    def _gains(self, harmonics: Harmonics) -> Array:
        """Returns what the pole at φ = 0 reads of J_n(r) cos nφ, for the n of each slot; shape (variants, slots)."""
        order = self.poles.shape[2] // 2
        place, monopole, dipole = self.poles[:, :, :1].swapaxes(0, 1)
        traces = harmonics_of(order).traces(place, dipole, np.ones((len(place), 1), complex))
        cosines = traces[..., 0][:, order - np.abs(harmonics.orders.ravel())]
        return monopole * cosines[..., 0] + cosines[..., 1]

    def make(self, variants: slice = ALL) -> None:
        """Solves for each harmonic. The factors and the basis of these variants must have been made."""
        self._responses[variants] = self._factors.solve_parts(self.basis.parts[variants], variants)
        self.reflection[variants] = self.basis.read(self._responses[variants], variants)

    def emit(self, parts: Array) -> Array:
        return _join_parities(self.basis.read(parts))

    def receive(self, amplitudes: Array) -> Array:
        return _apply_by_parity(amplitudes, self._responses)

    def reflect(self, amplitudes: Array) -> Array:
        """Applies the T-matrix: it returns the outgoing amplitudes for incoming ones."""
        return _join_parities(_apply_by_parity(amplitudes, self.reflection))

    def from_poles(self, rows: Array) -> Array:
        # The strengths are real, so a real product serves for both parts at half the cost.
        as_reals = rows.T.copy().view(float)
        return (self._strengths.T @ as_reals).view(complex).T.copy()


class OutlinePort:
    """Monopoles and dipoles on the outline itself, for an atom whose enclosing circle comes close to another's.

    The amplitudes are the poles' own strengths and readings: a monopole at each node of a mesh that is `refinement`
    times finer than the atom's, and then a dipole at each.
    """

    turns_with_atom = True

    def __init__(self, fine: Mesh, refinement: int, factors: AtomFactors) -> None:
        """Each dipole is as long as the root of its node's weight, so that sums of squares are integrals."""
        nodes = len(fine)
        root_weights = np.sqrt(fine.speeds)
        # The gradient differentiates u, so compression must keep it accurate at every node, however small its weight.
        monopole = np.maximum(root_weights.max(axis=1, keepdims=True), _LEAST_MONOPOLE)
        monopoles = np.broadcast_to(monopole, root_weights.shape)
        self.size = 2 * nodes
        self.poles = np.zeros((len(root_weights), 3, self.size), complex)
        self.poles[:, 0] = np.tile(fine.points, 2)
        self.poles[:, 1, :nodes] = monopoles
        self.poles[:, 2, nodes:] = fine.normals / root_weights
        self.contour = np.stack([fine.points, fine.normals], axis=1)
        self._scales = np.stack([1 / (monopoles * refinement), root_weights], axis=1)[:, None]  # undo the poles' own
        self._refinement = refinement
        self._factors = factors

    def emit(self, parts: Array, variants: slice = ALL) -> Array:
        traces = self._factors.symmetry.join(parts)
        sources = refine(strengths(traces), self._refinement) * self._scales[variants]
        return sources.reshape(*sources.shape[:2], -1)

    def incoming(self, amplitudes: Array, variants: slice = ALL) -> Array:
        """Returns the incoming field's traces on the atom's own mesh; shape (variants, count, 2, nodes)."""
        readings = amplitudes.reshape(*amplitudes.shape[:2], 2, -1)
        return coarsen(readings * self._scales[variants], self._refinement)

    def receive(self, amplitudes: Array) -> Array:
        return self._factors.solve_parts(self._factors.symmetry.split(self.incoming(amplitudes)))

    def scattering(self, interpolation: Array, variant: int) -> Array:
        """Returns P T Pᵀ, one variant's T-matrix as seen from a skeleton with that interpolation matrix P."""
        chosen = slice(variant, variant + 1)
        symmetry = self._factors.symmetry
        incoming = symmetry.split(self.incoming(interpolation[None], chosen))
        sources = symmetry.strengths(self._factors.solve_parts(incoming, chosen))
        by_parity = incoming[0] @ sources[0].swapaxes(1, 2)  # by reciprocity, the incoming traces also read the sources
        return np.sum(by_parity, axis=0)

    def from_poles(self, rows: Array) -> Array:
        return rows


class AtomOperator:
    """The mesh, factors, harmonics and port of a few variants of one atom.

    Only its geometry is there at first. Each of its `pieces` must then be made, which is cubic in the nodes. After
    that, turning or moving an atom costs nothing.
    """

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
        self.port: AtomPort
        if spec.on_ring:
            ring = RingPort(harmonics, self.mesh, self.factors, radii=sizes[:, 2])
            self.port = ring
            self.basis = ring.basis
        else:
            fine = make_meshes(spec.shape, sizes, grading, refinement)
            self.port = OutlinePort(fine, refinement, self.factors)
            unit_gains = np.ones((len(sizes), harmonics.orders.size), complex)
            self.basis = HarmonicBasis(harmonics, self.mesh, self.factors, unit_gains)

    @property
    def pieces(self) -> list[slice]:
        """Ranges of the variants, each a job for one thread."""
        return slices(len(self.sizes), max(_PIECE_ENTRIES // len(self.mesh) ** 2, 1))

    def make(self, variants: slice = ALL) -> Self:
        self.factors.make(variants)
        self.basis.make(variants)
        if isinstance(self.port, RingPort):
            self.port.make(variants)
        return self
