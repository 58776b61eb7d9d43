"""Keeps an optimisation on disk as it goes."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.store import hdf5, history
from metadesign.store.axes import run_axes
from metadesign.store.designs import design_datasets
from metadesign.store.directory import RunDirectory
from metadesign.store.run import DATA, read_checkpoint

# The most of a run's time that goes into writing the checkpoint, and the whole of run.h5. The checkpoint alone is
# needed to resume. run.h5 grows with the history and only serves readers, so it gets less.
_CHECKPOINT_SHARE = 0.02
_RUN_FILE_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that is needed to go on, and the best design so far."""

    state: dict[str, Array]
    layout: Layout
    cost: float
    gradient: Array

    def arrays(self) -> dict[str, Array]:
        best = design_datasets(self.layout, self.gradient) | {"cost": np.array(self.cost)}
        return best | {f"optimizer/{name}": value for name, value in self.state.items()}


class _Throttle:
    """Runs a job only so often that it takes no more than a set share of the time."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._due = 0.0

    def run(self, job: Callable[[], None]) -> None:
        start = time.monotonic()
        if start >= self._due:
            job()
            duration = time.monotonic() - start
            self._due = start + duration / self._share


class Checkpoints:
    """Writes an optimisation's state and history. The job appends each iteration's row to `rows`."""

    def __init__(self, directory: RunDirectory, shape: history.RowShape, cases: list[str]) -> None:
        self._directory = directory
        self._shape = shape
        self._axes = run_axes(cases)
        self.rows: list[Array] = []
        self._rows_on_disk = 0
        self._checkpoint_throttle = _Throttle(_CHECKPOINT_SHARE)
        self._run_file_throttle = _Throttle(_RUN_FILE_SHARE)

    def restore(self) -> dict[str, Array] | None:
        """Reads the history back, and returns the optimiser's last state: from the checkpoint, or else from run.h5."""
        if found := read_checkpoint(self._directory.path):
            arrays, state = found
            self.rows = list(self._shape.rows(arrays.__getitem__))
            self._rows_on_disk = len(self.rows)
            return state
        with suppress(FileNotFoundError), hdf5.opened(self._directory.path / DATA) as file:
            if "optimizer" in file:
                self.rows = list(self._shape.rows(lambda name: file[name][()]))
                return hdf5.read_group(file, "optimizer")
        return None

    def offer(self, snapshot: Snapshot) -> None:
        """Stores the snapshot, unless the last one was stored too short a time ago."""

        def write() -> None:
            self.write_checkpoint(snapshot)
            self._run_file_throttle.run(lambda: self._write_whole(snapshot, {}))

        self._checkpoint_throttle.run(write)

    def write_checkpoint(self, snapshot: Snapshot) -> None:
        """Appends the new rows to the journal, and only then replaces the checkpoint that counts them."""
        self._directory.lock.check()
        if len(self.rows) > self._rows_on_disk:
            history.write_rows(self._directory.path, self._rows_on_disk, np.array(self.rows[self._rows_on_disk :]))
            self._rows_on_disk = len(self.rows)
        hdf5.write_arrays(self._directory.path / history.CHECKPOINT, snapshot.arrays())

    def close(self, snapshot: Snapshot, results: dict[str, Array]) -> None:
        """Writes everything to run.h5, with further datasets of `results`, and removes the checkpoint."""
        self._write_whole(snapshot, results)
        self._directory.remove(history.CHECKPOINT, history.JOURNAL)
        self._rows_on_disk = 0

    def _write_whole(self, snapshot: Snapshot, results: dict[str, Array]) -> None:
        self._directory.lock.check()
        arrays = snapshot.arrays() | self._shape.datasets(np.array(self.rows)) | results
        hdf5.write_arrays(self._directory.path / DATA, arrays, self._axes)
