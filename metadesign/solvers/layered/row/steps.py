"""One member's step in the sweep along a row (see `sweep`).

The *front* lies between the members that the sweep has passed and the rest. It holds the amplitudes of the modes, and
after them the poles of members that are still too close for modes. If x comes in through the front, all that lies
behind it sends back

    f = R x + f₀,

where R is its reflection matrix, and f₀ is what the sources drive it to send. A step is made from the R behind its
member, and gives the R ahead of it. `forward` then carries f₀ on, and `backward` carries x back. R and the T-matrices
are symmetric by reciprocity, so the way back uses the transposes of the way forward.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array

Saved = tuple[Array, ...]  # what a step's `forward` leaves for its `backward`


class SweepArrays(NamedTuple):
    """The work arrays of a solve. The first three have shape (poles, fields), the rest (members, 2, modes, fields)."""

    readings: Array  # what the poles read of the sources alone
    imposed: Array  # the strengths that they send whatever they read
    total: Array  # all that they read, but for `received`
    sent: Array  # the modes that each member would send on its own, at its low and its high end
    received: Array  # the modes that arrive at both ends of the members of a `modal.ModalRun`


@dataclass(frozen=True, eq=False)
class FrontTransfer:
    """The matrix from one front, followed by the poles of a new member, to the next front. It is never formed."""

    decays: Array  # of the modes that both fronts hold, on the way from one to the other
    modes: int  # how many the next front holds
    converted: list[tuple[slice, Array]]  # the rows of poles that turn into modes, each with its matrix (modes, poles)
    kept: Array  # the rows of the poles that stay poles

    def __call__(self, rows: Array) -> Array:
        """The matrix times `rows`. If these end before the new member's poles, those count as zero."""
        result = np.zeros((self.modes + len(self.kept), rows.shape[1]), complex)
        kept = self.kept[self.kept < len(rows)]
        result[: len(self.decays)] = self.decays[:, None] * rows[: len(self.decays)]
        result[self.modes : self.modes + len(kept)] = rows[kept]
        for poles, emitter in self.converted:
            if poles.start < len(rows):
                result[: self.modes] += emitter @ rows[poles]
        return result

    def transposed(self, rows: Array, size: int) -> Array:
        """Its transpose times `rows`. `size` is that of the first front and the new member's poles together."""
        result = np.zeros((size, rows.shape[1]), complex)
        result[: len(self.decays)] = self.decays[:, None] * rows[: len(self.decays)]
        result[self.kept] = rows[self.modes :]
        for poles, emitter in self.converted:
            result[poles] = emitter.T @ rows[: self.modes]
        return result


class PoleStep:
    """The step past any member. Its cost is the square of the front's size times the number of the member's poles.

    Let T be the member's T-matrix, C what its poles read of the front, and A the transfer to the next front. Its poles
    read L = C R Cᵀ of their own strengths, by way of all that lies behind, and send E = A [R Cᵀ; 1] into the next
    front. So the reflection ahead is

        R′ = A R Aᵀ + E T (1 - L T)⁻¹ Eᵀ.
    """

    def __init__(
        self, poles: slice, t_matrix: Array, reading: Array, transfer: FrontTransfer, reflection: Array
    ) -> None:
        """`poles` are the member's rows in the flat arrays. `reading` is C, of shape (poles, front)."""
        self._poles = poles
        self._t_matrix = t_matrix
        self._reading = reading
        self._transfer = transfer
        returned = reflection @ reading.T
        identity = np.eye(len(t_matrix))
        self._loop = reading @ returned  # L
        self._round_trips = np.linalg.inv(identity - self._loop @ t_matrix)
        self._sending = transfer(np.vstack([returned, identity]))  # E
        self.reflection = transfer(transfer(reflection).T)
        self.reflection += self._sending @ (t_matrix @ self._round_trips) @ self._sending.T

    def forward(self, front: Array, arrays: SweepArrays) -> tuple[Array, Saved]:
        """From f₀ behind the member to f₀ ahead of it. It saves what the poles read if nothing comes from ahead."""
        imposed = arrays.imposed[self._poles]
        driving = arrays.readings[self._poles] + self._reading @ front + self._loop @ imposed
        readings = self._round_trips @ driving
        strengths = self._t_matrix @ readings + imposed
        return self._transfer(front) + self._sending @ strengths, (readings,)

    def backward(self, front: Array, saved: Saved, arrays: SweepArrays) -> Array:
        """From x ahead of the member to x behind it. It stores all that the poles read."""
        poles, size = self._reading.shape
        readings = saved[0] + self._round_trips @ (self._sending.T @ front)
        arrays.total[self._poles] = readings
        strengths = self._t_matrix @ readings + arrays.imposed[self._poles]
        passed = self._transfer.transposed(front, size + poles)[:size]
        return passed + self._reading.T @ strengths
