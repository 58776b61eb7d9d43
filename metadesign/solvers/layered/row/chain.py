"""Solves a row by a sweep along it, in time and memory that are linear in the atoms.

The *front* between the atoms already taken and the rest holds the amplitudes of the modes, and the poles of atoms that
are too close for modes. What lies behind it is summed up as f = R x + f₀: x comes in through the front, and f goes out.
Two sweeps start from the two ends and meet in the middle.
"""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.jit import brief
from metadesign.runtime.threads import slices
from metadesign.solvers.layered.row.scene import RowScene

_WORTH_TWO_SWEEPS = 16  # atoms
_WIDEST_FRONT = 12_000
_STEPS_AT_ONCE = 128  # between two looks at the clock


@brief
def _blend(matrices: Array, terms: Array, rows: int, columns: int) -> Array:
    blended = np.zeros((rows, 2 * columns))
    for i in range(rows):
        for term, weight in enumerate(terms):
            row = matrices[term, i]
            for j in range(2 * columns):
                blended[i, j] += weight * row[j]
    return blended.view(np.complex128)


class _ModalStep:
    """An atom with only modes on both sides. Its cost is cubic in their number, whatever its poles."""

    def __init__(self, scene: RowScene, member: int, way: int, count: int, onward: Array) -> None:
        self._scene, self._member, self._way, self._onward = scene, member, way, onward[:, None]
        behind, ahead = scene.mount(member).emitters(scene.modes)[::way]
        self._behind, self._ahead = behind[:count], ahead[: len(onward)]

    def take(self, reflection: Array) -> Array:
        scene, n, m = self._scene, len(self._behind), len(self._ahead)
        back, through, front = scene.mount(self._member).modal(scene.modes).view(float)[:: self._way]
        terms = scene.terms[self._member]
        self._back = _blend(back, terms, n, n)
        self._through = _blend(through, terms, m, n) if self._way > 0 else _blend(through, terms, n, m).T
        self._echoes = np.linalg.solve(np.eye(n) - reflection @ self._back, reflection)
        total = self._through @ self._echoes @ self._through.T + _blend(front, terms, m, m)
        return total * (self._onward * self._onward.T)

    def forward(self, front: Array, readings: Array, alone: Array) -> tuple[Array, tuple[Array, ...]]:
        sent = self._behind @ alone
        arriving = front + self._echoes @ (self._back @ front + sent)
        return self._onward * (self._through @ arriving + self._ahead @ alone), (arriving, sent, readings)

    def backward(self, front: Array, arriving: Array, sent: Array, readings: Array) -> tuple[Array, Array]:
        front = self._onward * front
        passed = self._through.T @ front
        arriving = arriving + self._echoes @ passed
        return passed + sent + self._back @ arriving, readings + self._behind.T @ arriving + self._ahead.T @ front


@dataclass(frozen=True, eq=False)
class _Advance:
    """From a front with the new atom's poles after it, to the next front."""

    decays: Array  # of the modes that both fronts hold
    count: int  # of the next front's modes
    retired: list[tuple[slice, Array]]  # poles that turn into modes
    kept: Array

    def __call__(self, rows: Array) -> Array:
        result = np.vstack([np.zeros((self.count, rows.shape[1])), rows[self.kept]])
        result[: len(self.decays)] = self.decays[:, None] * rows[: len(self.decays)]
        for own, emitter in self.retired:
            result[: self.count] += emitter @ rows[own]
        return result

    def transposed(self, rows: Array, size: int) -> Array:
        result = np.zeros((size, rows.shape[1]), complex)
        result[: len(self.decays)], result[self.kept] = (
            self.decays[:, None] * rows[: len(self.decays)],
            rows[self.count :],
        )
        for own, emitter in self.retired:
            result[own] = emitter.T @ rows[: self.count]
        return result


class _PoleStep:
    """Any atom. Its cost is the square of the front's size times the number of its poles."""

    def __init__(self, scene: RowScene, member: int, behind: Array, close: list[int], advance: _Advance) -> None:
        self._scene, self._member, self._behind, self._close, self._advance = scene, member, behind, close, advance

    def _carried(self, rows: Array) -> Array:
        return self._advance(np.vstack([rows, np.zeros((len(self._own), rows.shape[1]))]))

    def take(self, reflection: Array) -> Array:
        scene, member = self._scene, self._member
        self._own = scene.mount(member).family.scattering(scene.terms[member])
        self._reading = np.hstack([self._behind.T, *(scene.coupling(member, other) for other in self._close)])
        returned, identity = reflection @ self._reading.T, np.eye(len(self._own))
        self._echoes = np.linalg.inv(identity - self._reading @ returned @ self._own)
        self._sending = self._advance(np.vstack([returned, identity]))
        return self._carried(self._carried(reflection).T) + self._sending @ (self._own @ self._echoes) @ self._sending.T

    def forward(self, front: Array, readings: Array, alone: Array) -> tuple[Array, tuple[Array, ...]]:
        readings = self._echoes @ (readings + self._reading @ front)
        return self._carried(front) + self._sending @ (self._own @ readings), (readings,)

    def backward(self, front: Array, readings: Array) -> tuple[Array, Array]:
        readings = readings + self._echoes @ (self._sending.T @ front)
        passed = self._advance.transposed(front, sum(self._reading.shape))[: self._reading.shape[1]]
        return passed + self._reading.T @ (self._own @ readings), readings


class _Sweep:
    """Towards +y if `way` is 1, else towards -y. Its last front lies at `end`, and holds `last_count` modes."""

    def __init__(self, scene: RowScene, members: Array, way: int, end: float, last_count: int) -> None:
        cloud, modes = scene.cloud, scene.modes if len(scene.cloud) > 1 else None
        starts, stops = way * np.array([cloud.lows, cloud.highs])[::way]
        self.members = members[np.argsort(starts[members], kind="stable")].tolist()
        self._rows, self.reflection = [cloud.rows(member) for member in self.members], np.zeros((0, 0), complex)
        self.steps: list[_ModalStep | _PoleStep] = []
        if modes is None:
            self.steps.append(
                _PoleStep(scene, 0, np.zeros((0, cloud.size)), [], _Advance(np.zeros(0), 0, [], np.zeros(0, int)))
            )
            return
        close: list[int] = []
        count, newest = 0, -np.inf  # `newest` is the last stop among the atoms that have become modes
        for member, place in zip(self.members, [*starts[self.members[1:]], way * end], strict=True):
            last, front = member == self.members[-1], [*close, member]
            retiring = [own for own in front if last or stops[own] + scene.bridged <= place]
            newest = max([newest, *stops[retiring]])
            following = last_count if last else int(modes.count(place - newest)) * (newest > -np.inf)
            rates = modes.rates[:following]
            if retiring == front == [member]:
                self.steps.append(_ModalStep(scene, member, way, count, np.exp(-rates * (place - stops[member]))))
            else:
                edges = count + np.cumsum([0, *(len(cloud.radiator(own)) for own in front)])
                if edges[-1] > _WIDEST_FRONT:
                    raise ComputationError(
                        f"{len(front)} atoms lie side by side along x, "
                        "which is more than the solver allows with layers or a period"
                    )
                retired, kept = [], [np.zeros(0, int)]
                for own, first, stop in zip(front, edges, edges[1:], strict=False):
                    if own in retiring:
                        emitter = cloud.radiator(own).emitters(modes)[::way][1][:following]
                        retired.append((slice(first, stop), np.exp(-rates * (place - stops[own]))[:, None] * emitter))
                    else:
                        kept.append(np.arange(first, stop))
                advance = _Advance(
                    np.exp(-rates[:count] * (place - starts[member])), following, retired, np.concatenate(kept)
                )
                behind = cloud.radiator(member).emitters(modes)[::way][0][:count]
                self.steps.append(_PoleStep(scene, member, behind, close, advance))
            count, close = following, [own for own in front if own not in retiring]

    def take(self, part: slice) -> None:
        for step in self.steps[part]:
            self.reflection = step.take(self.reflection)

    def forward(self, readings: Array, alone: Array) -> tuple[Array, list[tuple[Array, ...]]]:
        front, notes = np.zeros((0, readings.shape[1]), complex), []
        for step, rows in zip(self.steps, self._rows, strict=True):
            front, note = step.forward(front, readings[rows], alone[rows])
            notes.append(note)
        return front, notes

    def backward(self, front: Array, notes: list[tuple[Array, ...]], total: Array) -> None:
        for step, rows, note in zip(self.steps[::-1], self._rows[::-1], notes[::-1], strict=True):
            front, total[rows] = step.backward(front, *note)


class Chain:
    def __init__(self, scene: RowScene) -> None:
        self._scene, cloud = scene, scene.cloud
        order = np.argsort(cloud.lows, kind="stable")
        gaps = cloud.lows[order][1:] - np.maximum.accumulate(cloud.highs[order])[:-1]
        cuts = 1 + np.flatnonzero(gaps >= scene.bridged)
        if len(cloud) > 1:
            modes = scene.modes
            scene.workers.map(lambda own: own.emitters(modes), cloud.radiators, "factorising")
        if len(cloud) >= _WORTH_TWO_SWEEPS and cuts.size:
            cut = cuts[np.argmin(np.abs(cuts - len(cloud) / 2))]
            end, count = cloud.lows[order[cut]], int(scene.modes.count(gaps[cut - 1]))
            self._sweeps = [_Sweep(scene, order[:cut], 1, end, count), _Sweep(scene, order[cut:], -1, end, count)]
        else:
            self._sweeps = [_Sweep(scene, order, 1, cloud.highs.max(), 0)]
        for part in slices(max(len(sweep.steps) for sweep in self._sweeps), _STEPS_AT_ONCE):
            scene.workers.map(lambda job: job[0].take(job[1]), [(sweep, part) for sweep in self._sweeps], "factorising")

    def solve(self, readings: Array) -> Array:
        """From what the poles read of sources to what they read of sources and all other atoms; (poles, fields)."""
        alone, total = self._scene.radiated(readings), np.empty_like(readings)
        fronts, notes = zip(*(sweep.forward(readings, alone) for sweep in self._sweeps), strict=True)
        if len(fronts) == 2:
            left, right = (sweep.reflection for sweep in self._sweeps)
            rising = np.linalg.solve(np.eye(len(left)) - left @ right, fronts[0] + left @ fronts[1])
            fronts = (right @ rising + fronts[1], rising)
        for sweep, front, own in zip(self._sweeps, fronts, notes, strict=True):
            sweep.backward(front, own, total)
        return total
