"""The few strongest responses of a family's pillars, by balanced truncation. The preconditioner works with these alone.

They are the leading singular vectors of |G|^½ T |G|^½, where G leads to some typical neighbours: the fields that are
both strongly scattered and strongly felt. Then T ≈ V t Vᵀ, and U are the smoothest fields with VᵀU = 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from metadesign.arrays import Array
from metadesign.solvers.pillars.array.mirrors import FoldedFamily
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble, Scatterers
from metadesign.solvers.pillars.graf import couplings, sending

ROUGH = np.complex64  # a preconditioner's rounding costs no accuracy
_SAMPLED = 6  # members of a family, from which its responses are found
_NEIGHBOURS = np.array([1, 3 + 0j])  # in pitches; there are two more at right angles
_WEAK = 1e-3  # of a pillar's strongest response
_POWER = 0.4  # of G Gᴴ. The theory has ¼; with 16 responses this took 17 iterations where that took 23.


class Responses(NamedTuple):
    """The r responses of one family. Each is even or odd in both mirrors."""

    fields: Array  # U; shape (functions, r)
    readers: Array  # V; shape (functions, r)
    likes: Array  # for each response, the number of a basis function that has its symmetry
    of_port: Array  # V goes on into a port, where each kept member has its own; shape (members, r, port's functions)
    t_matrices: Array  # t = UᵀT U of each kept member; shape (members, r, r)
    receiving: Array  # Vᵀ times `IncidentBasis.incoming` of the modes; shape (r, harmonics, modes)
    emitting: Array  # Vᵀ times `graf.sending`, likewise

    def read(self, arriving: Array) -> Array:
        """Vᵀ x of the kept members."""
        reduced = arriving @ self.readers
        if count := self.of_port.shape[2]:
            reduced += (self.of_port @ arriving[:, -count:, None])[..., 0]
        return reduced

    def of_members(self, folded: FoldedFamily) -> Array:
        """V of all members; shape (members, r, functions). An image has its origin's, as they have one size."""
        readers = np.tile(self.readers.T, (len(folded.origins), 1, 1))
        readers[..., readers.shape[2] - self.of_port.shape[2] :] = self.of_port[folded.origins]
        return readers


def strongest(ensemble: Ensemble, folded: FoldedFamily, scatterers: Scatterers, count: int, pitch: float) -> Responses:
    """That `count` of responses, for pillars about a pitch apart. `scatterers` has T of the family's kept members."""
    basis = folded.family.basis
    kept = folded.kept
    incoming = ensemble.from_modes(basis)
    emitting = sending(incoming)
    offsets = max(pitch, 2 * basis.cylinder.radius + basis.cylinder.gap) * _NEIGHBOURS
    kernels = outgoing(ensemble.beta, offsets, 2 * basis.highest)
    along_x = np.hstack(list(couplings(kernels, incoming, emitting)))
    along_y = basis.turned(along_x.T, np.array(np.pi / 2)).T
    from_neighbours = np.hstack([along_x, along_y])  # G; shape (functions, 4 × functions)
    sampled = Scatterers(folded.family, kept[:: max(len(kept) // _SAMPLED, 1)]).matrices()

    symmetries = basis.symmetries[: basis.cylindrical]
    importance = np.zeros(basis.cylindrical)
    fields, readers = np.zeros((2, basis.size, basis.size), complex)
    for symmetry in np.unique(symmetries):
        rows = np.flatnonzero(symmetries == symmetry)
        block = np.ix_(rows, rows)
        t_matrices = sampled[:, rows[:, None], rows]
        importance[rows], fields[block], readers[block] = _balanced(from_neighbours[rows], t_matrices)

    chosen = np.argsort(-importance, kind="stable")[:count]
    readers = readers[:, chosen]
    fields = fields[:, chosen].astype(ROUGH)
    moments = scatterers(np.broadcast_to(fields.T, (len(kept), *fields.T.shape)))
    reduced = moments @ fields
    of_port = _undone(reduced, moments[..., basis.cylindrical :]).astype(ROUGH)
    receiving, emitting = (np.tensordot(readers.T, side, 1) for side in (incoming, emitting))
    return Responses(fields, readers.astype(ROUGH), chosen, of_port, reduced.astype(ROUGH), receiving, emitting)


def _undone(t_matrices: Array, moments: Array) -> Array:
    """V from T U = V t, for each member. A response that t all but lacks is left out."""
    if not moments.size:
        return moments
    left, values, right = np.linalg.svd(t_matrices)
    inverses = values / (values**2 + (_WEAK * values[:, :1]) ** 2)
    return (right.conj().swapaxes(1, 2) * inverses[:, None]) @ left.conj().swapaxes(1, 2) @ moments


def _balanced(from_neighbours: Array, t_matrices: Array) -> tuple[Array, Array, Array]:
    """All responses of one symmetry: their squared singular values, and their U and V as columns."""
    gains, axes = np.linalg.eigh(from_neighbours @ from_neighbours.conj().T)
    roots = np.maximum(gains, 1e-12 * gains.max() + 1e-300) ** _POWER  # smaller gains are rounding
    roots /= roots.max()
    root = axes * roots  # stands for |G|^½
    balanced = np.hstack(list(root.T @ t_matrices @ root))
    squares, vectors = np.linalg.eigh(balanced @ balanced.conj().T)
    # The roots' scale is put back, so that the four symmetries can be compared.
    squares *= gains.max() ** (4 * _POWER)
    return squares, root @ vectors.conj(), (axes.conj() / roots) @ vectors


def bilinear(target: Responses, source: Responses) -> Array:
    """The tensor that turns the kernels of `graf.couplings` into g = Vᵀ G V; shape (modes, orders, r²)."""
    count, arriving, modes = target.receiving.shape
    padded = np.pad(source.emitting.T, ((0, 0), (arriving - 1,) * 2, (0, 0)))
    # The kernel of order l joins each harmonic n that arrives with n + l that leaves.
    shifted = sliding_window_view(padded, arriving, axis=1).swapaxes(2, 3)  # (modes, l, n, responses)
    receiving = np.ascontiguousarray(target.receiving.transpose(2, 0, 1))
    return (receiving[:, None] @ shifted).reshape(modes, -1, count**2)
