"""The history while a run goes on: a file that only grows, so that a checkpoint's cost does not.

A row is the cost, the gradient's norm and the variables, as little-endian doubles, and then any pixels' densities in
half precision. The checkpoint says how many rows count; any beyond them are from an interrupted write.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.config.designs import pixel_tables
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.layout import PARAMETERS, Layout
from metadesign.geometry.pixels import pixel_columns, without_pixels
from metadesign.geometry.scene_numbers import SCENE
from metadesign.runtime.files import writing

JOURNAL = "history.journal"
CHECKPOINT = "checkpoint.h5"
_NUMBER = "<f8"
_DENSITY = "<f2"  # three digits are enough to look at, and a search resumes from its own state
_NO_PIXELS = (0, 0, 0)


@dataclass(frozen=True)
class RowShape:
    """The shape of the variables in a row of the history, and the conversions between rows and datasets.

    Where the number of atoms changes, `atoms` is the most that there may be, and NaN fills the unused places.
    """

    atoms: int
    columns: tuple[str, ...]  # without those of the pixels
    pixels: tuple[int, ...] = _NO_PIXELS  # the number of freeform patterns, and of their pixels along x and y

    @classmethod
    def of(cls, layout: Layout, most_atoms: int) -> "RowShape":
        return cls(most_atoms, without_pixels(layout.columns), pixel_tables(layout, layout.variables).shape)

    @property
    def record(self) -> np.dtype:
        """The type of one row."""
        figures = [("cost", _NUMBER), ("gradient_norm", _NUMBER)]
        variables = "variables", _NUMBER, (self.atoms, len(self.columns))
        return np.dtype([*figures, variables, ("pixels", _DENSITY, self.pixels)])

    def row(self, cost: float, gradient_norm: float, layout: Layout) -> Array:
        """One iteration's row, from its design."""
        variables = np.full((self.atoms, len(self.columns)), np.nan)
        variables[: len(layout)] = np.delete(layout.variables, pixel_columns(layout.columns), axis=1)
        return np.array((cost, gradient_norm, variables, pixel_tables(layout, layout.variables)), self.record)

    def datasets(self, rows: Array) -> dict[str, Array]:
        """The datasets `history/...` of run.h5, from a row for each iteration."""
        variables = rows["variables"]
        arrays = {name: rows[name] for name in ("cost", "gradient_norm")}
        arrays["parameters"] = variables[..., : len(PARAMETERS)]
        if self.pixels != _NO_PIXELS:
            arrays["pixels"] = rows["pixels"]
        for index, column in enumerate(self.columns):
            if column not in PARAMETERS:
                arrays[_dataset_name(column)] = variables[..., index]
        return {f"history/{name}": values for name, values in arrays.items()}

    def rows(self, read: Callable[[str], Array]) -> Array:
        """The inverse of `datasets`. `read` gives a dataset by its name."""
        extras = [read(f"history/{_dataset_name(column)}") for column in self.columns[len(PARAMETERS) :]]
        variables = np.dstack([read("history/parameters"), *extras])
        rows = np.zeros(len(variables), self.record)
        rows["variables"] = variables
        for name in ("cost", "gradient_norm", *["pixels"] * (self.pixels != _NO_PIXELS)):
            rows[name] = read(f"history/{name}")
        return rows

    def as_state(self) -> dict[str, Array]:
        """This shape as arrays for a checkpoint, from which a reader learns how to cut the journal into rows."""
        return {
            "row_atoms": np.array(self.atoms),
            "row_columns": np.frombuffer(",".join(self.columns).encode(), np.uint8),
            "row_pixels": np.array(self.pixels),
        }

    @classmethod
    def from_state(cls, state: dict[str, Array], atoms: int) -> "RowShape":
        """The inverse of `as_state`. The oldest checkpoints hold no shape: their rows have each atom's parameters."""
        if "row_atoms" not in state:
            return cls(atoms, PARAMETERS)
        columns = state["row_columns"].tobytes().decode().split(",")
        pixels = tuple(map(int, state.get("row_pixels", _NO_PIXELS)))
        return cls(int(state["row_atoms"]), tuple(columns), pixels)


def _dataset_name(column: str) -> str:
    """Where a column of the variables that is none of the five parameters is stored, below `history/`."""
    if column.startswith(SCENE):
        return f"scene/{column.removeprefix(SCENE)}"
    return column if column == GROUP else f"shape/{column}"


def write_rows(folder: Path, first: int, rows: Array) -> None:
    """Writes rows to the journal from row number `first` on, over any that an interrupted write left there."""
    path = folder / JOURNAL
    with writing(path), open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
        file.seek(first * rows.itemsize)
        file.write(rows.tobytes())
        file.flush()
        os.fsync(file.fileno())


def read_rows(folder: Path, count: int, shape: RowShape) -> Array:
    """The first `count` rows of the journal."""
    rows = np.fromfile(folder / JOURNAL, shape.record, count)
    if len(rows) < count:
        raise InputError(f"{folder / JOURNAL} is damaged; delete {CHECKPOINT} to go on from run.h5")
    return rows
