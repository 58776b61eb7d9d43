"""A rational fit of several functions with the same poles: AAA (Nakatsukasa, Sète and Trefethen 2018), for sets.

    r(x) = Σ w f / (x - z)  /  Σ w / (x - z)

It passes through its support points z, which are chosen one by one where it fits worst. The weights w then fit all
other samples by least squares. SciPy's AAA takes a single function and no weights on its samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from metadesign.arrays import Array


@dataclass(frozen=True, eq=False)
class Rational:
    support: Array
    values: Array  # (support, functions)
    weights: Array

    @classmethod
    def fit(cls, x: Array, values: Array, errors: Array) -> "Rational":
        """To within the `errors` of the samples, in norm, as far as their number allows."""
        chosen = np.zeros(len(x), bool)
        misfit = np.linalg.norm(values - values.mean(axis=0), axis=1) / errors
        while True:
            chosen[np.argmax(np.where(chosen, -1, misfit))] = True
            cauchy = 1 / (x[~chosen, None] - x[chosen]) / errors[~chosen, None]
            loewner = (values[~chosen, :, None] - values[chosen].T) * cauchy[:, None]
            weights = np.linalg.svd(loewner.reshape(-1, chosen.sum()), full_matrices=False)[2][-1].conj()
            fitted = cls(x[chosen], values[chosen], weights)
            misfit[~chosen] = np.linalg.norm(fitted(x[~chosen]) - values[~chosen], axis=1) / errors[~chosen]
            if misfit[~chosen].max() <= 1 or 3 * chosen.sum() >= 2 * len(x):
                return fitted

    def __call__(self, x: Array) -> Array:
        terms = self.weights / (x[:, None] - self.support)
        return terms @ self.values / terms.sum(axis=1, keepdims=True)

    def poles(self) -> tuple[Array, Array]:
        """The poles, and the norm of each one's residues."""
        pencil = np.diag(np.append(0, self.support)).astype(complex)
        pencil[0, 1:] = self.weights
        pencil[1:, 0] = 1
        poles = linalg.eigvals(pencil, np.diag(np.append(0, np.ones(len(self.support)))))
        poles = poles[np.isfinite(poles) & ~np.isin(poles, self.support)]
        inverse = 1 / (poles[:, None] - self.support)
        return poles, np.linalg.norm((inverse * self.weights) @ self.values, axis=1) / np.abs(inverse**2 @ self.weights)
