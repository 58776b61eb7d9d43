"""Leaves (see `physics.traced`) that any solution can give: its field at points, and where its atoms end."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import AdjointSource, Solution
from metadesign.solvers.layered.row.field import RowField


def as_row(field: Solution) -> RowField:
    """`Problem.method` sees to it that a cost which needs this gets it."""
    assert isinstance(field, RowField)
    return field


def traced_jets(field: Solution, points: Array, scattered: bool = False) -> tuple[Traced, Array]:
    """The jets and the permittivity at the points. These must lie on the problem's obstacles."""

    def deposit(weights: Array, source: AdjointSource) -> None:
        source.at_points.append((points, weights / 2))

    jets, permittivity = field.jets(points, scattered)
    return Traced(jets, deposit=deposit), permittivity


def traced_flux(field: Solution, jets: Traced, permittivity: Array, lengths: Array) -> Traced:
    """The power towards +x through a line, from its points' jets and shares of its length: -Im ∫ p ū ∂u/∂x dy."""
    weights = lengths / (permittivity if field.wave.polarization == "TE" else 1)
    return -(jets[:, 0].conj() * jets[:, 1] * weights).sum().imag


def traced_end(layout: Layout, way: int) -> Traced:
    """The last y of any atom, that `way`; or 0 if there is none."""
    if not len(layout):
        return Traced(0.0)
    atom = int(np.argmax(way * layout.boxes[:, 2 + way]))
    polygon = layout.polygon(atom)
    vertex = polygon[np.argmax(way * polygon.imag)]

    def deposit(weight: Array, source: AdjointSource) -> None:
        slopes = np.zeros(layout.variables.shape)
        outwards = layout.velocities(np.array([atom]), np.array([vertex - layout.centers[atom]]), np.array([way * 1j]))
        slopes[atom] = way * weight.real * outwards[0]
        source.by_variables = source.by_variables + slopes

    return Traced(vertex.imag, deposit=deposit)
