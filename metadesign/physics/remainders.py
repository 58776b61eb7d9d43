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
        fit = np.linalg.inv(np.vander(_chebyshev_nodes(terms), increasing=True))
        s, y = depth.nodes(terms), along.nodes(terms)
        if 96 * len(s) * len(y) > _MOST_BYTES:
            raise ComputationError("the atoms near a face span too many wavelengths, both across it and along it")
        across = fit @ decays(s, rates).reshape(-1, terms, len(beta))  # (cells of s, terms, β)
        factors = [spectrum * factor for factor in (1, -rates, -1j * beta, rates**2, 1j * beta * rates, -(beta**2))]
        cells = y.reshape(-1, terms)
        values = np.empty((len(across), len(cells), terms, terms, len(factors)), complex)
        for part in slices(len(cells), _CELLS_AT_ONCE):
            pulse(f"tabulating the layers ({100 * part.start // len(cells)}%)")
            lengthwise = fit @ decays(cells[part].ravel(), 1j * beta).reshape(-1, terms, len(beta))
            for column, factor in enumerate(factors):
                block = (across * factor).reshape(-1, len(beta)) @ lengthwise.reshape(-1, len(beta)).T
                values[:, part, ..., column] = block.reshape(len(across), terms, -1, terms).swapaxes(1, 2)
        return cls(values.view(float).reshape(*values.shape[:3], -1), np.array(depth.constants + along.constants))

    def add(self, fields: Array, s: Array, along: Array, dipoles: Array, target_sign: int, source_sign: int) -> None:
        """The signs are the derivatives of `s` by the target's and the source's x. `along` is y - y'."""
        _add_tabulated(fields, self.coefficients, self.constants, s, along, dipoles, target_sign, source_sign)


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
    terms, width = table.shape[2], table.shape[3]
    for pair in range(len(depths)):
        s, y = max(depths[pair], 0.0), abs(along[pair])
        a = _CELLS_PER_E_FOLD * np.log(s + constants[0]) + s * constants[1] - constants[2]
        b = _CELLS_PER_E_FOLD * np.log(y + constants[3]) + y * constants[4] - constants[5]
        i, j = min(max(int(a), 0), table.shape[0] - 1), min(max(int(b), 0), table.shape[1] - 1)
        a, b, cell = 2 * (a - i) - 1, 2 * (b - j) - 1, (i * table.shape[1] + j) * terms * width
        p = twelve_surfaces(table, cell, terms, a, b)
        f, f_s, f_y = complex(p[0], p[1]), complex(p[2], p[3]), complex(p[4], p[5])
        f_ss, f_sy, f_yy = complex(p[6], p[7]), complex(p[8], p[9]), complex(p[10], p[11])
        sign = 1.0 if along[pair] >= 0 else -1.0
        across, lengthwise = source_sign * dipoles[pair].real, -sign * dipoles[pair].imag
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
        s, y, spectrum = depths[pair], abs(along[pair]), factors[rows[pair]]
        sign = 1.0 if along[pair] >= 0 else -1.0
        across, lengthwise = -source_sign * dipoles[pair].real, sign * dipoles[pair].imag
        count = np.searchsorted(reaches, -distances[pair])
        u_re = u_im = x_re = x_im = y_re = y_im = du_re = du_im = dx_re = dx_im = dy_re = dy_im = 0.0
        for q in range(count):
            re, im = decaying_exp(-nodes[0, q] * s - nodes[2, q] * y, -nodes[1, q] * s - nodes[3, q] * y)
            a_re, a_im = re * spectrum[0, q] - im * spectrum[1, q], re * spectrum[1, q] + im * spectrum[0, q]
            b_re, b_im = re * spectrum[2, q] - im * spectrum[3, q], re * spectrum[3, q] + im * spectrum[2, q]
            c_re, c_im = a_im * nodes[3, q] - a_re * nodes[2, q], -a_re * nodes[3, q] - a_im * nodes[2, q]
            d_re, d_im = (
                across * nodes[0, q] + lengthwise * nodes[2, q],
                across * nodes[1, q] + lengthwise * nodes[3, q],
            )
            u_re, u_im, x_re, x_im = u_re + a_re, u_im + a_im, x_re + b_re, x_im + b_im
            y_re, y_im = y_re + c_re, y_im + c_im
            du_re, du_im = du_re + a_re * d_re - a_im * d_im, du_im + a_re * d_im + a_im * d_re
            dx_re, dx_im = dx_re + b_re * d_re - b_im * d_im, dx_im + b_re * d_im + b_im * d_re
            dy_re, dy_im = dy_re + c_re * d_re - c_im * d_im, dy_im + c_re * d_im + c_im * d_re
        fields[pair, 0, 0] += complex(u_re, u_im)
        fields[pair, 0, 1] += complex(x_re, x_im)
        fields[pair, 0, 2] += complex(sign * y_re, sign * y_im)
        fields[pair, 1, 0] += complex(du_re, du_im)
        fields[pair, 1, 1] += complex(dx_re, dx_im)
        fields[pair, 1, 2] += complex(sign * dy_re, sign * dy_im)
