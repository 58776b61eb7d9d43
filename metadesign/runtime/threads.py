"""A pool of threads for many small jobs, with BLAS kept to one thread so that the two do not compete."""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from metadesign.runtime.machine import available_threads

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be limited

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[Any]:
    if all(library.get_num_threads() == 1 for library in _blas().lib_controllers):
        return nullcontext()
    return _blas().limit(limits=1)


class Workers:
    """Results never depend on the number of threads: jobs are cut the same way whatever it is."""

    def __init__(self, threads: int | None = None, heartbeat: Callable[[str], None] = lambda activity: None) -> None:
        """Between jobs, `heartbeat` is told on the calling thread what goes on. It may raise to abandon the work."""
        self.threads = threads or available_threads()
        self.heartbeat = heartbeat
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1))

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (self.threads,)

    def map(
        self,
        job: Callable[[Item], Result],
        items: Iterable[Item],
        activity: str = "working",
        first: Callable[[], None] | None = None,
    ) -> list[Result]:
        """While the others start on the items, the calling thread does `first`, which may have jobs of its own."""
        queue = list(items)
        results: list[Any] = [None] * len(queue)
        tickets = itertools.count()

        def drain(between_jobs: Callable[[str], None] | None = None) -> None:
            try:
                if first and between_jobs:
                    first()
                while (index := next(tickets)) < len(queue):
                    if between_jobs:
                        between_jobs(f"{activity} ({100 * index // len(results)}%)")
                    results[index] = job(queue[index])
            except BaseException:
                queue.clear()
                raise

        with serial_blas():
            helpers = [self._pool.submit(drain) for _ in range(min(self.threads, len(queue) + bool(first)) - 1)]
            try:
                drain(self.heartbeat)
            finally:
                failures = [helper.exception() for helper in helpers if not helper.cancel()]
        for failure in failures:
            if failure:
                raise failure
        return results


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
