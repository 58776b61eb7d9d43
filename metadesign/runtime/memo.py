"""Reuse between design steps: each slot keeps its last value, and the inputs that gave it."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Memo(Generic[Value]):
    """A cache of one value for each slot. Threads may use it side by side, each on its own slots."""

    def __init__(self) -> None:
        self._slots: dict[Hashable, tuple[Hashable, Value]] = {}

    def get(self, slot: Hashable, inputs: Hashable, make: Callable[[], Value]) -> Value:
        """The slot's value if it was made from equal inputs. Otherwise `make` gives a new one, which is kept."""
        known = self._slots.get(slot)
        if known and known[0] == inputs:
            return known[1]
        del known
        self._slots.pop(slot, None)  # free the old value first
        value = make()
        self._slots[slot] = (inputs, value)
        return value
