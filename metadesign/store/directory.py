"""Claims a run directory for writing: a new one, a replaced one or a resumed one."""

import itertools
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metadesign.config.datafiles import design_files
from metadesign.config.document import is_resolved
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.runtime.files import PARTIAL, to_json, write_atomically, writing
from metadesign.runtime.shelf import Shelf
from metadesign.store import hdf5
from metadesign.store.history import CHECKPOINT, JOURNAL
from metadesign.store.inputs import CONFIG, changed_keys, write_inputs
from metadesign.store.loading import load_setup
from metadesign.store.lock import Lock, locked
from metadesign.store.run import DATA, SUMMARY, read_summary

DESIGN = "design.csv"
LOG = "run.log"
PICTURES = (
    "field",
    "foci",
    "exit_plane",
    "far_field",
    "orders",
    "parameters",
    "convergence",
    "gradcheck",
    "pattern",
    "evolution",
)
# In the order of removal: a kill on the way must not leave what looks like a finished run, or data with no config.
_RUN_FILES = (
    SUMMARY,
    CHECKPOINT,
    JOURNAL,
    DATA,
    DESIGN,
    "gradcheck.csv",
    "robustness.csv",
    "robustness.png",
    *(f"{name}.png" for name in PICTURES),
    LOG,
    CONFIG,
)
_PIXEL_FILES = ("design-pixels.csv", "design-pixels-[0-9].csv", "design-pixels-[0-9][0-9].csv")
_FREE_TO_CHANGE = ("optimizer.max_iterations", "output.")  # when a run is resumed
_LONGEST_STEM = 80  # letters of the config's name in a folder's, well below the 255 bytes that file systems allow


@dataclass(frozen=True)
class Destination:
    """Where a job writes, as the options --out, --force and --resume say."""

    out: Path | None = None
    force: bool = False
    resume: bool = False


@dataclass(frozen=True)
class RunDirectory:
    """A run directory that this process holds the lock of."""

    path: Path
    lock: Lock
    previous: dict[str, Any] | None  # the summary of the run that is resumed
    complete: bool  # whether that run leaves nothing to do

    def write(self, name: str, content: bytes | str) -> None:
        self.lock.check()
        write_atomically(self.path / name, content)

    def write_design(self, layout: Layout) -> None:
        for path, text in design_files(layout, Path(DESIGN)).items():
            self.write(path.name, text)

    @property
    def shelf(self) -> Shelf:
        return Shelf(self.path)

    @property
    def earlier_seconds(self) -> float:
        """The time that the run had taken before it was resumed."""
        return (self.previous or {}).get("seconds", 0.0)

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.write(SUMMARY, to_json(summary))

    def remove(self, *names: str) -> None:
        for name in names:
            with writing(self.path / name):
                (self.path / name).unlink(missing_ok=True)


def _fresh_folder(config: str) -> Path:
    """Creates a folder under runs/. Jobs that start in the same second get different ones."""
    stem = re.sub(r"[^\w.-]+", "_", Path(config).stem)[:_LONGEST_STEM] + time.strftime("-%Y%m%d-%H%M%S")
    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = Path("runs") / (stem if number == 1 else f"{stem}-{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def is_complete(folder: Path, setup: Setup, command: str) -> bool:
    """Whether resuming the run in `folder` has nothing left to do. Refuses a run of another problem."""
    for name in (DATA, CHECKPOINT):
        with suppress(FileNotFoundError), hdf5.opened(folder / name):
            pass  # opening it refuses a file that is damaged, or of a newer format
    summary = read_summary(folder) or {}
    if summary.get("command", command) != command:
        raise InputError(
            f"{folder} holds a run of `{summary['command']}`, not `{command}`; choose another --out, "
            "or replace it with --force"
        )
    stored = load_setup(folder / CONFIG)
    if changed := [key for key in changed_keys(stored, setup) if not key.startswith(_FREE_TO_CHANGE)]:
        raise InputError(
            f"cannot resume {folder}: the config changes the problem, in {', '.join(changed)}. "
            f"Resume with {folder / CONFIG}, or choose another --out"
        )
    more_iterations = setup.config.optimizer.max_iterations > stored.config.optimizer.max_iterations
    extended = command == "optimize" and more_iterations
    return summary.get("status") == "finished" and (folder / DATA).exists() and not extended


def _present_files(folder: Path) -> list[str]:
    """The files of a run that the folder holds. Refuses a folder in which such a file is the user's own."""
    present = [name for name in _RUN_FILES if (folder / name).exists()]
    present += sorted(path.name for pattern in _PIXEL_FILES for path in folder.glob(pattern))
    if present and not {DATA, SUMMARY} & set(present) and not is_resolved(folder / CONFIG):
        raise InputError(
            f"{folder} is not a run, but holds a {present[0]} that a run would overwrite; choose another --out"
        )
    return present


def open_folder(config: str, destination: Destination) -> Path:
    """Creates the destination's folder if need be. Without --out it is a new one, named after the config."""
    if destination.resume and (destination.force or destination.out is None):
        raise InputError("--resume continues the run in --out, so it needs --out and cannot go with --force")
    if destination.out and destination.out.exists() and not destination.out.is_dir():
        raise InputError(f"{destination.out} is a file; --out needs a directory")
    with writing(destination.out or Path("runs")):
        folder = destination.out or _fresh_folder(config)
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def claim(setup: Setup, command: str, destination: Destination) -> Iterator[RunDirectory]:
    """Locks the destination and makes it ready for the job. A resumed run that is complete is left untouched."""
    folder = open_folder(setup.document.name, destination)
    with locked(folder) as lock:
        present = _present_files(folder)
        if present and not (destination.resume or destination.force):
            raise InputError(
                f"{folder} already holds a run; choose another --out, "
                "continue it with --resume or replace it with --force"
            )
        resumed = bool(present) and destination.resume
        complete = resumed and is_complete(folder, setup, command)
        directory = RunDirectory(folder, lock, read_summary(folder) if resumed else None, complete)
        if complete:
            yield directory
            return
        if not resumed:
            directory.remove(*present)
            directory.shelf.clear()
        directory.remove(*(path.name for path in folder.glob(f".*{PARTIAL}")))
        _mark_under_way(directory, setup, command, resumed)
        with _logging_to(folder / LOG):
            yield directory


def _mark_under_way(directory: RunDirectory, setup: Setup, command: str, resumed: bool) -> None:
    """Stores the job's inputs, and the summary that stands if the job is killed."""
    summary = {
        "status": "stopped",
        "command": command,
        "stop_reason": "still running, or killed",
        "cost": None,
        "min_gap_nm": None,
        "seconds": directory.earlier_seconds,
    }
    if resumed:  # before the new config, so that an extended run never looks finished
        directory.write_summary(summary)
    write_inputs(setup, directory.path)
    directory.write_summary(summary)


class _QuietFileHandler(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the next checkpoint."""


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    """Within this context, what the job's monitor says is appended to the file."""
    with writing(path):
        handler = _QuietFileHandler(path, encoding="utf-8", errors="replace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger = logging.getLogger("metadesign.run")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()
