"""The ranks of an MPI launch as a team.

MPI can be started once in each rank, and waits for all the others. So only the command that was itself launched starts
it, and every such command does, if only to tell the others that it has work of its own.
"""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import cloudpickle

from metadesign.runtime import launch
from metadesign.runtime.team import Team, serve

# of the wait so far; and seconds
_NAP_SHARE = 0.02
_SHORTEST_NAP = 5e-4
_LONGEST_NAP = 0.1
_AWAKE = 0.2  # seconds of a wait without a nap: a core that naps between steps is slower in the next one


class _Rank:
    def __init__(self, world: Any, rank: int) -> None:
        self._world = world
        self._rank = rank

    def send(self, message: Any) -> None:
        self._world.send(cloudpickle.dumps(message), self._rank)

    def receive(self, idle: bool) -> Any:
        start = time.monotonic()
        while not self._world.Iprobe(self._rank):  # a blocking call would keep a core busy, however long it waits
            waited = time.monotonic() - start
            if idle and waited < _AWAKE and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(min(max(_NAP_SHARE * waited, _SHORTEST_NAP), _LONGEST_NAP))
        return pickle.loads(self._world.recv(source=self._rank))


@cache
def roll_call() -> Any:
    """MPI's world, if all ranks were given the same command. Otherwise None, or why MPI is of no use."""
    switch = os.environ.get(launch.SWITCH)
    if launch.launch_size() == 1 or switch == "0":
        return None
    os.environ[launch.SWITCH] = "0"  # for the processes that this one starts
    if switch != "1" and not launch.is_the_rank():
        return f"a script started this command; to share its work, start it with `exec`, or with {launch.SWITCH}=1"
    if switch != "1" and not launch.is_wired():
        return "the launcher offers MPI no way to reach the others; to share the work, use `srun --mpi=pmi2`"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return "to share the work, pip install 'metadesign[mpi]'"
    commands = MPI.COMM_WORLD.allgather((os.getcwd(), sys.argv[1:]))
    if len(commands) > 1 and commands.count(commands[0]) == len(commands):
        return MPI.COMM_WORLD
    MPI.Finalize()  # now, since at the exit it would wait for the slowest rank
    return None if len(commands) > 1 else "this MPI library does not fit the launcher; use its own mpiexec"


@contextmanager
def ranks() -> Iterator[Team]:
    """The leader gets its team. Any other rank serves it, and then exits."""
    world = roll_call()
    if isinstance(world, str):
        print(f"warning: each of the {launch.launch_size()} ranks runs on its own: {world}", file=sys.stderr)
        world = None
    if world is not None and world.rank:
        try:
            serve(_Rank(world, 0))
        except BaseException:  # the leader would wait for ever for this rank's answer
            traceback.print_exc()
            sys.stderr.flush()
            world.Abort(1)
        raise SystemExit(0)
    team = Team([_Rank(world, rank) for rank in range(1, world.size)] if world is not None else [])
    try:
        yield team
    finally:
        team.dismiss()
