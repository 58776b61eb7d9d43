"""Solves a row's multiple scattering by sweeping along it, in time and memory that are linear in its members.

Between points that are apart along y, the stack's Green's function is a short sum of modes (see `physics.modes`). So
all that passes a *front* between two members is a short vector, and the row can be solved as a stack of layers is, by
the S-matrix recursion. A sweep takes one member after another, and carries the reflection R and the emission f of all
that it has passed (see `steps`). Members that are too close for modes stay in the front as their poles.

Two sweeps start from the two ends, side by side, and meet in the middle. There, with R₁ and f₁ from below and R₂ and f₂
from above, what rises through the front is (1 - R₁ R₂)⁻¹ (f₁ + R₁ f₂). Both sweeps then run back to their ends.
"""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.threads import pulse
from metadesign.solvers.layered.row.modal import ModalRun
from metadesign.solvers.layered.row.scene import MemberBatch, RowScene
from metadesign.solvers.layered.row.steps import FrontTransfer, PoleStep, Saved, SweepArrays

_WORTH_TWO_SWEEPS = 16  # members; a shorter row is too little work for a second thread
_WIDEST_FRONT = 12_000  # its reflection then takes 2.3 GB


class _SweepPlan(NamedTuple):
    """What one sweep covers."""

    members: Array
    way: int  # 1 towards +y, or -1
    end: float  # the y of its last front
    first_modes: int  # how many its first front holds, for what comes from other periods
    last_modes: int  # and how many its last front holds


class _StepPlan(NamedTuple):
    """What one member's step does to the front."""

    member: int
    held: list[int]  # the members whose poles the front behind it holds
    converted: list[int]  # those, of these and itself, whose poles turn into modes at the front ahead
    place: float  # of the front ahead, which is where the next member starts
    gap: float  # from there back to the last member that has turned into modes; infinite if none has

    @property
    def is_modal(self) -> bool:
        """Whether the fronts on both sides of the member hold only modes."""
        return bool(self.converted) and not self.held


class _Sweep:
    """The factorised steps of one sweep. `reflection` is R at its last front. Places are measured along its own way."""

    def __init__(self, scene: RowScene, plan: _SweepPlan) -> None:
        """Factorises all steps. Members that have only modes between them are taken as one `ModalRun`."""
        self._scene = scene
        self._way = plan.way
        cloud = scene.cloud
        # Where each member's poles start and end along the way.
        self._starts, self._ends = (cloud.lows, cloud.highs) if plan.way > 0 else (-cloud.highs, -cloud.lows)
        self._steps: list[ModalRun | PoleStep] = []
        self.reflection = np.zeros((plan.first_modes, plan.first_modes), complex)
        if len(cloud) == 1:
            self._take(self._lone_step())
            return

        step_plans = self._plan_steps(plan)
        members = np.array([step.member for step in step_plans])
        places = np.array([step.place for step in step_plans])
        gaps = np.array([step.gap for step in step_plans])
        modes_ahead = np.where(np.isfinite(gaps), scene.modes.count(gaps), plan.first_modes)
        front_modes = np.concatenate([[plan.first_modes], modes_ahead[:-1], [plan.last_modes]])
        for is_modal, numbers in groupby(range(len(step_plans)), lambda number: step_plans[number].is_modal):
            run = np.array(list(numbers))
            if is_modal:
                to_fronts = places[run] - self._ends[members[run]]
                sizes = front_modes[run[0] : run[-1] + 2]
                self._take(ModalRun(scene, members[run], plan.way, sizes, to_fronts, self.reflection))
                continue
            for number in run.tolist():
                pulse("factorising")
                behind, ahead = front_modes[number : number + 2].tolist()
                self._take(self._pole_step(step_plans[number], behind, ahead))

    def _plan_steps(self, plan: _SweepPlan) -> list[_StepPlan]:
        """Orders the members along the way. Each turns into modes at the first front that is a modal gap beyond it."""
        members = plan.members[np.argsort(self._starts[plan.members], kind="stable")].tolist()
        places = [*self._starts[members[1:]].tolist(), plan.way * plan.end]
        ends = self._ends.tolist()
        modal_gap = self._scene.modal_gap
        steps = []
        held = list[int]()
        last_converted_end = -np.inf
        for member, place in zip(members, places, strict=True):
            as_poles = [*held, member]
            is_last = member == members[-1]
            converted = [each for each in as_poles if is_last or ends[each] + modal_gap <= place]
            last_converted_end = max([last_converted_end, *(ends[each] for each in converted)])
            steps.append(_StepPlan(member, held, converted, place, gap=place - last_converted_end))
            held = [each for each in as_poles if each not in converted]
        return steps

    def _take(self, step: ModalRun | PoleStep) -> None:
        self._steps.append(step)
        self.reflection = step.reflection
        del step.reflection  # only the last one is needed again

    def _t_matrix(self, member: int) -> Array:
        return self._scene.mount(member).family.t_matrix(self._scene.terms[member])

    def _emitters(self, member: int) -> tuple[Array, Array]:
        """The matrices from the member's strengths to the modes that leave it backwards, and onwards."""
        at_low, at_high = self._scene.mount(member).emitters(self._scene.modes)
        return (at_low, at_high) if self._way > 0 else (at_high, at_low)

    def _lone_step(self) -> PoleStep:
        """The step of a row's only member. Both its fronts are empty, so no modes need to be found."""
        cloud = self._scene.cloud
        to_nothing = FrontTransfer(decays=np.zeros(0), modes=0, converted=[], kept=np.zeros(0, int))
        return PoleStep(cloud.rows(0), self._t_matrix(0), np.zeros((cloud.size, 0)), to_nothing, self.reflection)

    def _pole_step(self, step: _StepPlan, behind: int, ahead: int) -> PoleStep:
        """The step between fronts that hold so many modes, and the poles that the plan says."""
        scene = self._scene
        member = step.member
        as_poles = [*step.held, member]
        first_rows = behind + np.cumsum([0, *(len(scene.mount(each)) for each in as_poles)])
        if first_rows[-1] > _WIDEST_FRONT:
            raise ComputationError(
                f"{len(as_poles)} atoms lie side by side along x, "
                "which is more than the solver allows with layers or a period"
            )
        rates = scene.modes.rates[:ahead]
        converted = []
        kept = [np.zeros(0, int)]
        for each, first, stop in zip(as_poles, first_rows[:-1], first_rows[1:], strict=True):
            if each in step.converted:
                _, onwards = self._emitters(each)
                to_front = np.exp(-rates * (step.place - self._ends[each]))
                converted.append((slice(first, stop), to_front[:, None] * onwards[:ahead]))
            else:
                kept.append(np.arange(first, stop))
        decays = np.exp(-rates[:behind] * (step.place - self._starts[member]))
        transfer = FrontTransfer(decays, ahead, converted, np.concatenate(kept))

        backwards, _ = self._emitters(member)
        reading = np.hstack([backwards[:behind].T, *(scene.coupling(member, each) for each in step.held)])
        return PoleStep(scene.cloud.rows(member), self._t_matrix(member), reading, transfer, self.reflection)

    def forward(self, front: Array, arrays: SweepArrays) -> tuple[Array, list[Saved]]:
        """From what enters the first front to the emission at the last; and what the steps have saved."""
        saved_by_step = []
        for step in self._steps:
            front, saved = step.forward(front, arrays)
            saved_by_step.append(saved)
        return front, saved_by_step

    def backward(self, front: Array, saved_by_step: list[Saved], arrays: SweepArrays) -> Array:
        """From what enters the last front to what leaves the first. On the way, it stores what each member reads."""
        for step, saved in zip(self._steps[::-1], saved_by_step[::-1], strict=True):
            front = step.backward(front, saved, arrays)
        return front


class RowFactors:
    """The factors of 1 - G T, for a row on its own or for one cell of a period.

    `open_modes` is the number of modes that may enter and leave at each end. It is zero unless there is a period, and
    modes alone can carry all that comes from the other cells.
    """

    def __init__(self, scene: RowScene) -> None:
        self._scene = scene
        self._has_modes = len(scene.cloud) > 1
        self.open_modes = 0
        if self._has_modes:
            modes = scene.modes
            if scene.period and (to_next_cell := scene.period - scene.cloud.length) >= scene.modal_gap:
                self.open_modes = int(modes.count(to_next_cell))
            # The mounts remember these, and here they can be made side by side.
            scene.workers.map(lambda batch: batch.mount.modal_series(modes), scene.batches, "factorising")
        self._sweeps = scene.workers.map(lambda plan: _Sweep(scene, plan), self._plan_sweeps(), "factorising")

    def _plan_sweeps(self) -> list[_SweepPlan]:
        """Two sweeps that meet in the modal gap nearest the middle; or one, if the row is short or has no such gap."""
        scene = self._scene
        cloud = scene.cloud
        order = np.argsort(cloud.lows, kind="stable")
        gaps = cloud.lows[order][1:] - np.maximum.accumulate(cloud.highs[order])[:-1]
        cuts = 1 + np.flatnonzero(gaps >= scene.modal_gap)
        if len(cloud) < _WORTH_TWO_SWEEPS or not cuts.size:
            return [_SweepPlan(order, 1, cloud.highs.max(), first_modes=self.open_modes, last_modes=self.open_modes)]
        cut = cuts[np.argmin(np.abs(cuts - len(cloud) / 2))]
        meeting = cloud.lows[order[cut]]
        modes = int(scene.modes.count(gaps[cut - 1]))
        return [
            _SweepPlan(order[:cut], 1, meeting, first_modes=self.open_modes, last_modes=modes),
            _SweepPlan(order[cut:], -1, meeting, first_modes=self.open_modes, last_modes=modes),
        ]

    def solve(self, readings: Array, imposed: Array | None = None) -> Array:
        """The a that obeys a = `readings` + G (T a + `imposed`); all have shape (poles, fields).

        So it leads from what the poles read of the sources to what they read of the sources and all other members.
        """
        arrays = self._arrays(readings, np.zeros(readings.shape) if imposed is None else imposed)
        self._for_each_batch(self._emit, arrays)
        nothing_enters = np.zeros((2, self.open_modes, readings.shape[1]), complex)
        self._run_sweeps(nothing_enters, arrays)
        self._for_each_batch(self._receive, arrays)
        return arrays.total

    def end_response(self) -> Array:
        """What the members scatter into the `open_modes` that leave, for each that enters; (2 × modes, 2 × modes).

        Rows and columns list the low end first. What passes through unscattered is not part of it.
        """
        count = self.open_modes
        cloud = self._scene.cloud
        no_sources = np.broadcast_to(0j, (cloud.size, 2 * count))
        each_mode = np.eye(2 * count, dtype=complex).reshape(2, count, -1)
        leaving = np.vstack(self._run_sweeps(each_mode, self._arrays(no_sources, no_sources)))
        unscattered = np.diag(np.exp(-self._scene.modes.rates[:count] * cloud.length))
        return leaving - np.kron([[0, 1], [1, 0]], unscattered)

    def _arrays(self, readings: Array, imposed: Array) -> SweepArrays:
        modes = len(self._scene.modes.rates) if self._has_modes else 0
        shape = len(self._scene.cloud), 2, modes, readings.shape[1]
        return SweepArrays(readings, imposed, readings.copy(), np.zeros(shape, complex), np.zeros(shape, complex))

    def _run_sweeps(self, entering: Array, arrays: SweepArrays) -> list[Array]:
        """From the modes that enter at the low and the high end, of shape (2, modes, fields), to those that leave."""
        sweeps = self._sweeps
        workers = self._scene.workers
        both = range(len(sweeps))
        passes = workers.map(lambda number: sweeps[number].forward(entering[number], arrays), both, "solving")
        emissions, saved = zip(*passes, strict=True)
        if len(sweeps) == 1:
            at_low = sweeps[0].backward(entering[1], saved[0], arrays)
            at_high = emissions[0] + sweeps[0].reflection @ entering[1]
            return [at_low, at_high]
        below, above = (sweep.reflection for sweep in sweeps)
        rising = np.linalg.solve(np.eye(len(below)) - below @ above, emissions[0] + below @ emissions[1])
        falling = above @ rising + emissions[1]
        back = falling, rising
        return workers.map(lambda number: sweeps[number].backward(back[number], saved[number], arrays), both, "solving")

    def _for_each_batch(self, job: Callable[[MemberBatch, SweepArrays], None], arrays: SweepArrays) -> None:
        """Runs a job on views of each batch's share of the arrays, whose first axis is then that of its members."""
        scene = self._scene
        cloud = scene.cloud
        readings = cloud.shares(arrays.readings)
        imposed = cloud.shares(arrays.imposed)
        total = cloud.shares(arrays.total)

        def run(kind: int) -> None:
            members = cloud.members_of(kind)
            own = SweepArrays(
                readings[kind], imposed[kind], total[kind], arrays.sent[members], arrays.received[members]
            )
            job(scene.batches[kind], own)

        scene.workers.map(run, range(len(scene.batches)) if self._has_modes else (), "solving")

    def _emit(self, batch: MemberBatch, arrays: SweepArrays) -> None:
        """Fills in the modes that each member would send if it were alone with the sources."""
        strengths = batch.mount.family.strengths(batch.terms, arrays.readings) + arrays.imposed
        for end, emitter in enumerate(batch.mount.emitters(self._scene.modes)):
            arrays.sent[:, end] = _times_each(emitter, strengths)

    def _receive(self, batch: MemberBatch, arrays: SweepArrays) -> None:
        """Adds what the poles read of the modes that have arrived."""
        for end, emitter in enumerate(batch.mount.emitters(self._scene.modes)):
            arrays.total[:] += _times_each(emitter.T, arrays.received[:, end])


def _times_each(matrix: Array, columns: Array) -> Array:
    """A matrix (m, n) times each member's columns; from shape (members, n, fields) to (members, m, fields)."""
    return np.tensordot(columns, matrix, (1, 1)).swapaxes(1, 2)
