"""Checks a sweep's points, and stages each one's resolved config so that later edits cannot reach a queued job."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from metadesign.config.checks.patterns import check_binary
from metadesign.config.checks.start import check_optimisable
from metadesign.config.document import Document
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.jobs.sizing import estimate_size
from metadesign.runtime.files import to_json, write_atomically, writing
from metadesign.store.directory import is_complete
from metadesign.store.inputs import CONFIG, write_inputs
from metadesign.store.loading import load_setup
from metadesign.store.lock import is_held
from metadesign.sweep.grid import LONGEST_NAME, SweepPoint, digest

STAGING = ".points"  # the folder of a sweep that holds each point's staged config
SETTINGS = "settings.json"  # beside a staged config: the values that the sweep varied or tied


def default_folder(config: Path, point: SweepPoint, settings: Sequence[str]) -> Path:
    """The folder of a sweep with no --out. It is the same each time, so that each task of an array finds it."""
    name = "-".join([config.stem, *(key.rpartition(".")[2] for key in point.values)])
    safe = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:LONGEST_NAME]
    return Path("runs") / f"{safe}-{digest([*point.values, *settings])}"


def default_command(document: Document) -> str:
    """`optimize` if the config has a cost and anything is free, and otherwise `solve`."""
    groups = document.raw(("meta_atoms",))
    group_count = len(groups) if isinstance(groups, list) else 0
    free_keys = [("free",), *(("meta_atoms", index, "free") for index in range(group_count))]
    is_anything_free = any(document.raw(key) for key in free_keys)
    return "optimize" if is_anything_free and document.raw(("cost",)) else "solve"


@dataclass(frozen=True)
class Task:
    """One checked point of a sweep."""

    index: int
    point: SweepPoint
    command: str
    sweep: Path  # the folder of the whole sweep
    state: str  # "pending", "unfinished", "running" or "finished"
    memory_bytes: float

    @property
    def folder(self) -> Path:
        return self.sweep / self.point.name

    @property
    def staged(self) -> Path:
        return self.sweep / STAGING / self.point.name

    def arguments(self, threads: int | None) -> list[str]:
        """The command line that starts or resumes the point, from any working directory."""
        arguments = [sys.executable, "-m", "metadesign", self.command, str((self.staged / CONFIG).absolute())]
        arguments += ["--out", str(self.folder.absolute()), "--resume"]
        if threads:
            arguments += ["--threads", str(threads)]
        return arguments


@dataclass(frozen=True)
class Sweep:
    """What all points of a sweep have in common."""

    document: Document
    settings: Sequence[str]
    design: Path | None
    command: str
    folder: Path
    threads: int  # of each point

    def setup(self, point: SweepPoint) -> Setup:
        return load_setup(point.applied_to(self.document, self.settings), design=self.design)

    def check(self, index: int, point: SweepPoint, with_run: bool, sized: bool) -> Task:
        """Checks a point's config. `with_run` also looks at its directory, and `sized` estimates its memory."""
        optimising = self.command == "optimize"
        try:
            setup = self.setup(point)
            if optimising:
                check_optimisable(setup)
            else:
                check_binary(setup)
            state = self._state(self.folder / point.name, setup) if with_run else "pending"
        except InputError as error:
            raise InputError(f"point {index} ({', '.join(point.settings)}): {error}") from None
        memory = estimate_size(setup, optimising, self.threads).memory_bytes if sized else 0.0
        return Task(index, point, self.command, self.folder, state, memory)

    def _state(self, folder: Path, setup: Setup) -> str:
        if not (folder / CONFIG).exists():
            return "pending"
        if is_held(folder):
            return "running"
        return "finished" if is_complete(folder, setup, self.command) else "unfinished"

    def stage(self, task: Task) -> None:
        """Writes the point's resolved config and data files, from which its job then runs."""
        with writing(task.staged):
            task.staged.mkdir(parents=True, exist_ok=True)
        write_inputs(self.setup(task.point), task.staged)
        write_atomically(task.staged / SETTINGS, to_json(task.point.values | task.point.tied))
