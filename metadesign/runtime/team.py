"""Processes that share a job: the ranks of an MPI launch, or helpers started on this machine.

The first process leads. It alone reads the config and writes the run; the others only answer its requests.
"""

import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import IO, Any, Protocol

import cloudpickle

from metadesign.errors import ComputationError
from metadesign.runtime.machine import SERIAL_BLAS
from metadesign.runtime.threads import Heartbeat, Workers

MOST_HELPERS = 3  # each has its own copy of the solver
_FORGET = "forget"  # the one request that gets no answer


class _Link(Protocol):
    def send(self, message: Any) -> None: ...

    def receive(self, idle: bool) -> Any:
        """`idle` says that this process has nothing else to do."""


class _Pipe:
    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming = incoming
        self._outgoing = outgoing

    def send(self, message: Any) -> None:
        self._outgoing.write(cloudpickle.dumps(message))
        self._outgoing.flush()

    def receive(self, idle: bool) -> Any:
        return pickle.load(self._incoming)


def _answer(
    jobs: dict[int, Callable[[Any], Any]], number: int, new_job: Callable[[Any], Any] | None, item: Any
) -> tuple[bool, Any]:
    try:
        jobs[number] = new_job or jobs[number]
        return True, jobs[number](item)
    except Exception as error:
        return False, error


def serve(leader: _Link) -> None:
    for name in ("SIGTERM", "SIGINT", "SIGUSR1", "SIGUSR2"):  # the leader stops the others, once its run is stored
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    jobs: dict[int, Callable[[Any], Any]] = {}
    with suppress(EOFError, BrokenPipeError):
        while request := leader.receive(idle=True):
            if request == _FORGET:
                jobs.clear()
            else:
                leader.send(_answer(jobs, *request))


class Team:
    def __init__(self, links: Sequence[_Link] = ()) -> None:
        self._links = links
        self.size = 1 + len(links)
        self._jobs: list[Callable[[Any], Any]] = []
        self._sent: set[tuple[int, int]] = set()
        self._pool = ThreadPoolExecutor(max(len(links), 1))

    def _ask(self, member: int, number: int, item: Any, needed: threading.Event | None) -> Any:
        link = self._links[member - 1]
        new = (member, number) not in self._sent
        self._sent.add((member, number))
        try:
            link.send((number, self._jobs[number] if new else None, item))
            if needed:  # looking for the answer any sooner would only interrupt this process's own work
                needed.wait()
            done, answer = link.receive(idle=needed is not None)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ComputationError(
                "a helper process died, perhaps for lack of memory; resume with --threads 1"
            ) from None
        if not done:
            raise answer
        return answer

    def map(
        self,
        job: Callable[[Any], Any],
        items: Sequence[Any],
        heartbeat: Heartbeat,
        pinned: bool = False,
        arrived: Callable[[int, Any], None] = lambda index, result: None,
    ) -> list[Any]:
        """Each member keeps its copy of `job` as it was first sent. If `pinned`, member i gets item i and no other.

        `arrived` is told of each result early, on the calling thread.
        """
        if job not in self._jobs:
            self._jobs.append(job)
        number = self._jobs.index(job)
        queue = list(items)
        tickets = itertools.count()
        assert not pinned or len(queue) <= self.size
        results: list[Any] = [None] * len(queue)
        untold: deque[int] = deque()
        own_done = threading.Event()

        def tell() -> None:
            while untold:
                arrived(index := untold.popleft(), results[index])

        def drain(member: int) -> None:
            try:
                for index in [member] if pinned else tickets:
                    if index >= len(queue):
                        return
                    item = items[index]
                    needed = own_done if pinned else None
                    results[index] = self._ask(member, number, item, needed) if member else job(item)
                    untold.append(index)
                    if not member:
                        tell()
            except BaseException:
                queue.clear()
                raise

        try:
            others = [self._pool.submit(drain, member) for member in range(1, min(self.size, len(queue)))]
            drain(0)
            own_done.set()
            while wait(others, timeout=0.2).not_done:
                tell()
                heartbeat("waiting for the other processes")
        finally:
            queue.clear()
            own_done.set()
        tell()
        for other in others:
            other.result()
        return results

    def forget(self) -> None:
        """Every member drops its jobs, with the memory that they hold."""
        for link in self._links:
            link.send(_FORGET)
        self._jobs = []
        self._sent = set()

    def dismiss(self) -> None:
        self._pool.shutdown()
        for link in self._links:
            link.send(None)


def python_child(code: str, stdin: int = subprocess.DEVNULL, **streams: Any) -> subprocess.Popen[bytes]:
    """It imports what this process would."""
    environment = os.environ | SERIAL_BLAS | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen([sys.executable, "-P", "-c", code], stdin=stdin, env=environment, **streams)


@contextmanager
def helpers(count: int) -> Iterator[Team]:
    """For work in small steps, on which threads would only wait for the interpreter's lock."""
    code = "from metadesign.runtime.team import _help; _help()"
    processes = [python_child(code, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(count)]
    try:
        yield Team([_Pipe(helper.stdout, helper.stdin) for helper in processes if helper.stdout and helper.stdin])
    finally:
        for process in processes:
            process.kill()
            process.wait()
            with suppress(OSError, ValueError):
                process.communicate()


@contextmanager
def local_team(launched: Team, workers: Workers, worth_it: bool = True) -> Iterator[tuple[Team, Workers]]:
    """The launched ranks, or else helpers that share the threads; and the workers of each member."""
    if launched.size > 1 or not worth_it:
        yield launched, workers
        return
    with helpers(min(workers.threads - 1, MOST_HELPERS)) as team:
        yield team, Workers(workers.threads // team.size, workers.heartbeat)


def _help() -> None:
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    serve(_Pipe(sys.stdin.buffer, answers))
