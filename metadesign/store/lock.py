"""One writer for each run directory, with no help from the file system's locks, which some mounts lack.

A writer creates `.lock.N`, one above the highest there is; only one process can create a given file. It is a dead
writer's if its process is gone, or, seen from another machine, if its heartbeat has stopped.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from metadesign.errors import InputError, StorageError
from metadesign.runtime.files import writing
from metadesign.runtime.signals import on_forced_stop

HEARTBEAT_SECONDS = 1.0
# A writer on another machine counts as dead after this long without a heartbeat. A longer wait forgives a slower file
# system, and delays the resumption of a job that was killed.
SILENCE_SECONDS = 15.0
_CLOCKS_AGREE_SECONDS = 600.0  # a lock that seems older than this is dead, whatever two machines' clocks differ by
_POLL_SECONDS = 0.1
_START_TIME_FIELD = 19  # in /proc/PID/stat, counted from the state, which follows the name; see proc(5)


def _machine() -> str:
    """Tells apart machines, boots and containers, whose process numbers mean nothing to each other."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _birth(pid: int) -> str | None:
    """When a process started, which tells it from an earlier one with its id. None if it is gone, or without /proc."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        has_ended = fields[0] in "ZX"  # a zombie, or dead
        return None if has_ended else fields[_START_TIME_FIELD]
    return None


def _generations(folder: Path) -> list[int]:
    """The numbers N of the folder's files `.lock.N`, in rising order."""
    return sorted(int(path.suffix[1:]) for path in folder.glob(".lock.*") if path.suffix[1:].isdecimal())


def _owner(path: Path) -> dict[str, Any]:
    """What a lock file says of its writer; nothing if it cannot be read, as in the instant after its creation."""
    with suppress(OSError, ValueError):
        owner = json.loads(path.read_text())
        return owner if isinstance(owner, dict) else {}
    return {}


def _is_alive(owner: dict[str, Any]) -> bool | None:
    """Whether a lock's writer still runs; None if it is on another machine, where only its heartbeat can tell."""
    if owner.get("machine") == _machine() and owner.get("birth"):
        return _birth(owner["pid"]) == owner["birth"]
    return None


def is_held(folder: Path) -> bool:
    """Whether a job seems to be writing the folder. It does not wait for a heartbeat, so it is only for readers."""
    for generation in _generations(folder)[-1:]:
        path = folder / f".lock.{generation}"
        with suppress(OSError):
            alive = _is_alive(_owner(path))
            return time.time() - path.stat().st_mtime < SILENCE_SECONDS if alive is None else alive
    return False


def _await_verdict(path: Path) -> bool:
    """Whether the lock's owner lives. Clocks may differ between machines, so a short silence is timed here."""
    first = _owner(path)
    deadline = time.monotonic() + SILENCE_SECONDS
    with suppress(FileNotFoundError):
        while True:
            owner = _owner(path)
            age = time.time() - path.stat().st_mtime
            if (alive := _is_alive(owner)) is not None:
                return alive
            if owner and owner != first:
                return True
            if time.monotonic() > deadline or age > _CLOCKS_AGREE_SECONDS:
                break
            time.sleep(_POLL_SECONDS)
    return False


class Lock:
    """The right to write a folder. A thread rewrites the lock file regularly, as a heartbeat."""

    def __init__(self, folder: Path) -> None:
        """Takes the lock, or raises `InputError` if a live job holds it."""
        self._folder = folder
        taken = _generations(folder)
        refusal = f"{folder} is being written by another job; wait for it, or choose another --out"
        if taken and _await_verdict(folder / f".lock.{taken[-1]}"):
            raise InputError(refusal)
        self._generation = taken[-1] + 1 if taken else 0
        self._path = folder / f".lock.{self._generation}"
        self._identity = {"machine": _machine(), "pid": os.getpid(), "birth": _birth(os.getpid())}
        self._released = threading.Event()
        with writing(self._path):
            try:
                self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            except FileExistsError:
                raise InputError(refusal) from None
        self._beat(0)
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _beat(self, count: int) -> None:
        with suppress(OSError):
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, json.dumps(self._identity | {"beat": count}).encode())
            os.fsync(self._file)

    def _keep_beating(self) -> None:
        count = 0
        while not self._released.wait(HEARTBEAT_SECONDS):
            count += 1
            self._beat(count)

    def _is_ours(self) -> bool:
        return _generations(self._folder)[-1:] == [self._generation]

    def check(self) -> None:
        """Raises unless this job still has the lock. One that was suspended for long may have been taken for dead."""
        if not self._is_ours():
            raise StorageError(
                f"another job has taken over {self._folder}, or it was moved; this one stops and writes nothing more"
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        os.close(self._file)
        if self._is_ours():
            for generation in _generations(self._folder):
                with suppress(OSError):
                    (self._folder / f".lock.{generation}").unlink()


@contextmanager
def locked(folder: Path) -> Iterator[Lock]:
    """Holds the folder's lock, and releases it at the end, also at a forced stop."""
    lock = Lock(folder)
    try:
        with on_forced_stop(lambda reason: lock.release()):
            yield lock
    finally:
        lock.release()
