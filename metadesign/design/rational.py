"""A rational fit of several functions with the same poles: AAA (Nakatsukasa, Sète and Trefethen 2018), for sets.

    r(x) = Σ w f / (x - z)  /  Σ w / (x - z)

It passes through its support points z, which are chosen one by one where it fits worst. The weights w then fit all
other samples by least squares. SciPy's AAA takes a single function and no weights on its samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from metadesign.arrays import Array

# At most this share of the samples become support points. The others must be enough to fix the weights.
_MOST_SUPPORT = 2 / 3


@dataclass(frozen=True, eq=False)
class Rational:
    """Rational functions in barycentric form, with one set of support points and weights."""

    support: Array  # z; shape (support points,)
    values: Array  # f; shape (support points, functions)
    weights: Array  # w; shape (support points,)

    @classmethod
    def fit(cls, x: Array, values: Array, errors: Array) -> "Rational":
        """Fits `values` of shape (samples, functions) at `x`, each sample to within its error in norm if it can."""
        is_support = np.zeros(len(x), bool)
        misfit = np.linalg.norm(values - values.mean(axis=0), axis=1) / errors
        while True:
            is_support[np.argmax(np.where(is_support, -1, misfit))] = True
            others = ~is_support
            support = x[is_support]
            # The Loewner matrix (f(x) - f(z)) / (x - z) has a row for each other sample and function. The weights are
            # its last right singular vector, which makes Σ w (f(x) - f(z)) / (x - z) least.
            cauchy = 1 / (x[others, None] - support) / errors[others, None]
            loewner = (values[others, :, None] - values[is_support].T) * cauchy[:, None]
            singular_vectors = np.linalg.svd(loewner.reshape(-1, len(support)), full_matrices=False).Vh
            fitted = cls(support, values[is_support], singular_vectors[-1].conj())
            misfit[others] = np.linalg.norm(fitted(x[others]) - values[others], axis=1) / errors[others]
            if misfit[others].max() <= 1 or len(support) / len(x) >= _MOST_SUPPORT:
                return fitted

    def __call__(self, x: Array) -> Array:
        """The values at points that are no support points; shape (points, functions)."""
        terms = self.weights / (x[:, None] - self.support)
        return terms @ self.values / terms.sum(axis=1, keepdims=True)

    def denominator(self, x: Array) -> Array:
        """Σ w / (x - z) at each point."""
        return 1 / (x[:, None] - self.support) @ self.weights

    def poles(self) -> tuple[Array, Array]:
        """The poles, and the norm of each one's residues over the functions.

        The poles are the zeros of the denominator, which are the finite eigenvalues of the pencil
        ([[0, w], [1, diag z]], diag(0, 1, ..., 1)). A residue is the numerator over the denominator's derivative.
        """
        arrowhead = np.diag(np.append(0, self.support)).astype(complex)
        arrowhead[0, 1:] = self.weights
        arrowhead[1:, 0] = 1
        identity_but_first = np.diag(np.append(0, np.ones(len(self.support))))
        poles = linalg.eigvals(arrowhead, identity_but_first)
        poles = poles[np.isfinite(poles) & ~np.isin(poles, self.support)]  # a weight of zero leaves a false one
        cauchy = 1 / (poles[:, None] - self.support)
        numerators = (cauchy * self.weights) @ self.values
        derivatives = cauchy**2 @ self.weights
        return poles, np.linalg.norm(numerators, axis=1) / np.abs(derivatives)
