"""A scan's directory. Its journal holds each solved point under a digest of that point's whole config."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from propcache.api import cached_property

from metadesign.errors import InputError
from metadesign.runtime.files import plain, writing
from metadesign.store import hdf5
from metadesign.store.directory import Destination, open_folder
from metadesign.store.lock import locked
from metadesign.store.run import Results, read_summary

SCAN = ".scan.journal"
SCAN_TABLE = "scan.csv"
SCAN_DATA = "scan.h5"
SCAN_PICTURE = "scan.png"
RESULTS = (SCAN_TABLE, SCAN_DATA, SCAN_PICTURE)
# What follows the name of an outgoing wave in the columns of its phase, its group delay and that delay's dispersion.
PHASE_SUFFIX = "_phase_deg"
DELAY_SUFFIX = "_group_delay_fs"
DISPERSION_SUFFIX = "_gdd_fs2"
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


class StoredScan(Results):
    """A scan's directory: the datasets of scan.h5, a `summary`, and the `rows` of scan.csv."""

    def __init__(self, folder: Path) -> None:
        self.path = folder
        if not (folder / SCAN_DATA).exists():
            raise InputError(f"{folder} holds a scan that has written no {SCAN_DATA} yet; finish it with --resume")
        with hdf5.opened(folder / SCAN_DATA) as file:
            stored = {name: np.array(file[name][()]) for name in hdf5.dataset_names(file)}
            arrays = {name: np.char.decode(data) if data.dtype.kind == "S" else data for name, data in stored.items()}
            statuses = arrays["status"].ravel().tolist()
        failed = statuses.count("failed")
        status = scan_status(statuses.count("pending"), failed)
        summary = {"command": "scan", "status": status, "points": len(statuses), "failed": failed}
        super().__init__(summary | (read_summary(folder) or {}), arrays)  # only `resonances` writes one

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each point and case, by the names of the columns. An empty cell is None."""
        try:
            with (self.path / SCAN_TABLE).open(newline="", encoding="utf-8") as file:
                return [{name: _cell(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
        except (OSError, ValueError, TypeError, csv.Error) as error:
            raise InputError(f"{self.path / SCAN_TABLE} is damaged or cannot be read ({error})") from None


def scan_status(pending: int, failed: int) -> str:
    """The status of a scan with so many points that are pending, and that failed."""
    if pending:
        return "stopped"
    return "failed" if failed else "finished"


def _cell(text: str) -> int | float | str | None:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text or None
