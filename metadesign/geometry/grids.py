"""The places of a grid's atoms, in rows of rising y, each of rising x."""

import math

import numpy as np

from metadesign.arrays import Array

_ROW_HEIGHT = math.sqrt(3) / 2  # of a hexagonal grid, in pitches


def rectangle(pitch: float, columns: int, rows: int, is_hexagonal: bool) -> Array:
    """About the origin. On a hexagonal grid, the rows are shifted by a quarter of the pitch, each way in turn."""
    x = np.arange(columns) - (columns - 1) / 2
    y = np.arange(rows)[:, None] - (rows - 1) / 2
    if is_hexagonal:
        return pitch * (x + (np.arange(rows)[:, None] % 2 - 0.5) / 2 * (rows > 1) + 1j * _ROW_HEIGHT * y).ravel()
    return pitch * (x + 1j * y).ravel()


def disc(pitch: float, diameter: float, is_hexagonal: bool) -> Array:
    """A square grid has its atoms at (i + ½, j + ½) pitches, and a hexagonal one has an atom at the origin."""
    most = math.ceil(diameter / (2 * pitch * _ROW_HEIGHT))
    steps = np.arange(-most, most + 1)
    if is_hexagonal:
        places = steps + steps[:, None] % 2 / 2 + 1j * _ROW_HEIGHT * steps[:, None]
    else:
        places = steps + 0.5 + 1j * (steps[:, None] + 0.5)
    return pitch * places[np.abs(places) <= diameter / (2 * pitch) * (1 + 1e-12)]


def cell_area(pitch: float, is_hexagonal: bool) -> float:
    return pitch**2 * (_ROW_HEIGHT if is_hexagonal else 1)
