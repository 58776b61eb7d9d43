"""A freeform pattern: pixels that fill a rectangular cell, which is centred on the origin. Lengths are nm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array

PIXEL = "pixel_"  # starts the name of each pixel's column among the variables
_GRID_STEPS = 2**36  # across half a cell: far coarser than rounding errors, and far finer than any wall matters


def pixel_names(count: int) -> tuple[str, ...]:
    """The columns of so many pixels. They run along y first."""
    return tuple(f"{PIXEL}{number}" for number in range(count))


def pixel_columns(columns: Sequence[str]) -> slice:
    """Where the pixels are among a layout's variables. They stand side by side, and all its patterns share them."""
    if f"{PIXEL}0" not in columns:
        return slice(0, 0)
    first = columns.index(f"{PIXEL}0")
    end = len(columns)
    while not columns[end - 1].startswith(PIXEL):
        end -= 1
    return slice(first, end)


def without_pixels(columns: tuple[str, ...]) -> tuple[str, ...]:
    pixels = pixel_columns(columns)
    return columns[: pixels.start] + columns[pixels.stop :]


def mirrored(table: Array, way: complex) -> Array:
    """A value for each pixel, in the mirror that takes a place z to way · conj(z). The `way` is 1, -1 or j."""
    return table.T if way == 1j else np.flip(table, 1 if way == 1 else 0)


@dataclass(frozen=True, eq=False)
class Pixels:
    densities: Array  # from 0 for empty to 1 for solid; shape (along x, along y)
    periods: tuple[float, float]
    bias: float = 0.0  # by which the walls of the solid pixels have moved outwards
    is_sharp: bool = False  # whether a density is the solid share of a pixel that a wall crosses, and no mixture

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.densities, (0, 1)).all())

    @property
    def sizes(self) -> Array:
        """Of one pixel, along x and y."""
        return np.divide(self.periods, self.densities.shape)

    @property
    def edges(self) -> list[Array]:
        """Between the pixels, along x and along y."""
        counts = self.densities.shape
        return [period * np.linspace(-0.5, 0.5, count + 1) for period, count in zip(self.periods, counts, strict=True)]

    def holding(self, places: Array) -> tuple[Array, Array]:
        """The row and the column of the pixel at each place x + jy, in this cell or any other."""
        shares = places.real / self.periods[0] + 0.5, places.imag / self.periods[1] + 0.5
        rows, columns = (
            np.floor(own * count).astype(int) % count for own, count in zip(shares, self.densities.shape, strict=True)
        )
        return rows, columns

    @cached_property
    def area(self) -> shapely.Geometry:
        """The pixels that are more than half solid, joined into polygons within the cell, and with the bias.

        Corners stay sharp. A wall moves wherever solid meets empty, across the cell's edge too.
        """
        is_solid = self.densities > 0.5
        if self.bias >= 0:
            return self._covered_by(is_solid)
        parts = shapely.get_parts(shapely.difference(self.cell, self._covered_by(~is_solid)))
        return shapely.simplify(shapely.multipolygons(parts[~shapely.is_empty(parts)]), 0)

    @property
    def cell(self) -> shapely.Polygon:
        half = np.divide(self.periods, 2)
        return shapely.box(*-half, *half)

    def _covered_by(self, table: Array) -> shapely.Geometry:
        """What the marked pixels of all cells cover of this one, when each has grown by the size of the bias."""
        half = np.divide(self.periods, 2)
        reach = min(abs(self.bias), half.max())  # by then one pixel covers all
        margins = np.ceil(reach / self.sizes).astype(int)
        x, y = (
            period * (np.arange(-margin, count + margin + 1) / count - 0.5)
            for period, count, margin in zip(self.periods, table.shape, margins, strict=True)
        )
        steps = np.diff(np.pad(table, margins[:, None], "wrap"), prepend=False, append=False)
        rows, ends = np.nonzero(steps)  # each run of marked pixels along y has two
        lows = np.column_stack([x[rows[::2]], y[ends[::2]]]) - reach
        highs = np.column_stack([x[rows[::2] + 1], y[ends[1::2]]]) + reach
        lows, highs = _on_one_grid(np.clip([lows, highs], -half, half), half)
        runs = shapely.box(*lows.T, *highs.T)
        return shapely.simplify(shapely.union_all(runs[shapely.area(runs) > 0]), 0)


def _on_one_grid(points: Array, half: Array) -> Array:
    """Rounded to a fine grid across the cell, so that walls which meet exactly leave no sliver between them."""
    return np.round(points / half * _GRID_STEPS) / _GRID_STEPS * half
