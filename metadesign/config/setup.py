"""A checked config together with the atoms and data that it names."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.checks import check_scene
from metadesign.config.datafiles import design_text, read_design, read_profile
from metadesign.config.document import Document, Key
from metadesign.config.light import FileTarget
from metadesign.config.materials import file_permittivities
from metadesign.config.model import Config, parse_config
from metadesign.config.text import decode, read_bytes
from metadesign.design.costs import COSTS
from metadesign.errors import InputError
from metadesign.geometry.layout import PARAMETERS, Layout
from metadesign.geometry.shapes import Shape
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
    profiles: dict[int, tuple[Array, Array, bool]] = field(default_factory=dict)  # by case
    files: dict[Key, tuple[str, bytes]] = field(default_factory=dict)  # names and content, by the key that names them
    notes: list[str] = field(default_factory=list)

    def case_key(self, index: int, *key: str | int) -> Key:
        """Where a case's value was written: in the case, or at the top level."""
        own = ("cases", index, *key)
        return own if self.document.raw(own) is not None else key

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


def build_layout(document: Document, config: Config) -> Layout:
    counts = [group.count for group in config.meta_atoms]
    if sum(counts) > caps.ATOMS:
        raise document.error(("meta_atoms",), f"there are {sum(counts):,} atoms; the limit is {caps.ATOMS:,}")
    built: dict[str, Shape] = {}  # equal shapes are one object, so that they share operators
    for index, group in enumerate(config.meta_atoms):
        try:
            if repr(group.shape) not in built:
                built[repr(group.shape)] = group.shape.build()
        except ValueError as error:
            raise document.error(("meta_atoms", index, "shape"), str(error)) from None
    shapes = tuple(built[repr(group.shape)] for group in config.meta_atoms)
    return Layout(
        shapes,
        np.repeat(np.arange(len(counts)), counts),
        np.vstack([group.parameters() for group in config.meta_atoms]),
    )


def load_setup(
    source: str | PathLike[str] | Mapping[str, Any] | Document, settings: Iterable[str] = (), design: Path | None = None
) -> Setup:
    if not isinstance(source, Document):
        source = Document.of(source) if isinstance(source, Mapping) else Document.read(Path(source))
    document = source.with_settings(settings)
    config = parse_config(document)
    home = build_layout(document, config)
    setup = Setup(document, config, home, home)
    if design:
        _take_design(setup, design)
    elif config.design:
        try:
            _take_design(setup, document.path(("design",), config.design))
        except InputError as error:
            raise document.error(("design",), str(error)) from None
    _load_materials(setup)
    _check_sections(setup)
    _load_profiles(setup)
    check_scene(setup)
    return setup


def _take_design(setup: Setup, path: Path) -> None:
    if path.name == "run.h5" or (path / "run.h5").exists():
        from metadesign.store.run import Run

        parameters = Run(path)["design/parameters"]
    else:
        path = path / "design.csv" if path.is_dir() else path
        parameters = read_design(decode(read_bytes(path), str(path)), str(path))
    if len(parameters) != len(setup.home):
        raise InputError(
            f"{path}: the design has {len(parameters)} atoms but the config has {len(setup.home)}; make `count` agree"
        )
    setup.take(parameters)


def _load_materials(setup: Setup) -> None:
    wavelengths = [case.incident.wavelength for case in setup.config.all_cases]
    for index, group in enumerate(setup.config.meta_atoms):
        material, key = group.material, ("meta_atoms", index, "material")
        if material.file is not None:
            path = setup.document.path((*key, "file"), material.file)
            values = setup.read(
                (*key, "file"), path, lambda text, name: file_permittivities(text, name, wavelengths, setup.notes)
            )
        else:
            constant = (
                complex(material.permittivity or 0)
                if material.n is None
                else complex(material.n, -(material.k or 0)) ** 2
            )
            values = [constant] * len(wavelengths)
        if min(map(abs, values)) < 1e-6:
            raise setup.document.error(
                key, "a permittivity of zero cannot be solved; give the material some index or loss"
            )
        setup.permittivities.append(values)


def _check_sections(setup: Setup) -> None:
    config, error = setup.config, setup.document.error
    cost = COSTS[config.cost.kind] if config.cost else None
    for index, case in enumerate(config.all_cases):
        if cost and case.target is None:
            raise error(("cases", index) if config.cases else ("cost",), "the cost needs a `target`; add one")
        if cost and case.target and not cost.on_plane and case.target.kind != "foci":
            raise error(("cost", "kind"), f"{cost.name} needs a target of kind `foci`")
    if cost and cost.on_plane and config.exit_plane is None:
        raise error(("cost", "kind"), f"{cost.name} is measured on the exit plane; add `exit_plane`")


def _load_profiles(setup: Setup) -> None:
    plane = setup.config.exit_plane
    for index, case in enumerate(setup.config.all_cases):
        if isinstance(case.target, FileTarget):
            key = setup.case_key(index, "target", "path")
            if plane is None:
                raise setup.document.error(key, "a target from a file lies on the exit plane; add `exit_plane`")
            path = setup.document.path(key, case.target.path)
            setup.profiles[index] = setup.read(
                key, path, lambda text, name: read_profile(text, name, plane.y, setup.notes)
            )
            values = setup.profiles[index][1]
            if values.shape[1] == 3 and values[:, [2] if case.incident.polarization == "TE" else [0, 1]].any():
                raise setup.document.error(
                    key,
                    f"{path} has components that {case.incident.polarization} light lacks; TE has Ex and Ey, TM has Ez",
                )
