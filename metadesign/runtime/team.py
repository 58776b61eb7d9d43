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
from metadesign.runtime.signals import STOP_SIGNALS, on_forced_stop
from metadesign.runtime.threads import Heartbeat, Workers

MOST_HELPERS = 3  # each loads its own copy of the solver, so more would trade much memory for little time
_WAIT = 0.2  # seconds between two heartbeats, while the leader waits for the others
_FORGET = "forget"  # the one request that gets no answer


class _Link(Protocol):
    """A connection between the leader and one other member."""

    def send(self, message: Any) -> None: ...

    def receive(self, idle: bool) -> Any:
        """Waits for the next message. `idle` says that this process has nothing else to do meanwhile."""


class _Pipe:
    """A link through the standard streams of a helper process."""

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
    """Runs job `number` on an item. Returns True and the result, or False and the exception."""
    try:
        jobs[number] = new_job or jobs[number]
        return True, jobs[number](item)
    except Exception as error:
        return False, error


def serve(leader: _Link) -> None:
    """Answers the leader's requests until it sends None or is gone."""
    for number in STOP_SIGNALS:  # the leader stops the others, once its run is stored
        signal.signal(number, signal.SIG_IGN)
    jobs: dict[int, Callable[[Any], Any]] = {}
    with suppress(EOFError, BrokenPipeError):
        while request := leader.receive(idle=True):
            if request == _FORGET:
                jobs.clear()
            else:
                leader.send(_answer(jobs, *request))


class Team:
    """The leader's view of the processes. Member 0 is the leader itself, and member i is at the end of link i - 1."""

    def __init__(self, links: Sequence[_Link] = ()) -> None:
        self._links = links
        self.size = 1 + len(links)
        self._jobs: list[Callable[[Any], Any]] = []
        self._sent: set[tuple[int, int]] = set()  # pairs of a member and the number of a job that it holds
        self._pool = ThreadPoolExecutor(max(len(links), 1))

    def _ask(self, member: int, number: int, item: Any, needed: threading.Event | None) -> Any:
        """A member's result of job `number` for an item. It is fetched only once `needed`, if given, is set."""
        link = self._links[member - 1]
        is_new = (member, number) not in self._sent
        self._sent.add((member, number))
        try:
            link.send((number, self._jobs[number] if is_new else None, item))
            if needed:  # looking for the answer any sooner would only interrupt this process's own work
                needed.wait()
            succeeded, answer = link.receive(idle=needed is not None)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ComputationError(
                "a helper process died, perhaps for lack of memory; resume with --threads 1"
            ) from None
        if not succeeded:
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
        """The results of `job` for all items, in their order. A member takes the next item as soon as it is free.

        If `pinned`, member i gets item i and no other. Each member keeps its copy of `job` as it was first sent, with
        any state that it gathers. `arrived` gets each index and result as they come in, on the calling thread.
        """
        if job not in self._jobs:
            self._jobs.append(job)
        number = self._jobs.index(job)
        queue = list(items)  # emptied to abandon the work
        tickets = itertools.count()
        assert not pinned or len(queue) <= self.size
        results: list[Any] = [None] * len(queue)
        unreported: deque[int] = deque()
        own_done = threading.Event()

        def report() -> None:
            while unreported:
                index = unreported.popleft()
                arrived(index, results[index])

        def drain(member: int) -> None:
            """Gives one member items until none is left. Each member but the leader has a thread for this."""
            try:
                for index in [member] if pinned else tickets:
                    if index >= len(queue):
                        return
                    item = items[index]
                    needed = own_done if pinned else None
                    results[index] = self._ask(member, number, item, needed) if member else job(item)
                    unreported.append(index)
                    if not member:
                        report()
            except BaseException:
                queue.clear()
                raise

        try:
            others = [self._pool.submit(drain, member) for member in range(1, min(self.size, len(queue)))]
            drain(0)
            own_done.set()
            while wait(others, timeout=_WAIT).not_done:
                report()
                heartbeat("waiting for the other processes")
        finally:
            queue.clear()
            own_done.set()
        report()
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
        """Waits for the answers that are still due, and then tells every member to exit."""
        self._pool.shutdown()
        for link in self._links:
            link.send(None)


def python_child(code: str, stdin: int = subprocess.DEVNULL, **streams: Any) -> subprocess.Popen[bytes]:
    """Starts a Python process that runs `code`, with the same import path as this one."""
    environment = os.environ | SERIAL_BLAS | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen([sys.executable, "-P", "-c", code], stdin=stdin, env=environment, **streams)


@contextmanager
def helpers(count: int) -> Iterator[Team]:
    """A team of new processes, for work in small steps, on which threads would only wait for the interpreter lock."""
    code = "from metadesign.runtime.team import _help; _help()"
    processes = [python_child(code, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(count)]
    links = [_Pipe(process.stdout, process.stdin) for process in processes if process.stdout and process.stdin]

    def kill_all() -> None:
        for process in processes:
            process.kill()

    try:
        with on_forced_stop(lambda reason: kill_all()):
            yield Team(links)
    finally:
        kill_all()
        for process in processes:
            process.wait()
            with suppress(OSError, ValueError):
                process.communicate()


@contextmanager
def local_team(launched: Team, workers: Workers, worth_it: bool = True) -> Iterator[tuple[Team, Workers]]:
    """A team and the threads of each member: the launched ranks if there are any, or else new helper processes."""
    if launched.size > 1 or not worth_it:
        yield launched, workers
        return
    with helpers(min(workers.threads - 1, MOST_HELPERS)) as team:
        yield team, Workers(workers.threads // team.size, workers.heartbeat)


def _help() -> None:
    """The main function of a helper process. Its standard output carries the answers, so nothing may print there."""
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    serve(_Pipe(sys.stdin.buffer, answers))
