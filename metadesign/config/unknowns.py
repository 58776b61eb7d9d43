"""All that a config leaves free, as one vector in nm and rad. Variables that are tied count once."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.pixels import pixel_columns
from metadesign.optimise.limits.ties import NotSymmetric, tie_variables


class Unknowns:
    """The vector, and the linear map from it to the layout's variables.

    Each free variable follows one unknown: variable = start + slope × (unknown − its start). An unknown takes its value
    and its name from the first variable that follows it. They are ordered atom by atom, with the scene's numbers last.
    """

    def __init__(self, setup: Setup) -> None:
        """Raises InputError if the start lacks the config's symmetry."""
        layout = setup.layout
        try:
            labels, signs = tie_variables(layout, setup.limits(), setup.config.repeat)
        except NotSymmetric as odd:
            raise setup.document.error(("symmetry",), f"{odd}; make the start symmetric") from None
        self._layout = layout
        self._is_free = labels >= 0  # shape (atoms, columns); the arrays below run over its true entries
        labels = labels[self._is_free]
        signs = signs[self._is_free]
        atoms, columns = np.nonzero(self._is_free)

        pixels = pixel_columns(layout.columns)
        self._is_pixel = (pixels.start <= columns) & (columns < pixels.stop)

        _, firsts = np.unique(labels, return_index=True)
        is_of_scene = np.isin(columns[firsts], layout.scene_columns)
        order = np.lexsort([firsts, is_of_scene])
        firsts = firsts[order]
        self._followed = np.argsort(order)[labels]

        scene_numbers = dict(zip(layout.scene_columns, layout.scene_numbers, strict=True))
        units = np.ones(len(layout.columns))  # a layout holds the scene's angles in degrees
        units[[column for column, number in scene_numbers.items() if number.unit == "deg"]] = 180 / np.pi
        self._slopes = units[columns] * signs * signs[firsts][self._followed]
        self.vector = layout.variables[self._is_free][firsts] / units[columns[firsts]]
        self.names = [
            scene_numbers[column].key if column in scene_numbers else f"{layout.columns[column]}[{atom}]"
            for atom, column in zip(atoms[firsts].tolist(), columns[firsts].tolist(), strict=True)
        ]

    def layout_at(self, vector: Array) -> Layout:
        """The layout with these values of the unknowns. Raises InputError if they give none."""
        vector = np.asarray(vector)
        if vector.shape != self.vector.shape or vector.dtype.kind not in "fiu" or not np.isfinite(vector).all():
            raise InputError(f"the unknowns must be {len(self.vector)} finite real numbers, as `config.unknowns` is")
        variables = self._layout.variables.copy()
        moved = variables[self._is_free] + self._slopes * (vector - self.vector)[self._followed]
        variables[self._is_free] = np.where(self._is_pixel, vector[self._followed], moved)  # so that 0 and 1 are exact
        if variables[:, SCALE_X : SCALE_Y + 1].min() <= 0:
            raise InputError("with these unknowns, a scale must be above zero")
        try:
            return self._layout.moved(variables)
        except ValueError as error:
            raise InputError(f"with these unknowns, {error}") from None

    def gradient(self, by_variables: Array) -> Array:
        """The gradient by the unknowns, from that by the layout's variables, of shape (atoms, columns)."""
        return np.bincount(self._followed, self._slopes * by_variables[self._is_free], len(self.vector))
