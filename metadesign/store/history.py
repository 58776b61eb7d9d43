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


@dataclass(frozen=True)
class RowShape:
    """Of a row's variables. Where the number of atoms changes, NaN fills the row up to the most that there may be."""

    atoms: int
    columns: tuple[str, ...]

    def row(self, cost: float, gradient_norm: float, variables: Array) -> Array:
        padding = np.full((self.atoms - len(variables)) * len(self.columns), np.nan)
        return np.concatenate([[cost, gradient_norm], variables.ravel(), padding]).astype("<f8")

    def datasets(self, rows: Array) -> dict[str, Array]:
        variables = rows[:, 2:].reshape(len(rows), self.atoms, -1)
        arrays = {"cost": rows[:, 0], "gradient_norm": rows[:, 1], "parameters": variables[..., : len(PARAMETERS)]}
        arrays |= {_name(name): variables[..., i] for i, name in enumerate(self.columns) if name not in PARAMETERS}
        return {f"history/{name}": values for name, values in arrays.items()}

    def rows(self, read: Callable[[str], Array]) -> Array:
        extras = [read(f"history/{_name(name)}") for name in self.columns[len(PARAMETERS) :]]
        variables = np.dstack([read("history/parameters"), *extras])
        return np.column_stack(
            [read("history/cost"), read("history/gradient_norm"), variables.reshape(len(variables), -1)]
        )

    def as_state(self) -> dict[str, Array]:
        return {
            "row_atoms": np.array(self.atoms),
            "row_columns": np.frombuffer(",".join(self.columns).encode(), np.uint8),
        }

    @classmethod
    def from_state(cls, state: dict[str, Array], atoms: int) -> "RowShape":
        if "row_atoms" not in state:
            return cls(atoms, PARAMETERS)
        return cls(int(state["row_atoms"]), tuple(state["row_columns"].tobytes().decode().split(",")))


def _name(column: str) -> str:
    if column.startswith(SCENE):
        return f"scene/{column.removeprefix(SCENE)}"
    return column if column == GROUP else f"shape/{column}"


def write_rows(folder: Path, first: int, rows: Array) -> None:
    with writing(folder / JOURNAL), open(os.open(folder / JOURNAL, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
        file.seek(first * rows.shape[1] * 8)
        file.write(rows.astype("<f8").tobytes())
        file.flush()
        os.fsync(file.fileno())


def read_rows(folder: Path, count: int, shape: RowShape) -> Array:
    size = count * (2 + shape.atoms * len(shape.columns))
    values = np.fromfile(folder / JOURNAL, "<f8", size)
    if len(values) < size:
        raise InputError(f"{folder / JOURNAL} is damaged; delete {CHECKPOINT} to go on from run.h5")
    return values.reshape(count, -1)
