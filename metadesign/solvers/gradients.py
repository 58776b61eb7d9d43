"""From what a solver knows of its outlines to the gradient by a design's variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import Layout


class Pressures(NamedTuple):
    """An entry for each node of each outline."""

    atoms: Array
    offsets: Array  # from the atom's origin, in nm
    normals: Array  # of unit length
    gains: Array  # of the cost, when the node's share of the outline moves out by 1 nm


def by_variables(layout: Layout, by_parameters: Array, pressures: Callable[[], Pressures]) -> Array:
    """Shape (atoms, variables). The chain rule serves, but a variable that reshapes an atom takes ∮ pressure v·n dl."""
    gradient = layout.by_variables(np.arange(len(layout)), by_parameters)
    if not (isinstance(layout, Drawn) and layout.reshapes.any()):
        return gradient
    nodes = pressures()
    atoms, offsets, normals, gains = (column[layout.reshaped[nodes.atoms]] for column in nodes)
    integrals = np.zeros(gradient.shape)
    np.add.at(integrals, atoms, gains[:, None] * layout.velocities(atoms, offsets, normals))
    return np.where(layout.reshapes, integrals, gradient)
