"""Tables of periodic cells: what an endless array of one atom does to a plane wave, as its size or its angle varies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import PARAMETERS, Layout
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import choose


class CellTable(NamedTuple):
    """The entries of a library that some atoms choose from."""

    atoms: Array
    columns: list[int]  # of the variables that an entry sets
    values: Array  # (entries, columns), rising
    amplitudes: Array  # of the zeroth order; (cases, entries)
    riders: tuple[
        "CellTable", ...
    ] = ()  # of the other atoms of a stack, which take the entry of the one in their place

    def put(self, variables: Array, entries: Array, chosen: Array | slice = slice(None)) -> None:
        """Gives each of the `chosen` atoms its entry, in place."""
        for table in (self, *self.riders):
            variables[table.atoms[chosen, None], table.columns] = table.values[entries]


@dataclass(frozen=True, eq=False)
class CellLight:
    """One case's light, as a periodic cell meets it."""

    wave: Wave  # with the cell's period
    source: Any  # a plane wave
    reflected: bool  # whether the lens works in reflection
    amplitude_of: Callable[[Any], complex]  # the part of a diffraction order that the lens uses

    def amplitudes(self, cells: Sequence[Layout], tolerance: float, workers: Workers) -> Array:
        """Of each cell's zeroth order on the lens's side; 0 where no light leaves on that side."""
        methods = [choose(cell, self.wave) for cell in cells]  # wide cells may need another one than narrow cells do
        solvers = {method: method.solver(self.wave, tolerance, workers) for method in dict.fromkeys(methods)}
        amplitudes = np.zeros(len(cells), complex)
        for index, cell in enumerate(cells):
            workers.heartbeat("solving the library's cells")
            nothing_free = np.zeros(cell.variables.shape, bool)
            for order in solvers[methods[index]].factorise(cell, nothing_free).solve(self.source).orders:
                if order.reflected == self.reflected and not np.any(order.number):
                    amplitudes[index] = self.amplitude_of(order)
        return amplitudes


def unit_cell(problem: Problem, atoms: Array | int, columns: list[int], values: Array) -> Layout:
    """One atom or one stack alone at the wafer's origin, with other values in some columns.

    Raises ValueError if they give no shape.
    """
    layout = problem.layout
    alone = np.atleast_1d(atoms)
    variables = layout.variables[alone]
    variables[:, columns] = values
    variables[:, [PARAMETERS.index(axis) for axis in problem.wafer.lateral_axes]] = 0
    if not isinstance(layout, Drawn):
        return layout.subset(alone).moved(variables)
    return replace(layout.drawing, groups=layout.config_groups[alone], scene=(), listed={}).draw(variables)


def interpolated(sizes: Array, amplitudes: Array, entries: int) -> tuple[Array, Array]:
    """That many evenly spaced sizes, and the amplitudes there from those of shape (cases, sizes).

    The modulus and the unwrapped phase are interpolated apart, since the phase turns far between two solved cells.
    """
    fine = np.linspace(sizes[0], sizes[-1], entries)
    rows = []
    for solved in amplitudes:
        modulus = np.interp(fine, sizes, np.abs(solved))
        phase = np.interp(fine, sizes, np.unwrap(np.angle(solved)))
        rows.append(modulus * np.exp(1j * phase))
    return fine, np.array(rows)
