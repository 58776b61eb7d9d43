"""All that a config leaves free, as one vector in nm and rad. Variables that are tied count once."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.optimise.limits.ties import NotSymmetric, tie_variables


class Unknowns:
    """Each is named after the first variable that follows it: atom by atom, and then the scene's numbers."""

    def __init__(self, setup: Setup) -> None:
        self._layout = layout = setup.layout
        try:
            labels, signs = tie_variables(layout, setup.limits(), setup.config.repeat)
        except NotSymmetric as odd:
            raise setup.document.error(("symmetry",), f"{odd}; make the start symmetric") from None
        self._moving = labels >= 0
        atoms, columns = np.nonzero(self._moving)
        firsts = np.unique(labels[self._moving], return_index=True)[1]
        order = np.lexsort([firsts, np.isin(columns[firsts], layout.scene_columns)])
        firsts = firsts[order]
        self._followed = np.argsort(order)[labels[self._moving]]

        units = np.ones(len(layout.columns))
        names = {}
        for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
            units[column] = 180 / np.pi if number.unit == "deg" else 1
            names[column] = number.key
        signs = signs[self._moving]
        self._slopes = units[columns] * signs * signs[firsts][self._followed]
        self.vector = layout.variables[self._moving][firsts] / units[columns[firsts]]
        pairs = zip(atoms[firsts].tolist(), columns[firsts].tolist(), strict=True)
        self.names = [names.get(column, f"{layout.columns[column]}[{atom}]") for atom, column in pairs]

    def layout_at(self, vector: Array) -> Layout:
        vector = np.asarray(vector)
        variables = self._layout.variables.copy()
        if vector.shape != self.vector.shape or vector.dtype.kind not in "fiu" or not np.isfinite(vector).all():
            raise InputError(f"the unknowns must be {len(self.vector)} finite real numbers, as `config.unknowns` is")
        variables[self._moving] += self._slopes * (vector - self.vector)[self._followed]
        try:
            if variables[:, 1:3].min() <= 0:
                raise ValueError("a scale must be above zero")
            return self._layout.moved(variables)
        except ValueError as error:
            raise InputError(f"with these unknowns, {error}") from None

    def gradient(self, by_variables: Array) -> Array:
        return np.bincount(self._followed, self._slopes * by_variables[self._moving], len(self.vector))
