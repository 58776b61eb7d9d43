"""The derivatives of λ·T a by a family's variables, where a is a forward field's readings and λ an adjoint field's.

In the amplitudes of the port's waves that product is leftᵀ S right, with left = C λ and right = C a (see `family`).
Both are lists with an array of shape (members, waves) for each sector.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.solvers.layered.panels.body import Change
from metadesign.solvers.layered.panels.family import WIDTH, BodyFamily
from metadesign.solvers.layered.panels.member import FieldPairs
from metadesign.solvers.layered.panels.series import applied, products_by_term, summed, to_coefficients


def t_matrix_slopes(family: BodyFamily, terms: Array, forward: Array, adjoint: Array) -> dict[Change, Array]:
    """λ·δT a for each member, by each change but the family's `contact_changes`.

    `terms` has shape (members, terms), and the `forward` and `adjoint` readings have shape (members, poles).
    """
    spec = family.spec
    right = family.amplitudes(forward)
    left = family.amplitudes(adjoint)
    by_term = [products_by_term(series, vectors) for series, vectors in zip(family.scatterings, right, strict=True)]
    slopes = {}
    if spec.spread and WIDTH in spec.changes:
        term_slopes = terms[:, :-1] @ chebyshev.chebder(np.eye(terms.shape[1]), scl=1 / spec.spread)
        slopes[WIDTH] = _dots(left, [summed(products, term_slopes) for products in by_term])
    if family.solved_samples:
        slopes |= _by_differences(family, terms, left, right)
    if family.rigid_changes:  # with D the derivative of the amplitudes, δS = Dᵀ S + S D, and S is symmetric
        s_right = [summed(products, terms) for products in by_term]
        s_left = [applied(series, terms, vectors) for series, vectors in zip(family.scatterings, left, strict=True)]
        moved = zip(family.moved_through(left), family.moved_through(right), strict=True)
        for (change, d_left), (_, d_right) in moved:
            slopes[change] = _dots(d_left, s_right) + _dots(s_left, d_right)
    return slopes


def _by_differences(family: BodyFamily, terms: Array, left: list[Array], right: list[Array]) -> dict[Change, Array]:
    """leftᵀ δS right for the changes that deform the equations; see `member`.

    A member's fields may resonate, so they are interpolated from all samples. The equations do not, so their
    differences are interpolated from the first few.
    """
    samples = family.solved_samples
    left_columns = [amplitudes.T for amplitudes in left]
    right_columns = [amplitudes.T for amplitudes in right]
    sample_weights = terms @ to_coefficients(len(samples))  # (members, samples)
    adjoints_by_sample = [sample.adjoints(left_columns) for sample in samples]
    adjoints = [np.einsum("ms,sim->im", sample_weights, sector) for sector in zip(*adjoints_by_sample, strict=True)]
    traces = [applied(series, terms, vectors).T for series, vectors in zip(family.trace_series, right, strict=True)]
    fields = FieldPairs(left_columns, right_columns, adjoints, traces)

    few = len(family.sample_nudges)
    slopes_by_sample = [
        sample.slopes(list(nudges.values()), fields)
        for sample, nudges in zip(samples[:few], family.sample_nudges, strict=True)
    ]
    weights_of_few = terms[:, :few] @ to_coefficients(few)
    slopes = np.einsum("ms,scm->cm", weights_of_few, slopes_by_sample)
    return dict(zip(family.sample_nudges[0], slopes, strict=True))


def _dots(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """For each member, the sum of left × right over all waves and sectors, with no complex conjugate."""
    by_sector = [np.sum(one * other, axis=1) for one, other in zip(left, right, strict=True)]
    return np.sum(by_sector, axis=0)
