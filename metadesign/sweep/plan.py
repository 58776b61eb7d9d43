"""Checks a sweep's points, and stages each one's resolved config so that later edits cannot reach a queued job."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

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
from metadesign.sweep.grid import SweepPoint, digest

STAGING = ".points"
SETTINGS = "settings.json"


def default_folder(config: Path, point: SweepPoint, settings: Sequence[str]) -> Path:
    """The same for the same sweep, so that a second call, or each task of an array, finds it."""
    name = "-".join([config.stem, *(key.rpartition(".")[2] for key in point.values)])
    return Path("runs") / f"{re.sub(r'[^A-Za-z0-9_.-]+', '_', name)[:80]}-{digest([*point.values, *settings])}"


def default_command(document: Document) -> str:
    groups = document.raw(("meta_atoms",))
    free = isinstance(groups, list) and any(document.raw(("meta_atoms", index, "free")) for index in range(len(groups)))
    return "optimize" if (free or document.raw(("free",))) and document.raw(("cost",)) else "solve"


@dataclass(frozen=True)
class Task:
    index: int
    point: SweepPoint
    command: str
    sweep: Path
    state: str  # "pending", "unfinished", "running" or "finished"
    memory_bytes: float

    @property
    def folder(self) -> Path:
        return self.sweep / self.point.name

    @property
    def staged(self) -> Path:
        return self.sweep / STAGING / self.point.name

    def arguments(self, threads: int | None) -> list[str]:
        command = [sys.executable, "-m", "metadesign", self.command, str((self.staged / CONFIG).absolute())]
        return [
            *command,
            "--out",
            str(self.folder.absolute()),
            "--resume",
            *(["--threads", str(threads)] if threads else []),
        ]


@dataclass(frozen=True)
class Sweep:
    document: Document
    settings: Sequence[str]
    design: Path | None
    command: str
    folder: Path
    threads: int  # of each point

    def setup(self, point: SweepPoint) -> Setup:
        return load_setup(self.document.with_settings(self.settings, point.settings), design=self.design)

    def check(self, index: int, point: SweepPoint, with_run: bool, sized: bool) -> Task:
        """`with_run` also looks at what the point's directory holds."""
        folder = self.folder / point.name
        state = "pending"
        try:
            setup = self.setup(point)
            if self.command == "optimize":
                check_optimisable(setup)
            if with_run and (folder / CONFIG).exists():
                state = (
                    "running"
                    if is_held(folder)
                    else "finished"
                    if is_complete(folder, setup, self.command)
                    else "unfinished"
                )
        except InputError as error:
            raise InputError(f"point {index} ({', '.join(point.settings)}): {error}") from None
        memory = estimate_size(setup, self.command == "optimize", self.threads).memory_bytes if sized else 0.0
        return Task(index, point, self.command, self.folder, state, memory)

    def stage(self, task: Task) -> None:
        with writing(task.staged):
            task.staged.mkdir(parents=True, exist_ok=True)
        write_inputs(self.setup(task.point), task.staged)
        write_atomically(task.staged / SETTINGS, to_json(task.point.values))
