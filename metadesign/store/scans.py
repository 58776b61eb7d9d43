"""A scan's directory. Its journal holds each solved point under a digest of that point's whole config."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from metadesign.errors import InputError
from metadesign.runtime.files import plain, writing
from metadesign.store.directory import Destination, open_folder
from metadesign.store.lock import locked

SCAN = ".scan.journal"
SCAN_TABLE = "scan.csv"
SCAN_DATA = "scan.h5"
SCAN_PICTURE = "scan.png"
RESULTS = (SCAN_TABLE, SCAN_DATA, SCAN_PICTURE)
RESONANCES = "resonances.csv"
_FILES_OF_A_RUN = ("config.yaml", "run.h5", "summary.json")


class Journal:
    """A file that only grows, with one line of JSON for each solved point. A damaged line is passed over."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.solved: dict[str, Any] = {}  # the figures of the points that earlier jobs solved, by digest
        with writing(folder / SCAN), (folder / SCAN).open("a+b") as file:
            file.write(b"\n")  # ends a line that a kill cut short
            file.seek(0)
            for line in file:
                with suppress(ValueError, TypeError):
                    self.solved |= json.loads(line)

    def add(self, digest: str, figures: Any) -> None:
        with writing(self.folder / SCAN), (self.folder / SCAN).open("a") as file:
            file.write(json.dumps({digest: plain(figures)}) + "\n")


@contextmanager
def claim_scan(config: str, destination: Destination) -> Iterator[Journal]:
    """Locks the destination for a scan, and opens its journal. With --force, earlier results are removed first."""
    folder = open_folder(config, destination)
    with locked(folder):
        foreign = [name for name in _FILES_OF_A_RUN if (folder / name).exists()]
        if foreign and not (folder / SCAN).exists():
            raise InputError(f"{folder} is not a scan, but holds a {foreign[0]}; choose another --out")
        holds_a_scan = any((folder / name).exists() for name in (SCAN, *RESULTS))
        if holds_a_scan and not (destination.resume or destination.force):
            raise InputError(
                f"{folder} already holds a scan; choose another --out, "
                "continue it with --resume or replace it with --force"
            )
        if destination.force:
            for name in (*RESULTS, RESONANCES, "summary.json", SCAN):
                with writing(folder / name):
                    (folder / name).unlink(missing_ok=True)
        yield Journal(folder)
