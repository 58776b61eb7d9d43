"""One atom's step in the sweep along a row.

The *front* between the atoms already taken and the rest holds the amplitudes of the modes, and the poles of atoms that
are too close for modes. All that lies behind it answers x, which comes in through the front, with f = R x + f₀.
A step is made from the R behind its atom, and gives the R ahead of it. `forward` then carries f₀ on, and `backward`
carries x back. Every matrix here is symmetric by reciprocity, so the way back uses transposes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array

Notes = tuple[Array, ...]  # what `forward` leaves for `backward`


class Traffic(NamedTuple):
    """Of one solve. Each has a column for each field."""

    readings: Array  # what the poles read of the sources alone
    given: Array  # the strengths that they send whatever they read
    total: Array  # all that they read, but for `received`
    sent: Array  # by each atom on its own, into the modes at its low and its high end; (members, 2, modes, fields)
    received: Array  # likewise, the modes that arrive at the atoms of `modal.ModalRun`s


@dataclass(frozen=True, eq=False)
class Advance:
    """The matrix from a front with the new atom's poles after it, to the next front."""

    decays: Array  # of the modes that both fronts hold
    modes: int  # how many the next front holds
    retired: list[tuple[slice, Array]]  # the rows of poles that turn into modes, and their emitters
    kept: Array  # the rows of those that stay poles

    def __call__(self, rows: Array) -> Array:
        """If the `rows` end before the new atom's poles, those count as zero."""
        result = np.zeros((self.modes + len(self.kept), rows.shape[1]), complex)
        kept = self.kept[self.kept < len(rows)]
        result[: len(self.decays)] = self.decays[:, None] * rows[: len(self.decays)]
        result[self.modes : self.modes + len(kept)] = rows[kept]
        for poles, emitter in self.retired:
            if poles.start < len(rows):
                result[: self.modes] += emitter @ rows[poles]
        return result

    def transposed(self, rows: Array, size: int) -> Array:
        result = np.zeros((size, rows.shape[1]), complex)
        result[: len(self.decays)] = self.decays[:, None] * rows[: len(self.decays)]
        result[self.kept] = rows[self.modes :]
        for poles, emitter in self.retired:
            result[poles] = emitter.T @ rows[: self.modes]
        return result


class PoleStep:
    """Any atom. Its cost is the square of the front's size times the number of its poles.

    With T its scattering matrix, C what its poles read of the front, A the advance and S = A [R Cᵀ; 1]:
    R' = A R Aᵀ + S T (1 - C R Cᵀ T)⁻¹ Sᵀ.
    """

    def __init__(self, poles: slice, scattering: Array, reading: Array, advance: Advance, reflection: Array) -> None:
        self._poles = poles
        self._scattering = scattering
        self._reading = reading
        self._advance = advance
        returned = reflection @ reading.T
        identity = np.eye(len(scattering))
        self._loop = reading @ returned
        self._echoes = np.linalg.inv(identity - self._loop @ scattering)
        self._sending = advance(np.vstack([returned, identity]))
        self.reflection = advance(advance(reflection).T)
        self.reflection += self._sending @ (scattering @ self._echoes) @ self._sending.T

    def forward(self, front: Array, traffic: Traffic) -> tuple[Array, Notes]:
        given = traffic.given[self._poles]
        readings = self._echoes @ (traffic.readings[self._poles] + self._reading @ front + self._loop @ given)
        return self._advance(front) + self._sending @ (self._scattering @ readings + given), (readings,)

    def backward(self, front: Array, notes: Notes, traffic: Traffic) -> Array:
        poles, size = self._reading.shape
        traffic.total[self._poles] = readings = notes[0] + self._echoes @ (self._sending.T @ front)
        passed = self._advance.transposed(front, size + poles)[:size]
        return passed + self._reading.T @ (self._scattering @ readings + traffic.given[self._poles])
