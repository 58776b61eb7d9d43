"""How a solver says that it cannot take a layout. The config's checks turn this into an error at the right line."""

from collections.abc import Callable
from typing import NamedTuple

AtomNames = Callable[[int], str]  # how a message names an atom; numbers beyond the layout's are those of copies


class Refusal(NamedTuple):
    atom: int | None  # the one to blame; None for the scene as a whole
    key: str | None  # what to change: a key of that atom's group, or else a top-level key
    cause: str
