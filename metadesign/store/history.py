"""The history while a run goes on: a file that only grows, so that a checkpoint's cost does not.

A row is the cost, the gradient's norm and the parameters, as little-endian doubles. The checkpoint says how many rows
count; any beyond them are from an interrupted write.
"""

import os
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import InputError
from metadesign.store.files import writing

JOURNAL = "history.journal"
CHECKPOINT = "checkpoint.h5"


def make_row(cost: float, gradient_norm: float, parameters: Array) -> Array:
    return np.concatenate([[cost, gradient_norm], parameters.ravel()]).astype("<f8")


def as_datasets(rows: Array) -> dict[str, Array]:
    return {
        "history/cost": rows[:, 0],
        "history/gradient_norm": rows[:, 1],
        "history/parameters": rows[:, 2:].reshape(len(rows), -1, 5),
    }


def as_rows(history: dict[str, Array]) -> Array:
    return np.column_stack(
        [history["cost"], history["gradient_norm"], history["parameters"].reshape(len(history["cost"]), -1)]
    )


def write_rows(folder: Path, first: int, rows: Array) -> None:
    with writing(folder / JOURNAL), open(os.open(folder / JOURNAL, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
        file.seek(first * rows.shape[1] * 8)
        file.write(rows.astype("<f8").tobytes())
        file.flush()
        os.fsync(file.fileno())


def read_rows(folder: Path, count: int, atoms: int) -> Array:
    values = np.fromfile(folder / JOURNAL, "<f8", count * (2 + 5 * atoms))
    if len(values) < count * (2 + 5 * atoms):
        raise InputError(f"{folder / JOURNAL} is damaged; delete {CHECKPOINT} to go on from run.h5")
    return values.reshape(count, -1)
