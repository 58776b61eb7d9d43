"""How a solver says that it cannot take a layout. The config's checks turn this into an error at the right line."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from metadesign.geometry.layout import Layout
from metadesign.geometry.solids import Volume

AtomNames = Callable[[int], str]  # how a message names an atom; numbers beyond the layout's are those of copies


class Refusal(NamedTuple):
    atom: int | None  # the one to blame; None for the scene as a whole
    key: str | None  # what to change: a key of that atom's group, or else a top-level key
    cause: str


def unsound_cores(layout: Layout, cores: Iterable[Volume]) -> Iterator[Refusal]:
    """Atoms in three dimensions of which their slices or their sloped walls leave nothing."""
    for core in cores:
        thickness = core.top - core.base
        if core.makeup.given_thickness >= thickness:
            cause = f"the slices take {core.makeup.given_thickness:g} nm, and leave nothing of the {thickness:g} nm"
            yield Refusal(core.atom, "material", f"{cause}; thin them, or raise the `thickness`")
        if (apex := core.apex) is not None:
            angle = np.degrees(layout.sidewalls[core.atom])
            cause = f"at {angle:g}° the walls meet {apex:.5g} nm above the base, below the top at {thickness:g} nm"
            yield Refusal(core.atom, "sidewall", f"{cause}; widen the atom, lower it or steepen the walls")
