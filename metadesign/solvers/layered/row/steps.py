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
from metadesign.runtime.jit import brief
from metadesign.solvers.layered.row.scene import RowScene

Notes = tuple[Array, ...]  # what `forward` leaves for `backward`


class Sizes(NamedTuple):
    """The modes that the fronts hold."""

    behind: int
    ahead: int


@brief
def _blend(matrices: Array, terms: Array, rows: int, columns: int) -> Array:
    """The first rows and columns of a Chebyshev series of complex matrices, which are given as floats."""
    blended = np.zeros((rows, 2 * columns))
    for i in range(rows):
        for term, weight in enumerate(terms):
            row = matrices[term, i]
            for j in range(2 * columns):
                blended[i, j] += weight * row[j]
    return blended.view(np.complex128)


class ModalStep:
    """An atom with only modes on both sides. Its cost is cubic in their number, whatever its poles.

    With B and F its own reflections behind and ahead, and t its transmission:  R' = F + t (1 - R B)⁻¹ R tᵀ.
    """

    def __init__(self, scene: RowScene, member: int, way: int, sizes: Sizes, gap: float, reflection: Array) -> None:
        """`gap` lies between the atom and the next front."""
        mount, terms = scene.mount(member), scene.terms[member]
        n, m = sizes
        behind, ahead = mount.emitters(scene.modes)[::way]
        self._to_behind, self._to_ahead = behind[:n], ahead[:m]
        self._onward = np.exp(-scene.modes.rates[:m, None] * gap)
        back, through, front = mount.modal(scene.modes).view(float)[::way]
        self._back = _blend(back, terms, n, n)
        self._through = _blend(through, terms, m, n) if way > 0 else _blend(through, terms, n, m).T
        self._echoes = np.linalg.solve(np.eye(n) - reflection @ self._back, reflection)
        total = _blend(front, terms, m, m) + self._through @ self._echoes @ self._through.T
        self.reflection = total * (self._onward * self._onward.T)

    def forward(self, front: Array, readings: Array, alone: Array, given: Array) -> tuple[Array, Notes]:
        """`readings` are the sources' own at the poles, `alone` the strengths that these excite, and `given` more."""
        alone = alone + given
        sent_back = self._to_behind @ alone
        arriving = front + self._echoes @ (self._back @ front + sent_back)
        return self._onward * (self._through @ arriving + self._to_ahead @ alone), (arriving, sent_back, readings)

    def backward(self, front: Array, notes: Notes) -> tuple[Array, Array]:
        """The x for the front behind, and all that the atom's poles read."""
        arriving, sent_back, readings = notes
        from_ahead = self._onward * front
        passed = self._through.T @ from_ahead
        arriving = arriving + self._echoes @ passed
        readings = readings + self._to_behind.T @ arriving + self._to_ahead.T @ from_ahead
        return passed + sent_back + self._back @ arriving, readings


@dataclass(frozen=True, eq=False)
class Advance:
    """The matrix from a front with the new atom's poles after it, to the next front."""

    decays: Array  # of the modes that both fronts hold
    modes: int  # how many the next front holds
    retired: list[tuple[slice, Array]]  # the rows of poles that turn into modes, and their emitters
    kept: Array  # the rows of those that stay poles

    def __call__(self, rows: Array) -> Array:
        result = np.vstack([np.zeros((self.modes, rows.shape[1])), rows[self.kept]])
        result[: len(self.decays)] = self.decays[:, None] * rows[: len(self.decays)]
        for poles, emitter in self.retired:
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

    def __init__(self, scattering: Array, reading: Array, advance: Advance, reflection: Array) -> None:
        self._scattering, self._reading, self._advance = scattering, reading, advance
        returned, identity = reflection @ reading.T, np.eye(len(scattering))
        self._loop = reading @ returned
        self._echoes = np.linalg.inv(identity - self._loop @ scattering)
        self._sending = advance(np.vstack([returned, identity]))
        carried = self._carried(self._carried(reflection).T)
        self.reflection = carried + self._sending @ (scattering @ self._echoes) @ self._sending.T

    def _carried(self, rows: Array) -> Array:
        return self._advance(np.vstack([rows, np.zeros((len(self._scattering), rows.shape[1]))]))

    def forward(self, front: Array, readings: Array, alone: Array, given: Array) -> tuple[Array, Notes]:
        readings = self._echoes @ (readings + self._reading @ front + self._loop @ given)
        return self._carried(front) + self._sending @ (self._scattering @ readings + given), (readings, given)

    def backward(self, front: Array, notes: Notes) -> tuple[Array, Array]:
        (readings, given), (poles, size) = notes, self._reading.shape
        readings = readings + self._echoes @ (self._sending.T @ front)
        passed = self._advance.transposed(front, size + poles)[:size]
        return passed + self._reading.T @ (self._scattering @ readings + given), readings
