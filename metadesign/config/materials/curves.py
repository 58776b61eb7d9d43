"""A material's n and k against wavelength, and what is assumed to get them at one."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.config.materials.dispersion import formula_index
from metadesign.errors import InputError

# Ellipsometry cannot tell a k below about 1e-4 from zero, so such a k may be negative or end its table. The limit lies
# a hair above, so that 1e-4 itself passes.
_NEGLIGIBLE_K = 1.001e-4
_LARGEST_INDEX = 1e4  # as for a typed n or k
_ROUNDING = 1e-9  # relative; converting a unit may put a table's end this far off


@dataclass(frozen=True)
class Spectrum:
    """n or k as a function of the wavelength in nm."""

    low: float  # the shortest wavelength
    high: float  # and the longest
    at: Callable[[float], float]
    line: Callable[[float], str] = lambda _: ""  # for messages: ", line 12", the row that a value mostly comes from

    def covers(self, wavelength: float) -> bool:
        return self.low * (1 - _ROUNDING) <= wavelength <= self.high * (1 + _ROUNDING)

    @property
    def range(self) -> str:
        """For messages."""
        return f"from {self.low:g} to {self.high:g} nm"


def tabulated(wavelengths: Array, values: Array, lines: Array | None = None, in_energy: bool = False) -> Spectrum:
    """Values at wavelengths in nm, joined by lines that are straight in the wavelength, or else `in_energy`.

    `lines` are those of the rows in their file.
    """
    power = -1.0 if in_energy else 1.0
    order = np.argsort(wavelengths**power, kind="stable")
    places = wavelengths[order] ** power
    values = values[order]

    def value_at(wavelength: float) -> float:
        return float(np.interp(wavelength**power, places, values))

    def line_at(wavelength: float) -> str:
        if lines is None:
            return ""
        before = max(int(np.searchsorted(places, wavelength**power)) - 1, 0)
        lower = before + np.argmin(values[before : before + 2])  # a row is blamed for a negative value
        return f", line {lines[order][lower]}"

    return Spectrum(wavelengths.min(), wavelengths.max(), value_at, line_at)


def by_formula(kind: str, coefficients: list[float], micrometres: list[float]) -> Spectrum:
    """n by one of refractiveindex.info's formulas, between two wavelengths in µm."""
    shortest, longest = micrometres
    return Spectrum(1000 * shortest, 1000 * longest, lambda at: formula_index(kind, coefficients, at / 1000))


@dataclass(frozen=True)
class Dispersion:
    """The data of one material. With no `k` it is lossless."""

    name: str
    n: Spectrum
    k: Spectrum | None
    assumptions: list[str] = field(default_factory=list)  # made in reading it

    def index(self, wavelength: float, assumptions: list[str]) -> tuple[float, float]:
        """n and k at a wavelength in nm. Whatever is assumed on the way is added to `assumptions`."""
        if not self.n.covers(wavelength):
            raise self._out_of_range("the data", self.n, wavelength)
        try:
            n = self.n.at(wavelength)
        except (ArithmeticError, ValueError):
            raise InputError(
                f"{self.name}: the formula has no real value at {wavelength:g} nm; check its coefficients"
            ) from None
        k = self._extinction(self.k, wavelength, assumptions) if self.k else 0.0
        if not (0 <= n < _LARGEST_INDEX and k < _LARGEST_INDEX):
            raise InputError(
                f"{self.name}{self.n.line(wavelength)}: at {wavelength:g} nm the data gives n = {n:g} and k = {k:g}; "
                "neither may be negative or huge. If these are permittivities, say so with `columns`"
            )
        return n, k

    def _extinction(self, spectrum: Spectrum, wavelength: float, assumptions: list[str]) -> float:
        """k, which is 0 beyond a table that ends at a negligible value, and where it is negative by as little."""
        k = spectrum.at(wavelength)
        if not spectrum.covers(wavelength):
            if abs(k) > _NEGLIGIBLE_K:
                raise self._out_of_range("the data for k", spectrum, wavelength)
            assumptions.append(f"k is given {spectrum.range} and ends at {k:g}; beyond, it is 0")
            return 0.0
        if k < -_NEGLIGIBLE_K:
            raise InputError(
                f"{self.name}{spectrum.line(wavelength)}: k is negative at {wavelength:g} nm ({k:g}), which would mean "
                "gain; an absorbing material has k > 0"
            )
        if k < 0:
            assumptions.append("a k that is negative by no more than 1e-4 is taken as 0")
        return max(k, 0.0)

    def _out_of_range(self, what: str, spectrum: Spectrum, wavelength: float) -> InputError:
        return InputError(
            f"{self.name}: {what} runs {spectrum.range}, which leaves out {wavelength:g} nm; "
            "choose other data or another wavelength"
        )
