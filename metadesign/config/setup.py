"""A checked config together with the atoms and data that it names."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from metadesign.arrays import Array
from metadesign.config.datafiles import design_text
from metadesign.config.document import Document, Key
from metadesign.config.model import Config
from metadesign.config.text import decode, read_bytes
from metadesign.errors import InputError
from metadesign.geometry.layout import PARAMETERS, Layout
from metadesign.optimise.limits import Limits

Parsed = TypeVar("Parsed")
_DEFAULT_SCALE_RANGE = 10.0


@dataclass(eq=False)
class Setup:
    document: Document
    config: Config
    home: Layout  # the atoms as the config places them
    layout: Layout  # the atoms to solve, or to start from
    permittivities: list[list[complex]] = field(default_factory=list)  # by group, then case
    layers: list[list[complex]] = field(default_factory=list)  # of the substrate and each film, then by case
    host_indices: list[float] = field(default_factory=list)  # by case
    materials: list[dict[str, Any]] = field(default_factory=list)  # what was taken from names and files
    profiles: dict[int, tuple[Array, Array, bool]] = field(default_factory=dict)  # by case
    files: dict[Key, tuple[str, bytes]] = field(default_factory=dict)  # names and content, by the key that names them
    notes: list[str] = field(default_factory=list)

    def case_key(self, index: int, *key: str | int) -> Key:
        """Where a case's value was written: in the case, or at the top level."""
        own = ("cases", index, *key)
        return own if self.document.raw(own) is not None else key

    def scene(self, reach: float = 0.0) -> Layout:
        """The atoms, and with a period their copies as far as `reach` matters."""
        return self.layout.repeated(self.config.period, reach) if self.config.period else self.layout

    def limits(self) -> Limits:
        groups = self.config.meta_atoms
        free = np.array([[name in group.free for name in PARAMETERS] for group in groups])[self.home.groups]
        given = np.array(
            [
                [getattr(group.bounds, name) or (np.nan, np.nan) for name in type(group.bounds).model_fields]
                for group in groups
            ]
        )
        bounds = given[self.home.groups] * np.array([np.pi / 180, 1, 1, 1, 1])[:, None]
        bounds[:, 3:] += self.home.parameters[:, 3:, None]
        defaults = np.tile([-np.inf, np.inf], (len(free), 5, 1))
        defaults[:, 1:3] = self.layout.parameters[:, 1:3, None] * [1 / _DEFAULT_SCALE_RANGE, _DEFAULT_SCALE_RANGE]
        bounds = np.where(np.isnan(bounds), defaults, bounds)
        return Limits(
            free, bounds[..., 0], bounds[..., 1], self.config.min_gap, self.config.constraints.min_feature or 0.0
        )

    def take(self, parameters: Array) -> None:
        """Starts from a design other than the config's own."""
        self.layout = self.home.moved(parameters)
        self.files[("design",)] = ("start.csv", design_text(parameters, exact=True).encode())

    def read(self, key: Key, path: Path, parse: Callable[[str, str], Parsed]) -> Parsed:
        try:
            content = read_bytes(path)
            self.files[key] = (path.name, content)
            return parse(decode(content, str(path)), str(path))
        except InputError as error:
            raise self.document.error(key, str(error)) from None
