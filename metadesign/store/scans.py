"""A scan's directory. Its journal holds each solved point under a digest of that point's whole config."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from metadesign.errors import InputError
from metadesign.runtime.files import plain, writing
from metadesign.store.directory import Destination, open_folder
from metadesign.store.lock import Lock

SCAN = ".scan.journal"
RESULTS = ("scan.csv", "scan.h5", "scan.png")
_OTHERS = ("config.yaml", "run.h5", "summary.json")


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.solved: dict[str, Any] = {}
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
    folder = open_folder(config, destination)
    lock = Lock(folder)
    try:
        if not (folder / SCAN).exists() and (foreign := [name for name in _OTHERS if (folder / name).exists()]):
            raise InputError(f"{folder} is not a scan, but holds a {foreign[0]}; choose another --out")
        if any((folder / name).exists() for name in (SCAN, *RESULTS)) and not (destination.resume or destination.force):
            raise InputError(
                f"{folder} already holds a scan; choose another --out, "
                "continue it with --resume or replace it with --force"
            )
        for name in (*RESULTS, "resonances.csv", "summary.json", SCAN) if destination.force else ():
            with writing(folder / name):
                (folder / name).unlink(missing_ok=True)
        yield Journal(folder)
    finally:
        lock.release()
