"""The terms' fields in the uniform layers of a cell, from their two scalars u on the faces (see `faces`)."""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import decay_rates
from metadesign.solvers.periodic.faces import film_rates
from metadesign.solvers.periodic.terms import Terms


def to_vectors(kappa: Array, directions: Array, permittivity: complex, magnetic: bool) -> Array:
    """The matrix from u and u' of TE and of TM to E, or to H; shape (3, u and u', TE and TM, terms).

    TE has E = u ŝ and H = κ u ẑ - j u' k̂. TM has H = u ŝ and E = (j u' k̂ - κ u ẑ) / ε.
    """
    zeros = np.zeros(len(kappa))
    along_k = np.array([directions.real, directions.imag, zeros])
    along_s = np.array([-directions.imag, directions.real, zeros])
    along_z = np.array([zeros, zeros, kappa])
    factor = -1 if magnetic else 1 / permittivity
    matrix = np.zeros((3, 2, 2, len(kappa)), complex)
    matrix[:, 0, int(magnetic)] = along_s
    matrix[:, 0, int(not magnetic)] = -factor * along_z
    matrix[:, 1, int(not magnetic)] = 1j * factor * along_k
    return matrix


def travelling(terms: Terms, chosen: Array, permittivity: complex, way: int, distances: Array, magnetic: bool) -> Array:
    """E or H of waves that go towards `way`, so far past where u = 1; shape (3, distances, TE and TM, chosen)."""
    kappa = terms.kappa[chosen]
    rates = decay_rates(kappa, permittivity)
    matrix = to_vectors(kappa, terms.directions[chosen], permittivity, magnetic)
    return (matrix[:, 0] - way * rates * matrix[:, 1])[:, None] * np.exp(-np.outer(distances, rates))[:, None]


def in_film(terms: Terms, permittivity: complex, thickness: float, on_faces: Array, heights: Array) -> Array:
    """E at heights above a film's lower face, given u on both its faces; shape (3, heights, terms).

    Each face adds u sinh(γ depth) / sinh(γ thickness), where the depth is measured from the other face.
    """
    rates = film_rates(terms.kappa, permittivity)
    jets = np.zeros((2, len(heights), *on_faces.shape[1:]), complex)
    for values, depths, way in zip(on_faces, (thickness - heights, heights), (-1, 1), strict=True):
        size = np.exp(np.outer(depths - thickness, rates)) / -np.expm1(-2 * rates * thickness)
        drop = np.expm1(-2 * np.outer(depths, rates))
        jets += np.array([-drop * size, way * rates * (2 + drop) * size])[:, :, None] * values
    return np.einsum("cdkt,dhkt->cht", to_vectors(terms.kappa, terms.directions, permittivity, False), jets)
