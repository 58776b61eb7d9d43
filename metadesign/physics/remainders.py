"""The part of a stack's Green's function that has no closed form, between pairs of nearby points.

It is a sum of plane waves exp(-γs - jβY), where Y = |y - y'|, and the *depth* s is the distance along x from the source
to the target by way of the faces that reflect. Lengths are in 1/k.

The functions here add to `fields` of shape (pairs, 2, 3). For each pair these are u, ∂u/∂x and ∂u/∂y at the target,
first of a unit monopole and then of a dipole at the source.
"""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.exponentials import decaying_exp, decays
from metadesign.runtime.jit import compiled
from metadesign.runtime.lanes import twelve_surfaces
from metadesign.runtime.threads import pulse, slices

# Smaller cells need fewer terms, so they trade a table's memory against the time to read it. Both sizes were chosen by
# trial, together with the number of terms in `physics.kernel`.
_CELLS_PER_E_FOLD = 1.4  # of the distance from the singularity
_CELL_PHASE = 1.2  # radians of the shortest wave, far from the singularity
_NEWTON_STEPS = 40
_BYTES_PER_NODE = 96  # six complex numbers
_MOST_BYTES = 2e9
_CELLS_AT_ONCE = 64  # between heartbeats
_FAR = 3.0  # along y; beyond it the remainder is smooth in s, and so of low rank
_FEW_CELLS = 80  # up to this many, finding that rank costs more than it saves


@dataclass(frozen=True)
class GradedAxis:
    """A table's range of s or Y, cut into cells that shrink towards zero, where the remainder is singular.

    The cells are unit steps of the coordinate a log(s + nearest) + b k s, so far from zero they are of one size.
    """

    low: float
    high: float
    nearest: float  # the least distance from the singularity that is resolved
    k: float  # the largest wavenumber

    def _coordinate(self, s: Array) -> Array:
        return _CELLS_PER_E_FOLD * np.log(s + self.nearest) + s * self.k / _CELL_PHASE

    @property
    def constants(self) -> list[float]:
        """What a compiled loop needs to find a cell: `nearest`, b k, and the coordinate of `low`."""
        return [self.nearest, self.k / _CELL_PHASE, float(self._coordinate(np.array(self.low)))]

    def nodes(self, terms: int) -> Array:
        """Returns the s of Chebyshev's nodes in the coordinate of each cell; shape (cells, terms)."""
        first, last = self._coordinate(np.array([self.low, self.high]))
        cell_starts = first + np.arange(int(last - first) + 1)[:, None]
        wanted = cell_starts + (_chebyshev_nodes(terms) + 1) / 2
        # Newton's method in log(s + nearest). The coordinate is convex in that, so it converges from above.
        logs = np.full(wanted.shape, np.log(self.high + 2 * _CELL_PHASE / self.k))
        for _ in range(_NEWTON_STEPS):
            shifted = np.exp(logs)
            slope = _CELLS_PER_E_FOLD + shifted * self.k / _CELL_PHASE
            logs -= (self._coordinate(shifted - self.nearest) - wanted) / slope
        return np.exp(logs) - self.nearest


@dataclass(frozen=True, eq=False)
class RemainderTable:
    """F(s, Y) = Σ spectrum exp(-γs - jβY) and its derivatives, as a polynomial in two variables on each cell."""

    # Shape (cells of s, cells of Y, powers of s, powers of Y × 12). The twelve are the real and imaginary parts of
    # F, Fs, FY, Fss, FsY and FYY.
    coefficients: Array
    constants: Array  # of the axis of s, and then of that of Y

    @classmethod
    def of(
        cls, beta: Array, rates: Array, spectrum: Array, depth: GradedAxis, along: GradedAxis, terms: int
    ) -> "RemainderTable":
        """Tabulates the sum over the waves with these β, γ and amplitudes, with `terms` powers along each axis."""
        s_cells = depth.nodes(terms)
        y_cells = along.nodes(terms)
        if _BYTES_PER_NODE * s_cells.size * y_cells.size > _MOST_BYTES:
            raise ComputationError("the atoms near a face span too many wavelengths, both across it and along it")
        first_derivatives = [-rates, -1j * beta]
        second_derivatives = [rates**2, 1j * beta * rates, -(beta**2)]
        derivatives = np.array([np.ones(len(beta)), *first_derivatives, *second_derivatives])
        spectra = derivatives * spectrum
        waves_in_s = _fitted_decays(s_cells, rates)
        values = np.empty((len(s_cells), len(y_cells), terms, terms, len(spectra)), complex)
        near = len(y_cells)
        if near > _FEW_CELLS:
            near = int(np.searchsorted(y_cells.min(axis=1), _FAR))
        _fill(values[:, :near], y_cells[:near], beta, spectra, waves_in_s)
        if near < len(y_cells):
            sizes_far_away = np.abs(spectra).max(axis=0) * np.exp(beta.imag * _FAR)
            used, basis = _far_basis(waves_in_s, sizes_far_away, terms)
            waves_in_basis = basis.conj().T @ waves_in_s[:, used]
            _fill(values[:, near:], y_cells[near:], beta[used], spectra[:, used], waves_in_basis, basis)
        coefficients = values.view(float).reshape(*values.shape[:3], -1)
        return cls(coefficients, np.array(depth.constants + along.constants))

    def add(self, fields: Array, s: Array, along: Array, dipoles: Array, target_sign: int, source_sign: int) -> None:
        """Adds F to each pair's fields. `along` is y - y'; the signs are ∂s/∂x of the target and of the source."""
        _add_tabulated(fields, self.coefficients, self.constants, s, along, dipoles, target_sign, source_sign)


def _chebyshev_nodes(terms: int) -> Array:
    return np.cos(np.pi * (np.arange(terms) + 0.5) / terms)


def _fitted_decays(cells: Array, rates: Array) -> Array:
    """Returns the polynomials of exp(-rate × distance) through each cell's nodes; shape (cells × powers, rates)."""
    to_powers = np.linalg.inv(np.vander(_chebyshev_nodes(cells.shape[1]), increasing=True))
    at_nodes = decays(cells.ravel(), rates).reshape(*cells.shape, -1)
    return (to_powers @ at_nodes).reshape(cells.size, -1)


def _fill(
    values: Array, y_cells: Array, beta: Array, spectra: Array, waves_in_s: Array, basis: Array | None = None
) -> None:
    """Sums the waves into `values` for these cells of Y. With a `basis`, `waves_in_s` holds coefficients in it."""
    terms = y_cells.shape[1]
    for part in slices(len(y_cells), _CELLS_AT_ONCE):
        pulse(f"tabulating the layers ({100 * part.start // len(y_cells)}%)")
        waves_in_y = _fitted_decays(y_cells[part], 1j * beta)
        for derivative, spectrum in enumerate(spectra):
            block = (waves_in_s * spectrum) @ waves_in_y.T
            if basis is not None:
                block = basis @ block
            values[:, part, ..., derivative] = block.reshape(len(values), terms, -1, terms).swapaxes(1, 2)


def _far_basis(waves_in_s: Array, sizes: Array, terms: int) -> tuple[Array, Array]:
    """Returns which waves matter far along y, where they have those `sizes`, and a few functions of s that span them.

    The functions are the orthonormal columns of a matrix with the rows of `waves_in_s`.
    """
    negligible = 10.0 ** (-1.2 * terms - 1)  # a hundredth of the polynomials' own error
    used = sizes > 0.1 * negligible * sizes.max()
    basis, singular_values, _ = np.linalg.svd(waves_in_s[:, used] * sizes[used], full_matrices=False)
    return used, basis[:, singular_values > negligible * singular_values[0]]


@compiled
def _add_tabulated(
    fields: Array,
    table: Array,
    constants: Array,
    depths: Array,
    along: Array,
    dipoles: Array,
    target_sign: int,
    source_sign: int,
) -> None:
    """Finds each pair's cell, evaluates F and its derivatives there, and applies the chain rule from (s, Y)."""
    terms = table.shape[2]
    row_length = table.shape[3]
    for pair in range(len(depths)):
        s = max(depths[pair], 0.0)
        y = abs(along[pair])
        s_coordinate = _CELLS_PER_E_FOLD * np.log(s + constants[0]) + s * constants[1] - constants[2]
        y_coordinate = _CELLS_PER_E_FOLD * np.log(y + constants[3]) + y * constants[4] - constants[5]
        s_cell = min(max(int(s_coordinate), 0), table.shape[0] - 1)
        y_cell = min(max(int(y_coordinate), 0), table.shape[1] - 1)
        s_in_cell = 2 * (s_coordinate - s_cell) - 1
        y_in_cell = 2 * (y_coordinate - y_cell) - 1
        first = (s_cell * table.shape[1] + y_cell) * terms * row_length
        parts = twelve_surfaces(table, first, terms, s_in_cell, y_in_cell)
        f = complex(parts[0], parts[1])
        f_s = complex(parts[2], parts[3])
        f_y = complex(parts[4], parts[5])
        f_ss = complex(parts[6], parts[7])
        f_sy = complex(parts[8], parts[9])
        f_yy = complex(parts[10], parts[11])
        y_sign = 1.0 if along[pair] >= 0 else -1.0
        # How s and Y change as the source moves along its dipole.
        dipole_s = source_sign * dipoles[pair].real
        dipole_y = -y_sign * dipoles[pair].imag
        fields[pair, 0, 0] += f
        fields[pair, 0, 1] += target_sign * f_s
        fields[pair, 0, 2] += y_sign * f_y
        fields[pair, 1, 0] += dipole_s * f_s + dipole_y * f_y
        fields[pair, 1, 1] += target_sign * (dipole_s * f_ss + dipole_y * f_sy)
        fields[pair, 1, 2] += y_sign * (dipole_s * f_sy + dipole_y * f_yy)


@compiled
def add_crossing(
    fields: Array,
    spectra: Array,
    rows: Array,
    exponents: Array,
    negated_reaches: Array,
    distances: Array,
    depths: Array,
    along: Array,
    dipoles: Array,
    source_sign: int,
) -> None:
    """Sums Sommerfeld's integral for targets in another layer than the sources, where two rates leave no table.

    `spectra[rows[pair]]` has shape (4, betas): the real and imaginary parts of each wave's amplitude at the target's x,
    and of its derivative by x. `exponents` has that shape too, and holds γ in the sources' layer and then jβ. `depths`
    are the sources' distances from a face, and `source_sign` is their derivative by x. A pair takes only the waves that
    reach across its distance. Complex numbers are kept as two reals, so that the inner loop runs on vector registers.
    """
    for pair in range(len(depths)):
        s = depths[pair]
        y = abs(along[pair])
        spectrum = spectra[rows[pair]]
        y_sign = 1.0 if along[pair] >= 0 else -1.0
        dipole_s = -source_sign * dipoles[pair].real
        dipole_y = y_sign * dipoles[pair].imag
        count = np.searchsorted(negated_reaches, -distances[pair])
        # The sums: u, ∂u/∂x and ∂u/∂Y of the monopole, and with a leading d those of the dipole.
        u_re = u_im = x_re = x_im = y_re = y_im = du_re = du_im = dx_re = dx_im = dy_re = dy_im = 0.0
        for q in range(count):
            exponent_re = -exponents[0, q] * s - exponents[2, q] * y
            exponent_im = -exponents[1, q] * s - exponents[3, q] * y
            wave_re, wave_im = decaying_exp(exponent_re, exponent_im)
            value_re = wave_re * spectrum[0, q] - wave_im * spectrum[1, q]
            value_im = wave_re * spectrum[1, q] + wave_im * spectrum[0, q]
            by_x_re = wave_re * spectrum[2, q] - wave_im * spectrum[3, q]
            by_x_im = wave_re * spectrum[3, q] + wave_im * spectrum[2, q]
            by_y_re = value_im * exponents[3, q] - value_re * exponents[2, q]
            by_y_im = -value_re * exponents[3, q] - value_im * exponents[2, q]
            # The dipole's derivative multiplies this wave by a factor.
            factor_re = dipole_s * exponents[0, q] + dipole_y * exponents[2, q]
            factor_im = dipole_s * exponents[1, q] + dipole_y * exponents[3, q]
            u_re = u_re + value_re
            u_im = u_im + value_im
            x_re = x_re + by_x_re
            x_im = x_im + by_x_im
            y_re = y_re + by_y_re
            y_im = y_im + by_y_im
            du_re = du_re + value_re * factor_re - value_im * factor_im
            du_im = du_im + value_re * factor_im + value_im * factor_re
            dx_re = dx_re + by_x_re * factor_re - by_x_im * factor_im
            dx_im = dx_im + by_x_re * factor_im + by_x_im * factor_re
            dy_re = dy_re + by_y_re * factor_re - by_y_im * factor_im
            dy_im = dy_im + by_y_re * factor_im + by_y_im * factor_re
        fields[pair, 0, 0] += complex(u_re, u_im)
        fields[pair, 0, 1] += complex(x_re, x_im)
        fields[pair, 0, 2] += complex(y_sign * y_re, y_sign * y_im)
        fields[pair, 1, 0] += complex(du_re, du_im)
        fields[pair, 1, 1] += complex(dx_re, dx_im)
        fields[pair, 1, 2] += complex(y_sign * dy_re, y_sign * dy_im)
