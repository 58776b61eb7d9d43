"""The part of a stack's Green's function that has no closed form, between pairs of nearby points.

A *pair's fields* are an array (pairs, 2, 3): the jets at the target of a monopole and of a dipole at the source.
"""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.exponentials import decaying_exp, decays
from metadesign.runtime.jit import compiled
from metadesign.runtime.lanes import twelve_surfaces
from metadesign.runtime.threads import pulse, slices

_CELLS_PER_E_FOLD = 1.4
_CELL_PHASE = 1.2
_MOST_BYTES = 2e9
_CELLS_AT_ONCE = 64
_FAR = 3.0  # along y; beyond it the remainder is smooth in s, and so of low rank
_FEW_CELLS = 80  # up to this many, finding that rank costs more than it saves


@dataclass(frozen=True)
class Axis:
    """Cells that shrink towards zero, where the remainder is singular, and are of one size far from it."""

    low: float
    high: float
    nearest: float
    k: float

    def _coordinate(self, s: Array) -> Array:
        return _CELLS_PER_E_FOLD * np.log(s + self.nearest) + s * self.k / _CELL_PHASE

    @property
    def constants(self) -> list[float]:
        return [self.nearest, self.k / _CELL_PHASE, float(self._coordinate(np.array(self.low)))]

    def nodes(self, terms: int) -> Array:
        first, last = self._coordinate(np.array([self.low, self.high]))
        wanted = (first + np.arange(int(last - first) + 1)[:, None] + (_chebyshev_nodes(terms) + 1) / 2).ravel()
        logs = np.full(len(wanted), np.log(self.high + 2 * _CELL_PHASE / self.k))
        for _ in range(40):  # Newton's method; the function is convex, so it converges from above
            s = np.exp(logs) - self.nearest
            logs -= (self._coordinate(s) - wanted) / (_CELLS_PER_E_FOLD + np.exp(logs) * self.k / _CELL_PHASE)
        return np.exp(logs) - self.nearest


def _chebyshev_nodes(terms: int) -> Array:
    return np.cos(np.pi * (np.arange(terms) + 0.5) / terms)


@dataclass(frozen=True, eq=False)
class Table:
    """F(s, Y) = Σ spectrum exp(-γs - jβY) and its derivatives, as piecewise polynomials."""

    coefficients: Array  # (cells of s, cells of Y, terms, terms × 12): F, Fs, FY, Fss, FsY, FYY
    constants: Array

    @classmethod
    def of(cls, beta: Array, rates: Array, spectrum: Array, depth: Axis, along: Axis, terms: int) -> "Table":
        s = depth.nodes(terms)
        y = along.nodes(terms)
        if 96 * len(s) * len(y) > _MOST_BYTES:
            raise ComputationError("the atoms near a face span too many wavelengths, both across it and along it")
        factors = np.array([np.ones(len(beta)), -rates, -1j * beta, rates**2, 1j * beta * rates, -(beta**2)]) * spectrum
        across = _fitted_decays(s.reshape(-1, terms), rates)
        cells = y.reshape(-1, terms)
        values = np.empty((len(s) // terms, len(cells), terms, terms, len(factors)), complex)
        near = int(np.searchsorted(cells.min(axis=1), _FAR)) if len(cells) > _FEW_CELLS else len(cells)
        _fill(values[:, :near], cells[:near], beta, factors, across)
        if near < len(cells):
            used, basis = _far_part(across, np.abs(factors).max(axis=0) * np.exp(beta.imag * _FAR), terms)
            _fill(values[:, near:], cells[near:], beta[used], factors[:, used], basis.conj().T @ across[:, used], basis)
        return cls(values.view(float).reshape(*values.shape[:3], -1), np.array(depth.constants + along.constants))

    def add(self, fields: Array, s: Array, along: Array, dipoles: Array, target_sign: int, source_sign: int) -> None:
        """The signs are the derivatives of `s` by the target's and the source's x. `along` is y - y'."""
        _add_tabulated(fields, self.coefficients, self.constants, s, along, dipoles, target_sign, source_sign)


def _fitted_decays(cells: Array, rates: Array) -> Array:
    """The polynomials of exp(-rate × distance) through each cell's nodes; shape (cells × terms, rates)."""
    fit = np.linalg.inv(np.vander(_chebyshev_nodes(cells.shape[1]), increasing=True))
    return (fit @ decays(cells.ravel(), rates).reshape(*cells.shape, -1)).reshape(cells.size, -1)


def _fill(values: Array, cells: Array, beta: Array, factors: Array, across: Array, basis: Array | None = None) -> None:
    """For these cells along y. The waves along s are `across`, or `basis` times that."""
    terms = cells.shape[1]
    for part in slices(len(cells), _CELLS_AT_ONCE):
        pulse(f"tabulating the layers ({100 * part.start // len(cells)}%)")
        lengthwise = _fitted_decays(cells[part], 1j * beta)
        for column, factor in enumerate(factors):
            block = (across * factor) @ lengthwise.T
            block = block if basis is None else basis @ block
            values[:, part, ..., column] = block.reshape(len(values), terms, -1, terms).swapaxes(1, 2)


def _far_part(across: Array, sizes: Array, terms: int) -> tuple[Array, Array]:
    """Which β matter far along y, where they have those `sizes`; and the few functions of s that span their waves."""
    negligible = 10.0 ** (-1.2 * terms - 1)  # a hundredth of the polynomials' own error
    used = sizes > 0.1 * negligible * sizes.max()
    basis, strengths, _ = np.linalg.svd(across[:, used] * sizes[used], full_matrices=False)
    return used, basis[:, strengths > negligible * strengths[0]]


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
    terms = table.shape[2]
    width = table.shape[3]
    for pair in range(len(depths)):
        s = max(depths[pair], 0.0)
        y = abs(along[pair])
        a = _CELLS_PER_E_FOLD * np.log(s + constants[0]) + s * constants[1] - constants[2]
        b = _CELLS_PER_E_FOLD * np.log(y + constants[3]) + y * constants[4] - constants[5]
        i = min(max(int(a), 0), table.shape[0] - 1)
        j = min(max(int(b), 0), table.shape[1] - 1)
        a = 2 * (a - i) - 1
        b = 2 * (b - j) - 1
        cell = (i * table.shape[1] + j) * terms * width
        p = twelve_surfaces(table, cell, terms, a, b)
        f = complex(p[0], p[1])
        f_s = complex(p[2], p[3])
        f_y = complex(p[4], p[5])
        f_ss = complex(p[6], p[7])
        f_sy = complex(p[8], p[9])
        f_yy = complex(p[10], p[11])
        sign = 1.0 if along[pair] >= 0 else -1.0
        across = source_sign * dipoles[pair].real
        lengthwise = -sign * dipoles[pair].imag
        fields[pair, 0, 0] += f
        fields[pair, 0, 1] += target_sign * f_s
        fields[pair, 0, 2] += sign * f_y
        fields[pair, 1, 0] += across * f_s + lengthwise * f_y
        fields[pair, 1, 1] += target_sign * (across * f_ss + lengthwise * f_sy)
        fields[pair, 1, 2] += sign * (across * f_sy + lengthwise * f_yy)


@compiled
def add_crossing(
    fields: Array,
    factors: Array,
    rows: Array,
    nodes: Array,
    reaches: Array,
    distances: Array,
    depths: Array,
    along: Array,
    dipoles: Array,
    source_sign: int,
) -> None:
    """Sums the integral itself, for a target in another layer than the source, where two rates leave no table.

    `factors[rows[pair]]` holds the spectrum and its x-derivative at the target, and `nodes` γ and jβ, each as a real
    and an imaginary row. `depths` are the sources' distances from a face.
    """
    for pair in range(len(depths)):
        s = depths[pair]
        y = abs(along[pair])
        spectrum = factors[rows[pair]]
        sign = 1.0 if along[pair] >= 0 else -1.0
        across = -source_sign * dipoles[pair].real
        lengthwise = sign * dipoles[pair].imag
        count = np.searchsorted(reaches, -distances[pair])
        u_re = u_im = x_re = x_im = y_re = y_im = du_re = du_im = dx_re = dx_im = dy_re = dy_im = 0.0
        for q in range(count):
            re, im = decaying_exp(-nodes[0, q] * s - nodes[2, q] * y, -nodes[1, q] * s - nodes[3, q] * y)
            a_re = re * spectrum[0, q] - im * spectrum[1, q]
            a_im = re * spectrum[1, q] + im * spectrum[0, q]
            b_re = re * spectrum[2, q] - im * spectrum[3, q]
            b_im = re * spectrum[3, q] + im * spectrum[2, q]
            c_re = a_im * nodes[3, q] - a_re * nodes[2, q]
            c_im = -a_re * nodes[3, q] - a_im * nodes[2, q]
            d_re = across * nodes[0, q] + lengthwise * nodes[2, q]
            d_im = across * nodes[1, q] + lengthwise * nodes[3, q]
            u_re = u_re + a_re
            u_im = u_im + a_im
            x_re = x_re + b_re
            x_im = x_im + b_im
            y_re = y_re + c_re
            y_im = y_im + c_im
            du_re = du_re + a_re * d_re - a_im * d_im
            du_im = du_im + a_re * d_im + a_im * d_re
            dx_re = dx_re + b_re * d_re - b_im * d_im
            dx_im = dx_im + b_re * d_im + b_im * d_re
            dy_re = dy_re + c_re * d_re - c_im * d_im
            dy_im = dy_im + c_re * d_im + c_im * d_re
        fields[pair, 0, 0] += complex(u_re, u_im)
        fields[pair, 0, 1] += complex(x_re, x_im)
        fields[pair, 0, 2] += complex(sign * y_re, sign * y_im)
        fields[pair, 1, 0] += complex(du_re, du_im)
        fields[pair, 1, 1] += complex(dx_re, dx_im)
        fields[pair, 1, 2] += complex(sign * dy_re, sign * dy_im)
