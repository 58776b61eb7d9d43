"""A pool of threads for many small jobs, with BLAS kept to one thread so that the two do not compete."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

from metadesign.runtime.machine import available_threads

if TYPE_CHECKING:
    from metadesign.runtime.shelf import Shelf

Item = TypeVar("Item")
Result = TypeVar("Result")
Heartbeat = Callable[[str], None]  # is told what goes on, and may raise to abandon the work

_WAIT = 0.2  # seconds between two heartbeats, while the calling thread waits for the others
_this_thread = threading.local()


class _Abandoned(Exception):
    """Ends a helper's job, since the work has failed or was stopped elsewhere."""


@cache
def _blas() -> ThreadpoolController:
    """The controller of every BLAS that is loaded."""
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be limited

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[Any]:
    """A context in which BLAS uses one thread.

    Each thread must enter it itself: MKL, and any BLAS on OpenMP, keeps a limit for each thread.
    """
    if all(library.get_num_threads() == 1 for library in _blas().lib_controllers):
        return nullcontext()
    return _blas().limit(limits=1)


def pulse(activity: str) -> None:
    """Calls this thread's heartbeat, which shows progress and raises if the work must stop. Long loops call it."""
    if heartbeat := getattr(_this_thread, "heartbeat", None):
        heartbeat(activity)


@contextmanager
def pulsing(heartbeat: Heartbeat) -> Iterator[None]:
    """Within this context, `pulse` on this thread calls `heartbeat`."""
    before = getattr(_this_thread, "heartbeat", None)
    _this_thread.heartbeat = heartbeat
    try:
        yield
    finally:
        _this_thread.heartbeat = before


class Workers:
    """A pool of threads, of which the calling thread is one.

    Results never depend on the number of threads, since jobs are cut the same way whatever it is.
    """

    shelf: "Shelf | None" = None  # where long jobs may keep their answers

    def __init__(self, threads: int | None = None, heartbeat: Heartbeat = lambda activity: None) -> None:
        """`heartbeat` is never called on a thread of the pool."""
        self.threads = threads or available_threads()
        self.heartbeat = heartbeat
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1))

    def with_shelf(self, shelf: "Shelf") -> "Workers":
        """A new pool like this one, whose long jobs keep their answers on `shelf`."""
        workers = Workers(self.threads, self.heartbeat)
        workers.shelf = shelf
        return workers

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy that is sent to another process gets threads of its own, and no heartbeat or shelf."""
        return Workers, (self.threads,)

    @property
    def beat(self) -> Heartbeat:
        """The heartbeat for this thread. A job of the pool may have jobs of its own."""
        return _this_thread.heartbeat if getattr(_this_thread, "is_helper", False) else self.heartbeat

    def map(
        self,
        job: Callable[[Item], Result],
        items: Iterable[Item],
        activity: str = "working",
        first: Callable[[], None] | None = None,
    ) -> list[Result]:
        """The results of `job` for all items, in their order. A failure on one thread ends the work on all of them.

        While the other threads start on the items, the calling thread runs `first`, which may have jobs of its own.
        """
        queue = list(items)  # emptied to abandon the work
        results: list[Any] = [None] * len(queue)
        tickets = itertools.count()

        def drain(heartbeat: Heartbeat, opening: Callable[[], None] | None = None) -> None:
            """Takes the next item that no thread has taken, until none is left."""
            try:
                with serial_blas(), pulsing(heartbeat):
                    if opening:
                        opening()
                    while (index := next(tickets)) < len(results):
                        heartbeat(f"{activity} ({100 * index // len(results)}%)")
                        for item in queue[index : index + 1]:  # none, once the work is abandoned
                            results[index] = job(item)
            except BaseException:
                queue.clear()
                raise

        def as_helper() -> None:
            _this_thread.is_helper = True
            drain(unless_abandoned)

        def unless_abandoned(_: str) -> None:
            if not queue:
                raise _Abandoned

        own_heartbeat = self.beat
        with serial_blas():
            busy_threads = min(self.threads, len(queue) + bool(first))
            helpers = [self._pool.submit(as_helper) for _ in range(busy_threads - 1)]
            try:
                drain(own_heartbeat, first)
                self._await(helpers, activity, own_heartbeat)
            finally:
                queue.clear()
                failures = [helper.exception() for helper in helpers if not helper.cancel()]
        for failure in failures:
            if failure and not isinstance(failure, _Abandoned):
                raise failure
        return results

    def _await(self, helpers: list[Future[None]], activity: str, heartbeat: Heartbeat) -> None:
        """Waits for the helpers that have started, with heartbeats, and cancels those that have not."""
        running = [helper for helper in helpers if not helper.cancel() and not helper.done()]
        while running and wait(running, _WAIT).not_done:
            heartbeat(activity)


def slices(count: int, size: int) -> list[slice]:
    """Cuts range(count) into consecutive slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
