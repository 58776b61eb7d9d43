"""The history while a run goes on: a file that only grows, so that a checkpoint's cost does not.

A row is the cost, the gradient's norm and the variables, as little-endian doubles. The checkpoint says how many rows
count; any beyond them are from an interrupted write.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.layout import PARAMETERS
from metadesign.geometry.scene_numbers import SCENE
from metadesign.runtime.files import writing

JOURNAL = "history.journal"
CHECKPOINT = "checkpoint.h5"
_NUMBER = np.dtype("<f8")
_FIGURES = 2  # the cost and the gradient's norm, with which a row starts


@dataclass(frozen=True)
class RowShape:
    """The shape of the variables in a row of the history, and the conversions between rows and datasets.

    Where the number of atoms changes, `atoms` is the most that there may be, and NaN fills the unused places.
    """

    atoms: int
    columns: tuple[str, ...]

    @property
    def variable_count(self) -> int:
        return self.atoms * len(self.columns)

    def row(self, cost: float, gradient_norm: float, variables: Array) -> Array:
        """One iteration's row, from its variables of shape (atoms, columns)."""
        padding = np.full(self.variable_count - variables.size, np.nan)
        return np.concatenate([[cost, gradient_norm], variables.ravel(), padding]).astype(_NUMBER)

    def datasets(self, rows: Array) -> dict[str, Array]:
        """The datasets `history/...` of run.h5, from rows of shape (iterations, 2 + `variable_count`)."""
        variables = rows[:, _FIGURES:].reshape(len(rows), self.atoms, len(self.columns))
        arrays = {"cost": rows[:, 0], "gradient_norm": rows[:, 1], "parameters": variables[..., : len(PARAMETERS)]}
        for index, column in enumerate(self.columns):
            if column not in PARAMETERS:
                arrays[_dataset_name(column)] = variables[..., index]
        return {f"history/{name}": values for name, values in arrays.items()}

    def rows(self, read: Callable[[str], Array]) -> Array:
        """The inverse of `datasets`. `read` gives a dataset by its name."""
        extras = [read(f"history/{_dataset_name(column)}") for column in self.columns[len(PARAMETERS) :]]
        variables = np.dstack([read("history/parameters"), *extras])
        flat_variables = variables.reshape(len(variables), -1)
        return np.column_stack([read("history/cost"), read("history/gradient_norm"), flat_variables])

    def as_state(self) -> dict[str, Array]:
        """This shape as arrays for a checkpoint, from which a reader learns how to cut the journal into rows."""
        return {
            "row_atoms": np.array(self.atoms),
            "row_columns": np.frombuffer(",".join(self.columns).encode(), np.uint8),
        }

    @classmethod
    def from_state(cls, state: dict[str, Array], atoms: int) -> "RowShape":
        """The inverse of `as_state`. The oldest checkpoints hold no shape: their rows have each atom's parameters."""
        if "row_atoms" not in state:
            return cls(atoms, PARAMETERS)
        columns = state["row_columns"].tobytes().decode().split(",")
        return cls(int(state["row_atoms"]), tuple(columns))


def _dataset_name(column: str) -> str:
    """Where a column of the variables that is none of the five parameters is stored, below `history/`."""
    if column.startswith(SCENE):
        return f"scene/{column.removeprefix(SCENE)}"
    return column if column == GROUP else f"shape/{column}"


def write_rows(folder: Path, first: int, rows: Array) -> None:
    """Writes rows to the journal from row number `first` on, over any that an interrupted write left there."""
    path = folder / JOURNAL
    with writing(path), open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
        file.seek(first * rows.shape[1] * _NUMBER.itemsize)
        file.write(rows.astype(_NUMBER).tobytes())
        file.flush()
        os.fsync(file.fileno())


def read_rows(folder: Path, count: int, shape: RowShape) -> Array:
    """The first `count` rows of the journal."""
    size = count * (_FIGURES + shape.variable_count)
    values = np.fromfile(folder / JOURNAL, _NUMBER, size)
    if len(values) < size:
        raise InputError(f"{folder / JOURNAL} is damaged; delete {CHECKPOINT} to go on from run.h5")
    return values.reshape(count, -1)
