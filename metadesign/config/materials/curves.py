"""A material's n and k against wavelength, and what is assumed to get them at one."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.config.materials.dispersion import formula_index
from metadesign.errors import InputError

_NEGLIGIBLE = 1.001e-4  # a k this small may be negative by rounding, or end its table


@dataclass(frozen=True)
class Curve:
    low: float  # nm
    high: float
    at: Callable[[float], float]
    line: Callable[[float], str] = lambda _: ""  # names the row that a value mostly comes from

    def covers(self, wavelength: float) -> bool:
        return self.low * (1 - 1e-9) <= wavelength <= self.high * (1 + 1e-9)


def tabulated(wavelengths: Array, values: Array, lines: Array | None = None, in_energy: bool = False) -> Curve:
    """Joined by straight lines, along the axis that the table has."""
    power = -1.0 if in_energy else 1.0
    order = np.argsort(wavelengths**power, kind="stable")
    places = wavelengths[order] ** power
    values = values[order]

    def line(at: float) -> str:
        first = max(int(np.searchsorted(places, at**power)) - 1, 0)
        return "" if lines is None else f", line {lines[order][first + np.argmin(values[first : first + 2])]}"

    return Curve(wavelengths.min(), wavelengths.max(), lambda at: float(np.interp(at**power, places, values)), line)


def by_formula(kind: str, coefficients: list[float], micrometres: list[float]) -> Curve:
    return Curve(1000 * micrometres[0], 1000 * micrometres[1], lambda at: formula_index(kind, coefficients, at / 1000))


@dataclass(frozen=True)
class Dispersion:
    name: str
    n: Curve
    k: Curve | None
    assumptions: list[str] = field(default_factory=list)

    def index(self, wavelength: float, assumptions: list[str]) -> tuple[float, float]:
        """n and k. Whatever it assumes on the way is added to `assumptions`."""
        if not self.n.covers(wavelength):
            raise self._out_of_range("the data", self.n, wavelength)
        try:
            n = self.n.at(wavelength)
        except (ArithmeticError, ValueError):
            raise InputError(
                f"{self.name}: the formula has no real value at {wavelength:g} nm; check its coefficients"
            ) from None
        k = self._extinction(self.k, wavelength, assumptions) if self.k else 0.0
        if not (0 <= n < 1e4 and k < 1e4):
            raise InputError(
                f"{self.name}{self.n.line(wavelength)}: at {wavelength:g} nm the data gives n = {n:g} and k = {k:g}; "
                "neither may be negative or huge. If these are permittivities, say so with `columns`"
            )
        return n, k

    def _extinction(self, curve: Curve, wavelength: float, assumptions: list[str]) -> float:
        k = curve.at(wavelength)
        if not curve.covers(wavelength):
            if abs(k) > _NEGLIGIBLE:
                raise self._out_of_range("the data for k", curve, wavelength)
            assumptions.append(f"k is given from {curve.low:g} to {curve.high:g} nm and ends at {k:g}; beyond, it is 0")
            return 0.0
        if k < -_NEGLIGIBLE:
            raise InputError(
                f"{self.name}{curve.line(wavelength)}: k is negative at {wavelength:g} nm ({k:g}), which would mean "
                "gain; an absorbing material has k > 0"
            )
        if k < 0:
            assumptions.append("a k that is negative by no more than 1e-4 is taken as 0")
        return max(k, 0.0)

    def _out_of_range(self, what: str, curve: Curve, wavelength: float) -> InputError:
        return InputError(
            f"{self.name}: {what} runs from {curve.low:g} to {curve.high:g} nm, which leaves out {wavelength:g} nm; "
            "choose other data or another wavelength"
        )
