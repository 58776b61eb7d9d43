"""The few strongest responses of a family's pillars, by balanced truncation.

They are the leading singular vectors of |G|^½ T |G|^½, where G leads to some typical neighbours: the fields that are
both strongly scattered and strongly felt. Then T ≈ V t Vᵀ, and U are the smoothest fields with VᵀU = 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from metadesign.arrays import Array
from metadesign.solvers.pillars.array.mirrors import Folded
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Ensemble, Scatterers
from metadesign.solvers.pillars.graf import couplings, sending

ROUGH = np.complex64  # a preconditioner's rounding costs no accuracy
_SAMPLED = 6  # members of a family, from which its responses are found
_NEIGHBOURS = np.array([1, 3 + 0j])  # in pitches; there are two more at right angles
_POWER = 0.4  # of G Gᴴ. The theory has ¼; with 16 responses this took 17 iterations where that took 23.


class Responses(NamedTuple):
    """Each is even or odd in both mirrors."""

    fields: Array  # U
    readers: Array  # V
    likes: Array  # for each response, a function of the port that has its symmetry
    strengths: Array  # t of each kept member
    receiving: Array  # `Port.incoming` and `graf.sending` for the responses
    emitting: Array


def strongest(ensemble: Ensemble, folded: Folded, scatterers: Scatterers, count: int, pitch: float) -> Responses:
    port = folded.family.port
    kept = folded.kept
    incoming = ensemble.from_modes(port)
    offsets = max(pitch, 2 * port.berth.radius + port.berth.gap) * _NEIGHBOURS
    kernels = outgoing(ensemble.beta, offsets, 2 * port.highest)
    along_x = np.hstack(list(couplings(kernels, incoming, sending(incoming))))
    neighbours = np.hstack([along_x, port.turned(along_x.T, np.array(np.pi / 2)).T])
    matrices = Scatterers(folded.family, kept[:: max(len(kept) // _SAMPLED, 1)]).matrices()
    symmetries = port.parities + 2 * (port.orders % 2)
    squares = np.zeros(port.size)
    (fields, readers) = np.zeros((2, port.size, port.size), complex)
    for symmetry in np.unique(symmetries):
        rows = np.flatnonzero(symmetries == symmetry)
        block = np.ix_(rows, rows)
        sizes, axes = np.linalg.eigh(neighbours[rows] @ neighbours[rows].conj().T)
        roots = np.maximum(sizes, 1e-12 * sizes.max() + 1e-300) ** _POWER
        roots /= roots.max()
        balanced = np.hstack(list((axes * roots).T @ matrices[:, rows[:, None], rows] @ (axes * roots)))
        squares[rows], vectors = np.linalg.eigh(balanced @ balanced.conj().T)
        squares[rows] *= sizes.max() ** (4 * _POWER)
        fields[block] = (axes * roots) @ vectors.conj()
        readers[block] = (axes.conj() / roots) @ vectors
    chosen = np.argsort(-squares, kind="stable")[:count]
    readers = readers[:, chosen]
    fields = fields[:, chosen].astype(ROUGH)
    strengths = scatterers(np.broadcast_to(fields.T, (len(kept), *fields.T.shape))) @ fields
    receiving, emitting = (np.tensordot(readers.T, side, 1) for side in (incoming, sending(incoming)))
    return Responses(fields, readers.astype(ROUGH), chosen, strengths.astype(ROUGH), receiving, emitting)


def bilinear(target: Responses, source: Responses) -> Array:
    """The tensor that turns the kernels of `graf.couplings` into g = Vᵀ G V; shape (modes, orders, responses²)."""
    count, arriving, modes = target.receiving.shape
    padded = np.pad(source.emitting.T, ((0, 0), (arriving - 1,) * 2, (0, 0)))
    # The kernel of order l joins each harmonic n that arrives with n + l that leaves.
    shifted = sliding_window_view(padded, arriving, axis=1).swapaxes(2, 3)  # (modes, l, n, responses)
    receiving = np.ascontiguousarray(target.receiving.transpose(2, 0, 1))
    return (receiving[:, None] @ shifted).reshape(modes, -1, count**2)
