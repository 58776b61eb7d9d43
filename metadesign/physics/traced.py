"""Reverse-mode differentiation: values remember how they were computed, so that a derivative can be carried back.

A *weight* w on a complex value v says that the real result F changes by δF = Re Σ w δv. Each operation knows how to
turn the weight on its result into weights on its arguments. A *leaf* is read straight from a solution, and turns its
weight into a part of the adjoint source. Sources add, so any number of leaves cost one adjoint solve.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from metadesign.arrays import Array

Back = Callable[[Array], Array]  # from the weight on a result to that on one argument
Deposit = Callable[[Array, Any], None]  # adds a leaf's weight to whatever collects them
_BIRTHS = itertools.count()


class Traced:
    """A number or an array, with the `arguments` that it was made from, each paired with the way back to it.

    A leaf has a `deposit` instead, and a constant has neither.
    """

    __array_ufunc__ = None  # so that an array leaves `array * traced` to this class

    def __init__(self, value: Any, *arguments: tuple["Traced", Back], deposit: Deposit | None = None) -> None:
        self.value: Array = np.asarray(value)
        self.arguments = arguments
        self.deposit = deposit
        self.birth = next(_BIRTHS)  # later than that of any of its arguments

    def through(self, value: Any, slope: Any) -> "Traced":
        """The result of a function of this value, given that result's `value` and its complex derivative."""
        return Traced(value, (self, lambda weight: weight * slope))

    def __add__(self, other: Any) -> "Traced":
        other = traced(other)
        return Traced(self.value + other.value, (self, _same), (other, _same))

    def __mul__(self, other: Any) -> "Traced":
        other = traced(other)
        return Traced(
            self.value * other.value,
            (self, lambda weight: weight * other.value),
            (other, lambda weight: weight * self.value),
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Traced":
        return self * -1

    def __sub__(self, other: Any) -> "Traced":
        return self + -other

    def __rsub__(self, other: Any) -> "Traced":
        return -self + other

    def __truediv__(self, other: Any) -> "Traced":
        other = traced(other)
        return self * other.through(1 / other.value, -1 / other.value**2)

    def __getitem__(self, index: Any) -> "Traced":
        def scatter(weight: Array) -> Array:
            whole = np.zeros(self.value.shape, complex)
            np.add.at(whole, index, weight)
            return whole

        return Traced(self.value[index], (self, scatter))

    def placed(self, rows: Array, count: int) -> "Traced":
        """An array of `count` rows, which has this value in those `rows` and is zero elsewhere."""
        whole = np.zeros((count, *self.value.shape[1:]), self.value.dtype)
        whole[rows] = self.value
        return Traced(whole, (self, lambda weight: weight[rows]))

    def linear(self, apply: Callable[[Array], Array], transposed: Back) -> "Traced":
        """A linear map of this value. `transposed` is its transpose, with no conjugate."""
        return Traced(apply(self.value), (self, transposed))

    def sum(self) -> "Traced":
        return Traced(self.value.sum(), (self, lambda weight: np.full(self.value.shape, weight)))

    def conj(self) -> "Traced":
        return Traced(self.value.conj(), (self, np.conj))

    @property
    def real(self) -> "Traced":
        return Traced(self.value.real, (self, np.real))

    @property
    def imag(self) -> "Traced":
        return Traced(self.value.imag, (self, lambda weight: -1j * np.real(weight)))

    def squared(self) -> "Traced":
        """|v|²."""
        return Traced(np.abs(self.value) ** 2, (self, lambda weight: 2 * np.real(weight) * self.value.conj()))

    def __float__(self) -> float:
        return float(self.value.real)


def _same(weight: Array) -> Array:
    return weight


def traced(value: Any) -> Traced:
    """A plain number or array becomes a constant."""
    return value if isinstance(value, Traced) else Traced(value)


def total(parts: Iterable[Traced]) -> Traced:
    """The sum, which is traced even if there are no parts."""
    return sum(parts, Traced(0.0))


def pull(weighted: Iterable[tuple[Traced, Any]], collector: Any) -> None:
    """Carries weights on results back to the leaves, each of which then deposits its own in the `collector`, once."""
    weights: dict[Traced, Array] = {}
    waiting: list[tuple[int, Traced]] = []  # the youngest first, since nothing older was made from it

    def add(node: Traced, weight: Array) -> None:
        if not (node.arguments or node.deposit):  # a constant
            return
        if node not in weights:
            heapq.heappush(waiting, (-node.birth, node))
        if node.value.ndim == 0:  # a scalar that was broadcast takes the weights of all its copies
            weight = np.sum(weight)
        weights[node] = weights.get(node, 0) + np.broadcast_to(weight, node.value.shape)

    for node, weight in weighted:
        add(node, weight)
    while waiting:
        node = heapq.heappop(waiting)[1]
        weight = weights.pop(node)
        if not np.any(weight):
            continue
        if node.deposit:
            node.deposit(weight, collector)
        for argument, back in node.arguments:
            add(argument, back(weight))
