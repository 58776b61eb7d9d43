import ctypes
import os
import platform
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from metadesign.errors import ComputationError
from metadesign.runtime import blocks, files, machine, threads
from metadesign.solvers.uniform.body.muller import _decompose_all

STEPS = """
import resource, sys
from metadesign.runtime.machine import keep_freed_memory

def step():
    arrays = [bytearray(b"x") * 2**20 for _ in range(20)]

if sys.argv[1] == "keep":
    keep_freed_memory()
step()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(10):
    step()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it tunes glibc's allocator")
def test_later_steps_reuse_the_pages_of_the_first():
    kept, usual = (int(subprocess.check_output([sys.executable, "-c", STEPS, way])) for way in ("keep", "usual"))
    assert 10 * kept < usual


def test_ranks_share_their_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(machine, "_control_groups", lambda _: [])
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    alone = machine.available_memory()
    monkeypatch.setenv("MPI_LOCALNRANKS", "4")
    assert (machine.available_threads(), machine.available_memory(), machine.available_memory(4)) == (
        16,
        alone / 4,
        alone,
    )


def test_a_blas_with_a_limit_for_each_thread_is_limited_on_all(monkeypatch):
    limits, meeting = threading.local(), threading.Barrier(3)

    @contextmanager
    def limit(**_):
        limits.threads = 1
        yield

    library = SimpleNamespace(get_num_threads=lambda: getattr(limits, "threads", 8))
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[library], limit=limit))
    assert threads.Workers(3).map(lambda _: (meeting.wait(20), library.get_num_threads())[1], range(3)) == [1, 1, 1]


def test_a_singular_matrix_is_reported():
    with pytest.raises(ComputationError, match="singular"):
        _decompose_all(blocks.library(np.dtype(complex)), np.ones((1, 1, 4, 3), complex))


def test_a_blas_of_64_bit_integers_gets_whole_ones():
    seen = []
    routine = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 6)
    getrf = routine(
        lambda rows, columns, _, stride, __, info: seen.extend(each[0] for each in (rows, columns, stride, info))
    )
    library = blocks.library(np.dtype(complex))._replace(getrf=ctypes.cast(getrf, ctypes.c_void_p).value)
    _decompose_all(library, np.ones((1, 1, 4, 3), complex))
    assert seen == [3, 3, 3, 0]


def test_a_file_that_a_reader_holds_is_replaced_when_it_lets_go(monkeypatch):
    refusals, replace = [PermissionError()] * 2, os.replace

    def as_on_windows(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(files, "_READERS_PATIENCE", 30)
    files.write_atomically(Path("summary.json"), "new")
    assert Path("summary.json").read_text() == "new"
