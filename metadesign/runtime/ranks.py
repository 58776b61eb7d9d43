"""The ranks of an MPI launch as a team.

MPI can be started once in each rank, and waits for all the others. So only the command that was itself launched starts
it, and every such command does, if only to tell the others that it has work of its own.
"""

import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any

import cloudpickle

from metadesign.errors import EXIT_CODES, InputError
from metadesign.runtime import launch
from metadesign.runtime.signals import on_forced_stop
from metadesign.runtime.team import Team, serve

# A blocking receive would keep a core busy however long it waits, so a rank polls. Between polls it sleeps for a share
# of its wait so far, which lengthens a wait by no more than that share. The bounds are in seconds.
_NAP_SHARE = 0.02
_SHORTEST_NAP = 5e-4
_LONGEST_NAP = 0.1
_AWAKE = 0.2  # seconds of a wait without a nap: a core that naps between steps is slower in the next one

# The leader has a thread for each other rank. They call MPI one at a time, which MPI_THREAD_SERIALIZED allows.
_mpi_calls = threading.Lock()
_ABORT_PATIENCE = 1.0  # seconds; a send to a rank that is busy may hold the lock for much longer


class _Rank:
    """A link to one other rank."""

    def __init__(self, world: Any, rank: int) -> None:
        self._world = world
        self._rank = rank

    def send(self, message: Any) -> None:
        content = pickle.PickleBuffer(cloudpickle.dumps(message))  # as a buffer, it is sent without a further copy
        with _mpi_calls:
            self._world.send(content, self._rank)

    def receive(self, idle: bool) -> Any:
        start = time.monotonic()
        while not self._has_sent():
            waited = time.monotonic() - start
            if idle and waited < _AWAKE and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(min(max(_NAP_SHARE * waited, _SHORTEST_NAP), _LONGEST_NAP))
        with _mpi_calls:
            content = self._world.recv(source=self._rank)
        return pickle.loads(content)

    def _has_sent(self) -> bool:
        with _mpi_calls:
            return self._world.Iprobe(self._rank)


@dataclass(frozen=True)
class RollCall:
    """What a process has learnt of the other ranks. With no field set, it is alone or has work of its own."""

    world: Any = None  # MPI's communicator, if all ranks were given the same command
    obstacle: str | None = None  # why the ranks cannot reach each other, with the cure
    in_script: bool = False  # whether the obstacle is that a rank's script started this command


@cache
def roll_call() -> RollCall:
    """Starts MPI if this process is one of several ranks, and compares its command with those of the others."""
    switch = os.environ.get(launch.SWITCH)
    if launch.launch_size() == 1 or switch == "0":
        return RollCall()
    os.environ[launch.SWITCH] = "0"  # for the processes that this one starts
    if switch != "1" and not launch.is_the_rank():
        obstacle = f"a script started this command; start it with `exec`, or with {launch.SWITCH}=1"
        return RollCall(obstacle=obstacle, in_script=True)
    if switch != "1" and not launch.is_wired():
        return RollCall(obstacle="the launcher offers MPI no way to reach the others; use `srun --mpi=pmi2`")
    if find_spec("mpi4py") is None:
        return RollCall(obstacle="mpi4py is not installed; run: pip install 'metadesign[mpi]'")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # its wheels raise the second, and a build from source the first
        cause = str(error).partition("\n")[0]
        obstacle = f"mpi4py finds no MPI library ({cause}); load the cluster's MPI module, or run: pip install mpich"
        return RollCall(obstacle=obstacle)
    answer = _compare_commands(MPI)
    if answer.world is None:
        MPI.Finalize()  # now, since at the exit it would wait for the slowest rank
    return answer


def _compare_commands(mpi: Any) -> RollCall:
    """Every rank gathers the same facts, so all of them come to the same answer."""
    from mpi4py.util import pkl5

    command = os.getcwd(), sys.argv[1:]
    commands, thread_levels = zip(*mpi.COMM_WORLD.allgather((command, mpi.Query_thread())), strict=True)
    if len(commands) == 1:
        return RollCall(obstacle="this MPI library does not fit the launcher; use the library's own mpiexec")
    if any(other != command for other in commands):
        return RollCall()
    if min(thread_levels) < mpi.THREAD_SERIALIZED:
        return RollCall(
            obstacle="this MPI library may not be called from threads; use one that grants MPI_THREAD_SERIALIZED, "
            "and leave MPI4PY_RC_THREAD_LEVEL and MPI4PY_RC_THREADS unset"
        )
    return RollCall(world=pkl5.Intracomm(mpi.COMM_WORLD))  # the plain communicator may be limited to messages of 2 GB


def _refuse_to_repeat(answer: RollCall, shares_work: bool, has_own_folder: bool) -> None:
    """Keeps ranks that cannot reach each other from each running the same job.

    A command that shares its work, and was launched directly, was surely meant to be shared. Any other may be a rank's
    own work. It may run if it names its folder, whose lock then admits one rank, and otherwise on the first rank alone.
    """
    meant_to_share = shares_work and not answer.in_script
    if meant_to_share or not (has_own_folder or launch.launch_rank() == 0):
        raise InputError(
            f"the {launch.launch_size()} ranks cannot join, and each would run the whole job: {answer.obstacle}. "
            f"If each rank has work of its own, set {launch.SWITCH}=0"
        )


def _serve_and_exit(world: Any) -> None:
    try:
        serve(_Rank(world, 0))
    except BaseException:  # the leader would wait for ever for this rank's answer
        traceback.print_exc()
        sys.stderr.flush()
        world.Abort(EXIT_CODES["failed"])
    raise SystemExit(0)


def _end_all_ranks(world: Any) -> None:
    """For a forced stop. The other ranks ignore signals, and may be deep in a solve."""
    _mpi_calls.acquire(timeout=_ABORT_PATIENCE)
    world.Abort(EXIT_CODES["stopped"])


@contextmanager
def ranks(shares_work: bool = True, has_own_folder: bool = False) -> Iterator[Team]:
    """Gives the first rank its team. Any other rank with the same command serves it, and then exits.

    `shares_work` says whether the command makes use of a team, and `has_own_folder` whether it was given --out.
    """
    answer = roll_call()
    if answer.obstacle:
        _refuse_to_repeat(answer, shares_work, has_own_folder)
    world = answer.world
    if world is None:
        yield Team()
        return
    if world.rank > 0:
        _serve_and_exit(world)
    team = Team([_Rank(world, rank) for rank in range(1, world.size)])
    with on_forced_stop(lambda reason: _end_all_ranks(world)):
        try:
            yield team
        finally:
            team.dismiss()
