"""While a first run compiles the loops that it needs now, another process compiles those that it will need last.

`jit_ahead.json` lists each solver's loops in the order of need: those of a design step, and those that only the
pictures need. `python -m metadesign.jit_ahead` writes it anew.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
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
    processes: list[subprocess.Popen[bytes]] = []
    spare = (threads or available_threads()) > 1

    def start(function: str, signature: str) -> None:
        with suppress(OSError):
            for solver, (loops, _) in json.loads(ORDERS.read_bytes()).items():
                if spare and not processes and [function, signature] in loops[:-1]:
                    code = f"from metadesign.jit_ahead import _compile; _compile({solver!r})"
                    silent = subprocess.DEVNULL
                    processes.append(python_child(code, subprocess.PIPE, stdout=silent, stderr=silent, bufsize=0))
            for process in processes:
                assert process.stdin
                process.stdin.write(f"{function}\n".encode())

    try:
        with listening(start):
            yield
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def _compile(solver: str) -> None:
    """The input names each loop that the parent takes on, and ends with the parent."""
    from numba import types

    taken: set[str] = set()
    listener = threading.Thread(target=taken.update, args=[map(str.strip, sys.stdin)], daemon=True)
    listener.start()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    loops, later = json.loads(ORDERS.read_bytes())[solver]
    for function, signature in loops[::-1] + later:
        if [function, signature] in later and hasattr(os, "nice"):
            os.nice(19)  # the design has begun, and wants every core
        module, _, name = function.rpartition(".")
        if listener.is_alive() and function not in taken:
            getattr(import_module(module), name).compile(eval(signature, dict(vars(types))))


def _record(scene: str) -> None:
    from metadesign import jit_cache
    from metadesign.jobs.warm import solve_scene

    lists: list[list[tuple[str, str]]] = []
    with tempfile.TemporaryDirectory() as empty, listening(lambda *loop: lists[-1].append(loop)):
        jit_cache.folders = lambda: iter([Path(empty)])
        for pictures in (False, True):
            lists.append([])
            solve_scene(scene, pictures)
    print(json.dumps(lists))


if __name__ == "__main__":
    code = "from metadesign.jit_ahead import _record; _record({!r})"
    children = {own: python_child(code.format(own), stdout=subprocess.PIPE) for own in ("a uniform host", "layers")}
    lists = {scene: json.loads(child.communicate()[0]) for scene, child in children.items()}
    ORDERS.write_text(json.dumps(lists, indent=0).replace('\n"', '"').replace('"\n]', '"]') + "\n")
