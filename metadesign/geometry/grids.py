"""The places of a grid's atoms, x + jy in nm, in rows of rising y, each of rising x."""

import math

import numpy as np

from metadesign.arrays import Array

_ROW_HEIGHT = math.sqrt(3) / 2  # of a hexagonal grid, in pitches


def rectangle(pitch: float, columns: int, rows: int, is_hexagonal: bool) -> Array:
    """A rectangle about the origin. On a hexagonal grid, the rows shift by a quarter of the pitch, each way in turn."""
    row_numbers = np.arange(rows)[:, None]
    x = np.arange(columns) - (columns - 1) / 2
    y = row_numbers - (rows - 1) / 2
    if is_hexagonal:
        shifts = (row_numbers % 2 - 0.5) / 2 if rows > 1 else 0.0
        return pitch * (x + shifts + 1j * _ROW_HEIGHT * y).ravel()
    return pitch * (x + 1j * y).ravel()


def disc(pitch: float, diameter: float, is_hexagonal: bool) -> Array:
    """The places within a disc: at (i + ½, j + ½) pitches on a square grid, and one at the origin on a hexagonal."""
    most = math.ceil(diameter / (2 * pitch * _ROW_HEIGHT))
    steps = np.arange(-most, most + 1)
    if is_hexagonal:
        places = steps + steps[:, None] % 2 / 2 + 1j * _ROW_HEIGHT * steps[:, None]
    else:
        places = steps + 0.5 + 1j * (steps[:, None] + 0.5)
    radius = diameter / (2 * pitch) * (1 + 1e-12)  # a place on the rim is inside
    return pitch * places[np.abs(places) <= radius]


def cell_area(pitch: float, is_hexagonal: bool) -> float:
    """The area that a grid has for each atom."""
    return pitch**2 * (_ROW_HEIGHT if is_hexagonal else 1)
