"""Reuse between design steps: each slot keeps its last value, and the inputs that gave it."""

import functools
import sys
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Generic, TypeVar

Value = TypeVar("Value")


class Memo(Generic[Value]):
    """A cache of one value for each numbered slot. Threads may use it side by side, each on its own slots."""

    def __init__(self) -> None:
        self._slots: dict[int, tuple[Hashable, Value]] = {}

    def get(self, slot: int, inputs: Hashable, make: Callable[[], Value]) -> Value:
        """The slot's value if it was made from equal inputs. Otherwise `make` gives a new one, which is kept."""
        known = self._slots.get(slot)
        if known and known[0] == inputs:
            return known[1]
        del known
        self._slots.pop(slot, None)  # free the old value first
        value = make()
        self._slots[slot] = (inputs, value)
        return value


if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):  # noqa: N801  it stands in for the library's
        """As from Python 3.12 on. Before, all instances shared one lock, so that threads waited for each other."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
