"""Solves a row by sweeping along it, in time and memory that are linear in the atoms.

Two sweeps start from the two ends, each carrying the reflection of all that it has passed (see `steps`), and meet in
the middle. There, with R₁, f₁ from below and R₂, f₂ from above, the rising front is (1 - R₁ R₂)⁻¹ (f₁ + R₁ f₂).
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.threads import pulse
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.steps import Advance, ModalStep, Notes, PoleStep, Sizes

_WORTH_TWO_SWEEPS = 16  # atoms
_WIDEST_FRONT = 12_000  # its reflection then takes 2.3 GB


class _Course(NamedTuple):
    members: Array
    way: int  # 1 towards +y, or -1
    end: float  # the y of its last front
    last_modes: int  # how many that front holds


class _Sweep:
    """Places here are measured along its own way."""

    def __init__(self, scene: RowScene, course: _Course) -> None:
        self._scene, self._way, cloud = scene, course.way, scene.cloud
        self._starts, self._stops = course.way * np.array([cloud.lows, cloud.highs])[:: course.way]
        self._members = course.members[np.argsort(self._starts[course.members], kind="stable")].tolist()
        self._steps: list[ModalStep | PoleStep] = []
        self.reflection = np.zeros((0, 0), complex)
        if len(cloud) == 1:  # no modes are needed
            nothing = Advance(np.zeros(0), 0, [], np.zeros(0, int))
            self._take(PoleStep(self._scattering(0), np.zeros((cloud.size, 0)), nothing, self.reflection))
            return
        close: list[int] = []  # the atoms whose poles the front holds
        modes = 0
        newest = -np.inf  # the last stop among the atoms that have become modes
        fronts = [*self._starts[self._members[1:]], course.way * course.end]
        for member, place in zip(self._members, fronts, strict=True):
            pulse("factorising")
            is_last = member == self._members[-1]
            retiring = [atom for atom in (*close, member) if is_last or self._stops[atom] + scene.bridged <= place]
            newest = max([newest, *self._stops[retiring]])
            ahead = course.last_modes if is_last else int(scene.modes.count(place - newest)) * (newest > -np.inf)
            sizes = Sizes(modes, ahead)
            if retiring and not close:
                self._take(ModalStep(scene, member, course.way, sizes, place - self._stops[member], self.reflection))
            else:
                self._take(self._pole_step(member, close, retiring, sizes, place))
            modes, close = ahead, [atom for atom in (*close, member) if atom not in retiring]

    def _take(self, step: ModalStep | PoleStep) -> None:
        self._steps.append(step)
        self.reflection = step.reflection
        del step.reflection  # only the last one is needed again

    def _scattering(self, member: int) -> Array:
        return self._scene.mount(member).family.scattering(self._scene.terms[member])

    def _pole_step(self, member: int, close: list[int], retiring: list[int], sizes: Sizes, place: float) -> PoleStep:
        scene, atoms = self._scene, [*close, member]
        edges = sizes.behind + np.cumsum([0, *(len(scene.mount(atom)) for atom in atoms)])
        if edges[-1] > _WIDEST_FRONT:
            raise ComputationError(
                f"{len(atoms)} atoms lie side by side along x, "
                "which is more than the solver allows with layers or a period"
            )
        rates = scene.modes.rates[: sizes.ahead]
        retired, kept = [], [np.zeros(0, int)]
        for atom, first, stop in zip(atoms, edges, edges[1:], strict=False):
            if atom in retiring:
                emitter = scene.mount(atom).emitters(scene.modes)[:: self._way][1][: sizes.ahead]
                retired.append((slice(first, stop), np.exp(-rates * (place - self._stops[atom]))[:, None] * emitter))
            else:
                kept.append(np.arange(first, stop))
        decays = np.exp(-rates[: sizes.behind] * (place - self._starts[member]))
        from_modes = scene.mount(member).emitters(scene.modes)[:: self._way][0][: sizes.behind].T
        reading = np.hstack([from_modes, *(scene.coupling(member, atom) for atom in close)])
        advance = Advance(decays, sizes.ahead, retired, np.concatenate(kept))
        return PoleStep(self._scattering(member), reading, advance, self.reflection)

    def forward(self, readings: Array, alone: Array, given: Array) -> tuple[Array, list[Notes]]:
        front, all_notes = np.zeros((0, readings.shape[1]), complex), []
        for step, rows in zip(self._steps, map(self._scene.cloud.rows, self._members), strict=True):
            front, notes = step.forward(front, readings[rows], alone[rows], given[rows])
            all_notes.append(notes)
        return front, all_notes

    def backward(self, front: Array, all_notes: list[Notes], total: Array) -> None:
        for step, member, notes in zip(self._steps[::-1], self._members[::-1], all_notes[::-1], strict=True):
            front, total[self._scene.cloud.rows(member)] = step.backward(front, notes)


class RowFactors:
    def __init__(self, scene: RowScene) -> None:
        self._scene = scene
        if len(scene.cloud) > 1:
            modes = scene.modes
            scene.workers.map(lambda mount: mount.emitters(modes), scene.cloud.radiators, "factorising")
        self._sweeps = scene.workers.map(lambda course: _Sweep(scene, course), self._courses(), "factorising")

    def _courses(self) -> list[_Course]:
        """Two, if a gap near the middle is wide enough for the modes alone."""
        scene, cloud = self._scene, self._scene.cloud
        order = np.argsort(cloud.lows, kind="stable")
        gaps = cloud.lows[order][1:] - np.maximum.accumulate(cloud.highs[order])[:-1]
        cuts = 1 + np.flatnonzero(gaps >= scene.bridged)
        if len(cloud) < _WORTH_TWO_SWEEPS or not cuts.size:
            return [_Course(order, 1, cloud.highs.max(), 0)]
        cut = cuts[np.argmin(np.abs(cuts - len(cloud) / 2))]
        end, modes = cloud.lows[order[cut]], int(scene.modes.count(gaps[cut - 1]))
        return [_Course(order[:cut], 1, end, modes), _Course(order[cut:], -1, end, modes)]

    def solve(self, readings: Array, given: Array | None = None) -> Array:
        """From what the poles read of sources to what they read of sources and all other atoms; (poles, fields).

        The poles also send the `given` strengths, whatever they read.
        """
        given = np.zeros(readings.shape) if given is None else given
        alone, total = self._scene.radiated(readings), np.empty_like(readings)
        fronts, notes = zip(*(sweep.forward(readings, alone, given) for sweep in self._sweeps), strict=True)
        if len(fronts) == 2:
            below, above = (sweep.reflection for sweep in self._sweeps)
            rising = np.linalg.solve(np.eye(len(below)) - below @ above, fronts[0] + below @ fronts[1])
            fronts = (above @ rising + fronts[1], rising)
        for sweep, front, left_behind in zip(self._sweeps, fronts, notes, strict=True):
            sweep.backward(front, left_behind, total)
        return total
