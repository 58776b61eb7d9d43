"""While a first run compiles the loops that it needs now, another process compiles those that it will need last.

`jit_ahead.json` lists each solver's loops in the order of need, and `python -m metadesign.jit_ahead` writes it anew.
"""

import json
import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from metadesign.jit_cache import listening
from metadesign.machine import available_threads
from metadesign.team import python_child

ORDERS = Path(__file__).with_suffix(".json")


@contextmanager
def compiling_ahead(threads: int | None) -> Iterator[None]:
    processes: dict[str, subprocess.Popen[bytes]] = {}
    spare = (threads or available_threads()) > 1

    def start(function: str, signature: str) -> None:
        with suppress(OSError):
            for solver, loops in json.loads(ORDERS.read_bytes()).items():
                if spare and not processes and [function, signature] in loops[:-1]:
                    code = f"from metadesign.jit_ahead import _compile; _compile({solver!r})"
                    processes[solver] = python_child(code, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    try:
        with listening(start):
            yield
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def _compile(solver: str) -> None:
    from numba import types

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parent = os.getppid()
    for function, signature in reversed(json.loads(ORDERS.read_bytes())[solver]):
        module, _, name = function.rpartition(".")
        if os.getppid() == parent:
            getattr(import_module(module), name).compile(eval(signature, dict(vars(types))))


def _record(scene: str) -> None:
    from metadesign import jit_cache
    from metadesign.jobs.warm import solve_scene

    loops: list[tuple[str, str]] = []
    with tempfile.TemporaryDirectory() as empty, listening(lambda *loop: loops.append(loop)):
        jit_cache.folders = lambda: iter([Path(empty)])
        solve_scene(scene)
    print(json.dumps(loops))


if __name__ == "__main__":
    code = "from metadesign.jit_ahead import _record; _record({!r})"
    children = {own: python_child(code.format(own), stdout=subprocess.PIPE) for own in ("a uniform host", "layers")}
    lists = {scene: json.loads(child.communicate()[0]) for scene, child in children.items()}
    ORDERS.write_text(json.dumps(lists, indent=0).replace('\n"', '"').replace('"\n]', '"]') + "\n")
