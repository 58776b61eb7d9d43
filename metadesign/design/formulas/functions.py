"""What a formula can do with numbers, each with its derivative."""

import operator
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from metadesign.physics.traced import Traced


class Function(NamedTuple):
    apply: Callable[..., Traced]
    arguments: int | None = 1  # None for two or more
    kind: Literal["keeps", "makes real", "needs real"] = "keeps"  # what it does with a complex argument


def _analytic(value: Callable, slope: Callable) -> Function:
    """A function that has a complex derivative, which `slope` gives."""
    return Function(lambda z: z.through(value(z.value), slope(z.value)))


def _absolute(z: Traced) -> Traced:
    """δ|z| = Re(z̄ δz) / |z|. At the kink z = 0 the slope is taken as zero."""
    size = np.abs(z.value)
    return Traced(size, (z, lambda weight: weight.real * z.value.conj() / (size or 1)))


def _angle(z: Traced) -> Traced:
    """δ arg z = Im(δz / z). Zero has no angle."""
    angle = np.angle(z.value) if z.value else np.nan
    return Traced(angle, (z, lambda weight: -1j * weight.real / z.value))


def _power(base: Traced, exponent: Traced) -> Traced:
    value = base.value**exponent.value
    return Traced(
        value,
        (base, lambda weight: weight * exponent.value * base.value ** (exponent.value - 1)),
        (exponent, lambda weight: weight * value * np.log(base.value)),
    )


def _chooser(choose: Callable) -> Function:
    """min or max, from `np.argmin` or `np.argmax`. Those choose a NaN if there is one, so that none is passed over."""
    return Function(lambda *values: values[choose([float(value) for value in values])], None, "needs real")


FUNCTIONS = {
    "abs": Function(_absolute, kind="makes real"),
    "angle": Function(_angle, kind="makes real"),
    "real": Function(lambda z: z.real, kind="makes real"),
    "imag": Function(lambda z: z.imag, kind="makes real"),
    "conj": Function(Traced.conj),
    "sqrt": _analytic(np.sqrt, lambda z: 0.5 / np.sqrt(z)),
    "exp": _analytic(np.exp, np.exp),
    "log": _analytic(np.log, lambda z: 1 / z),
    "log10": _analytic(np.log10, lambda z: 1 / (z * np.log(10))),
    "sin": _analytic(np.sin, np.cos),
    "cos": _analytic(np.cos, lambda z: -np.sin(z)),
    "min": _chooser(np.argmin),
    "max": _chooser(np.argmax),
}
OPERATORS = {
    "+": Function(operator.add, 2),
    "-": Function(operator.sub, 2),
    "*": Function(operator.mul, 2),
    "/": Function(operator.truediv, 2),
    "**": Function(_power, 2),
    "negate": Function(operator.neg),
}
