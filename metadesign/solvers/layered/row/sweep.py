"""Solves a row by sweeping along it, in time and memory that are linear in the atoms.

Two sweeps start from the two ends, each carrying the reflection of all that it has passed (see `steps`), and meet in
the middle. There, with R₁, f₁ from below and R₂, f₂ from above, the rising front is (1 - R₁ R₂)⁻¹ (f₁ + R₁ f₂).
"""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.threads import pulse
from metadesign.solvers.layered.row.modal import ModalRun
from metadesign.solvers.layered.row.scene import Members, RowScene
from metadesign.solvers.layered.row.steps import Advance, Notes, PoleStep, Traffic

_WORTH_TWO_SWEEPS = 16  # atoms
_WIDEST_FRONT = 12_000  # its reflection then takes 2.3 GB


class _Course(NamedTuple):
    members: Array
    way: int  # 1 towards +y, or -1
    end: float  # the y of its last front
    last_modes: int  # how many that front holds
    first_modes: int  # and its first front, for what comes from other periods


class _Stop(NamedTuple):
    """An atom's turn in a sweep."""

    member: int
    close: list[int]  # the atoms whose poles the front behind it holds
    retiring: list[int]  # those that turn into modes at the front ahead
    place: float  # of that front
    distance: float  # from there to the last atom that has become modes

    @property
    def is_modal(self) -> bool:
        return bool(self.retiring) and not self.close


class _Sweep:
    """Places here are measured along its own way."""

    def __init__(self, scene: RowScene, course: _Course) -> None:
        self._scene = scene
        self._way = course.way
        cloud = scene.cloud
        self._starts, self._stops = course.way * np.array([cloud.lows, cloud.highs])[:: course.way]
        self._steps: list[ModalRun | PoleStep] = []
        self.reflection = np.zeros((course.first_modes,) * 2, complex)
        if len(cloud) == 1:  # no modes are needed
            nothing = Advance(np.zeros(0), 0, [], np.zeros(0, int))
            self._take(
                PoleStep(cloud.rows(0), self._scattering(0), np.zeros((cloud.size, 0)), nothing, self.reflection)
            )
            return
        stops = self._itinerary(course)
        members, places, distances = (
            np.array([getattr(stop, name) for stop in stops]) for name in ("member", "place", "distance")
        )
        between = np.where(np.isfinite(distances), scene.modes.count(distances), course.first_modes)
        sizes = np.concatenate([[course.first_modes], between[:-1], [course.last_modes]])
        for is_modal, group in groupby(range(len(stops)), lambda number: stops[number].is_modal):
            run = np.array(list(group))
            if is_modal:
                gaps = places[run] - self._stops[members[run]]
                self._take(
                    ModalRun(scene, members[run], course.way, sizes[run[0] : run[-1] + 2], gaps, self.reflection)
                )
                continue
            for number in run.tolist():
                pulse("factorising")
                self._take(self._pole_step(stops[number], *sizes[number : number + 2].tolist()))

    def _itinerary(self, course: _Course) -> list[_Stop]:
        members = course.members[np.argsort(self._starts[course.members], kind="stable")].tolist()
        ends = self._stops.tolist()
        bridged = self._scene.bridged
        stops = []
        close = list[int]()
        newest = -np.inf
        for member, place in zip(members, [*self._starts[members[1:]].tolist(), course.way * course.end], strict=True):
            retiring = [atom for atom in (*close, member) if member == members[-1] or ends[atom] + bridged <= place]
            newest = max([newest, *(ends[atom] for atom in retiring)])
            stops.append(_Stop(member, close, retiring, place, place - newest))
            close = [atom for atom in (*close, member) if atom not in retiring]
        return stops

    def _take(self, step: ModalRun | PoleStep) -> None:
        self._steps.append(step)
        self.reflection = step.reflection
        del step.reflection  # only the last one is needed again

    def _scattering(self, member: int) -> Array:
        return self._scene.mount(member).family.scattering(self._scene.terms[member])

    def _pole_step(self, stop: _Stop, behind: int, ahead: int) -> PoleStep:
        """Between fronts of so many modes."""
        member, close, retiring, place, _ = stop
        scene = self._scene
        atoms = [*close, member]
        edges = behind + np.cumsum([0, *(len(scene.mount(atom)) for atom in atoms)])
        if edges[-1] > _WIDEST_FRONT:
            raise ComputationError(
                f"{len(atoms)} atoms lie side by side along x, "
                "which is more than the solver allows with layers or a period"
            )
        rates = scene.modes.rates[:ahead]
        retired = []
        kept = [np.zeros(0, int)]
        for atom, first, last in zip(atoms, edges, edges[1:], strict=False):
            if atom in retiring:
                emitter = scene.mount(atom).emitters(scene.modes)[:: self._way][1][:ahead]
                retired.append((slice(first, last), np.exp(-rates * (place - self._stops[atom]))[:, None] * emitter))
            else:
                kept.append(np.arange(first, last))
        decays = np.exp(-rates[:behind] * (place - self._starts[member]))
        from_modes = scene.mount(member).emitters(scene.modes)[:: self._way][0][:behind].T
        reading = np.hstack([from_modes, *(scene.coupling(member, atom) for atom in close)])
        advance = Advance(decays, ahead, retired, np.concatenate(kept))
        return PoleStep(scene.cloud.rows(member), self._scattering(member), reading, advance, self.reflection)

    def forward(self, front: Array, traffic: Traffic) -> tuple[Array, list[Notes]]:
        all_notes = []
        for step in self._steps:
            front, notes = step.forward(front, traffic)
            all_notes.append(notes)
        return front, all_notes

    def backward(self, front: Array, all_notes: list[Notes], traffic: Traffic) -> Array:
        for step, notes in zip(self._steps[::-1], all_notes[::-1], strict=True):
            front = step.backward(front, notes, traffic)
        return front


class RowFactors:
    def __init__(self, scene: RowScene) -> None:
        self._scene = scene
        self._has_modes = len(scene.cloud) > 1
        gap = (scene.period or 0) - (scene.cloud.highs.max() - scene.cloud.lows.min())
        # The modes that enter and leave at both ends, if nothing else comes from the other periods.
        self.open_modes = (
            int(scene.modes.count(gap)) if self._has_modes and scene.period and gap >= scene.bridged else 0
        )
        if self._has_modes:
            modes = scene.modes
            scene.workers.map(lambda batch: batch.mount.modal(modes), scene.batches, "factorising")
        self._sweeps = scene.workers.map(lambda course: _Sweep(scene, course), self._courses(), "factorising")

    def _courses(self) -> list[_Course]:
        """Two, if a gap near the middle is wide enough for the modes alone."""
        scene = self._scene
        cloud = self._scene.cloud
        order = np.argsort(cloud.lows, kind="stable")
        gaps = cloud.lows[order][1:] - np.maximum.accumulate(cloud.highs[order])[:-1]
        cuts = 1 + np.flatnonzero(gaps >= scene.bridged)
        if len(cloud) < _WORTH_TWO_SWEEPS or not cuts.size:
            return [_Course(order, 1, cloud.highs.max(), self.open_modes, self.open_modes)]
        cut = cuts[np.argmin(np.abs(cuts - len(cloud) / 2))]
        end = cloud.lows[order[cut]]
        modes = int(scene.modes.count(gaps[cut - 1]))
        return [
            _Course(order[:cut], 1, end, modes, self.open_modes),
            _Course(order[cut:], -1, end, modes, self.open_modes),
        ]

    def solve(self, readings: Array, given: Array | None = None) -> Array:
        """From what the poles read of sources to what they read of sources and all other atoms; (poles, fields).

        The poles also send the `given` strengths, whatever they read.
        """
        traffic = self._traffic(readings, np.zeros(readings.shape) if given is None else given)
        self._for_each_batch(self._emit, traffic)
        self._pass(np.zeros((2, self.open_modes, readings.shape[1]), complex), traffic)
        self._for_each_batch(self._receive, traffic)
        return traffic.total

    def echoes(self) -> Array:
        """What the atoms add to the `open_modes` that leave at the low and the high end, for each that enters there."""
        count = self.open_modes
        cloud = self._scene.cloud
        dark = np.broadcast_to(0j, (cloud.size, 2 * count))
        leaving = np.vstack(
            self._pass(np.eye(2 * count, dtype=complex).reshape(2, count, -1), self._traffic(dark, dark))
        )
        passing = np.diag(np.exp(-self._scene.modes.rates[:count] * (cloud.highs.max() - cloud.lows.min())))
        return leaving - np.kron([[0, 1], [1, 0]], passing)

    def _traffic(self, readings: Array, given: Array) -> Traffic:
        shape = len(self._scene.cloud), 2, len(self._scene.modes.rates) if self._has_modes else 0, readings.shape[1]
        return Traffic(readings, given, readings.copy(), np.zeros(shape, complex), np.zeros(shape, complex))

    def _pass(self, entering: Array, traffic: Traffic) -> list[Array]:
        """From the fronts that enter at the low and the high end to those that leave there."""
        sweeps = self._sweeps
        workers = self._scene.workers
        passes = workers.map(lambda way: sweeps[way].forward(entering[way], traffic), range(len(sweeps)), "solving")
        fronts, notes = zip(*passes, strict=True)
        if len(sweeps) == 1:
            return [sweeps[0].backward(entering[1], notes[0], traffic), fronts[0] + sweeps[0].reflection @ entering[1]]
        below, above = (sweep.reflection for sweep in sweeps)
        rising = np.linalg.solve(np.eye(len(below)) - below @ above, fronts[0] + below @ fronts[1])
        back = above @ rising + fronts[1], rising
        return workers.map(lambda way: sweeps[way].backward(back[way], notes[way], traffic), range(2), "solving")

    def _for_each_batch(self, job: Callable[[Members, Traffic], None], traffic: Traffic) -> None:
        """The job gets the batch's share of the traffic, with an axis for its members."""
        scene = self._scene
        firsts = np.searchsorted(scene.cloud.kinds, np.arange(len(scene.batches) + 1)).tolist()
        by_poles = [[share for _, _, share in scene.cloud.parts(flat)] for flat in traffic[:3]]

        def run(kind: int) -> None:
            members = slice(firsts[kind], firsts[kind + 1])
            readings, given, total = (part[kind] for part in by_poles)
            job(scene.batches[kind], Traffic(readings, given, total, traffic.sent[members], traffic.received[members]))

        scene.workers.map(run, range(len(scene.batches)) if self._has_modes else (), "solving")

    def _emit(self, batch: Members, share: Traffic) -> None:
        strengths = batch.mount.family.strengths(batch.terms, share.readings) + share.given
        for end, emitter in enumerate(batch.mount.emitters(self._scene.modes)):
            share.sent[:, end] = _each(emitter, strengths)

    def _receive(self, batch: Members, share: Traffic) -> None:
        for end, emitter in enumerate(batch.mount.emitters(self._scene.modes)):
            share.total[:] += _each(emitter.T, share.received[:, end])


def _each(matrix: Array, columns: Array) -> Array:
    """The matrix times each member's columns, in one product."""
    return np.tensordot(columns, matrix, (1, 1)).swapaxes(1, 2)
