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
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be limited

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[Any]:
    """Each thread must enter it itself: MKL, and any BLAS on OpenMP, keeps a limit for each thread."""
    if all(library.get_num_threads() == 1 for library in _blas().lib_controllers):
        return nullcontext()
    return _blas().limit(limits=1)


def pulse(activity: str) -> None:
    """For a loop that may take seconds, however deep in a job: it shows progress, and raises if the work must stop."""
    if heartbeat := getattr(_this_thread, "heartbeat", None):
        heartbeat(activity)


@contextmanager
def pulsing(heartbeat: Heartbeat) -> Iterator[None]:
    """Within it, this thread's pulses go to `heartbeat`."""
    before = getattr(_this_thread, "heartbeat", None)
    _this_thread.heartbeat = heartbeat
    try:
        yield
    finally:
        _this_thread.heartbeat = before


class Workers:
    """Results never depend on the number of threads: jobs are cut the same way whatever it is."""

    shelf: "Shelf | None" = None  # where long jobs may keep their answers

    def __init__(self, threads: int | None = None, heartbeat: Heartbeat = lambda activity: None) -> None:
        """`heartbeat` is never called on a thread of the pool."""
        self.threads = threads or available_threads()
        self.heartbeat = heartbeat
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1))

    def with_shelf(self, shelf: "Shelf") -> "Workers":
        workers = Workers(self.threads, self.heartbeat)
        workers.shelf = shelf
        return workers

    def __reduce__(self) -> tuple[Any, ...]:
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
        """While the others start on the items, the calling thread does `first`, which may have jobs of its own."""
        queue = list(items)  # emptied to abandon the work
        results: list[Any] = [None] * len(queue)
        tickets = itertools.count()

        def drain(heartbeat: Heartbeat, opening: Callable[[], None] | None = None) -> None:
            try:
                with serial_blas(), pulsing(heartbeat):
                    if opening:
                        opening()
                    while (index := next(tickets)) < len(results):
                        heartbeat(f"{activity} ({100 * index // len(results)}%)")
                        for item in queue[index : index + 1]:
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
            count = min(self.threads, len(queue) + bool(first)) - 1
            helpers = [self._pool.submit(as_helper) for _ in range(count)]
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
        running = [helper for helper in helpers if not helper.cancel() and not helper.done()]
        while running and wait(running, _WAIT).not_done:
            heartbeat(activity)


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
